"""``stablefit fit``: read the files, fit a model, score it, and report on it.

A file that turns out to be a table of frequency is passed on to `frequency`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from stablefit.cli import (
    console,
    destinations,
    documents,
    frequency,
    identification,
    options,
)
from stablefit.errors import DataError, FrequencyTableFound

if TYPE_CHECKING:
    from stablefit.analysis.findings import Finding
    from stablefit.analysis.validation import Validation
    from stablefit.models.text.answer import Answer
    from stablefit.reading.channels import Channels

#: A fit that accounts for this share of its rows is said to have used them all.
_NEARLY_ALL = 0.99
_MAX_FILES_IN_TITLE = 3


@dataclass(frozen=True)
class _Outcome:
    """What the command reports, in whichever form.

    Attributes
    ----------
    answer : the model, with all that is read off it
    fit_rows : the rows of each recording that were given to the fit
    is_held_out : whether the scores are on the remaining rows, or else on the fitted ones
    validation : the scores, or None if `scoring_failures` says why there are none
    notes : what the reader had to say of the files
    """

    answer: Answer
    fit_rows: list[range]
    is_held_out: bool
    validation: Validation | None
    scoring_failures: list[Finding]
    notes: list[str]


@click.command()
@click.argument("files", nargs=-1, required=True, type=options.SOURCE)
@options.channels("output", "The outputs. By default, every column that has no other role.")
@options.channels("input", "The inputs. Without any, the model is an autoregression.")
@click.option(
    "--validate",
    "held_out",
    type=options.HeldOut(),
    help="Keep the end of each file from the fit, and score on it: a share or a number of rows.",
)
@click.option("--horizon", type=int, help="Also score predictions this many steps ahead.")
@click.option("--save", type=options.DESTINATION, help="Write the model, as netCDF.")
@options.band
@options.report
@options.as_json
@identification.fitting
@options.reading
@frequency.table_options
def fit(
    files: tuple[Path, ...],
    outputs: tuple[str, ...],
    inputs: tuple[str, ...],
    held_out: float | int | None,
    horizon: int | None,
    save: Path | None,
    band: tuple[float, float] | None,
    report: Path | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Fit a model to data files, and say how far to trust it.

    A table of frequency is recognised by its names, and gets a continuous-time model.

    Several FILES are separate recordings of the same channels. COLUMNS are names, numbers from 1
    or ranges such as 5-10, separated by commas or given by repeating the option.
    """
    if horizon is not None and horizon < 1:
        raise click.BadParameter("it must be at least 1.", param_hint="'--horizon'")
    destinations.check({"--save": save, "--report": report}, files)
    table_flags = frequency.TableFlags.take_from(flags)
    if table_flags.any_given:
        frequency.fit_table(table_flags, None)
        return
    try:
        recordings, arguments = identification.load(files, outputs, inputs, flags)
    except FrequencyTableFound as refusal:
        frequency.fit_table(table_flags, refusal.table)
        return
    fit_rows = [_fit_rows(recording, held_out) for recording in recordings]

    from stablefit.analysis.findings import Finding
    from stablefit.models.text.answer import Answer

    # The findings go to stdout. If a program reads that, the cautions are repeated on stderr.
    repeats_cautions = as_json or not console.stdout_reaches_user()
    model = identification.identify(recordings, fit_rows, arguments, repeats_cautions)
    if save:
        model.save(save)  # first, so that nothing after the long work can lose it

    recordings = identification.with_actuators(recordings, arguments)
    is_held_out = held_out is not None
    starts = [rows.stop if is_held_out else 0 for rows in fit_rows]
    validation, failures = None, []
    try:
        validation = identification.score(model, recordings, starts, horizon, arguments)
    except DataError as error:
        headline = "The model could not be scored, so its accuracy is unknown."
        failures.append(Finding("accuracy", "caution", headline, str(error)))
    notes = [note for recording in recordings for note in recording.notes]
    fit_rows = [
        recording.origin.uncropped(rows)
        for recording, rows in zip(recordings, fit_rows, strict=True)
    ]
    outcome = _Outcome(Answer(model, band), fit_rows, is_held_out, validation, failures, notes)

    if report:
        _write_report(outcome, files, report)
    if as_json:
        _print_json(outcome, files, save, report)
    else:
        _print_text(outcome, save, report)


