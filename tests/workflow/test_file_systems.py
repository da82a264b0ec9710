"""A cluster's file systems: no locks, a home that cannot be written, and clocks that disagree."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from oracles import armax
from studies import PLAIN, Workspace

import stablefit
from stablefit.reading.formats.matlab import import_matio

FILES = """
import sys, h5py, netCDF4, stablefit
from stablefit_study.summaries.results import Results

try:
    netCDF4.Dataset("hdf5_model.nc")
    sys.exit("Locks still work, so this test shows nothing.")
except OSError:
    pass
stablefit.load("hdf5_model.nc").save("again.nc")
print(stablefit.load("again.nc").order, len(Results.open(sys.argv[1])))
print(*(stablefit.read(name).shape for name in ("record.nc", "record.mat")))
"""


@pytest.fixture
def refuse_locks(tmp_path, monkeypatch):
    """From then on, flock fails with ENOLCK in every process that the test starts."""
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("needs Linux and a C compiler")
    source, library = Path(__file__).with_name("no_locks.c"), tmp_path / "no_locks.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source], check=True)
    monkeypatch.setenv("LD_PRELOAD", str(library))
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)


def test_models_records_and_results_open_without_locks(smoke, tmp_path, refuse_locks):
    y, u, _ = armax(0, 100)
    stablefit.fit(y, u, method="eb", order=3).save(tmp_path / "model.nc")
    model = xr.load_dataset(tmp_path / "model.nc")
    model.to_netcdf(tmp_path / "hdf5_model.nc", engine="netcdf4")
    xr.Dataset({"y": ("row", y), "u": ("row", u)}).to_netcdf(tmp_path / "record.nc")
    columns = {"y": y[:, None], "u": u[:, None]}
    import_matio().save_to_mat(str(tmp_path / "record.mat"), columns, version="v7.3")
    command = [sys.executable, "-c", FILES, smoke.folder / "results/smoke/metrics.nc"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.splitlines() == ["3 6", "(100, 2) (100, 2)"], done.stderr


def test_jobs_need_no_locks_no_home_and_no_true_date(tmp_path, refuse_locks, monkeypatch):
    (tmp_path / "home").write_text("A file, so that not even root can write below it.")
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    record, tomorrow = tmp_path / "log.dat", time.time() + 86400
    np.savetxt(record, np.column_stack(armax(0, 200)[:2]))
    os.utime(record, (tomorrow, tomorrow))
    study, target = Workspace(tmp_path), "results/smoke/blocks/log/0-0/eb.nc"
    config = {"records": {"log": {"path": "log.dat", "outputs": [1], "inputs": [2]}}}

    study.run(target, snakemake=PLAIN, **config)
    assert not study.planned(target, snakemake=PLAIN, **config)
    np.savetxt(record, np.column_stack(armax(1, 200)[:2]))
    os.utime(record, (0, 0))
    assert "blocks/log/0-0/measured.nc" in study.planned(target, snakemake=PLAIN, **config)
