"""``stablefit tune``: PID gains for one loop, from a saved model or from logs.

The gains keep the peak sensitivity under a limit, with a given posterior probability. If the gains
that the loop runs with are known, from --controller or from the log, they are assessed beside them.
"""

from __future__ import annotations

import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import stablefit
from stablefit.cli import console, destinations, documents, identification, options
from stablefit.errors import DataError, StablefitError, StablefitWarning

if TYPE_CHECKING:
    from stablefit.models.frequency_model import FrequencyModel
    from stablefit.models.model import Model
    from stablefit.tuning.result import Tuning

#: The attributes of a `Tuning` that are keys of the JSON: plain values, and then those that have a
#: lower and an upper limit too.
_VALUE_KEYS = (
    *("kind", "kp", "ki", "kd", "ti", "td", "filter", "form", "period", "b", "c"),
    *("ms", "probability", "stability_probability", "relative_gains"),
)
_INTERVAL_KEYS = (
    *("peak_sensitivity", "gain_margin", "phase_margin", "delay_margin"),
    *("overshoot", "settling_time", "noise_gain", "actuator_noise"),
)
#: The settings of the present controller that the proposal takes over.
_BUILD = ("period", "b", "c")


@click.command()
@click.argument("files", nargs=-1, required=True, type=options.SOURCE)
@options.channels("output", "The outputs of a log, or the one of a saved model to control.")
@options.channels("input", "The inputs of a log, or the one of a saved model to move.")
@click.option(
    "--kind",
    type=options.TableChoice("stablefit.tuning.design:KINDS"),
    default="pi",
    show_default=True,
    help="The controller's terms.",
)
@click.option(
    "--ms",
    type=options.Positive(),
    default=1.6,
    show_default=True,
    help="The limit on the peak sensitivity: 1.2 is cautious, and 2 is bold.",
)
@click.option(
    "--probability",
    type=options.Positive(),
    default=0.9,
    show_default=True,
    help="With which the limit holds.",
)
@click.option(
    "--form",
    type=options.TableChoice("stablefit.dynamics.pid:FORMS"),
    default="parallel",
    show_default=True,
    help="How the controller is built. With series, ti and td of --controller are read so too.",
)
@click.option(
    "--period",
    type=options.Positive(),
    help="The time between two runs of the controller; in seconds if the log states a unit or has "
    "dates. By default, the log's sample time.",
)
@click.option(
    "--filter",
    "filter_time",
    type=float,
    help="The time constant of the derivative's filter, or 0 for none. By default td / 10.",
)
@click.option(
    "--pair",
    nargs=2,
    metavar="OUTPUT INPUT",
    help="The loop to tune, where several outputs or inputs are fitted.",
)
@click.option("--save", type=options.DESTINATION, help="Write the model of a log, as netCDF.")
@options.report
@options.as_json
@identification.fitting
@options.reading
def tune(
    files: tuple[Path, ...],
    outputs: tuple[str, ...],
    inputs: tuple[str, ...],
    kind: str,
    ms: float,
    probability: float,
    form: str,
    period: float | None,
    filter_time: float | None,
    pair: tuple[str, str] | None,
    save: Path | None,
    report: Path | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Find PID gains that keep their margin, from a saved model or from logs.

    With --controller, or a log with --setpoint, the present gains are judged beside them.
    They share --form, --period and --filter, and the proposal takes over their weights b and c.
    """
    from stablefit.cli import describe
    from stablefit.dynamics.pid import checked_setting, parse_pid
    from stablefit.models.storage.files import is_model_file
    from stablefit.models.text import knowledge

    if ms <= 1 or probability > 1:
        raise click.UsageError("--ms must be above 1, and --probability at most 1.")
    if filter_time is not None:
        checked_setting("filter", filter_time)  # a mistake in it should not wait for the fit
    destinations.check({"--save": save, "--report": report}, files)
    stated: dict[str, Any] = {"form": form, "period": period, "filter": filter_time}
    stated = {name: value for name, value in stated.items() if value is not None}
    if flags["controller"]:
        flags["controller"] = stated | flags["controller"]
        parse_pid(flags["controller"], None)  # a mistake in it should not wait for the fit
    given_gains = flags["controller"]
    if len(files) == 1 and is_model_file(files[0]):
        model = _load_model(files[0], {"save", *flags} - {"quiet", "controller"})
        loop_names = outputs, inputs
    else:
        model = _fit_model(files, outputs, inputs, flags)
        loop_names = (), ()
    if save:
        model.save(save)
    if pair:
        loop_names = pair[:1], pair[1:]
    output, source = _loop_indices(model, *loop_names)
    running = given_gains or _logged_gains(model, output, source, stated)
    loop: dict[str, Any] = {"ms": ms, "output": output, "input": source}

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StablefitWarning)  # they are printed as findings
        present = model.assess(**{"kp": 0.0, **running, **loop}) if running else None
        # The proposal is for the same controller, so it has whatever was said of that.
        settings = {name: running[name] for name in _BUILD if name in running} | stated
        if given_gains:
            settings["form"] = given_gains["form"] if form == "parallel" else form
        if "i" not in kind:
            settings.pop("b", None)  # it would only scale the set point
        try:
            tuning = model.tune(kind, probability=probability, **settings, **loop)
        except StablefitError:
            # No gains were found. Say what is known before the error ends the command.
            for text in _safe_warnings(model):
                console.warn(text)
            if present and not as_json:
                _print_loop(present, "Present: ")
            raise
    summary = model.summary if isinstance(model, stablefit.Model) else None
    known = knowledge.known_facts(summary) if summary else {}
    if report:
        from stablefit.analysis.findings import join_names
        from stablefit.plots.loops import tuning_report

        title = f"Tuning from {join_names((path.name for path in files), 3)}"
        notes = [f"{knowledge.TITLE}, for {pair}: {text}." for pair, text in known.items()]
        tuning_report(tuning, report, present, title=title, notes=notes)
    if as_json:
        console.print_json(
            {
                "files": [str(path) for path in files],
                "tuning": _document(tuning),
                "present": present and _document(present),
                "known": documents.of_known(summary) if summary else [],
                "saved": save and str(save),
                "report": report and str(report),
            }
        )
        return
    _print_tuning(tuning, present)
    describe.print_known(known, gap=True)
    console.print_written(save, report)


def _load_model(path: Path, log_options: set[str]) -> Model | FrequencyModel:
    """Load a saved model, refusing any of the options that only apply to a log."""
    from stablefit.models.statespace import StateSpaceModel

    for parameter in options.given():
        if parameter.name in log_options:
            raise click.UsageError(f"{parameter.opts[0]} is for a log, but {path} is a model.")
    model = stablefit.load(path)
    if isinstance(model, StateSpaceModel):
        raise StablefitError("A reduced model has no draws. Tune the model that it came from.")
    return model


def _fit_model(
    files: tuple[Path, ...],
    outputs: tuple[str, ...],
    inputs: tuple[str, ...],
    flags: dict[str, Any],
) -> Model:
    """Fit a model to logs, and add the cautions that `stablefit fit` would draw from its scores."""
    from stablefit.analysis.findings import Finding
    from stablefit.models.text.verdict import conclusions

    if not (inputs or flags["setpoint"]):
        raise click.UsageError("To tune from a log, name the actuator's column with --input.")
    recordings, arguments = identification.load(files, outputs, inputs, flags)
    if inputs:  # The fit does not need the gains then, and they are for the chosen pair alone.
        arguments.pop("controller", None)
    rows = [range(len(recording.y)) for recording in recordings]
    model = identification.identify(recordings, rows, arguments, repeats_cautions=False)
    recordings = identification.with_actuators(recordings, arguments)
    try:
        scores = identification.score(model, recordings, [0] * len(rows), None, arguments)
    except DataError as error:
        cautions = [Finding("accuracy", "caution", "The fit could not be scored.", str(error))]
    else:
        findings = conclusions(model, scores, False)
        cautions = [finding for finding in findings if finding.grade == "caution"]
    return replace(model, summary=replace(model.summary, findings=(*model.findings, *cautions)))


def _loop_indices(
    model: Model | FrequencyModel, outputs: tuple[str, ...], inputs: tuple[str, ...]
) -> list[int]:
    """The positions of the loop's output and input, which are named as columns are."""
    from stablefit.analysis.findings import join_names
    from stablefit.reading.names import find_column

    indices = []
    for role, names, requested in (
        ("output", model.output_names, outputs),
        ("input", model.input_names, inputs),
    ):
        if len(requested or names) != 1:
            raise StablefitError(
                f"A loop has one {role}, and the model has: {join_names(names) or 'none'}. "
                "Choose with --pair OUTPUT INPUT."
            )
        indices.append(find_column(requested[0], names, role) if requested else 0)
    return indices


def _logged_gains(
    model: Model | FrequencyModel, output: int, source: int, stated: dict[str, Any]
) -> dict[str, Any]:
    """The controller that the model was fitted under, if any, with the `stated` settings."""
    from stablefit.tuning.tuner import running_gains

    if not isinstance(model, stablefit.Model):
        return {}
    gains = running_gains(model.summary, output, source)
    return gains | stated if gains else {}


def _safe_warnings(model: Model | FrequencyModel) -> list[str]:
    """The model's cautions, with no advice to open the loop of a plant that may be unstable."""
    from stablefit.tuning.advice import with_safe_remedies
    from stablefit.tuning.context import Measurements

    measurements = Measurements(0, tuple(model.findings), model.stability_probability)
    return [finding.words for finding in with_safe_remedies(measurements)]


def _print_tuning(tuning: Tuning, present: Tuning | None) -> None:
    from stablefit.models.text.verdict import caution_notice
    from stablefit.tuning import comparison

    _print_loop(tuning, "Proposed: " if present else "")
    if present:
        _print_loop(present, "\nPresent: ")
    console.print_text(" ".join(comparison.remarks(tuning, present)))
    findings = comparison.findings(tuning, present)
    console.print_heading(caution_notice(findings))
    if tuning.relative_gains is not None:
        click.echo()
        console.print_table("", tuning.relative_gain_table(), gap=False)
    if findings:
        click.echo()
    for finding in findings:
        console.print_graded(finding.grade, finding.words)


def _print_loop(tuning: Tuning, label: str) -> None:
    console.print_heading(label + tuning.title)
    console.print_facts(tuning.forms() | tuning.numbers(), indent=2)


def _document(tuning: Tuning) -> dict[str, Any]:
    """The JSON form of a tuning, in which null stands for an infinite margin or integral time."""
    labels = tuning.labels
    document = {
        "output": labels.output,
        "input": labels.input,
        "dt": labels.dt,
        "gain_unit": labels.gain_unit or None,
        "time_unit": labels.time_label or None,
        **{key: getattr(tuning, key) for key in _VALUE_KEYS},
        "series": tuning.series and tuning.series._asdict(),
    }
    for key in _INTERVAL_KEYS:
        document[key], document[f"{key}_lower"], document[f"{key}_upper"] = getattr(tuning, key)
    return {**document, "findings": documents.of_findings(tuning.findings)}
