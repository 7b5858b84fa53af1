"""Where a population's `Bank` comes from: the package's own files, the cache, or a campaign."""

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
from dipole_infer.physics.noise_curves import built_in_curve
from dipole_infer.physics.selection import Selection
from dipole_infer.simulation.detection.on_earth import LocatedDetections, LocatedPopulation
from dipole_infer.simulation.localisation import matched_filter
from dipole_infer.simulation.localisation.bank import ERRORS, Bank, entries

SHIPPED_BANKS = Path(__file__).parents[2] / "data" / "banks"
_RECIPE = 1  # raise it with any change that alters a bank, and run `make banks`
_TASK_EVENTS = 128
# Each task's threshold, over the bank's. Loud events are rare, and a raised threshold needs them.
_TASKS = (1.0,) * 36 + (1.6,) * 6 + (3.0,) * 6
_ONE_SITE_TASKS = _TASKS[::4]  # only the distances are then of use
_USUAL_THRESHOLD, _THRESHOLD_RANGE = 9.0, 4.0
_LONGEST_VECTOR = 1 - 1e-5

_banks: dict[str, Bank] = {}
_lock = threading.Lock()


def _subject(selection: Selection) -> Selection:
    """Return the selection whose bank serves this one, and those of nearby thresholds."""
    threshold = selection.network.snr_threshold
    lowest = min(_USUAL_THRESHOLD, float(np.floor(threshold)))
    while threshold >= _THRESHOLD_RANGE * lowest:
        lowest *= _THRESHOLD_RANGE
    network = selection.network.replace(snr_threshold=lowest)
    return Selection(selection.origin or selection.population, network, selection.cosmology)


def bank_name(selection: Selection) -> str:
    """Return a digest of all that a bank depends on. Local rates, errors and priors are not."""
    subject = _subject(selection)
    network, population = subject.network, subject.population
    contents: list[Any] = [
        _RECIPE,
        network.snr_threshold,
        network.waveform or population.cutoff,
        [
            [
                d.file_digest or [f"{x:.6g}" for x in built_in_curve(str(d.curve)).ravel()],
                d.place,
                d.size,
                d.opening_angle,
                d.duty_cycle or 1.0,
            ]
            for d in network.detectors
        ],
        *subject.sources.key().values(),
        subject.cosmology.model_dump(),
    ]
    return digest_of(contents)[:16]


def own_entries(
    random: np.random.Generator, selection: Selection, truth: LocatedDetections
) -> Array:
    """Give each detection data and a posterior of its own. Return its row of a bank."""
    from dipole_infer.simulation.localisation.localiser import localise  # starts JAX

    network, tables = selection.network, []
    for start in range(0, len(truth.snr), _TASK_EVENTS):
        part = truth.select(np.arange(start, min(start + _TASK_EVENTS, len(truth.snr))))
        data = matched_filter.record(random, network, selection.population.cutoff, part)
        posteriors = localise(network.interferometers, data, part.distance)
        tables.append(entries(part, posteriors.direction, posteriors.distance))
    return np.hstack(tables)


def _task(selection: Selection, factors: tuple[float, ...], seed: int, index: int) -> list[Any]:
    threshold = factors[index] * selection.network.snr_threshold
    # Not `replace`, whose limit on the threshold is for users.
    network = selection.network.model_copy(update={"snr_threshold": threshold})
    random = np.random.default_rng([seed, index])
    (truth,), _ = LocatedPopulation(replace(selection, network=network), 0).at_rest(
        random, _TASK_EVENTS
    )
    table = own_entries(random, selection, truth.select(np.arange(_TASK_EVENTS)))
    return np.round(table.astype(float), 4).tolist()


def build_table(selection: Selection, workers: Workers | None = None) -> Array:
    """Localise a new bank's detections, and return its table."""
    subject, name = _subject(selection), bank_name(selection)
    factors = _ONE_SITE_TASKS if subject.network.one_site else _TASKS
    if multiprocessing.parent_process() is not None:
        workers = Workers(1)  # a worker of another campaign starts none of its own
    with Campaign(["bank", name], workers) as campaign:
        task = partial(_task, subject, factors, int(name, 16))
        return np.hstack(campaign.run("Localising a bank of events, once", task, len(factors)))


def bank_of(selection: Selection, workers: Workers | None = None) -> Bank:
    """Return the bank of a located network's population. A new one is built on ``workers``."""
    name, network = bank_name(selection), selection.network
    with _lock:
        if name not in _banks:
            if (path := SHIPPED_BANKS / f"{name}.npy").exists():
                table = np.load(path)
            else:
                table = cached("bank", name, lambda: build_table(selection, workers).tolist())
            geometry = network.interferometers
            on = network.live_sets()[0][geometry.detector]
            sites = np.array([len(set(geometry.site[live])) for live in on.T])
            table = np.array(table, np.float32)
            vectors = table[-len(ERRORS) : -1]  # rounding leaves the sharpest a little too long
            vectors /= np.maximum(np.linalg.norm(vectors, axis=0) / _LONGEST_VECTOR, 1)
            _banks[name] = Bank(table, sites)
        return _banks[name]


def prepare_banks(model: Model, names: Iterable[str], workers: Workers | None = None) -> None:
    """Build any bank that these populations lack, before work that would hide or repeat that."""
    if model.network.located:
        for name in names:
            bank_of(model.selections()[name], workers)
