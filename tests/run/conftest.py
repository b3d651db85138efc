import pytest

import noisecov


@pytest.fixture(scope="session")
def small():
    return ["data.loop_seconds=6", "data.keyframes=10", "data.open_seconds=3", "report=false"]


@pytest.fixture(scope="session")
def finished(small, tmp_path_factory):
    """An undisturbed run's folder and result."""
    folder = tmp_path_factory.mktemp("finished")
    return folder, noisecov.calibrate(*small, f"out={folder}")
