"""The study's speed, from whole runs in a scratch folder and the cost lines of their logs."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pandas as pd

from benchmarks.example import children_seconds
from benchmarks.releases import RELEASE, ROOT, checked_out
from benchmarks.rows import Row
from stablefit_study.jobs.accounts import accounts


@dataclass(frozen=True, eq=False)
class Run:
    """Seconds on the clock and of the processors, and each job's own account."""

    wall: float
    cpu: float
    jobs: pd.DataFrame


@cache
def run_study(cores: int, runs: int, root: Path = ROOT) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "snakemake", "-s", str(root / "Snakefile"), "-d", folder]
        command += ["--cores", str(cores), "--config", f"runs={runs}"]
        start, before = time.perf_counter(), children_seconds()
        subprocess.run(command, check=True, capture_output=True)
        wall = time.perf_counter() - start
        run = Run(
            wall, children_seconds() - before, pd.DataFrame(accounts(Path(folder, "results")))
        )
    by_rule = run.jobs.groupby("rule").max(numeric_only=True).round(1)
    print(f"The costliest job of each rule, {runs} runs:\n{by_rule}", file=sys.stderr)
    return run


def run_release(runs: int) -> Run:
    """The paper's study as the release ran it, from this clone's history."""
    with checked_out(RELEASE) as root:
        return run_study(2, runs, root)


def paper_study(runs: int = 5000) -> Iterator[Row]:
    two, release, one = run_study(2, runs), run_release(runs), run_study(1, runs)
    overhead = two.cpu - two.jobs["work_seconds"].sum()
    yield Row("the paper's study on two cores, against 4 minutes", two.wall, 240, "s")
    yield Row(f"the same against the release {RELEASE}", two.wall, release.wall, "s", 0.7)
    yield Row(
        "its start-up and scheduling, against all its CPU time", overhead, two.cpu, "s", 1 / 3
    )
    yield Row("two cores against one", two.wall, one.wall, "s", 1 / 1.7)


def large_study() -> Iterator[Row]:
    small, large = run_study(2, 5000), run_study(2, 50_000)
    yield Row("50,000 runs against 5000", large.wall, small.wall, "s", 11)
    yield Row("its largest job against 1 GB", large.jobs["peak_mb"].max(), 1024, "MB")
