"""The defaults' speed against peers that also have to find the model's size, in CPU time."""

import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import stablefit
from benchmarks.rows import Row, race
from stablefit_study.config.resolution import load_yaml, merged, resolve
from stablefit_study.peers import interpreter, jax_sysid
from stablefit_study.runs.run_data import Trial, unpack_trials
from stablefit_study.runs.selection import Case
from stablefit_study.stages.simulate import simulate_trial
from stablefit_study.stages.windows import cut_windows

_ROOT = Path(__file__).parents[1]
_PAPER = load_yaml(_ROOT / "config/config.yaml")


def _fit(trial: Trial) -> object:
    return stablefit.fit(trial.y, trial.u)


def against_sippy(size: int = 20) -> Iterator[Row]:
    """SIPPY gets the delay, and seven orders that it shares among its polynomials."""
    from stablefit_study.peers.sippy import armax_bic

    trials = [simulate_trial(7, run, _PAPER["system"]) for run in range(size)]
    ours, theirs = race(
        trials,
        _fit,
        lambda trial: armax_bic(Case(trial, _PAPER["estimator"], None, 0)),
        clock=time.process_time,
    )
    yield Row("the defaults against SIPPY's ARMAX with its order by BIC", ours, theirs)


def against_jax_sysid() -> Iterator[Row]:
    """Its time holds the compiling that each of its fits does, but not its start-up."""
    if not interpreter("jax_sysid"):
        print(jax_sysid.ABSENT, file=sys.stderr)
        return
    config = merged(_PAPER, load_yaml(_ROOT / "config/measured.yaml"))
    study = resolve(config, load_yaml(_ROOT / "workflow/schemas/config.schema.yaml"))
    for name, spec in study.scenarios.items():
        if "jax_sysid" not in spec["peers"]:
            continue
        if not (path := Path(os.getenv("STABLEFIT_DATA", "."), spec["record"]["path"])).exists():
            print(f"{path.name} is not in the folder that STABLEFIT_DATA names.", file=sys.stderr)
            continue
        (trial,) = unpack_trials(cut_windows(path, [0], spec["record"]))
        (ours,) = race([trial], _fit, clock=time.process_time)
        # The first fit in a process also starts JAX, so a small one goes before.
        _, theirs = jax_sysid.identify(trial.y, trial.u, [1, 4])
        work = f"the defaults against a 4-state fit by jax-sysid, {name.replace('_', ' ')}"
        yield Row(work, ours, 1000 * theirs["seconds"])


def defaults() -> Iterator[Row]:
    yield from against_sippy()
    yield from against_jax_sysid()
