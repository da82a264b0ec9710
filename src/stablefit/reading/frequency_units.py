"""Read the units and the signs that a frequency table states.

What a heading states is honoured or refused. Only where it states nothing does a function here
return None, so that the caller may assume a unit and say so. Headings are those of
`frequency_names.heading_text`.
"""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from stablefit.errors import DataError
from stablefit.reading import frequency_names as names
from stablefit.reading.unit_names import is_unit, seconds_per

#: The radians in each unit of phase.
RADIANS = {"deg": math.pi / 180, "rad": 1.0, "mrad": 1e-3, "cycles": 2 * math.pi}

#: Case matters only between m and M.
_PREFIXES = {"n": 1e-9, "u": 1e-6, "μ": 1e-6, "k": 1e3, "g": 1e9, "t": 1e12, "": 1.0}
_PREFIXES |= {"micro": 1e-6, "milli": 1e-3, "kilo": 1e3, "mega": 1e6, "giga": 1e9, "tera": 1e12}
_TIME = r"[mμun]?s|sec(?:ond)?|min(?:ute)?|h|hr|hour|d|day"
_COUNT = r"(?P<radians>rad(?:ian)?s?)|(?P<degrees>°|deg(?:ree)?s?)|c|cyc(?:les?)?|r|u|revs?"
#: A unit of frequency: hertz, an abbreviation such as rpm, or something counted per unit of time.
_FREQUENCY_UNIT = re.compile(
    r"(?i)(?<![^\W_])(?:"
    r"(?:(?P<prefix>micro|milli|kilo|mega|giga|tera|[nuμmkgt]) ?)?"
    r"(?:hz|hertz|[rc]p(?P<short>[smhd])"
    rf"|(?:{_COUNT})[ _]*(?:/|per|p|_|[ .·*](?=\w+\^?-1))[ _]*(?P<time>{_TIME})(?:\^?-1)?)"
    rf"|1 ?/ ?(?P<divisor>{_TIME})|(?P<inverse>{_TIME})\^?-1"
    r")(?![^\W_])"
)
_ANGULAR_WORDS = {"omega", "ω", "w", "angular", "circular", "radian", "kreisfrequenz", "pulsation"}
#: A factor beside a unit, as in "(10^3 §)" or "§ x 1000", where § stands for the unit.
_FACTOR = re.compile(r"[(\[/]\s*\d[\d.e^+-]*\s*§|(?<![^\W_])[x×*]\s*1[0e]")
_LOGARITHM_WORDS = {"log", "log10", "lg", "ln", "logf", "logfreq"}
#: These show that a column is not in hertz, and not what it is in.
_OTHER_FREQUENCY_WORDS = {
    *("normalized", "normalised", "norm", "nyquist", "period", "order", "orders", "harmonic"),
    *("octave", "octaves", "decades", "sample", "cycles", "per", "rad", "radians", "bin", "index"),
    *("pi", "2pi", "π", "2π"),
}
_PHASE_UNIT_OF_WORD = {
    **dict.fromkeys(("°", "deg", "degs", "degree", "degrees", "degrés", "grados"), "deg"),
    **dict.fromkeys(("rad", "rads", "radian", "radians"), "rad"),
    **dict.fromkeys(("mrad", "milliradians"), "mrad"),
    **dict.fromkeys(("cycle", "cycles", "turn", "turns", "rev"), "cycles"),
}
#: "Grad" is German for degrees, but "grad" is also a four-hundredth of a turn.
_OTHER_PHASE_UNIT = re.compile(
    r"(?<![^\W_])(?:2?pi|2?π|gon|grads?|gradians?|mdeg|[μu]rad|arcmin|arcsec)(?![^\W_])"
    r"|[ _][(\[]?(?:[mμunp]?s|sec|%)[)\]]?$"
)
_PLAIN_MAGNITUDE_WORDS = {"lin", "linear", "abs", "v", "ratio", *names.OHM_WORDS}
#: Beside a role and a unit, only these words may stand in a remark that states the unit.
_REMARK_WORDS = {"unit", "units", "data", "column", "columns", "is", "are", "given", "all", "and"}
_REMARK_WORDS |= {"impedance", "admittance"}


def hertz_per(unit: str, is_angular: bool = False) -> float | None:
    """The cycles per second in a unit such as "kHz", "rad/s" or "rpm"; None if it is no such unit.

    A bare "1/s" counts radians if the quantity `is_angular`. "mHz" is millihertz, but "mhz", which
    shows no case, is megahertz.
    """
    match = _FREQUENCY_UNIT.fullmatch(names.plain_text(unit).strip())
    if match is None:
        return None
    prefix = match["prefix"] or ""
    if prefix in ("m", "M"):
        factor = 1e-3 if prefix == "m" and match[0] != "mhz" else 1e6
    else:
        factor = _PREFIXES[prefix.casefold()]
    bare_time = match["divisor"] or match["inverse"]
    if match["radians"] or (bare_time and is_angular):
        factor /= 2 * math.pi
    elif match["degrees"]:
        factor /= 360
    short = (match["short"] or "").lower().replace("m", "min")
    return factor / (seconds_per(match["time"] or bare_time or short) or 1.0)


def is_angular(heading: str) -> bool:
    """Whether a heading names an angular frequency, such as ``omega``."""
    words = names.lower_words(heading)
    return bool(words & _ANGULAR_WORDS or ("ang" in words and len(words) > 1))


def stated_unit(heading: str, role: str) -> str | None:
    """The unit that a heading states for a column of this role, or None if it states none.

    That is one that `hertz_per` takes for a frequency, "dB" or "plain" for a magnitude, and a key
    of `RADIANS` for a phase. A unit that cannot be converted raises a `DataError`.
    """
    read = {"frequency": _frequency_unit, "magnitude": _magnitude_unit, "phase": _phase_unit}[role]
    return read(heading)


