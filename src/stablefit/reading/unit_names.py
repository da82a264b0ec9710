"""Units as names, headers and attributes spell them."""

import re
import unicodedata

_SYMBOL = (
    r"[pnuµμmcdhkMG]?(?:s|V|A|W|Wh|Ah|J|N|Nm|Pa|bar|Hz|g|m|l|L|K|Ohm|Ω|mol|rad)|[CFh]|psi|pp[mb]|dB"
    r"|(?i:(?:m?sec|(?:milli|micro|nano)?second|min|minute|hr|hour|day|volt|amp|watt|metre|meter"
    r"|count|newton)s?|rpm|kelvin|celsius|percent|pct)"
)
_UNIT = re.compile(rf"\S*[°%/^²³℃]\S*|[dD]eg ?\S*|\*[CF]|a\.?u\.?|(?:{_SYMBOL})[23]?")
_IN_NAME = re.compile(r"\[([^\[\]]+)\]|\(([^()]+)\)|(?: / ?| in )(\S+)$")
_SECONDS = {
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
    return _UNIT.fullmatch(text) is not None


def unit_in(name: str) -> str | None:
    """The unit in a name such as ``Level (m)``, ``Heater [W](Hourly)`` or ``u / V``."""
    for found in reversed(list(_IN_NAME.finditer(name))):
        unit = (found[1] or found[2] or found[3]).strip()
        # Square brackets hold units or indexes, but round ones hold all kinds of remark.
        if is_unit(unit) or (found[1] and re.fullmatch(r"[^\W\d]\S{0,9}", unit)):
            return unit
    return None


def seconds_per(unit: str | None) -> float | None:
    """The length of a unit of time, such as ``ms`` or ``hours since 2024-01-01``."""
    word = unicodedata.normalize("NFKC", unit or "").casefold().partition(" since ")[0].strip(" .")
    return _SECONDS.get(word) or (_SECONDS.get(word.removesuffix("s")) if len(word) > 2 else None)


def seconds_per_count(stamp: float) -> float | None:
    """The unit of a stamp that, as ms, µs or ns since 1970, falls in the years 2001 to 2039."""
    return next((scale for scale in (1e-3, 1e-6, 1e-9) if 1e9 <= stamp * scale < 2.2e9), None)


def seconds_in_name(name: str) -> float | None:
    """The unit that ends the name of a time: ``time (ms)``, ``t_us``, ``TimeUS`` or ``millis``."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?i)(time(?:stamps?)?)(?=\w\w)", r"\1 ", name))
    if not words or re.search(r":|/\w+[)\]]", name):  # (h:min) and (m/s) are something else
        return None
    return seconds_per(words[-1])
