"""What every job of the workflow does around its work: files, logging, errors and accounting."""

import gc
import json
import logging
import os
import sys
import time
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import xarray as xr

from stablefit.errors import StablefitError
from stablefit_study.runs import netcdf
from stablefit_study.runs.streams import block_runs


class Job:
    """A script's settings and files.

    What it writes is stamped with the digests of its own source and with the stamps of all that it
    read, so a study's metrics say which code made them, however old each block is.
    """

    def __init__(self, snakemake: Any) -> None:
        self._snakemake = snakemake
        self._code = set(snakemake.params.get("code", ()))
        self.settings = snakemake.params.get("settings")

    @property
    def runs(self) -> range:
        return block_runs(self._snakemake.wildcards.block)

    def read_groups(self, path: str) -> dict[str, xr.Dataset]:
        groups = netcdf.read_groups(path)
        self._code.update(netcdf.code_of(groups[""]))
        return groups

    def read(self, path: str) -> xr.Dataset:
        return self.read_groups(path)[""]

    def write(self, data: xr.Dataset | Mapping[str, xr.Dataset], compress: bool = False) -> None:
        settings = self.settings | self._snakemake.params.get("cases", {})
        netcdf.write(self._snakemake.output[0], data, settings, self._code, compress)


@contextmanager
def job(snakemake: Any) -> Iterator[Job]:
    """Log a script's work. The log ends with a JSON line of its costs."""
    gc.freeze()  # what has been imported stays, and need not be searched, nor freed at the exit
    gc.enable()
    start_up, started = cpu_seconds(), datetime.now(UTC)
    with Path(snakemake.log[0]).open("w", encoding="utf-8") as log:
        logging.basicConfig(stream=log, format="%(asctime)s %(message)s")
        logging.captureWarnings(True)
        try:
            yield Job(snakemake)
        except Exception as error:
            traceback.print_exc(file=log)
            if isinstance(error, StablefitError):
                sys.exit(f"Error: {error}")
            raise
        digested = {line.split()[0] for line in snakemake.params.get("code", ())}
        loaded = {name for name in sys.modules if name.startswith("stablefit")}
        costs = {
            "rule": snakemake.rule,
            "started": started.isoformat(timespec="seconds"),
            "start_up_seconds": round(start_up, 3),
            "work_seconds": round(cpu_seconds() - start_up, 3),
            "peak_mb": round(peak_bytes() / 2**20),
            "outside_digest": sorted(loaded - digested) if digested else [],
        }
        print(json.dumps(costs), file=log)


def cpu_seconds() -> float:
    """Of this process and its finished children, such as a peer in its own environment."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def peak_bytes() -> int:
    """The most memory that this process has held."""
    try:
        import resource
    except ImportError:  # on Windows
        import psutil

        memory = psutil.Process().memory_info()
        return getattr(memory, "peak_wset", memory.rss)
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
