"""Find the free decays in a record with no measured input, such as a tap test.

A structure that rings freely is predictable from its past, and a tap is not. So a tap is where the
innovations of an autoregression leap, even if the structure still rings from the tap before. A
decay lasts from the end of the contact to the next tap. A run that opens at its largest and dies
away is a decay too, whose tap came before the log began.
"""

from collections.abc import Iterator
from itertools import zip_longest

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stablefit._typing import Array, Complex
from stablefit.estimators.modal import constants
from stablefit.estimators.modal.bands import Band
from stablefit.numerics.autoregression import fit_vector

#: The lags of the autoregression, for all the outputs together, and the least for each.
_STATES, _MIN_LAGS = 16, 2
#: A soft tap lasts for many rows, and leaps only in the means of blocks. These are their lengths.
_BLOCK_ROWS = (1, 4, 16)


def free_decays(record: Band) -> list[Array]:
    """Return the stretches (rows, ny) that decay freely, or none if they are a minor part."""
    decays = [
        decay
        for run, filled in zip_longest(record.runs, record.filled_rows, fillvalue=np.empty(0, int))
        for decay in _decays_of_run(run, filled)
    ]
    least_energy = constants.MIN_DECAY_ENERGY * sum(map(_energy, record.runs))
    return decays if sum(map(_energy, decays)) > least_energy else []


def superposed(decays: list[Array]) -> Band:
    """Return the decays' sum, which has the same poles, as the response to an impulse.

    They are cut to the common length that uses the most rows, and shorter ones are left out. The
    sum and the impulse in its first row each have a mean square of about 1.
    """
    lengths = np.sort([len(decay) for decay in decays])[::-1]
    rows = lengths[np.argmax(lengths * np.arange(1, len(lengths) + 1))]
    total = np.sum([decay[:rows] for decay in decays if len(decay) >= rows], axis=0)
    impulse = rows**0.5 * np.eye(rows, 1)
    return Band((np.hstack([total / total.var(0).mean() ** 0.5, impulse]),), total.shape[1])


def mode_shares(decays: list[Array], exponents: Complex, record: Band) -> Array:
    """Return each mode's share (modes,) of the record's variance, by regression in every decay."""
    waves = np.exp(np.outer(np.arange(max(map(len, decays))), exponents))
    basis = np.column_stack([waves.view(float), np.ones(len(waves))])
    is_same_mode = np.kron(np.eye(len(exponents)), np.ones((2, 2)))
    energies = np.zeros(2 * len(exponents))
    for decay in decays:
        columns = basis[: len(decay)]
        gram = columns.T @ columns
        amplitudes = np.linalg.lstsq(gram, columns.T @ decay)[0][:-1]
        energies += np.vecdot(amplitudes, (gram[:-1, :-1] * is_same_mode) @ amplitudes)
    return np.asarray(energies.reshape(-1, 2).sum(1) / sum(map(_energy, record.runs)))


def _energy(run: Array) -> float:
    return float(len(run) * run.var(0).sum())


def _decays_of_run(run: Array, filled_rows: Array) -> Iterator[Array]:
    """The stretches of a run (rows, ny) that decay freely."""
    sizes = [size for size in _BLOCK_ROWS if len(run) >= size * constants.MIN_RUN_ROWS]
    contacts = max((size * _contacts(_block_means(run, size)) for size in sizes), key=len)
    starts, stops = [0, *contacts[:, 1]], [*contacts[:, 0], len(run)]
    for start, stop in zip(starts, stops, strict=True):
        # The fastest modes die within a few rows, so a sample that was filled in there bends them.
        is_early = (start <= filled_rows) & (filled_rows < start + constants.TAP_ROWS)
        decay = run[filled_rows[is_early].max(initial=start - 1) + 1 : stop]
        if len(decay) >= constants.MIN_RUN_ROWS and (start or _dies_away(decay)):
            yield decay


def _block_means(run: Array, size: int) -> Array:
    return np.asarray(sum(run[row : len(run) // size * size : size] for row in range(size)) / size)


def _dies_away(run: Array) -> bool:
    first, *_, last = np.array_split(run, 20)
    return bool(first.var(0).mean() > constants.FREE_DECAY_VARIANCE_RATIO * last.var(0).mean())


def _innovation_power(run: Array) -> Array:
    """|y(t) − Σ Fₖ y(t−k)|² for each row, and 0 in the first rows, which have no past."""
    outputs = run.shape[1]
    max_lags = max(_STATES // outputs, _MIN_LAGS)
    F, _ = fit_vector(*Band((run,), outputs).gram(max_lags + 1), outputs)
    lags = F.shape[1] // outputs
    innovations = run[lags:].copy()
    for lag, block in enumerate(np.hsplit(F, lags), 1):
        innovations -= run[lags - lag : -lag] @ block.T
    return np.pad(np.vecdot(innovations, innovations), (lags, 0))


def _contacts(run: Array) -> Array:
    """For each tap, the first row that it may affect and the first after its contact: (taps, 2)."""
    span, power = constants.TAP_ROWS, _innovation_power(run)
    leaps = np.flatnonzero(power > constants.TAP_POWER_RATIO * np.median(power))
    # For each row, the span that ends one span before it.
    earlier = sliding_window_view(np.pad(power, (2 * span, 0)), span)
    leaps = leaps[power[leaps] > constants.TAP_POWER_RATIO * earlier[leaps].mean(1)]
    contacts = []
    for onset in leaps[np.diff(leaps, prepend=-2 * span) >= 2 * span]:
        window = power[onset : onset + span]
        last = np.flatnonzero(window >= constants.CONTACT_POWER_SHARE * window.max())[-1]
        contacts.append((max(onset - span, 0), onset + last + 1))
    return np.array(contacts, dtype=int).reshape(-1, 2)
