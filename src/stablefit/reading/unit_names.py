"""Recognise units in names, headers and attributes, and convert units of time to seconds."""

import re
import unicodedata

from stablefit.reading.names import narrow

#: SI symbols with their prefixes, other common symbols, and units that are spelled out.
_SYMBOL = (
    r"[pnuµμmcdhkMG]?(?:s|V|A|W|Wh|Ah|J|N|Nm|Pa|bar|Hz|g|m|l|L|K|Ohm|[Ω\u2126]|mol|rad)|[CFh]|psi|pp[mb]"
    r"|dB(?:[mVu]|FS)?|THz|cp[sm]|ohms?|radians?"
    r"|(?i:(?:m?sec|(?:milli|micro|nano)?second|min|minute|hr|hour|day|volt|amp|watt|metre|meter"
    r"|count|newton)s?|rpm|kelvin|celsius|percent|pct)"
)
#: A word with a sign that only units have, a degree, an arbitrary unit, or a power of a symbol.
_UNIT = re.compile(rf"\S*[°%/^²³℃]\S*|[dD]eg ?\S*|\*[CF]|a\.?u\.?|(?:{_SYMBOL})[23]?")
#: Where a name may hold a unit: in square brackets, in round ones, or after " /" or " in ".
_UNIT_IN_NAME = re.compile(r"\[([^\[\]]+)\]|\(([^()]+)\)|(?: / ?| in )(\S+)$")
_SECONDS_BY_SPELLING = {
    spelling: seconds
    for seconds, spellings in {
        1e-12: "ps picosecond",
        1e-9: "ns nsec nanos nanosecond",
        1e-6: "us μs usec μsec micros microsec microsecond",
        1e-3: "ms msec millis millisec millisecond",
        1.0: "s sec second sek sekunde sekunden",
        60.0: "min minute minuten",
        3600.0: "h hr hour std stunden",
        86400.0: "d day tage",
    }.items()
    for spelling in spellings.split()
}


def is_unit(text: str) -> bool:
    """Whether a word, such as ``mV`` or ``m/s``, is a unit."""
    return _UNIT.fullmatch(narrow(text)) is not None


def unit_in(name: str) -> str | None:
    """The last unit in a name such as ``Level (m)``, ``Heater [W](Hourly)`` or ``u / V``."""
    for in_square, in_round, at_end in reversed(_UNIT_IN_NAME.findall(narrow(name))):
        unit = (in_square or in_round or at_end).strip()
        # Square brackets hold units or indexes, so any short word in them is a unit. Round ones
        # hold all kinds of remark.
        if is_unit(unit) or (in_square and re.fullmatch(r"[^\W\d]\S{0,9}", unit)):
            return unit
    return None


def seconds_per(unit: str | None) -> float | None:
    """The seconds in a unit such as ``ms`` or ``hours since 2024-01-01``; None if it is no time."""
    text = unicodedata.normalize("NFKC", unit or "").casefold()
    word = text.partition(" since ")[0].strip(" .")
    if word not in _SECONDS_BY_SPELLING and len(word) > 2:
        word = word.removesuffix("s")
    return _SECONDS_BY_SPELLING.get(word)


def unix_time_scale(stamp: float) -> float | None:
    """The seconds per count, if `stamp` is a date from 2001 to 2039 in ms, µs or ns since 1970."""
    return next((scale for scale in (1e-3, 1e-6, 1e-9) if 1e9 <= stamp * scale < 2.2e9), None)


def seconds_in_name(name: str) -> float | None:
    """The seconds in the unit that ends a name such as ``time (ms)``, ``TimeUS`` or ``millis``."""
    spaced = re.sub(r"(?i)(time(?:stamps?)?)(?=\w\w)", r"\1 ", narrow(name))
    words = re.findall(r"[^\W\d_]+", spaced)
    is_compound_unit = re.search(r":|/\w+[)\]]", spaced)  # Examples are (h:min) and (m/s).
    if not words or is_compound_unit:
        return None
    return seconds_per(words[-1])
