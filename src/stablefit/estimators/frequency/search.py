"""The order, the numerators' degree and the dead times of a frequency table, chosen by BIC.

1. Orders are tried from low to high, with no dead time and with the dead times that the phase
   suggests. At each order vector fitting gives starting poles, and Levenberg-Marquardt takes them
   to the maximum of the likelihood, in turn with new estimates of the noise.
2. The best model is pruned: a pole, a zero or a dead time is removed, or a zero is exchanged for a
   dead time, for as long as that lowers the BIC.

Throughout, a cost is half the BIC, in nats.
"""

import heapq
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from stablefit._typing import Array, Complex, Mask
from stablefit.estimators.frequency import constants, vector_fitting
from stablefit.estimators.frequency.objective import RationalFit, UnconstrainedFit
from stablefit.estimators.frequency.problem import Problem
from stablefit.numerics.marquardt import descend

#: Up to this order a fit is cheap, and more starts are tried.
_LOW_ORDER = 10
_MAX_REWEIGHTINGS = 4
_DEAD_TIME_GRID_POINTS = 400


@dataclass(frozen=True, eq=False)
class ScoredFit:
    """A fit, weighted by the noise model of its own residuals, and its cost."""

    fit: RationalFit
    cost: float


def max_identifiable_order(problem: Problem) -> int:
    """Return the highest order that leaves a third of the measured values to estimate the noise.

    The pair with the fewest points must also be able to fix its own numerator.
    """
    pairs = problem.pairs
    fewest_values = 2 * int(problem.measured.sum(1).min())
    return min(int((2 * problem.count / 3 - pairs) / (pairs + 1)), fewest_values - 3)


def search(
    problem: Problem,
    order: int | None,
    dead_time: Array | None,
    max_order: int = constants.ORDERS[-1],
) -> ScoredFit:
    """Find the rational model of least BIC, which is stable if the problem imposes that.

    Parameters
    ----------
    order : int, optional
        The number of poles. By default it is chosen, up to `max_order`.
    dead_time : (pairs,) array, optional
        By default each pair gets a dead time only where it lowers the BIC.
    """
    is_order_free, is_dead_time_free = order is None, dead_time is None
    last_order = min(max_identifiable_order(problem), max_order) if order is None else order
    fixed_dead_time = np.zeros(problem.pairs) if dead_time is None else dead_time
    sweeps = [_OrderSweep(problem, np.zeros(problem.pairs, bool), fixed_dead_time, is_order_free)]
    if is_dead_time_free:
        guess = _guess_dead_times(problem)
        if guess.any():
            sweeps.append(_OrderSweep(problem, guess > 0, guess, is_order_free))

    lower_orders = [trial for trial in constants.ORDERS if trial < last_order]
    for trial_order in [*lower_orders, last_order]:
        if trial_order > _LOW_ORDER:
            sweeps = [min(sweeps, key=lambda sweep: sweep.best.cost)]
        for sweep in sweeps:
            sweep.try_order(trial_order)
    return _cheapest(_prune(sweep.best, is_order_free, is_dead_time_free) for sweep in sweeps)


def serial_correlation(fit: RationalFit) -> float:
    """Return the correlation between the weighted residuals at neighbouring frequencies.

    It is near 0 for noise, and near 1 for a systematic error. Residuals that are smaller than the
    noise model expects, as on exact data, count for less.
    """
    residuals = fit.weighted_residuals
    lagged_product = np.vdot(residuals[:, 1:], residuals[:, :-1]).real
    return float(lagged_product / max(2 * fit.value, fit.problem.count))


def refit(problem: Problem, fit: RationalFit, poles: Complex) -> ScoredFit:
    """Fit the structure of `fit` to another problem, from these `poles` or their mirror images."""
    return _refine(_fit_at(problem, poles, fit.zeros, fit.has_free_dead_time, fit.dead_time))


def simplify(problem: Problem, fit: RationalFit, is_dead_time_free: bool) -> ScoredFit:
    """Fit the structure of `fit` to another problem, and prune what that one does not need."""
    return _prune(refit(problem, fit, fit.poles), True, is_dead_time_free)


def with_spare_corner(fit: RationalFit, omega: float) -> RationalFit:
    """Add a real pole at this angular frequency, and a zero. The other poles stay as they are."""
    poles = np.append(fit.poles, -omega)
    return _fit_at(fit.problem, poles, fit.zeros + 1, fit.has_free_dead_time, fit.dead_time)


