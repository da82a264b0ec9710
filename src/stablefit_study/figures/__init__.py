"""The studies' figures. Each is a function from `Results` to a figure."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from stablefit_study.config.catalogue import FIGURES
from stablefit_study.figures.style import journal, save
from stablefit_study.summaries.results import Results


def save_figures(
    results: Results, report: str, folder: Path, formats: Sequence[str] = ("png", "pdf")
) -> None:
    """Write each of a report's figures, in each of the formats."""
    folder.mkdir(parents=True, exist_ok=True)
    with journal():
        for name in FIGURES.get(report, ()):
            figure = getattr(import_module(f"{__name__}.{report}"), name)(results)
            save(figure, *(folder / f"{name}.{suffix}" for suffix in formats))
