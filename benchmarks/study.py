"""The study's speed, from whole runs in a scratch folder and the cost lines of their logs."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pandas as pd

from benchmarks.rows import Row

_SNAKEFILE = Path(__file__).parents[1] / "Snakefile"


@dataclass(frozen=True, eq=False)
class Run:
    """Seconds on the clock and of the processors, and each job's own account."""

    wall: float
    cpu: float
    jobs: pd.DataFrame


def job_costs(logs: Path) -> pd.DataFrame:
    lines = (path.read_text().splitlines()[-1] for path in logs.rglob("*.log"))
    return pd.DataFrame(map(json.loads, lines))


@cache
def run_study(cores: int, runs: int) -> Run:
    def cpu() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "snakemake", "-s", str(_SNAKEFILE), "--directory", folder]
        command += ["--cores", str(cores), "--config", f"runs={runs}"]
        start, before = time.perf_counter(), cpu()
        subprocess.run(command, check=True, capture_output=True)
        run = Run(time.perf_counter() - start, cpu() - before, job_costs(Path(folder, "results")))
    by_rule = run.jobs.groupby("rule").max().round(1)
    print(f"The costliest job of each rule, {runs} runs:\n{by_rule}", file=sys.stderr)
    return run


def paper_study() -> Iterator[Row]:
    two, one = run_study(2, 5000), run_study(1, 5000)
    overhead = two.cpu - two.jobs["work_seconds"].sum()
    yield Row("the paper's study on two cores, against 4 minutes", two.wall, 240, "s")
    yield Row(
        "its start-up and scheduling, against all its CPU time", overhead, two.cpu, "s", 1 / 3
    )
    yield Row("two cores against one", two.wall, one.wall, "s", 1 / 1.7)


def large_study() -> Iterator[Row]:
    small, large = run_study(2, 5000), run_study(2, 50_000)
    yield Row("50,000 runs against 5000", large.wall, small.wall, "s", 11)
    yield Row("its largest job against 1 GB", large.jobs["peak_mb"].max(), 1024, "MB")
