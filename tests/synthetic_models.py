"""Small models with known coefficients, for tests that need no estimator."""

from dataclasses import replace

import numpy as np

from stablefit.analysis.findings import findings_from_texts
from stablefit.analysis.summary import Summary, Uncertainty
from stablefit.dynamics.arx import ArxCoefficients
from stablefit.dynamics.predictors import PredictorSystems
from stablefit.dynamics.transfers import TransferSystems
from stablefit.models.model import Model
from stablefit.numerics.roots import contract, largest_radius


def model_of(ensemble, **changes):
    """A model around `ensemble`, which also stands for its posterior draws."""
    outputs, inputs = ensemble.outputs, ensemble.inputs
    ensemble = PredictorSystems(**vars(ensemble))
    stable_share = changes.pop("stability_probability", 0.5)
    summary = {
        "method": "direct",
        "kernel": "tc",
        "output_names": tuple(f"y{i + 1}" for i in range(outputs)),
        "input_names": tuple(f"u{i + 1}" for i in range(inputs)),
        "dt": None,
        "flat_output": False,
        "max_radius": 0.9999,
        "spectral_radius": largest_radius(ensemble.f),
        "noise_covariance": np.eye(outputs),
        "output_level": np.zeros(outputs),
        "input_level": np.zeros(inputs),
        "output_scale": np.ones(outputs),
        "input_scale": np.ones(inputs),
        "hyperparameters": np.zeros((outputs, 3)),
        "rows_used": 100,
        "rows_dropped": 0,
        "findings": findings_from_texts(changes.pop("warnings", ()), changes.pop("fallbacks", ())),
        "diagnostics": {},
    }
    return Model(
        ensemble, Summary(**summary | changes), lambda: Uncertainty(ensemble, stable_share)
    )


def random_model(seed, outputs=1, inputs=1, *, members=1, order=3, delay=1, radius=0.9, **changes):
    """Members that scatter by a few per cent about one random predictor."""
    rng = np.random.default_rng(seed)

    def scattered(*shape):
        return rng.standard_normal(shape) + 0.03 * rng.standard_normal((members, *shape))

    f, g = scattered(order, outputs, outputs), scattered(order, outputs, inputs)
    f = contract(f, radius / largest_radius(f))
    weights = rng.uniform(1, 2, members)
    ensemble = ArxCoefficients(f, g, scattered(outputs), weights / weights.sum(), delay)
    return model_of(ensemble, **changes)


def resonant_mixture(seed, members=64):
    """Resonances whose damping and frequency scatter, the slowest at a radius of 0.9999."""
    rng = np.random.default_rng(seed)
    radii = np.append(0.9999 - 1e-9, rng.uniform(0.98, 0.9995, members - 1))
    angles = rng.normal(1.0, 0.005, members)
    f = np.stack([2 * radii * np.cos(angles), -(radii**2)], axis=1)[..., None, None]
    g = rng.normal([1.0, 0.5], 0.1, (members, 2))[..., None, None]
    return model_of(ArxCoefficients(f, g, np.zeros((members, 1)), np.full(members, 1 / members), 1))


def lags_model(pairs, spread=0.002, level=0.0, **changes):
    """A structured model with white noise, and draws whose gains scatter by the share `spread`.

    `pairs[output][input]` is (gain, poles, delay). With a pole within 10⁻⁶ of 1, it has a slope.
    """
    outputs, inputs = len(pairs), len(pairs[0])
    shape = 1, outputs, inputs
    numerator, lag, integrating = np.zeros((*shape, 1)), np.zeros(shape), np.zeros(shape)
    sections = np.tile([1.0, 0, 0], (*shape, 4, 1))
    for row, column in np.ndindex(outputs, inputs):
        gain, poles, lag[0, row, column] = pairs[row][column]
        numerator[0, row, column] = gain
        for section, pole in zip(sections[0, row, column], poles, strict=False):
            section[1:] = (-2 * pole.real, abs(pole) ** 2) if pole.imag else (-pole, 0)
            if abs(1 - pole) < 1e-6:
                integrating[0, row, column] = 1
            else:
                numerator[0, row, column] *= section.sum()
    white = np.tile([1.0, 0, 0], (1, outputs, 1, 1))
    levels, rest = np.full((1, outputs), level), np.full(shape, level / 10)
    estimate = TransferSystems(
        numerator, sections, lag, lag - 1, rest, integrating, levels, white, white,
        np.ones(1), np.full((outputs, 3), 0.1), True,
    )  # fmt: skip
    draws = estimate.take(np.zeros(32, int), np.full(32, 1 / 32))
    scatter = 1 + spread * np.random.default_rng(0).standard_normal(draws.numerator.shape)
    draws = replace(draws, numerator=draws.numerator * scatter)
    radius = estimate.radius()
    summary = replace(
        random_model(0, outputs, inputs).summary,
        **{"method": "structured", "rows_used": 600, "spectral_radius": radius}
        | {"max_radius": max(0.9999, (1 + radius) / 2)}
        | changes,
    )
    return Model(estimate, summary, lambda: Uncertainty(draws, 1.0))
