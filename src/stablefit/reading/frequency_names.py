"""Find the role of a column in a frequency table, and the response to which it belongs.

========================= ========= =====
heading                   role      label
========================= ========= =====
``Freq (kHz)``            frequency
``S21_dB``                magnitude S21
``-Im(Z)/Ohm``, ``-Z''``  imaginary Z
``|H|``                   magnitude H
========================= ========= =====

`frequency_units` reads the unit and the sign from the same heading.
"""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

from stablefit.reading.names import narrow
from stablefit.reading.table import Column, Table

ColumnsByRole = dict[str, list[Column]]

#: The two pairs of roles that each give a complex number.
CARTESIAN, POLAR = ("real", "imaginary"), ("magnitude", "phase")
#: A label such as S21 or S1_12: the numbers of the output port and of the input port.
MATRIX_ENTRY = re.compile(r"[A-Za-z]+(?:(\d)(\d)|(\d+)_(\d+))")
#: Text in round or square brackets.
BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
#: A lower-case word for decibels, with or without a reference such as that of dBV.
DECIBELS = re.compile(r"db(?:[avmuwcir]|fs|spl|[μum]v|ω|ohms?)?|de[cz]ibels?")

# The words below are in lower case.
NEGATION_WORDS = {"neg", "negative", "minus"}
LAG_WORDS = {"lag", "lagging", "delay", "retard", "nacheilung"}
ATTENUATION_WORDS = {
    *("attenuation", "atten", "attn", "att", "loss", "il", "rl", "rejection", "isolation"),
    *("dämpfung", "daempfung", "atténuation", "atenuación"),
}
POWER_WORDS = {"psd", "power", "squared"}
OHM_WORDS = {"ohm", "ohms", "kohm", "mohm", "kω", "mω"}

#: The words that name each role. The earlier role wins, except for frequency.
_ROLE_PATTERNS = {
    "frequency": r"f|freq|frq|frequency|frequencies|(kreis)?frequenz|fréquence|frecuencia"
    r"|omega|ω|w|pulsation",
    "coherence": r"coh|coher|coherence|gamma2|γ2",
    "deviation": r"std|stdev|stddev|sd|sigma|σ|deviation|uncertainty",
    "phase": r"z?(phase|phz|phs|pha)|ph|phi|φ|ϕ|theta|θ|ang|angle|arg|argument|fase|phaselag",
    "real": r"z?(re|real)|realteil",
    "imaginary": r"z?(im|img|imag|imaginary)|imaginärteil",
    "magnitude": r"z?(mag|mod)|magn|magnitude|modulus|abs|amp|ampl|amplitude|gain|betrag|ratio|ar",
}
_ROLE_WORD = re.compile("|".join(f"(?P<{role}>{words})" for role, words in _ROLE_PATTERNS.items()))
#: The units that show a role by themselves. Others, such as rpm, are as common in records of time.
_UNIT_WORD = re.compile(
    r"(?P<magnitude>db)|(?P<phase>°|deg(rees?)?|rads?|radians?)"
    r"|(?P<frequency>[nuμmkgt]?hz|hertz|radps)"
)
#: These suggest a magnitude, but also stand beside one.
_MAGNITUDE_HINTS = {"impedance", "admittance", "spectrum", "asd", "attenuation", "loss"}
_MAGNITUDE_HINTS |= POWER_WORDS | OHM_WORDS
#: These are no part of a response's label.
_FILLER_WORDS = {"in", "part", "lag", "shift", "angular", "of", "lin", "linear", "ohm", "ohms"}
_FILLER_WORDS |= {"attenuation", *NEGATION_WORDS}
_TO_ASCII = str.maketrans({"′": "'", "’": "'", "”": '"', "−": "-", "–": "-", "º": "°", "˚": "°"})


@dataclass(frozen=True)
class Heading:
    """What a column's name and unit say of its part in a table.

    Attributes
    ----------
    role : str or None
        "frequency", "real", "imaginary", "magnitude", "phase", "deviation" or "coherence".
    label : str
        The remaining words, which name the response to which the column belongs.
    is_hint : bool
        Whether the role holds only if no other column has it, as for ``Z (Ω)``.
    """

    role: str | None
    label: str
    is_hint: bool = False


def heading_of(column: Column) -> Heading:
    """Interpret a column's name together with its stated unit."""
    return parse_heading(heading_text(column))


def heading_text(column: Column) -> str:
    """A column's name, followed by any unit that the file states apart from it."""
    return f"{column.name} [{column.unit}]" if column.unit else column.name


