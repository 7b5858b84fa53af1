"""A result from elsewhere, from its input through to the verdict, the report and the saved file."""

import json
from dataclasses import replace

import astropy.units
import numpy as np
import pytest
import xarray
from scipy import stats

import dipole_infer
from dipole_infer import Constraint, InputError, Measurement, Nuisance
from dipole_infer.config.hypotheses import named_hypotheses
from dipole_infer.inference.blocks import constraint_rows
from dipole_infer.inference.quadrature import posterior_on_grid
from dipole_infer.results.agreement import Allowance, fit_groups
from dipole_infer.results.constraints import joint_isotropy
from dipole_infer.results.summary import Isotropy
from support import AGN, APEX, CMB, codes, drawn_measurement


def survey(velocity, sd=1e-4, name="survey", **options):
    return Constraint(name, velocity, np.diag(np.broadcast_to(sd, 3) ** 2), frame="icrs", **options)


@pytest.fixture(scope="module")
def events():
    """Too few to see the CMB velocity."""
    return drawn_measurement(1e5, CMB * APEX, 0)


@pytest.fixture(scope="module")
def joint(events):
    return dipole_infer.fit([events, survey(CMB * APEX)])


def test_the_verdict_does_not_credit_the_events_with_a_constraints_signal(events, joint):
    own = dipole_infer.fit(events).summary
    assert joint.summary["detected"] > own["detected"]
    assert not joint.warnings
    assert joint.summary["events_alone"]["isotropy"] == own["isotropy"]
    assert f"alone, isotropy has p = {own['isotropy']['p_value']:.2g}." in joint.verdict
    for view in (repr(joint), joint._repr_html_(), joint.to_latex()):
        assert "survey" in view
    # Independent data multiply their Bayes factors, for a hypothesis with nothing free.
    gain = joint.summary["hypotheses"]["cmb"]["ln_bayes"] - own["hypotheses"]["cmb"]["ln_bayes"]
    assert gain == pytest.approx((CMB / 1e-4) ** 2 / 2, rel=1e-3)


@pytest.mark.long
def test_a_saved_fit_keeps_its_constraint_through_refits_and_combinations(joint, tmp_path):
    joint.save(tmp_path, report=False)
    again = dipole_infer.load(tmp_path)
    assert again.summary == json.loads((tmp_path / "summary.json").read_text()) == joint.summary
    assert again.compare().tension == joint.compare().tension
    assert dipole_infer.fit(again).summary["hypotheses"] == joint.summary["hypotheses"]
    replicas = again.to_arviz().posterior_predictive["constraints"]
    assert replicas["constraint"].values.tolist() == ["survey:0", "survey:1", "survey:2"]
    # A second run holds the same constraint, which counts once.
    later = drawn_measurement(1e5, CMB * APEX, 1).select("bbh:count")
    both = dipole_infer.combine(
        [tmp_path, replace(later, constraints=joint.measurement.constraints)]
    )
    assert both.summary["best_fit"]["sd"] == pytest.approx([1e-4] * 3, rel=0.01)
    assert list(both.summary["constraints"]) == ["survey"]


def test_only_a_fit_with_constraints_needs_the_newer_format(joint, saved_fit, tmp_path):
    joint.save(tmp_path, report=False)
    for folder, expected in ((tmp_path, "3"), (saved_fit, "2")):
        with xarray.open_dataset(folder / "posterior.nc", engine="h5netcdf") as root:
            assert root.attrs["dipole_infer_format"] == expected


def test_a_catalogue_takes_a_constraint_as_its_measurement_does():
    mock = dipole_infer.simulate(events={"bbh": 2000, "bns": 2000}, seed=0)
    direct, measured = (
        dipole_infer.fit([source, survey(CMB * APEX)]).summary["hypotheses"]
        for source in (mock, dipole_infer.measure(mock))
    )
    assert direct == measured


