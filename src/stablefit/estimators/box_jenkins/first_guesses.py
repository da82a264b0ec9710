"""The structures from which the Box-Jenkins search starts: a lag and a delay for each input.

A *structure* holds a *path* z^−delay · B(z) / A(z) for each input, and a noise model, which here is
white. A *lag* is a first-order filter, given by its time constant in samples. A *stretch* is a run
of rows in which no input is missing.

Each input is passed through a bank of first-order lags, and cross-correlated with the output at
every delay. The input that explains most gets its best lag and delay, its effect is subtracted, and
the next input is matched to the rest (matching pursuit). This is done on the signals as they are,
and again on their differences, which a drifting disturbance misleads less.
"""

import math
from dataclasses import replace

import numpy as np

from stablefit._typing import Array
from stablefit.estimators.box_jenkins import constants, guesses
from stablefit.estimators.box_jenkins.structure import DELAY_NUDGE, Path, Problem, Start, Structure
from stablefit.numerics.filtering import filtered
from stablefit.numerics.sections import degree, delayed, from_roots


def first_guesses(problem: Problem) -> list[Structure]:
    """A few distinct structures with white noise, whose parameters are not yet optimised."""
    # Levels that differ would mislead every guess, while a common one is found again by a move.
    separate = len(problem.stretches) > 1 if problem.separate is None else problem.separate
    blank = Structure((), separate=separate, ramp=bool(problem.drift))
    if not problem.input_count:
        return _without_input(problem, blank)

    distinct: list[tuple[Path, ...]] = []
    for paths in _guessed_paths(problem):
        if not any(all(map(_are_alike, paths, earlier)) for earlier in distinct):
            distinct.append(paths)
    structures = [replace(blank, paths=paths) for paths in distinct]

    # A noise model can hide that a direct term is missing, so one guess has it from the start.
    direct = structures[0]
    for index in problem.instant_inputs:
        if problem.min_delays[index] == 0:
            direct = direct.with_path(index, delay=0, min_delay=0, fixed_delay=True, terms=2)
    return list(dict.fromkeys([*structures, direct]))


def _without_input(problem: Problem, blank: Structure) -> list[Structure]:
    """A free decay from an unknown state, and noise alone."""
    pole = math.exp(-constants.DECAY_LAGS_PER_RECORD / problem.longest)
    decay = Path(from_roots([pole]), terms=0, delay=0.0, fixed_delay=True, min_delay=0)
    no_plant = replace(decay, sections=())
    return [replace(blank, paths=(decay,), start=Start.FREE), replace(blank, paths=(no_plant,))]


def _guessed_paths(problem: Problem) -> list[tuple[Path, ...]]:
    """The paths from the signals, those from their differences, and the first with no delay."""
    # In samples: 0.5, 2, 6, 18 and so on, up to about the record's length.
    ratio = constants.SCAN_RATIO
    lags = np.append(0.5, 2 * ratio ** np.arange(math.log(problem.longest, ratio) - 0.6))
    outputs = [stretch.y for stretch in problem.stretches]
    weights = [
        np.ones(len(stretch.y)) if stretch.known is None else stretch.known.astype(float)
        for stretch in problem.stretches
    ]
    banks = [[_through_lags(u, lags) for u in stretch.u] for stretch in problem.stretches]
    guessed = [_matching_pursuit(problem, outputs, banks, weights, lags)]

    # A difference needs two measured samples in a row.
    pair_weights = [weight * delayed(weight, 1) for weight in weights]
    if sum(weight.sum() for weight in pair_weights) > problem.rows / 2:
        output_changes = [_difference(y) for y in outputs]
        bank_changes = [list(map(_difference, stretch_banks)) for stretch_banks in banks]
        guessed.append(_matching_pursuit(problem, output_changes, bank_changes, pair_weights, lags))

    guessed.append(tuple(replace(path, delay=path.min_delay + DELAY_NUDGE) for path in guessed[0]))
    return guessed


def _through_lags(u: Array, lags: Array) -> Array:
    """The input through a first-order section of each of these time constants: (lags, samples)."""
    return np.array([filtered([1.0], [0.5 + lag, 0.5 - lag], u) for lag in lags])


def _difference(signals: Array) -> Array:
    return signals - delayed(signals, 1)


def _matching_pursuit(
    problem: Problem,
    outputs: list[Array],
    banks: list[list[Array]],
    weights: list[Array],
    lags: Array,
) -> tuple[Path, ...]:
    """Give each input its best lag and delay, in the order of how much they explain.

    Each list has an entry for each stretch. `banks[stretch][input]` is (lags, samples), and
    `weights` are 1 on the rows that count and 0 elsewhere.
    """
    min_delays = [max(delay, 1) for delay in problem.min_delays]
    # If the caller has given the order, fast poles make up the number.
    fast_poles = [0.5**power for power in range(1, problem.given_order or 1)]
    paths: dict[int, Path] = {}
    waiting = list(range(problem.input_count))
    while waiting:
        matches = {}
        for index in waiting:
            shares = guesses.shares_by_delay(outputs, [bank[index] for bank in banks], weights)
            matches[index] = guesses.best_delay(shares, problem.rows, min_delays[index])
        index, match = max(matches.items(), key=lambda item: item[1].log_likelihood_gain)
        waiting.remove(index)

        lag = lags[match.source]
        paths[index] = Path(
            from_roots([(lag - 0.5) / (lag + 0.5), *fast_poles]),
            delay=max(match.delay, min_delays[index]) + DELAY_NUDGE,
            min_delay=min_delays[index],
        )
        responses = [delayed(bank[index][match.source], match.delay) for bank in banks]
        outputs = _without_effect_of(responses, outputs, weights)
    return tuple(paths[index] for index in range(problem.input_count))


def _without_effect_of(
    responses: list[Array], outputs: list[Array], weights: list[Array]
) -> list[Array]:
    """The outputs less their least-squares multiple of the centred responses."""
    centred = [
        weight * (response - weight @ response / max(weight.sum(), 1))
        for response, weight in zip(responses, weights, strict=True)
    ]
    gain = sum(map(np.dot, centred, outputs)) / (sum(map(np.dot, centred, centred)) + 1e-100)
    return [y - gain * response for y, response in zip(outputs, centred, strict=True)]


def _are_alike(first: Path, second: Path) -> bool:
    """Whether the delays are so close, beside the lags, that both would reach the same optimum."""
    shorter_lag = min(math.exp(path.sections[0][0]) for path in (first, second))
    tolerance = max(shorter_lag / 2, constants.SAME_DELAY)
    return abs(first.delay - second.delay) < tolerance and degree(first.sections) > 0
