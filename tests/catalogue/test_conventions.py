"""Units, frames and labels: decided when the file can tell, and asked for when it cannot."""

import numpy as np
import pandas as pd
import pytest
from astropy.cosmology import FlatLambdaCDM

from dipole_infer._support.errors import InputError
from dipole_infer.catalogue import read_catalogue, write_catalogue
from dipole_infer.physics.cosmology import Cosmology

REDSHIFT = np.linspace(0.3, 2, 30)
DISTANCE = FlatLambdaCDM(67, 0.308).luminosity_distance(REDSHIFT).value
SKY = {"ra": np.linspace(0.1, 6.2, 30), "dec": np.linspace(-1.3, 1.3, 30)}
PLACED = SKY | {"luminosity_distance": DISTANCE, "redshift": REDSHIFT}
THIRTY = np.full(30, 30.0)
COMPONENT = THIRTY * 2**0.2  # Two of these have a chirp mass of 30.


@pytest.mark.parametrize("size", [1, 2, 5])
def test_own_columns_need_no_flags_however_few(size, make_events, load, assert_same):
    for seed in range(20):
        assert_same(load(make_events(size, seed)), make_events(size, seed))


@pytest.mark.parametrize("size", [3, 30])
@pytest.mark.parametrize(
    ("ra_scale", "dec_scale"),
    [(180 / np.pi, 180 / np.pi), (12 / np.pi, 180 / np.pi), (180 / np.pi, 1), (1, 180 / np.pi)],
)
def test_other_angles_are_never_read_as_radians(
    size, ra_scale, dec_scale, make_events, load, assert_same
):
    messages = []
    for seed in range(20):
        table = make_events(size, seed)
        try:
            read = load(table | {"ra": table["ra"] * ra_scale, "dec": table["dec"] * dec_scale})
        except InputError as error:
            messages.append(str(error))
        else:
            assert_same(read, table)
    assert all('angles="' in message or "`angles`" in message for message in messages)
    assert len(messages) == (0 if ra_scale == dec_scale else 20)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"ra": SKY["ra"] * 12 / np.pi, "dec": SKY["dec"]}, {"max_dropped": 1}, 'angles="hours"'),
        ({"ra": SKY["ra"], "dec": np.pi / 2 - SKY["dec"]}, {}, "polar_angle"),
        (SKY, {"angles": "deg"}, "values say otherwise"),
        ({key: np.degrees(SKY[key]) for key in SKY}, {"angles": "rad"}, "values say otherwise"),
        ({"ra_deg": np.degrees(SKY["ra"]), "dec": SKY["dec"]}, {}, "values say otherwise"),
        ({"longitude": SKY["ra"], "latitude": SKY["dec"]}, {}, 'columns={"ra": "longitude"'),
        ({"ra": SKY["ra"], "theta": SKY["dec"] + 1.5}, {}, "no sky position"),
        (PLACED | {"mass_1": THIRTY, "mass_2": THIRTY}, {}, 'mass_frame="source"'),
        (PLACED | {"mchirp": THIRTY}, {}, 'mass_frame="source"'),
        (PLACED | {"best": THIRTY}, {"columns": {"chirp_mass": "best"}}, 'mass_frame="source"'),
        (SKY | {"M": THIRTY, "z_true": REDSHIFT}, {"columns": {"mc": "M"}}, "beside 'z_true'"),
        (SKY | {"logdistance": THIRTY / 10}, {}, "which logarithm"),
        (SKY | {"dL": DISTANCE / 1e3}, {}, "distance_unit="),
        (SKY | {"distance": DISTANCE / 1e3, "mc_source": THIRTY}, {}, "distance_unit="),
        (PLACED, {"distance_unit": "Gpc"}, "put it in Mpc"),
        (SKY | {"distance": DISTANCE / (1 + REDSHIFT), "z": REDSHIFT}, {}, "comoving"),
        (SKY | {"localisation": THIRTY / 100, "far": THIRTY}, {}, '"localisation": None'),
        (SKY | {"distance": DISTANCE[:5]}, {}, "differ in length"),
        (SKY | {"distance": np.ones((30, 4))}, {}, "several values a row"),
        (SKY | {"population": ["bbh"] * 30}, {"population": "bns"}, "labels are: bbh"),
        (SKY, {"angles": "grad"}, "deg or rad or hours"),
        (SKY, {"mass_frame": "rest"}, "source or detector"),
        (SKY, {"distance_unit": "pc"}, "Mpc or Gpc"),
        (SKY, {"max_dropped": 5}, "from 0 to 1"),
        (SKY, {"population": " "}, "must be a label"),
        (SKY, {"columns": {"spin": "a"}}, "not a role"),
        (SKY, {"columns": {"snr": "rho"}}, 'columns={"snr": "rho"} applies to none'),
        (SKY, {"mass_frame": "source"}, 'mass_frame="source" applies to none'),
        (SKY, {"analysis": "C01"}, 'analysis="C01" applies to none'),
        (PLACED | {"m1_src": THIRTY, "m2_src": THIRTY}, {"mass_frame": "detector"}, "to none"),
        ([], {}, "No input"),
        (3, {}, "cannot be read from this int"),
        ("no/such/file.csv", {}, "does not exist"),
    ],
)
def test_doubt_stops_the_reading_and_names_the_flag(columns, options, message, load):
    with pytest.raises(InputError, match=message):
        load(columns, **options)


