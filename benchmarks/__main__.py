"""Print the table of ratios: `python -m benchmarks [PART ...]`."""

import warnings
from functools import partial

import click

from benchmarks import corpus, example, gaps, library, modes, networks, peers, solvers, study
from benchmarks.rows import Row

QUICK = {
    "fits": library.fits,
    "long": library.long_records,
    "wide": networks.wide_record,
    "start": library.start_up,
    "example": example.first_answer,
    "gaps": gaps.missing_outputs,
}
SLOW = {
    "peers": peers.against_sippy,
    "modes": modes.against_pyoma,
    "solvers": solvers.against_libraries,
    "corpus": corpus.cpu_time,
    "logs": example.long_logs,
    "study": study.paper_study,
    "large": study.large_study,
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice([*QUICK, *SLOW, "all"]))
@corpus.record_option
def main(parts: tuple[str, ...], records: tuple[str, ...]) -> None:
    """Time the given parts; by default those that take seconds."""
    warnings.simplefilter("ignore")
    works = QUICK | SLOW | {"corpus": partial(corpus.cpu_time, records)}
    print(Row.HEADER)
    for part in [*QUICK, *SLOW] if "all" in parts else parts or QUICK:
        for row in works[part]():
            print(row, flush=True)


main()
