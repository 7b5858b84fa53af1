"""Mock hosts, from a model's assumptions on the follow-up: how many, how deep and how well.

They are even in comoving volume, thinned by 1 + z for the dilation of time, over the whole sky.
They are drawn apart from a mock's catalogue, in which they would be a few events of many.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.messages import option
from dipole_infer._support.tables import running_integral
from dipole_infer.config.model import Model
from dipole_infer.physics import boost, sky
from dipole_infer.physics.cosmology import Cosmology
from dipole_infer.physics.flows import flow_covariance
from dipole_infer.physics.host_settings import MOST_HOSTS, HostSettings
from dipole_infer.physics.hosts import HostTable, cholesky_in_place, lensing_error

_STREAM = 2**32 - 1  # keeps the hosts' random numbers apart from those of a mock's chunks
# Nearer than this share of z_min none is drawn: its own motion could cancel its redshift.
_NEAREST = 0.7


def follow_up(model: Model) -> HostSettings | None:
    """Return the model's settings, if it assumes that hosts are found."""
    return model.hosts if model.hosts is not None and model.hosts.per_year else None


def expected_hosts(model: Model, events: Mapping[str, int]) -> float:
    """Return the hosts that are found in the time that these detections take."""
    settings = follow_up(model)
    if settings is None or settings.per_year is None:
        return 0.0
    selections = [model.selections()[name] for name in events]
    if not all(selection.has_rate for selection in selections):
        raise InputError(
            "The model finds so many hosts a year, and its table of sources stands for no stated "
            f"time. Give that, as {option('--catalogue-years')} or as years in the model file."
        )
    years = sum(events.values()) / sum(selection.events_per_year() for selection in selections)
    return settings.per_year * years


def host_count(model: Model, events: Mapping[str, int]) -> int:
    """Return the hosts of a mock with these detections."""
    count = round(expected_hosts(model, events))
    if count > MOST_HOSTS:
        raise InputError(
            f"That time gives {count:,} hosts, and a mock may have {MOST_HOSTS:,}. Shorten it, or "
            "lower per_year under [hosts]. The nearest hold most of the information, so lower "
            "z_max with it."
        )
    return count


def draw_places(
    random: np.random.Generator, count: int, cosmology: Cosmology, settings: HostSettings
) -> tuple[Array, Array]:
    """Return directions ``(3, n)`` and cosmological redshifts ``(n,)``, for an observer at rest."""
    assert settings.z_max is not None
    grid = np.linspace(_NEAREST * settings.z_min, settings.z_max, 2000)
    mergers = running_integral(cosmology.comoving_volume_element(grid) / (1 + grid), grid)
    redshift = np.interp(random.random(count), mergers / mergers[-1], grid)
    return sky.isotropic_directions(random, count), redshift


def draw_hosts(model: Model, count: int, velocity: Array, seed: int) -> HostTable:
    """Return one or more hosts, as an observer with this velocity over c measures them."""
    settings, cosmology = model.hosts, model.cosmology
    assert settings is not None
    assert settings.distance_error is not None
    random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_STREAM,)))
    direction, redshift = draw_places(random, count, cosmology, settings)

    # A host that recedes at u has 1 + z larger by 1 + u, and its distance by the square of that.
    stretch = 1 + _radial_velocities(random, direction, redshift, cosmology, settings)
    doppler = boost.doppler_factor(velocity, direction)
    distance = cosmology.luminosity_distance(redshift) * stretch**2 / doppler
    scatter = np.hypot(settings.distance_error, settings.lensing * lensing_error(redshift))
    names = np.array([f"mock-{seed}-{number}" for number in range(1, count + 1)])
    return HostTable(
        name=names,
        label=names,
        direction=boost.aberrated(velocity, direction),
        redshift=(1 + redshift) * stretch / doppler - 1,
        redshift_error=np.zeros(count),
        distance=distance * np.exp(scatter * random.standard_normal(count)),
        distance_error=np.full(count, settings.distance_error),
        simulated=np.ones(count, bool),
    )


def host_columns(hosts: HostTable) -> dict[str, Array]:
    """Return a mock's hosts under headings that state every unit and frame."""
    ra, dec = np.degrees(sky.angles(hosts.direction))
    return {
        "name": hosts.name,
        "ra_deg": ra,
        "dec_deg": dec,
        "z_helio": hosts.redshift,
        "luminosity_distance_mpc": hosts.distance,
        "luminosity_distance_error_mpc": hosts.distance * hosts.distance_error,
        "simulated": hosts.simulated,
    }


def assumptions_text(settings: Mapping[str, Any]) -> str:
    """State a follow-up, given the keys of ``[hosts]``."""
    return (
        f"The hosts are an assumption: {settings['per_year']:g} a year within z = "
        f"{settings['z_max']:g}, over the whole sky, with distances good to "
        f"{100 * settings['distance_error']:g}%."
    )


def _radial_velocities(
    random: np.random.Generator,
    direction: Array,
    redshift: Array,
    cosmology: Cosmology,
    settings: HostSettings,
) -> Array:
    """Draw each host's u over c."""
    normal = random.standard_normal(len(redshift))
    if not settings.flows:
        return settings.velocity_dispersion * normal / sky.SPEED_OF_LIGHT
    covariance = flow_covariance(direction, redshift, cosmology, settings)
    covariance[np.diag_indices(len(redshift))] += settings.velocity_dispersion**2
    return cholesky_in_place(covariance) @ normal / sky.SPEED_OF_LIGHT
