"""What a column's name says, and which column a person means by a name."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Sequence

from stablefit.errors import DataError

_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])\s*$")
_TIME = re.compile(
    r"(t|(elapsed|sample|test|unix|epoch|date|log|rel|relative)?time(stamps?|s)?|date|elapsed"
    r"|stamp|tout|epoch|zeit|zeitstempel|uhrzeit|datum|temps|tiempo|tijd|时间|時間|время)"
    r"(in)?(s|secs?|seconds|ms|msec|us|μs|ns|min|minutes|h|hours|days|utc)?"
    r"|secs|seconds|millis|milliseconds|micros|microseconds|minutes|hours"
)


class UnknownName(DataError):
    """No column has the name or the number that was asked for."""


def is_time_name(name: str) -> bool:
    """Whether a name such as ``Time (s)``, ``run.t`` or ``timestamp_ms`` marks a clock."""
    name = re.sub(r"^(?:\w+\.)+(?=\w)", "", name)
    key = _letters(_UNIT.sub("", name))
    if key.startswith("t") and len(key) < 5 and key not in ("time", "tijd", "tout"):
        # T, Ts and Tmin are usually temperatures.
        seconds = r"(s|sec|ms|us|min|h)"
        pattern = rf"t|t[ _/]+{seconds}|[tT]\s*[(\[]{seconds}[)\]]"
        return re.fullmatch(pattern, name.strip()) is not None
    return _TIME.fullmatch(key) is not None


def find_column(choice: str | int, names: Sequence[str], noun: str = "column") -> int:
    """The position of the column that a name, or a number counted from 1, stands for.

    An exact name wins. Then case and spaces are forgiven, then a unit in brackets at the end,
    then punctuation.
    """
    text = str(choice).strip()
    if isinstance(choice, str) and choice in names:
        return names.index(choice)
    if re.fullmatch(r"-?[0-9]{1,18}", text):
        if not 1 <= int(text) <= len(names):
            raise UnknownName(f"there is no {noun} {text}; they count from 1 to {len(names)}.")
        return int(text) - 1
    keys: tuple[Callable[[str], str], ...] = (
        _folded,
        lambda name: _folded(_UNIT.sub("", name)),
        _letters,
        lambda name: _letters(_UNIT.sub("", name)),
    )
    for key, target in zip(keys, [_folded(text)] * 2 + [_letters(text)] * 2, strict=True):
        found = [place for place, name in enumerate(names) if target and key(name) == target]
        if len(found) == 1:
            return found[0]
        if found:
            options = " or ".join(f"{names[place]!r} ({noun} {place + 1})" for place in found)
            raise DataError(f"{text!r} could be {options}. Give the exact name or the number.")
    plain = {keys[-1](name): name for name in names}
    close = difflib.get_close_matches(_letters(text), plain, n=1) or [
        key for key in plain if key.startswith(_letters(text))
    ]
    hint = f" Did you mean {plain[close[0]]!r}?" if close and text else ""
    raise UnknownName(f"there is no {noun} {text!r}.{hint} The {noun}s are {listing(names)}.")


def listing(names: Sequence[str]) -> str:
    """Names for a message, cut short when there are many."""
    shown = ", ".join(f"{name!r:.60}" for name in names[:12])
    return shown if len(names) <= 12 else f"{shown} and {len(names) - 12} more"


def _folded(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, _folded(name)))
