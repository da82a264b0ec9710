"""The probability that a plant with static curves is stable, had stability not been imposed.

A cascade has its own probability, from three kinds of pole:

- Those of its filters are judged by their margins, as in `numerics.margins`.
- An integrator lies on the unit circle, and is as likely to be on either side of it.
- A smooth force that is fed back moves the poles of its path. That loop is closed with the force's
  mean slope over the record (statistical linearisation). So a plant that is unstable only near one
  steady state, as a buckled beam is, counts as stable. One that has no stable steady state at any
  usual input, since it excites itself, does not.

But a cascade cannot leave the unit circle, and its curves can mimic growth: an exponential of a
ramp is an exponential. The linear model has a predictor that can. So the linear model's doubt
stands, unless the cascades explain the record down to noise, and are clearly stable themselves.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtr

from stablefit._typing import Array
from stablefit.dynamics.cascades.cascade import Cascade
from stablefit.dynamics.cascades.filters import Filter
from stablefit.dynamics.cascades.linearisation import closed_loop_radius, linearise
from stablefit.dynamics.cascades.systems import CascadeSystems, has_stable_steady_state
from stablefit.estimators.block_oriented import constants
from stablefit.estimators.block_oriented.model_error import residuals_are_noise
from stablefit.estimators.block_oriented.objective import CascadeFit
from stablefit.numerics.constants import DECAY_UNCERTAINTY
from stablefit.numerics.margins import stable_probability
from stablefit.numerics.sections import Section, margins

#: The force's mean slope is taken over at most so many rows.
_MAX_SLOPES = 5000


def curved_stable_probability(
    fits: Sequence[CascadeFit], cascades: CascadeSystems, shares: Array, of_linear_model: float
) -> float:
    """The least over the outputs, since those of one plant mostly share their slowest pole.

    Parameters
    ----------
    fits, cascades
        Each output's optimum, and the draws about them.
    shares : (ny,) array
        Of the cascades, beside the linear model.
    of_linear_model : float
        The linear model's probability of stability.
    """
    doubts = np.zeros(len(fits))
    settles = has_stable_steady_state(cascades)
    usual_inputs = cascades.standardise_inputs(cascades.point)
    for output in np.flatnonzero(shares).tolist():
        draws = cascades.members(output)
        probability = _of_cascade(fits[output], draws)
        if not settles[output]:
            settling = np.mean([linearise(draw, usual_inputs).stable for draw in draws])
            probability = min(probability, float(settling))
        doubts[output] = 1 - probability
    of_cascades = float(1 - (shares * doubts).max())
    is_clear = shares.min() == 1 and doubts.max() < constants.MAX_DOUBT_TO_OVERRULE
    if is_clear and all(map(residuals_are_noise, fits)):
        return of_cascades
    return min(of_cascades, of_linear_model)


def _of_cascade(fit: CascadeFit, draws: Sequence[Cascade]) -> float:
    cascade, loop = fit.cascade, fit.cascade.loop
    filters = [block for block in cascade.blocks if isinstance(block, Filter)]
    integrates, probability = [block for block in filters if block.integrates], 1.0
    if loop and loop.curve.is_smooth:
        closed = cascade.paths[loop.path]
        filters.remove(closed)
        if closed.integrates and not loop.rate:  # A force on the rate leaves an integrator alone.
            integrates.remove(closed)
        probability = _of_closed_loop(fit, draws)
    poles = margins(list(_placed_sections(cascade, filters)), len(fit.at))
    probability *= stable_probability(fit, poles, fit.problem.longest_stretch)
    return probability / 2 if integrates else probability


def _placed_sections(cascade: Cascade, filters: Sequence[Filter]) -> Iterator[tuple[int, Section]]:
    """Each section that has parameters, with the place of the first in `Cascade.parameters`."""
    for block in filters:
        first = cascade.span(block).start
        for section in filter(None, block.sections):
            yield first, section
            first += len(section)


def _of_closed_loop(fit: CascadeFit, draws: Sequence[Cascade]) -> float:
    """The share of the draws whose loop is stable, with each margin blurred by model error."""
    sensed = np.concatenate([simulation.signals()[-2] for simulation in fit.simulations])
    sensed = sensed[:: math.ceil(len(sensed) / _MAX_SLOPES)]
    radii = [
        closed_loop_radius(draw, float(draw.loop.curve.slope(sensed).mean()))
        for draw in draws
        if draw.loop
    ]
    model_error = DECAY_UNCERTAINTY / fit.problem.longest_stretch
    return float(ndtr((1 - np.array(radii)) / model_error).mean())
