"""Tables of detections, which bring their own SNRs and errors."""

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dipole_infer
import own_tables
from dipole_infer import InputError
from dipole_infer.config.model import model_notes
from dipole_infer.physics import fisher_errors
from dipole_infer.simulation.detection import from_table
from support import assert_unit_pulls, best_fit, codes

TIGHT, WIDE = 5, 60_000  # square degrees at an SNR of 10
VELOCITY = np.array([0.03, 0, 0.04])


def model_of(table, **reading):
    return dipole_infer.simulate(catalogue=table, events={"bns": 1}, **reading).scenario.model


def rows_of(table, **reading):
    return model_of(table, **reading).populations["bns"].table.all_rows


@pytest.fixture(scope="module", params=[TIGHT, WIDE])
def area(request):
    return request.param


@pytest.fixture(scope="module")
def model(area):
    return model_of(own_tables.detections(100_000, 0, area))


@pytest.mark.parametrize("kappa", [1e-6, 0.3, 3, 3000])
def test_scattered_directions_are_scipys_von_mises_fisher(kappa):
    random, size, centre = np.random.default_rng(0), 20_000, np.array([0.6, 0, -0.8])
    ours = fisher_errors.scattered_directions(
        np.tile(centre, (size, 1)).T, np.full(size, kappa), random.random((2, size))
    )
    theirs = stats.vonmises_fisher(centre, kappa).rvs(size, random_state=random).T
    assert all(stats.ks_2samp(a, b).pvalue > 1e-3 for a, b in zip(ours, theirs, strict=True))
    along = centre @ theirs
    length = fisher_errors.mean_length(np.array(kappa))
    assert length == pytest.approx(along.mean(), abs=3 * along.std() / np.sqrt(size))


def test_the_alphas_of_a_euclidean_table_are_the_closed_form():
    """Counts go as SNR^-3, and a boost raises an inspiral's SNR by a sixth of n.v."""
    size = 40_000
    distance = 300 * ((np.arange(size) + 0.5) / size) ** (1 / 3)
    table = {
        "luminosity_distance": distance,
        "chirp_mass": np.full(size, 1.2),
        "snr": 2e3 / distance,
    }
    model = model_of(table)
    count, far, _ = dipole_infer.alpha_priors(model)["bns"].fiducial
    # The events that cross the threshold are 4/3 as far as the mean.
    assert (count, far) == pytest.approx((1 + 1 / 4, 1 - 1 / 6), abs=0.005)
    with_posteriors = dipole_infer.alpha_priors(model, with_posteriors=True)["bns"]
    assert with_posteriors.fiducial[:2] == pytest.approx([count, far], abs=0.01)


@pytest.mark.long
def test_the_alphas_suit_a_moving_observer_from_other_code(model, area):
    """That code aberrates each source first, and only then applies its uneven network."""
    events = own_tables.observed(3_000_000, 1, area, VELOCITY)
    measurement = dipole_infer.measure(events, model=model, measured_positions=True)
    velocity, error = best_fit(measurement, model)
    assert (abs(velocity - VELOCITY) < 3 * error).all()
    assert error.max() < 0.001


def test_mocks_are_like_that_observers_catalogue(model, area):
    theirs = dipole_infer.measure(
        own_tables.observed(2_000_000, 2, area, VELOCITY), model=model, measured_positions=True
    )
    events = {"bns": theirs.events}
    ours = dipole_infer.measure(
        dipole_infer.simulate(model=model, events=events, velocity=VELOCITY, seed=0)
    )
    expected = dipole_infer.expected_measurement(model=model, events=events)
    errors = np.sqrt(np.diag(theirs.populations["bns"].covariance))
    difference = (ours.values - theirs.values).ravel() / (np.sqrt(2) * errors)
    assert np.abs(difference).max() < 3.5  # of nine
    for each in (ours, expected):  # the table's 40,000 detections give a scatter to about 1%
        assert np.sqrt(np.diag(each.populations["bns"].covariance)) == pytest.approx(
            errors, rel=0.03
        )


