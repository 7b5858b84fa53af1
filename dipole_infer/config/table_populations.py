"""Make populations of a user's tables, and refuse one that cannot give the alphas."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.wording import ANY_COLUMN
from dipole_infer.physics.alpha import PAPER_ESTIMATORS, population_prior
from dipole_infer.physics.cosmology import Cosmology
from dipole_infer.physics.detection import SNR_BLUR
from dipole_infer.physics.fisher_errors import WIDEST_FRACTION
from dipole_infer.physics.network import Network
from dipole_infer.physics.population import Population
from dipole_infer.physics.population_table import PopulationTable, TableRows
from dipole_infer.physics.selection import Selection

# The threshold over the faintest SNR that it needs: one blur for the rows, and one for a boost.
_MARGIN = math.exp(2 * SNR_BLUR)
_FEWEST_DETECTED = 100  # with fewer, the rows cannot even give their own sampling error
_FEWEST_AT_EDGE = 20  # a smooth table then passes for a cut one by a chance of under 1%
_MOST_STRAYS = 0.05
_STEEP_SLOPE = 1.0  # three times that of a signal which ends above the band
_USUAL_FLOOR = 0.02


class GivenTable(NamedTuple):
    """One population's rows, and what the user said of them.

    Attributes:
        label: Names the table in messages.
        settings: The population's other keys, as plain values.
        faintest: The `faintest_snr` of its rows, if they have SNRs.
    """

    label: str
    rows: TableRows
    years: float | None
    settings: Mapping[str, Any]
    notes: list[str]
    faintest: float | None


def faintest_snr(rows: TableRows, by_population: Mapping[str, TableRows]) -> float | None:
    """Return the SNR at which one population's ``rows`` were cut, or the least in their file.

    Black holes may all be loud by nature, so a population's own least SNR shows no cut. An abrupt
    edge does, even if a few stray rows, or another population, lie below it.
    """
    if rows.snr is None:
        return None
    least = min(part.snr.min() for part in by_population.values() if part.snr is not None)
    snr = np.sort(rows.snr)
    edges = snr[: 1 + int(_MOST_STRAYS * len(snr))]
    below = np.searchsorted(snr, edges)
    just_above = np.searchsorted(snr, edges * _MARGIN) - below
    just_below = below - np.searchsorted(snr, edges / _MARGIN)
    abrupt = np.flatnonzero((just_above >= _FEWEST_AT_EDGE) & (10 * just_below <= just_above))
    if not len(abrupt):
        return float(least)
    return float(edges[abrupt[np.argmax((just_above - 10 * just_below)[abrupt])]])


def checked_years(years: Any, name: str) -> float | None:
    """Return the observing time of a table, which the user gave as ``name``."""
    is_number = isinstance(years, int | float | np.number) and not isinstance(years, bool)
    if years is not None and not (is_number and 0 < years < math.inf):
        raise InputError(f"{name} must be a positive number of years, not {years!r}.")
    return None if years is None else float(years)


def with_reachable_threshold(network: Network, tables: Mapping[str, GivenTable]) -> Network:
    """Raise the threshold until every table has rows below it, and put that in their notes.

    A boost brings events across the threshold from below. A table that stops at it has none.
    """
    reaching = [table for table in tables.values() if table.faintest is not None]
    shallowest = max(reaching, key=lambda table: table.faintest or 0, default=None)
    if shallowest is None or shallowest.faintest is None:
        return network
    needed = math.ceil(10 * _MARGIN * shallowest.faintest) / 10
    if needed <= network.snr_threshold:
        return network
    shallowest.notes.append(
        f"The SNR threshold is raised from {network.snr_threshold:g} to {needed:g}. Motion brings "
        f"events across it from {1 - 1 / _MARGIN:.0%} below, and the table's usable rows "
        f"stop at {shallowest.faintest:.3g}. For a lower threshold, give fainter rows and errors."
    )
    return network.replace(snr_threshold=needed)


def table_population(
    name: str, given: GivenTable, network: Network, cosmology: Cosmology
) -> Population:
    """Return the population of a table.

    Raises:
        InputError: If too few of its rows are detected.
    """
    rows, lowest_threshold = given.rows, 0.0
    if rows.snr is not None:
        lowest_threshold = network.snr_threshold
        _require_rows_above_threshold(name, given, rows.snr, lowest_threshold)
        rows = rows.select(rows.snr > lowest_threshold / _MARGIN)
    _require_rows(name, given, len(rows.weight))

    table = PopulationTable.of(rows, _loudness(rows, cosmology), years=given.years)
    population = Population.checked({**given.settings, "own_sources": table}, f"populations.{name}")
    selection = Selection(population, network, cosmology)
    _require_rows(name, given, round(selection.detected_rows()))
    _require_alphas(name, given, selection)

    notes = (*given.notes, _summary(name, given, selection), *_on_errors(name, rows, population))
    notes += tuple(_on_waveform(name, selection))
    table = replace(table, lowest_threshold=lowest_threshold, notes=notes)
    return population.model_copy(update={"own_sources": table})


def _loudness(rows: TableRows, cosmology: Cosmology) -> Array:
    """Return the SNRs, or else M^(5/6) / d, which they follow in any network for an inspiral."""
    if rows.snr is not None:
        return rows.snr
    chirp, _ = rows.mergers.detector_frame()
    return chirp ** (5 / 6) / cosmology.luminosity_distance(rows.redshift)


class TooFewRowsError(InputError):
    """A table's detected rows cannot give the alphas."""


