"""HDF5: posterior files of PESummary, GWTC-1, bilby and PyCBC, and plain tables."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.formats.cells import clean_text
from dipole_infer.catalogue.formats.choices import choose_analysis, choose_table, is_prior
from dipole_infer.catalogue.formats.hdf5_nodes import (
    Stored,
    checked,
    child,
    children,
    columns_of,
    tables,
)
from dipole_infer.catalogue.formats.table import (
    Block,
    Table,
    astropy_header,
    sliced,
)
from dipole_infer.catalogue.headings import MASSES, parse_heading
from dipole_infer.catalogue.options import Options
from dipole_infer.catalogue.stamp import STAMP, parse_stamp

_CHUNK_CACHE = 2**24


def open_hdf5(path: Path, options: Options) -> Table:
    """Open the posterior or the table in an HDF5 file."""
    label = str(path)
    with h5py.File(path, "r") as file:
        from_pycbc = "filetype" in file.attrs or "remapped_params" in file.attrs
        if from_pycbc and isinstance(child(file, "samples"), h5py.Group):
            return _pycbc(path, file)
        for kind, find in (("PESummary", _pesummary), ("GWTC-1 samples", _gwtc1)):
            if analyses := find(file):
                located = [
                    name
                    for name, parts in analyses.items()
                    if any(parse_heading(column).role == "ra" for column in parts[0])
                ]
                chosen = choose_analysis(label, located or analyses, options)
                table = _table(path, kind, analyses[chosen], samples=True)
                table.analysis, table.analyses = chosen, list(analyses)
                return table
        if posterior := columns_of(child(file, "posterior")):
            return _table(path, "bilby result", [posterior], samples=True)
        return _plain(path, file, options)


def _pesummary(file: h5py.File) -> dict[str, list[dict[str, Stored]]]:
    """Return each analysis as a list of chains. Early versions nest labels the other way round."""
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


def _gwtc1(file: h5py.File) -> dict[str, list[dict[str, Stored]]]:
    found = {name: columns_of(node) for name, node in children(file) if name.endswith("_posterior")}
    return {name: [columns] for name, columns in found.items() if columns}


def _pycbc(path: Path, file: h5py.File) -> Table:
    columns = columns_of(file["samples"])
    if clean_text(file.attrs.get("model")) == "test_prior":
        raise InputError(f"{path} holds samples of the prior. Give the event's posterior file.")
    if clean_text(file.attrs.get("filetype", "posterior_file")) == "posterior_file":
        # Extraction has already drawn the samples by these weights, and copies them regardless.
        columns.pop("logwt", None)
    elif "logwt" not in columns:
        raise InputError(
            f"{path} holds a PyCBC sampler's raw output, burn-in included. Make a posterior file "
            "from it with pycbc_inference_extract_samples."
        )
    table = _table(path, "PyCBC posterior", [columns], samples=True)
    for pair in file.attrs.get("remapped_params", []):
        formula, name = map(clean_text, pair)
        if formula != name and parse_heading(name).role in MASSES:
            divided, shifted = "/(1" in formula.replace(" ", ""), "redshift" in formula
            source = divided if shifted else "src" in formula
            table.frames[name] = "source" if source else "detector"
    return table


def _plain(path: Path, file: h5py.File, options: Options) -> Table:
    every = dict(tables(file))
    found = {name.strip("/") or "/": every[name] for name in every if not is_prior(name)}
    if not found:
        held = "only samples of a prior" if every else "no table"
        raise InputError(
            f"{path} holds {held}. Give posterior samples, or a table of events stored as one "
            "dataset a column, as a compound dataset, or by pandas."
        )
    scores = {name: sum(map(options.recognises, columns)) for name, columns in found.items()}
    likely = [name for name, score in scores.items() if score > 1]
    name = choose_table(str(path), likely or [max(found, key=scores.__getitem__)], options)
    table = _table(path, "HDF5", [found[name]], samples="posterior" in name.lower())
    if len(likely) > 1 or options.analysis == name:
        table.analysis, table.analyses = name, likely
    table.stamp = parse_stamp(file.attrs.get(STAMP))
    for column, stored in found[name].items():
        if stored == Stored(stored.dataset):
            attributes = file[stored.dataset].attrs
            if unit := clean_text(attributes.get("unit", attributes.get("units"))):
                table.units[column] = unit
    node = file[name]
    described = child(node.parent, f"{node.name.split('/')[-1]}.__table_column_meta__")
    if described is not None:
        lines = [line.decode() for line in checked(described)[()]]
        table.units = astropy_header(lines)["units"]
    return table


def _table(path: Path, kind: str, parts: list[dict[str, Stored]], *, samples: bool) -> Table:
    def blocks(numbers: list[str], texts: list[str]) -> Iterator[Block]:
        first = 1
        with h5py.File(path, "r", rdcc_nbytes=_CHUNK_CACHE) as file:
            for part in parts:
                columns = {name: _Column(file, name, part[name]) for name in numbers + texts}
                for block in sliced(str(path), columns, first)(numbers, texts):
                    first += len(block.places)
                    yield block

    place = "sample" if samples else "row"
    return Table(str(path), kind, list(parts[0]), blocks, samples=samples, place=place)


class _Column:
    """One stored column, which reads only the rows that it is sliced for."""

    def __init__(self, file: h5py.File, name: str, stored: Stored) -> None:
        if stored.obstacle:
            raise InputError(
                f"{file.filename}: column {name!r} {stored.obstacle}. Save the table as Parquet "
                f"or CSV, or do without the column: --column {parse_heading(name).role}=none."
            )
        self.dataset, self.stored = checked(file[stored.dataset]), stored

    def __len__(self) -> int:
        return len(self.dataset)

    def __getitem__(self, rows: slice) -> Any:
        field, position = self.stored.field, self.stored.position
        if field is None:
            return self.dataset[rows] if position is None else self.dataset[rows, position]
        cells = np.asarray(self.dataset.fields(field)[rows])
        return cells if position is None else cells[:, position]
