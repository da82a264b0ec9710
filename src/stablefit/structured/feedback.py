"""Whether an input answers an output, as a controller does.

An input and an output that move together within one sample fit a direct term and a controller
equally well. The simpler account of the input decides: a controller's takes the present output
and little else, while an experimenter's takes the input's own past and no output at all.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stablefit._typing import Array
from stablefit.records.record import Record

_LAGS, _MOST_ROWS, _FEWEST_ROWS = 6, 20_000, 40
#: Gains in log evidence that count as clear.
_CLEAR = 5.0
#: An input with less than this share of its surprises to itself is only an answer.
_OWN_SHARE = 0.02


@dataclass(frozen=True)
class Coupling:
    """Of one input with one output.

    Attributes
    ----------
    together : they move together within one sample
    answers : the input follows the output
    only_answers : it does nothing else
    """

    together: bool = False
    answers: bool = False
    only_answers: bool = False


def couplings(record: Record) -> list[list[Coupling]]:
    """By output, then input."""
    return [
        [_coupling(_rows(record, output, source)) for source in range(len(record.input_names))]
        for output in range(len(record.output_names))
    ]


def _rows(record: Record, output: int, source: int) -> Array:
    """u(t), y(t), u(t − 1), y(t − 1), … wherever all are known."""
    pieces, left = [np.empty((0, 2 * _LAGS + 2))], _MOST_ROWS
    for part in record.segments:
        pair = np.column_stack([part.y[:left, output], part.u[:left, source]])
        if len(pair) > _LAGS:
            windows = sliding_window_view(pair.ravel(), 2 * _LAGS + 2)[::2, ::-1]
            windows = windows[~np.isnan(windows.sum(1))]
            pieces.append(windows - windows.sum(0) / max(len(windows), 1))
        left -= len(pair)
    return np.concatenate(pieces)


def _coupling(rows: Array) -> Coupling:
    gram, count = rows.T @ rows, len(rows)
    if count < _FEWEST_ROWS or not gram.diagonal().all():
        return Coupling()
    gram /= np.sqrt(np.outer(gram.diagonal(), gram.diagonal()))
    own, both = [*range(2, len(gram), 2)], [*range(2, len(gram))]
    outputs = [*range(3, len(gram), 2)]

    def costs(columns: list[int]) -> tuple[Array, Array]:
        """−log likelihood and −log evidence of u(t), given ever more of the columns."""
        chosen = np.ix_([*columns, 0], [*columns, 0])
        last = np.linalg.cholesky(gram[chosen] + 1e-12 * np.eye(len(columns) + 1))[-1]
        fits = count / 2 * np.log(np.cumsum(last[::-1] ** 2)[::-1])
        return fits, fits + math.log(count) / 2 * np.arange(len(fits))

    (alone, by_itself), (lagged, by_past) = costs(own), costs(both)
    at_once, by_present = costs([1, *both])
    controller = min(
        by_present[1:].min(), *(costs([1, *each])[1][1:].min() for each in (own, outputs))
    )
    simpler = controller - at_once[-1] < min(by_itself.min(), by_past.min()) - lagged[-1] - _CLEAR
    answers = simpler or by_past.min() < by_itself.min() - _CLEAR
    tight = math.exp(2 * (at_once[-1] - alone[-1]) / count)
    # A proportional controller on a quiet sensor mirrors it, with no lag to show who leads.
    mirrors = by_present[1] <= controller and _wanders(rows, gram)
    mirrors &= tight < (_OWN_SHARE if gram[0, 1] < 0 else _OWN_SHARE / 20)
    together = lagged[-1] - at_once[-1] > _CLEAR
    return Coupling(
        bool(together), bool(answers or mirrors), bool(mirrors or (answers and tight < _OWN_SHARE))
    )


def _wanders(rows: Array, gram: Array) -> bool:
    """Whether the input looks like a disturbance: neither white nor held."""
    return bool(gram[0, 2] > 0.5 and np.mean(np.abs(np.diff(rows[:, 0])) > 0) > 0.5)
