"""What the commands that fit a model share: the options, loading, fitting and scoring.

Throughout, `flags` are the values of a command's options by their names, and `arguments` are the
keywords for `stablefit.fit` that are made from them.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import stablefit
from stablefit.cli import console, known, options, sources
from stablefit.cli.options import FitOption, TableChoice
from stablefit.errors import StablefitWarning

if TYPE_CHECKING:
    from stablefit.analysis.validation import Validation
    from stablefit.models.model import Model
    from stablefit.reading.channels import Channels

#: The options that go to `stablefit.fit` under their own names.
_FIT_ARGUMENTS = (
    *("method", "kernel", "order", "delay", "u_before", "offset"),
    *("outliers", "sparse", "max_radius", "seed", "nonlinear", "controller"),
)
#: From the choices of --offset to the values of the argument.
_OFFSETS = {"auto": True, "constant": "constant", "separate": "separate", "none": False}
_MAX_WARNINGS_SHOWN = 8


class _ForEachInput(click.ParamType):
    """One value for all the inputs, or a list with one for each."""

    def __init__(self, name: str, read: Callable[[str], Any], expected: str) -> None:
        self.name = f"{name}[,...]"
        self._read = read
        self._expected = expected

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            values = [self._read(item.strip().lower()) for item in value.split(",")]
        except ValueError:
            self.fail(f"{value!r} is not {self._expected}, nor one for each input between commas.")
        return values if len(values) > 1 else values[0]


class _Gains(click.ParamType):
    """A controller's gains by name, since bare numbers would not say which PID form they are in."""

    name = "kp=..,ti=.."

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> dict[str, Any]:
        pairs = [options.Setting("kp=1.2").convert(item, param, ctx) for item in value.split(",")]
        gains = {name.lower(): number for name, number in pairs}
        if len(gains) < len(pairs):
            self.fail(f"{value!r} names a gain twice.")
        return gains


#: The options that say how a model is to be fitted.
fitting = options.group(
    click.option("-q", "--quiet", is_flag=True, help="Show no progress bars."),
    click.option(
        "--method",
        cls=FitOption,
        type=TableChoice("stablefit.estimators.methods:METHODS"),
        help="auto weighs structured, direct and state_space. All but eb give a stable model.",
    ),
    click.option(
        "--kernel",
        cls=FitOption,
        type=TableChoice("stablefit.kernel.kernels:KERNELS"),
        help="The prior on a predictor's impulse responses. By default, resonant.",
    ),
    click.option(
        "--nonlinear",
        type=_ForEachInput("auto|input|output|feedback", str, "a place for a curve"),
        help="Add static curves: on the inputs, on the outputs, or fed back as friction is. auto "
        "weighs them all against the linear model.",
    ),
    click.option(
        "--order",
        type=int,
        help="A predictor's length, or the poles of a structured model. By default, from the data.",
    ),
    click.option(
        "--delay",
        type=_ForEachInput(
            "samples|auto",
            lambda text: text if text == "auto" else int(text),
            "a whole number or auto",
        ),
        help="From an input to its first effect: one for all inputs, or one for each. By default "
        "the methods auto and structured find it, and the others take 1.",
    ),
    known.option,
    click.option(
        "--u-before",
        type=_ForEachInput("level", float, "a number"),
        help="The inputs' steady level before the first row, for a step that was not logged.",
    ),
    click.option(
        "--setpoint",
        multiple=True,
        metavar="COLUMNS",
        help="The set point of each output, for a log of a running loop.",
    ),
    click.option(
        "--controller",
        type=_Gains(),
        help="The gains that the loop runs with: kp, with ki and kd or with ti and td. Add b=0 "
        "or c=0 if P or D acts on the measurement, and any filter, period or form=series. With "
        "--setpoint, they stand in for an input that was not logged.",
    ),
    click.option(
        "--offset",
        type=click.Choice(list(_OFFSETS)),
        help="The outputs' level. By default it may drift or differ between files; separate gives "
        "each file its own.",
    ),
    click.option(
        "--outliers",
        type=click.Choice(["drop", "keep"]),
        help="Spikes, sentinels, and frozen or clipped samples, in the fit and the scores. By "
        "default the method auto drops them, and the others keep them.",
    ),
    click.option(
        "--sparse/--no-sparse",
        default=None,
        help="A prior scale for each pair of outputs. By default the method auto goes by the "
        "evidence, and the others do without.",
    ),
    click.option(
        "--max-radius",
        type=float,
        help="Keep every pole inside this radius. By default 0.9999, or more for a slower plant.",
    ),
    click.option("--seed", cls=FitOption, type=int, help="The same seed gives the same model."),
    click.option(
        "--option",
        "settings",
        type=options.Setting(),
        multiple=True,
        help="A setting of the method, such as draws=512. May be repeated.",
    ),
)


def load(
    files: Sequence[Path], outputs: Sequence[str], inputs: Sequence[str], flags: dict[str, Any]
) -> tuple[list[Channels], dict[str, Any]]:
    """Read the recordings, and make the `arguments`.

    `flags` holds the options of `fitting`, which are taken out of it, and those of the reader.
    """
    arguments = _take_arguments(flags)
    setpoint_columns = flags.pop("setpoint")
    # Set points are read as further inputs, so that they are resampled as inputs are.
    recordings = sources.load_all(files, outputs, (*inputs, *setpoint_columns), flags)
    if not setpoint_columns:
        return recordings, arguments

    nu, setpoint_count = len(sources.columns(inputs)), len(sources.columns(setpoint_columns))
    frames = [recording.u for recording in recordings if recording.u is not None]
    if frames[0].shape[1] != nu + setpoint_count or setpoint_count != recordings[0].y.shape[1]:
        raise click.UsageError(
            "--setpoint takes one column for each output, and none that is an input. Name the "
            "outputs with --output."
        )
    arguments["setpoint"] = [frame.iloc[:, nu:] for frame in frames]
    return [_with_first_inputs(recording, nu) for recording in recordings], arguments


