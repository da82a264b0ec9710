"""The option --known: its syntax, and its translation into the argument `known` of `fit`.

A range is written LOW..HIGH, since a shell would take < and > for redirections, and a minus sign
could not tell a range from a negative number.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import click

from stablefit.errors import DataError

_SWITCH_WORDS = {"yes": True, "true": True, "no": False, "false": False}
_SIGN_WORDS = {"positive": (0.0, None), "negative": (None, 0.0)}
#: A statement up to its comma. The pair is as short as can be, but may hold commas and colons.
_STATEMENT = re.compile(r"(?:(.+?):)??\s*([\w -]+?)\s*(<=|>=|<|>|=)\s*([^,:]+?)\s*(?:,(?=.)|\Z)")
_WITH_UNIT = re.compile(r"(.*[\d.])\s*([^\W\d]+)\s*")
_EXAMPLES = "gain=..0, dead_time=2..10 or head/wind:connected=no"


class Statement(NamedTuple):
    """One NAME=VALUE. `pair` is the text "OUTPUT/INPUT" before it, or None for every pair."""

    pair: str | None
    name: str
    value: Any


class _Statements(click.ParamType):
    name = "[output/input:]name=low..high"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> list[Statement]:
        statements: list[Statement] = []
        pair, position = None, 0
        while position < len(value) or not statements:
            match = _STATEMENT.match(value, position)
            bounds = _value(match[3], match[4].lower()) if match else None
            if match is None or bounds is None or (match[1] and "/" not in match[1]):
                self.fail(f"{value!r} is not of the form {_EXAMPLES}.")
            pair, position = match[1] or pair, match.end()
            statements.append(Statement(pair, re.sub("[ -]", "_", match[2].lower()), bounds))
        return statements


option = click.option(
    "--known",
    type=_Statements(),
    multiple=True,
    help="What you know of the plant, which the model then obeys. gain, dead_time, time_constant, "
    "overshoot (in %) and direct_term take a number, or LOW..HIGH with either end left out; "
    "integrates and connected take yes or no. Times are in the unit of the sample time, which is "
    "seconds if the log states a unit or has dates; then ms, min, h or d may follow. For example "
    "gain=..0 or gain=negative, dead_time=2..10min, and for one pair alone head/wind:connected=no. "
    "Repeat the option, or separate several by commas: a pair then holds until the next.",
)


def as_argument(
    statements: Iterable[Statement], outputs: Sequence[str], inputs: Sequence[str]
) -> dict[Any, Any]:
    """The argument `known` for channels of these names. A pair is named as columns are."""
    known: dict[Any, Any] = {}
    for pair, name, value in statements:
        of_pair = known if pair is None else known.setdefault(_pair(pair, outputs, inputs), {})
        of_pair[name] = _joined(name, of_pair[name], value) if name in of_pair else value
    return known


def _value(relation: str, text: str) -> Any:
    """A switch, a number or a pair of bounds; None if the text is none of these."""
    if relation == "=" and text in _SWITCH_WORDS | _SIGN_WORDS:
        return (_SWITCH_WORDS | _SIGN_WORDS)[text]
    if "..." in text:  # 1...5 could be 1. to 5, or 1 to .5
        return None
    try:
        ends = _ends(text)
    except (ValueError, OverflowError):
        return None
    if len(ends) == 1:
        return {"=": ends[0], "<": (None, ends[0]), ">": (ends[0], None)}[relation[0]]
    return tuple(ends) if len(ends) == 2 and relation == "=" and ends != [None, None] else None


def _ends(text: str) -> list[Any]:
    """The numbers between "..". A unit of time makes durations, and the last one serves both."""
    ends: list[Any] = []
    unit = None
    for end in reversed(text.split("..")):
        if match := _WITH_UNIT.fullmatch(end):
            end, unit = match.groups()
        number = float(end) if end.strip() else None
        ends.insert(0, number if number is None or unit is None else _duration(number, unit))
    return ends


def _duration(number: float, unit: str) -> Any:
    import numpy as np

    from stablefit.reading.unit_names import seconds_per

    seconds = seconds_per(unit)
    if seconds is None:
        raise ValueError(f"{unit} is no unit of time")
    return np.timedelta64(round(1e9 * seconds * number), "ns")


def _joined(name: str, first: Any, second: Any) -> tuple[float, float]:
    """One range from a lower bound and an upper bound that were given apart."""
    if isinstance(first, tuple) and isinstance(second, tuple):
        for (lower, no_upper), (no_lower, upper) in ((first, second), (second, first)):
            if no_upper is None and no_lower is None:
                return lower, upper
    raise click.UsageError(f"--known gives {name} twice for the same pair. Give one range.")


def _pair(text: str, outputs: Sequence[str], inputs: Sequence[str]) -> tuple[str, str]:
    """The names in "OUTPUT/INPUT". Every slash is tried, since a name may have one of its own."""
    from stablefit.analysis.findings import join_names
    from stablefit.reading.names import find_column

    for slash in re.finditer("/", text):
        with suppress(DataError):
            row = find_column(text[: slash.start()].strip(), outputs, "output")
            column = find_column(text[slash.end() :].strip(), inputs, "input")
            return outputs[row], inputs[column]
    raise click.UsageError(
        f"--known names {text!r}, which is no OUTPUT/INPUT. The outputs are: "
        f"{join_names(outputs)}. The inputs are: {join_names(inputs) or 'none'}."
    )
