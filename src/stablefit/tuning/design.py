"""The PID gains that best reject a load, under a chance constraint on the peak sensitivity.

The plant is P, and the controller is C = kp + ki / s + kd s / (filter s + 1), with the derivative
time td = kd / kp. After a unit step in the load, a disturbance at the plant's input, the integrated
error is 1 / ki. The design therefore solves

    maximise ki    subject to    Prob(the loop is stable and max |1 / (1 + P C)| ≤ ms) ≥ p

The constraint keeps the Nyquist curve outside the circle of radius 1 / ms about −1. For one known
plant this is the MIGO design of Åström and Hägglund. Here the probability is the share of the
posterior's draws of P, whose frequency responses are the `sweep`. It has a *row* for each draw at
each operating point. With no integral term kp is maximised, which lowers the offset.

There are three nested steps:

1. For given kp and td, the largest ki has a closed form.
2. For a given td, kp is searched for the largest ki.
3. With a derivative term, the largest ki belongs to a loop that rings, so that its errors cancel in
   the integral. So td is searched for the least integrated absolute error instead. A very slight
   penalty on td decides ties in favour of the shortest.

A series controller is (kp + ki / s) (1 + x s / (filter s + 1)), with td = x + filter, and is
searched in those terms. So in either form the search is over the *lead time* x in that last factor,
which for the parallel form is td itself.

Frequencies, the sweep's `cycles`, are in cycles per sample. They start close to 0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stablefit._progress import activity
from stablefit._typing import Array, Complex
from stablefit.dynamics.pid import FILTER_RATIO, PID, Series, SeriesPID
from stablefit.tuning import constants
from stablefit.tuning.nyquist import Crossings, Margins
from stablefit.tuning.plant import Sweep
from stablefit.tuning.transients import Transients, estimate_settling_lags

KINDS = ("p", "pi", "pd", "pid")

#: The proportional gains that are tried first, as shares of the highest that is stable.
_KP_GRID = np.array([0.003, 0.01, 0.03, 0.06, 0.1, 0.15, 0.22, 0.32, 0.45, 0.65])
#: The derivative times that are tried first, in samples.
_TD_GRID = np.geomspace(0.1, 3e4, 19)
#: How often the design is repeated on a grid of frequencies that was refined for its last result.
_MAX_PASSES = 3
#: The search for td simulates this many draws, and no loop that takes more samples to settle.
_SIMULATED_DRAWS = 3
_MAX_SIMULATED_LAGS = 60_000
#: A factor on ki, so that rounding cannot take the draw that decides it beyond the limit.
_ROUNDING_MARGIN = 1 - 1e-9
#: Stands for the largest ki of a draw that sets no limit.
_UNLIMITED = 1e100


@dataclass(frozen=True)
class Goal:
    """A controller of this `kind` must keep the peak sensitivity under `ms` with `probability`.

    It is built in this `form`. With no `filter`, that time constant is a tenth of the form's td.
    """

    kind: str
    ms: float
    probability: float
    form: str = "parallel"
    filter: float | None = None

    @property
    def is_series(self) -> bool:
        return self.form == "series"

    def filter_time(self, lead_time: float) -> float:
        """The time constant of the derivative's filter, for this lead time."""
        if lead_time and self.filter is not None:
            return self.filter
        return lead_time / (FILTER_RATIO - 1 if self.is_series else FILTER_RATIO)


def lead_time_of(controller: PID) -> float:
    """The lead time with which a controller was designed."""
    if isinstance(controller, SeriesPID):
        return controller.settings.td - controller.filter
    return controller.td


def gain_sign(sweep: Sweep) -> tuple[float, float]:
    """Find the likelier sign of the plant's static gain.

    Returns the sign, 1 or −1, and the share of the draws that have it at every operating point.
    """
    gains = sweep.plant.split_by_point(sweep.static_gains)
    positive = float((gains > 0).all(0).mean())
    negative = float((gains < 0).all(0).mean())
    return (1.0, positive) if positive >= negative else (-1.0, negative)


