"""What a forecast and a calibration return."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from dipole_infer._support.arrays import Array
from dipole_infer.report.study_text import calibration_text, forecast_text
from dipole_infer.studies.calibration import credible_levels


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """The result of `forecast`. It prints as a table.

    Attributes:
        summary: What ``dipole-infer forecast --json`` prints. ``sizes`` has an entry for each
            catalogue size, and the keys of the first are repeated at the top level.
            ``localisation`` has each population's mean of m.n.
        realisations: For each size, arrays with one row a realisation: ``sd_beta``,
            ``lower_beta``, ``median_beta``, ``upper_beta``, ``area90`` (square degrees),
            ``best_fit`` (ICRS, over c) and ``ln_bayes_NAME`` (against isotropy).

    Examples:
        >>> forecast = dipole_infer.forecast(years=[1, 10], realisations=10)
        >>> [size["years"] for size in forecast.to_dict()["sizes"]]
        [1, 10]
    """

    summary: dict[str, Any]
    realisations: list[dict[str, Array]]

    def to_dict(self) -> dict[str, Any]:
        """Return a copy of the summary: plain values, as ``forecast --json`` prints them."""
        return deepcopy(self.summary)

    def __repr__(self) -> str:
        return forecast_text(self.summary)


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The result of `calibrate`. It prints as a table.

    Attributes:
        summary: ``passed``, the ``failures`` in words, each quantity's coverage and rank test,
            the number of divergences, and the settings.
        ranks: For each quantity, the share of the posterior below the truth, one value a
            realisation. For ``direction``, it is the share at a higher density than the truth.

    Examples:
        >>> calibration.ranks["beta"].shape
        (20,)
    """

    summary: dict[str, Any]
    ranks: dict[str, Array]

    @property
    def passed(self) -> bool:
        """Whether every quantity passed both tests."""
        return self.summary["passed"]

    def credible_levels(self, quantity: str) -> Array:
        """Return the smallest credible level whose interval, or region, holds each truth."""
        return credible_levels(quantity, self.ranks[quantity])

    def to_dict(self) -> dict[str, Any]:
        """Return the summary and the ranks: plain values, as in ``calibration.json``."""
        ranks = {name: values.tolist() for name, values in self.ranks.items()}
        return deepcopy(self.summary) | {"ranks": ranks}

    def __repr__(self) -> str:
        return calibration_text(self.summary)
