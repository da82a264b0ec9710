"""The automatic order of `reduce` beside the true one, on the linear kinds of the plants suite.

    python -m benchmarks.orders [--runs 4] [--first-seed 8200] [--cache FOLDER] [KIND ...]

The true order counts the plant's poles, the samples of its longest dead time and the poles of its
noise. Two kinds with two outputs are added, since the suite has none. The last column is the error
of the reduced model's step response against the truth, over that of the model that was reduced.
"""

import math
import warnings
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np
from scipy.signal import lfilter

import stablefit
from stablefit_study.suites.plants.imperfect import IMPERFECT
from stablefit_study.suites.plants.kinds import DAMAGED, PLANTS
from stablefit_study.suites.plants.plant import Plant


@dataclass
class Case:
    """A record, the plant of each output and input, and the true order."""

    y: object
    u: object
    plants: list[list[Plant]]
    order: int
    u_before: float | None = None


def held_levels(rng, rows, hold):
    return np.repeat(rng.uniform(-1, 1, rows // hold + 1), hold)[rng.integers(hold) :][:rows]


def heater(rng):
    """Two heaters and two sensors, with a drifting room temperature at each."""
    plants = [
        [Plant(0.6, (24, 4), 2), Plant(0.15, (40, 12), 4)],
        [Plant(0.2, (36, 11), 4), Plant(0.4, (20, 3.5), 2)],
    ]
    u = 25 * np.column_stack([held_levels(rng, 1000, hold)[:900] for hold in (47, 61)])
    clean = np.transpose([sum(map(Plant.respond, row, u.T)) for row in plants])
    drift = lfilter([0.03], [1, -0.98], rng.standard_normal((900, 2)), axis=0)
    # Eight poles and two of the noise. The dead times take two states per input and two per output.
    return Case(50 + clean + drift + 0.1 * rng.standard_normal((900, 2)), 45 + u, plants, 18)


def motor(rng):
    """A motor's angle and speed."""
    lag = (rng.uniform(10, 20),)
    plants = [[Plant(0.1, lag, integrates=True)], [Plant(5, lag)]]
    u = 4 * held_levels(rng, 700, 30)[:600]
    clean = np.transpose([plant.respond(u) for (plant,) in plants])
    return Case(clean + [0.005, 0.1] * rng.standard_normal((600, 2)), u, plants, 2)


def from_suite(kind):
    def simulate(rng):
        experiment = kind(rng)
        plants = experiment.plants
        poles = sum(len(plant.lags) + 2 * len(plant.modes) + plant.integrates for plant in plants)
        dead_time = math.ceil(max(plant.dead_time for plant in plants))
        noise_poles = len(experiment.whitening[0]) - 1 + experiment.ramp
        order = poles + dead_time + noise_poles
        return Case(experiment.y, experiment.u, [plants], order, experiment.u_before)

    return simulate


KINDS = {name: from_suite(kind) for name, kind in (PLANTS | DAMAGED | IMPERFECT).items()}
KINDS |= {"heater": heater, "motor": motor}
del KINDS["mildly_curved"]


def fitted(case, path):
    """Fit the case, or read its model from `path` if it is there."""
    if path and path.exists():
        return stablefit.load(path)
    model = stablefit.fit(case.y, case.u, u_before=case.u_before)
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        model.save(path)
    return model


def step_error(model, plants):
    lags = max(plant.horizon for row in plants for plant in row)
    truth = np.array([[plant.step(lags) for plant in row] for row in plants]).transpose(2, 0, 1)
    steps = model.impulse_response(lags).plant.values.cumsum(0)
    return np.max(np.linalg.norm(steps - truth, axis=(0, 2)) / np.linalg.norm(truth, axis=(0, 2)))


@click.command()
@click.argument("kinds", nargs=-1, type=click.Choice(list(KINDS)))
@click.option("--runs", default=4, help="Records of each kind.")
@click.option("--first-seed", default=8200)
@click.option("--cache", type=click.Path(path_type=Path), help="A folder that keeps the fits.")
def main(kinds, runs, first_seed, cache):
    """Print each kind's orders, automatic/true, and the share within twice the true one."""
    warnings.simplefilter("ignore", stablefit.StablefitWarning)
    within, ratios = [], []
    for name in kinds or KINDS:
        orders = []
        for seed in range(first_seed, first_seed + runs):
            case = KINDS[name](np.random.default_rng([seed, *name.encode()]))
            model = fitted(case, cache and cache / f"{name}_{seed}.nc")
            reduced = model.reduce()
            orders.append(f"{reduced.order}/{case.order}")
            within.append(reduced.order <= 2 * case.order)
            ratios.append(step_error(reduced, case.plants) / step_error(model, case.plants))
        print(f"{name:23} {' '.join(orders):40} {max(ratios[-runs:]):.2f}", flush=True)
    print(f"Within twice the true order: {sum(within)} of {len(within)}, {np.mean(within):.0%}.")
    print(f"Step error, reduced over full: median {np.median(ratios):.2f}, most {max(ratios):.2f}.")


if __name__ == "__main__":
    main()
