"""JSON event lists, bilby results and PESummary metafiles; and LIGO-LW injection tables."""

import csv
import json
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.formats import grids, limits
from dipole_infer.catalogue.formats.cells import to_numbers
from dipole_infer.catalogue.formats.choices import choose_posteriors, choose_table, is_prior
from dipole_infer.catalogue.formats.request import TableRequest
from dipole_infer.catalogue.formats.streams import read_text
from dipole_infer.catalogue.formats.table import (
    NoTableError,
    Page,
    RawTable,
    held_table,
    saved_fit_error,
)
from dipole_infer.catalogue.headings import parse_heading, squash

# Keys that only group the values of a record, and add nothing to their headings.
_WRAPPERS = ("properties", "parameters", "params")
# Keys under which a quantity with error bars has its own value, best first.
_CENTRAL = ("median", "best", "value")


def open_ligo_lw(path: Path) -> RawTable:
    """Open the ``sim_inspiral`` table, whose angles are equatorial and whose masses redshifted."""
    for node in ElementTree.fromstring(read_text(path)).iter("Table"):
        stream = node.find("Stream")
        if "sim_inspiral" in node.get("Name", "") and stream is not None:
            columns = _ligo_lw_columns(node, stream)
            frames = dict.fromkeys(columns, "detector")
            # Every column is always there, and those that were never set hold zeros.
            for name in ("mchirp", "eta"):
                if name in columns and not to_numbers(columns[name]).any():
                    del columns[name]
            return held_table(str(path), "LIGO-LW", columns, frames=frames)
    raise NoTableError(f"{path} is LIGO-LW without a sim_inspiral table. Give the injections.")


def _ligo_lw_columns(table: ElementTree.Element, stream: ElementTree.Element) -> dict[str, Any]:
    """Return a table's cells by heading. Its stream is one list of them, row after row."""
    names = [column.get("Name", "").split(":")[-1] for column in table.iter("Column")]
    one_line = re.sub(r"\s*\n\s*", "", stream.text or "").splitlines()
    delimiter = stream.get("Delimiter", ",")
    reader = csv.reader(one_line, delimiter=delimiter, escapechar="\\", skipinitialspace=True)
    cells = next(reader, [])
    rows, left_over = divmod(len(cells), len(names))
    ends_in_delimiter = left_over == 1 and cells[-1] == ""
    if left_over and not ends_in_delimiter:
        raise ValueError("the cells do not fill whole rows")
    return {name: cells[position :: len(names)][:rows] for position, name in enumerate(names)}


def open_json(path: Path, request: TableRequest) -> RawTable | list[RawTable]:
    """Open a JSON document, or a file with one JSON record a line."""
    label, document = str(path), _load(path)
    if isinstance(document, dict):
        _refuse_known_documents(path, document)
        if isinstance(posterior := document.get("posterior"), dict):
            content = posterior.get("content", posterior)
            lists = {name: cells for name, cells in content.items() if isinstance(cells, list)}
            return held_table(label, "bilby result", lists, is_samples=True, row_word="sample")
        if analyses := _pesummary_analyses(label, document):
            return [
                held_table(
                    label, "PESummary", _transposed(analyses[name]), row_word="sample", **choice
                )
                for name, choice in choose_posteriors(label, analyses, request)
            ]
    columns, choice = _find_table(label, document, request, depth=0)
    if columns is None:
        raise NoTableError(
            f"{path} holds neither a list of events nor posterior samples. Give a list of records "
            'such as [{"ra": 1.2, "dec": -0.3, ...}], or an object with one list a column.'
        )
    table = held_table(label, "JSON", columns, row_word="record", **choice)
    table.page = _page_of(document)
    table.decimal = grids.decimal_mark(column[:100] for column in columns.values())
    # GWOSC gives each value's unit beside it. Several units in one column make an unknown one.
    for name in columns:
        units = {unit for unit in columns.get(f"{name}_unit", []) if isinstance(unit, str) and unit}
        table.units[name] = " and ".join(sorted(units))
    return table


def _refuse_known_documents(path: Path, document: dict[str, Any]) -> None:
    if {"verdict", "provenance", "hypotheses"} <= document.keys():
        raise saved_fit_error(path)
    if {"alert_type", "superevent_id"} <= document.keys():
        raise NoTableError(
            f"{path} is an alert notice, which is not read. Any sky map is in its event.skymap, as "
            "base64. Save that as a FITS file under the alert's name, or take it from GraceDB."
        )


def _page_of(document: Any) -> Page | None:
    """Recognise one page of a longer reply, as GWOSC's second API gives."""
    if not (isinstance(document, dict) and {"next", "results"} <= document.keys()):
        return None
    if not (document["next"] or document.get("previous")):
        return None
    total = document.get("results_count", document.get("count"))
    counts = (document.get("page_number"), document.get("num_pages"), total)
    number, pages, total_rows = (count if type(count) is int else None for count in counts)
    return Page(number, pages, total_rows, is_last=not document["next"])


def _load(path: Path) -> Any:
    """Return a file's JSON document, or a list of them if several follow one another."""
    text = read_text(path)
    decoder = json.JSONDecoder(strict=False)
    documents: list[Any] = []
    position = len(text) - len(text.lstrip())
    try:
        while position < len(text) or not documents:
            document, position = decoder.raw_decode(text, position)
            documents.append(document)
            while text[position : position + 1].isspace():
                position += 1
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). "
            "Mend that place, or download the file again if it is cut short."
        ) from error
    return documents[0] if len(documents) == 1 else documents


