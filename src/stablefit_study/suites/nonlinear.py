"""Five public benchmarks of nonlinear identification, on their official splits.

The splits and the figures are those of Champneys et al. (2024), "Baseline results for selected
nonlinear system identification benchmarks", and of the benchmarks' own lists.
"""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import stablefit
from stablefit._typing import Array
from stablefit_study.suites import Score


@dataclass(frozen=True)
class Part:
    """Rows of an output and an input. They are in a file beside the record, if one is named."""

    output: str
    input: str
    first: int = 0
    stop: int | None = None
    file: str | None = None

    def read(self, record: Path) -> tuple[Array, Array]:
        table = stablefit.read(record.with_name(self.file) if self.file else record)
        y, u = table[[self.output, self.input]].to_numpy()[self.first : self.stop].T
        return y, u


@dataclass(frozen=True)
class Benchmark:
    """The free run begins after `past` rows of `test`. Errors are RMS, in `unit` = 1 / `scale`."""

    name: str
    fit: Part
    test: Part
    past: int
    best_linear: float
    best_published: float
    unit: str = "V"
    scale: float = 1.0


def _drives(number: int, best_linear: float, best_published: float) -> Benchmark:
    names = f"z1{number}", f"u1{number}"
    parts = Part(*names, 0, 400), Part(*names, 400)
    return Benchmark("coupled drives", *parts, 10, best_linear, best_published)


_WH = "yBenchMark", "uBenchMark"
KINDS = {
    "tanks": Benchmark(
        "cascaded tanks", Part("yEst", "uEst"), Part("yVal", "uVal"), 50, 0.588, 0.191
    ),
    "drives_1": _drives(1, 0.224, 0.096),
    "drives_2": _drives(2, 0.331, 0.074),
    "emps": Benchmark(
        "EMPS",
        Part("qm", "vir"),
        Part("qm", "vir", file="DATA_EMPS_PULSES.mat"),
        *(20, 5.53, 2.64, "mm", 1e3),
    ),
    "silverbox": Benchmark(
        "Silverbox",
        Part("V2", "V1", 40650, 105712),
        Part("V2", "V1", 105712, 127400),
        *(50, 6.95, 0.36, "mV", 1e3),
    ),
    "wiener_hammerstein": Benchmark(
        "Wiener-Hammerstein",
        Part(*_WH, 5200, 105200),
        Part(*_WH, 105200, 184000),
        *(50, 43.4, 0.241, "mV", 1e3),
    ),
}
SCORES = {"rms_error": Score("of the free run, in the benchmark's unit", np.inf, (0.25, 0))}


def run(kind: str, rng: np.random.Generator, record: Path) -> dict[str, Any]:
    benchmark = KINDS[kind]
    (y, u), past = benchmark.test.read(record), benchmark.past
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stablefit.StablefitWarning)
        seed = int(rng.integers(2**31))
        model = stablefit.fit(*benchmark.fit.read(record), nonlinear="auto", seed=seed)
        errors = y[past:] - model.simulate(u[past:], y[:past], u[:past])
    return {
        "curves": {
            "rms_error": benchmark.scale * float(np.sqrt(np.mean(errors**2))),
            "spectral_radius": float(np.abs(model.poles()).max()),
        }
    }
