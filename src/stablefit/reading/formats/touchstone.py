"""Read Touchstone files, in which network analysers list a network's parameters over frequency.

::

    ! a comment
    # MHz S MA R 50
    1.0   0.95 -12.0

The format is that of the IBIS Open Forum's Touchstone File Format Specification. Version 1 has only
the line of options, and a suffix such as .s2p gives the number of ports. Version 2 adds keywords
such as ``[Number of Ports]``. Y, Z, G and H parameters are converted to S parameters; version 1
holds them normalised to the reference resistance, and version 2 in ohms and siemens.
"""

import io
import math
import re
from array import array
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from stablefit._typing import Array, Complex
from stablefit.errors import DataError
from stablefit.reading.formats.decoding import to_utf8
from stablefit.reading.limits import MAX_PORTS, check_size
from stablefit.reading.table import Column, ReaderOptions, Table

_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
#: The words that each option may be, and its default.
_OPTIONS = {
    "unit": (tuple(_HERTZ), "GHz"),
    "parameter": (("s", "y", "z", "g", "h"), "S"),
    "format": (("ma", "db", "ri"), "MA"),
}
_DEFAULT_OHMS = 50.0
#: The keywords of version 2 that have arguments, and those that begin a part of the file.
_SETTINGS = (
    *("version", "number of ports", "two-port data order", "number of frequencies", "reference"),
    *("number of noise frequencies", "matrix format", "mixed-mode order"),
)
_PARTS = ("network data", "noise data", "begin information", "end information", "end")
#: For each port, +1 if the parameters give its voltage, and −1 if they give its current.
_DEPENDENT_SIGNS = {"z": [1], "y": [-1], "h": [1, -1], "g": [-1, 1]}
#: The numbers on a line of noise parameters.
_NOISE_NUMBERS = 5
_FULL_OPTION_LINE = re.compile(
    rb"(?:[ \t]*(?:![^\r\n]*)?[\r\n])*[ \t]*# *[kmg]?hz\s+[syzgh]\s+(?:ma|db|ri)\s+r\s+\d"
)


@dataclass
class _Contents:
    """A file without its comments.

    Attributes
    ----------
    options : list of str, or None
        The words of the first line of options.
    keywords : dict
        The arguments of each keyword. All words are in lower case.
    numbers : array of floats
        The network data, in the file's order.
    counts, lines : arrays of integers
        For each line of network data, how many numbers it has, and its number in the file.
    """

    options: list[str] | None = None
    keywords: dict[str, list[str]] = field(default_factory=dict)
    numbers: array = field(default_factory=lambda: array("d"))
    counts: array = field(default_factory=lambda: array("q"))
    lines: array = field(default_factory=lambda: array("q"))

    @property
    def is_version_1(self) -> bool:
        return self.keywords.get("version", ["1"])[:1] in (["1"], ["1.0"], ["1.1"])

    def choice(self, keyword: str, allowed: tuple[str, ...]) -> str:
        """A keyword's argument. Without the keyword, it is the first that is `allowed`."""
        argument = " ".join(self.keywords.get(keyword, allowed[:1]))
        if argument not in allowed:
            raise DataError(f"[{keyword}] is {argument!r:.40}; expected {' or '.join(allowed)}.")
        return argument

    def count(self, keyword: str) -> int | None:
        """A keyword's whole number, or None without the keyword."""
        if keyword not in self.keywords:
            return None
        argument = " ".join(self.keywords[keyword])
        if not re.fullmatch(r"[0-9]{1,12}", argument):
            raise DataError(f"[{keyword}] is {argument!r:.40}; expected a whole number.")
        return int(argument)


def suffix_of(data: bytes, suffixes: list[str]) -> str | None:
    """The suffix under which to parse a Touchstone file, or None if the file is something else."""
    for suffix in suffixes:
        if re.fullmatch(r"\.[sghyz]\d{1,3}p", suffix):
            return suffix
    # Ignore a byte-order mark, and the zero bytes of UTF-16.
    head = data[:100_000].translate(None, b"\0\xef\xbb\xbf\xfe\xff").lower()
    is_version_2 = re.search(rb"\[version\][ \t]*2\.\d", head) and b"[number of ports]" in head
    return ".ts" if is_version_2 or _FULL_OPTION_LINE.match(head) else None


