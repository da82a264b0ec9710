"""``stablefit fit`` and ``stablefit show`` for a measured frequency response.

A frequency table has options of its own, and gets a continuous-time model. Both commands hand over
to this module, which reads their other options from the running command's context.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import click

from stablefit.cli import console, documents, options, sources

if TYPE_CHECKING:
    from stablefit.models.continuous.transfer_function import ContinuousModel
    from stablefit.models.frequency_model import FrequencyModel
    from stablefit.models.text.frequency_answer import FrequencyAnswer
    from stablefit.reading.table import Table

#: For each role of a column, the help of its option. Together they read as one sentence.
_COLUMN_HELP = {
    "frequency": "For a frequency table whose names do not tell: the column of frequencies,",
    "magnitude": "each response's magnitude",
    "phase": "and phase,",
    "real": "or its real",
    "imaginary": "and imaginary part,",
    "coherence": "and its squared coherence",
    "deviation": "or standard deviation.",
}


class _FrequencyUnit(click.ParamType):
    """A unit of frequency. Unlike a choice that ignores case, this tells mHz from MHz."""

    name = "unit"

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return "[Hz|mHz|kHz|MHz|rad/s|rpm|...]"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        from stablefit.reading.frequency_units import hertz_per

        if hertz_per(value) is None:
            self.fail(f"{value!r} is no unit of frequency, such as Hz, mHz, MHz, rad/s or rpm.")
        return value


_UNITS: dict[str, click.ParamType] = {
    "frequency": _FrequencyUnit(),
    "magnitude": click.Choice(("plain", "dB"), case_sensitive=False),
    "phase": click.Choice(("deg", "rad"), case_sensitive=False),
}
#: The options of ``fit`` that apply to a table, beside the reader's.
_ALLOWED_OPTIONS = {
    *("files", "outputs", "inputs", "save", "report", "band", "as_json", "quiet", "order", "seed"),
    *_COLUMN_HELP,
    *(f"{role}_unit" for role in _UNITS),
    "dead_time",
}
_MAX_PAIRS_SHOWN = 16

#: The options that say how a frequency table is to be read and fitted.
table_options = options.group(
    *(
        click.option(f"--{role}", multiple=True, metavar="COLUMNS", help=text)
        for role, text in _COLUMN_HELP.items()
    ),
    *(
        click.option(
            f"--{role}-unit",
            type=units,
            help=f"Of a frequency table's {role}, if its name does not tell.",
        )
        for role, units in _UNITS.items()
    ),
    click.option(
        "--dead-time",
        type=click.FloatRange(min=0),
        help="Of a frequency table, in seconds; 0 for none. By default the fit decides.",
    ),
)


@dataclass(frozen=True)
class TableFlags:
    """Those of the `table_options` that were given: columns and units by role, and a dead time."""

    columns: Mapping[str, Sequence[str]]
    units: Mapping[str, str]
    dead_time: float | None

    @classmethod
    def take_from(cls, flags: dict[str, Any]) -> TableFlags:
        """Remove the `table_options` from a command's `flags`."""
        columns = {role: sources.columns(flags.pop(role)) for role in _COLUMN_HELP}
        units = {role: flags.pop(f"{role}_unit") for role in _UNITS}
        return cls(
            {role: names for role, names in columns.items() if names},
            {role: unit for role, unit in units.items() if unit},
            flags.pop("dead_time"),
        )

    @property
    def any_given(self) -> bool:
        return bool(self.columns or self.units) or self.dead_time is not None


