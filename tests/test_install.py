"""The package works once installed, away from its checkout and without Snakemake.

Dependencies come from the running environment, so nothing is downloaded.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import stablefit

ROOT = Path(__file__).parents[1]
OFFLINE = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir"]


def pip(command, *arguments):
    subprocess.run([sys.executable, "-m", "pip", command, *OFFLINE, *arguments], check=True)


def from_wheel(folder):
    source = folder / "source"  # a copy, because setuptools litters where it builds
    shutil.copytree(
        ROOT / "src", source / "src", ignore=shutil.ignore_patterns("*.egg-info", "__pycache__")
    )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    pip("wheel", "--wheel-dir", folder, source)
    (wheel,) = folder.glob(f"stablefit-{stablefit.__version__}-*.whl")
    return wheel


def from_git(folder):
    if not (ROOT / ".git").exists() or not shutil.which("git"):
        pytest.skip("not in a git checkout")
    return f"git+{ROOT.as_uri()}"


def write_log(folder, header):
    rng = np.random.default_rng(0)
    u = rng.standard_normal(300)
    y = signal.lfilter([0, 1], [1, -0.7], u) + 0.1 * rng.standard_normal(300)
    rows = np.c_[u, y]
    np.savetxt(
        folder / "log.csv", rows, delimiter=",", header=header, comments="", encoding="utf-8"
    )


@pytest.mark.parametrize("origin", [from_wheel, from_git])
def test_fit_works_when_installed(origin, tmp_path):
    site = tmp_path / "site"
    pip("install", "--no-compile", "--target", site, origin(tmp_path))
    write_log(tmp_path, "u,y")

    arguments = "fit log.csv -y y -u u --validate 0.5 --save m.nc --report r.html --json"
    done = subprocess.run(
        [site / "bin" / "stablefit", *arguments.split()],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site), "PYTHONVERBOSE": "1"},  # logs every import
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout
    assert json.loads(done.stdout)["validation"]["free_run"]["fit"][0] > 85
    assert "The model is stable" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert str(site / "stablefit" / "fitting.py") in done.stderr
    assert str(ROOT / "src" / "stablefit" / "__init__.py") not in done.stderr
    assert "import 'snakemake" not in done.stderr
    assert not list(site.glob("*study*")) and not (site / "stablefit" / "study").exists()


def test_the_citation_has_the_package_s_version():
    lines = (ROOT / "CITATION.cff").read_text(encoding="utf-8").splitlines()
    assert f"version: {stablefit.__version__}" in lines, "run `make CITATION.cff`"


def test_the_command_writes_to_a_pipe_with_a_windows_code_page(tmp_path):
    write_log(tmp_path, "u,ζ")
    done = subprocess.run(
        [sys.executable, "-m", "stablefit", "fit", "log.csv", "-y", "ζ", "-u", "u"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT / "src"), "PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        encoding="cp1252",
    )
    assert done.returncode == 0, done.stderr
    assert r"\u03b6" in done.stdout
