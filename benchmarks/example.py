"""The CPU time of whole commands against the last release's: the README's example, and logs."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from benchmarks.releases import RELEASE, ROOT, checked_out
from benchmarks.rows import Row, race

_EXAMPLE = [ROOT / "src/stablefit/cli/examples/step_test.csv", "-y", "temperature", "-u", "heater"]
_LOGS = {
    "hppc.csv": ["-y", "Voltage", "-u", "Current"],
    "process_historian.csv": ["-y", "y1", "-y", "y2", "-u", "u"],
}


def children_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system


def _fit(root: Path, arguments: Sequence[str | Path]) -> float:
    """The CPU seconds of `stablefit fit`, with the source under `root`."""
    start = children_seconds()
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [sys.executable, "-m", "stablefit", "fit", *arguments],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(root / "src")},
            check=True,
            capture_output=True,
        )
    return children_seconds() - start


def first_answer(repeats: int = 7) -> Iterator[Row]:
    with checked_out(RELEASE) as release:
        for work, more in (("to its answer", []), ("with a report", ["--report", "report.html"])):
            commands = partial(_fit, ROOT), partial(_fit, release)
            ours, theirs = race([[*_EXAMPLE, *more]] * repeats, *commands, clock=children_seconds)
            yield Row(f"the README's example {work}, against {RELEASE}", ours, theirs)


def long_logs() -> Iterator[Row]:
    """They are in the folder that STABLEFIT_DATA names."""
    with checked_out(RELEASE) as release:
        for name, flags in _LOGS.items():
            arguments = [Path(os.getenv("STABLEFIT_DATA", "."), name).resolve(), *flags]
            ours, theirs = _fit(ROOT, arguments), _fit(release, arguments)
            yield Row(f"`stablefit fit {name}`, against {RELEASE}", ours, theirs, "s", 0.1)
