"""Structures against pyOMA2, plants that cannot ring, and tables against vector fitting."""

import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from stablefit._typing import Array
from stablefit.errors import StablefitError, StablefitWarning
from stablefit.fitting import fit
from stablefit.frequency_fitting import fit_frequency_response
from stablefit_study.peers import modal
from stablefit_study.suites import Score, plants
from stablefit_study.suites.modes import responses, structures
from stablefit_study.suites.modes.responses import Response
from stablefit_study.suites.modes.structures import Structure

#: Kinds of the suite `plants` that have only real poles.
CANNOT_RING = (
    *("lag_with_delay", "four_lags", "inverse_response", "step_test", "coloured_noise"),
    *("coarse_sensor", "mildly_curved", "curved", "noisy_input", "heavy_tails"),
)
_SIMULATED = structures.SIMULATED | responses.SIMULATED
_MEASURED = structures.MEASURED | responses.MEASURED
KINDS = _SIMULATED | _MEASURED | {name: plants.KINDS[name] for name in CANNOT_RING}
_COUNT, _SHARE = (0.0, 1.01), (0.0, 0.26)
SCORES = {
    "modes": Score("true modes in the record", tolerance=(0, 0)),
    "found": Score("true modes that were listed", 0.0, _COUNT),
    "listed": Score("oscillating modes that were listed", tolerance=(0.3, 2.01)),
    "false": Score("listed modes that are not there", np.inf, (0.3, 2.01)),
    "frequency_covered": Score("share of the found frequencies in their interval", 0.0, _SHARE),
    "damping_covered": Score("share of the found damping ratios in their interval", 0.0, _SHARE),
    "damping": Score("median relative error of the damping", np.inf, (0.5, 0.02)),
    "rings": Score("1 if an oscillating mode is listed", 1.0, (0, 0.51)),
    "error": Score("relative error of the frequency response", np.inf, (0.3, 1e-4)),
    "order": Score("poles", tolerance=(0.3, 0)),
    "unstable": Score("1 if a pole is not in the left half-plane", 1.0, (0, 0)),
    "seconds": Score("CPU time", tolerance=(0, np.inf)),
}
#: A listed mode is a true one if their frequencies are within this share.
_SAME = 0.015


def run(kind: str, rng: np.random.Generator, record: Path | None = None) -> dict[str, Any]:
    if (record is None) == (kind in _MEASURED):
        raise StablefitError(f"The kind {kind!r} takes {'no' if record else 'a'} record.")
    make: Any = KINDS[kind]
    case = make(record or rng)
    seed = int(rng.integers(2**31))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StablefitWarning)
        if isinstance(case, Structure):
            return _of_a_structure(case, seed)
        if isinstance(case, Response):
            return _of_a_table(case, seed)
        model = fit(case.y, case.u, u_before=case.u_before, seed=seed)
    rings = float(model.modes()["frequency"].any())
    return {"auto": {"rings": rings, "spectral_radius": model.spectral_radius}}


def matches(listed: Array, true: Array) -> list[tuple[int, int]]:
    """Pairs of a listed and a true frequency, each used once, the nearest first."""
    apart, pairs = np.abs(listed[:, None] / true - 1), []
    while apart.size and apart.min() < _SAME:
        row, column = divmod(int(apart.argmin()), len(true))
        pairs.append((row, column))
        apart[row], apart[:, column] = np.inf, np.inf
    return pairs


def _counted(case: Structure, frequency: Array, damping: Array, started: float) -> dict[str, float]:
    seconds, pairs = time.process_time() - started, matches(frequency, case.frequency)
    scores = {"modes": len(case.frequency), "found": len(pairs), "listed": len(frequency)}
    errors = {"false": float(len(frequency) - len(pairs))} if case.is_complete else {}
    if case.damping is not None and pairs:
        errors["damping"] = float(
            np.median([abs(damping[i] / case.damping[j] - 1) for i, j in pairs])
        )
    return {**scores, **errors, "seconds": seconds}


def _of_a_structure(case: Structure, seed: int) -> dict[str, Any]:
    import xarray  # noqa: F401  (so that no timing includes it)

    started = time.process_time()
    model = fit(case.y, case.u, dt=1 / case.rate, seed=seed)
    found = model.modes()
    found = found.isel(mode=found["frequency"].values > 0)
    ours = _counted(case, found["frequency"].values, found["damping"].values, started)
    ours["spectral_radius"] = model.spectral_radius
    if case.damping is not None and (pairs := matches(found["frequency"].values, case.frequency)):
        listed, true = np.transpose(pairs)
        for name, truth in (("frequency", case.frequency[true]), ("damping", case.damping[true])):
            lower, upper = (found[f"{name}_{end}"].values[listed] for end in ("lower", "upper"))
            ours[f"{name}_covered"] = float(np.mean((lower <= truth) & (truth <= upper)))
    modal.load()
    started = time.process_time()
    theirs = modal.ssi(case.y, case.rate, case.decimation, len(case.frequency))
    return {"auto": ours, "pyoma2": _counted(case, *theirs, started)}


def _of_a_table(case: Response, seed: int) -> dict[str, Any]:
    def scores(fitted: Array, poles: Array) -> dict[str, float]:
        error = np.linalg.norm(fitted - case.truth) / np.linalg.norm(case.truth)
        own = {"error": float(error), "unstable": float((poles.real >= 0).any())}
        return own | {"order": model.order, "seconds": time.process_time() - started}

    modal.load()
    started = time.process_time()
    model = fit_frequency_response(case.frequency, case.measured, seed=seed)
    ours = scores(model.frequency_response()["response"].values, model.poles())
    started = time.process_time()
    fits = list(modal.vector_fits(case.frequency, case.measured, model.order))
    best = min(fits, key=lambda each: np.linalg.norm(each[0] - case.measured))
    return {"auto": ours, "vector_fitting": scores(*best)}
