"""What a report leads with, and what it folds away because the data cannot touch it."""

import math
from collections.abc import Sequence

import numpy as np

from dipole_infer.config.hypotheses import CMB_BETA
from dipole_infer.physics import sky
from dipole_infer.report.layout import TextTable, decimals, ln_text, with_error
from dipole_infer.results.summary import (
    FREE_INTRINSIC,
    DensityAlone,
    DirectionPosterior,
    SpeedPosterior,
    Summary,
)
from dipole_infer.results.verdict import WEAK, isotropy_text
from dipole_infer.results.warnings.rules import blocking_warnings

Rows = list[tuple[str, str]]

_WHOLE_SKY = 4 * math.pi * sky.SQUARE_DEGREES_PER_STERADIAN
_HARDLY_NARROWED = 0.9  # a posterior's width over its prior's, if the data's is twice the prior's


def prior_dominated(summary: Summary) -> bool:
    """Say whether the posterior on the speed, or on a lone density dipole, is mostly its prior."""
    return "prior-dominated" in summary.warning_codes


def gaussian_dipole_is_prior(summary: Summary) -> bool:
    """Say whether a density dipole that is fitted beside the velocity just repeats its prior."""
    if summary.intrinsic is None or summary.density is not None:
        return False
    ratios = [summary.checks.narrowing[f"intrinsic {axis}"] for axis in "xyz"]
    return bool(np.mean(ratios) > _HARDLY_NARROWED)


def hypotheses_differ(summary: Summary) -> bool:
    """Say whether any hypothesis on the velocity has even weak evidence for or against it."""
    leading = None if summary.density is None else FREE_INTRINSIC  # that one is in the answer
    return any(abs(ln_b) >= WEAK for name, ln_b in summary.ln_bayes.items() if name != leading)


def shows_hypotheses(summary: Summary) -> bool:
    """Say whether a short report has their table. It does not if the data cannot touch them."""
    return hypotheses_differ(summary) or not (prior_dominated(summary) or summary.density)


def only_a_limit(summary: Summary) -> bool:
    """Say whether the events bound the fitted size from above, and do no more."""
    size, excludes_zero = summary.beta, summary.isotropy.rejected
    if summary.density is not None:
        size, excludes_zero = summary.density.amplitude, summary.density.excludes_zero
    return size.upper > size.lower and not excludes_zero and not prior_dominated(summary)


def size_figures(size: SpeedPosterior, scale: float = 1) -> tuple[str, str, str]:
    """Return the median of ``scale`` times a size and the ends of its interval, rounded alike."""
    places = decimals(scale * (size.sd if size.upper > size.lower else size.mean / 10))
    median, lower, upper = (
        f"{scale * v:.{places}f}" for v in (size.median, size.lower, size.upper)
    )
    return median, lower, upper


def angle_figures(peak: DirectionPosterior) -> list[str]:
    """Return ra, dec, l and b of the peak, to a precision that suits its error."""
    places = decimals(math.sqrt(peak.area90) / 4, 3) if peak.area90 else 1
    return [f"{angle:z.{places}f}" for angle in (peak.ra, peak.dec, peak.l, peak.b)]


def velocity_error(summary: Summary) -> float:
    """Return the error of the best-fitting v/c, as the rms over the axes."""
    return float(np.sqrt(np.mean(np.square(summary.best_fit.sd))))


def _components(symbol: str, values: Sequence[float], errors: Sequence[float]) -> Rows:
    cells = map(with_error, values, errors)
    return [(f"{symbol} along ICRS {axis}", cell) for axis, cell in zip("xyz", cells, strict=True)]


def _size_row(label: str, size: SpeedPosterior, scale: float = 1) -> tuple[str, str]:
    median, lower, upper = size_figures(size, scale)
    spread = f"90%: {lower} to {upper}" if size.upper > size.lower else "fixed"
    return label, f"{median}  ({spread})"


def _direction_rows(peak: DirectionPosterior) -> Rows:
    ra, dec, longitude, latitude = angle_figures(peak)
    area, share = peak.area90, 100 * peak.area90 / _WHOLE_SKY
    extent = f"{area:.{decimals(area)}f}  ({share:.2g}% of the sky)" if area else "0  (fixed)"
    return [
        ("Direction, ICRS (deg)", f"ra {ra}, dec {dec}"),
        ("Direction, Galactic (deg)", f"l {longitude}, b {latitude}"),
        ("90% sky area (sq deg)", extent),
    ]


def _gaussian_dipole_rows(summary: Summary) -> Rows:
    if summary.intrinsic is None:
        return []
    parts = map(with_error, summary.intrinsic.mean, summary.intrinsic.sd)
    rows = [("Intrinsic dipole x, y, z", ", ".join(parts))]
    if gaussian_dipole_is_prior(summary):
        rows.append(("", f"which is mostly its prior, of {summary.prior.intrinsic.sd:g}"))
    return rows


def measured(summary: Summary) -> TextTable:
    """What the data say with no prior on the size or the direction."""
    title = "What the events measure" if summary.events_only else "What the data measure"
    rows = [("Isotropy", isotropy_text(summary.isotropy))]
    if (density := summary.density) is not None:
        rows += _components("Density dipole", density.best_fit.dipole, density.best_fit.sd)
        return TextTable(title, (), rows, labels=2)

    rows += _components("v/c", summary.best_fit.velocity, summary.best_fit.sd)
    ratio = velocity_error(summary) / CMB_BETA
    rows.append(("Error, rms over axes", f"{ratio:.{decimals(ratio)}f} times the CMB speed"))
    if summary.intrinsic is not None:  # these errors may be little but that prior's width
        title += ", given the prior on the density dipole"
    return TextTable(title, (), rows + _gaussian_dipole_rows(summary), labels=2)


def posterior(summary: Summary) -> TextTable:
    """The size and the direction: of the velocity, or of a density dipole that is fitted alone."""
    if summary.density is None:
        title, rows = "Velocity", _velocity_rows(summary)
    else:
        title, rows = "Density dipole D", _density_rows(summary, summary.density)
    if prior_dominated(summary):
        title = "Posterior, which mostly repeats the prior"
    elif blocking_warnings(summary):
        title += ", which may be an artefact"
    return TextTable(title, (), rows, labels=2)


def _velocity_rows(summary: Summary) -> Rows:
    rows = []
    if only_a_limit(summary):
        limit = size_figures(summary.beta, sky.SPEED_OF_LIGHT)[-1]
        rows.append(("Upper limit (km/s)", f"{limit}  (95%; no dipole is detected)"))
    rows.append(_size_row("Speed (km/s)", summary.beta, sky.SPEED_OF_LIGHT))
    rows.append(_size_row("v/c", summary.beta))
    return rows + _direction_rows(summary.direction) + _gaussian_dipole_rows(summary)


def _density_rows(summary: Summary, density: DensityAlone) -> Rows:
    size = _size_row("|D|", density.amplitude)
    if only_a_limit(summary):  # a median would only be misquoted as a measurement
        size = ("Upper limit on |D|", f"{density.amplitude.limit90:#.2g}  (90%; none is detected)")
    return [
        size,
        *_components("Best fit", density.best_fit.dipole, density.best_fit.sd),
        (f"ln B against {density.rival}", ln_text(density.ln_bayes)),
        *_direction_rows(density.direction),
    ]


def lead(summary: Summary) -> TextTable:
    """The table to lead with."""
    return measured(summary) if prior_dominated(summary) else posterior(summary)
