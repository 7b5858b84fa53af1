"""Tables written by other libraries, in every format, unit and frame, read back the same."""

import gzip
import json
import pickle
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn, QTable, Table

from dipole_infer._support.errors import InputError
from dipole_infer.catalogue import read_catalogue
from dipole_infer.catalogue.formats.detect import open_tables
from dipole_infer.catalogue.formats.request import TableRequest
from dipole_infer.catalogue.formats.table import BLOCK_ROWS, CellType
from dipole_infer.catalogue.interpret import preview


def records(frame):
    return Table.from_pandas(frame).as_array()


def as_bytes(column):
    return column.to_numpy() if column.dtype == float else column.to_numpy().astype("S")


def flat_hdf5(frame, path):
    with h5py.File(path, "w") as file:
        for name, column in frame.items():
            file[f"catalogue/{name}"] = as_bytes(column)


def compound_hdf5(frame, path):
    with h5py.File(path, "w") as file:
        columns = [as_bytes(column) for _, column in frame.items()]
        file["events"] = np.rec.fromarrays(columns, names=list(frame))


def pandas_table_hdf5(frame, path):
    numbers = frame.drop(columns="population")
    kinds = [("index", "i8"), ("values_block_0", "f8", (numbers.shape[1],)), ("population", "S3")]
    rows = np.zeros(len(frame), kinds)
    rows["values_block_0"], rows["population"] = numbers, as_bytes(frame["population"])
    with h5py.File(path, "w") as file:
        file["frame/table"] = rows
        file["frame"].attrs["pandas_type"] = np.bytes_("frame_table")
        file["frame/table"].attrs["values_block_0_kind"] = np.bytes_(pickle.dumps(list(numbers), 0))


def json_as(orient, **settings):
    return lambda frame, path: frame.to_json(path, orient=orient, double_precision=15, **settings)


WRITERS = {
    "a.csv": lambda frame, path: frame.to_csv(path),
    "a.csv.gz": lambda frame, path: frame.to_csv(path, index=False),
    "a.tsv": lambda frame, path: frame.to_csv(path, sep="\t", index=False),
    "a.txt": lambda frame, path: frame.to_csv(path, sep=" ", index=False),
    "a.ecsv": lambda frame, path: Table.from_pandas(frame).write(path),
    "a.fits": lambda frame, path: Table.from_pandas(frame).write(path),
    "a.fits.gz": lambda frame, path: Table.from_pandas(frame).write(path),
    "a.parquet": lambda frame, path: frame.to_parquet(path),
    "a.feather": lambda frame, path: frame.to_feather(path),
    "a.xlsx": lambda frame, path: frame.to_excel(path),
    "a.npy": lambda frame, path: np.save(path, records(frame)),
    "a.npz": lambda frame, path: np.savez(path, **{key: records(frame)[key] for key in frame}),
    "flat.h5": flat_hdf5,
    "compound.h5": compound_hdf5,
    "pandas.h5": pandas_table_hdf5,
    "records.json": json_as("records"),
    "columns.json": json_as("columns"),
    "index.json": json_as("index"),
    "split.json": json_as("split"),
    "table.json": json_as("table"),
    "lines.jsonl": json_as("records", lines=True),
    "lists.json": lambda frame, path: path.write_text(json.dumps({"run": frame.to_dict("list")})),
}


def disguise(table, random):
    """Express a table under other names, units and frames, and return the options it needs."""
    ra, dec, distance, mass = (table[key] for key in list(table)[:4])
    galactic = SkyCoord(ra, dec, unit="rad").galactic
    redshift = distance / 5000
    ratio = random.uniform(0.5, 1, len(ra))
    heavier = mass * (1 + ratio) ** 0.2 / ratio**0.6
    source = {"mass_1": heavier / (1 + redshift), "mass_2": heavier * ratio / (1 + redshift)}
    choices = [
        [
            ({"RA": ra, "Dec": dec}, {}),
            ({"ra": np.degrees(ra), "dec": np.degrees(dec)}, {}),
            ({"ra": np.degrees(ra) / 15, "dec": np.degrees(dec)}, {"angles": "hours"}),
            ({"RA [h]": np.degrees(ra) / 15, "dec_rad": dec}, {}),
            ({"right_ascension": (ra + np.pi) % (2 * np.pi) - np.pi, "declination": dec}, {}),
            ({"phi": ra, "theta": np.pi / 2 - dec}, {}),
            ({"phi": np.degrees(ra), "theta": 90 - np.degrees(dec)}, {}),
            ({"l": galactic.l.deg, "b": galactic.b.deg}, {}),
        ],
        [
            ({"distance": distance}, {}),
            ({"dL (Gpc)": distance / 1e3}, {}),
            ({"luminosity_distance": distance / 1e3}, {"distance_unit": "Gpc"}),
        ],
        [
            ({"mchirp": mass}, {}),
            ({"m1": heavier, "m2": heavier * ratio}, {}),
            ({"total_mass": heavier * (1 + ratio), "q": 1 / ratio}, {}),
            ({"chirp_mass_source": mass / (1 + redshift), "z": redshift}, {}),
            ({**source, "redshift": redshift}, {"mass_frame": "source"}),
        ],
    ]
    columns, options = {"population": table["population"]}, {}
    for forms in choices:
        form, needed = forms[random.integers(len(forms))]
        columns, options = columns | form, options | needed
    return pd.DataFrame(columns), options


