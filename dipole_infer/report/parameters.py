"""The posterior's scalars as figures show them: scaled, labelled, and with a mock's truth."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer.config.hypotheses import is_intrinsic_only
from dipole_infer.inference.blocks import CALIBRATION, OWN_NUISANCE
from dipole_infer.physics import sky
from dipole_infer.report.labels import channel_label
from dipole_infer.report.truth import Truth, truth_of
from dipole_infer.results.draws import shifted_channels
from dipole_infer.results.fit import FitLike
from dipole_infer.results.summary import Summary

PER_MILLE = "($10^{-3}$)"
SPEED_LABEL = f"$v/c$ {PER_MILLE}"
_ANGLES = {"ra": "RA", "dec": "Dec", "l": "$l$", "b": "$b$"}
_MOST_ALPHAS = 3
_LONGEST_INLINE = 5  # characters of a population that share a line with the symbol


class Parameter(NamedTuple):
    """One scalar. Its draws have shape ``(chain, draw)``, and a longitude ``wraps`` at 360."""

    symbol: str
    label: str
    draws: Array
    truth: float | None = None
    wraps: bool = False


class Unit(NamedTuple):
    """What a figure multiplies small numbers by, and what its label then ends in."""

    scale: float
    suffix: str

    @classmethod
    def for_values(cls, values: Array) -> "Unit":
        """Return thousandths, unless the numbers would run into the hundreds."""
        return cls(1.0, "") if np.abs(values).max() > 0.2 else cls(1e3, f" {PER_MILLE}")


def _angle(fit: FitLike, name: str, truth: Truth | None) -> Parameter:
    summary, angle = Summary.of(fit.summary), name.removeprefix("intrinsic_")
    peak, vector = summary.direction, truth.velocity if truth else np.zeros(3)
    if angle != name and summary.intrinsic and summary.intrinsic.direction:
        peak, vector = summary.intrinsic.direction, truth.intrinsic if truth else np.zeros(3)
    draws, true = fit.groups["posterior"][name], None
    if vector.any():
        angles = (*sky.degrees(vector), *sky.degrees(sky.to_galactic(vector)))
        true = dict(zip(_ANGLES, angles, strict=True))[angle]
    if wraps := angle in ("ra", "l"):
        # Cutting the circle opposite the peak keeps a posterior across 0 in one piece.
        start = getattr(peak, angle) - 180
        draws = (draws - start) % 360 + start
        true = None if true is None else (true - start) % 360 + start
    symbol = _ANGLES[angle] if angle == name else f"{_ANGLES[angle]} of $D$"
    return Parameter(symbol, f"{symbol} (deg)", draws, true, wraps)


def _alpha(channel: str, draws: Array) -> Parameter:
    long = len(channel.rpartition(":")[0]) > _LONGEST_INLINE
    label = channel_label(r"\alpha", channel, "\n" if long else " ")
    return Parameter(channel_label(r"\alpha", channel), label, draws)


def _polar_shifts(channels: list[str], draws: Array) -> list[Parameter]:
    """Return the part of each calibration shift that passes for a velocity."""
    symbols = [channel_label("(s_z)", channel) for channel in channels]
    polar = np.moveaxis(1e3 * draws[..., 2], -1, 0)
    return [Parameter(s, f"{s} (mrad)", values) for s, values in zip(symbols, polar, strict=True)]


def _scalars(fit: FitLike, name: str, truth: Truth | None) -> list[Parameter]:
    draws = fit.groups["posterior"][name]
    if name.removeprefix("intrinsic_") in _ANGLES:
        return [_angle(fit, name, truth)]
    if name == "beta":
        return [Parameter("$v/c$", SPEED_LABEL, 1e3 * draws, 1e3 * truth.beta if truth else None)]
    if name == "speed_km_s":
        true = sky.SPEED_OF_LIGHT * truth.beta if truth else None
        return [Parameter("$v$", "$v$ (km s$^{-1}$)", draws, true)]
    if name == "intrinsic_amplitude":
        scale, suffix = Unit.for_values(draws)
        true = scale * float(np.linalg.norm(truth.intrinsic)) if truth else None
        return [Parameter("$|D|$", f"$|D|${suffix}", scale * draws, true)]
    if name == "calibration":
        return _polar_shifts(shifted_channels(fit.measurement), draws)
    columns = np.moveaxis(draws, -1, 0)
    if name == "alpha":
        channels = np.array(fit.measurement.channels)[fit.priors.latent_channels].tolist()
        return list(map(_alpha, channels, columns))
    if name.startswith((OWN_NUISANCE, CALIBRATION)):
        own = name.removeprefix(OWN_NUISANCE)
        labels = [own if len(columns) == 1 else f"{own}[{i}]" for i in range(len(columns))]
        return list(map(Parameter, labels, labels, columns))
    symbols = [f"$D_{axis}$" if name == "intrinsic" else f"$v_{axis}/c$" for axis in "xyz"]
    scale, suffix = Unit.for_values(draws)
    truths = scale * getattr(truth, name) if truth else (None, None, None)
    return [
        Parameter(symbol, symbol + suffix, scale * values, true)
        for symbol, values, true in zip(symbols, columns, truths, strict=True)
    ]


def parameters(fit: FitLike, names: Iterable[str]) -> list[Parameter]:
    """Return the scalars of these variables, less any that are fixed."""
    truth = truth_of(Summary.of(fit.summary))
    present = (name for name in names if name in fit.groups["posterior"])
    return [p for name in present for p in _scalars(fit, name, truth) if np.ptp(p.draws) > 0]


def usual_parameters(fit: FitLike, names: Iterable[str]) -> list[Parameter]:
    """Return those, and then the alphas that are most correlated with a fitted velocity."""
    if is_intrinsic_only(fit.priors.dipole):
        return parameters(fit, ["intrinsic_amplitude", *names])
    alphas = parameters(fit, ["alpha"])
    velocity = [p.draws.ravel() for p in parameters(fit, ["beta", "velocity"])]
    bearing = [np.abs(np.corrcoef(a.draws.ravel(), velocity)[0, 1:]).max() for a in alphas]
    chosen = sorted(np.argsort(bearing)[::-1][:_MOST_ALPHAS])
    return parameters(fit, names) + [alphas[index] for index in chosen]
