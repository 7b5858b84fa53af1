"""Mocks whose positions all move along one vector that is fixed in the Earth."""

from dataclasses import replace

import erfa
import numpy as np

import dipole_infer
from cut_catalogues import held
from dipole_infer.physics.sites import SITES
from dipole_infer.results.calibration_errors import calibration_tests, with_calibration

# The pair of sites whose baseline the shift follows.
PAIRS = {"et-2l": ("sardinia", "meuse-rhine"), "et-2ce-sites": ("hanford", "livingston")}
_GPS_EPOCH = 2444244.5  # as a Julian date


def along_baseline(model, size):
    first, second = (SITES[site].position() for site in PAIRS[model])
    return size * (second - first) / np.linalg.norm(second - first)


def shifted(catalogue, shift):
    """Move each mean vector by the shift, which is in Earth-fixed axes.

    Heavy events move further, and those that one site alone has seen do not move.
    """

    def moved(events):
        angle = erfa.era00(_GPS_EPOCH, (events.extra["time"] - 18) / 86_400)
        factor = (events.chirp_mass / np.median(events.chirp_mass)) ** 0.3
        factor *= events.direction.any(axis=0)
        x, y, z = np.outer(shift, factor / factor.mean())
        cosine, sine = np.cos(angle), np.sin(angle)
        turned = np.array([cosine * x - sine * y, sine * x + cosine * y, z])
        return replace(events, direction=events.direction + turned)

    return held(map(moved, catalogue))


def without_times(catalogue):
    return held(replace(events, extra={}) for events in catalogue)


def outcome(catalogue, model, velocity):
    """Return the tests of calibration, and the pulls without and with the shift fitted."""
    model = dipole_infer.load_model(model)
    measurement = dipole_infer.measure(catalogue, model=model)
    alphas, pulls = dipole_infer.make_priors(measurement, alpha_sigma=0).alphas, []
    for fitted in (False, True):
        chosen = with_calibration(measurement, model, fitted=fitted)
        best, covariance = dipole_infer.combined_estimator(chosen, alphas)
        pulls.append((best - velocity) / np.sqrt(np.diag(covariance)))
    return calibration_tests(measurement, model), *pulls
