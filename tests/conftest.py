import os
from pathlib import Path

import pytest
from hypothesis import settings

# Test workers share the cores, and OpenMP threads that spin would starve each other.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public models and SEG-Y files, which is not part of the repository."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("PYLOPS_PROBE_DATA", default))
    if not folder.is_dir():
        pytest.skip("the public data folder is absent; point PYLOPS_PROBE_DATA at it")
    return folder
