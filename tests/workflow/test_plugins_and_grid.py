"""The shipped example of a user's method, family and grid, run from the user's own folder."""

import shutil
import zipfile

import pytest
from studies import FORKING, ROOT, Workspace, lend_caches, run

from stablefit_study.config.resolution import load_yaml

EXAMPLES = ROOT / "config/examples"
CELLS = [f"shrink.radius_{radius}" for radius in (0.9, 0.95)]


@pytest.fixture
def config(tmp_path):
    shutil.copytree(EXAMPLES, tmp_path / "study/lab")
    example = load_yaml(EXAMPLES / "own_method.yaml")
    example["system"] = {"family": "lab/own_family.py:resonance", "radius": 0.99}
    example["plugins"]["shrink"]["function"] = "lab/own_method.py:shrink"
    return example | {"runs": 3, "grid": {"plugins.shrink.radius": [0.9, 0.95]}}


def test_a_users_files_are_run_drawn_and_archived_and_an_edit_reruns_their_jobs(tmp_path, config):
    study = Workspace(tmp_path / "study")
    study.run("archive", **config)
    radii = study.metrics().spectral_radius.sel({"method": "shrink"})
    assert radii.values == pytest.approx([0.9] * 3 + [0.95] * 3)
    assert f"{CELLS[1]},0.95,unselected,1000,shrink,3" in study.table("scenario_comparisons.csv")
    assert "direct better" in study.table("scenario_comparisons.csv")
    assert set(study.outside_digests()) <= {"direct"}

    with (study.folder / "lab/own_method.py").open("a") as source:
        source.write("EDITED = True\n")
    planned = {name for name in study.planned(**config) if name.startswith("blocks")}
    stages = ("plugin-shrink", "metrics")
    assert planned == {f"blocks/{cell}/0-2/{stage}.nc" for cell in CELLS for stage in stages}

    elsewhere = tmp_path / "elsewhere"
    with zipfile.ZipFile(study.folder / "results/smoke/stablefit-smoke.zip") as bundle:
        bundle.extractall(elsewhere)
    lend_caches(elsewhere)
    assert (elsewhere / "results/published/smoke/figures/scenario_errors.png").exists()
    shutil.copy(study.folder / "lab/own_method.py", elsewhere / "own_method.py")
    audit = [*FORKING, "audit", "-c", "1", "--configfile", "config/resolved.yaml"]
    assert "changed, in plugin:own_method.py. A sample of 6 runs" in run(audit, elsewhere)


def test_a_plugin_that_does_not_compile_is_named_before_any_job(tmp_path, config):
    (tmp_path / "study/lab/own_method.py").write_text("def shrink(run:\n")
    refusal = Workspace(tmp_path / "study").run(fails=True, **config)
    assert "at plugins.shrink: Cannot import lab/own_method.py: SyntaxError" in refusal
    assert not (tmp_path / "study/results").exists()
