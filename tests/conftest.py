import gc
import os
from pathlib import Path

# Tests run in parallel on small matrices, where BLAS threads only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# Each command and job that a test starts would compile the source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest
from hypothesis import settings

pytest_plugins = ["commands"]

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")


#: These take longest. They come first, so that the workers end together.
SLOWEST = ("tests/workflow/", "tests/test_", "tests/tuning/", "tests/estimators/")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: [not item.nodeid.startswith(start) for start in SLOWEST])


def pytest_collection_finish():
    """The collector need not search the libraries and the tests themselves again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def measured():
    """Find a measured record by name, or skip the test."""

    def find(name):
        folder = os.environ.get("STABLEFIT_DATA")
        if not folder or not (Path(folder) / name).exists():
            pytest.skip(f"{name} is not in the folder that STABLEFIT_DATA names")
        return Path(folder).resolve() / name

    return find
