"""Does the model describe the catalogue? Each check yields a message for every doubt."""

from collections.abc import Iterator

from dipole_infer._support.messages import option
from dipole_infer.config.model import Model
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.assumptions import model_for, selection_for
from dipole_infer.physics.alpha import UNKNOWN_POPULATION_WIDTH


def unknown_populations(measurement: Measurement, model: Model) -> Iterator[str]:
    """Name the populations that the model lacks."""
    for name in measurement.populations:
        if name not in model.populations:
            yield (
                f"The model {model.name} has no population {name!r}. Unless you gave a prior, its "
                f"alphas are taken as 1 +- {UNKNOWN_POPULATION_WIDTH}. Add it to a model file, or "
                f"relabel those events as {' or '.join(model.populations)}."
            )


def changed_thresholds(measurement: Measurement, model: Model) -> Iterator[str]:
    """Doubt a refit under another threshold than the one that the SNRs were checked against."""
    for name, part in measurement.populations.items():
        before = selection_for(model_for(measurement, None), name, part)
        now = selection_for(model, name, part)
        if part.measured_alpha is None or before is None or now is None:
            continue
        if before.network.snr_threshold != now.network.snr_threshold:
            yield (
                f"The {name} events were measured at an SNR threshold of "
                f"{before.network.snr_threshold:g}, and this model has "
                f"{now.network.snr_threshold:g}. The alphas depend on it; fit the catalogue again, "
                f"with {option('--cut')} on the SNR to raise it."
            )


def implausible_rates(model: Model) -> Iterator[str]:
    """Check that each fixed yearly count suits the model's network."""
    for name, selection in model.selections().items():
        if message := selection.implausible_rate():
            yield f"{name}: {message}"
