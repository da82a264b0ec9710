"""How far the defaults' free-run fit on the corpus moves under changes that should not matter.

`python -m benchmarks.invariance` fits each record six times, and lists the cautions of damage.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import click
import numpy as np
from threadpoolctl import threadpool_info

from benchmarks import corpus
from stablefit._typing import Array
from stablefit_study.runs.run_data import Trial, mean_fit
from stablefit_study.tables.formats import Row, Table, aim

_DAMAGE = ("spike", "wrapped", "sentinel", "frozen", "clipped", "repeated")
_MISSING, _FEWER = 6, 5


@dataclass(frozen=True, eq=False)
class Variant:
    """The outputs to fit, all the inputs, and the way from a run back to the record's outputs."""

    y: Array
    u: Array
    back: Callable[[Array], Array] = np.asarray


def other_units(trial: Trial, rng: np.random.Generator) -> Variant:
    """Each channel gets a scale of its own from 10⁻³ to 10³, and a zero some spreads away."""

    def units(signal: Array) -> tuple[Array, Array]:
        count = signal.shape[1]
        return 10 ** rng.uniform(-3, 3, count), np.nanstd(signal, 0) * rng.uniform(-9, 9, count)

    (y_scale, y_zero), (u_scale, u_zero) = units(trial.y), units(trial.u)
    y, u = (trial.y - y_zero) * y_scale, (trial.u_test - u_zero) * u_scale
    return Variant(y, u, lambda run: run / y_scale + y_zero)


def reordered(trial: Trial, _: np.random.Generator) -> Variant:
    return Variant(trial.y[:, ::-1], trial.u_test[:, ::-1], np.fliplr)


def outputs_missing(trial: Trial, rng: np.random.Generator) -> Variant:
    y = trial.y.copy()
    y.flat[rng.choice(np.flatnonzero(~np.isnan(y)), _MISSING, replace=False)] = np.nan
    return Variant(y, trial.u_test)


def rows_fewer(trial: Trial, _: np.random.Generator) -> Variant:
    """The first rows go, so that the same rows are scored after the same past."""
    return Variant(trial.y[_FEWER:], trial.u_test[_FEWER:])


_CHANGES = {
    "units": other_units,
    "order": reordered,
    "missing": outputs_missing,
    "fewer": rows_fewer,
}
#: Columns that are judged together, the points that they may move, and on what share of records.
_AIMS = ((("units", "order", "kernels"), 0.3, 0.95), (("missing", "fewer"), 2, 0.9))
_SHARE_DAMAGED = 0.15


def other_kernels() -> str:
    """A name for OPENBLAS_CORETYPE that this x86-64 processor can run, and would not choose."""
    own = {pool.get("architecture") for pool in threadpool_info()}
    return "Sandybridge" if own & {"Haswell", "Zen"} else "Haswell"


def measure(trial: Trial, rng: np.random.Generator) -> tuple[dict[str, float], list[str]]:
    """The fit and its move under each change, and the words of the cautions of damage."""
    variants = {"fit": Variant(trial.y, trial.u_test)}
    variants |= {name: change(trial, rng) for name, change in _CHANGES.items()}
    if trial.y.shape[1] == trial.u.shape[1] == 1:
        del variants["order"]
    records = [(each.y, each.u) for each in variants.values()]
    found = corpus.fit_apart(records)
    found += corpus.fit_apart(records[:1], OPENBLAS_CORETYPE=other_kernels())
    variants["kernels"] = variants["fit"]
    fits = {}
    for (name, variant), each in zip(variants.items(), found, strict=True):
        run = variant.back(each["free_run"])
        is_finite = np.isfinite(run).all()
        fits[name] = mean_fit(trial.y_test[trial.test_start :], run) if is_finite else -np.inf
    moves = {name: fits.get(name, fits["fit"]) - fits["fit"] for name in (*_CHANGES, "kernels")}
    damage = [f"{code}: {words}" for code, words in found[0]["cautions"] if code in _DAMAGE]
    return {"fit": fits["fit"], **moves}, damage


def aims(moves: list[dict[str, float]], damaged: int) -> list[Row]:
    among, rows = f"of {len(moves)} records, those", []
    for names, points, share in _AIMS:
        steady = sum(all(abs(each[name]) < points for name in names) for each in moves)
        text = f"{among} that move by under {points} points with each of {', '.join(names)}"
        rows.append(aim(text, steady, at_least=math.ceil(share * len(moves))))
    most = math.floor(_SHARE_DAMAGED * len(moves))
    return [*rows, aim(f"{among} with a caution of damage", damaged, at_most=most)]


@click.command()
@corpus.record_option
@click.option("--seed", default=2015, help="For the units, and for which outputs are missing.")
def main(records: tuple[str, ...], seed: int) -> None:
    """Print each record's moves, the aims, and the cautions of damage."""
    moves, damage = {}, {}
    for name, trial in corpus.trials(records).items():
        moves[name], damage[name] = measure(trial, np.random.default_rng([seed, *name.encode()]))
        click.echo(
            f"{name}: " + ", ".join(f"{k} {v:.2f}" for k, v in moves[name].items()), err=True
        )
    caption = (
        "The free-run fit in percent, and its move in other units, with the channels in reverse "
        f"order, with {_MISSING} outputs missing, without the first {_FEWER} rows, and with "
        f"OpenBLAS's kernels for {other_kernels()}."
    )
    rounded = [{"record": n} | {k: round(v, 2) + 0 for k, v in m.items()} for n, m in moves.items()]
    cautions = [{"record": name, "caution": words} for name in damage for words in damage[name]]
    for table in (
        Table(caption, rounded),
        Table("The aims.", aims([*moves.values()], sum(map(bool, damage.values())))),
        Table("Cautions of damage.", cautions, "No record has one."),
    ):
        print(table.markdown())


if __name__ == "__main__":
    main()
