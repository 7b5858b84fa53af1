"""From a model and the user's options to the priors of one fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dipole_infer._support.errors import InputError, require_choice
from dipole_infer.config.hypotheses import (
    DEFAULT_MAX_BETA,
    LOG_UNIFORM_MIN_BETA,
    Intrinsic,
    Speed,
)
from dipole_infer.config.model import DEFAULT_MODEL, Model, ModelLike, load_model
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.measurement import Measurement, PopulationMeasurement
from dipole_infer.physics.alpha import AlphaPrior, population_prior
from dipole_infer.physics.selection import Selection
from dipole_infer.simulation.mock import AnglesLike, Mock, direction_from

INTRINSIC_SD = 0.02
UNKNOWN_POPULATION_WIDTH = 0.2

AlphaChoice = str | Mapping[str, AlphaPrior]


def alpha_priors(model: ModelLike = DEFAULT_MODEL) -> dict[str, AlphaPrior]:
    """Return the population-model prior on the alphas of each population in a model."""
    selections = load_model(model).selections()
    return {name: population_prior(selection) for name, selection in selections.items()}


def with_prior_options(
    model: Model,
    *,
    max_beta: float | None = None,
    speed_prior: str | None = None,
    direction: AnglesLike | None = None,
    direction_sd: float | None = None,
    intrinsic: bool = False,
) -> Model:
    """Return the model with the parts of its ``[prior]`` that the options override."""
    prior = model.prior
    if max_beta is not None or speed_prior is not None:
        flat = prior.speed.uniform or prior.speed.log_uniform
        lower, upper = flat or (0.0, DEFAULT_MAX_BETA)
        kind = "log_uniform" if prior.speed.log_uniform else "uniform"
        if speed_prior is not None:
            require_choice("--speed-prior", speed_prior, ("uniform", "log-uniform"))
            if speed_prior.replace("-", "_") != kind:
                kind = speed_prior.replace("-", "_")
                lower = LOG_UNIFORM_MIN_BETA if kind == "log_uniform" else 0.0
        limits = (lower, upper if max_beta is None else max_beta)
        prior = prior.replace(speed=Speed.checked({kind: limits}, f"--max-beta {limits[1]}"))
    if direction is not None:
        prior = prior.replace(
            direction=direction_from(direction, "--direction", direction_sd or 0.0)
        )
    elif direction_sd is not None:
        raise InputError("--direction-sd needs a centre. Give --direction RA DEC too.")
    if intrinsic and prior.intrinsic.sd == 0:
        prior = prior.replace(intrinsic=Intrinsic(sd=INTRINSIC_SD))
    return model.model_copy(update={"prior": prior})


def model_for(source: object, model: ModelLike | None) -> Model:
    """Return the model that was asked for; or that of a mock or a Measurement; or the default."""
    if model is not None:
        return load_model(model)
    if isinstance(source, Mock):
        return source.scenario.model
    if isinstance(source, Measurement) and source.model is not None:
        return Model.checked(source.model, "The Measurement's model")
    return load_model(DEFAULT_MODEL)


def reading_defaults(model: Model) -> dict[str, Any]:
    """Return the options of `read_catalogue` that follow from a model."""
    return {"cosmology": model.cosmology, "nsbh": "nsbh" in model.populations}


def _require_same_selection(measurement: Measurement, model: Model, name: str) -> None:
    """Alphas that were summed over the events hold only for the model that summed them."""
    old, new = (m.selections().get(name) for m in (model_for(measurement, None), model))
    if measurement.model is not None and (old and old.key()) != (new and new.key()):
        raise InputError(
            f"The {name} alphas of this Measurement belong to the model that measured it, and this "
            "one differs. Fit the catalogue again under the new model."
        )


def make_priors(
    measurement: Measurement,
    *,
    model: ModelLike | None = None,
    alpha_prior: AlphaChoice = "population",
    alpha_sigma: float | None = None,
) -> Priors:
    """Return the priors that `fit` would use with these options, for `dipole_model`."""
    model = model_for(measurement, model)
    if isinstance(alpha_prior, str):
        require_choice("--alpha-prior", alpha_prior, ("population", "catalogue"))
    elif unknown := alpha_prior.keys() - measurement.populations.keys():
        raise InputError(f"alpha_prior names {', '.join(unknown)}, which the catalogue lacks.")
    selections = model.selections()
    alphas = {}
    for name, part in measurement.populations.items():
        prior = _alpha_prior(name, part, selections.get(name), alpha_prior)
        if prior in (part.weighted_alpha, part.measured_alpha):
            _require_same_selection(measurement, model, name)
        if missing := set(part.estimators) - set(prior.estimators):
            raise InputError(f"The alpha prior of {name} lacks {', '.join(missing)}. Add it.")
        alphas[name] = prior.select(part.estimators)
    thresholded = tuple(n for n, prior in alphas.items() if prior.latent or (prior.mean != 1).any())
    priors = Priors(model.prior, alphas, model.all_hypotheses(), thresholded)
    return priors if alpha_sigma is None else priors.with_alpha_width(alpha_sigma)


def _alpha_prior(
    name: str, part: PopulationMeasurement, selection: Selection | None, choice: AlphaChoice
) -> AlphaPrior:
    if not isinstance(choice, str) and name in choice:
        return choice[name]
    if choice == "catalogue":
        if part.measured_alpha is None:
            raise InputError(
                f"--alpha-prior catalogue cannot measure the {name} alphas. It needs the "
                "population in the model, 1000 or more events with a chirp mass and an SNR each, "
                "and SNRs cut at the model's snr_threshold. Mend that, or leave the option out."
            )
        return part.measured_alpha
    unity = AlphaPrior.fixed(part.estimators, np.ones(len(part.estimators)))
    if selection is None:
        return unity.with_relative_width(UNKNOWN_POPULATION_WIDTH)
    if selection.population.alpha == "unity":
        return unity
    return part.weighted_alpha or population_prior(selection)
