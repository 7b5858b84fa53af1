"""Cuts on the false-alarm rate, p_astro and the time."""

import numpy as np
import pandas
import pytest

import dipole_infer
from support import APEX, best_fit, codes, table_of


@pytest.fixture(scope="module")
def table():
    events = dipole_infer.simulate(model="lvk-o3", events={"bbh": 200}, seed=0).to_pandas()
    random = np.random.default_rng(0)
    return events.assign(
        far=10 ** (random.normal(0, 0.7, 200) + 9 - events["snr"]),
        p_astro=random.choice([0.5, 0.9, 0.99], 200),
    )


def measured(table, **options):
    return dipole_infer.measure(table, model="lvk-o3", **options)


@pytest.mark.parametrize(
    ("cuts", "query"),
    [
        ("far<1", "far < 1"),
        ("p_astro>0.9", "p_astro > 0.9"),
        ("p_astro>=0.9", "p_astro >= 0.9"),
        (["bbh:1e-3<far<1", "p_astro<0.99"], "1e-3 < far < 1 and p_astro < 0.99"),
        ("time>{middle}", "time > {middle}"),
    ],
)
def test_a_cut_keeps_the_rows_that_pandas_does_and_has_no_window(table, cuts, query):
    middle = round(table["time"].median())
    cuts = cuts.format(middle=middle) if isinstance(cuts, str) else cuts
    rows = table.query(query.format(middle=middle))
    ours = measured(table, cuts=cuts)
    assert 20 < ours.events == len(rows) < len(table)
    assert ours.values == pytest.approx(measured(rows).values, abs=1e-12)


def test_the_summary_and_a_saved_fit_have_the_cuts(table, tmp_path):
    cuts = ["p_astro>=0.9", "time>1000000000.5"]
    dipole_infer.fit(table, model="lvk-o3", cuts=cuts).save(tmp_path, report=False)
    again = dipole_infer.fit(dipole_infer.load(tmp_path))
    assert "bbh p_astro >= 0.9; bbh time > 1000000000.5" in repr(again)


def test_events_without_the_value_are_counted_aloud(table):
    holed = table.assign(far=table["far"].astype(object).mask(table["far"] < 1e-5, "<1e-5"))
    (warning,) = [w for w in measured(holed, cuts="far<1").reading.warnings if "far" in w.message]
    assert warning.code == "rows-dropped"
    assert f"leaves out {(table['far'] < 1e-5).sum()} of the bbh" in warning.message
    assert "rows-dropped" not in codes(measured(holed, cuts="p_astro>0.6").reading.warnings)


@pytest.mark.parametrize(
    ("cuts", "message"),
    [
        ("far<1", "needs the far of every bbh event"),
        ("time>2020", "GPS seconds"),
        ("p_astro>90", "no possible p_astro"),
        ("far<1e-8Hz", "is per year"),
        ("bns:p_astro>0.5", "there is only bbh"),
    ],
)
def test_a_bad_cut_is_refused(table, cuts, message):
    with pytest.raises(dipole_infer.InputError, match=message):
        measured(table.drop(columns="far"), cuts=cuts)


def test_a_forecast_has_no_search_to_cut_on():
    with pytest.raises(dipole_infer.InputError, match="cannot cut on far"):
        dipole_infer.forecast(cuts="far<1")


@pytest.fixture(scope="module")
def ranked():
    """A million BNS at v/c = 0.05, ranked by a search whose statistic is the SNR to 10%."""
    mock = dipole_infer.simulate(events={"bns": 1_000_000}, velocity=0.05, seed=0)
    table, random = pandas.DataFrame(table_of(mock)), np.random.default_rng(0)
    statistic = table["snr"] * random.lognormal(0, 0.1, len(table))
    return table.assign(far=np.exp(9 - statistic), p_astro=random.random(len(table)))


def test_a_strict_cut_moves_the_threshold_and_keeps_the_speed(ranked):
    measurement = dipole_infer.measure(ranked, cuts=f"far<{np.exp(9 - 20):.6g}")
    (threshold,) = measurement.populations["bns"].cuts
    assert threshold.value == pytest.approx(20, rel=0.03)
    assert not measurement.reading.warnings
    velocity, sd = best_fit(measurement)
    assert abs(velocity @ APEX - 0.05) < 3 * sd[0]
    at_nine, moved = (
        dipole_infer.make_priors(m).alphas["bns"]
        for m in (dipole_infer.measure(ranked), measurement)
    )
    assert moved.mean[0] - at_nine.mean[0] > 0.1


def test_the_threshold_that_a_cut_amounts_to_is_not_listed_as_a_found_cut(ranked):
    shown = repr(dipole_infer.fit(ranked[:20_000], cuts=f"far<{np.exp(9 - 20):.6g}"))
    assert "(in effect, for the alphas)" in " ".join(shown.split())
    assert "(found)" not in shown


def test_a_cut_that_ignores_the_snr_moves_nothing(ranked):
    measurement = dipole_infer.measure(ranked[:100_000], cuts="p_astro>0.7")
    assert not measurement.populations["bns"].cuts
    assert not measurement.reading.warnings


def test_the_threshold_is_doubted_without_snrs_or_far_below_the_models(ranked, table):
    def doubts(events, cuts, model="et-2ce"):
        return codes(dipole_infer.measure(events, cuts=cuts, model=model).reading.warnings)

    blind = ranked[:5000].drop(columns="snr")
    assert "threshold-mismatch" in doubts(blind, "far<1e-5")
    assert "threshold-mismatch" not in doubts(blind, "far<10")
    # A search finds some events under the threshold that stands for it, but not most.
    assert "threshold-mismatch" not in doubts(
        table.assign(snr=0.95 * table["snr"]), "far<9", "lvk-o3"
    )
    assert "threshold-mismatch" in doubts(table.assign(snr=0.6 * table["snr"]), "far<9", "lvk-o3")
