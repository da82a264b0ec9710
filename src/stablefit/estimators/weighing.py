"""How far a record supports a low-order structure, against the kernel predictor.

A structure that leaves white noise and is sharply measured has explained the record, and an average
would only blur it. On a short or noisy record, white noise may just mean that the details went
unseen, and a noise model may hide a wrong plant. Such a structure shares the answer with the
predictor: by their evidence, and as far as their free runs allow.
"""

import math

import numpy as np
from scipy.special import expit

from stablefit._typing import Array, Mask
from stablefit.analysis import experiment
from stablefit.analysis.summary import Summary
from stablefit.bayes.estimate import Estimate
from stablefit.dynamics.systems import Systems
from stablefit.estimators.structured import Structured
from stablefit.records.record import Record

_MOST_ROWS, _MOST_LAGS, _DRAWS = 20_000, 4000, 16
#: The predictor's evidence is a maximum over its hyperparameters, and takes its first rows for
#: granted. That flatters it by about this much.
_HANDICAP = 40.0
#: A structure is sharp if its step responses scatter by less than this share, and its noise is
#: white if the noise's past explains less than this share of it.
_SHARP, _WHITE = 0.007, 0.1
#: Without a lead, its impulse responses must also scatter by less than this share of the
#: predictor's. A slow input fixes a step response, and leaves the faster details unseen.
_SURER = 0.45
#: Evidence is trusted only this far: so many nats change the odds by a factor e, and so many
#: make them even.
_NATS, _EVEN = 10.0, 7.0
#: A share this close to 0 or 1 is not worth a second model.
_NEGLIGIBLE = 0.08
_FEW_MOVES = 5


def leads(found: Structured, estimate: Estimate) -> Array:
    """Each output's log evidence for its structure, less the predictor's on as many rows."""
    regression, result = estimate.regression, []
    spreads = regression.scaling.spread[regression.inputs :] / found.frame.output_scale
    for output, fit in enumerate(found.fits):
        per_row = estimate.likelihood(output).value / regression.free_rows
        per_row += math.log(spreads[output]) - math.log(2 * math.pi * math.e) / 2
        result.append(fit.best.problem.rows * per_row - fit.criterion)
    return np.array(result)


def shares(
    found: Structured,
    leads: Array,
    structure: Systems,
    predictor: Systems,
    summary: Summary,
    doubted: bool,
) -> Array:
    """Of the structure, for each output."""
    record = found.record
    white, sharp = _white_and_sharp(found, structure.at_most(_DRAWS))
    clear = white & (leads > np.where(sharp, -_HANDICAP, _EVEN + _NATS))
    if record.input_names and (clear & (leads < _EVEN)).any():
        ours, theirs = (_scatter(found, each) for each in (structure, predictor))
        clear &= (leads >= _EVEN) | (ours < _SURER * theirs)
    result = np.where(clear, 1.0, expit((leads - _EVEN) / _NATS))
    if not record.input_names:  # the outputs' links would be lost by a half measure
        return np.full(len(leads), 1.0 * clear.all()) if len(leads) > 1 else _rounded(result)
    if not clear.all():
        ours, theirs = (free_run_errors(record, each, summary) for each in (structure, predictor))
        ratio = np.nan_to_num((theirs + 1e-300) / (ours + 1e-300), nan=1.0, posinf=1e9).clip(0, 1e9)
        odds = ratio**2
        # A structure's free run leaves its ramp out on purpose, and is not blamed for that.
        excused = clear | [fit.best.structure.ramp for fit in found.fits]
        # A plant that seems unstable is not shown to be stable by a worse fit that stays calm.
        denies = (leads < 0) & (doubted and not found.nears_the_circle)
        least = np.where(denies, 0.0, 1 - 3 / (odds + 1))
        result = result.clip(least, np.where(excused, 1.0, 3 * odds / (odds + 1)))
        # A few steps of several inputs fit many structures, which part ways at the next step.
        if len(record.input_names) > 1 and experiment.moves(record).max() < _FEW_MOVES:
            result = 1.0 * clear
    # Where the input holds nothing slow, only the predictor's bands show how little is known.
    if any(not gap.held for gap in experiment.gaps(record)):
        result = result.clip(0.2, 0.7)
    return _rounded(result)


def _white_and_sharp(found: Structured, draws: Systems) -> tuple[Mask, Mask]:
    """For each output. With no input, white noise comes on top of a free decay or of nothing."""
    lags = min(max(len(part.y) for part in found.record.segments), _MOST_LAGS)
    noise = np.einsum("lii->li", draws.at_most(1).noise_impulses(lags)[0])
    plain = np.array([fit.best.structure.is_white for fit in found.fits])
    white = plain | (1 - 1 / (noise**2).sum(0) < _WHITE)
    if not found.record.input_names:
        return white, plain
    steps = draws.plant_impulses(lags).cumsum(1) * found.scaling.spread[: draws.inputs]
    return white, steps.var(0).sum((0, 2)) <= _SHARP**2 * (steps.mean(0) ** 2).sum((0, 2))


def _scatter(found: Structured, systems: Systems) -> Array:
    """Of each output's impulse responses, over the draws."""
    lags = min(max(systems.delays) + 200, _MOST_LAGS)
    responses = systems.at_most(2 * _DRAWS).plant_impulses(lags)
    return np.linalg.norm(responses.std(0) * found.scaling.spread[: systems.inputs], axis=(0, 2))


def _rounded(shares: Array) -> Array:
    return np.where(np.abs(shares - 0.5) > 0.5 - _NEGLIGIBLE, np.round(shares), shares)


def free_run_errors(record: Record, systems: Systems, summary: Summary) -> Array:
    """Each output's squared error over the last 30% of the recordings, run from the rest.

    It is NaN if the run lacks a sample that it needs.
    """
    total, systems = np.zeros(len(record.output_names)), systems.at_most(_DRAWS)
    for part in record.segments[:20]:
        y, u = part.y[:_MOST_ROWS], part.u[:_MOST_ROWS]
        start = int(0.7 * len(y))
        if not np.isnan(u[start:]).any():
            past = summary.past(y[:start], u[:start])
            errors = y[start:] - systems.simulate(u[start:], past)
            total += np.sum(errors**2, axis=0, where=~np.isnan(y[start:]))
    return total
