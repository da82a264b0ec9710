"""The moves of the Box-Jenkins search: each proposes neighbours of a fitted structure.

    y = Σ over the inputs  z^−delay · B(z) / A(z) · u  +  level (+ ramp)  +  C(z) / D(z) · e

A move adds or removes poles or zeros of one input's path B / A or of the noise model C / D, shifts
a delay, or changes what is assumed of the start and the level. It takes the fitted `point` and, for
a path, that path's `index`. It yields structures with starting values, which are read off the
innovations e or chosen to keep the response nearly as it is. The search optimises and judges them.

A *mode* is a real pole or a complex pair. A path's `sections` are the factors of A, and `terms` is
the number of coefficients in B. With no input, one path with no terms stands for a free decay. The
*start* is the plant's state before the record: steady at the first input (`Start.HELD`), steady at
an unknown input (`LEVEL`), or any (`FREE`). A *block* is the regression on one unbroken run of
rows.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stablefit._typing import Array, Complex
from stablefit.estimators.box_jenkins import constants, guesses
from stablefit.estimators.box_jenkins.projection import Evaluation
from stablefit.estimators.box_jenkins.structure import DELAY_NUDGE, Path, Start, Structure
from stablefit.numerics.filtering import filtered
from stablefit.numerics.sections import INTEGRATOR, Section, degree, delayed, from_roots, roots

#: The highest degree of a path's A, and of the noise model's C and D.
MAX_POLES = 8
_MAX_NOISE_ORDER = 6
Proposals = Iterator[Structure]


def other_delay(point: Evaluation, index: int) -> Proposals:
    """The delay at which the path's response fits best, if that is elsewhere; and a direct term."""
    structure = point.structure
    path = structure.paths[index]
    if not path.terms:
        return
    delay = _best_delay(point, index)
    if abs(delay - path.delay) > 1:
        yield structure.with_path(index, delay=delay + DELAY_NUDGE, fixed_delay=False)
    may_be_direct = path.min_delay > point.problem.min_delays[index]
    if may_be_direct and path.delay < constants.DIRECT_TERM_MAX_DELAY:
        yield structure.with_path(index, delay=0.5, min_delay=0, fixed_delay=False)
        yield structure.with_path(
            index, delay=0, min_delay=0, fixed_delay=True, terms=path.terms + 1
        )


def larger_path(point: Evaluation, index: int) -> Proposals:
    """One more mode where the innovations show one, one more fast lag, and one more zero."""
    structure = point.structure
    path = structure.paths[index]
    if not path.terms and structure.start is not Start.FREE:
        return  # With no input and no initial state, nothing would drive a pole.
    spare_poles = (point.problem.given_order or MAX_POLES) - degree(path.sections)

    mode = guesses.best_pole(point.driving_noise, _whitened_excitation(point, index))
    if mode.share * point.rows / 2 > constants.MIN_PROMISED_GAIN and len(mode.roots) <= spare_poles:
        terms = path.terms + len(mode.roots) if path.terms else 0
        yield structure.with_path(index, sections=_with_poles(path, mode.roots), terms=terms)
        if len(mode.roots) == 2 and degree(path.sections) == 1:  # the pair in place of the lag
            yield structure.with_path(index, sections=from_roots(mode.roots), terms=path.terms * 2)
    if spare_poles > 0:
        yield _with_fast_lag(structure, index)
    if 0 < path.terms < degree(path.sections) + 2:
        yield from _with_zero(structure, index)


def smaller_path(point: Evaluation, index: int) -> Proposals:
    """One zero less, one mode less, and an integrator removed or put in place of a slow pole."""
    problem, structure = point.problem, point.structure
    path = structure.paths[index]
    poles = _poles_without_integrator(path)
    if path.terms > 1:
        yield structure.with_path(index, terms=path.terms - 1, fixed_delay=False)
        if degree(path.sections) < 3:
            yield structure.with_path(index, terms=path.terms - 1, delay=path.delay + 1)

    if not problem.given_order:
        if path.integrates and path.terms > 1:  # A zero may have cancelled the integrator.
            settling = structure.with_path(index, sections=from_roots(poles), terms=path.terms - 1)
            yield from _also_with_plain_noise(point, settling)
        yield from _without_a_mode(point, index)

    if path.terms and not path.integrates:
        slowest = max(poles, key=lambda pole: pole.real, default=0j)
        max_rate = constants.INTEGRATOR_LAGS_PER_RECORD / problem.longest
        if not slowest.imag and 1 - slowest.real < max_rate:
            others = from_roots(np.delete(poles, poles.real.argmax()))
            integrating = structure.with_path(index, sections=(INTEGRATOR, *others))
            yield from _also_with_plain_noise(point, integrating)


