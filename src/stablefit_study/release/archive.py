"""One zip file from which anyone can redraw, recompute and verify a study."""

import tempfile
import zipfile
from collections.abc import Mapping
from hashlib import file_digest
from pathlib import Path
from typing import Any

import yaml
from rocrate.model import ContextEntity
from rocrate.rocrate import ROCrate

from stablefit._atomic import atomic_path
from stablefit._version import __version__
from stablefit.errors import StablefitError
from stablefit_study.config.resolution import portable
from stablefit_study.release.contents import source_files, within_study

FORMAT_VERSION = 1
_LICENCE = "https://spdx.org/licenses/MIT"
_GUIDE = """\
# The stablefit study "{study}"

Archive format {version}. The results are in `results/published/{study}/`.

    sha256sum --check SHA256SUMS
    make setup && . .venv/bin/activate
    snakemake redraw --cores 1 --configfile config/resolved.yaml
    snakemake verify --cores all --configfile config/resolved.yaml

`redraw` makes the figures and tables from the stored metrics. `verify` computes the study anew and
compares. Measured records that the config names are read from `data/`.
"""


def archive(
    root: Path, config: Mapping[str, Any], products: list[Path], records: list[Path], bundle: Path
) -> None:
    """Bundle the source under `root`, the config, a study's products and the given records."""
    study, sources = config["study"], source_files(root)
    results = {
        f"results/published/{study}/{at}": path for at, path in within_study(products).items()
    }
    data = {f"data/{path.name}": path for path in records}
    if len(data) < len(records):
        raise StablefitError("Two records have the same file name. Rename one to archive them.")
    with tempfile.TemporaryDirectory(dir=bundle.parent) as scratch:
        contents = {path.relative_to(root).as_posix(): path for path in sources} | results | data

        def add_text(name: str, text: str) -> None:
            contents[name] = Path(scratch, Path(name).name)
            contents[name].write_text(text, encoding="utf-8")

        add_text("config/resolved.yaml", yaml.safe_dump(_portable_config(config), sort_keys=False))
        add_text("ARCHIVE.md", _GUIDE.format(study=study, version=FORMAT_VERSION))
        _describe(study, contents, list(results)).metadata.write(scratch)
        contents["ro-crate-metadata.json"] = Path(scratch, "ro-crate-metadata.json")
        add_text("SHA256SUMS", "".join(f"{_digest(p)}  {name}\n" for name, p in contents.items()))
        with (
            atomic_path(bundle) as partial,
            zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as packed,
        ):
            for name, path in contents.items():
                packed.write(path, name)


def _portable_config(config: Mapping[str, Any]) -> dict[str, Any]:
    """The config without the paths of this machine. The further targets keep their defaults."""
    kept = {key: value for key, value in config.items() if key != "targets"}
    return portable(kept) | {"data_dir": "data"}


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()


def _describe(study: str, contents: Mapping[str, Path], results: list[str]) -> ROCrate:
    crate = ROCrate()
    crate.name = f"stablefit {__version__}: the study {study}"
    crate.description = (
        "Source, config, pinned environment and results of a study of stable system identification."
    )
    crate.license = crate.add(
        ContextEntity(crate, _LICENCE, {"@type": "CreativeWork", "name": "MIT"})
    )
    paper = {"@type": "ScholarlyArticle", "name": "Romeres, Pillonetto and Chiuso (2015)"}
    citation = crate.add(ContextEntity(crate, "https://arxiv.org/abs/1507.00507", paper))
    crate.root_dataset["citation"] = citation
    entities = {}
    for name, path in contents.items():
        properties = {
            "name": name,
            "contentSize": str(path.stat().st_size),
            "sha256": _digest(path),
        }
        if name == "Snakefile":
            entities[name] = crate.add_workflow(
                path, name, properties=properties, main=True, lang="snakemake"
            )
        else:
            entities[name] = crate.add_file(path, name, properties=properties)
    crate.add_action(
        entities["Snakefile"],
        identifier="#run",
        object=[entities["config/resolved.yaml"]],
        result=[entities[name] for name in results],
        properties={"name": f"The run of the study {study}"},
    )
    return crate
