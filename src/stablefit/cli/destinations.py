"""Checks of where results are to go, made before any long work."""

import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from stablefit._atomic import check_replaceable
from stablefit.errors import StablefitError


def check(destinations: Mapping[str, Path | None], sources: Iterable[Path | None]) -> None:
    """Refuse a destination that cannot be written, or that another argument also names."""
    taken = {path: "a file that this command reads" for path in sources if path is not None}
    for flag, path in destinations.items():
        if path is None:
            continue
        for other, purpose in taken.items():
            if _same_file(path, other):
                raise StablefitError(f"{flag} {path} would overwrite {purpose}. Use another name.")
        if path.exists() and not path.is_file():
            raise StablefitError(f"{flag} {path} is not an ordinary file. Use another name.")
        check_replaceable(path)
        try:
            tempfile.TemporaryFile(dir=path.parent).close()
        except OSError as error:
            reason = error.strerror if path.parent.exists() else "it does not exist"
            raise StablefitError(
                f"{flag} cannot write in the folder {path.parent}: {reason}."
            ) from error
        taken[path] = f"the result of {flag}"


def _same_file(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return first.resolve() == second.resolve()
