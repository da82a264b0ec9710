"""Findings about an experiment that cannot determine the gains, whatever model is fitted to it.

`analysis.information` says, from the information matrix, which inputs leave their gain
undetermined. The checks here name the cause: inputs that move together, a step that has not
settled, or an input with nothing slow in it.
"""

import math
from collections.abc import Iterator
from itertools import compress

import numpy as np

from stablefit._typing import Mask
from stablefit.analysis.findings import Finding, channel_label, name_channels
from stablefit.analysis.knowledge import Limits
from stablefit.diagnostics import constants
from stablefit.diagnostics.case import Case


def check_collinear_inputs(case: Case) -> Iterator[Finding]:
    """Caution about inputs whose gains are undetermined only because they move together."""
    if case.information is None:
        return
    is_confounded = case.information.is_confounded & ~_has_known_gains(case)
    names = tuple(compress(case.record.input_names, case.information.is_confounded))
    if is_confounded.any():
        yield Finding(
            "inputs_together",
            "caution",
            f"The effects of {name_channels(names)} cannot be told apart: they move together.",
            "Only their joint effect is known. Repeat the experiment and move each on its own, or "
            "fit one of them alone.",
            names,
        )


def check_slow_excitation(case: Case) -> Iterator[Finding]:
    """Caution about each input that has too little slow content to determine its own gain.

    An integrating plant has no gain, and that of a structure with several resonances is of no
    interest, so neither is checked. Nor is an input whose gains the caller knows well enough.
    """
    information = case.information
    if information is None or case.summary.is_vibrating_structure:
        return
    if information.rests_on_start_up:
        name = case.record.input_names[0]
        yield Finding(
            "poor_input",
            "note",
            f"{channel_label(name)} holds nothing slow, so the gain rests on the start-up.",
            "The first rows are those of a plant that was at rest until the log began. If they "
            "have another cause, add a step that is held until the output settles.",
            (name,),
        )
    is_poor = information.is_poor & ~information.is_confounded & ~case.systems.integrates.any(0)
    is_poor &= ~_has_known_gains(case)
    for index in np.flatnonzero(is_poor):
        name, period = case.record.input_names[index], information.period[index]
        if np.isinf(period):  # the input is as slow as the record, like a single step
            yield Finding(
                "unsettled",
                "caution",
                f"The response to {channel_label(name)} has not settled by the end of the record.",
                "Its gain and time constant are extrapolated. Hold the step until the output is "
                "level, or log a longer record.",
                (*case.record.output_names, name),
            )
        else:
            yield Finding(
                "poor_input",
                "caution",
                f"{channel_label(name)} holds too little that is slower than a period of "
                f"{case.format_time(period)} {case.time_unit}, so only faster responses are known.",
                "The gain and the time constants are extrapolated. Add a step that is held until "
                "the output settles, or random levels.",
                (name,),
            )


def _has_known_gains(case: Case) -> Mask:
    """The inputs (nu,) of which every gain is known within a range that is not vague."""

    def is_known(limits: Limits) -> bool:
        lower, upper = limits.gain
        is_narrow = upper - lower <= constants.VAGUE_GAIN * abs(upper + lower) < math.inf
        return is_narrow or limits.connected is False

    return np.all([[is_known(pair) for pair in row] for row in case.summary.limits], axis=0)
