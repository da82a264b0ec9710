"""The defaults' CPU time on the measured structures, against pyOMA2's subspace identification."""

import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import stablefit
from benchmarks.releases import ROOT
from benchmarks.rows import Row, race
from stablefit_study.config.resolution import load_yaml

_REPEATS = 3


def against_pyoma() -> Iterator[Row]:
    """pyOMA2 is told how far to decimate and about how many modes there are, and sees no input."""
    from stablefit_study.peers.modal import ssi
    from stablefit_study.suites.modes.structures import MEASURED

    scenarios = load_yaml(ROOT / "config/modes.yaml")["scenarios"]
    for kind, read in MEASURED.items():
        path = Path(os.environ.get("STABLEFIT_DATA", "."), scenarios[kind]["suite"]["record"])
        if not path.exists():
            print(f"Skipped {kind}: {path.name} is not in STABLEFIT_DATA.", file=sys.stderr)
            continue
        ours, theirs = race(
            [read(path)] * _REPEATS,
            lambda case: stablefit.fit(case.y, case.u, dt=1 / case.rate).modes(),
            lambda case: ssi(case.y, case.rate, case.decimation, len(case.frequency)),
            clock=time.process_time,
        )
        yield Row(f"the modes of {path.name}, against pyOMA2's SSI", ours, theirs, at_most=3)
