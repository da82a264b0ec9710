"""The stepwise search for the Box-Jenkins structure with the most evidence.

The model of one output, with white noise e, is

    y = Σ over the inputs  z^−delay · B(z) / A(z) · u  +  level (+ ramp)  +  C(z) / D(z) · e.

Each input's transfer function is a *path*. A *structure* is a choice of the orders, delays, level
and initial state, and a `point` is a structure evaluated on the data. Structures are ranked by

    criterion = point.value + penalty(point) ≈ −log evidence,

in nats, so lower is better. The evidence is the marginal likelihood. `value` is the negative log
likelihood with a weak prior on the parameters, and `penalty` is Schwarz's (BIC) charge for their
number with a prior against unusual structures.

1. The first guesses are optimised briefly, and the best is kept.
2. Each kind of move proposes neighbours of the best structure, such as one with another pole. Each
   is optimised by Levenberg-Marquardt, and replaces the best if its criterion is lower.
3. When no move helps, or the rounds run out, up to two restarts with white noise are tried, since a
   noise model that came early can stand in for a part of the plant. The first restart to beat the
   best structure goes through step 2, and ends the search.

The search is local. Structures that came close to the best, its *rivals*, are kept, and share the
posterior.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from stablefit.errors import DataError
from stablefit.estimators.box_jenkins import constants, moves
from stablefit.estimators.box_jenkins.bounded import evaluate
from stablefit.estimators.box_jenkins.criterion import criterion, penalty
from stablefit.estimators.box_jenkins.first_guesses import first_guesses
from stablefit.estimators.box_jenkins.projection import Evaluation
from stablefit.estimators.box_jenkins.structure import DELAY_NUDGE, Problem, Start, Structure
from stablefit.numerics.marquardt import descend
from stablefit.numerics.sections import roots

#: A kind of move: it proposes neighbours of a fitted structure.
Move = Callable[[Evaluation], Iterable[Structure]]
#: The most rounds through all kinds of move, and how many a restart gets to show its promise.
_MAX_ROUNDS, _RESTART_ROUNDS = 8, 2
#: The optimiser's most steps, and its tolerance in nats: for a first guess, and for a proposal.
_GUESS_EFFORT, _PROPOSAL_EFFORT = (6, 1.0), (12, 0.2)
#: About √(2π): the width of a Gaussian peak, in standard deviations.
_GAUSSIAN_WIDTH = 2.5
#: In samples. A floor on a delay's standard deviation, which bounds its Occam factor.
_MIN_DELAY_DEVIATION = 1e-4
#: Added to a Hessian's diagonal, so that parameters that the data leave open cannot make it
#: singular. It acts as a prior with a standard deviation of about 3 on each.
_RIDGE = 0.1


class Search:
    """The state of a search: the `best` fit so far, its `best_criterion`, and its close rivals."""

    def __init__(self, first: Evaluation) -> None:
        self.best = first
        self.best_criterion = criterion(first)
        #: By the structure's signature.
        self._rivals: dict[tuple[object, ...], Evaluation] = {}
        #: By the key of each move that was tried: the best criterion at that time.
        self._tried: dict[tuple[object, ...], float] = {}

    def try_structures(self, structures: Iterable[Structure]) -> bool:
        """Optimise each structure, and keep the best. Returns whether the criterion fell much."""
        problem, criterion_before = self.best.problem, self.best_criterion
        for structure in self._not_recently_tried(structures):
            point = evaluate(problem, structure.with_needed_rows_skipped())
            if point is None:
                continue
            # The optimiser gives up as soon as the structure clearly cannot become a rival.
            goal = self.best_criterion + constants.RIVAL_MARGIN - penalty(point)
            point = descend(point, *_PROPOSAL_EFFORT, goal)
            runner_up = point
            if criterion(point) < self.best_criterion:
                runner_up = self.best
                self.best = optimise(point)
                self.best_criterion = criterion(self.best)
            if criterion(runner_up) < self.best_criterion + constants.RIVAL_MARGIN:
                self._rivals[runner_up.structure.signature] = runner_up
        return self.best_criterion < criterion_before - constants.MIN_IMPROVEMENT

    def improve(self, kinds: list[Move], rounds: int = _MAX_ROUNDS) -> None:
        """Try each kind of move in turn, for at most `rounds`, until all fail in succession.

        With several inputs and model error there is always a small gain to find. So a search whose
        best structure has a noise model (C / D ≠ 1) also ends when a whole round brings little.
        """
        problem = self.best.problem
        min_gain = constants.MIN_ROUND_GAIN_PER_ROW * problem.rows * (problem.input_count - 1)
        failures = 0
        for _ in range(rounds):
            criterion_before = self.best_criterion
            for move in kinds:
                failures = 0 if self.try_structures(move(self.best)) else failures + 1
                if failures == len(kinds):
                    return
            gain = criterion_before - self.best_criterion
            if gain < min_gain and not self.best.structure.is_white:
                return

    def adopt_rivals(self, other: "Search") -> None:
        """Count the best structure of another search, and its rivals, as rivals in this one."""
        self._rivals = other._rivals | {other.best.structure.signature: other.best} | self._rivals

    def posterior(self) -> list[tuple[float, Evaluation]]:
        """Pairs (probability, fit) for the best structure and its rivals, likeliest first."""
        points = self._rivals | {self.best.structure.signature: self.best}
        scored = [(criterion(point), point) for point in points.values()]
        scored += _whole_delay_variants(self.best, self.best_criterion)
        scored.sort(key=lambda pair: pair[0])
        lowest = scored[0][0]
        weighted = [
            (math.exp(lowest - score), point)
            for score, point in scored
            if score < lowest + constants.RIVAL_MARGIN
        ]
        total = sum(weight for weight, _ in weighted)
        return [(weight / total, point) for weight, point in weighted]

    def _not_recently_tried(self, structures: Iterable[Structure]) -> list[Structure]:
        """Drop each move that failed while the fit was about as it is, and note the others."""
        retry_above = self.best_criterion + constants.RETRY_GAIN_PER_ROW * self.best.problem.rows
        keyed = [(self.best.structure.move_key(structure), structure) for structure in structures]
        due = [pair for pair in keyed if self._tried.get(pair[0], math.inf) > retry_above]
        self._tried |= {key: self.best_criterion for key, _ in due}
        return [structure for _, structure in due]


def search(problem: Problem) -> Search:
    """Run steps 1 to 3, and return the search that reached the lowest criterion."""
    guesses = (evaluate(problem, structure) for structure in first_guesses(problem))
    guessed = [descend(point, *_GUESS_EFFORT) for point in guesses if point]
    if not guessed:
        raise DataError(
            f"Too few rows: {problem.rows} measured sample(s) cannot fix even the simplest plant. "
            "Give a longer record, or a shorter delay."
        )
    all_moves, plant_moves = _kinds_of_move(len(guessed[0].structure.paths))
    searches = [_begin_search(point) for point in guessed]

    if not problem.input_count:
        # A free decay and driven noise are so unlike that no move leads between them: try both.
        for branch in searches:
            branch.improve(all_moves)
        return min(searches, key=lambda branch: branch.best_criterion)

    main = min(searches, key=lambda branch: branch.best_criterion)
    main.improve(all_moves)
    for point in _restart_points(main.best, guessed):
        restart = Search(point)
        restart.improve(plant_moves, _RESTART_ROUNDS)
        if _may_catch_up(restart.best, main.best):
            restart.improve(plant_moves)
        if restart.best_criterion < main.best_criterion:
            restart.improve(all_moves)
            restart.adopt_rivals(main)
            return restart
        main.adopt_rivals(restart)
    return main


def search_from(point: Evaluation) -> Search:
    """Run step 2 alone, from a fitted structure."""
    result = Search(point)
    result.improve(_kinds_of_move(len(point.structure.paths))[0])
    return result


def optimise(point: Evaluation) -> Evaluation:
    """Descend to the optimum, and then update how many first rows are left out of the fit.

    If the initial state is unknown, the rows within the longest delay of the start respond to
    inputs from before the record, and are skipped. The descent may have changed that delay.
    """
    point = descend(point)
    structure = point.structure.with_needed_rows_skipped()
    if structure.skipped_rows == point.structure.skipped_rows:
        return point
    return evaluate(point.problem, structure) or point


def on_each_path(move: Callable[..., Iterable[Structure]], path_count: int) -> list[Move]:
    """A move that takes a path's `index`, as one kind of move for each path."""
    return [partial(move, index=index) for index in range(path_count)]


