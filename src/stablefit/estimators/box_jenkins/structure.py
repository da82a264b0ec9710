"""The data of a Box-Jenkins fit of one output, and the shape of the model for it.

    y = Σ over the inputs  z^−delay · B(z) / A(z) · u  +  level (+ ramp)  +  C(z) / D(z) · e

A `Problem` holds the data, as `Stretch`es of unbroken rows. A `Structure` holds the model's orders
and its nonlinear parameters: the delays, and A, C and D as products of stable sections (see
`numerics.sections`). It has one `Path` for each input. B, the level, the ramp and the initial state
enter linearly, and are solved for in `projection`.
"""

import math
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np

from stablefit._cached import cached
from stablefit._typing import Array, Mask
from stablefit.estimators.box_jenkins import constants
from stablefit.numerics.filtering import filtered
from stablefit.numerics.sections import (
    INTEGRATOR,
    MAX_LOG_COEFFICIENT,
    MIN_LOG_COEFFICIENT,
    Section,
    dead_time,
    degree,
)
from stablefit.records.rest import inputs_start_held

#: In samples. A free delay starts this far past a whole sample, where the likelihood has a kink.
DELAY_NUDGE = 0.01


@dataclass(frozen=True, eq=False)
class Stretch:
    """Consecutive standardised rows in which no input is missing.

    Attributes
    ----------
    y : (samples,) array
        The output, with 0 for a missing sample.
    known : (samples,) mask, or None
        Where the output was measured. None means everywhere.
    u : (nu, samples) array
        The inputs, less their level before the first row.
    u_before : (nu,) array
        That level: the one that the caller gave, or else that of the first row.
    recording, first_row : int
        The recording that the stretch belongs to, and the row there at which it begins.
    fitted : (samples,) mask, or None
        The rows that cross-validation leaves to the fit. None means all.
    """

    y: Array
    known: Mask | None
    u: Array
    u_before: Array
    recording: int = 0
    first_row: int = 0
    fitted: Mask | None = None

    @cached
    def counted(self) -> Mask:
        """The rows that count in the likelihood: measured, and not held out."""
        masks = [mask for mask in (self.known, self.fitted) if mask is not None]
        return np.all([np.ones(len(self.y), dtype=bool), *masks], axis=0)

    def count(self, skipped_rows: int = 0) -> int:
        """The number of rows that count, after the first `skipped_rows`."""
        return int(np.count_nonzero(self.counted[skipped_rows:]))


@dataclass(frozen=True, eq=False)
class Problem:
    """One output's data, and the choices that the caller has fixed.

    Attributes
    ----------
    min_delays : tuple of int
        For each input, the shortest delay allowed, in samples. A delay of 0 is a direct term.
    radius : float
        The limit on the modulus of the poles.
    integrator : float
        The pole, just inside the unit circle, that stands for an integrator.
    offset : bool
        Whether the output has a constant level.
    separate, drift : bool or None
        Whether each stretch has a level of its own, and whether there is a ramp. None leaves the
        choice to the search.
    at_rest : bool
        Whether the plant is known to be in steady state before each stretch.
    given_order : int or None
        The number of poles in each path, if the caller gave it.
    instant_inputs : tuple of int
        The inputs with which the output moves within one sample.
    """

    stretches: tuple[Stretch, ...]
    min_delays: tuple[int, ...]
    radius: float
    integrator: float
    offset: bool = True
    separate: bool | None = None
    drift: bool | None = None
    at_rest: bool = False
    given_order: int | None = None
    instant_inputs: tuple[int, ...] = ()

    def radius_of(self, section: Section) -> float:
        """The factor by which the roots of `section` are scaled."""
        return self.radius if section else self.integrator

    @property
    def input_count(self) -> int:
        return len(self.min_delays)

    @cached
    def rows(self) -> int:
        """The number of rows that count in the likelihood."""
        return sum(stretch.count() for stretch in self.stretches)

    @cached
    def longest(self) -> int:
        """The length of the longest stretch, in samples."""
        return max(len(stretch.y) for stretch in self.stretches)

    @cached
    def gain_information_share(self) -> float:
        """The information on a gain with the initial state unknown, over that with it known.

        It is small after one early step, whose response a free decay can mimic. It is computed for
        a slow first-order lag, and is the least over the inputs that are constant at first.
        """
        pole = math.exp(-constants.SLOW_LAGS_PER_RECORD / self.longest)
        start_unknown = start_known = 1e-300
        for stretch in self.stretches:
            samples = len(stretch.y)
            response = filtered([1 - pole], [1, -pole], stretch.u).T
            level_and_decay = np.column_stack([np.ones(samples), pole ** np.arange(samples)])
            residual = response - level_and_decay @ np.linalg.lstsq(level_and_decay, response)[0]
            is_held = inputs_start_held(stretch.u.T)
            start_unknown += samples * np.where(is_held, residual.var(0), response.var(0))
            start_known += samples * response.var(0)
        return float(np.min(start_unknown / start_known + 1e-9, initial=1.0))

    @cached
    def naive_prediction_variance(self) -> float:
        """The mean square error of predicting each measured sample by the one before it."""
        readings = [s.y if s.known is None else s.y[s.known] for s in self.stretches]
        return sum(float(np.sum(np.diff(y) ** 2)) for y in readings) / self.rows + 1e-30


