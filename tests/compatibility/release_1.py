"""A program written against commit 91bc716, which uses all that its manual names.

Run with that commit's source on the path, it writes `release_1.json`, which is never written again.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import stablefit

CHAIN = {
    "truncation": "joint",
    "hyper_steps": 200,
    "components": 20,
    "effective_draws": 150,
    "max_proposals": 100_000,
    "prior_draws": 200,
}
PENALTY = {"epsilon": 0.01, "alpha_step": 0.05, "delta_step": 0.5, "max_iterations": 12}
#: A record, and the arguments of `fit`.
FITS = {
    "eb": ("barely_unstable", {"method": "eb", "order": 8}),
    "lmi": ("barely_unstable", {"method": "lmi", "order": 8, "options": {"epsilon": 0.001}}),
    "ml_pf": ("barely_unstable", {"method": "ml_pf", "order": 8, "options": PENALTY}),
    "mcmc_mean": ("barely_unstable", {"method": "mcmc_mean", "order": 8, "options": CHAIN}),
    "mcmc_map": ("barely_unstable", {"method": "mcmc_map", "order": 8, "options": CHAIN}),
    "direct": ("barely_unstable", {"method": "direct", "options": {"draws": 64}, "seed": 3}),
    "ss": ("damaged", {"method": "direct", "kernel": "ss", "delay": 0, "offset": False}),
    "tc": ("damaged", {"method": "direct", "kernel": "tc", "delay": 3, "offset": "constant"}),
    "dc": ("damaged", {"method": "direct", "kernel": "dc", "max_radius": 0.8, "dt": 0.5}),
    "drift": ("damaged", {"method": "direct", "kernel": "resonant", "progress": False}),
    "two_by_two": ("two_by_two", {"method": "direct"}),
    "recordings": ("recordings", {"method": "direct"}),
    "six_channels": ("six_channels", {"method": "direct", "order": 3}),
}


def records():
    rng = np.random.default_rng(91)
    u, e = rng.standard_normal((2, 300, 6))
    calm = lfilter([0, 1, 0.5], [1, -1.2, 0.7], u, axis=0) + 0.3 * e
    damaged = 20 + calm[:, 0] + np.linspace(0, 3, 300)
    damaged[[50, 120]] = np.nan, 35
    ringing = lfilter([0, 1], [1, -1.001, 1.001**2], u[:, 0] + e[:, 0])
    return {
        "barely_unstable": (ringing, u[:, 0]),
        "damaged": (damaged, u[:, 0]),
        "two_by_two": (calm[:, :2] @ [[1, 0.5], [0, 1]], u[:, :2]),
        "recordings": ([calm[:, 0], 2 + calm[:200, 1]], [u[:, 0], u[:200, 1]]),
        "six_channels": (calm + np.roll(calm, (1, 1), (0, 1)), None),
    }


def numbers(name):
    """What one of `FITS` gives, through every computing call."""
    record, arguments = FITS[name]
    y, u = records()[record]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stablefit.StablefitWarning)
        model = stablefit.fit(y, u, **arguments)
    if isinstance(y, list):
        y, u = y[0], u[0]
    future, past = (4, None) if u is None else (u[250:254], u[:250])
    impulse = model.impulse_response(5, level=0.9)
    frequency = model.frequency_response([0.01, 0.2], level=0.8)
    ahead = model.forecast(
        y[:250], past, steps=4, u_future=None if u is None else future, level=0.9
    )
    checked = model.validate(y, u, start=200, horizon=3)
    found = {
        "sizes": [model.order, model.delay, model.rows_used, model.rows_dropped, model.dt or 0],
        "shape": [*model.poles().shape, model.is_mixture, len(model.fallbacks)],
        "stability": [model.spectral_radius, model.margin, model.stability_probability],
        "noise_covariance": model.noise_covariance,
        "plant": impulse.plant,
        "noise": impulse.noise,
        "plant_band": [impulse.plant_lower, impulse.plant_upper],
        "step": model.step_response(5, level=0.9).step_upper,
        "magnitude": frequency.magnitude,
        "phase": frequency.phase,
        "spectrum": frequency.spectrum,
        "simulate": model.simulate(future, y_past=y[:250], u_past=past),
        "predict": model.predict(y, u, horizon=2)[-3:],
        "forecast": [ahead["mean"], ahead.lower, ahead.upper],
        "fits": [score.fit for score in checked.scores],
        "tests": [*checked.whiteness, *checked.input_independence.ravel(), checked.lags],
    }
    if not model.is_mixture:
        found |= {"f": model.f, "g": model.g, "offset": model.offset}
    if model.spectral_radius < 0.95:
        small = model.reduce(2)
        found["reduced"] = [small.order, small.error, small.spectral_radius]
    return {key: np.ravel(values).astype(float)[:16].tolist() for key, values in found.items()}


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(numbers(name))}" for name in FITS)
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
