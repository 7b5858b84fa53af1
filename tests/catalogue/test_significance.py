import healpy
import numpy as np
import pandas
import pytest
from astropy import units
from astropy.table import Table

import dipole_infer

FAR = np.geomspace(1e-5, 30, 60)  # per year
HERTZ = (FAR / units.yr).to_value("Hz")


@pytest.fixture
def table(make_events):
    return make_events() | {"population": np.full(60, "bbh")}


def far_of(source, **options):
    return dipole_infer.read_catalogue(source, **options).to_pandas().get("far")


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("far", FAR),
        ("FAR (yr^-1)", FAR),
        ("False Alarm Rate [1/yr]", FAR),
        ("far/yr", FAR),
        ("far [per day]", FAR / 365.25),
        ("far [Hz]", HERTZ),
        ("far_hz", HERTZ),
        ("ifar", 1 / FAR),
        ("IFAR (s)", 1 / HERTZ),
    ],
)
def test_a_rate_in_any_unit_is_read_per_year(table, heading, values):
    assert far_of(table | {heading: values}).tolist() == pytest.approx(FAR)


@pytest.mark.parametrize(
    ("heading", "values", "reason"),
    [
        ("far", HERTZ, "states no unit"),
        ("ifar", 1 / HERTZ, "states no unit"),
        ("far [1/fortnight]", FAR, "is in '1/fortnight'"),
        ("p_astro", np.linspace(0, 100, 60), "has values over 1"),
    ],
)
def test_a_column_in_doubt_is_not_read_and_the_events_are(table, load, heading, values, reason):
    read = load(table | {heading: values})
    assert reason in read.notes
    assert not read.chunks[0].extra
    assert len(read.distance) == 60


def test_the_user_can_choose_among_searches_but_must_still_state_a_doubtful_unit(table):
    searches = table | {"far_gstlal": FAR / 2, "far": FAR}
    assert far_of(searches, columns={"far": "far_gstlal"}).tolist() == pytest.approx(FAR / 2)
    with pytest.raises(dipole_infer.InputError, match="states no unit"):
        far_of(table | {"far": HERTZ}, columns={"far": "far"})
    assert far_of(searches | {"best": 2 / FAR}, columns={"ifar": "best"})[0] == FAR[0] / 2
    with pytest.raises(dipole_infer.InputError, match="not in per cent"):
        far_of(table | {"p": np.full(60, 99.0)}, columns={"p_astro": "p"})


@pytest.mark.parametrize("suffix", ["csv", "ecsv", "parquet", "fits", "h5"])
def test_our_files_keep_both_columns(table, tmp_path, suffix):
    p_astro = np.r_[np.nan, np.linspace(0.5, 1, 59)]
    catalogue = dipole_infer.read_catalogue(table | {"ifar": 1 / FAR, "pastro": p_astro})
    path = tmp_path / f"events.{suffix}"
    dipole_infer.write_catalogue(catalogue, path)
    again = dipole_infer.read_catalogue(path).to_pandas()
    np.testing.assert_allclose(again[["far", "p_astro"]].T, [FAR, p_astro])
    if suffix in ("ecsv", "fits"):
        assert Table.read(path)["far"].unit == 1 / units.yr


def test_a_warning_that_many_files_repeat_is_given_once(make_samples, tmp_path):
    for day in range(1, 9):
        samples = pandas.DataFrame(make_samples(seed=day))
        samples.loc[: day - 1, "dec"] = np.nan
        samples.to_csv(tmp_path / f"GW2001{day:02}_posterior.csv", index=False)
    reading = dipole_infer.measure(tmp_path, population="bbh", mass_frame="detector").reading
    (warning,) = [each for each in reading.warnings if each.code == "rows-dropped"]
    assert "Likewise for 7 more" in warning.message
    assert "GW200102" in warning.message


@pytest.mark.parametrize(("analysis", "ra"), [(None, 1.0), ("NRSur7dq4", 2.0)])
def test_a_release_with_no_mixed_map_joins_a_list_by_one_waveform(tmp_path, analysis, ra):
    names = [f"GW2406{day:02}_113620" for day in range(1, 6)]
    for index, name in enumerate(names):
        for waveform, place in (("IMRPhenomXPHM_SpinTaylor", 1.0), ("NRSur7dq4", 2.0)):
            probability = np.zeros(healpy.nside2npix(32))
            probability[healpy.ang2pix(32, 1 + 0.2 * index, place)] = 1
            file = f"IGWN-GWTC5p0-29ebe06b7_25-{name}-{waveform}_Skymap_PEDataRelease.fits.gz"
            healpy.write_map(
                tmp_path / file, probability, coord="C", column_names=["PROB"], dtype=float
            )
    events = dipole_infer.read_catalogue(
        {"name": names, "far": FAR[-5:]}, sky=tmp_path, analysis=analysis
    ).to_pandas()
    assert events["ra"].tolist() == pytest.approx([ra] * 5, abs=0.03)
    assert events["far"].tolist() == pytest.approx(FAR[-5:])
