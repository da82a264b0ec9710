"""Conditioning on known gains, for a posterior that is at hand only as draws.

It serves the state-space and modal models, and the predictor of several outputs. Their posteriors
are nearly Gaussian, and over their width the gains q are nearly linear in the coefficients x. A
draw of the conditional posterior is then a draw of the whole, moved by

    x ← x + cov(x, q) cov(q)⁻¹ (q* − q),

where q* is a draw of the gains from their truncated Gaussian. The covariances are those of the
draws themselves, as in the ensemble Kalman filter. The step is repeated until the gains are exact.

That is an extrapolation if the bounds lie outside the draws, so it is not done where the data
contradict them. Nor is it accepted where the coefficients' posterior is too curved for it, which
shows in step responses that do not follow their own regression on the gains. Direct terms are
treated as gains are.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from stablefit._typing import Array
from stablefit.analysis.conformity import Table
from stablefit.dynamics.predictors import PredictorSystems
from stablefit.dynamics.state_spaces import StateSpaceSystems
from stablefit.dynamics.systems import Systems
from stablefit.estimators import constants
from stablefit.numerics import truncated
from stablefit.numerics.laplace import symmetric_root

_MAX_STEPS = 30
#: The step responses are compared over this many lags, for this many members.
_CHECKED_LAGS, _CHECKED_MEMBERS = 256, 16
#: In standard deviations: how closely the gains are met.
_TOLERANCE = 1e-9


class Shifted(NamedTuple):
    """The conditioned estimate and draws, and the likelihood ratio of the best possible gains."""

    estimate: Systems
    draws: Systems
    likelihood: float


def shifted(estimate: Systems, draws: Systems, limits: Table, max_radius: float) -> Shifted | None:
    """Move a candidate's estimate and draws within the known gains, or return None if it cannot.

    Members that are no longer inside `max_radius` are left out.
    """
    is_sample_of_predictors = isinstance(draws, PredictorSystems) and len(estimate) > 1
    has_several_outputs = draws.outputs > 1  # One output's predictor is conditioned exactly.
    if not (
        isinstance(draws, StateSpaceSystems) or (is_sample_of_predictors and has_several_outputs)
    ):
        return None
    try:
        of_draws = _Regression(draws, limits)
        of_estimate = _Regression(estimate, limits) if len(estimate) > 1 else of_draws
        moved_estimate, moved_draws = of_estimate.move(estimate), of_draws.move(draws)
    except np.linalg.LinAlgError:
        return None
    stable_estimate, stable_draws = (
        _inside(one, max_radius) for one in (moved_estimate, moved_draws)
    )
    if stable_estimate is None or stable_draws is None:
        return None
    if isinstance(stable_draws, StateSpaceSystems) and isinstance(
        stable_estimate, StateSpaceSystems
    ):
        stable_draws = replace(stable_draws, likeliest=stable_estimate)
    return Shifted(
        stable_estimate, stable_draws, float(np.exp(-(of_draws.transport.distance**2) / 2))
    )


class GainTransport:
    """The map from the Gaussian of some gains to its truncation.

    Parameters
    ----------
    gains : (draws, count) array
        Draws of the gains, to which the Gaussian is fitted.
    ranges : (count, 2) array
        Their bounds.

    Attributes
    ----------
    spread : (count,) array
        The gains' standard deviations.
    distance : float
        From their mean to the nearest possible gains, in standard deviations.
    """

    def __init__(self, gains: Array, ranges: Array) -> None:
        self._mean, self.spread = gains.mean(0), gains.std(0) + 1e-150
        self._standard = (gains - self._mean) / self.spread
        self._root = symmetric_root(self._standard.T @ self._standard / len(gains), floor=1e-12)
        lower, upper = (ranges.T - self._mean) / self.spread
        self.distance = float(np.linalg.norm(truncated.nearest(self._root, lower, upper)))
        tightest_first = np.argsort(upper.clip(max=3) - lower.clip(min=-3))
        self._truncation = truncated.Truncation(self._root[tightest_first])
        self._ends = lower[tightest_first], upper[tightest_first]

    @property
    def is_contradicted(self) -> bool:
        """Whether the bounds are too far out. Each further gain adds 1 to the square by chance."""
        return self.distance**2 > constants.CONTRADICTING_SIGMAS**2 + len(self._mean) - 1

    def targets(self, gains: Array) -> Array:
        """The places within the bounds of these `gains`, (members, count)."""
        normals = np.linalg.solve(self._root, ((gains - self._mean) / self.spread).T).T
        standard = self._truncation.draw(normals, *self._ends)[0] @ self._root.T
        return np.asarray(self._mean + self.spread * standard)

    def slopes(self, values: Array) -> Array:
        """The regression (count, …) on the gains of other `values` (draws, …) of the same draws."""
        inverse = np.linalg.pinv(self._standard) / self.spread[:, None]
        return np.tensordot(inverse, values - values[0], 1)


class _Regression:
    """The regression of a sample's coefficients on its bounded quantities.

    Raises a `LinAlgError` if the sample is too small for it, or lies too far from the bounds.
    """

    def __init__(self, sample: Systems, limits: Table) -> None:
        ranges = np.array([[[pair.gain, pair.direct_term] for pair in row] for row in limits])
        values = _gains_and_direct_terms(sample)
        self._is_bounded = np.isfinite(ranges).any(-1) & (np.ptp(values, axis=0) > 0)
        self._is_bounded[..., 0] &= ~sample.integrates
        if not 0 < constants.DRAWS_PER_SHIFTED_GAIN * self._is_bounded.sum() <= len(sample):
            raise np.linalg.LinAlgError("nothing to move, or too few draws")
        self.transport = GainTransport(values[:, self._is_bounded], ranges[self._is_bounded])
        if self.transport.is_contradicted:
            raise np.linalg.LinAlgError("the data contradict the bounds")
        steps = _steps(sample)
        self._step_slopes, self._step_variance = self.transport.slopes(steps), steps.var(0).mean(0)
        coefficients = _coefficients(sample).items()
        self._slopes = {name: self.transport.slopes(array) for name, array in coefficients}

    def move(self, systems: Systems) -> Systems:
        """Carry each member to its place among the bounded gains."""
        values, spread = self._bounded(systems), self.transport.spread
        targets, first = self.transport.targets(values), slice(_CHECKED_MEMBERS)
        expected = _steps(systems.take(first, systems.weights[first]))
        expected += np.tensordot((targets - values)[first], self._step_slopes, 1)
        for _ in range(_MAX_STEPS):
            # The limit keeps a member that does not converge finite, until it is rejected.
            change = np.clip(targets - values, -10 * spread, 10 * spread)
            if (np.abs(change) < _TOLERANCE * spread).all():
                break
            arrays: dict[str, Any] = {
                name: array + np.tensordot(change, self._slopes[name], 1)
                for name, array in _coefficients(systems).items()
            }
            systems = replace(systems, **arrays)  # type: ignore[type-var]
            values = self._bounded(systems)
        with np.errstate(over="ignore", invalid="ignore"):
            errors = _steps(systems.take(first, systems.weights[first])) - expected
            misfit = np.median((errors**2).mean(1), axis=0)
        if not (misfit <= constants.MAX_SHIFT_ERROR**2 * self._step_variance).all():
            raise np.linalg.LinAlgError("the posterior is too curved")
        return systems

    def _bounded(self, systems: Systems) -> Array:
        return np.asarray(_gains_and_direct_terms(systems)[:, self._is_bounded])


def _gains_and_direct_terms(systems: Systems) -> Array:
    """(members, ny, nu, 2)."""
    return np.stack([systems.gains(), systems.plant_impulses(1)[:, 0]], axis=-1)


def _steps(systems: Systems) -> Array:
    return systems.plant_impulses(max(systems.delays) + _CHECKED_LAGS).cumsum(1)


def _coefficients(systems: Systems) -> dict[str, Array]:
    """The arrays in which the members differ."""
    names = (name for name, (dims, _) in systems.LAYOUT.items() if dims[:1] == ("member",))
    return {name: getattr(systems, name) for name in names if name != "weights"}


def _inside(systems: Systems, radius: float) -> Systems | None:
    """The members with every pole inside `radius`, unless they are under half of all."""
    if systems.radius() < radius:
        return systems
    kept = np.flatnonzero(np.abs(systems.poles()).max(1) < radius)
    if len(kept) < constants.MIN_POSSIBLE_SHARE * len(systems):
        return None
    return systems.take(kept, systems.weights[kept] / systems.weights[kept].sum())