def _kinds_of_move(path_count: int) -> tuple[list[Move], list[Move]]:
    """All the kinds in the order in which they are tried, and those that a restart tries first."""
    larger = on_each_path(moves.larger_path, path_count)
    delays = on_each_path(moves.other_delay, path_count)
    smaller = on_each_path(moves.smaller_path, path_count)
    # `other_start_or_level` changes what is assumed of the initial state, or switches a ramp or a
    # level for each unbroken run of rows on or off.
    all_moves = [
        *larger,
        moves.larger_noise_model,
        *delays,
        moves.other_start_or_level,
        moves.noise_through_plant,
        moves.smaller_noise_model,
        *smaller,
    ]
    return all_moves, [*larger, *delays, *smaller, moves.other_start_or_level]


def _begin_search(point: Evaluation) -> Search:
    """A search from one first guess, taken just far enough for a fair comparison with another."""
    branch = Search(point)
    if point.problem.input_count:
        branch.try_structures(moves.other_start_or_level(branch.best))
        branch.try_structures(moves.larger_noise_model(branch.best))
    elif point.structure.start is Start.FREE:  # no input, and a decay from an unknown state
        branch.improve([partial(moves.larger_path, index=0), partial(moves.smaller_path, index=0)])
    return branch


def _restart_points(best: Evaluation, guessed: list[Evaluation]) -> Iterator[Evaluation]:
    """Fits with white noise, from which to escape a noise model that mimics the plant."""
    problem, structure = best.problem, best.structure
    white = structure.with_white_noise(ramp=bool(problem.drift))
    if white != structure and (point := evaluate(problem, white)):
        point = descend(point, *_GUESS_EFFORT)
        if _may_catch_up(point, best):
            yield point
    # Smooth noise can mimic the whole plant. The first guess is then nearer to the truth.
    if roots(structure.all_noise_poles).real.max(initial=0) > constants.SMOOTH_NOISE_POLE:
        first_guess = replace(min(guessed, key=criterion).structure, start=structure.start)
        if point := evaluate(problem, first_guess.with_needed_rows_skipped()):
            yield descend(point, *_GUESS_EFFORT)


