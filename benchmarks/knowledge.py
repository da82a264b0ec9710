"""What true knowledge is worth, and what it may cost.

    python -m benchmarks.knowledge [--count N] [--seed S] [short] [plants]

`short` fits step tests that end before one time constant, with the gain known to ±10% about a value
that is itself up to 9% off. It compares the defaults with bounded least squares that is told the
true structure and dead time. `plants` fits every kind of simulated plant with and without true
knowledge. An error is that of the step response until it settles, relative to its size.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import click
import numpy as np
from scipy.optimize import least_squares

import stablefit
from stablefit_study.suites.plants import kinds
from stablefit_study.suites.plants.kinds import Experiment
from stablefit_study.suites.plants.plant import Plant
from stablefit_study.tables.formats import Table

SHORT = {
    "3/4 of a lag": partial(kinds.step_test, lag=400, rows=300),
    "1/3 of a lag": partial(kinds.step_test, lag=600, rows=200),
}


def bounds(plant: Plant) -> dict:
    """The gain within 10% or the slope's sign, and the dead time within 20% and two samples."""
    slack = 2 + plant.dead_time / 5
    known = {"dead_time": (max(plant.dead_time - slack, 0), plant.dead_time + slack)}
    if plant.integrates:
        return known | {"gain": (0, None) if plant.gain > 0 else (None, 0)}
    return known | {"gain": sorted([0.9 * plant.gain, 1.1 * plant.gain])}


def exact(plant: Plant) -> dict:
    """The gain or that it integrates, and the dead time."""
    known = {"integrates": True} if plant.integrates else {"gain": plant.gain}
    return known | {"dead_time": plant.dead_time}


def fitted(logged: Experiment, knowledge: Callable[[Plant], dict] | None) -> stablefit.Model:
    known = knowledge and {(0, index): knowledge(p) for index, p in enumerate(logged.plants)}
    return stablefit.fit(logged.y, logged.u, u_before=logged.u_before, known=known)


def step_error(plant: Plant, step: np.ndarray) -> float:
    truth = plant.step(len(step))
    return float(np.linalg.norm(step - truth) / np.linalg.norm(truth))


def score(model: stablefit.Model, plants: list[Plant]) -> tuple[float, float, bool]:
    """The error, the share of the true step that its 90% band holds, and any contradiction."""
    errors, covered = [], []
    for index, plant in enumerate(plants):
        steps = model.step_response(plant.horizon, level=0.9).isel(output=0, input=index)
        errors.append(step_error(plant, steps["step"].values))
        # From the dead time's end until it has nearly settled, since either end may be known.
        rows = np.linspace(plant.dead_time, plant.horizon / 2, 12).astype(int)[1:]
        truth, slack = plant.step(plant.horizon)[rows], 1e-9 * abs(plant.gain)
        lower, upper = steps["step_lower"].values[rows], steps["step_upper"].values[rows]
        covered.append(np.mean((lower - slack <= truth) & (truth <= upper + slack)))
    is_contradicted = any(finding.code == "against_knowledge" for finding in model.findings)
    return float(np.mean(errors)), float(np.mean(covered)), is_contradicted


def bounded_least_squares(logged: Experiment, gains: list[float]) -> Plant:
    """Started at the truth, with a free level."""
    (plant,), (y,), (u,) = logged.plants, logged.y, logged.u

    def errors(vector: np.ndarray) -> np.ndarray:
        error = y - plant.at(vector).respond(u[:, 0])
        return error - error.mean()

    start, others = plant.vector(), len(plant.lags)
    limits = [gains[0], *[0.01] * others], [gains[1], *[np.inf] * others]
    return plant.at(least_squares(errors, start, bounds=limits, x_scale=np.abs(start)).x)


def rms(values: list[float]) -> float:
    return math.sqrt(np.mean(np.square(values)))


def short_tests(count: int, seed: int) -> Table:
    rows = []
    for name, kind in SHORT.items():
        results = []
        for run in range(count):
            rng = np.random.default_rng([seed, run, *name.encode()])
            logged = kind(rng)
            (plant,) = logged.plants
            stated = replace(plant, gain=plant.gain * rng.uniform(0.91, 1.09))
            gains = bounds(stated)["gain"]
            floor = step_error(plant, bounded_least_squares(logged, gains).step(plant.horizon))
            unaided = score(fitted(logged, None), [plant])[0]
            model = fitted(logged, lambda _, gains=gains: {"gain": gains})
            results.append((floor, unaided, *score(model, [plant])))
            click.echo(f"{name} {run} {model.method}: {np.round(results[-1], 3)}", err=True)
        floor, unaided, aided, covered, contradicted = zip(*results, strict=True)
        rows.append(
            {
                "record": name,
                "no knowledge": f"{np.median(unaided):.1%}",
                "gain known": f"{np.median(aided):.1%}",
                "least squares": f"{np.median(floor):.1%}",
                "ratio of medians": f"{np.median(aided) / np.median(floor):.2f}",
                "ratio of rms": f"{rms(aided) / rms(floor):.2f}",
                "covered": f"{np.mean(covered):.0%}",
                "false cautions": sum(contradicted),
            }
        )
    return Table(f"Median errors on {count} step tests that are cut short.", rows)


def plants(count: int, seed: int) -> Table:
    levels = {"none": None, "bounds": bounds, "exact": exact}
    results = np.zeros((len(kinds.PLANTS), count, len(levels), 3))
    for place, (name, kind) in enumerate(kinds.PLANTS.items()):
        for run in range(count):
            logged = kind(np.random.default_rng([seed, run, *name.encode()]))
            results[place, run] = [score(fitted(logged, k), logged.plants) for k in levels.values()]
            click.echo(f"{name} {run}: {results[place, run].T.round(4).tolist()}", err=True)
    errors, covered, contradicted = np.moveaxis(results, 3, 0)
    by_kind = np.sqrt(np.mean(errors**2, axis=1))
    ratios, names = by_kind / by_kind[:, :1], list(kinds.PLANTS)
    rows = [
        {
            "knowledge": level,
            "error ratio": f"{np.exp(np.log(ratios[:, place]).mean()):.2f}",
            "worst kind": f"{ratios[:, place].max():.2f} ({names[ratios[:, place].argmax()]})",
            "kinds over 1.05": int(np.sum(ratios[:, place] > 1.05)),
            "covered": f"{covered[..., place].mean():.0%}",
            "false cautions": int(contradicted[..., place].sum()),
        }
        for place, level in enumerate(levels)
    ]
    return Table(f"{count} records of each of {len(kinds.PLANTS)} kinds of plant.", rows)


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(["short", "plants"]))
@click.option("--count", type=int, help="The records of each kind; by default 20 and 2.")
@click.option("--seed", default=4100)
def main(parts: tuple[str, ...], count: int | None, seed: int) -> None:
    """Print a table for each part, and each fit's figures on standard error."""
    warnings.simplefilter("ignore", stablefit.StablefitWarning)
    if "short" in parts or not parts:
        print(short_tests(count or 20, seed).markdown(), flush=True)
    if "plants" in parts or not parts:
        print(plants(count or 2, seed).markdown())


if __name__ == "__main__":
    main()
