"""What a check is given, and what it gives back."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from dipole_infer.config.model import Model
from dipole_infer.config.options import FitOptions
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.measurement import Measurement, run_titles
from dipole_infer.inference.assumptions import Origin, origins_of, run_model
from dipole_infer.inference.linear import LinearModel
from dipole_infer.results.summary import Summary


class Findings(NamedTuple):
    """All that a check may look at. The model is the one that was fitted under."""

    summary: Summary
    measurement: Measurement
    priors: Priors
    model: Model
    options: FitOptions
    linear: LinearModel

    def runs(self) -> list[tuple[str, Measurement, Model]]:
        """Return each observing run with its model, and the words that open a message about it."""
        if not self.measurement.populations:
            return []
        runs = zip(run_titles(self.measurement.runs), self.measurement.runs, strict=True)
        combined = [(f"Run {title}: ", run.measurement, run_model(run)) for title, run in runs]
        return combined or [("", self.measurement, self.model)]

    def origins(self) -> dict[str, Origin]:
        """Return the run and the model of each population that was fitted, by its label."""
        return origins_of(self.measurement, self.model)


Check = Callable[[Findings], Iterable[str]]  # it yields a message for each doubt


def each_run(check: Callable[[Measurement, Model], Iterable[str]]) -> Check:
    """Apply a check to each observing run, under that run's own model."""

    def run_by_run(found: Findings) -> Iterator[str]:
        for opening, measurement, model in found.runs():
            yield from (opening + message for message in check(measurement, model))

    return run_by_run


def p_value_text(p_value: float) -> str:
    """Write "p = ...", without pretending to know a vanishing tail."""
    return f"p = {p_value:.2g}" if p_value > 1e-30 else "p < 1e-30"
