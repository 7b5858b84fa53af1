"""From a model and the user's options to the priors of one fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dipole_infer._support.errors import InputError, require_choice
from dipole_infer._support.messages import option
from dipole_infer.config.model import DEFAULT_MODEL, Model, ModelLike, load_model, stored_model
from dipole_infer.config.options import AlphaChoice
from dipole_infer.config.priors import Priors, run_label
from dipole_infer.estimators.cuts.edges import after_cuts
from dipole_infer.estimators.measurement import Measurement, PopulationMeasurement, Run, run_names
from dipole_infer.estimators.response.sky_posteriors import posterior_prior
from dipole_infer.physics.alpha import (
    PAPER_ESTIMATORS,
    UNKNOWN_POPULATION_WIDTH,
    AlphaPrior,
    population_prior,
)
from dipole_infer.physics.selection import Selection
from dipole_infer.simulation.mock import Mock


def alpha_priors(
    model: ModelLike = DEFAULT_MODEL, *, with_posteriors: bool = False
) -> dict[str, AlphaPrior]:
    """Return the population-model prior on the alphas of each population in a model.

    They are those of selection alone, which point positions have. ``with_posteriors`` gives those
    of events with sky posteriors instead, which differ if the network has two sites or more.

    Returns:
        An `AlphaPrior` for each population, by its label.

    Examples:
        >>> dipole_infer.alpha_priors("et-2ce")["bns"].fiducial.round(1)
        array([1.1, 0.9, 1. ])
    """
    prior = posterior_prior if with_posteriors else population_prior
    return {name: prior(selection) for name, selection in load_model(model).selections().items()}


def model_for(source: object, model: ModelLike | None) -> Model:
    """Return the model that was asked for; or that of a mock or a Measurement; or the default."""
    if model is not None:
        return load_model(model)
    if isinstance(source, Mock):
        return source.scenario.model
    if isinstance(source, Measurement) and source.model is not None:
        return stored_model(source.model, "The Measurement's model")
    return load_model(DEFAULT_MODEL)


def run_model(run: Run) -> Model:
    """Return the model that one of several combined runs is fitted under."""
    return stored_model(run.model, "The run's model")


class Origin(NamedTuple):
    """A population's name in its own observing run, that run's measurement, and its model."""

    name: str
    measurement: Measurement
    model: Model


def origins_of(measurement: Measurement, model: Model) -> dict[str, Origin]:
    """Return the origin of each population, by label. ``model`` serves if there is one run."""
    origins = {label: Origin(label, measurement, model) for label in measurement.populations}
    for run_name, run in zip(run_names(measurement.runs), measurement.runs, strict=True):
        own_model = run_model(run)
        for name in run.measurement.populations:
            origins[run_label(run_name, name)] = Origin(name, run.measurement, own_model)
    return {label: origins[label] for label in measurement.populations}


def selection_for(model: Model, name: str, part: PopulationMeasurement) -> Selection | None:
    """Return a population as the model sees it, at the catalogue's own threshold."""
    selection = model.selections().get(name)
    return selection and after_cuts(selection, part.cuts)


def make_priors(
    measurement: Measurement,
    *,
    model: ModelLike | None = None,
    alpha_prior: AlphaChoice = "population",
    alpha_sigma: float | None = None,
) -> Priors:
    """Return the priors that `fit` would use with these options, for `plain_model`.

    Combined runs take their alphas from their own models, and only the rest from ``model``.

    Returns:
        The priors on the velocity and the alphas, and the hypotheses.

    Examples:
        >>> dipole_infer.make_priors(fit.measurement, alpha_sigma=0).alphas["bns"].sd
        array([0., 0., 0.])
    """
    model = model_for(measurement, model)
    if isinstance(alpha_prior, str):
        require_choice("--alpha-prior", alpha_prior, ("population", "catalogue"))
    elif unknown := alpha_prior.keys() - measurement.populations.keys():
        raise InputError(f"alpha_prior names {', '.join(unknown)}, which the catalogue lacks.")
    chosen = {} if isinstance(alpha_prior, str) else dict(alpha_prior)
    own = set(chosen)
    from_snrs = alpha_prior == "catalogue"
    names = run_names(measurement.runs)
    if not from_snrs:
        for run_name, run in zip(names, measurement.runs, strict=True):
            earlier = {run_label(run_name, name): prior for name, prior in run.alphas.items()}
            chosen = earlier | chosen
            own |= {run_label(run_name, name) for name in run.own}
    alphas, origins = {}, origins_of(measurement, model)
    for label, part in measurement.populations.items():
        prior = chosen.get(label) or modelled_prior(part, origins[label], from_snrs=from_snrs)
        if missing := set(part.estimators) - set(prior.estimators):
            raise InputError(f"The alpha prior of {label} lacks {', '.join(missing)}. Add it.")
        alphas[label] = prior.select(part.estimators)
    thresholded = tuple(n for n, prior in alphas.items() if prior.latent or (prior.mean != 1).any())
    priors = Priors(model.prior, alphas, model.all_hypotheses(), thresholded, runs=tuple(names))
    priors = replace(priors, own=tuple(label for label in alphas if label in own))
    return priors if alpha_sigma is None else priors.with_alpha_width(alpha_sigma)


def shell_alphas(
    shells: Mapping[str, PopulationMeasurement], measurement: Measurement
) -> dict[str, AlphaPrior]:
    """Return the priors of the shells' alphas, under the model that measured them."""
    model = model_for(measurement, None)
    return {
        name: modelled_prior(part, Origin(name, measurement, model))
        for name, part in shells.items()
    }


def modelled_prior(
    part: PopulationMeasurement, origin: Origin, *, from_snrs: bool = False
) -> AlphaPrior:
    """Return the alphas that a population's model gives it, or that its SNRs do."""
    name, measurement, model = origin
    selection = selection_for(model, name, part)
    if from_snrs:
        if part.measured_alpha is None:
            raise InputError(
                f"{option('--alpha-prior', 'catalogue')} cannot measure the {name} alphas. It "
                "needs the population in the model, 1000 or more events with a chirp mass and an "
                "SNR each, and no SNRs under the model's snr_threshold. Mend that, or leave the "
                "option out."
            )
        _require_same_selection(name, part, measurement, selection)
        return part.measured_alpha
    if selection is not None and part.model_mean_square is not None:
        if part.weighted_alpha is None:
            return posterior_prior(selection)
        _require_same_selection(name, part, measurement, selection)
        return part.weighted_alpha
    unity = AlphaPrior.fixed(part.estimators, np.ones(len(part.estimators)))
    if selection is not None and selection.population.alpha == "unity":
        return unity
    if selection is None:
        return unity.with_relative_width(UNKNOWN_POPULATION_WIDTH)
    plain = set(part.estimators) <= set(PAPER_ESTIMATORS) and part.fixed_response is None
    if part.weighted_alpha is None and plain:
        return population_prior(selection)
    _require_same_selection(name, part, measurement, selection)
    # Without both distances and masses, the model cannot place the events against the threshold.
    return part.weighted_alpha or unity.with_relative_width(UNKNOWN_POPULATION_WIDTH)


def _require_same_selection(
    name: str, part: PopulationMeasurement, measurement: Measurement, selection: Selection | None
) -> None:
    """Alphas that were summed over the events hold only for the model that summed them."""
    if measurement.model is None:
        return
    measured_under = selection_for(model_for(measurement, None), name, part)
    if (measured_under and measured_under.key()) != (selection and selection.key()):
        raise InputError(
            f"The {name} alphas of this Measurement belong to the model that measured it, and this "
            "one differs. Fit the catalogue again under the new model."
        )
