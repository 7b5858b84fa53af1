import numpy as np
import pytest

import dipole_infer
from dipole_infer.studies.calibration import judge

SMALL = {"events": {"bbh": 3000, "bns": 4000}, "workers": dipole_infer.Workers(1)}


@pytest.mark.long
def test_the_whole_chain_is_calibrated():
    result = dipole_infer.calibrate(realisations=60, **SMALL)
    assert result.passed, result.summary["failures"]
    assert list(result.ranks) == [
        "beta",
        "direction",
        "alpha bns:count",
        "alpha bns:distance",
        "alpha bns:chirp_mass",
    ]
    assert result.summary["divergences"] == 0


@pytest.mark.long
def test_a_covariance_that_is_wrong_on_purpose_is_caught(short_calibration):
    result = dipole_infer.calibrate(realisations=30, covariance_scale=0.25, **SMALL)
    assert not result.passed
    assert any("direction" in failure for failure in result.summary["failures"])


@pytest.mark.parametrize(("power", "passed"), [(1, True), (1.5, False), (0.6, False)])
def test_the_judge_sees_a_bias_either_way(power, passed):
    assert judge({"beta": np.linspace(0, 1, 500) ** power})["passed"] == passed