def larger_noise_model(point: Evaluation) -> Proposals:
    """Where the innovations still follow their past: more poles with zeros, and one pole alone."""
    structure, innovations = point.structure, point.driving_noise
    mode = guesses.best_pole(innovations, [delayed(e, 1) for e in innovations])
    if mode.share * point.rows / 2 < constants.MIN_PROMISED_GAIN:
        return

    # That mode predicts e by (N / M) e, and leaves (M − N) / M · e. So C gains the factor M, and
    # D the factor M − N.
    denominator = np.poly(mode.roots).real
    if mode.root.imag:
        numerator = [0, 2 * mode.weight.real, -2 * (mode.weight * mode.root.conjugate()).real]
    else:
        numerator = [0, mode.weight.real]
    poles = from_roots([*roots(structure.noise_poles), *np.roots(denominator - numerator)])
    zeros = from_roots([*roots(structure.noise_zeros), *mode.roots])
    if max(degree(poles), degree(zeros)) <= _MAX_NOISE_ORDER:
        yield replace(structure, noise_poles=poles, noise_zeros=zeros)

    if degree(structure.noise_poles) < _MAX_NOISE_ORDER:
        lag_one_correlation = sum(float(e[1:] @ e[:-1]) for e in innovations) / point.squares
        if point.rows * lag_one_correlation**2 / 2 > constants.MIN_PROMISED_GAIN:
            poles = from_roots([*roots(structure.noise_poles), lag_one_correlation])
            yield replace(structure, noise_poles=poles)


def noise_through_plant(point: Evaluation) -> Proposals:
    """For one input, the plant's poles in place of the noise's own: D = A, an ARMAX model."""
    structure = point.structure
    path = structure.paths[0]
    if not (len(structure.paths) == 1 and path.terms and path.sections and structure.noise_poles):
        return
    yield replace(structure, noise_poles=(), shares_poles=True)
    if not structure.shares_poles and degree(structure.noise_zeros) != degree(path.sections):
        zeros = from_roots(constants.SHARED_NOISE_ZERO_RATIO * roots(path.sections))
        yield replace(structure, noise_poles=(), noise_zeros=zeros, shares_poles=True)


def smaller_noise_model(point: Evaluation) -> Proposals:
    """White noise, or the noise model without a weak root or a pole and zero that nearly cancel."""
    structure = point.structure
    if structure.is_white:
        return
    errors = point.output_errors
    if point.rows * math.log(errors @ errors / point.squares) < constants.WEAK_NOISE_STATISTIC:
        yield structure.with_white_noise()

    pole_choices = list(_modes_with_the_rest(roots(structure.noise_poles)))
    zero_choices = list(_modes_with_the_rest(roots(structure.noise_zeros)))
    for pole, other_poles in pole_choices:
        if abs(pole[0]) < constants.WEAK_NOISE_ROOT:
            yield replace(structure, noise_poles=from_roots(other_poles))
    for zero, other_zeros in zero_choices:
        if abs(zero[0]) < constants.WEAK_NOISE_ROOT:
            yield replace(structure, noise_zeros=from_roots(other_zeros))
    for pole, other_poles in pole_choices:
        for zero, other_zeros in zero_choices:
            if len(pole) == len(zero) and abs(pole[0] - zero[0]) < constants.CANCELLING_DISTANCE:
                poles, zeros = from_roots(other_poles), from_roots(other_zeros)
                yield replace(structure, noise_poles=poles, noise_zeros=zeros)


def other_start_or_level(point: Evaluation) -> Proposals:
    """Each other kind of start, and separate levels or a ramp switched on or off."""
    problem, structure = point.problem, point.structure
    if not problem.at_rest:
        starts = list(Start) if problem.input_count else [Start.HELD, Start.FREE]
        yield from (replace(structure, start=start) for start in starts if start != structure.start)
    if problem.separate is None and len(problem.stretches) > 1:
        yield replace(structure, separate=not structure.separate)
    if problem.drift is None:
        yield replace(structure, ramp=not structure.ramp)
        # A ramp and slow noise look alike, so each is also tried in place of the other.
        if structure.ramp:
            poles = from_roots([constants.SLOW_NOISE_POLE])
            zeros = from_roots([constants.SLOW_NOISE_ZERO])
            yield replace(structure, ramp=False, noise_poles=poles, noise_zeros=zeros)
        elif np.abs(roots(structure.noise_poles)).max(initial=0) > constants.SLOW_NOISE_POLE:
            yield structure.with_white_noise(ramp=True)


def _best_delay(point: Evaluation, index: int) -> int:
    """The whole delay at which the path's present response best matches what the others leave."""
    path, skipped = point.structure.paths[index], point.structure.skipped_rows
    responses = [_whitened(point, response) for response in point.forced_response(index)]
    targets, weights = [], []
    for block, response, e in zip(point.blocks, responses, point.driving_noise, strict=True):
        known = np.ones(len(response)) if block.stretch.known is None else block.stretch.known
        weights.append(known * (np.arange(len(response)) >= skipped))
        target = delayed(response, round(path.delay))
        target[skipped:] += e
        targets.append(target)
    shares = guesses.shares_by_delay(targets, [response[None] for response in responses], weights)
    return guesses.best_delay(shares, point.rows, path.min_delay).delay


