"""Every number and verdict that the article prints, from the studies' metrics."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

from stablefit._version import __version__
from stablefit.errors import StablefitError
from stablefit.kernel.constants import H2_GAMMA
from stablefit_study.runs.outcomes import Status
from stablefit_study.summaries.claims import CLAIMS, judge
from stablefit_study.summaries.names import METHOD_NAMES
from stablefit_study.summaries.radii import Cell, cells, posterior_mean
from stablefit_study.summaries.results import PAPER_METHODS, Results
from stablefit_study.summaries.statistics import median_interval, share_interval, sign_test
from stablefit_study.systems.families import paper
from stablefit_study.tables.sensitivity import Choice, readings

Facts = dict[str, Any]
#: The settings that the article's equations describe. It prints all others as they are.
_DESCRIBED: dict[str, dict[str, object]] = {
    "system": {"family": "paper", "start": "rest"},
    "estimator": {"kernel": "ss", "delay": 1, "offset": False},
    "mcmc": {"truncation": "conditional"},
}
_SYMBOLS = {"max_radius": "r", "epsilon": "ε"}


def collect(studies: Mapping[str, Results]) -> Facts:
    replicated = replication(studies["paper"])
    return {
        "version": __version__,
        "names": METHOD_NAMES,
        "paper": replicated,
        "choices": [_choice(reading) for reading in readings(studies["sensitivity"])],
        "selection": selection(studies["sensitivity"]),
        "radii": radii(studies["radii"], replicated),
    }


def require_methods(runs: Results, methods: list[str], place: str) -> None:
    if missing := [method for method in methods if method not in runs.methods]:
        raise StablefitError(
            f"The article needs results of {', '.join(missing)} on {place}, and there are none. "
            "Publish that study with the config that ships."
        )


def errors_of(runs: Results, reference: str, horizon: int | None = None) -> Facts:
    """By method: the median error with its interval, and how it compares with `reference`.

    `loses` counts the runs in which the reference has the lower error, and `p_loses` is that
    count's one-sided sign test. `wins` and `p_wins` are the reverse.
    """
    errors, facts = runs.scores("error", horizon), {}
    for method in runs.methods:
        loses, p_loses = sign_test(errors[reference], errors[method])
        wins, p_wins = sign_test(errors[method], errors[reference])
        facts[method] = asdict(median_interval(errors[method]))
        facts[method] |= {"loses": loses, "p_loses": p_loses, "wins": wins, "p_wins": p_wins}
    return facts


def replication(results: Results) -> Facts:
    """The paper's experiment: its settings, the five verdicts, and each method's scores."""
    main = results.scenario("main")
    runs, settings = main.unstable, results.settings
    require_methods(runs, list(PAPER_METHODS), "the unstable runs of the study paper")
    used = settings["stabilisers"] | settings["scenarios"]["main"]
    for part, described in _DESCRIBED.items():
        for key, value in described.items():
            if used[part][key] != value:
                raise StablefitError(
                    f"The article describes {part}.{key} = {value}, but the study paper has "
                    f"{used[part][key]}. Publish it with the config that ships."
                )
    poles = runs.scores("spectral_radius")
    chain = {name: runs.scores(name)["mcmc_mean"] for name in ("ess", "rhat", "hyper_rhat")}
    return {
        "seed": settings["seed"],
        "system": (paper.__kwdefaults__ or {}) | used["system"],
        "order": used["estimator"]["order"],
        "horizons": settings["horizons"],
        "stabilisers": settings["stabilisers"],
        "runs": len(main),
        "unstable": len(runs),
        "share": asdict(share_interval(len(runs), len(main))),
        "verdicts": [judgement.verdict for judgement in judge(main)],
        "criteria": list(CLAIMS.values()),
        "errors": {lags: errors_of(runs, "mcmc_mean", lags) for lags in settings["horizons"]},
        "methods": {
            method: {
                "radius": runs.median("spectral_radius", method),
                "stable": (poles[method] < 1).sum(),
                "fit": runs.median("prediction_fit", method),
                "fallbacks": runs.count(method, Status.FALLBACK),
                "failures": runs.count(method),
            }
            for method in runs.methods
        },
        "true_fit": runs.data.true_fit.median().item(),
        "likelihood_loss": runs.median("likelihood_loss", "ml_pf"),
        "chain": {
            "least_draws": chain["ess"].min(),
            "largest_rhat": max(chain["rhat"].max(), chain["hyper_rhat"].max()),
            "stable_share": runs.median("stable_share", "mcmc_mean"),
            "error_se": runs.median("error_se", "mcmc_mean"),
        },
        "example": results.data.example_seed.item(),
    }


def _choice(choice: Choice) -> Facts:
    """One row of the sensitivity study."""
    runs = choice.runs.unstable
    return {
        "change": ", ".join(dict.fromkeys(_changes(choice))),
        "runs": len(choice.runs),
        "unstable": len(runs),
        "horizon": choice.horizon,
        "errors": {
            m: runs.median("error", choice.method(m), choice.horizon) for m in PAPER_METHODS
        },
        "verdicts": [v.verdict for v in judge(choice.runs, choice.horizon, choice.stand_ins)],
    }


def _changes(choice: Choice) -> Iterator[str]:
    """The settings in which a choice differs from the baseline, as text."""
    scenarios, stabilisers = (choice.runs.settings[key] for key in ("scenarios", "stabilisers"))
    chosen = scenarios.get(choice.name, scenarios["main"])
    pairs = [(chosen[part], scenarios["main"][part]) for part in ("system", "estimator")]
    for label, settings in stabilisers.items():
        if (
            label != settings["type"]
            and label.removeprefix(settings["type"]).strip("_") == choice.name
        ):
            pairs.append((settings, stabilisers[settings["type"]]))
    if choice.horizon:
        yield f"{choice.horizon} lags"
    for changed, baseline in pairs:
        for key, value in changed.items():
            if value != baseline.get(key):
                yield f"{_SYMBOLS[key]} = {value:g}" if key in _SYMBOLS else f"the {value} {key}"


def selection(results: Results) -> Facts:
    """An estimator with and without arbitrary damping, on the unstable and on unselected runs."""
    whole, facts = results.scenario("selection"), {}
    for name, runs in (("unstable", whole.unstable), ("unselected", whole.unselected)):
        require_methods(runs, ["direct", "reweighted"], f"the {name} runs of the study sensitivity")
        facts[name] = {"runs": len(runs), "errors": errors_of(runs, "direct")}
    return facts


def radii(results: Results, replicated: Facts) -> Facts:
    """Every sample of the study of the radii. `home` is the paper's: its system's unstable runs."""
    truth, limit = replicated["system"]["radius"], replicated["stabilisers"]["lmi"]["max_radius"]
    samples = list(cells(results))
    home = next((c for c in samples if (c.true_radius, c.selection) == (truth, "unstable")), None)
    if home is None:
        raise StablefitError(f"The article needs unstable runs at {truth} in the study radii.")
    require_methods(home.runs, ["mcmc_mean", "mcmc_map"], f"the unstable runs at {truth}")
    for cure, radius in (
        ("lmi", limit),
        ("weighted_projection", limit),
        ("weighted_projection", truth),
    ):
        _method_of(home, cure, radius)
    for cell in samples:
        place = f"the {cell.selection} runs at {cell.true_radius}"
        require_methods(cell.runs, ["direct", "h2_map"], place)
        _method_of(cell, "scaling", truth)

    at_one = {cure: _method_of(home, cure, 1) for cure in ("lmi", "ml_pf")}
    ml_pf = _method_of(home, "ml_pf", replicated["stabilisers"]["ml_pf"]["max_radius"])
    gamma = results.settings["stabilisers"]["h2_map"]["gamma"]
    return {
        "cells": [_sample(cell) for cell in samples],
        "home": _sample(home),
        "gamma": gamma,
        "is_default_gamma": gamma == H2_GAMMA,
        "verdicts_at_one": {
            name: [
                judgement.verdict
                for judgement in judge(results.scenario(home.scenario), None, stand_ins)
            ]
            for name, stand_ins in (("both", at_one), ("ml_pf", {"ml_pf": at_one["ml_pf"]}))
        },
        "stalled": home.runs.count(ml_pf, Status.FALLBACK),
        "second_start_better": (home.runs.scores("second_start_gain")[ml_pf] > 0).sum(),
    }


def _method_of(cell: Cell, cure: str, radius: float) -> str:
    for candidate in cell.cures:
        if (candidate.cure, candidate.radius) == (cure, radius):
            return candidate.method
    raise StablefitError(
        f"The article needs {cure} with a radius of {radius} in the scenario {cell.scenario} of "
        "the study radii. Publish that study with the config that ships."
    )


def _sample(cell: Cell) -> Facts:
    """Each method's error, compared with the posterior mean's, and its dominant pole."""
    mean = posterior_mean(cell.runs) or "direct"
    methods = errors_of(cell.runs, mean)
    for method, cure, radius in cell.cures:
        pole = cell.runs.median("spectral_radius", method)
        methods[method] |= {"cure": cure, "radius": radius, "pole": pole}
    return {
        "true_radius": cell.true_radius,
        "selection": cell.selection,
        "runs": len(cell.runs),
        "mean": mean,
        "methods": methods,
    }
