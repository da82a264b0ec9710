"""jax-sysid's output-error state-space model, which `worker.py` fits in its own environment."""

import json
import os
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from stablefit._typing import Array
from stablefit.errors import StablefitError
from stablefit_study.peers import interpreter
from stablefit_study.runs.answers import Answers
from stablefit_study.runs.method_results import Fit
from stablefit_study.runs.selection import Case

ABSENT = "jax-sysid did not run, since it is not installed: `make jax-sysid` does that."
STATES = (1, 2, 4, 8)
_ONE_THREAD = {"XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"}


def identify(y: Array, u: Array, states: Sequence[int]) -> list[dict[str, Any]]:
    """For each number of states: `A`, the `free_run` under all of u, and the fit's CPU `seconds`.

    The model is fitted to y and as many rows of u, standardised.
    """
    if (python := interpreter("jax_sysid")) is None:
        raise FileNotFoundError(ABSENT)
    level, scale, fitted = y.mean(0), y.std(0), u[: len(y)]
    signals = {"y": (y - level) / scale, "u": (u - fitted.mean(0)) / fitted.std(0)}
    if not all(np.isfinite(signal).all() for signal in signals.values()):
        raise StablefitError("jax-sysid takes no missing samples and no constant channels.")
    done = subprocess.run(
        [python, "-I", Path(__file__).with_name("worker.py")],
        input=json.dumps({"states": states} | {k: v.tolist() for k, v in signals.items()}),
        env=os.environ | _ONE_THREAD,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise ChildProcessError(f"jax-sysid stopped:\n{done.stderr}")
    models = json.loads(done.stdout.splitlines()[-1])
    return [model | {"free_run": level + scale * np.array(model["free_run"])} for model in models]


def jax_sysid(case: Case) -> Fit:
    """The best of 1, 2, 4 and 8 states by BIC. It runs on from its fitted initial state."""
    if interpreter("jax_sysid") is None:
        return Fit(None, ABSENT, ran=False)
    y, u = case.trial.without_gaps().y, case.trial.u_test
    if case.trial.truth or not u.size:
        raise StablefitError("This peer serves measured records with an input.")

    def criterion(model: dict[str, Any]) -> float:
        squares = ((model["free_run"][: len(y)] - y) ** 2).mean(0)
        parameters = len(model["A"]) * (y.shape[1] + u.shape[1])
        value = len(y) * np.log(squares).sum() + np.log(len(y)) * parameters
        return np.inf if np.isnan(value) else value

    best = min(identify(y, u, STATES), key=criterion)
    radius = np.abs(np.linalg.eigvals(best["A"])).max()
    return Fit(Answers(radius, len(best["A"]), free_run=best["free_run"][len(y) :]))
