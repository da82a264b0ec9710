"""A weighted set of ARX predictors as `Systems`, with a separate delay for each input.

Each *member* of the set is y = F(z) y + G(z) u + offset + e, with the noise model H = (I − F)⁻¹ and
the plant P = H G. The coefficients of F and G are f (members, order, ny, ny) and g (members, order,
ny, nu). A `Past` holds the measurements before a run, and the operating point. The state of a
predictor is its latest outputs and inputs. Where those were measured, simulation and prediction are
the plain recursions of `simulation`. Where some are missing, the Kalman filter of the mean
predictor stands in for them.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from stablefit._cached import cached
from stablefit._typing import Array, Complex
from stablefit.dynamics import responses, simulation
from stablefit.dynamics.arx import ArxCoefficients
from stablefit.dynamics.systems import Layout, Past, Systems
from stablefit.numerics import roots
from stablefit.numerics.kalman import Disturbance, stationary_free_responses
from stablefit.numerics.realisation import Realisation, with_input_delays

#: The Kalman filter estimates a run's initial state from at most this many rows.
_MAX_FILTERED_ROWS = 2000


@dataclass(frozen=True, eq=False)
class PredictorSystems(ArxCoefficients, Systems):
    """Predictors in which input j acts after `delay + shifts[j]` samples. No `shifts` means 0."""

    shifts: tuple[int, ...] = ()

    LAYOUT: ClassVar[Layout] = {
        "f": (("member", "lag", "output", "past_output"), "coefficient of y(t-1-lag)"),
        "g": (("member", "lag", "output", "input"), "coefficient of u(t-delay-lag)"),
        "offset": (("member", "output"), "constant term of the predictor"),
        "weights": (("member",), "share of each predictor in the mean"),
        "delay": ((), "samples before the earliest input"),
        "shifts": (("input",), "samples by which an input comes later than delay"),
    }

    @classmethod
    def restored(cls, arrays: dict[str, Any], nested: dict[str, Systems]) -> Self:
        integers = {"delay": int(arrays["delay"]), "shifts": tuple(map(int, arrays["shifts"]))}
        return cls(**arrays | integers)

    @property
    def autoregression(self) -> ArxCoefficients:
        return self

    def radius(self) -> float:
        return roots.largest_radius(self.f)

    @property
    def delays(self) -> tuple[int, ...]:
        shifts = self.shifts or (0,) * self.inputs
        return tuple(self.delay + shift for shift in shifts)

    @property
    def unscored_rows(self) -> int:
        return self.memory

    @property
    def memory(self) -> int:
        return self.order + max(max(self.delays, default=0) - 1, 0)

    def poles(self) -> Complex:
        return np.array([roots.poles(f) for f in self.f])

    def plant_impulses(self, lags: int) -> Array:
        unshifted = responses.plant_impulses(self, lags)
        return self._shift_inputs(unshifted, np.zeros(self.inputs), axis=1)

    def noise_impulses(self, lags: int) -> Array:
        return responses.noise_impulses(self, lags)

    def mean_impulse(self, lags: int) -> tuple[Array, Array]:
        plant, noise = responses.mean_impulse(self, lags)
        return self._shift_inputs(plant, np.zeros(self.inputs)), noise

    def frequency_responses(self, cycles: Array) -> tuple[Complex, Complex]:
        plant, noise = responses.frequency_responses(self, cycles)
        if self.shifts:
            plant = plant * np.exp(-2j * np.pi * np.outer(cycles, self.shifts))[:, None]
        return plant, noise

    def forced_responses(self, past: Past, held: bool) -> Array:
        """Always start at the operating point: a slow predictor's steady state can be far off."""
        return self._run_recursion(past.u, past.y[:0], past.u[:0], past)

    def disturbances(self, past: Past) -> list[tuple[slice, Disturbance]]:
        """The noise model of a set of one, with an initial state as in stationary operation."""
        system = with_input_delays(realise_predictor(self), self.shifts)
        innovation_scale = np.sqrt(past.covariance.diagonal())
        excitation = np.hstack([system.B * past.input_scale, system.K * innovation_scale])
        transients = stationary_free_responses(
            system.A, excitation, system.C, self._transient_rows(past), innovation_scale
        )
        # The noise does not reach the states that only delay the inputs.
        states = slice(self.order * self.outputs)
        matrices = system.A[states, states], system.K[states], system.C[:, states]
        model = Disturbance(*matrices, past.covariance, transients, np.zeros(self.outputs))
        return [(slice(None), model)]

    def free_runs(self, u: Array, past: Past) -> Array:
        """Continue each member's recursion from the latest outputs.

        If those were not all measured, the Kalman filter of the mean predictor gives the first
        `order` outputs of the run, and each member continues from them.
        """
        latest_y = past.y[-self.order :]
        rows = _MAX_FILTERED_ROWS + self.memory
        past = replace(past, y=past.y[-rows:], u=past.u[-rows:])
        filled, _ = past.followed_by(u[:0])
        past_u = filled.u[max(len(past.y) - len(past.u), 0) :]
        is_state_measured = len(latest_y) == self.order and not np.isnan(latest_y).any()
        if is_state_measured or not len(latest_y):
            return self._run_recursion(u, latest_y, past_u, past)
        first_outputs = _MeanPredictor.of(self, past).simulate(u[: self.order], past)
        return self._run_from(first_outputs, u, past_u, past)

    def simulate(self, u: Array, past: Past) -> Array:
        total = np.zeros((len(u), self.outputs))
        with np.errstate(over="ignore", invalid="ignore"):  # an unstable `eb` model may overflow
            for batch in self.batches(total.size):
                total += np.tensordot(batch.weights, batch.free_runs(u, past), 1)
        return total

    def predict(self, past: Past, horizon: int | None, hindsight: bool = False) -> Array:
        """Predict by regression where the past is complete, and by Kalman filter elsewhere.

        The result is NaN where an input that it needs is missing. Unless in `hindsight`, the
        channels are taken to stand at the operating point before the record.
        """
        if horizon is None:
            return self._free_run_over(past, hindsight)
        levels = past.output_level, past.input_level
        u = self._shift_inputs(past.u, past.input_level)
        predictions = simulation.predict(self, past.y, u, horizon, *levels)

        needs_filter = np.isnan(predictions[:, 0])
        if needs_filter.any() and np.isnan(u).any():
            # A row that stays NaN with the outputs filled in lacks an input. No filter can help it.
            with_all_outputs = simulation.predict(self, np.nan_to_num(past.y), u, horizon, *levels)
            needs_filter &= ~np.isnan(with_all_outputs[:, 0])
        if hindsight:
            needs_filter[: self.memory + horizon - 1] = True
        if needs_filter.any():
            stop = int(np.flatnonzero(needs_filter)[-1]) + 1
            stretch = replace(past, y=past.y[:stop], u=past.u[:stop])
            filtered = _MeanPredictor.of(self, past).predict(stretch, horizon, hindsight)
            predictions[needs_filter] = filtered[needs_filter[:stop]]
        return predictions

    def operating_point(
        self, output_level: Array, input_level: Array
    ) -> tuple[Array, Array, Array]:
        predicted = self.offset + self.f.sum(1) @ output_level + self.g.sum(1) @ input_level
        return output_level, input_level, self.weights @ predicted - output_level

    def realisation(self) -> Realisation | None:
        return with_input_delays(realise_predictor(self), self.shifts) if len(self) == 1 else None

    def _transient_rows(self, past: Past) -> int:
        """For how many rows the initial state matters. The measurements take over from there."""
        return min(4 * self.memory, len(past.y))

    @cached
    def _radius_of_mean(self) -> float:
        """The spectral radius of the predictor with the mean coefficients."""
        return roots.spectral_radius(np.tensordot(self.weights / self.weights.sum(), self.f, 1))

    def _free_run_over(self, past: Past, hindsight: bool) -> Array:
        """The mean free run (rows, ny) over the rows of `past`, from an estimated initial state."""
        early = replace(past, y=past.y[:_MAX_FILTERED_ROWS], u=past.u[:_MAX_FILTERED_ROWS])
        first_outputs = _MeanPredictor.of(self, past).predict(early, None, hindsight)[: self.order]
        total = np.zeros(past.y.shape)
        for batch in self.batches(past.y.size):
            runs = batch._run_from(first_outputs, past.u, past.u[:0], past)
            total += batch.weights @ runs.swapaxes(0, 1)
        return total

    def _run_recursion(self, u: Array, y_past: Array, u_past: Array, past: Past) -> Array:
        """Each member's run under u. Before `y_past` and `u_past` is the operating point."""
        y_past = simulation.last_rows(y_past, self.order, past.output_level)
        u_past = simulation.last_rows(u_past, self.memory, past.input_level)
        inputs = self._shift_inputs(np.vstack([u_past, u]), past.input_level)
        return simulation.free_runs(self, inputs[len(u_past) :], y_past, inputs[: len(u_past)])

    def _run_from(self, first_outputs: Array, u: Array, u_past: Array, past: Past) -> Array:
        """Each member's run under u, given the first outputs of that run."""
        given = len(first_outputs)
        beginnings = np.tile(first_outputs, (len(self), 1, 1))
        if len(u) == given:
            return beginnings
        earlier_u = np.vstack([u_past, u[:given]])
        continuations = self._run_recursion(u[given:], first_outputs, earlier_u, past)
        return np.hstack([beginnings, continuations])

    def _shift_inputs(self, values: Array, fill: Array, axis: int = 0) -> Array:
        """Delay each input (the last axis) by its shift along the time `axis`, after `fill`."""
        if not any(self.shifts):
            return values
        original = np.moveaxis(values, axis, 0)
        shifted = np.broadcast_to(fill, original.shape).copy()
        for index, shift in enumerate(self.shifts):
            shifted[shift:, ..., index] = original[: max(len(original) - shift, 0), ..., index]
        return np.moveaxis(shifted, 0, axis)


