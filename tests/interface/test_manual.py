import inspect
import pkgutil
import re

import pytest

import dipole_infer
from dipole_infer.inference.plain import statistical_model
from support import ROOT


def test_the_method_page_shows_the_model_that_is_sampled():
    assert inspect.getsource(statistical_model) in (ROOT / "docs" / "method.md").read_text()


@pytest.mark.long
def test_the_examples_of_constraints_run(capsys):
    page = (ROOT / "docs" / "constraints.md").read_text()
    exec("".join(re.findall(r"(?s)```python\n(.*?)```", page)), {})
    assert "includes the constraint quasars" in " ".join(capsys.readouterr().out.split())


def test_the_example_of_hosts_runs(capsys):
    page = (ROOT / "docs" / "hosts.md").read_text()
    exec("".join(re.findall(r"(?s)```python\n(.*?)```", page)), {})
    assert "The 36 hosts give our motion" in " ".join(capsys.readouterr().out.split())


def test_every_equation_leads_to_a_documented_function():
    names = re.findall(r"`([a-z]+\.[\w.]+)`", (ROOT / "docs" / "equations.md").read_text())
    assert len(names) > 20
    for name in names:
        assert pkgutil.resolve_name(f"dipole_infer.{name}").__doc__, name


@pytest.mark.parametrize("page", ["README.md", "CONTRIBUTING.md", "models/README.md"])
def test_links_from_outside_the_site_lead_somewhere(page):
    """MkDocs checks the links within docs/, but never sees these pages."""
    page = ROOT / page
    links = re.findall(r"\]\((?!https?:)([^)#]+)#?([^)]*)\)", page.read_text())
    assert links
    for path, anchor in links:
        target = page.parent / path
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            anchors = [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
            assert anchor in anchors, (path, anchor)


def test_every_notebook_is_listed():
    listed = re.findall(r"`(\w+\.ipynb)`", (ROOT / "docs" / "index.md").read_text())
    assert set(listed) == {path.name for path in (ROOT / "examples").glob("*.ipynb")}


@pytest.mark.parametrize("page", ["docs/models.md", "models/README.md"])
def test_every_ready_made_model_is_listed(page):
    text = (ROOT / page).read_text()
    assert [name for name in dipole_infer.model_names() if f"`{name}`" not in text] == []


@pytest.mark.parametrize("name", dipole_infer.model_names())
def test_a_model_file_lists_the_hypotheses_and_its_example_adds_one(name, tmp_path):
    text = (ROOT / "models" / f"{name}.toml").read_text()
    built_in = set(dipole_infer.load_model(name).all_hypotheses())
    (listed,) = re.findall(r"compares the hypotheses (.*)\.", text)
    assert {*re.split(", | and ", listed), "free"} == built_in

    start = text.index("# [hypotheses.")
    example = re.sub(r"(?m)^# ", "", text[start:])
    (tmp_path / "mine.toml").write_text(text[:start] + example)
    assert set(dipole_infer.load_model(tmp_path / "mine.toml").all_hypotheses()) > built_in
