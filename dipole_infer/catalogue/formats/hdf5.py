"""HDF5: posterior files of PESummary, GWTC-1, bilby and PyCBC, and plain tables."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.formats import gwfast
from dipole_infer.catalogue.formats.cells import clean_text
from dipole_infer.catalogue.formats.choices import choose_posteriors, choose_table, is_prior
from dipole_infer.catalogue.formats.hdf5_nodes import (
    Stored,
    checked,
    child,
    children,
    columns_of,
    tables,
)
from dipole_infer.catalogue.formats.request import TableRequest
from dipole_infer.catalogue.formats.table import (
    NoTableError,
    RawTable,
    astropy_header,
    saved_fit_error,
    sliced,
)
from dipole_infer.catalogue.headings import MASSES, parse_heading
from dipole_infer.catalogue.names import event_in
from dipole_infer.catalogue.saved_metadata import METADATA_KEY, parse_metadata
from dipole_infer.catalogue.wording import column_option

_CHUNK_CACHE = 2**24  # bytes
# How GWTC-1 and LALInference end the names of their posteriors.
_POSTERIOR_ENDINGS = ("_posterior", "posterior_samples")


def open_hdf5(path: Path, request: TableRequest) -> RawTable | list[RawTable]:
    """Open the posteriors or the table in an HDF5 file."""
    with h5py.File(path, "r") as file:
        if "dipole_infer_format" in file.attrs:
            raise saved_fit_error(path)
        from_pycbc = "filetype" in file.attrs or "remapped_params" in file.attrs
        if from_pycbc and isinstance(child(file, "samples"), h5py.Group):
            return _pycbc(path, file)
        if analyses := _pesummary(file):
            return _posteriors(path, "PESummary", analyses, request)
        if samples := _popsummary(file):
            return _table(path, "popsummary", [samples], is_samples=True, row_word="sample")
        if posterior := columns_of(child(file, "posterior")):
            return _table(path, "bilby result", [posterior], is_samples=True, row_word="sample")
        every = {name.strip("/") or "/": columns for name, columns in tables(file)}
        found = {name: columns for name, columns in every.items() if not is_prior(name)}
        if not found:
            raise NoTableError(
                f"{path} holds {'only samples of a prior' if every else 'no table'}. Give samples "
                "or events, stored as one dataset a column, as a compound one, or by pandas."
            )
        if analyses := _named_as_posteriors(found, request):
            return _posteriors(path, "HDF5 samples", analyses, request)
        return _plain(path, file, found, request)


def _named_as_posteriors(
    found: dict[str, dict[str, Stored]], request: TableRequest
) -> dict[str, list[dict[str, Stored]]]:
    """Return the tables whose names mark them as samples, each as a list of one chain.

    A name does so by its ending, or by naming one of several events.
    """
    events = {event_in(name) for name in found} - {None}
    posteriors = {
        name: columns
        for name, columns in found.items()
        if name.endswith(_POSTERIOR_ENDINGS) or (len(events) > 1 and event_in(name))
    }
    if not any(request.count_known(columns) > 1 for columns in posteriors.values()):
        return {}
    return {name: [columns] for name, columns in posteriors.items()}


def _posteriors(
    path: Path, kind: str, analyses: dict[str, list[dict[str, Stored]]], request: TableRequest
) -> list[RawTable]:
    """Open one analysis of each event, given their chains. Prefer those with a sky position."""
    located = [
        name
        for name, chains in analyses.items()
        if any(parse_heading(heading).role == "ra" for heading in chains[0])
    ]
    return [
        _table(path, kind, analyses[name], row_word="sample", **choice)
        for name, choice in choose_posteriors(str(path), located or analyses, request)
    ]


def _pesummary(file: h5py.File) -> dict[str, list[dict[str, Stored]]]:
    """Return each of PESummary's analyses as a list of chains, by label.

    It is at LABEL/posterior_samples or LABEL/mcmc_chains, or in early versions at
    posterior_samples/LABEL.
    """
    early = child(file, "posterior_samples")
    if isinstance(early, h5py.Group):
        nodes = {name: [node] for name, node in children(early) if isinstance(node, h5py.Group)}
    else:
        nodes = {}
        for name, group in children(file):
            chains = child(group, "mcmc_chains")
            if (samples := child(group, "posterior_samples")) is not None:
                nodes[name] = [samples]
            elif isinstance(chains, h5py.Group):
                nodes[name] = [chain for _, chain in children(chains)]
    found = {name: [columns_of(node) for node in parts] for name, parts in nodes.items()}
    return {name: parts for name, parts in found.items() if any(parts) and not is_prior(name)}


def _popsummary(file: h5py.File) -> dict[str, Stored]:
    """Return a population's hyperparameters: one matrix, whose headings are an attribute."""
    matrix = child(child(file, "posterior"), "hyperparameter_samples")
    if not isinstance(matrix, h5py.Dataset):
        return {}
    names = [clean_text(name) for name in np.ravel(file.attrs.get("hyperparameters", []))]
    if matrix.shape[1:] != (len(names),):
        raise ValueError("its attribute hyperparameters does not name each column of the samples")
    return {name: Stored(matrix.name, None, at) for at, name in enumerate(names)}


