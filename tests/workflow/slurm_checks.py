"""What slurm.sh asserts: of its daemons, and of the study from Slurm's own accounts."""

import io
import subprocess
import sys
from pathlib import Path

import pandas as pd
import psutil
import xarray as xr

#: Five for each of the two blocks; then the aggregation, the figures and two sets of tables.
SUBMISSIONS = 14


def listeners(*pids):
    connections = (each for pid in pids for each in psutil.Process(int(pid)).net_connections())
    addresses = [each.laddr.ip for each in connections if each.status == psutil.CONN_LISTEN]
    assert addresses == ["127.0.0.1"] * 5, addresses


def accounts():
    """A row for each job. A cluster's limit is on its batch step and its running step together."""
    fields = "JobID,State,NodeList,ReqCPUS,ReqMem,MaxRSS,TimelimitRaw,ElapsedRaw"
    listing = subprocess.check_output(
        ["sacct", "--parsable2", "--units=M", "-o", fields], text=True
    )
    table = pd.read_csv(io.StringIO(listing), sep="|", dtype={"JobID": str}, index_col="JobID")
    asked, used = (table[name].str.rstrip("M").astype(float) for name in ("ReqMem", "MaxRSS"))
    job, batch = table.index.str.split(".").str[0], table.index.str.endswith(".batch")
    used = used.groupby([job, batch]).max().groupby(level=0).sum()
    return table.assign(asked=asked, used=used).loc[used.index]


def study(work):
    local, cluster = (
        xr.load_dataset(Path(work, place, "results/smoke/metrics.nc"))
        for place in ("local", "cluster")
    )
    xr.testing.assert_identical(local, cluster)
    assert Path(work, "cluster/results/smoke/figures/errors.png").is_file()

    jobs = accounts()
    done, lost = (jobs[jobs.State == state] for state in ("COMPLETED", "NODE_FAIL"))
    report = jobs.to_string()
    assert len(done) == SUBMISSIONS == len(jobs) - len(lost), report
    assert set(lost.NodeList) == {"second"}, report
    assert set(done.NodeList) == {"first", "second"}, report
    assert (jobs.ReqCPUS == 1).all(), report
    memory, time = done.used / done.asked, done.ElapsedRaw / (60 * done.TimelimitRaw)
    assert done.used.min() > 100 and memory.max() < 1 and time.max() < 0.5, report

    refusals = Path(work, "cluster/.snakemake/refusals.log").read_text().count("\n")
    retries = Path(work, "cluster.log").read_text().count("Trying to restart job")
    assert refusals and retries == len(lost), f"{refusals} refusals, {retries} retries"
    print(
        f"Slurm ran the smoke study in {len(done)} submissions, and every value equals the local "
        f"run's. {len(lost)} more were lost with their node and tried again; {refusals} waited for "
        f"room in the queue. No job used over {memory.max():.0%} of its memory or {time.max():.0%} "
        f"of its time; the largest held {done.used.max():.0f} MB."
    )


if __name__ == "__main__":
    {"listeners": listeners, "study": study}[sys.argv[1]](*sys.argv[2:])
