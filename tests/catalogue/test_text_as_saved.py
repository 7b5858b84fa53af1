"""Text files as people and spreadsheets save them."""

import re

import numpy as np
import pandas as pd
import pytest

from dipole_infer._support.errors import InputError


def on_header(change):
    return lambda text: change(text.split("\n", 1)[0]) + "\n" + text.split("\n", 1)[1]


def indexed(text):
    header, *rows = text.splitlines()
    return "\n".join([header, *(f"{number},{row}" for number, row in enumerate(rows, 1))])


def with_column(heading, cell):
    return lambda text: text.replace("\n", f",{cell}\n").replace(f",{cell}", f",{heading}", 1)


FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "cp1252": lambda text: ("Événements détectés\n" + text).encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last newline": str.rstrip,
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda text: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', text),
    "thousands": lambda text: re.sub(r",(\d)(\d{3}\.\d+)", r',"\1,\2"', text),
    "capitals": str.upper,
    "stray spaces": lambda text: text.replace(",", " , ").replace("\n", " \n"),
    "spaces before quotes": lambda text: re.sub(r",(b\w\w)\n", r', "\1"\n', text),
    "aligned": lambda text: "  " + text.replace(",", "   ").replace("\n", "\n  "),
    "words": on_header(lambda line: line.replace("_", " ").title()),
    "hash header": lambda text: "# made on 2024-01-05\n# " + text.replace(",", " "),
    "units apart": lambda text: text.replace(",", " ").replace("ra dec", "ra [rad] dec [rad]"),
    "described columns": lambda text: "# ra dec: the position, in radians\n" + text,
    "title": lambda text: "Run 3 of 12,,,,\n\nExported,2024\n" + text,
    "excel hint": lambda text: "sep=;\n" + text.replace(",", ";"),
    "units row": on_header(lambda line: line + "\nrad,rad,Mpc,Msun,"),
    "blank rows": lambda text: text.replace("bns\n", "bns\n\n,,,,\n  \n"),
    "comments": lambda text: text.replace("bns\n", 'bns\n# a "remark, 1,2,3,4\n'),
    "repeated header": lambda text: text.replace("bns\n", "bns\n" + text.split()[0] + "\n", 1),
    "totals": lambda text: text + "Total,0.3,5000,70,\n",
    "trailing separator": lambda text: text.replace("\n", ",\n"),
    "unnamed index": indexed,
    "unnamed last column": with_column("", "7"),
    "notes over lines": with_column("note", '"first\nsecond, third"'),
    "swiss thousands": lambda text: re.sub(r",(\d)(\d{3}\.\d+)", r",\1'\2", text),
    "header by blanks": on_header(lambda line: "# " + line.replace(",", " \t ")),
    "typographic minus": lambda text: text.replace(",-", ",\N{MINUS SIGN}"),
    "fortran": lambda text: re.sub(r"(\d\.\d+),", r"\1D+00,", text),
}


@pytest.fixture
def text(make_events):
    return pd.DataFrame(make_events()).to_csv(index=False, float_format="%.10f")


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(form, text, tmp_path, make_events, load, assert_same):
    saved = FORMS[form](text)
    assert saved != text
    (tmp_path / "a.csv").write_bytes(saved if isinstance(saved, bytes) else saved.encode())
    read = load(tmp_path / "a.csv")
    assert_same(read, make_events())
    assert not read.warnings
    assert ("Windows-1252" in read.notes) == (form == "cp1252")


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (",0.1,900,20,bbh", "sky position"),
        ("1,1.7,900,20,bbh", "sky position"),
        ("-999,0.1,900,20,bbh", "sky position"),
        ("#N/A 1,0.1,900,20,bbh", "sky position"),
        ("1,0.1,900", "too few"),
        ("1,0.1,1,900.5,20,bbh", "too few or too many fields, as from a thousands"),
        ("1,0.1,-900,20,bbh", "distance"),
        ("1,0.1,inf,20,bbh", "distance"),
        ("1,0.1,900,0,bbh", "chirp mass"),
        ("1,0.1,900,about 20,bbh", "chirp mass"),
        ("1,0.1,900,20,", "no population"),
    ],
)
def test_unusable_rows_are_named_by_line(
    row, cause, text, tmp_path, make_events, load, assert_same
):
    lines = ["# a comment", "", *text.splitlines()]
    lines[9:9] = ["", row]
    (tmp_path / "a.csv").write_text("\n".join(lines))
    read = load(tmp_path / "a.csv")
    assert_same(read, make_events())
    assert f"line 11 ({cause}" in read.warnings["rows-dropped"]
    assert read.inputs[0]["dropped"] == 1


def test_line_numbers_hold_deep_in_a_large_file(tmp_path, make_events, load):
    lines = pd.DataFrame(make_events(40_000)).to_csv(index=False).splitlines()
    lines[100] = ""
    lines[20_000] = "1,0.1,-5,20,bbh"
    lines[39_000] = "1,0.1,none,20,bbh"
    (tmp_path / "a.csv").write_text("\n".join(lines))
    message = load(tmp_path / "a.csv").warnings["rows-dropped"]
    assert re.findall(r"line (\d+)", message) == ["20001", "39001"]


def test_too_many_unusable_rows_are_an_error_unless_allowed(make_events, load):
    table = make_events(100)
    table["luminosity_distance"][:5] = np.nan
    assert "5 of 100" in load(table).warnings["rows-dropped"]
    table["luminosity_distance"][5] = 0
    with pytest.raises(InputError, match=r"6 of 100.*max_dropped="):
        load(table)
    assert len(load(table, max_dropped=0.1).distance) == 94


def test_float32_angles_past_their_range_are_kept(load):
    edge = np.nextafter(np.float32([2 * np.pi, np.pi / 2]), np.float32(9))
    read = load({"ra": np.float32([edge[0], 1]), "dec": np.float32([0, -edge[1]])})
    np.testing.assert_allclose(read.direction.T, [[1, 0, 0], [0, 0, -1]], atol=1e-6)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("ra,dec\n", "no rows"),
        ("1.0,0.5\n2.0,0.1\n", "no header"),
        ("ra,dec,ra\n1,0.5,2\n", "could each be ra"),
        ("ra dec distance\n1.5 0.5 9.5 7.5\n", "line 1: the header has 3 fields"),
        ("ra,dec\neast,south\n", "holds no numbers"),
        ("GW190513_205428, 12.49, 0.0\nGW190421_213856, 10.12, 0.0\n", "no header"),
        ("<!DOCTYPE html>\n<html><title>Sign in</title></html>", "a web page"),
        ("<?xml version='1.0'?>\n<VOEvent/>", "no VOTable or LIGO-LW"),
        ("%PDF-1.7\n", "a PDF"),
        ("SQLite format 3\0", "SQLite"),
        ('{"run": {"mcmc_chains": {}}}', "separate chains"),
        ("ra\tdec\tdistance\n1.5\t0.5\t1,234\n", "line 2: '1,234'.*thousands"),
        ('ra,dec,name\n1,0.5,"a\n2,0.1,b\n3,0.2,c\n', "line 2: a quotation mark"),
        ("ra,dec,distance [ly]\n1,0.5,9\n", "'ly'.*not a known unit"),
        ("ra,dec,distance [Mpc/h]\n1,0.5,9\n", "not a known unit"),
        ("version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ('[{"ra": 1,\n "dec": }]', "line 2, column 9"),
    ],
)
def test_bad_files_get_a_message(content, message, tmp_path, load):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(InputError, match=rf"a\.csv.*{message}"):
        load(tmp_path / "a.csv")
