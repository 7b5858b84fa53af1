"""What both kinds of network need: mergers within their horizon, and those mergers' signals."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.tables import EvenTable
from dipole_infer.physics.masses import chirp_mass
from dipole_infer.physics.selection import Selection
from dipole_infer.physics.sources import Mergers

# Sources drawn at once. It bounds the memory, and changing it changes every seeded mock.
_LARGEST_BATCH = 16_384

Columns = TypeVar("Columns", bound=tuple[Array, ...])


class Signals(NamedTuple):
    """What sets the SNRs of ``n`` mergers: distances in Mpc, and detector-frame solar masses."""

    distance: Array
    chirp_mass: Array
    total_mass: Array
    mass_ratio: Array


class MergersInReach:
    """A population's mergers, with the horizons of one network.

    Args:
        selection: The population, network and cosmology.
        beta: A bound on the observer's speed over c.

    Attributes:
        sampler: Draws the mergers. `Sampler` says what a horizon is: a share of them, and not a
            distance.
    """

    def __init__(self, selection: Selection, beta: float) -> None:
        sources = selection.sources
        self.sampler = sources.sampler(partial(_loudest_snr_squared, selection, beta))
        # The cosmology's own table is uneven, and searching it would add a fifth to a mock's
        # cost. As there, d_L / z is what is smooth.
        highest = sources.highest_redshift()
        redshift = np.maximum(np.linspace(0, highest, 8192), 1e-9)
        distance = selection.cosmology.luminosity_distance(redshift)
        self._distance_per_redshift = EvenTable(0, highest, distance / redshift)

    def horizons(self, needed: Array) -> Array:
        """Return `Sampler.horizons`, for values of `Network.snr_squared` that must be reached."""
        horizons = self.sampler.horizons(needed)
        if not horizons.any():
            raise InputError(
                "The network can detect none of a population's sources. Check their redshifts, "
                "their masses (solar masses) and the noise curves."
            )
        return horizons

    def signals(self, mergers: Mergers, doppler: Array | float) -> Signals:
        """Return the signals that an observer receives with these Doppler factors, delta.

            d = d_L(z) / delta,    m = (1 + z) m_source / delta

        These are the paper's Eqs. (2) and (17), to all orders.
        """
        redshift, primary, secondary = mergers
        to_detector_frame = (1 + redshift) / doppler
        return Signals(
            distance=redshift * self._distance_per_redshift(redshift) / doppler,
            chirp_mass=to_detector_frame * chirp_mass(primary, secondary),
            total_mass=to_detector_frame * (primary + secondary),
            mass_ratio=secondary / primary,
        )


def _loudest_snr_squared(selection: Selection, beta: float, mergers: Mergers) -> Array:
    """Bound `Network.snr_squared` over all observers up to the speed ``beta``.

    SNR^2 goes as M^(5/3) I(m) / d^2, where I is the integral over the band, which grows as the
    total mass m falls. A Doppler factor delta divides M, m and d, and so leaves

        SNR^2 = delta^(1/3) M^(5/3) I(m / delta) / d^2

    Since 1 / delta is at least 1 - beta, I is at most I(m (1 - beta)). So take the SNR^2 at that
    shift, and exchange its factor of (1 - beta)^(-1/3) for 1 + beta, which exceeds delta^(1/3).
    """
    redshift, primary, secondary = mergers
    to_detector_frame = (1 + redshift) * (1 - beta)
    shifted = selection.network.snr_squared(
        selection.cosmology.luminosity_distance(redshift) * (1 - beta),
        to_detector_frame * chirp_mass(primary, secondary),
        to_detector_frame * (primary + secondary),
        selection.population.cutoff,
    )
    return (1 + beta) * (1 - beta) ** (1 / 3) * shifted


def next_batch(wanted: int, drawn: int, found: int) -> int:
    """Return how many sources to draw next, if ``drawn`` have given ``found`` of those ``wanted``.

    It is what the yield so far suggests, with a margin so that the last batch is usually enough.
    """
    expected = 1.02 * (wanted - found) * (drawn + 1) / (found + 1)
    return min(_LARGEST_BATCH, int(expected) + 64)


def concatenated(batches: Sequence[Columns], limit: int | None = None) -> Columns:
    """Join named tuples of columns along their last axis, and keep the first ``limit`` events."""
    columns = (np.concatenate(parts, axis=-1) for parts in zip(*batches, strict=True))
    return type(batches[0])(*(column[..., :limit] for column in columns))
