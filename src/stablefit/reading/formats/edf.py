"""EDF and BDF recordings, and their + versions."""

import re
import warnings
from typing import Any

import numpy as np

from stablefit.errors import DataError
from stablefit.reading.formats.variables import other_lengths, shared_length
from stablefit.reading.limits import check_size
from stablefit.reading.table import Column, ReaderOptions, Table, distinct_names

# Zeros in every channel for this many samples are no measurement.
_SHORTEST_PADDING = 8
_BDF = b"\xffBIOSEMI"
# BioSemi's channel of event codes, and what other amplifiers and MNE call theirs.
_TRIGGERS = ("status", "trigger", "sti 014")


def is_edf(data: bytes) -> bool:
    """Whether the header is BDF's, or has EDF's version and, in its place, a date and time."""
    has_start = re.fullmatch(rb"(\d\d\D\d\d\D\d\d){2}", data[168:184]) is not None
    return data.startswith(_BDF) or (data.startswith(b"0       ") and has_start)


def read_edf(data: bytes, options: ReaderOptions) -> Table:
    """Read the signals that share a sample rate, in physical units."""
    import edfio

    if data.startswith(_BDF):  # which, unlike EDF, is unpacked as it is opened
        signal_count = max(int(data[252:256]), 1)
        check_size(len(data) // 3 // signal_count, signal_count, "the recording")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        read: Any = edfio.read_bdf if data.startswith(_BDF) else edfio.read_edf
        recording = read(data, header_encoding=options.encoding or "latin-1")
    notes = [str(warning.message) for warning in caught]  # a file that was cut short
    if not recording.signals or not recording.num_data_records:
        raise DataError("the recording has no samples.")
    if recording.reserved.startswith(("EDF+D", "BDF+D")) and not recording.is_continuous:
        raise DataError("the recording is interrupted (EDF+D). Export each part on its own.")

    signals = dict(zip(distinct_names(recording.labels), recording.signals, strict=True))
    lengths = {name: len(signal.digital) for name, signal in signals.items()}
    length = shared_length(lengths, options.sheet)
    left = {name: each for name, each in lengths.items() if each != length}
    others = other_lengths(left, length, options, notes)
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
    columns = tuple(
        Column(
            name,
            samples[:length],
            unit=signals[name].physical_dimension.strip() or None,
            is_trigger=name.lower() in _TRIGGERS,
        )
        for name, samples in values.items()
    )
    dt = 1 / next(iter(signals.values())).sampling_frequency
    return Table(
        columns, dt=dt, notes=tuple(notes), time_unit="s", has_variables=True, others=others
    )
