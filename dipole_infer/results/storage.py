"""``posterior.nc``: ArviZ's groups, with the Measurement, the priors and the summary beside them.

Those, and the model of the fit, are JSON in a group of their own. A change that an older release
cannot read needs a new format number, and files of every earlier format must still open.
"""

import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.results.fit import FitData, model_settings, summary_of

# That group's name, by format. ArviZ 0.23 expects draws in any group without "data" in its name.
_RECORDS = {1: "dipole_infer", 2: "dipole_infer_data"}
FORMAT = max(_RECORDS)
_GROUPS = (
    "posterior",
    "prior",
    "sample_stats",
    "observed_data",
    "posterior_predictive",
    "log_likelihood",
)
_DIMENSIONS = {
    "velocity": ("axis",),
    "intrinsic": ("axis",),
    "alpha": ("coefficient",),
    "estimators": ("channel", "axis"),
}
_UNITS = {"beta": "c", "velocity": "c"} | dict.fromkeys(("ra", "dec", "l", "b"), "degree")

Variables = dict[str, tuple[tuple[str, ...], Array, dict[str, str]]]


def _labelled_groups(fit: FitData) -> Iterator[tuple[str, Variables, dict[str, Array]]]:
    """Yield each group's name, its variables with dimensions and attributes, and coordinates."""
    channels = np.array(fit.measurement.channels)
    labels = {
        "axis": np.array(["x", "y", "z"]),
        "channel": channels,
        "coefficient": channels[fit.priors.latent_channels],
    }
    for group, arrays in fit.groups.items():
        leading = () if group == "observed_data" else ("chain", "draw")
        variables: Variables = {}
        coordinates = {}
        for name, values in arrays.items():
            dimensions = (*leading, *_DIMENSIONS.get(name, ()))
            variables[name] = (
                dimensions,
                values,
                {"units": _UNITS[name]} if name in _UNITS else {},
            )
            for dimension, size in zip(dimensions, values.shape, strict=True):
                coordinates[dimension] = labels.get(dimension, np.arange(size))
        yield group, variables, coordinates


def to_arviz(fit: FitData) -> Any:
    """Return what the installed ArviZ works on. No other code knows its two generations."""
    import arviz
    import xarray

    datasets: dict[str, Any] = {
        group: xarray.Dataset(variables, coordinates)
        for group, variables, coordinates in _labelled_groups(fit)
    }
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**datasets)
    return xarray.DataTree.from_dict(datasets)


def to_netcdf(fit: FitData) -> bytes:
    """Return the file's bytes. Writing through xarray would add a second to every fit."""
    import h5netcdf
    import h5py

    records = {
        "measurement": fit.measurement.to_dict(),
        "priors": fit.priors.to_dict(),
        "summary": fit.summary,
        "model": model_settings(fit),
    }
    buffer, text = io.BytesIO(), h5py.string_dtype()
    with h5netcdf.File(buffer, "w") as file:
        # As text, since ArviZ 0.23 cannot write a NumPy integer to JSON.
        file.attrs.update({"dipole_infer_format": str(FORMAT), "inference_library": "numpyro"})
        for name, variables, coordinates in _labelled_groups(fit):
            group = file.create_group(name)
            group.dimensions = {dimension: len(labels) for dimension, labels in coordinates.items()}
            indexes: Variables = {key: ((key,), labels, {}) for key, labels in coordinates.items()}
            for key, (dimensions, values, attributes) in (indexes | variables).items():
                kind = None
                if values.dtype.kind == "U":
                    values, kind = values.astype(object), text
                elif values.dtype.kind == "b":
                    # netCDF has no booleans; this is xarray's convention.
                    values, attributes = values.astype(np.int8), {"dtype": "bool"}
                group.create_variable(key, dimensions, kind, values).attrs.update(attributes)
        group = file.create_group(_RECORDS[FORMAT])
        for key, record in records.items():
            group.create_variable(key, (), text)[...] = json.dumps(record)
    return buffer.getvalue()


def read_fit(path: Path) -> FitData:
    """Read a fit's folder, or its ``posterior.nc``."""
    import h5py

    path = path / "posterior.nc" if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"{path} does not exist. Give a folder that `dipole-infer fit` wrote.")
    try:
        # Given a name, HDF5 would clash over locks with a copy that ArviZ holds open.
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            version = int(np.squeeze(file.attrs["dipole_infer_format"]))
            if version > FORMAT:
                raise InputError(f"{path} has format {version}. Upgrade dipole-infer to read it.")
            records = {key: json.loads(value[()]) for key, value in file[_RECORDS[version]].items()}
            groups = {
                group: {key: data[()] for key, data in file[group].items() if not data.is_scale}
                for group in _GROUPS
            }
        groups["sample_stats"]["diverging"] = groups["sample_stats"]["diverging"].astype(bool)
        measurement = Measurement.from_dict(records["measurement"])
        priors = Priors.from_dict(records["priors"])
        fit = FitData(measurement, priors, groups, records["summary"], records.get("model"))
        summary_of(fit)  # a damaged summary fails here, and not half way through a report
        return fit
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError):
        raise InputError(
            f"{path} is damaged, or was not written by dipole-infer. Run the fit again."
        ) from None
