"""Checks of a published study's folder that compute no run: its settings and its files."""

import csv
import re
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from PIL import Image

from stablefit.errors import StablefitError
from stablefit_study.config.catalogue import reports_of
from stablefit_study.figures import save_figures
from stablefit_study.release.contents import CHECKSUMS, checksum
from stablefit_study.summaries.results import Results
from stablefit_study.tables import save_tables

_MOST_FAULTS_LISTED = 20
_PINS = Path(__file__).parents[3] / "envs" / "requirements.txt"
#: Rounding shifts the shade of an edge, while a changed digit inverts about this many pixels.
_MOST_CHANGED_PIXELS = 20


def open_published(folder: Path) -> Results:
    if not (folder / "metrics.nc").is_file():
        raise StablefitError(f"There is nothing to verify against: {folder} has no metrics.nc.")
    return Results.open(folder / "metrics.nc")


def list_faults(heading: str, faults: list[str]) -> str:
    """A heading with one indented line for each of the first faults."""
    lines = faults[:_MOST_FAULTS_LISTED]
    if len(faults) > len(lines):
        lines.append(f"... and {len(faults) - len(lines)} more.")
    return "\n  ".join([heading, *lines])


def first_few(names: list[str]) -> str:
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    return ", ".join(names[:3]) + more


def changed_settings(current: Any, published: Any, path: str = "setting ") -> Iterator[str]:
    """A line for each value that differs between two nested mappings of settings."""
    if isinstance(current, dict) and isinstance(published, dict):
        for key in current | published:
            yield from changed_settings(current.get(key), published.get(key), f"{path}{key}.")
    elif current != published:
        yield f"{path[:-1]}: {current} now, {published} published"


def file_faults(published: Results, folder: Path) -> Iterator[str]:
    """Files that are missing, foreign or altered, or that do not follow from the metrics."""
    yield from _against_checksums(folder)
    with tempfile.TemporaryDirectory() as scratch:
        for report in reports_of(published.settings):
            save_figures(published, report, Path(scratch, "figures"), ["png"])
            save_tables(published, report, Path(scratch, "tables"))
        yield from _against_redrawn(folder, Path(scratch))


def _against_checksums(folder: Path) -> Iterator[str]:
    if not (folder / CHECKSUMS).is_file():
        yield f"{CHECKSUMS} is missing"
        return
    lines = (folder / CHECKSUMS).read_text(encoding="utf-8", errors="replace").splitlines()
    listed = {name: digest for digest, _, name in (line.partition("  ") for line in lines)}
    for name in sorted({"metrics.nc", *_shown(folder)}):
        if name not in listed:
            yield f"{name} is not in {CHECKSUMS}"
        elif checksum(folder / name) != listed[name]:
            yield f"{name} is not the file that was published"


def _shown(folder: Path) -> set[str]:
    """The figures and tables in a study's folder."""
    return {p.relative_to(folder).as_posix() for p in folder.glob("*/[!.]*") if p.is_file()}


def _against_redrawn(folder: Path, redrawn: Path) -> Iterator[str]:
    """The figures and tables must be those that the published metrics give now.

    Only a figure's PNG is redrawn. Its PDF must be there, and is held to its checksum.
    """
    stored, expected = _shown(folder), _shown(redrawn)
    expected |= {f"{name.removesuffix('.png')}.pdf" for name in expected if name.endswith(".png")}
    yield from (f"{name} is missing" for name in sorted(expected - stored))
    yield from (f"{name} is no product of the study" for name in sorted(stored - expected))
    for name in sorted(stored & expected):
        pair = folder / name, redrawn / name
        if name.endswith(".png") and not _look_alike(*pair):
            yield f"{name} does not follow from metrics.nc"
        elif name.startswith("tables") and (line := _first_other_line(pair)):
            yield f"{name}, line {line}, does not follow from metrics.nc"


def _pinned_matplotlib() -> str:
    return re.findall(r"^matplotlib==(\S+)", _PINS.read_text(encoding="utf-8"), re.MULTILINE)[0]


def matplotlib_caveat() -> str:
    """A sentence to add to a report if the figures could not be compared, and else nothing."""
    if matplotlib.__version__ == (pinned := _pinned_matplotlib()):
        return ""
    return (
        f" Figures from the pinned Matplotlib {pinned} were held to their checksums alone, since "
        f"this is {matplotlib.__version__}."
    )


def _look_alike(stored: Path, redrawn: Path) -> bool:
    """Each Matplotlib lays a figure out in its own way, so another cannot judge the pinned one's.

    A file's own word on what drew it can be edited, so under the pinned one it excuses nothing.
    """
    pinned = _pinned_matplotlib()
    try:
        with Image.open(stored) as one, Image.open(redrawn) as other:
            if matplotlib.__version__ != pinned and f"{pinned}," in one.info.get("Software", ""):
                return True
            a, b = (np.asarray(image.convert("RGB"), int) for image in (one, other))
    except OSError:
        return False
    return a.shape == b.shape and (abs(a - b).max(2) > 64).sum() <= _MOST_CHANGED_PIXELS


def _first_other_line(paths: Iterable[Path]) -> int | None:
    def same(a: str, b: str) -> bool:
        try:
            return a == b or bool(np.isclose(float(a), float(b), rtol=1e-7, atol=0))
        except ValueError:
            return False

    texts = (path.read_text(encoding="utf-8", errors="replace") for path in paths)
    pairs = zip(*(csv.reader([*text.splitlines(), ""]) for text in texts), strict=False)
    return next(
        (n for n, (a, b) in enumerate(pairs, 1) if len(a) != len(b) or not all(map(same, a, b))),
        None,
    )
