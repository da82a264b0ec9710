"""`ContinuousModel`: a transfer function in s with a dead time, for each output and input.

    y(s) = G(s) e^(−dead_time s) u(s),    where G is rational

The class finds channels by name, prints and exports. The functions themselves come from a
`PairFunctions`, of which there is one for step responses and one for frequency tables.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from stablefit._checks import whole_number
from stablefit._typing import Array
from stablefit.analysis.findings import channel_label
from stablefit.analysis.summary import pair_indices
from stablefit.models.export import signal_names
from stablefit.models.signals import Channel


class PairFunctions(ABC):
    """The fitted function of each pair, whose `row` is its output and `column` its input."""

    @property
    @abstractmethod
    def dead_times(self) -> Array:
        """The dead time of each pair, (ny, nu)."""

    @property
    @abstractmethod
    def errors(self) -> Array:
        """The relative distance of each function from what it was fitted to, (ny, nu)."""

    @property
    def needs_state_space(self) -> bool:
        """Whether the order is so high that polynomials would lose digits."""
        return False

    @abstractmethod
    def coefficients(self, row: int, column: int) -> tuple[Array, Array]:
        """Expand the numerator and the denominator of G, from the highest power of s down."""

    @abstractmethod
    def formula(self, row: int, column: int, unit: float) -> str:
        """Write the function with its times divided by `unit`, or nothing if it is too long."""

    @abstractmethod
    def to_scipy(self, row: int, column: int) -> Any:
        """Build G in SciPy: a `StateSpace` if it `needs_state_space`, else a `TransferFunction`."""


@dataclass(frozen=True, eq=False, repr=False)
class ContinuousModel:
    """A transfer function G(s) e^(−dead_time s) for each pair of an output and an input.

    It comes from a model's method `continuous`, and prints as a formula. Time is in the unit of the
    model's `dt`, or for a frequency table in the inverse of the frequency's unit.
    """

    output_names: tuple[str, ...]
    input_names: tuple[str, ...]
    _functions: PairFunctions

    def __repr__(self) -> str:
        lines = []
        for row, column in np.ndindex(self._shape):
            text = self.formula(row, column)
            if not text:
                text = f"a function with {len(self.to_scipy(row, column).A)} poles"
            output_name, input_name = self.output_names[row], self.input_names[column]
            lines.append(f"{channel_label(output_name)} / {channel_label(input_name)} = {text}")
        return "\n".join(lines)

    @property
    def dead_time(self) -> Any:
        """The dead time: a number for a single pair, and otherwise an (ny, nu) array."""
        return _number_or_array(self._functions.dead_times)

    @property
    def error(self) -> Any:
        """The relative error ‖x − x̂‖ / ‖x‖, in the shape of `dead_time`.

        x is the full model's step response until it has settled, or the frequency table.
        """
        return _number_or_array(self._functions.errors)

    def coefficients(self, output: Channel = None, input: Channel = None) -> tuple[Array, Array]:
        """Expand one pair's G(s) into polynomials.

        Parameters
        ----------
        output, input : str or int, optional
            The pair, by name or by position from 0. The only output or input can be left out.

        Returns
        -------
        numerator, denominator : 1-D arrays
            From the highest power of s down.
        """
        return self._functions.coefficients(*pair_indices(self, output, input))

    def formula(self, output: Channel = None, input: Channel = None, *, unit: float = 1.0) -> str:
        """Write one pair's function, with no more digits than the posterior supports.

        Parameters
        ----------
        output, input : str or int, optional
            The pair, by name or by position from 0. The only output or input can be left out.
        unit : float
            The formula's unit of time, in the model's own. With seconds, 3600 gives hours.

        Returns
        -------
        str
            Such as "2.0 exp(-3.1 s) / (20 s + 1)". It is empty for the model of a frequency table
            with more than 6 poles.
        """
        return self._functions.formula(*pair_indices(self, output, input), unit)

    def to_scipy(self, output: Channel = None, input: Channel = None) -> Any:
        """Export one pair's G(s) to SciPy, without the dead time.

        Parameters
        ----------
        output, input : str or int, optional
            The pair, by name or by position from 0. The only output or input can be left out.

        Returns
        -------
        scipy.signal.TransferFunction or scipy.signal.StateSpace
            The latter for the model of a frequency table with more than 6 poles.
        """
        return self._functions.to_scipy(*pair_indices(self, output, input))

    def to_control(self, pade: int | None = None) -> Any:
        """Export all pairs to python-control, as one system with named signals.

        Parameters
        ----------
        pade : int, optional
            The order of a Padé approximation of each dead time. By default they are left out.

        Returns
        -------
        control.TransferFunction or control.StateSpace
            The latter for the model of a frequency table with more than 6 poles.
        """
        import control

        names = {
            "inputs": signal_names(self.input_names),
            "outputs": signal_names(self.output_names),
        }
        if self._functions.needs_state_space:
            return control.ss(*self._all_matrices(pade), **names)
        return control.tf(*self._all_polynomials(pade), **names)

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.output_names), len(self.input_names)

    def _all_polynomials(self, pade: int | None) -> tuple[list[list[Array]], list[list[Array]]]:
        """List the numerators and the denominators, by output and then by input."""
        numerators: list[list[Array]] = [[] for _ in self.output_names]
        denominators: list[list[Array]] = [[] for _ in self.output_names]
        for row, column in np.ndindex(self._shape):
            numerator, denominator = self.coefficients(row, column)
            delay = self._pade_polynomials(row, column, pade)
            if delay is not None:
                numerator = np.convolve(numerator, delay[0])
                denominator = np.convolve(denominator, delay[1])
            numerators[row].append(numerator)
            denominators[row].append(denominator)
        return numerators, denominators

    def _all_matrices(self, pade: int | None) -> tuple[Array, Array, Array, Array]:
        """Build A, B, C and D of a system in which each pair has states of its own."""
        import control

        pairs = []
        for row, column in np.ndindex(self._shape):
            rational = self.to_scipy(row, column)
            system = control.ss(rational.A, rational.B, rational.C, rational.D)
            delay = self._pade_polynomials(row, column, pade)
            pairs.append(system if delay is None else system * control.tf(*delay))
        # Of the pairs that stand side by side, each input feeds ny, and each output sums nu.
        stacked = control.append(*pairs)
        ny, nu = self._shape
        feed = np.tile(np.eye(nu), (ny, 1))
        add = np.repeat(np.eye(ny), nu, axis=1)
        return stacked.A, stacked.B @ feed, add @ stacked.C, add @ stacked.D @ feed

    def _pade_polynomials(self, row: int, column: int, pade: int | None) -> tuple[Any, Any] | None:
        """Approximate a pair's dead time by a numerator and a denominator, if there is need."""
        import control

        dead_time = self._functions.dead_times[row, column]
        if pade is None or not dead_time:
            return None
        return control.pade(dead_time, whole_number("pade", pade))


def scipy_transfer_function(numerator: Array, denominator: Array) -> Any:
    """Build a `scipy.signal.TransferFunction` with every term of the numerator that is not 0.

    SciPy's constructor drops leading coefficients below 1e-14 of the denominator's first, which
    depends on the unit of time.
    """
    from scipy import signal

    system = signal.TransferFunction([1.0], denominator)
    terms = np.trim_zeros(numerator, "f") if numerator.any() else numerator[-1:]
    system.num = terms / np.trim_zeros(denominator, "f")[0]
    return system


def _number_or_array(values: Array) -> Any:
    return float(values[0, 0]) if values.size == 1 else values.copy()