class _MeanPredictor(PredictorSystems):
    """The predictor with the mean coefficients, run through the Kalman filter like other kinds."""

    simulate = Systems.simulate
    predict = Systems.predict

    @cached
    def _disturbances_by_length(self) -> dict[int, list[tuple[slice, Disturbance]]]:
        return {}

    def disturbances(self, past: Past) -> list[tuple[slice, Disturbance]]:
        """It serves one record, whose stretches differ only in their length, and so can share."""
        length, models = self._transient_rows(past), self._disturbances_by_length
        if length not in models:
            models[length] = super().disturbances(past)
        return models[length]

    @classmethod
    def of(cls, members: PredictorSystems, past: Past) -> Self:
        weights = members.weights / members.weights.sum()
        f = np.tensordot(weights, members.f, 1)
        g = np.tensordot(weights, members.g, 1)
        offset = np.tensordot(weights, members.offset, 1)
        # A mean of stable predictors need not be stable. Its poles are then scaled inward, and the
        # offset makes up for that at the operating point.
        contraction = min((1 - 1e-6) / max(members._radius_of_mean, 0.5), 1.0)
        stable_f = roots.contract(f, contraction)
        offset += (f - stable_f).sum(0) @ past.output_level
        return cls(stable_f[None], g[None], offset[None], np.ones(1), members.delay, members.shifts)


def realise_predictor(ensemble: ArxCoefficients) -> Realisation:
    """The first predictor in observer canonical form, without its offset.

    There are order × ny states. A delay above 1 adds a shift register for the inputs after them.
    """
    outputs, inputs = ensemble.outputs, ensemble.inputs
    core = ensemble.order * outputs
    states = core + max(ensemble.delay - 1, 0) * inputs
    f = ensemble.f[0].reshape(core, outputs)
    g = ensemble.g[0].reshape(core, inputs)

    A = np.zeros((states, states))
    B = np.zeros((states, inputs))
    D = np.zeros((outputs, inputs))
    K = np.zeros((states, outputs))
    A[:core, :core] = np.eye(core, k=outputs)
    A[:core, :outputs] = f
    K[:core] = f
    if ensemble.delay == 0:
        D[:] = g[:outputs]
        B[:] = f @ D
        B[: core - outputs] += g[outputs:]
    elif states == core:
        B[:] = g
    else:
        A[:core, core : core + inputs] = g
        A[core:, core:] = np.eye(states - core, k=inputs)
        B[-inputs:] = np.eye(inputs)
    return Realisation(A, B, np.eye(outputs, states), D, K)
