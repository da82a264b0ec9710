"""The data of an output-error fit, and the signals that drive the model's states."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from stablefit._cached import cached
from stablefit._typing import Array, Mask
from stablefit.numerics.sections import Section, delayed


@dataclass(frozen=True, eq=False)
class Setting:
    """The standardised data, and the choices that stay fixed while the poles and C are optimised.

    The stretches of the record in which all inputs are known lie end to end.

    Attributes
    ----------
    y, known : (ny, rows) arrays
        The outputs, with 0 for a missing sample, and where they were measured.
    u : (nu, rows) array
        The inputs, less their level before each stretch.
    u_before : (stretches, nu) array
        That level.
    edges : tuple of int
        The first row of each stretch, and the end of the last.
    radius, integrator : float
        The limits on the modulus of the poles: in a block of two, and in a block of one.
    offset : bool
        Whether each output has a constant level.
    lags, direct : tuples
        Each input's dead time in whole samples, and whether it has a column in D.
    variance : (ny,) array
        The variance of each output's errors, by which the outputs are weighed.
    correlation : float
        The residuals' correlation time τ: the number of rows for each independent one.
    free_start, separate : bool
        Whether each stretch has an unknown initial state, and whether it has levels of its own.
    """

    y: Array
    known: Mask
    u: Array
    u_before: Array
    edges: tuple[int, ...]
    radius: float
    integrator: float
    offset: bool
    lags: tuple[int, ...]
    direct: tuple[bool, ...]
    variance: Array
    correlation: float = 1.0
    free_start: bool = True
    separate: bool = False

    def radius_of(self, section: Section) -> float:
        """The factor by which the poles of `section` are scaled."""
        return self.integrator if len(section) == 1 else self.radius

    @cached
    def stretch_rows(self) -> list[slice]:
        return [slice(first, stop) for first, stop in pairwise(self.edges)]

    @property
    def longest(self) -> int:
        """The length of the longest stretch."""
        return int(max(np.diff(self.edges)))

    @cached
    def rest_inputs(self) -> Array:
        """(stretches, nu): the inputs in whose steady state each stretch's simulation begins.

        A free start is added to that state. It is smallest about the steady state of the means.
        """
        if not self.free_start:
            return self.u_before
        return self.u_before + np.array([self.u[:, rows].mean(1) for rows in self.stretch_rows])

    @cached
    def sources(self) -> Array:
        """(sources, rows): the signals that drive the states, each through a column of B.

        First come the delayed inputs, about `rest_inputs`. Under a free start, each stretch then
        has a pulse for its initial state, and a box as long as each dead time for the earlier
        inputs that are still passing through it.
        """
        deviations = self.u - self._on_every_row(self.rest_inputs - self.u_before)
        sources = [
            np.concatenate([delayed(u[rows], lag) for rows in self.stretch_rows])
            for u, lag in zip(deviations, self.lags, strict=True)
        ]
        if self.free_start:
            time = np.arange(self.edges[-1])
            for first, stop in pairwise(self.edges):
                for width in sorted({1, *self.lags} - {0}):
                    sources.append((first <= time) & (time < min(first + width, stop)))
        return np.array(sources, dtype=float)

    @cached
    def direct_inputs(self) -> Array:
        """(inputs with a column in D, rows): those inputs, delayed and with their levels."""
        inputs = self.sources[: len(self.u)] + self._on_every_row(self.rest_inputs)
        return inputs[np.array(self.direct)]

    def linear_places(self, order: int) -> Array:
        """(ny, regressors): where each output's coefficients lie among those of B and then D."""
        size_of_B, width_of_D = order * len(self.sources), len(self.direct_inputs)
        places = np.arange(size_of_B + width_of_D)
        return places + np.outer(np.arange(len(self.y)) * width_of_D, places >= size_of_B)

    def centre_in_place(self, signals: Array, output: int) -> Array:
        """Eliminate an output's levels from `signals` (count, rows), and zero its missing rows."""
        known = self.known[output]
        if self.offset:
            for rows in self.stretch_rows if self.separate else [slice(None)]:
                weights = known[rows] / max(np.count_nonzero(known[rows]), 1)
                signals[:, rows] -= (signals[:, rows] @ weights)[:, None]
        if not known.all():
            signals *= known
        return signals

    def _on_every_row(self, values: Array) -> Array:
        """From (stretches, nu) to (nu, rows)."""
        return np.repeat(values, np.diff(self.edges), axis=0).T
