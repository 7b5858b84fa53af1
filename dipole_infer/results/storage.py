"""``posterior.nc``: ArviZ's groups, with the Measurement, the priors and the summary beside them.

Those, and the model of the fit, are JSON in a group of their own. A change that an older release
cannot read needs a new format number, and files of every earlier format must still open.
"""

import io
import json
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dipole_infer._support.arrays import Array
from dipole_infer._support.errors import InputError
from dipole_infer.config.hypotheses import is_intrinsic_only
from dipole_infer.config.priors import Priors
from dipole_infer.estimators.measurement import Measurement
from dipole_infer.inference.blocks import CALIBRATION, OWN_NUISANCE
from dipole_infer.inference.linear import LinearModel
from dipole_infer.results.draws import (
    ANGLES,
    Groups,
    expected_values,
    joint_log_likelihood,
    shifted_channels,
)
from dipole_infer.results.fit import FitLike
from dipole_infer.results.summary import Summary

if TYPE_CHECKING:
    import xarray

# That group's name, by format. ArviZ 0.23 expects draws in any group without "data" in its name.
_RECORDS = {1: "dipole_infer"} | dict.fromkeys((2, 3, 4, 5, 6), "dipole_infer_data")
FORMAT = max(_RECORDS)
_GROUPS = (
    "posterior",
    "prior",
    "sample_stats",
    "observed_data",
    "posterior_predictive",
    "log_likelihood",
)
_MOST_BYTES = 2**32  # of one group: a million draws of 500 numbers
_LATER_GROUPS = ("prior_predictive", "log_prior")  # which the files of 0.1.0 and 0.2.0 lack
_DIMENSIONS = {
    "velocity": ("axis",),
    "intrinsic": ("axis",),
    "alpha": ("coefficient",),
    "calibration": ("shifted_channel", "earth_axis"),
    CALIBRATION: ("calibration_index",),
    "estimators": ("channel", "axis"),
    "constraints": ("constraint",),
    "hosts": ("axis",),
}
_UNITS = {"beta": "c", "velocity": "c", "speed_km_s": "km/s"} | {
    prefix + angle: "degree" for prefix in ("", "intrinsic_") for angle in ANGLES
}


def _datasets(fit: FitLike, groups: Groups) -> dict[str, "xarray.Dataset"]:
    """Return each of ArviZ's groups, with its dimensions, labels and units."""
    import xarray

    channels = np.array(fit.measurement.channels, dtype=str)
    constraints = [
        f"{constraint.name}:{row}"
        for constraint in fit.measurement.constraints
        for row in range(len(constraint.values))
    ]
    labels = {
        "axis": np.array(["x", "y", "z"]),
        "earth_axis": np.array(["x", "y", "z"]),
        "channel": channels,
        "shifted_channel": np.array(shifted_channels(fit.measurement), dtype=str),
        "constraint": np.array(constraints, dtype=str),
        "coefficient": channels[fit.priors.latent_channels],
    }
    datasets = {}
    for group, arrays in groups.items():
        leading = () if group == "observed_data" else ("chain", "draw")
        dataset = xarray.Dataset()
        for name, values in arrays.items():
            attributes = {"units": _UNITS[name]} if name in _UNITS else {}
            own = (f"{name}_index",) if name.startswith(OWN_NUISANCE) else _DIMENSIONS.get(name, ())
            if group == "log_prior":  # one density for each variable, whatever its shape and unit
                own, attributes = (), {}
            dataset[name] = ((*leading, *own), values, attributes)
        sizes = dataset.sizes.items()
        coordinates = {name: labels.get(str(name), np.arange(size)) for name, size in sizes}
        datasets[group] = dataset.assign_coords(coordinates)
    return datasets


def to_arviz(fit: FitLike, *, joint_likelihood: bool) -> Any:
    """Return what the installed ArviZ works on. No other code knows its two generations."""
    import arviz
    import xarray

    groups = dict(fit.groups)
    if joint_likelihood:
        linear = LinearModel.of(fit.measurement, fit.priors.alphas)
        linear = linear.under(fit.priors.dipole.intrinsic)
        expected = expected_values(linear, fit.priors, groups["posterior"])
        groups["log_likelihood"] = {"joint": joint_log_likelihood(linear, expected)}
    datasets: dict[str, Any] = _datasets(fit, groups)
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**datasets)
    return xarray.DataTree.from_dict(datasets)


