"""What the name and unit of a column say about its part in a frequency table."""

import math
import re
import unicodedata
from dataclasses import dataclass

from stablefit.reading.table import Column

#: The cycles per second in each unit of frequency.
HERTZ = {"Hz": 1.0, "rad/s": 1 / (2 * math.pi), "mHz": 1e-3, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
_ROLES = {
    "frequency": r"f|freq|frq|frequency|frequencies|frequenz|fréquence|frecuencia|omega|ω|w",
    "coherence": r"coh|coher|coherence|gamma2|γ2",
    "deviation": r"std|stdev|stddev|sd|sigma|σ|deviation|uncertainty",
    "phase": r"z?(phase|phz|phs|pha)|ph|phi|φ|ϕ|theta|θ|ang|angle|arg|argument|fase",
    "real": r"z?(re|real)|realteil",
    "imaginary": r"z?(im|img|imag|imaginary)|imaginärteil",
    "magnitude": r"z?(mag|mod)|magn|magnitude|modulus|abs|amp|ampl|amplitude|gain|betrag|ratio|ar",
}
_UNITS = {"db": "dB", "deg": "deg", "degree": "deg", "degrees": "deg", "°": "deg"}
_UNITS |= dict.fromkeys(("rad", "rads", "radian", "radians"), "rad")
_UNITS |= {"lin": "plain", "linear": "plain", "abs": "plain", "radps": "rad/s"}
_UNITS |= {"hertz": "Hz"} | {unit.lower(): unit for unit in HERTZ}
_ROLE_OF_UNIT = {"dB": "magnitude", "deg": "phase", "rad": "phase"}
_ROLE_OF_UNIT |= dict.fromkeys(HERTZ, "frequency")
_FILLERS = {"in", "part", "lag", "shift", "neg", "minus", "angular", "of"}


@dataclass(frozen=True)
class Heading:
    """A column's `role`, if it has one, and the `label` of the response to which it belongs.

    Impedance meters often log the imaginary part or the phase with its `sign` turned.
    """

    role: str | None
    unit: str | None
    label: str
    sign: int


def heading_of(column: Column) -> Heading:
    """From a name such as ``Freq (kHz)``, ``S21_dB``, ``-Im(Z)/Ohm``, ``Z''`` or ``|H|``."""
    name = unicodedata.normalize("NFKC", column.name).replace("′", "'").replace("−", "-")
    text = re.sub(
        r"(?i)rad(ian)?s?[ _]*(/|per|_)[ _]*s(ec(ond)?)?\b", "radps", f"{name} {column.unit or ''}"
    )
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z])|(?<=mag)(?=dB)", " ", text)
    words = re.findall(r"°|[^\W_]+(?:(?<=\d)_\d+)?", text)
    units = ["mHz" if word == "mHz" else _UNITS.get(word.lower()) for word in words]
    unit = next(filter(None, reversed(units)), None)
    named = {
        word: role
        for role, pattern in _ROLES.items()
        for word in words
        if re.fullmatch(pattern, word.lower())
    }
    # A lone f or w is a frequency, but in "H(f) real" it is only the argument.
    roles = sorted(named.values(), key=lambda role: role == "frequency")
    if marked := re.match(r"[-\s]*\w+\s*(''|\"|')", name):
        roles.append("real" if marked[1] == "'" else "imaginary")
    roles += ["magnitude"] * (name.count("|") == 2)
    role = _ROLE_OF_UNIT.get(unit or "") if not roles or roles == ["frequency"] else None
    role = role or next(iter(roles), None)
    if role == "frequency" and not unit and not set(named).isdisjoint({"omega", "Omega", "ω", "w"}):
        unit = "rad/s"
    lowered = {word.lower() for word in words}
    if (
        role == "magnitude"
        and not unit
        and not lowered.isdisjoint({"ohm", "ohms", "ω", "v", "ratio"})
    ):
        unit = "plain"
    rest = [
        word
        for word, own in zip(words, units, strict=True)
        if not own and word not in named and word.lower() not in _FILLERS | {"ohm", "ohms"}
    ]
    is_turned = name.lstrip().startswith("-") or not lowered.isdisjoint({"neg", "minus"})
    return Heading(role, unit, " ".join(rest), -1 if is_turned else 1)
