"""Whether the published results are whole and current, and whether a fresh run agrees with them."""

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
from stablefit_study.figures import save_figures
from stablefit_study.jobs.source_digest import changed
from stablefit_study.release.agreement import differences, diverged, strays
from stablefit_study.release.contents import CHECKSUMS, checksum
from stablefit_study.release.searches import searching
from stablefit_study.runs.netcdf import code_of
from stablefit_study.summaries.results import Results
from stablefit_study.tables import save_tables

_SHOWN = 20
_PINS = Path(__file__).parents[3] / "envs" / "requirements.txt"
#: Rounding moves an edge by a shade. A changed digit turns about this many pixels over.
_MOST_CHANGED_PIXELS = 20


def audit(folder: Path, settings: dict[str, Any], code: list[str]) -> str:
    """Check a published study against the current settings and `code`, computing no run."""
    published = _open(folder)
    found = [*_settings(settings, published.settings), *_faults(published, folder, code)]
    _refuse(f"{folder} is not sound:", found)
    return f"Audited: {folder} is whole, and comes from this code and config.{_caveat()}"


def verify(fresh_file: Path, folder: Path, code: list[str]) -> str:
    """A sentence on what agreed. Raises a `StablefitError` that lists what did not."""
    published, fresh = _open(folder), Results.open(fresh_file)
    absent = [*(fresh.absences | published.absences)]
    ours, theirs = (each.without(absent).data for each in (fresh, published))
    searches = searching(ours, fresh.settings["scenarios"])
    found = list(_settings(fresh.settings, published.settings))
    found = found or list(differences(ours, theirs, searches))
    if stale := changed(code_of(fresh.data), code):
        found.insert(0, f"this run's own blocks are stale against {_some(stale)}: use --forceall")
    _refuse(f"The run differs from {folder}:", [*_faults(published, folder, code), *found])
    chains = int(diverged(ours, theirs).any("method").sum())
    strayed = np.any([*strays(ours, theirs, searches).values()], axis=(0, 2)).sum()
    return (
        f"Verified: {len(fresh)} runs agree with {folder}. In {chains} a chain or a barrier went "
        f"another way, and in {strayed} a search."
        + "".join(f" {name} did not run in both, and was not compared." for name in absent)
        + _caveat()
    )


def _open(folder: Path) -> Results:
    if not (folder / "metrics.nc").is_file():
        raise StablefitError(f"There is nothing to verify against: {folder} has no metrics.nc.")
    return Results.open(folder / "metrics.nc")


def _refuse(heading: str, found: list[str]) -> None:
    if found:
        more = [f"... and {len(found) - _SHOWN} more."] * (len(found) > _SHOWN)
        raise StablefitError("\n  ".join([heading, *found[:_SHOWN], *more]))


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)


def _settings(ours: Any, theirs: Any, path: str = "setting ") -> Iterator[str]:
    if isinstance(ours, dict) and isinstance(theirs, dict):
        for key in ours | theirs:
            yield from _settings(ours.get(key), theirs.get(key), f"{path}{key}.")
    elif ours != theirs:
        yield f"{path[:-1]}: {ours} now, {theirs} published"


def _faults(published: Results, folder: Path, code: list[str]) -> Iterator[str]:
    if stale := changed(code_of(published.data), code):
        yield f"it is stale: the code has changed since it was computed, in {_some(stale)}"
    yield from _against_checksums(folder)
    with tempfile.TemporaryDirectory() as scratch:
        for report in published.settings["reports"]:
            save_figures(published, report, Path(scratch, "figures"))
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
    """The figures and tables must be those that the published metrics give now."""
    stored, expected = _shown(folder), _shown(redrawn)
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


def _caveat() -> str:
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
