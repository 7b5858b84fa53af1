"""Posterior forecasts: what a fit would report, over many realisations of a future catalogue."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dipole_infer._support import progress
from dipole_infer._support.arrays import Array
from dipole_infer._support.campaign import Campaign, Workers
from dipole_infer._support.errors import InputError, require_choice, require_count
from dipole_infer.config.hypotheses import Hypothesis
from dipole_infer.config.model import DEFAULT_MODEL, Model, ModelLike, load_model
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.assumptions import make_priors, with_prior_options
from dipole_infer.inference.likelihood import Linear
from dipole_infer.physics import sky
from dipole_infer.results.guards import prior_warnings, unused_width
from dipole_infer.results.result import versions
from dipole_infer.results.summary import FORMAT
from dipole_infer.simulation.mock import Scenario, VelocityLike, event_counts, true_dipoles
from dipole_infer.studies.expected import expected_measurement
from dipole_infer.studies.fisher import fisher_sigma
from dipole_infer.studies.mocks import measure_realisation, realisation_seed
from dipole_infer.studies.realisations import Realisations
from dipole_infer.studies.text import forecast_text

_MOST_EVENTS = 1e11  # beyond this, a threshold is reported as out of reach


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """The result of `forecast`.

    Attributes:
        summary: What ``dipole-infer forecast --json`` prints. ``sizes`` has an entry for each
            catalogue size, and the keys of the first are repeated at the top level.
        realisations: For each size, arrays with one row a realisation: ``sd_beta``,
            ``lower_beta``, ``median_beta``, ``upper_beta``, ``area90`` (square degrees),
            ``best_fit`` (ICRS, over c) and ``ln_bayes_NAME`` (against isotropy).
    """

    summary: dict[str, Any]
    realisations: list[dict[str, Array]]

    def __repr__(self) -> str:
        return forecast_text(self.summary)


@dataclass(frozen=True, eq=False)
class _Analysis:
    """How each realisation is fitted."""

    model: Model
    weights: str
    estimators: Sequence[str] | None
    alpha_sigma: float | None
    hypotheses: tuple[str, ...]

    def prepare(self, measurement: Measurement) -> tuple[Measurement, Priors]:
        if self.estimators is not None:
            measurement = measurement.select(self.estimators)
        return measurement, make_priors(measurement, model=self.model, alpha_sigma=self.alpha_sigma)

    def simulated(self, scenario: Scenario, seed: int, index: int) -> dict[str, Any]:
        measurement, priors = self.prepare(
            measure_realisation(scenario, realisation_seed(seed, index), self.model, self.weights)
        )
        outcomes = Realisations.of(measurement, priors).outcomes(priors, self.hypotheses)
        return {name: values[0].tolist() for name, values in outcomes.items()}


def forecast(
    *,
    model: ModelLike = DEFAULT_MODEL,
    years: float | Sequence[float] | None = None,
    events: Mapping[str, float] | Sequence[Mapping[str, float]] | None = None,
    velocity: VelocityLike = "cmb",
    direction: Sequence[float] | None = None,
    known_direction: bool = False,
    weights: str = "paper",
    estimators: Sequence[str] | None = None,
    alpha_sigma: float | None = None,
    max_beta: float | None = None,
    speed_prior: str | None = None,
    hypotheses: tuple[str, str] = ("agn", "cmb"),
    threshold: float = 5.0,
    realisations: int = 400,
    event_level: bool = False,
    seed: int = 0,
    workers: Workers | None = None,
) -> Forecast:
    """Forecast the posterior and the Bayes factors, beside the paper's Fisher figure.

    Args:
        model: A `Model`, the name of a ready-made one, or a path.
        years: Of observing, or a list of them; 1 unless ``events`` is given.
        events: The detections of each population, or a list of such.
        velocity: The truth, as for `simulate`.
        direction: Its apex, as for `simulate`.
        known_direction: Fix the fitted direction at the true one, as the paper does.
        weights: As for `fit`.
        estimators: As for `fit`.
        alpha_sigma: As for `fit`. The true alphas are always the fiducial ones.
        max_beta: As for `fit`.
        speed_prior: As for `fit`.
        hypotheses: The two whose ln B, first over second, is forecast.
        threshold: The size of that ln B which counts as a decision.
        realisations: How many catalogues to draw.
        event_level: Simulate every event, instead of drawing the estimators from their Gaussian.
        seed: The same seed repeats the forecast.
        workers: Where an event-level forecast runs.
    """
    count, seed = require_count("--realisations", realisations, 2), require_count("--seed", seed, 0)
    if not 0 < threshold < math.inf:
        raise InputError(f"--threshold is a size of ln B, and must be positive, not {threshold}.")
    if workers not in (None, Workers()) and not event_level:
        raise InputError("--workers, --scheduler and --checkpoint apply to --event-level alone.")
    model = load_model(model)
    truth = true_dipoles(model, velocity, direction)
    apex = sky.degrees(truth[0] if truth[0].any() else true_dipoles(model, "cmb", direction)[0])
    model = with_prior_options(
        model,
        max_beta=max_beta,
        speed_prior=speed_prior,
        direction=apex if known_direction else None,
    )
    for name in hypotheses:
        require_choice("--hypotheses", name, model.all_hypotheses())
    if not len(hypotheses) == len(set(hypotheses)) == 2:
        raise InputError("--hypotheses takes two different names, such as agn cmb.")
    names = tuple(dict.fromkeys((*hypotheses, "agn", "cmb")))
    analysis = _Analysis(model, weights, estimators, alpha_sigma, names)
    settings = {
        "model": model.name,
        "true_beta": float(np.linalg.norm(truth[0])),
        "true_velocity": truth[0].tolist(),
        "true_intrinsic": truth[1].tolist(),
        "known_direction": known_direction,
        "weights": weights,
        "estimators": estimators,
        "alpha_sigma": alpha_sigma,
        "speed_prior": str(model.prior.speed),
        "hypotheses": list(hypotheses),
        "threshold": threshold,
        "realisations": count,
        "event_level": event_level,
        "seed": seed,
    }
    sizes = _sizes(model, years, events)
    scenarios = [Scenario(model, counts, *truth) for _, counts in sizes]
    entries, tables = [], []
    with Campaign(["forecast", settings, [s.to_dict() for s in scenarios]], workers) as campaign:
        for (duration, counts), scenario in zip(sizes, scenarios, strict=True):
            expected = expected_measurement(model=model, events=counts, weights=weights)
            expected, priors = analysis.prepare(expected)
            mean, drawn = _draw(expected, priors, scenario, count, seed)
            if event_level:
                rows = campaign.run(
                    "Simulating catalogues", partial(analysis.simulated, scenario, seed), count
                )
                table = {name: np.array([row[name] for row in rows]) for name in rows[0]}
            else:
                with progress.task("Drawing realisations"):
                    table = drawn.outcomes(priors, names)
            entry: dict[str, Any] = {
                "years": duration,
                "events": counts,
                "channels": expected.channels,
            }
            entry |= _fisher(expected, priors, truth[0]) | _outcomes(table, hypotheses, threshold)
            pair = [priors.hypotheses[name] for name in hypotheses]
            winner, factors = _factors_needed(
                drawn, mean, pair, threshold, _MOST_EVENTS / expected.events
            )
            entry["needed"] = {
                "favoured": hypotheses[winner],
                "true": _allows(pair[winner], *truth),
            } | {
                name: factor
                and {
                    "years": duration and factor * duration,
                    "events": round(factor * sum(counts.values())),
                }
                for name, factor in factors.items()
            }
            sigma, upper = (
                entry["fisher"]["sigma_beta_known_alphas"],
                entry["posterior"]["upper_beta"],
            )
            warnings = [
                *prior_warnings(model.prior.speed, sigma, upper),
                *unused_width(priors, alpha_sigma),
            ]
            entry["warnings"] = list(map(vars, warnings))
            entries.append(entry)
            tables.append(table)
    provenance = {"versions": versions(), "model": model.model_dump(mode="json", exclude_none=True)}
    return Forecast(
        {"format": FORMAT, "settings": settings}
        | entries[0]
        | {"sizes": entries, "provenance": provenance},
        tables,
    )


def _allows(hypothesis: Hypothesis, velocity: Array, intrinsic: Array) -> bool:
    """Say whether the truth lies inside a hypothesis, to four standard deviations."""
    speed, direction, beta = hypothesis.speed, hypothesis.direction, np.linalg.norm(velocity)
    mean, sd = speed.normal or (float(np.clip(beta, *speed.limits)), 0.0)
    misses = [abs(beta - mean) - 4 * sd]
    misses.append(
        np.linalg.norm(intrinsic - hypothesis.intrinsic.mean) - 4 * hypothesis.intrinsic.sd
    )
    if direction is not None:
        misses.append(
            np.linalg.norm(velocity - beta * direction.vector) - 4 * beta * np.radians(direction.sd)
        )
    return bool(np.max(misses) <= 0.01 * beta)


def _sizes(model: Model, years: Any, events: Any) -> list[tuple[float | None, dict[str, int]]]:
    sizes: list[tuple[float | None, dict[str, int]]]
    if events is None:
        durations = np.atleast_1d(1.0 if years is None else years).tolist()
        sizes = [(duration, event_counts(model, duration, None)) for duration in durations]
    else:
        mixes = [events] if isinstance(events, Mapping) else events
        sizes = [(None, event_counts(model, years, mix)) for mix in mixes]
    if not sizes:
        raise InputError("Give at least one number of years, or of events.")
    return sizes


def _draw(
    expected: Measurement, priors: Priors, scenario: Scenario, count: int, seed: int
) -> tuple[Array, Realisations]:
    """Return the estimators' true mean, and realisations about it."""
    linear = Linear.of(expected, priors.alphas)
    alphas = np.concatenate([prior.fiducial for prior in priors.alphas.values()])
    mean = linear.expected(alphas, scenario.velocity, scenario.intrinsic)
    return mean, Realisations(linear, mean + linear.noise(np.random.default_rng(seed), (count,)))