class Start(Enum):
    """What is assumed of the plant's state before each stretch."""

    HELD = "steady state at the first input"
    LEVEL = "steady state at an unknown input"
    FREE = "any state"


@dataclass(frozen=True)
class Path:
    """The transfer function z^−delay · B(z) / A(z) from one input.

    The numerator is B = Σ bᵢ (1 − z⁻¹)ⁱ, and A(1) = 1, so that b₀ is the steady-state gain.

    Attributes
    ----------
    sections : the factors of A
    terms : int
        The number of coefficients bᵢ. A record with no input has one path with none, which is its
        free decay.
    delay : float
        In samples. A fraction interpolates linearly between two samples, which lets the optimiser
        trade the delay against a short lag.
    fixed_delay : bool
        Whether the delay stays as it is, and so is no parameter of the optimiser.
    min_delay : int
        The shortest delay that the optimiser may reach.
    """

    sections: tuple[Section, ...]
    terms: int = 1
    delay: float = 1.0
    fixed_delay: bool = False
    min_delay: int = 1

    @property
    def integrates(self) -> bool:
        return INTEGRATOR in self.sections

    @property
    def dead_time(self) -> float:
        """The dead time, in samples, of the continuous plant that gives this path behind a hold."""
        relative_degree = degree(self.sections) - self.terms + 1
        return dead_time(relative_degree, self.delay)

    @property
    def parameter_count(self) -> int:
        """The number of its nonlinear parameters: those of its sections, and a free delay."""
        count = sum(map(len, self.sections))
        return count if self.fixed_delay else count + 1


