"""Two adjustments to how Snakemake schedules, for which it has no flag."""

import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any


def drop_default_rate_limit(workflow: Any) -> None:
    """Switch off the limit of 100 jobs a second. Any other limit stays.

    Under a limit, each finished job leaves a timer that wakes the scheduler once a second for
    ever. After some hundred jobs, that takes most of a core. These attributes are private, and a
    Snakemake without them merely keeps its limit.
    """
    with suppress(AttributeError, TypeError):
        limit = workflow.scheduling_settings.max_jobs_per_timespan
        if (limit.max_jobs, limit.timespan) == (100, 1):
            workflow.scheduler.job_rate_limiter = None


def wait_for_room_in_the_queue(wrapper: Path) -> None:
    """Put `wrapper` in front of Slurm's sbatch, since a refusal would count as a failed job."""
    sbatch = shutil.which("sbatch")
    if sbatch and "STABLEFIT_SBATCH" not in os.environ:
        os.environ.update(
            STABLEFIT_SBATCH=sbatch,
            STABLEFIT_SUBMITTER=str(os.getpid()),
            PATH=os.pathsep.join([str(wrapper.parent), os.environ["PATH"]]),
        )
