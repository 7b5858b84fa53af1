"""Tables of hosts as people have them, and those that would mislead."""

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.table import Table

import dipole_infer
from dipole_infer import InputError
from hosts_support import COSMOLOGY, measured, mock_hosts, read
from support import APEX, CMB

DISTANCE, ERROR = "luminosity_distance_mpc", "luminosity_distance_error_mpc"


@pytest.fixture(scope="module")
def original():
    return mock_hosts(40).drop(columns="simulated")


@pytest.fixture
def table(original):
    return original.copy()


def in_cmb_frame(table):
    """To second order, by the angle from the apex."""
    direction = SkyCoord(table.ra_deg, table.dec_deg, unit="deg").cartesian.xyz.value
    return (1 + table.z_helio) * (1 - CMB**2 / 2) / (1 - CMB * APEX @ direction) - 1


def assert_read_as(found, table):
    hosts = found.table
    direction = SkyCoord(table.ra_deg, table.dec_deg, unit="deg").cartesian.xyz.value
    assert hosts.direction == pytest.approx(direction, abs=1e-6)
    assert hosts.redshift == pytest.approx(table.z_helio.to_numpy(), abs=1e-7)
    assert hosts.distance == pytest.approx(table[DISTANCE].to_numpy())
    assert hosts.distance_error == pytest.approx(np.full(len(table), 0.02))


@pytest.mark.parametrize("ending", ["csv", "ecsv", "fits", "parquet", "vot", "json"])
def test_formats(table, tmp_path, ending):
    path = tmp_path / f"GW170817_and_other_hosts.{ending}"
    if ending in ("json", "parquet"):
        getattr(table, f"to_{ending}")(path)
    else:
        Table.from_pandas(table).write(path, format="votable" if ending == "vot" else None)
    assert_read_as(read(path), table)


@pytest.mark.parametrize("heading", ["zHEL", "host_z_helio", "Redshift (heliocentric)", "z_hel"])
def test_heliocentric_headings(table, heading):
    assert_read_as(read(table.rename(columns={"z_helio": heading})), table)


@pytest.mark.parametrize(
    ("heading", "options"),
    [
        ("zCMB", {}),
        ("host redshift [CMB]", {}),
        ("z", {"frame": "CMB"}),
        ("speed", {"columns": {"z_cmb": "speed"}}),
        ("speed", {"columns": {"redshift": "speed"}, "frame": "cmb"}),
    ],
)
def test_cmb_frame_redshifts_are_turned_back(table, heading, options):
    given = table.drop(columns="z_helio").assign(**{heading: in_cmb_frame(table)})
    assert_read_as(read(given, **options), table)


def test_other_units_and_axes(table):
    galactic = SkyCoord(table.ra_deg, table.dec_deg, unit="deg").galactic
    given = Table(
        {
            "glon": galactic.l,
            "glat": galactic.b,
            "z_helio": table.z_helio,
            "dL": table[DISTANCE].to_numpy() / 1e3,  # which the redshifts show to be in Gpc
            "err_dL": table[ERROR].to_numpy() * units.Mpc,
        }
    )
    assert_read_as(read(given), table)


@pytest.mark.parametrize(
    ("heading", "value"),
    [("distance_error [%]", 2), ("sigma_ln_d", 0.02), ("err_log_DL", 0.02), ("sigma_ln_d [%]", 2)],
)
def test_relative_errors(table, heading, value):
    assert_read_as(read(table.drop(columns=ERROR).assign(**{heading: value})), table)


def test_an_error_without_a_unit_has_that_of_its_distance(table):
    assert_read_as(read(table.rename(columns={ERROR: "distance_err"})), table)


def test_the_host_s_columns_come_before_the_event_s(table):
    names = {"ra_deg": "host_ra_deg", "dec_deg": "Host Dec (deg)", "z_helio": "host_z_spec"}
    given = table.rename(columns=names).assign(ra=1.0, dec=0.5, redshift=0.1)
    assert_read_as(read(given, frame="helio"), table)


def test_astropy_s_unit_of_redshift(table):
    from astropy.cosmology.units import redshift

    assert_read_as(read(Table.from_pandas(table, units={"z_helio": redshift})), table)


def test_errors_of_redshift_widen_the_result(table):
    """An error of 0.003 is 900 km/s, and so acts as a dispersion does."""
    rough = measured(table.assign(z_err=0.003 * (1 + table.z_helio))).fit.covariance
    moving = measured(table, velocity_dispersion=np.hypot(150, 900)).fit.covariance
    assert 1 < np.sqrt(np.trace(rough) / np.trace(moving)) < 1.15  # (1 + A) against (1 - A)


def test_a_catalogue_in_which_few_events_have_hosts(table, tmp_path):
    others = pd.concat([table] * 600).assign(z_helio=np.nan, name=np.arange(24_000))
    pd.concat([others, table]).to_csv(tmp_path / "all.csv", index=False)
    found = read(tmp_path / "all.csv")
    assert_read_as(found, table)
    assert any("24,000 rows without a redshift" in note for note in found.reading.notes)