@pytest.mark.filterwarnings("ignore::astropy.io.fits.verify.VerifyWarning")
@pytest.mark.parametrize("name", WRITERS)
def test_any_format_unit_and_frame_reads_back_the_same(
    name, tmp_path, make_events, load, assert_same
):
    for trial in range(6):
        seed = 10 * list(WRITERS).index(name) + trial
        table = make_events(seed=seed)
        frame, options = disguise(table, np.random.default_rng(seed))
        path = tmp_path / f"{trial}{name}"
        WRITERS[name](frame, path)
        read = load(path, **options)
        assert_same(read, table, 1e-6)
        assert not read.warnings


@pytest.mark.parametrize("name", WRITERS)
def test_damaged_files_give_a_message_or_events(name, tmp_path, make_events):
    path = tmp_path / name
    WRITERS[name](pd.DataFrame(make_events(30)), path)
    whole, random, refused = path.read_bytes(), np.random.default_rng(1), 0
    for trial in range(16):
        damaged = np.frombuffer(whole, np.uint8).copy()
        if trial % 2:
            damaged[random.integers(len(whole), size=trial)] = random.integers(256, size=trial)
        else:
            damaged = damaged[: 1 + len(whole) * trial // 16]
        path.write_bytes(damaged.tobytes())
        try:
            chunks = list(read_catalogue(path))
        except InputError as error:
            refused += name in str(error)
        else:
            assert all(np.isfinite(chunk.direction).all() for chunk in chunks)
    assert refused > 1


@pytest.mark.parametrize("name", ["a.ecsv", "a.fits", "a.parquet", "a.h5", "memory", "quantities"])
def test_units_in_metadata_are_honoured(name, tmp_path, make_events, load, assert_same):
    table = make_events()
    source = (QTable if name == "quantities" else Table)(table)
    source["ra"] = np.degrees(table["ra"]) * 60 * units.arcmin
    source["dec"] = np.degrees(table["dec"]) * units.deg
    source["luminosity_distance"] = table["luminosity_distance"] / 1e3 * units.Gpc
    source["chirp_mass"] = (table["chirp_mass"] * units.Msun).to(units.kg)
    if "." in name:
        settings = {"path": "events", "serialize_meta": True} if name == "a.h5" else {}
        source.write(tmp_path / name, **settings)
        source = tmp_path / name
    assert_same(load(source), table)


@pytest.mark.parametrize(
    "build",
    [
        dict,
        pd.DataFrame,
        lambda table: pd.DataFrame(table).astype({"population": "category", "ra": "Float64"}),
        lambda table: pd.DataFrame(table).astype({"population": object}),
        lambda table: {key: column.tolist() for key, column in table.items()},
        lambda table: pa.concat_tables([pa.table(table)[:7], pa.table(table)[7:]]),
        lambda table: Table(table).as_array(),
        lambda table: Table(
            {"position": SkyCoord(table["ra"], table["dec"], unit="rad").galactic}
            | {key: table[key] for key in list(table)[2:]}
        ),
    ],
)
def test_tables_in_memory(build, make_events, load, assert_same):
    table = make_events()
    assert_same(load(build(table)), table)


@pytest.mark.parametrize("kind", [object, "string", "category", "S"])
@pytest.mark.parametrize("labels", [["bbh", "nsbh", "a long label"], list("abcdefghijkl")])
def test_labels_of_any_number_and_length(kind, labels, make_events, load, assert_same):
    table = make_events(200)
    table["population"] = np.resize(labels, 200)
    stored = (
        table["population"].astype("S")
        if kind == "S"
        else pd.Series(table["population"], dtype=kind)
    )
    assert_same(load(table | {"population": stored}), table)


def test_masked_and_null_values_are_missing(make_events, load):
    table = make_events(100)
    masked = Table(table)
    masked["ra"] = MaskedColumn(table["ra"], mask=np.arange(100) == 3)
    nulls = pa.table(table | {"population": [*table["population"][:3], None, *["bbh"] * 96]})
    for source in (masked, nulls, nulls.to_pandas()):
        read = load(source)
        assert len(read.distance) == 99
        assert "index 3 " in read.warnings["rows-dropped"]


@pytest.mark.parametrize("name", ["a.csv", "a.parquet", "a.feather", "flat.h5", "a.fits"])
def test_large_sorted_files_stream_in_chunks(
    name, tmp_path, make_events, load, assert_same, monkeypatch
):
    """Its first rows all have ra below 24 and lie in one strip, and so would mislead."""
    monkeypatch.setattr(preview, "PREVIEW_ROWS", 5000)
    table = make_events(rows := BLOCK_ROWS * 3 // 2)
    table["ra"] = np.sort(np.where(np.arange(rows) <= BLOCK_ROWS, table["ra"] / 16, table["ra"]))
    frame = pd.DataFrame(table).assign(ra=np.degrees(table["ra"]), dec=np.degrees(table["dec"]))
    WRITERS[name](frame, tmp_path / name)
    read = load(tmp_path / name)
    assert_same(read, table)
    assert len(read.chunks) > 2


def test_several_files_and_folders_make_one_catalogue(tmp_path, make_events, load, assert_same):
    table = make_events()
    frame = pd.DataFrame(table)
    (tmp_path / "parts" / "inner").mkdir(parents=True)
    frame[:20].to_csv(tmp_path / "parts" / "inner" / "a.csv")
    frame[20:40].to_parquet(tmp_path / "parts" / "inner" / "b.parquet")
    (tmp_path / "parts" / "inner" / "README.txt").write_text("Nothing to read.")
    read = load([tmp_path / "parts", frame[40:]])
    assert_same(read, table)
    assert [record["events"] for record in read.inputs] == [20, 20, 20]
    assert "README.txt" in read.notes
    json.dumps(read.inputs)


def test_one_of_several_tables_must_be_chosen(tmp_path, make_events, load, assert_same):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for seed, sheet in enumerate(["true", "observed"]):
            pd.DataFrame(make_events(seed=seed)).to_excel(book, sheet_name=sheet)
    with pytest.raises(InputError, match=r"true, observed.*analysis="):
        load(tmp_path / "a.xlsx")
    assert_same(load(tmp_path / "a.xlsx", analysis="observed"), make_events(seed=1))


def test_the_format_is_told_by_content(tmp_path, make_events, load, assert_same):
    frame = pd.DataFrame(make_events())
    frame.to_parquet(tmp_path / "a.csv")
    (tmp_path / "b.csv").write_bytes(gzip.compress(frame.to_csv().encode()))
    for name in ("a.csv", "b.csv"):
        assert_same(load(tmp_path / name), make_events())


def test_csv_and_parquet_need_no_heavy_library(tmp_path, make_events):
    frame = pd.DataFrame(make_events())
    frame.to_csv(tmp_path / "a.csv")
    frame.to_parquet(tmp_path / "a.parquet")
    script = (
        "import sys; from dipole_infer.catalogue import read_catalogue, write_catalogue\n"
        "for path in sys.argv[1:]: write_catalogue(read_catalogue(path), path, overwrite=True)\n"
        "print(*{'astropy', 'healpy', 'h5py', 'scipy', 'jax'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, tmp_path / "a.csv", tmp_path / "a.parquet"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "\n"


def test_a_table_that_holds_no_events_opens_by_the_callers_headings(tmp_path):
    (tmp_path / "a.txt").write_text("A run on ra and dec\nalpha;run;mmax\n3,5;a;80\n2,5;b;n/a\n")
    [table] = open_tables(tmp_path / "a.txt", TableRequest({"alpha", "mmax"}.__contains__))
    headings = {"slope": "alpha", "top": "mmax", "run": "run"}
    [block] = table.read(headings, {"run": CellType.TEXT})
    np.testing.assert_equal(
        block.cells, {"slope": [3.5, 2.5], "top": [80, np.nan], "run": ["a", "b"]}
    )
    assert list(block.row_numbers) == [3, 4]
