"""What the commands print. Results go to stdout, and everything else to stderr."""

import json
import math
import shutil
import sys
import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import click

from stablefit._text import printable

#: Goes up when a field of the JSON changes its meaning or goes away, but not for a new field.
JSON_FORMAT = 1
_printable = partial(printable, keep="\n")
_COLOURS = {"good": "green", "note": "yellow", "caution": "red"}


def tell(message: str) -> None:
    click.echo(_printable(message), err=True)


def warn(message: str) -> None:
    tell(f"Warning: {message}")


def shows_progress(quiet: bool) -> bool:
    """Bars would only litter a log or a pipe."""
    return not quiet and sys.stderr.isatty()


def print_json(document: Mapping[str, Any]) -> None:
    """Print strict JSON, in which null stands for a number that is missing or infinite."""
    plain = _plain({"format_version": JSON_FORMAT, **document})
    click.echo(json.dumps(plain, indent=2, allow_nan=False))


def print_heading(text: str) -> None:
    if text:
        click.secho(_printable(text), bold=True)


def print_text(text: str, indent: int = 0) -> None:
    for line in _wrapped(text, indent):
        click.echo(" " * indent + line)


def print_graded(grade: str, text: str) -> None:
    label = click.style(f"{grade:<9}", fg=_COLOURS[grade])
    click.echo(label + f"\n{'':<9}".join(_wrapped(text, 9)))


def print_facts(facts: Mapping[str, str], indent: int = 0) -> None:
    width = max(map(len, facts))
    for name, value in facts.items():
        click.echo(f"{'':<{indent}}{name:<{width}}  {_printable(value)}")


def print_table(
    title: str,
    rows: Sequence[Sequence[str]],
    align: Callable[[str, int], str] = str.rjust,
    gap: bool = True,
) -> None:
    """Print names on the left and figures beside them, after an empty line if `gap`."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print_heading("\n" * gap + title)
    for name, *cells in rows:
        figures = map(align, cells, widths[1:])
        click.echo(_printable("  ".join([name.ljust(widths[0]), *figures])).rstrip())


def _wrapped(text: str, indent: int) -> list[str]:
    width = max(min(shutil.get_terminal_size().columns, 100), 40) - indent
    return textwrap.wrap(_printable(text), width, break_on_hyphens=False)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
