import io
from dataclasses import replace
from itertools import combinations

import arviz
import healpy
import matplotlib
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from matplotlib.contour import ContourSet
from matplotlib.text import Text
from scipy import stats

import dipole_infer
from dipole_infer.estimators.summing import sky_grid
from dipole_infer.physics import sky
from dipole_infer.report import chain_figure, event_figure, gallery
from dipole_infer.report.style import figure_bytes
from support import AGN, APEX, ROOT, assert_unit_pulls, drawn_measurement

PLOTS = ("corner", "speed", "sky", "estimators", "bayes_factors", "predictive", "chains")


def fit_towards(ra, dec, events=3e6, **options):
    return dipole_infer.fit(
        drawn_measurement(events, AGN * sky.from_degrees(ra, dec), 0), **options
    )


@pytest.mark.long
@pytest.mark.parametrize("fixed", ["direction", "speed"])
def test_a_fixed_parameter_breaks_nothing(fixed):
    model = dipole_infer.load_model().replace(
        prior=dipole_infer.Hypothesis(**{fixed: {"direction": "cmb", "speed": AGN}[fixed]})
    )
    fit = fit_towards(168, -7, model=model, alpha_sigma=0)
    assert ("beta" in fit.groups["posterior"]) == (fixed == "direction")
    for name in PLOTS:
        assert figure_bytes(getattr(dipole_infer, f"plot_{name}")(fit), "pdf").startswith(b"%PDF")
    assert "(fixed)" in fit.to_latex()
    assert fit.compare().tension["agn"] < 3


def test_the_corner_keeps_a_posterior_across_ra_zero_in_one_piece():
    fit = fit_towards(0, 10)
    assert np.ptp(fit.groups["posterior"]["ra"]) > 350
    panel = dipole_infer.plot_corner(fit, variables=["ra", "dec"]).axes[1]
    assert np.ptp(panel.get_xlim()) < 30


@pytest.mark.parametrize("frame", ["equatorial", "galactic"])
@pytest.mark.parametrize("apex", [(0, 10), (200, 90), (250, -40)])
def test_the_drawn_regions_hold_their_share_of_the_draws(apex, frame):
    fit = fit_towards(*apex, events=1e6)
    draws = fit.groups["posterior"]
    coordinates = SkyCoord(draws["ra"].ravel(), draws["dec"].ravel(), unit="deg")
    spherical = (coordinates.galactic if frame == "galactic" else coordinates).spherical
    # East is to the left, with ra = 180 or l = 0 in the middle.
    x = (
        -(spherical.lon - (0 if frame == "galactic" else 180) * spherical.lon.unit)
        .wrap_at("180d")
        .rad
    )
    whole_sky = dipole_infer.plot_sky(fit, frame=frame).axes[0]
    (filled,) = [
        item for item in whole_sky.collections if isinstance(item, ContourSet) and item.filled
    ]
    outer, inner = (
        path.contains_points(np.column_stack([x, spherical.lat.rad])) for path in filled.get_paths()
    )
    assert inner.mean() == pytest.approx(0.5, abs=0.04)
    assert (inner | outer).mean() == pytest.approx(0.9, abs=0.025)


@pytest.mark.parametrize(
    ("events", "frame", "nside"),
    [
        (30, "equatorial", None),
        (1e6, "galactic", None),
        (1e9, "equatorial", None),
        (1e10, "galactic", 8),
    ],
)
def test_the_sky_map_agrees_with_the_draws(tmp_path, events, frame, nside):
    fit = dipole_infer.fit(drawn_measurement(events, AGN * APEX, 0))
    dipole_infer.write_sky_map(fit, tmp_path / "map.fits", frame=frame, nside=nside)
    probability, header = healpy.read_map(tmp_path / "map.fits", h=True)
    assert (dict(header)["ORDERING"], dict(header)["COORDSYS"]) == (
        "NESTED",
        "G" if frame == "galactic" else "C",
    )
    assert probability.sum() == pytest.approx(1)
    angles = (
        fit.groups["posterior"][key].ravel()
        for key in (("l", "b") if frame == "galactic" else ("ra", "dec"))
    )
    pixels = healpy.ang2pix(healpy.get_nside(probability), *angles, lonlat=True)
    order = np.argsort(-probability)
    region = order[: np.searchsorted(np.cumsum(probability[order]), 0.9) + 1]
    assert np.isin(pixels, region).mean() == pytest.approx(probability[region].sum(), abs=0.02)


