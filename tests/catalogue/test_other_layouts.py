"""The layouts of the field's own tools and papers."""

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import Angle, SkyCoord
from astropy.table import Table

from dipole_infer._support.errors import InputError


@pytest.mark.parametrize(
    ("unit", "separator", "options"),
    [
        ("hourangle", ":", {}),
        ("hourangle", " ", {}),
        ("hourangle", "fromunit", {}),
        ("deg", "fromunit", {}),
        ("deg", ":", {"angles": "deg"}),
    ],
)
def test_sexagesimal_angles(unit, separator, options, tmp_path, make_events, load, assert_same):
    table = make_events()
    table["dec"][0] = -0.001  # Its sign stands before zero degrees.
    frame = pd.DataFrame(table)
    for key, leading in (("ra", unit), ("dec", "deg")):
        frame[key] = Angle(table[key], "rad").to_string(leading, sep=separator, precision=6)
    frame.to_csv(tmp_path / "a.csv")
    assert_same(load(tmp_path / "a.csv", **options), table)


def test_a_table_as_papers_typeset_it(tmp_path, load, vectors):
    (tmp_path / "a.tex").write_text(
        r"""\begin{deluxetable*}{lrrrr}
\tablecaption{Events of 2031 \& 2032}
\tablehead{\colhead{Name} & \colhead{RA} & \colhead{Dec} & \colhead{$d_L$} & \colhead{mchirp} \\
\colhead{} & \colhead{(deg)} & \colhead{(deg)} & \colhead{(Gpc)} & \colhead{($M_\odot$)}}
\startdata
a\_1\tablenotemark{a} & $200.5$ & $-10.25$ & $1.5^{+0.4}_{-0.3}$ & $30.2 \pm 1.1$ \\ % a remark
\hline
b & 20 & $-$45 & $2.5\times10^{-1}$ & ${8.5}_{-1}^{+2}$ \\[2pt]
\enddata
\tablecomments{1 & 2 & 3 & 4 & 5}
\end{deluxetable*}"""
    )
    read = load(tmp_path / "a.tex", population="bbh")
    assert (list(read.name), read.warnings) == (["a_1", "b"], {})
    np.testing.assert_allclose([read.distance, read.chirp_mass], [[1500, 250], [30.2, 8.5]])
    np.testing.assert_allclose(read.direction, vectors(*np.radians([[200.5, 20], [-10.25, -45]])))


def test_thousands_commas_are_neither_missing_nor_decimal(tmp_path, make_events, load, assert_same):
    table = make_events()
    table["luminosity_distance"] = 1000.0 + 37 * np.arange(60)
    frame = pd.DataFrame(table)
    for digits in (1, 0):
        frame["luminosity_distance"] = [f"{d:,.{digits}f}" for d in table["luminosity_distance"]]
        frame.to_excel(tmp_path / f"{digits}.xlsx")
    assert_same(load(tmp_path / "1.xlsx"), table)
    with pytest.raises(InputError, match="thousands separator"):
        load(tmp_path / "0.xlsx")


def test_ligo_lw_injections(tmp_path, make_events, load, assert_same):
    table = make_events()
    mass = table["chirp_mass"] * 2**0.2
    columns = {"waveform": '"IMR,v2"', "longitude": table["ra"], "latitude": table["dec"]}
    columns |= {"distance": table["luminosity_distance"], "mass1": mass, "mass2": mass, "mchirp": 0}
    rows = ",\n\t".join(",".join(map(str, row)) for row in pd.DataFrame(columns).to_numpy())
    heads = "".join(f'<Column Name="sim_inspiral:{name}" Type="real_4"/>' for name in columns)
    text = (
        "<?xml version='1.0' encoding='utf-8'?>\n<!DOCTYPE LIGO_LW SYSTEM 'ligolw_dtd.txt'>\n"
        '<LIGO_LW><Table Name="process:table"/><Table Name="sim_inspiral:table">'
        f'{heads}<Stream Delimiter="," Type="Local">\n\t{rows}\n</Stream></Table></LIGO_LW>'
    )
    (tmp_path / "a.xml").write_text(text)
    assert_same(load(tmp_path / "a.xml"), table)
    (tmp_path / "a.xml").write_text(text.replace(",0,", ",", 1))
    with pytest.raises(InputError, match="whole rows"):
        load(tmp_path / "a.xml")


def test_a_gwfast_output_folder(tmp_path, make_events, load, assert_same):
    table = make_events()
    del table["population"]
    with h5py.File(tmp_path / "events_detected.hdf5", "w") as file:
        file.update(phi=table["ra"], theta=np.pi / 2 - table["dec"], psi=table["ra"] / 2)
        file.update(Mc=table["chirp_mass"], dL=table["luminosity_distance"] / 1e3)
    snr = np.column_stack([np.ones(60), table["luminosity_distance"] / 50]).ravel()
    for name, values in {"snrs": snr, "idxs_det": np.arange(1, 120, 2), "sky_area": snr}.items():
        np.savetxt(tmp_path / f"{name}.txt", values)
    read = load(tmp_path)
    assert_same(read, table)
    np.testing.assert_allclose(read.snr, read.distance / 50)
    assert not read.warnings