@pytest.mark.long
def test_pulls_have_unit_width(model, monkeypatch):
    """At a realistic speed: at v/c = 0.05, so many mocks resolve the 1% of higher orders."""
    # The test of isotropy would take most of the time, and plays no part in a pull.
    monkeypatch.setattr("dipole_infer.estimators.sign_flips.FLIPS", 200)
    pulls, true = [], VELOCITY / 8
    for seed in range(250):
        mock = dipole_infer.simulate(model=model, events={"bns": 5000}, velocity=true, seed=seed)
        velocity, error = best_fit(dipole_infer.measure(mock), model)
        pulls.append((velocity - true) / error)
    assert_unit_pulls(pulls)


def test_each_row_keeps_its_number_and_follows_the_boost():
    table = own_tables.detections(20_000, 0, 0, distance_error_at_snr_10=0)
    table["chirp_mass_error"] *= 0
    beta = 0.05
    events = dipole_infer.simulate(catalogue=table, velocity=[0, 0, beta], seed=0).to_pandas()
    row = events["table_row"].to_numpy().astype(int)
    assert len(set(row)) == len(row)
    np.testing.assert_allclose(events["dec"], table["dec"][row], atol=1e-5)
    doppler = np.sqrt(1 - beta**2) / (1 - beta * np.sin(table["dec"][row]))
    for column in ("luminosity_distance", "chirp_mass"):
        np.testing.assert_allclose(events[column], table[column][row] / doppler, rtol=1e-5)
    # The cut-off of a neutron-star inspiral adds a little to the slope of 1/3.
    np.testing.assert_allclose(events["snr"], table["snr"][row] * doppler ** (1 / 6), rtol=0.003)
    assert events["snr"].min() > 9 > table["snr"][row].min()


def test_values_are_scattered_by_their_own_errors():
    table = own_tables.detections(30_000, 0, 100, distance_error_at_snr_10=0.05)
    events = dipole_infer.simulate(catalogue=table, velocity=0, seed=0).to_pandas()
    rows = pd.DataFrame(table).iloc[events["table_row"].astype(int)].reset_index()
    for column in ("luminosity_distance", "chirp_mass"):
        assert_unit_pulls((events[column] - rows[column]) / rows[f"{column}_error"])
    cosine = (own_tables.vectors(events) * own_tables.vectors(rows)).sum(axis=0)
    inside = 2 * np.pi * (1 - cosine) / np.radians(1) ** 2 < rows["sky_area_90"]
    assert inside.mean() == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / len(rows)))


def test_errors_go_as_one_over_the_snr(model):
    selection = model.selections()["bns"]
    rows = selection.table.sample.select(slice(100))
    behind, ahead = (
        from_table.observed(selection, rows, np.zeros((3, 100)), d) for d in (0.8, 1.2)
    )
    assert (ahead.snr > 1.05 * behind.snr).all()
    for column, power in (("distance_error", 1), ("chirp_mass_error", 1), ("concentration", -2)):
        first, second = (getattr(seen, column) * seen.snr**power for seen in (behind, ahead))
        np.testing.assert_allclose(first, second)


def test_points_under_ones_own_weights_have_the_tables_alphas():
    """Those come from the threshold table, and these from sums over the rows."""
    model = model_of(own_tables.detections(100_000, 0, 0))
    mock = dipole_infer.simulate(model=model, events={"bns": 100_000}, seed=0)
    near = dipole_infer.Weight("near", lambda events: np.exp(-events.distance / 5000))
    part = dipole_infer.measure(mock, weights=[near]).populations["bns"]
    assert part.model_mean_square is None
    expected = dipole_infer.alpha_priors(model)["bns"].fiducial
    assert part.weighted_alpha.fiducial[:3] == pytest.approx(expected, abs=0.02)  # the floor


