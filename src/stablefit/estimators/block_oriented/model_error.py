"""Whether a cascade's errors are noise or model error, and what that means for its curves."""

import numpy as np
from scipy.special import chdtrc

from stablefit._typing import Array
from stablefit.dynamics.cascades.curves.base import FEEDBACK, INPUT
from stablefit.estimators.block_oriented import constants
from stablefit.estimators.block_oriented.objective import CascadeFit
from stablefit.numerics.sections import delayed


def residuals_are_noise(point: CascadeFit) -> bool:
    """Test whether the prefiltered errors are noise, as they are if the model is right.

    They must not come in the bursts that a wrong model leaves at each transient, which raise their
    kurtosis. And a regression on past inputs must not explain them, by a chi-square test.
    """
    residuals = point.residuals - point.residuals.mean()
    if comes_in_bursts(residuals):
        return False
    lags = range(1, constants.RESIDUAL_TEST_LAGS + 1)
    by_stretch = []
    for stretch in point.problem.stretches:
        lagged = np.hstack([delayed(stretch.u, lag).T for lag in lags])
        by_stretch.append(lagged[stretch.is_scored])
    past_inputs = np.vstack(by_stretch)
    past_inputs -= past_inputs.mean(0)
    coefficients = np.linalg.lstsq(past_inputs, residuals)[0]
    statistic = residuals @ past_inputs @ coefficients / (residuals.var() + 1e-300)
    return bool(chdtrc(past_inputs.shape[1], statistic) > constants.RESIDUAL_TEST_SIGNIFICANCE)


def comes_in_bursts(errors: Array) -> bool:
    """Whether the kurtosis of `errors` (rows,) is too high for Gaussian noise."""
    return bool(np.mean((errors - errors.mean()) ** 4) > constants.MAX_KURTOSIS * errors.var() ** 2)


def spline_only_absorbs_errors(smooth: CascadeFit, cornered: CascadeFit) -> bool:
    """Whether `smooth` has a spline that mimics a corner curve of `cornered`, and gains too little.

    Where the errors are model error, a spline's dozen parameters always gain a little by absorbing
    them. That would hide a limit or a dead band. So a spline that is as good as flat where such a
    curve is flat has the same handicap against it as any curve has against a linear model.
    """
    if smooth.mean_square <= constants.MODEL_ERROR_HANDICAP**2 * cornered.mean_square:
        return False
    splines = {
        (place, index): curve for place, index, curve in smooth.cascade.curves() if curve.is_smooth
    }
    for place, index, curve in cornered.cascade.curves():
        if place == FEEDBACK or curve.edges is None or (place, index) not in splines:
            continue
        is_flat = curve.slope(_argument(cornered, place, index)) == 0
        slopes = splines[place, index].slope(_argument(smooth, place, index))
        # The median passes over the rows near the corner, which a spline rounds off.
        if is_flat.any() and np.median(slopes[is_flat]) < constants.MIN_SLOPE:
            return not residuals_are_noise(smooth)
    return False


def further_curves_only_absorb_errors(larger: CascadeFit, alone: CascadeFit) -> bool:
    """Whether `larger` adds curves to a lone limit or dead band, and yet keeps most of its error.

    This is for errors that are not noise. Their cause then lies outside the model, as for a motor
    that can only coast down, and the further curves would describe what the plant does not have.
    """
    curves = [curve for _, _, curve in alone.cascade.curves()]
    has_further_curves = set(alone.cascade.curve_kinds) < set(larger.cascade.curve_kinds)
    if not has_further_curves or len(curves) != 1 or curves[0].edges is None:
        return False
    return larger.mean_square > (1 - constants.MIN_CAUSE_SHARE) * alone.mean_square


def edge_only_absorbs_errors(two_sided: CascadeFit, one_sided: CascadeFit, index: int) -> bool:
    """Whether the edge that `one_sided` lacks, of an input's limit, leaves most of the error.

    Only the rows in which the input is beyond that edge count, so a true limit is kept however
    seldom it is reached.
    """
    u = _argument(two_sided, INPUT, index)
    with_edge, without = (fit.cascade.input_curves[index] for fit in (two_sided, one_sided))
    assert with_edge and without
    is_scored = np.concatenate([stretch.is_scored for stretch in two_sided.problem.stretches])
    is_beyond = (with_edge.slope(u) < without.slope(u))[is_scored]
    kept, dropped = (np.concatenate(fit.errors)[is_beyond] for fit in (two_sided, one_sided))
    return bool(kept @ kept >= (1 - constants.MIN_CAUSE_SHARE) * (dropped @ dropped))


def _argument(fit: CascadeFit, place: str, index: int) -> Array:
    """The signal that the curve on an input, or that on the output, acts on, over all stretches."""
    return np.concatenate([run.u[index] if place == INPUT else run.x for run in fit.simulations])
