"""Digests of the source that a job runs: they rerun it after an edit, and date its results.

A digest is of the syntax tree, so comments, docstrings, layout and Python's version do not move it.
"""

import ast
import re
from collections.abc import Iterable, Iterator
from functools import cache
from hashlib import sha256
from pathlib import Path

_SOURCE = Path(__file__).parents[2]
#: It is only written into the files' descriptions.
_DECIDES_NOTHING = {"stablefit._version"}

#: A module, and the name that is taken from it, if any.
Import = tuple[str, str | None]


def source_digests(
    scripts: list[Path], *modules: str, tables: Iterable[str] = (), importers: Iterable[Path] = ()
) -> list[str]:
    """A line "name digest" for each script and each module within reach, in functions too.

    `modules` are those that are imported by name at run time; a package stands for all within it.
    `tables` are modules that import all their entries, of which only `modules` are run.
    `importers` are further files whose imports are followed, but which get no line themselves.
    """
    waiting: list[Import] = [(name, None) for module in modules for name in _within(module)]
    waiting += [name for path in (*scripts, *importers) for name in _imports(_tree(path), "")]
    seen: set[Import] = set()
    while waiting:
        module, name = wanted = waiting.pop()
        if wanted in seen or not (path := _path(module)) or module in _DECIDES_NOTHING:
            continue
        seen.add(wanted)
        waiting.append((module.rpartition(".")[0], None))
        if name:
            waiting += [(module, None), (f"{module}.{name}", None), *_lazy(path).get(name, ())]
        elif module not in tables:
            package = module if path.stem == "__init__" else module.rpartition(".")[0]
            waiting += _imports(_tree(path), package)
    paths = {script.name: script for script in scripts} | {
        module: _path(module) for module, _ in seen
    }
    return sorted(f"{name} {file_digest(path)}" for name, path in paths.items())


def imported_modules(path: Path, package: str) -> list[str]:
    """The full names that a file in `package` imports. A name may be no module, but within one."""
    return [".".join(filter(None, names)) for names in _imports(_tree(path), package)]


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
def _tree(path: Path) -> ast.Module:
    return ast.parse(path.read_bytes())


def _is_for_typing(node: ast.AST) -> bool:
    return isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING")


@cache
def _imports(tree: ast.AST, package: str) -> list[Import]:
    """Of `import stablefit`, what counts is the attributes that are then used."""
    imports: list[Import] = []
    aliases: dict[str, str] = {}
    used, waiting = [], [tree]
    while waiting:
        match node := waiting.pop():
            case ast.ImportFrom(module, names, level):
                base = package.rsplit(".", level - 1)[0] if level else None
                imports += [(".".join(filter(None, [base, module])), alias.name) for alias in names]
            case ast.Import(names):
                imports += [(alias.name, None) for alias in names]
                aliases |= {alias.asname or alias.name: alias.name for alias in names}
            case ast.Attribute(ast.Name(owner), attribute):
                used.append((owner, attribute))
            case _ if not _is_for_typing(node):
                waiting += ast.iter_child_nodes(node)
    return imports + [(aliases[owner], attribute) for owner, attribute in used if owner in aliases]


@cache
def _lazy(path: Path) -> dict[str | None, list[Import]]:
    """The names that a package imports for typing, and at run time only when they are asked for."""
    blocks = (node for node in _tree(path).body if path.stem == "__init__" and _is_for_typing(node))
    imports = (
        name for block in blocks for n in ast.iter_child_nodes(block) for name in _imports(n, "")
    )
    return {name: [(module, name)] for module, name in imports}


@cache
def file_digest(path: Path) -> str:
    """Of a module, with the C file or header of the same name if it has one."""
    tokens = list(_tokens(_tree(path)))
    for twin in filter(Path.is_file, map(path.with_suffix, (".c", ".h"))):
        tokens += re.sub(r"/\*.*?\*/", " ", twin.read_text("utf-8"), flags=re.DOTALL).split()
    return sha256("\n".join(tokens).encode()).hexdigest()[:12]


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
