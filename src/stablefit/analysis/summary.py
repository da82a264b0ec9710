"""What a fitted model knows besides its coefficients, and small types that go with it.

A `Summary` holds the channels, the operating point, the settings and the findings of a fit. Its
field names are stored in model files, so they must not change.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Generic, Protocol, TypeVar

from stablefit._checks import choice, whole_number
from stablefit._typing import Array
from stablefit.analysis import constants
from stablefit.analysis.findings import FALLBACK, Finding, join_names
from stablefit.analysis.knowledge import Fact, Limits, limits_of
from stablefit.analysis.resonances import Resonance
from stablefit.dynamics.systems import Past, Systems
from stablefit.errors import StablefitError

Value = TypeVar("Value")
#: How a characteristic varies over the inputs' range: the index of the output, the index of the
#: input, the characteristic's name, and its least and its greatest value.
Spread = tuple[int, int, str, float, float]


@dataclass(frozen=True, eq=False)
class Summary:
    """How a model was fitted, and to what.

    Attributes
    ----------
    method, kernel : str
        The estimator, and the kernel of the prior on a predictor's coefficients.
    dt : float or None
        The sample time. With None, time is counted in samples.
    flat_output : bool
        Whether the one output was given as a 1-D array, so that results are returned as one.
    max_radius, spectral_radius : float
        The limit that was set on the poles' magnitude, and the largest magnitude in the model.
    noise_covariance : (ny, ny) array
        Of the innovations.
    output_level, input_level : (ny,) and (nu,) arrays
        The operating point: the record's means, or zeros if no offset was fitted.
    output_scale, input_scale : (ny,) and (nu,) arrays
        The record's standard deviations about those levels.
    hyperparameters : (ny, h) array
        The empirical-Bayes values for the standardised record.
    rows_used, rows_dropped : int
        The rows that were fitted, and those that were lost to missing samples.
    diagnostics : mapping
        Figures that the estimator reports about its own work, by name.
    units, time_unit
        The units of the channels that have one, by name, and the unit of `dt`.
    automatic : bool
        Whether the method was chosen by "auto".
    sparse : bool
        Whether the predictor's prior has a separate scale for each pair of outputs.
    delays : tuple of int
        Each input's delay in samples, where it is not simply that of the coefficients.
    controllers : tuple of tuples
        For each loop that was closed during the record: its output, input, kp, ki, kd and filter.
        The set point's weights b and c, and the period, follow if any of them was stated.
    spreads : tuple of Spread
        What the intervals must cover, where the plant is not linear.
    resonances : tuple of Resonance
        The modes and steady tones from the record's modal analysis, if it had one.
    input_power : (nu, bands) nested tuples
        Each input's variance in the bands between `input_power.BAND_EDGES`.
    known : tuple of Fact
        What the caller knew of the plant. The model and all its draws agree with it.
    """

    method: str
    kernel: str
    output_names: tuple[str, ...]
    input_names: tuple[str, ...]
    dt: float | None
    flat_output: bool
    max_radius: float
    spectral_radius: float
    noise_covariance: Array
    output_level: Array
    input_level: Array
    output_scale: Array
    input_scale: Array
    hyperparameters: Array
    rows_used: int
    rows_dropped: int
    findings: tuple[Finding, ...]
    diagnostics: Mapping[str, float]
    units: Mapping[str, str] = field(default_factory=dict)
    time_unit: str | None = None
    automatic: bool = False
    sparse: bool = False
    delays: tuple[int, ...] = ()
    controllers: tuple[tuple[float, ...], ...] = ()
    spreads: tuple[Spread, ...] = ()
    resonances: tuple[Resonance, ...] = ()
    input_power: tuple[tuple[float, ...], ...] = ()
    known: tuple[Fact, ...] = ()

    @property
    def limits(self) -> list[list[Limits]]:
        """What was known, by output and then by input, with times in samples."""
        return limits_of(self.known, self.output_names, self.input_names, self.dt)

    def past(self, y: Array, u: Array) -> Past:
        """The measurements y (rows, ny) and u (rows, nu), with the model's levels and scales."""
        levels = self.output_level, self.input_level
        return Past(y, u, *levels, self.output_scale, self.input_scale, self.noise_covariance)

    @property
    def is_resonant(self) -> bool:
        """Whether the record's modal analysis found it to be mostly lightly damped modes."""
        tone_share = sum(line.share for line in self.resonances if line.is_tone)
        mode_share = sum(line.share for line in self.resonances if line.is_light_mode)
        return mode_share > max(constants.DOMINANT_MODES_SHARE * (1 - tone_share), 0)

    @property
    def is_vibrating_structure(self) -> bool:
        """Whether it is a vibrating structure with several modes, whose static gain is no aim."""
        light_modes = [line for line in self.resonances if line.is_light_mode]
        return self.is_resonant and len(light_modes) > 1

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each finding that puts the result in doubt."""
        return tuple(finding.words for finding in self.findings if finding.grade == "caution")

    @property
    def fallbacks(self) -> tuple[str, ...]:
        """The text of each finding that says that a method fell back on another."""
        return tuple(finding.words for finding in self.findings if finding.code == FALLBACK)


class Scaled(Protocol):
    """Anything that has a record's operating point and standard deviations, as `Summary` does."""

    @property
    def input_level(self) -> Array: ...

    @property
    def input_scale(self) -> Array: ...

    @property
    def output_scale(self) -> Array: ...


class Named(Protocol):
    """Anything that has named outputs and inputs, such as a summary or a record."""

    @property
    def output_names(self) -> tuple[str, ...]: ...

    @property
    def input_names(self) -> tuple[str, ...]: ...


def pair_indices(
    summary: Named, output: str | int | None, source: str | int | None
) -> tuple[int, int]:
    """The indices of an output and an input, each given by its name or by its index from 0.

    None selects the only channel, and is an error if there are several.
    """
    return (
        _channel_index("output", summary.output_names, output),
        _channel_index("input", summary.input_names, source),
    )


def _channel_index(role: str, names: tuple[str, ...], given: str | int | None) -> int:
    if not names or (given is None and len(names) > 1):
        raise StablefitError(f"Name one {role}. The model has: {join_names(names) or 'none'}.")
    if isinstance(given, str):
        return names.index(choice(role, given, names))
    return whole_number(role, given or 0, 0, len(names) - 1)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Draws from the stable posterior, and the probability of stability before restricting it."""

    draws: Systems
    stability_probability: float


@dataclass(frozen=True)
class Precomputed(Generic[Value]):
    """A callable that returns a value already computed. Unlike a lambda, it can be pickled."""

    value: Value

    def __call__(self) -> Value:
        return self.value
