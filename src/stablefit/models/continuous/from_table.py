"""The transfer functions of a model that was fitted to a frequency table.

Such a model is in continuous time already, and its pairs share their poles. The digits of a formula
follow from the scatter of each coefficient over the posterior's draws.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stablefit._typing import Array
from stablefit.analysis.digits import format_rounded
from stablefit.diagnostics.frequency import relative_errors
from stablefit.dynamics.rational import ContinuousTransfers
from stablefit.errors import StablefitError
from stablefit.estimators.frequency.constants import MAX_FORMULA_ORDER
from stablefit.models.continuous.formulas import transfer_function_text
from stablefit.models.continuous.transfer_function import PairFunctions, scipy_transfer_function
from stablefit.records.frequency_table import FrequencyTable

#: A leading coefficient below this is about to underflow.
_MIN_LEADING_COEFFICIENT = 1e-290


@dataclass(frozen=True, eq=False)
class TableFunctions(PairFunctions):
    """The first of the `rationals` is the best fit to the `table`, and the others are draws."""

    table: FrequencyTable
    rationals: ContinuousTransfers

    @property
    def dead_times(self) -> Array:
        return self.rationals.dead_time[0]

    @property
    def errors(self) -> Array:
        _, by_pair = relative_errors(self.table, self.rationals)
        return by_pair

    @property
    def needs_state_space(self) -> bool:
        return self.rationals.order > MAX_FORMULA_ORDER

    def coefficients(self, row: int, column: int) -> tuple[Array, Array]:
        numerators, denominators = self.rationals[:1].polynomials(row, column)
        if not abs(denominators[0, 0]) > _MIN_LEADING_COEFFICIENT:
            raise StablefitError(
                f"The coefficients of order {self.rationals.order} at these frequencies are "
                "beyond the range of a float. Use to_control() or to_scipy()."
            )
        return numerators[0], denominators[0]

    def formula(self, row: int, column: int, unit: float) -> str:
        if self.needs_state_space:
            return ""
        numerators, _ = self.rationals.polynomials(row, column, 1 / unit)
        numerator = [_round_by_scatter(coefficient) for coefficient in numerators.T[::-1]]
        dead_times = self.rationals.dead_time[:, row, column] / unit
        dead_time = _round_by_scatter(dead_times) if dead_times[0] else None
        return transfer_function_text(numerator, dead_time, self._denominator_factors(unit))

    def to_scipy(self, row: int, column: int) -> Any:
        from scipy import signal

        if self.needs_state_space:
            return signal.StateSpace(*self.rationals.realisation(row, column))
        return scipy_transfer_function(*self.coefficients(row, column))

    def _denominator_factors(self, unit: float) -> list[list[str]]:
        """Round a₁ and a₂ of each complex pair of poles, and the time constant of each real one."""
        time_constants = -1 / (self.rationals.poles() * unit)
        factors = []
        for first in range(0, self.rationals.order, 2):
            section = time_constants[:, first : first + 2]
            if section[0, 0].imag:
                a1, a2 = section.sum(1).real, section.prod(1).real
                factors.append([_round_by_scatter(a1), _round_by_scatter(a2)])
            else:
                factors += [[_round_by_scatter(np.abs(lag))] for lag in section.T]
        return factors


def _round_by_scatter(values: Array) -> str:
    """Round the best fit's value, which comes first, to the digits that the draws support."""
    upper, lower = np.quantile(values, [0.95, 0.05])
    # The coefficients' errors are correlated, so each gets one digit more than a lone number would.
    return format_rounded(values[0], float(upper - lower) / 10)
