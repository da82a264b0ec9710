"""The rows of a record on which one output's cascade is fitted.

A *cascade* is a block-oriented (Hammerstein or Wiener) model. A sample is *scored* if its output
was measured and enters the likelihood.

A simulation needs every input, so the record is cut into stretches at the missing inputs. A search
simulates them hundreds of times, so a long record is first averaged over blocks of rows as far as
its output is smooth, and then shortened to the window in which the output varies.
"""

import math

import numpy as np

from stablefit._typing import Array
from stablefit.estimators.block_oriented import constants
from stablefit.estimators.block_oriented.problem import Stretch
from stablefit.estimators.box_jenkins.problems import affordable_stretches
from stablefit.records.record import Record

#: No fit uses more rows than these, and none of a long record more stretches.
MAX_ROWS = 100_000
_MAX_STRETCHES = 16
#: The number of positions that are tried for a shortened stretch.
_WINDOW_POSITIONS = 12

Stretches = tuple[Stretch, ...]


def split_record(record: Record, output: int, level: Array, scale: Array) -> Stretches:
    """Return one output's longest stretches, the longest first, as (signal − level) / scale.

    `level` and `scale` are (nu + ny,), with the inputs first.
    """
    inputs = len(record.input_names)
    channel = inputs + output
    stretches = []
    for segment in record.segments:
        has_inputs = ~np.isnan(segment.u.sum(1))
        edges = np.flatnonzero(np.diff(has_inputs, prepend=False, append=False))
        for first, stop in edges.reshape(-1, 2).tolist():
            # One sample is put in front, for the input that was held before the stretch.
            earlier = segment.u[first] if first or record.u_before is None else record.u_before
            u = (np.vstack([earlier, segment.u[first:stop]]) - level[:inputs]) / scale[:inputs]
            y = (segment.y[first:stop, output] - level[channel]) / scale[channel]
            is_measured = ~np.isnan(y)
            is_scored = np.append(False, is_measured)
            u = np.ascontiguousarray(u.T)
            stretches.append(Stretch(u, is_scored, y[is_measured], begins_recording=first == 0))
    longest = sorted(stretches, key=lambda stretch: -len(stretch.y))[: max_stretches(record)]
    usable = tuple(stretch for stretch in longest if len(stretch.y) >= constants.MIN_STRETCH_ROWS)
    return shorten(usable, MAX_ROWS)


def max_stretches(record: Record) -> int:
    return affordable_stretches(record, _MAX_STRETCHES)


def total_samples(stretches: Stretches) -> int:
    return sum(stretch.samples for stretch in stretches)


def shorten(stretches: Stretches, rows: int, first_row: int = 1) -> Stretches:
    """Cut all stretches in proportion, to about `rows` in all, and score them from `first_row`."""
    share = min(rows / max(total_samples(stretches), 1), 1)
    shortened = []
    for stretch in stretches:
        length = math.ceil(share * stretch.samples)
        y = stretch.on_all_samples(stretch.y, np.nan)
        window = _lively_window(y, length)
        is_scored = ~np.isnan(y[window]) & (np.arange(length) >= first_row)
        if is_scored.any():
            begins = stretch.begins_recording and not window.start
            shortened.append(Stretch(stretch.u[:, window], is_scored, y[window][is_scored], begins))
    return tuple(shortened)


def _lively_window(y: Array, length: int) -> slice:
    """The earliest window in which the output varies nearly as much as in any."""
    firsts = np.unique(np.linspace(0, len(y) - length, _WINDOW_POSITIONS).astype(int))
    windows = [slice(first, first + length) for first in firsts]
    variances = np.array([np.ma.masked_invalid(y[window]).var() or 0 for window in windows])
    return windows[np.argmax(variances >= constants.WINDOW_VARIANCE_SHARE * variances.max())]


def average_blocks(stretches: Stretches, rows: int) -> tuple[Stretches, int]:
    """Lower the sampling rate toward `rows` in all, as far as the output is smooth enough.

    The result is the stretches of block means, and the number of samples in a block.
    """
    longest = stretches[0]
    if longest.is_scored[1:].mean() < constants.MIN_MEASURED_TO_AVERAGE:
        return stretches, 1

    def roughness(spacing: int) -> float:
        return float(np.mean(np.diff(longest.y[::spacing], 2) ** 2))

    limit = constants.ROUGHNESS_FACTOR * roughness(1) + constants.ROUGHNESS_SHARE * longest.y.var()
    block = math.ceil(total_samples(stretches) / rows)
    while block > 1 and roughness(block) > limit:
        block = 2 * block // 3
    averaged = (_block_means(stretch, block) for stretch in stretches if stretch.samples > block)
    return tuple(averaged), block


def _block_means(stretch: Stretch, block: int) -> Stretch:
    """The first sample as it is, then each block's mean input and mean measured output."""
    blocks = (stretch.samples - 1) // block
    signals = np.vstack([stretch.u, stretch.on_all_samples(stretch.y, 0.0), stretch.is_scored])
    means = signals[:, 1 : 1 + blocks * block].reshape(-1, blocks, block).mean(2)
    u, zero_filled_y, measured_share = means[:-2], means[-2], means[-1]
    is_measured = measured_share > 0
    y = zero_filled_y[is_measured] / measured_share[is_measured]
    u = np.hstack([stretch.u[:, :1], u])
    return Stretch(u, np.append(False, is_measured), y, stretch.begins_recording)
