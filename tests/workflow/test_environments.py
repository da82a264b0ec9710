"""What is declared is enough for a job, and what is pinned is needed."""

import os
import sys
import sysconfig
import tomllib
import venv
from importlib.metadata import PackageNotFoundError, distribution
from itertools import chain
from pathlib import Path

import pytest
import xarray as xr
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from studies import PLAIN, ROOT, Workspace

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PINS = (ROOT / "envs/requirements.txt").read_text().splitlines()
CONDA_PINS = yaml.safe_load((ROOT / "envs/environment.yaml").read_text())["dependencies"][-1]["pip"]

#: Answers what Snakemake asks of conda, and "creates" the environment that lies ready beside it.
CONDA = """#!/bin/sh
home=$(dirname "$(dirname "$0")")
case $1 in
    info) echo '{"conda_prefix": "'$home'", "platform": "linux-64"}' ;;
    --version) echo conda 99.0.0 ;;
    config) echo '{"get": {"channel_priority": "strict"}}' ;;
    env) for prefix; do :; done; cp -RP "$home/ready" "$prefix" ;;
esac
"""
#: Snakemake lends a job its own packages as a fallback, which would hide a missing one.
WITHOUT_FALLBACK = """import sys
sys.path_importer_cache.update(dict.fromkeys({folders}))
open({witness!r}, "a").write(sys.argv[0] + "\\n")
"""


def name_of(requirement):
    return canonicalize_name(Requirement(requirement).name)


def needed_by(requirements, systems=({},)):
    """The names of these and of all that they require, on any of the `systems`."""
    found, waiting = set(), [(each, "") for each in requirements]
    while waiting:
        text, extra = waiting.pop()
        wanted = Requirement(text)
        if wanted.marker and not any(wanted.marker.evaluate(s | {"extra": extra}) for s in systems):
            continue
        for own in {"", *wanted.extras} - {e for name, e in found if name == name_of(text)}:
            found.add((name_of(text), own))
            try:
                waiting += [(each, own) for each in distribution(wanted.name).requires or ()]
            except PackageNotFoundError:  # it is for another system
                continue
    return {name for name, _ in found}


def test_the_pins_are_exactly_what_the_project_requires():
    declared = chain(PROJECT["dependencies"], *PROJECT["optional-dependencies"].values())
    windows = {"sys_platform": "win32", "platform_system": "Windows", "os_name": "nt"}
    pinned = {name_of(line) for line in PINS if not line.startswith("#")}
    assert needed_by(declared, ({}, windows)) == pinned


def test_the_conda_environment_has_all_that_a_job_needs_at_the_pinned_versions():
    assert set(CONDA_PINS) <= set(PINS)
    extras = (PROJECT["optional-dependencies"][name] for name in ("formats", "study", "peers"))
    declared = chain(PROJECT["dependencies"], *extras)
    assert set(map(name_of, declared)) <= set(map(name_of, CONDA_PINS))


def link_environment(folder, names, witness):
    """A Python that has only these packages, linked from the running one."""
    venv.create(folder, symlinks=True)
    site = Path(sysconfig.get_path("purelib", vars={"base": str(folder)}))
    places = set()
    for package in map(distribution, names):
        places.add(str(package.locate_file("")))
        for top in {file.parts[0] for file in package.files} - {"..", "__pycache__"}:
            if not (site / top).exists():
                (site / top).symlink_to(package.locate_file(top))
    (site / "fenced.py").write_text(WITHOUT_FALLBACK.format(folders=places, witness=str(witness)))
    (site / "fenced.pth").write_text("import fenced\n")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a Unix shell")
def test_jobs_run_in_the_declared_environment_alone(smoke, tmp_path, monkeypatch):
    """Snakemake's own conda path, with a stand-in for conda. stablefit is not installed there."""
    programs, witness = tmp_path / "conda/bin", tmp_path / "started.txt"
    link_environment(programs.with_name("ready"), needed_by(CONDA_PINS), witness)
    programs.mkdir()
    (programs / "activate").write_text('export PATH="$1/bin:$PATH"\n')
    (programs / "conda").write_text(CONDA)
    (programs / "conda").chmod(0o755)
    monkeypatch.setenv("PATH", f"{programs}{os.pathsep}{os.environ['PATH']}")

    study = Workspace(tmp_path / "study")
    study.run("archive", "--software-deployment-method", "conda", snakemake=PLAIN, seeds_per_job=6)
    xr.testing.assert_identical(study.metrics(), smoke.metrics())
    for script in ("simulate", "stabilise", "figures", "archive"):
        assert f".{script}.py\n" in witness.read_text()
