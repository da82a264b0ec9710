"""Small models with known coefficients, for tests that need no estimator."""

import numpy as np

from stablefit.analysis.findings import findings_from_texts
from stablefit.analysis.summary import Summary, Uncertainty
from stablefit.dynamics.arx import ArxCoefficients
from stablefit.dynamics.predictors import PredictorSystems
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