def _may_catch_up(point: Evaluation, best: Evaluation) -> bool:
    return point.value < best.value + constants.MAX_RESTART_DEFICIT_PER_ROW * best.problem.rows


def _whole_delay_variants(best: Evaluation, score: float) -> list[tuple[float, Evaluation]]:
    """Pairs (criterion, fit) for `best` with sharply measured delays fixed at whole samples.

    `score` is the criterion of `best`. A whole delay and a fractional one are equally likely a
    priori. The fractional one pays an Occam factor: the width of its posterior, in samples.
    """
    point, variants = best, []
    for index, path in enumerate(best.structure.paths):
        if path.fixed_delay:
            continue
        deviation = _delay_deviation(point, index)
        is_at_limit = path.delay <= path.min_delay + 2 * DELAY_NUDGE
        if not (deviation < constants.SHARP_DELAY_DEVIATION or is_at_limit):
            continue
        whole_delay = float(round(point.structure.paths[index].delay))
        structure = point.structure.with_path(index, delay=whole_delay, fixed_delay=True)
        variant = evaluate(point.problem, structure)
        # A known dead time may have moved the delay off the whole sample again.
        if variant is None or variant.structure.paths[index].delay != whole_delay:
            continue
        variant = descend(variant)
        deviation = min(max(deviation, _MIN_DELAY_DEVIATION), constants.SHARP_DELAY_DEVIATION)
        width = _GAUSSIAN_WIDTH * deviation
        change = variant.value - point.value + math.log(width)
        if change < constants.RIVAL_MARGIN:
            variants.append((score + change, variant))
        if change < 0:
            point = variant
            score += change
    return variants


def _delay_deviation(point: Evaluation, index: int) -> float:
    """The posterior standard deviation of one path's free delay, in samples, by Laplace."""
    # `Structure.to_vector` lists the parameters path by path, each one's free delay last.
    place = sum(path.parameter_count for path in point.structure.paths[: index + 1]) - 1
    hessian = point.derivatives()[1]
    covariance = np.linalg.inv(hessian + _RIDGE * np.eye(len(hessian)))
    return math.sqrt(abs(covariance[place, place]))
