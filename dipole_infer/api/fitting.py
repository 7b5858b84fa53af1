"""The main entry points: `measure`, `fit`, `combine` and `load`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeAlias

from dipole_infer._support.errors import InputError
from dipole_infer._support.files import PathLike
from dipole_infer._support.messages import option
from dipole_infer.api.hosts import HostOptions, all_hosts, left_unused
from dipole_infer.api.refit import (
    combined_runs,
    has_events,
    named_runs,
    prepared_for_refit,
    split_source,
)
from dipole_infer.api.values import Fit
from dipole_infer.catalogue.carried_model import unpacked
from dipole_infer.catalogue.events import Catalogue, carried_models, known_before_pass
from dipole_infer.catalogue.hosts.read import without_host_columns
from dipole_infer.catalogue.read import read_catalogue, read_for_model
from dipole_infer.config.hypotheses import AnglesLike
from dipole_infer.config.model import Model, ModelLike, load_model, stored_model
from dipole_infer.config.options import (
    DEFAULT_DRAWS,
    DEFAULT_WARMUP,
    AlphaChoice,
    FitOptions,
    MaskChoice,
    MeasureOptions,
    WeightsChoice,
    plain,
)
from dipole_infer.estimators.hosts.measurement import HOSTS
from dipole_infer.estimators.measure import measure_events
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.estimators.summing.totals import streamed
from dipole_infer.inference.assumptions import model_for
from dipole_infer.results import storage
from dipole_infer.results.fit import infer
from dipole_infer.simulation.mock import Mock
from dipole_infer.studies.mocks import with_mock_hosts

RunLike: TypeAlias = Fit | Measurement | PathLike


def load(path: PathLike) -> Fit:
    """Open a saved fit, from its folder or its ``posterior.nc``.

    Returns:
        The fit as it was saved. It can be plotted, compared and refitted without the catalogue.

    Examples:
        >>> fit.save("saved", report=False)
        >>> dipole_infer.load("saved").verdict == fit.verdict
        True
    """
    return Fit(*storage.read_fit(Path(path)))


def measure(
    source: Any,
    *,
    model: ModelLike | None = None,
    covariance: str = "auto",
    nside: int | None = None,
    weights: WeightsChoice = "paper",
    estimators: Sequence[str] | None = None,
    kinematics: str | None = None,
    cuts: str | Sequence[str] | None = None,
    shells: int | None = None,
    mask: MaskChoice = None,
    galactic_cut: float | None = None,
    **reading: Any,
) -> Measurement:
    """Reduce a catalogue to its dipole estimators, their response and their covariance.

    Args:
        source: Anything that `read_catalogue` takes: paths, a folder, a table, a `Catalogue`.
        model: A `Model`, the name of a ready-made one, or a path. By default it is ``et-2ce``,
            or a mock's own. The file of a mock from your own table carries that too.
        covariance: ``"analytic"`` is the paper's, for uniform exposure and point positions.
            ``"empirical"`` holds for any. ``"auto"`` takes the second where the events need it.
        nside: Use the paper's HEALPix form at this resolution. By default there are no pixels.
        weights: ``"paper"``, ``"optimal"`` to learn them from the catalogue, or a list of your own
            `Weight` objects to use beside the paper's.
        estimators: Keep only these, named as ``"count"``, ``"bns"`` or ``"bns:chirp_mass"``.
        kinematics: ``"full"`` or ``"paper"``. By default a mock's own, or else the model's.
        cuts: Such as ``"chirp_mass>20"`` or ``["bns:distance<6800", "snr>12"]``. Events outside
            are left out, and the weights fall smoothly to zero at each limit. Real events may also
            be cut as in ``"far<1"`` (per year), ``"p_astro>0.9"`` or ``"time>1238166018"`` (GPS).
        shells: Also measure the velocity in this many shells of distance.
        mask: A HEALPix FITS map in which 0 is masked, as ``"FILE"`` or ``"FILE:COLUMN"``; or a disc
            as ``"RA,DEC,RADIUS"`` in degrees; or a list of such. The antipode of every masked
            direction is masked too.
        galactic_cut: Mask within this many degrees of the Galactic plane.
        **reading: Options of `read_catalogue`, such as ``population`` and ``sky``.

    Returns:
        The estimators of each population, to look at or to pass to `fit`.

    Examples:
        >>> dipole_infer.measure(mock, estimators=["count"]).channels
        ['bbh:count', 'bns:count']
    """
    options = MeasureOptions.of(locals())
    measurement, _ = _measured(source, model, options, reading, frozenset())
    return measurement


def _measured(
    source: Any,
    given: ModelLike | None,
    options: MeasureOptions,
    reading: dict[str, Any],
    used_by_hosts: frozenset[str],
) -> tuple[Measurement, Model]:
    """Measure a catalogue, with its hosts if it is a mock, and return the model that was used."""
    catalogue, model = _opened(source, given, reading, used_by_hosts)
    measurement = measure_events(streamed(catalogue), model, options)
    mock = source[0] if isinstance(source, list | tuple) and len(source) == 1 else source
    if isinstance(mock, Mock):
        measurement = with_mock_hosts(measurement, mock.scenario, mock.seed, model)
    return measurement, model


def _opened(
    source: Any, given: ModelLike | None, reading: dict[str, Any], used_by_hosts: frozenset[str]
) -> tuple[Catalogue, Model]:
    """Open a catalogue under the model that is given, or that it carries, or the default."""
    model = model_for(source, given)
    catalogue = read_for_model(source, model, reading, used_by_hosts)
    if given is not None or isinstance(source, Mock):
        return catalogue, model
    if record := unpacked(carried_models(catalogue)):
        model = stored_model(record, "The model that the mock carries")
        return read_for_model(catalogue, model, {}), model
    if any(item.get("from_table") for item in known_before_pass(catalogue).inputs):
        raise InputError(
            "These events were drawn from a table, but this copy has lost the model that describes "
            "them, and no ready-made one does. Fit the mock, or the file that simulate wrote; or "
            f"give its model, with {option('--model')}."
        )
    return catalogue, model


def fit(
    source: Any,
    *,
    model: ModelLike | None = None,
    covariance: str = "auto",
    nside: int | None = None,
    weights: WeightsChoice = "paper",
    estimators: Sequence[str] | None = None,
    kinematics: str | None = None,
    cuts: str | Sequence[str] | None = None,
    shells: int | None = None,
    mask: MaskChoice = None,
    galactic_cut: float | None = None,
    alpha_prior: AlphaChoice = "population",
    alpha_sigma: float | None = None,
    max_beta: float | None = None,
    speed_prior: str | None = None,
    direction: AnglesLike | None = None,
    direction_sd: float | None = None,
    intrinsic: bool = False,
    intrinsic_only: bool = False,
    calibration: bool = False,
    hosts: Any = None,
    redshift_frame: str | None = None,
    host_samples: PathLike | None = None,
    seed: int = 0,
    draws: int = DEFAULT_DRAWS,
    warmup: int = DEFAULT_WARMUP,
    **reading: Any,
) -> Fit:
    """Sample the posterior of the observer's velocity, and compare the hypotheses.

    Args:
        source: A catalogue, as for `measure`, a `Measurement`, or a list of Measurements or
            Fits to `combine`. Any `Constraint` in the list is fitted too, and may stand alone.
            None fits the ``hosts`` alone.
        model: As for `measure`. A Measurement brings its own.
        covariance: As for `measure`.
        nside: As for `measure`.
        weights: As for `measure`.
        estimators: As for `measure`.
        kinematics: As for `measure`.
        cuts: As for `measure`.
        shells: As for `measure`.
        mask: As for `measure`.
        galactic_cut: As for `measure`.
        alpha_prior: ``"population"``, from the model's hyperpriors; ``"catalogue"``, measured from
            the events' SNRs; or an `AlphaPrior` for each population that should have your own.
        alpha_sigma: Give the latent alphas independent Gaussians of this relative width instead.
            0 fixes them.
        max_beta: The upper limit of v/c. The ready-made models have 0.05.
        speed_prior: ``"uniform"``, or ``"log-uniform"`` from 1e-5.
        direction: Centre the direction's prior on this ICRS (ra, dec) in degrees, or ``"cmb"``.
        direction_sd: That prior's width along each axis, in degrees. By default it has none.
        intrinsic: Fit a density dipole too, with a Gaussian prior of 0.02 along each axis.
        intrinsic_only: Take the velocity as the CMB's, and fit a density dipole whose size is
            uniform on 0 to 1. ``direction`` is then that of the dipole.
        calibration: Also fit the shift that a calibration error gives every position. It needs
            event times, and a model with sites.
        hosts: Events with host redshifts: a path or a table, or a list of them. They join any that
            the source has, as a mock or an earlier fit may. False leaves those out.
        redshift_frame: ``"helio"`` or ``"cmb"``, for host redshifts whose heading does not say.
        host_samples: A folder of those events' posterior samples, which then give their distances.
        seed: The same seed repeats the run.
        draws: For each of the four chains.
        warmup: Steps of adaptation before those.
        **reading: Options of `read_catalogue`, such as ``population`` and ``sky``. Those on
            columns and units apply to the ``hosts`` too.

    Returns:
        The draws, the summary with its verdict and warnings, and the Measurement behind them.

    Raises:
        InputError: If the input or an option cannot be used.

    Examples:
        >>> fit = dipole_infer.fit(mock, max_beta=0.1)
        >>> abs(fit.summary["beta"]["median"] - 0.03) < 3 * fit.summary["beta"]["sd"]
        True
    """
    options = FitOptions.of(locals())
    if unknown := sorted(reading.keys() - (read_catalogue.__kwdefaults__ or {})):
        raise TypeError(f"fit() got an unexpected keyword argument {unknown[0]!r}")
    if source is None and (hosts is None or hosts is False):
        raise InputError(f"There is nothing to fit. Give a catalogue, or {option('--hosts')}.")
    settings = options.to_dict() | plain(reading)
    host_options = HostOptions(hosts, redshift_frame, host_samples)
    command = _python_call(source, model, host_options, settings)
    given = None if model is None else load_model(model)

    source, constraints, earlier_hosts = split_source(source)
    new_hosts = host_options.read(reading, model_for(source, given).cosmology)
    used_by_hosts = frozenset() if new_hosts is None else new_hosts.used_options
    reading, _ = without_host_columns(reading)
    runs = source if isinstance(source, list | tuple) else [source]
    if not any(isinstance(run, Measurement | Fit) for run in runs):
        options.applied_to(model_for(source, given))  # refuses a bad prior before the long work
        measurement, base = _measured(source, given, options, reading, used_by_hosts)
        earlier_hosts += [] if measurement.hosts is None else [measurement.hosts]
    else:
        unused = left_unused(reading, used_by_hosts)
        _refuse_measuring(options, unused, has_events=any(map(has_events, runs)))
        if len(runs) == 1:
            measurement, base = prepared_for_refit(runs[0], given, options.kinematics)
        else:
            measurement, base = combined_runs(runs, given, options.kinematics)
        if estimators is not None:
            measurement = measurement.select(estimators)

    kept_hosts = [] if hosts is False else earlier_hosts
    joined_hosts = all_hosts(kept_hosts, new_hosts, base, chosen=given is not None)
    if joined_hosts is None and hosts is False and not (measurement.populations or constraints):
        raise InputError(
            "That fit has nothing but its hosts, so hosts=False leaves nothing to fit."
        )
    if joined_hosts is not None and any(each.name == HOSTS for each in constraints):
        raise InputError(f"Beside hosts, a Constraint cannot be called {HOSTS!r}. Rename it.")
    measurement = replace(measurement, constraints=constraints, hosts=joined_hosts)
    measurement, priors, groups, summary = infer(
        measurement, base, options, settings=settings, command=command
    )
    return Fit(measurement, priors, groups, summary.to_dict(), base.to_dict())


def combine(runs: Sequence[RunLike] | Mapping[str, RunLike], **options: Any) -> Fit:
    """Fit one velocity to several observing runs, each under its own model and kinematics.

    Their populations are labelled ``run1/bbh`` and so on, or ``O3/bbh`` if the runs have names. The
    alphas of one population are correlated between runs, through the hyperpriors that their models
    share. The prior on the velocity, and the hypotheses, are those of the first run's model. The
    hosts of all the runs are fitted again as one table, since they share their flows.

    Args:
        runs: Fits, folders that hold one, or Measurements: in a list, or in a dict by name. No two
            may share an event.
        **options: Those of `fit` that apply to a Measurement, such as ``max_beta``.

    Returns:
        One `Fit` of all the runs.

    Examples:
        >>> first = dipole_infer.measure(mock, population="bbh")
        >>> later = dipole_infer.simulate(events={"bns": 20_000}, velocity=0.03, seed=2)
        >>> both = dipole_infer.combine({"O5": first, "O6": dipole_infer.measure(later)})
        >>> list(both.summary["populations"])
        ['O5/bbh', 'O6/bns']
    """
    if not isinstance(runs, list | tuple | Mapping) or len(runs) < 2:
        raise InputError("Combining takes a list or a dict of two or more fits. Give another.")

    def opened(run: RunLike) -> Fit | Measurement:
        return load(run) if isinstance(run, str | os.PathLike) else run

    if isinstance(runs, Mapping):
        return fit(named_runs({name: opened(run) for name, run in runs.items()}), **options)
    return fit(list(map(opened, runs)), **options)


def _refuse_measuring(options: FitOptions, reading: Sequence[str], *, has_events: bool) -> None:
    if has_events:  # these two can still be changed, once the events are measured
        options = replace(options, estimators=None, kinematics=None)
    names = [f.name for f in fields(MeasureOptions) if getattr(options, f.name) != f.default]
    if (names or reading) and not has_events:
        raise InputError(
            f"There is no catalogue, so {', '.join([*names, *reading])} cannot apply. Leave that "
            "out, or give a catalogue too."
        )
    if names or reading:
        raise InputError(
            f"A Measurement is already measured, so {', '.join([*names, *reading])} cannot apply. "
            "Pass that to measure(), or fit the catalogue."
        )


def _python_call(
    source: Any, model: ModelLike | None, hosts: HostOptions, settings: dict[str, Any]
) -> str:
    """Write the call that repeats a fit. Objects in memory appear as the names of variables."""

    def literal(value: Any, name: str) -> str:
        if value is None or value is False:
            return str(value)
        if isinstance(value, list | tuple):
            return f"[{', '.join(literal(item, name) for item in value)}]"
        return repr(os.fspath(value)) if isinstance(value, str | os.PathLike) else name

    defaults, arguments = FitOptions().to_dict(), [literal(source, "source")]
    for name, value in ({"model": model} | hosts._asdict()).items():
        if value is not None:
            arguments.append(f"{name}={literal(value, name)}")
    arguments += [
        f"{key}={value!r}" for key, value in settings.items() if value != defaults.get(key)
    ]
    return f"dipole_infer.fit({', '.join(arguments)})"
