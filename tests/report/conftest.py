import pytest

import dipole_infer
from hosts_support import mock_hosts


@pytest.fixture(scope="session")
def checked_fit():
    """A detection with a cut, a mask and shells, which has every table and figure."""
    mock = dipole_infer.simulate(
        events={"bbh": 40_000, "bns": 40_000}, velocity=0.03, direction=(30, -60), seed=0
    )
    return dipole_infer.fit(mock, cuts="bbh:chirp_mass>20", galactic_cut=10, shells=3)


@pytest.fixture(scope="session")
def small_fit():
    """As many events as today's catalogues have, which leave the speed to its prior."""
    lopsided = {"intrinsic": 0.2, "intrinsic_direction": (30, -60)}
    return dipole_infer.fit(
        dipole_infer.simulate(model="lvk-o3", events={"bbh": 100}, seed=0, **lopsided)
    )


@pytest.fixture(scope="session")
def density_fit(small_fit):
    return dipole_infer.fit(small_fit.measurement, intrinsic_only=True)


@pytest.fixture(scope="session")
def hosts_fit():
    return dipole_infer.fit(None, hosts=mock_hosts(500))