def test_an_unusable_row_is_left_out_with_a_warning(table):
    table.loc[3, ERROR] = -99
    found = read(table)
    assert_read_as(found, table.drop(3))
    assert [warning.code for warning in found.reading.warnings] == ["rows-dropped"]


def repeated(table, **changes):
    return pd.concat([table, table.iloc[[5]].assign(**changes)])


BAD = {
    "no errors": (lambda t: t.drop(columns=ERROR), "no errors of distance.*distance_error"),
    "no distances": (lambda t: t.drop(columns=DISTANCE), "no measured luminosity.*host_samples"),
    "no positions": (lambda t: t.drop(columns="ra_deg"), "no positions of hosts"),
    "no redshifts": (lambda t: t.drop(columns="z_helio"), "no host redshift"),
    "empty redshifts": (lambda t: t.assign(z_helio=np.nan), "holds no numbers"),
    "no frame": (lambda t: t.rename(columns={"z_helio": "host_z"}), "which frame.*redshift_frame"),
    "corrected": (lambda t: t.rename(columns={"z_helio": "zHD"}), "corrected for the hosts' own"),
    "velocities": (lambda t: t.assign(z_helio=3e5 * t.z_helio), "cz in km/s"),
    "two of one frame": (lambda t: t.assign(**{"Z helio": t.z_helio}), "could each be z_helio"),
    "frames swapped": (
        lambda t: t.assign(z_cmb=t.z_helio, z_helio=in_cmb_frame(t)),
        "differ by -1.00 times",
    ),
    "error of no unit": (
        lambda t: t.drop(columns=ERROR).assign(distance_error=0.02),
        r"could be a fraction.*\[fraction\]",
    ),
    "a credible level": (
        lambda t: t.rename(columns={ERROR: "distance_error (90%)"}),
        "90% interval",
    ),
    "a redshift error in km/s": (lambda t: t.assign(**{"z_err [km/s]": 0.5}), "has no unit"),
    "corrected, by its words": (
        lambda t: t.rename(columns={"z_helio": "z_helio_pec_corr"}),
        "corrected for the hosts' own",
    ),
    "two with no frame": (
        lambda t: t.rename(columns={"z_helio": "z_obs"}).assign(z=0.1),
        "could each be redshift",
    ),
    "redshifts with their errors attached": (
        lambda t: t.assign(z_helio=[f"{z:.4f}" + "(2)" * (z > 0.08) for z in t.z_helio]),
        "not a plain number",
    ),
    "distance moduli": (
        lambda t: t.assign(
            **{DISTANCE: 5 * np.log10(t[DISTANCE]) + 25 + t.index % 2 / 9, ERROR: 0.1}
        ),
        "not their moduli",
    ),
    "both frames from distances": (
        lambda t: t.assign(
            z_cmb=(z := COSMOLOGY.redshift(t[DISTANCE])),
            z_helio=(1 + z) * (1 + t.z_helio) / (1 + in_cmb_frame(t)) - 1,
        ),
        "'z_cmb'.*computed from the other",
    ),
    "errors of zero": (lambda t: t.assign(**{ERROR: 0.0}), "40 of 40 hosts cannot be used"),
    "redshifts from distances": (
        lambda t: t.assign(z_helio=COSMOLOGY.replace(matter_density=0.2).redshift(t[DISTANCE])),
        "one was computed from the other",
    ),
    "the same, rounded and in the CMB's frame": (
        lambda t: t.drop(columns="z_helio").assign(z_cmb=COSMOLOGY.redshift(t[DISTANCE]).round(4)),
        "one was computed from the other",
    ),
    "one name twice": (lambda t: repeated(t, ra_deg=1.0), "mock-0-6 is given twice"),
    "one host twice": (
        lambda t: repeated(t, name="again", **{DISTANCE: 333.0}),
        "mock-0-6 and again seem to be one event",
    ),
    "a rounded copy": (
        lambda t: pd.concat([t, t.round({"ra_deg": 2, "dec_deg": 2}).iloc[[5]]]).drop(
            columns="name"
        ),
        "index 5 of .* and index 40 of",
    ),
    "too many": (lambda t: pd.concat([t.drop(columns="name")] * 501), "over 20,000 hosts.*lowest"),
    "too few": (lambda t: t.tail(5), "5 hosts, and a fit needs 6"),
    "too near": (
        lambda t: t.head(8).assign(z_helio=[0.005] * 3 + [*t.z_helio[3:8]]),
        "of 8.*z_min",
    ),
    "all in one direction": (
        lambda t: t.assign(ra_deg=10.0, dec_deg=5.0).sort_values("z_helio").iloc[::5],
        "fix no velocity.*several parts of the sky",
    ),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_tables_are_refused(table, case):
    spoil, message = BAD[case]
    with pytest.raises(InputError, match=message):
        dipole_infer.fit(None, hosts=spoil(table))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"redshift_frame": "cmb"}, "both heliocentric .* and in the CMB's frame"),
        ({"redshift_frame": "galactic"}, "Use helio, cmb"),
        ({"columns": {"z_cmb": "absent"}}, "names no column of the hosts"),
        ({"columns": {"snr": "absent"}}, "columns cannot apply"),
        ({"mass_frame": "source"}, "mass_frame cannot apply"),
        ({"shells": 3}, "shells cannot apply"),
        ({"hosts": None}, "nothing to fit"),
    ],
)
def test_bad_options_are_refused(table, options, message):
    with pytest.raises(InputError, match=message):
        dipole_infer.fit(None, **{"hosts": table} | options)


