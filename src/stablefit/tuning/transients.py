"""The closed loop's responses to steps in the set point and the load, computed by FFT.

With the plant P, the controller u = Cᵣ r − C y and the sensitivity S = 1 / (1 + P C):

    set point → output    P Cᵣ S
    set point → input     Cᵣ S
    sensor → input        −C S
    load → output         P S      (the load is added to the plant's input)

P is known by its impulse response, so these are quotients of power series in z⁻¹. They are
evaluated on a circle slightly larger than the unit circle, which is the same as weighting each
series with a decaying exponential window. The window keeps an integrator, or a tail that was cut
off, from wrapping round in the FFT, and is divided out afterwards.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from stablefit._typing import Array, Complex
from stablefit.analysis.characteristics import SETTLING_BAND
from stablefit.dynamics.pid import PID
from stablefit.tuning.nyquist import Crossings, Margins
from stablefit.tuning.plant import Sweep

_MIN_LAGS, _MAX_LAGS = 32, 2**17
#: The most lags of the model's own impulse response that a slower controller may call for.
_MAX_MODEL_LAGS = 2**21
#: Long responses are computed for fewer draws, to keep each array near `_MAX_ENTRIES`.
_MIN_DRAWS, _MAX_DRAWS = 12, 64
_MAX_ENTRIES = 400_000
#: What is left of the exponential window after one period of the FFT.
_WINDOW_END = 1e-9
#: In percent. A smaller overshoot is rounding error.
_MIN_OVERSHOOT = 0.01
#: A response counts as settled only if it does so within this share of the lags.
_LATEST_SETTLING = 0.7
#: The responses are lengthened until a smaller share of them is stable but unsettled. Those then
#: lie outside the 90% interval of the settling time.
_MAX_UNSETTLED_SHARE = 0.03


@dataclass(frozen=True, eq=False)
class Transients:
    """Responses to unit steps, for some of the draws. The row of an unstable loop is NaN.

    Attributes
    ----------
    setpoint, control_effort : (rows, lags) arrays
        The output and the input, after a step in the set point.
    load : (rows, lags) array
        The output, after a step in the load.
    final_values : (rows,) array
        The limit of `setpoint`, b L(0) / (1 + L(0)). It is 1 under integral action.
    noise_effort : (rows, lags) array
        The input, after a step down in the sensor's reading.
    """

    setpoint: Array
    control_effort: Array
    load: Array
    final_values: Array
    noise_effort: Array

    @classmethod
    def of(cls, sweep: Sweep, controller: PID, lags: int) -> Self:
        """Compute the responses over about `lags` samples, within the limits on their size."""
        lags = fft.next_fast_len(min(max(lags, _MIN_LAGS), _max_lags(sweep)), real=True)
        affordable_draws = _MAX_ENTRIES // (lags * len(sweep.plant.operating_points))
        sweep = sweep.at_most(int(np.clip(affordable_draws, _MIN_DRAWS, _MAX_DRAWS)))
        loop = sweep.loop(controller)
        stable = Crossings.of(loop).stable()[:, None]

        decay = _WINDOW_END ** (1 / (2 * lags))
        window = decay ** np.arange(lags)
        plant = fft.rfft(sweep.plant.impulse_responses(lags) * window, 2 * lags)
        shift = decay * np.exp(-2j * np.pi * fft.rfftfreq(2 * lags))
        control, setpoint_path = controller.at(shift), controller.setpoint_path.at(shift)
        sensitivity = 1 / (1 + plant * control)

        def step_response(transfer: Complex) -> Array:
            impulse = fft.irfft(transfer)[:, :lags] / window
            return np.where(stable, impulse.cumsum(1), np.nan)

        noise_effort = step_response(control * sensitivity)
        control_effort = noise_effort
        if controller.is_weighted:
            control_effort = step_response(setpoint_path * sensitivity)
        static_weight = 1.0 if controller.ki else controller.b
        return cls(
            setpoint=step_response(plant * setpoint_path * sensitivity),
            control_effort=control_effort,
            load=step_response(plant * sensitivity),
            final_values=static_weight * (loop[:, 0] / (1 + loop[:, 0])).real,
            noise_effort=noise_effort,
        )

    @classmethod
    def until_settled(cls, sweep: Sweep, controller: PID) -> Self:
        """Compute the responses over enough lags for nearly all stable loops to settle."""
        lags = estimate_settling_lags(sweep, controller)
        while True:
            transients = cls.of(sweep, controller, lags)
            stable = ~np.isnan(transients.setpoint[:, 0])
            unsettled = np.isinf(transients.settling_times()) & stable
            if lags >= _max_lags(sweep) or np.mean(unsettled) < _MAX_UNSETTLED_SHARE:
                return transients
            lags *= 4

    def overshoots(self) -> Array:
        """Compute each overshoot in percent of the final value; infinite for an unstable loop."""
        overshoots = 100 * (self._normalised_setpoint().max(1) - 1)
        overshoots[overshoots <= _MIN_OVERSHOOT] = 0
        return np.where(np.isnan(overshoots), np.inf, overshoots)

    def settling_times(self) -> Array:
        """Count the samples until the output stays within 2%; infinite if that is not seen."""
        within = np.abs(self._normalised_setpoint() - 1) <= SETTLING_BAND
        lags = within.shape[1]
        times = lags - (~within)[:, ::-1].argmax(1)
        return np.where(times < _LATEST_SETTLING * lags, times, np.inf)

    def noise_gains(self) -> Array:
        """Compute the input's standard deviation under unit white sensor noise: ‖C S‖₂."""
        gains = np.linalg.norm(np.diff(self.noise_effort, prepend=0), axis=1)
        return np.where(np.isnan(gains), np.inf, gains)

    def _normalised_setpoint(self) -> Array:
        divisors = np.where(self.final_values == 0, np.nan, self.final_values)
        return self.setpoint / divisors[:, None]


def estimate_settling_lags(sweep: Sweep, controller: PID) -> int:
    """Allow a well-damped loop ample time to settle: three crossover periods, eight dead times."""
    crossover = Margins.of(sweep.loop(controller), sweep.cycles).crossover
    return int(min(3 / np.median(crossover) + 8 * sweep.plant.delay + 64, _MAX_LAGS))


def _max_lags(sweep: Sweep) -> int:
    return min(_MAX_LAGS, int(_MAX_MODEL_LAGS / sweep.plant.resampling.samples_per_period))
