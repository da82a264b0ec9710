"""What the study makes, and what a change makes it do again."""

import json
import re

import numpy as np
import pytest
import xarray as xr
from studies import FORKING, ROOT, Workspace, run

from stablefit_study.config.resolution import load_yaml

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


def test_the_manuals_example_picks_out_one_run(smoke, monkeypatch):
    page = (ROOT / "docs/workflow.md").read_text(encoding="utf-8")
    (example,) = re.findall(r"^```python\n(.*?)^```$", page, re.DOTALL | re.MULTILINE)
    monkeypatch.chdir(smoke.folder)
    names = {}
    exec(example.replace("results/paper", "results/smoke").replace("seed = 79", "seed = 4"), names)
    assert names["data"].seed == 4 and len(names["data"].y) == 400
    draws = names["draws"]
    assert draws.weight.sum().item() == pytest.approx(1)
    radius = max(np.abs(np.roots([1, *-f.ravel()])).max() for f in draws.f.values)
    scored = smoke.metrics().spectral_radius.sel({"seed": 4, "method": "mcmc_mean"})
    assert radius == pytest.approx(scored.item())


def wakes_only_when_a_job_ends(verbose_output):
    """Under its rate limit, Snakemake's scheduler would also wake on timers."""
    return 0 < verbose_output.count("Ready jobs:") <= verbose_output.count("Finished jobid:") + 1


def test_another_workflow_gets_the_same_results_from_this_one_as_its_module(smoke, tmp_path):
    """It also has other blocks, one core and an awkward path."""
    folder = tmp_path / 'it\'s a "folder" $HOME'
    other, settings = Workspace(folder, folder), load_yaml(ROOT / "config/smoke.yaml")
    folder.mkdir()
    (folder / "Snakefile").write_text(
        f"module stablefit:\n    snakefile: {str(ROOT / 'Snakefile')!r}\n"
        f"    config: {settings | {'seeds_per_job': 6}}\n\n"
        "use rule * from stablefit as stablefit_*\n\n"
        "onstart:\n    stablefit.onstart()\n"
    )
    assert {"figures/errors.png", "blocks/main/0-5/lmi.nc"} <= other.planned("stablefit_all")
    assert wakes_only_when_a_job_ends(other.run(METRICS, "--verbose", cores=1))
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
    study.edit("stablefit/kernel/kernels", "# A comment decides nothing.\n")
    study.edit("stablefit/cli/fit")
    study.edit("stablefit/kernel/stabilisers/hyperchain")
    assert blocks(study.planned()) == in_both_blocks("mcmc", "metrics")


def test_the_runs_are_split_to_fill_the_cores_and_finished_blocks_are_kept(smoke, tmp_path):
    def spans(files):
        return {name.split("/")[0] for name in blocks(files)}

    study = smoke.copy(tmp_path / "copy")
    assert not study.planned(cores=32, seeds_per_job=None)
    planned = spans(study.planned(cores=8, runs=4000, seeds_per_job=None))
    assert planned == {f"{first}-{min(first + 499, 3999)}" for first in range(6, 4000, 500)}


def test_one_seed_in_each_job_gives_the_same_results(smoke, tmp_path):
    study = Workspace(tmp_path)
    study.run(METRICS, runs=2, seeds_per_job=1)
    assert {path.parent.name for path in tmp_path.glob("**/mcmc.nc")} == {"0-0", "1-1"}
    scores = [name for name, score in smoke.metrics().items() if "seed" in score.dims]
    xr.testing.assert_equal(study.metrics()[scores], smoke.metrics()[scores].isel(seed=[0, 1]))


def test_every_module_that_a_job_loads_would_rerun_it(smoke):
    """But for the other stabilisers, which the registry imports and the job does not call."""
    outside = smoke.outside_digests()
    assert set(outside) == {"lmi", "ml_pf", "mcmc"}
    assert all(name.startswith("stablefit.") for names in outside.values() for name in names)
    assert "stablefit.kernel.stabilisers.lmi" in outside["mcmc"] - outside["lmi"]
    loaded = set(smoke.metrics().attrs["code"].split()).union(*outside.values())
    assert not [name for name in loaded if re.search(r"\.(cli|plots|formats|fitting)", name)]


def test_a_stabiliser_whose_name_extends_anothers_is_not_ambiguous(tmp_path):
    study = Workspace(tmp_path / "study").with_own_source(tmp_path / "source")
    entry = 'Stabiliser(("lmi_fast",), lmi.stabilise, lmi.LmiSettings)'
    study.edit("stablefit/kernel/stabilisers/registry", f'STABILISERS["lmi_fast"] = {entry}\n')
    variant = {"lmi_faster": {"type": "lmi"}}
    plan = study.run("--dry-run", methods=["lmi", "lmi_fast", "lmi_faster"], stabilisers=variant)
    assert re.search(r"^lmi +4$", plan, re.MULTILINE)
    assert re.search(r"^lmi_fast +2$", plan, re.MULTILINE)


def test_values_on_the_command_line_get_their_types(tmp_path):
    values = ["runs=1e0", "estimator={order: 20, offset: true}", "horizons=[100,30]"]
    command = Workspace(tmp_path).command("results/smoke/blocks/main/0-0/eb.nc", snakemake=FORKING)
    run([*command, "--config", *values, "stabilisers={lmi: {epsilon: 1e-2}}"], tmp_path)
    assert xr.load_dataset(tmp_path / "results/smoke/blocks/main/0-0/eb.nc").order == 20


def test_the_workflow_parses_without_the_module_that_windows_lacks(tmp_path):
    """psutil needs it on Linux alone, so it is imported first."""
    python, _, _, *arguments = Workspace(tmp_path).command("--dry-run")
    start = (
        "import psutil, sys; sys.modules['resource'] = None; import snakemake.cli as c; c.main()"
    )
    assert "results/smoke/figures/errors.png" in run([python, "-c", start, *arguments], tmp_path)


def test_a_config_with_no_study_name_overwrites_no_other(tmp_path):
    study = Workspace(tmp_path)
    command = study.command("--dry-run", snakemake=FORKING)
    (tmp_path / "changed.yaml").write_text("runs: 2\n")
    plan = run(command, tmp_path)
    assert "results/changed/metrics.nc" in plan
    assert "results/paper" not in plan


def test_a_bad_config_is_named_before_any_job(tmp_path):
    assert "Did you mean 'seeds_per_job'" in Workspace(tmp_path).run(fails=True, seeds_per_jbo=1)
    assert not (tmp_path / "results").exists()


def test_a_study_with_no_unstable_run_finishes_and_says_so(tmp_path):
    study = Workspace(tmp_path)
    output = study.run("--verbose", cores=1, runs=1)
    assert wakes_only_when_a_job_ends(output)
    assert "No run was unstable" in study.table("medians.md")
    assert "not tested,no run was unstable" in study.table("claims.csv")
    study.run("results/smoke/runs/0.png", runs=1)
    assert (tmp_path / "results/smoke/runs/0.png").read_bytes().startswith(b"\x89PNG")
