"""The Box-Jenkins fit of one output: from its data to a posterior over a few structures.

The model is y = Σ z^−delay · B / A · u + level + C / D · e, with one *path* B / A for each input. A
*structure* is a choice of its orders and delays. Its *evidence* is its marginal likelihood, and its
*rivals* are the structures that have nearly as much.

1. The stepwise search runs on the data, or on a shortened copy if the record is long.
2. A structure from such a copy is fitted again on all the rows.
3. If some inputs show no effect, they get the dynamics of the strongest, so that the intervals of
   their gains are not too narrow. That one structure is then the result.
4. Otherwise the best structure and its close rivals are weighed by their evidence.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stablefit._typing import Mask
from stablefit.errors import DataError
from stablefit.estimators.box_jenkins import constants, moves, shortening
from stablefit.estimators.box_jenkins.bounded import BoundedEvaluation, evaluate
from stablefit.estimators.box_jenkins.bounded_draws import draw_within_bounds
from stablefit.estimators.box_jenkins.bounded_search import search_within_bounds, with_zeros_limited
from stablefit.estimators.box_jenkins.criterion import skipped_rows_cost, start_cost
from stablefit.estimators.box_jenkins.draws import Draws, draw
from stablefit.estimators.box_jenkins.known_paths import BoundedProblem
from stablefit.estimators.box_jenkins.projection import NOISE_FLOOR, Evaluation
from stablefit.estimators.box_jenkins.search import Search, on_each_path, optimise, search
from stablefit.estimators.box_jenkins.structure import Problem
from stablefit.numerics.sections import from_roots, roots

#: A borrowed pole decays faster than its original by this share. Two paths with the same poles
#: would have the same free responses, and their initial states could not be told apart.
_BORROWED_POLE_SPEEDUP = 0.05


@dataclass(frozen=True, eq=False)
class OutputFit:
    """The structures that the record supports for one output.

    Attributes
    ----------
    rivals : list of (probability, fitted structure)
        The likeliest comes first. The probabilities add up to 1.
    criterion : float
        −log evidence of all the `rivals` together, in nats.
    knowledge_cost : float
        By how much that is higher than on the data alone, if the fit is within known bounds.
    """

    rivals: list[tuple[float, Evaluation]]
    criterion: float
    knowledge_cost: float = 0.0

    @property
    def best(self) -> Evaluation:
        return self.rivals[0][1]

    def cost_outside(self, rows: Sequence[Mask]) -> tuple[int, float]:
        """Split the best structure's likelihood at the given `rows` of each recording.

        Returns the number of those rows that it predicts, and −log likelihood of all the others,
        less the constant ½ log 2πe for each, as in the criterion. If the others include the
        first rows, the cost of the initial state is theirs too, since it is they that tell it.
        """
        best, count, squares = self.best, 0, 0.0
        skipped = best.structure.skipped_rows
        for block, innovations in zip(best.blocks, best.innovations, strict=True):
            stretch = block.stretch
            is_given = rows[stretch.recording][stretch.first_row :][skipped : len(stretch.y)]
            is_given = np.pad(is_given, (0, len(innovations) - len(is_given)))
            count += int(np.sum(is_given & stretch.counted[skipped:]))
            squares += float(np.sum(innovations[is_given] ** 2))
        of_gaps = sum(block.whitener.log_determinant for block in best.blocks)
        of_all = best.rows * math.log(best.squares / best.rows) + of_gaps
        of_given = count * math.log(squares / max(count, 1) + NOISE_FLOOR)
        of_start = 0.0 if rows[0][:1].any() else start_cost(best)
        return count, (of_all - of_given) / 2 + skipped_rows_cost(best) + of_start

    def sample(self, count: int, rng: np.random.Generator) -> list[Draws]:
        """`count` posterior draws in all, shared among the structures by their probabilities."""
        cumulative = np.cumsum([probability for probability, _ in self.rivals])
        stops = np.ceil(cumulative * count - 1e-9).astype(int)
        counts = np.diff(stops, prepend=0).tolist()
        pairs = zip(self.rivals, counts, strict=True)
        return [_draw(point, its_count, rng) for (_, point), its_count in pairs if its_count]


def fit_output(problem: Problem) -> OutputFit:
    """Search for one output's structure, and fit its parameters."""
    if not problem.stretches:
        raise DataError(
            "Too few rows: no stretch of the record has four samples with every input known."
        )
    short_problem, block_length = shortening.shortened(problem)
    if not isinstance(problem, BoundedProblem):
        return _completed(problem, search(short_problem), block_length)

    assert isinstance(short_problem, BoundedProblem)
    is_whole, free_problem = short_problem is problem, problem.without_limits()
    free_search = search(free_problem if is_whole else short_problem.without_limits())
    free = _completed(free_problem, free_search, block_length)
    problem = with_zeros_limited(problem, free.best)
    if not is_whole:
        short_problem = with_zeros_limited(short_problem.on_blocks(block_length), free_search.best)
    result = search_within_bounds(problem if is_whole else short_problem, free_search)
    bounded = _completed(problem, result, block_length)
    return replace(bounded, knowledge_cost=bounded.criterion - free.criterion)


