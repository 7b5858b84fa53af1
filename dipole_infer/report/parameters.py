"""The posterior's scalars as figures show them: scaled, labelled, and with a mock's truth."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dipole_infer._support.arrays import Array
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


def _angle(fit: FitLike, name: str, truth: Truth | None) -> Parameter:
    draws, true = fit.groups["posterior"][name], None
    if truth is not None and truth.beta:
        angles = (*sky.degrees(truth.velocity), *sky.degrees(sky.to_galactic(truth.velocity)))
        true = dict(zip(_ANGLES, angles, strict=True))[name]
    if wraps := name in ("ra", "l"):
        # Cutting the circle opposite the peak keeps a posterior across 0 in one piece.
        start = getattr(Summary.of(fit.summary).direction, name) - 180
        draws = (draws - start) % 360 + start
        true = None if true is None else (true - start) % 360 + start
    return Parameter(_ANGLES[name], f"{_ANGLES[name]} (deg)", draws, true, wraps)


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
    if name in _ANGLES:
        return [_angle(fit, name, truth)]
    if name == "beta":
        return [Parameter("$v/c$", SPEED_LABEL, 1e3 * draws, 1e3 * truth.beta if truth else None)]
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
    truths = 1e3 * getattr(truth, name) if truth else (None, None, None)
    return [
        Parameter(symbol, f"{symbol} {PER_MILLE}", 1e3 * values, true)
        for symbol, values, true in zip(symbols, columns, truths, strict=True)
    ]


def parameters(fit: FitLike, names: Iterable[str]) -> list[Parameter]:
    """Return the scalars of these variables, less any that are fixed."""
    truth = truth_of(Summary.of(fit.summary))
    present = (name for name in names if name in fit.groups["posterior"])
    return [p for name in present for p in _scalars(fit, name, truth) if np.ptp(p.draws) > 0]


def usual_parameters(fit: FitLike, names: Iterable[str]) -> list[Parameter]:
    """Return those, and then the alphas that are most correlated with the velocity."""
    alphas = parameters(fit, ["alpha"])
    velocity = [p.draws.ravel() for p in parameters(fit, ["beta", "velocity"])]
    bearing = [np.abs(np.corrcoef(a.draws.ravel(), velocity)[0, 1:]).max() for a in alphas]
    chosen = sorted(np.argsort(bearing)[::-1][:_MOST_ALPHAS])
    return parameters(fit, names) + [alphas[index] for index in chosen]