@pytest.mark.parametrize(
    ("masses", "options", "shifted"),
    [
        ({"chirp_mass": THIRTY}, {}, False),
        ({"chirp_mass": THIRTY}, {"mass_frame": "source"}, True),
        ({"Chirp mass (source frame, Msun)": THIRTY}, {}, True),
        ({"srcmchirp": THIRTY}, {}, True),
        ({"mass1": COMPONENT, "mass2": COMPONENT}, {"mass_frame": "detector"}, False),
        ({"mc": THIRTY, "mc_source": THIRTY / (1 + REDSHIFT)}, {}, False),
        ({"chirp_mass": THIRTY, "m1_src": COMPONENT, "m2_src": COMPONENT}, {}, True),
        ({"mc": THIRTY * (1 + REDSHIFT), "m1": COMPONENT, "m2": COMPONENT}, {}, True),
        (
            {
                "chirp_mass": np.where(REDSHIFT < 1, THIRTY * (1 + REDSHIFT), np.nan),
                "mc_src": THIRTY,
            },
            {},
            True,
        ),
        ({"mtot_det": 2 * COMPONENT, "eta": np.full(30, 0.25)}, {}, False),
        ({"chirp_mass": 2 * THIRTY, "best": THIRTY}, {"columns": {"mc_det": "best"}}, False),
        ({"Ms": THIRTY, "Md": THIRTY * (1 + REDSHIFT)}, {"columns": {"mc": "Ms"}}, True),
        ({"Ms": THIRTY / (1 + REDSHIFT), "Md": THIRTY}, {"columns": {"mc": "Md"}}, False),
        ({"M_c_obs_source": THIRTY}, {"columns": {"chirp_mass": "m_c_obs_source"}}, True),
    ],
)
def test_the_frame_of_masses(masses, options, shifted, load):
    read = load(PLACED | masses, population="bbh", **options)
    np.testing.assert_allclose(read.chirp_mass, 30 * (1 + REDSHIFT * shifted))


def test_a_comment_on_frames_or_units_is_not_overlooked(tmp_path, load):
    table = pd.DataFrame(SKY | {"distance": np.linspace(40, 60, 30), "chirp_mass": THIRTY})
    for comment, flag in [("source-frame masses", "mass_frame="), ("in Gpc", "distance_unit=")]:
        (tmp_path / "a.csv").write_text(f"# {comment}\n{table.to_csv(index=False)}")
        with pytest.raises(InputError, match=flag):
            load(tmp_path / "a.csv")


def test_the_cosmology_supplies_redshift_or_distance(load):
    distance = FlatLambdaCDM(74, 0.25).luminosity_distance(REDSHIFT).value
    cosmology = Cosmology(hubble_constant=74, matter_density=0.25)
    for given in ({"distance": distance}, {"z": REDSHIFT}):
        read = load(SKY | given | {"chirp_mass_source": THIRTY}, cosmology=cosmology)
        np.testing.assert_allclose(read.distance, distance, 1e-5)
        np.testing.assert_allclose(read.chirp_mass, 30 * (1 + REDSHIFT), 1e-5)


def test_gwfast_distances_are_in_gpc(load):
    sky = {"phi": SKY["ra"], "theta": np.pi / 2 - SKY["dec"]}
    read = load(
        sky
        | {"Mc": THIRTY * 3, "dL": DISTANCE / 1e3, "eta": np.full(30, 2 / 9), "tcoal": np.zeros(30)}
    )
    np.testing.assert_allclose(read.distance, DISTANCE)
    np.testing.assert_allclose(read.mass_ratio, 0.5)
    assert "Gpc (the convention of gwfast)" in read.inputs[0]["columns"]["luminosity_distance"]


