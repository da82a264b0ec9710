"""Whether an input answers an output, as a controller does.

An input and an output that move together within one sample fit a direct term and a controller
equally well. The simpler account of the input decides: a controller's takes the present output
and little else, while an experimenter's takes the input's own past and no output at all. A tie goes
to the controller if the direct term would oppose the plant's later response.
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
#: What past outputs say of the input must be this share of what the present one says.
_BESIDE = 0.1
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
            pieces.append(windows[~np.isnan(windows.sum(1))])
        left -= len(pair)
    return np.concatenate(pieces)


def _coupling(rows: Array) -> Coupling:
    if (count := len(rows)) < _FEWEST_ROWS or not np.ptp(rows, axis=0).all():
        return Coupling()
    held, rows = np.mean(rows[:, 0] == rows[:, 2]) > 0.5, rows - rows.mean(0)
    gram = rows.T @ rows
    sizes = np.resize(np.sqrt(gram.diagonal()[:2]), len(gram))
    gram /= np.outer(sizes, sizes)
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
    experimenter = min(by_itself.min(), by_past.min()) - lagged[-1]
    margin = -_CLEAR / 2 if _opposes(gram, count) else _CLEAR
    simpler = (
        not held
        and lagged[-1] - at_once[-1] > 2
        and experimenter - (controller - at_once[-1]) > margin
    )
    instant = lagged[-1] - at_once[-1]
    # A slow output also sums up more of the input's past than the lags do, which predicts a little.
    answers = simpler or by_itself.min() - by_past.min() > _CLEAR + _BESIDE * instant
    tight = math.exp(2 * (at_once[-1] - alone[-1]) / count)
    # On a quiet sensor, a P or PI controller leaves no lag to show who leads. Its form does.
    law = np.linalg.lstsq(gram[np.ix_([1, 3], [1, 3])], gram[[1, 3], 0] - gram[[1, 3], 2])[0]
    weights = np.array([1, -law[0], -1, -law[1]])
    left = weights @ gram[:4, :4] @ weights / math.exp(2 * alone[-1] / count)
    lawful = not held and gram[0, 2] > 0.5 and left < _OWN_SHARE / (1 if law[0] < 0 else 10)
    return Coupling(
        bool(instant > _CLEAR), bool(answers), bool(lawful or (answers and tight < _OWN_SHARE))
    )


def _opposes(gram: Array, count: int) -> bool:
    """Whether the output moves at once against its later response, as under negative feedback."""
    inverse = np.linalg.inv(gram[1:, 1:] + 1e-12 * np.eye(len(gram) - 1))
    later = (-inverse[0] / np.sqrt(inverse[0, 0] * inverse.diagonal()))[1::2]
    strongest = later[np.abs(later).argmax()]
    at_once = -np.linalg.inv(gram + 1e-12 * np.eye(len(gram)))[0, 1]
    return bool(strongest * at_once < 0 and strongest**2 * count > 2 * _CLEAR)
