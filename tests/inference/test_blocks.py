"""Constraints and nuisances in the linear model, against plain Gaussian algebra."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from scipy import stats
from scipy.spatial.transform import Rotation

import dipole_infer
from dipole_infer import Constraint, Hypothesis, Measurement, Nuisance
from dipole_infer.config.hypotheses import Intrinsic
from dipole_infer.inference.likelihood import Likelihood
from dipole_infer.inference.quadrature import MAX_ELONGATION, evidence, posterior_on_grid
from dipole_infer.physics import sky
from support import AGN, APEX, drawn_measurement


def alone(*constraints):
    return Measurement({}, constraints=constraints)


def test_a_block_from_outside_the_package():
    """Velocities along 40 lines of sight, with an unknown offset, join the events."""
    random = np.random.default_rng(0)
    sightlines = stats.uniform_direction(3).rvs(40, random)
    values = sightlines @ (AGN * APEX) + 0.004 + 0.001 * random.standard_normal(40)
    offset = {"offset": Nuisance(np.ones(40), sd=0.1)}
    errors = 0.001**2 * np.eye(40)
    block = Constraint("rays", values, errors, frame="icrs", response=sightlines, nuisances=offset)
    fit = dipole_infer.fit([drawn_measurement(1e5, AGN * APEX, 0), block])
    velocity, found = fit.summary["velocity"], fit.summary["nuisances"]["offset"]
    assert velocity["mean"] == pytest.approx(AGN * APEX, abs=3.5 * max(velocity["sd"]))
    assert velocity["sd"] == pytest.approx([0.001 * np.sqrt(3 / 40)] * 3, rel=0.3)
    assert found["mean"][0] == pytest.approx(0.004, abs=3.5 * found["sd"][0])
    assert not fit.warnings


def two_surveys():
    """They share a nuisance, one has another, and both feel the density dipole."""
    random = np.random.default_rng(1)

    def survey(name, size, nuisances):
        root = 1e-3 * (np.eye(size) + 0.2 * random.standard_normal((size, size)))
        response, intrinsic_response = random.standard_normal((2, size, 3))
        return Constraint(
            name,
            response @ (0.02 * APEX) + root @ random.standard_normal(size),
            root @ root.T,
            frame="icrs",
            response=response,
            intrinsic_response=intrinsic_response,
            nuisances={
                key: Nuisance(random.standard_normal((size, len(sd))), sd, mean=1e-3)
                for key, sd in nuisances.items()
            },
        )

    shared = {"shared": [2e-3, 4e-3]}
    return survey("first", 7, shared), survey("second", 6, shared | {"own": [3e-3]})


def nuisance_terms(first, second):
    """The response to (D, shared, own), written out by hand, and the last two's prior."""
    response = np.block(
        [
            [first.intrinsic_response, first.nuisances["shared"].response, np.zeros((7, 1))],
            [second.intrinsic_response, *(n.response for n in second.nuisances.values())],
        ]
    )
    covariance = np.block(
        [[first.covariance, np.zeros((7, 6))], [np.zeros((6, 7)), second.covariance]]
    )
    return response, covariance, np.full(3, 1e-3), np.array([2e-3, 4e-3, 3e-3])


def test_the_likelihood_is_a_ratio_of_two_gaussians():
    first, second = surveys = two_surveys()
    response, covariance, mean, sd = nuisance_terms(*surveys)
    intrinsic = Intrinsic(amplitude=0.003, direction={"ra": 10, "dec": 20}, sd=0.005)

    def log_density(velocity, dipole):
        spread = response * np.r_[[dipole.sd] * 3, sd]
        centre = np.vstack([first.response, second.response]) @ velocity
        centre += response @ np.r_[dipole.mean, mean]
        normal = stats.multivariate_normal(centre, covariance + spread @ spread.T)
        return normal.logpdf(np.r_[first.values, second.values])

    velocity = np.array([-0.018, 0.004, -0.002])
    expected = log_density(velocity, intrinsic) - log_density(np.zeros(3), Intrinsic())
    assert Likelihood.of(alone(*surveys), {}, intrinsic).at(velocity) == pytest.approx(expected)


