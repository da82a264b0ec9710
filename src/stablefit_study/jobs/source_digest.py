"""Digests of the source that a rule runs, so that editing an algorithm reruns what used it."""

import ast
from functools import cache
from hashlib import sha256
from pathlib import Path

_SOURCE = Path(__file__).parents[2]
#: The registry imports every stabiliser, and a change to one must not rerun the others.
_NOT_FOLLOWED = {"stablefit", "stablefit.stability.registry"}


def source_digest(*modules: str) -> str:
    """Of the modules and whatever they import at their top. A package stands for all within it."""
    waiting = [name for module in modules for name in _within(module)]
    seen: set[str] = set()
    while waiting:
        if (name := waiting.pop()) not in seen | _NOT_FOLLOWED and _path(name):
            seen.add(name)
            waiting += _inspect(name)[1]
    return sha256("".join(_inspect(name)[0] for name in sorted(seen)).encode()).hexdigest()[:16]


def _within(name: str) -> list[str]:
    folder = _SOURCE.joinpath(*name.split("."))
    if not _path(name):
        raise ModuleNotFoundError(name)
    files = (path.relative_to(_SOURCE).with_suffix("") for path in folder.rglob("*.py"))
    return [name, *(".".join(path.parts) for path in files)]


@cache
def _path(name: str) -> Path | None:
    stem = _SOURCE.joinpath(*name.split("."))
    return next((p for p in (stem.with_suffix(".py"), stem / "__init__.py") if p.is_file()), None)


@cache
def _inspect(name: str) -> tuple[str, list[str]]:
    """A module's text, and the names that it may import from the package."""
    path = _path(name)
    assert path is not None
    text = path.read_text(encoding="utf-8")
    imports = [
        candidate
        for node in ast.parse(text).body
        if isinstance(node, ast.ImportFrom) and node.module and node.module.startswith("stablefit")
        for candidate in (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
    ]
    return text, imports