def _guess_dead_times(problem: Problem) -> Array:
    """For each pair, the dead time that best explains the phase steps between neighbouring points.

    This needs no unwrapping, and the jumps at resonances hardly move it. The result is 0 where the
    phase would turn by less than a radian over the table. Pruning can find so short a dead time.
    """
    lowest, highest = problem.band
    spacing = np.diff(problem.s.imag)
    phase_steps = np.angle(problem.response[:, 1:] * problem.response[:, :-1].conj())
    phasors = np.exp(1j * phase_steps)
    phasors *= problem.measured[:, 1:] & problem.measured[:, :-1]
    # A longer dead time would alias at three quarters of the points.
    longest = math.pi / np.quantile(spacing[spacing > 0], 0.25)
    grid = np.append(0, np.geomspace(1 / (highest - lowest), longest, _DEAD_TIME_GRID_POINTS))
    compensation = np.exp(1j * np.outer(grid, spacing))
    return grid[[(compensation @ of_pair).real.argmax() for of_pair in phasors]]


# Step 1: rising orders.


class _OrderSweep:
    """Fits of rising order from one guess of the dead times, of which `is_free` are estimated."""

    def __init__(
        self, problem: Problem, is_free: Mask, dead_time: Array, is_order_free: bool
    ) -> None:
        self._problem = problem
        self._is_free = is_free
        self._dead_time = dead_time
        self._is_order_free = is_order_free
        self._fits: list[ScoredFit] = []

    @property
    def best(self) -> ScoredFit:
        """The fit of least cost, or the last one on the way to a given order."""
        return _cheapest(self._fits) if self._is_order_free else self._fits[-1]

    def try_order(self, order: int) -> None:
        """Fit this order from the best of several starts, unless the sweep has ended."""
        if self._has_ended():
            return
        starts = self._starts(order)
        if self._is_free.any() and order <= _LOW_ORDER:
            # A start's cost says little until its dead times are about right.
            starts = [descend(start, 3) for start in starts]
        self._fits.append(_refine(_cheapest(map(score, starts)).fit))

    def _has_ended(self) -> bool:
        """Whether the last orders gained nothing. A small model must also leave only noise."""
        if not self._fits or self.best in self._fits[-constants.PATIENCE :]:
            return False
        fit = self.best.fit
        return fit.order > _LOW_ORDER or serial_correlation(fit) < constants.NOISE_LIKE_CORRELATION

    def _starts(self, order: int) -> list[RationalFit]:
        def relocated(problem: Problem, poles: Complex, dead_time: Array) -> RationalFit:
            poles = vector_fitting.relocate(problem, poles, dead_time)
            return _fit_at(problem, poles, order, self._is_free, dead_time)

        spread_poles = vector_fitting.starting_poles(self._problem, order)
        from_scratch = relocated(self._problem, spread_poles, self._dead_time)
        if not self._fits:
            return [from_scratch]
        previous = self.best.fit
        poles = _add_poles(previous, order)
        # Without relocation, the new order is sure to fit no worse than the previous one.
        extended = _fit_at(previous.problem, poles, order, self._is_free, previous.dead_time)
        return [extended, from_scratch, relocated(previous.problem, poles, previous.dead_time)]


