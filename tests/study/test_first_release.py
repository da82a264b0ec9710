"""The release 0.1.0 stored stored/v1_*, as its study `measured`. They must open for ever."""

import shutil
from pathlib import Path

import pytest

from stablefit import StablefitError
from stablefit_study.figures import save_figures
from stablefit_study.release.verify import audit
from stablefit_study.summaries.results import Results
from stablefit_study.tables import make_tables

STORED = Path(__file__).with_name("stored")


def test_its_metrics_give_its_table_and_a_figure(tmp_path):
    results = Results.open(STORED / "v1_measured.nc")
    table = make_tables(results, "measured")["published"].csv()
    assert table.splitlines() == (STORED / "v1_published.csv").read_text("utf-8").splitlines()
    save_figures(results, "measured", tmp_path)
    assert (tmp_path / "beside_published.png").read_bytes().startswith(b"\x89PNG")


def test_results_that_do_not_name_their_code_are_stale(tmp_path):
    metrics = shutil.copy(STORED / "v1_measured.nc", tmp_path / "metrics.nc")
    with pytest.raises(StablefitError, match=r"it is stale.*\n.*SHA256SUMS is missing"):
        audit(tmp_path, Results.open(metrics).settings, ["stablefit.fitting 0123456789ab"])