def test_constraints_alone_give_a_whole_result(tmp_path):
    fit = dipole_infer.fit(survey(AGN * APEX))
    assert not fit.warnings
    assert "rests on the constraint survey, and on no events" in fit.verdict
    assert fit.summary["beta"]["median"] == pytest.approx(AGN, abs=1e-5)
    assert fit.summary["beta"]["sd"] == pytest.approx(1e-4, rel=0.1)
    fit.save(tmp_path)
    assert dipole_infer.load(tmp_path).to_latex() == fit.to_latex()
    assert "Each alone" in (tmp_path / "report.html").read_text()


def test_sources_that_disagree_forbid_a_claim(events):
    fit = dipole_infer.fit([events, survey(-0.02 * APEX)])
    assert "constraints-disagree" in codes(fit.warnings)
    assert "kinematics-mismatch" not in codes(fit.warnings)
    assert not fit.summary["detected"]


@pytest.mark.long
def test_a_density_dipole_reconciles_a_count_with_the_events():
    lopsided = 0.01 * APEX
    events = drawn_measurement(1e8, CMB * APEX, 0, intrinsic=lopsided)
    quasars = survey(6 * CMB * APEX + lopsided, 1e-3, response=6, intrinsic_response=1)
    fit = dipole_infer.fit([events, quasars], intrinsic=True)
    assert not fit.warnings
    found = fit.summary["intrinsic"]
    assert found["mean"] == pytest.approx(lopsided, abs=3.5 * max(found["sd"]))
    assert "prior-dominated" in codes(dipole_infer.fit(quasars, intrinsic=True).warnings)


def test_the_verdict_does_not_crown_a_hypothesis_with_its_own_data():
    catwise = named_hypotheses()["catwise"]
    fit = dipole_infer.fit(survey(2.5e-3 * catwise.direction.vector, 2.7e-4))
    ln_bayes = fit.compare().ln_bayes
    assert max(ln_bayes, key=ln_bayes.get) == "catwise"
    assert "catwise" not in fit.verdict
    for view in (fit.verdict, repr(fit.compare()), fit.compare()._repr_html_()):
        assert "would count twice" in " ".join(view.split())
    assert "is void if" in fit.to_latex()


def test_a_density_dipole_alone_is_no_measurement_of_the_velocity():
    lopsided = named_hypotheses()["agn-intrinsic"].intrinsic.mean
    density = survey(lopsided, 1e-3, response=0, intrinsic_response=1)
    fit = dipole_infer.fit([drawn_measurement(30, CMB * APEX, 0), density], intrinsic=True)
    assert "They do not measure the velocity itself" in fit.verdict
    assert "given the prior on the density dipole" in repr(fit)


@pytest.mark.long
@pytest.mark.parametrize(("thinnest", "warned"), [(2e-5, False), (2e-6, True)])
def test_a_posterior_too_thin_for_quadrature_is_flagged(thinnest, warned):
    fit = dipole_infer.fit(survey(AGN * APEX, [1e-4, 1e-4, thinnest]))
    assert ("elongated-posterior" in codes(fit.warnings)) == warned


def test_the_agreement_of_partial_and_correlated_constraints_has_uniform_p_values():
    random, p_values = np.random.default_rng(0), []
    responses = {"whole": np.eye(3), "one": [[0, 0.6, 0.8]], "two": [[1, 0, 0], [0, 0.6, 0.8]]}
    for _ in range(150):
        offset, constraints = random.normal(1e-3, 2e-3), []
        for name, response in responses.items():
            size = len(response)
            values = response @ (AGN * APEX) + offset + random.normal(0, 1e-3, size)
            options = {
                "response": response,
                "nuisances": {"o": Nuisance(np.ones(size), 2e-3, 1e-3)},
            }
            constraints.append(
                Constraint(name, values, 1e-6 * np.eye(size), frame="icrs", **options)
            )
        data = Measurement({}, constraints=tuple(constraints))
        posterior = posterior_on_grid(data, dipole_infer.make_priors(data))
        allowance = Allowance.of(posterior.hypothesis, posterior.likelihood)
        fits, test = fit_groups(posterior.likelihood.linear, constraint_rows(data), allowance)
        p_values.append(test.p_value)
    assert (list(fits), test.dof) == (["whole"], 3)
    assert stats.kstest(p_values, "uniform").pvalue > 0.003


