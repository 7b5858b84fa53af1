"""Read samples of a population's hyperparameters, under gwpopulation's names."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.settings import Settings
from dipole_infer.catalogue.formats.detect import open_tables
from dipole_infer.catalogue.formats.memory import open_memory
from dipole_infer.catalogue.formats.request import TableRequest
from dipole_infer.catalogue.formats.table import RawTable, no_rows
from dipole_infer.catalogue.headings import squash
from dipole_infer.catalogue.wording import listing
from dipole_infer.physics.masses import BrokenPowerLawTwoPeaks, PowerLawPeak

_FEWEST_SAMPLES = 50
# By mass model, gwpopulation's name for each of our settings.
MASS_NAMES: dict[type[Settings], dict[str, str]] = {
    PowerLawPeak: {
        "slope": "alpha",
        "secondary_slope": "beta",
        "minimum": "mmin",
        "maximum": "mmax",
        "taper": "delta_m",
        "peak_mean": "mpp",
        "peak_sd": "sigpp",
        "peak_weight": "lam",
    },
    BrokenPowerLawTwoPeaks: {
        "slope_1": "alpha_1",
        "slope_2": "alpha_2",
        "break_mass": "break_mass",
        "peak_mean_1": "mpp_1",
        "peak_sd_1": "sigpp_1",
        "peak_mean_2": "mpp_2",
        "peak_sd_2": "sigpp_2",
        "power_law_weight": "lam_0",
        "peak_weight_1": "lam_1",
        "minimum": "mlow_1",
        "taper": "delta_m_1",
        "maximum": "mmax",
        "secondary_slope": "beta",
        "secondary_minimum": "mlow_2",
        "secondary_taper": "delta_m_2",
    },
}
_ALL_MASS_NAMES = {name for names in MASS_NAMES.values() for name in names.values()}
_NAMES = (
    *sorted(_ALL_MASS_NAMES),
    "lamb",
    "gamma",
    "kappa",
    "z_peak",
    "rate",
    "weight",
    "log_weight",
)
# Those of the LVK's papers and of 4-OGC. Case and punctuation do not count.
_OTHER_SPELLINGS = {
    "beta_q": "beta",
    "mu_m": "mpp",
    "sigma_m": "sigpp",
    "lambda_peak": "lam",
    "k": "lamb",
    "R0": "rate",
    "weights": "weight",
    "log_weights": "log_weight",
}
_NAME_OF = {squash(name): name for name in _NAMES} | {
    squash(spelling): name for spelling, name in _OTHER_SPELLINGS.items()
}


class Samples(NamedTuple):
    """``n`` samples. Each mapping is by gwpopulation's name.

    Attributes:
        table: What they were read from.
        headings: The table's own for each name, those of any weights included.
        values: Shape ``(n,)`` each.
        weight: Shape ``(n,)``.
        mass_model: The one whose names they have.
    """

    table: RawTable
    headings: dict[str, str]
    values: dict[str, Array]
    weight: Array
    mass_model: type[Settings]


def read_samples(source: Any, columns: Mapping[str, str], analysis: str | None) -> Samples:
    """Read a file of gwpopulation, bilby or popsummary, or any table.

    Args:
        source: A path, or a table in memory.
        columns: The heading of each hyperparameter that the file spells in its own way.
        analysis: Which table to take, from a file of several.
    """
    table = _open(source, columns, analysis)
    headings = _headings(table, columns)
    values = _read(table, headings)
    log_weight = values.pop("log_weight", np.zeros(1))
    weight = values.pop("weight", np.ones(1)) * np.exp(log_weight - log_weight.max())
    weight = _checked_weights(table.label, weight, len(next(iter(values.values()))))
    return Samples(table, headings, values, weight, _mass_model(table, values))


def _open(source: Any, columns: Mapping[str, str], analysis: str | None) -> RawTable:
    if not isinstance(source, str | Path):
        return open_memory(source)
    if not Path(source).is_file():
        raise InputError(f"{source} is not a file. Give the path of the hyperposterior's samples.")
    request = TableRequest(
        lambda name: squash(name) in _NAME_OF or name in columns.values(), analysis
    )
    tables = open_tables(Path(source), request)
    if not isinstance(tables, list) or len(tables) > 1:
        raise InputError(f"{source} holds events, and not a population's hyperparameters.")
    return tables[0]


def _headings(table: RawTable, columns: Mapping[str, str]) -> dict[str, str]:
    """Return the heading of each hyperparameter that the table has, by gwpopulation's name."""
    for name, heading in columns.items():
        if name not in _NAMES:
            raise InputError(
                f"columns: {name!r} is no known hyperparameter. Use {', '.join(_NAMES)}."
            )
        if heading != "none" and heading not in table.columns:
            raise InputError(
                f"{table.label} has no column {heading!r}. It has {listing(table.columns, 40)}."
            )
    headings: dict[str, str] = {}
    for heading in table.columns:
        name = _NAME_OF.get(squash(heading), "")
        if not name or name in columns or heading in columns.values():
            continue
        if name in headings:
            raise InputError(
                f"{table.label}: both {headings[name]!r} and {heading!r} could be {name}. Choose, "
                f'as with columns = {{ {name} = "{heading}" }}.'
            )
        headings[name] = heading
    return headings | {name: heading for name, heading in columns.items() if heading != "none"}


