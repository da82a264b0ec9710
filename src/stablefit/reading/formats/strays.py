"""Lines among the data that are no rows of it: status messages, settings and repeated headers."""

import re
from dataclasses import dataclass

import numpy as np

from stablefit.reading.formats.cells import MISSING, is_number, is_value
from stablefit.reading.formats.dates import DATE
from stablefit.reading.formats.layout import Form, Layout
from stablefit.reading.formats.separators import COMMENT, split

_OF_NUMBERS = b"0123456789+-.eE"


@dataclass(frozen=True)
class Strays:
    """The data, with each stray line made a comment and any further table cut off.

    Attributes
    ----------
    lines : dict
        The text of each stray line, by its number among the data's lines, from 0.
    next_table : int or None
        The number of the line that heads another table.
    """

    data: bytes
    lines: dict[int, str]
    next_table: int | None = None


def find_strays(data: bytes, layout: Layout, separator: str) -> Strays:
    """Look through lines that each end in a line feed."""
    # Without its numbers, nearly every line is one of a few, so few need a closer look.
    outlines = data.translate(None, _OF_NUMBERS)
    if not outlines.translate(None, b" \t,;|\n"):
        return Strays(data, {})
    bounds = np.append(-1, np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))) + 1

    def text(number: int) -> str:
        is_inside = 0 <= number < len(bounds) - 1
        return data[bounds[number] : bounds[number + 1] - 1].decode() if is_inside else ""

    form, plain, strays, labelled = layout.form, {b""}, {}, {}
    next_table = None
    for number, outline in enumerate(outlines.split(b"\n")):
        if outline in plain:
            continue
        line = text(number)
        row = split(line, separator)
        if re.match(COMMENT, line) or not any(row) or line.count('"') % 2:
            continue
        if _is_sound(row, form):
            plain.add(outline)
        elif _is_message(row, form, separator):
            is_set_off = number - 1 in strays or not any(
                map(is_value, split(text(number - 1), separator))
            )
            if _heads_a_table(row, split(text(number + 1), separator), layout, is_set_off):
                next_table = number
                break
            strays[number] = line
        elif form.is_labelled(row) and not form.dated and any(map(DATE.fullmatch, row)):
            strays[number] = line
        elif form.is_labelled(row):
            labelled[number] = row[0]

    # One word in place of a number is a faulty sample, but a run of different ones is settings.
    for number, label in labelled.items():
        beside = (number - 1, number + 1)
        in_run = any(k in strays or labelled.get(k, label) != label for k in beside)
        is_set_off = any(not re.search(r"\w", re.sub(f"^{COMMENT}.*", "", text(k))) for k in beside)
        is_inside = 0 < number < len(bounds) - 2
        if in_run or (is_set_off and is_inside) or re.search("[:=]", label):
            strays[number] = text(number)
    pieces, position = [], 0
    for number in sorted(strays):
        pieces += [data[position : bounds[number]], b"#\n"]
        position = bounds[number + 1]
    pieces.append(data[position : None if next_table is None else bounds[next_table]])
    return Strays(b"".join(pieces), dict(sorted(strays.items())), next_table)


def _is_sound(row: list[str], form: Form) -> bool:
    values, texts = form.tally(row)
    return bool(values and not texts and form.reaches(row) and not _is_count(row, form))


def _is_count(row: list[str], form: Form) -> bool:
    """Whether a row has nothing but a number, where the date should be."""
    is_alone = len(form.valued) > 1 and form.tally(row) == (1, 0) and form.reaches(row)
    return is_alone and any(is_number(row[k]) for k in form.dated)


def _is_message(row: list[str], form: Form, separator: str) -> bool:
    """Whether a row is something else, and not a sample with faulty cells."""
    values, texts = form.tally(row)
    words = [cell for cell in row if cell not in MISSING and not is_value(cell)]
    if not form.reaches(row):
        return len(words) >= max(values, 1)
    if _is_count(row, form):
        return True
    if separator == " ":
        return texts > values and (len(set(words)) > 1 or len(row) != form.width)
    if values or not words:
        return False
    # ERR,ERR stands for a sample, whose place in time must not be lost.
    is_sample = texts == len(form.valued) and len({row[k] for k in form.valued}) == 1
    return not is_sample or (len(form.valued) == 1 and " " in row[form.valued[0]])


def _heads_a_table(row: list[str], below: list[str], layout: Layout, is_set_off: bool) -> bool:
    names, labels = ([cell for cell in cells if cell] for cells in (row, layout.labels))
    if len(names) < 2 or names == labels or any(map(is_value, names)):
        return False
    if len(below) != len(row) or sum(map(is_value, below)) < 2:
        return False
    is_other_width = len(row) != layout.form.width
    return is_other_width or bool(labels and (is_set_off or set(names) & set(labels)))
