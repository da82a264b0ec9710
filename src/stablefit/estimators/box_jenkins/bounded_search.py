"""The search for a Box-Jenkins structure within what is known, beside that on the data alone.

A *path* is one input's transfer function, and a *structure* a choice of all orders and delays. The
stepwise search is local, and its first guesses know nothing of the bounds. So it also starts from
what the data alone gave, and from plain lags with the noise model of that fit.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from stablefit.errors import DataError
from stablefit.estimators.box_jenkins import constants
from stablefit.estimators.box_jenkins.bounded import evaluate
from stablefit.estimators.box_jenkins.criterion import criterion
from stablefit.estimators.box_jenkins.known_paths import BoundedProblem, equivalent_damping
from stablefit.estimators.box_jenkins.projection import Evaluation
from stablefit.estimators.box_jenkins.search import Search, optimise, search, search_from
from stablefit.estimators.box_jenkins.structure import DELAY_NUDGE, Path, Structure
from stablefit.estimators.candidate import CannotHonour


def with_zeros_limited(problem: BoundedProblem, free: Evaluation) -> BoundedProblem:
    """Allow no further zeros in a path whose gain or shape in the `free` fit is out of bounds.

    Otherwise any such bound could be met by a pole and a zero that are too slow for the record to
    show. The model would obey in name, and respond as before for as long as anyone looked.
    """
    max_terms = []
    for index, path in enumerate(free.structure.paths):
        limits, quantities = problem.limits[index], problem.quantities[index]
        values = quantities.measure(path, free.coefficients[free.blocks[0].paths[index].shared])
        is_outside = (values < quantities.lower) | (values > quantities.upper)
        is_outside &= np.array([name != "direct_term" for name in quantities.names], dtype=bool)
        disagrees = is_outside.any() or limits.integrates not in (None, path.integrates)
        for_direct_term = 0 if limits.direct_term.holds(0) else 2
        max_terms.append(path.terms + for_direct_term if disagrees else math.inf)
    return replace(problem, max_terms=tuple(max_terms))


def search_within_bounds(problem: BoundedProblem, free: Search) -> Search:
    """The best of the searches from several starts. `free` is the search on the data alone.

    Raises
    ------
    CannotHonour
        If no structure meets the bounds.
    """
    searches = []
    if start := _optimised(problem, free.best.structure):
        searches.append(search_from(start))
        searches[0].try_structures(point.structure for _, point in free.posterior()[1:])
        if searches[0].best_criterion < free.best_criterion + constants.MIN_IMPROVEMENT:
            return searches[0]  # The knowledge costs nothing here.
    with suppress(DataError):  # None of its first guesses may be possible.
        searches.append(search(problem))
    plain = (_optimised(problem, guess) for guess in _plain_guesses(problem, free.best.structure))
    if start := min(filter(None, plain), key=criterion, default=None):
        searches.append(search_from(start))
    if not searches:
        raise CannotHonour("No Box-Jenkins model was found that agrees with all that is known.")
    best, *others = sorted(searches, key=lambda branch: branch.best_criterion)
    for other in others:
        best.adopt_rivals(other)
    return best


def _optimised(problem: BoundedProblem, structure: Structure) -> Evaluation | None:
    point = evaluate(problem, structure.with_needed_rows_skipped())
    return optimise(point) if point else None


def _plain_guesses(problem: BoundedProblem, free: Structure) -> Iterator[Structure]:
    """The `free` structure with each bounded path reset to a lag, for a range of time constants."""
    lag = problem.longest / constants.SLOW_LAGS_PER_RECORD
    while True:
        paths = tuple(
            _plain_path(problem, index, lag) if problem.limits[index] else path
            for index, path in enumerate(free.paths)
        )
        yield replace(free, paths=paths, shares_poles=False)
        lag /= constants.SCAN_RATIO
        if lag < 1:
            return


def _plain_path(problem: BoundedProblem, index: int, lag: float) -> Path:
    """A lag at the shortest delay: of first order, or of second if it is known to overshoot."""
    overshoot, shortest = problem.limits[index].overshoot, max(problem.min_delays[index], 1)
    parts: list[tuple[float, ...]] = [(math.log(lag),)]
    if overshoot.lower > 0:
        damping = max(equivalent_damping(overshoot.lower), constants.MIN_GUESSED_DAMPING)
        parts = [(math.log(2 * damping * lag), 2 * math.log(lag))]
    missing = (problem.given_order or 0) - len(parts[0])
    parts += [(math.log(constants.MIN_NEW_LAG / number),) for number in range(1, missing + 1)]
    return Path(tuple(parts), delay=shortest + DELAY_NUDGE, min_delay=shortest)
