"""What is known of a pair, translated into the parameters of a Box-Jenkins path.

A *path* is one input's transfer function z^−delay · B(z) / A(z), with B = Σ bᵢ (1 − z⁻¹)ⁱ and
A(1) = 1. Its `Limits` are for the standardised channels. They act in three ways:

- `connected`, `integrates` and the presence of a direct term decide the path's form.
- The dead time confines the delay to an interval.
- The gain, the direct term, the time constant and the overshoot are *bounded quantities*: smooth
  functions of the path's parameters, of which the first two are linear in b.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from stablefit._cached import cached
from stablefit._typing import Array
from stablefit.analysis.conformity import step_shape
from stablefit.analysis.constants import MIN_OVERSHOOT
from stablefit.analysis.knowledge import Limits, Range
from stablefit.estimators.box_jenkins import constants
from stablefit.estimators.box_jenkins.structure import Path, Problem
from stablefit.numerics import sections
from stablefit.numerics.sections import INTEGRATOR, from_roots, roots

_LINEAR = ("gain", "direct_term")
#: How closely a bounded quantity is met: a linear one relative to its bounds, and the others in
#: the units of `_as_quantity`.
_LINEAR_SLACK, _SHAPE_SLACK = 1e-11, 2e-5
#: A step response is followed for this many of its time constants, but no more than this many
#: record lengths.
_FOLLOWED_LAGS, _FOLLOWED_RECORDS = 12, 16
_DIFFERENCE_STEP = 1e-6
#: In samples: just short of a jump of the dead time.
_JUST_SHORT = 1e-6


@dataclass(frozen=True, eq=False)
class BoundedProblem(Problem):
    """A `Problem` with the `limits` of each path, and the most terms that each numerator may have.

    An empty `max_terms` sets no limit.
    """

    limits: tuple[Limits, ...] = ()
    max_terms: tuple[float, ...] = ()

    @classmethod
    def of(cls, problem: Problem, limits: Sequence[Limits], scales: Array) -> "BoundedProblem":
        """Bound a `problem`. The factors `scales` (nu,) standardise the gains in `limits`."""
        min_delays = tuple(map(_min_delay, problem.min_delays, limits))
        standardised = tuple(
            replace(pair, gain=pair.gain.scaled(scale), direct_term=pair.direct_term.scaled(scale))
            for pair, scale in zip(limits, scales.tolist(), strict=True)
        )
        return cls(**_fields(problem) | {"min_delays": min_delays}, limits=standardised)

    def without_limits(self) -> Problem:
        """The problem that the data alone pose. A known dead time is set aside too."""
        shortest = tuple(
            delay if pair.dead_time.is_open else min(delay, 1)
            for delay, pair in zip(self.min_delays, self.limits, strict=True)
        )
        return Problem(**_fields(self) | {"min_delays": shortest})

    def on_blocks(self, block_length: int) -> "BoundedProblem":
        """The limits for data that are averaged over blocks, which blur what happens within one."""
        if block_length == 1:
            return self

        def in_blocks(times: Range) -> Range:
            return Range(times.lower / block_length - 1, times.upper / block_length + 1)

        limits = tuple(
            replace(
                pair,
                dead_time=in_blocks(pair.dead_time),
                time_constant=in_blocks(pair.time_constant),
                direct_term=Range(),
            )
            for pair in self.limits
        )
        return replace(self, limits=limits)

    @cached
    def quantities(self) -> list["Quantities"]:
        """The bounded quantities of each path."""
        return [Quantities(self, pair) for pair in self.limits]


def conforming(problem: BoundedProblem, index: int, path: Path) -> Path | None:
    """The path in the form that its limits call for, with its delay in range; None if it cannot."""
    limits = problem.limits[index]
    if limits.connected is False:
        delay = max(problem.min_delays[index], 1)
        return Path((), delay=delay, fixed_delay=True, min_delay=delay)
    if problem.max_terms and path.terms > problem.max_terms[index]:
        return None
    if path.integrates and not limits.may_integrate:
        return None
    if limits.integrates and not path.integrates:
        poles = roots(path.sections)
        rate = constants.SLOW_LAGS_PER_RECORD / problem.longest
        slowest = max(poles, key=lambda pole: pole.real, default=1j)
        if not slowest.imag and (1 - slowest.real < rate or problem.given_order):
            poles = np.delete(poles, poles.real.argmax())
        path = replace(path, sections=(INTEGRATOR, *from_roots(poles)))
    if not limits.direct_term.holds(0):
        terms = max(path.terms, 2) if path.sections else path.terms
        return replace(path, terms=terms, delay=0, fixed_delay=True, min_delay=0)
    return with_delay_in_range(problem, index, path)


def with_delay_in_range(problem: BoundedProblem, index: int, path: Path) -> Path | None:
    """The path with the nearest delay that gives a known dead time; None if there is none."""
    delays = delay_range(problem, index, path)
    if delays.lower > delays.upper:
        return None
    if delays.holds(path.delay):
        return path
    return replace(path, delay=delays.clip(path.delay))


def delay_range(problem: BoundedProblem, index: int, path: Path) -> Range:
    """The delays at which the path has a dead time within its limits.

    This inverts `TransferSystems.dead_times`.
    """
    earliest, latest = problem.limits[index].dead_time
    lower = _delay_for(problem, path, earliest, is_upper=False) if earliest > 0 else 0
    upper = _delay_for(problem, path, latest, is_upper=True) if latest < math.inf else math.inf
    return Range(max(lower, path.min_delay), upper)


class Quantities:
    """One path's bounded quantities, as functions of the path and its numerator b.

    Attributes
    ----------
    names : list of str
    lower, upper, slack : (quantities,) arrays
        The bounds in the units of `measure`, and how closely they must be met.
    is_linear : (quantities,) mask
    """

    def __init__(self, problem: Problem, limits: Limits) -> None:
        self._problem = problem
        ranges = {name: getattr(limits, name) for name in (*_LINEAR, "time_constant", "overshoot")}
        if limits.connected is False:
            ranges = {"gain": Range(0, 0)}
        elif limits.direct_term == (0, 0):  # The shortest delay has seen to that.
            del ranges["direct_term"]
        self.names = [name for name, bounds in ranges.items() if not bounds.is_open]
        ends = [_quantity_range(name, ranges[name]) for name in self.names]
        self.lower, self.upper = np.array(ends, dtype=float).reshape(-1, 2).T
        self.is_linear = np.array([name in _LINEAR for name in self.names], dtype=bool)
        sizes = np.abs(np.nan_to_num([self.lower, self.upper], posinf=0, neginf=0)).max(0)
        self.slack = np.where(self.is_linear, _LINEAR_SLACK * (1 + sizes), _SHAPE_SLACK)

    def measure(self, path: Path, numerator: Array) -> Array:
        """The quantities (quantities,). Those of the step's shape are made nearly linear."""
        values = {"gain": numerator[0]}
        if "direct_term" in self.names:
            values["direct_term"] = self._direct_share(path) * numerator.sum()
        if not self.is_linear.all():
            lag, overshoot = self._shape(path, numerator)
            values["time_constant"] = _as_quantity("time_constant", lag)
            values["overshoot"] = _as_quantity("overshoot", overshoot)
        return np.array([values[name] for name in self.names])

    def slopes_in_numerator(self, path: Path, numerator: Array) -> Array:
        """The derivatives in b, (quantities, terms)."""
        slopes = np.zeros((len(self.names), path.terms))
        if path.terms > 1 and not self.is_linear.all():
            # A term's response is smaller than the one before it by about the slowest lag.
            steps = _DIFFERENCE_STEP * np.abs(numerator).clip(abs(numerator[0]) + 1e-12)
            nudged = [self.measure(path, numerator + step) for step in np.diag(steps)]
            slopes = (np.array(nudged) - self.measure(path, numerator)).T / steps
        if "gain" in self.names:
            slopes[self.names.index("gain")] = np.eye(1, path.terms)
        if "direct_term" in self.names:
            slopes[self.names.index("direct_term")] = self._direct_share(path)
        return slopes

    def slopes_in_path(self, path: Path, numerator: Array) -> Array:
        """The derivatives in the path's own part of θ, (quantities, its parameters)."""
        slopes = np.zeros((len(self.names), path.parameter_count))
        if set(self.names) - {"gain"}:
            at, values = path_vector(path), self.measure(path, numerator)
            for place, step in enumerate(_DIFFERENCE_STEP * np.eye(len(at))):
                nudged = self.measure(path_at(path, at + step), numerator)
                slopes[:, place] = (nudged - values) / _DIFFERENCE_STEP
        return slopes

    def _factors(self, path: Path) -> list[Array]:
        """The factors of A, each with a gain of 1."""
        monic = [sections.monic(part, self._problem.radius_of(part)) for part in path.sections]
        return [factor / factor.sum() for factor in monic]

    def _direct_share(self, path: Path) -> float:
        """The direct term for each unit of Σ bᵢ."""
        return max(1 - path.delay, 0) / math.prod(factor[0] for factor in self._factors(path))

    def _shape(self, path: Path, numerator: Array) -> tuple[float, float]:
        """The time constant in samples, and the overshoot in percent."""
        if path.integrates:
            return math.inf, 0.0
        # A section 1 + a₁s + a₂s² has lags that add up to a₁, and first peaks near π √a₂.
        span = sum(math.exp(part[0]) + math.exp(part[-1] / len(part)) for part in path.sections)
        longest = _FOLLOWED_RECORDS * max(self._problem.longest, 128)
        lags = int(min(_FOLLOWED_LAGS * span / 2, longest)) + path.terms + 16
        # All but the last few samples of the delay are left out, since they only shift the step.
        skipped = max(int(path.dead_time) - 1, 0)
        numerator = numerator if path.terms > 1 else np.ones(1)
        step = sections.delayed(np.ones(lags), int(path.delay) - skipped)
        step = np.convolve(step, taps(path, numerator))[:lags]
        for factor in self._factors(path):
            step = sections.filtered([1.0], factor, step)
        dead_time = np.array([_dead_time(self._problem, path) - skipped])
        lag, overshoot = step_shape(step[None], numerator[:1], dead_time)
        # A response that is too slow to follow is dominated by its lags, whose sum stands in.
        return float(lag[0] if lag[0] < lags else max(span / 2, lags)), float(overshoot[0])