def to_netcdf(fit: FitLike, model: dict[str, Any] | None) -> bytes:
    """Return the file's bytes. ``model`` holds the settings that the fit was made under."""
    import xarray

    records = {
        "measurement": fit.measurement.to_dict(),
        "priors": fit.priors.to_dict(),
        "summary": fit.summary,
        "model": model,
    }
    version = _format_for(fit.measurement, fit.priors)
    # The format is text, since ArviZ 0.23 cannot write a NumPy integer to JSON.
    attributes = {"dipole_infer_format": str(version), "inference_library": "numpyro"}
    texts = {key: np.array(json.dumps(record), dtype=object) for key, record in records.items()}
    groups = {
        "/": xarray.Dataset(attrs=attributes),
        **_datasets(fit, fit.groups),
        _RECORDS[version]: xarray.Dataset(texts),
    }
    # HDF5 checks these sums on reading, so that damaged draws are never taken for real ones.
    checksums = {
        f"/{group}": {name: {"fletcher32": True} for name in arrays}
        for group, arrays in fit.groups.items()
    }
    buffer: Any = io.BytesIO()
    xarray.DataTree.from_dict(groups).to_netcdf(buffer, engine="h5netcdf", encoding=checksums)
    return buffer.getvalue()


def _format_for(measurement: Measurement, priors: Priors) -> int:
    """Return the oldest format whose readers would not drop a part of the fit without a word."""
    if measurement.hosts is not None:
        return 6
    has_named_runs = any(run.name for run in measurement.runs)
    if has_named_runs or any(map(is_intrinsic_only, priors.hypotheses.values())):
        return 5
    if shifted_channels(measurement):
        return 4
    return 3 if measurement.constraints else 2


def read_fit(
    path: Path,
) -> tuple[Measurement, Priors, Groups, dict[str, Any], dict[str, Any] | None]:
    """Read a fit's folder, or its ``posterior.nc``. Return the fields of a `Fit`, in order."""
    import xarray

    if path.exists() and not (path / "posterior.nc").exists() and path.suffix != ".nc":
        _require_fit_file(path)
    path = path / "posterior.nc" if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"{path} does not exist. Give a folder that `dipole-infer fit` wrote.")
    try:
        # Given a name, HDF5 would clash over locks with a copy that ArviZ holds open.
        with path.open("rb") as stream, xarray.open_datatree(stream, engine="h5netcdf") as tree:
            version = int(np.squeeze(tree.attrs["dipole_infer_format"]))
            if version > FORMAT:
                raise InputError(f"{path} has format {version}. Upgrade dipole-infer to read it.")
            texts = _arrays(tree[_RECORDS[version]])
            present = [*_GROUPS, *(group for group in _LATER_GROUPS if group in tree)]
            groups = {group: _arrays(tree[group]) for group in present}
        records = {key: json.loads(text.item()) for key, text in texts.items()}
        measurement = Measurement.from_dict(records["measurement"])
        priors = Priors.from_dict(records["priors"])
        Summary.of(records["summary"])  # a damaged one fails here, and not half way into a report
        return measurement, priors, groups, records["summary"], records.get("model")
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError):
        raise InputError(
            f"{path} is damaged, or was not written by dipole-infer. Run the fit again."
        ) from None


def _require_fit_file(path: Path) -> None:
    """Say so if a path is no fit at all, such as a catalogue. A fit's file may have any name."""
    import h5py

    if path.is_file() and h5py.is_hdf5(path):
        with suppress(OSError), path.open("rb") as stream, h5py.File(stream) as file:
            if "dipole_infer_format" in file.attrs:
                return
    lacks = ": it has no posterior.nc" if path.is_dir() else ""
    raise InputError(
        f"{path} is not a saved fit{lacks}. Give a folder that `dipole-infer fit` wrote. If this "
        "is a catalogue, fit it first; catalogues of one observing run can be fitted in one "
        "command."
    )


def _arrays(group: Any) -> dict[str, Array]:
    size = sum(variable.nbytes for variable in group.variables.values())
    if size > _MOST_BYTES:  # the header says so, whatever the file holds
        raise ValueError("a group is larger than any that a fit writes")
    return {name: variable.to_numpy() for name, variable in group.data_vars.items()}