def test_mass_ratios_are_the_lighter_over_the_heavier(load):
    ratio = np.linspace(0.2, 1, 30)
    for given in ({"q": 1 / ratio}, {"mass_ratio": 1 / ratio}, {"m1": ratio, "m2": THIRTY / 30}):
        np.testing.assert_allclose(load(SKY | given).mass_ratio, ratio)
    measured = np.linspace(-0.1, 1.3, 30)
    np.testing.assert_array_equal(load(SKY | {"mass_ratio": measured}).mass_ratio, measured)


def test_a_missing_snr_or_mass_ratio_keeps_its_row(load):
    gappy = np.where(REDSHIFT < 1, 12.0, np.nan)
    read = load(SKY | {"snr": gappy, "mass_ratio": gappy / 24})
    np.testing.assert_array_equal(read.snr, gappy)
    assert not read.warnings


def test_events_are_classified_by_source_frame_mass(load):
    """At these redshifts a neutron star's detector-frame mass is that of a black hole."""
    heavier, lighter = np.tile([[2.0, 8.0, 6.0], [1.9, 1.9, 5.0]], 10) * (1 + REDSHIFT)
    read = load(SKY | {"distance": DISTANCE, "mass1": heavier, "mass2": lighter})
    assert list(read.population[np.argsort(read.distance)]) == ["bns", "nsbh", "bbh"] * 10
    assert "10 bbh, 10 bns, 10 nsbh" in read.notes
    assert "a component below 3" in read.notes
    read = load(SKY | {"distance": DISTANCE, "mass1": heavier, "mass2": lighter}, nsbh=False)
    assert "a chirp mass below 3" in read.notes
    read = load(SKY | {"distance": DISTANCE, "chirp_mass": np.tile([2, 5], 15) * (1 + REDSHIFT)})
    assert list(read.population[np.argsort(read.distance)]) == ["bns", "bbh"] * 15


def test_population_selects_or_labels(make_events, load):
    table = make_events()
    table["chirp_mass"][table["population"] == "bns"] = np.nan
    selected = load(table, population=" BBH")
    assert len(selected.distance) == np.sum(table["population"] == "bbh")
    assert "left out" in selected.notes
    assert not selected.warnings
    assert set(load(SKY, population="nsbh").population) == {"nsbh"}
    alone = load(SKY | {"type": ["confident"] * 30})
    assert (set(alone.population), alone.distance, alone.chirp_mass) == ({"all"}, None, None)


def test_a_catalogue_is_returned_as_it_is(make_events, load):
    catalogue = read_catalogue(make_events())
    assert read_catalogue(catalogue) is catalogue
    assert set(load(catalogue, population="bns").population) == {"bns"}
    with pytest.raises(InputError, match="bbh, bns"):
        load(catalogue, population="nsbh")
    with pytest.raises(InputError, match='angles="deg" cannot apply'):
        read_catalogue(catalogue, angles="deg")


def test_a_flag_leaves_alone_the_files_that_can_tell(tmp_path, make_events, load, assert_same):
    first, second = make_events(seed=1), make_events(seed=2)
    write_catalogue(read_catalogue(first), tmp_path / "a.parquet")
    in_hours = second | {"ra": second["ra"] * 12 / np.pi, "dec": np.degrees(second["dec"])}
    read = load([tmp_path / "a.parquet", in_hours], angles="hours")
    assert_same(read, {key: np.concatenate([first[key], second[key]]) for key in first})


@pytest.mark.parametrize(
    ("extra", "code"),
    [
        ({"ra_lower": -THIRTY / 40, "ra_upper": THIRTY / 40}, "point-positions"),
        ({"ra_lower": -THIRTY / 900, "ra_upper": THIRTY / 900}, None),
        ({"ra_lower": SKY["ra"] - 0.02, "ra_upper": SKY["ra"] + 0.02}, None),
        ({"name": [f"GW1911{day:02}_012549" for day in range(1, 31)]}, "point-positions"),
        ({"name": [f"mock {day}" for day in range(30)]}, None),
        ({"snr": np.linspace(1, 30, 30)}, "injections"),
        ({"snr": np.linspace(8, 30, 30), "psi": THIRTY}, None),
        ({"psi": THIRTY}, "injections"),
        ({"psi": THIRTY, "area90": THIRTY}, "errors-unused"),
        ({"psi": THIRTY, "sigma_dL": THIRTY}, None),
        ({"phase": np.linspace(0, 2 * np.pi, 30)}, "injections"),
        ({"phase": np.linspace(2.5, 3.7, 30)}, "point-positions"),
        ({"detected": ["True", "False"] * 15}, "injections"),
        ({"detected": np.ones(30, bool)}, None),
    ],
)
def test_guards(extra, code, load):
    assert list(load(SKY | extra).warnings) == ([code] if code else [])
