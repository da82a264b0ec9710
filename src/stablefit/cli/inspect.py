"""``stablefit inspect``."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from stablefit._durations import sample_time
from stablefit._text import printable
from stablefit.cli import console, options, sources

if TYPE_CHECKING:
    from stablefit.reading.inspection import Channel, Inspection

_GAPS_SHOWN = 5


@click.command()
@click.argument("files", nargs=-1, required=True, type=options.SOURCE)
@options.channels("output", "The outputs. By default, every column that has no other role.")
@options.channels("input", "The inputs, which are held if the rows are resampled.")
@options.as_json
@options.reading
def inspect(
    files: tuple[Path, ...],
    outputs: tuple[str, ...],
    inputs: tuple[str, ...],
    as_json: bool,
    **reading: Any,
) -> None:
    """Show how a data file is understood, before any fit."""
    from stablefit.reading.inspection import inspect_source

    sources.check_one_recording(files, reading)
    chosen = sources.columns(outputs) or None, sources.columns(inputs)
    found = inspect_source(files, *chosen, **sources.reader_options(reading))
    if as_json:
        console.print_json({"files": [str(path) for path in files], **asdict(found)})
        return
    console.print_facts(_facts(found))
    heading = ["name", "number", "role", "unit", "missing", "lowest", "highest"]
    console.print_table("Columns", [heading, *map(_row, found.channels)])
    problems = [f"Column {c.name!r} {c.problem}" for c in found.channels if c.problem]
    if notes := [*found.notes, *problems]:
        click.secho("\nNotes", bold=True)
        for note in notes:
            click.echo(printable(note))


def _facts(found: Inspection) -> dict[str, str]:
    if any(channel.role == "table" for channel in found.channels):
        return {"File": found.name, "Rows": f"{found.rows}, of a frequency table"}
    step = "not stated; give it with --dt"
    if found.dt is not None:
        step = sample_time(found.dt, found.time_unit) + " in an unknown unit" * (
            not found.time_unit
        )
    spans = [f"{first}-{last}" if last > first else str(first) for first, last in found.gaps]
    gaps = f"{len(spans)}, in row(s) {', '.join(spans[:_GAPS_SHOWN])}" if spans else "none"
    return {
        "File": found.name,
        "Rows": f"{found.rows}" + (", after resampling" if found.resampled else ""),
        "Sample time": step,
        "Gaps": gaps + (" and more" if len(spans) > _GAPS_SHOWN else ""),
    }


def _row(channel: Channel) -> list[str]:
    name = f"{channel.name} (or {channel.alias})" if channel.alias else channel.name
    figures = [channel.missing, channel.lowest, channel.highest]
    shown = ["" if figure is None else f"{figure:.6g}" for figure in figures]
    return [name, str(channel.number), channel.role, printable(channel.unit or ""), *shown]
