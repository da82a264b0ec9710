"""What the study makes, and what a change makes it do again."""

import json

import numpy as np
import pytest
import xarray as xr
from studies import Workspace, run

METRICS = "results/smoke/metrics.nc"


def test_the_smoke_study_stabilises_its_unstable_runs(smoke):
    metrics = smoke.metrics()
    assert list(metrics.method.values) == ["eb", "lmi", "ml_pf", "mcmc_mean", "mcmc_map"]
    unstable = metrics.eb_unstable.values
    assert unstable.sum() == 2
    assert (metrics.spectral_radius[unstable, 1:] < 1).all()
    for name in ("error", "spectral_radius", "prediction_fit"):
        assert metrics[name].dims == ("seed", "method")
        assert metrics[name][~unstable, 1:].isnull().all()
        assert np.isfinite(metrics[name][unstable]).all()
    assert "All are stabilised,holds" in smoke.table("claims.csv")


def test_every_file_describes_itself(smoke):
    for path in smoke.folder.glob("results/**/*.nc"):
        with xr.open_datatree(path) as tree:
            assert tree.attrs["format_version"] == 1
            assert json.loads(tree.attrs["settings"])
            assert all(v.attrs["description"] for n in tree.subtree for v in n.data_vars.values())


def test_results_are_free_of_blocks_cores_and_awkward_paths(smoke, tmp_path):
    other = Workspace(tmp_path / 'it\'s a "folder" $HOME')
    other.run(METRICS, cores=1, seeds_per_job=1)
    xr.testing.assert_identical(other.metrics(), smoke.metrics())


def blocks(files):
    return {name.removeprefix("blocks/main/") for name in files if name.startswith("blocks")}


def in_both_blocks(*stages):
    return {f"{block}/{stage}.nc" for block in ("0-2", "3-5") for stage in stages}


def test_a_change_reruns_only_what_follows_it(smoke, tmp_path):
    study = smoke.copy(tmp_path / "copy")
    assert not study.planned()
    changed = study.planned(stabilisers={"lmi": {"epsilon": 0.01}})
    assert blocks(changed) == in_both_blocks("lmi", "metrics")
    assert {"metrics.nc", "figures/errors.pdf", "tables/claims.md"} <= changed
    assert {name.split("/")[0] for name in blocks(study.planned(runs=9))} == {"6-8"}

    study = study.with_own_source(tmp_path / "source")
    for module, stages in (("lmi", ["lmi"]), ("hyperchain", ["lmi", "mcmc"])):
        with (study.root / f"src/stablefit/stability/{module}.py").open("a") as source:
            source.write("EDITED = True\n")
        assert blocks(study.planned()) == in_both_blocks(*stages, "metrics")


def test_a_config_with_no_study_name_overwrites_no_other(tmp_path):
    study = Workspace(tmp_path)
    command = study.command("--dry-run")
    (tmp_path / "changed.yaml").write_text("runs: 2\n")
    plan = run(command, tmp_path)
    assert "results/changed/metrics.nc" in plan
    assert "results/paper" not in plan


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"seeds_per_jbo": 1}, "Did you mean 'seeds_per_job'"), ({"runs": -1}, "at runs")],
)
def test_a_bad_config_is_named_before_any_job(tmp_path, changes, words):
    assert words in Workspace(tmp_path).run(fails=True, **changes)
    assert not (tmp_path / "results").exists()


def test_a_study_with_no_unstable_run_finishes_and_says_so(tmp_path):
    study = Workspace(tmp_path)
    study.run(runs=1)
    assert "No run was unstable" in study.table("medians.md")
    assert "not tested,no run was unstable" in study.table("claims.csv")
    study.run("results/smoke/runs/0.png", runs=1)
    assert (tmp_path / "results/smoke/runs/0.png").read_bytes().startswith(b"\x89PNG")


def test_the_scheduler_wakes_only_when_a_job_ends(tmp_path):
    output = Workspace(tmp_path).run(
        "results/smoke/blocks/main/0-2/metrics.nc", "--verbose", cores=1
    )
    assert 0 < output.count("Ready jobs:") <= output.count("Finished jobid:") + 1
