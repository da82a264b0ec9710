"""Levenberg and Marquardt's method in a box, which gives up on a structure that cannot win."""

import math

import numpy as np
from scipy.linalg import lapack

from stablefit._typing import Array
from stablefit.structured.likelihood import Evaluation
from stablefit.structured.sections import LOWEST
from stablefit.structured.structure import Problem, Structure

#: The share of the longest stretch that a delay may take.
LONGEST_DELAY = 0.6
#: No step multiplies a section's coefficient by more than e².
_LONGEST_STEP = 2.0
#: How far the real gain may exceed what a step promises, before a candidate is given up.
_HOPE = 3.0


def evaluate(problem: Problem, structure: Structure) -> Evaluation | None:
    """None where the arithmetic fails, or the structure has too many unknowns for the rows."""
    try:
        found = Evaluation(problem, structure)
    except np.linalg.LinAlgError:
        return None
    return found if math.isfinite(found.value) and found.parameters < found.rows else None


def reach(point: Evaluation) -> Array:
    """A long step for each parameter: 1 for a section's, and for a delay a share of the record."""
    lower = point.structure.box(0)[0]
    return np.where(lower == LOWEST, 1.0, max(point.problem.longest / 200, 1.0))


def descend(
    point: Evaluation, steps: int = 30, tolerance: float = 0.05, goal: float = math.inf
) -> Evaluation:
    """Go downhill until a step promises under `tolerance`, or `goal` is clearly out of reach."""
    if not len(point.at):
        return point
    lower, upper = point.structure.box(LONGEST_DELAY * point.problem.longest)
    scale, damping = reach(point), 0.1
    for taken in range(steps):
        gradient, hessian = point.derivatives()
        free = scale * np.where(gradient > 0, point.at > lower, point.at < upper)
        gradient, hessian = gradient * free, hessian * np.outer(free, free)
        for attempt in range(6):
            step = lapack.dposv(hessian + damping * np.eye(len(free)), -gradient)[1]
            promised = -float(gradient @ step) / 2
            hopeless = taken > 0 and point.value - _HOPE * promised > goal
            if not promised > tolerance or (hopeless and not attempt):
                return point
            longest = np.abs(step).max()
            step *= free * min(1.0, _LONGEST_STEP / longest)
            trial = evaluate(
                point.problem, point.structure.at(np.clip(point.at + step, lower, upper))
            )
            if trial and trial.value < point.value:
                break
            # Enough to about halve a step along this direction, or more.
            damping = max(4 * damping, 2 * promised / longest**2)
        else:
            return point
        point, gained, damping = trial, point.value - trial.value, max(damping / 10, 0.01)
        if gained < tolerance and promised < 10 * tolerance:
            break
    return point
