"""The sample time that a file states among its settings."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from stablefit.reading.unit_names import seconds_per

_SAMPLE = r"(?:sampl(?:e|ing)|scan|log(?:ging)?|data|acquisition|recording)"
_PERIOD = re.compile(
    rf"dt|deltat|deltax|tsample|tinc|xincr?|(?:x|time|wf)?increment|timestep|abtastzeit"
    rf"|(?:{_SAMPLE}|t|time)?interval|sampl(?:e|ing)(?:time|period)"
)
_RATE = re.compile(
    rf"fs|srate|sfreq|abtastrate|samplespersecond|(?:time)?{_SAMPLE}rate|sampl(?:e|ing)freq(?:uency)?"
)
_HERTZ = re.compile(r"([kKMG]?)(?i:hz|s(?:a|amples)?/s(?:ec)?|sps)")
_MULTIPLES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_KEY = r"(?:^|[#%,;\t|]|  )[ \"]*([A-Za-z][A-Za-z_ ]{0,30}?) *(?:[(\[]([^()\[\]]{1,12})[)\]])?"
_BETWEEN = r"[\" ]*[ :=,;\t|][ :=,;\t|\"]*(?:CH\d: *)?"


@dataclass(frozen=True)
class Stated:
    """A sample time, and its unit: "s", or None if that is unknown."""

    dt: float
    time_unit: str | None


def stated_step(key: str, number: float, unit: str | None = None) -> Stated | None:
    """The sample time, if the setting `key` is a sampling period or rate."""
    word = re.sub(r"[\W_]", "", key)
    if not unit and (found := re.fullmatch(r"(.+)_(hz|[mun]?s|sec)", key, re.IGNORECASE)):
        word, unit = re.sub(r"[\W_]", "", found[1]), found[2]
    is_period = word == "Ts" or _PERIOD.fullmatch(word.lower())  # "ts" is a stamp or a start
    # Only its unit tells a bare "rate" from that of a flow or a ramp.
    is_rate = _RATE.fullmatch(word.lower()) or (word == "rate" and _HERTZ.fullmatch(unit or ""))
    if not (is_period or is_rate) or not 0 < number < math.inf:
        return None
    if hertz := _HERTZ.fullmatch(unit or ""):
        return Stated(1 / (number * _MULTIPLES[hertz[1]]), "s")
    if scale := seconds_per(unit):
        return Stated(number * scale, "s")
    if unit:
        return None
    return Stated(1 / number, "s") if is_rate else Stated(number, None)


def stated_in_text(lines: Iterable[str], decimal_comma: bool) -> Stated | None:
    """The sample time in lines such as ``# Sample rate: 8 kHz`` or ``Sample Interval,1e-4,s``."""
    mark = "[.,]" if decimal_comma else r"\."
    number = rf"\+?(\d+(?:{mark}\d*)?(?:[eE][-+]?\d+)?)(?![\d:.-]|,\d{{3}}\b)"
    setting = re.compile(rf"{_KEY}{_BETWEEN}{number}(?:[ \"]*([^\W\d][\w/]*)|[,;\t]\"?(\w+)\b)?")
    found = []
    for line in lines:
        # A long run of padding could be divided among the pattern's parts in too many ways.
        for match in setting.finditer(re.sub(r'[ "]{3,}', "  ", line)[:500]):
            key, bracket, digits, attached, beside = match.groups()
            is_unit = beside and (seconds_per(beside) or _HERTZ.fullmatch(beside))
            unit = bracket or attached or (beside if is_unit else None)
            if stated := stated_step(key, float(digits.replace(",", ".")), unit):
                is_rate = key == "rate" or bool(_RATE.fullmatch(re.sub(r"[\W_]", "", key).lower()))
                found.append((is_rate, stated))
    if not found:
        return None
    # An instrument's rate is that of its converter, and the interval that of the saved rows.
    stated = min(found, key=lambda pair: pair[0])[1]
    # Instruments write fractions of a second without a unit. A bare 10 could be anything.
    return Stated(stated.dt, "s") if stated.dt < 1 else stated
