"""Helpers that several test files share."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import stats

import dipole_infer
from dipole_infer.config.hypotheses import cmb_apex
from dipole_infer.physics import sky

ROOT = Path(__file__).resolve().parents[1]
APEX = cmb_apex().vector
CMB, AGN = 1.2336e-3, 6e-3


def table_of(catalogue):
    """A catalogue as a dict of arrays in the product's own columns."""
    chunks = list(catalogue)
    ra, dec = sky.angles(np.hstack([chunk.direction for chunk in chunks]))
    names = {"luminosity_distance": "distance"} | {
        n: n for n in ("chirp_mass", "mass_ratio", "snr")
    }
    table = {k: np.concatenate([getattr(c, name) for c in chunks]) for k, name in names.items()}
    labels = np.concatenate([np.full(len(chunk), chunk.population) for chunk in chunks])
    return {"ra": ra, "dec": dec, "population": labels} | table


def catalogue_of(*chunks):
    return dipole_infer.Catalogue(lambda _: iter(chunks))


def drawn_measurement(events, velocity, seed, *, intrinsic=(0, 0, 0), exposure=None, alphas=None):
    """Estimators drawn from their Gaussian. ``exposure`` is a 3 x 3 tensor, for an uneven sky."""
    expected = dipole_infer.expected_measurement(events={"bbh": events, "bns": events})
    random, parts = np.random.default_rng(seed), {}
    alphas = alphas or {name: prior.fiducial for name, prior in dipole_infer.alpha_priors().items()}
    tensor = np.eye(3) if exposure is None else exposure
    for name, part in expected.populations.items():
        mean = np.outer(alphas[name], tensor @ velocity)
        mean[0] += tensor @ intrinsic / 2
        covariance = np.kron(part.covariance[::3, ::3], tensor)
        noise = np.linalg.cholesky(covariance) @ random.standard_normal(9)
        parts[name] = replace(
            part,
            values=mean + noise.reshape(3, 3),
            response=part.response @ tensor,
            intrinsic_response=part.intrinsic_response @ tensor,
            covariance=covariance,
        )
    return dipole_infer.Measurement(parts, "analytic" if exposure is None else "empirical")


def best_fit(measurement, model="et-2ce"):
    """The maximum-likelihood velocity, and its error along each axis."""
    alphas = dipole_infer.make_priors(measurement, model=model).alphas
    velocity, covariance = dipole_infer.combined_estimator(measurement, alphas)
    return velocity, np.sqrt(np.diag(covariance))


def codes(warnings):
    return {warning.code for warning in warnings}


def run_python(*words, **options):
    command = [sys.executable, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)


def assert_unit_pulls(pulls):
    """Mean and width within three standard errors of a standard normal's."""
    pulls = np.asarray(pulls)
    assert np.abs(pulls.mean(axis=0)).max() < 3 / np.sqrt(len(pulls))
    assert abs(pulls.std() - 1) < 3 / np.sqrt(2 * pulls.size)


def truth_p_value(fit, scenario):
    """The chance that a draw of (v, D) lies further from the posterior mean than the truth."""
    draws = np.concatenate(
        [fit.groups["posterior"][name] for name in ("velocity", "intrinsic")], axis=-1
    ).reshape(-1, 6)
    offset = draws.mean(axis=0) - np.r_[scenario.velocity, scenario.intrinsic]
    return stats.chi2(6).sf(offset @ np.linalg.solve(np.cov(draws.T), offset))


def always_on(model):
    """A located model with no down time."""
    model = dipole_infer.load_model(model)
    detectors = [detector.replace(duty_cycle=None) for detector in model.network.detectors]
    return model.replace(network=model.network.replace(detectors=detectors))


def without_sites(model):
    """A located model in the paper's idealised world: inspirals, averaged over the sky."""
    model = dipole_infer.load_model(model)
    detectors = [{"curve": d.curve, "shape": d.shape} for d in model.network.detectors]
    populations = model.populations | {"bbh": model.populations["bbh"].replace(cutoff=2)}
    return model.replace(
        network={"detectors": detectors}, populations=populations, kinematics="paper"
    )
