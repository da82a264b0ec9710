"""The figure of a suite's scores shows an event in a minority of runs."""

from pathlib import Path

import numpy as np

from stablefit_study.figures.suites import suite_scores
from stablefit_study.summaries.results import Results


def test_a_false_mode_in_one_run_of_six_is_drawn_as_a_sixth():
    results = Results.open(Path(__file__).parents[2] / "results/published/modes/metrics.nc")
    rings = results.data["rings"]
    rings.values[rings.notnull()] = 0
    rings.loc[results.scenario("curved").data["seed"][0], "auto"] = 1
    (axes,) = [axes for axes in suite_scores(results).axes if "Share of runs" in axes.get_xlabel()]
    drawn = np.concatenate([dots.get_offsets()[:, 0].data for dots in axes.collections])
    assert np.isclose(drawn, 1 / 6).sum() == 1
