"""The interface of the file readers: each takes `ReaderOptions`, and returns a `Table`.

A table is a file's columns as they were written. Nothing has been chosen, sorted or resampled yet,
and a faulty column carries its problem instead of raising it.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stablefit.errors import DataError
from stablefit.reading.names import UnknownName, find_column

_SEPARATOR_WORDS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class ReaderOptions:
    """The user's settings for a file's layout; see `stablefit.read`. None means: detect it."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    date_format: str | None = None
    header_row: int | None = None
    skip_rows: int | None = None
    long: str | int | None = None

    def __post_init__(self) -> None:
        if self.separator is not None:
            mark = _SEPARATOR_WORDS.get(self.separator, self.separator)
            if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '\r\n"':
                raise DataError(
                    f"the separator is {self.separator!r}; expected one punctuation mark, "
                    "'tab' or 'space'."
                )
            object.__setattr__(self, "separator", mark)
        if self.decimal not in (None, ".", ","):
            raise DataError(f"the decimal mark is {self.decimal!r}; expected '.' or ','.")
        for name in ("header_row", "skip_rows"):
            count = getattr(self, name)
            if count is not None and (type(count) is not int or count < 0):
                raise DataError(f"{name} is {count!r}; expected a whole number, 0 or more.")


class SeveralTables(DataError):
    """Nothing in the file says which of its tables to read. Each of `others` reads one."""

    others: tuple[ReaderOptions, ...] = ()


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a file.

    Attributes
    ----------
    name : str
    values : (rows,) array or None
        Floats, dates or durations. None for text and for an empty column.
    problem : str or None
        Why the column cannot be used, as the end of a sentence that begins with its name. It
        becomes an error only if the column is needed.
    unit : str or None
        As the file states it, apart from the name.
    alias : str or None
        A second name, such as the label of a variable.
    path : str or None
        Where a variable lies in its file's structures, as in ``run.signals.values``.
    cells : pandas.Series of str, or None
        The cells as they were written, if some are text.
    stamps : array or None
        The time of each value, for a channel that does not share the table's rows.
    level_before : float or None
        The steady level before the first row, if it is stated.
    is_trigger : bool
        Whether it holds the codes of events, and so is read only on request.
    has_zone : bool
        Whether its dates, or its stamps, were converted to UTC from another time zone.
    """

    name: str
    values: np.ndarray | None
    problem: str | None = None
    unit: str | None = None
    alias: str | None = None
    cells: Any = None
    stamps: np.ndarray | None = None
    path: str | None = None
    level_before: float | None = None
    is_trigger: bool = False
    has_zone: bool = False

    @property
    def is_numeric(self) -> bool:
        return self.values is not None and self.values.dtype.kind == "f"

    @property
    def is_text(self) -> bool:
        return self.values is None and self.cells is not None

    @property
    def is_temporal(self) -> bool:
        """Whether the values are dates or durations."""
        return self.values is not None and self.values.dtype.kind in "mM"

    def checked_values(self) -> np.ndarray:
        """Return the values, or raise the column's problem as a `DataError`."""
        if self.problem or self.values is None:
            raise DataError(f"column {self.name!r} {self.problem}")
        return self.values


def sample_number(row: int) -> str:
    """Describe a row of a file that has no lines, such as "sample 12", counting from 1."""
    return f"sample {row + 1}"


@dataclass(frozen=True, eq=False)
class Table:
    """The columns of a file, in its order. Those without stamps of their own share the rows.

    Attributes
    ----------
    columns : tuple of Column
    describe_row : callable
        Says where a row is in the file, for example "line 12".
    dt : float or None
        The sample time, if the file states it.
    notes : tuple of str
        What was assumed or left out.
    time_unit : "s" or None
        The unit of `dt` and of the columns' own stamps, if it is known.
    has_variables : bool
        Whether the columns are separate variables, so that their order means nothing.
    others : tuple of ReaderOptions
        How to read each of the file's other tables.
    remarks : tuple of str
        The titles, comments and settings above a table of text.
    """

    columns: tuple[Column, ...]
    describe_row: Callable[[int], str] = sample_number
    dt: float | None = None
    notes: tuple[str, ...] = ()
    time_unit: str | None = None
    has_variables: bool = False
    others: tuple[ReaderOptions, ...] = ()
    remarks: tuple[str, ...] = ()

    def has(self, choice: str | int) -> bool:
        """Whether any column matches this name or number, even if several do."""
        try:
            self.find(choice)
        except DataError as error:
            return not isinstance(error, UnknownName)
        return True

    def find(self, choice: str | int) -> Column:
        """The column with this name, number or alias, or the only one whose path ends so."""
        try:
            return self.columns[find_column(choice, [column.name for column in self.columns])]
        except DataError as error:
            aliases = [column.alias or column.name for column in self.columns]
            with suppress(DataError):
                return self.columns[find_column(choice, aliases)]
            by_path = [
                column
                for column in self.columns
                if column.path and f".{column.path}".endswith(f".{choice}")
            ]
            if len(by_path) == 1:
                return by_path[0]
            # Programs written for the first release may name a column by its row of units.
            units = distinct_names([column.unit or "" for column in self.columns])
            if not by_path and choice in units:
                return self.columns[units.index(str(choice))]
            # The notes often explain a name that is not there.
            raise type(error)(" ".join([str(error), *self.notes])) from None

    def with_notes(self, *notes: str) -> "Table":
        """The same table with more notes."""
        return replace(self, notes=(*self.notes, *notes))

    def channel(self, column: Column) -> np.ndarray:
        """Return a column's (rows,) measurements. Text, times and infinity are refused."""
        if column.is_temporal:
            raise DataError(f"column {column.name!r} holds times, not measurements.")
        values = column.checked_values()
        if np.isinf(values).any():
            place = self.describe_row if column.stamps is None else sample_number
            raise DataError(
                f"column {column.name!r} has an infinite value at "
                f"{place(int(np.argmax(np.isinf(values))))}. Correct it, or mark it as "
                "missing with NaN."
            )
        return values


def distinct_names(labels: Sequence[str]) -> list[str]:
    """Name a blank label by its column number, and add the number to one that is repeated."""
    labels = [" ".join(label.split()) for label in labels]
    counts = Counter(labels)
    names = []
    for number, label in enumerate(labels, 1):
        if not label:
            names.append(str(number))
        else:
            names.append(label if counts[label] == 1 else f"{label} [{number}]")
    return names
