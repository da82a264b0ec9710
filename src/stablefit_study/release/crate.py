"""An archive's RO-Crate metadata: its files, its authors, and the run that made its results."""

import mimetypes
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from rocrate.model import ContextEntity
from rocrate.rocrate import ROCrate

from stablefit._version import __version__
from stablefit_study.jobs.accounts import accounts
from stablefit_study.release.citation import authors
from stablefit_study.release.contents import checksum

_LICENCE = "https://spdx.org/licenses/MIT"


def describe(
    study: str, contents: Mapping[str, Path], results: list[str], logs: list[Path]
) -> ROCrate:
    """`contents` are files by their names in the archive, and `logs` the folders of the blocks'."""
    crate = ROCrate()
    crate.name = f"stablefit {__version__}: the study {study}"
    crate.root_dataset["version"] = __version__
    crate.description = (
        "Source, config, pinned environment and results of a study of stable system identification."
    )
    crate.license = crate.add(
        ContextEntity(crate, _LICENCE, {"@type": "CreativeWork", "name": "MIT"})
    )
    paper = {"@type": "ScholarlyArticle", "name": "Romeres, Pillonetto and Chiuso (2015)"}
    citation = crate.add(ContextEntity(crate, "https://arxiv.org/abs/1507.00507", paper))
    crate.root_dataset["citation"] = citation
    crate.root_dataset["author"] = [
        crate.add(
            ContextEntity(
                crate,
                author.orcid or f"#author-{number}",
                {"@type": "Person" if author.is_person else "Organization", "name": author.name},
            )
        )
        for number, author in enumerate(authors(contents["CITATION.cff"]), 1)
    ]
    entities = {}
    for name, path in contents.items():
        properties = {
            "name": name,
            "contentSize": str(path.stat().st_size),
            "sha256": checksum(path),
        }
        if media_type := mimetypes.guess_type(name)[0]:
            properties["encodingFormat"] = media_type
        if name == "Snakefile":
            entities[name] = crate.add_workflow(
                path,
                name,
                properties=properties,
                main=True,
                lang="snakemake",
                lang_version=version("snakemake"),
            )
        else:
            entities[name] = crate.add_file(path, name, properties=properties)
    times = _times(logs, [contents[name] for name in results])
    crate.root_dataset["mentions"] = crate.add_action(
        entities["Snakefile"],
        identifier="#run",
        object=[entities["config/resolved.yaml"]],
        result=[entities[name] for name in results],
        properties={"name": f"The run of the study {study}", **times},
    )
    return crate


def _times(logs: list[Path], results: list[Path]) -> dict[str, str]:
    """From the first job's start, if its log is still there, to the last result."""
    ended = datetime.fromtimestamp(max(path.stat().st_mtime for path in results), UTC)
    starts = [job["started"] for folder in logs for job in accounts(folder) if "started" in job]
    start = {"startTime": min(starts)} if starts else {}
    return start | {"endTime": ended.isoformat(timespec="seconds")}
