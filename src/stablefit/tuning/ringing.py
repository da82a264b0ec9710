"""A caution about a resonance that the model gives to its noise, but that may be the plant's.

In y = P u + H e, a lightly damped pair of poles in H can draw the ringing that a few smooth moves
of u set off. The posterior of P then lacks that resonance in every draw, so no margin allows for
it. Only an experiment at that frequency can tell the two apart.
"""

from collections.abc import Iterator

import numpy as np

from stablefit._typing import Array, Complex
from stablefit.analysis.findings import Finding, channel_label
from stablefit.dynamics.pid import PID
from stablefit.dynamics.systems import Systems
from stablefit.tuning import constants
from stablefit.tuning.context import Labels

_DRAWS = 16
#: A peak is compared with the response half an octave below and above it.
_NEIGHBOURS = np.sqrt([0.5, 1, 2])


def check_ringing_noise(draws: Systems, controller: PID, labels: Labels) -> Iterator[Finding]:
    """Caution if the noise has a peak that would take the loop near −1, were it the plant's."""
    poles = draws.point_estimate.at_most(1).poles()[0]
    exponents = np.log(poles[poles.imag > 0])
    is_light = -exponents.real < constants.RINGING_DAMPING * np.abs(exponents)
    cycles = exponents.imag[is_light] / (2 * np.pi)
    if not len(cycles):
        return
    grid = np.minimum(np.outer(_NEIGHBOURS, cycles), 0.5)
    plants, noises = draws.at_most(_DRAWS).frequency_responses(grid.ravel())
    output = labels.output_index
    plant, plant_peak = _size_and_peak(plants[:, :, output, labels.input_index])
    _, noise_peak = _size_and_peak(noises[:, :, output, output])
    missing_peak = noise_peak / np.maximum(plant_peak, 1)
    dt = labels.dt or 1.0
    loop_gain = plant * missing_peak * np.abs(controller.response(cycles * controller.dt / dt))
    loop_gain[missing_peak < constants.RINGING_PEAK] = 0
    if loop_gain.max() > constants.RINGING_LOOP_GAIN:
        period = labels.format_duration(1 / cycles[loop_gain.argmax()])
        yield Finding(
            "ringing_noise",
            "caution",
            f"{channel_label(labels.output)} rings with a period of {period}, which the model "
            "takes for a disturbance.",
            "If that is a resonance of the plant, this loop may be unstable. To tell, move the set "
            "point up and down with that period, and fit both records together.",
            (labels.input, labels.output),
        )


def _size_and_peak(responses: Complex) -> tuple[Array, Array]:
    """The median magnitude at each frequency, and its ratio to the larger of its `_NEIGHBOURS`."""
    below, at, above = np.median(np.abs(responses), axis=0).reshape(len(_NEIGHBOURS), -1)
    return at, at / (np.maximum(below, above) + 1e-300)
