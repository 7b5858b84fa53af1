import numpy as np
import pytest
from scipy import stats
from scipy.integrate import cumulative_trapezoid

import dipole_infer
from dipole_infer.physics.masses import GaussianMasses, PowerLawPeak
from support import AGN, APEX, table_of, without_sites

MODEL = dipole_infer.load_model()
BNS = MODEL.populations["bns"]


def bns_selection(rate=None, masses=None):
    population = BNS.replace(
        rate=BNS.rate.replace(**rate or {}), masses=BNS.masses.replace(**masses or {})
    )
    return MODEL.replace(populations={"bns": population}).selections()["bns"]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, (1.084, 0.916, 0.962)),
        ({"rate": {"gamma": 1.7}}, (1.073, 0.908, 0.959)),
        ({"rate": {"gamma": 3.7}}, (1.092, 0.923, 0.965)),
        ({"rate": {"kappa": 2}}, (1.097, 0.891, 0.947)),
        ({"rate": {"kappa": 4}}, (1.075, 0.933, 0.972)),
        ({"rate": {"z_peak": 1.5}}, (1.066, 0.919, 0.965)),
        ({"rate": {"z_peak": 2.5}}, (1.100, 0.912, 0.958)),
        ({"rate": {"z_max": 20}}, (1.084, 0.913, 0.960)),
        ({"masses": {"maximum": 2.0}}, (1.099, 0.905, 0.954)),
    ],
)
def test_reference_alphas(changes, expected):
    assert bns_selection(**changes).alphas() == pytest.approx(expected, abs=0.005)


def test_the_papers_black_holes_are_all_detected():
    selections = MODEL.selections()
    assert selections["bbh"].detected_fraction() > 0.999
    assert selections["bbh"].alphas() == pytest.approx(1, abs=1e-3)
    assert selections["bns"].detected_fraction() == pytest.approx(0.71, abs=0.005)
    assert not dipole_infer.alpha_priors()["bbh"].latent


def test_the_prior_is_the_spread_over_random_hyperparameters():
    random, size = np.random.default_rng(0), 400
    alphas = [
        bns_selection(
            {
                "gamma": random.normal(2.7, 1),
                "kappa": random.uniform(2, 4),
                "z_peak": random.uniform(1.5, 2.5),
            },
            {"maximum": random.uniform(2.2, 2.8)},
        ).alphas()
        for _ in range(size)
    ]
    prior, covariance = dipole_infer.alpha_priors()["bns"], np.cov(np.transpose(alphas))
    sd = np.sqrt(np.diag(covariance))
    assert (np.abs(prior.mean - np.mean(alphas, axis=0)) < 3 * sd / np.sqrt(size)).all()
    error = np.sqrt((np.outer(sd, sd) ** 2 + covariance**2) / size)
    assert (np.abs(prior.covariance - 0.02**2 * np.eye(3) - covariance) < 3 * error).all()


@pytest.mark.parametrize(
    ("name", "expected"), [("bbh", (0.740, 0.783, 0.49)), ("bns", (0.686, 0.415, 0.843))]
)
def test_moments_by_quadrature_and_by_simulation(name, expected):
    table = table_of(dipole_infer.simulate(events={name: 300_000}, velocity=0, seed=0))
    distance, mass = table["luminosity_distance"], table["chirp_mass"]
    simulated = (
        stats.variation(distance),
        stats.variation(mass),
        np.corrcoef(distance, mass)[0, 1],
    )
    assert simulated == pytest.approx(expected, rel=0.02)
    assert tuple(vars(MODEL.selections()[name].moments()).values()) == pytest.approx(
        expected, rel=0.005
    )


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "name", "events"), [(MODEL, "bns", 1.2e7), (without_sites("lvk-o3"), "bbh", 3e5)]
)
def test_an_injected_dipole_returns_the_alphas(model, name, events):
    # Eight times the AGN speed makes the test sharp; odd terms beyond the first are still 0.2%.
    beta = 8 * AGN
    mock = dipole_infer.simulate(model=model, events={name: events}, velocity=beta, seed=0)
    part = dipole_infer.measure(mock, model=model).populations[name]
    expected = mock.scenario.model.selections()[name].alphas()
    # A 3 degree error on each axis shortens the mean direction by its square.
    recovered = part.values @ APEX / beta / (1 - np.radians(3) ** 2)
    assert (np.abs(recovered - expected) < 3 * part.sigma / beta).all()
    assert np.abs(recovered - 1).max() > 5 * part.sigma.max() / beta


def test_power_law_peak_draws_follow_its_density():
    primary, secondary = PowerLawPeak().pair(*np.random.default_rng(0).random((2, 50_000)))
    mass = np.linspace(5.1, 87, 20_000)
    above = np.clip(mass - 5.1, 0.01, 4.79)
    taper = 1 / (1 + np.exp(4.8 / above + 4.8 / (above - 4.8)))
    density = 0.97 * stats.truncpareto(2.4, 87 / 5.1, scale=5.1).pdf(mass) + 0.03 * stats.norm(
        34, 3.6
    ).pdf(mass)
    first, second = (cumulative_trapezoid(f * taper, mass, initial=0) for f in (density, mass**1.1))
    assert stats.kstest(np.interp(primary, mass, first / first[-1]), "uniform").pvalue > 0.003
    shares = np.interp(secondary, mass, second) / np.interp(primary, mass, second)
    assert stats.kstest(shares, "uniform").pvalue > 0.003


def test_gaussian_masses_are_two_sorted_independent_draws():
    primary, secondary = GaussianMasses(mean=1.33, sd=0.09).pair(
        *np.random.default_rng(0).random((2, 20_000))
    )
    assert (primary >= secondary).all()
    assert stats.kstest(np.r_[primary, secondary], stats.norm(1.33, 0.09).cdf).pvalue > 0.003