def fit_table(flags: TableFlags, table: Table | None) -> None:
    """Finish ``stablefit fit`` on a frequency table. If `table` is None, open the file first."""
    from stablefit import frequency_fitting
    from stablefit.estimators.frequency.units import choose_units
    from stablefit.reading.frequency_tables import FrequencyHints, possible_readings
    from stablefit.reading.opening import open_table, prefix_errors_with_path
    from stablefit.reading.table import ReaderOptions

    params = click.get_current_context().params
    reading = {field.name: params[field.name] for field in fields(ReaderOptions)}
    reading["sheet"] = sources.reader_options(params)["sheet"]
    _refuse_other_options({*reading, *_ALLOWED_OPTIONS})
    files = params["files"]
    if len(files) > 1:
        raise click.UsageError("A frequency table is fitted alone: give one file.")
    table = table or open_table(files[0], None, ReaderOptions(**reading))[0]
    outputs, inputs = sources.columns(params["outputs"]), sources.columns(params["inputs"])
    hints = FrequencyHints(flags.columns, flags.units, outputs, inputs)
    with prefix_errors_with_path(files[0]):
        # Where the names leave the units open, the table can be read in several ways.
        interpretation = choose_units(possible_readings(table, hints))
    notes = [f"{files[0].name}: {note}" for note in interpretation.notes]
    for note in notes:
        console.tell(note)
    model = frequency_fitting.fit_table(
        interpretation.table, params["order"], flags.dead_time, params["seed"] or 0
    )
    save = params["save"]
    if save:
        model.save(save)
    if params["as_json"] or not console.stdout_reaches_user():
        for text in model.warnings:
            console.warn(text)
    about = {"files": [str(files[0])], "notes": notes, "saved": save and str(save)}
    show_table(model, f"Model of {files[0].name}", about)


def show_table(model: FrequencyModel, title: str, about: Mapping[str, Any]) -> None:
    """Print the model, and write the report if the running command asks for one.

    `about` holds further keys for the JSON. After a fit, these are "files", "notes" and "saved".
    """
    from stablefit.cli import describe
    from stablefit.models.text.frequency_answer import FrequencyAnswer
    from stablefit.models.text.verdict import caution_notice

    params = click.get_current_context().params
    answer = FrequencyAnswer(model, params["band"])
    report = params["report"]
    if report:
        from stablefit.plots.page import write_frequency_page

        write_frequency_page(answer, report, title, about.get("notes", ()))
    if params["as_json"]:
        console.print_json(
            {
                **about,
                "model": _document(answer),
                "verdict": documents.of_findings(model.findings),
                "report": report and str(report),
            }
        )
        return
    pairs = answer.pairs()
    describe.print_pairs(pairs[:_MAX_PAIRS_SHOWN])
    if len(pairs) > _MAX_PAIRS_SHOWN:
        console.print_text(f"And {len(pairs) - _MAX_PAIRS_SHOWN} more pairs, which --json lists.")
    describe.print_modes(answer.mode_table(), gap=True)
    console.print_text(" ".join(answer.remarks()))
    console.print_heading(caution_notice(model.findings))
    describe.print_findings(model.findings)
    console.print_written(about.get("saved"), report)


def _refuse_other_options(allowed: set[str]) -> None:
    for parameter in options.given():
        if parameter.name not in allowed:
            raise click.UsageError(
                f"{parameter.opts[-1]} is for a record of time, but this is a frequency table."
            )


def _function_documents(model: FrequencyModel, function: ContinuousModel) -> list[dict[str, Any]]:
    """The JSON form of each pair's transfer function."""
    import numpy as np

    pairs = []
    for (row, column), error in np.ndenumerate(np.atleast_2d(function.error)):
        formula = function.formula(row, column)
        numerator, denominator = function.coefficients(row, column) if formula else (None, None)
        pairs.append(
            {
                "output": model.output_names[row],
                "input": model.input_names[column],
                "numerator": numerator,
                "denominator": denominator,
                "dead_time": model.rationals.dead_time[0, row, column],
                "error": error,
                "formula": formula or None,
            }
        )
    return pairs


def _document(answer: FrequencyAnswer) -> dict[str, Any]:
    """The JSON form of a frequency model. Scripts rely on every key."""
    from stablefit.models.text.answer import LEVEL

    model = answer.model
    small = model.small_model()
    names = ("order", "output_names", "input_names", "error", "stability_probability", "warnings")
    return {
        "kind": "frequency",
        **{name: getattr(model, name) for name in names},
        "time_unit": model.table.time_unit,
        "poles_real": model.poles().real,
        "poles_imaginary": model.poles().imag,
        "findings": documents.of_findings(model.findings),
        "characteristics": documents.of_characteristics(model.characteristics(LEVEL)),
        "modes": documents.of_modes(model.modes(LEVEL, band=answer.band)),
        "continuous": _function_documents(model, model.continuous()),
        "small_model": small and _function_documents(model, small),
    }
