"""`NonlinearModel`: linear dynamics with static curves at the input, at the output or in feedback.

Simulations and predictions go through the curves, and warn where a signal leaves the range on which
a curve was fitted. Methods that need a linear model use the linearisation about a steady state.
Tuning covers the whole range of gains.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from typing import Any

import numpy as np

from stablefit._typing import Array
from stablefit.analysis import curves
from stablefit.analysis.findings import Finding, channel_label, join_names
from stablefit.analysis.summary import Precomputed
from stablefit.analysis.validation import Validation
from stablefit.dynamics.cascades.systems import cascade_parts, has_stable_steady_state, linearised
from stablefit.errors import StablefitError, StablefitWarning
from stablefit.models.model import Model
from stablefit.tuning.context import Labels, Measurements
from stablefit.tuning.gain_range import extreme_operating_points
from stablefit.tuning.tuner import Tuner


def _at_operating_point(method: Callable[..., Any]) -> Callable[..., Any]:
    """Make a method of `Model` run on the default linearisation, with a warning that says so."""

    @wraps(method)
    def call(self: NonlinearModel, *arguments: Any, **keywords: Any) -> Any:
        warnings.warn(
            f"{method.__name__} needs a linear model, and took the one at "
            f"{self.format_inputs(self.operating_point)}. Choose another with model.at(u).",
            StablefitWarning,
            stacklevel=2,
        )
        return method(self.at(), *arguments, **keywords)

    return call


@dataclass(frozen=True, eq=False, repr=False)
class NonlinearModel(Model):
    """A `Model` with static curves, such as a limit, a dead band or friction.

    Bounded inputs give bounded outputs. `curves` describes the curves, and `at` gives the linear
    model about a steady state. A method that needs a linear model, such as `step_response` or
    `reduce`, takes the one at `operating_point` and warns that it did.
    """

    impulse_response = _at_operating_point(Model.impulse_response)
    step_response = _at_operating_point(Model.step_response)
    frequency_response = _at_operating_point(Model.frequency_response)
    characteristics = _at_operating_point(Model.characteristics)
    modes = _at_operating_point(Model.modes)
    continuous = _at_operating_point(Model.continuous)
    reduce = _at_operating_point(Model.reduce)
    coefficients = _at_operating_point(Model.coefficients)
    to_control = _at_operating_point(Model.to_control)
    to_scipy = _at_operating_point(Model.to_scipy)

    def __repr__(self) -> str:
        count = len(list(curves.placed_curves(self.ensemble)))
        return f"{super().__repr__().removesuffix('>')}, {count} curve(s)>"

    @property
    def operating_point(self) -> Array:
        """The inputs, (nu,), at which the model is linearised by default.

        They are the record's means. If a curve is flat there, they are a usual level at which no
        curve is.
        """
        cascades, _ = next(cascade_parts(self.ensemble))
        return cascades.point.copy()

    def at(self, u: Any = None) -> Model:
        if u is None:
            return self._default_linearisation
        return self._linearise(self._read_input_levels(u))

    def simulate(self, u: Any, y_past: Any = None, u_past: Any = None) -> Array:
        self._check_run(self._read_run_inputs(u), y_past, u_past)
        return super().simulate(u, y_past, u_past)

    def predict(self, y: Any, u: Any = None, horizon: int = 1) -> Array:
        _warn_of_excursions(self._excursions(*self._read_record(y, u)))
        return super().predict(y, u, horizon)

    def forecast(self, y: Any, u: Any = None, **keywords: Any) -> Any:
        forecast = super().forecast(y, u, **keywords)
        future = keywords["u_future"][: keywords["steps"]]
        self._check_run(self._read_run_inputs(future), y, u)
        return forecast

    def validate(self, y: Any, u: Any = None, **keywords: Any) -> Validation:
        validation = super().validate(y, u, **keywords)
        _warn_of_excursions(self.excursions_in(validation))
        return validation

    def excursions_in(self, validation: Validation) -> list[str]:
        """Describe each place where the scored rows leave the range that a curve was fitted on."""
        descriptions = []
        for recording, rows in zip(validation.record.segments, validation.rows, strict=True):
            descriptions += self._excursions(recording.y, recording.u, rows.start)
        return descriptions

    def format_inputs(self, u: Array) -> str:
        """Write a value for each input with its name, as in "volts = 3.5"."""
        levels = zip(self.input_names, u, strict=True)
        return join_names(f"{channel_label(name)} = {value:.4g}" for name, value in levels)

    @cached_property
    def _default_linearisation(self) -> Model:
        return self._linearise(self.operating_point)

    def _linearise(self, u: Array) -> Model:
        """Build the linear model about the steady state under the inputs `u`, (nu,)."""
        cautions = self._check_steady_state(u)
        for caution in cautions:
            warnings.warn(caution.words, StablefitWarning, stacklevel=3)
        return self._tangent(u, cautions)

    def _tangent(self, u: Array, cautions: Sequence[Finding] = ()) -> Model:
        """The linearisation with no check. Any unstable pole of it is reflected."""
        systems = linearised(self.ensemble, u)
        uncertainty = replace(self.uncertainty, draws=linearised(self.uncertainty.draws, u))
        note = Finding("operating_point", "note", f"This is the model at {self.format_inputs(u)}.")
        summary = replace(
            self.summary,
            input_level=u,
            output_level=self._steady_outputs(u),
            spectral_radius=systems.radius(),
            findings=(*self.summary.findings, note, *cautions),
            # What was known was imposed at the usual operating point alone.
            known=self.summary.known if np.array_equal(u, self.operating_point) else (),
        )
        return Model(systems, summary, Precomputed(uncertainty), stable_share=self.stable_share)

    def _check_steady_state(self, u: Array) -> list[Finding]:
        """Refuse an unstable steady state, and caution about a flat or an extrapolated curve."""
        cascades, shares = next(cascade_parts(self.ensemble))
        of_all_outputs = replace(cascades, point=u).linearisations()
        tangents = [tangent for tangent, share in zip(of_all_outputs, shares, strict=True) if share]
        where = f"At {self.format_inputs(u)}"
        if not has_stable_steady_state(self.ensemble, u).all():
            raise StablefitError(
                f"{where} the steady state is not stable, so no stable linear model stands for it. "
                "Choose other inputs."
            )
        cautions = []
        if any(tangent.flat for tangent in tangents):
            headline = f"{where} a dead band, a limit or friction takes a gain away."
            advice = "Choose inputs at which it moves."
            cautions.append(Finding("flat", "caution", headline, advice))
        held_at_u, _ = self._read_past(None, None).followed_by(u[None])
        excursions = curves.describe_excursions(self.ensemble, self.summary, held_at_u, True)
        if excursions:
            cautions.append(curves.extrapolation_finding(excursions))
        return cautions

    def _steady_outputs(self, u: Array) -> Array:
        """Compute the outputs, (ny,), under constant inputs. One that integrates gets its mean."""
        outputs = self.ensemble.simulate(u[None], self._read_past(None, u[None]))[0]
        return np.where(self.ensemble.integrates.any(1), self.summary.output_level, outputs)

    def _tuner(self, labels: Labels) -> Tuner:
        operating_points, findings = extreme_operating_points(self.uncertainty.draws, labels)
        measurements = Measurements.from_summary(self.summary, self.stability_probability)
        return Tuner(operating_points, labels, measurements, findings)

    def _excursions(self, y: Array, u: Array, first_row: int = 0) -> list[str]:
        """Describe where a record leaves a curve's fitted range, from `first_row` on."""
        record, _ = self.summary.past(y, u).followed_by(u[:0])  # this fills the gaps in the inputs
        return curves.describe_excursions(self.ensemble, self.summary, record, True, first_row)

    def _check_run(self, u: Array, y_past: Any, u_past: Any) -> None:
        """Warn if a free run under `u` leaves a curve's fitted range."""
        record, _ = self._read_past(y_past, u_past).followed_by(u)
        past_rows = len(record.u) - len(u)
        has_past = past_rows > 0
        _warn_of_excursions(
            curves.describe_excursions(self.ensemble, self.summary, record, has_past, past_rows)
        )


def _warn_of_excursions(descriptions: list[str]) -> None:
    if descriptions:
        warnings.warn(
            curves.extrapolation_finding(descriptions).words, StablefitWarning, stacklevel=3
        )
