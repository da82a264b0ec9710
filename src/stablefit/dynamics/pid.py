"""A sampled PID controller: its frequency response, its forms, and reading it from a user's gains.

    parallel form:  C(s) = kp + ki / s + kd s / (filter s + 1)
    standard form:  C(s) = kp (1 + 1 / (ti s) + td s / (filter s + 1))
    series form:    C(s) = kp (1 + 1 / (ti s)) (td s + 1) / (filter s + 1)

The input is u = Cᵣ r − C y. The set point's path Cᵣ is C with the proportional term weighted by b,
and the derivative by c, so that b = c = 1 gives u = C (r − y) (Åström and Hägglund, Advanced PID
Control, 2006). Both are discretised by the backward Euler rule, s = (1 − z⁻¹) / dt.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np

from stablefit._checks import choice
from stablefit._typing import Array, Complex
from stablefit.errors import StablefitError

FORMS = ("parallel", "standard", "series")
#: The derivative time over the filter's time constant, which the field calls N.
FILTER_RATIO = 10.0
#: Moves the integrator's pole inside the unit circle, as the indented Nyquist contour does.
_INTEGRATOR_LEAK = 1e-12
#: A discriminant that is below 0 by no more than this share of its terms is that of a double zero.
_DOUBLE_ZERO_TOLERANCE = 1e-12
_NUMBER_NAMES = ("kp", "ki", "kd", "ti", "td", "filter", "b", "c", "period")


class Series(NamedTuple):
    """The gain and the times of the series form. With no integral term, `ti` is infinite."""

    kp: float
    ti: float
    td: float


@dataclass(frozen=True)
class PID:
    """The gains of the parallel form, with the derivative filter and the sample time.

    Attributes
    ----------
    filter : float
        A time constant. It, ki and kd all use the unit of time that `dt` has.
    b, c : float
        The weights of the set point in the proportional and the derivative term.
    is_b_stated : bool
        Whether the caller gave `b`, and did not only leave it at 1.
    """

    kp: float
    ki: float = 0.0
    kd: float = 0.0
    filter: float = 0.0
    dt: float = 1.0
    b: float = 1.0
    c: float = 1.0
    is_b_stated: bool = field(default=False, compare=False)

    @property
    def kind(self) -> str:
        """The letters of the terms that are present, such as "pi"."""
        terms = zip("pid", (self.kp, self.ki, self.kd), strict=True)
        return "".join(letter for letter, gain in terms if gain)

    @property
    def ti(self) -> float:
        """The integral time of the standard form, which is infinite with no integral term."""
        return self.kp / self.ki if self.ki else math.inf

    @property
    def td(self) -> float:
        """The derivative time of the standard form."""
        if self.kp:
            return self.kd / self.kp
        return math.inf if self.kd else 0.0

    @property
    def series(self) -> Series | None:
        """The series form with the same transfer function, or None if there is none.

        Its ti and td are the time constants of the two zeros, which must be real and stable. The
        longer is ti.
        """
        if not self.kp:
            return None
        # The numerator is kp (td_sum s² + (1 + filter / ti) s + 1 / ti).
        rate, td_sum = 1 / self.ti, self.td + self.filter
        middle = 1 + self.filter * rate
        discriminant = middle**2 - 4 * rate * td_sum
        if min(rate, td_sum) < 0 or discriminant < -_DOUBLE_ZERO_TOLERANCE * middle**2:
            return None
        share = (middle + math.sqrt(max(discriminant, 0))) / 2
        return Series(self.kp * share, self.ti * share, td_sum / share)

    @property
    def is_weighted(self) -> bool:
        """Whether any term acts on something other than the error."""
        return bool((self.kp and self.b != 1) or (self.kd and self.c != 1))

    @property
    def setpoint_path(self) -> "PID":
        """Cᵣ, the transfer function from the set point to the input."""
        return PID(self.b * self.kp, self.ki, self.c * self.kd, self.filter, self.dt)

    def as_parallel(self) -> "PID":
        """The same law, with the weights that the parallel form needs for it."""
        path = self.setpoint_path
        b = path.kp / self.kp if self.kp else 1.0
        c = path.kd / self.kd if self.kd else 1.0
        return PID(self.kp, self.ki, self.kd, self.filter, self.dt, b, c)

    def at(self, shift: Complex) -> Complex:
        """The transfer function at these values of z⁻¹."""
        s = (1 - shift) / self.dt
        integral = self.ki / (s + _INTEGRATOR_LEAK / self.dt)
        derivative = self.kd * s / (self.filter * s + 1)
        return self.kp + integral + derivative

    def response(self, cycles: Array) -> Complex:
        """The frequency response at `cycles` per sample."""
        return self.at(np.exp(-2j * np.pi * cycles))

    def polynomials(self) -> tuple[Array, Array]:
        """The numerator and the denominator in powers of z⁻¹, of equal length."""
        s = np.array([1.0, -1.0]) / self.dt
        one = np.array([1.0, 0.0])
        numerator = np.array([self.kp])
        denominator = np.ones(1)
        # Add the integral and the derivative term, each gain × top / bottom, to the fraction.
        for gain, top, bottom in ((self.ki, one, s), (self.kd, s, self.filter * s + one)):
            if gain:
                numerator = np.convolve(numerator, bottom) + gain * np.convolve(denominator, top)
                denominator = np.convolve(denominator, bottom)
        return numerator / denominator[0], denominator / denominator[0]

    def parallel_form(self, unit: str = "", time: str = "") -> str:
        """The parallel gains as text, where `unit` is that of kp and `time` is that of dt."""
        one_time_unit = "sample" if time == "samples" else time
        ki_unit = f"{unit} per {one_time_unit}" if time else unit
        kd_unit = f"{unit} × {time}" if unit and time else time or unit
        return _format_terms(
            ("kp", self.kp, unit),
            ("ki", self.ki, ki_unit.strip()),
            ("kd", self.kd, kd_unit),
            ("filter", self.filter, time),
        )

    def standard_form(self, unit: str = "", time: str = "") -> str:
        """The standard form as text, where `unit` is that of kp and `time` is that of dt."""
        if not self.kp:
            return "none, without a proportional term"
        return _format_terms(
            ("kp", self.kp, unit),
            ("ti", self.ti, time),
            ("td", self.td, time),
            ("filter", self.filter, time),
        )

    def series_form(self, unit: str = "", time: str = "") -> str:
        """The series form as text, where `unit` is that of kp and `time` is that of dt."""
        series = self.series
        if series is None:
            return "none for these gains"
        return _format_terms(
            ("kp", series.kp, unit),
            ("ti", series.ti, time),
            ("td", series.td, time),
            ("filter", self.filter, time),
        )


@dataclass(frozen=True)
class SeriesPID(PID):
    """A controller that is built in the series form, with the `settings` that it was given.

    Its kp, ki and kd are still those of the parallel form, but the weights are the series form's:

        Cᵣ = kp (b + 1 / (ti s)) (1 + c (td − filter) s / (filter s + 1))
    """

    settings: Series = field(kw_only=True)

    @classmethod
    def of(cls, settings: Series, filter_time: float, dt: float) -> Self:
        ki, lead_time = settings.kp / settings.ti, settings.td - filter_time
        kp, ki, kd = _times_lead(settings.kp, ki, lead_time, filter_time)
        return cls(kp, ki, kd, filter_time, dt, settings=settings)

    @property
    def series(self) -> Series:
        return self.settings

    @property
    def setpoint_path(self) -> PID:
        lead_time = self.c * (self.settings.td - self.filter)
        gains = _times_lead(self.b * self.settings.kp, self.ki, lead_time, self.filter)
        return PID(*gains, self.filter, self.dt)


def _times_lead(
    kp: float, ki: float, lead_time: float, filter_time: float
) -> tuple[float, float, float]:
    """The parallel kp, ki and kd of (kp + ki / s) (1 + lead_time s / (filter_time s + 1))."""
    return kp + ki * lead_time, ki + 0.0, lead_time * (kp - ki * filter_time) + 0.0


def _format_terms(*terms: tuple[str, float, str]) -> str:
    """List each (name, value, unit) to three digits, leaving out zero and infinite values."""
    texts = []
    for name, value, unit in terms:
        if 0 < abs(value) < math.inf:
            three_digits = float(f"{value:.3g}")
            texts.append(f"{name} = {three_digits:g} {unit}".strip())
    return ", ".join(texts)


def parse_pid(given: Any, dt: float | None) -> PID:
    """Check a user's description of a controller, and convert it to a `PID`.

    Parameters
    ----------
    given
        A sequence (kp, ki, kd); a `Tuning`, or another object with the attributes kp, ki, kd and
        filter; or a mapping of kp, ki or ti, kd or td, filter, the weights b and c, period and
        form. The gains ki and kd are always those of the parallel form, while ti and td are the
        standard form's unless form is "series". The filter is td / 10 unless it is given.
    dt : float or None
        The period, unless that is given. With None, time is counted in samples.
    """
    controller = getattr(given, "controller", given)  # a `Tuning` holds one
    if isinstance(controller, PID):
        # Its period counts only if it was stated. Otherwise it runs at the rate of the log.
        has_period = getattr(given, "has_stated_period", False)
        return controller if has_period else replace(controller, dt=dt or 1.0)
    gains, form = _named_gains(given)
    kp = gains.get("kp", 0.0)
    for gain, time in (("ki", "ti"), ("kd", "td")):
        if time in gains and (gain in gains or not kp):
            raise StablefitError(f"Give {gain} of the parallel form, or else kp and {time}.")
    ki = gains.get("ki", kp / gains.get("ti", math.inf))
    kd = gains.get("kd", kp * gains.get("td", 0))
    if not (kp or ki or kd):
        raise StablefitError("All of the controller's gains are 0. Give at least one that is not.")
    default_filter = abs(kd / kp) / FILTER_RATIO if kp else 0.0
    filter_time = gains.get("filter", default_filter) if kd else 0.0
    period = gains.get("period", dt or 1.0)

    if form == "series" and gains.keys() & {"ti", "td"}:
        if gains.keys() & {"ki", "kd"}:
            raise StablefitError("The series form has kp, ti and td. Give no ki or kd with them.")
        series = Series(kp, gains.get("ti", math.inf), gains.get("td", 0.0))
        controller = SeriesPID.of(series, filter_time, period)
    else:
        # Adding 0.0 turns the −0.0 that a negative kp leaves into 0.0.
        controller = PID(kp, ki + 0.0, kd + 0.0, filter_time, period)
    controller = replace(controller, is_b_stated="b" in gains)
    return with_weights(controller, gains.get("b", 1.0), gains.get("c", 1.0))


def with_weights(controller: PID, b: object, c: object) -> PID:
    """Check the set point's weights, and give them to a controller."""
    weighted = replace(controller, b=checked_setting("b", b), c=checked_setting("c", c))
    if controller.kp and not (controller.ki or weighted.b):
        raise StablefitError(
            "With b = 0 and no integral term, the set point has no lasting effect. Give b above 0."
        )
    return weighted


