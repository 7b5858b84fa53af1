"""Could the model's network have given these positions? Each check yields a message for a doubt."""

from collections.abc import Iterator

import numpy as np

from dipole_infer._support.messages import option
from dipole_infer.config.model import Model
from dipole_infer.estimators.measurement import Measurement, PopulationMeasurement
from dipole_infer.estimators.response.directions import POINT
from dipole_infer.estimators.response.sky_posteriors import ONE_SITE, mean_alignment
from dipole_infer.inference.assumptions import selection_for
from dipole_infer.physics.alpha import population_prior

_LEAST_ALONG_FOR_POINTS = 0.8  # a point position then overstates the response by a quarter
_VAGUE_SQUARE, _NEAR_THRESHOLD = 0.9, 0.1  # the mean of |m|^2, and an alpha's distance from 1
_UNLIKE_SQUARE = 0.2
_WIDE_FISHER_SQUARE = 0.7  # the counts then respond by about 3% more than the alphas allow
_SQUARE_SCATTER = 0.35  # of one event's |m|^2, in today's networks


def one_site(model: Model) -> Iterator[str]:
    """Say that a network in one place cannot measure the dipole."""
    if model.network.one_site:
        yield ONE_SITE


def unmeasurable_points(measurement: Measurement, model: Model) -> Iterator[str]:
    """Doubt point positions from a network that leaves its events poorly localised."""
    for name, part in measurement.populations.items():
        selection = selection_for(model, name, part)
        if (part.mean_square or 0) < POINT or not (selection and selection.has_posteriors):
            continue
        if (along := mean_alignment(selection)) < _LEAST_ALONG_FOR_POINTS:
            yield (
                f"The {name} positions are points, but the network of {model.name} could not have "
                f"measured them: its mean of m.n is {along:.2f}. If they are best fits, the speed "
                "is too low; if true positions, its error is too small. Give sky maps or samples."
            )


def uncorrected_posteriors(measurement: Measurement, model: Model) -> Iterator[str]:
    """Doubt sky posteriors whose effect on the response the model does not give."""
    for name, part in measurement.populations.items():
        selection, square = selection_for(model, name, part), _mean_square(measurement, part)
        if selection is None or selection.network.one_site:
            continue
        if part.model_mean_square is not None and selection.has_posteriors:
            allowed = _UNLIKE_SQUARE + 3 * _SQUARE_SCATTER / np.sqrt(part.events)
            whole = all(cut.is_threshold for cut in part.cuts)
            if whole and abs(square - part.model_mean_square) > allowed:
                yield (
                    f"The {name} events have a mean |m|^2 of {square:.2f}, and the model's network "
                    f"gives {part.model_mean_square:.2f}, so its alphas may be off by 10% or more. "
                    "Check the model's sites and duty cycles."
                )
        elif square < _WIDE_FISHER_SQUARE and _have_fisher_errors(measurement):
            yield (
                f"The {name} errors of position are wide (the mean of |m|^2 is {square:.2f}). "
                "Motion narrows them ahead, and the alphas do not allow for that: the speed can be "
                "up to 20% too high. Fit under a model whose detections are an isotropic table of "
                "such events, with their true positions and their errors, as a Fisher tool gives."
            )
        elif (
            square < _VAGUE_SQUARE
            and np.abs(population_prior(selection).mean - 1).max() > _NEAR_THRESHOLD
        ):
            yield (
                f"Many {name} events are poorly localised and near the threshold, and the alphas "
                "do not allow for that: the speed can be off by 5% to 25%. Measure the catalogue "
                f"under a model whose detectors have sites, or try {option('--cut', 'snr>12')}."
            )


def _have_fisher_errors(measurement: Measurement) -> bool:
    return any(record.get("measured_positions") for record in measurement.reading.inputs)


def _mean_square(measurement: Measurement, part: PopulationMeasurement) -> float:
    if part.mean_square is not None:
        return part.mean_square
    # A file of release 0.1.0 has it only as the response of the counts.
    return float(np.trace(part.response[0]) / 3) if measurement.covariance == "empirical" else 1.0
