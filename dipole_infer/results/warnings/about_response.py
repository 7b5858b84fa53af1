"""Do the estimators respond to motion as the fit believes? Each check yields its doubts."""

from collections.abc import Iterator

import numpy as np

from dipole_infer._support.messages import option
from dipole_infer.estimators.measurement import PopulationMeasurement
from dipole_infer.estimators.variables import columns_behind
from dipole_infer.physics.alpha import PAPER_ESTIMATORS
from dipole_infer.physics.fisher_errors import WIDEST_FRACTION
from dipole_infer.physics.population import MeasurementErrors, Population
from dipole_infer.results.noisy_response import is_spoiled, shrinks_the_speed
from dipole_infer.results.summary import ResponseNoise
from dipole_infer.results.warnings.findings import Findings

LEAST_WIDTH = 0.7  # in distance, as a share of the model's error


def noisy_response(found: Findings) -> Iterator[str]:
    """Doubt a fit, or a shell, whose information is largely the noise of its own response."""
    checks, parts = found.summary.checks, found.measurement.populations
    if checks.response_noise is not None and is_spoiled(checks.response_noise):
        yield (
            f"{_harm(checks.response_noise)} Leaving estimators out does not cure it. "
            f"{_cure_for_noise(found)}"
        )
    in_shells = checks.shells.response_noise if checks.shells else []
    if spoiled := [noise for noise in in_shells if is_spoiled(noise)]:
        yield (
            f"The shells are too thin for so few events: {len(spoiled)} of {len(in_shells)} have a "
            f"noisy response. {_harm(max(spoiled, key=lambda noise: noise.share))} Lower "
            f"{option('--shells')}, or leave it out: the main fit does not depend on it."
        )
    for label, part in parts.items():
        if part.response_noise is None and _is_cut_on_both_sides(part):
            yield (
                f"The {label} events are cut on both sides, and the release that measured them did "
                "not record the noise of their response. Fit the catalogue again."
            )


def _harm(noise: ResponseNoise) -> str:
    if shrinks_the_speed(noise):
        return (
            f"Sampling noise in the response makes {min(noise.share, 1):.0%} of the information, "
            "so the speed comes out too low, and its error too small."
        )
    return "At this speed, sampling noise in the response is larger than the error that is quoted."


def _cure_for_noise(found: Findings) -> str:
    parts = found.measurement.populations.values()
    cures = []
    if any(not cut.is_threshold for part in parts for cut in part.cuts):
        cures.append(
            "Widen the cuts, and fit neighbouring slices as one catalogue. To compare distances, "
            f"use {option('--shells')}, whose windows overlap."
        )
    if any(name not in PAPER_ESTIMATORS for part in parts for name in part.estimators):
        cures.append(f"Use smoother weights, or {option('--weights', 'paper')}.")
    return " ".join(cures) or "Give more events."


def _is_cut_on_both_sides(part: PopulationMeasurement) -> bool:
    limits = {("snr", "lower"), *((cut.variable, cut.side) for cut in part.cuts)}
    return len({variable for variable, _ in limits}) < len(limits)


def sharp_distances(found: Findings) -> Iterator[str]:
    """Doubt distances that show finer structure than their errors could have left."""
    for label, (name, _, model) in found.origins().items():
        part, population = found.measurement.populations[label], model.populations.get(name)
        width, error = part.distance_width, _distance_error(population)
        if width is None or width.upper >= LEAST_WIDTH * error:
            continue
        if not (_uses_distances(part) or label in found.measurement.survey.shells):
            continue
        yield (
            f"At a given mass, the {label} events are spread by only {width.estimate:.2g} in ln "
            f"distance, though the model's errors alone would give {error:g}. Medians under a "
            "population's prior look like that. They do not follow a boost, and the speed comes "
            "out too low. Use distances under a prior that knows nothing of the masses; or "
            f"{option('--estimators', 'count,chirp_mass')}, with the paper's weights, no shells "
            "and no cut that rests on the distance. If it is the masses that were assumed, leave "
            "those out of the catalogue. If the distances really are so good, lower "
            "errors.distance in a copy of the model."
        )


def _distance_error(population: Population | None) -> float:
    """Return a population's fractional error. A table's best rows set its finest structure."""
    if population is None:
        return MeasurementErrors().distance
    rows = population.table.sample if population.table else None
    if rows is None or rows.distance_error is None:
        return population.errors.distance
    errors = np.clip(rows.distance_error, 1e-9, WIDEST_FRACTION)
    return float(np.average(1 / np.log1p(errors**2), weights=rows.weight) ** -0.5)


def _uses_distances(part: PopulationMeasurement) -> bool:
    in_cuts = any("distance" in columns_behind(cut.variable) for cut in part.cuts)
    return in_cuts or bool(set(part.estimators) - {"count", "chirp_mass"})