def _pesummary_analyses(file: str, document: dict[str, Any]) -> dict[str, Any]:
    """Return PESummary's posteriors by label.

    Each is at LABEL/posterior_samples, or in early versions at posterior_samples/LABEL.
    """
    if any(isinstance(part, dict) and "mcmc_chains" in part for part in document.values()):
        raise InputError(
            f"{file} is PESummary JSON with separate chains, which is not read. Give the HDF5 "
            "metafile, or one written without --mcmc_samples."
        )
    found = document.get("posterior_samples") or {
        label: part.get("posterior_samples")
        for label, part in document.items()
        if isinstance(part, dict)
    }
    return {
        label: part
        for label, part in found.items()
        if isinstance(part, dict) and "parameter_names" in part and not is_prior(label)
    }


def _transposed(part: dict[str, Any]) -> dict[str, list[Any]]:
    """Return the columns of rows that come with their headings, as PESummary or pandas has them."""
    names = part.get("parameter_names") or part["columns"]
    rows = part["samples"] if "samples" in part else part["data"]
    cells = zip(*rows, strict=True) if rows else [[]] * len(names)
    index = {"index": part["index"]} if "index" in part else {}
    return index | {str(name): list(column) for name, column in zip(names, cells, strict=True)}


def _find_table(
    label: str, node: Any, request: TableRequest, depth: int
) -> tuple[Any, dict[str, Any]]:
    """Return the columns of the table in a node, or None; and how it was chosen.

    The node may be a table, or hold tables at any depth, or be the record of a single event.
    """
    limits.enforce(label, "the depth of nesting", depth, limits.NESTING)
    columns = _as_table(label, node, request)
    if columns is not None or not isinstance(node, dict):
        return columns, {}
    tables = {}
    for key, value in node.items():
        if not is_prior(key):
            columns, _ = _find_table(label, value, request, depth + 1)
            if columns and request.count_known(columns) > 1:
                tables[key] = columns
    if tables:
        key, choice = choose_table(label, tables, request)
        return tables[key], choice
    if _is_record(label, node, request):
        return _from_records(label, [node]), {}
    return None, {}


def _as_table(label: str, node: Any, request: TableRequest) -> dict[str, list[Any]] | None:
    """Return a node's columns, if it is a table in one of the layouts that are shown below."""
    # [{"ra": 1, "dec": 0}, ...]
    if isinstance(node, list) and any(isinstance(item, dict) for item in node):
        return _from_records(label, [item if isinstance(item, dict) else {} for item in node])
    if not isinstance(node, dict):
        return None
    # {"schema": ..., "data": [records]} or {"columns": ["ra", "dec"], "data": [[1, 0], ...]}
    if isinstance(node.get("data"), list) and ("columns" in node or "schema" in node):
        return _as_table(label, node["data"], request) or _transposed(node)
    # {"ra": [1, ...], "dec": [0, ...]}
    known = [value for key, value in node.items() if request.recognises(key)]
    if sum(isinstance(value, list) for value in known) > 1:
        return {key: value for key, value in node.items() if isinstance(value, list)}
    # {"ra": {"0": 1, ...}, "dec": {"0": 0, ...}}, which pandas writes by default.
    if len(known) > 1 and all(isinstance(value, dict) for value in node.values()):
        rows = list(dict.fromkeys(row for value in node.values() for row in value))
        has_error_bars = any(key in rows for key in _CENTRAL)  # Then it is one event's record.
        if not has_error_bars:
            return {"index": rows} | {key: [node[key].get(row) for row in rows] for key in node}
    # {"GW150914": {"ra": 1, "dec": 0}, ...}
    if node and all(_is_record(label, value, request) for value in node.values()):
        columns = _from_records(label, list(node.values()))
        named = any(parse_heading(name).role == "name" for name in columns)
        return columns if named else {"name": list(node), **columns}
    return None


def _is_record(label: str, node: Any, request: TableRequest) -> bool:
    """Say whether a node is one event's record: an object with several known headings."""
    return isinstance(node, dict) and request.count_known(_flatten(label, node)) > 1


def _from_records(label: str, records: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """Return a column for each key that any record has, with None where a record lacks it."""
    rows = [_flatten(label, record) for record in records]
    names = dict.fromkeys(name for row in rows for name in row)
    limits.enforce(label, "the number of columns", len(names), limits.COLUMNS)
    limits.enforce(label, "the number of cells", len(names) * len(rows), limits.BYTES_AT_ONCE // 8)
    return {name: [row.get(name) for row in rows] for name in names}


def _flatten(label: str, record: dict[str, Any], depth: int = 0) -> dict[str, Any]:
    """Turn ``{"ra": {"median": 1, "lower": 0}}`` into ``{"ra": 1, "ra_lower": 0}``."""
    limits.enforce(label, "the depth of nesting", depth, limits.NESTING)
    cells = {}
    for key, value in record.items():
        if isinstance(value, dict):
            inner = _flatten(label, value, depth + 1)
            central = next((name for name in _CENTRAL if name in inner), None)
            if central:
                cells[key] = inner.pop(central)
            prefix = "" if squash(key) in _WRAPPERS else f"{key}_"
            cells.update({prefix + name: cell for name, cell in inner.items()})
        elif _are_parameters(value):
            for parameter in value:
                cells[parameter["name"]] = parameter.get("best")
                cells[f"{parameter['name']}_unit"] = parameter.get("unit")
        elif not isinstance(value, list):
            cells[key] = value
    return cells


def _are_parameters(value: Any) -> bool:
    """Recognise ``[{"name": "redshift", "best": 0.1, "unit": ""}, ...]``, as GWOSC has them."""
    return isinstance(value, list) and all(
        isinstance(item, dict) and isinstance(item.get("name"), str) and "best" in item
        for item in value
    )