def taps(path: Path, coefficients: Array) -> Array:
    """Σ bᵢ (1 − z⁻¹)ⁱ times the fraction of the delay, in powers of z⁻¹, by Horner's rule."""
    result = coefficients[-1:]
    for coefficient in coefficients[-2::-1]:
        result = np.convolve(result, [1.0, -1.0])
        result[0] += coefficient
    fraction = path.delay % 1
    return np.convolve(result, [1 - fraction, fraction]) if fraction else result


def path_vector(path: Path) -> Array:
    """The path's part of θ: its sections' parameters, and its delay if that is free."""
    values = [value for section in path.sections for value in section]
    return np.array(values if path.fixed_delay else [*values, path.delay])


def path_at(path: Path, vector: Array) -> Path:
    """The path at other parameters, given as by `path_vector`."""
    limits = sections.MIN_LOG_COEFFICIENT, sections.MAX_LOG_COEFFICIENT
    values = iter(np.clip(vector, *limits).tolist())
    parts = tuple(tuple([next(values) for _ in section]) for section in path.sections)
    delay = path.delay if path.fixed_delay else max(float(vector[-1]), path.min_delay)
    return Path(parts, path.terms, delay, path.fixed_delay, path.min_delay)


def equivalent_damping(overshoot: float) -> float:
    """The damping ratio at which a second-order lag has this `overshoot`, in percent."""
    if overshoot <= 0:
        return 1.0
    logarithm = math.log(overshoot / 100)
    return -logarithm / math.hypot(math.pi, logarithm)


