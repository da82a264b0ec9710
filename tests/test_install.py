"""The package works once installed, away from its checkout and without Snakemake.

Dependencies come from the running environment, so nothing is downloaded.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import stablefit
from stablefit.reading.formats.extras import installing

ROOT = Path(__file__).parents[1]
NUMBER = re.compile(r"\d[\d.]*")
OFFLINE = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir"]


def pip(command, *arguments):
    subprocess.run([sys.executable, "-m", "pip", command, *OFFLINE, *arguments], check=True)


def from_wheel(folder):
    source = folder / "source"  # a copy, because setuptools litters where it builds
    shutil.copytree(
        ROOT / "src", source / "src", ignore=shutil.ignore_patterns("*.egg-info", "__pycache__")
    )
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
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


@pytest.fixture(scope="module")
def site(request, tmp_path_factory):
    """A folder in which the package is installed from one origin."""
    folder = tmp_path_factory.mktemp("installed")
    pip("install", "--no-compile", "--target", folder / "site", request.param(folder))
    return folder / "site"


def installed(site, arguments, folder):
    return subprocess.run(
        [site / "bin" / "stablefit", *shlex.split(arguments)],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(site), "PYTHONVERBOSE": "1"},  # logs every import
        capture_output=True,
        text=True,
    )


@pytest.mark.parametrize("site", [from_wheel], indirect=True)
def test_the_readmes_first_screen_works_in_an_empty_folder(site, tmp_path):
    screen = (ROOT / "README.md").read_text(encoding="utf-8").split("```console\n")[1]
    _, *commands = screen.split("```")[0].split("$ stablefit ")
    assert len(commands) >= 2
    for arguments, *lines in map(str.splitlines, commands):
        done = installed(site, arguments, tmp_path)
        assert done.returncode == 0, done.stderr[-2000:]
        for line, real in zip(lines, done.stdout.splitlines()[: len(lines)], strict=True):
            assert NUMBER.sub("", line) == NUMBER.sub("", real)
            numbers = [list(map(float, NUMBER.findall(each))) for each in (line, real)]
            assert numbers[0] == pytest.approx(numbers[1], rel=0.06)
        if arguments.startswith("fit"):  # each of these would slow the first answer
            heavy = r"import '(scipy\.(?:signal|stats|optimize)|xarray|matplotlib|cvxpy)'"
            assert not re.findall(heavy, done.stderr)


@pytest.mark.parametrize("site", [from_wheel, from_git], indirect=True)
def test_fit_works_when_installed(site, tmp_path):
    write_log(tmp_path, "u,y")
    arguments = "fit log.csv -y y -u u --validate 0.5 --save m.nc --report r.html --json"
    done = installed(site, arguments, tmp_path)
    assert done.returncode == 0, done.stdout
    assert json.loads(done.stdout)["validation"]["free_run"]["fit"][0] > 85
    assert "The model is stable" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert str(site / "stablefit" / "fitting.py") in done.stderr
    assert str(ROOT / "src" / "stablefit" / "__init__.py") not in done.stderr
    assert not re.findall("import '(snakemake|seaborn)", done.stderr)
    assert (site / "stablefit" / "cli" / "examples" / "step_test.csv").is_file()
    assert not list(site.glob("*study*")) and not (site / "stablefit" / "study").exists()


@pytest.mark.parametrize("site", [from_wheel], indirect=True)
def test_no_compiler_and_no_home_are_needed(site, tmp_path, monkeypatch):
    """A wheel brings its compiled loops. Without them, NumPy gives the same answer, and says so."""
    write_log(tmp_path, "u,y")
    lines = (tmp_path / "log.csv").read_text().splitlines()
    lines[50] = lines[50].split(",")[0] + ","  # a missing output, for the Kalman filter
    (tmp_path / "log.csv").write_text("\n".join(lines))
    for name in ("CC", "HOME"):
        monkeypatch.setenv(name, os.devnull)
    bare = shutil.copytree(site, tmp_path / "bare", ignore=shutil.ignore_patterns("loops-*"))
    (bare / "sitecustomize.py").write_text("import sys; sys.modules['ziglang'] = None")

    gains = []
    for folder in (site, bare):
        done = installed(folder, "fit log.csv -y y -u u --json", tmp_path)
        assert ("no C compiler" in done.stderr) == (folder == bare)
        gains.append(json.loads(done.stdout)["model"]["characteristics"][0]["gain"])
    assert gains[0] == pytest.approx(gains[1], rel=1e-6)


def test_the_example_replaces_no_file(run, tmp_path):
    assert '"my demo/step_test.csv"' in run("example 'my demo'").stdout
    run("example 'my demo'")
    (tmp_path / "my demo" / "step_test.csv").unlink()
    (tmp_path / "my demo" / "mpc.py").unlink()
    (tmp_path / "my demo" / "README.md").write_text("mine")
    assert "Name another folder" in run("example 'my demo'", code=1).stderr
    assert [path.read_text() for path in (tmp_path / "my demo").iterdir()] == ["mine"]


def test_each_hint_names_a_package_of_the_formats_extra():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    declared = {re.split("[<>=]", each)[0] for each in project["optional-dependencies"]["formats"]}
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("src/stablefit/**/*.py"))
    modules = re.findall(r'(?:require|installing)\(\s*"([\w.]+)"', source)
    assert {installing(module).split()[-1] for module in modules} == declared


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
