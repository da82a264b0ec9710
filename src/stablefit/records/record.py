"""A checked record: what every estimator starts from."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from stablefit._typing import Array


@dataclass(frozen=True, eq=False)
class Segment:
    """One uninterrupted recording. NaN marks a missing sample; nothing is infinite.

    Attributes
    ----------
    y : (samples, ny) array
    u : (samples, nu) array
        ``nu`` is 0 when there is no input. Both may be views of the caller's data.
    """

    y: Array
    u: Array


@dataclass(frozen=True, eq=False)
class Record:
    """Recordings of the same channels. No regression crosses from one segment to the next."""

    segments: tuple[Segment, ...]
    output_names: tuple[str, ...]
    input_names: tuple[str, ...]
    dt: float | None = None
    #: Whether the caller's ``y`` was 1-D, so that simulations should be too.
    flat_output: bool = False
    #: The inputs' steady level (nu,) before every recording, with the plant at rest there.
    u_before: Array | None = None
    #: The unit of each channel that has one, by name, and that of `dt` if it is known.
    units: Mapping[str, str] = field(default_factory=dict)
    time_unit: str | None = None
    #: What was assumed or changed on the way from the caller's data, such as a resampling.
    notes: tuple[str, ...] = ()
    #: The date of the first row, if the data have dates.
    start: np.datetime64 | None = None
    #: A running loop's set points, (samples, ny) for each segment; they are no inputs of the plant.
    setpoints: tuple[Array, ...] = ()
