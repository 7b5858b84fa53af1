import pytest

import dipole_infer


@pytest.fixture(scope="session")
def checked_fit():
    """A detection with a cut, a mask and shells, which has every table and figure."""
    mock = dipole_infer.simulate(
        events={"bbh": 40_000, "bns": 40_000}, velocity=0.03, direction=(30, -60), seed=0
    )
    return dipole_infer.fit(mock, cuts="bbh:chirp_mass>20", galactic_cut=10, shells=3)
