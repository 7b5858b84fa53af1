"""The estimators, their response and their covariance, from sums: analytic, empirical or pixels."""

from dataclasses import dataclass, replace

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.estimators.measurement import PopulationMeasurement
from dipole_infer.estimators.sums import Sums
from dipole_infer.physics.alpha import PAPER_ESTIMATORS


@dataclass(frozen=True, eq=False)
class Weighting:
    """How ``k`` estimators are made from an event's three features f.

    Attributes:
        estimators: Their names.
        weight: Shape ``(k, 3)``. An estimator is (3/N) sum of u m, with u = weight @ f.
        response: Shape ``(k, 3)``. An event responds by g = response @ f, whose mean is 1.
        unselected: Shape ``(k,)``. The alphas if there were no threshold.
    """

    estimators: tuple[str, ...]
    weight: Array
    response: Array
    unselected: Array


def feature_means(sums: Sums) -> Array:
    """Return the mean of each feature, shape ``(3,)``."""
    return sums.totals["gram"][0, :3] / sums.events


def paper_weighting(sums: Sums) -> Weighting:
    """Return u = (1/2, 1 - d/d0, 1 - M/M0) and g = (1, 2 - d/d0, 2 - M/M0)."""
    _, distance, mass = 1 / feature_means(sums)
    weight = np.array([[0.5, 0, 0], [1, -distance, 0], [1, 0, -mass]])
    response = np.array([[1, 0, 0], [2, -distance, 0], [2, 0, -mass]])
    return Weighting(PAPER_ESTIMATORS, weight, response, np.ones(3))


def weight_products(sums: Sums, weighting: Weighting) -> Array:
    """Return the mean of u u^T, shape ``(k, k)``."""
    return weighting.weight @ sums.totals["gram"][:3, :3] @ weighting.weight.T / sums.events


def analytic_form(sums: Sums, weighting: Weighting) -> PopulationMeasurement:
    """Return the paper's estimators without pixels, which assume uniform exposure."""
    scale = 3 / sums.events
    values = scale * weighting.weight @ sums.totals["gram"][0, 3:].reshape(3, 3)
    per_axis = scale * weight_products(sums, weighting)
    # Counts are uncorrelated with centred weights; only rounding says otherwise.
    per_axis[0, 1:] = per_axis[1:, 0] = 0
    return PopulationMeasurement.analytic(sums.events, weighting.estimators, values, per_axis)


def empirical_form(sums: Sums, weighting: Weighting) -> PopulationMeasurement:
    """Return the same estimators, with response and covariance from the events' own directions."""
    scale = 3 / sums.events
    products = sums.totals["gram"][3:, 3:]
    tensors = products[:3].reshape(3, 3, 3).transpose(1, 0, 2)  # the sum of f m m^T, for each f
    mixing = scale * np.kron(weighting.weight, np.eye(3))
    return replace(
        analytic_form(sums, weighting),
        response=scale * np.tensordot(weighting.response, tensors, axes=1),
        intrinsic_response=scale * np.tensordot(weighting.weight, tensors, axes=1),
        covariance=mixing @ products @ mixing.T,
    )


def pixel_form(sums: Sums, nside: int, population: str) -> PopulationMeasurement:
    """Return the paper's HEALPix estimators: pixel counts, and the mean of per-pixel means."""
    import healpy

    counts, *totals = sums.totals["pixels"]
    pixels = len(counts)
    if empty := int((counts == 0).sum()):
        lower = "Lower --nside, or leave it out" if nside > 1 else "Leave --nside out"
        raise InputError(
            f"--nside {nside} leaves {empty} of {pixels} pixels without a {population} event, so "
            f"their means are undefined. {lower} to work without pixels."
        )
    centres = np.array(healpy.pix2vec(nside, np.arange(pixels), nest=True))
    means = np.array(totals) / counts
    contrast = 1 - means / means.mean(axis=1, keepdims=True)
    values = np.vstack([1.5 * counts / sums.events, 3 * contrast / pixels]) @ centres.T

    # A pixel feels the dipole averaged over its area, but is counted at its centre.
    fine = nside * max(64 // nside, 2)
    inside = np.array(healpy.pix2vec(fine, np.arange(12 * fine**2), nest=True))
    window = 3 / pixels * centres @ inside.reshape(3, pixels, -1).mean(axis=2).T

    scatter = weight_products(sums, paper_weighting(sums))
    covariance = np.zeros((9, 9))
    covariance[:3, :3] = 9 * scatter[0, 0] / (sums.events * pixels) * centres @ centres.T
    # Sparse pixels have noisier means, and count as much as full ones.
    covariance[3:, 3:] = np.kron(scatter[1:, 1:], 9 / pixels**2 * (centres / counts) @ centres.T)
    response = np.tile(window, (3, 1, 1))
    intrinsic = response * np.array([0.5, 0, 0])[:, None, None]
    return PopulationMeasurement(
        sums.events, PAPER_ESTIMATORS, values, response, intrinsic, covariance
    )
