"""Wider intervals where an experiment tells little about the gains.

A low-order model extrapolates from the frequencies that were excited down to the gain, and its
posterior is sure of the result. So each draw is given slow first-order terms of its own, each as
large as the data cannot rule out. The estimate itself does not change.

What the caller knows holds for the widened draws too.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from stablefit._typing import Array
from stablefit.analysis.conformity import Conformity, Table
from stablefit.analysis.information import GainInformation, gain_information_of
from stablefit.analysis.knowledge import Limits, Range
from stablefit.dynamics.series import LeadLagSeries, WithLags
from stablefit.dynamics.systems import Systems
from stablefit.estimators.closed_loop import relay
from stablefit.estimators.experiment import Experiment
from stablefit.estimators.posterior import Posterior
from stablefit.estimators.request import Request
from stablefit.numerics.laplace import balanced_normals
from stablefit.numerics.truncated import Truncation

#: The shares to which the added dynamics of a draw are cut in turn, until it is possible.
_CUTS = (0.5, 0.5, 0.5, 0.0)


def widen(posterior: Posterior, experiment: Experiment, request: Request) -> Posterior:
    """Attach the experiment's information, and widen the draws by it. It does so only once."""
    if posterior.information is not None or not experiment.is_examined:
        return posterior
    limits, plain_draws = request.limits(experiment.record), posterior.draws
    posterior = _widened(posterior, experiment, request, limits)
    if request.known and posterior.draws is not plain_draws:
        draws = partial(_held_to, limits, posterior.draws, posterior.rows_used)
        return replace(posterior, draws=draws)
    return posterior


def _widened(
    posterior: Posterior, experiment: Experiment, request: Request, limits: Table
) -> Posterior:
    posterior = relay.widen(posterior, experiment.record, request.seed)
    has_separate_levels = any(finding.code == "separate_levels" for finding in posterior.findings)
    shares_level = request.offset != "separate" and not has_separate_levels
    gain_information = gain_information_of(
        experiment.record, posterior.systems, posterior, shares_level
    )
    posterior = replace(posterior, information=gain_information)

    is_poor = gain_information.is_poor & ~posterior.systems.integrates.any(0)
    # A kernel predictor is no low-order model, and its own prior keeps its bands wide.
    if request.is_kernel_method or not is_poor.any():
        return posterior
    scale = np.outer(posterior.output_scale, is_poor / posterior.input_scale)
    draws = partial(_with_slow_lags, posterior.draws, gain_information, scale, request.seed, limits)
    return replace(posterior, draws=draws)


def _with_slow_lags(
    source: Callable[[], Systems],
    gain_information: GainInformation,
    scale: Array,
    seed: int,
    limits: Table,
) -> Systems:
    """Add lags whose gains are drawn from the posterior in `gain_information`.

    `scale` (ny, nu) gives those gains the record's units, and is 0 for a well-excited input.
    """
    draws, rng = source(), np.random.default_rng(seed)
    root, poles = gain_information.covariance_root, gain_information.poles
    by_output = [balanced_normals(len(draws) + 1, len(root), rng)[1:] for _ in scale]
    if any(map(any, limits)):
        by_output = list(
            map(
                partial(_within_gains, root), by_output, draws.gains().swapaxes(0, 1), scale, limits
            )
        )
    gains = (np.stack(by_output, axis=1) @ root.T).reshape(len(draws), len(scale), *poles.shape)
    is_widened = scale[0] > 0
    return WithLags(draws, gains * scale[..., None], poles * is_widened[:, None], draws.weights)


def _within_gains(
    root: Array, normals: Array, gains: Array, scale: Array, limits: Sequence[Limits]
) -> Array:
    """Condition one output's `normals` (draws, len(root)) on its known gains.

    The added lags' gains add to the draws' own `gains` (draws, nu), so the bounds are linear.
    """
    rows = root.reshape(len(scale), -1, len(root)).sum(1) * scale[:, None]
    ranges = [Range(0, 0) if pair.connected is False else pair.gain for pair in limits]
    is_bounded = np.array([not bounds.is_open for bounds in ranges]) & (scale > 0)
    lower, upper = ((end - gains)[:, is_bounded] for end in np.transpose(ranges))
    return Truncation(rows[is_bounded]).draw(normals, lower, upper)[0]


def _held_to(limits: Table, source: Callable[[], Systems], rows: int) -> Systems:
    return _cut_back(source(), limits, rows)


def _cut_back(draws: Systems, limits: Table, rows: int) -> Systems:
    """Shrink the dynamics that were added to a pair of a draw, wherever they make it impossible."""
    if not isinstance(draws, WithLags | LeadLagSeries):
        return draws
    conformity = Conformity(limits, draws.inner, rows)
    draws = replace(draws, inner=_cut_back(draws.inner, limits, rows))
    for cut in _CUTS:
        shares = np.where(conformity.of(draws), 1.0, cut)
        if (shares == 1).all():
            break
        if isinstance(draws, WithLags):
            draws = replace(draws, gain=draws.gain * shares[..., None])
        else:
            draws = replace(draws, zero=draws.pole + shares * (draws.zero - draws.pole))
    return draws
