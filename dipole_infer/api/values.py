"""The results that users hold: each is its stage's data, with the ways to show and save it."""

import json
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeVar

from dipole_infer._support.errors import Notice
from dipole_infer._support.files import PathLike, check_folder, write_files
from dipole_infer.config.hypotheses import Hypothesis
from dipole_infer.config.model import DEFAULT_MODEL, Model, load_model, stored_model
from dipole_infer.report.comparison_text import comparison_tables, comparison_text
from dipole_infer.report.gallery import Painter, paint_here
from dipole_infer.report.latex import latex_table
from dipole_infer.report.layout import TextTable
from dipole_infer.report.sentences import kinematics_line
from dipole_infer.report.text import result_text
from dipole_infer.results import storage
from dipole_infer.results.comparison import ComparisonData, compare
from dipole_infer.results.fit import FitData, model_settings, summary_of

FIT_FILES = ("posterior.nc", "summary.json", "report.html")

Shown = TypeVar("Shown")


def shown_as(kind: type[Shown], data: Any) -> Shown:
    """Return a stage's data as the public class that extends it."""
    return kind(**{field.name: getattr(data, field.name) for field in fields(data)})


class Comparison(ComparisonData):
    """The hypotheses of one fit, side by side. It prints as tables.

    Examples:
        >>> comparison = fit.compare()
        >>> comparison.probability["cmb"] < 1e-3
        True
    """

    def tables(self) -> list[TextTable]:
        """Return the probabilities and tensions, every pair, and the sensitivity to the priors.

        Examples:
            >>> fit.compare().tables()[1].title
            'ln B of the row over the column'
        """
        return comparison_tables(self)

    def __repr__(self) -> str:
        return comparison_text(self)

    def _repr_html_(self) -> str:
        from dipole_infer.report.page import tables_view

        return tables_view(self.tables(), kinematics_line(self.kinematics), self.warnings)


class Fit(FitData):
    """The result of `fit`. Printing it gives the short report, and a notebook shows it as HTML.

    Examples:
        >>> fit.summary["detected"], fit.converged
        (True, True)
    """

    @property
    def verdict(self) -> str:
        """What the data do and do not show."""
        return summary_of(self).verdict

    @property
    def warnings(self) -> list[Notice]:
        """Every doubt about the input, the model and the fit."""
        return list(summary_of(self).warnings)

    @property
    def converged(self) -> bool:
        """Whether the chains passed their diagnostics."""
        return "not-converged" not in summary_of(self).warning_codes

    @property
    def model(self) -> Model:
        """The model that it was fitted under, before any options changed its prior."""
        settings = model_settings(self)
        return stored_model(settings, "The fit's model") if settings else load_model(DEFAULT_MODEL)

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
        return shown_as(Comparison, compare(self, prior_odds or {}, hypotheses))

    def to_dict(self) -> dict[str, Any]:
        """Return a copy of the summary: plain values, as in ``summary.json``.

        Examples:
            >>> sorted(fit.to_dict()["beta"])
            ['lower', 'mean', 'median', 'sd', 'upper']
        """
        return deepcopy(self.summary)

    def to_arviz(self) -> Any:
        """Return an ``InferenceData`` under ArviZ 0.x, or a ``DataTree`` under ArviZ 1.x.

        Examples:
            >>> fit.to_arviz().posterior["beta"].shape
            (4, 1000)
        """
        return storage.to_arviz(self)

    def to_latex(self) -> str:
        r"""Return the summary as a LaTeX ``tabular``, which needs no package.

        Examples:
            >>> print(fit.to_latex())
            \begin{tabular}{ll}
            ...
        """
        return latex_table(summary_of(self))

    def to_html(self) -> str:
        """Return the report: one page that needs no other file and no network.

        Examples:
            >>> fit.verdict in fit.to_html()
            True
        """
        from dipole_infer.report.page import report_page

        return report_page(self, paint_here(self, ("png",)))

    def save(self, folder: PathLike, *, report: bool = True, overwrite: bool = False) -> None:
        """Write ``posterior.nc``, ``summary.json`` and, if ``report``, ``report.html``.

        An earlier result in the folder is replaced only with ``overwrite``, and only once every
        new file is safely on disk.

        Examples:
            >>> fit.save("run", report=False)
        """
        save_fit(self, Path(folder), paint_here if report else None, overwrite=overwrite)

    def __repr__(self) -> str:
        return result_text(summary_of(self))

    def _repr_html_(self) -> str:
        from dipole_infer.report.page import notebook_view

        return notebook_view(self)


def with_command(fit: Fit, command: str) -> Fit:
    """Record the command line that made a fit."""
    provenance = summary_of(fit).provenance.model_copy(update={"command": command})
    return replace(
        fit, summary=summary_of(fit).model_copy(update={"provenance": provenance}).to_dict()
    )


def save_fit(fit: Fit, folder: Path, painter: Painter | None, *, overwrite: bool) -> None:
    """Do the work of `Fit.save`. Without a painter there is no report."""
    check_folder(folder, FIT_FILES, overwrite=overwrite)
    drawing = None if painter is None else painter(fit, ("png",))
    contents = {
        folder / "posterior.nc": storage.to_netcdf(fit),
        folder / "summary.json": (json.dumps(fit.summary, indent=2) + "\n").encode(),
    }
    if drawing is not None:
        from dipole_infer.report.page import report_page

        contents[folder / "report.html"] = report_page(fit, drawing).encode(errors="replace")
    write_files(contents, overwrite=overwrite)
    if drawing is None:  # an earlier page would describe another fit
        (folder / "report.html").unlink(missing_ok=True)
