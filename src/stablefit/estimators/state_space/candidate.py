"""The state-space candidates: output-error models of rising order, whose outputs share their poles.

    x(t+1) = A x(t) + B u(t),    y(t) = C x(t) + D u(t) + level + v(t)

The plant minimises the simulation error v, with no noise model. That is the right criterion where
no linear model is true, but it is biased under feedback. This module poses the problem from a
record, and makes a candidate of each order's solution.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stablefit._typing import Array, Mask
from stablefit.analysis.findings import Finding
from stablefit.dynamics.state_spaces import StateSpaceSystems
from stablefit.dynamics.systems import Systems
from stablefit.errors import DataError
from stablefit.estimators.box_jenkins import problems
from stablefit.estimators.candidate import (
    REFIT_STEPS,
    REFIT_TOLERANCE,
    Rival,
    gaussian_log_evidence,
)
from stablefit.estimators.closed_loop.delays import earliest_safe_delays
from stablefit.estimators.closed_loop.feedback import Coupling
from stablefit.estimators.posterior import CHAIN_SHARE, Posterior, parametric_posterior
from stablefit.estimators.request import Request
from stablefit.estimators.state_space import constants
from stablefit.estimators.state_space.assembly import assemble
from stablefit.estimators.state_space.draws import draw_output_error
from stablefit.estimators.state_space.model_error import residuals_are_noise
from stablefit.estimators.state_space.noise import NoiseModel, fit_noise
from stablefit.estimators.state_space.orders import criterion, fit_rising_orders
from stablefit.estimators.state_space.output_error import OutputError
from stablefit.estimators.state_space.setting import Setting
from stablefit.numerics.marquardt import descend
from stablefit.records.record import Record
from stablefit.records.rest import inputs_start_held
from stablefit.records.scaling import Scaling

#: The index of a recording, and rows of it in which every input is known.
Span = tuple[int, slice]

METHOD = "state_space"
#: Each stretch has an initial state of its own, so a long record has only this many fitted.
_MAX_STRETCHES = 12
_BIASED = Finding(
    "feedback",
    "caution",
    "The record is from a closed loop, where an output-error model is biased.",
    "Give the set point as setpoint (--setpoint), or use the method 'auto' or 'structured'.",
)


@dataclass(frozen=True, eq=False)
class StateSpace(Rival):
    """The output-error model of one order.

    Attributes
    ----------
    optimum : OutputError
        The model, fitted to the `spans` of the record, end to end and standardised by `frame`.
    operating_point : (nu,) array
    in_loop : bool
        Whether an input answers an output.
    """

    optimum: OutputError
    record: Record
    request: Request
    spans: Sequence[Span]
    frame: problems.Standardisation
    operating_point: Array
    in_loop: bool

    method = METHOD
    has_noise_model = False

    @property
    def order(self) -> int:
        return self.optimum.order

    def restrict(self, draws: int) -> Posterior:
        """Its blocks are stable for any parameters, so every draw is."""
        members, uses_chain = self._members(draws)
        centre = self.likeliest
        sample = assemble(members, self._noise, self.frame, self.operating_point)
        sample = replace(sample, likeliest=centre, integrating=centre.integrating)
        is_biased = np.max(self.feedback_bias) > constants.FEEDBACK_BIAS_CAUTION
        subject = "The output-error model was"
        findings = list(problems.stretches_left_out(subject, self.record, len(self.spans)))
        return parametric_posterior(
            self.method,
            self.record,
            self.request,
            systems=sample.point_estimate,
            draws=sample,
            noise_covariance=sample.covariance,
            rows_used=int(self.optimum.setting.known.sum(1).min()),
            findings=[_BIASED, *findings] if is_biased else findings,
            diagnostics={CHAIN_SHARE: float(uses_chain)},
        )

    @property
    def stable_probability(self) -> float:
        return self.optimum.stable_probability

    @property
    def feedback_bias(self) -> Array | float:
        if not self.in_loop:
            return 0.0
        return self.optimum.setting.variance / constants.TOLERABLE_FEEDBACK_BIAS

    @cached_property
    def log_evidence(self) -> Array:
        """By BIC, with the noise model. The outputs divide the plant's parameters among them."""
        rows = self.optimum.setting.known.sum(1)
        noise_orders = np.array([len(model.A) for model in self._noise])
        parameters = self.optimum.parameter_count / len(rows) + noise_orders
        variance = np.array([model.prediction_variance for model in self._noise])
        penalty = parameters * np.log(np.maximum(rows, 1)) / 2
        return gaussian_log_evidence(variance * self.frame.output_scale**2, penalty, rows)

    @cached_property
    def likeliest(self) -> StateSpaceSystems:
        member = self.optimum, self.optimum.linear
        return assemble([member], self._noise, self.frame, self.operating_point)

    def refit(self, held_out: Sequence[Mask]) -> tuple[Systems, Array]:
        optimum = self._refitted(held_out)
        return replace(self, optimum=optimum).likeliest, np.zeros(len(self.record.output_names))

    def describe(self, output: int | None) -> str:
        states = "1 state" if self.order == 1 else f"{self.order} states"
        return f"an output-error model of {states}"

    def _members(self, draws: int) -> tuple[Iterator[tuple[OutputError, Array]], bool]:
        return draw_output_error(self.optimum, draws, np.random.default_rng(self.request.seed))

    def _refitted(self, held_out: Sequence[Mask]) -> OutputError:
        is_held_out = np.concatenate([held_out[number][rows] for number, rows in self.spans])
        start = self.optimum.with_setting(known=self.optimum.setting.known & ~is_held_out)
        return descend(start, REFIT_STEPS, REFIT_TOLERANCE) if start else self.optimum

    @cached_property
    def _noise(self) -> list[NoiseModel]:
        setting = self.optimum.setting
        outputs = zip(self.optimum.residuals, setting.known, strict=True)
        return [fit_noise(residuals, known, setting.radius) for residuals, known in outputs]