@dataclass(frozen=True)
class Structure:
    """A model's nonlinear parameters, and the choices that decide which linear ones it has.

    Attributes
    ----------
    noise_poles, noise_zeros : the factors of D and of C
    shares_poles : bool
        Whether D also holds the first path's poles, as when a disturbance enters at the input.
    skipped_rows : int
        The number of first rows of each stretch that are left out. Under a free start, they
        respond to inputs from before the record, which are still passing through the delay.
    separate, ramp : bool
        Whether each stretch has a level of its own, and whether the level drifts linearly.
    """

    paths: tuple[Path, ...]
    noise_poles: tuple[Section, ...] = ()
    noise_zeros: tuple[Section, ...] = ()
    shares_poles: bool = False
    start: Start = Start.HELD
    skipped_rows: int = 0
    separate: bool = False
    ramp: bool = False

    @property
    def is_white(self) -> bool:
        """Whether the noise is white, which makes this an output-error model."""
        return not (self.noise_poles or self.noise_zeros or self.shares_poles)

    @property
    def shared_poles(self) -> tuple[Section, ...]:
        """The factors that D has in common with the plant."""
        return self.paths[0].sections if self.shares_poles else ()

    @property
    def all_noise_poles(self) -> tuple[Section, ...]:
        return self.shared_poles + self.noise_poles

    @property
    def signature(self) -> tuple[object, ...]:
        """A key of the orders and choices, which stays the same while the parameters move."""
        paths = [
            (degree(path.sections), path.integrates, path.terms, path.fixed_delay and path.delay)
            for path in self.paths
        ]
        noise = degree(self.noise_poles), degree(self.noise_zeros), self.shares_poles
        return *paths, *noise, self.start, self.separate, self.ramp

    def move_key(self, other: "Structure") -> tuple[object, ...]:
        """A key of the move to `other`: what changes in the signature, and each new delay."""
        changes: list[object] = []
        for place, (old, new) in enumerate(zip(self.signature, other.signature, strict=True)):
            if old != new:
                changes.append((place, old, new))
        for index, (path, new_path) in enumerate(zip(self.paths, other.paths, strict=True)):
            if path.delay != new_path.delay:
                changes.append((index, round(new_path.delay), new_path.min_delay))
        return tuple(changes)

    def with_path(self, index: int, **changes: Any) -> "Structure":
        """A copy in which these fields of one path are changed."""
        paths = list(self.paths)
        paths[index] = replace(paths[index], **changes)
        return replace(self, paths=tuple(paths))

    def with_white_noise(self, **changes: Any) -> "Structure":
        """A copy with no noise model, and with these other fields changed."""
        return replace(self, noise_poles=(), noise_zeros=(), shares_poles=False, **changes)

    def with_needed_rows_skipped(self) -> "Structure":
        """A copy that leaves out just as many first rows as its start and its delays require."""
        if self.start is not Start.FREE:
            return replace(self, skipped_rows=0)
        longest_delay = max(math.ceil(path.delay) for path in self.paths)
        return replace(self, skipped_rows=max(longest_delay - 1, 0))

    def to_vector(self) -> Array:
        """The nonlinear parameters θ: each path's sections and free delay, then D's and C's."""
        values: list[float] = []
        for path in self.paths:
            for section in path.sections:
                values += section
            if not path.fixed_delay:
                values.append(path.delay)
        for section in self.noise_poles + self.noise_zeros:
            values += section
        return np.array(values)

    def with_vector(self, vector: Array) -> "Structure":
        """The same structure at other parameters θ, given in the order of `to_vector`."""
        values = iter(vector.tolist())

        def refill(sections: tuple[Section, ...]) -> tuple[Section, ...]:
            return tuple([tuple([next(values) for _ in section]) for section in sections])

        # This runs at every step of the optimiser, where `replace` would be several times slower.
        paths = []
        for path in self.paths:
            sections = refill(path.sections)
            delay = path.delay if path.fixed_delay else next(values)
            paths.append(Path(sections, path.terms, delay, path.fixed_delay, path.min_delay))
        noise = refill(self.noise_poles), refill(self.noise_zeros), self.shares_poles
        return Structure(
            tuple(paths), *noise, self.start, self.skipped_rows, self.separate, self.ramp
        )

    def bounds(self, max_delay: float) -> tuple[Array, Array]:
        """The lower and the upper limit of each parameter in θ."""
        limits: list[tuple[float, float]] = []
        for path in self.paths:
            limits += [(MIN_LOG_COEFFICIENT, MAX_LOG_COEFFICIENT)] * sum(map(len, path.sections))
            if not path.fixed_delay:
                limits.append((path.min_delay, max(max_delay, path.min_delay + 1)))
        limits += [(MIN_LOG_COEFFICIENT, MAX_LOG_COEFFICIENT)] * sum(
            map(len, self.noise_poles + self.noise_zeros)
        )
        lower, upper = np.array(limits).reshape(-1, 2).T
        return lower, upper

    def placed_sections(self, with_noise_zeros: bool) -> list[tuple[int, Section]]:
        """Each section that has parameters, after the index in θ of its first one."""
        placed, place = [], 0
        for path in self.paths:
            for section in filter(None, path.sections):
                placed.append((place, section))
                place += len(section)
            if not path.fixed_delay:
                place += 1
        noise = self.noise_poles + self.noise_zeros if with_noise_zeros else self.noise_poles
        for section in filter(None, noise):
            placed.append((place, section))
            place += len(section)
        return placed
