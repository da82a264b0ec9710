"""What the predictor takes over from the Box-Jenkins fit under "auto": levels and lost samples.

A missing output costs an ARX regression one row for each of its lags. So even a few gaps change its
order and its fit, and scattered ones can leave it hardly any rows. Short gaps are therefore filled
by stochastic imputation: each sample is drawn about its conditional mean, so that the noise stays
as large as it is.
"""

import math
from dataclasses import replace

import numpy as np

from stablefit._typing import Array, Mask
from stablefit.estimators.box_jenkins.candidate import BoxJenkins
from stablefit.estimators.predictor import constants
from stablefit.estimators.request import Request
from stablefit.kernel.constants import MIN_CHOSEN_ORDER
from stablefit.kernel.regression import regress
from stablefit.numerics.autoregression import complete_windows, fit_least_squares
from stablefit.numerics.interpolation import interpolate, interpolation_deviation
from stablefit.records.patterns import true_runs
from stablefit.records.record import Record, Segment
from stablefit.records.scaling import Scaling

#: The autoregression that fills gaps is fitted on this many first rows.
_MAX_ROWS = 100_000


def for_predictor(
    record: Record, request: Request, box_jenkins: BoxJenkins | None
) -> tuple[Record, Request]:
    """The record with its missing outputs filled in, and the request with its offset decided."""
    record = _filled(box_jenkins.record if box_jenkins else record, box_jenkins, request.seed)
    if request.offset is not True:
        return record, request
    levels_differ = _levels_differ(record, box_jenkins)
    return record, replace(request, offset="separate" if levels_differ else "constant")


def _levels_differ(record: Record, box_jenkins: BoxJenkins | None) -> bool:
    """Whether each recording needs its own level: as the Box-Jenkins fit says, or else by BIC."""
    if len(record.segments) == 1:
        return False
    if box_jenkins:
        return any(fit.best.structure.separate for fit in box_jenkins.fits)
    scaling, order = Scaling.of(record, True), 2
    shared, separate = (regress(record, scaling, order, 1, offset) for offset in (True, "separate"))
    shared_squares, separate_squares = (
        (regression.triangle[regression.regressors :] ** 2).sum(0) + 1e-12
        for regression in (shared, separate)
    )
    likelihood_ratio = shared.rows * np.log(shared_squares / separate_squares).max()
    return bool(likelihood_ratio > (separate.offset_count + 2) * math.log(shared.rows))


def _filled(record: Record, box_jenkins: BoxJenkins | None, seed: int) -> Record:
    rows = sum(len(part.y) for part in record.segments)
    is_missing = [np.isnan(part.y) for part in record.segments]
    missing = np.sum([mask.sum(0) for mask in is_missing], axis=0)
    is_fillable = (missing > 0) & (missing <= constants.MAX_FILLED_SHARE * rows)
    # An autoregression ignores the inputs and the other outputs, so it is not worth a few gaps.
    gaps = sum(len(true_runs(np.asarray(mask.any(1)))) for mask in is_missing)
    loses_many_rows = gaps * MIN_CHOSEN_ORDER >= constants.MAX_LOST_ROW_SHARE * rows
    if not is_fillable.any() or not (box_jenkins or loses_many_rows):
        return record

    rng = np.random.default_rng(seed)
    outputs = [part.y.copy() for part in record.segments]
    for output in np.flatnonzero(is_fillable).tolist():
        columns = [y[:, output] for y in outputs]
        if box_jenkins:
            _fill_from_box_jenkins(columns, box_jenkins, output, rng)
        else:
            for column in columns:
                _fill_from_autoregression(column, rng)
    parts = zip(outputs, record.segments, strict=True)
    return replace(record, segments=tuple(Segment(y, part.u) for y, part in parts))


def _fill_from_box_jenkins(
    recordings: list[Array], box_jenkins: BoxJenkins, output: int, rng: np.random.Generator
) -> None:
    """Fill one output's short gaps in place, with the plant's response plus interpolated noise."""
    optimum, frame = box_jenkins.fits[output].best, box_jenkins.frame
    for block, residuals in zip(optimum.blocks, optimum.residuals, strict=True):
        values = block.table[-1] - residuals + block.whitener.interpolate(residuals)
        deviation = math.sqrt(optimum.variance) * interpolation_deviation(*optimum.noise_model)
        values += deviation * rng.standard_normal(len(values))
        first = block.stretch.first_row + optimum.structure.skipped_rows
        y = recordings[block.stretch.recording][first : first + len(values)]
        values = frame.output_level[output] + frame.output_scale[output] * values
        np.copyto(y, values, where=_in_short_gaps(np.isnan(y)))


def _fill_from_autoregression(y: Array, rng: np.random.Generator) -> None:
    """Fill a channel's short gaps in place, from an autoregression of its complete rows."""
    is_missing, order = np.isnan(y), constants.FILLING_ORDER
    if len(y) <= order or is_missing.all() or not is_missing.any():
        return
    level = y[~is_missing].mean()
    windows = complete_windows(y[:_MAX_ROWS] - level, order)
    if len(windows) < 3 * order:
        return
    polynomial = fit_least_squares(windows)[0]
    values = level + interpolate(polynomial, y - level, is_missing)
    values += (
        (windows @ polynomial[::-1]).std()
        * interpolation_deviation(np.ones(1), polynomial)
        * rng.standard_normal(len(y))
    )
    np.copyto(y, values, where=_in_short_gaps(is_missing))


def _in_short_gaps(is_missing: Mask) -> Mask:
    is_short = is_missing.copy()
    for first, stop in true_runs(is_missing):
        is_short[first:stop] = stop - first <= constants.MAX_FILLED_GAP
    return is_short