def read_touchstone(data: bytes, options: ReaderOptions, suffix: str) -> Table:
    """Read the columns "frequency" in hertz, "S11 real", "S11 imaginary", "S12 real" and so on."""
    contents = _scan(to_utf8(data, options.encoding)[0])
    if not contents.numbers:
        raise DataError("this Touchstone file holds no frequencies.")
    notes: list[str] = []
    settings, option_ohms = _parse_options(contents.options or [], notes)
    ports = _count_ports(contents, suffix)
    rows, columns = _entry_order(contents, ports, notes)
    records, lines = _split_records(contents, ports, len(rows), notes)
    check_size(len(records) * ports**2, 2, "the network")

    entries = _to_complex(records[:, 1::2], records[:, 2::2], settings["format"])
    matrices = np.empty((len(records), ports, ports), complex)
    matrices[:, columns, rows] = entries  # This mirrors a triangle. A full matrix overwrites it.
    matrices[:, rows, columns] = entries
    ohms = _references(contents.keywords.get("reference", option_ohms), ports)
    if "mixed-mode order" in contents.keywords:
        order, factors = _mixed_modes(contents.keywords["mixed-mode order"], ports, notes)
        matrices, ohms = matrices[:, order][:, :, order], ohms * factors
    if (parameter := settings["parameter"]) != "s":
        matrices = _to_scattering(matrices, parameter, None if contents.is_version_1 else ohms)
        references = ", ".join(f"{value:g}" for value in np.unique(ohms))
        notes.append(
            f"Its {parameter.upper()} parameters were converted to S parameters, with a reference "
            f"of {references} ohms."
        )

    table = [Column("frequency", records[:, 0] * _HERTZ[settings["unit"]], unit="Hz")]
    between_ports = "_" if ports > 9 else ""
    for row, column in product(range(ports), repeat=2):
        name = f"S{row + 1}{between_ports}{column + 1}"
        values = matrices[:, row, column]
        table += [Column(f"{name} real", values.real), Column(f"{name} imaginary", values.imag)]
    return Table(tuple(table), lambda row: f"line {lines[row]}", notes=tuple(notes))


def _scan(data: bytes) -> _Contents:
    """Sort the lines of a UTF-8 text into options, keywords and network data."""
    contents = _Contents()
    keyword = "network data"
    for number, raw_line in enumerate(io.BytesIO(data), 1):
        line = raw_line.partition(b"!")[0].decode().strip().lower()
        is_information = keyword == "begin information" and "[end information]" not in line
        if not line or is_information:
            continue
        if line.startswith("#"):
            if contents.options is None:  # Any later line of options is to be ignored.
                contents.options = line[1:].split()
        elif line.startswith("["):
            name, _, arguments = line[1:].partition("]")
            keyword = " ".join(name.replace("_", " ").split())
            if keyword not in _SETTINGS + _PARTS:
                raise DataError(
                    f"line {number} has the keyword [{name:.40}], which is not one of Touchstone "
                    "2.0. Export the network as version 1 or 2.0."
                )
            if keyword == "end":
                break
            contents.keywords[keyword] = arguments.split()
        elif _awaits_arguments(contents, keyword):
            contents.keywords[keyword] += line.split()
        elif keyword != "noise data":
            words = line.split()
            try:
                contents.numbers.extend(map(float, words))
            except ValueError:
                raise DataError(
                    f"line {number} is {line!r:.60}; expected numbers with decimal points, between "
                    "spaces. Correct it, or begin it with ! if it is a comment."
                ) from None
            contents.counts.append(len(words))
            contents.lines.append(number)
    return contents


def _awaits_arguments(contents: _Contents, keyword: str) -> bool:
    """Whether the arguments of the latest keyword go on in the next line."""
    if keyword not in _SETTINGS:
        return False
    has_one_for_each_port = keyword in ("reference", "mixed-mode order")
    expected = (contents.count("number of ports") or 1) if has_one_for_each_port else 1
    return len(contents.keywords[keyword]) < expected


