"""Fits records with the defaults of whichever stablefit is on the path: pickles in and out."""

import pickle
import sys
import time
import warnings
from typing import Any

import numpy as np

import stablefit


def fit_and_run(y: Any, u: Any) -> dict[str, Any]:
    """Fit y and as many rows of u, and run freely under the rest of u."""
    start = time.process_time()
    model = stablefit.fit(y, u[: len(y)])
    seconds = time.process_time() - start
    future = u[len(y) :]
    return {
        "seconds": seconds,
        "cautions": [(each.code, each.words) for each in model.findings if each.grade == "caution"],
        "free_run": model.simulate(future, y_past=y, u_past=u[: len(y)]) if len(future) else None,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    # A first small fit pays for the imports, which the peers' times leave out too.
    u, e = np.random.default_rng(0).standard_normal((2, 100, 1))
    fit_and_run(np.roll(u, 1) + e, u)
    pickle.dump([fit_and_run(*each) for each in pickle.load(sys.stdin.buffer)], sys.stdout.buffer)
