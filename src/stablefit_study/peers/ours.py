"""stablefit as a user calls it, and a deliberately biased variant of it."""

import warnings
from dataclasses import replace

import numpy as np

from stablefit.errors import StablefitWarning
from stablefit.fitting import build_models, fit
from stablefit.models.model import Model
from stablefit.stability.registry import STABILISERS
from stablefit.stability.roots import spectral_radius
from stablefit_study.runs.method_results import Fit, as_fit
from stablefit_study.runs.selection import Case
from stablefit_study.scoring.scores import coverage
from stablefit_study.systems.innovation_form import System


def _with_defaults(case: Case) -> Model:
    y, u, seed = case.trial.y, case.trial.u, int(case.stream("auto").generate_state(1)[0])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StablefitWarning)
        return fit(y, u if u.size else None, delay=case.estimator["delay"], seed=seed)


def auto(case: Case) -> Fit:
    """`stablefit.fit` with its defaults. It is told the delay, as every peer is, and no order."""
    model, truth = _with_defaults(case), case.trial.truth
    if truth is None:
        return as_fit(model)
    covered = coverage(model.uncertainty.draws, truth.impulse(1000)[0])
    return replace(as_fit(model), diagnostics={"coverage": covered})


def auto_reduced(case: Case) -> Fit:
    """`auto`, then `reduce` at its automatic order."""
    small = _with_defaults(case).reduce()
    levels = np.append(small.summary.output_level, small.summary.input_level)
    return Fit(System(small.A, small.B, small.C, small.D, small.K), levels=levels)


def reweighted(case: Case) -> Fit:
    """The draws of `direct` weighted by (1 − ρ)², which adds damping that no data support."""
    draws = build_models(case.estimate, STABILISERS["direct"], seed=case.stream("direct"))[
        "direct"
    ].ensemble
    weights = np.array([1 - spectral_radius(f) for f in draws.f]) ** 2
    return Fit(replace(draws, weights=weights / weights.sum()))