def test_distances_may_be_as_sharp_as_the_table_says():
    table = own_tables.detections(10_000, 0, TIGHT, distance_error_at_snr_10=0.03)
    redshift = dipole_infer.Cosmology().redshift(table["luminosity_distance"])
    table["chirp_mass"] = (1 + redshift) * np.random.default_rng(0).normal(1.2, 0.02, 10_000)
    fit = dipole_infer.fit(dipole_infer.simulate(catalogue=table, seed=0))
    assert fit.measurement.populations["bns"].distance_width.upper < 0.1
    assert "sharp-distances" not in codes(fit.warnings)


def test_wide_errors_weaken_a_forecast():
    tight, wide = (
        dipole_infer.forecast(catalogue=own_tables.detections(10_000, 0, area), realisations=2)
        for area in (TIGHT, 100 * WIDE)
    )
    assert wide.summary["fisher"]["sigma_beta"] > 10 * tight.summary["fisher"]["sigma_beta"]
    assert tight.summary["position_errors"] == "table"
    assert "flatters" in str(tight)


@pytest.mark.parametrize("faint_rows", ["absent", "a few strays", np.nan, 0.0])
def test_a_table_that_stops_at_its_threshold_has_that_raised(faint_rows):
    table = pd.DataFrame(own_tables.detections(20_000, 0, TIGHT))
    assert model_of(table).network.snr_threshold == 9
    faint = table["snr"] < 12
    if isinstance(faint_rows, float):  # in place of their errors
        table.loc[faint, "sky_area_90"] = faint_rows
    else:
        table = table[~faint | ((table.index < 20) & (faint_rows != "absent"))]
    model = model_of(table)
    assert model.network.snr_threshold == 13.3
    assert any("raised from 9 to 13.3" in note for note in model_notes(model))
    with pytest.raises(InputError, match="no rows below an SNR threshold of 12"):
        model.replace(network=model.network.replace(snr_threshold=12))


def test_one_population_may_be_cut_and_another_loud_by_nature():
    first, second = (pd.DataFrame(own_tables.detections(10_000, seed, TIGHT)) for seed in (0, 1))

    def threshold(other):
        table = pd.concat([first.assign(population="bns"), other.assign(population="Pop III")])
        model = model_of(table)
        assert list(model.populations) == ["bns", "pop-iii"]
        return model.network.snr_threshold

    assert threshold(second[second["snr"] > 12]) == 13.3
    scatter = np.random.default_rng(0).lognormal(0, 0.3, len(second))
    assert threshold(second.assign(snr=30 * scatter * second["snr"])) == 9


@pytest.mark.parametrize(
    ("rename", "message"),
    [
        ({"mass_ratio": "network_snr"}, "several SNRs"),
        ({"snr": "snr_ET_2CE"}, "has errors .* but no SNR"),
    ],
)
def test_the_snr_is_never_guessed(rename, message):
    table = pd.DataFrame(own_tables.detections(4000, 0, TIGHT)).rename(columns=rename)
    with pytest.raises(InputError, match=message):
        model_of(table, mass_frame="detector")
    name = rename.get("snr", "snr")
    assert f"The SNRs are {name!r}" in " ".join(model_notes(model_of(table, columns={"snr": name})))


def test_relative_errors_must_say_so(plain):
    table, _, expected = plain
    table = dict(table)
    fraction = table.pop("luminosity_distance_error") / table["luminosity_distance"]
    for heading, factor in (("err_dL [%]", 100), ("err_dL/dL", 1), ("err_dL [fraction]", 1)):
        assert_same_errors(rows_of(table | {heading: factor * fraction}), expected)
    with pytest.raises(InputError, match="far too small"):
        model_of(table | {"err_dL": fraction})


