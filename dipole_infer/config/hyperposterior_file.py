"""Make a population of a hyperposterior's samples, and say what they gave.

The fiducial population has each hyperparameter's median. The alphas' prior comes from whole
samples, so that it keeps their correlations.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import ValidationError

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer._support.settings import Settings
from dipole_infer.catalogue.formats.table import RawTable
from dipole_infer.catalogue.wording import listing
from dipole_infer.config.hyperparameter_samples import MASS_NAMES, read_samples, unknown_names
from dipole_infer.physics.formula_sources import MergerRate
from dipole_infer.physics.hyperposterior import Hyperposterior
from dipole_infer.physics.masses import BrokenPowerLawTwoPeaks, PowerLawPeak

KEPT_SAMPLES = 256  # they give a prior's widths to 4%
# What gwpopulation holds fixed, and so leaves out of its samples.
_USUALLY_FIXED: dict[type[Settings], dict[str, float]] = {
    PowerLawPeak: {"peak_maximum": 100.0},
    BrokenPowerLawTwoPeaks: {"maximum": 300.0},
}


def with_hyperposterior(
    settings: Mapping[str, Any], source: Any, columns: Mapping[str, str], analysis: str | None
) -> dict[str, Any]:
    """Return a population's settings, with what its samples give in place of the model file's.

    ``settings`` are its other keys, as plain values. The rest are as for `read_samples`.
    """
    table, headings, samples, weight, kind = read_samples(source, columns, analysis)
    by_setting = _mass_samples(kind, samples) | _rate_samples(table.label, samples)
    fixed = {
        "masses": _fixed_masses(table, kind, samples, settings.get("masses")),
        "rate": dict(settings.get("rate") or {}),
    }
    _require_in_range(table.label, {"masses": kind, "rate": MergerRate}, fixed, by_setting)

    result = dict(settings) | fixed
    for key, values in by_setting.items():
        part, name = key.split(".")
        result[part][name] = _median(values, weight)
    notes = [f"{table.label}: {len(weight):,} samples of {fixed['masses']['model']}."]
    notes += _on_columns(table, headings)
    notes += _take_local_rate(result, samples.get("rate"), weight, table.label)
    notes += _drop_replaced_hyperpriors(result, by_setting)
    notes += _on_what_is_not_given(result, by_setting)

    kept = _spread_evenly(weight, by_setting.get("rate.gamma"))
    chosen = {key: tuple(values[kept].tolist()) for key, values in by_setting.items()}
    return result | {"own_samples": Hyperposterior(samples=chosen, notes=tuple(notes))}


def _mass_samples(kind: type[Settings], samples: Mapping[str, Array]) -> dict[str, Array]:
    names = MASS_NAMES[kind].items()
    return {f"masses.{setting}": samples[name] for setting, name in names if name in samples}


def _fixed_masses(
    table: RawTable, kind: type[Settings], samples: Mapping[str, Array], given: Any
) -> dict[str, Any]:
    """Return the settings of the masses that the model file gives, if it has the same model."""
    fixed: dict[str, Any] = {"model": kind.model_fields["model"].default, **_USUALLY_FIXED[kind]}
    given = dict(given or {})
    if given.get("model", fixed["model"]) == fixed["model"]:
        fixed |= {key: value for key, value in given.items() if value is not None}
    names = MASS_NAMES[kind].items()
    if missing := [name for key, name in names if name not in samples and key not in fixed]:
        raise unknown_names(table, f"for {fixed['model']} it lacks {', '.join(missing)}")
    return fixed


def _rate_samples(label: str, samples: Mapping[str, Array]) -> dict[str, Array]:
    """Return the settings of the rate, from a power law or from gwpopulation's Madau-Dickinson."""
    found = samples.keys() & {"lamb", "gamma", "kappa", "z_peak"}
    if found == {"gamma", "kappa", "z_peak"}:
        return {
            "rate.gamma": samples["gamma"],
            "rate.kappa": samples["kappa"] - samples["gamma"],
            "rate.z_peak": samples["z_peak"],
        }
    if found - {"lamb"}:
        raise InputError(
            f"{label}: the merger rate needs lamb alone, or gamma, kappa and z_peak together, and "
            f"it has {', '.join(sorted(found))}. If one is the slope of a power law in 1 + z, name "
            'it, as with columns = { lamb = "kappa" }; "none" in place of a name leaves one out.'
        )
    return {"rate.gamma": samples["lamb"]} if found else {}


