"""Seeded random files: we read what the library that wrote a file reads back from it."""

import gzip
import shutil
import sys
import tarfile
import warnings
from importlib.util import find_spec

import healpy
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table
from pyarrow import feather, orc, parquet

from dipole_infer._support.errors import InputError

SIZE, TRIALS = 40, 8
NUMBERS = {"ra": "rad", "dec": "rad", "luminosity_distance": "Mpc", "chirp_mass": "Msun"}
WITH_UNITS = ("fits", "hdf5", "parquet", "votable", "ecsv", "ipac", "mrt", "aastex", "latex")


@pytest.fixture(autouse=True)
def pytables(monkeypatch):
    """examples/paper/tables.py would hide PyTables, with which pandas writes HDF5."""
    monkeypatch.setattr(sys, "path", [place for place in sys.path if not place.endswith("paper")])


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def draw(random, make_events, orders="="):
    """Return columns of random types and byte orders, and a mask for each."""
    table = make_events(SIZE, random.integers(2**31))
    # Labels that the masses cannot give back, if the reader loses them.
    table["population"] = random.choice(["bbh", "bns"], SIZE)
    table["name"] = np.array([f"event{number}" for number in range(SIZE)])
    for key in NUMBERS:
        integers = ("i2", "i4", "i8", "u2", "u4", "u8") if key == "luminosity_distance" else ()
        table[key] = table[key].astype(pick(random, *orders) + pick(random, "f4", "f8", *integers))
    share = {key: pick(random, 0, 0.1) for key in (*NUMBERS, "population")} | {"name": 0}
    return table, {key: random.random(SIZE) < share[key] for key in table}


@pytest.fixture
def compare(load, vectors):
    def check(path, theirs):
        """``theirs`` is a DataFrame in our units, with NaN for what is missing."""
        theirs = theirs[[*NUMBERS, "population", "name"]].replace("", np.nan).dropna()
        read = load(path, max_dropped=1)
        assert sorted(read.name) == sorted(theirs["name"])
        theirs = theirs.set_index("name").loc[read.name]
        ra, dec, distance, mass = (theirs[key].to_numpy(float) for key in NUMBERS)
        np.testing.assert_allclose(read.direction, vectors(ra, dec), atol=1e-6)
        np.testing.assert_allclose([read.distance, read.chirp_mass], [distance, mass], 1e-6)
        assert list(read.population) == list(theirs["population"])
        assert ("rows-dropped" in read.warnings) == (len(theirs) < SIZE)

    return check


@pytest.mark.parametrize(
    "kind",
    [
        *("fits", "hdf5", "parquet", "votable"),
        *(f"ascii.{name}" for name in ("ecsv", "ipac", "mrt", "aastex", "latex")),
        *(f"ascii.{name}" for name in ("csv", "tab", "basic", "commented_header", "fixed_width")),
        *(f"ascii.{name}" for name in ("fixed_width_two_line", "rst", "rdb")),
    ],
)
def test_astropy_tables(kind, tmp_path, make_events, compare):
    keeps_units = kind.removeprefix("ascii.") in WITH_UNITS
    for trial in range(TRIALS):
        random = np.random.default_rng([trial, *kind.encode()])
        columns, masks = draw(random, make_events, "=" if kind == "parquet" else "<>")
        if kind == "votable":  # It has no unsigned integers.
            columns["luminosity_distance"] = columns["luminosity_distance"].astype(float)
        if kind == "ascii.mrt":  # astropy cannot write masks there, nor float32.
            table = Table(columns | {key: columns[key].astype(float) for key in NUMBERS})
        else:
            table = Table({key: MaskedColumn(columns[key], mask=masks[key]) for key in columns})
        for key, unit in NUMBERS.items():
            table[key].unit = unit
            other = {"rad": pick(random, "deg", "arcmin"), "Mpc": "Gpc", "Msun": "kg"}[unit]
            if keeps_units and random.random() < 0.5:
                table[key] = table[key].astype(float) * units.Unit(unit).to(other)
                table[key].unit = other
        path = tmp_path / f"{trial}.data"
        method = {"serialize_method": pick(random, "data_mask", "null_value")}
        settings = {
            "hdf5": {
                "path": "events",
                "serialize_meta": True,
                "compression": pick(random, False, True),
            },
            "votable": {"tabledata_format": pick(random, "tabledata", "binary2")},
            "fits": method,
            "ascii.ecsv": method,
        }.get(kind, {})
        with warnings.catch_warnings(action="ignore"):
            table.write(path, format=kind, **settings)
            # astropy cannot read back its LaTeX, nor blanks between blanks.
            if kind in ("ascii.aastex", "ascii.latex") or not keeps_units:
                theirs = table
            else:
                theirs = Table.read(path, format=kind)
        frame = {}
        for key in columns:
            cells = pd.Series(np.asarray(theirs[key]).astype(float if key in NUMBERS else str))
            if key in NUMBERS:
                cells = cells.mask(cells == 999_999)  # astropy's filler, where FITS lost the mask
                cells *= theirs[key].unit.to(NUMBERS[key])
            frame[key] = cells.mask(np.ma.getmaskarray(theirs[key]))
        if kind not in ("hdf5", "parquet") and trial % 2:
            path.write_bytes(gzip.compress(path.read_bytes()))
        compare(path, pd.DataFrame(frame))


