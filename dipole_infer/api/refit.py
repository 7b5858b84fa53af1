"""Measurements and saved fits, made ready for a new fit: alone, or combined."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from dipole_infer._support.errors import InputError
from dipole_infer._support.notes import Notes
from dipole_infer.api.values import Fit
from dipole_infer.config.constraints import Constraint, each_once
from dipole_infer.config.model import Model
from dipole_infer.config.priors import run_label
from dipole_infer.estimators.combine import combined, labelled
from dipole_infer.estimators.hosts.measurement import HostMeasurement
from dipole_infer.estimators.kinematics import (
    choose_kinematics,
    recorded_kinematics,
    under_kinematics,
)
from dipole_infer.estimators.measurement import (
    Measurement,
    Run,
    events_alone,
    run_names,
    run_titles,
)
from dipole_infer.inference.assumptions import model_for, run_model


class Split(NamedTuple):
    """What was given to `fit`: its events, and apart from them, its constraints and hosts."""

    events: Any
    constraints: tuple[Constraint, ...]
    hosts: list[HostMeasurement]


def split_source(source: Any) -> Split:
    """Take the constraints and the hosts out of what was given to `fit`.

    They may stand in a list, or inside a Measurement or a Fit. They belong to no observing run, so
    they are set aside while the runs are joined. With no events, an empty Measurement is left.
    """
    if source is None:
        return Split(Measurement({}), (), [])
    others: list[Any] = []
    constraints: list[Constraint] = []
    hosts: list[HostMeasurement] = []
    for item in source if isinstance(source, list | tuple) else [source]:
        if isinstance(item, Constraint):
            constraints.append(item)
        elif isinstance(item, Measurement | Fit):
            measurement = _measurement(item)
            constraints += measurement.constraints
            hosts += [] if measurement.hosts is None else [measurement.hosts]
            alone = events_alone(measurement)
            others.append(replace(item, measurement=alone) if isinstance(item, Fit) else alone)
        else:
            others.append(item)
    if not constraints and not hosts:
        return Split(source, (), [])
    with_events = list(filter(has_events, others))
    if len(with_events) > 1:
        rest: Any = with_events
    elif with_events:
        rest = with_events[0]
    elif others:  # an earlier fit without events, which still gives its model
        rest = others[0]
    else:
        rest = Measurement({})
    return Split(rest, each_once(constraints), hosts)


def has_events(source: Any) -> bool:
    """Say whether a source is anything but a Measurement or a Fit without a catalogue."""
    measurement = source.measurement if isinstance(source, Fit) else source
    return not isinstance(measurement, Measurement) or bool(measurement.populations)


def prepared_for_refit(
    source: Measurement | Fit, model: Model | None, kinematics: str | None
) -> tuple[Measurement, Model]:
    """Return the measurement, under the kinematics that now hold, and the model to fit it under."""
    measurement = _measurement(source)
    if measurement.runs:
        joined, base = _joined(measurement.runs, model, kinematics)
        return joined.select(measurement.channels), base
    earlier = source.model if isinstance(source, Fit) else model_for(measurement, None)
    if kinematics is not None:
        measurement = _noted(measurement, kinematics, earlier)
    elif model is not None and not recorded_kinematics(measurement.reading):
        # Kinematics that only followed the earlier model follow the new one.
        inherited = measurement.kinematics == earlier.kinematics
        kinematics = model.kinematics if inherited and not _is_mock(measurement) else None
    if kinematics is not None:
        measurement = under_kinematics(measurement, kinematics)
    if measurement.model is None and model is not None:  # built by hand, under no model at all
        measurement = replace(measurement, model=model.to_dict())
    return measurement, model or earlier


def _noted(measurement: Measurement, kinematics: str, model: Model) -> Measurement:
    """Note it, if the kinematics that were asked for are not those of a mock."""
    notes, reading = Notes(), measurement.reading
    choose_kinematics(kinematics, reading, model, notes)
    new = [sentence for sentence in notes.sentences if sentence not in reading.notes]
    return replace(measurement, reading=replace(reading, notes=[*reading.notes, *new]))


def _is_mock(measurement: Measurement) -> bool:
    """Recognise a mock that was measured before mocks recorded their kinematics."""
    records = (record.get("metadata") for record in measurement.reading.inputs)
    return any(isinstance(record, dict) and "simulator" in record for record in records)


def combined_runs(
    sources: Sequence[object], model: Model | None, kinematics: str | None
) -> tuple[Measurement, Model]:
    """Return the measurement of several runs, and the model whose prior they are fitted under."""
    runs = [run for source in sources for run in _as_fitted(_checked(source))]
    return _joined(runs, model, kinematics)


def named_runs(sources: Mapping[str, object]) -> list[Measurement]:
    """Return the sources as Measurements whose runs have these names.

    The runs of a source that was itself combined become ``NAME.1`` and so on, or ``NAME.ITS-NAME``.
    """
    measurements = []
    with_events = sum(map(has_events, sources.values()))
    for name, given in sources.items():
        if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z0-9][\w.+-]*", name, re.ASCII)):
            raise InputError(
                f"A run cannot be called {name!r}. Use letters, digits and _ . + -, as in O4a."
            )
        source = _checked(given)
        runs = _as_fitted(source)
        names = [name] if len(runs) == 1 else [f"{name}.{title}" for title in run_titles(runs)]
        runs = [replace(run, name=own) for run, own in zip(runs, names, strict=True)]
        measurement = _measurement(source)
        # A fit of constraints or hosts alone is no run, and one run alone needs no name.
        if measurement.populations and (len(runs) > 1 or with_events > 1):
            measurement = replace(measurement, populations=labelled(runs), runs=tuple(runs))
        measurements.append(measurement)
    return measurements


def _checked(source: object) -> Measurement | Fit:
    if isinstance(source, Constraint):  # only in a dict, since a list's are taken out first
        raise InputError(
            f"The constraint {source.name} has a name of its own, and is no run. Combine the "
            "runs first, and then pass [combined, constraint] to fit()."
        )
    if not isinstance(source, Measurement | Fit):
        raise InputError(
            "Only Measurements, Fits and Constraints can be combined, in one flat list. Pass "
            "each catalogue to measure()."
        )
    return source


def _measurement(source: Measurement | Fit) -> Measurement:
    return source.measurement if isinstance(source, Fit) else source


def _joined(
    runs: Sequence[Run], model: Model | None, kinematics: str | None
) -> tuple[Measurement, Model]:
    prepared = []
    for run in runs:
        # A run's own kinematics stand, unless an option or another model replaces them.
        measurement, _ = prepared_for_refit(run.measurement, model, kinematics)
        settings = run.model if model is None else model.to_dict()
        prepared.append(replace(run, measurement=measurement, model=settings))
    return combined(prepared), run_model(prepared[0])


def _as_fitted(source: Measurement | Fit) -> list[Run]:
    """Return a source's runs, each with only the estimators that the source has kept of it."""
    measurement = _measurement(source)
    if not measurement.runs:
        return [_single_run(source)]
    runs = []
    for name, run in zip(run_names(measurement.runs), measurement.runs, strict=True):
        channels = run.measurement.channels
        if kept := [own for own in channels if run_label(name, own) in measurement.channels]:
            runs.append(replace(run, measurement=run.measurement.select(kept)))
    return runs


def _single_run(source: Measurement | Fit) -> Run:
    if isinstance(source, Measurement):
        return Run(events_alone(source), model_for(source, None).to_dict())
    settings = source.summary["provenance"]["settings"]
    chosen = settings["alpha_prior"] != "population" or settings["alpha_sigma"] is not None
    alphas, own = source.priors.alphas if chosen else {}, source.priors.own
    if settings["alpha_prior"] == "custom" and not own:  # release 0.2.0 did not record which
        own = tuple(alphas)
    return Run(events_alone(source.measurement), source.model.to_dict(), alphas, own)
