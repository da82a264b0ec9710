"""What every job of the workflow does around its work: logging, errors and accounting."""

import json
import logging
import resource
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from stablefit.errors import StablefitError


def block_runs(block: str) -> range:
    """The runs of a block such as "0-499"."""
    first, last = map(int, block.split("-"))
    return range(first, last + 1)


@contextmanager
def job(snakemake: Any) -> Iterator[Any]:
    """Log a script's work and yield its settings. The log ends with a JSON line of its costs."""
    start_up = time.process_time()
    with Path(snakemake.log[0]).open("w", encoding="utf-8") as log:
        logging.basicConfig(stream=log, format="%(asctime)s %(message)s")
        logging.captureWarnings(True)
        try:
            yield snakemake.params.get("settings")
        except Exception as error:
            traceback.print_exc(file=log)
            if isinstance(error, StablefitError):
                sys.exit(f"Error: {error}")
            raise
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        costs = {
            "rule": snakemake.rule,
            "start_up_seconds": round(start_up, 3),
            "work_seconds": round(time.process_time() - start_up, 3),
            "peak_mb": round(peak / (2**20 if sys.platform == "darwin" else 2**10)),
        }
        print(json.dumps(costs), file=log)
