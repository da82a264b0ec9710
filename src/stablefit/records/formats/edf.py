"""EDF and EDF+ recordings."""

import re
import warnings

import numpy as np

from stablefit.errors import DataError
from stablefit.records.formats.variables import shared_length
from stablefit.records.limits import check_size
from stablefit.records.table import Column, ReaderOptions, Table, distinct_names

# Zeros in every channel for this many samples are no measurement.
_SHORTEST_PADDING = 8


def is_edf(data: bytes) -> bool:
    """Whether the header has EDF's version and, in its place, a start date and time."""
    return data.startswith(b"0       ") and bool(
        re.fullmatch(rb"(\d\d\D\d\d\D\d\d){2}", data[168:184])
    )


def read_edf(data: bytes, options: ReaderOptions) -> Table:
    """Read the signals that share a sample rate, in physical units."""
    import edfio

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        recording = edfio.read_edf(data, header_encoding=options.encoding or "latin-1")
    notes = [str(warning.message) for warning in caught]  # a file that was cut short
    if not recording.signals or not recording.num_data_records:
        raise DataError("the recording has no samples.")
    if recording.reserved.startswith("EDF+D") and not recording.is_continuous:
        raise DataError("the recording is interrupted (EDF+D). Export each part on its own.")

    signals = dict(zip(distinct_names(recording.labels), recording.signals, strict=True))
    lengths = {name: len(signal.digital) for name, signal in signals.items()}
    length = shared_length(lengths, options.sheet, notes)
    signals = {name: signal for name, signal in signals.items() if lengths[name] == length}
    check_size(length, len(signals), "the recording")

    values = {name: signal.data for name, signal in signals.items()}
    measured = np.zeros(length, dtype=bool)
    for name, signal in signals.items():
        # Writers pad with digital zeros, or with the level nearest to a physical zero.
        step = abs(np.ptp(signal.physical_range) / max(np.ptp(signal.digital_range), 1))
        last = signal.digital[-1]
        is_zero = last == 0 or abs(values[name][-1]) < step
        measured |= signal.digital != last if is_zero else True
    padding = int(np.argmax(measured[::-1]))
    if padding >= _SHORTEST_PADDING:
        length -= padding
        notes.append(f"Dropped {padding} samples of zero padding after sample {length}.")
    columns = tuple(Column(name, samples[:length]) for name, samples in values.items())
    dt = 1 / next(iter(signals.values())).sampling_frequency
    return Table(columns, dt=dt, notes=tuple(notes))
