"""Which files make up the source and the published results, and putting the latter in place."""

import shutil
from collections.abc import Iterable, Mapping
from hashlib import file_digest
from pathlib import Path

import yaml

from stablefit._atomic import atomic_path

CHECKSUMS = "SHA256SUMS"
_FILES = ("Snakefile", "Makefile", "README.md", "LICENSE", "CITATION.cff", "pyproject.toml")
_SETTINGS = (
    "setup.py",
    ".clang-format",
    ".importlinter",
    ".snakemake-workflow-catalog.yml",
    "config/README.md",
    "config/config.yaml",
)
_FOLDERS = (
    *("src/stablefit", "src/stablefit_study", "workflow", "config/miniatures", "config/examples"),
    *("envs", "docs", "tests", "benchmarks", ".ci"),
)
#: The configs that ship beside those of the default config's targets.
_CONFIGS = ("config/smoke.yaml", "config/records.yaml")
#: The published results that ship beside those of the same targets.
_RESULTS = ("paper", "records", "stress")


def source_files(root: Path) -> list[Path]:
    """The project's own files, found without git. A user's configs and records are left out."""
    named = [root / name for name in (*_FILES, *_SETTINGS, *_CONFIGS, *_targets(root).values())]
    return [path for path in named if path.is_file()] + _files_in(root, _FOLDERS)


def shipped_results(root: Path, without: str) -> list[Path]:
    """The published results that the docs cite, but for one study's. A user's are left out."""
    studies = [study for study in (*_RESULTS, *_targets(root)) if study != without]
    return _files_in(root / "results/published", studies)


def _targets(root: Path) -> dict[str, str]:
    return yaml.safe_load((root / "config/config.yaml").read_text(encoding="utf-8"))["targets"]


def _files_in(root: Path, folders: Iterable[str]) -> list[Path]:
    """All files at any depth, but for hidden ones and Python's caches."""
    return [
        path
        for folder in (root / name for name in folders)
        for path in sorted(folder.rglob("*"))
        if path.is_file()
        and not any(p.startswith((".", "__pycache__")) for p in path.relative_to(folder).parts)
    ]


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()


def checksums(files: Mapping[str, Path]) -> bytes:
    """A list of files by name, as `sha256sum --check` reads it."""
    return "".join(f"{checksum(path)}  {name}\n" for name, path in files.items()).encode()


def within_study(products: list[Path]) -> dict[str, Path]:
    """Each product by its place in the study's folder, where the first, metrics.nc, lies."""
    return {path.relative_to(products[0].parent).as_posix(): path for path in products}


def publish(products: list[Path], folder: Path) -> None:
    """Copy a study's products into `folder`, and drop figures and tables that it no longer has."""
    places = within_study(products)
    for place, path in places.items():
        (folder / place).parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(folder / place) as scratch:
            shutil.copyfile(path, scratch)
    with atomic_path(folder / CHECKSUMS) as scratch:
        scratch.write_bytes(checksums(places))
    for old in (*folder.glob("figures/*"), *folder.glob("tables/*")):
        if old.relative_to(folder).as_posix() not in places:
            old.unlink()
