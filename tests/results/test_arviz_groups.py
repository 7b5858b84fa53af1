import arviz
import jax
import numpy as np
import pytest
from numpyro.infer.util import log_density
from scipy import stats

import dipole_infer
from support import AGN, APEX, drawn_measurement


@pytest.fixture(scope="module")
def fit():
    prior = {
        "speed": {"log_uniform": [1e-4, 0.02]},
        "direction": {"ra": 150, "dec": 10, "sd": 30},
        "intrinsic": {"sd": 0.002},
    }
    model = dipole_infer.load_model().replace(prior=prior)
    return dipole_infer.fit(drawn_measurement(3e5, AGN * APEX, 0), model=model)


def test_the_speed_is_there_in_km_per_second(agn_fit):
    speed = agn_fit.to_arviz().posterior["speed_km_s"]
    assert speed.attrs["units"] == "km/s"
    assert float(speed.median()) == pytest.approx(299792.458 * agn_fit.summary["beta"]["median"])


def test_the_log_prior_and_the_joint_likelihood_add_up_to_numpyros_density(fit):
    tree, draws = fit.to_arviz(joint_likelihood=True), fit.groups["posterior"]
    alphas = fit.priors.alphas["bns"]
    for place in [(0, 0), (3, 999)]:
        point = {
            "beta": draws["beta"][place],
            "direction": draws["velocity"][place] / draws["beta"][place],
            "alpha_standard": np.linalg.solve(alphas.factor(), draws["alpha"][place] - alphas.mean),
            "intrinsic": draws["intrinsic"][place],
        }
        with jax.enable_x64(True):
            theirs, _ = log_density(
                dipole_infer.plain_model, (fit.measurement, fit.priors), {}, point
            )
        ours = sum(float(values[place]) for values in tree.log_prior.data_vars.values())
        assert ours + float(tree.log_likelihood["joint"][place]) == pytest.approx(float(theirs))


def test_the_prior_predictive_scatters_about_the_priors_own_draws(fit):
    prior, part = fit.groups["prior"], fit.measurement.populations["bbh"]
    mean = np.einsum("kab,nb->nka", part.response, prior["velocity"][0])
    mean += np.einsum("kab,nb->nka", part.intrinsic_response, prior["intrinsic"][0])
    noise = (fit.groups["prior_predictive"]["estimators"][0, :, :3] - mean).reshape(-1, 9)
    pulls = np.linalg.solve(np.linalg.cholesky(part.covariance), noise.T)
    assert stats.kstest(pulls.ravel(), "norm").pvalue > 0.003


def test_the_groups_are_saved(fit, tmp_path):
    fit.save(tmp_path, report=False)
    opened = arviz.from_netcdf(tmp_path / "posterior.nc")
    assert opened.log_prior["intrinsic"].dims == ("chain", "draw")
    assert opened.prior_predictive["estimators"].dims == ("chain", "draw", "channel", "axis")
    assert dipole_infer.load(tmp_path).groups.keys() == fit.groups.keys()


@pytest.mark.skipif(not hasattr(arviz, "psense"), reason="ArviZ 0.23 has no power-scaling")
@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")  # psense itself calls that
def test_power_scaling_finds_the_prior_that_matters(fit):
    """The data measure D no better than its prior does, but the speed far better."""
    tree = fit.to_arviz(joint_likelihood=True)
    sensitivity = arviz.psense(tree, group="prior", group_var_names=["beta", "direction"])
    assert float(sensitivity["beta"]) < 0.05
    sensitivity = arviz.psense(tree, group="prior", group_var_names=["intrinsic"])
    assert (sensitivity["intrinsic"] > 0.05).all()
