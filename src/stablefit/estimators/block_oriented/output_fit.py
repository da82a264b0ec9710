"""The fit of one output's cascade, from a record and a linear model of it.

A *cascade* is a block-oriented model of one output: each input passes through an optional static
curve and a linear filter, its *path*, and their sum may pass through a curve too, or be fed back
through one. Its *evidence* is its marginal likelihood. A *stage* of the search is the last cascade
that had a given set of curves.

1. The record is cut down to a size that a search can afford (`stretches.py`), and the linear model
   is reduced to a cascade with no curve (`start.py`).
2. A greedy search adds curves, poles and zeros by their evidence (`search.py`).
3. Its last stages are refitted by the output-error and by the prediction-error method, and one is
   chosen by its simulation errors on held-out rows.
4. The chosen cascade is refitted on all rows, at the record's own rate.

All signals and errors are standardised.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stablefit._cached import cached
from stablefit._typing import Array
from stablefit.dynamics.cascades.curves import Friction
from stablefit.dynamics.cascades.filters import Filter
from stablefit.dynamics.systems import Past, Systems
from stablefit.estimators.block_oriented import constants, start, stretches
from stablefit.estimators.block_oriented.model_error import (
    comes_in_bursts,
    edge_only_absorbs_errors,
    further_curves_only_absorb_errors,
    residuals_are_noise,
    spline_only_absorbs_errors,
)
from stablefit.estimators.block_oriented.moves import Signals, one_sided_limits
from stablefit.estimators.block_oriented.objective import CascadeFit, fit_initial_states, optimise
from stablefit.estimators.block_oriented.problem import ROUNDING_VARIANCE, Problem
from stablefit.estimators.block_oriented.search import Search
from stablefit.numerics.correlation import correlation_time_with
from stablefit.records.record import Record

#: The linear model's errors are measured on at most so many rows, with so many of its members.
_MAX_SIMULATED_ROWS = 30_000
_SIMULATED_MEMBERS = 8


@dataclass(frozen=True, eq=False)
class Setting:
    """What the fits of all outputs share.

    Attributes
    ----------
    linear : Systems
        The linear model of the record.
    usual : Past
        Its levels and scales standardise the channels.
    delays : tuple
        For each input, the dead time in samples that the caller gave, or None.
    offset : bool
        Whether a constant level is estimated.
    max_radius : float, optional
        The caller's limit on the poles.
    """

    record: Record
    linear: Systems
    usual: Past
    delays: tuple[int | None, ...]
    offset: bool = True
    max_radius: float | None = None

    @cached
    def level(self) -> Array:
        """What is subtracted from each channel, (nu + ny,), with the inputs first."""
        return np.append(self.usual.input_level, self.usual.output_level)

    @cached
    def scale(self) -> Array:
        """What each channel is then divided by."""
        return np.append(self.usual.input_scale, self.usual.output_scale)

    @cached
    def responses(self) -> start.LinearResponses:
        """The linear model's responses, and its simulation errors on the longest recording."""
        segment = max(self.record.segments, key=lambda segment: len(segment.y))
        rows = slice(_MAX_SIMULATED_ROWS)
        past = replace(self.usual, y=segment.y[rows], u=segment.u[rows])
        simulated = self.linear.at_most(_SIMULATED_MEMBERS).predict(past, None, hindsight=True)
        errors = (past.y - simulated) / past.output_scale
        unexplained = np.ma.masked_invalid(errors**2).mean(0).filled(1.0)
        return start.LinearResponses(self.linear, self.scale, len(past.y), unexplained)