def _with_fast_lag(structure: Structure, index: int) -> Structure:
    """The path with one more real pole, whose time constant is taken out of the delay."""
    path = structure.paths[index]
    fastest = min(_time_constants(path), default=4.0)
    lag = max(fastest / constants.NEW_LAG_RATIO, constants.MIN_NEW_LAG)
    sections = _with_poles(path, [math.exp(-1 / lag)])
    if not path.terms:
        return structure.with_path(index, sections=sections, fixed_delay=True)
    delay = max(path.delay - lag + 0.5, path.min_delay + DELAY_NUDGE)
    return structure.with_path(index, sections=sections, delay=delay, fixed_delay=False)


def _with_zero(structure: Structure, index: int) -> Proposals:
    """The path with one more zero: at its delay, and at up to two shorter ones.

    A zero can stand in for a delay, and an inverse response is first taken for one.
    """
    path = structure.paths[index]
    yield structure.with_path(index, terms=path.terms + 1)
    lag = max(min(_time_constants(path), default=1.0), 1.0)
    spare_delay = path.delay - path.min_delay
    for cut in sorted({min(spare_delay, 2 * lag), min(spare_delay, lag / 3)}, reverse=True):
        if cut > 0.5:
            delay = path.delay - cut + DELAY_NUDGE
            yield structure.with_path(index, terms=path.terms + 1, delay=delay, fixed_delay=False)


def _without_a_mode(point: Evaluation, index: int) -> Proposals:
    """The path without each mode and as many zeros; lacking zeros, the fastest joins the delay."""
    structure = point.structure
    path = structure.paths[index]
    poles = _poles_without_integrator(path)
    for mode, other_poles in _modes_with_the_rest(poles):
        sections = _integrator_of(path) + from_roots(other_poles)
        if path.terms > len(mode) or not path.terms:
            terms = max(path.terms - len(mode), 0)
            yield structure.with_path(index, sections=sections, terms=terms)
        elif np.abs(mode).min() == np.abs(poles).min():
            max_lag = point.problem.longest / constants.SLOW_LAGS_PER_RECORD
            rate = -math.log(abs(mode[0]) + 1e-9)
            lag = min(1 / rate, max_lag) if rate else max_lag
            delay = path.delay + max(lag - 0.5, 0) * len(mode)
            yield structure.with_path(index, sections=sections, delay=delay, fixed_delay=False)


def _also_with_plain_noise(point: Evaluation, structure: Structure) -> Proposals:
    """The structure; then without the noise, ramp and start that may mask a wrong integrator."""
    problem = point.problem
    start = structure.start if problem.at_rest else Start.LEVEL
    plain = structure.with_white_noise(start=start, ramp=bool(problem.drift))
    yield structure
    if plain != structure:
        yield plain


def _whitened_excitation(point: Evaluation, index: int) -> list[Array]:
    """What drives a path in each block: its centred input, or a pulse for a free decay."""
    path = point.structure.paths[index]
    excitations = []
    for block in point.blocks:
        stretch = block.stretch
        signal = stretch.u[index] if path.terms else np.eye(1, len(stretch.y))[0]
        signal = delayed(signal, int(path.delay))[point.structure.skipped_rows :]
        if path.terms:
            signal = signal - signal.mean()
        excitations.append(_whitened(point, signal))
    return excitations


def _whitened(point: Evaluation, signal: Array) -> Array:
    """The signal through the inverse D / C of the noise model."""
    C, D = point.noise_model
    return filtered(D, C, signal)


def _poles_without_integrator(path: Path) -> Complex:
    return roots([section for section in path.sections if section != INTEGRATOR])


def _integrator_of(path: Path) -> tuple[Section, ...]:
    return (INTEGRATOR,) if path.integrates else ()


def _time_constants(path: Path) -> list[float]:
    """1 / |s| for each pole z = exp(s), in samples."""
    return [1 / abs(np.log(pole)) for pole in _poles_without_integrator(path) if 0 < abs(pole) < 1]


def _with_poles(path: Path, added: list[complex]) -> tuple[Section, ...]:
    """The path's sections, regrouped to take in further poles."""
    return _integrator_of(path) + from_roots([*_poles_without_integrator(path), *added])


def _modes_with_the_rest(values: Complex) -> Iterator[tuple[Complex, Complex]]:
    """Each real root or conjugate pair among `values`, with all the other roots."""
    for place, root in enumerate(values):
        if root.imag >= 0:
            mode = [place]
            if root.imag:
                mode.append(int(np.abs(values - root.conjugate()).argmin()))
            yield values[mode], np.delete(values, mode)
