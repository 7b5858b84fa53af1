"""Posterior forecasts: what a fit would report, over many realisations of a future catalogue."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dipole_infer._support import progress
from dipole_infer._support.arrays import Array
from dipole_infer._support.campaign import Campaign, Workers
from dipole_infer._support.errors import InputError, Notice, require_choice, require_count
from dipole_infer._support.messages import option
from dipole_infer.catalogue.wording import counted
from dipole_infer.config.hypotheses import AnglesLike, Intrinsic, is_intrinsic_only
from dipole_infer.config.model import Model, model_notes, model_record
from dipole_infer.config.options import FitOptions, as_list
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.estimators.response.sky_posteriors import mean_alignment
from dipole_infer.inference.assumptions import make_priors
from dipole_infer.inference.linear import LinearModel
from dipole_infer.physics import sky
from dipole_infer.results.fit import versions
from dipole_infer.results.noisy_response import is_spoiled, response_noise, without_spoiled
from dipole_infer.results.summary import FORMAT
from dipole_infer.results.warnings.about_model import implausible_rates
from dipole_infer.results.warnings.about_positions import one_site
from dipole_infer.results.warnings.about_priors import prior_dominated, prior_edge, unused_width
from dipole_infer.simulation.hosts import follow_up
from dipole_infer.simulation.localisation.bank_store import prepare_banks
from dipole_infer.simulation.mock import Scenario, event_counts
from dipole_infer.simulation.true_dipoles import VelocityLike, true_dipoles
from dipole_infer.studies.expected import expected_under, uninformative_measurement
from dipole_infer.studies.fisher import sigma_along
from dipole_infer.studies.future_hosts import FutureHosts
from dipole_infer.studies.mocks import measure_realisation, realisation_seed, with_mock_hosts
from dipole_infer.studies.outlook import Outlook
from dipole_infer.studies.realisations import Realisations
from dipole_infer.studies.timing import Timing

_RIVALS = ("agn", "radio", "catwise")


@dataclass(frozen=True, eq=False)
class Question:
    """What a forecast is asked, beyond the options of its fits. `forecast` documents each."""

    years: float | Sequence[float] | None
    events: Mapping[str, float] | Sequence[Mapping[str, float]] | None
    velocity: VelocityLike
    direction: AnglesLike | None
    known_direction: bool
    hypotheses: tuple[str, str]
    threshold: float
    realisations: int
    event_level: bool

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "realisations", require_count("--realisations", self.realisations, 2)
        )
        if not 0 < self.threshold < math.inf:
            raise InputError(
                f"{option('--threshold')} is a size of ln B, and must be positive, not "
                f"{self.threshold}."
            )
        if not len(self.hypotheses) == len(set(self.hypotheses)) == 2:
            raise InputError(
                f"{option('--hypotheses')} takes two different names, such as agn cmb."
            )

    @property
    def weighed(self) -> tuple[str, ...]:
        """The hypotheses whose evidences are needed."""
        return tuple(dict.fromkeys((*self.hypotheses, "agn", "cmb")))


@dataclass(frozen=True, eq=False)
class _Analysis:
    """How each realisation is fitted."""

    model: Model
    options: FitOptions
    question: Question
    hosts: FutureHosts | None

    def prepare(self, measurement: Measurement) -> tuple[Measurement, Priors]:
        if self.options.estimators is not None:
            measurement = measurement.select(self.options.estimators)
        priors = make_priors(
            measurement,
            model=self.model,
            alpha_prior=self.options.alpha_prior,
            alpha_sigma=self.options.alpha_sigma,
        )
        return without_spoiled(measurement, priors) if self.options.cuts else (measurement, priors)

    def simulated(self, scenario: Scenario, index: int) -> dict[str, Any]:
        seed, weights = realisation_seed(self.options.seed, index), str(self.options.weights)
        measurement = measure_realisation(scenario, seed, self.model, weights, self.options.cuts)
        measurement, priors = self.prepare(measurement)
        measurement = with_mock_hosts(measurement, scenario, seed, self.model)
        outcomes = Realisations.of(measurement, priors).outcomes(priors, self.question.weighed)
        return {name: values[0].tolist() for name, values in outcomes.items()}


def run_forecast(
    model: Model, options: FitOptions, question: Question, workers: Workers | None
) -> tuple[dict[str, Any], list[dict[str, Array]]]:
    """Make the forecast that `forecast` documents. Return its summary and its realisations."""
    if workers not in (None, Workers()) and not (question.event_level or model.network.located):
        raise InputError(
            f"{option('--workers')}, {option('--scheduler')} and {option('--checkpoint')} apply to "
            f"{option('--event-level')} alone, or to the bank of a network with sites."
        )
    require_choice("--weights", options.weights, ("paper", "optimal"))
    velocity, intrinsic = true_dipoles(model, question.velocity, question.direction)
    if question.known_direction:
        apex = velocity if velocity.any() else true_dipoles(model, "cmb", question.direction)[0]
        options = replace(options, direction=sky.degrees(apex))
    model = options.applied_to(model)
    hypotheses = model.all_hypotheses()
    for name in question.hypotheses:
        require_choice("--hypotheses", name, hypotheses)
    if any(map(is_intrinsic_only, [model.prior, *map(hypotheses.__getitem__, question.weighed)])):
        raise InputError(
            "A forecast is of the velocity, and takes no prior on the amplitude of a density "
            "dipole. Use a model and hypotheses without one. To see what limit a network would set "
            f"on that dipole, fit a mock with {option('--intrinsic-only', True)}."
        )
    settings = {
        "model": model.name,
        "true_beta": float(np.linalg.norm(velocity)),
        "true_velocity": velocity.tolist(),
        "true_intrinsic": intrinsic.tolist(),
        "known_direction": question.known_direction,
        "kinematics": model.kinematics,
        "weights": options.weights,
        "estimators": options.estimators,
        "cuts": as_list(options.cuts),
        "alpha_prior": options.to_dict()["alpha_prior"],
        "alpha_sigma": options.alpha_sigma,
        "intrinsic": options.intrinsic,
        "speed_prior": str(model.prior.speed),
        "hypotheses": list(question.hypotheses),
        "threshold": question.threshold,
        "realisations": question.realisations,
        "event_level": question.event_level,
        "seed": options.seed,
    }
    sizes, hosts = _sizes(model, question.years, question.events), None
    if (assumed := follow_up(model)) is not None:
        settings["hosts"] = assumed.model_dump()
        hosts = FutureHosts.of(model.cosmology, assumed, options.seed)
    analysis = _Analysis(model, options, question, hosts)
    scenarios = [Scenario(model, counts, velocity, intrinsic) for _, counts in sizes]
    if not model.network.one_site:
        prepare_banks(model, sorted({name for _, counts in sizes for name in counts}), workers)
    with Campaign(["forecast", settings, [s.to_dict() for s in scenarios]], workers) as campaign:
        results = [
            _one_size(analysis, scenario, years, campaign)
            for (years, _), scenario in zip(sizes, scenarios, strict=True)
        ]
    entries, tables = map(list, zip(*results, strict=True))
    provenance = {"versions": versions(), "model": model_record(model), "notes": model_notes(model)}
    summary = {"format": FORMAT, "kinematics": model.kinematics, "settings": settings} | entries[0]
    summary["position_errors"] = _origin_of_position_errors(model)
    summary["localisation"] = {
        name: mean_alignment(selection)
        for name, selection in model.selections().items()
        if any(name in scenario.events for scenario in scenarios)
    }
    return summary | {"sizes": entries, "provenance": provenance}, tables


def _origin_of_position_errors(model: Model) -> str:
    """Return "table" if any are a table's own; else "simulated" by a localiser, or "assumed"."""
    selections = model.selections().values()
    if any(each.table and each.table.sample.concentration is not None for each in selections):
        return "table"
    return "simulated" if any(each.has_bank for each in selections) else "assumed"


