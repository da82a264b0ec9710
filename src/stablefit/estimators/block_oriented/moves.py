"""The moves of the greedy search over cascades: each changes a curve or the order of a filter.

A *cascade* is a block-oriented model of one output: each input passes through an optional static
curve and a linear filter, its *path*, and their sum may pass through a curve too, or be fed back
through one. That feedback is the *loop*, and a filter behind the output's curve is the *sensor*.
`x` is the signal before the output's curve.

Each public function takes a fitted cascade, the `point`, and yields moves. A move is a list of
unfitted cascades, which are alternative starting guesses for one change of structure.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stablefit._typing import Array, Complex
from stablefit.dynamics.cascades.cascade import Cascade
from stablefit.dynamics.cascades.curves import CURVES, Curve, Friction, Limit, Magnitude
from stablefit.dynamics.cascades.curves.base import FEEDBACK, INPUT, OUTPUT
from stablefit.dynamics.cascades.filters import Filter
from stablefit.dynamics.cascades.loop import MAX_LOOP_ORDER, Loop
from stablefit.estimators.block_oriented import constants
from stablefit.estimators.block_oriented.objective import CascadeFit
from stablefit.estimators.block_oriented.start import MAX_ORDER
from stablefit.estimators.box_jenkins import guesses
from stablefit.numerics.sections import INTEGRATOR, Section, from_roots, roots

Move = list[Cascade]

#: The starting guess at the delay of friction, in samples.
FRICTION_DELAY_GUESS = 0.2
#: The starting guess at a new fast pole, and about the delay in samples that it adds.
_FAST_POLE = 0.3
_FAST_POLE_DELAY = 0.4
#: A delay of more samples than this is also tried as a first-order lag.
_LONG_DELAY = 3


class Signals(NamedTuple):
    """The whole standardised record, which sets the curves' ranges.

    Attributes
    ----------
    u, y : (nu, samples) and (measured samples,) arrays
    input_zeros, output_zero : (nu,) array and float
        The standardised value of each channel where it reads 0 in its own unit.
    """

    u: Array
    y: Array
    input_zeros: Array
    output_zero: float


# Adding a curve, or changing its kind.


def input_curves(point: CascadeFit, signals: Signals) -> Iterator[Move]:
    """Give one input a curve or another kind of curve, or give all inputs smooth curves at once.

    With several inputs, a curve with corners is only tried in place of an existing curve.
    """
    cascade = point.cascade
    all_smooth = cascade
    for index, (current, signal) in enumerate(zip(cascade.input_curves, signals.u, strict=True)):
        if not ((signal > signal.min()) & (signal < signal.max())).any():
            continue  # the input has only two levels, and a line joins any two
        for curves in _guesses_by_kind(INPUT, signal, signals.input_zeros[index]):
            first = curves[0]
            if type(first) is type(current):
                continue
            if current or first.is_smooth or len(cascade.input_curves) == 1:
                yield [cascade.with_input_curve(index, curve) for curve in curves]
            if not current and first.is_smooth:
                all_smooth = all_smooth.with_input_curve(index, first)
    if len(all_smooth.curve_kinds) > len(cascade.curve_kinds) + 1:
        yield [all_smooth]


def output_curves(point: CascadeFit, signals: Signals) -> Iterator[Move]:
    """Give the output a smooth curve, or another kind in place of the curve that it has.

    An absolute value is too far from any other curve for a move, and is left to `restarts`.
    """
    current = point.cascade.output_curve
    if isinstance(current, Magnitude):
        return
    for curves in _guesses_by_kind(OUTPUT, signals.y, signals.output_zero):
        first = curves[0]
        if type(first) not in (Magnitude, type(current)) and (current or first.is_smooth):
            yield [replace(point.cascade, output_curve=curve) for curve in curves]


def feedback_curves(point: CascadeFit, signals: Signals) -> Iterator[Move]:
    """Feed friction or a restoring force back to the input that causes most of the output.

    The force depends on the output unless the path integrates. It may depend on the output's rate
    if the output can be a position, that is, if the path integrates or has several poles.
    """
    cascade, simulation = point.cascade, point.simulations[0]
    index = int(np.argmax([output.var() for output in simulation.path_outputs]))
    path = cascade.paths[index]
    changes = np.diff(simulation.x)
    if _size(path) > MAX_LOOP_ORDER or not changes.any():
        return
    sign = math.copysign(1, path.numerator[0])
    relative_degree = path.order - len(path.numerator) + 1
    smooth_delay = min(max(relative_degree, 1) / 2, path.delay)

    # Each choice is the loop's `rate`, the sensed signal, and that signal's value at 0.
    choices = []
    if not path.integrates:
        choices.append((0.0, signals.y, signals.output_zero))
    if path.integrates or path.order > 1:
        rate_scale = 1 / math.sqrt(np.mean(changes**2))
        choices.append((rate_scale, np.append(rate_scale * changes, 0), 0.0))

    current = cascade.loop
    for rate, sensed, zero in choices:
        for curves in _guesses_by_kind(FEEDBACK, sensed, zero):
            kind = type(curves[0])
            if current and type(current.curve) is kind and bool(current.rate) == bool(rate):
                continue
            delay = FRICTION_DELAY_GUESS if kind is Friction else smooth_delay
            loops = [Loop(curve, index, rate, delay, sign) for curve in curves]
            yield [replace(cascade, loop=loop) for loop in loops]
            if kind is Friction and cascade.input_curves[index]:
                # Friction resembles a dead band, so the input's curve may have stood for it.
                yield [replace(cascade.with_input_curve(index, None), loop=loop) for loop in loops]


CURVE_MOVES = {INPUT: input_curves, OUTPUT: output_curves, FEEDBACK: feedback_curves}


def _guesses_by_kind(place: str, signal: Array, zero: float) -> Iterator[list[Curve]]:
    """The starting guesses of each kind of curve that suits this place and this signal."""
    for kind in CURVES:
        if place in kind.places:
            curves = list(kind.initial_guesses(signal, zero))
            if curves:
                yield curves


# Raising an order.


def higher_orders(point: CascadeFit) -> Iterator[Move]:
    """Add a zero, a pole or a pair to the path that best explains the errors, or to the sensor."""
    cascade = point.cascade
    errors = _errors_before_output_curve(point)
    best_poles = []
    for index in range(len(cascade.paths)):
        inputs = [simulation.path_inputs[index] for simulation in point.simulations]
        best_poles.append(guesses.best_pole(errors, [signal - signal.mean() for signal in inputs]))
    index = int(np.argmax([pole.share for pole in best_poles]))
    max_size = MAX_LOOP_ORDER if cascade.loop and cascade.loop.path == index else MAX_ORDER
    for path in _extended_filters(cascade.paths[index], best_poles[index].roots):
        if _size(path) <= max_size:
            yield [cascade.with_path(index, path)]
    if cascade.sensor:
        for sensor in _extended_filters(cascade.sensor, []):
            if sensor.order <= MAX_ORDER:
                yield [replace(cascade, sensor=sensor)]


def _errors_before_output_curve(point: CascadeFit) -> list[Array]:
    """Each stretch's errors, 0 where not scored, times the slope of the output's curve."""
    curve, referred = point.cascade.output_curve, []
    for index, stretch in enumerate(point.problem.stretches):
        errors = stretch.on_all_samples(point.errors[index], 0.0)
        referred.append(errors * curve.slope(point.simulations[index].x) if curve else errors)
    return referred


def _extended_filters(path: Filter, suggested_poles: list[complex]) -> Iterator[Filter]:
    """Filters with one more zero, pole or pair, whose response is still about the same."""

    def with_pole(pole: float, delay_saved: float) -> Filter:
        sections = _sections_for(path, [*_free_poles(path), pole])
        return replace(path, sections=sections, delay=max(path.delay - delay_saved, 0))

    if len(path.numerator) <= path.order:
        yield replace(path, numerator=np.append(path.numerator, 0))
    yield with_pole(_FAST_POLE, _FAST_POLE_DELAY)
    if path.delay > _LONG_DELAY:
        yield with_pole(math.exp(-1 / (path.delay - 1)), path.delay - 1)
    if suggested_poles:
        # They come with zeros that cancel them, for the fit to pull apart.
        zeros = np.poly(suggested_poles).real
        in_shifts = np.polynomial.Polynomial(zeros / zeros.sum())
        in_differences = in_shifts(np.polynomial.Polynomial([1, -1])).coef
        yield replace(
            path,
            sections=path.sections + from_roots(suggested_poles),
            numerator=np.convolve(path.numerator, in_differences),
        )


def sensor_dynamics(point: CascadeFit) -> Iterator[Move]:
    """Put a pole or a pair behind the output's curve, which makes a Wiener-Hammerstein model.

    It is one of the single path's poles, or a new fast one.
    """
    cascade, path = point.cascade, point.cascade.paths[0]
    if not cascade.output_curve or len(cascade.paths) > 1 or path.integrates:
        return
    sensor = cascade.sensor or replace(path, sections=(), numerator=np.ones(1), delay=0.0, anchor=1)
    poles = roots(path.sections)
    for pole in poles[poles.imag >= 0]:
        is_moved = np.isin(poles, [pole, pole.conjugate()])
        if not is_moved.all() and is_moved.sum() + sensor.order <= MAX_ORDER:
            before = replace(path, sections=from_roots(poles[~is_moved]))
            before = replace(before, numerator=path.numerator * path.gain / before.gain)
            behind = replace(sensor, sections=sensor.sections + from_roots(poles[is_moved]))
            yield [replace(cascade.with_path(0, before), sensor=behind)]
    if not cascade.sensor:
        yield [replace(cascade, sensor=replace(sensor, sections=from_roots([_FAST_POLE])))]


# Simplifying.


def simplifications(point: CascadeFit) -> Iterator[Move]:
    """Drop a curve, a zero or the fastest pole, or turn the slowest pole into an integrator."""
    cascade = point.cascade
    for place, index, _ in cascade.curves():
        yield [_without_curve(cascade, place, index)]
    for index, path in enumerate(cascade.paths):
        if len(path.numerator) > 1:
            yield [cascade.with_path(index, replace(path, numerator=path.numerator[:-1]))]

        poles = _free_poles(path)
        poles = poles[np.argsort(np.abs(1 - poles))]  # the slowest first
        dropped = 2 if len(poles) and poles[-1].imag else 1
        if path.order > dropped:
            fastest = poles[-dropped:]
            # A pole p delays slow signals by p / (1 − p) samples, which the delay takes over.
            delay = path.delay + max(float(np.sum(fastest / (1 - fastest)).real), 0)
            reduced = replace(path, sections=_sections_for(path, poles[:-dropped]), delay=delay)
            reduced = replace(reduced, numerator=path.numerator[: reduced.order])
            yield [cascade.with_path(index, reduced)]

        if path.integrates or poles[0].imag:
            continue
        if abs(1 - poles[0]) * point.problem.longest_stretch < constants.INTEGRATOR_TIME_CONSTANTS:
            integrating = replace(path, sections=(INTEGRATOR, *from_roots(poles[1:])))
            bias = point.simulations[0].path_inputs[index].mean()
            yield [replace(cascade.with_path(index, integrating), bias=bias)]


def one_sided_limits(cascade: Cascade, index: int) -> Iterator[Cascade]:
    """If an input passes both edges of its limit, move each in turn far beyond its range."""
    curve = cascade.input_curves[index]
    if isinstance(curve, Limit):
        (lower, upper), width = curve.edges, curve.high - curve.low
        if curve.low < lower and upper < curve.high:
            for edges in ([curve.low - width, upper], [lower, curve.high + width]):
                yield cascade.with_input_curve(index, replace(curve, parameters=np.array(edges)))


def _without_curve(cascade: Cascade, place: str, index: int) -> Cascade:
    if place == INPUT:
        return cascade.with_input_curve(index, None)
    if place == FEEDBACK:
        return replace(cascade, loop=None)
    return replace(cascade, output_curve=None, sensor=None)


def _size(path: Filter) -> int:
    return max(path.order, len(path.numerator))


def _free_poles(path: Filter) -> Complex:
    """All poles but an integrator's."""
    return roots([section for section in path.sections if section != INTEGRATOR])


def _sections_for(path: Filter, free_poles: list[complex] | Complex) -> tuple[Section, ...]:
    """Sections with these poles, after the path's integrator if it has one."""
    sections = from_roots(free_poles)
    return (INTEGRATOR, *sections) if path.integrates else sections
