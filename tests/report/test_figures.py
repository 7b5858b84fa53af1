import healpy
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from matplotlib.contour import ContourSet

import dipole_infer
from dipole_infer.physics import sky
from dipole_infer.report.style import figure_bytes
from support import AGN, APEX, drawn_measurement

PLOTS = ("corner", "speed", "sky", "estimators", "bayes_factors", "predictive")


def fit_towards(ra, dec, events=3e6, **options):
    return dipole_infer.fit(
        drawn_measurement(events, AGN * sky.from_degrees(ra, dec), 0), **options
    )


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
    panel = dipole_infer.plot_corner(fit, variables=["ra", "dec"]).axes[2]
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
