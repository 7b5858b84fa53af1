# These run the ruff that `make lint` installs, so that a commit and CI never disagree.
repos:
  - repo: local
    hooks:
      - id: lint
        name: Lint with ruff
        language: system
        entry: .venv/bin/ruff check --fix --force-exclude
        files: \.(py|pyi|ipynb)$
      - id: format
        name: Format with ruff
        language: system
        entry: .venv/bin/ruff format --force-exclude
        files: \.(py|pyi|ipynb|md)$