def test_isotropy_from_sign_flips_and_a_long_constraint_has_uniform_p_values():
    random, p_values = np.random.default_rng(0), []
    response = random.standard_normal((30, 3))
    for _ in range(300):
        # The events' own chi-squared is far off here, and only their sign flips are right.
        events = Isotropy(chi2=40, dof=9, p_value=1e-5, p_sign_flip=random.random())
        values = random.normal(0, 1e-3, 30)
        rays = Constraint("rays", values, 1e-6 * np.eye(30), frame="icrs", response=response)
        test = joint_isotropy(events, [rays])
        p_values.append(test.p_value)
    assert test.dof == 12
    assert stats.kstest(p_values, "uniform").pvalue > 0.003


GOOD = {"name": "x", "values": [1e-3, 0, 0], "covariance": 1e-8 * np.eye(3), "frame": "icrs"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"values": [370, 0, 0], "covariance": 50**2 * np.eye(3)}, "divide km/s by 299792.458"),
        ({"values": [0, 0, 0], "covariance": 50**2 * np.eye(3)}, "divide km/s"),
        ({"values": [1e-3, 0, 0] * astropy.units.km}, "has a unit"),
        ({"values": [1e-3, np.nan, 0]}, "missing or infinite"),
        ({"values": np.ma.masked_equal([1e-3, 0, 0], 0)}, "missing or infinite"),
        ({"values": "fast"}, "array of numbers"),
        ({"values": np.zeros(201)}, "the most is 200"),
        ({"covariance": [1e-4] * 3}, r"np.diag\(sd\*\*2\)"),
        ({"covariance": 1e-8 * np.ones((3, 3))}, "positive definite"),
        ({"covariance": 1e-8 * np.tri(3)}, "symmetric"),
        ({"frame": "ecliptic"}, '"icrs" or "galactic"'),
        ({"response": 0}, "says nothing"),
        ({"response": np.ones((3, 2))}, r"shape \(3, 3\)"),
        ({"name": ""}, "its name"),
        ({"nuisances": {"a b": Nuisance([1, 1, 1], 1)}}, "cannot be called"),
        ({"nuisances": {"a": Nuisance([1, 1], 1)}}, "a row for each of the 3"),
        ({"nuisances": {"a": Nuisance([1, 1, 1], 0)}}, "above zero"),
        ({"nuisances": {"a": Nuisance([1, 1, 1], 100)}}, "as good as flat"),
        ({"nuisances": {"a": ([1, 1, 1], 1)}}, "maps names to Nuisances"),
    ],
)
def test_a_bad_constraint_is_refused_with_its_cause(changes, message):
    with pytest.raises(InputError, match=message):
        Constraint(**(GOOD | changes))


@pytest.mark.parametrize(
    "changes",
    [
        {"values": 1e-3, "covariance": [[1e-8]], "response": APEX},
        {"values": [370, 0, 0], "covariance": 50**2 * np.eye(3), "response": 299792.458},
        {"values": [40.001, 40, 40], "nuisances": {"zero": Nuisance([1, 1, 1], 1, mean=40)}},
        {"response": 0, "intrinsic_response": 1},
    ],
)
def test_a_sound_constraint_passes_and_survives_json(changes):
    values = Constraint(**(GOOD | changes)).to_dict()
    assert Constraint.from_dict(json.loads(json.dumps(values))).to_dict() == values


def test_what_cannot_be_fitted_is_refused(events):
    first = survey(CMB * APEX)
    for source, message in [
        ([events, first, survey(AGN * APEX)], "Two different constraints are named 'survey'"),
        ([events, first, replace(first, name="copy")], "would count twice"),
        (Constraint("one", 1e-3, [[1e-8]], frame="icrs", response=APEX), "along some direction"),
    ]:
        with pytest.raises(InputError, match=message):
            dipole_infer.fit(source)
    with pytest.raises(InputError, match="no catalogue, so estimators cannot apply"):
        dipole_infer.fit(first, estimators=["count"])
    with pytest.raises(ValueError, match="read-only"):
        first.values[0] = 0
