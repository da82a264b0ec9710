"""Digests of the source that a job runs: they rerun it after an edit, and date its results.

A digest is of the syntax tree, so comments, docstrings, layout and Python's version do not move it.
Parsing the project takes seconds, and a cluster's every job would repeat it. So what is needed of
each file is kept beside its bytecode, under a checksum of the file's text.
"""

import ast
import json
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from stablefit._atomic import atomic_path
from stablefit.errors import StablefitError

_SOURCE = Path(__file__).parents[2]
#: Part of each checksum, since an edit here may change what is kept.
_THIS_FILE = Path(__file__).read_bytes()
#: It is only written into the files' descriptions.
_DECIDES_NOTHING = {"stablefit._version"}

#: A module, and the name that is taken from it, if any.
Import = tuple[str, str | None]


class _Outline(NamedTuple):
    """A file's digest and its imports, whose modules have a leading dot for each relative level.

    `lazy` are those that a package makes for typing, and at run time only when they are asked for.
    """

    digest: str
    imports: list[Import]
    lazy: list[Import]


def source_digests(
    scripts: list[Path], *modules: str, tables: Iterable[str] = (), importers: Iterable[Path] = ()
) -> list[str]:
    """A line "name digest" for each script and each module within reach, in functions too.

    `modules` are those that are imported by name at run time; a package stands for all within it.
    `tables` are modules that import all their entries, of which only `modules` are run.
    `importers` are further files whose imports are followed, but which get no line themselves.
    """
    waiting: list[Import] = [(name, None) for module in modules for name in _within(module)]
    waiting += [name for path in (*scripts, *importers) for name in _imports(path, "")]
    seen: set[Import] = set()
    while waiting:
        module, name = wanted = waiting.pop()
        if wanted in seen or not (path := _path(module)) or module in _DECIDES_NOTHING:
            continue
        seen.add(wanted)
        waiting.append((module.rpartition(".")[0], None))
        if name:
            waiting += [(module, None), (f"{module}.{name}", None)]
            waiting += [(owner, name) for owner, lazy in _outline(path).lazy if lazy == name]
        elif module not in tables:
            package = module if path.stem == "__init__" else module.rpartition(".")[0]
            waiting += _imports(path, package)
    paths = {script.name: script for script in scripts} | {
        module: _path(module) for module, _ in seen
    }
    return sorted(f"{name} {file_digest(path)}" for name, path in paths.items())


def imported_modules(path: Path, package: str) -> list[str]:
    """The full names that a file in `package` imports. A name may be no module, but within one."""
    return [".".join(filter(None, names)) for names in _imports(path, package)]


def changed(old: Iterable[str], new: Iterable[str]) -> list[str]:
    """The names whose digests differ, or that only one side has."""
    return sorted({line.split()[0] for line in set(old) ^ set(new)})


def _within(name: str) -> list[str]:
    if not _path(name):
        raise ModuleNotFoundError(f"No module named {name!r}")
    folder = _SOURCE.joinpath(*name.split("."))
    files = (path.relative_to(_SOURCE).with_suffix("") for path in folder.rglob("*.py"))
    return [name, *(".".join(path.parts) for path in files if path.stem != "__init__")]


@cache
def _path(name: str) -> Path | None:
    """Spelt out, since some file systems would take the class `Model` for the module `model`."""
    stem = _SOURCE.joinpath(*name.split("."))
    if not name or name != name.lower():
        return None
    return next((p for p in (stem / "__init__.py", stem.with_suffix(".py")) if p.is_file()), None)


@cache
def file_digest(path: Path) -> str:
    """Of a module, with the C file or header of the same name if it has one."""
    digest = _outline(path).digest
    for twin in filter(Path.is_file, map(path.with_suffix, (".c", ".h"))):
        words = re.sub(r"/\*.*?\*/", " ", twin.read_text("utf-8"), flags=re.DOTALL).split()
        digest = sha256(" ".join([digest, *words]).encode()).hexdigest()[:12]
    return digest


def _imports(path: Path, package: str) -> list[Import]:
    """A file's imports, with those that are relative to its `package` made absolute."""
    imports = []
    for module, name in _outline(path).imports:
        level = len(module) - len(module.lstrip("."))
        base = package.rsplit(".", level - 1)[0] if level else None
        imports.append((".".join(filter(None, [base, module[level:]])), name))
    return imports


@cache
def _outline(path: Path) -> _Outline:
    text = path.read_bytes()
    checksum = sha256(_THIS_FILE + text).hexdigest()
    stored = path.parent / "__pycache__" / f"{path.stem}.outline.json"
    with suppress(OSError, ValueError, LookupError, TypeError):
        return _Outline(*json.loads(stored.read_bytes())[checksum])
    outline = _parse(text, is_package=path.stem == "__init__")
    if path.is_relative_to(_SOURCE) and not sys.dont_write_bytecode:
        with suppress(OSError, StablefitError):  # The source may be read-only.
            stored.parent.mkdir(exist_ok=True)
            with atomic_path(stored) as scratch:
                scratch.write_text(json.dumps({checksum: outline}))
    return outline


def _parse(text: bytes, is_package: bool) -> _Outline:
    tree = ast.parse(text)
    blocks = [node for node in tree.body if is_package and _is_for_typing(node)]
    statements = [node for block in blocks for node in ast.iter_child_nodes(block)]
    return _Outline(
        digest=sha256("\n".join(_tokens(tree)).encode()).hexdigest()[:12],
        imports=_imports_within(tree),
        lazy=[name for statement in statements for name in _imports_within(statement)],
    )


def _is_for_typing(node: ast.AST) -> bool:
    return isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING")


def _imports_within(tree: ast.AST) -> list[Import]:
    """Of `import stablefit`, what counts is the attributes that are then used."""
    imports: list[Import] = []
    aliases: dict[str, str] = {}
    used, waiting = [], [tree]
    while waiting:
        match node := waiting.pop():
            case ast.ImportFrom(module, names, level):
                imports += [("." * level + (module or ""), alias.name) for alias in names]
            case ast.Import(names):
                imports += [(alias.name, None) for alias in names]
                aliases |= {alias.asname or alias.name: alias.name for alias in names}
            case ast.Attribute(ast.Name(owner), attribute):
                used.append((owner, attribute))
            case _ if not _is_for_typing(node):
                waiting += ast.iter_child_nodes(node)
    return imports + [(aliases[owner], attribute) for owner, attribute in used if owner in aliases]


def _tokens(tree: ast.AST) -> Iterator[str]:
    """The tree in prefix order, less the empty fields, which differ between Python's versions."""
    waiting: list[object] = [tree]
    while waiting:
        match item := waiting.pop():
            case ast.Constant(value):
                yield ascii(value)
            case ast.JoinedStr(parts):  # Python 3.12.1 adds empty text to a format
                yield "JoinedStr"
                waiting.append([part for part in parts if getattr(part, "value", None) != ""])
            case ast.AST():
                fields = {n: v for n, v in ast.iter_fields(item) if v is not None and v != []}
                yield " ".join([type(item).__name__, *fields])
                waiting += fields.values()
            case list():
                kept = [node for node in item if not _is_docstring(node)]
                yield str(len(kept))
                waiting += kept
            case _:
                yield ascii(item)


def _is_docstring(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
