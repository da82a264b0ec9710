"""What each report consists of. Every name is a function in the report's module.

Figures are in `stablefit_study.figures`, and tables in `stablefit_study.tables`.
"""

from collections.abc import Mapping
from typing import Any

FIGURES = {
    "paper": ("penalty", "poles", "errors", "prediction", "example"),
    "scenarios": ("scenario_errors",),
    "suites": ("suite_scores",),
    "records": ("record_fits",),
    "extended": ("against_peers", "band_coverage"),
    "sensitivity": ("choices", "selection_effect"),
    "radii": ("errors_by_radius",),
    "eeg": ("instability", "stabilising"),
    "measured": ("beside_published",),
    "plants": ("against_floor",),
    "networks": ("link_ranking",),
    "modes": ("true_and_false",),
    "tuning": ("margin_and_speed",),
    "nonlinear": ("over_the_linear",),
}

TABLES = {
    "outcomes": ("fallbacks",),
    "paper": ("medians", "comparisons", "diagnostics", "claims"),
    "scenarios": ("scenario_medians", "scenario_comparisons", "scenario_claims"),
    "records": ("records",),
    "extended": ("paper_system", "families", "standings", "targets"),
    "sensitivity": ("robustness", "selection"),
    "radii": ("radius_medians", "radius_poles", "second_starts", "h2_map_aims"),
    "eeg": ("windows",),
    "measured": ("published", "free_runs", "aims"),
    "plants": ("kinds", "numbers", "warnings", "imperfect", "curves"),
    "networks": ("accuracy", "calibration", "halves"),
    "modes": ("structures", "intervals", "quiet_plants", "responses", "mode_aims"),
    "tuning": ("designs", "cases", "forms", "margins"),
    "nonlinear": ("benchmarks", "benchmark_aims"),
}

#: The published studies that the article reads.
ARTICLE_STUDIES = ("paper", "sensitivity", "radii")

#: Those that a config may ask for. Every study has the report "outcomes".
OPTIONAL_REPORTS = tuple(FIGURES)


def reports_of(settings: Mapping[str, Any]) -> list[str]:
    """A study's reports, and those that it needs for every scenario to be in some figure."""
    reports = list(settings["reports"])
    simulated = [name for name, spec in settings["scenarios"].items() if "system" in spec]
    if not all(_is_drawn(name, settings) for name in simulated):
        reports.append("scenarios")
    suites = {spec["suite"]["name"] for spec in settings["scenarios"].values() if "suite" in spec}
    if suites - {"tuning", "nonlinear"}.intersection(reports):  # only these two draw every kind
        reports.append("suites")
    return list(dict.fromkeys(reports))


def _is_drawn(name: str, settings: Mapping[str, Any]) -> bool:
    """Whether a report that the config asks for draws this simulated scenario."""
    reports, spec = settings["reports"], settings["scenarios"][name]
    if "radii" in reports:
        return True
    if "cell" in spec:
        return False
    if "paper" in reports and name == "main" and not spec["unselected"]:
        return True
    if settings.get("plugins", {}).keys() & spec["methods"]:
        return False  # the two reports below draw fixed sets of methods
    if "sensitivity" in reports:
        return name == "selection" or bool({"lmi", "ml_pf", "mcmc"} & set(spec["methods"]))
    if "extended" in reports and "auto" in spec["peers"] and spec["unselected"]:
        # It has one row for each family, length and signal-to-noise ratio.
        rows = [_extended_row(other) for other in settings["scenarios"].values()]
        return rows.count(_extended_row(spec)) == 1
    return False


def _extended_row(spec: Mapping[str, Any]) -> list[Any]:
    return [spec.get("system", {}).get(key) for key in ("family", "samples", "snr")]
