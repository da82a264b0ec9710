"""A table as CSV, Markdown and LaTeX, in which text stays text."""

import csv
import io
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path

from stablefit._atomic import atomic_path
from stablefit._text import spreadsheet_text
from stablefit_study.tables.latex import floats

Row = Mapping[str, object]


@dataclass(frozen=True)
class Table:
    """Rows with a caption, and what to say in their place if there are none."""

    caption: str
    rows: Sequence[Row]
    if_empty: str = "No run was unstable, so there is nothing to compare."

    def cells(
        self, text: Callable[[str], str], number: Callable[[str, float], str]
    ) -> list[list[str]]:
        """The header and the rows. A missing number is an empty cell."""
        rows = self.rows or [{"note": self.if_empty}]
        columns = list(dict.fromkeys(column for row in rows for column in row))

        def cell(column: str, value: object) -> str:
            if isinstance(value, float):
                return "" if math.isnan(value) else number(column, value)
            return text(" ".join(value.split())) if isinstance(value, str) else str(value)

        body = [[cell(column, row.get(column, math.nan)) for column in columns] for row in rows]
        return [[text(column) for column in columns], *body]

    def csv(self) -> str:
        out = io.StringIO()
        csv.writer(out, lineterminator="\n").writerows(
            self.cells(spreadsheet_text, lambda _, x: f"{x:.9g}")
        )
        return out.getvalue()

    def markdown(self) -> str:
        def escaped(text: str) -> str:
            return re.sub(r"[\\`*\[\]<>|$&~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)

        header, *body = self.cells(escaped, _rounded)
        lines = (f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *body))
        return "\n".join([escaped(self.caption), "", *lines, ""])

    def latex(self, label: str) -> str:
        """Floats that `\\ref{tab:<label>}` refers to."""
        cells = self.cells(str, _rounded)
        numeric = [
            bool(self.rows) and all(_is_number(row.get(column, math.nan)) for row in self.rows)
            for column in cells[0]
        ]
        return floats(self.caption, label, cells, numeric)

    def save(self, stem: Path) -> None:
        for suffix, text in (
            (".csv", self.csv()),
            (".md", self.markdown()),
            (".tex", self.latex(stem.name)),
        ):
            with atomic_path(stem.with_suffix(suffix)) as scratch:
                scratch.write_text(text, encoding="utf-8")


def aim(text: str, value: float, at_most: float = math.inf, at_least: float = -math.inf) -> Row:
    """The row of a target, which was not tested if there is no figure."""
    outcome = "met" if at_least <= value <= at_most else "missed"
    limit = {"at most": at_most} if at_most < math.inf else {"at least": at_least}
    return {
        "aim": text,
        "found": float(value),
        "outcome": "not tested" if math.isnan(value) else outcome,
        **limit,
    }


def _is_number(value: object) -> bool:
    """Or an empty cell."""
    return value == "" or (isinstance(value, Real) and not isinstance(value, bool))


def _rounded(column: str, value: float) -> str:
    if "radius" in column and value < 1:  # rounded down, so that a stable pole never reads as 1
        return f"{math.floor(value * 1e7) / 1e7:.7f}"
    return f"{value:.{7 if 'radius' in column else 4 if abs(value) >= 10 else 3}g}"
