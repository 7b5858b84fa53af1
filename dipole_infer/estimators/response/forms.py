"""The estimators, their response and their covariance, from sums: analytic, empirical or pixels.

Every form gives y ~ Normal((alpha R + E) v + Q D, Sigma), for a velocity v and a density dipole D.
"""

from dataclasses import replace

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.estimators.measurement import PopulationMeasurement
from dipole_infer.estimators.summing.sums import Sums
from dipole_infer.estimators.weights.base import Mixing

_ROUNDING = 1e-12


def empirical_form(sums: Sums, mixing: Mixing) -> PopulationMeasurement:
    """Return the estimators, with response and covariance from the events' own directions m.

        y_k      = (3/N) sum u_k m                  Eqs. (43), (27) and (38), without pixels
        R_k      = (3/N) sum g_k m m^T
        E_k      = (3/N) sum (2 u_k - Du_k - g_k) m m^T      zero for the paper's weights
        Q_k      = (3/N) sum u_k m m^T
        Sigma_kl = (3/N)^2 sum u_k u_l m m^T

    This holds for any exposure, and for the mean vectors of sky posteriors.
    """
    scale, weight = 3 / sums.events, mixing.weight
    intrinsic_response = scale * np.tensordot(weight, sums.value_tensor, axes=1)
    response = scale * np.tensordot(mixing.scaled_response, sums.value_tensor, axes=1)
    change = scale * np.tensordot(weight, sums.change_tensor, axes=1)
    fixed_response = 2 * intrinsic_response - change - response
    covariance = scale**2 * np.einsum(
        "lq,kqab->kalb", weight, np.tensordot(weight, sums.product_tensor, axes=1)
    )
    return PopulationMeasurement(
        events=sums.events,
        estimators=mixing.estimators,
        values=scale * weight @ sums.dipole,
        response=response,
        intrinsic_response=intrinsic_response,
        covariance=covariance.reshape(3 * len(weight), -1),
        fixed_response=fixed_response if np.abs(fixed_response).max() > _ROUNDING else None,
    )


def analytic_form(sums: Sums, mixing: Mixing) -> PopulationMeasurement:
    """Return the same estimators for uniform exposure, under which m m^T averages to I/3.

    For the paper's weights R = I, and Sigma_kl = (3/N) <u_k u_l> I: Eqs. (44), (36), (41) and (46).
    """

    def isotropic(total: Array) -> Array:
        return np.multiply.outer(total, np.eye(3) / 3)

    even = replace(
        sums,
        value_tensor=isotropic(sums.value),
        change_tensor=isotropic(sums.change),
        product_tensor=isotropic(sums.products),
    )
    return empirical_form(even, mixing)


def pixel_form(sums: Sums, mixing: Mixing, nside: int, population: str) -> PopulationMeasurement:
    """Return the paper's HEALPix estimators, from the sums of (1, d, M) in each pixel i.

        y_count = 3/(2N) sum_i N_i n_i                            Eq. (43)
        y_x     = (3/pixels) sum_i (1 - x_i / mean of x_i) n_i    Eqs. (27) and (38)

    Here x_i is the pixel's mean distance or chirp mass, and n_i its centre.
    """
    import healpy

    assert sums.pixels is not None
    counts, *totals = sums.pixels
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
    pixel_window = 3 / pixels * centres @ inside.reshape(3, pixels, -1).mean(axis=2).T

    scatter = mixing.weight @ sums.means.products @ mixing.weight.T
    covariance = np.zeros((9, 9))
    covariance[:3, :3] = 9 * scatter[0, 0] / (sums.events * pixels) * centres @ centres.T
    # Sparse pixels have noisier means, and count as much as full ones.
    covariance[3:, 3:] = np.kron(scatter[1:, 1:], 9 / pixels**2 * (centres / counts) @ centres.T)
    response, intrinsic_response = (
        np.multiply.outer(rows @ sums.means.value, pixel_window)
        for rows in (mixing.scaled_response, mixing.weight)
    )
    return PopulationMeasurement(
        sums.events, mixing.estimators, values, response, intrinsic_response, covariance
    )
