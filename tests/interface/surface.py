"""Describe the public interface as plain values, so that releases can be compared."""

import dataclasses
import inspect

import typer

import dipole_infer
from dipole_infer.cli import app


def _signature(function):
    """Each argument's kind, with its default where that is a plain value."""
    arguments = {}
    for name, parameter in inspect.signature(function).parameters.items():
        default = parameter.default
        if default is parameter.empty:
            default = "required"
        elif not isinstance(default, str | int | float | tuple | None):
            default = "optional"
        arguments[name] = f"{parameter.kind.name} {default!r}"
    return arguments


def _members(kind):
    members = {}
    for name in dir(kind):
        owner = next((base for base in kind.__mro__ if name in vars(base)), object)
        if not name.startswith(("_", "model_")) and owner.__module__.startswith("dipole_infer"):
            member = getattr(kind, name)
            members[name] = _signature(member) if inspect.isroutine(member) else {}
    if dataclasses.is_dataclass(kind):
        members |= {field.name: {} for field in dataclasses.fields(kind)}
        members["__init__"] = _signature(kind)
    return members | {name: {} for name in getattr(kind, "model_fields", ())}


def python_names():
    """Every exported function and class, and the classes that the manual reaches through them."""
    mock = dipole_infer.simulate(events={"bbh": 5}, seed=0)
    reached = {
        "chunk of a Catalogue": type(next(iter(mock))),
        "Measurement.reading": type(dipole_infer.Measurement({}).reading),
        "Mock.scenario": type(mock.scenario),
    }
    exported = {name: getattr(dipole_infer, name) for name in dipole_infer.__all__}
    return {
        name: _members(value) if inspect.isclass(value) else {"__call__": _signature(value)}
        for name, value in (exported | reached).items()
        if callable(value)
    }


def flags():
    """Each command's flags and arguments, with the number of values that each takes."""
    return {
        name: {flag: option.nargs for option in command.params for flag in option.opts}
        for name, command in typer.main.get_command(app).commands.items()
    }


def _paths(value, prefix=""):
    if isinstance(value, dict):
        return {path for key, item in value.items() for path in _paths(item, f"{prefix}/{key}")}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return {path for item in value for path in _paths(item, f"{prefix}/*")}
    return {prefix}


def json_keys():
    """The path of every key, in each kind of JSON that the package writes."""
    mock = dipole_infer.simulate(events={"bbh": 2000, "bns": 3000}, seed=0)
    fit = dipole_infer.fit(mock, intrinsic=True, max_beta=0.01)
    calibration = dipole_infer.calibrate(
        events={"bbh": 300}, realisations=20, workers=dipole_infer.Workers(1)
    )
    documents = {
        "summary": fit.summary,
        "measurement": fit.measurement.to_dict(),
        "priors": fit.priors.to_dict(),
        "compare": fit.compare().to_dict(),
        "forecast": dipole_infer.forecast(realisations=4).summary,
        "calibrate": calibration.summary,
        "alpha": {n: prior.by_estimator() for n, prior in dipole_infer.alpha_priors().items()},
        "truth": mock.truth(),
    }
    return {name: sorted(_paths(document)) for name, document in documents.items()}
