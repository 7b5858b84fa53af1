"""Where a population's `Bank` comes from: the package's own files, the cache, or a campaign.

A bank is named by a digest of all that it depends on, and that name is also its seed. So the same
population in the same network always has the same bank, whichever model file it is in.
"""

import multiprocessing
import threading
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.cache import cached, digest_of
from dipole_infer._support.campaign import Campaign, Workers
from dipole_infer.config.model import Model
from dipole_infer.physics.detectors import Detector
from dipole_infer.physics.network import Network
from dipole_infer.physics.noise_curves import built_in_curve
from dipole_infer.physics.selection import Selection
from dipole_infer.simulation.detection.on_earth import LocatedDetections, LocatedPopulation
from dipole_infer.simulation.localisation import matched_filter
from dipole_infer.simulation.localisation.bank import VECTOR_ROWS, Bank, entries

SHIPPED_BANKS = Path(__file__).parents[2] / "data" / "banks"
_RECIPE = 1  # raise it with any change that alters a bank, and run `make banks`
_TASK_EVENTS = 128
# A bank is built in tasks, and this is each one's SNR threshold over the bank's. Loud events are
# rare, and a model with a higher threshold needs them.
_TASKS = (1.0,) * 36 + (1.6,) * 6 + (3.0,) * 6
_ONE_SITE_TASKS = _TASKS[::4]  # fewer will do, since only the distances are then of use
_USUAL_THRESHOLD = 9.0
_THRESHOLD_RANGE = 4.0  # a bank serves thresholds up to this multiple of its own
_LONGEST_VECTOR = 1 - 1e-5

_banks: dict[str, Bank] = {}  # those that this process has loaded, by name
_lock = threading.Lock()


def bank_of(selection: Selection, workers: Workers | None = None) -> Bank:
    """Return the bank of a located network's population. A new one is built on ``workers``."""
    name = bank_name(selection)
    with _lock:
        if name not in _banks:
            table = _load_table(name, selection, workers)
            _banks[name] = Bank(table, _sites_on(selection.network))
        return _banks[name]


def prepare_banks(model: Model, names: Iterable[str], workers: Workers | None = None) -> None:
    """Build any bank that these populations lack.

    Call it before starting threads or workers, which would hide its progress or each build one.
    """
    for name in names:
        if (selection := model.selections()[name]).has_bank:
            bank_of(selection, workers)


def bank_name(selection: Selection) -> str:
    """Return a digest of all that a bank depends on, which omits local rates, errors and priors."""
    banked = _banked_selection(selection)
    network, population = banked.network, banked.population
    contents = [
        _RECIPE,
        network.snr_threshold,
        network.waveform or population.cutoff,
        [_detector_key(detector) for detector in network.detectors],
        *banked.sources.key().values(),
        banked.cosmology.model_dump(),
    ]
    return digest_of(contents)[:16]


def _detector_key(detector: Detector) -> list[Any]:
    # A built-in curve goes in by its values, to six digits so that every machine agrees on them.
    noise = detector.file_digest or [
        f"{value:.6g}" for value in built_in_curve(str(detector.curve)).ravel()
    ]
    duty_cycle = detector.duty_cycle or 1.0
    key = [noise, detector.place, detector.size, detector.opening_angle, duty_cycle]
    is_whole = detector.band == tuple(detector.rows[[0, -1], 0])
    return key if is_whole else [*key, [f"{limit:.6g}" for limit in detector.band]]


def _banked_selection(selection: Selection) -> Selection:
    """Return the selection whose bank serves this one.

    A population that was drawn from hyperpriors uses the bank of the one that it was drawn about.
    Thresholds from 9 up to 36 share the bank of 9, those from 36 up to 144 that of 36, and so on.
    One below 9 is rounded down to a whole number.
    """
    threshold = selection.network.snr_threshold
    banked_threshold = min(_USUAL_THRESHOLD, float(np.floor(threshold)))
    while threshold >= _THRESHOLD_RANGE * banked_threshold:
        banked_threshold *= _THRESHOLD_RANGE
    network = selection.network.replace(snr_threshold=banked_threshold)
    return Selection(selection.origin or selection.population, network, selection.cosmology)


def _load_table(name: str, selection: Selection, workers: Workers | None) -> Array:
    """Return a bank's table in single precision, and build it if need be."""
    shipped = SHIPPED_BANKS / f"{name}.npy"
    if shipped.exists():
        stored = np.load(shipped)
    else:
        stored = cached("bank", name, lambda: build_table(selection, workers).tolist())
    table = np.array(stored, np.float32)
    # Tables are stored rounded, which can leave the sharpest mean vectors longer than 1.
    length = np.linalg.norm(table[VECTOR_ROWS], axis=0)
    table[VECTOR_ROWS] /= np.maximum(length / _LONGEST_VECTOR, 1)
    return table


def _sites_on(network: Network) -> Array:
    """Count the sites that are on in each of `Network.live_sets`."""
    geometry = network.interferometers
    detectors_on, _ = network.live_sets()
    return np.array([len(set(geometry.site[on])) for on in detectors_on[geometry.detector].T])


def build_table(selection: Selection, workers: Workers | None = None) -> Array:
    """Localise a new bank's detections, and return its table."""
    banked, name = _banked_selection(selection), bank_name(selection)
    factors = _ONE_SITE_TASKS if banked.network.one_site else _TASKS
    if multiprocessing.parent_process() is not None:
        workers = Workers(1)  # a worker of another campaign starts none of its own
    with Campaign(["bank", name], workers) as campaign:
        task = partial(_task, banked, factors, int(name, 16))
        return np.hstack(campaign.run("Localising a bank of events, once", task, len(factors)))


def _task(selection: Selection, factors: tuple[float, ...], seed: int, index: int) -> list[Any]:
    """Detect and localise one task's events. Return their part of the table, ready for JSON."""
    threshold = factors[index] * selection.network.snr_threshold
    # Not `Network.replace`, whose upper limit on the threshold is for users.
    network = selection.network.model_copy(update={"snr_threshold": threshold})
    population = LocatedPopulation(replace(selection, network=network), beta=0)
    random = np.random.default_rng([seed, index])
    (truth,), _ = population.at_rest(random, _TASK_EVENTS)
    table = own_entries(random, selection, truth.select(np.arange(_TASK_EVENTS)))
    return np.round(table.astype(float), 4).tolist()


def own_entries(
    random: np.random.Generator, selection: Selection, truth: LocatedDetections
) -> Array:
    """Give each detection data and a posterior of its own. Return them as a bank's table."""
    from dipole_infer.simulation.localisation.localiser import localise  # starts JAX

    network, events, tables = selection.network, len(truth.snr), []
    for start in range(0, events, _TASK_EVENTS):  # a few at a time, since the series are large
        part = truth.select(np.arange(start, min(start + _TASK_EVENTS, events)))
        data = matched_filter.record(random, network, selection.population.cutoff, part)
        posteriors = localise(network.interferometers, data, part.distance)
        tables.append(entries(part, posteriors.direction, posteriors.distance))
    return np.hstack(tables)