def _one_size(
    analysis: _Analysis, scenario: Scenario, years: float | None, campaign: Campaign
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the entry of ``sizes`` for one catalogue size, and its realisations."""
    model, options, question = analysis.model, analysis.options, analysis.question
    blind = model.network.one_site
    if blind:
        expected = uninformative_measurement(model, scenario.events)
        priors = make_priors(expected, model=model)
    else:
        expected, priors = analysis.prepare(expected_under(model, scenario.events, options))
    random = np.random.default_rng(options.seed)
    outlook = Outlook.of(scenario, expected, priors, analysis.hosts, random, question.realisations)
    # Hosts have their positions from their galaxies, so one site is enough for them.
    decides = not blind or analysis.hosts is not None
    if question.event_level and not blind:
        task = partial(analysis.simulated, scenario)
        rows = campaign.run("Simulating catalogues", task, question.realisations)
        table = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    else:
        with progress.task("Drawing realisations"):
            parts = [group.outcomes(priors, question.weighed) for group in outlook.after(1)]
        table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    timing = Timing(outlook, years, priors.hypotheses, question.threshold)
    with progress.task("Finding the time needed"):
        needed = timing.needed(question.hypotheses, Realisations.ln_bayes)
        rivals = _RIVALS if decides else ()
        against = {
            name: timing.needed((name, "cmb"), Realisations.ln_bayes_if_narrow) for name in rivals
        }

    fisher = _fisher(outlook, options)
    sigma, upper = fisher["sigma_beta_known_alphas"], float(np.median(table["upper_beta"]))
    doubts: dict[str, Iterable[str]] = {
        "prior-dominated": prior_dominated(model.prior.speed, sigma),
        "prior-edge": prior_edge(model.prior.speed, sigma, upper),
        "implausible-rate": implausible_rates(model) if years else [],
        "alpha-sigma-unused": unused_width(priors, options),
        "estimator-left-out": [warning.message for warning in expected.reading.warnings],
        "noisy-response": _noisy_response(expected, priors) if options.cuts else [],
    }
    if blind:
        rest = " This forecast rests on the hosts alone." if decides else ""
        doubts = {"one-site": [message + rest for message in one_site(model)]}
    if not decides:
        fisher = dict.fromkeys(fisher)
        table["best_fit"] = np.full_like(table["best_fit"], np.nan)
    with_hosts = {}
    if analysis.hosts is not None:
        doubts["hosts-left-out"] = _too_few_hosts(outlook)
        with_hosts["hosts"] = _hosts_alone(outlook)
    warnings = [Notice(code, message) for code, found in doubts.items() for message in found]
    return {
        "years": years,
        "events": scenario.events,
        "events_kept": {name: part.events for name, part in expected.populations.items()},
        "channels": expected.channels,
        "fisher": fisher,
        **with_hosts,
        **_outcomes(table, question.hypotheses, question.threshold),
        "needed": needed,
        "needed_cmb_against": against,
        "warnings": [{"code": warning.code, "message": warning.message} for warning in warnings],
    }, table


def _noisy_response(expected: Measurement, priors: Priors) -> Iterator[str]:
    linear = LinearModel.of(expected, priors.alphas).under(priors.dipole.intrinsic)
    if is_spoiled(noise := response_noise(expected, linear)):
        yield (
            f"Under these cuts, sampling noise in the response makes {min(noise.share, 1):.0%} of "
            "the information, so the errors of this forecast are too small. Widen "
            f"{option('--cut')}."
        )


def _sizes(model: Model, years: Any, events: Any) -> list[tuple[float | None, dict[str, int]]]:
    sizes: list[tuple[float | None, dict[str, int]]]
    selections = model.selections()
    if years is None and events is None and not all(each.has_rate for each in selections.values()):
        # A catalogue that stands for no stated time is forecast as it is.
        counts = {name: round(each.events_in_table()) for name, each in selections.items()}
        sizes = [(None, event_counts(model, None, counts))]
    elif events is None:
        durations = np.atleast_1d(1.0 if years is None else years).tolist()
        sizes = [(duration, event_counts(model, duration, None)) for duration in durations]
    else:
        mixes = [events] if isinstance(events, Mapping) else events
        sizes = [(None, event_counts(model, years, mix)) for mix in mixes]
    if not sizes:
        raise InputError("Give at least one number of years, or of events.")
    return sizes


def _fisher(outlook: Outlook, options: FitOptions) -> dict[str, Any]:
    """Return the Fisher errors on v/c, each as its median over the skies of hosts."""
    priors, velocity = outlook.priors, outlook.scenario.velocity
    intrinsic = priors.dipole.intrinsic if options.intrinsic else Intrinsic()

    def sigma(chosen: Priors) -> float:
        groups = replace(outlook, priors=chosen).after(1)
        return float(np.median([sigma_along(g.linear.under(intrinsic), velocity) for g in groups]))

    return {
        "sigma_beta": sigma(priors),
        "sigma_beta_known_alphas": sigma(priors.with_alpha_width(0)),
    }


def _hosts_alone(outlook: Outlook) -> dict[str, Any]:
    """Return their number, and the median over the skies of their error on one axis of v/c."""
    errors = [
        math.inf if covariance is None else math.sqrt(np.trace(covariance) / 3)
        for covariance in outlook.host_covariances()
    ]
    median = float(np.median(errors))
    return {"events": round(outlook.host_count), "sd": median if median < math.inf else None}


def _too_few_hosts(outlook: Outlook) -> Iterator[str]:
    if lacking := np.mean([covariance is None for covariance in outlook.host_covariances()]):
        yield (
            f"In {lacking:.0%} of the realisations, {counted(round(outlook.host_count), 'host')} "
            "would be too few to fit, and the catalogue stands alone. The times to a decision "
            "allow for that."
        )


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
