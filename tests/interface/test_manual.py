import inspect
import pkgutil
import re

from dipole_infer.inference.plain import statistical_model
from support import ROOT


def test_the_method_page_shows_the_model_that_is_sampled():
    assert inspect.getsource(statistical_model) in (ROOT / "docs" / "method.md").read_text()


def test_every_equation_leads_to_a_documented_function():
    names = re.findall(r"`([a-z]+\.[\w.]+)`", (ROOT / "docs" / "equations.md").read_text())
    assert len(names) > 20
    for name in names:
        assert pkgutil.resolve_name(f"dipole_infer.{name}").__doc__, name