@activity("Searching for gains")
def design(
    sweep: Sweep, goal: Goal, dt: float, lead_time: float | None = None
) -> tuple[PID | None, Sweep]:
    """Find the best controller that meets a goal.

    Parameters
    ----------
    sweep : Sweep
        The frequency responses of the plant's draws.
    goal : Goal
    dt : float
        The controller's period. It sets the unit of time of the gains.
    lead_time : float, optional
        If it is not to be searched for.

    Returns
    -------
    controller : PID or None
        None if no gains meet the goal.
    sweep : Sweep
        The responses, on a grid that was refined for the controller.
    """
    if lead_time is None and "d" in goal.kind:
        lead_time = _best_lead_time(sweep.at_most(constants.ROUGH_DRAWS), goal, dt)
    for _ in range(_MAX_PASSES):
        controller = _GainSearch(sweep, goal, dt).best(lead_time or 0.0, refinements=9)
        if controller is None:
            break
        refined = sweep.refined_for(controller)
        if refined is sweep:
            break
        sweep = refined
    return controller, sweep


def _best_lead_time(sweep: Sweep, goal: Goal, dt: float) -> float:
    """Search for the least integrated absolute error (IAE), or for a PD the largest kp."""
    search = _GainSearch(sweep, goal, dt)
    simulated = sweep.at_most(_SIMULATED_DRAWS)
    best_inverse_iae = 0.0

    def merit(lead_time: float) -> float:
        nonlocal best_inverse_iae
        controller = search.best(lead_time, refinements=5)
        if controller is None:
            return 0.0
        if not controller.ki:
            return abs(controller.kp)
        # 1 / IAE is at most |ki|. A loop is not simulated if it cannot win even at that bound, or
        # if it is too slow. It is then given half the bound, as a rough value that still guides the
        # search toward a higher ki.
        rough_inverse_iae = abs(controller.ki) / 2
        if abs(controller.ki) < best_inverse_iae:
            return rough_inverse_iae
        crossover = np.median(Margins.of(simulated.loop(controller), simulated.cycles).crossover)
        if goal.filter is None and 2 * np.pi * crossover * controller.filter > dt:
            return 0.0  # the filter cuts the derivative off below the crossover frequency
        lags = estimate_settling_lags(simulated, controller)
        if lags > _MAX_SIMULATED_LAGS:
            return rough_inverse_iae
        inverse_iae = _inverse_iae(simulated, controller, lags)
        best_inverse_iae = max(best_inverse_iae, inverse_iae)
        return inverse_iae

    def penalised_merit(lead_time: float) -> float:
        return merit(lead_time) * (lead_time / dt) ** constants.DERIVATIVE_TIME_EXPONENT

    lead_time, _ = _maximise(penalised_merit, dt * _TD_GRID, refinements=4)
    return lead_time


def _inverse_iae(sweep: Sweep, controller: PID, lags: int) -> float:
    """Compute 1 / ∫|y| dt after a unit step in the load, for the median draw.

    ∫y dt is known to be 1 / ki. Only the swings to the other side need to be simulated, and not the
    slow tail: ∫|y| dt = (1 + 2 ∫max(−ki y, 0) dt) / |ki|.
    """
    output = Transients.of(sweep, controller, lags).load
    reverse_areas = np.maximum(-output * controller.ki, 0).sum(1) * controller.dt
    reverse_areas = np.nan_to_num(reverse_areas, nan=1e9)  # NaN marks an unstable loop
    return abs(controller.ki) / (1 + 2 * float(np.median(reverse_areas)))


