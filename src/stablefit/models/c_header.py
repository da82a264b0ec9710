"""A reduced model's plant as one C99 header, in single precision.

Each pair is a `Path`. Its dead time is a tap of its input's ring buffer, and its states move by

    x += (A − I) x + b v.

That is the delta form (Middleton and Goodwin, 1986). A float holds a slow pole's distance from 1 to
seven digits, where it would hold the pole itself to only a few digits of that distance. The small
steps are added by Kahan's compensated summation, so that a slow state does not stall short of its
steady value.
"""

import math
import re
import textwrap
import unicodedata
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stablefit._typing import Array
from stablefit._version import __version__
from stablefit.analysis.findings import channel_label
from stablefit.analysis.summary import Summary
from stablefit.errors import StablefitError, StablefitWarning
from stablefit.models.paths import Path
from stablefit.models.statespace import StateSpaceModel

#: Rounding the coefficients may move a step response by this share of its peak, over these lags.
_ROUNDING_TOLERANCE, _CHECKED_LAGS = 2e-3, 2**14
#: A pair that moves its output by less than this share of its spread is left out. Floats lose it.
_NEGLIGIBLE = 1e-10
#: A float should resolve a channel's level to this share of its spread, or a warning says so.
_COARSE = 0.01
#: With "_t" these are types of C or POSIX, which a program may well have included.
_TAKEN_NAME = re.compile(
    r"u?int(_least|_fast)?(\d+|ptr|max)|s?size|ptrdiff|wchar|wint|float|double|l{0,2}div|fpos|time"
    r"|timer|clock|clockid|[pug]?id|key|mode|off|dev|ino|locale|stack|register|error|pthread|fenv"
    r"|fexcept|imaxdiv|sig_atomic|mbstate|wctype|wctrans|max_align|char\d+|cnd|mtx|thrd|tss"
    r"|speed|cc|tcflag|sem|sigset|siginfo|socklen|nlink|blkcnt|blksize|s?useconds|rlim|regex|glob"
)
_IN_ASCII = str.maketrans({"°": "deg", "μ": "u", "−": "-", "·": ".", "*": "."})
_WIDTH = 100


@dataclass(frozen=True, eq=False)
class Header:
    """The `text` of a header, the `name` before its identifiers, and the floats of its state."""

    text: str
    name: str
    floats: int


@dataclass(frozen=True, eq=False)
class _Term:
    """One path into an output. A `source` of None is the constant 1, which drives the offset."""

    output: int
    source: int | None
    path: Path


def c_header(model: StateSpaceModel, stem: str) -> Header:
    """Write the C code that runs as `model.simulate` does, for a file called `stem`.h.

    Raises a `StablefitError` if single precision cannot hold the model.
    """
    name = _identifier(stem)
    terms = list(_terms(model))
    _warn_of_coarse_levels(model.summary)
    states = sum(len(term.path.A) for term in terms)
    # A ring buffer holds the present sample too.
    rings = [
        1 + max((term.path.delay for term in terms if term.source == source), default=0)
        for source in range(len(model.input_names))
    ]
    lines = [
        *_description(model, name),
        f"#ifndef STABLEFIT_{name.upper()}_H",
        f"#define STABLEFIT_{name.upper()}_H",
        "",
        f"#define {name.upper()}_INPUTS {len(model.input_names)}",
        f"#define {name.upper()}_OUTPUTS {len(model.output_names)}",
        *([f"#define {name.upper()}_DT {_literal(model.dt)}"] if model.dt else []),
        *_state_and_init(name, max(states, 1), rings),
        *_step(model, name, terms, rings),
        "",
        "#endif",
    ]
    return Header("\n".join(lines) + "\n", name, 2 * max(states, 1) + sum(rings))


def _terms(model: StateSpaceModel) -> Iterator[_Term]:
    """The paths that have any effect, with their coefficients rounded to floats."""
    summary = model.summary
    for output, c in enumerate(model.C):
        columns = [*zip(model.B.T, model.D[output], summary.input_scale, strict=True)]
        columns.append((model.K @ model.offset, model.offset[output], 1.0))
        for source, (b, direct, scale) in enumerate(columns):
            is_input = source < len(model.input_names)
            path = Path.of(model.A, b, c, direct, has_dead_time=is_input)
            if path is None:
                continue
            step = path.step_response(_CHECKED_LAGS)
            if np.abs(step).max() * scale > _NEGLIGIBLE * summary.output_scale[output]:
                rounded = _rounded(path, step, channel_label(summary.output_names[output]))
                yield _Term(output, source if is_input else None, rounded)


