"""The entry points that work on simulated catalogues."""

from collections.abc import Mapping, Sequence
from typing import Any

from dipole_infer._support.campaign import Workers
from dipole_infer.config.hypotheses import AnglesLike
from dipole_infer.config.model import DEFAULT_MODEL, ModelLike, load_model, with_catalogue
from dipole_infer.config.options import AlphaChoice, FitOptions, MaskChoice, MeasureOptions
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.report.studies import Calibration, Forecast
from dipole_infer.simulation.mock import Mock
from dipole_infer.simulation.true_dipoles import VelocityLike
from dipole_infer.studies.calibration import run_calibration
from dipole_infer.studies.forecasts import Question, run_forecast
from dipole_infer.studies.mocks import measure_in_campaign


def measure_mock(
    mock: Mock,
    *,
    covariance: str = "auto",
    nside: int | None = None,
    weights: str = "paper",
    estimators: Sequence[str] | None = None,
    kinematics: str | None = None,
    cuts: str | Sequence[str] | None = None,
    shells: int | None = None,
    mask: MaskChoice = None,
    galactic_cut: float | None = None,
    workers: Workers | None = None,
) -> Measurement:
    """Measure a mock of any size as a campaign: in parallel, resumably, and storing no event.

    The options are those of `measure`, and the model is the mock's own. Pass the result to `fit`.

    Returns:
        What `measure` would give for the same mock.

    Examples:
        >>> dipole_infer.measure_mock(mock, workers=dipole_infer.Workers(1)).events
        40000
    """
    return measure_in_campaign(mock, MeasureOptions.of(locals()), workers)


def forecast(
    *,
    model: ModelLike = DEFAULT_MODEL,
    catalogue: Any = None,
    catalogue_years: float | None = None,
    years: float | Sequence[float] | None = None,
    events: Mapping[str, float] | Sequence[Mapping[str, float]] | None = None,
    velocity: VelocityLike = "cmb",
    direction: AnglesLike | None = None,
    known_direction: bool = False,
    kinematics: str | None = None,
    weights: str = "paper",
    estimators: Sequence[str] | None = None,
    cuts: str | Sequence[str] | None = None,
    alpha_prior: AlphaChoice = "population",
    alpha_sigma: float | None = None,
    max_beta: float | None = None,
    speed_prior: str | None = None,
    intrinsic: bool = False,
    hypotheses: tuple[str, str] = ("agn", "cmb"),
    threshold: float = 5.0,
    realisations: int = 400,
    event_level: bool = False,
    seed: int = 0,
    workers: Workers | None = None,
    **reading: Any,
) -> Forecast:
    """Forecast the posterior and the Bayes factors, beside the paper's Fisher figure.

    Args:
        model: A `Model`, the name of a ready-made one, or a path.
        catalogue: Your own table, as for `simulate`.
        catalogue_years: The observing time that its rows stand for. Without that, or ``events``,
            the forecast is for as many events as the table has.
        years: Of observing, or a list of them; 1 unless ``events`` is given.
        events: The detections of each population before any cut, or a list of such.
        velocity: The truth, as for `simulate`.
        direction: Its apex, as for `simulate`.
        known_direction: Fix the fitted direction at the true one, as the paper does.
        kinematics: As for `simulate`. The fits assume the same.
        weights: As for `fit`.
        estimators: As for `fit`.
        cuts: As for `fit`.
        alpha_prior: As for `fit`.
        alpha_sigma: As for `fit`. The true alphas are always the fiducial ones.
        max_beta: As for `fit`.
        speed_prior: As for `fit`.
        intrinsic: Fit a density dipole too, as `fit` does. The truth is that of ``velocity``.
        hypotheses: The two whose ln B, first over second, is forecast.
        threshold: The size of that ln B which counts as a decision.
        realisations: How many catalogues to draw.
        event_level: Simulate every event, instead of drawing the estimators from their Gaussian.
        seed: The same seed repeats the forecast.
        workers: Where an event-level forecast runs, and where a new network's bank is built.
        **reading: How to read the ``catalogue``, as for `simulate`.

    Returns:
        The errors, sky areas and Bayes factors for each size, and the time to a decision.

    Examples:
        >>> forecast = dipole_infer.forecast(years=10, velocity="agn", realisations=10)
        >>> forecast.summary["ln_bayes"]["median"] > 5
        True
    """
    # Here `direction` is the truth, and not a prior.
    options = FitOptions.of(locals() | {"direction": None})
    question = Question(
        years,
        events,
        velocity,
        direction,
        known_direction,
        hypotheses,
        threshold,
        realisations,
        event_level,
    )
    model = with_catalogue(load_model(model), catalogue, catalogue_years, reading)
    summary, tables = run_forecast(model, options, question, workers)
    return Forecast(summary, tables)


def calibrate(
    *,
    model: ModelLike = DEFAULT_MODEL,
    years: float | None = None,
    events: Mapping[str, float] | None = None,
    kinematics: str | None = None,
    max_beta: float | None = None,
    intrinsic: bool = False,
    intrinsic_only: bool = False,
    realisations: int = 500,
    covariance_scale: float = 1.0,
    seed: int = 0,
    workers: Workers | None = None,
) -> Calibration:
    """Check that the posteriors cover the truth as often as they claim.

    Each realisation draws the velocity and the population from the priors, simulates events and
    runs NUTS. A quantity fails if its 50% or 90% coverage is off by over three binomial errors, or
    if its ranks are not uniform. The simulator never draws the alphas' floor, so that is set to 0.

    Args:
        model: A `Model`, the name of a ready-made one, or a path.
        years: As for `simulate`.
        events: As for `simulate`.
        kinematics: As for `simulate`. The fits assume the same.
        max_beta: As for `fit`.
        intrinsic: Draw and fit a density dipole too.
        intrinsic_only: Draw and fit a density dipole of any size, at the CMB's velocity.
        realisations: How many catalogues.
        covariance_scale: Multiply the covariance by this, to see a wrong one caught.
        seed: The same seed repeats the calibration.
        workers: Where it runs.

    Returns:
        Each quantity's ranks and coverage, and whether they ``passed``.

    Examples:
        >>> calibration = dipole_infer.calibrate(
        ...     events={"bbh": 300}, realisations=20, workers=dipole_infer.Workers(1)
        ... )
        >>> list(calibration.ranks)
        ['beta', 'direction']
    """
    options = FitOptions.of(locals())
    summary, ranks = run_calibration(
        load_model(model), options, years, events, realisations, covariance_scale, workers
    )
    return Calibration(summary, ranks)