@pytest.mark.long
def test_the_draws_of_every_nuisance_against_a_weighted_gaussian():
    first, second = surveys = two_surveys()
    response, covariance, mean, sd = nuisance_terms(*surveys)
    # Under a flat prior on v, the posterior of (v, D, shared, own) is Gaussian.
    design = np.hstack([np.vstack([first.response, second.response]), response])
    prior_precision = np.diag(np.r_[np.zeros(3), np.full(3, 0.02**-2), sd**-2])
    weighted = np.linalg.solve(covariance, design).T
    spread = np.linalg.inv(weighted @ design + prior_precision)
    pull = (
        weighted @ np.r_[first.values, second.values] + prior_precision @ np.r_[np.zeros(6), mean]
    )
    theirs = np.random.default_rng(0).multivariate_normal(spread @ pull, spread, 200_000)
    weights = 1 / (theirs[:, :3] ** 2).sum(axis=1)  # to a prior that is uniform in speed
    centre = np.average(theirs, axis=0, weights=weights)
    spread = np.cov(theirs.T, aweights=weights)

    fit = dipole_infer.fit(list(surveys), intrinsic=True)
    names = ("velocity", "intrinsic", "nuisance_shared", "nuisance_own")
    ours = np.concatenate([fit.groups["posterior"][name] for name in names], axis=-1).reshape(-1, 9)
    whitened = np.linalg.solve(np.linalg.cholesky(spread), (ours - centre).T)
    # Four standard errors, for at least 1000 effective draws of each mean and each square.
    assert fit.converged
    assert whitened.mean(axis=1) == pytest.approx(np.zeros(9), abs=4 / np.sqrt(1000))
    assert np.cov(whitened) == pytest.approx(np.eye(9), abs=4 * np.sqrt(2 / 1000))
    assert fit.groups["prior"]["nuisance_shared"].std(axis=1)[0] == pytest.approx(sd[:2], rel=0.05)


def test_a_shared_nuisance_has_one_prior():
    first, second = two_surveys()
    wider = {"shared": first.nuisances["shared"]._replace(sd=0.1)}
    with pytest.raises(dipole_infer.InputError, match="'shared' has two different priors"):
        dipole_infer.fit([replace(first, nuisances=wider), second])


def test_counts_of_events_as_a_constraint_give_the_same_evidences():
    measurement = drawn_measurement(1e6, AGN * APEX, 0)
    counts = measurement.populations["bbh"].select(["count"])
    constraint = Constraint(
        "counts", counts.values[0], counts.covariance, frame="icrs", intrinsic_response=0.5
    )
    rest = measurement.select(["bns", "bbh:distance", "bbh:chirp_mass"])
    priors = dipole_infer.make_priors(measurement)
    for hypothesis in priors.hypotheses.values():
        whole, pieced = (
            evidence(Likelihood.of(data, priors.alphas, hypothesis.intrinsic), hypothesis)[0]
            for data in (measurement, replace(rest, constraints=(constraint,)))
        )
        assert pieced == pytest.approx(whole, abs=1e-8)


def test_galactic_axes_against_astropy():
    apex = SkyCoord(l=238, b=31, unit="deg", frame="galactic")
    values = 0.0148 * apex.cartesian.xyz.value
    dipole = Constraint(
        "quasars", values, 1e-6 * np.eye(3), frame="galactic", response=5.9, intrinsic_response=1
    )
    expected = 0.0148 * apex.icrs.cartesian.xyz.value
    assert dipole_infer.combined_estimator(alone(dipole), {})[0] == pytest.approx(
        expected / 5.9, abs=1e-8
    )
    lopsided = Intrinsic(amplitude=0.0148, direction={"l": 238, "b": 31})
    at_rest = Likelihood.of(alone(dipole), {}, lopsided).best_fit()
    assert at_rest == pytest.approx(np.zeros(3), abs=1e-8)


@pytest.mark.long
@pytest.mark.parametrize("widths", [(1, 1, 1 / MAX_ELONGATION), (1, *[1 / MAX_ELONGATION] * 2)])
@pytest.mark.parametrize("error", [3e-4, 3e-7])
def test_quadrature_follows_a_posterior_up_to_the_allowed_elongation(widths, error):
    random, velocity = np.random.default_rng(0), 3e-3 * APEX
    for turn in Rotation.random(3, random).as_matrix():
        covariance = turn * (error * np.array(widths)) ** 2 @ turn.T
        data = alone(Constraint("thin", velocity, covariance, frame="icrs"))
        # The evidence is the likelihood's volume times the prior's mean density over it.
        likelihood = stats.multivariate_normal(velocity, covariance)
        draws = likelihood.rvs(100_000, random)
        density = 1 / (0.05 * 4 * np.pi * (draws**2).sum(axis=1))
        expected = np.log(density.mean()) - likelihood.logpdf(np.zeros(3))
        ours, _ = evidence(Likelihood.of(data, {}, Intrinsic()), Hypothesis())
        assert ours == pytest.approx(expected, abs=0.01)
        # Across the line of sight it is nearly a Gaussian, whose 90% ellipse has a known area.
        across = sky.frame_around(velocity)[:, :2] / 3e-3
        area = (
            np.pi * stats.chi2(2).ppf(0.9) * np.sqrt(np.linalg.det(across.T @ covariance @ across))
        )
        posterior = posterior_on_grid(data, dipole_infer.make_priors(data))
        assert posterior.sky_area(0.9) == pytest.approx(area * np.degrees(1) ** 2, rel=0.1)
