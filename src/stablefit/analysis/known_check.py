"""Whether a reduced model still agrees with what was known when its source was fitted.

Gains, direct terms, dead times and pairs with no effect must hold but for rounding. A time constant
or an overshoot that is fixed cannot survive a reduction exactly, and gets a small allowance.
"""

import math
from collections.abc import Iterator

import numpy as np

from stablefit._typing import Array
from stablefit.analysis import constants
from stablefit.analysis.band_check import settling_lags
from stablefit.analysis.conformity import step_shape
from stablefit.analysis.findings import AGAINST_KNOWLEDGE, Finding, join_names
from stablefit.analysis.knowledge import Fact, Limits, Range
from stablefit.analysis.summary import Summary
from stablefit.dynamics.systems import Systems
from stablefit.numerics.realisation import Realisation

#: As a share of the step response's peak.
_ROUNDING = 1e-6


class KnownCheck:
    """The test of reductions of `ensemble`. It costs nothing if the `summary` has no knowledge."""

    def __init__(self, ensemble: Systems, summary: Summary) -> None:
        self._summary, self._limits = summary, summary.limits
        if summary.known:
            lags = settling_lags(ensemble, summary.spectral_radius) + 4
            self._steps = ensemble.mean_impulse(lags)[0].cumsum(0)
            self._gains = np.tensordot(ensemble.weights, ensemble.gains(), 1)
            self._dead_times = np.median(np.nan_to_num(ensemble.dead_times()), axis=0)
            self._integrates = ensemble.integrates

    def broken_facts(self, system: Realisation) -> list[Fact]:
        """The facts with which `system` disagrees."""
        summary = self._summary
        if not summary.known:
            return []
        steps = system.impulse(len(self._steps))[0].cumsum(0)
        gains = system.D + system.C @ np.linalg.solve(np.eye(system.order) - system.A, system.B)
        broken = set()
        for row, column in np.ndindex(gains.shape):
            if limits := self._limits[row][column]:
                pair = summary.output_names[row], summary.input_names[column]
                names = self._broken(
                    limits, (row, column), steps[:, row, column], gains[row, column]
                )
                broken |= {(*pair, name) for name in names}
        return [fact for fact in summary.known if (fact.output, fact.input, fact.name) in broken]

    def findings(self, system: Realisation) -> tuple[Finding, ...]:
        """A caution if `system` disagrees with any fact."""
        facts = self.broken_facts(system)
        if not facts:
            return ()
        listed = join_names((f"{fact.pair_label}: {fact.describe()}" for fact in facts), 3)
        headline = f"The reduced model, of order {system.order}, breaks what is known ({listed})."
        advice = "Reduce to a higher order. Each sample of a dead time takes a state."
        return (Finding(AGAINST_KNOWLEDGE, "caution", headline, advice),)

    def _broken(
        self, limits: Limits, pair: tuple[int, int], step: Array, gain: float
    ) -> Iterator[str]:
        wanted = self._steps[:, pair[0], pair[1]]
        # A pair with no effect is held against its output's other pairs, in standardised units.
        sizes = np.abs(self._steps[:, pair[0]]).max(0) * self._summary.input_scale
        rounding = _ROUNDING * (sizes[pair[1]] or sizes.max()) / self._summary.input_scale[pair[1]]
        if limits.connected is False and np.abs(step).max() > rounding:
            yield "connected"
        if np.abs(step[: math.ceil(max(limits.dead_time.lower, 0))]).max(initial=0) > rounding:
            yield "dead_time"
        if _excess(step[0], limits.direct_term) > rounding:
            yield "direct_term"
        if _excess(gain, limits.gain) > max(rounding, _ROUNDING * abs(gain)):
            yield "gain"
        if limits.bounds_shape and not self._integrates[pair]:
            gains, dead_times = (
                np.array([gain, self._gains[pair]]),
                np.full(2, self._dead_times[pair]),
            )
            lags, overshoots = step_shape(np.array([step, wanted]), gains, dead_times)
            # The mean of members that agree may be a little outside the bounds itself.
            for name, (value, of_mean), allowance in (
                ("time_constant", lags, constants.KNOWN_SHAPE_ALLOWANCE * (1 + lags[1])),
                ("overshoot", overshoots, 100 * constants.KNOWN_SHAPE_ALLOWANCE),
            ):
                bounds = getattr(limits, name)
                if _excess(value, bounds) > _excess(of_mean, bounds) + allowance:
                    yield name


def _excess(value: float, bounds: Range) -> float:
    return abs(bounds.clip(value) - value)
