"""JSON: event lists in the usual arrangements, bilby results and PESummary metafiles."""

import json
from pathlib import Path
from typing import Any

from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.formats import header, limits
from dipole_infer.catalogue.formats.choices import choose_analysis, choose_table, is_prior
from dipole_infer.catalogue.formats.streams import open_text
from dipole_infer.catalogue.formats.table import Table, sliced
from dipole_infer.catalogue.headings import parse_heading, squash
from dipole_infer.catalogue.options import Options

_WRAPPERS = ("properties", "parameters", "params")
_CENTRAL = ("median", "best", "value")


def open_json(path: Path, options: Options) -> Table:
    """Open a JSON document, or a file with one JSON record a line."""
    label, document = str(path), _load(path)
    if isinstance(document, dict):
        posterior = document.get("posterior")
        if isinstance(posterior, dict):
            return _samples(label, "bilby result", posterior.get("content", posterior))
        if analyses := _analyses(document):
            chosen = choose_analysis(label, analyses, options)
            table = _samples(label, "PESummary", _columns(analyses[chosen], "parameter_names"))
            table.analysis, table.analyses = chosen, list(analyses)
            return table
    columns = _find_table(label, document, options, depth=0)
    if columns is None:
        raise InputError(
            f"{path} holds neither a list of events nor posterior samples. Give a list of records "
            'such as [{"ra": 1.2, "dec": -0.3, ...}], or an object with one list a column.'
        )
    table = Table(label, "JSON", list(columns), sliced(label, columns), place="record")
    if isinstance(document, dict) and options.analysis in document:
        table.analysis, table.analyses = options.analysis, list(document)
    table.decimal = header.decimal_mark(column[:100] for column in columns.values())
    for name in columns:
        units = {unit for unit in columns.get(f"{name}_unit", []) if isinstance(unit, str) and unit}
        if units:
            table.units[name] = " and ".join(sorted(units))
    return table


def _load(path: Path) -> Any:
    pieces, size = [], 0
    with open_text(path) as stream:
        while piece := stream.read(2**22):
            pieces.append(piece)
            size += len(piece)
            limits.enforce(str(path), "the size of the JSON in bytes", size, limits.BYTES_AT_ONCE)
            limits.enforce_expansion(str(path), size, path.stat().st_size)
    text = "".join(pieces)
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


def _samples(label: str, kind: str, content: dict[str, Any]) -> Table:
    columns = {name: cells for name, cells in content.items() if isinstance(cells, list)}
    return Table(label, kind, list(columns), sliced(label, columns), samples=True, place="sample")


def _analyses(document: dict[str, Any]) -> dict[str, Any]:
    """Return PESummary's posteriors by label. Early versions nest them the other way round."""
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


def _columns(part: dict[str, Any], names_key: str) -> dict[str, list[Any]]:
    """Transpose a list of rows that comes with a list of headings."""
    rows = part["samples"] if "samples" in part else part["data"]
    cells = zip(*rows, strict=True) if rows else [[]] * len(part[names_key])
    return {str(name): list(column) for name, column in zip(part[names_key], cells, strict=True)}


def _find_table(label: str, node: Any, options: Options, depth: int) -> dict[str, list[Any]] | None:
    limits.enforce(label, "the depth of nesting", depth, limits.NESTING)
    if isinstance(node, list):
        if not any(isinstance(item, dict) for item in node):
            return None
        return _from_records(label, [item if isinstance(item, dict) else {} for item in node])
    if not isinstance(node, dict):
        return None
    if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        return _columns(node, "columns")
    if "schema" in node and "data" in node:
        return _find_table(label, node["data"], options, depth + 1)
    known = [value for key, value in node.items() if options.recognises(key)]
    if sum(isinstance(value, list) for value in known) > 1:
        return {key: value for key, value in node.items() if isinstance(value, list)}
    if len(known) > 1 and all(isinstance(value, dict) for value in node.values()):
        # pandas writes {column: {row: value}} by default.
        rows = list(dict.fromkeys(row for value in node.values() for row in value))
        if not set(_CENTRAL).intersection(rows):
            return {key: [value.get(row) for row in rows] for key, value in node.items()}
    if node and all(_is_record(label, value, options) for value in node.values()):
        columns = _from_records(label, list(node.values()))
        named = any(parse_heading(name).role == "name" for name in columns)
        return columns if named else {"name": list(node), **columns}
    inner = {
        key: found
        for key, value in node.items()
        if not is_prior(key)
        and (found := _find_table(label, value, options, depth + 1))
        and sum(map(options.recognises, found)) > 1
    }
    if inner:
        return inner[choose_table(label, inner, options)]
    return _from_records(label, [node]) if _is_record(label, node, options) else None


def _is_record(label: str, node: Any, options: Options) -> bool:
    return isinstance(node, dict) and sum(map(options.recognises, _flatten(label, node))) > 1


def _from_records(label: str, records: list[dict[str, Any]]) -> dict[str, list[Any]]:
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
        elif not isinstance(value, list):
            cells[key] = value
    return cells
