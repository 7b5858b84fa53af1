import re

import dipole_infer
from dipole_infer.results.warnings.rules import WARNINGS
from support import ROOT, codes


def test_every_code_that_a_stage_raises_is_in_the_table():
    source = "".join(path.read_text() for path in (ROOT / "dipole_infer").rglob("*.py"))
    raised = set(re.findall(r'(?:Notice|warn)\(\s*"([a-z-]+)"', source))
    assert {"rows-dropped", "counts-only"} <= raised <= WARNINGS.keys()
    assert {code for code, rule in WARNINGS.items() if rule.check is None} <= raised


def test_the_manual_has_the_same_table():
    manual = (ROOT / "docs" / "troubleshooting.md").read_text()
    rows = re.findall(r"^\| `([a-z-]+)` \| (yes)? ?\| (.*?) \|", manual, re.MULTILINE)
    listed = {code: (bool(blocks), when) for code, blocks, when in rows}
    assert listed == {code: (rule.blocks, rule.when) for code, rule in WARNINGS.items()}


def test_a_count_that_was_meant_for_another_network_is_noticed():
    model = dipole_infer.load_model(ROOT / "tests/data/format-1/model.toml")
    edited = model.replace(network={"detectors": [{"curve": "aplus", "count": 2}]})
    for chosen, expected in ((model, False), (edited, True)):
        found = dipole_infer.forecast(model=chosen, realisations=2).summary["warnings"]
        assert ("implausible-rate" in {warning["code"] for warning in found}) == expected
    mock = dipole_infer.simulate(model=edited, events={"bbh": 300}, seed=0)
    assert "implausible-rate" in codes(dipole_infer.fit(mock).warnings)
