"""What a serial monitor saves: a stamp before each line, and values that carry their names."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import pandas as pd

from stablefit.errors import DataError
from stablefit.reading.formats.cells import is_value, parse_column
from stablefit.reading.formats.dates import DATE
from stablefit.reading.formats.separators import COMMENT, find_separator, split
from stablefit.reading.limits import check_cells, check_size
from stablefit.reading.names import listing
from stablefit.reading.table import Column, ReaderOptions, Table, distinct_names
from stablefit.reading.unit_names import is_unit

_TIME = r"(?:\d[-\d/.]{5,9}[ T])?\d\d?:\d\d:\d\d(?:[.,:]\d+)?"
_STAMPED = re.compile(
    rf"^ *(\"?)(?:\[ *({_TIME}|\d+\.\d+) *\]:? ?|({_TIME}) ?-?> ?)(.*)", re.MULTILINE
)
_LEADING_TIME = re.compile(rf" *({_TIME})Z?[\s,;:]+")
_BRACKETED = re.compile(r"^ *[(\[<]([-+\d.eE]+(?:[,; \t]+[-+\w.]+)+),?[)\]>] *$", re.MULTILINE)
_PAIR = re.compile(r"[^\W\d][^\s:=,;]{0,40} ?[:=]\s*[-+]?\.?\d")
# A name that comes this much less often than the commonest belongs to a message.
_RARE = 0.05
#: A line's stamp, the name and the unit of each of its values, and the values.
_Line = tuple[str, tuple[tuple[str, str | None], ...], list[str]]


def has_pairs(head: list[str]) -> bool:
    """Whether the values have names beside them, in a way that no separator makes a table of."""
    lines = [_unstamped(line)[1] for line in _sample(head)]
    paired = [line for line in lines if _PAIR.search(DATE.sub("", line))]
    if len(paired) <= len(lines) / 2:
        return False
    separator = find_separator(paired, None)
    rows = [split(line, separator) for line in paired[:5]]
    values = [sum(map(is_value, row)) for row in rows]
    if not all(values):
        return True
    # Beside numbers in cells of their own, a pair may be just a cell of text.
    width = len(split(_sample(head)[-1], separator))
    if separator != " " and any(_is_header(line, separator, width) for line in head[:60]):
        return False
    outlines = Counter(re.sub(r"[-+\d.\s]", "", line) for line in paired)
    if outlines.most_common(1)[0][1] <= 0.8 * len(paired) and separator == " ":
        return True  # the channels take turns
    is_tied = any(_PAIR.search(DATE.sub("", cell)) for row in rows for cell in row)
    return is_tied and values[0] <= len(rows[0]) / 2


def as_table(data: bytes, head: list[str], separator: str | None) -> bytes | None:
    """The log with ``12:00:00.123 -> `` made a first column, and ``(1, 2)`` a plain row.

    None if its lines have neither.
    """
    sample = _sample(head)
    stamped = [found for line in sample if (found := _STAMPED.match(line))]
    if len(stamped) <= len(sample) / 2:
        in_brackets = sum(bool(_BRACKETED.match(line)) for line in sample) > len(sample) / 2
        return _BRACKETED.sub(r"\1", data.decode()).encode() if in_brackets else None
    rests = [found[1] + found[4] for found in stamped]
    if stamped[0][3] and " -> " in stamped[0][0] and not re.search("[,;|]", "".join(rests[-5:])):
        return None  # the arrow is a column like the others
    mark = separator or find_separator([_BRACKETED.sub(r"\1", rest) for rest in rests], None)

    def as_cell(found: re.Match[str]) -> str:
        rest = _BRACKETED.sub(r"\1", found[1] + found[4])
        if not rest.strip():
            return ""
        is_text = not any(map(is_value, split(rest, mark)))
        return f'"{"time" if is_text else found[2] or found[3]}"{mark}{rest}'

    return _STAMPED.sub(as_cell, data.decode()).encode()


def read_pairs(data: bytes, options: ReaderOptions) -> Table:
    """Read lines of ``name:value``. A row ends where one of its names comes again."""
    check_cells(data.count(b":") + data.count(b"="), "the log")
    lines = data.decode().replace("\xa0", " ").split("\n")
    if options.decimal is None:
        _check_decimal_mark(_sample(lines[:1000]))
    number = _number(options.decimal or ".")
    parsed: dict[int, _Line] = {}
    for place, line in enumerate(lines):
        stamp, rest = _unstamped(line)
        if rest.strip() and not re.match(COMMENT, line):
            pieces = number.split(rest)
            parsed[place] = (stamp, _describe(tuple(pieces[::2])), pieces[1::2])
    parsed = _with_headings(parsed, lines)
    counts = Counter(name for _, fields, _ in parsed.values() for name, _ in fields)
    common = {name for name, count in counts.items() if count >= _RARE * max(counts.values())}

    has_stamps = sum(bool(stamp) for stamp, _, _ in parsed.values()) > len(parsed) / 2

    rows: list[dict[str, str]] = []
    units: dict[str, str | None] = {}
    places, skipped = [], []
    for place, (stamp, fields, values) in parsed.items():
        names = [name for name, _ in fields]
        is_row = any(name in common and not name.isdigit() for name in names)
        if not is_row or (has_stamps and not stamp):
            skipped.append(place)
            continue
        if not rows or any(name in rows[-1] for name in names):
            rows.append({"": stamp})
            places.append(place + 1)
        rows[-1].update(zip(names, values, strict=True))
        units.update(field for field in fields if field[1])
    keys = list(dict.fromkeys(key for row in rows for key in row if key or row[key]))
    rare = [key for key in keys if key and key not in common]
    keys = [key for key in keys if key not in rare]
    check_size(len(rows), len(keys), "the log")
    check_cells(len(rows) * len(keys), "the log")

    def where(row: int) -> str:
        return f"line {places[row]}"

    def columns() -> Iterator[Column]:
        for key, name in zip(keys, distinct_names([key or "time" for key in keys]), strict=True):
            cells = pd.Series([row.get(key, "") for row in rows], dtype=object)
            column = parse_column(name, cells, where, options.decimal or ".", options.date_format)
            yield replace(column, unit=units.get(key))

    notes = (
        [stray_note(len(skipped), lines[skipped[0]], f"line {skipped[0] + 1}")] if skipped else []
    )
    if rare:
        notes.append(f"Left out {listing(rare)}, found in only a few lines.")
    if len(parsed) - len(skipped) > 1.5 * len(rows):
        first = next(key for key in keys if key)
        notes.append(f"A row takes several lines, and was taken to begin with {first!r}.")
    return Table(tuple(columns()), where, notes=tuple(notes))


def _with_headings(parsed: dict[int, _Line], lines: list[str]) -> dict[int, _Line]:
    """Tell apart names that recur under several headings, as ``x`` does in a dump of YAML."""
    rests = {place: _unstamped(lines[place])[1] for place in parsed}
    is_flat = len({len(rest) - len(rest.lstrip()) for rest in rests.values()}) == 1
    above: list[tuple[int, str]] = []
    paths = {}
    for place, rest in rests.items():
        indent = len(rest) - len(rest.lstrip())
        is_heading = not parsed[place][1] and rest.rstrip().endswith(":")
        # Where nothing is indented, a heading lasts until the next.
        above = [each for each in above if each[0] < indent or (is_flat and not is_heading)]
        paths[place] = "".join(f"{heading}." for _, heading in above)
        above += [(indent, rest.strip(" \t:"))] * is_heading
    uses = Counter((name, paths[place]) for place, line in parsed.items() for name, _ in line[1])
    # A heading that stands once above many rows is a message.
    headings = Counter(path for place, path in paths.items() if path != paths.get(place - 1))
    common = [name for (name, path), count in uses.items() if headings[path] > max(count / 2, 2)]
    shared = {name for name, count in Counter(common).items() if count > 1}
    return (
        {
            place: (stamp, tuple((paths[place] * (n in shared) + n, u) for n, u in fields), values)
            for place, (stamp, fields, values) in parsed.items()
        }
        if shared
        else parsed
    )


def stray_note(count: int, first: str, place: str) -> str:
    """What to say of the lines that were skipped."""
    return f"Skipped {count} line(s) that are not data, the first {first.strip()!r:.60} at {place}."


def _is_header(line: str, separator: str, width: int) -> bool:
    cells = split(line, separator)
    return len(cells) == width and not (_PAIR.search(line) or any(map(is_value, cells)))


def _sample(head: list[str]) -> list[str]:
    lines = [line for line in head if re.search(r"\d", line) and not re.match(COMMENT, line)]
    # Settings are pairs too, so lines of bare numbers, where there are some, are the data.
    bare = [line for line in lines if not re.search(r"[^-+\d.,;|\seE]", line)]
    lines = bare if len(bare) > max(len(lines) / 10, 5) else lines
    return lines[len(lines) // 2 :][-60:]


def _unstamped(line: str) -> tuple[str, str]:
    if found := _STAMPED.match(line):
        return found[2] or found[3], found[4]
    if (found := _LEADING_TIME.match(line)) and DATE.fullmatch(found[1]):
        return found[1], line[found.end() :]
    return "", line


def _number(decimal: str) -> re.Pattern[str]:
    """A value, but not the digits in a name such as A0 or "Sensor 1:", or in a unit."""
    digits = rf"[-+]?(?>(?:\d+(?:[{decimal}]\d+)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?)"
    word = r"(?<=[:= ])(?i:nan|-?inf|ovf)\b"
    return re.compile(rf"(?<![\w.^])(?<!\w[(\[])({digits}|{word})(?!_|[)\]]? ?[:=])")


@lru_cache(maxsize=256)
def _describe(between: tuple[str, ...]) -> tuple[tuple[str, str | None], ...]:
    """The name and the unit of each value in a line, from the texts around the values."""
    names: list[str] = []
    units: list[str | None] = []
    label, count = "", 0
    for number, text in enumerate(between):
        if number:
            word = re.match(r" ?([^\s,;|:=]+)(?![^\s,;|])(?!\s*[:=])", text)
            is_last = number == len(between) - 1
            has_unit = word and (is_unit(word[1]) or (is_last and word[1].isalpha()))
            units.append(word[1] if word and has_unit else None)
            text = text[word.end() :] if word and has_unit else text
        if number < len(between) - 1:
            words = re.split(r"[,;|\t]|: (?=\w)", text.rstrip())[-1].strip(" \xa0:=>{}\"'")
            label, count = (
                (words, 1) if re.search(r"[:=]\s*$", text) and words else (label, count + 1)
            )
            names.append(label if label and count == 1 else f"{label}_{count}".lstrip("_"))
    return tuple(zip(distinct_names(names), units, strict=True))


def _check_decimal_mark(lines: list[str]) -> None:
    text = "\n".join(_unstamped(line)[1] for line in lines)
    if (found := re.search(r"[:=] *-?\d+,\d+", text)) and not re.search(r"\d\.\d|,\d+,-?\d", text):
        raise DataError(
            f"{found[0]!r} is ambiguous: it may be two values, or one with a decimal comma. Say "
            "which is the decimal mark with --decimal."
        )