def sign_of(heading: str) -> int:
    """−1 if a column holds the negative of its quantity, as ``-Im(Z)`` does, and otherwise 1."""
    has_minus = re.search(r"^\s*-|[(\[]\s*-\s*[^\s)\]\d-]", names.plain_text(heading))
    return -1 if has_minus or names.lower_words(heading) & names.NEGATION_WORDS else 1


def is_of_inverse(heading: str, role: str) -> bool:
    """Whether a column describes 1 / G, as an attenuation and a phase lag do."""
    words = {"magnitude": names.ATTENUATION_WORDS, "phase": {"phaselag", *names.LAG_WORDS}}
    return bool(names.lower_words(heading) & words.get(role, set()))


def physical_unit(heading: str) -> str | None:
    """The unit in a heading's brackets or after its slash, such as "kohm", in one spelling."""
    text = names.plain_text(heading)
    for candidate in reversed([*names.BRACKETS.findall(text), *text.split("/", 1)[1:]]):
        unit = re.sub(r"(?i)ohms?|Ω", "Ohm", candidate).strip(" -")
        if is_unit(unit) and len(unit) > 1:
            return unit
    return None


def remarks_on(role: str, lines: Sequence[str]) -> list[str]:
    """The phrases above a table that state the unit of a role, such as "Frequency unit: kHz"."""
    phrases = []
    for line in lines:
        # With a number, a line is a setting such as "Start frequency (kHz), 10".
        if re.search(r"\d", _FREQUENCY_UNIT.sub("", line)):
            continue
        lists_units = names.lower_words(line) & {"unit", "units"}
        for phrase in re.split(r"[,;\t]|(?<=[)\]])\s| and ", line):
            phrase = phrase.strip(" \t#%*!/\"'")
            heading = names.parse_heading(_FREQUENCY_UNIT.sub("Hz", phrase))
            is_general = set(heading.label.lower().split()) <= _REMARK_WORDS
            is_named = lists_units or len(names.words_of(phrase)) > 1
            if heading.role == role and is_general and is_named and stated_unit(phrase, role):
                phrases.append(phrase)
    return phrases


def _frequency_unit(heading: str) -> str | None:
    text = re.sub(r" \[\d+\]", "", names.plain_text(heading))  # The number of a repeated name.
    units = [match[0] for match in _FREQUENCY_UNIT.finditer(text)]
    rest = _FREQUENCY_UNIT.sub("§", text)
    words = names.lower_words(rest)
    is_scaled = _FACTOR.search(rest) or words & _LOGARITHM_WORDS
    if not is_scaled and len(set(map(hertz_per, units))) == 1:
        return units[0]
    if not (is_scaled or units):
        is_shortened = words & {"rads", "radsec"} or (is_angular(heading) and "rad" in words)
        if is_shortened and "sample" not in words:
            return "rad/s"
        # Round brackets may also hold a remark, such as "(measured)".
        has_unit = re.search(r"\[[^\]]*\w|\((?![^\W\d]{5,}\))[^)]*\w|/|(?i:hz|cycle)", rest)
        if not (has_unit or words & _OTHER_FREQUENCY_WORDS):
            return "rad/s" if is_angular(heading) else None
    raise DataError(
        f"the heading {heading!r:.80} gives the frequency in a way that cannot be converted to "
        "hertz. Give --frequency-unit, such as Hz, kHz, rad/s or rpm, after converting the column "
        "to one of those if need be."
    )


def _magnitude_unit(heading: str) -> str | None:
    text, words = names.plain_text(heading), names.lower_words(heading)
    # Network analysers call their format of decibels "Log Mag".
    if any(map(names.DECIBELS.fullmatch, words)) or re.search(r"(?i)log ?mag|20 ?\*? ?log", text):
        return "dB"
    is_squared = words & names.POWER_WORDS or re.search(r"\|\^?2\b", text)
    if is_squared or words & {"np", "neper", "nepers", *_LOGARITHM_WORDS}:
        raise DataError(
            f"the heading {heading!r:.80} gives a {'power' if is_squared else 'logarithm'}, but a "
            "magnitude must be |G| or 20 log10 |G|. Convert the column, and give --magnitude-unit "
            "plain or dB."
        )
    return "plain" if words & _PLAIN_MAGNITUDE_WORDS or physical_unit(heading) else None


def _phase_unit(heading: str) -> str | None:
    text = re.sub(r"\bGrad\b", "deg", names.plain_text(heading))
    units = {_PHASE_UNIT_OF_WORD.get(word) for word in names.lower_words(text)} - {None}
    if len(units) > 1 or _OTHER_PHASE_UNIT.search(text):
        raise DataError(
            f"the heading {heading!r:.80} gives the phase in a way that cannot be converted to an "
            "angle. Give --phase-unit deg or rad, after converting the column if need be."
        )
    return units.pop() if units else None


def angular_label(frequency: Any) -> str | None:
    """The unit or the name by which a caller's array says that it counts radians, if it does.

    A quantity has `units` or a `unit`, and a series has a `name` and perhaps units in its `attrs`.
    """
    name, attrs = getattr(frequency, "name", None), getattr(frequency, "attrs", {})
    unit = attrs.get("units") or getattr(frequency, "units", getattr(frequency, "unit", None))
    if isinstance(unit, Mapping):
        unit = unit.get(name)
    label = str(unit or name or "")
    words = names.lower_words(label)
    counts_radians = is_angular(label) or words & {"rad", "rads", "radps"}
    return label if counts_radians and "hz" not in words else None
