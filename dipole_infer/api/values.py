"""The `Fit` that users hold, with the ways to show and save it.

Figures are imported where they are drawn, since matplotlib is slow to load.
"""

import json
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dipole_infer._support.errors import Notice
from dipole_infer._support.files import PathLike, check_folder, write_files
from dipole_infer.config.hypotheses import Hypothesis
from dipole_infer.config.model import Model, stored_model
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.assumptions import model_for
from dipole_infer.report.comparison import Comparison, compare
from dipole_infer.report.latex import latex_table
from dipole_infer.report.text import result_text
from dipole_infer.results import storage
from dipole_infer.results.draws import Groups
from dipole_infer.results.summary import Summary

FIT_FILES = ("posterior.nc", "summary.json", "report.html")


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of `fit`. Printing it gives the short report, and a notebook shows it as HTML.

    Attributes:
        measurement: The estimators. Pass it to `fit` to refit without the catalogue.
        priors: What was assumed.
        groups: The arrays of ``posterior.nc``, by ArviZ group and variable.
        summary: The contents of ``summary.json``.

    Examples:
        >>> fit.summary["detected"], fit.converged
        (True, True)
    """

    measurement: Measurement
    priors: Priors
    groups: Groups
    summary: dict[str, Any]
    # The settings behind `model`. None means those that the Measurement holds.
    _model: dict[str, Any] | None = None

    @property
    def verdict(self) -> str:
        """What the data do and do not show."""
        return Summary.of(self.summary).verdict

    @property
    def warnings(self) -> list[Notice]:
        """Every doubt about the input, the model and the fit."""
        return list(Summary.of(self.summary).warnings)

    @property
    def converged(self) -> bool:
        """Whether the chains passed their diagnostics."""
        return "not-converged" not in Summary.of(self.summary).warning_codes

    @property
    def model(self) -> Model:
        """The model that it was fitted under, before any options changed its prior."""
        if self._model is None:
            return model_for(self.measurement, None)
        return stored_model(self._model, "The fit's model")

    def compare(
        self,
        *,
        prior_odds: Mapping[str, float] | None = None,
        hypotheses: Mapping[str, Hypothesis | Mapping[str, Any]] | None = None,
    ) -> Comparison:
        """Compare the hypotheses, and weigh new ones without a refit.

        Args:
            prior_odds: Relative prior weights by name. Those left out have 1; 0 excludes one.
            hypotheses: Further ones by name, each a `Hypothesis` or a dict of its attributes.

        Returns:
            The Bayes factors, the probabilities and tensions, and how they move with the priors.

        Examples:
            >>> slow = {"speed": 0.002, "direction": "cmb"}
            >>> fit.compare(hypotheses={"slow": slow}).between("agn", "slow") > 5
            True
        """
        return compare(self, prior_odds or {}, hypotheses or {})

    def to_dict(self) -> dict[str, Any]:
        """Return a copy of the summary: plain values, as in ``summary.json``.

        Examples:
            >>> sorted(fit.to_dict()["beta"])
            ['lower', 'mean', 'median', 'sd', 'upper']
        """
        return deepcopy(self.summary)

    def to_arviz(self, *, joint_likelihood: bool = False) -> Any:
        """Return an ``InferenceData`` under ArviZ 0.x, or a ``DataTree`` under ArviZ 1.x.

        Args:
            joint_likelihood: Give ``log_likelihood`` the density of all the data together, which
                power-scaling needs. By default it has each number's density given the others,
                which leave-one-out needs. Those do not add up, since the numbers are correlated.

        Examples:
            >>> fit.to_arviz().posterior["beta"].shape
            (4, 1000)
        """
        return storage.to_arviz(self, joint_likelihood=joint_likelihood)

    def to_latex(self) -> str:
        r"""Return the summary as a LaTeX ``tabular``, which needs no package.

        Examples:
            >>> print(fit.to_latex())
            \begin{tabular}{ll}
            ...
        """
        return latex_table(Summary.of(self.summary))

    def to_html(self) -> str:
        """Return the report: one page that needs no other file and no network.

        Examples:
            >>> fit.verdict in fit.to_html()
            True
        """
        from dipole_infer.report.gallery import draw_figures
        from dipole_infer.report.page import report_page

        return report_page(self, draw_figures(self))

    def save(self, folder: PathLike, *, report: bool = True, overwrite: bool = False) -> None:
        """Write ``posterior.nc``, ``summary.json`` and, if ``report``, ``report.html``.

        An earlier result in the folder is replaced only with ``overwrite``, and only once every
        new file is safely on disk.

        Examples:
            >>> fit.save("run", report=False)
        """
        folder = Path(folder)
        check_folder(folder, FIT_FILES, overwrite=overwrite)
        contents = {
            folder / "posterior.nc": storage.to_netcdf(self, self._model),
            folder / "summary.json": (json.dumps(self.summary, indent=2) + "\n").encode(),
        }
        if report:
            contents[folder / "report.html"] = self.to_html().encode(errors="replace")
        write_files(contents, overwrite=overwrite, family=[folder / name for name in FIT_FILES])

    def __repr__(self) -> str:
        return result_text(Summary.of(self.summary))

    def _repr_html_(self) -> str:
        from dipole_infer.report.page import notebook_view

        return notebook_view(self)
