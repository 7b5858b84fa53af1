"""What a fit adds to the notes of reading and measuring: things to know, which are no warnings."""

from collections.abc import Iterator

from dipole_infer.catalogue.wording import counted
from dipole_infer.config.model import Model, model_notes
from dipole_infer.estimators.isotropy import SIGNIFICANCE
from dipole_infer.results.calibration_errors import what_is_safe
from dipole_infer.results.warnings.about_sources import MAX_BIAS, unlike_populations
from dipole_infer.results.warnings.findings import Findings

# Release 0.2.0 said this while measuring, before it could know which alphas a fit would use.
_LOCALISATION = "alphas allow for how the network of"


def notes_for(found: Findings) -> list[str]:
    """Return all the notes of a fit whose summary has its warnings."""
    earlier = [note for note in found.measurement.reading.notes if _LOCALISATION not in note]
    earlier += dict.fromkeys(note for *_, model in found.runs() for note in _on_model(model))
    checks = (_on_localisation, _on_medians, _on_calibration, _on_hosts)
    return [*earlier, *(note for check in checks for note in check(found))]


def _on_model(model: Model) -> list[str]:
    return [f"From the model: {note}" for note in model_notes(model)]


def _on_localisation(found: Findings) -> Iterator[str]:
    parts = found.measurement.populations
    models = {label: origin.model.name for label, origin in found.origins().items()}
    localised = [label for label, part in parts.items() if part.model_mean_square is not None]
    modelled = [label for label in localised if label not in found.priors.own]
    for name in dict.fromkeys(models[label] for label in modelled):
        which = ""
        if modelled != list(parts):
            which = ", ".join(label for label in modelled if models[label] == name) + " "
        yield f"The {which}{_LOCALISATION} {name} localises its events."
    if own := [label for label in localised if label in found.priors.own]:
        yield (
            f"Your own alphas for {', '.join(own)} are used as given. Sky posteriors change the "
            "alphas, so yours must include that, as alpha_priors(model, with_posteriors=True) does."
        )


def _on_medians(found: Findings) -> Iterator[str]:
    if "model-mismatch" in found.summary.warning_codes:
        return
    unlike = [each for each in unlike_populations(found) if each.label not in found.priors.own]
    if unlike:
        yield (
            f"The events differ from the model's: {'; '.join(map(str, unlike))}. By its effect on "
            f"the alphas, that should move the speed by under {MAX_BIAS:.0%}."
        )


def _on_calibration(found: Findings) -> Iterator[str]:
    tests = found.summary.checks.calibration
    if tests is not None and (safe := what_is_safe(tests)):
        yield safe


def _on_hosts(found: Findings) -> Iterator[str]:
    hosts, summary = found.measurement.hosts, found.summary.hosts
    if hosts is None or summary is None:
        return
    yield from hosts.reading.notes
    if too_near := len(hosts.table) - summary.events:
        yield f"Left out: {counted(too_near, 'host')} under z = {hosts.settings.z_min:g}."
    if found.summary.cuts or found.summary.sky_fraction < 1:
        yield "Cuts and masks apply to the catalogue alone. To leave out a host, take out its row."
    if summary.p_value > 1 - SIGNIFICANCE and "hosts-too-quiet" not in found.summary.warning_codes:
        yield (
            f"The hosts scatter by less than their errors (chi-squared {summary.chi2:.1f} for "
            f"{summary.dof:,} degrees of freedom). Check that those are one standard deviation, "
            "and that the redshifts owe nothing to the distances or to a model of the flows."
        )
