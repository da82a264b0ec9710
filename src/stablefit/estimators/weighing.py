"""How far a record supports a low-order structure, against the kernel predictor."""

import math

import numpy as np

from stablefit._typing import Array
from stablefit.analysis.summary import Summary
from stablefit.bayes.estimate import Estimate
from stablefit.dynamics.systems import Past, Systems
from stablefit.estimators.structured import Structured
from stablefit.records.record import Record

_MOST_ROWS, _DRAWS = 20_000, 16


def leads(found: Structured, estimate: Estimate) -> Array:
    """Each output's log evidence for its structure, less the predictor's on as many rows."""
    result = []
    for output, fit in enumerate(found.fits):
        per_row = estimate.likelihood(output).value / estimate.regression.free_rows
        per_row += math.log(
            estimate.regression.scaling.spread[estimate.regression.inputs + output]
            / found.frame.output_scale[output]
        )
        result.append(
            fit.best.problem.rows * (per_row - math.log(2 * math.pi * math.e) / 2) - fit.criterion
        )
    return np.array(result)


def shares(
    found: Structured, leads: Array, structure: Systems, predictor: Systems, summary: Summary
) -> Array:
    errors = [free_run_errors(found.record, each, summary) for each in (structure, predictor)]
    return np.where(leads > -10, 1.0, 0.5 * (errors[0] < 2 * errors[1]))


def free_run_errors(record: Record, systems: Systems, summary: Summary) -> Array:
    """Each output's squared error over the last 30% of the recordings, run from the rest."""
    total, systems = np.zeros(len(record.output_names)), systems.at_most(_DRAWS)
    for part in record.segments[:20]:
        y, u = part.y[:_MOST_ROWS], part.u[:_MOST_ROWS]
        start = int(0.7 * len(y))
        run = systems.simulate(
            u[start:], Past(y[:start], u[:start], summary.output_level, summary.input_level)
        )
        total += np.nansum((y[start:] - run) ** 2, axis=0)
    return total
