"""How the inputs' variance is spread over frequency, and how much of it a pole passes."""

import math

import numpy as np

from stablefit._typing import Array
from stablefit.records.record import Record

#: Of the bands, in radians per sample.
EDGES = np.append(0, np.geomspace(1e-4, math.pi, 46))


def input_power(record: Record) -> tuple[tuple[float, ...], ...]:
    """Each input's variance in each band. It comes from the changes, which do not wrap."""
    power, rows = np.zeros((len(record.input_names), len(EDGES) - 1)), 0
    for part in record.segments:
        before = part.u[:1] if record.u_before is None else record.u_before[None]
        changes = np.nan_to_num(np.diff(part.u, axis=0, prepend=before))
        # Padding gives every band its bins, however short the record.
        size = max(len(changes), 1024)
        turns = 2 * np.pi * np.fft.rfftfreq(size)[1:]
        spectra = np.abs(np.fft.rfft(changes, size, axis=0)[1:].T / (2 * np.sin(turns / 2))) ** 2
        for own, spectrum in zip(power, spectra * (turns * len(changes) > math.pi), strict=True):
            own += np.histogram(turns, EDGES, weights=spectrum)[0] * 2 / size
        rows += len(changes)
    return tuple(map(tuple, (power / rows).tolist()))


def passed(pole: complex) -> Array:
    """The mean of 1 / |z − λ|² over each band, for λ = exp(pole) and for its conjugate."""
    radius, total = math.exp(pole.real), np.zeros(len(EDGES) - 1)
    for turn in {pole.imag, -pole.imag}:
        half = (EDGES - turn) / 2
        angle = np.arctan2((1 + radius) * np.sin(half), (1 - radius) * np.cos(half))
        total += np.diff(angle) * 2 / (1 - radius**2)
    return np.asarray(total / np.diff(EDGES))
