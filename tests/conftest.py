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


@pytest.fixture(scope="session")
def measured():
    """Find a measured record by name, or skip the test."""

    def find(name):
        folder = os.environ.get("STABLEFIT_DATA")
        if not folder or not (Path(folder) / name).exists():
            pytest.skip(f"{name} is not in the folder that STABLEFIT_DATA names")
        return Path(folder).resolve() / name

    return find
