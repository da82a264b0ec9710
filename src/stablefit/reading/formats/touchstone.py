"""Touchstone files from network analysers, through scikit-rf."""

import io
import re
from itertools import product

import numpy as np

from stablefit.errors import DataError
from stablefit.reading.formats.extras import require
from stablefit.reading.limits import check_size
from stablefit.reading.table import Column, ReaderOptions, Table


def suffix_of(data: bytes, suffixes: list[str]) -> str | None:
    """The suffix that marks a Touchstone file. In version 1, it alone says how many ports."""
    for suffix in suffixes:
        if re.fullmatch(r"\.[sghyz]\d{1,3}p", suffix):
            return suffix
    is_second = re.search(rb"(?im)^\[version\] +2\.\d", data[:100_000])
    return ".ts" if is_second and b"[number of ports]" in data[:100_000].lower() else None


def read_touchstone(data: bytes, options: ReaderOptions, suffix: str) -> Table:
    """The frequency, and the real and imaginary part of each scattering parameter."""
    # `skrf.Network` would first try to unpickle the file.
    parser = require("skrf", "a Touchstone file").io.touchstone.Touchstone
    text = io.StringIO(data.removeprefix(b"\xef\xbb\xbf").decode("latin-1"), newline=None)
    text.name = f"network{suffix}"
    parsed = parser(text)
    frequency, scattering = parsed.get_sparameter_arrays()
    if not len(frequency):
        raise DataError("this Touchstone file holds no frequencies.")
    ports = scattering.shape[1]
    check_size(len(frequency), 2 * ports**2, "the network")
    columns = [Column("frequency", np.array(frequency, dtype=float), unit="Hz")]
    for row, column in product(range(ports), repeat=2):
        name, values = f"S{row + 1}{'_' * (ports > 9)}{column + 1}", scattering[:, row, column]
        columns += [Column(f"{name} real", values.real), Column(f"{name} imaginary", values.imag)]
    notes = []
    if parsed.parameter != "s":
        notes.append(f"Its {parsed.parameter.upper()} parameters were converted to S parameters.")
    return Table(tuple(columns), notes=tuple(notes))
