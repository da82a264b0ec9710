"""A suite, added to a copy of the source, runs through the workflow with no other change."""

import zipfile

import numpy as np
from studies import Workspace

from stablefit_study.summaries.results import Results

SUITE = """
import numpy as np
from stablefit_study.suites import Score

KINDS = {"plain": None, "fragile": None}
SCORES = {"miss": Score("distance from the level", worst=np.inf)}

def run(kind, rng, record=None, level=0.0):
    level, draw = float(record.read_text()) if record else level, rng.random()
    if kind == "plain":
        return {"guess": {"miss": level + draw}, "wild": ValueError("too wild")}
    if draw < 0.5:
        raise ArithmeticError("lost")
    return {"guess": {"miss": draw, "extra": 1, "note": "by luck"}}
"""


def test_a_suite_is_scored_verified_and_archived(tmp_path):
    study = Workspace(tmp_path / "study").with_own_source(tmp_path / "source")
    (study.root / "src/stablefit_study/suites/toy.py").write_text(SUITE)
    (tmp_path / "level.txt").write_text("10")
    scenarios = {
        "a": {"runs": 2, "suite": {"name": "toy", "kind": "plain"}},
        "b": {"runs": 8, "suite": {"name": "toy", "kind": "fragile"}},
    }
    scenarios["a"]["suite"]["record"] = str(tmp_path / "level.txt")
    config = {"runs": 0, "reports": [], "seeds_per_job": 8, "scenarios": scenarios}
    study.run("publish", "archive", archive_records=True, **config)
    assert "Verified: 10 runs" in study.run("verify", **config)
    assert not study.outside_digests()

    results = Results.open(study.folder / "results/smoke/metrics.nc")
    (_, _, a), (_, _, b) = results.scenarios("suite")
    assert 10 < a.median("miss", "guess") < 11
    assert a.median("miss", "wild") == np.inf
    assert b.methods == ["guess"]
    assert 0 < b.count("guess") == np.isinf(b.scores("miss")["guess"]).sum() < 8
    assert "ValueError: too wild" in study.table("fallbacks.csv")
    assert results.data.extra.attrs["description"] == "the suite's extra"
    with zipfile.ZipFile(study.folder / "results/smoke/stablefit-smoke.zip") as bundle:
        assert {"data/level.txt", ".importlinter"} <= set(bundle.namelist())
        assert bytes(tmp_path) not in bundle.read("config/resolved.yaml")

    scenarios["a"]["suite"]["levle"] = 1
    assert "unexpected keyword argument 'levle'" in study.run("--dry-run", fails=True, **config)
