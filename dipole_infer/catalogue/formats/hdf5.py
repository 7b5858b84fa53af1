"""HDF5: posterior files of PESummary, GWTC-1, bilby and PyCBC, and plain tables."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dipole_infer._support.errors import InputError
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
    decoding,
    sliced,
)
from dipole_infer.catalogue.headings import MASSES, parse_heading
from dipole_infer.catalogue.names import event_in
from dipole_infer.catalogue.saved_metadata import METADATA_KEY, parse_metadata
from dipole_infer.catalogue.wording import column_option

_CHUNK_CACHE = 2**24


def open_hdf5(path: Path, request: TableRequest) -> RawTable | list[RawTable]:
    """Open the posteriors or the table in an HDF5 file."""
    with h5py.File(path, "r") as file:
        from_pycbc = "filetype" in file.attrs or "remapped_params" in file.attrs
        if from_pycbc and isinstance(child(file, "samples"), h5py.Group):
            return _pycbc(path, file)
        if analyses := _pesummary(file):
            return _posteriors(path, "PESummary", analyses, request)
        if posterior := columns_of(child(file, "posterior")):
            return _table(path, "bilby result", [posterior], is_samples=True, row_word="sample")
        every = {name.strip("/") or "/": columns for name, columns in tables(file)}
        found = {name: every[name] for name in every if not is_prior(name)}
        if not found:
            raise NoTableError(
                f"{path} holds {'only samples of a prior' if every else 'no table'}. Give samples "
                "or events, stored as one dataset a column, as a compound one, or by pandas."
            )
        # GWTC-1 and LALInference name their posteriors so. Others name a group for each event.
        marks = ("_posterior", "posterior_samples")
        several = len({*map(event_in, found)} - {None}) > 1
        analyses = {n: [found[n]] for n in found if n.endswith(marks) or (several and event_in(n))}
        if any(request.count_known(part) > 1 for (part,) in analyses.values()):
            return _posteriors(path, "HDF5 samples", analyses, request)
        return _plain(path, file, found, request)


def _posteriors(
    path: Path, kind: str, analyses: dict[str, list[dict[str, Stored]]], request: TableRequest
) -> list[RawTable]:
    roles = {name: [parse_heading(c).role for c in parts[0]] for name, parts in analyses.items()}
    located = [name for name in analyses if "ra" in roles[name]]
    return [
        _table(path, kind, analyses[name], row_word="sample", **choice)
        for name, choice in choose_posteriors(str(path), located or analyses, request)
    ]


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


def _pycbc(path: Path, file: h5py.File) -> RawTable:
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
    for pair in file.attrs.get("remapped_params", []):
        formula, name = map(clean_text, pair)
        if formula != name and parse_heading(name).role in MASSES:
            divided, shifted = "/(1" in formula.replace(" ", ""), "redshift" in formula
            source = divided if shifted else "src" in formula
            table.frames[name] = "source" if source else "detector"
    return table


def _plain(
    path: Path, file: h5py.File, found: dict[str, dict[str, Stored]], request: TableRequest
) -> RawTable:
    name, choice = choose_table(str(path), found, request)
    table = _table(path, "HDF5", [found[name]], **choice)
    if "posterior" in name.lower():
        table.is_samples, table.row_word = True, "sample"
    table.saved_metadata = parse_metadata(file.attrs.get(METADATA_KEY))
    for column, stored in found[name].items():
        if stored == Stored(stored.dataset):
            attributes = file[stored.dataset].attrs
            if unit := clean_text(attributes.get("unit", attributes.get("units"))):
                table.units[column] = unit
    node = file[name]
    described = child(node.parent, f"{node.name.split('/')[-1]}.__table_column_meta__")
    if described is not None:
        checked(node)
        lines = [line.decode() for line in checked(described)[()]]
        table.units = astropy_header(lines)["units"]
    if path.name == "events_detected.hdf5" and "snr" not in table.columns:
        _add_gwfast_snr(table, path.with_name("snrs.txt"), path.with_name("idxs_det.txt"))
    return table


def _add_gwfast_snr(table: RawTable, snrs: Path, indices: Path) -> None:
    """gwfast lists the SNR of every source, and apart from that which ones it detected."""
    if snrs.is_file() and indices.is_file():
        with decoding(f"{snrs} with {indices.name}", "gwfast's SNRs"):
            snr = np.loadtxt(snrs, ndmin=1)[np.loadtxt(indices, ndmin=1).astype(int)]
            if len(snr) != sum(map(len, table.blocks(table.columns[:1], []))):
                raise ValueError(f"they are not those of the events in {table.label}")
        table.add_column("snr", lambda row_numbers: snr[row_numbers - 1])


def _table(path: Path, kind: str, parts: list[dict[str, Stored]], **details: Any) -> RawTable:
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
