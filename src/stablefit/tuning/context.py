"""What tuning needs besides the plant's draws: names and units, and facts about the experiment."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from stablefit._text import unit_ratio
from stablefit._typing import Array
from stablefit.analysis.findings import Finding
from stablefit.analysis.summary import Summary
from stablefit.diagnostics.constants import (
    STABILITY_CONTRADICTED,
    STABILITY_DOUBTED,
    STABILITY_SUPPORTED,
)


@dataclass(frozen=True)
class Labels:
    """The names and units of a plant's channels, and which pair of them forms the loop.

    Attributes
    ----------
    output_index, input_index : int
        The positions of the controlled output and of the input that the controller moves.
    dt : float or None
        The model's sample time. None where time is counted in samples.
    time_unit : str or None
        The unit of `dt`, if it is known.
    units : mapping
        The unit of each channel that has one, by name.
    """

    output_names: tuple[str, ...]
    input_names: tuple[str, ...]
    output_index: int
    input_index: int
    dt: float | None
    time_unit: str | None
    units: Mapping[str, str]

    @classmethod
    def from_summary(cls, summary: Summary, output_index: int, input_index: int) -> Self:
        return cls(
            summary.output_names,
            summary.input_names,
            output_index,
            input_index,
            summary.dt,
            summary.time_unit,
            summary.units,
        )

    @property
    def output(self) -> str:
        """The name of the controlled output."""
        return self.output_names[self.output_index]

    @property
    def input(self) -> str:
        """The name of the input that the controller moves."""
        return self.input_names[self.input_index]

    @property
    def time_label(self) -> str:
        """What to print after a time: its unit, "samples", or nothing if the unit is unknown."""
        if self.dt is None:
            return "samples"
        return self.time_unit or ""

    @property
    def gain_unit(self) -> str:
        """The unit of kp, such as "W/K"."""
        return unit_ratio(self.units.get(self.input, ""), self.units.get(self.output, ""))

    def format_duration(self, samples: float) -> str:
        """Write a number of the model's samples as a time with its unit."""
        return f"{two_digits(samples * (self.dt or 1))} {self.time_label or 'units of time'}"


@dataclass(frozen=True, eq=False)
class Measurements:
    """The measurements from which a posterior came, as far as they bear on a controller.

    Attributes
    ----------
    samples : int
        The length of the record, in samples of the model. Slower behaviour was not observed.
    findings : tuple of Finding
        Those of the fit. Its cautions apply to any controller too.
    stability_probability : float
        The posterior probability that the plant is stable, had that not been imposed.
    output_scale, input_scale : (ny,) and (nu,) arrays, optional
        The standard deviations of the channels.
    noise_covariance : (ny, ny) array, optional
        The covariance of the innovations. A frequency table shows neither this nor the scales.
    """

    samples: int
    findings: tuple[Finding, ...]
    stability_probability: float
    output_scale: Array | None = None
    input_scale: Array | None = None
    noise_covariance: Array | None = None

    @property
    def contradict_stability(self) -> bool:
        """Whether the plant is unlike every draw, since those are all stable."""
        return self.stability_probability < STABILITY_CONTRADICTED

    @property
    def speak_against_stability(self) -> bool:
        return self.stability_probability < STABILITY_DOUBTED

    @property
    def leave_stability_open(self) -> bool:
        """Whether the plant may be unstable, so that no experiment in an open loop is safe."""
        return self.stability_probability < STABILITY_SUPPORTED

    @classmethod
    def from_summary(cls, summary: Summary, stability_probability: float) -> Self:
        return cls(
            summary.rows_used,
            summary.findings,
            stability_probability,
            summary.output_scale,
            summary.input_scale,
            summary.noise_covariance,
        )


def two_digits(value: float) -> str:
    """Round to two significant digits, and write 120 rather than 1.2e+02."""
    rounded = float(f"{value:.2g}")
    return f"{rounded:g}"