def test_options_for_hosts_need_hosts():
    mock = dipole_infer.simulate(events={"bbh": 100}, seed=0)
    with pytest.raises(InputError, match="describes hosts"):
        dipole_infer.fit(mock, redshift_frame="helio")


def test_sound_neighbours_pass(table):
    """Two events 20 arcseconds apart, with distances of their own; and a corrected column too."""
    near = repeated(table, name="sibling", dec_deg=table.dec_deg[5] + 20 / 3600)
    near.iloc[-1, near.columns.get_loc(DISTANCE)] *= 1.02
    found = read(near.assign(z_cmb=in_cmb_frame(near), zHD=0.1, z=0.1, z_obs=0.1))
    assert len(found.table) == 41
    assert any("mock-0-6 and sibling lie within" in note for note in found.reading.notes)


def write_samples(folder, table):
    """Lognormal posteriors: one weighted, one as bilby writes it, and the rest as plain text."""
    from scipy.stats import norm

    folder.mkdir()
    quantiles = norm.ppf((np.arange(2000) + 0.5) / 2000)
    for number, (name, distance) in enumerate(zip(table.name, table[DISTANCE], strict=True)):
        samples = pd.DataFrame({"luminosity_distance": distance * np.exp(0.02 * quantiles)})
        if number == 0:
            even = np.linspace(-6, 6, 2000)
            samples["luminosity_distance"] = distance * np.exp(0.02 * even)
            samples["weights"] = norm.pdf(even)
        if number == 1:
            with h5py.File(folder / f"{name}_result.hdf5", "w") as file:
                file["posterior/luminosity_distance"] = samples.luminosity_distance
                file["posterior/chirp_mass"] = np.full(2000, 1.2)
        else:
            samples.assign(log_likelihood=0.0).to_csv(folder / f"{name}_posterior.csv", index=False)


def test_distances_from_posterior_samples(table, tmp_path):
    table = table.head(8).assign(name=[f"GW3601{day:02d}_120000" for day in range(1, 9)])
    write_samples(tmp_path / "samples", table)
    bare = table.drop(columns=[DISTANCE, ERROR])
    found = read(bare.iloc[::-1], samples=tmp_path / "samples").table
    assert found.distance == pytest.approx(table[DISTANCE].to_numpy()[::-1], rel=1e-5)
    assert found.distance_error == pytest.approx(np.full(8, 0.02), rel=1e-3)

    (tmp_path / "samples" / "GW360105_120000_posterior.csv").rename(
        tmp_path / "samples" / "GW360109_120000.csv"
    )
    with pytest.raises(InputError, match="no samples of GW360105_120000"):
        read(bare, samples=tmp_path / "samples")
    mixed = read(table.assign(**{ERROR: 2 * table[ERROR]}), samples=tmp_path / "samples")
    assert [warning.code for warning in mixed.reading.warnings] == ["events-unmatched"]
    assert mixed.table.distance_error.round(3).tolist() == [0.02] * 4 + [0.04] + [0.02] * 3
    with pytest.raises(InputError, match="no names"):
        read(bare.drop(columns="name"), samples=tmp_path / "samples")
    with pytest.raises(InputError, match="takes a table with a row for each event"):
        read(tmp_path / "samples" / "GW360102_120000_result.hdf5")


def test_the_samples_of_all_hosts_in_one_table(table, tmp_path):
    table = table.head(8).assign(name=[f"GW3601{day:02d}_120000" for day in range(1, 9)])
    samples = table.loc[table.index.repeat(400), ["name", DISTANCE]]
    samples[DISTANCE] *= np.tile(np.exp([-0.02, 0.02]), 8 * 200)
    samples.to_csv(tmp_path / "samples.csv", index=False)
    found = read(table.drop(columns=[DISTANCE, ERROR]), samples=tmp_path / "samples.csv").table
    assert found.distance == pytest.approx(table[DISTANCE].to_numpy(), rel=1e-5)
    assert found.distance_error == pytest.approx(np.full(8, 0.02), rel=2e-3)


@pytest.mark.parametrize(
    ("heading", "noted"), [("z_host", True), ("zHEL", True), ("z", False), ("host_mass", False)]
)
def test_a_catalogue_with_host_redshifts_gets_a_note(table, heading, noted):
    catalogue = table.rename(columns={"z_helio": heading})
    notes = dipole_infer.measure(catalogue, population="bns").reading.notes
    assert any("--hosts" in note for note in notes) == noted