def _require_rows(name: str, given: GivenTable, detected: int) -> None:
    if detected < _FEWEST_DETECTED:
        raise TooFewRowsError(
            f"{given.label} has too few detected {name} rows: they are worth {detected} equal "
            f"ones, of {len(given.rows.weight):,} in all, and the alphas need at least "
            f"{_FEWEST_DETECTED}. Give more sources, above all ones that the network can see; "
            "with weights, they may be drawn nearer than they occur."
        )


def _require_rows_above_threshold(
    name: str, given: GivenTable, snr: Array, threshold: float
) -> None:
    above = int((snr > threshold).sum())
    if above < _FEWEST_DETECTED <= len(snr) and snr.min() > threshold / _MARGIN**2:
        raise TooFewRowsError(
            f"{given.label}: only {above} of its {len(snr):,} {name} rows have an SNR over "
            f"{threshold:g}. The threshold must lie that far above the faintest, since motion "
            "brings events across it from below. Give fainter rows too, and check that the column "
            "holds each row's own SNR."
        )
    _require_rows(name, given, above)


def _require_alphas(name: str, given: GivenTable, selection: Selection) -> None:
    floor = selection.population.alpha_floor
    variance = np.maximum(population_prior(selection).sd ** 2 - floor**2, 0)
    error, allowed = math.sqrt(variance.max()), max(floor, _USUAL_FLOOR)
    if error > allowed:
        raise TooFewRowsError(
            f"{given.label} has too few detected {name} rows: they give the "
            f"{PAPER_ESTIMATORS[variance.argmax()]} alpha only to {error:.3f}, where the floor is "
            f"{allowed:g}. Give about {(error / allowed) ** 2:.1f} times as many, or accept that "
            f"error with alpha_floor = {math.ceil(100 * error) / 100:g} in a model file."
            + "".join(f" {note}" for note in _on_waveform(name, selection))
        )


def _summary(name: str, given: GivenTable, selection: Selection) -> str:
    if given.rows.snr is None:
        kind = "sources, for the model's network to detect"
    else:
        kind = "detections, with SNRs of their own"
    span = ""
    if given.years is not None:
        span = " in a year" if given.years == 1 else f" in {given.years:.3g} years"
    return (
        f"{name}: {len(given.rows.weight):,} rows of {kind}. They stand for "
        f"{selection.events_in_table():,.0f} events above an SNR of "
        f"{selection.network.snr_threshold:g}{span}."
    )


def _on_waveform(name: str, selection: Selection) -> list[str]:
    """Doubt the boost slope of detections whose inspirals end low in the model's band."""
    table, network = selection.table, selection.network
    if table is None or table.sample.snr is None or network.waveform is not None:
        return []
    rows = table.sample.select(table.sample.snr < _MARGIN * network.snr_threshold)
    chirp, total = rows.mergers.detector_frame()
    slope = network.boost_slope(chirp, total, selection.population.cutoff)
    if not len(slope) or np.average(slope, weights=rows.weight) < _STEEP_SLOPE:
        return []
    return [
        f"The faint {name} rows are heavy, and the model has inspirals alone, which exaggerate how "
        "motion changes their SNRs. If yours include the merger, use a model with whole waveforms "
        "and like detectors, such as et-2ce-sites."
    ]


def _on_errors(name: str, rows: TableRows, population: Population) -> list[str]:
    """Say which errors a table of detections lacks, and how many of its own are limited."""
    if rows.snr is None:
        return []
    errors, notes = population.errors, []
    assumed = {
        f"position ({errors.sky:g} degrees)": rows.concentration,
        f"distance ({errors.distance:.0%})": rows.distance_error,
        f"chirp mass ({errors.chirp_mass:.0%})": rows.chirp_mass_error,
    }
    if lacking := [what for what, column in assumed.items() if column is None]:
        notes.append(
            f"{name}: the table gives no errors of {', '.join(lacking)}, so those are assumed. "
            f"If a column has one, name it with {ANY_COLUMN.in_shell}."
        )
    for what, column in (("distance", rows.distance_error), ("chirp mass", rows.chirp_mass_error)):
        if column is not None and (share := np.mean(column > WIDEST_FRACTION)) > 0.005:
            notes.append(
                f"{name}: {share:.0%} of the {what} errors are over {WIDEST_FRACTION:.0%}, and are "
                "taken as that."
            )
    return notes
