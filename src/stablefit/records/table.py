"""What every file reader is given, and what it returns."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from stablefit.errors import DataError
from stablefit.records.names import find_column

_SEPARATOR_WORDS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class ReaderOptions:
    """Answers to what a file can leave open; see `stablefit.read`. None means: find out."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    date_format: str | None = None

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
    """

    name: str
    values: np.ndarray | None
    problem: str | None = None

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
    """The columns of a file, in its order and of one length.

    Attributes
    ----------
    columns : tuple of Column
    place : callable
        Says where a row is in the file, for example "line 12".
    dt : float or None
        The sample time, if the file states it.
    notes : tuple of str
        What was assumed or left out.
    """

    columns: tuple[Column, ...]
    place: Callable[[int], str] = sample_number
    dt: float | None = None
    notes: tuple[str, ...] = ()

    def find(self, choice: str | int) -> Column:
        """The column with this name or number."""
        try:
            return self.columns[find_column(choice, [column.name for column in self.columns])]
        except DataError as error:  # the notes often explain a name that is not there
            raise DataError(" ".join([str(error), *self.notes])) from None

    def channel(self, column: Column) -> np.ndarray:
        """The values of a column that must hold measurements."""
        if column.is_temporal:
            raise DataError(f"column {column.name!r} holds times, not measurements.")
        values = column.checked()
        if np.isinf(values).any():
            raise DataError(
                f"column {column.name!r} has an infinite value at "
                f"{self.place(int(np.argmax(np.isinf(values))))}. Correct it, or mark it as "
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
