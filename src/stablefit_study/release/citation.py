"""The authors in CITATION.cff, whom the article and the archive's metadata name."""

from dataclasses import dataclass
from pathlib import Path

import yaml


@dataclass(frozen=True)
class Author:
    """A person, or a group, whose whole name is `family_name`. `orcid` is an address, or empty."""

    family_name: str
    given_names: str
    is_person: bool
    orcid: str

    @property
    def name(self) -> str:
        return f"{self.given_names} {self.family_name}".strip()


def authors(citation: Path) -> list[Author]:
    """In CITATION.cff a group has a `name`, and a person has the parts of one."""
    return [
        Author(
            " ".join(
                entry[key] for key in ("name", "name-particle", "family-names") if key in entry
            ),
            entry.get("given-names", ""),
            "name" not in entry,
            entry.get("orcid", ""),
        )
        for entry in yaml.safe_load(citation.read_text(encoding="utf-8"))["authors"]
    ]
