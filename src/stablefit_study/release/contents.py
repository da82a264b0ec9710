"""Which files make up the source and the published results, and putting the latter in place."""

import shutil
from pathlib import Path

from stablefit._atomic import atomic_path

_FILES = ("Snakefile", "Makefile", "README.md", "LICENSE", "CITATION.cff", "pyproject.toml")
_FOLDERS = ("src/stablefit", "src/stablefit_study", "workflow", "envs", "docs", "tests")
_CONFIGS = ("config", "smoke", "records", "extended", "sensitivity", "eeg", "measured")


def source_files(root: Path) -> list[Path]:
    """The project's own files, found without git. A user's configs and records are left out."""
    found = [root / name for name in (*_FILES, "config/README.md")]
    found += [root / "config" / f"{name}.yaml" for name in _CONFIGS]
    for folder in (*_FOLDERS, "benchmarks", "config/miniatures"):
        found += sorted((root / folder).rglob("*"))
    return [
        path
        for path in found
        if path.is_file()
        and not any(p.startswith((".", "__pycache__")) for p in path.relative_to(root).parts)
    ]


def within_study(products: list[Path]) -> dict[Path, Path]:
    """Each product by its place in the study's folder, where the first, metrics.nc, lies."""
    return {path.relative_to(products[0].parent): path for path in products}


def publish(products: list[Path], folder: Path) -> None:
    """Copy a study's products into `folder`, and drop figures and tables that it no longer has."""
    places = within_study(products)
    for place, path in places.items():
        (folder / place).parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(folder / place) as scratch:
            shutil.copyfile(path, scratch)
    for old in (*folder.glob("figures/*"), *folder.glob("tables/*")):
        if old.relative_to(folder) not in places:
            old.unlink()
