"""A PI controller on the true plant, by python-control, and the best that a response allows.

Nothing here uses the library, so that it can stand as the truth against it.
"""

from typing import Any, NamedTuple

import numpy as np

from stablefit._typing import Array, Complex
from stablefit_study.suites.plants.plant import Plant, _roots

#: In radians per sample.
OMEGA = np.geomspace(1e-4, np.pi, 600)
_Z = np.exp(1j * OMEGA)


class Verdict(NamedTuple):
    """An unstable loop has an infinite `peak`, and no margins."""

    peak: float
    gain_margin: float = np.nan
    phase_margin: float = np.nan


def sampled(plant: Plant) -> Any:
    """The exact transfer function in z behind a hold, with its dead time."""
    import control

    poles = [*np.exp(_roots(plant.lags, plant.modes)), *[1.0] * plant.integrates]
    denominator = np.poly(poles).real
    size = int(plant.dead_time) + len(denominator) + 1
    numerator = np.convolve(np.diff(plant.step(size), prepend=0), denominator)[:size]
    return control.tf(numerator, np.pad(denominator, (0, size - len(denominator))), 1)


def judge(plant: Any, kp: float, ki: float, margins: bool = True) -> Verdict:
    import control

    loop = plant * control.tf([kp + ki, -kp], [1, -1], 1)
    if np.abs(control.feedback(loop).poles()).max() >= 1:
        return Verdict(np.inf)
    values = loop(_Z)
    peak = float(1 / np.abs(1 + values).min())
    if not margins:
        return Verdict(peak)
    # Far below 1 the loop's further turns decide nothing, and are slow to search.
    kept = slice(np.flatnonzero(np.abs(values) > 0.02)[-1] + 1)
    gains, phases, *_ = control.stability_margins(
        control.frd(values[kept], OMEGA[kept]), returnall=True
    )
    return Verdict(
        peak,
        min(gains[gains > 1], default=np.inf),
        min(np.abs(phases), default=np.inf),
    )


def best_pi(response: Complex, ms: float) -> tuple[float, float]:
    """The kp and ki with the highest ki under the limit, on ever finer grids. `response` is at
    `OMEGA`, and its sign is that of its slowest entry, whether it has a gain or integrates."""
    sign = np.sign((response[0] * np.exp(0.25j * np.pi)).real)
    response = sign * response
    lagging = np.unwrap(np.angle(response)) < -0.9 * np.pi
    ultimate = 1 / np.abs(response[lagging.argmax() if lagging.any() else -1])
    kp, ki = ultimate * np.geomspace(0.01, 1.5, 24), ultimate * np.geomspace(1e-5, 1, 32)
    best = 0.0, 0.0
    for zoom in (1.5, 1.08, 1.02):
        kept = _keeps(response[::2] if zoom > 1.4 else response, kp, ki, ms)
        if not kept.any():
            break
        highest = np.flatnonzero(kept.any(0))[-1]
        best = float(np.median(kp[kept[:, highest]])), float(ki[highest])
        kp, ki = (
            best[0] * np.geomspace(zoom**-2, zoom**2, 11),
            best[1] * np.geomspace(1, zoom**1.2, 9),
        )
    return sign * best[0], sign * best[1]


def _keeps(response: Complex, kp: Array, ki: Array, ms: float) -> Array:
    z = _Z[:: len(_Z) // len(response)]
    curves = 1 + (kp[:, None, None] + ki[:, None] * z / (z - 1)) * response
    kept = np.abs(curves).min(-1) >= 1 / ms
    # A stable loop's curve starts below the axis, and comes back to it without a turn about 0.
    phases = np.unwrap(np.angle(1j * curves[kept]))
    kept[kept] = np.abs(phases[:, -1] - np.pi / 2) < np.pi
    return kept