@pytest.mark.parametrize("factor", [1, 30])
def test_heavy_rows_are_told_to_use_whole_waveforms(factor):
    table = own_tables.detections(60_000, 0, TIGHT)
    table["chirp_mass"] *= factor
    entry = {"detections": table, "years": 1, "alpha_floor": 0.2}
    for name in ("et-2ce", "et-2ce-sites"):
        model = dipole_infer.load_model(name).replace(populations={"mine": entry})
        told = any("whole waveforms" in note for note in model_notes(model))
        assert told == (factor > 1 and name == "et-2ce")
    # The sites of that model leave the table's own errors as they are.
    mock = dipole_infer.simulate(model=model, events={"mine": 50_000}, velocity=VELOCITY, seed=0)
    measurement = dipole_infer.measure(mock)
    assert measurement.populations["mine"].mean_square > 0.999
    velocity, error = best_fit(measurement, model)
    assert (abs(velocity - VELOCITY) < 3 * error).all()


def test_missing_errors_of_loud_rows_are_counted():
    table = own_tables.detections(5000, 0, TIGHT)
    loudest = np.argsort(-table["snr"])
    table["sky_area_90"][loudest[:20]] = np.nan
    assert any("20 of 5,000 rows are unusable" in note for note in model_notes(model_of(table)))
    table["sky_area_90"][loudest[:500]] = -1
    with pytest.raises(InputError, match="an error that is missing, zero or negative"):
        model_of(table)


@pytest.fixture(scope="module")
def plain():
    table = own_tables.detections(4000, 0, 200)
    # A circular Gaussian has 90% within sqrt(2 ln 10) standard deviations.
    sigma = np.radians(np.sqrt(table["sky_area_90"] / (2 * np.pi * np.log(10))))
    return table, sigma, rows_of(table)


def assert_same_errors(found, expected):
    for column in ("snr", "concentration", "distance_error", "chirp_mass_error", "redshift"):
        np.testing.assert_allclose(getattr(found, column), getattr(expected, column), rtol=1e-6)


@pytest.mark.parametrize("with_area", [True, False])
def test_the_columns_of_gwfish(plain, with_area, tmp_path):
    table, sigma, expected = plain
    theirs = {name: table[name] for name in ("ra", "dec", "luminosity_distance", "chirp_mass")}
    theirs |= {
        "network_SNR": table["snr"],
        "err_ra": sigma / np.cos(table["dec"]),
        "err_dec": sigma,
        "err_luminosity_distance": table["luminosity_distance_error"],
        "err_chirp_mass": table["chirp_mass_error"],
    }
    if with_area:
        theirs |= {"err_sky_location": np.pi * sigma**2, "err_dec": 3 * sigma}
    pd.DataFrame(theirs).to_csv(tmp_path / "Errors_ET_SNR0.txt", sep=" ", index=False)
    assert_same_errors(rows_of(tmp_path / "Errors_ET_SNR0.txt"), expected)


def test_the_columns_of_gwbench(plain):
    table, _, expected = plain
    theirs = {name: table[name] for name in ("ra", "dec", "snr", "sky_area_90")} | {
        "Mc": table["chirp_mass"],
        "eta": table["mass_ratio"] / (1 + table["mass_ratio"]) ** 2,
        "DL": table["luminosity_distance"],
        "err_log_DL": table["luminosity_distance_error"] / table["luminosity_distance"],
        "err_log_Mc": table["chirp_mass_error"] / table["chirp_mass"],
    }
    assert_same_errors(rows_of(theirs), expected)


def test_errors_are_in_the_unit_that_they_state_or_else_in_their_quantitys(plain):
    table, sigma, expected = plain
    theirs = {name: table[name] for name in ("snr", "chirp_mass", "chirp_mass_error")} | {
        "ra [deg]": np.degrees(table["ra"]),
        "dec [deg]": np.degrees(table["dec"]),
        "err_ra": np.degrees(sigma / np.cos(table["dec"])),
        "err_dec [arcmin]": 60 * np.degrees(sigma),
        "dL [Gpc]": table["luminosity_distance"] / 1e3,
        "err_dL [Mpc]": table["luminosity_distance_error"],
    }
    assert_same_errors(rows_of(theirs), expected)


