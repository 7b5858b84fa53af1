"""Events that were localised with a calibration error in their data, and catalogues made of them.

`pool_of` localises some detections twice, in the same noise: under a fault, and under its opposite.
`faulty_catalogue` resamples such pools. Neither assumes which way a fault moves a position.

Both rest on one symmetry. The mirror image of a source, at the antipode, has the opposite delays
and the opposite phases at every site. So in mirrored noise it sees the opposite fault, and

    m(mirror image, fault) = -m(source, -fault)

for the mean vector m of its posterior. It is as likely to be detected, and at the same distance.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import dipole_infer
from dipole_infer._support.cache import digest_of
from dipole_infer._support.files import atomic_write
from dipole_infer.catalogue import Events
from dipole_infer.physics.sites import SIDEREAL_DAY, local_axes, rotation_angle
from dipole_infer.simulation.chunks import CHUNK_EVENTS
from dipole_infer.simulation.event_times import START, observing_days
from dipole_infer.simulation.localisation.bank_store import bank_name
from dipole_infer.simulation.localisation.localiser import localise
from dipole_infer.simulation.localisation.matched_filter import add_noise, true_signals
from dipole_infer.simulation.simulator import Simulator

RECIPE = 1  # raise it with any change here that alters a pool
BATCH = 64  # events whose series are held at once


class Fault(NamedTuple):
    """A constant error at one site: its signals come late, or with their phase advanced."""

    site: str
    microseconds: float = 0.0
    degrees: float = 0.0

    def times(self, factor):
        """Return the same fault, so many times as large."""
        return Fault(self.site, factor * self.microseconds, factor * self.degrees)


class Pool(NamedTuple):
    """``n`` detections of one population, for an observer at rest. Vectors are Earth-fixed.

    Attributes:
        true_direction: Shape ``(3, n)``.
        direction: The posterior's mean vector under the fault and its opposite, ``(2, 3, n)``.
        distance: Its median distance in Mpc, likewise, ``(2, n)``.
        chirp_mass: The true one, in the detector frame, ``(n,)``.
        snr: The observed one, which the fault leaves alone, ``(n,)``.
    """

    true_direction: np.ndarray
    direction: np.ndarray
    distance: np.ndarray
    chirp_mass: np.ndarray
    snr: np.ndarray

    def select(self, rows):
        """Return the events at the given indices."""
        return Pool(*(column[..., rows] for column in self))


def pool_of(selection, fault, events, folder, sources=None):
    """Return a pool, from ``folder`` if it was made before. A folder of None keeps nothing.

    It holds the first ``events`` of so many ``sources``. Pools with the same number of sources have
    the same ones, so they can be compared in pairs. Faults at one site share their noise too, but
    for the last `BATCH` of a shorter pool.
    """
    simulator = Simulator("", selection, np.zeros(3), np.zeros(3))
    truth = simulator.detections(np.random.default_rng(0), sources or events)

    def posteriors(fault, rows):
        key = [RECIPE, bank_name(selection), selection.network.snr_threshold, len(truth.snr)]
        key += [fault and [fault.site, float(fault.microseconds), float(fault.degrees)]]
        path = folder and Path(folder, digest_of([*key, rows.tolist()])[:16] + ".npy")
        if path and path.exists():
            return np.load(path)
        table = _localised(selection, truth.select(rows), fault)
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
            with atomic_write(path, overwrite=True) as temporary, temporary.open("wb") as file:
                np.save(file, table)
        return table

    # A fault is felt only if its site and another are on. The other events are localised once.
    detectors_on, _ = selection.network.live_sets()
    on, at_site = detectors_on[:, truth.live], _at_site(selection.network, fault.site)
    felt = on[at_site].any(axis=0) & on[~at_site].any(axis=0)
    table = np.empty((2, 4, len(felt)))
    table[..., ~felt] = posteriors(None, np.flatnonzero(~felt))
    rows = np.flatnonzero(felt[:events])
    table[..., rows] = posteriors(fault, rows)
    direction, _, _ = local_axes(truth.direction[2], truth.longitude)
    pool = Pool(direction, table[:, :3], table[:, 3], truth.chirp_mass, truth.snr)
    return pool.select(slice(events))


def _at_site(network, site):
    """Say which of a network's detectors are at a site, shape ``(detectors,)``."""
    at_site = np.array([detector.site == site for detector in network.detectors])
    if not at_site.any():
        raise ValueError(f"the network has no detector at {site}")
    return at_site


