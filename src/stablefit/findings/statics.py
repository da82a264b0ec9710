"""What the fitted responses leave open: a gain that never showed, or that may be nothing."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stablefit._typing import Array, Mask
from stablefit.analysis import experiment
from stablefit.analysis.findings import Finding, name_some, spoken
from stablefit.dynamics.samples import interval
from stablefit.dynamics.systems import Systems
from stablefit.findings.case import Case

#: In cycles per sample: slower than any plant, so that its phase is the plant's mean delay.
_SLOW = 1e-9
#: A lag is within 5% of its end after this many time constants.
_SETTLES = 3.0
#: A gain is open if its interval allows an effect of this share of the output's spread.
_MATTERS = 0.3


@dataclass(frozen=True, eq=False)
class Statics:
    """For each pair (ny, nu): the gain's 90% interval, and the samples that it takes to show."""

    lower: Array
    upper: Array
    settling: Array
    integrates: Mask

    @classmethod
    def of(cls, systems: Systems, draws: Systems) -> "Statics":
        slow = draws.at_most(128).frequency_responses(np.array([_SLOW]))[0][:, 0]
        delay = np.array(draws.delays)
        lag = np.median(-np.arctan(slow.imag / (slow.real + 1e-300)), axis=0) / (2 * np.pi * _SLOW)
        settling = delay + _SETTLES * np.maximum(lag - delay, 0)
        return cls(*interval(slow.real, 0.9), settling, systems.integrates)

    @property
    def may_be_zero(self) -> Mask:
        return (self.lower < 0) & (self.upper > 0) & ~self.integrates


def open_gains(case: Case) -> Iterator[Finding]:
    if not case.is_examined:
        return
    statics, record, summary = Statics.of(case.systems, case.draws), case.record, case.summary
    reach = (
        np.maximum(-statics.lower, statics.upper)
        * summary.input_scale
        / summary.output_scale[:, None]
    )
    watched, wide = experiment.watched(record), reach > _MATTERS
    vague = statics.upper - statics.lower > np.abs(statics.upper + statics.lower) / 2
    unsettled = (statics.settling > watched) & wide & ~statics.integrates
    # Inputs that never rest show a resonance well and its gain badly, and that is no fault.
    steady = np.array(
        [
            np.mean(np.abs(np.diff(u)) > 0.3 * s) < 0.5
            for u, s in zip(record.segments[0].u[:20_000].T, summary.input_scale, strict=True)
        ]
    )
    table: list[tuple[Mask, str, bool, str, str]] = [
        (
            unsettled,
            "unsettled",
            True,
            "The response {} has not settled by the end of the record.",
            "Its gain and time constant are extrapolated. Hold the step until the output is level.",
        ),
        (
            statics.integrates,
            "integrates",
            bool((statics.integrates & (experiment.moves(record) < 3)).any()),
            "The response {} does not level off, so it has a slope and no gain.",
            "If the plant cannot integrate, it has not settled: hold a step for much longer.",
        ),
        (
            statics.may_be_zero & wide & steady & ~unsettled,
            "gain_includes_zero",
            True,
            "The gain {} is not known even in its sign: its interval includes zero.",
            "Move that input further, hold it for longer, or log a longer record.",
        ),
        (
            statics.may_be_zero & ~(wide & steady) & ~unsettled,
            "gain_includes_zero",
            False,
            "The gain {} may be zero: its interval includes that.",
            "If a lasting effect matters, test it with a step that is large and held for long.",
        ),
        (
            vague & wide & steady & ~statics.may_be_zero & ~unsettled & ~statics.integrates,
            "gain_vague",
            False,
            "The gain {} is known only roughly.",
            "Move that input further, hold it for longer, or log a longer record.",
        ),
    ]
    for chosen, code, doubt, headline, advice in table:
        if pairs := [
            (summary.output_names[i], summary.input_names[j]) for i, j in np.argwhere(chosen)
        ]:
            listed = name_some(f"from {spoken(u)} to {spoken(y)}" for y, u in pairs)
            channels = tuple(dict.fromkeys(name for pair in pairs for name in pair))
            yield Finding(
                code, "caution" if doubt else "note", headline.format(listed), advice, channels
            )
