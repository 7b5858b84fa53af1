"""The localiser's second step: inclinations and polarisation angles for each trial direction.

At unit distance and zero phase, a binary of inclination iota has the amplitudes

    h = ((1 + cos^2 iota) / 2, i cos iota),       turned through twice its polarisation angle

Its polarisation state is the unit vector e = h / |h|, whatever its phase. States lie on a sphere,
Poincare's, whose poles are the two circular polarisations. Each point of it belongs to just one
inclination and angle, so the states are sampled in their place. Densities here are relative to the
uniform one on that sphere, in which |e.v|^2 is uniform on [0, 1] for any fixed unit vector v.

Half of the states follow the likelihood, which is narrow for a loud event. The other half follow
the prior, which is infinite at the poles, where no smooth proposal could cover it. x, M, L and y
are those of `likelihood`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.tables import even_points
from dipole_infer.simulation.localisation.directions import KEPT_TRIALS
from dipole_infer.simulation.localisation.likelihood import Trials, Whitened, abs_squared, whiten
from dipole_infer.simulation.localisation.proposals import TEMPERING

_STATES = 12  # for each trial, from each of the two proposals
_LEAST_RATE = 12  # of the exponential in the mismatch, so that one beyond 1 is too rare to matter
_LARGEST_NORMAL = 3.5  # keeps the localiser's distances finite and positive, at `LEAST_SNR`


class States(NamedTuple):
    """The two complex components of some states e, each of shape ``(states, trials)``."""

    plus: jax.Array
    cross: jax.Array


class PolarisationPoints(NamedTuple):
    """Evenly spread numbers, in place of random ones, of shape ``(_STATES, KEPT_TRIALS)``.

    Attributes:
        exponential: Of unit mean. They give the mismatches of the states that follow the
            likelihood; see `sample_polarisations`.
        phasor: Complex, and uniform round the unit circle. They give those states' other angle.
        prior_states: States that follow the prior.
        normal: Unit normals, from which the localiser makes distances. There is one for each state
            of both proposals, so twice as many rows.
    """

    exponential: jax.Array
    phasor: jax.Array
    prior_states: States
    normal: jax.Array

    @classmethod
    def spread(cls) -> "PolarisationPoints":
        """Return the set that every event uses."""
        from scipy.special import ndtri

        # A trial gets neighbours in the sequence, which are themselves evenly spread.
        uniforms = even_points(_STATES * KEPT_TRIALS, 3).reshape(3, KEPT_TRIALS, _STATES)
        # Both proposals use the same numbers: two for a place on the sphere, one for a distance.
        polar, angle, for_distance = uniforms.swapaxes(1, 2)
        normal = ndtri(np.concatenate([for_distance, 1 - for_distance]))
        return cls(
            exponential=jnp.asarray(-np.log(polar), jnp.float32),
            phasor=jnp.asarray(np.exp(2j * np.pi * angle), jnp.complex64),
            # A quarter turn only changes the sign of h, and so brings a state back to itself.
            prior_states=_states_of(2 * polar - 1, np.pi / 2 * angle),
            normal=jnp.asarray(np.clip(normal, -_LARGEST_NORMAL, _LARGEST_NORMAL), jnp.float32),
        )


class PolarisationSample(NamedTuple):
    """What the posterior needs of each state. All have the shape ``(states, trials)``.

    Attributes:
        snr_squared: Z^2 = |h^H x|^2 / s^2, the SNR^2 at the distance and phase that fit best.
        unit_snr: s = sqrt(h^H M h), the optimal SNR at unit distance.
        prior_ratio: The prior over the proposal, up to a constant.
    """

    snr_squared: jax.Array
    unit_snr: jax.Array
    prior_ratio: jax.Array


def sample_polarisations(
    trials: Trials, ridge: jax.Array, points: PolarisationPoints
) -> PolarisationSample:
    """Draw states for each trial direction.

    In terms of g = L^T e, we have e^H x = g^H y, and e^H M e = |g|^2 but for the ridge. So

        Z^2 = |g^H y|^2 / |g|^2 = |y|^2 (1 - u)

    where the mismatch u is the share of |g|^2 that lies across y. The likelihood goes as
    exp(Z^2 / 2), and is thus an exponential in u, of rate |y|^2 / 2. On the sphere of g, u is a
    uniform coordinate, so that exponential, once tempered, is the proposal's density there.
    """
    whitened = whiten(trials, ridge)
    y_squared = whitened.y_squared + 1e-10
    rate = jnp.maximum(TEMPERING * y_squared / 2, _LEAST_RATE)
    likely = _likely_states(whitened, jnp.minimum(points.exponential / rate, 1), points.phasor)
    states = States(
        jnp.concatenate([likely.plus, points.prior_states.plus]),
        jnp.concatenate([likely.cross, points.prior_states.cross]),
    )

    overlap, power = _overlap_and_power(trials, states)
    g_squared = power + ridge
    mismatch = jnp.maximum(1 - overlap / (g_squared * y_squared), 0)
    # The map from e to g stretches areas on the sphere by (det L / |g|^2)^2.
    likely_density = rate * jnp.exp(-rate * mismatch) * (whitened.determinant / g_squared) ** 2
    h_length, inverse_prior = _length_and_inverse_prior(states)
    return PolarisationSample(
        snr_squared=overlap / power,
        unit_snr=jnp.sqrt(power) * h_length,
        # Whichever half a state came from, its proposal is the even mixture of the two. So this is
        # prior / (prior + likely), in a form that stays finite at the poles.
        prior_ratio=1 / (1 + likely_density * inverse_prior),
    )


def _states_of(cos_inclination: Array, polarisation_angle: Array) -> States:
    """Return e = h / |h| for some binaries."""
    major, minor = (1 + cos_inclination**2) / 2, 1j * cos_inclination
    cosine, sine = np.cos(2 * polarisation_angle), np.sin(2 * polarisation_angle)
    length = np.sqrt(major**2 + cos_inclination**2)
    return States(
        plus=jnp.asarray((major * cosine - minor * sine) / length, jnp.complex64),
        cross=jnp.asarray((major * sine + minor * cosine) / length, jnp.complex64),
    )


def _likely_states(whitened: Whitened, mismatch: jax.Array, phasor: jax.Array) -> States:
    """Return the states whose g has a given mismatch u with y.

    g = sqrt(1 - u) y + sqrt(u) phasor y', where y' = (-conj(y_2), conj(y_1)) lies across y.
    """
    along, across = jnp.sqrt(1 - mismatch), jnp.sqrt(mismatch) * phasor
    g_1 = along * whitened.y_1 - across * whitened.y_2.conj()
    g_2 = along * whitened.y_2 + across * whitened.y_1.conj()
    # Solve L^T e = g, and normalise.
    cross = g_2 * (1 / whitened.l_22)
    plus = (g_1 - whitened.l_21 * cross) * (1 / whitened.l_11)
    scale = jax.lax.rsqrt(abs_squared(plus) + abs_squared(cross) + 1e-30)
    return States(plus * scale, cross * scale)


def _overlap_and_power(trials: Trials, states: States) -> tuple[jax.Array, jax.Array]:
    """Return |e^H x|^2 and e^H M e. The second is kept above the rounding of single precision."""
    plus, cross = states
    overlap = abs_squared(plus.conj() * trials.x_plus + cross.conj() * trials.x_cross)
    power = (
        trials.m_plus_plus * abs_squared(plus)
        + trials.m_cross_cross * abs_squared(cross)
        + 2 * trials.m_plus_cross * (plus.conj() * cross).real
    )
    return overlap, jnp.maximum(power, 1e-5)


def _length_and_inverse_prior(states: States) -> tuple[jax.Array, jax.Array]:
    """Return |h| for the binary that has each state, and 1 over the prior's density there.

    With c = cos iota, the circular components (h+ -+ i hx) / sqrt(2) have the moduli
    (1 +- c)^2 / sqrt(8), and those of e are smaller by |h|. Call the square roots of e's "right"
    and "left". They are k (1 + c) and k (1 - c) for some k, so (right + left)^2 = 4 k^2, and

        |h| = 1 / (sqrt(8) k^2) = sqrt(2) / (right + left)^2

    The coordinate that is uniform on the sphere is w = right^4 = 1 / (1 + [(1 - c) / (1 + c)]^4).
    The prior has the density 1/2 in c, and so in w it has 1 over

        2 dw/dc = 4 (right left)^3 (right + left)^2
    """
    right = jnp.sqrt(jnp.sqrt(abs_squared(states.plus - 1j * states.cross) / 2))
    left = jnp.sqrt(jnp.sqrt(abs_squared(states.plus + 1j * states.cross) / 2))
    sum_squared = (right + left) ** 2
    return 2**0.5 / sum_squared, 4 * (right * left) ** 3 * sum_squared
