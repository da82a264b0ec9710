"""The corner frequencies of a frequency table's model, as text.

A real pole or zero r has its corner at |r| / 2π. A complex pair has one at the same frequency, with
the damping ratio |Re r| / |r|.
"""

import math

import numpy as np

from stablefit._typing import Complex
from stablefit.analysis.digits import format_rounded
from stablefit.dynamics.rational import ContinuousTransfers
from stablefit.records.frequency_table import FrequencyTable

_PREFIXES = ("", "k", "M", "G", "T")


def corner_texts(
    table: FrequencyTable, rationals: ContinuousTransfers, row: int, column: int
) -> dict[str, str]:
    """List one pair's corners under the labels "poles" and "zeros", where it has any."""
    # Polynomials in s over the table's middle frequency are well scaled.
    middle = 2 * np.pi * float(np.median(table.frequency[table.frequency > 0]))
    numerators, _ = rationals.polynomials(row, column, middle)
    zeros = [middle * np.roots(numerator) for numerator in numerators]
    texts = {
        "poles": _list_corners(table, rationals.poles()),
        "zeros": _list_corners(table, np.array([z for z in zeros if len(z) == len(zeros[0])])),
    }
    return {label: text for label, text in texts.items() if text}


def frequency_text(frequency: float, time_unit: str | None, reach: float | None = None) -> str:
    """Write a frequency that is known to ± `reach`, or else to three digits, such as "5.2 kHz"."""
    unit, scale = "", 1.0
    if time_unit:
        thousands = min(int(math.log10(max(frequency, 1)) / 3), len(_PREFIXES) - 1)
        unit, scale = f" {_PREFIXES[thousands]}Hz", 1000.0**thousands
    if reach is None:
        return f"{float(f'{frequency / scale:.3g}'):g}{unit}"
    return format_rounded(frequency / scale, reach / scale) + unit


def _list_corners(table: FrequencyTable, roots: Complex) -> str:
    """Write the first row of `roots` (members, count), to the digits that the others support."""
    roots = np.take_along_axis(roots, np.abs(roots).argsort(1), 1)
    frequencies = np.abs(roots) / (2 * np.pi)
    lower, upper = np.quantile(frequencies, [0.05, 0.95], axis=0)
    lowest, highest = table.frequency[table.frequency > 0][[0, -1]]
    corners = []
    for root, frequency, width in zip(roots[0], frequencies[0], upper - lower, strict=True):
        if root.imag < 0:
            continue
        remarks = []
        if root.imag:
            remarks.append(f"a pair, damping {abs(root.real / root):.2g}")
        if root.real > 0:
            remarks.append("right half-plane")
        if not lowest <= frequency <= highest:
            remarks.append(f"{'below' if frequency < lowest else 'above'} the table")
        # Two digits are kept, so that the corner can be recognised in the formula.
        text = frequency_text(frequency, table.time_unit, min(width / 2, frequency / 10))
        corners.append(f"{text} ({'; '.join(remarks)})" if remarks else text)
    return ", ".join(corners)