@pytest.mark.parametrize("kind", ["fits", "hdf5", "parquet", "ascii.ecsv", "ascii.mrt"])
def test_astropy_coordinates(kind, tmp_path, make_events, load, assert_same):
    table = make_events()
    position = SkyCoord(table["ra"], table["dec"], unit="rad")
    saved = QTable({"position": position if "mrt" in kind else position.fk4})
    saved.add_columns([table[key] for key in list(table)[2:]], names=list(table)[2:])
    settings = {"path": "events", "serialize_meta": True} if kind == "hdf5" else {}
    saved.write(tmp_path / "a.data", format=kind, **settings)
    assert_same(load(tmp_path / "a.data"), table, 1e-6)


def pandas_formats(random):
    """Return, by format, the options to write with and the function that reads back."""
    packed = {"compression": pick(random, None, "gzip", "bz2", "xz")}
    orient = {"orient": pick(random, "records", "columns", "index", "split", "table")}
    level = {"key": "events", "complevel": pick(random, 0, 5)}
    return {
        "csv": (packed, lambda path: pd.read_csv(path, **packed)),
        "json": (packed | orient, lambda path: pd.read_json(path, **packed, **orient)),
        "parquet": (
            {
                "compression": pick(random, None, "snappy", "zstd", "gzip"),
                "partition_cols": pick(random, None, ["population"]),
            },
            pd.read_parquet,
        ),
        "feather": ({"compression": pick(random, "uncompressed", "lz4", "zstd")}, pd.read_feather),
        "excel": ({"engine": "openpyxl", "merge_cells": False}, pd.read_excel),
        "hdf": (level | {"format": "table"}, pd.read_hdf),
        "hdf fixed": (level | {"format": "fixed"}, pd.read_hdf),
    }


@pytest.mark.parametrize("kind", pandas_formats(np.random.default_rng()))
def test_pandas_tables(kind, tmp_path, make_events, compare):
    for trial in range(2 * TRIALS):
        random = np.random.default_rng([trial, *kind.encode()])
        columns, masks = draw(random, make_events)
        settings, read_back = pandas_formats(random)[kind]
        if settings.get("partition_cols"):
            masks["population"][:] = False  # pandas cannot read that back.
        frame = pd.DataFrame(columns).mask(pd.DataFrame(masks))
        if "hdf" not in kind:
            frame = pick(
                random, frame, frame.convert_dtypes(), frame.convert_dtypes(dtype_backend="pyarrow")
            )
        index = pick(random, [], ["name"], ["population"], ["name", "population"])
        if kind == "hdf fixed":
            index = pick(random, ["name", "population"], ["population", "ra", "name"])
        if kind == "json" and settings["orient"] != "table":
            index = []  # The other arrangements lose an index's name.
        if "population" not in index:
            frame["population"] = frame["population"].astype(pick(random, "category", object))
        frame = frame.set_index(index) if index else frame
        path = tmp_path / f"{trial}.{'xlsx' if kind == 'excel' else 'parquet'}"
        with warnings.catch_warnings(action="ignore"):
            getattr(frame, f"to_{kind.split()[0]}")(path, **settings)
            theirs = read_back(path).reset_index()
        compare(path, theirs.astype({"population": object}))


@pytest.mark.parametrize("kind", ["parquet", "feather", "feather 1", "stream", "orc", "csv"])
def test_arrow_tables(kind, tmp_path, make_events, compare):
    for trial in range(TRIALS):
        random = np.random.default_rng([trial, *kind.encode()])
        columns, masks = draw(random, make_events)
        arrays = {key: pa.array(columns[key], mask=masks[key]) for key in columns}
        if kind in ("parquet", "feather", "stream"):
            kinds = [pa.large_string(), pa.dictionary(pa.int8(), pa.string())]
            if kind != "parquet":
                kinds.append(pa.string_view())  # What polars writes.
            for key in ("name", "population"):
                arrays[key] = pa.array(arrays[key].to_pylist(), pick(random, *kinds))
            arrays["chirp_mass"] = arrays["chirp_mass"].cast(
                pick(random, pa.float16(), pa.float64(), pa.decimal128(12, 6))
            )
        elif kind == "orc":  # It has no unsigned integers.
            arrays["luminosity_distance"] = arrays["luminosity_distance"].cast(pa.float64())
        table, path = pa.table(arrays), str(tmp_path / f"{trial}.data")
        with warnings.catch_warnings(action="ignore"):
            if kind == "parquet":
                parquet.write_table(table, path, pick(random, 7, 100), compression="brotli")
            elif kind == "stream":
                with pa.ipc.new_stream(path, table.schema) as writer:
                    writer.write_table(table, 16)
            elif kind == "feather":
                feather.write_feather(table, path, chunksize=16)
            elif kind == "feather 1":
                feather.write_feather(table, path, version=1)
            else:
                (orc.write_table if kind == "orc" else pyarrow.csv.write_csv)(table, path)
        compare(path, pd.DataFrame(table.to_pydict()))


