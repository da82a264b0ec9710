"""Kills, damaged files and full disks never leave a wrong result."""

import subprocess
import time
from contextlib import suppress

import psutil
import pytest
import xarray as xr
from studies import Workspace

METRICS = "results/smoke/metrics.nc"


def kill_when(study, moment, whole):
    """Start or resume the study, and kill its jobs, or all of it, once the file `moment` exists."""
    command = study.command(METRICS, "--rerun-incomplete")
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while not list(study.folder.glob(f"results/smoke/{moment}")):
            assert process.poll() is None, f"the study ended before {moment}"
            time.sleep(0.002)
        snakemake = psutil.Process(process.pid)
        snakemake.suspend()
        for victim in [*snakemake.children(recursive=True), *[snakemake] * whole]:
            with suppress(psutil.NoSuchProcess):
                victim.kill()
        if not whole:
            snakemake.resume()
        assert process.wait(120) != 0
    if whole:
        study.run("--unlock")


def test_resuming_after_kills_gives_the_undisturbed_result(smoke, tmp_path):
    study = Workspace(tmp_path)
    kill_when(study, "blocks/main/*/.*.partial.nc", whole=True)  # in the middle of a write
    kill_when(study, "logs/main/*/lmi.log", whole=False)
    kill_when(study, "logs/main/*/metrics.log", whole=True)
    study.run(METRICS, "--rerun-incomplete")
    xr.testing.assert_identical(study.metrics(), smoke.metrics())


def test_a_truncated_file_is_named_and_makes_no_table(smoke, tmp_path):
    study = smoke.copy(tmp_path / "copy")
    damaged = study.folder / "results/smoke/blocks/main/0-2/ml_pf.nc"
    damaged.write_bytes(damaged.read_bytes()[:5000])
    assert "Cannot read results/smoke/blocks/main/0-2/ml_pf.nc" in study.run(fails=True)
    assert study.table("medians.csv") == smoke.table("medians.csv")
    damaged.unlink()
    study.run(METRICS)
    xr.testing.assert_identical(study.metrics(), smoke.metrics())


def test_a_write_that_runs_out_of_room_is_named_and_leaves_nothing(tmp_path):
    resource = pytest.importorskip("resource")

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    command = Workspace(tmp_path).command(runs=20, seeds_per_job=20)
    done = subprocess.run(
        command, preexec_fn=small_disk, capture_output=True, text=True, timeout=300
    )
    assert done.returncode
    assert "Cannot write results/smoke/blocks/main/0-19/simulated.nc" in done.stderr
    assert not list(tmp_path.glob("results/**/*.nc"))
