import numpy as np
import pytest

import dipole_infer
import posterior_medians
from dipole_infer.catalogue import Events
from dipole_infer.estimators.sharpness import distance_width
from dipole_infer.estimators.variables import Variables
from support import APEX, codes, table_of

VELOCITY = 0.03 * APEX


def medians(masses, prior, events=8000):
    return posterior_medians.catalogue(masses, prior, events, VELOCITY, seed=0)


def width(table, **options):
    return dipole_infer.measure(table, **options).populations["bns"].distance_width


@pytest.fixture(scope="module")
def informed():
    return medians("narrow", "population")


def test_the_width_of_a_gaussian_ridge_is_its_own():
    random, size, scatter = np.random.default_rng(0), 16_000, 0.03
    cosmology = dipole_infer.Cosmology()
    true = np.exp(random.uniform(np.log(2e4), np.log(3e4), size))
    table = medians("narrow", "d^2", size) | {
        "chirp_mass": 1.2 * (1 + cosmology.redshift(true)),
        "luminosity_distance": true * np.exp(scatter * random.standard_normal(size)),
    }
    found = width(table)
    standard_error = (found.upper - found.estimate) / 3
    assert found.estimate == pytest.approx(scatter, abs=3 * standard_error)
    assert standard_error < 0.1 * scatter


def test_sampling_noise_does_not_pass_for_sharpness():
    random, size, scatter = np.random.default_rng(0), 1000, 0.03
    cosmology = dipole_infer.Cosmology()
    information = []
    for _ in range(200):
        true = np.exp(random.uniform(np.log(2e4), np.log(3e4), size))
        events = Events(
            "bns",
            direction=np.zeros((3, size)),
            distance=true * np.exp(scatter * random.standard_normal(size)),
            chirp_mass=1.2 * (1 + cosmology.redshift(true)),
        )
        found = distance_width(Variables(events, cosmology, None), steps=())
        information.append((scatter / found.estimate) ** 2)
    # A finite basis can hold no more than the whole of 1 / sigma^2.
    assert np.mean(information) < 1 + 3 * np.std(information) / np.sqrt(len(information))


@pytest.mark.parametrize("masses", ["narrow", "two peaks"])
def test_medians_under_the_populations_prior_are_flagged(masses):
    fit = dipole_infer.fit(medians(masses, "population"))
    assert "sharp-distances" in codes(fit.warnings)
    assert "sharp-distances" in fit.verdict


@pytest.mark.parametrize("masses", posterior_medians.MASSES)
@pytest.mark.parametrize("prior", posterior_medians.SAFE_PRIORS)
def test_medians_under_a_safe_prior_are_as_wide_as_their_errors(masses, prior):
    assert width(medians(masses, prior)).upper > posterior_medians.ERROR


@pytest.mark.long
def test_the_advice_clears_the_warning_unless_a_cut_still_rests_on_the_distance(informed):
    for cuts, expected in ((None, False), ("distance<20000", True)):
        fit = dipole_infer.fit(informed, estimators=["count", "chirp_mass"], cuts=cuts)
        assert ("sharp-distances" in codes(fit.warnings)) == expected


def test_sharp_distances_are_sound_if_the_model_says_so(informed):
    model = dipole_infer.load_model()
    exact = model.populations["bns"].replace(errors={"distance": 0})
    fit = dipole_infer.fit(informed, model=model.replace(populations={"bns": exact}))
    assert "sharp-distances" not in codes(fit.warnings)


@pytest.mark.parametrize("declared", [False, True])
def test_a_cut_on_the_source_mass_is_no_sharp_distance(declared):
    table = medians("uniform", "d^2", 30_000)
    redshift = dipole_infer.Cosmology().redshift(table["luminosity_distance"])
    kept = table["chirp_mass"] / (1 + redshift) > 1.5
    table = {name: column[kept] for name, column in table.items()}
    found = width(table, cuts="chirp_mass_source>1.5" if declared else None)
    assert found is None or found.upper > posterior_medians.ERROR


def test_the_order_of_the_rows_does_not_matter():
    table = medians("narrow", "d^2", 40_000)
    order = np.argsort(table["chirp_mass"])
    assert width({name: column[order] for name, column in table.items()}) == pytest.approx(
        width(table)
    )


@pytest.fixture(scope="module")
def assumed():
    from astropy.cosmology import Planck15

    table = table_of(dipole_infer.simulate(events={"bns": 3000}, velocity=0.03, seed=0))
    grid = np.geomspace(1e-3, 30, 500)  # in another cosmology than the model's
    redshift = np.interp(
        table["luminosity_distance"], Planck15.luminosity_distance(grid).value, grid
    )
    return table | {"chirp_mass": (1.219 * (1 + redshift)).round(3)}


@pytest.mark.parametrize("weights", ["paper", "optimal"])
def test_an_assumed_mass_is_left_out(assumed, weights):
    measurement = dipole_infer.measure(assumed, weights=weights)
    assert "estimator-left-out" in codes(measurement.reading.warnings)
    without = dipole_infer.measure({k: v for k, v in assumed.items() if k != "chirp_mass"})
    assert measurement.channels == ["bns:count", "bns:distance"]
    assert measurement.values == pytest.approx(without.values)
    assert not measurement.populations["bns"].cuts


def test_a_cut_on_an_assumed_mass_is_refused(assumed):
    with pytest.raises(dipole_infer.InputError, match="Cut on the distance"):
        dipole_infer.measure(assumed, cuts="chirp_mass>3")


def test_the_shared_table_of_assumed_masses(shared_data):
    fit = dipole_infer.fit(shared_data / "faults" / "assumed-mass" / "events.csv")
    assert codes(fit.warnings) == {"estimator-left-out"}
    assert fit.summary["best_fit"]["sd"] == pytest.approx([0.01] * 3, abs=0.005)
