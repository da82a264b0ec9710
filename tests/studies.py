"""Running the workflow from a test, in a folder of its own."""

import os
import shutil
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import forking
import xarray as xr
import yaml

from stablefit_study.config.resolution import load_yaml, merged
from stablefit_study.jobs.accounts import accounts
from stablefit_study.release.contents import source_files

ROOT = Path(__file__).parents[1]
#: The two ways to start Snakemake: as a user does, or quickly, with it and its jobs as forks.
PLAIN, FORKING = (sys.executable, "-m", "snakemake"), (forking.SNAKEMAKE,)
if not hasattr(os, "fork"):
    FORKING = PLAIN


@dataclass
class Workspace:
    """The smoke study in `folder`, run from the source under `root`.

    By default `run` forks, to save time, and `command` starts Snakemake as a user does.
    """

    folder: Path
    root: Path = ROOT

    def command(self, *arguments, cores=2, snakemake=PLAIN, **changes):
        self.folder.mkdir(parents=True, exist_ok=True)
        config = self.folder / "changed.yaml"
        config.write_text(yaml.safe_dump(merged(load_yaml(ROOT / "config/smoke.yaml"), changes)))
        return [
            *(*snakemake, *arguments, "--cores", str(cores)),
            *("--snakefile", self.root / "Snakefile", "--directory", self.folder),
            *("--configfile", config),
        ]

    def run(self, *arguments, fails=False, snakemake=FORKING, **settings):
        """Snakemake's output."""
        return run(self.command(*arguments, snakemake=snakemake, **settings), self.folder, fails)

    def planned(self, *arguments, **changes):
        """The files that a run would make, within the study's folder."""
        lines = self.run("--dry-run", *arguments, **changes).splitlines()
        outputs = (line.split(": ")[1] for line in lines if line.startswith("    output: "))
        return {name.split("/", 2)[2] for line in outputs for name in line.split(", ")}

    def metrics(self, study="smoke"):
        return xr.load_dataset(self.folder / "results" / study / "metrics.nc")

    def table(self, name, study="smoke"):
        return (self.folder / "results" / study / "tables" / name).read_text()

    def copy(self, folder):
        shutil.copytree(self.folder, folder)
        return Workspace(folder, self.root)

    def with_own_source(self, root):
        for path in source_files(ROOT):
            (root / path.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(path, root / path.relative_to(ROOT))
        lend_caches(root)
        return Workspace(self.folder, root)

    def edit(self, module, text="EDITED = True\n"):
        """Add to a module of this workspace's own source."""
        assert self.root != ROOT
        with (self.root / "src" / f"{module}.py").open("a") as source:
            source.write(text)

    def outside_digests(self):
        """By rule, the modules that its finished jobs loaded but that would not rerun it."""
        return {
            job["rule"]: outside
            for job in accounts(self.folder / "results")
            if (outside := set(job["outside_digest"]) - {"stablefit._version"})
        }


def lend_caches(root):
    """Spare a copy of the source its parsing and compiling. An edited file ignores its cache."""
    for cache in ROOT.glob("src/**/__pycache__"):
        with suppress(shutil.Error):  # Another test may be replacing one of its files.
            shutil.copytree(cache, root / cache.relative_to(ROOT))


def run(command, folder, fails=False):
    """With no PYTHONPATH, as in a conda job, and as if jax-sysid were not installed."""
    local = os.environ | {"no_proxy": "127.0.0.1", "STABLEFIT_JAX_SYSID": str(folder)}
    local.pop("PYTHONPATH", None)
    if command[0] == forking.SNAKEMAKE:
        code, output = forking.run(command, folder, local)
    else:
        done = subprocess.run(
            command, cwd=folder, env=local, capture_output=True, text=True, timeout=600
        )
        code, output = done.returncode, done.stdout + done.stderr
    assert bool(code) == fails, output
    return output