@pytest.mark.parametrize("seed", range(24))
def test_sky_maps_against_healpy(seed, tmp_path, load):
    random = np.random.default_rng(seed)
    nside, nest, path = pick(random, 4, 16, 32), pick(random, True, False), tmp_path / "a.fits"
    pixels = np.arange(12 * nside**2)
    vectors = np.array(healpy.pix2vec(nside, pixels, nest))
    probability = np.exp(random.normal(0, 3, 3) @ vectors)
    kind = pick(random, "<f4", ">f4", "<f8", ">f8")
    if seed % 2:
        probability[random.random(len(pixels)) < pick(random, 0, 0.3)] = healpy.UNSEEN
        layout = {"partial": pick(random, True, False), "fits_IDL": pick(random, True, False)}
        healpy.write_map(
            path, probability, nest, np.dtype(kind[1:]), column_names=["PROB"], **layout
        )
        theirs = healpy.read_map(path, nest=nest, dtype=float).clip(0)
    else:
        # Each tile is a pixel, or its four children. Their order in the file is of no account.
        nested = healpy.ring2nest(nside, pixels) if not nest else pixels
        split = random.random(len(pixels)) < 0.5
        children = 16 * nside**2 + 4 * nested[split, None] + np.arange(4)
        tiles = np.append(4 * nside**2 + nested[~split], children)
        density = np.append(probability[~split], probability[split].repeat(4)).astype(kind)
        order = random.permutation(len(tiles))
        columns = {"UNIQ": tiles.astype(pick(random, "u8", ">u8", "i8", "u4", "i4"))[order]}
        Table(columns | {"PROBDENSITY": density[order]}).write(path)
        theirs = probability
        halves = np.reshape(healpy.pix2vec(2 * nside, children - 16 * nside**2, True), (3, -1, 4))
        vectors[:, split] = halves.mean(axis=2)
    if pick(random, True, False):
        path.write_bytes(gzip.compress(path.read_bytes()))
    np.testing.assert_allclose(
        load(path).direction[:, 0], vectors @ theirs / theirs.sum(), atol=1e-6
    )


def test_fits_tables_of_every_layout(tmp_path, make_events, load, assert_same):
    table = make_events()
    plain = [fits.Column(key, "D", array=table[key]) for key in NUMBERS]
    varying = fits.Column("ifos", "PJ()", array=[np.arange(n % 3) for n in range(60)])
    text = [fits.Column(key, "D25.17", array=table[key]) for key in NUMBERS]
    tables = [fits.BinTableHDU.from_columns([varying, *plain]), fits.TableHDU.from_columns(text)]
    for number, part in enumerate(tables):
        fits.HDUList([fits.PrimaryHDU(np.ones((50, 50))), part]).writeto(
            tmp_path / f"{number}.fits"
        )
        assert_same(load(tmp_path / f"{number}.fits"), table)


def archived_hdf5(frame, path):
    """h5py would open this, and see only its first member."""
    frame.to_hdf(path.with_suffix(".h5"), key="a", format="table")
    with tarfile.open(path, "w", format=tarfile.USTAR_FORMAT) as archive:
        archive.add(path.with_suffix(".h5"), "a.h5")


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda frame, path: frame.to_hdf(path, key="a"), "pickled by pandas"),
        (lambda frame, path: frame.to_csv(path, compression="zip"), "zip archive. Unpack"),
        (lambda frame, path: frame.to_csv(path, compression="tar"), "an archive. Unpack"),
        (archived_hdf5, "an archive. Unpack"),
        (lambda frame, path: frame.to_stata(path, version=118), "Stata"),
        (lambda frame, path: frame.to_pickle(path), "a pickle"),
        (lambda frame, path: frame.to_html(path), "HTML"),
        (lambda frame, path: frame.to_xml(path, parser="etree"), "XML"),
        (
            lambda frame, path: path.write_bytes(pa.compress(frame.to_csv().encode(), "zstd")),
            "Zstandard",
        ),
        (
            lambda frame, path: path.write_bytes(bytes(range(128, 256)) * 9 + bytes(2000)),
            "any known format",
        ),
    ],
)
def test_sound_files_are_refused_with_the_true_cause(write, cause, tmp_path, make_events, load):
    write(pd.DataFrame(make_events()), tmp_path / "a.data")
    shutil.move(tmp_path / "a.data", tmp_path / "a.parquet")
    with pytest.raises(InputError, match=cause) as refusal:
        load(tmp_path / "a.parquet")
    assert "damaged" not in str(refusal.value)


def test_a_missing_hdf5_filter_is_named(tmp_path, make_events, load, assert_same):
    table = make_events(2000)
    pd.DataFrame(table).to_hdf(
        tmp_path / "a.h5", key="a", format="table", complib="blosc", complevel=5
    )
    if find_spec("hdf5plugin"):
        assert_same(load(tmp_path / "a.h5"), table)
    else:
        with pytest.raises(InputError, match=r"filter blosc.*pip install hdf5plugin"):
            load(tmp_path / "a.h5")
