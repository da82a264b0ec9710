"""Offset-free model predictive control of two heaters, from a fitted model.

    python examples/mpc.py

A simulated rig is tested and identified. It then ages, so that the model is wrong, and a draught
cools it halfway through the run. The temperatures still settle on their set points, because the
controller takes whatever its model does not explain for a constant disturbance d at the outputs:

    x(t + 1) = A x(t) + B (u(t) − u₀),    y(t) = y₀ + C x(t) + D (u(t) − u₀) + d.

Its cost is on the moves of the inputs, and not on their level, so it cannot rest at an error unless
an input is at its limit. A plant that integrates needs its disturbance at the input instead.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

import stablefit

Array = NDArray[np.float64]
DT = 10.0  # s
POWER_LIMITS = 0.0, 100.0  # %


class Rig:
    """Two heaters (%) and two sensors (°C). Each heater also warms the other's sensor, slowly."""

    def __init__(self, rng: Generator, strength: float = 1.0, sluggishness: float = 1.0) -> None:
        self.rng = rng
        self.gains = strength * np.array([[0.6, 0.15], [0.2, 0.4]])  # °C per %
        self.poles = np.exp(-DT / (sluggishness * np.array([[120.0, 200.0], [180.0, 100.0]])))
        self.rises = self.gains * 40.0  # settled, with both heaters at 40%

    def measure(self) -> Array:
        return 20 + self.rises.sum(1) + 0.03 * self.rng.standard_normal(2)

    def heat(self, power: Array) -> None:
        self.rises = self.poles * self.rises + (1 - self.poles) * self.gains * power


class Controller:
    """Plans `horizon` samples ahead, for the least squared error plus weighted squared moves."""

    def __init__(
        self,
        model: Any,
        power: Array,
        horizon: int = 20,
        move_weight: float = 0.1,
    ) -> None:
        self.model, self.power = model, power
        self.state = np.zeros(model.order)
        outputs, inputs = model.D.shape
        self.first_state = cp.Parameter(model.order)
        self.last_input = cp.Parameter((1, inputs))
        self.target = cp.Parameter((1, outputs))  # the set point, less y₀ and d

        # Rows are samples, and x and u are deviations from the operating point.
        x = cp.Variable((horizon + 1, model.order))
        u = self.plan = cp.Variable((horizon, inputs))
        errors = x[:-1] @ model.C.T + u @ model.D.T - np.ones((horizon, 1)) @ self.target
        moves = cp.diff(cp.vstack([self.last_input, u]), axis=0)
        power_plan = u + np.tile(model.input_level, (horizon, 1))
        self.problem = cp.Problem(
            cp.Minimize(cp.sum_squares(errors) + move_weight * cp.sum_squares(moves)),
            [
                x[0] == self.first_state,
                x[1:] == x[:-1] @ model.A.T + u @ model.B.T,
                power_plan >= POWER_LIMITS[0],
                power_plan <= POWER_LIMITS[1],
            ],
        )

    def step(self, measured: Array, set_point: Array) -> Array:
        """The power to apply until the next sample."""
        model = self.model
        last_input = self.power - model.input_level
        disturbance = measured - (model.output_level + model.C @ self.state + model.D @ last_input)
        self.first_state.value = self.state
        self.last_input.value = last_input[None]
        self.target.value = (set_point - model.output_level - disturbance)[None]
        self.problem.solve(solver=cp.CLARABEL)
        if self.problem.status != cp.OPTIMAL:
            raise RuntimeError(f"The plan is {self.problem.status}.")

        self.power = np.clip(model.input_level + np.asarray(self.plan.value)[0], *POWER_LIMITS)
        self.state = model.A @ self.state + model.B @ (self.power - model.input_level)
        return self.power


def identify(rng: Generator) -> Any:
    """Step both heaters at random, fit the log, and reduce the model."""
    rig = Rig(rng)
    powers = rng.uniform(20, 60, (20, 2)).repeat(15, axis=0)
    temperatures = []
    for power in powers:
        temperatures.append(rig.measure())
        rig.heat(power)
    return stablefit.fit(np.array(temperatures), powers, dt=DT).reduce()


def control(
    model: Any, rig: Rig, set_point: Array, draught: Array, samples: int = 200
) -> tuple[Array, Array]:
    """Run the loop. Returns the temperatures and the powers, each (samples, 2)."""
    controller = Controller(model, power=np.full(2, 40.0))
    temperatures, powers = [], []
    for sample in range(samples):
        temperatures.append(rig.measure())
        powers.append(controller.step(temperatures[-1], set_point))
        rig.heat(powers[-1] - draught * (sample >= samples // 2))
    return np.array(temperatures), np.array(powers)


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    model = identify(rng)
    set_point = np.array([58.0, 50.0])
    aged_rig = Rig(rng, strength=0.8, sluggishness=1.3)
    temperatures, powers = control(model, aged_rig, set_point, draught=np.array([15.0, 5.0]))
    print(model)
    print("Error before the draught, in K:", (temperatures[80:100].mean(0) - set_point).round(3))
    print("Error at the end, in K:", (temperatures[-20:].mean(0) - set_point).round(3))
