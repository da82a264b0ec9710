"""What every file reader is given, and what it returns."""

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
    """Answers to what a file can leave open; see `stablefit.read`. None means: find out."""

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
        Why the column cannot be used. It becomes an error only if somebody needs the column.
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
    before : float or None
        The steady level before the first row, if it is stated.
    is_trigger : bool
        Whether it holds the codes of events, and so is read only on request.
    """

    name: str
    values: np.ndarray | None
    problem: str | None = None
    unit: str | None = None
    alias: str | None = None
    cells: Any = None
    stamps: np.ndarray | None = None
    path: str | None = None
    before: float | None = None
    is_trigger: bool = False

    @property
    def is_numeric(self) -> bool:
        return self.values is not None and self.values.dtype.kind == "f"

    @property
    def is_temporal(self) -> bool:
        return self.values is not None and self.values.dtype.kind in "mM"

    def checked(self) -> np.ndarray:
        """The values, or the column's problem as an error."""
        if self.problem or self.values is None:
            raise DataError(f"column {self.name!r} {self.problem}")
        return self.values


def sample_number(row: int) -> str:
    """Locate a row of a file that has no lines."""
    return f"sample {row + 1}"


@dataclass(frozen=True, eq=False)
class Table:
    """The columns of a file, in its order. Those without stamps of their own share the rows.

    Attributes
    ----------
    columns : tuple of Column
    place : callable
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
    """

    columns: tuple[Column, ...]
    place: Callable[[int], str] = sample_number
    dt: float | None = None
    notes: tuple[str, ...] = ()
    time_unit: str | None = None
    has_variables: bool = False
    others: tuple[ReaderOptions, ...] = ()

    def has(self, choice: str | int) -> bool:
        """Whether some column, or more than one, answers to this."""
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
            ends = [c for c in self.columns if f".{c.path}".endswith(f".{choice}") and c.path]
            # The first release took some rows of units for the names.
            units = distinct_names([column.unit or "" for column in self.columns])
            if len(ends) == 1 or (not ends and choice in units):
                return ends[0] if ends else self.columns[units.index(str(choice))]
            # The notes often explain a name that is not there.
            raise type(error)(" ".join([str(error), *self.notes])) from None

    def noting(self, *notes: str) -> "Table":
        """The same table with more notes."""
        return replace(self, notes=(*self.notes, *notes))

    def channel(self, column: Column) -> np.ndarray:
        """The values of a column that must hold measurements."""
        if column.is_temporal:
            raise DataError(f"column {column.name!r} holds times, not measurements.")
        values = column.checked()
        if np.isinf(values).any():
            place = self.place if column.stamps is None else sample_number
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
    return [
        (label if counts[label] == 1 else f"{label} [{number}]") if label else str(number)
        for number, label in enumerate(labels, 1)
    ]