def _read(table: RawTable, headings: Mapping[str, str]) -> dict[str, Array]:
    if _ALL_MASS_NAMES.isdisjoint(headings):
        raise unknown_names(table, "it has none of gwpopulation's names for the masses")
    blocks = list(table.read(headings))
    if not blocks:
        raise no_rows(table.label)
    samples = {name: np.concatenate([block.cells[name] for block in blocks]) for name in headings}
    for name, values in samples.items():
        unusable = np.isnan(values) if name == "log_weight" else ~np.isfinite(values)
        if unusable.any():
            raise InputError(
                f"{table.label}: {headings[name]!r} is not a number in {unusable.sum():,} samples, "
                f"first at index {np.argmax(unusable)}. Mend those, or leave them out."
            )
    return samples


def unknown_names(table: RawTable, reason: str) -> InputError:
    models = [
        f"{kind.model_fields['model'].default} ({', '.join(names.values())})"
        for kind, names in MASS_NAMES.items()
    ]
    return InputError(
        f"{table.label} gives no whole mass model: {reason}. Its columns are "
        f"{listing(table.columns, 40)}. The models are {' and '.join(models)}. Name a column that "
        'is spelled otherwise, as with columns = { mmin = "m_low" }, and give a setting that was '
        "held fixed under the population's masses. For another model, draw sources from it."
    )


def _checked_weights(label: str, weight: Any, size: int) -> Array:
    weight = np.broadcast_to(weight, size)
    if not (weight >= 0).all() or not weight.any():
        raise InputError(f"{label}: the samples' weights must be 0 or more, and not all 0.")
    worth = weight.sum() ** 2 / (weight**2).sum()
    if worth < _FEWEST_SAMPLES:
        raise InputError(
            f"{label} is worth {worth:.0f} equal samples, and a prior needs {_FEWEST_SAMPLES}. "
            "Give more, or give their best fit as the population's masses and rate."
        )
    return weight


def _mass_model(table: RawTable, samples: Mapping[str, Array]) -> type[Settings]:
    """Return the model whose names the samples have. They may have none of another's besides."""
    kind = max(MASS_NAMES, key=lambda each: len(samples.keys() & MASS_NAMES[each].values()))
    if foreign := sorted(samples.keys() & _ALL_MASS_NAMES - set(MASS_NAMES[kind].values())):
        nearest = kind.model_fields["model"].default
        raise unknown_names(table, f"the nearest is {nearest}, which has no {', '.join(foreign)}")
    return kind