@dataclass(frozen=True, eq=False)
class CrossValidatedFit:
    """A fitted cascade, with its simulation `errors` (rows,) on held-out rows."""

    point: CascadeFit
    errors: Array

    @classmethod
    def of(cls, point: CascadeFit) -> "CrossValidatedFit":
        """Cross-validate a fit. In two cases the fitted errors stand in for the held-out ones.

        A record that repeats one pattern has no new rows to hold out. And friction alone is one
        number with no range to leave, whose sticking defeats the Newton step of each refit.
        """
        is_friction_alone = [name for _, _, name in point.cascade.curve_kinds] == [Friction.name]
        if is_friction_alone or point.problem.repeats:
            return cls(point, np.concatenate(point.errors))
        return cls(point, point.held_out_errors())

    @property
    def mean_square(self) -> float:
        """The mean squared error to expect on new rows.

        A fit that lacks a whole block does worse than the full fit will. So this is the geometric
        mean of the held-out and the fitted value, in the spirit of Efron's .632 rule (1983).
        """
        return math.sqrt(float(np.mean(self.errors**2)) * self.point.mean_square) + 1e-300

    def log_likelihood_ratio(self, other: "CrossValidatedFit") -> float:
        """Return the log likelihood ratio of this fit to the other on new rows, in nats.

        The effective number of rows follows from the correlation of the better fit's errors.
        """
        better = min(self, other, key=lambda fit: fit.mean_square)
        rows = len(self.errors) / correlation_time_with(better.errors, self.point.problem.y)
        return rows / 2 * math.log(other.mean_square / self.mean_square)


