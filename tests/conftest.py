import gc
import os
import shutil
import sys
from pathlib import Path

import pytest
from hypothesis import settings

# Test workers share the cores, and OpenMP threads that spin would starve each other.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")

# Half of the suite's time goes to building kernels that then run for milliseconds. Without these passes, GCC
# builds them twice as fast. They only tune addresses and registers: the vectors and the arithmetic stay.
QUICK_BUILD = (
    "-fira-region=one -fira-algorithm=priority -fno-ivopts -fno-schedule-insns2 -fno-gcse -fno-tree-pre "
    "-fno-code-hoisting -fno-tree-vrp -fno-rerun-cse-after-loop"
)
if sys.platform == "linux" and shutil.which("gcc") and "CC" not in os.environ:
    os.environ.setdefault("CFLAGS", QUICK_BUILD)

# Writing a kernel makes a great many small objects. Collecting them less often saves 6 % of the time.
gc.set_threshold(100_000, 20, 100)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


# These files take longest, for all the kernels that they build. Begun last, they would leave a worker idle.
LONGEST = (
    "test_gradients.py",
    "test_elastic_gradients.py",
    "test_imaging.py",
    "test_aligned.py",
    "test_passes.py",
)


def pytest_configure(config):
    config.option.loadscopereorder = False  # or pytest-xdist would sort the files by their number of tests


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in LONGEST)


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public models and SEG-Y files, which is not part of the repository."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("PYLOPS_PROBE_DATA", default))
    if not folder.is_dir():
        pytest.skip("the public data folder is absent; point PYLOPS_PROBE_DATA at it")
    return folder
