"""A model as a few lines of text: its responses and modes, its scores, and the findings."""

from collections.abc import Sequence

import click
import numpy as np

from stablefit.analysis.findings import Finding
from stablefit.analysis.validation import Validation
from stablefit.cli import console
from stablefit.diagnostics.formatting import format_scored_rows
from stablefit.models.text import knowledge, verdict
from stablefit.models.text.answer import Answer, TextBlock

#: Up to this many pairs of input and output get a formula and a block each. More share a table.
_MAX_PAIR_BLOCKS = 4
_MAX_TABLE_ROWS = 12
_MAX_FINDINGS_OF_A_KIND = 2


def print_answer(answer: Answer, findings: Sequence[Finding]) -> None:
    """Print what the model says of the plant, and last any doubt that the findings cast on it.

    The modes come first if the plant resonates, and otherwise after the step responses.
    """
    if answer.resonance_count:
        print_modes(answer.mode_table(), gap=False)
        if answer.pairs(1, formulas=False):
            click.echo()
    if answer.pair_count <= _MAX_PAIR_BLOCKS:
        print_pairs(answer.pairs())
    else:
        _print_pair_table(answer)
    _print_curves(answer)
    if not answer.resonance_count:
        print_modes(answer.mode_table(), gap=answer.pair_count > 0)
    console.print_text(" ".join(answer.remarks()))
    print_known(knowledge.known_facts(answer.model.summary))
    console.print_heading(verdict.caution_notice(findings))


def print_known(facts: dict[str, str], gap: bool = False) -> None:
    """Print what the fit was told of the plant, if anything."""
    if facts:
        console.print_heading("\n" * gap + knowledge.TITLE)
        console.print_facts(facts, indent=2)


def print_pairs(pairs: Sequence[TextBlock]) -> None:
    """Print a block for each pair of input and output: its formula, its figures and a remark."""
    for number, pair in enumerate(pairs):
        heading = f"{pair.name} = {pair.formula}" if pair.formula else pair.name
        console.print_heading(f"\n{heading}" if number else heading)
        console.print_facts(pair.numbers, indent=2)
        console.print_text(pair.remark, indent=2)


def print_modes(table: list[list[str]], gap: bool) -> None:
    """Print the first rows of a table of modes, after an empty line if `gap`."""
    if table:
        title = _title("Modes", len(table) - 1)
        console.print_table(title, table[: _MAX_TABLE_ROWS + 1], str.ljust, gap=gap)


def print_scores(validation: Validation, held_out: bool) -> None:
    """Print each output's scores, or those of the worst if there are many."""
    header, *rows = verdict.score_table(validation, held_out)
    title = f"Scores on {format_scored_rows(validation, held_out)}"
    if len(rows) > _MAX_TABLE_ROWS:
        worst = np.argsort(validation.scores[-1].fit)[: _MAX_TABLE_ROWS // 2]
        title += f": the worst {len(worst)} of {len(rows)} outputs"
        rows = [rows[index] for index in worst]
    console.print_table(title, [header, *rows])


def print_findings(findings: Sequence[Finding]) -> None:
    """Print cautions and notes in full, and the headlines of the good findings as one entry."""
    click.echo()
    for finding in verdict.condense_findings(findings, _MAX_FINDINGS_OF_A_KIND):
        if finding.grade != "good":
            console.print_graded(finding.grade, finding.words)
    good_headlines = [finding.headline for finding in findings if finding.grade == "good"]
    if good_headlines:
        console.print_graded("good", " ".join(good_headlines))


def _print_pair_table(answer: Answer) -> None:
    pairs = answer.pairs(_MAX_TABLE_ROWS, formulas=False)
    if not pairs:
        return
    columns = ("gain", "dead time", "time constant")
    rows = [["output / input", *columns]]
    for pair in pairs:
        cells = [pair.numbers.get(column, "") for column in columns]
        if "slope" in pair.numbers:  # An integrator has no gain.
            cells[0] = f"none; slope {pair.numbers['slope']}"
        rows.append([pair.name, *cells])
    console.print_table(_title("Step responses", answer.pair_count), rows, str.ljust, gap=False)


def _print_curves(answer: Answer) -> None:
    """Print a nonlinear model's static curves, and its gains over the range of the inputs."""
    for curve in answer.curve_blocks()[:_MAX_TABLE_ROWS]:
        console.print_heading("\n" + curve.name)
        if curve.numbers:
            console.print_facts(curve.numbers, indent=2)
        console.print_text(curve.remark, indent=2)
    if gains := answer.gain_table():
        title = _title("Gains over the range", len(gains) - 1)
        console.print_table(title, gains[: _MAX_TABLE_ROWS + 1], str.ljust)


def _title(subject: str, row_count: int) -> str:
    """A table's title, which says so if not all of its rows are shown."""
    if row_count <= _MAX_TABLE_ROWS:
        return subject
    shown = f"the first {_MAX_TABLE_ROWS} of {row_count}"
    return f"{subject}: {shown}; --json and --report have them all"