class _GainSearch:
    """The search for kp and ki at a given lead time.

    Write the controller as C = A + ki I, where I is the integrator, times the lead in the series
    form, and A holds the other terms. Dividing |1 + P C| ≥ 1 / ms by |P I| gives

        |ki + 1 / (P I) + A / I| ≥ 1 / |ms P I|

    At each frequency this excludes a disc of the complex plane, and so an interval of real ki. A
    loop that is stable at ki = 0 stays so up to the first of these intervals, since its Nyquist
    curve cannot pass −1 without entering the circle about it.

    The plant is multiplied by the sign of its gain, so that the search is over positive gains.
    """

    def __init__(self, sweep: Sweep, goal: Goal, dt: float) -> None:
        self._sweep = sweep
        self._goal = goal
        self._dt = dt
        self._sign, _ = gain_sign(sweep)
        self._plant = self._sign * sweep.responses
        self._integrator = PID(0.0, 1.0, dt=dt).response(sweep.cycles)
        self._inverse = 1 / np.where(self._plant == 0, 1e-100, self._plant) / self._integrator
        self._discs = _Discs(self._inverse, goal.ms)
        self._allowed_violations = math.floor((1 - goal.probability) * len(sweep.plant) + 1e-9)

    def best(self, lead_time: float, refinements: int) -> PID | None:
        """Find the best controller with this lead time, or None if none is feasible."""
        goal = self._goal
        has_integral = "i" in goal.kind
        filter_time = goal.filter_time(lead_time)
        lead = PID(1.0, 0.0, lead_time, filter_time, self._dt).response(self._sweep.cycles)
        crossings = Crossings.of(self._plant * lead)
        has_right_sign = self._plant[:, 0].real > 0
        discs, pd_over_integrator, shortest_ti = self._discs, lead / self._integrator, 0.0
        if goal.is_series:
            discs, pd_over_integrator = _Discs(self._inverse / lead, goal.ms), 1 / self._integrator
            # Exchanging ti and td leaves the zeros as they are, so ti is taken to be the longer.
            shortest_ti = lead_time + filter_time

        def merit(kp: float) -> float:
            is_feasible = crossings.stable(kp) & has_right_sign
            limits = np.where(is_feasible, discs.largest_ki(kp * pd_over_integrator), 0.0)
            ki = self._limit_over_draws(limits)
            if has_integral:
                return min(ki, kp / shortest_ti) if shortest_ti else ki
            return kp if ki > 0 else 0.0

        highest_kp = self._limit_over_draws(crossings.highest_stable_gains())
        kp, best_merit = _maximise(merit, highest_kp * _KP_GRID, refinements)
        if best_merit <= 0:
            return None
        kp = self._sign * kp
        ki = self._sign * best_merit * _ROUNDING_MARGIN if has_integral else 0.0
        if goal.is_series:
            series = Series(kp, kp / ki if ki else math.inf, lead_time + filter_time)
            return SeriesPID.of(series, filter_time, self._dt)
        return PID(kp, ki, kp * lead_time if lead_time else 0.0, filter_time, self._dt)

    def _limit_over_draws(self, limits: Array) -> float:
        """Find the largest gain that enough draws allow, each at its worst operating point."""
        worst = self._sweep.plant.split_by_point(limits).min(0)
        return float(np.partition(worst, self._allowed_violations)[self._allowed_violations])


class _Discs:
    """The discs that ki must stay out of, from 1 / (P I), (rows, frequencies)."""

    def __init__(self, inverse: Complex, ms: float) -> None:
        # The two parts are kept as contiguous arrays, for speed.
        self._inverse_real = inverse.real.copy()
        self._inverse_imaginary = inverse.imag.copy()
        self._radius_squared = np.abs(inverse / ms) ** 2

    def largest_ki(self, pd_over_integrator: Complex) -> Array:
        """Compute the start of each row's first excluded interval, (rows,), from A / I.

        It is 0 where the limit is broken even with no integral term.
        """
        distance_from_axis = self._inverse_imaginary + pd_over_integrator.imag
        half_width_squared = self._radius_squared - distance_from_axis**2
        meets_axis = np.flatnonzero(half_width_squared > 0)
        rows, frequencies = np.divmod(meets_axis, len(pd_over_integrator))
        centre = -self._inverse_real.ravel()[meets_axis] - pd_over_integrator.real[frequencies]
        half_width = np.sqrt(half_width_squared.ravel()[meets_axis])
        starts = np.where(centre + half_width > 0, centre - half_width, _UNLIMITED)
        limits = np.full(len(half_width_squared), _UNLIMITED)
        np.minimum.at(limits, rows, starts)
        return np.maximum(limits, 0)


def _maximise(
    merit: Callable[[float], float], grid: Array, refinements: int
) -> tuple[float, float]:
    """Maximise a merit of one positive argument, and return the argument and the merit.

    The merit falls to 0 at a cliff, so no smoothness is assumed. The search starts at the best
    point of the rising `grid`. Each refinement halves the logarithmic step and tries both sides.
    """
    merits = [merit(argument) for argument in grid.tolist()]
    index = int(np.argmax(merits))
    best, best_merit = float(grid[index]), merits[index]
    if best_merit <= 0:
        return best, best_merit
    grid_ratios = grid[1:] / grid[:-1]
    ratio = float(grid_ratios[max(index - 1, 0) : index + 1].max())
    for _ in range(refinements):
        ratio = math.sqrt(ratio)
        for trial in (best * ratio, best / ratio):
            trial_merit = merit(trial)
            if trial_merit > best_merit:
                best, best_merit = trial, trial_merit
                break
    return best, best_merit
