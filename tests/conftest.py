import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared_data():
    """Other people's files, which are not part of the project."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("DIPOLE_INFER_DATA", default))
    if not folder.is_dir():
        pytest.skip("the external test data are absent; set DIPOLE_INFER_DATA to their folder")
    return folder
