"""What each report consists of. Every name is a function in the report's module.

Figures are in `stablefit_study.figures`, and tables in `stablefit_study.tables`.
"""

FIGURES = {
    "paper": ("penalty", "poles", "errors", "prediction", "example"),
    "records": ("record_fits",),
    "extended": ("against_peers", "band_coverage"),
    "sensitivity": ("choices", "selection_effect"),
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
    "records": ("records",),
    "extended": ("paper_system", "families", "standings", "targets"),
    "sensitivity": ("robustness", "selection"),
    "eeg": ("windows",),
    "measured": ("published", "free_runs", "aims"),
    "plants": ("kinds", "numbers", "warnings", "imperfect", "curves"),
    "networks": ("accuracy", "calibration", "halves"),
    "modes": ("structures", "intervals", "quiet_plants", "responses", "mode_aims"),
    "tuning": ("designs", "cases", "margins"),
    "nonlinear": ("benchmarks", "benchmark_aims"),
}