def test_an_area_of_unknown_level_is_asked_about(plain):
    table, _, expected = plain
    table = {name.removesuffix("_90"): column for name, column in table.items()}
    with pytest.raises(InputError, match="area with a known level"):
        model_of(table)
    assert_same_errors(rows_of(table, columns={"sky_area_90": "sky_area"}), expected)
    notes = model_notes(model_of(table, columns={"sky_area": None}))
    assert any("no errors of position (3 degrees)" in note for note in notes)


def write_gwfast_folder(folder, table, log=""):
    loud, ending = table["snr"] > 12, f"_0_to_{len(table['snr'])}"
    rows = {name: column[loud] for name, column in table.items()}
    with h5py.File(folder / f"events_detected{ending}.hdf5", "w") as file:
        file.update(phi=rows["ra"], theta=np.pi / 2 - rows["dec"], Mc=rows["chirp_mass"])
        file.update(dL=rows["luminosity_distance"] / 1e3)
        file.update(eta=rows["mass_ratio"] / (1 + rows["mass_ratio"]) ** 2)
    errors = np.ones((11, loud.sum()))
    errors[[0, 2]] = rows["chirp_mass_error"], rows["luminosity_distance_error"] / 1e3
    files = {"snrs": table["snr"], "idxs_det": np.flatnonzero(loud), "errors": errors}
    for name, values in (files | {"sky_area": rows["sky_area_90"]}).items():
        np.savetxt(folder / f"{name}{ending}.txt", values)
    (folder / "logfile_0_to_None_0.txt").write_text(f"Computing snrs...\n{log}")
    (folder / "detectors.json").write_text('{"ETS": {"lat": 40.5, "long": 9.4}}')
    return rows


def test_the_output_folder_of_gwfast(tmp_path):
    rows = write_gwfast_folder(tmp_path, own_tables.detections(8000, 0, 200))
    assert_same_errors(rows_of(tmp_path), rows_of(rows))
    assert "errors-unused" in codes(dipole_infer.measure(tmp_path).reading.warnings)


def test_gwfasts_errors_are_passed_over_if_their_rows_have_moved(tmp_path):
    log = "In the Fisher matrix, we fix the following parameters: ['dL', 'chi1z']"
    write_gwfast_folder(tmp_path, own_tables.detections(8000, 0, 200), log)
    model = model_of(tmp_path)
    assert model.populations["bns"].table.sample.distance_error is None
    assert any("may not begin with Mc" in note for note in model_notes(model))


def test_a_fit_says_that_it_does_not_use_the_errors(tmp_path):
    events = own_tables.observed(5000, 0, WIDE, VELOCITY)
    (warning,) = dipole_infer.measure(events).reading.warnings
    assert warning.code == "errors-unused"
    assert "simulate --catalogue" in warning.message
    assert "--measured-positions" in warning.message
    dipole_infer.write_catalogue(dipole_infer.read_catalogue(events), tmp_path / "copy.parquet")
    assert codes(dipole_infer.measure(tmp_path / "copy.parquet").reading.warnings) == {warning.code}

    assert not dipole_infer.measure(events, measured_positions=True).reading.warnings
    del events["sky_area_90"]
    assert not dipole_infer.measure(events).reading.warnings
    with pytest.raises(InputError, match="measured_positions=True applies to none"):
        dipole_infer.measure(events, measured_positions=True)


def test_wide_measured_errors_need_a_model_that_has_them(model, area):
    events = own_tables.observed(100_000, 0, area, VELOCITY)
    options = {"measured_positions": True, "kinematics": "full", "max_beta": 0.1}
    unmodelled = dipole_infer.fit(events, **options)
    assert ("vague-positions" in codes(unmodelled.warnings)) == (area == WIDE)
    assert not dipole_infer.fit(events, model=model, **options).warnings


def test_a_threshold_that_was_raised_over_every_row_is_named_as_the_cause():
    table = own_tables.detections(3000, 0, TIGHT)
    table = {name: column for name, column in table.items() if "snr" not in name.lower()}
    with pytest.raises(InputError, match=r"only 0 of its .* have an SNR over 2\d"):
        dipole_infer.forecast(catalogue=table | {"snr": np.full(len(table["ra"]), 20.0)})