def _fields(problem: Problem) -> dict[str, Any]:
    return {field.name: getattr(problem, field.name) for field in fields(Problem)}


def _min_delay(shortest: int, limits: Limits) -> int:
    if not limits.direct_term.holds(0):
        return 0
    if limits.direct_term == (0, 0):
        shortest = max(shortest, 1)
    return max(shortest, math.floor(max(limits.dead_time.lower, 0)))


def _as_quantity(name: str, value: float) -> float:
    """A characteristic on a scale on which it is nearly linear in the sections' parameters."""
    if name == "time_constant":
        return math.log1p(min(value, 1e100))
    return -equivalent_damping(value) if name == "overshoot" else value


def _quantity_range(name: str, bounds: Range) -> tuple[float, float]:
    if name in _LINEAR:
        return bounds
    lower, upper = bounds
    if name == "overshoot":  # Anything under the least that is reported counts as none.
        upper = max(upper, MIN_OVERSHOOT / 2)
    return (
        _as_quantity(name, lower) if lower > 0 else -math.inf,
        _as_quantity(name, upper) if upper < math.inf else math.inf,
    )


def _single_pole(problem: Problem, path: Path) -> float | None:
    """The pole of a path that is a first-order lag, whose dead time can be stated exactly."""
    if path.terms > 1 or sections.degree(path.sections) != 1:
        return None
    pole = -sections.monic(path.sections[0], problem.radius_of(path.sections[0]))[1]
    return float(pole) if pole > 0 else None


def _dead_time(problem: Problem, path: Path) -> float:
    """The dead time that `TransferSystems.dead_times` will state for the path."""
    pole, fraction = _single_pole(problem, path), path.delay % 1
    if pole is None or not fraction or path.delay < 1:
        return path.dead_time
    return int(path.delay) - math.log1p(-(1 - pole) * (1 - fraction)) / math.log(pole)


def _delay_for(problem: Problem, path: Path, dead_time: float, is_upper: bool) -> float:
    """The longest delay with at most this `dead_time`, or the shortest with at least it."""
    whole, fraction = divmod(dead_time, 1)
    relative_degree = sections.degree(path.sections) - path.terms + 1
    if (pole := _single_pole(problem, path)) and fraction:
        return whole + 2 + math.expm1((1 - fraction) * math.log(pole)) / (1 - pole)
    delay = dead_time + (relative_degree + 1) / 2
    if relative_degree > 0:
        return delay
    # The response jumps, and the dead time does so too, at each whole sample of the delay. The
    # output first moves at that whole sample, which must not come before the dead time is over.
    return min(delay, whole + 1 - _JUST_SHORT) if is_upper else math.ceil(dead_time)
