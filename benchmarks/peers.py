"""The defaults' speed against SIPPY, which also has to find the model's size, in CPU time."""

import time
from collections.abc import Iterator

import stablefit
from benchmarks.releases import ROOT
from benchmarks.rows import Row, race
from stablefit_study.config.resolution import load_yaml
from stablefit_study.runs.selection import Case
from stablefit_study.stages.simulate import simulate_trial

_PAPER = load_yaml(ROOT / "config/config.yaml")


def against_sippy(size: int = 20) -> Iterator[Row]:
    """SIPPY gets the delay, and seven orders that it shares among its polynomials."""
    from stablefit_study.peers.sippy import armax_bic

    trials = [simulate_trial(7, run, _PAPER["system"]) for run in range(size)]
    ours, theirs = race(
        trials,
        lambda trial: stablefit.fit(trial.y, trial.u),
        lambda trial: armax_bic(Case(trial, _PAPER["estimator"], None, 0)),
        clock=time.process_time,
    )
    yield Row("the defaults against SIPPY's ARMAX with its order by BIC", ours, theirs)
