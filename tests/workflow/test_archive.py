"""Publishing, verifying, the bundle and the report."""

import hashlib
import json
import re
import shutil
import zipfile
from importlib.metadata import version

import netCDF4
import pytest
from rocrate.rocrate import ROCrate
from studies import FORKING, ROOT, run

from stablefit import StablefitError, __version__
from stablefit_study.release.contents import publish
from stablefit_study.release.verify import verify
from stablefit_study.runs.netcdf import code_of

#: The file that a link or an image names, unless it is on the web.
LINK = re.compile(r'(?:\]\(|src=")(?!\w+:)([^)"#]+)')


def test_verify_names_whatever_was_altered(smoke, tmp_path):
    fresh, published = smoke.folder / "results/smoke", tmp_path / "published"
    publish([fresh / "metrics.nc", *fresh.glob("figures/*"), *fresh.glob("tables/*")], published)
    figures = published / "figures"
    for suffix in ("png", "pdf"):
        shutil.copy(figures / f"poles.{suffix}", figures / f"errors.{suffix}")
    (figures / "penalty.pdf").rename(figures / "old.pdf")
    with netCDF4.Dataset(published / "metrics.nc", "a") as file:
        file["error"][4, 3] *= 1.05
        file["example_estimate"][1] = 0
        file["example_truth"][7] += 0.01
    (published / "tables/claims.md").write_text(
        smoke.table("claims.md").replace("does not hold", "holds")
    )
    with pytest.raises(StablefitError) as refusal:
        verify(fresh / "metrics.nc", published, code_of(smoke.metrics()))
    for words in (
        "figures/errors.png does not follow",
        "figures/errors.pdf is not the file that was published",
        "figures/penalty.pdf is missing",
        "figures/old.pdf is no product",
        "figures/old.pdf is not in SHA256SUMS",
        "error at seed 4, method mcmc_mean",
        "example_estimate of lmi",
        "example_truth at lag 7",
        "tables/claims.md, line",
    ):
        assert words in str(refusal.value)
    assert "figures/poles" not in str(refusal.value)


def test_the_bundle_stands_on_its_own(smoke, tmp_path):
    study, elsewhere = smoke.copy(tmp_path / "copy"), tmp_path / "elsewhere"
    study.run("archive")
    with zipfile.ZipFile(study.folder / "results/smoke/stablefit-smoke.zip") as bundle:
        bundle.extractall(elsewhere)
        contents = {name: bundle.read(name) for name in bundle.namelist()}
    sums = dict(line.split("  ")[::-1] for line in contents.pop("SHA256SUMS").decode().splitlines())
    assert sums == {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()}
    for folder in (ROOT, study.folder, smoke.folder):
        assert not [name for name, content in contents.items() if bytes(folder) in content]
    crate = ROCrate(elsewhere)
    assert crate.mainEntity.id == "Snakefile"
    assert crate.mainEntity["programmingLanguage"]["version"] == version("snakemake")
    assert [author["name"] for author in crate.root_dataset["author"]] == [
        "The stablefit developers"
    ]
    assert "2000" < crate.get("#run")["startTime"] < crate.get("#run")["endTime"]
    assert {"envs/requirements.txt", "results/published/smoke/metrics.nc"} <= {
        e.id for e in crate.data_entities
    }

    assert contents["article.pdf"].startswith(b"%PDF")
    deposit = json.loads(contents[".zenodo.json"])
    assert (deposit["title"], deposit["version"]) == (crate.name, __version__)
    assert deposit["creators"] == [{"name": "The stablefit developers"}]
    links = [
        (page, target)
        for page in elsewhere.rglob("*.md")
        for target in LINK.findall(page.read_text(encoding="utf-8"))
    ]
    assert (elsewhere / "docs/results.md", "../results/published/paper") in links
    assert not [(page, target) for page, target in links if not (page.parent / target).exists()]

    snakemake = [*FORKING, "--configfile", "config/resolved.yaml", "-c", "2"]
    run([*snakemake, "redraw"], elsewhere)
    assert not (elsewhere / "results/smoke/blocks").exists()
    redrawn = (elsewhere / "results/smoke/redrawn/figures/errors.png").read_bytes()
    assert redrawn == contents["results/published/smoke/figures/errors.png"]
    assert "Verified: 6 runs" in run(
        [*snakemake, "verify", "--config", "seeds_per_job=6"], elsewhere
    )

    audit, kernels = [*snakemake, "audit"], elsewhere / "src/stablefit/kernel/kernels.py"
    replace_once(kernels, "is not positive definite", "has no Cholesky factor")
    report = run(audit, elsewhere)
    assert f"from stablefit {__version__}, is whole" in report
    assert "has changed, in stablefit.kernel.kernels. A sample of 6 runs (2 unstable)" in report
    replace_once(kernels, "-1 / 6", "-1 / 7")
    assert "moved: error at seed 0, method eb" in run(audit, elsewhere, fails=True)


def replace_once(path, old, new):
    source = path.read_text(encoding="utf-8")
    assert source.count(old) == 1
    path.write_text(source.replace(old, new), encoding="utf-8")


def test_the_report_has_captions_and_categories(smoke, tmp_path):
    smoke.copy(tmp_path / "copy").run("--report", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert all(words in page for words in ("zero everywhere", "Figures", "Tables", "fit_eb"))
