"""`Tuning`: a PID controller, with the margins and responses of its loop over the posterior."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from stablefit._typing import Array
from stablefit.analysis.digits import format_interval
from stablefit.analysis.findings import Finding, channel_label
from stablefit.dynamics.pid import PID, Series, SeriesPID
from stablefit.numerics.samples import interval
from stablefit.tuning import law
from stablefit.tuning.context import Labels, two_digits
from stablefit.tuning.plant import Sweep

#: The share of the draws that an `Interval` holds.
LEVEL = 0.9
#: Stands for infinity in a quantile, which cannot interpolate towards it.
_HUGE = 1e200
#: Stands for a sensor noise that is unknown. Unlike 0, it can multiply an infinite noise gain.
UNKNOWN_NOISE = 1e-300
#: No noise gain is large enough to lift that stand-in above this.
_MIN_KNOWN_NOISE = 1e-200


class Interval(NamedTuple):
    """A figure's median over the posterior's draws, and the ends of their central 90%."""

    value: float
    lower: float
    upper: float

    def __float__(self) -> float:
        return self.value

    @classmethod
    def of(cls, values: Array) -> Self:
        """Summarise one value for each draw, of which some may be infinite."""
        capped = np.minimum(values, _HUGE)
        quantiles = np.median(capped), *interval(capped, LEVEL)
        return cls(*(float(value) if value < _HUGE**0.5 else math.inf for value in quantiles))

    def text(self, unit: str = "", infinite: str = "unbounded") -> str:
        """Write the median with its interval, or the words `infinite` if the median is."""
        if math.isinf(self.value):
            return infinite
        if math.isinf(self.upper):
            return f"{self.value:.3g} {unit}".strip() + f" ({self.lower:.3g} or more)"
        return format_interval(self.value, self.lower, self.upper, unit)


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """A PID controller and how its loop behaves, as `Model.tune` and `Model.assess` return it.

    It prints as a table. Times are in the unit of the model's `dt`. Each `Interval` has the median
    over the posterior's draws as its `value`, and the `lower` and `upper` end of their central 90%.

    Attributes
    ----------
    kind : str
        The terms that the controller has, such as "pi".
    kp, ki, kd, filter : float
        The parallel form, C = kp + ki / s + kd s / (filter s + 1), whatever the `form`.
    ti, td : float
        The times of the standard form, kp / ki and kd / kp.
    series : Series or None
        The `kp`, `ti` and `td` of C = kp (1 + 1 / (ti s)) (td s + 1) / (filter s + 1). It is None
        if no controller of that form has the same transfer function.
    form : str
        The form that was asked for.
    period : float
        The time between two runs of the controller, so that s = (1 − z⁻¹) / period.
    b, c : float
        The weights of the set point in the proportional and the derivative term.
    ms : float
        The limit on the peak sensitivity.
    probability, stability_probability : float
        The shares of the draws on which the loop keeps that limit, and on which it is stable.
    peak_sensitivity : Interval
        The largest magnitude of 1 / (1 + L), where L is the loop transfer function.
    gain_margin, phase_margin, delay_margin : Interval
        As a factor, in degrees, and as a time.
    overshoot, settling_time : Interval
        After a step in the set point: in percent, and until the output stays within 2%.
    noise_gain : Interval
        The input's standard deviation under white sensor noise with a standard deviation of 1.
    actuator_noise : Interval
        The same under the sensor noise of the record.
    relative_gains : (ny, nu) array or None
        Bristol's relative gain array, if the model has several outputs and several inputs.
    findings : tuple of Finding
        The model's cautions, and the findings about this controller.
    """

    controller: PID
    labels: Labels
    ms: float
    probability: float
    stability_probability: float
    peak_sensitivity: Interval
    gain_margin: Interval
    phase_margin: Interval
    delay_margin: Interval
    overshoot: Interval
    settling_time: Interval
    noise_gain: Interval
    actuator_noise: Interval
    #: For figures: the frequency responses of the plant's draws.
    sweep: Sweep
    #: For figures: the number of samples that shows the whole of a step response.
    lags: int
    relative_gains: Array | None = None
    findings: tuple[Finding, ...] = ()
    #: Whether the data contradict stability, so that the figures hold for the wrong plant.
    plant_may_be_unstable: bool = False
    form: str = "parallel"

    @property
    def kind(self) -> str:
        return self.controller.kind

    @property
    def kp(self) -> float:
        return self.controller.kp

    @property
    def ki(self) -> float:
        return self.controller.ki

    @property
    def kd(self) -> float:
        return self.controller.kd

    @property
    def ti(self) -> float:
        return self.controller.ti

    @property
    def td(self) -> float:
        return self.controller.td

    @property
    def filter(self) -> float:
        return self.controller.filter

    @property
    def series(self) -> Series | None:
        return self.controller.series

    @property
    def period(self) -> float:
        return self.controller.dt

    @property
    def has_stated_period(self) -> bool:
        """Whether the controller runs at another rate than the model."""
        return self.period != (self.labels.dt or 1.0)

    @property
    def b(self) -> float:
        return self.controller.b

    @property
    def c(self) -> float:
        return self.controller.c

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each caution among the findings."""
        return tuple(finding.words for finding in self.findings if finding.grade == "caution")

    @property
    def title(self) -> str:
        """A heading, such as "PI control of temperature by heater"."""
        output_name, input_name = (
            channel_label(self.labels.output),
            channel_label(self.labels.input),
        )
        return f"{self.kind.upper()} control of {output_name} by {input_name}"

    def __repr__(self) -> str:
        return f"<stablefit tuning: {self.title}, {self.controller.parallel_form()}>"

    def __str__(self) -> str:
        texts = self.forms() | self.numbers()
        width = max(map(len, texts))
        lines = [self.title]
        lines += [f"  {label:<{width}}  {text}" for label, text in texts.items()]
        for row in self.relative_gain_table():
            lines.append("  " + "".join(f"{cell:<16} " for cell in row))
        lines += self.remarks()
        lines += [f"{finding.grade}: {finding.words}" for finding in self.findings]
        return "\n".join(lines)

    def to_control(self) -> Any:
        """Export the controller to python-control.

        Returns
        -------
        control.TransferFunction
            The feedback path C, from −y to the input, in discrete time at the controller's
            `period`. Unless the set point is weighted, it acts on the error r − y.
        """
        import control

        has_time = self.labels.dt or self.has_stated_period
        return control.tf(*self.controller.polynomials(), dt=self.period if has_time else True)

    def forms(self) -> dict[str, str]:
        """Write the gains with their units in each form, and any other setting, by label."""
        pid = self.controller
        writers = {
            "parallel": pid.parallel_form,
            "standard": pid.standard_form,
            "series": pid.series_form,
        }
        units = self.labels.gain_unit, self.labels.time_label
        texts = {f"{form} form": writers[form](*units) for form in self._shown_forms()}
        if pid.is_weighted:
            texts["set-point weights"] = f"b = {pid.b:.4g}" + f", c = {pid.c:.4g}" * bool(pid.kd)
        if self.has_stated_period:
            texts["period"] = self._period_text()
        return texts

    def numbers(self) -> dict[str, str]:
        """Write the loop's figures, by label. A loop that is mostly unstable has only two."""
        if self.plant_may_be_unstable:
            return {"stable": "unknown, since the data contradict the model's stability"}
        texts = {"stable": f"in {_percent_rounded_down(self.stability_probability)} of the draws"}
        if math.isinf(self.peak_sensitivity.value):
            return texts | {"gain margin": self.gain_margin.text()}
        limit = f"at most {self.ms:g} in {_percent_rounded_down(self.probability)} of the draws"
        return texts | {
            "peak sensitivity": f"{self.peak_sensitivity.text()}; {limit}",
            "gain margin": self.gain_margin.text(),
            "phase margin": self.phase_margin.text("degrees"),
            "delay margin": self.delay_margin.text(self.labels.time_label),
            "overshoot": self.overshoot.text("%") if self.overshoot.upper else "none",
            "settling time": self.settling_time.text(self.labels.time_label, "too long to tell"),
            "actuator noise": self._actuator_noise_text(),
        }

    def relative_gain_table(self) -> list[list[str]]:
        """Tabulate the relative gains: a header of inputs, then a row for each output, if any."""
        if self.relative_gains is None:
            return []
        table = [["relative gain", *map(channel_label, self.labels.input_names)]]
        rounded = self.relative_gains.round(2) + 0.0  # adding 0.0 turns −0.0 into 0.0
        for name, row in zip(self.labels.output_names, rounded, strict=True):
            table.append([channel_label(name), *(f"{value:.2f}" for value in row)])
        return table

    def remarks(self) -> list[str]:
        """Write the sentences that say how the gains are to be read."""
        pid = self.controller
        exists = {"parallel": True, "standard": bool(pid.kp), "series": bool(pid.series)}
        forms = [form for form in self._shown_forms() if exists[form]]
        if forms[0] != "parallel":  # A form that was asked for needs no other law beside it.
            forms = forms[:1]
        laws = [f"{form.capitalize()}: {law.equation(pid, form)}." for form in forms]
        difference = "s = (1 − z⁻¹) / period"
        if pid.kd and not pid.filter:
            difference += ", and the derivative has no filter"
        remarks = [
            *laws,
            "The error e is the set point r less the output y, and the loop runs every "
            f"{self._period_text()}.",
        ]
        if pid.ki or pid.kd:
            remarks.append(f"By the backward Euler rule, {difference}.")
        if min(self.kp, self.ki) < 0:
            remarks.append("The gains are negative: the input must rise when the output does.")
        return [*remarks, f"Brackets hold {LEVEL:.0%} intervals."]

    def _shown_forms(self) -> list[str]:
        """List the forms to print, beginning with the one that was asked for.

        With no derivative the series form is the standard one. Set-point weights mean something
        else in it, so gains that have those of the parallel form are not converted.
        """
        pid, forms = self.controller, ["parallel", "standard"]
        is_convertible = isinstance(pid, SeriesPID) or not (pid.is_weighted and pid.kd)
        if is_convertible and (pid.kd or self.form == "series"):
            forms.append("series")
        return sorted(forms, key=lambda form: form != self.form)

    def _period_text(self) -> str:
        if not (self.labels.dt or self.has_stated_period):
            return "sample"
        return f"{self.period:.6g} {self.labels.time_label or 'units of time'}"

    def _actuator_noise_text(self) -> str:
        gain = f"{two_digits(self.noise_gain.value)} {self.labels.gain_unit}".strip()
        relative = f"the sensor's times {gain}"
        if self.actuator_noise.value <= _MIN_KNOWN_NOISE:
            return relative
        unit = self.labels.units.get(self.labels.input, "")
        noise = f"{two_digits(self.actuator_noise.value)} {unit}".strip()
        return f"{noise} rms, which is {relative}"


def _percent_rounded_down(share: float) -> str:
    """Round down, so that only all of the draws make 100%."""
    return f"{math.floor(100 * share + 1e-9)}%"
