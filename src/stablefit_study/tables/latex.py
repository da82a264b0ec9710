"""A table as LaTeX floats in plain ASCII, which fit the page in one column or two."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from textwrap import wrap

from stablefit_study.summaries.names import METHOD_NAMES

_PACKAGES = "% Needs the packages array, booktabs, graphicx and siunitx."
#: A float holds this many lines. Longer tables continue in further floats.
_LINES_PER_PAGE = 40
#: Text with more characters than this is wrapped in a paragraph of about that width.
_PARAGRAPH_CHARACTERS, _PARAGRAPH = 32, r">{\raggedright\arraybackslash}p{16em}"
_HEADER_CHARACTERS = 10
#: Columns whose cells are methods, and columns of the study's own sentences about methods.
_METHOD_COLUMNS = ("method", "best peer", "plant: best peer", "lowest median")
_SENTENCE_COLUMNS = ("found", "aim")

_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi - pi rho "
    "varsigma sigma tau upsilon varphi chi psi omega"
)
_FORMULAS = {
    **{chr(ord("α") + at): f"\\{name}" for at, name in enumerate(_GREEK.split()) if name != "-"},
    **{"Γ": r"\Gamma", "Δ": r"\Delta", "Θ": r"\Theta", "Λ": r"\Lambda", "Π": r"\Pi"},
    **{"Σ": r"\Sigma", "Φ": r"\Phi", "Ψ": r"\Psi", "Ω": r"\Omega", "µ": r"\mu"},
    **{"−": "-", "×": r"\times", "·": r"\cdot", "±": r"\pm", "∞": r"\infty", "→": r"\to"},
    **{"≤": r"\le", "≥": r"\ge", "≈": r"\approx", "≡": r"\equiv"},
    **{"°": r"^\circ", "²": "^2", "³": "^3", "₂": "_2"},
}
_COMMANDS = {
    **{letter: f"\\{letter}" for letter in "&%$#_{}"},
    **{letter: f"{{{letter}}}" for letter in "[]*"},  # else options of the line break before them
    **{letter: f"${formula}$" for letter, formula in _FORMULAS.items()},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\`{}"},
    **{"–": r"\textendash{}", "—": r"\textemdash{}", "ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}"},
}
#: Unicode's combining accents, with the commands that set them.
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_NUMBER = re.compile(r"(-?)(\d+)(?:\.(\d+))?(?:e([+-])0*(\d+))?")


def escaped(text: str) -> str:
    """The text as it reads. A character that pdflatex has no glyph for shows its code point."""
    return re.sub("-(?=-)", "-{}", "".join(map(_character, unicodedata.normalize("NFC", text))))


def _character(letter: str) -> str:
    if letter in _COMMANDS:
        return _COMMANDS[letter]
    if " " <= letter <= "~":
        return letter
    base, *accents = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and base.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS:
        return f"\\{_ACCENTS[accents[0]]}{{{base}}}"
    return f"(U+{ord(letter):04X})"


def floats(caption: str, label: str, cells: list[list[str]], numeric: Sequence[bool]) -> str:
    """The table of `cells`, whose first row is the header.

    The columns that are `numeric` are aligned at the decimal point. A table that is wider than
    the page is scaled down to it.
    """
    header, *body = cells
    body = [[_with_names(*pair) for pair in zip(header, row, strict=True)] for row in body]
    columns = zip(zip(*body, strict=True), numeric, strict=True)
    layout = " ".join(_number_column(c) if numbers else _text_column(c) for c, numbers in columns)
    heading = " & ".join(map(_heading, header, numeric))
    lines = [_PACKAGES]
    for page, rows in enumerate(_pages(body)):
        title = rf"\caption{{{escaped(caption)}}}\label{{tab:{label}}}"
        lines += [
            r"\begin{table*}",
            r"\centering\small\sisetup{group-digits=false, table-align-exponent=false}",
            r"\addtocounter{table}{-1}\caption[]{Continued.}" if page else title,
            r"\smallskip\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{layout}}}",
            r"\toprule",
            rf"{heading} \\",
            r"\midrule",
            *(" & ".join(map(_cell, row, numeric)) + r" \\" for row in rows),
            r"\bottomrule",
            r"\end{tabular}}",
            r"\end{table*}",
        ]
    return "\n".join([*lines, ""])


def _with_names(column: str, text: str) -> str:
    """Printed names in place of methods' keys. In a sentence, keys that are words stay words."""
    if column in _METHOD_COLUMNS:
        return METHOD_NAMES.get(text, text)
    if column in _SENTENCE_COLUMNS:
        return re.sub(r"\b(eb|lmi|\w+_\w+)\b", lambda key: METHOD_NAMES.get(key[0], key[0]), text)
    return text


def _number_column(cells: Sequence[str]) -> str:
    """A column of siunitx, with room for the most digits that any cell has in each place."""
    parts = [number.groups("") for cell in cells if (number := _NUMBER.fullmatch(cell))]
    sign, whole, fraction, _, exponent = (
        max((len(part[at]) for part in parts), default=0) for at in range(5)
    )
    power = f"e-{exponent}" if exponent else ""
    return f"S[table-format={'-' * sign}{max(whole, 1)}.{fraction}{power}]"


def _text_column(cells: Sequence[str]) -> str:
    return _PARAGRAPH if max(map(len, cells)) > _PARAGRAPH_CHARACTERS else "l"


def _heading(column: str, numeric: bool) -> str:
    text = METHOD_NAMES.get(column, column)
    lines = wrap(text, _HEADER_CHARACTERS, break_long_words=False, break_on_hyphens=False)
    stacked = r"\\".join(map(escaped, lines))
    if len(lines) > 1:
        stacked = rf"\begin{{tabular}}[b]{{@{{}}{'c' if numeric else 'l'}@{{}}}}{stacked}"
        stacked += r"\end{tabular}"
    return rf"\multicolumn{{1}}{{c}}{{{stacked}}}" if numeric else stacked


def _cell(text: str, numeric: bool) -> str:
    if numeric and text.endswith("inf"):
        return rf"{{${text.removesuffix('inf')}\infty$}}"
    return text if numeric else escaped(text)


def _pages(rows: list[list[str]]) -> Iterator[list[list[str]]]:
    page: list[list[str]] = []
    used = 0
    for row in rows:
        height = max(math.ceil(max(map(len, row)) / _PARAGRAPH_CHARACTERS), 1)
        if page and used + height > _LINES_PER_PAGE:
            yield page
            page, used = [], 0
        page.append(row)
        used += height
    yield page