def _named_gains(given: Any) -> tuple[dict[str, float], str]:
    """The numbers that were given, by name, and the form."""
    if all(hasattr(given, name) for name in ("kp", "ki", "kd", "filter")):
        given = {name: getattr(given, name) for name in ("kp", "ki", "kd", "filter")}
    elif isinstance(given, Series):
        given = given._asdict() | {"form": "series"}
    elif isinstance(given, list | tuple | np.ndarray) and 1 <= len(given) <= 3:
        given = dict(zip(("kp", "ki", "kd"), given, strict=False))
    if not isinstance(given, Mapping):
        raise StablefitError(
            "A controller is (kp, ki, kd) in the parallel form, or named gains such as "
            f"{{'kp': 1.2, 'ti': 35}}, not {given!r}."
        )
    named = {
        choice("gain", name, (*_NUMBER_NAMES, "form")): value
        for name, value in given.items()
        if value is not None
    }
    form = choice("form", named.pop("form", "parallel"), FORMS)
    return {name: checked_setting(name, value) for name, value in named.items()}, form


def checked_setting(name: str, value: object) -> float:
    """Check one of a controller's numbers, such as "ti", and return it as a float."""
    number = math.nan
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
    if name == "ti":
        valid, expected = number > 0, "above 0"
    elif name == "period":
        valid, expected = 0 < number < math.inf, "above 0"
    elif name in ("td", "filter", "b", "c"):
        valid, expected = 0 <= number < math.inf, "of at least 0"
    else:
        valid, expected = math.isfinite(number), "that is finite"
    if not valid:
        raise StablefitError(f"{name} must be a number {expected}, not {value!r}.")
    return number
