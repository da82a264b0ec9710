"""``stablefit fit``."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import stablefit
from stablefit.cli import console, destinations, documents, options, sources
from stablefit.cli.options import FitOption, TableChoice
from stablefit.errors import DataError, StablefitWarning

if TYPE_CHECKING:
    from stablefit.analysis.validation import Validation
    from stablefit.models.model import Model
    from stablefit.records.selection import Channels

_FIT_ARGUMENTS = ("method", "kernel", "order", "delay", "offset", "max_radius", "seed")
_OFFSETS = {"auto": True, "constant": "constant", "none": False}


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
@options.report
@options.as_json
@click.option("-q", "--quiet", is_flag=True, help="Show no progress bars.")
@click.option(
    "--method",
    cls=FitOption,
    type=TableChoice("stablefit.estimators.methods:METHODS"),
    help="All but eb give a stable model.",
)
@click.option(
    "--kernel",
    cls=FitOption,
    type=TableChoice("stablefit.bayes.kernels:KERNELS"),
    help="The prior on the impulse responses.",
)
@click.option("--order", type=int, help="The predictor's length. By default, chosen from the data.")
@click.option("--delay", cls=FitOption, type=int, help="Samples from an input to its first effect.")
@click.option(
    "--offset",
    type=click.Choice(list(_OFFSETS)),
    help="The constant term. With auto, the default, one that drifts takes its value at the end.",
)
@click.option("--max-radius", cls=FitOption, type=float, help="Keep every pole inside this radius.")
@click.option("--seed", cls=FitOption, type=int, help="The same seed gives the same model.")
@click.option(
    "--option",
    "settings",
    type=options.Setting(),
    multiple=True,
    help="A setting of the method, such as draws=512. May be repeated.",
)
@options.reading
def fit(
    files: tuple[Path, ...],
    outputs: tuple[str, ...],
    inputs: tuple[str, ...],
    held_out: float | int | None,
    horizon: int | None,
    save: Path | None,
    report: Path | None,
    as_json: bool,
    quiet: bool,
    settings: tuple[tuple[str, Any], ...],
    **rest: Any,
) -> None:
    """Fit a model to data files, and say how far to trust it.

    Several FILES are separate recordings of the same channels. COLUMNS are names, numbers from 1
    or ranges such as 5-10, separated by commas or given by repeating the option.
    """
    if horizon is not None and horizon < 1:
        raise click.BadParameter("it must be at least 1.", param_hint="'--horizon'")
    destinations.check({"--save": save, "--report": report}, files)
    arguments = {name: value for name in _FIT_ARGUMENTS if (value := rest.pop(name)) is not None}
    if "offset" in arguments:
        arguments["offset"] = _OFFSETS[arguments["offset"]]
    recordings = sources.load_all(files, outputs, inputs, rest)
    fit_rows = [_fit_rows(recording, held_out) for recording in recordings]

    from stablefit._progress import showing_progress
    from stablefit.models import verdict

    model = _identify(recordings, fit_rows, options=dict(settings), progress=not quiet, **arguments)
    if save:
        model.save(save)  # first, so that nothing after the long work can lose it
    is_held_out = held_out is not None
    starts = [part.stop if is_held_out else 0 for part in fit_rows]
    validation = _validate(model, recordings, starts, horizon, save)
    scope = f"Fitted on {verdict.format_rows(fit_rows)}" + (
        " only; the held-out rows are not in the model." if is_held_out else ", which is all rows."
    )
    notes = [note for recording in recordings for note in recording.notes]
    if report:
        from stablefit import plots

        title = f"Model of {verdict.name_some((path.name for path in files), 3)}"
        with showing_progress(not quiet):
            plots.report(
                model, report, validation, held_out=is_held_out, title=title, notes=[scope, *notes]
            )

    if as_json:
        console.print_json(
            {
                "files": [str(path) for path in files],
                "fit_rows": documents.of_rows(fit_rows),
                "notes": notes,
                "model": documents.of_model(model),
                "validation": documents.of_validation(validation, is_held_out),
                "saved": save and str(save),
                "report": report and str(report),
            }
        )
        return
    console.print_facts(verdict.facts(model))
    title = f"Scores on {verdict.scored_rows(validation, is_held_out)}"
    console.print_table(title, verdict.score_table(validation))
    console.print_findings(verdict.findings(model, validation, is_held_out))
    click.echo(f"\n{scope}")
    if save:
        advice = " To use every row, run again without --validate." if is_held_out else ""
        click.echo(f"Saved that model to {click.format_filename(save)}.{advice}")
    if report:
        click.echo(f"Wrote the report to {click.format_filename(report)}.")


def _fit_rows(recording: Channels, held_out: float | int | None) -> range:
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


def _identify(recordings: Sequence[Channels], rows: Sequence[range], **arguments: Any) -> Model:
    pairs = list(zip(recordings, rows, strict=True))
    y = [recording.y.iloc[: part.stop] for recording, part in pairs]
    u = [recording.u.iloc[: part.stop] for recording, part in pairs if recording.u is not None]
    with warnings.catch_warnings():
        # The verdict is on stdout, which may be a pipe, so these are worth repeating on stderr.
        warnings.simplefilter("always", StablefitWarning)
        return stablefit.fit(y, u or None, dt=sources.shared_dt(recordings), **arguments)


def _validate(
    model: Model,
    recordings: Sequence[Channels],
    starts: Sequence[int],
    horizon: int | None,
    saved: Path | None,
) -> Validation:
    from stablefit.analysis.validation import validate

    segments = [sources.as_segment(recording) for recording in recordings]
    try:
        return validate(model.ensemble, model.summary, segments, starts, horizon)
    except DataError as error:
        if saved is None:
            raise
        raise DataError(f"{error} The model itself was saved to {saved}.") from error