def _rounded(path: Path, step: Array, output: str) -> Path:
    """Round A − I, b, c and the direct term, and check the poles and the `step` response again."""
    identity = np.eye(len(path.A))
    rounded = replace(
        path,
        A=identity + _single(path.A - identity),
        b=_single(path.b),
        c=_single(path.c),
        direct=float(_single(path.direct)),
    )
    radius = np.abs(np.linalg.eigvals(rounded.A)).max(initial=0)
    if radius >= 1:
        raise StablefitError(
            f"In single precision, {output} would have a pole of modulus {radius:.9f}, which is "
            "not stable. Fit with a lower --max-radius."
        )
    error = np.abs(rounded.step_response(len(step)) - step).max() / np.abs(step).max()
    if not error <= _ROUNDING_TOLERANCE:
        raise StablefitError(
            f"In single precision, a step response of {output} would be off by {error:.1%}. Reduce "
            "to a lower order, or fit in units that bring the numbers nearer to 1."
        )
    return rounded


def _single(values: Array | float) -> Array:
    """Round to the nearest floats, with 0 for the subnormal ones, and return them as doubles."""
    limits, sizes = np.finfo(np.float32), np.abs(values)
    if (sizes > float(limits.max)).any():
        raise StablefitError(
            f"This model holds the number {sizes.max():.3g}, which is too large for a float. Fit "
            "in units that bring the numbers nearer to 1."
        )
    return np.where(sizes < float(limits.tiny), 0, values).astype(np.float32).astype(float)


def _warn_of_coarse_levels(summary: Summary) -> None:
    names = summary.input_names + summary.output_names
    levels = np.append(summary.input_level, summary.output_level)
    spreads = np.append(summary.input_scale, summary.output_scale)
    for name, level, spread in zip(names, levels, spreads, strict=True):
        resolution = math.ulp(level) * 2**29  # a float has 29 bits fewer than a double
        if resolution > _COARSE * spread:
            warnings.warn(
                f"A float holds {channel_label(name)}, near {level:.6g}, only in steps of "
                f"{resolution:.2g}, and its spread is {spread:.2g}. Subtract a constant from it "
                "before the fit.",
                StablefitWarning,
                stacklevel=3,
            )


def _description(model: StateSpaceModel, name: str) -> list[str]:
    """The comment at the top: how to call the code, the channels, and the model's cautions."""
    summary = model.summary
    period = f"every {model.dt:.9g} {summary.time_unit or 'units of time'}" if model.dt else ""
    paragraphs = [
        f"A plant model, written by stablefit {__version__}.",
        "",
        f"    {name}_t m;",
        f"    {name}_init(&m);",
        f"    {name}_step(&m, u, y);",
        "",
        f"Take a step {period or 'for each sample'}. It reads the inputs u, and writes the outputs "
        "y of the same sample, in the channels' own units. The model starts at this operating "
        "point:",
        "",
    ]
    for symbol, names, levels in (
        ("u", summary.input_names, summary.input_level),
        ("y", summary.output_names, summary.output_level),
    ):
        for index, (channel, level) in enumerate(zip(names, levels, strict=True)):
            unit = summary.units.get(channel, "")
            paragraphs.append(f"    {symbol}[{index}]  {channel} = {level:.7g} {unit}")
    for finding in summary.findings:
        if finding.grade == "caution" or finding.code == "operating_point":
            paragraphs += ["", f"{finding.grade.capitalize()}: {finding.words}"]
    wrapped = (textwrap.wrap(_comment_text(text), _WIDTH - 3) or [""] for text in paragraphs)
    return ["/*", *(f" * {line}".rstrip() for lines in wrapped for line in lines), " */"]


