"""Print the table of ratios: `python -m benchmarks [PART ...]`."""

import warnings

import click

from benchmarks import library, networks, peers, study
from benchmarks.rows import Row

QUICK = {
    "fits": library.fits,
    "long": library.long_records,
    "wide": networks.wide_record,
    "start": library.start_up,
}
SLOW = {"peers": peers.defaults, "study": study.paper_study, "large": study.large_study}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice([*QUICK, *SLOW, "all"]))
def main(parts: tuple[str, ...]) -> None:
    """Time the given parts; by default all but peers (2 minutes), study (5) and large (13)."""
    warnings.simplefilter("ignore")
    print(Row.HEADER)
    for part in [*QUICK, *SLOW] if "all" in parts else parts or QUICK:
        for row in (QUICK | SLOW)[part]():
            print(row, flush=True)


main()
