"""The estimators, their response and their covariance, from sums: analytic, empirical or pixels.

Every form gives y ~ Normal((alpha R + E) v + Q D, Sigma), for a velocity v and a density dipole D.
The weights u and g are those of `weights.base`. So is Du, a weight's change under a boost, which
has nothing to do with the dipole D.

E leaves out the rate of arrival. Under full kinematics, the likelihood adds Q to it.
"""

from dataclasses import replace

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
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

    A density dipole multiplies the number of events towards m by 1 + m.D, which adds Q D to y.
    A velocity multiplies each event's term by 1 + 2 m.v and lowers its weight by (m.v) Du, which
    adds (R + E) v. The events are independent, so Sigma is the sum of the squares of their terms.

    The exposure need not be uniform, but it must be even, the same at m as at -m, or y would have
    a mean at rest. The form also holds for the mean vectors of sky posteriors, up to the
    corrections of `sky_posteriors`.
    """
    norm, weight = 3 / sums.events, mixing.weight
    # k and l count the estimators, p and q the features, and a and b the axes.
    response = norm * np.einsum("kp,pab->kab", mixing.scaled_response, sums.value_tensor)
    intrinsic_response = norm * np.einsum("kp,pab->kab", weight, sums.value_tensor)
    change = norm * np.einsum("kp,pab->kab", weight, sums.change_tensor)
    fixed_response = 2 * intrinsic_response - change - response
    half_mixed = np.einsum("kp,pqab->kqab", weight, sums.product_tensor)
    covariance = norm**2 * np.einsum("lq,kqab->kalb", weight, half_mixed)
    return PopulationMeasurement(
        events=sums.events,
        estimators=mixing.estimators,
        values=norm * weight @ sums.dipole,
        response=response,
        intrinsic_response=intrinsic_response,
        covariance=covariance.reshape(3 * len(weight), 3 * len(weight)),
        fixed_response=fixed_response if np.abs(fixed_response).max() > _ROUNDING else None,
        response_noise=3 * response_noise(sums, mixing),
    )


def response_noise(sums: Sums, mixing: Mixing) -> Array:
    """Return the sampling covariance of the k numbers <|m|^2 Du>, shape ``(k, k)``.

    That is the noisy part of a response: the rest, 2u, follows the covariance wherever it strays.
    It is the noise of each column of R + E in the analytic form. In the empirical form a column has
    three entries, each of which rests on fewer events, and in all it has three times as much.
    """
    total, change = sums.change_products[0, 0], sums.change_products[0, 1:]
    scatter = sums.change_products[1:, 1:] - np.outer(change, change) / (total or 1)
    return mixing.weight @ scatter @ mixing.weight.T / sums.events**2


def analytic_form(sums: Sums, mixing: Mixing) -> PopulationMeasurement:
    """Return the same estimators for uniform exposure, under which m m^T averages to I/3.

    For the paper's weights R = I, and Sigma_kl = (3/N) <u_k u_l> I: Eqs. (44), (36), (41) and (46).
    """

    def isotropic(total: Array) -> Array:
        return np.multiply.outer(total, np.eye(3) / 3)

    uniform = replace(
        sums,
        value_tensor=isotropic(sums.value),
        change_tensor=isotropic(sums.change),
        product_tensor=isotropic(sums.products),
    )
    return replace(empirical_form(uniform, mixing), response_noise=response_noise(sums, mixing))


def pixel_form(sums: Sums, mixing: Mixing, nside: int, population: str) -> PopulationMeasurement:
    """Return the paper's HEALPix estimators, from the sums of (1, d, M) in each pixel i.

        y_count = 3/(2N) sum_i N_i n_i                            Eq. (43)
        y_x     = (3/pixels) sum_i (1 - x_i / mean of x_i) n_i    Eqs. (27) and (38)

    Here N_i is the pixel's count, x_i its mean distance or chirp mass, and n_i its centre.
    """
    import healpy

    assert sums.pixels is not None
    counts, *totals = sums.pixels
    _require_no_empty_pixel(counts, nside, population)
    pixels = len(counts)
    centres = np.array(healpy.pix2vec(nside, np.arange(pixels), nest=True))
    means = np.array(totals) / counts
    contrasts = 1 - means / means.mean(axis=1, keepdims=True)
    by_pixel = np.vstack([3 / (2 * sums.events) * counts, 3 / pixels * contrasts])
    window = _pixel_window(nside, centres)
    return PopulationMeasurement(
        events=sums.events,
        estimators=mixing.estimators,
        values=by_pixel @ centres.T,
        response=np.multiply.outer(mixing.scaled_response @ sums.means.value, window),
        intrinsic_response=np.multiply.outer(mixing.weight @ sums.means.value, window),
        covariance=_pixel_covariance(sums, mixing, counts, centres),
        response_noise=response_noise(sums, mixing),
    )


def _require_no_empty_pixel(counts: Array, nside: int, population: str) -> None:
    empty = int((counts == 0).sum())
    if empty:
        flag = option("--nside")
        fix = f"Lower {flag}, or leave it out" if nside > 1 else f"Leave {flag} out"
        raise InputError(
            f"{option('--nside', int(nside))} leaves {empty} of {len(counts)} pixels without a "
            f"{population} event, so their means are undefined. {fix} to work without pixels."
        )


def _pixel_window(nside: int, centres: Array) -> Array:
    """Return (3/pixels) sum_i n_i <n>_i^T, shape ``(3, 3)``, which stands for I in R and Q.

    A pixel feels the dipole at <n>_i, the mean direction over its area, but is counted at its
    centre. That mean is taken over finer pixels, which the NESTED order keeps side by side.
    """
    import healpy

    pixels, fine = centres.shape[1], max(64, 2 * nside)
    inside = np.array(healpy.pix2vec(fine, np.arange(healpy.nside2npix(fine)), nest=True))
    mean_directions = inside.reshape(3, pixels, -1).mean(axis=2)
    return 3 / pixels * centres @ mean_directions.T


def _pixel_covariance(sums: Sums, mixing: Mixing, counts: Array, centres: Array) -> Array:
    """Return Sigma of the pixel form, shape ``(9, 9)``.

    Each N_i has the Poisson variance N/pixels. A pixel's mean has the variance of one event
    divided by N_i, and a sparse pixel counts as much as a full one. So, for x and y among d and M,

        Sigma_count = 9 <u_count^2> / (N pixels) sum_i n_i n_i^T
        Sigma_xy    = 9 <u_x u_y> / pixels^2 sum_i n_i n_i^T / N_i

    and the counts are independent of the means.
    """
    pixels = len(counts)
    scatter = mixing.weight @ sums.means.products @ mixing.weight.T  # <u u^T>, with counts first
    of_counts = 9 * scatter[0, 0] / (sums.events * pixels) * centres @ centres.T
    of_means = np.kron(scatter[1:, 1:], 9 / pixels**2 * (centres / counts) @ centres.T)
    return np.block([[of_counts, np.zeros((3, 6))], [np.zeros((6, 3)), of_means]])
