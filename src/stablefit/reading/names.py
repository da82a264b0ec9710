"""Match a user's choice to a column's name, and recognise the names of time columns."""

import difflib
import re
import unicodedata
from collections.abc import Sequence

from stablefit.errors import DataError

_TRAILING_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])\s*$")
#: A word for time with an optional unit, or a unit alone; in lower case, without punctuation.
_TIME_NAME = re.compile(
    r"(t|(elapsed|sample|test|unix|epoch|date|log|rel|relative)?time(stamps?|s)?|date|elapsed"
    r"|stamp|tout|epoch|zeit|zeitstempel|uhrzeit|datum|temps|tiempo|tijd|时间|時間|время)"
    r"(in)?(s|secs?|seconds|ms|msec|us|μs|ns|min|minutes|h|hours|days|utc)?"
    r"|secs|seconds|millis|milliseconds|micros|microseconds|minutes|hours"
)
_MAX_LISTED_NAMES = 12
#: From the full-width forms, which Chinese and Japanese keyboards type, to ASCII.
_NARROW_FORMS = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_NARROW_FORMS |= str.maketrans("【】〔〕\u3000", "[][] ")


class UnknownName(DataError):
    """No column has the name or the number that was asked for."""


def narrow(text: str) -> str:
    """Replace full-width brackets, letters and signs by their ASCII forms."""
    return text if text.isascii() else text.translate(_NARROW_FORMS)


def is_time_name(name: str) -> bool:
    """Whether a name such as ``Time (s)``, ``run.t`` or ``timestamp_ms`` marks a clock."""
    name = re.sub(r"^(?:\w+\.)+(?=\w)", "", narrow(name))  # Drop the path of any structures.
    key = _alphanumeric(_TRAILING_UNIT.sub("", name))
    if key.startswith("t") and len(key) < 5 and key not in ("time", "tijd", "tout"):
        # T, Ts and Tmin are usually temperatures, so a short name must be t, t_ms or T (s).
        unit = r"(s|sec|ms|us|min|h)"
        pattern = rf"t|t[ _/]+{unit}|[tT]\s*[(\[]{unit}[)\]]"
        return re.fullmatch(pattern, name.strip()) is not None
    return _TIME_NAME.fullmatch(key) is not None


def find_column(choice: str | int, names: Sequence[str], noun: str = "column") -> int:
    """The position of the column that a name, or a number counted from 1, stands for.

    An exact name wins. Then case and spaces are forgiven, then a unit in brackets at the end,
    then punctuation. Errors use `noun` for what is being chosen.
    """
    text = str(choice).strip()
    if isinstance(choice, str) and choice in names:
        return names.index(choice)
    if re.fullmatch(r"-?[0-9]{1,18}", text):
        if not 1 <= int(text) <= len(names):
            raise UnknownName(f"there is no {noun} {text}; they count from 1 to {len(names)}.")
        return int(text) - 1
    bare_names = [_TRAILING_UNIT.sub("", narrow(name)) for name in names]
    for simplify in (_without_case_or_spaces, _alphanumeric):
        target = simplify(text)
        for spellings in (names, bare_names):
            matches = [k for k, name in enumerate(spellings) if target and simplify(name) == target]
            if len(matches) == 1:
                return matches[0]
            if matches:
                options = " or ".join(f"{names[k]!r} ({noun} {k + 1})" for k in matches)
                raise DataError(f"{text!r} could be {options}. Give the exact name or the number.")

    by_key = dict(zip(map(_alphanumeric, bare_names), names, strict=True))
    target = _alphanumeric(text)
    similar = difflib.get_close_matches(target, by_key, n=1)
    similar = similar or [key for key in by_key if key.startswith(target)]
    hint = f" Did you mean {by_key[similar[0]]!r}?" if similar and text else ""
    raise UnknownName(f"there is no {noun} {text!r}.{hint} The {noun}s are {quote_names(names)}.")


def quote_names(names: Sequence[str]) -> str:
    """Quote names for a message, and cut the list short when there are many."""
    shown = ", ".join(f"{name!r:.60}" for name in names[:_MAX_LISTED_NAMES])
    n_hidden = len(names) - _MAX_LISTED_NAMES
    return f"{shown} and {n_hidden} more" if n_hidden > 0 else shown


def _without_case_or_spaces(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def _alphanumeric(name: str) -> str:
    return "".join(filter(str.isalnum, _without_case_or_spaces(name)))
