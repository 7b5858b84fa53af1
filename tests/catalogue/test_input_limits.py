"""Files that are too large, too deep, or that point outside themselves."""

import gzip
import pickle
import zipfile

import h5py
import numpy as np
import pytest

from dipole_infer._support.errors import InputError
from dipole_infer.catalogue.formats import limits

ROW = "1.5,0.5\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: "ra,dec" + "x" * 2_000_000, "length of line 1 "),
        (lambda: "ra,dec\n" + ROW * 200_000 + "9" * 3_000_000, "length of line 200002 "),
        (lambda: "ra,dec" + ",x" * 20_000 + "\n" + ROW, "number of columns"),
        (lambda: "[" * 200_000, "depth of nesting"),
        (lambda: "[" + '{"a":' * 40 + "1" + "}" * 40 + "]", "depth of nesting"),
    ],
)
def test_text_past_a_limit(content, message, tmp_path, load):
    (tmp_path / "a.txt").write_text(content())
    with pytest.raises(InputError, match=f"{message}.*over the limit"):
        load(tmp_path / "a.txt")


def test_data_that_unpack_to_too_much(tmp_path, load, monkeypatch):
    monkeypatch.setattr(limits, "EXPANSION_FREE_BYTES", 10_000)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(("ra,dec\n" + ROW * 10**6).encode()))
    (tmp_path / "a.json.gz").write_bytes(gzip.compress(b"[" + b" " * 10**7 + b"]"))
    with zipfile.ZipFile(tmp_path / "a.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("ra.npy", bytes(10**7))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name in ("ra", "dec"):
            file.create_dataset(name, (10**12,), float, chunks=(1000,))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="decompressed size"):
            load(path)


def test_a_votable_does_not_reach_for_another_file(tmp_path, load):
    stream = f'<STREAM href="{(tmp_path / "rows.bin").as_uri()}"/>'
    table = f"<TABLE><DATA><BINARY>{stream}</BINARY></DATA></TABLE>"
    (tmp_path / "a.vot").write_text(f"<VOTABLE><RESOURCE>{table}</RESOURCE></VOTABLE>")
    with pytest.raises(InputError, match="never followed"):
        load(tmp_path / "a.vot")


class Trap:
    """Unpickling this makes a file."""

    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return open, (self.path, "w")


def test_nothing_is_unpickled(tmp_path, load):
    trap, folder = Trap(tmp_path / "sprung"), tmp_path / "files"
    folder.mkdir()
    (folder / "a.dat").write_bytes(pickle.dumps(trap))
    np.save(folder / "a.npy", np.array([trap]))
    np.savez(folder / "a.npz", ra=np.array([trap]), dec=[0.5])
    with h5py.File(folder / "a.h5", "w") as file:
        frame = file.create_group("frame")
        frame.attrs.update(pandas_type=np.bytes_("frame"), nblocks=2)
        frame.update(block0_items=np.array(["ra", "dec"], "S"), block0_values=[[0.0, 0.0]])
        frame["block1_items"] = np.array(["population"], "S")
        pickled = frame.create_dataset("block1_values", (1,), h5py.vlen_dtype(np.uint8))
        pickled[0] = np.frombuffer(pickle.dumps(trap), np.uint8)
    for path in folder.iterdir():
        with pytest.raises(InputError, match="pickle"):
            load(path)
    read = load(folder / "a.h5", columns={"population": "none"})
    assert read.direction.tolist() == [[1], [0], [0]]
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("kind", ["external link", "soft link", "virtual", "raw"])
def test_no_hdf5_link_is_followed(kind, tmp_path, load):
    other = str(tmp_path / "other.h5")
    with h5py.File(other, "w") as file:
        file["ra"] = [1.0, 2.0]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["dec"] = [0.1, 0.2]
        file["loop"] = file["/"]
        if kind == "external link":
            file["ra"] = h5py.ExternalLink(other, "ra")
        elif kind == "soft link":
            file["away"], file["ra"] = h5py.ExternalLink(other, "/"), h5py.SoftLink("/away/ra")
        elif kind == "virtual":
            layout = h5py.VirtualLayout((2,), float)
            layout[:] = h5py.VirtualSource(other, "ra", (2,))
            file.create_virtual_dataset("ra", layout)
        else:
            file.create_dataset("ra", (2,), float, external=[(other, 0, 16)])
    with pytest.raises(InputError, match="never followed"):
        load(tmp_path / "a.h5")


def test_a_votable_s_header_sets_no_allocation(load, tmp_path):
    """Both sizes are small enough to do no harm if they were obeyed."""
    text = (
        '<VOTABLE version="1.3"><RESOURCE><TABLE nrows="3000000">'
        '<FIELD name="ra" datatype="double" unit="deg"/><FIELD name="dec" datatype="double"/>'
        '<FIELD name="note" datatype="char" arraysize="{}"/><DATA><TABLEDATA>'
        "<TR><TD>1</TD><TD>2</TD><TD>x</TD></TR></TABLEDATA></DATA></TABLE></RESOURCE></VOTABLE>"
    )
    (tmp_path / "long.vot").write_text(text.format(1))
    assert load(tmp_path / "long.vot").direction.shape == (3, 1)
    (tmp_path / "wide.vot").write_text(text.replace("3000000", "1").format(20_000_000))
    with pytest.raises(InputError, match="over the limit"):
        load(tmp_path / "wide.vot")