def _write_report(outcome: _Outcome, files: Sequence[Path], path: Path) -> None:
    from stablefit.analysis.findings import join_names
    from stablefit.plots.page import write_model_page

    title = f"Model of {join_names((file.name for file in files), _MAX_FILES_IN_TITLE)}"
    failures = [finding.words for finding in outcome.scoring_failures]
    notes = [*failures, _describe_rows_used(outcome), *outcome.notes]
    write_model_page(outcome.answer, path, outcome.validation, outcome.is_held_out, title, notes)


def _print_json(
    outcome: _Outcome, files: Sequence[Path], save: Path | None, report: Path | None
) -> None:
    from stablefit.models.text import verdict

    validation, is_held_out = outcome.validation, outcome.is_held_out
    conclusions = verdict.conclusions(outcome.answer.model, validation, is_held_out)
    console.print_json(
        {
            "files": [str(path) for path in files],
            "fit_rows": documents.of_rows(outcome.fit_rows),
            "notes": outcome.notes,
            "model": documents.of_model(outcome.answer),
            "validation": validation and documents.of_validation(validation, is_held_out),
            "verdict": documents.of_findings([*outcome.scoring_failures, *conclusions]),
            "saved": save and str(save),
            "report": report and str(report),
        }
    )


def _print_text(outcome: _Outcome, save: Path | None, report: Path | None) -> None:
    from stablefit.cli import describe
    from stablefit.diagnostics.formatting import format_probability
    from stablefit.models.text import verdict

    model, validation, is_held_out = outcome.answer.model, outcome.validation, outcome.is_held_out
    findings = [*outcome.scoring_failures, *verdict.findings(model, validation, is_held_out)]
    describe.print_answer(outcome.answer, findings)
    describe.print_findings(findings)
    if validation:
        describe.print_scores(validation, is_held_out)
    click.echo()
    console.print_text(_describe_rows_used(outcome))
    console.print_text(
        f"Rows dropped: {model.rows_dropped}. Stability margin: {model.margin:.2g}. "
        f"Probability of stability: {format_probability(model.stability_probability)}."
    )
    if save:
        advice = " To use every row, run again without --validate." if is_held_out else ""
        click.echo(f"Saved that model to {click.format_filename(save)}.{advice}")
    console.print_written(None, report)


def _describe_rows_used(outcome: _Outcome) -> str:
    """A sentence on the rows that were given to the fit, and another if it used fewer."""
    from stablefit.diagnostics.formatting import format_rows

    model, rows = outcome.answer.model, outcome.fit_rows
    # Each recording spends its first rows on the model's past.
    past_rows = len(rows) * (model.order + max(model.delays, default=0))
    accounted_rows = model.rows_used + model.rows_dropped + past_rows
    used_all = accounted_rows >= _NEARLY_ALL * sum(map(len, rows))
    opening = f"Fitted on {format_rows(rows)}"
    shortfall = "" if used_all else f" Of those, the fit used only {model.rows_used}."
    if outcome.is_held_out:
        return f"{opening} only; the held-out rows are not in the model.{shortfall}"
    flags = click.get_current_context().params
    is_cropped = flags["start"] is not None or flags["end"] is not None
    if used_all and not is_cropped:
        return f"{opening}, which is all rows."
    return f"{opening}.{shortfall}"


def _fit_rows(recording: Channels, held_out: float | int | None) -> range:
    """The first rows of a recording, which are left once a share or a number is `held_out`."""
    length = len(recording.y)
    if held_out is None:
        return range(length)
    count = round(held_out * length) if held_out < 1 else int(held_out)
    if not 2 <= count < length:
        raise DataError(
            f"--validate {held_out} holds out {count} of the {length} rows in {recording.name}. "
            "Validation needs at least 2, and must leave some for the fit."
        )
    return range(length - count)