@lru_cache(maxsize=1 << 16)
def parse_heading(heading: str) -> Heading:
    """Interpret a heading such as ``Gain (dB)``."""
    text = plain_text(heading)
    # Where a unit stands, F is a farad and W a watt, and in H(f) the letter is an argument.
    bare_words = words_of(re.sub(r"/\s*\w\b", " ", BRACKETS.sub(" ", text)))
    roles_of_words, roles_of_units, label_words = set(), [], []
    words = words_of(text)
    for word in words:
        role, unit = _ROLE_WORD.fullmatch(word.lower()), _UNIT_WORD.fullmatch(word.lower())
        if role and not (role["frequency"] and len(word) == 1 and word not in bare_words):
            roles_of_words.add(role.lastgroup)
        if unit:
            roles_of_units.append(unit.lastgroup)
        if not (role or unit or word.lower() in _FILLER_WORDS):
            label_words.append(word)
    label = " ".join(label_words)

    roles = [role for role in _ROLE_PATTERNS if role in roles_of_words and role != "frequency"]
    if primes := re.match(r"[-\s]*\w+\s*(''|\"|')", text):  # Z' is real, and Z'' is imaginary.
        roles.append("real" if primes[1] == "'" else "imaginary")
    if text.count("|") == 2:
        roles.append("magnitude")
    if roles:
        return Heading(roles[0], label)
    lowered = {word.lower() for word in words}
    role_of_unit = roles_of_units[-1] if roles_of_units else None
    if "frequency" in roles_of_words:
        # "Frequency response (deg)" is a phase, but "Frequency (deg/s)" is not.
        is_rate = not label or re.search(r"/|\bper\b|-1", text)
        if role_of_unit is None or (role_of_unit == "phase" and is_rate):
            return Heading("frequency", label)
    if role_of_unit and not (role_of_unit == "frequency" and lowered & {"psd", "asd"}):
        return Heading(role_of_unit, label)
    if lowered & _MAGNITUDE_HINTS or any(map(DECIBELS.fullmatch, lowered)):
        return Heading("magnitude", label, is_hint=True)
    return Heading(None, label)


def plain_text(heading: str) -> str:
    """Replace typographic marks, and set apart the units that are joined to a name."""
    text = unicodedata.normalize("NFKC", narrow(heading).translate(_TO_ASCII))
    text = text.translate(_TO_ASCII)  # Normalising splits ″ into primes, and gives ⁻ as a minus.
    text = re.sub(r"(?<=.)(?<![kmM])Ω", " ohm", text)  # Only a name that opens with Ω means omega.
    text = re.sub(r"(?i)(freq(?:uency)?|\bf)(?=[nuμmkgt]?hz|rpm|rad)", r"\1 ", text)
    return re.sub(r"(?<=[^\W_])(?=dB)", " ", text)


def words_of(text: str) -> list[str]:
    """Split at punctuation and in camel case, keeping "rad/s" and a port pair such as S1_12."""
    text = re.sub(r"(?i)rad(ian)?s?[ _]*(/|per|_)[ _]*s(ec(ond)?)?\b", "radps", text)
    text = re.sub(r"°(?=[CFK]\b)\w|(?<=[a-z]{3})(?=[A-Z])", " ", text)  # °C is no angle.
    return re.findall(r"°|[^\W_]+(?:(?<=\d)_\d+)?", text)


def lower_words(heading: str) -> set[str]:
    """The words of a heading, in lower case."""
    return {word.lower() for word in words_of(plain_text(heading))}


def columns_by_role(table: Table) -> ColumnsByRole:
    """Group the numeric columns by the role that their headings give them.

    A role goes to the columns that name it clearly and have no faulty cell, or else to the next
    best. A faulty column is kept so that its error can name the line.
    """
    ranked: dict[str, dict[tuple[bool, bool], list[Column]]] = {}
    for column in table.columns:
        if not column.is_numeric or column.stamps is not None:
            continue
        heading = heading_of(column)
        if heading.role and not (column.problem and heading.role in ("deviation", "coherence")):
            rank = (heading.is_hint, bool(column.problem))
            ranked.setdefault(heading.role, {}).setdefault(rank, []).append(column)
    return {role: by_rank[min(by_rank)] for role, by_rank in ranked.items()}


def unreadable_columns(table: Table, roles: Collection[str]) -> list[Column]:
    """The columns that are named for one of these roles, but hold text or nothing."""
    return [
        column
        for column in table.columns
        if column.values is None and heading_of(column).role in roles
    ]


def complete_forms(by_role: ColumnsByRole) -> list[tuple[str, str]]:
    """Those of the Cartesian and the polar form for which both columns are there."""
    return [form for form in (CARTESIAN, POLAR) if set(form) <= set(by_role)]
