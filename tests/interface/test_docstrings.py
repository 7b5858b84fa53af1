"""The examples in public docstrings. They start from the names that docs/api.md sets up."""

import doctest
import inspect
import re

import pytest

import dipole_infer
from support import ROOT

PUBLIC = sorted(set(dipole_infer.__all__) - {"__version__"})


@pytest.fixture(scope="module")
def names():
    (opening,) = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs" / "api.md").read_text())
    names = {}
    exec(opening, names)
    return names


def documented(item):
    """The item, and for a class every method that it has from this package."""
    yield item
    if inspect.isclass(item):
        for _, member in inspect.getmembers(item, inspect.isfunction):
            if member.__module__.startswith("dipole_infer"):
                yield member


@pytest.mark.long
@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_docstring_has_returns_and_an_example_that_runs(
    name, names, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    item = getattr(dipole_infer, name)
    assert ">>>" in item.__doc__
    if inspect.isfunction(item) and name != "show_progress":
        assert ("Returns:" in item.__doc__) == (item.__annotations__["return"] is not None)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS, verbose=False)
    for part in documented(item):
        examples = doctest.DocTestParser().get_doctest(part.__doc__ or "", names, name, None, 0)
        assert runner.run(examples).failed == 0
