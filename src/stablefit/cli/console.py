"""What the commands print. Results go to stdout, and everything else to stderr."""

import json
import math
import shutil
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from stablefit._text import printable

if TYPE_CHECKING:
    from stablefit.models.verdict import Finding

#: Goes up when a field of the JSON changes its meaning or goes away, but not for a new field.
JSON_FORMAT = 1
_printable = partial(printable, keep="\n")
_COLOURS = {"good": "green", "note": "yellow", "caution": "red"}


def tell(message: str) -> None:
    click.echo(_printable(message), err=True)


def warn(message: str) -> None:
    tell(f"Warning: {message}")


def print_json(document: Mapping[str, Any]) -> None:
    """Print strict JSON, in which null stands for a number that is missing or infinite."""
    plain = _plain({"format_version": JSON_FORMAT, **document})
    click.echo(json.dumps(plain, indent=2, allow_nan=False))


def print_facts(facts: Mapping[str, str]) -> None:
    width = max(map(len, facts))
    for name, value in facts.items():
        click.echo(f"{name:<{width}}  {_printable(value)}")


def print_table(title: str, rows: Sequence[Sequence[str]]) -> None:
    """Print names on the left and figures on the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    click.secho(f"\n{title}", bold=True)
    for name, *cells in rows:
        figures = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        click.echo("  ".join([_printable(name).ljust(widths[0]), *figures]))


def print_findings(findings: Iterable["Finding"]) -> None:
    click.secho("\nVerdict", bold=True)
    width = max(min(shutil.get_terminal_size().columns, 100), 40) - 9
    for finding in findings:
        text = _printable(f"{finding.headline} {finding.detail}")
        lines = textwrap.wrap(text, width, break_on_hyphens=False)
        grade = click.style(f"{finding.grade:<9}", fg=_COLOURS[finding.grade])
        click.echo(grade + f"\n{'':<9}".join(lines))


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
