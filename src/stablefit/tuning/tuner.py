"""Designing and assessing a PID controller for one loop, over a model's posterior draws.

`Tuner.tune` finds the gains with `design`, and `Tuner.assess` takes them from the user. Both then
close the loop around every draw, and summarise the margins and the step responses in a `Tuning`.
The design keeps the peak sensitivity max |1 / (1 + P C)| under `ms`, for the plant P and the
controller C. A `Sweep` holds the draws' frequency responses. A nonlinear plant is linearised at
several operating points, and each draw's margins are those of its worst point.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from stablefit._checks import choice, fraction
from stablefit._typing import Array
from stablefit.analysis.findings import Finding
from stablefit.analysis.summary import Summary
from stablefit.dynamics.pid import FORMS, PID, checked_setting, with_weights
from stablefit.dynamics.systems import Systems
from stablefit.errors import StablefitError
from stablefit.tuning import advice, constants
from stablefit.tuning.context import Labels, Measurements
from stablefit.tuning.design import KINDS, Goal, design, gain_sign
from stablefit.tuning.nyquist import Margins
from stablefit.tuning.plant import Plant, Sweep
from stablefit.tuning.result import UNKNOWN_NOISE, Interval, Tuning
from stablefit.tuning.ringing import check_ringing_noise
from stablefit.tuning.transients import Transients

#: In cycles per sample. Here a plant has rolled off, so the output's disturbance is sensor noise.
_NOISE_BAND = np.linspace(0.25, 0.5, 9)
_NOISE_DRAWS = 8
#: What `Summary.controllers` holds of each. The last three are there only if they were stated.
_STORED_SETTINGS = ("kp", "ki", "kd", "filter", "b", "c", "period")


@dataclass(frozen=True, eq=False)
class Tuner:
    """The control problem of one loop.

    Attributes
    ----------
    operating_points : sequence of Systems
        The posterior's draws at each operating point that the controller must serve. A linear
        model has one.
    labels : Labels
        Which output and input form the loop, with the sample time and the units.
    measurements : Measurements
    range_findings : sequence of Finding
        How the operating points were chosen. They are passed on to the result.
    """

    operating_points: Sequence[Systems]
    labels: Labels
    measurements: Measurements
    range_findings: Sequence[Finding] = ()

    def tune(
        self,
        kind: str,
        ms: float,
        probability: float,
        *,
        form: str,
        period: float | None,
        filter: float | None,
        b: float,
        c: float,
    ) -> Tuning:
        """Design a controller whose peak sensitivity is at most `ms` with this `probability`.

        The arguments are those of `Model.tune`.
        """
        kind = choice("controller", kind.lower() if isinstance(kind, str) else kind, KINDS)
        goal = Goal(
            kind,
            _checked_ms(ms),
            fraction("probability", probability, allow_one=True),
            choice("form", form, FORMS),
            None if filter is None else checked_setting("filter", filter),
        )
        period = checked_setting("period", self._dt if period is None else period)
        if self.measurements.contradict_stability:
            raise StablefitError(advice.unstable_plant_message(self.labels))
        sweep = self._sweep(goal.probability, period)
        _, agreeing_share = gain_sign(sweep)
        if agreeing_share < goal.probability:
            raise StablefitError(
                advice.unknown_sign_message(self.labels, self.measurements, agreeing_share)
            )
        controller, sweep = design(sweep, goal, period)
        if controller is None or self._is_too_slow(sweep, controller):
            raise StablefitError(advice.too_slow_message(self.labels, self.measurements, kind))
        tuning = self._evaluate(sweep, with_weights(controller, b, c), goal)
        findings = [
            *tuning.findings,
            *advice.check_cost_of_uncertainty(tuning, goal, self.measurements),
            *advice.check_draw_count(len(sweep.plant), goal.probability),
        ]
        return replace(tuning, findings=_cautions_first(findings))

    def assess(self, controller: PID, ms: float, form: str) -> Tuning:
        """Evaluate a given controller. It gets a finding unless half the draws keep to `ms`."""
        goal = Goal(
            controller.kind, _checked_ms(ms), probability=0.5, form=choice("form", form, FORMS)
        )
        tuning = self._evaluate(self._sweep(goal.probability, controller.dt), controller, goal)
        return replace(tuning, findings=_cautions_first(tuning.findings))

    @property
    def _dt(self) -> float:
        return self.labels.dt or 1.0

    def _sweep(self, probability: float, period: float) -> Sweep:
        """Evaluate as many draws as this `probability` calls for, if the model has them."""
        samples = period / self._dt
        longest = min(constants.MAX_PERIOD_RATIO, max(self.measurements.samples, 1))
        if not 1 / constants.MAX_PERIOD_RATIO <= samples <= longest:
            raise StablefitError(
                f"A period of {period:g} is {samples:.3g} times the model's sample time of "
                f"{self._dt:g}, and must be from 1/{constants.MAX_PERIOD_RATIO} to {longest} times "
                "it. Give both in the same unit, or log at a rate nearer to the controller's."
            )
        wanted = constants.DRAWS_BEYOND_LIMIT / max(1 - probability, 1e-9)
        count = int(np.clip(wanted, constants.MIN_DRAWS, constants.MAX_DRAWS))
        plant = Plant(self.operating_points, self.labels.output_index, self.labels.input_index)
        return Sweep.of(plant.at_most(count).sampled_every(samples))

    def _is_too_slow(self, sweep: Sweep, controller: PID) -> bool:
        """Say whether the loop's gain exceeds 1 only at periods far longer than the record."""
        periods = self.measurements.samples / sweep.plant.resampling.samples_per_period
        slowest = constants.SLOWEST_CROSSOVER / periods
        first_useful = np.searchsorted(sweep.cycles, slowest)
        magnitude = np.median(np.abs(sweep.loop(controller)), axis=0)
        return bool(magnitude[0] > 1 > magnitude[first_useful:].max())

    def _evaluate(self, sweep: Sweep, controller: PID, goal: Goal) -> Tuning:
        """Close the loop around each draw, and summarise its margins, responses and findings."""
        sweep = sweep.refined_for(controller)
        margins = Margins.of(sweep.loop(controller), sweep.cycles)
        transients = Transients.until_settled(sweep, controller)
        settling_times = transients.settling_times()
        noise_gains = transients.noise_gains()
        by_point = sweep.plant.split_by_point
        peaks = by_point(margins.peak).max(0)
        relative_gains = self._relative_gains()
        tuning = Tuning(
            controller,
            self.labels,
            goal.ms,
            probability=float((peaks <= goal.ms).mean()),
            stability_probability=float(by_point(margins.stable).all(0).mean()),
            peak_sensitivity=Interval.of(peaks),
            gain_margin=Interval.of(by_point(margins.gain).min(0)),
            phase_margin=Interval.of(by_point(margins.phase).min(0)),
            delay_margin=Interval.of(controller.dt * by_point(margins.delay).min(0)),
            overshoot=Interval.of(transients.overshoots()),
            settling_time=Interval.of(controller.dt * settling_times),
            noise_gain=Interval.of(noise_gains),
            actuator_noise=Interval.of(noise_gains * self._sensor_noise()),
            sweep=sweep,
            lags=int(min(1.5 * np.median(settling_times) + 10, transients.load.shape[1])),
            relative_gains=None if relative_gains is None else np.median(relative_gains, axis=0),
            plant_may_be_unstable=self.measurements.contradict_stability,
            form=goal.form,
        )
        return replace(tuning, findings=self._findings(tuning, goal, relative_gains))

    def _findings(
        self, tuning: Tuning, goal: Goal, relative_gains: Array | None
    ) -> tuple[Finding, ...]:
        """Collect the fit's cautions, and what applies to a designed and a given controller."""
        labels, measurements = self.labels, self.measurements
        findings = advice.with_safe_remedies(measurements)
        if measurements.contradict_stability:  # any other advice would rest on the wrong plant
            return (advice.describe_unstable_plant(labels), *findings)
        if measurements.speak_against_stability:
            findings.insert(0, advice.describe_doubtful_plant(labels))
        findings += advice.check_changed_plant(measurements.findings, labels)
        findings += self.range_findings
        findings += advice.check_fast_period(tuning)
        findings += check_ringing_noise(self.operating_points[0], tuning.controller, labels)
        findings += advice.check_margins(tuning, goal.probability)
        if measurements.input_scale is not None:
            input_scale = measurements.input_scale[labels.input_index]
            findings += advice.check_actuator_noise(tuning, input_scale)
        if relative_gains is not None:
            of_this_loop = relative_gains[:, labels.output_index, labels.input_index]
            findings.append(advice.describe_interaction(labels, Interval.of(of_this_loop)))
        return tuple(findings)

    def _sensor_noise(self) -> float:
        """Estimate the standard deviation of the white floor in the output's disturbance."""
        covariance = self.measurements.noise_covariance
        if covariance is None:
            return UNKNOWN_NOISE
        draws = self.operating_points[0].at_most(_NOISE_DRAWS)
        _, noise_responses = draws.frequency_responses(_NOISE_BAND)
        to_output = noise_responses[:, :, self.labels.output_index]
        densities = np.vecdot(to_output, to_output @ covariance).real
        return max(math.sqrt(np.median(densities)), UNKNOWN_NOISE)

    def _relative_gains(self) -> Array | None:
        """Compute each draw's relative gain array, (draws, ny, nu), if there can be other loops."""
        middle = self.operating_points[len(self.operating_points) // 2]
        if min(middle.outputs, middle.inputs) < 2:
            return None
        gains = middle.at_most(constants.MIN_DRAWS).gains()
        input_scale, output_scale = self.measurements.input_scale, self.measurements.output_scale
        if input_scale is not None and output_scale is not None:
            # The array of a plant that is not square depends on the channels' units.
            gains = gains * (input_scale / output_scale[:, None])
        return _relative_gain_arrays(gains)


def running_gains(summary: Summary, output: int, source: int) -> dict[str, float] | None:
    """Look up the settings of the controller that closed a loop during the record.

    `output` and `source` are the positions of the loop's output and input. The result is None if
    the fit knows of no such controller.
    """
    for output_index, input_index, *gains in summary.controllers:
        if (output_index, input_index) == (output, source):
            return dict(zip(_STORED_SETTINGS, gains, strict=False))
    return None


def _relative_gain_arrays(gains: Array) -> Array:
    """Compute Bristol's array G ∘ (G⁺)ᵀ, with the pseudo-inverse G⁺, for gains (draws, ny, nu)."""
    if gains.shape[1] == gains.shape[2]:
        # Scaling the rows and columns of a square G leaves the array as it is, and limits rounding.
        for axis in (2, 1):
            gains = gains / np.maximum(np.abs(gains).max(axis, keepdims=True), 1e-300)
    return gains * np.linalg.pinv(gains).mT


def _checked_ms(ms: object) -> float:
    if not (isinstance(ms, Real) and 1 < float(ms) < math.inf):
        raise StablefitError(
            f"ms, the limit on the peak sensitivity, must be a number above 1, not {ms!r}. "
            "Usual values run from 1.2, which is cautious, to 2, which is bold."
        )
    return float(ms)


def _cautions_first(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    return tuple(sorted(findings, key=lambda finding: finding.grade != "caution"))
