"""Measured records: what each method made of their windows."""

from collections.abc import Sequence

from stablefit_study.summaries.results import Results
from stablefit_study.tables.formats import Row, Table

COLUMNS = {
    "prediction_fit": "one-step fit",
    "forecast_fit": "forecast fit",
    "simulation_fit": "free-run fit",
    "forecast_mse": "forecast squared error",
    "spectrum_error": "spectrum error, dB",
}


def method_row(part: Results, method: str, scores: Sequence[str]) -> Row:
    """A method's unstable models and failures, and its median scores on held-out samples."""
    return {
        "method": method,
        "unstable models": part.unstable_models(method),
        "failures": part.count(method),
        **{COLUMNS[name]: part.median(name, method) for name in scores},
    }


def records(results: Results) -> Table:
    rows = []
    for name, spec, whole in results.scenarios("record"):
        for label, part, methods in (
            ("all", whole, whole.methods if len(whole.unselected) == len(whole) else ["eb"]),
            ("eb unstable", whole.unstable, whole.unstable.methods),
        ):
            rows += [
                {
                    "record": name,
                    "windows": label,
                    "count": len(part),
                    **method_row(part, method, list(COLUMNS)[:3]),
                    "forecast steps": spec["forecast_steps"],
                    "largest radius": float(part.scores("spectral_radius")[method].max()),
                }
                for method in methods
            ]
    return Table("Median fits in percent on the samples that follow each window.", rows)