def test_the_speed_figure_shows_a_normalised_posterior(agn_fit):
    lines = {line.get_label(): line for line in dipole_infer.plot_speed(agn_fit).axes[0].lines}
    x, y = lines["posterior"].get_data()
    assert np.trapezoid(y, x) == pytest.approx(1, abs=1e-3)
    assert lines["prior"].get_ydata() == pytest.approx(1 / 50)
    assert lines["agn"].get_xdata()[0] == pytest.approx(6)
    assert lines["truth"].get_xdata()[0] == pytest.approx(6)


@pytest.mark.long
@pytest.mark.parametrize(
    ("fixture", "name"),
    [("checked_fit", name) for name in gallery.PLOTS if name not in ("amplitude", "hosts")]
    + [("hosts_fit", "hosts")]
    + [("density_fit", name) for name in ("amplitude", "sky", "events", "corner", "chains")]
    + [("small_fit", name) for name in ("estimators", "predictive")],
)
def test_a_figure_is_fit_for_a_journal(request, fixture, name, monkeypatch):
    fit = request.getfixturevalue(fixture)
    settings, drawn, draw = dict(matplotlib.rcParams), {}, Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text():
            drawn[text] = text.get_window_extent(renderer).transformed(
                figure.transFigure.inverted()
            )

    figure, pdf = gallery.PLOTS[name].draw(fit), io.BytesIO()
    monkeypatch.setattr(Text, "draw", record)
    figure.savefig(pdf, format="pdf")
    assert b"/Type3" not in pdf.getvalue()
    assert b"/FontFile2" in pdf.getvalue()
    assert figure.get_figwidth() in (3.32, 6.97)
    assert not [text for text in drawn if "chirp_mass" in text.get_text() or text.get_size() < 7]
    assert not [text for text, box in drawn.items() if box.min.min() < 0 or box.max.max() > 1]
    assert not [(a, b) for a, b in combinations(drawn, 2) if drawn[a].overlaps(drawn[b])]
    assert dict(matplotlib.rcParams) == settings


def test_figures_mark_a_mocks_truth(checked_fit):
    def truths(axes):
        return [line.get_xydata()[0] for line in axes.lines if line.get_label() == "truth"]

    across, up = truths(dipole_infer.plot_corner(checked_fit, variables=["beta", "dec"]).axes[1])
    assert (across[0], up[1]) == pytest.approx((30, -60))
    (apex,) = truths(dipole_infer.plot_sky(checked_fit).axes[0])
    assert np.degrees(apex) == pytest.approx((180 - 30, -60))
    along = dipole_infer.plot_shells(checked_fit).axes[0]
    assert truths(along)[0][0] == pytest.approx(30 * sky.from_degrees(30, -60) @ APEX)
    shells = np.array(checked_fit.summary["checks"]["shells"]["velocity"])
    assert along.lines[0].get_xdata() == pytest.approx(1e3 * shells @ APEX)
    assert not truths(dipole_infer.plot_speed(fit_towards(0, 10)).axes[0])


@pytest.mark.parametrize(
    ("name", "message"),
    [("shells", "shells=4"), ("events", "no map"), ("amplitude", "intrinsic_only=True")],
)
def test_a_figure_without_its_data_says_so(name, message):
    with pytest.raises(dipole_infer.InputError, match=message):
        getattr(dipole_infer, f"plot_{name}")(dipole_infer.load(ROOT / "tests/data/format-1"))


def test_the_ranks_and_the_energy_are_the_standard_ones(agn_fit):
    draws = np.random.default_rng(0).normal([[0], [0], [0], [1]], 1, (4, 500))
    ranks = stats.rankdata(draws).reshape(4, 500)
    expected = [np.histogram(chain, 10, (0.5, 2000.5))[0] for chain in ranks]
    np.testing.assert_array_equal(chain_figure.rank_counts(draws), expected)
    theirs = arviz.bfmi(agn_fit.to_arviz())
    theirs = theirs if isinstance(theirs, np.ndarray) else theirs["energy"].values
    assert chain_figure.bfmi(agn_fit.groups["sample_stats"]["energy"]) == pytest.approx(theirs)


