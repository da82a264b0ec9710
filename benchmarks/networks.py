"""The speed of a wide fit: against statsmodels, and beside another fit."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.rows import Row

# In a process of its own, for its peak memory, and without the limit of one thread that the other
# rows run under: each library takes the cores as it would for a user.
_PROGRAM = """
import json, sys, time
from concurrent.futures import ThreadPoolExecutor
import stablefit
from statsmodels.tsa.api import VAR

def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start

def fit(y):
    return stablefit.fit(y, order=10)

y = stablefit.read(sys.argv[1]).to_numpy()[:9600]
fit(y[:500, :2])
cost = {"ours": seconds(lambda: fit(y))}
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
cost["mb"] = int(peak.split()[1]) / 1024
cost["var"] = sorted(seconds(lambda: VAR(y).fit(10).is_stable()) for _ in range(3))[1]
pair = y[:, ::2], y[:, 1::2]
cost["in_turn"] = seconds(lambda: list(map(fit, pair)))
cost["at_once"] = seconds(lambda: list(ThreadPoolExecutor(2).map(fit, pair)))
print(json.dumps(cost))
"""


def wide_record() -> Iterator[Row]:
    path = Path(os.environ.get("STABLEFIT_DATA", "."), "S001R01.edf")
    if not path.exists():
        print("Skipped the 64 EEG channels: S001R01.edf is not in STABLEFIT_DATA.", file=sys.stderr)
        return
    unlimited = {name: text for name, text in os.environ.items() if "_NUM_THREADS" not in name}
    command = [sys.executable, "-W", "ignore", "-c", _PROGRAM, str(path)]
    cost = json.loads(subprocess.check_output(command, env=unlimited))
    work = "64 EEG channels × 9600 samples, order 10, against statsmodels' VAR and stability test"
    yield Row(work, cost["ours"], cost["var"], "s", 5)
    yield Row("its memory against 1 GB", cost["mb"], 1024, "MB")
    yield Row(
        "two fits of 32 channels at once, against in turn", cost["at_once"], cost["in_turn"], "s"
    )
