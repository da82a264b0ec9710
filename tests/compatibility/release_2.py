"""A program written against commit 2007c0c, which uses what that release added.

Run with that commit's source on the path, `release_2.py FOLDER` writes the models and the numbers
in `stored/release_2/`, which are never written again.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import stablefit

DT = 0.5
#: The plant of most records: a gain of 2, after three samples of which the hold is one.
LAG = [0, 0, 0, 0.4], [1, -0.8]
RINGING = [0, 1, 0.5], [1, -1.2, 0.7]
#: The integrator's rise in one sample.
RISE = 0.1
FEW = {"draws": 16}
#: A record, and the arguments of `fit`. The kernel methods keep their numbers.
NAMED = {
    "delays": ("two_inputs", {"method": "direct", "delay": [3, 1], "order": 8}),
    "u_before": ("step", {"method": "direct", "u_before": 0, "order": 8}),
    "separate": ("recordings", {"method": "direct", "offset": "separate", "order": 8}),
    "outliers": ("sentinel", {"method": "direct", "outliers": "drop", "order": 8}),
    "sparse": ("network", {"method": "direct", "sparse": True, "order": 3}),
}
#: The same for the models that are stored. Only the files keep their numbers.
STORED = {
    "structured": ("two_inputs", {"method": "structured"}),
    "vague": ("short", {"method": "structured"}),
    "averaged": ("short", {}),
    "integrating": ("integrating", {}),
    "sparse": NAMED["sparse"],
    "shifted": NAMED["delays"],
}


def records():
    rng = np.random.default_rng(2007)
    u, e = rng.standard_normal((2, 400, 5))
    lag, ringing = lfilter(*LAG, u[:, 0]), lfilter(*RINGING, u[:, 1])
    level = 20 + lag + 0.1 * e[:, 0]
    network = e.copy()
    network[2:, 1] += 0.6 * e[:-2, 0]
    return {
        "two_inputs": (level + ringing, u[:, :2]),
        "short": ((lag + lfilter([0.3], [1, -0.5], e[:, 1]))[:80], u[:80, 0]),
        "integrating": (lfilter([0, 0, RISE], [1, -1], u[:, 0]) + 0.02 * e[:, 0], u[:, 0]),
        "step": (5 + lfilter(*LAG, np.ones(80)) + 0.02 * e[:80, 0], np.ones(80)),
        "recordings": ([level[:200], 3 + level[200:]], [u[:200, 0], u[200:, 0]]),
        "sentinel": (np.where(np.arange(400) == 50, -9999, level), u[:, 0]),
        "network": (network, None),
    }


def fitted(record, arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stablefit.StablefitWarning)
        return stablefit.fit(*records()[record], dt=DT, options=FEW, **arguments)


def responses(model):
    """What a model gives with no measured past."""
    impulse = model.impulse_response(8, level=0.5)
    frequency = model.frequency_response([0.02, 0.3], level=0.5)
    found = {
        "sizes": [model.order, *model.delays, model.rows_used, model.rows_dropped, model.dt],
        "spectral_radius": model.spectral_radius,
        "noise_covariance": model.noise_covariance,
        "noise": impulse.noise[:3],
        "spectrum": frequency.spectrum,
    }
    if model.input_names:
        step = model.step_response(40, level=0.5).isel(lag=[5, 39])
        found |= {
            "plant": impulse.plant,
            "step": [step.step_lower, step.step, step.step_upper],
            "magnitude": [frequency.magnitude_lower, frequency.magnitude],
            "phase": frequency.phase,
            "simulate": model.simulate(np.ones((8, len(model.input_names)))),
        }
    else:
        links = model.connectivity(level=0.5, bands={"low": (0, 0.2)})
        found |= {name: np.nan_to_num(links[name]) for name in ("probability", "granger", "pdc")}
    return {key: np.ravel(values).astype(float).tolist() for key, values in found.items()}


def described(model):
    findings = [[each.code, each.grade, each.words, list(each.rows)] for each in model.findings]
    return [model.method, model.kernel, findings, model.stability_probability]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    numbers = {f"named {name}": responses(fitted(*NAMED[name])) for name in NAMED}
    for name in STORED:
        model = fitted(*STORED[name])
        model.save(folder / f"{name}.nc")
        numbers |= {f"stored {name}": responses(model), f"described {name}": described(model)}
    small = stablefit.load(folder / "structured.nc").reduce()
    small.save(folder / "reduced.nc")
    numbers["stored reduced"] = small.simulate(np.ones((8, 2))).tolist()
    lines = (f"{json.dumps(name)}: {json.dumps(values)}" for name, values in numbers.items())
    (folder / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