@pytest.mark.parametrize("name", ["logdistance", "d_luminosity"])
def test_other_samplers_distances(name, tmp_path, make_samples, load):
    samples = make_samples(size=401)
    distance = samples.pop("luminosity_distance")
    samples[name] = np.log(distance) if "log" in name else distance
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["lalinference/nest/posterior_samples"] = Table(samples).as_array()
        file["lalinference/nest/nested_samples"] = Table(make_samples(1)).as_array()
    np.testing.assert_allclose(load(tmp_path).distance, np.median(distance))


def test_pycbc_weights_are_not_applied_again_downstream(tmp_path, make_samples, load):
    samples = pd.DataFrame(make_samples())
    plain = np.median(samples["luminosity_distance"])
    samples["logwt"] = samples["luminosity_distance"] / 200
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["pycbc/posterior_samples"] = samples.to_records(index=False)
    np.testing.assert_allclose(load(tmp_path).distance, plain)
    with pytest.raises(InputError, match=r'columns={"log_weight": None}'):
        load(samples)
    np.testing.assert_allclose(load(samples, columns={"log_weight": "none"}).distance, plain)
    assert load(samples, columns={"log_weight": "logwt"}).distance > plain + 100
    assert load(samples.assign(logwt=10 * samples["logwt"])).distance > plain + 100


def test_a_part_of_a_catalogue_that_cannot_be_read_is_an_error(tmp_path, make_events, load):
    pd.DataFrame(make_events(seed=1)).to_csv(tmp_path / "a.csv")
    pd.DataFrame(make_events(seed=2)).to_csv(tmp_path / "b.csv", header=False)
    (tmp_path / "run").mkdir()
    (tmp_path / "run" / "summary.json").write_text("{}")
    with pytest.raises(InputError, match=r"b\.csv has no header"):
        load(tmp_path)


@pytest.mark.parametrize("heading", ["phase", "waveform", "kinematics", "host.ra"])
def test_a_column_that_is_not_needed_may_hold_anything(
    heading, tmp_path, make_events, load, assert_same
):
    table = make_events()
    stored = table | {heading: np.ones((60, 5)), "name": [f"e{row}" for row in range(60)]}
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, column in stored.items():
            file[name] = np.array(column, "S" if name in ("name", "population") else float)
    assert_same(load(tmp_path), table)


@pytest.mark.parametrize("remark", ["its Byte-by-byte Description", r"\begin{tabular}{ll}"])
def test_a_comment_does_not_decide_the_format(remark, tmp_path, make_events, load, assert_same):
    (tmp_path / "a.csv").write_text(f"# From {remark}\n{pd.DataFrame(make_events()).to_csv()}")
    assert_same(load(tmp_path), make_events())


def test_a_logarithm_of_unknown_base_gives_way_to_plain_columns(load):
    plain = {"ra": [1.0], "dec": [0.5], "z": [0.3], "m1_det": [30.0], "m2_det": [20.0]}
    read, expected = load(plain | {"logMc": [1.3], "log_distance": [3.2]}), load(plain)
    assert (read.distance, read.chirp_mass) == (expected.distance, expected.chirp_mass)


@pytest.mark.parametrize("suffix", ["fits", "hdf5"])
def test_a_saved_sky_coord_comes_from_the_table_asked_for(suffix, tmp_path, vectors, load):
    for ra, name in enumerate(["FIRST", "SECOND"]):
        table = Table({"place": SkyCoord([ra], [0.5], unit="rad"), "distance": [900.0]})
        table.meta["EXTNAME"], table["snr"] = name, 9.0
        settings = {"path": name, "serialize_meta": True} if suffix == "hdf5" else {}
        table.write(tmp_path / f"a.{suffix}", append=True, **settings)
    read = load(tmp_path, analysis="second")
    np.testing.assert_allclose(read.direction[:, 0], vectors(1, 0.5))


def test_a_samplers_logarithm_may_be_to_base_ten(make_samples, load):
    samples = make_samples() | {"logl": np.zeros(400)}
    assert load(samples | {"logmc": np.full(400, 1.46)}).chirp_mass == load(samples).chirp_mass
    samples["log_distance"] = np.log10(samples.pop("luminosity_distance"))
    with pytest.raises(InputError, match="which logarithm"):
        load(samples)


def test_fits_headings_may_repeat_or_be_missing(tmp_path, make_events, load, assert_same):
    Table(make_events() | dict.fromkeys(["w1", "w2", "w3"], np.ones(60))).write(tmp_path / "a.fits")
    sound = (tmp_path / "a.fits").read_bytes().replace(b"TTYPE8  =", b"XTYPE8  =")
    (tmp_path / "a.fits").write_bytes(sound.replace(b"'w2      '", b"'w1      '"))
    assert_same(load(tmp_path), make_events())
    (tmp_path / "a.fits").write_bytes(sound.replace(b"'w2      '", b"'ra      '"))
    with pytest.raises(InputError, match="could each be ra"):
        load(tmp_path)


def test_groups_named_for_events_need_not_be_samples(tmp_path, make_events, load):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["events"] = Table(make_events())["ra", "dec", "luminosity_distance"].as_array()
        file["strain/GW150914/time"] = file["strain/GW170817/time"] = np.arange(5.0)
    assert len(load(tmp_path).distance) == 60
