"""The flags of `stablefit.fit`, and the call itself, for each command that fits a model."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

import stablefit
from stablefit.cli import console, options, sources
from stablefit.cli.options import Command, FitOption, TableChoice
from stablefit.errors import StablefitWarning

if TYPE_CHECKING:
    from stablefit.models.model import Model
    from stablefit.reading.selection import Channels

_FIT_ARGUMENTS = (
    *("method", "kernel", "order", "delay", "u_before", "offset"),
    *("outliers", "sparse", "max_radius", "seed"),
)
_OFFSETS = {"auto": True, "constant": "constant", "separate": "separate", "none": False}
_MOST_WARNINGS = 8


class _ForEachInput(click.ParamType):
    """One value for all the inputs, or a list with one for each."""

    def __init__(self, name: str, read: Callable[[str], Any], expected: str) -> None:
        self.name, self._read, self._expected = f"{name}[,...]", read, expected

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            values = [self._read(item.strip().lower()) for item in value.split(",")]
        except ValueError:
            self.fail(f"{value!r} is not {self._expected}, nor one for each input between commas.")
        return values if len(values) > 1 else values[0]


class Gains(click.ParamType):
    """Gains by name, since bare numbers leave it open which form they are in."""

    name = "kp=..,ti=.."

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> dict[str, Any]:
        pairs = [options.Setting("kp=1.2").convert(item, param, ctx) for item in value.split(",")]
        gains = {name.lower(): number for name, number in pairs}
        if len(gains) < len(pairs):
            self.fail(f"{value!r} names a gain twice.")
        return gains


_FITTING = (
    click.option("-q", "--quiet", is_flag=True, help="Show no progress bars."),
    click.option(
        "--method",
        cls=FitOption,
        type=TableChoice("stablefit.estimators.methods:METHODS"),
        help="auto weighs structured against direct. All but eb give a stable model.",
    ),
    click.option(
        "--kernel",
        cls=FitOption,
        type=TableChoice("stablefit.bayes.kernels:KERNELS"),
        help="The prior on a predictor's impulse responses. By default, the first.",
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
    click.option(
        "--u-before",
        type=_ForEachInput("level", float, "a number"),
        help="The inputs' steady level before the first row, for a step that was not logged.",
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


def fitting(command: Command) -> Command:
    """The options that say how a model is to be fitted."""
    for option in reversed(_FITTING):
        command = option(command)
    return command


def arguments_of(flags: dict[str, Any]) -> dict[str, Any]:
    """Take the options of `fitting` out of `flags`, as the keywords of `stablefit.fit`."""
    arguments = {name: value for name in _FIT_ARGUMENTS if (value := flags.pop(name)) is not None}
    if "offset" in arguments:
        arguments["offset"] = _OFFSETS[arguments["offset"]]
    progress = console.shows_progress(flags.pop("quiet"))
    return arguments | {"options": dict(flags.pop("settings")), "progress": progress}


def identify(
    recordings: Sequence[Channels],
    rows: Sequence[range],
    arguments: Mapping[str, Any],
    repeats_cautions: bool,
) -> Model:
    pairs = list(zip(recordings, rows, strict=True))
    y = [recording.y.iloc[: part.stop] for recording, part in pairs]
    u = [recording.u.iloc[: part.stop] for recording, part in pairs if recording.u is not None]
    arguments = {**sources.level_before(recordings), **arguments}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", StablefitWarning)
        model = stablefit.fit(y, u or None, dt=sources.shared_dt(recordings), **arguments)
    shown = () if repeats_cautions else model.warnings
    texts = [text for each in caught if (text := str(each.message)) not in shown]
    for text in texts[:_MOST_WARNINGS]:
        console.warn(text)
    if len(texts) > _MOST_WARNINGS:
        console.warn(f"And {len(texts) - _MOST_WARNINGS} more, which --json lists.")
    return model