def _fisher(expected: Measurement, priors: Priors, velocity: Array) -> dict[str, Any]:
    known = priors.with_alpha_width(0).alphas
    return {
        "fisher": {
            "sigma_beta": fisher_sigma(expected, priors.alphas, velocity),
            "sigma_beta_known_alphas": fisher_sigma(expected, known, velocity),
        }
    }


def _outcomes(table: Mapping[str, Array], pair: Sequence[str], threshold: float) -> dict[str, Any]:
    def spread(values: Array) -> dict[str, float]:
        return dict(
            zip(
                ("lower", "median", "upper"),
                np.quantile(values, [0.05, 0.5, 0.95]).tolist(),
                strict=True,
            )
        )

    def contest(first: str, second: str) -> dict[str, float]:
        ln_bayes = table[f"ln_bayes_{first}"] - table[f"ln_bayes_{second}"]
        return spread(ln_bayes) | {
            "chance_above": float((ln_bayes > threshold).mean()),
            "chance_below": float((ln_bayes < -threshold).mean()),
        }

    spreads = {
        name: spread(table[name]) for name in ("sd_beta", "median_beta", "upper_beta", "area90")
    }
    return {
        "posterior": {name: entry["median"] for name, entry in spreads.items()}
        | {"spread": spreads},
        "ln_bayes": contest(*pair),
        "ln_bayes_agn_vs_cmb": contest("agn", "cmb"),
    }


