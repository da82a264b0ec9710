"""A controller on the true plant, by python-control, and the best that a response allows.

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


def sampled(plant: Plant, period: int = 1) -> Any:
    """The exact transfer function in z behind a hold of `period` samples, with its dead time."""
    import control

    poles = [*np.exp(period * _roots(plant.lags, plant.modes)), *[1.0] * plant.integrates]
    denominator = np.poly(poles).real
    size = int(plant.dead_time / period) + len(denominator) + 1
    step = plant.step(size * period)[::period]
    numerator = np.convolve(np.diff(step, prepend=0), denominator)[:size]
    return control.tf(numerator, np.pad(denominator, (0, size - len(denominator))), period)


def pid(form: str, kp: float, ti: float, td: float, filter_time: float, period: int) -> Any:
    """The standard or the series law, by the backward Euler rule."""
    import control

    s = control.tf([1, -1], [period, 0], period)
    if form == "series":
        return kp * (1 + 1 / (ti * s)) * (td * s + 1) / (filter_time * s + 1)
    return kp * (1 + 1 / (ti * s) + td * s / (filter_time * s + 1))


def judge(plant: Any, kp: float, ki: float, margins: bool = True) -> Verdict:
    import control

    return judge_loop(plant * control.tf([kp + ki, -kp], [1, -1], 1), margins)


def judge_loop(loop: Any, margins: bool = True) -> Verdict:
    import control

    if np.abs(np.roots(control.feedback(loop).den[0][0])).max() >= 1:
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
    """The kp and ki with the highest ki under the limit, by bisection on ever finer grids of kp.

    `response` is at `OMEGA`. Its first entry gives its sign, whether it has a gain or integrates.
    """
    sign = np.sign((response[0] * np.exp(0.25j * np.pi)).real)
    response = sign * response
    lagging = np.unwrap(np.angle(response)) < -0.9 * np.pi
    ultimate = 1 / np.abs(response[lagging.argmax() if lagging.any() else -1])
    kp = ultimate * np.geomspace(0.003, 1.5, 16)
    for _ in range(3):
        low, high = (np.full(len(kp), ultimate * share) for share in (1e-7, 1.0))
        for _ in range(15):
            kept = _keeps(response, kp, middle := np.sqrt(low * high), ms)
            low, high = np.where(kept, middle, low), np.where(kept, high, middle)
        best = kp[low.argmax()], low.max()
        kp = best[0] * (kp[1] / kp[0]) ** np.linspace(-1, 1, 9)
    return float(sign * best[0]), float(sign * best[1])


def _keeps(response: Complex, kp: Array, ki: Array, ms: float) -> Array:
    curves = 1 + (kp[:, None] + ki[:, None] * _Z / (_Z - 1)) * response
    # A stable loop's curve starts below the axis, and comes back to it without a turn about 0.
    ends = np.unwrap(np.angle(1j * curves))[:, -1]
    return (np.abs(curves).min(1) >= 1 / ms) & (np.abs(ends - np.pi / 2) < np.pi)