def _pycbc(path: Path, file: h5py.File) -> RawTable:
    """Open PyCBC's samples: a posterior file, or a nested sampler's raw output with its weights."""
    columns = columns_of(file["samples"])
    if clean_text(file.attrs.get("model")) == "test_prior":
        raise InputError(f"{path} holds samples of the prior. Give the event's posterior file.")
    raw = clean_text(file.attrs.get("filetype", "posterior_file")) != "posterior_file"
    if raw and "logwt" not in columns:
        raise InputError(
            f"{path} holds a PyCBC sampler's raw output, burn-in included. Make a posterior file "
            "from it with pycbc_inference_extract_samples."
        )
    kind = "PyCBC nested samples" if raw else "PyCBC posterior"
    table = _table(path, kind, [columns], is_samples=True, row_word="sample")
    # PyCBC records the formula of each parameter that it derived or renamed.
    for pair in file.attrs.get("remapped_params", []):
        formula, name = map(clean_text, pair)
        if formula != name and parse_heading(name).role in MASSES:
            table.frames[name] = _frame_of_formula(formula)
    return table


def _frame_of_formula(formula: str) -> str:
    """Return the frame of a mass that PyCBC made by a formula, such as mass1 / (1 + redshift)."""
    if "redshift" in formula:
        return "source" if "/(1" in formula.replace(" ", "") else "detector"
    return "source" if "src" in formula else "detector"


def _plain(
    path: Path, file: h5py.File, found: dict[str, dict[str, Stored]], request: TableRequest
) -> RawTable:
    """Open one of the tables that were ``found`` in a file of no known tool's layout."""
    name, choice = choose_table(str(path), found, request)
    if name.endswith("nested_samples"):
        raise InputError(
            f"{path} holds a nested sampler's raw points, which are not its posterior. Draw that "
            "from them, as lalinference_nest2pos does."
        )
    table = _table(path, "HDF5", [found[name]], **choice)
    if "posterior" in name.lower():
        table.is_samples, table.row_word = True, "sample"
    table.saved_metadata = parse_metadata(file.attrs.get(METADATA_KEY))
    for column, stored in found[name].items():
        is_whole_dataset = stored == Stored(stored.dataset)
        if is_whole_dataset:
            attributes = file[stored.dataset].attrs
            if unit := clean_text(attributes.get("unit", attributes.get("units"))):
                table.units[column] = unit
    # astropy describes a table's columns in a dataset beside it.
    node = file[name]
    described = child(node.parent, f"{node.name.split('/')[-1]}.__table_column_meta__")
    if described is not None:
        checked(node)
        lines = [line.decode() for line in checked(described)[()]]
        table.units = astropy_header(lines)["units"]
    if path.name.startswith(gwfast.TABLE):
        gwfast.add_columns(table, path)
    return table


def _table(path: Path, kind: str, parts: list[dict[str, Stored]], **details: Any) -> RawTable:
    """Return the table whose rows are those of its ``parts``, such as chains, one after another."""

    def pieces(numbers: list[str], texts: list[str]) -> Iterator[dict[str, _Column]]:
        with h5py.File(path, "r", rdcc_nbytes=_CHUNK_CACHE) as file:
            for part in parts:
                yield {name: _Column(file, name, part[name]) for name in numbers + texts}

    return RawTable(str(path), kind, list(parts[0]), sliced(str(path), pieces), **details)


class _Column:
    """One stored column, which reads only the rows that it is sliced for."""

    def __init__(self, file: h5py.File, name: str, stored: Stored) -> None:
        if stored.obstacle:
            raise InputError(
                f"{file.filename}: column {name!r} {stored.obstacle}. Save the table as Parquet "
                f"or CSV, or do without the column: "
                f"{column_option(parse_heading(name).role, None)}."
            )
        self.dataset, self.stored = checked(file[stored.dataset]), stored
        self.levels: Any = _Column(file, name, stored.levels)[:] if stored.levels else None

    def __len__(self) -> int:
        return len(self.dataset)

    def __getitem__(self, rows: slice) -> Any:
        field, position = self.stored.field, self.stored.position
        cells = (self.dataset if field is None else self.dataset.fields(field))[rows]
        cells = cells if position is None else cells[:, position]
        # pandas gives a missing value the code -1.
        return cells if self.levels is None else np.ma.array(self.levels[cells], mask=cells < 0)