def _factors_needed(
    drawn: Realisations, mean: Array, pair: Sequence[Hypothesis], threshold: float, most: float
) -> tuple[int, dict[str, float | None]]:
    """Say which hypothesis wins in the end, and how many times more events that takes."""

    def lead(realisations: Realisations, factor: float) -> Array:
        scaled = realisations.scaled(mean, factor)
        return scaled.ln_bayes(pair[0]) - scaled.ln_bayes(pair[1])

    winner = int(lead(replace(drawn, values=mean[None]), most)[0] < 0)
    leads: dict[float, Array] = {}

    def passes(chance: float, factor: float) -> bool:
        if factor not in leads:
            leads[factor] = (-1) ** winner * lead(drawn, factor)
        return bool((leads[factor] > threshold).mean() >= chance)

    with progress.task("Finding the time needed"):
        chances = {"median": 0.5, "chance90": 0.9}
        return winner, {name: _crossing(partial(passes, c), most) for name, c in chances.items()}


def _crossing(passes: Callable[[float], bool], most: float) -> float | None:
    """Return, to 1%, the factor from which ``passes`` holds, or None if that is beyond ``most``."""
    upper = 1.0
    while not passes(upper):
        if (upper := 4 * upper) > most:
            return None
    while upper > 1e-12 and passes(upper / 4):
        upper /= 4
    lower = upper / 4
    while upper > 1.01 * lower:
        middle = math.sqrt(lower * upper)
        lower, upper = (lower, middle) if passes(middle) else (middle, upper)
    return upper