def state_space_delays(
    request: Request, couplings: list[list[Coupling]], onsets: Sequence[float] | None
) -> list[tuple[int, ...]]:
    """One or two choices of the inputs' delays: none, and the `onsets` of a Box-Jenkins fit."""
    earliest = earliest_safe_delays(request.delays, couplings)
    shifted = tuple(
        math.floor(onset) if given is None and onset >= constants.MIN_SHIFTED_DELAY else delay
        for onset, given, delay in zip(onsets or earliest, request.delays, earliest, strict=True)
    )
    return list(dict.fromkeys([earliest, shifted]))


def fit_state_spaces(
    record: Record,
    request: Request,
    delays: Sequence[tuple[int, ...]],
    impulse: Array | None,
    orders: Sequence[int],
    insist: bool,
    in_loop: bool,
) -> list[StateSpace]:
    """A model of each order that is worth trying, the best by BIC first.

    Parameters
    ----------
    delays : sequence of tuples
        The choices of the inputs' delays, of which the best is kept.
    impulse : (lags, ny, nu) array, optional
        A first estimate of the impulse response, whose realisation is a starting point.
    insist : bool
        Whether to go on to the last of the `orders`, even if a lower one is better.
    """
    scaling = Scaling.of(record, bool(request.offset))
    frame = problems.Standardisation.of(record, scaling, bool(request.offset))
    longest_first = sorted(
        problems.unbroken_spans(record), key=lambda span: span[1].start - span[1].stop
    )
    count = problems.affordable_stretches(record, _MAX_STRETCHES)
    spans = sorted(longest_first[:count], key=lambda span: (span[0], span[1].start))
    if not spans:
        raise DataError("Too few rows: no stretch has four samples with every input known.")

    at_rest = record.u_before is not None and not any(rows.start for _, rows in spans)
    settings = _settings(record, request, frame, spans, delays, at_rest)
    open_choices = [] if at_rest else ["free_start"]
    if len(spans) > 1 and request.offset is True:
        open_choices.append("separate")
    if impulse is not None:
        impulse = impulse * frame.input_scale / frame.output_scale[:, None]
    optima = fit_rising_orders(settings, impulse, open_choices, orders, insist)
    if not optima:
        rows = settings[0].edges[-1]
        raise DataError(f"Too few rows: {rows} cannot fix even one state. Give a longer record.")

    # The criteria are comparable only if they count the same number of independent residuals.
    correlation = min(optimum.setting.correlation for optimum in optima)
    operating_point = scaling.level[: len(record.input_names)]
    models = [
        StateSpace(optimum, record, request, spans, frame, operating_point, in_loop)
        for optimum in sorted(optima, key=lambda optimum: criterion(optimum, correlation))
    ]
    # Under "auto" they come here only if a model with a noise model has been found wanting.
    return _without_poles_for_noise(models) if request.method == METHOD and not insist else models


def _without_poles_for_noise(models: list[StateSpace]) -> list[StateSpace]:
    """Drop the orders above that of the most evidence, if that model leaves nothing but noise.

    A further slow pole lowers the simulation error by following a disturbance, even on held-out
    rows. The evidence is not misled, since its noise model explains the disturbance better. But it
    assumes that a linear model is true, so it has no such say where there is model error.
    """
    samples = models[0].optimum.setting.known.sum(1)
    best = max(models, key=lambda model: model.log_evidence @ samples)
    up_to_best = [model for model in models if model.order <= best.order]
    if len(up_to_best) < len(models) and residuals_are_noise(best.optimum):
        return up_to_best
    return models


def _settings(
    record: Record,
    request: Request,
    frame: problems.Standardisation,
    spans: Sequence[Span],
    delay_choices: Sequence[tuple[int, ...]],
    at_rest: bool,
) -> list[Setting]:
    """The standardised spans end to end, once for each choice of delays.

    Each span's inputs are taken as changes from their level before it.
    """
    outputs, inputs, levels_before = [], [], []
    for number, rows in spans:
        part = record.segments[number]
        is_given = record.u_before is not None and rows.start == 0
        before = record.u_before if is_given else part.u[rows.start]
        outputs.append((part.y[rows] - frame.output_level) / frame.output_scale)
        inputs.append((part.u[rows] - before) / frame.input_scale)
        levels_before.append((before - frame.input_level) / frame.input_scale)
    y, lengths = np.vstack(outputs).T.copy(), [len(stretch) for stretch in outputs]
    return [
        Setting(
            np.nan_to_num(y),
            ~np.isnan(y),
            np.vstack(inputs).T.copy(),
            np.array(levels_before),
            (0, *np.cumsum(lengths).tolist()),
            *problems.pole_limits(request.max_radius, max(lengths)),
            bool(request.offset),
            # A delay of 1 is the model with no direct term. Any other is a shift before one.
            tuple(0 if delay == 1 else delay for delay in delays),
            tuple(delay != 1 for delay in delays),
            np.ones(len(y)),
            free_start=not at_rest and not all(inputs_start_held(u).all() for u in inputs),
            separate=len(spans) > 1 and request.offset in (True, "separate"),
        )
        for delays in delay_choices
    ]
