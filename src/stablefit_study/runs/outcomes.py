"""Whether a method gave a result on a run, and if not, why."""

import logging
from collections.abc import Callable
from enum import IntEnum
from typing import TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from stablefit_study.runs.netcdf import described

Result = TypeVar("Result")
#: A run, a method, and its fallback or the cause of its failure.
Note = tuple[int, str, str]
#: Stands for the methods of a run that failed as a whole, until the other runs show which they are.
EVERY_METHOD = "*"


class Status(IntEnum):
    NOT_RUN = 0
    FITTED = 1
    FALLBACK = 2
    FAILED = 3


def caught(work: Callable[[], Result], run: int) -> Result | Exception:
    """The work's result, or the error that it raised: one bad run must not lose its block."""
    try:
        return work()
    except (MemoryError, OSError, ImportError):
        raise  # the machine's fault, not the run's: fail the job, so that it can be retried
    except Exception as error:
        logging.getLogger(__name__).exception("Run %d failed", run)
        return error


def cause(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def pack_outcomes(
    status: ArrayLike, unstable: ArrayLike, notes: list[Note]
) -> dict[str, xr.Variable]:
    """The variables that the metrics of every block have."""
    return {
        "status": described("seed method", status, "0 not run, 1 fitted, 2 fallback, 3 failed"),
        "eb_unstable": described("seed", unstable, "whether empirical Bayes is unstable"),
        **pack_notes(notes),
    }


def pack_notes(notes: list[Note]) -> dict[str, xr.Variable]:
    seeds, methods, texts = zip(*notes, strict=True) if notes else ((), (), ())
    return {
        "note_seed": described("note", np.array(seeds, int), "the run that a note is about"),
        "note_method": described("note", np.array(methods, str), "the method that it is about"),
        "note_text": described("note", np.array(texts, str), "the fallback, or why it failed"),
    }


def unpack_notes(data: xr.Dataset) -> list[Note]:
    columns = (data[f"note_{name}"].values.tolist() for name in ("seed", "method", "text"))
    return list(zip(*columns, strict=True))
