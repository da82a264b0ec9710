"""Publishing, verifying, the bundle and the report."""

import hashlib
import sys
import zipfile

import netCDF4
from rocrate.rocrate import ROCrate
from studies import ROOT, run


def test_verify_passes_and_then_names_what_was_altered(smoke, tmp_path):
    study = smoke.copy(tmp_path / "copy")
    study.run("publish")
    assert "Verified: 6 runs" in study.run("verify")
    published = study.folder / "results/published/smoke"
    with netCDF4.Dataset(published / "metrics.nc", "a") as file:
        file["error"][4, 3] *= 1.05
    (published / "tables/claims.md").write_text(
        study.table("claims.md").replace("does not hold", "holds")
    )
    output = study.run("verify", fails=True)
    assert "error at seed 4, method mcmc_mean" in output
    assert "tables/claims.md, line" in output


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
    assert {"envs/requirements.txt", "results/published/smoke/metrics.nc"} <= {
        e.id for e in crate.data_entities
    }

    snakemake = [
        sys.executable,
        "-m",
        "snakemake",
        "--configfile",
        "config/resolved.yaml",
        "-c",
        "2",
    ]
    run([*snakemake, "redraw"], elsewhere)
    assert not (elsewhere / "results/smoke/blocks").exists()
    redrawn = (elsewhere / "results/smoke/redrawn/figures/errors.png").read_bytes()
    assert redrawn == contents["results/published/smoke/figures/errors.png"]
    assert "Verified: 6 runs" in run([*snakemake, "verify"], elsewhere)


def test_the_report_has_captions_and_categories(smoke, tmp_path):
    smoke.copy(tmp_path / "copy").run("--report", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert all(words in page for words in ("zero everywhere", "Figures", "Tables", "fit_eb"))
