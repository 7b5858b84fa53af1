site_name: dipole-infer
theme:
  name: material
  font: false
nav:
  - Getting started: index.md
  - The method and its limits: method.md
  - Equations, paper and code: equations.md
  - Input: input.md
  - Real events: real-data.md
  - Model files: models.md
  - Your own catalogue or population: own-populations.md
  - Real detectors: detectors.md
  - Results: results.md
  - Hypotheses: hypotheses.md
  - Host redshifts: hosts.md
  - Results from elsewhere: constraints.md
  - Cuts, shells, masks and runs: cuts.md
  - Optimal weights: weights.md
  - False information: false-information.md
  - Calibration errors: calibration-errors.md
  - Forecasts and calibration: forecasts.md
  - Validation: validation.md
  - The paper, reproduced: paper.md
  - Troubleshooting: troubleshooting.md
  - Performance: performance.md
  - API: api.md
  - Changes: changes.md
  - Architecture: architecture.md
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
hooks:
  - docs/mathematics.py
exclude_docs: |
  *.py
  __pycache__/
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            filters: ["!^_", "!^(of|record|from_draws|factor|from_dict|analytic|direction_pull)$"]
