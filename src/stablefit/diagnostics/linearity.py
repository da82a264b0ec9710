"""The check of a linear model for a static curve that it lacks.

1. A score test on the residuals picks the outputs that may have a curve.
2. For each of those, a short search fits a block-oriented model with one curve.
3. The curve counts if it explains a material share of the output, and also wins on held-out rows.
   That share tells how much fit the flag for it would gain.
4. The model with the curve is linearised at several levels of each input. The range of its gains
   and time constants there is what the linear model's intervals are widened to cover.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from stablefit._progress import activity
from stablefit.analysis import curves
from stablefit.analysis.characteristics import Characteristics, characterise
from stablefit.analysis.findings import Finding, channel_label, join_names
from stablefit.analysis.summary import Spread, Summary
from stablefit.diagnostics import constants
from stablefit.diagnostics.case import Case, MissingCurve
from stablefit.dynamics.cascades.curves.base import FEEDBACK, INPUT, OUTPUT, PLACES
from stablefit.dynamics.systems import Systems
from stablefit.estimators.block_oriented import assembly
from stablefit.estimators.block_oriented.candidate import (
    search_setting,
    suspected_outputs,
)
from stablefit.estimators.block_oriented.constants import FOLDS
from stablefit.estimators.block_oriented.objective import CascadeFit
from stablefit.estimators.block_oriented.output_fit import CrossValidatedFit, OutputSearch, Setting
from stablefit.estimators.box_jenkins.output_fit import OutputFit
from stablefit.estimators.request import Request
from stablefit.records.record import Record

#: The first search is cut short at so many rows and rounds, since its curve is only to be named.
_MAX_ROWS, _MAX_ROUNDS = 2000, 3
_DRAWS = 32
#: The characteristics whose intervals are widened, each with the power of time in its unit.
_TIME_POWERS = {"gain": 0, "slope": -1, "time_constant": 1}


@activity("Looking for curves")
def missing_curves(
    box_jenkins_fits: Sequence[OutputFit],
    systems: Systems,
    summary: Summary,
    record: Record,
    request: Request,
) -> list[MissingCurve]:
    """Find the static curves that the linear `systems` lack, at most one for each output.

    The score test is made on the `box_jenkins_fits`, so nothing is found without them.
    """
    suspects = suspected_outputs(box_jenkins_fits, summary, is_requested=False)
    if not suspects:
        return []
    setting = search_setting(systems, summary, record, request)
    results = [_search_for_curve(setting, output_index) for output_index in suspects]
    return [curve for curve in results if curve is not None]


def report_missing_curves(case: Case) -> Iterator[Finding]:
    """Caution about each missing curve. The first caution says how to fit them all."""
    for curve in case.missing_curves:
        output_name = case.record.output_names[curve.output_index]
        input_name = case.record.input_names[curve.input_index]
        noun = "friction" if curve.kind == "friction" else f"a {curve.kind}"
        cause = {
            INPUT: f"{channel_label(input_name)} acts through {noun}",
            OUTPUT: f"it is read through {noun}",
            FEEDBACK: f"{noun} opposes {channel_label(input_name)}",
        }[curve.place]
        yield Finding(
            "nonlinear",
            "caution",
            f"The response of {channel_label(output_name)} is not linear: {cause}.",
            _advice(case) if curve is case.missing_curves[0] else "",
            (output_name,) if curve.place == OUTPUT else (output_name, input_name),
        )


def _advice(case: Case) -> str:
    """Name the one flag that fits all the missing curves, and what each output would gain by it."""
    needed = {curve.place for curve in case.missing_curves}
    places = [place for place in PLACES if place in needed]
    argument = places[0] if len(places) == 1 else places
    gains = []
    for curve in case.missing_curves:
        if curve.fit_improvement >= constants.MIN_STATED_IMPROVEMENT:
            gain = f"about {curve.fit_improvement:.0f} points of fit"
            if len(case.record.output_names) > 1:
                gain += f" for {channel_label(case.record.output_names[curve.output_index])}"
            gains.append(gain)
    # The short search fits one curve, and each further input may have another.
    or_more = ", or more" if gains and len(case.record.input_names) > 1 else ""
    return (
        "The model is an average over the record, and its intervals are widened to cover the gains "
        f"over the range. --nonlinear {','.join(places)} (nonlinear={argument!r}) would gain "
        f"{join_names(gains) or 'little fit on these rows'}{or_more}."
    )


def _search_for_curve(setting: Setting, output_index: int) -> MissingCurve | None:
    """Fit one output with and without a curve. The mean squares are shares of its variance."""
    search = OutputSearch(setting, output_index, _MAX_ROWS)
    if search.linear is None:  # there are too few rows
        return None
    fits = search.stages(PLACES, _MAX_ROUNDS, 1)
    with_curve = fits[-1]
    without_curve = [fit for fit in fits if not fit.cascade.curve_kinds][-1]
    if without_curve.mean_square - with_curve.mean_square < constants.MIN_CURVE_EFFECT**2:
        return None
    if not _wins_held_out(CrossValidatedFit.of(with_curve), CrossValidatedFit.of(without_curve)):
        return None
    place, input_index, kind = with_curve.cascade.curve_kinds[0]
    linear_mean_square = min(setting.responses.unexplained[output_index], 1)
    # A full search would also make up for what the short one's few poles lose on the linear model.
    with_more_poles = min(linear_mean_square / without_curve.mean_square, 1)
    curved_mean_square = with_curve.mean_square * with_more_poles
    improvement = 100 * (math.sqrt(linear_mean_square) - math.sqrt(curved_mean_square))
    spreads = tuple(_spreads_over_range(setting, output_index, with_curve, search.block))
    return MissingCurve(output_index, input_index, place, kind, improvement, spreads)


def _wins_held_out(curved: CrossValidatedFit, straight: CrossValidatedFit) -> bool:
    """Whether the curve does better on the held-out rows: in all, or in all but one block.

    One block may hold the only visit to a part of the range, as a start from standstill does. A
    curve that is fitted without it is extrapolated there, which says nothing against the curve.
    """
    advantages = np.array_split(straight.errors**2 - curved.errors**2, FOLDS)
    lost_blocks = sum(advantage.sum() <= 0 for advantage in advantages)
    return curved.log_likelihood_ratio(straight) > 0 or lost_blocks <= 1


def _spreads_over_range(
    setting: Setting, output_index: int, fit: CascadeFit, block: int
) -> Iterator[Spread]:
    """Find the least and the greatest of each characteristic as each input crosses its range.

    Levels at which the plant is unstable, or does not respond, are left out. One sample of the
    `fit` stands for a `block` of the record's samples.
    """
    nu = len(setting.delays)
    channels = [*range(nu), nu + output_index]
    rng = np.random.default_rng(0)
    systems, _ = assembly.assemble(
        [fit], setting.level[channels], setting.scale[channels], _DRAWS, rng
    )
    rows = len(fit.problem.y)
    levels = curves.gain_input_levels(systems)
    place, curved_input, _ = fit.cascade.curve_kinds[0]

    @cache
    def over_range(moved_input: int) -> list[Characteristics]:
        results = []
        for level in levels:
            u = np.where(np.arange(nu) == moved_input, level, systems.point)
            local = replace(systems, point=u)
            tangent = local.linearisations()[0]
            if tangent.stable and not tangent.flat:
                draws, probability = local.linear, constants.INTERVAL_LEVEL
                results.append(
                    characterise(draws.point_estimate, draws, rows, probability, until_risen=True)
                )
        return results

    for input_index in range(nu):
        # With a curve at one input, the others' levels change nothing.
        at_levels = over_range(curved_input if place == INPUT else input_index)
        for name, time_power in _TIME_POWERS.items():
            # Each level gives a value and the two ends of its interval.
            values = np.array([result.values[name][:, 0, input_index] for result in at_levels])
            values = values[np.isfinite(values)] * float(block) ** time_power
            if len(values):
                yield output_index, input_index, name, float(values.min()), float(values.max())