def _require_in_range(
    label: str,
    kinds: Mapping[str, type[Settings]],
    fixed: Mapping[str, dict[str, Any]],
    by_setting: Mapping[str, Array],
) -> None:
    """Build the model of every sample, and raise if any cannot be."""
    for part, kind in kinds.items():
        own = {k.removeprefix(f"{part}."): v for k, v in by_setting.items() if k.startswith(part)}
        rows = zip(*(values.tolist() for values in own.values()), strict=True)
        impossible = []
        for index, row in enumerate(rows):
            values = fixed[part] | dict(zip(own, row, strict=True))
            try:
                kind.model_validate(values)
            except ValidationError:
                impossible.append((index, values))
        if not impossible:
            continue
        index, values = impossible[0]
        try:
            kind.checked(values, f"At index {index}")
        except InputError as error:
            names = MASS_NAMES.get(kind, {"gamma": "lamb or gamma"}).items()
            meanings = [f"{key} is {name}" for key, name in names if key in str(error)]
            raise InputError(
                f"{label}: {len(impossible):,} samples lie outside the range of the {part} model. "
                f"{error} ({'; '.join(meanings) or 'our names'}.) Check the columns' meanings and "
                "units, or leave those samples out."
            ) from None


def _median(values: Array, weight: Array) -> float:
    """Return one of the values, so that a limit which all the samples keep holds for it too."""
    return float(np.quantile(values, 0.5, weights=weight, method="inverted_cdf"))


def _spread_evenly(weight: Array, slope: Array | None) -> Array:
    """Choose `KEPT_SAMPLES` indices at even steps of the summed weight.

    They are in order of the rate's slope, which moves the alphas most, so its spread is kept.
    """
    order = np.arange(len(weight)) if slope is None else np.argsort(slope, kind="stable")
    summed = np.cumsum(weight[order])
    steps = (np.arange(KEPT_SAMPLES) + 0.5) / KEPT_SAMPLES * summed[-1]
    return order[np.searchsorted(summed, steps)]


def _on_columns(table: RawTable, headings: Mapping[str, str]) -> list[str]:
    used = [own if own == name else f"{own} (as {name})" for name, own in headings.items()]
    others = [heading for heading in table.columns if heading and heading not in headings.values()]
    return [f"Used: {', '.join(used)}. Passed over: {listing(others, 30) or 'nothing'}."]


def _take_local_rate(
    settings: dict[str, Any], rate: Array | None, weight: Array, label: str
) -> list[str]:
    """Give a population the samples' median rate, unless it has a rate or a count of its own."""
    own = [key for key in ("local_rate", "events_per_year") if settings.get(key) is not None]
    if own:
        return [f"The population's own {own[0]} gives the count, and not the samples."]
    if rate is None:
        raise InputError(
            f"{label} has no column rate. Give the population a local_rate or events_per_year."
        )
    settings["local_rate"] = _median(rate, weight)
    return [f"The local rate is the samples' median, as {settings['local_rate']:.3g} /Gpc^3/yr."]


def _drop_replaced_hyperpriors(
    settings: dict[str, Any], by_setting: Mapping[str, Array]
) -> list[str]:
    """Take out the hyperpriors on what the samples give, and those of another mass model."""
    hyperpriors = dict(settings.get("hyperpriors") or {})
    others = {key for kind in MASS_NAMES.values() for key in kind} - settings["masses"].keys()
    replaced = [k for k in hyperpriors if k in by_setting or k.removeprefix("masses.") in others]
    settings["hyperpriors"] = {k: prior for k, prior in hyperpriors.items() if k not in replaced}
    return [f"The samples replace the hyperpriors on {', '.join(replaced)}."] if replaced else []


def _on_what_is_not_given(
    settings: Mapping[str, Any], by_setting: Mapping[str, Array]
) -> list[str]:
    values = {f"rate.{k}": v for k, v in (MergerRate().model_dump() | settings["rate"]).items()}
    values |= {f"masses.{k}": v for k, v in settings["masses"].items() if k != "model"}
    lacking = [
        f"{key} = {value} ({'with its hyperprior' if key in settings['hyperpriors'] else 'fixed'})"
        for key, value in values.items()
        if key not in by_setting
    ]
    note = f"The samples do not give, so the model assumes: {', '.join(lacking)}."
    if "rate.z_peak" not in by_setting:
        note += (
            " The rate's turnover is among those, and matters to a network that sees past z = 1."
        )
    return [note]
