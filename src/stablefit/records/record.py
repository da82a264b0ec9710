"""A checked record: what every estimator starts from."""

from dataclasses import dataclass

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