def _localised(selection, truth, fault):
    """Return the rows m_x, m_y, m_z and distance under +fault and -fault, shape ``(2, 4, n)``.

    Without a fault there is only one such table, shape ``(1, 4, n)``.
    """
    network, events = selection.network, len(truth.snr)
    faults = [fault, fault.times(-1)] if fault else [None]
    table = np.empty((len(faults), 4, events))
    for start in range(0, events, BATCH):
        rows = np.arange(start, min(start + BATCH, events))
        part = truth.select(rows)
        for index, signed in enumerate(faults):
            random = np.random.default_rng([1, start])  # the same noise for every fault
            signals = true_signals(random, network, selection.population.cutoff, part)
            if signed:
                faulty = _at_site(network, signed.site)[network.interferometers.detector]
                signals = signals._replace(
                    arrival=signals.arrival + 1e-6 * signed.microseconds * faulty,
                    phase=signals.phase + np.radians(signed.degrees) * faulty,
                )
            data = add_noise(random, signals, part)
            found = localise(network.interferometers, data, part.distance)
            table[index][:, rows] = [*found.direction, found.distance]
    return table


def faulty_catalogue(model, pools, events, velocity, seed, strength=1.0):
    """Return a `Catalogue` with times and a fault, of any size, by resampling some pools.

    Each event is one of its pool's or the mirror image of one, at a random time. The velocity goes
    in to first order, by the true direction n: the density is 1 + 3 n.v (1 + 2 n.v under the
    paper's kinematics), and distances and masses are multiplied by 1 - n.v. Left out are the
    sources that the boost carries over the threshold, and its change to SNRs and to localisation.
    A fit allows for those, so it finds the speed low: by 3% for three sites, and 14% for et-2l.

    Every catalogue of one pool shares that pool's sampling error in the shift, which does not
    average down over seeds. It is in proportion to ``strength``, as the shift is.

    Args:
        model: The `Model` of the pools.
        pools: A `Pool` for each population.
        events: How many to draw of each.
        velocity: The true v/c, ICRS, shape ``(3,)``.
        seed: The same seed gives the same events.
        strength: The fault, as a multiple of the pools' own from -1 to 1. A share
            (1 - strength) / 2 of the events get the opposite fault, which scales the mean shift.
    """
    if abs(strength) > 1:
        raise ValueError("a fault can be no larger than that of its pool")
    crowding = 3 if model.kinematics == "full" else 2
    selections = model.selections()
    days = {
        name: observing_days(events[name], selections[name].events_per_year()) for name in events
    }

    def chunk(random, name, size):
        pool = pools[name]
        rows = random.integers(len(pool.snr), size=size)
        time = START + SIDEREAL_DAY * days[name] * random.random(size)
        towards_apex = velocity @ _in_icrs(pool.true_direction[:, rows], time)
        # A source and its mirror image share their chances as 1 + 3 n.v to 1 - 3 n.v.
        mirrored = random.random(size) > (1 + crowding * towards_apex) / 2
        sign = np.where(mirrored, -1, 1)
        opposite = (mirrored ^ (random.random(size) > (1 + strength) / 2)).astype(int)
        doppler = 1 - sign * towards_apex
        mass_error = model.populations[name].errors.chirp_mass * random.standard_normal(size)
        return Events(
            name,
            direction=sign * _in_icrs(pool.direction[opposite, :, rows].T, time),
            distance=doppler * pool.distance[opposite, rows],
            chirp_mass=doppler * pool.chirp_mass[rows] * np.abs(1 + mass_error),
            snr=pool.snr[rows],
            extra={"time": time},
        )

    def stream(_):
        random = np.random.default_rng(seed)
        for name, total in events.items():
            for start in range(0, total, CHUNK_EVENTS):
                yield chunk(random, name, min(CHUNK_EVENTS, total - start))

    return dipole_infer.Catalogue(stream)


def _in_icrs(vectors, time):
    """Turn Earth-fixed vectors ``(3, n)`` about the pole, to where they point at these times."""
    x, y, z = vectors
    angle = rotation_angle(time)
    cosine, sine = np.cos(angle), np.sin(angle)
    return np.array([cosine * x - sine * y, sine * x + cosine * y, z])
