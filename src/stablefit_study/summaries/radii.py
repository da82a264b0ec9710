"""A study's runs by true radius, by cure and the cure's own radius, and by selection."""

from collections.abc import Iterator, Mapping
from inspect import signature
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stablefit_study.config.study import method_settings
from stablefit_study.summaries.results import Results
from stablefit_study.summaries.statistics import median_interval, sign_test
from stablefit_study.systems.families import paper

SELECTIONS = ("unstable", "unselected")
#: The stabilisers that end on their radius. The others find their own distance from it.
_SET_BY_RADIUS = ("lmi", "ml_pf")


class Cure(NamedTuple):
    """A method's name in the metrics, what it is, and the radius that it is given, or NaN."""

    method: str
    cure: str
    radius: float


class Cell(NamedTuple):
    """One selection of a scenario's runs. The true radius is NaN if the family has none."""

    scenario: str
    true_radius: float
    selection: str
    runs: Results
    cures: list[Cure]


def cells(results: Results) -> Iterator[Cell]:
    """Every selection that holds any run."""
    for name, spec, scenario in results.scenarios("system"):
        true_radius = _true_radius(spec["system"])
        for selection in SELECTIONS:
            if len(runs := getattr(scenario, selection)):
                cures = _cures(results.settings, spec, runs.methods)
                yield Cell(name, true_radius, selection, runs, cures)


def _true_radius(system: Mapping[str, Any]) -> float:
    default = signature(paper).parameters["radius"].default
    return float(system.get("radius", default if system["family"] == "paper" else np.nan))


def _cures(settings: Mapping[str, Any], spec: Mapping[str, Any], methods: list[str]) -> list[Cure]:
    """A plug-in is named after its function, and its radius is its argument `radius`."""
    cures = {method: Cure(method, method, np.nan) for method in methods}
    for label in spec["methods"]:
        cure_settings = method_settings(settings, spec, label)
        if "function" in cure_settings:
            function = cure_settings["function"].rpartition(":")[2]
            cures[label] = Cure(label, function, float(cure_settings.get("radius", np.nan)))
        elif cure_settings["type"] in _SET_BY_RADIUS:
            cures[label] = Cure(label, cure_settings["type"], float(cure_settings["max_radius"]))
    return [cures[method] for method in methods]


def posterior_mean(runs: Results) -> str | None:
    """The paper's posterior mean if it ran, or else the one from independent draws."""
    return next((method for method in ("mcmc_mean", "direct") if method in runs.methods), None)


def medians(results: Results) -> pd.DataFrame:
    """A row for each cell and method: its median error, and its wins over the posterior mean."""
    rows = []
    for cell in cells(results):
        errors, reference = cell.runs.scores("error"), posterior_mean(cell.runs)
        for method, cure, radius in cell.cures:
            error = median_interval(errors[method])
            wins = sign_test(errors[method], errors[reference])[0] if reference else np.nan
            rows.append(
                {
                    "scenario": cell.scenario,
                    "true_radius": cell.true_radius,
                    "selection": cell.selection,
                    "runs": len(cell.runs),
                    "method": method,
                    "cure": cure,
                    "cure_radius": radius,
                    "median": error.value,
                    "low": error.low,
                    "high": error.high,
                    "reference": reference,
                    "wins": wins,
                }
            )
    return pd.DataFrame(rows)
