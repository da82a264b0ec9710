"""Wider bands where inputs move together, so that a record hardly tells their effects apart.

The prior then tends to switch one input off, and is sure of it. Each draw therefore trades a random
multiple of the strongest input's effect between them, as much as the record would fail to notice.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from stablefit._typing import Array
from stablefit.analysis import experiment
from stablefit.analysis.summary import Summary, Uncertainty
from stablefit.dynamics.predictors import PredictorSystems
from stablefit.models.model import Model
from stablefit.records.record import Record

#: The deviation of a trade that the record cannot see, in multiples of the strongest effect.
_PRIOR = 2.0
#: A trade below this multiple leaves the bands as they are.
_NOTICEABLE = 0.05


def widened(model: Model, record: Record, seed: int) -> Model:
    """The predictor with its bands widened, or the very same model if they need not be."""
    predictors, summary = model.ensemble, model.summary
    assert isinstance(predictors, PredictorSystems)
    taps = np.tensordot(predictors.weights, predictors.g, 1) * summary.input_scale
    trades = []
    for direction, unseen in experiment.blind_directions(record):
        involved = direction != 0
        strongest = ((taps * direction) ** 2).sum(0).argmax(1)
        shapes = taps[:, np.arange(len(strongest)), strongest]
        seen = np.array([np.sum(np.convolve(unseen, shape, "valid") ** 2) for shape in shapes.T])
        spread = _PRIOR / np.sqrt(1 + seen / summary.noise_covariance.diagonal())
        if spread.max() > _NOTICEABLE and not np.ptp(np.array(predictors.delays)[involved]):
            trades.append((shapes * spread)[:, :, None] * direction / summary.input_scale)
    if not trades:
        return model
    source = partial(_traded, model.uncertainty_source, np.array(trades), summary, seed)
    return replace(model, uncertainty_source=source)


def _traded(
    source: Callable[[], Uncertainty], trades: Array, summary: Summary, seed: int
) -> Uncertainty:
    """`trades` is (directions, order, ny, nu). The poles stay, and so does the operating point."""
    plain = source()
    draws = plain.draws
    assert isinstance(draws, PredictorSystems)
    amounts = np.random.default_rng(seed).standard_normal((len(draws), len(trades), draws.outputs))
    change = np.einsum("mdi,dkij->mkij", amounts, trades)
    offset = draws.offset - change.sum(1) @ summary.input_level
    return replace(plain, draws=replace(draws, g=draws.g + change, offset=offset))
