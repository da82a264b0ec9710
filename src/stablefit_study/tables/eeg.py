"""Autoregressions of EEG, by the number of channels and the window's length."""

from stablefit_study.summaries.results import Results
from stablefit_study.tables.formats import Table
from stablefit_study.tables.records import method_row


def windows(results: Results) -> Table:
    rows = [
        {
            "channels": len(spec["record"]["channels"][0]["outputs"]),
            "samples": spec["record"].get("window", ""),
            "windows": label,
            "count": len(part),
            **method_row(part, method, ("prediction_fit", "forecast_fit", "spectrum_error")),
        }
        for _, spec, whole in results.scenarios("record")
        for label, part in (("all", whole), ("eb unstable", whole.unstable))
        for method in part.methods
    ]
    caption = (
        "Unstable models, and medians on the samples that follow each window. Fits are in percent, "
        "and the spectrum error is the distance from Welch's estimate."
    )
    return Table(caption, rows)