def _state_and_init(name: str, states: int, rings: list[int]) -> list[str]:
    lines = [
        "",
        "typedef struct {",
        f"    float x[{states}]; /* the states, as deviations from the operating point */",
        f"    float carry[{states}]; /* what rounding has left out of each */",
    ]
    for source, length in enumerate(rings):
        lines.append(f"    float past{source}[{length}]; /* a ring buffer of u[{source}] */")
    lines += [
        f"    unsigned int newest[{len(rings)}]; /* where each ring buffer was last written */",
        f"}} {name}_t;",
        "",
        f"static inline void {name}_init({name}_t *m)",
        "{",
        "    unsigned int i;",
        f"    for (i = 0; i < {states}u; i++) m->x[i] = m->carry[i] = 0.0f;",
    ]
    for source, length in enumerate(rings):
        lines.append(f"    for (i = 0; i < {length}u; i++) m->past{source}[i] = 0.0f;")
    return [*lines, f"    for (i = 0; i < {len(rings)}u; i++) m->newest[i] = 0;", "}"]


def _step(model: StateSpaceModel, name: str, terms: list[_Term], rings: list[int]) -> list[str]:
    lines = [
        "",
        "/* Add a change to a state by compensated summation, which -ffast-math would undo. */",
        f"static inline void {name}_add({name}_t *m, unsigned int i, float change)",
        "{",
        "    const float wanted = change + m->carry[i];",
        "    const float sum = m->x[i] + wanted;",
        "    m->carry[i] = wanted - (sum - m->x[i]);",
        "    m->x[i] = sum;",
        "}",
        "",
        f"static inline void {name}_step({name}_t *m, const float *u, float *y)",
        "{",
    ]
    for source, (length, level) in enumerate(zip(rings, model.input_level, strict=True)):
        newest = f"m->newest[{source}]"
        lines.append(f"    {newest} = ({newest} + 1u) % {length}u;")
        lines.append(f"    m->past{source}[{newest}] = u[{source}] - {_literal(level)};")

    first_state = 0
    for output, level in enumerate(model.output_level):
        lines += ["", f"    y[{output}] = 0.0f;"]
        for term in terms:
            if term.output == output:
                lines += _term_lines(term, name, first_state, rings)
                first_state += len(term.path.A)
        lines.append(f"    y[{output}] += {_literal(level)};")
    return [*lines, "}"]


def _term_lines(term: _Term, name: str, first_state: int, rings: list[int]) -> list[str]:
    """A block that adds one path to its output, and advances the path's states."""
    path, source = term.path, term.source
    if source is None:
        title, value = "the model's constant term", "1.0f"
    else:
        title = f"from u[{source}], {path.delay} sample(s) later"
        position = f"(m->newest[{source}] + {rings[source] - path.delay}u) % {rings[source]}u"
        value = f"m->past{source}[{position}]"
    states = [f"x{index}" for index in range(len(path.A))]
    lines = [f"    {{ /* {title} */", f"        const float v = {value};"]
    for index, state in enumerate(states, first_state):
        lines.append(f"        const float {state} = m->x[{index}];")

    symbols = [*states, "v"]
    statements = [f"y[{term.output}] += {_sum(np.append(path.c, path.direct), symbols)};"]
    changes = np.column_stack([path.A - np.eye(len(states)), path.b])
    for index, row in enumerate(changes, first_state):
        statements.append(f"{name}_add(m, {index}, {_sum(row, symbols)});")
    wrapper = textwrap.TextWrapper(
        _WIDTH, " " * 8, " " * 12, break_long_words=False, break_on_hyphens=False
    )
    for statement in statements:
        lines += wrapper.wrap(statement)
    return [*lines, "    }"]


def _sum(coefficients: Array, symbols: list[str]) -> str:
    products = zip(coefficients, symbols, strict=True)
    text = " + ".join(f"{_literal(value)} * {symbol}" for value, symbol in products if value)
    return text.replace("+ -", "- ") or "0.0f"


def _literal(value: float) -> str:
    """The shortest float constant that reads back as the nearest float."""
    return np.format_float_scientific(np.float32(_single(value)), trim="0") + "f"


def _identifier(stem: str) -> str:
    """A C identifier as near to a file's name as can be."""
    letters = unicodedata.normalize("NFKD", stem).encode("ascii", "ignore").decode()
    name = re.sub(r"[^A-Za-z0-9_]+", "_", letters).strip("_")
    if not name or name[0].isdigit() or _TAKEN_NAME.fullmatch(name):
        return f"model_{name}".rstrip("_")
    return name


def _comment_text(text: str) -> str:
    """Printable ASCII with no *, ? or backslash, so that nothing can end or splice a comment."""
    text = unicodedata.normalize("NFKC", text).translate(_IN_ASCII)
    return re.sub(r"[^ -~]|[?\\]", lambda match: f"<U+{ord(match[0]):04X}>", text)
