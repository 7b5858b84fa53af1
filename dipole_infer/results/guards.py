"""Warnings about a fit, by the thresholds that docs/method.md states."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dipole_infer._support.errors import Notice
from dipole_infer.config.hypotheses import Speed
from dipole_infer.config.model import Model, load_model, model_names
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.isotropy import SIGNIFICANCE
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.assumptions import UNKNOWN_POPULATION_WIDTH
from dipole_infer.inference.diagnostics import MAX_RHAT, MIN_ESS
from dipole_infer.results.verdict import counts_only

_MAX_MEDIAN_OFFSET = 0.3
_QUANTITIES = {"distance": "distance (Mpc)", "chirp_mass": "chirp mass (solar masses)"}


def prior_warnings(speed: Speed, sigma: float, upper: float) -> Iterator[Notice]:
    """Check the speed's prior against the likelihood's width and the posterior's 95% limit."""
    largest = speed.normal[0] + 3 * speed.normal[1] if speed.normal else speed.limits[1]
    if speed.fixed is None and sigma > largest / 2:
        yield Notice(
            "prior-dominated",
            f"The data measure v/c only to {sigma:.2g} on each axis, and the prior ends near "
            f"{largest:.2g}. The posterior on the speed is mostly the prior.",
        )
    elif speed.kind.endswith("uniform") and upper > 0.9 * largest:
        yield Notice(
            "prior-edge",
            f"The posterior reaches the prior's limit of v/c = {largest:.3g}. Raise --max-beta.",
        )


def unused_width(priors: Priors, alpha_sigma: float | None) -> Iterator[Notice]:
    """Check that ``--alpha-sigma`` has something to act on."""
    if alpha_sigma and not priors.thresholded:
        yield Notice(
            "alpha-sigma-unused",
            "--alpha-sigma changes nothing, since the model fixes these alphas at 1. Set "
            'alpha = "latent" for the population in a copy of the model.',
        )


def _speed_warnings(
    summary: Mapping[str, Any], measurement: Measurement, priors: Priors
) -> Iterator[Notice]:
    """Check that the data, and not an assumption, set the speed."""
    sigma = float(np.sqrt(np.mean(np.square(summary["best_fit"]["sd"]))))
    found = list(prior_warnings(priors.dipole.speed, sigma, summary["beta"]["upper"]))
    yield from found
    if any(warning.code == "prior-dominated" for warning in found):
        return
    if priors.dipole.intrinsic.sd > 0 and counts_only(summary):
        yield Notice(
            "prior-dominated",
            "Counts alone cannot tell motion from a density dipole, so the priors decide how the "
            "signal is shared between them. Add distances or masses, or leave --intrinsic out.",
        )
    for name, part in measurement.populations.items():
        # The count response is the mean square length of the direction vectors.
        vague = measurement.covariance == "empirical" and np.trace(part.response[0]) / 3 < 0.9
        if vague and np.abs(priors.alphas[name].mean - 1).max() > 0.1:
            yield Notice(
                "vague-positions",
                f"Many {name} events are poorly localised and near the threshold, where the "
                "response is approximate: the speed can be off by 5% to 25%. Raise the SNR cut, "
                "here and in the model.",
            )


def result_warnings(
    summary: Mapping[str, Any], measurement: Measurement, priors: Priors
) -> Iterator[Notice]:
    """Check a fit's numbers."""
    yield from _speed_warnings(summary, measurement, priors)
    fit = summary["checks"]["goodness_of_fit"]
    if fit["p_value"] < SIGNIFICANCE:
        yield Notice(
            "poor-fit",
            f"No velocity in the prior explains the estimators (chi-squared {fit['chi2']:.1f} for "
            f"{fit['dof']} degrees of freedom, p = {fit['p_value']:.2g}). Check the positions, "
            "their units and any cut on the sky; then try --intrinsic, or a larger --max-beta.",
        )
    diagnostics = summary["diagnostics"]
    mixed = diagnostics["max_rhat"] < MAX_RHAT and diagnostics["min_ess"] >= MIN_ESS
    if diagnostics["divergences"] or not mixed:
        yield Notice(
            "not-converged",
            "The chains have not converged ({divergences} divergences, R-hat {max_rhat:.3f}, "
            "effective sample size {min_ess:.0f}). Raise --draws and --warmup. The Bayes factors "
            "do not depend on the chains.".format(**diagnostics),
        )
    for name, check in summary["checks"]["measured_alpha"].items():
        if check["p_value"] < SIGNIFICANCE:
            yield Notice(
                "alpha-mismatch",
                f"The SNRs of the {name} events give alphas that the prior does not allow "
                f"(p = {check['p_value']:.2g}). Use --alpha-prior catalogue, or another model.",
            )


def model_warnings(measurement: Measurement, model: Model) -> Iterator[Notice]:
    """Check that the model describes the catalogue."""
    for name in measurement.populations:
        if name not in model.populations:
            yield Notice(
                "unknown-population",
                f"The model {model.name} has no population {name!r}. Unless you gave a prior, its "
                f"alphas are taken as 1 +- {UNKNOWN_POPULATION_WIDTH}. Add it to a model file, or "
                f"relabel those events as {' or '.join(model.populations)}.",
            )
    offsets = _median_offsets(measurement, model)
    if problems := [text for _, text in offsets if text]:
        yield Notice(
            "model-mismatch",
            f"The events are unlike those of the model {model.name}, so its alphas may not apply: "
            f"{'; '.join(problems)}. {_suggestion(measurement, model)}",
        )


def _median_offsets(measurement: Measurement, model: Model) -> list[tuple[float, str]]:
    """Return each median's log distance from the model's, with a description if it is too far."""
    offsets = []
    for name, selection in model.selections().items():
        if name not in measurement.populations or not measurement.populations[name].medians:
            continue
        expected = dict(zip(_QUANTITIES, selection.medians(), strict=True))
        for quantity, (lower, median, upper) in measurement.populations[name].medians.items():
            value = expected[quantity]
            far = (
                lower > (1 + _MAX_MEDIAN_OFFSET) * value or upper < (1 - _MAX_MEDIAN_OFFSET) * value
            )
            text = f"the median {name} {_QUANTITIES[quantity]} is {median:.5g}, against {value:.5g}"
            offsets.append((abs(np.log(median / value)), text if far else ""))
    return offsets


def _suggestion(measurement: Measurement, model: Model) -> str:
    others = {name: _median_offsets(measurement, load_model(name)) for name in model_names()}
    others[""] = _median_offsets(measurement, model)
    distances = {
        name: np.mean([size for size, _ in found]) for name, found in others.items() if found
    }
    best = min(sorted(distances), key=distances.__getitem__)
    advice = "Check the units and the mass frame, or write a model file."
    if not best:
        return f"No ready-made model is closer. {advice}"
    if any(text for _, text in others[best]):
        return f"The closest ready-made model is {best}, which does not fit either. {advice}"
    return f"Try --model {best}."