def _parse_options(words: list[str], notes: list[str]) -> tuple[dict[str, str], list[str]]:
    """The unit, parameter and format, and the resistances after R. Any order is allowed."""
    settings: dict[str, str] = {}
    ohms: list[str] = []
    follows_r = False
    for word in words:
        option = next((name for name, (known, _) in _OPTIONS.items() if word in known), None)
        if option and settings.setdefault(option, word) == word:
            follows_r = False
        elif word == "r":
            follows_r = True
        elif follows_r and not option:
            ohms.append(word)
        else:
            raise DataError(
                f"the line of options has {word!r:.40}. Expected at most one each of Hz, kHz, MHz "
                "or GHz; S, Y, Z, G or H; MA, DB or RI; and R with a resistance."
            )
    defaults = {name: default for name, (_, default) in _OPTIONS.items() if name not in settings}
    if defaults:
        taken = ", ".join(f"the {name} {default}" for name, default in defaults.items())
        notes.append(f"For the options that it leaves out, Touchstone prescribes {taken}.")
    return settings | {name: default.lower() for name, default in defaults.items()}, ohms


def _count_ports(contents: _Contents, suffix: str) -> int:
    """The number of ports, by the keyword, the suffix, or else the first frequency's numbers."""
    ports = contents.count("number of ports")
    if ports is None and suffix != ".ts":
        ports = int(suffix[2:-1])
    if ports is None:
        # Only the first line of each frequency has an odd count, since the rest are pairs.
        counts = np.array(contents.counts)
        next_start = 1 + np.argmax(np.append(counts[1:] % 2, 1))
        ports = math.isqrt(counts[:next_start].sum() // 2)
    if not 1 <= ports <= MAX_PORTS:
        raise DataError(f"the network has {ports} ports; expected 1 to {MAX_PORTS}. Export fewer.")
    return ports


def _entry_order(contents: _Contents, ports: int, notes: list[str]) -> tuple[Array, Array]:
    """The row and the column of each entry, in the order in which the file lists them."""
    shape = contents.choice("matrix format", ("full", "lower", "upper"))
    if shape != "full":
        rows, columns = np.tril_indices(ports) if shape == "lower" else np.triu_indices(ports)
        return rows, columns
    rows, columns = np.divmod(np.arange(ports**2), ports)
    if ports != 2:
        return rows, columns
    if not contents.is_version_1 and "two-port data order" not in contents.keywords:
        notes.append("It has no [Two-Port Data Order], so 21 was taken to come before 12.")
    is_by_columns = contents.choice("two-port data order", ("21_12", "12_21")) == "21_12"
    return (columns, rows) if is_by_columns else (rows, columns)


def _split_records(
    contents: _Contents, ports: int, entries: int, notes: list[str]
) -> tuple[Array, Array]:
    """The (frequencies, 1 + 2 entries) numbers without noise data, and the line of each frequency.

    A number too few would shift all that follow, so the lines must agree with that size.
    """
    numbers, counts, lines = map(np.asarray, (contents.numbers, contents.counts, contents.lines))
    size = 1 + 2 * entries
    offsets = np.cumsum(counts) - counts
    has_noise = "noise data" in contents.keywords
    if ports == 2 and contents.is_version_1:
        # Noise data begin where the frequency stops rising.
        is_noise = (offsets >= size) & (offsets % size == 0) & (counts == _NOISE_NUMBERS)
        is_noise[is_noise] = numbers[offsets[is_noise]] <= numbers[offsets[is_noise] - size]
        first = np.argmax(is_noise)
        if is_noise.any() and (counts[first:] == _NOISE_NUMBERS).all():
            has_noise = True
            numbers, counts, offsets = numbers[: offsets[first]], counts[:first], offsets[:first]
    if has_noise:
        notes.append("Its noise parameters were left out.")

    stated = contents.count("number of frequencies")
    if stated is None or len(numbers) != stated * size:
        is_faulty = (offsets % size + counts > size) | ((counts % 2 == 1) != (offsets % size == 0))
        is_faulty[-1] |= len(numbers) % size != 0
        if is_faulty.any():
            raise DataError(
                f"the numbers up to line {lines[np.argmax(is_faulty)]} do not fit a network of "
                f"{ports} port(s), which has {size} for each frequency. Check that line, and the "
                "number of ports that the suffix or [Number of Ports] gives."
            )
        if stated is not None:
            raise DataError(
                f"[Number of Frequencies] is {stated}, but there are {len(numbers) // size}. The "
                "file may have been cut short; if it is whole, correct that number."
            )
    first_lines = np.searchsorted(offsets, np.arange(0, len(numbers), size), side="right") - 1
    return numbers.reshape(-1, size), lines[first_lines]


def _to_complex(first: Array, second: Array, form: str) -> Complex:
    """Join pairs: real and imaginary parts, or a magnitude, plain or in dB, and degrees."""
    with np.errstate(over="ignore", invalid="ignore"):  # Infinity is refused where it is used.
        if form == "ri":
            return first + 1j * second
        return (10 ** (first / 20) if form == "db" else first) * np.exp(1j * np.radians(second))


def _references(words: list[str], ports: int) -> Array:
    """The (ports,) reference resistances in ohms, from none, one for all ports, or one for each.

    They are NaN if the words are anything else, which matters only for a conversion.
    """
    with suppress(ValueError):
        ohms = np.broadcast_to([float(word) for word in words] or [_DEFAULT_OHMS], ports)
        if (np.isfinite(ohms) & (ohms > 0)).all():
            return ohms
    return np.full(ports, np.nan)


def _mixed_modes(modes: list[str], ports: int, notes: list[str]) -> tuple[Array, Array]:
    """For each port, the row of the file that it stands for, and the factor on its reference.

    A pair's differential mode takes its lower port's place, and has twice the reference. Its common
    mode takes the higher port's, and has half.
    """
    places = []
    for mode in modes:
        is_valid = re.fullmatch(r"s[0-9]{1,4}|[dc][0-9]{1,4},[0-9]{1,4}", mode)
        numbers = [int(number) for number in mode[1:].split(",")] if is_valid else [0]
        places.append(max(numbers) if mode.startswith("c") else min(numbers))
    if sorted(places) != list(range(1, ports + 1)):
        raise DataError(
            f"[Mixed-Mode Order] is {' '.join(modes).upper()!r:.80}; expected each of the {ports} "
            "ports once as S, or in one pair as both D and C."
        )
    order = np.argsort(places)
    listing = ", ".join(modes[row].upper() for row in order)
    notes.append(f"Its parameters are of mixed modes: ports 1 to {ports} stand for {listing}.")
    return order, np.array([{"s": 1, "d": 2, "c": 0.5}[modes[row][0]] for row in order])


def _to_scattering(matrices: Complex, parameter: str, ohms: Array | None) -> Complex:
    """Convert (frequencies, ports, ports) Y, Z, G or H parameters P to S parameters.

    P is first normalised by the (ports,) `ohms`, unless they are None. The normalised voltages and
    currents are a + b and a − b, in the incident and reflected waves. With D the diagonal matrix of
    `_DEPENDENT_SIGNS`, a + D b = P (a − D b), and so S = D (P + I)⁻¹ (P − I).
    """
    ports = matrices.shape[1]
    if parameter in "gh" and ports != 2:
        raise DataError(f"{parameter.upper()} parameters need 2 ports, but there are {ports}.")
    signs = np.broadcast_to(_DEPENDENT_SIGNS[parameter], ports)
    if ohms is not None:
        if np.isnan(ohms).any():
            raise DataError(
                "the reference is not one positive resistance, nor one for each port. Correct the "
                "number after R, or [Reference]."
            )
        scales = ohms ** (-signs / 2)
        matrices = matrices * np.outer(scales, scales)
    identity = np.eye(ports)
    try:
        return signs[:, None] * np.linalg.solve(matrices + identity, matrices - identity)
    except np.linalg.LinAlgError:
        raise DataError(
            "at some frequency the network has no S parameters for its reference resistance. "
            "Remove that frequency, or export the network with another reference."
        ) from None
