"""WAV sound files."""

import io
import warnings

import numpy as np

from stablefit.reading.limits import check_bytes, check_size
from stablefit.reading.table import Column, ReaderOptions, Table


def read_wav(data: bytes, options: ReaderOptions) -> Table:
    """Read the channels, with the full scale of whole-number samples as ±1."""
    from scipy.io import wavfile

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", "Chunk")  # tags, such as the name of the recorder
        rate, samples = wavfile.read(io.BytesIO(data))  # no larger than the file
    samples = samples[:, None] if samples.ndim == 1 else samples
    check_size(*samples.shape, "the recording")  # type: ignore[call-arg]
    check_bytes(8 * samples.size)
    values = samples.T.astype(float, order="C")
    if samples.dtype.kind != "f":
        full_scale = (np.iinfo(samples.dtype).max - np.iinfo(samples.dtype).min + 1) / 2
        values = values / full_scale - (samples.dtype.kind == "u")
    columns = tuple(Column(str(number), channel) for number, channel in enumerate(values, 1))
    notes = tuple(str(warning.message) for warning in caught)
    return Table(columns, dt=1 / rate, notes=notes, time_unit="s", has_variables=True)
