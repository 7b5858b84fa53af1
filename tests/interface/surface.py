"""Describe the public interface as plain values, so that releases can be compared."""

import contextlib
import dataclasses
import inspect
import io
import json
import typing

import jax
import numpyro
import pydantic
import typer

import dipole_infer
from dipole_infer.cli import app
from dipole_infer.results.warnings.rules import WARNINGS


def _signature(function):
    """Each argument's kind, with its default where that is a plain value."""
    arguments = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if name.startswith("_"):
            continue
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
        fields = [field.name for field in dataclasses.fields(kind)]
        members |= {name: {} for name in fields if not name.startswith("_")}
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


def model_file_keys(table=dipole_infer.Model, prefix=""):
    """The dotted name of every key that a model file may have."""

    def tables_in(annotation):
        if inspect.isclass(annotation) and issubclass(annotation, pydantic.BaseModel):
            return [annotation]
        return [inner for part in typing.get_args(annotation) for inner in tables_in(part)]

    keys = set()
    for name, field in table.model_fields.items():
        keys.add(prefix + name)
        for inner in tables_in(field.annotation):
            keys.update(model_file_keys(inner, f"{prefix}{name}."))
    return sorted(keys)


def _paths(value, prefix=""):
    if isinstance(value, dict):
        return {path for key, item in value.items() for path in _paths(item, f"{prefix}/{key}")}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return {path for item in value for path in _paths(item, f"{prefix}/*")}
    return {prefix}


def _printed_json(*words):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        app([*words, "--json"], "dipole-infer", standalone_mode=False)
    return json.loads(output.getvalue())


def plain_fit():
    """A fit with every kind of parameter."""
    mock = dipole_infer.simulate(events={"bbh": 2000, "bns": 3000}, seed=0)
    return mock, dipole_infer.fit(mock, intrinsic=True, max_beta=0.01)


def json_keys(mock, fit):
    """The path of every key, in each kind of JSON that the package writes."""
    # The two BNS raise a warning, without which its keys could not show.
    located = dipole_infer.simulate(model="lvk-o3", events={"bbh": 3000, "bns": 2}, seed=0)
    checked = dipole_infer.fit(located, cuts="chirp_mass>10", shells=2, galactic_cut=5)
    combined = dipole_infer.combine([fit, checked])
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
        "located summary": checked.summary,
        "located measurement": checked.measurement.to_dict(),
        "located truth": located.truth(),
        "combined summary": combined.summary,
        "combined measurement": combined.measurement.to_dict(),
        "calibration.json": calibration.to_dict(),
        "forecast --json": _printed_json("forecast", "--model", "et-2l", "--realisations", "4"),
        "alpha --json": _printed_json("alpha", "--model", "et-2l"),
    }
    return {name: sorted(_paths(document)) for name, document in documents.items()}


def labels(fit):
    """Other names that scripts use: ArviZ's variables, NumPyro's sites, models and warnings."""
    data = fit.to_arviz()
    found = {
        "arviz": [
            f"{group}/{name}{data[group][name].dims}"
            for group in fit.groups
            for name in fit.groups[group]
        ],
        "models": dipole_infer.model_names(),
        "model files": model_file_keys(),
        "hypotheses": list(fit.priors.hypotheses),
        "warnings": list(WARNINGS),
    }
    for model in (dipole_infer.plain_model, dipole_infer.dipole_model):
        with jax.enable_x64(True), numpyro.handlers.trace() as sites:
            numpyro.handlers.seed(model, 0)(fit.measurement, fit.priors)
        found[model.__name__] = [
            f"{name} {site['type']} {site['value'].shape}" for name, site in sites.items()
        ]
    return {kind: sorted(names) for kind, names in found.items()}


def describe():
    """The whole interface. A release stores this as ``tests/data/interface-VERSION.json``."""
    mock, fit = plain_fit()
    return {
        "python": python_names(),
        "flags": flags(),
        "json": json_keys(mock, fit),
        "labels": labels(fit),
    }


if __name__ == "__main__":
    print(json.dumps(describe(), indent=1))