def with_actuators(recordings: list[Channels], arguments: Mapping[str, Any]) -> list[Channels]:
    """Give recordings with no input the one that `stablefit.fit` worked out from the gains."""
    if "setpoint" not in arguments or recordings[0].u is not None:
        return recordings
    import pandas as pd

    from stablefit.dynamics.pid import parse_pid
    from stablefit.estimators.closed_loop.actuator import ACTUATOR, actuator

    dt = sources.shared_dt(recordings)
    controller = parse_pid(arguments["controller"], dt)
    completed = []
    for recording, setpoint in zip(recordings, arguments["setpoint"], strict=True):
        u = actuator(controller, recording.y.to_numpy(float), setpoint.to_numpy(float), dt)
        completed.append(replace(recording, u=pd.DataFrame(u, recording.y.index, [ACTUATOR])))
    return completed


def identify(
    recordings: Sequence[Channels],
    rows: Sequence[range],
    arguments: Mapping[str, Any],
    repeats_cautions: bool,
) -> Model:
    """Fit a model on the first `rows` of each recording, and print the fit's warnings.

    Those that the model holds as cautions are left to the caller, unless `repeats_cautions`.
    """
    from stablefit.estimators.closed_loop.actuator import ACTUATOR
    from stablefit.records.origin import ORIGIN

    def fitted_part(frames: Sequence[Any]) -> list[Any]:
        pairs = zip(frames, rows, strict=True)
        return [frame.iloc[: span.stop] for frame, span in pairs if frame is not None]

    y = fitted_part([recording.y for recording in recordings])
    for frame, recording in zip(y, recordings, strict=True):
        frame.attrs = frame.attrs | {ORIGIN: recording.origin}
    u = fitted_part([recording.u for recording in recordings])
    arguments = {**sources.level_before(recordings), **arguments}
    if arguments.get("setpoint"):
        arguments["setpoint"] = fitted_part(arguments["setpoint"])
    if "known" in arguments:
        # An input that is worked out from the gains has no column.
        inputs = [*map(str, u[0].columns)] if u else [ACTUATOR] * bool(arguments.get("setpoint"))
        arguments["known"] = known.as_argument(
            arguments["known"], [*map(str, y[0].columns)], inputs
        )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", StablefitWarning)
        model = stablefit.fit(y, u or None, dt=sources.shared_dt(recordings), **arguments)

    messages = [str(warning.message) for warning in caught]
    if not repeats_cautions:
        messages = [message for message in messages if message not in model.warnings]
    for message in messages[:_MAX_WARNINGS_SHOWN]:
        console.warn(message)
    if len(messages) > _MAX_WARNINGS_SHOWN:
        console.warn(f"And {len(messages) - _MAX_WARNINGS_SHOWN} more, which --json lists.")
    return model


def score(
    model: Model,
    recordings: Sequence[Channels],
    starts: Sequence[int],
    horizon: int | None,
    arguments: Mapping[str, Any],
) -> Validation:
    """Score the model on each recording, from its row in `starts` on.

    Damaged samples, and the inputs before the first row, are treated as they were in the fit.
    """
    from stablefit.analysis.validation import validate
    from stablefit.estimators.methods import method_of
    from stablefit.records.checks import checked_u_before
    from stablefit.records.damage import without_damage
    from stablefit.records.record import Record

    logged = tuple(sources.as_segment(recording) for recording in recordings)
    record = Record(logged, model.output_names, model.input_names)
    default_outliers = method_of("auto" if model.summary.automatic else model.method).outliers
    if arguments.get("outliers", default_outliers) == "drop":
        record = without_damage(record)[0]
    level = {**sources.level_before(recordings), **arguments}.get("u_before")
    u_before = checked_u_before(level, model.input_names)
    return validate(
        model.ensemble,
        model.summary,
        record.segments,
        starts,
        horizon,
        u_before=u_before,
        logged=logged,
        first_date=recordings[0].start,
        origins=[recording.origin for recording in recordings],
    )


def _take_arguments(flags: dict[str, Any]) -> dict[str, Any]:
    """Remove the options of `fitting` but --setpoint from `flags`, and return them as arguments."""
    values = {name: flags.pop(name) for name in _FIT_ARGUMENTS}
    arguments = {name: value for name, value in values.items() if value is not None}
    if "offset" in arguments:
        arguments["offset"] = _OFFSETS[arguments["offset"]]
    if given := flags.pop("known"):  # `identify` completes it, once the channels have names.
        arguments["known"] = [statement for statements in given for statement in statements]
    arguments["options"] = dict(flags.pop("settings"))
    arguments["progress"] = console.shows_progress(flags.pop("quiet"))
    return arguments


def _with_first_inputs(recording: Channels, count: int) -> Channels:
    if not count or recording.u is None:
        return replace(recording, u=None, u_before=None)
    u_before = None if recording.u_before is None else recording.u_before[:count]
    return replace(recording, u=recording.u.iloc[:, :count], u_before=u_before)