def test_the_map_of_events_separates_exposure_from_a_dipole():
    centres, areas = sky_grid.cells()
    exposure = 1 + 0.5 * (3 * centres[2] ** 2 - 1) / 2
    directions, sharpness = np.eye(3), np.radians(7) ** -2
    counts = 1e5 * areas * exposure * (1 + 0.1 * centres[0])
    maps = event_figure.smoothed_sky(counts, directions, 7)
    # The beam lowers a multipole l by exp(-l (l + 1) / (2 sharpness)).
    quadrupole = 0.5 * np.exp(-3 / sharpness) * np.array([-0.5, -0.5, 1])
    assert maps.exposure == pytest.approx(1 + quadrupole, abs=2e-3)
    assert maps.events / maps.exposure == pytest.approx([1.1, 1, 1], abs=3e-3)
    random = np.random.default_rng(0)
    noise = [
        event_figure.smoothed_sky(random.poisson(1e3 * areas * exposure), directions, 7).excess
        for _ in range(300)
    ]
    assert_unit_pulls(noise)


def test_the_map_of_events_has_east_to_the_left(checked_fit):
    excess = dipole_infer.plot_events(checked_fit).axes[4]
    (truth,) = [line.get_xydata()[0] for line in excess.lines if line.get_label() == "truth"]
    theirs = healpy.projector.MollweideProj(rot=(180, 0)).ang2xy(30, -60, lonlat=True)
    assert truth == pytest.approx(np.ravel(theirs), abs=1e-3)
    x, y, directions = event_figure._mesh()
    inside = (np.abs(y) < 1) & (np.hypot(x / 2, y) < 0.999)
    projected = np.reshape(event_figure._mollweide(directions), (2, *x.shape))
    assert projected[:, inside] == pytest.approx(np.array([x, y])[:, inside], abs=2e-3)


def test_the_amplitude_figure_shows_a_normalised_posterior_and_its_limit(density_fit):
    axes = dipole_infer.plot_amplitude(density_fit).axes[0]
    lines = {line.get_label().partition(":")[0]: line for line in axes.lines}
    x, y = lines["posterior"].get_data()
    limit = lines["90%"].get_xdata()[0]
    assert np.trapezoid(y, x) == pytest.approx(1, abs=1e-3)
    assert np.trapezoid(y[x < limit], x[x < limit]) == pytest.approx(0.9, abs=5e-3)
    assert lines["truth"].get_xdata()[0] == pytest.approx(0.2)


def test_the_sky_of_a_density_dipole_is_not_that_of_the_velocity(density_fit, tmp_path):
    dipole_infer.write_sky_map(density_fit, tmp_path / "map.fits")
    probability = healpy.read_map(tmp_path / "map.fits")
    mean = np.array(healpy.pix2vec(64, np.arange(len(probability)))) @ probability
    draws = np.concatenate(density_fit.groups["posterior"]["intrinsic"])
    units = draws / np.linalg.norm(draws, axis=1, keepdims=True)
    assert mean == pytest.approx(units.mean(axis=0), abs=3 * np.sqrt(1 / 3 / 1000))
    lines = dipole_infer.plot_sky(density_fit).axes[0].lines
    (truth,) = [line.get_xydata()[0] for line in lines if line.get_label() == "truth"]
    assert np.degrees(truth) == pytest.approx((180 - 30, -60))


def test_few_events_are_drawn_with_no_exposure_and_no_speed_beyond_light(small_fit):
    (axes,) = dipole_infer.plot_events(small_fit).axes
    placed = small_fit.measurement.survey.sky_counts.sum()  # one site alone gives no direction
    assert len(axes.collections[0].get_offsets()) == placed

    summary = small_fit.to_dict()
    summary["checks"]["by_estimator"]["bbh:distance"]["velocity"] = (-4 * APEX).tolist()
    panels = dipole_infer.plot_estimators(replace(small_fit, summary=summary)).axes
    assert all(axes.get_xlabel() == "$v/c$" for axes in panels)
    assert np.abs([axes.get_xlim() for axes in panels]).max() == 1
    (arrow,) = [line for line in panels[0].lines if line.get_marker() == "<"]
    assert arrow.get_xydata().tolist() == [[-1, 1]]
    assert "bayes-factors" not in gallery.figure_names(small_fit)
