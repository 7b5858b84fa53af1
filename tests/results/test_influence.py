import numpy as np
import pytest

import dipole_infer
from dipole_infer.inference.quadrature import posterior_on_grid
from dipole_infer.results.dipoles import size_quantile
from dipole_infer.results.influence import MOST_EVENTS


def events_of(model, size):
    table = dipole_infer.simulate(model=model, events={"bbh": size}, seed=0).to_pandas()
    return table.assign(name=[f"event {row}" for row in range(size)])


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "options", "level"),
    [("lvk-o3", {"intrinsic_only": True}, 0.9), ("et-2ce", {"max_beta": 0.5}, 0.95)],
)
def test_it_is_what_measuring_without_each_event_gives(model, options, level):
    table = events_of(model, 60)
    fit = dipole_infer.fit(table, model=model, **options)
    check, whole = (
        fit.summary["checks"]["influence"],
        posterior_on_grid(fit.measurement, fit.priors),
    )
    shifts, limits = {}, {}
    for row, name in enumerate(table["name"]):
        rest = dipole_infer.measure(table.drop(row), model=model)
        posterior = posterior_on_grid(rest, fit.priors)
        step = posterior.likelihood.best_fit() - whole.likelihood.best_fit()
        shifts[name] = np.sqrt(step @ whole.likelihood.fisher @ step)
        limits[name] = size_quantile(posterior, level)
    assert {e["name"]: e["shift"] for e in check["events"]} == pytest.approx(shifts, abs=0.02)
    assert {e["name"]: e["limit"] for e in check["events"]} == pytest.approx(limits, rel=0.01)
    assert check["most_influential"]["name"] == max(shifts, key=shifts.get)
    ends = [min(limits.values()), max(limits.values())]
    assert [check["lowest_limit"], check["highest_limit"]] == pytest.approx(ends, rel=0.01)


def test_an_event_without_a_name_is_known_by_its_place():
    table = events_of("et-2ce", 60)
    named, fit = (dipole_infer.fit(each) for each in (table, table.drop(columns="name")))
    name = named.summary["checks"]["influence"]["most_influential"]["name"]
    place = np.degrees(table.set_index("name").loc[name, ["ra", "dec"]].tolist())
    event = fit.summary["checks"]["influence"]["most_influential"]
    assert [event["ra"], event["dec"]] == pytest.approx(place.tolist())
    assert f"the bbh event at (ra, dec) = ({event['ra']:.1f}," in " ".join(repr(fit).split())


@pytest.mark.long
def test_it_is_left_out_where_it_has_no_meaning():
    large = dipole_infer.fit(events_of("et-2ce", MOST_EVENTS + 1))
    in_pixels = dipole_infer.fit(events_of("et-2ce", 200), nside=1)
    # Only the last event lies off the equator, so without it nothing measures the third axis.
    flat = {"ra": np.arange(8.0) * 0.7, "dec": np.r_[np.zeros(7), 1.0]}
    lone = dipole_infer.fit(flat, population="bbh", angles="rad", covariance="empirical")
    assert not any("influence" in fit.summary["checks"] for fit in (large, in_pixels, lone))