def _draw(optimum: Evaluation, count: int, rng: np.random.Generator) -> Draws:
    if isinstance(optimum, BoundedEvaluation) and count > 1:
        return draw_within_bounds(optimum, count, rng)
    return draw(optimum, count, rng)


def _completed(problem: Problem, result: Search, block_length: int) -> OutputFit:
    """Steps 2 to 4, after the search."""
    if result.best.problem is not problem:
        result = _on_all_rows(problem, result.best, block_length)
    adjusted = _with_borrowed_dynamics(result.best)
    if adjusted is not result.best:
        return OutputFit([(1.0, adjusted)], result.best_criterion)
    rivals = result.posterior()
    return OutputFit(rivals, result.best_criterion + math.log(rivals[0][0]))


def significant_inputs(point: Evaluation) -> list[bool]:
    """For each input, whether its effect on the output stands out from the noise."""
    return [statistic > constants.MIN_EFFECT_CHI_SQUARE for statistic in _wald_statistics(point)]


def _on_all_rows(problem: Problem, short_fit: Evaluation, block_length: int) -> Search:
    """Carry a fit on the shortened data over to the whole, and try the moves that may then help."""
    structure = shortening.at_full_rate(short_fit.structure, block_length, problem.min_delays)
    start = evaluate(problem, structure)
    if start is None and block_length > 1:
        # The fit on block averages is in another unit of time, and cannot stand in.
        return search(problem)
    result = Search(optimise(start or short_fit))
    result.try_structures(moves.other_start_or_level(result.best))
    if block_length > 1:
        for index, path in enumerate(short_fit.structure.paths):
            if path.delay < 1:  # The input acts within a block, and so perhaps within a sample.
                result.try_structures(moves.other_delay(result.best, index))
        smaller_paths = on_each_path(moves.smaller_path, len(structure.paths))
        result.improve([moves.larger_noise_model, *smaller_paths])
    return result


def _wald_statistics(point: Evaluation) -> list[float]:
    """χ² = bᵀ cov(b)⁻¹ b for each path's numerator b, which tests b = 0."""
    covariance_root = np.linalg.inv(point.triangle[:-1, :-1])
    statistics = []
    for path in point.blocks[0].paths:
        # For cov(b) = σ² L Lᵀ, the shortest x with L x = b has ‖x‖² = σ² χ².
        shortest = np.linalg.lstsq(covariance_root[path.shared], point.coefficients[path.shared])[0]
        statistics.append(float(shortest @ shortest) / point.variance)
    return statistics


def _with_borrowed_dynamics(point: Evaluation) -> Evaluation:
    """Give each input that shows no effect the poles and the delay of the strongest input.

    The search leaves such an input the simplest path there is, which may be the one shape that the
    record rules out. Its gain would then be near zero with a narrow interval, for no good reason.
    Returns `point` itself if nothing changes.
    """
    problem, structure = point.problem, point.structure
    if len(structure.paths) < 2:
        return point
    statistics = _wald_statistics(point)
    strongest = structure.paths[int(np.argmax(statistics))]

    # No pole may outlast the record, or an input with no effect would be said to integrate.
    slowest_pole = 1 - min(constants.SLOW_LAGS_PER_RECORD / problem.longest, 0.5)
    poles = roots(strongest.sections)
    poles = np.where(np.abs(1 - poles) < 1 - slowest_pole, slowest_pole, poles)
    sections = from_roots(poles * np.abs(poles) ** _BORROWED_POLE_SPEEDUP)

    for index, min_delay in enumerate(problem.min_delays):
        if isinstance(problem, BoundedProblem) and problem.limits[index].connected is False:
            continue
        if statistics[index] < min(constants.MIN_EFFECT_CHI_SQUARE, max(statistics)):
            structure = structure.with_path(
                index,
                sections=sections,
                terms=strongest.terms,
                delay=max(strongest.delay, min_delay),
                min_delay=max(strongest.min_delay, min_delay),
                fixed_delay=True,
            )
    if structure is point.structure:
        return point
    return evaluate(problem, structure) or point
