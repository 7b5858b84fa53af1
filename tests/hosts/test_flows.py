"""The hosts' motions, against CAMB's figures, direct integrals and a field made by FFT."""

import numpy as np
import pytest
from scipy import integrate, special

from dipole_infer.physics import flows
from dipole_infer.physics.host_settings import HostSettings
from dipole_infer.physics.hosts import amplification
from flow_fields import CASES, flow_field
from hosts_support import COSMOLOGY, pulls_in
from support import assert_unit_pulls

SETTINGS = HostSettings()


def test_the_correlations_are_camb_s():
    table = flows.velocity_correlations(COSMOLOGY, SETTINGS)
    today = flows.velocity_growth(np.zeros(1), COSMOLOGY) ** 2
    separations = [0, 20, 50, 100, 200]
    along, across = (today * np.interp(separations, table.separation, psi) for psi in table[1:])
    assert along == pytest.approx([92_800, 40_300, 11_700, -600, -4_500], abs=0.05 * 92_800)
    assert across == pytest.approx([92_800, 64_100, 39_500, 21_700, 9_000], abs=0.05 * 92_800)


@pytest.mark.parametrize("separation", [3.0, 40.0, 700.0])
def test_the_sine_transform_gives_the_integrals(separation):
    k = np.linspace(1e-6, 1, 200_001)
    weight, x = 1e4 / (2 * np.pi**2) * flows.power_spectrum(k, COSMOLOGY, SETTINGS), k * separation
    across = np.trapezoid(weight * special.spherical_jn(1, x) / x, k)
    along = np.trapezoid(weight * special.spherical_jn(0, x), k) - 2 * across
    table = flows.velocity_correlations(COSMOLOGY, SETTINGS)
    found = [np.interp(separation, table.separation, psi) for psi in table[1:]]
    assert found == pytest.approx([along, across], rel=1e-3)


def test_growth_solves_its_equation():
    """G'' + (2 + d ln H / d ln a) G' = 3 Omega_m(a) G / 2, in ln a."""

    def squared_expansion(log_a):
        return 0.308 * np.exp(-3 * log_a) + 0.692

    def slopes(log_a, state):
        matter = 0.308 * np.exp(-3 * log_a) / squared_expansion(log_a)
        return [state[1], 1.5 * matter * state[0] - (2 - 1.5 * matter) * state[1]]

    redshift = np.array([2, 0.5, 0])
    log_a = -np.log1p(redshift)
    growth, rate = integrate.solve_ivp(slopes, (-8, 0), [1, 1], t_eval=log_a, rtol=1e-9).y
    expected = np.exp(log_a) * np.sqrt(squared_expansion(log_a)) * rate / growth[-1]
    assert flows.velocity_growth(redshift, COSMOLOGY) == pytest.approx(expected, rel=1e-5)


def test_pairs_in_line_and_opposite():
    """On one line of sight the correlation is Psi_along, and on opposite ones it is minus that."""
    direction, redshift = (
        np.array([[1.0, 1, -1], [0, 0, 0], [0, 0, 0]]),
        np.array([0.01, 0.02, 0.01]),
    )
    radius = 0.67 * COSMOLOGY.luminosity_distance(redshift) / (1 + redshift)
    table = flows.velocity_correlations(COSMOLOGY, SETTINGS)
    along = np.interp([0, radius[1] - radius[0], 2 * radius[0]], table.separation, table.along)
    growth = flows.velocity_growth(redshift, COSMOLOGY)
    found = flows.flow_covariance(direction, redshift, COSMOLOGY, SETTINGS)
    assert found[0] == pytest.approx(growth[0] * growth * along * [1, 1, -1], rel=1e-4)


def test_the_amplification_is_the_slope_of_the_hubble_relation():
    redshift, step = np.array([0.01, 0.05, 0.1, 0.3, 1]), 1e-4
    nearer, further = (
        COSMOLOGY.luminosity_distance((1 + redshift) * np.exp(sign * step) - 1) for sign in (-1, 1)
    )
    slope = np.log(further / nearer) / (2 * step)
    assert amplification(redshift, COSMOLOGY) == pytest.approx(slope - 1, rel=1e-3)


@pytest.fixture(scope="module")
def field():
    return flow_field(seed=0)


@pytest.mark.long
@pytest.mark.parametrize("case", CASES)
def test_pulls_in_a_flow_field(field, case):
    assert_unit_pulls(pulls_in(field, case, seed=1))


def test_the_pulls_are_too_wide_without_the_flows(field):
    """Even with each host's own velocity as large as the flows made it."""
    pulls = pulls_in(field, "CMB speed", seed=1, flows=False, velocity_dispersion=340)
    assert pulls.std() > 1 + 3 / np.sqrt(2 * pulls.size)
