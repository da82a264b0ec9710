"""The search under a likelihood that allows for gross errors, such as an overloaded row.

Each point either has the Gaussian noise of `problem`, or is wrong by any amount. Its cost is then
min(|z|² / 2, limit) for its weighted error z, and a point beyond the limit has no say in the fit.

Residuals alone do not show such points, since a pole and a zero can bend a model through any one of
them. So the points that are far from the model, and those on which a part of it rests alone, are
left out together, and the model is pruned. Each of them comes back if what remains of the model can
be moved to meet it, or if the rows beside it are far off too. A true resonance also shows in those
rows, so it outlasts the pruning and gets its peak back. A feature that no other row bears out does
not.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import find_objects, label, maximum_filter1d

from stablefit._typing import Array, Mask
from stablefit.estimators.frequency import constants, posterior, search
from stablefit.estimators.frequency.objective import RationalFit
from stablefit.estimators.frequency.problem import Problem
from stablefit.numerics.marquardt import descend

#: Large errors hide smaller ones, so the search is repeated, up to so many times.
_MAX_ROUNDS = 5
#: A spike is so many times as large as the steps between the four rows around it.
_SPIKE_RATIO = 5.0
#: Where a further corner is tried, as multiples of a point's frequency.
_SPARE_CORNERS = (0.1, 1.0, 10.0)
_MAX_CORNER_FACTOR = 2.0


def robust_search(
    problem: Problem, order: int | None, dead_time: Array | None
) -> tuple[RationalFit, Mask]:
    """Find the best model as `search.search` does, and the gross errors that it leaves out.

    Returns
    -------
    fit : RationalFit
        At the maximum of the likelihood of the other points.
    rejected : (pairs, points) mask
    """
    fit = None
    rejected, proposed = np.zeros_like(problem.measured), _spikes(problem)
    for _ in range(_MAX_ROUNDS):
        remaining = problem.without(proposed)
        if (order or 0) > search.max_identifiable_order(remaining):
            proposed, remaining = rejected, problem.without(rejected)
        if fit is not None and (proposed == rejected).all():
            break
        rejected = proposed
        fit = posterior.refine_to_maximum(search.search(remaining, order, dead_time).fit)
        proposed = _confirm(problem, fit, _suspects(problem, fit, rejected), dead_time is None)
    assert fit is not None
    return fit, rejected


def _spikes(problem: Problem) -> Mask:
    """The rows that jump far out of line and back, as a first guess at the gross errors.

    Without it, the first search would spend two poles on each of them.
    """
    spikes = np.zeros_like(problem.measured)
    for pair, is_measured in enumerate(problem.measured):
        points = np.flatnonzero(is_measured)
        if len(points) * constants.MAX_REJECTED_SHARE < 1:
            continue
        windows = sliding_window_view(problem.response[pair, points], 5)
        jumps = np.abs(windows[:, 2] - (windows[:, 1] + windows[:, 3]) / 2)
        other_steps = np.abs(np.diff(windows[:, [0, 1, 3, 4]])).max(1)
        spikes[pair, points[2:-2]] = jumps > _SPIKE_RATIO * other_steps
    return spikes & (problem.source >= 0)


def _suspects(problem: Problem, fit: RationalFit, rejected: Mask) -> Mask:
    """The points that are rejected already, far from the fit, or its only support somewhere."""
    leverages = fit.leverages()
    costs = _deletion_costs(fit, leverages)
    limit = np.log(problem.count / 2 / constants.SUSPICION_RATE)
    # Of a resonance between two rows only one is taken, so that the other speaks for it.
    is_highest = leverages == maximum_filter1d(leverages, 3, axis=1)
    is_sole_support = is_highest & (leverages > constants.SUSPICIOUS_LEVERAGE)
    # Where the response is smallest, a dropout can pass for additive noise in the noise model.
    is_dropout = np.abs(fit.problem.response) < constants.SUSPICIOUS_DROP * np.abs(fit.fitted)

    suspects = np.zeros_like(rejected)
    for pair, is_measured in enumerate(fit.problem.measured):
        excess = costs[pair] / (limit * _typical(costs[pair, is_measured]) + 1e-300)
        priority = np.where(excess > 1, excess, is_sole_support[pair] | is_dropout[pair])
        # A point of a reduction that stands for several rows has had its bad rows split off.
        priority = np.where(rejected[pair], np.inf, priority * is_measured * (problem.source >= 0))
        most = int(constants.MAX_REJECTED_SHARE * problem.measured[pair].sum())
        worst = np.argsort(-priority, kind="stable")[:most]
        suspects[pair, worst] = priority[worst] > 0
    return suspects


def _confirm(problem: Problem, fit: RationalFit, suspects: Mask, is_dead_time_free: bool) -> Mask:
    """Those of the `suspects` that the model of the other points cannot be moved to meet."""
    confirmed = np.zeros_like(suspects)
    if not suspects.any():
        return confirmed
    others = search.score(fit.with_problem(problem.without(suspects))).fit.problem
    pruned = posterior.refine_to_maximum(search.simplify(others, fit, is_dead_time_free).fit)
    deviations, _ = pruned.problem.noise_deviations(pruned.fitted, is_final=True)
    costs = _deletion_costs(pruned, pruned.leverages())
    for pair, is_measured in enumerate(problem.measured):
        limit = _limit(pruned, int(others.measured[pair].sum()))
        for point in np.flatnonzero(suspects[pair]).tolist():
            costs[pair, point] = _cost_to_meet(pruned, pair, point, deviations[pair, point])
        is_far = suspects[pair] & (costs[pair] > limit)
        confirmed[pair, is_measured] = _stands_out(
            costs[pair, is_measured], is_far[is_measured], limit
        )
    return confirmed


def _deletion_costs(fit: RationalFit, leverages: Array) -> Array:
    """By how many nats the fit would improve without each point, at most, (pairs, points)."""
    return np.asarray(np.abs(fit.weighted_residuals) ** 2 / 2 / np.maximum(1 - leverages, 1e-6))


def _cost_to_meet(fit: RationalFit, pair: int, point: int, deviation: float) -> float:
    """By how many nats the fit worsens when it must also meet a point that it left out."""
    problem = fit.problem
    weights = problem.weights.copy()
    weights[pair, point] = 1 / deviation
    moved = descend(fit.with_problem(replace(problem, weights=weights)))
    # A row at an end may be the first to show a further corner, which is no gross error. But a
    # corner changes the magnitude there only so much, and must not serve to make a notch.
    magnitudes = np.abs([problem.response[pair, point], fit.fitted[pair, point]])
    if magnitudes.max() > _MAX_CORNER_FACTOR * magnitudes.min():
        return moved.value - fit.value
    omega = max(problem.s[point].imag, problem.band[0])
    extended = [search.with_spare_corner(moved, ratio * omega) for ratio in _SPARE_CORNERS]
    return min(rival.value for rival in (moved, *extended)) - fit.value


def _stands_out(costs: Array, is_far: Mask, limit: float) -> Mask:
    """Keep of the far points (points,) the short runs that are far beyond the points beside them.

    A gross error sets in at once. An error that builds up from row to row is the model's.
    """
    stands_out = np.zeros_like(is_far)
    for (run,) in find_objects(label(is_far)[0]):
        beside = [costs[point] for point in (run.start - 1, run.stop) if 0 <= point < len(costs)]
        is_short = run.stop - run.start <= constants.MAX_REJECTED_RUN
        stands_out[run] = is_short and costs[run].min() > limit * np.mean(beside)
    return stands_out


def _typical(costs: Array) -> float:
    """The mean of exponentially distributed costs, estimated from their median."""
    return float(np.median(costs) / np.log(2))


def _limit(fit: RationalFit, points: int) -> float:
    """The cost in nats beyond which a point is rejected, for a pair with so many other points.

    The noise's level is estimated from 2 × points values, so the cost follows Fisher's F
    distribution, with the tail (1 + 2 F / ν)^(−ν / 2) for ν degrees of freedom.
    """
    freedom = max(2 * points - fit.unknowns / fit.problem.pairs, 1)
    tail = constants.FALSE_REJECTION_RATE / (fit.problem.count / 2)
    return float(points * (tail ** (-2 / freedom) - 1))