def _add_poles(fit: RationalFit, order: int) -> Complex:
    """The fit's poles, and new ones at the frequencies of the largest residuals, (order,)."""
    poles = fit.poles
    omega = np.maximum(fit.problem.s.imag, fit.problem.band[0])
    residuals = fit.weighted_residuals
    # Noise partly cancels in the sum of two neighbours, and a missing resonance does not.
    misfit = (np.abs(residuals[:, 1:] + residuals[:, :-1]) ** 2).sum(0)
    while len(poles) < order:
        worst = int(misfit.argmax())
        frequency = omega[worst : worst + 2].mean()
        if order - len(poles) > 1:
            spacing = omega[worst + 1] - omega[worst]
            pole = complex(-max(2 * spacing, 1e-3 * frequency), frequency)
            poles = np.append(poles, [pole, pole.conjugate()])
        else:
            poles = np.append(poles, -frequency)
        # The next pole should go elsewhere.
        nearby = max(len(omega) // (2 * order), 1)
        misfit[max(worst - nearby, 0) : worst + nearby + 1] *= 1e-3
    return poles


# Step 2: pruning.


def _prune(best: ScoredFit, is_order_free: bool, is_dead_time_free: bool) -> ScoredFit:
    """Move to the first neighbour that lowers the cost, and repeat until none does."""
    while True:
        for neighbour in _neighbours(best.fit, is_order_free, is_dead_time_free):
            refined = _refine(neighbour, incumbent=best)
            if refined.cost < best.cost - constants.MIN_PRUNING_GAIN:
                best = refined
                break
        else:
            return best


def _neighbours(
    fit: RationalFit, is_order_free: bool, is_dead_time_free: bool
) -> Iterator[RationalFit]:
    if is_order_free and fit.order:
        yield from _with_fewer_poles(fit)
    if fit.zeros:
        poles = fit.poles
        yield _fit_at(fit.problem, poles, fit.zeros - 1, fit.has_free_dead_time, fit.dead_time)
    if is_dead_time_free:
        yield from _with_fewer_dead_times(fit)
        if fit.zeros and fit.problem.pairs == 1:
            yield from _with_dead_time_for_zero(fit, is_order_free)


def _with_fewer_poles(fit: RationalFit) -> Iterator[RationalFit]:
    """The two cheapest deletions of a pole or a pair, then fresh starts at the two lower orders."""
    problem, poles = fit.problem, fit.poles

    def with_poles(fewer: Complex) -> RationalFit:
        zeros = min(fit.zeros, len(fewer))
        return _fit_at(problem, fewer, zeros, fit.has_free_dead_time, fit.dead_time)

    upper_half = [index for index, pole in enumerate(poles) if pole.imag >= 0]
    deletions = (with_poles(_delete_pole(poles, index)) for index in upper_half)
    yield from heapq.nsmallest(2, deletions, key=lambda deletion: deletion.value)
    if fit.order <= _LOW_ORDER:
        for order in range(max(fit.order - 2, 0), fit.order):
            start = vector_fitting.starting_poles(problem, order)
            yield with_poles(vector_fitting.relocate(problem, start, fit.dead_time))


def _with_fewer_dead_times(fit: RationalFit) -> Iterator[RationalFit]:
    """Without the free dead times that have reached 0, and then without the shortest one."""
    poles, was_free = fit.poles, fit.has_free_dead_time
    lowest, highest = fit.problem.band
    phase_lag = fit.dead_time * (highest - lowest)
    for threshold in (0, phase_lag[was_free].min(initial=np.inf)):
        is_free = was_free & (phase_lag > threshold)
        if (is_free != was_free).any():
            yield _fit_at(
                fit.problem, poles, fit.zeros, is_free, np.where(is_free, fit.dead_time, 0)
            )


def _with_dead_time_for_zero(fit: RationalFit, is_order_free: bool) -> Iterator[RationalFit]:
    """A single pair's model with a dead time in place of what may be its Padé approximation.

    That is either a zero in the right half-plane, or such zeros with their mirrored poles.
    """
    problem, poles = fit.problem, fit.poles
    is_free = np.ones(1, bool)
    yield _fit_at(problem, poles, fit.zeros - 1, is_free, fit.dead_time + 0.1 / problem.band[1])
    if is_order_free:
        fastest = int(np.abs(poles).argmax())
        remaining = _delete_pole(poles, fastest)
        deleted = fit.order - len(remaining)
        # An all-pass factor with the pole p delays slow signals by 2 Re(−1 / p).
        dead_time = fit.dead_time + 2 * deleted * (-1 / poles[fastest]).real
        yield _fit_at(problem, remaining, max(fit.zeros - deleted, 0), is_free, dead_time)


def _delete_pole(poles: Complex, index: int) -> Complex:
    """Without one pole, and without its conjugate, which follows it."""
    return np.delete(poles, [index, index + 1] if poles[index].imag else index)


# Fitting and scoring one structure.


def _fit_at(
    problem: Problem, poles: Complex, zeros: int, is_free: Mask, dead_time: Array
) -> RationalFit:
    """The objective at these poles and dead times, clipped to the parameters' limits."""
    kind = RationalFit if problem.imposes_stability else UnconstrainedFit
    parameters = np.append(kind.parameters_of(poles), dead_time[is_free])
    fit = kind(problem, parameters, zeros, is_free, np.where(is_free, 0.0, dead_time))
    return fit.moved(np.clip(fit.at, *fit.box))


def _refine(fit: RationalFit, incumbent: ScoredFit | None = None) -> ScoredFit:
    """Descend and estimate the noise in turn. Give up early if the `incumbent` is out of reach."""
    tolerance = constants.DESCENT_TOLERANCE + fit.unknowns / constants.UNKNOWNS_PER_NAT
    goal = math.inf
    if incumbent:
        saving = _penalty(fit.problem, incumbent.fit.unknowns) - _penalty(fit.problem, fit.unknowns)
        goal = incumbent.fit.value + saving
    best = score(descend(fit, 15, tolerance, goal))
    if incumbent and best.cost > incumbent.cost:
        return best
    min_gain = constants.REWEIGHTING_TOLERANCE + fit.problem.count / constants.MEASUREMENTS_PER_NAT
    for _ in range(_MAX_REWEIGHTINGS):
        refitted = score(descend(best.fit, 10, tolerance))
        gain = best.cost - refitted.cost
        best = _cheapest([best, refitted])
        if gain < min_gain:
            break
    return best


def score(fit: RationalFit) -> ScoredFit:
    """Estimate the noise model from the residuals of a fit, and compute its cost."""
    problem, misfit = fit.problem.reweighted(fit.fitted)
    return ScoredFit(fit.with_problem(problem), misfit + _penalty(problem, fit.unknowns))


def _penalty(problem: Problem, unknowns: int) -> float:
    """Half of BIC's penalty, raised as in the corrected AIC where few values are left over."""
    freedom = max(problem.count - unknowns - 1, 1)
    return unknowns * math.log(problem.count) / 2 * problem.count / freedom


def _cheapest(fits: Iterable[ScoredFit]) -> ScoredFit:
    return min(fits, key=lambda scored: scored.cost)