class OutputSearch:
    """The steps above for one output, with a search on about `rows` rows. Step 1 is done at once.

    Attributes
    ----------
    linear : CascadeFit or None
        The fitted cascade with no curve. It is None if there are too few rows for any search.
    block : int
        How many of the record's samples are averaged into one sample of the search.
    start_up_rows : int
        How many of the record's first rows are left out as a start-up, or 0.
    """

    def __init__(self, setting: Setting, output: int, rows: int):
        self.linear: CascadeFit | None = None
        self.block = 1
        self.start_up_rows = 0
        self._stretches = stretches.split_record(
            setting.record, output, setting.level, setting.scale
        )
        if not self._stretches:
            return
        self._signals = self._gather_signals(setting, output)
        longest = max(stretch.samples for stretch in self._stretches)
        delay_limits = _delay_limits(setting, max_delay=min(longest, rows) / 2)
        template = _filter_template(setting, longest)
        paths = start.reduce_paths(
            setting.responses, output, self._stretches[0], delay_limits, template
        )

        starts_at_rest = setting.record.u_before is not None and all(
            stretch.begins_recording for stretch in self._stretches
        )
        longest_delay = int(max(path.delay for path in paths))
        self._row_after_dead_time = max(1, min(longest_delay, longest // 4))
        first_row = 1 if starts_at_rest else self._row_after_dead_time
        self._full_problem = problem = Problem(
            stretches.shorten(self._stretches, stretches.MAX_ROWS, first_row),
            first_row,
            delay_limits,
            starts_at_rest,
            has_offset=setting.offset,
            white_noise=constants.SEARCH_WHITE_NOISE,
        )
        if sum(len(stretch.y) for stretch in problem.stretches) < constants.MIN_STRETCH_ROWS:
            return
        self.linear = self._fit_without_curves(paths, rows)
        if not starts_at_rest and (start_up := start.start_up_samples(self.linear)):
            self.start_up_rows = (start_up - 1) * self.block
            first_row = self.start_up_rows + 1
            self._full_problem = replace(
                problem,
                stretches=stretches.shorten(self._stretches, stretches.MAX_ROWS, first_row),
                first_row=first_row,
            )
            self.linear = self._fit_without_curves(paths, rows)

    def _fit_without_curves(self, paths: tuple[Filter, ...], rows: int) -> CascadeFit:
        """Fit the linear cascade, to the full problem if it has at most `rows` rows."""
        problem = self._full_problem
        if stretches.total_samples(problem.stretches) > rows:
            problem, self.block = self._smaller_problem(rows)
            paths = tuple(path.resampled(1 / self.block) for path in paths)
        problem = replace(problem, variance_floor=constants.NEGLIGIBLE_ERROR**2)
        guess = start.best_linear_start(problem, paths)
        # `with_cascade` chooses the prior afresh, now that the gains are about right.
        return optimise(guess.with_cascade(guess.cascade), steps=6)

    def _gather_signals(self, setting: Setting, output: int) -> Signals:
        inputs = len(setting.delays)
        u = np.hstack([stretch.u for stretch in self._stretches])
        y = np.concatenate([stretch.y for stretch in self._stretches])
        zeros = -setting.level / setting.scale
        return Signals(u, y, zeros[:inputs], zeros[inputs + output])

    def _smaller_problem(self, rows: int) -> tuple[Problem, int]:
        """The problem averaged over blocks and shortened to about `rows`, and the block length."""
        full = self._full_problem
        averaged, block = stretches.average_blocks(self._stretches, rows)
        starts_at_rest = full.starts_at_rest and all(
            stretch.begins_recording for stretch in stretches.shorten(averaged, rows)
        )
        first_row = math.ceil(max(full.first_row, self._row_after_dead_time) / block)
        first_row = 1 if starts_at_rest else first_row
        least_delays, greatest_delays = full.delay_limits.T
        problem = replace(
            full,
            stretches=stretches.shorten(averaged, rows, first_row),
            first_row=first_row,
            delay_limits=np.column_stack([least_delays // block, greatest_delays / block + 1]),
            starts_at_rest=starts_at_rest,
        )
        return problem, block

    def stages(self, places: Sequence[str], rounds: int, most_curves: int) -> list[CascadeFit]:
        """Search for curves in `places` (step 2), and return the stages as `Search.stages` does."""
        assert self.linear is not None
        self._search = Search(self._signals, places)
        return self._search.stages(self.linear, rounds, most_curves)

    def with_curve_in_every_place(self, point: CascadeFit) -> CascadeFit:
        """Add a curve in each searched place that has none and can have one, whatever it gains."""
        return self._search.with_curve_in_every_place(point)

    def choose_by_cross_validation(
        self, stages: list[CascadeFit], only_last: bool
    ) -> tuple[CrossValidatedFit, CrossValidatedFit]:
        """Choose the cascade with curves (step 3), and fit the one without that it has to beat.

        The evidence has ranked the `stages`, but it assumes that the model is right, which for a
        measured plant it never is. So unless `only_last`, an earlier stage is taken if it is
        clearly better on held-out rows, or as good with fewer curves.
        """

        def refit(point: CascadeFit, white_noise: float) -> CrossValidatedFit:
            return CrossValidatedFit.of(_refit(point, white_noise))

        *earlier, source = self._finalists(stages, only_last)
        best = refit(source, constants.OUTPUT_ERROR_WHITE_NOISE)
        rivals = [(refit(stage, constants.OUTPUT_ERROR_WHITE_NOISE), stage) for stage in earlier]
        for rival, stage in reversed(rivals):
            if abs(best.mean_square - rival.mean_square) < constants.NEGLIGIBLE_ERROR**2:
                is_better = len(stage.cascade.curve_kinds) < len(source.cascade.curve_kinds)
            else:
                is_better = rival.log_likelihood_ratio(best) > constants.MIN_GAIN
            if is_better and not spline_only_absorbs_errors(rival.point, best.point):
                best, source = rival, stage

        # If the model is right, the prediction-error method is efficient, and is not biased by
        # feedback in the experiment.
        efficient = refit(source, constants.PREDICTION_ERROR_WHITE_NOISE)
        is_noise = residuals_are_noise(efficient.point)
        # Whitening hides smooth bursts of model error, so they are sought in the free run too.
        has_model_error = not is_noise or comes_in_bursts(np.concatenate(best.point.errors))
        for rival, stage in rivals if has_model_error else []:
            if further_curves_only_absorb_errors(best.point, rival.point):
                # Whitening weakens the pull of the remaining model error on the edges.
                best = efficient = refit(stage, constants.PREDICTION_ERROR_WHITE_NOISE)
                break
        is_competitive = best.mean_square > constants.DECISIVE_ERROR_RATIO * efficient.mean_square
        is_right = is_competitive and is_noise
        if is_right or efficient.log_likelihood_ratio(best) > constants.MIN_GAIN:
            best = efficient
        best = _without_false_edges(best, has_model_error)
        without_curves = [stage for stage in stages if not stage.cascade.curve_kinds][-1]
        return best, refit(without_curves, best.point.problem.white_noise)

    def _finalists(self, stages: list[CascadeFit], only_last: bool) -> list[CascadeFit]:
        """The trial that fitted most closely, the first stage with curves, and the last two."""
        curved = [stage for stage in stages if stage.cascade.curve_kinds]
        if only_last:
            return curved[-1:]
        finalists = [curved[0], *curved[-2:]] if len(curved) > 2 else curved
        closest = min(self._search.trials, key=lambda trial: trial.mean_square, default=curved[-1])
        is_different = all(
            closest.cascade.curve_kinds != stage.cascade.curve_kinds for stage in finalists
        )
        if closest.cascade.curve_kinds and is_different:
            return [closest, *finalists]
        return finalists

    def on_full_record(self, point: CascadeFit, refits: bool) -> CascadeFit:
        """Carry a cascade over to all rows at the record's rate (step 4), and refit it if asked."""
        if point.problem.stretches is self._full_problem.stretches:
            return point
        white_noise = point.problem.white_noise
        cascade = point.cascade.resampled(self.block) if self.block > 1 else point.cascade
        problem = replace(self._full_problem, white_noise=white_noise)
        on_all_rows = CascadeFit.from_rest(problem, cascade).within_limits()
        return _refit(fit_initial_states(on_all_rows), white_noise) if refits else on_all_rows


def _without_false_edges(fit: CrossValidatedFit, has_model_error: bool) -> CrossValidatedFit:
    """Drop an edge of an input's limit that fails on held-out rows, or only absorbs model error."""
    for index in range(len(fit.point.cascade.input_curves)):
        for cascade in one_sided_limits(fit.point.cascade, index):
            guess = fit.point.with_cascade(cascade)
            one_sided = CrossValidatedFit.of(_refit(guess, guess.problem.white_noise))
            if fit.log_likelihood_ratio(one_sided) < constants.MIN_GAIN or (
                has_model_error and edge_only_absorbs_errors(fit.point, one_sided.point, index)
            ):
                fit = one_sided
                break
    return fit


def _delay_limits(setting: Setting, max_delay: float) -> Array:
    """(nu, 2), in samples. A delay that the caller gave leaves only its fraction free.

    Otherwise a direct term is allowed only where the linear model has one.
    """
    return np.array(
        [
            (min(of_linear_model, 1), max_delay) if given is None else (given, given + 0.99)
            for given, of_linear_model in zip(setting.delays, setting.linear.delays, strict=True)
        ]
    )


def _filter_template(setting: Setting, samples: int) -> Filter:
    """A unit filter with the radius and the anchor for a stretch of this length."""
    radius = min(setting.max_radius or 1.0, 1 - constants.INTEGRATOR_LEAK / samples) * (1 - 1e-9)
    anchor = 1 - min(10 / samples, 0.02)
    return Filter((), np.ones(1), 0.0, radius, anchor)


def _refit(point: CascadeFit, white_noise: float) -> CascadeFit:
    """Optimise again, with another `Problem.white_noise` and without the search's error floor."""
    problem = replace(
        point.problem,
        white_noise=white_noise,
        variance_floor=ROUNDING_VARIANCE,
        has_fixed_states=False,
    )
    is_output_error = white_noise == constants.OUTPUT_ERROR_WHITE_NOISE
    if is_output_error and point.cascade.integrating_path is not None:
        # An integrator never forgets its initial state, so a false one could hide the model's
        # errors. The states are estimated by prediction error, and then held fixed.
        point = point.with_problem(replace(problem, white_noise=0.0), keep_prior=False)
        for _ in range(2):
            point = fit_initial_states(point.reweighted)
        problem = replace(problem, has_fixed_states=True)
    return optimise(point.with_problem(problem), steps=8)
