"""The choice of order: a slow pole is kept for the plant, but not for a disturbance."""

import numpy as np
import pytest
from logs import fit
from scipy.signal import lfilter

from stablefit.estimators.state_space.model_error import p_value
from stablefit.estimators.state_space.output_error import OutputError
from stablefit.estimators.state_space.setting import Setting
from stablefit.numerics.marquardt import descend


def experiment(seed, rows=300):
    """An input, a lag's response to it, and noise that has passed through the same lag."""
    rng = np.random.default_rng([seed, 77])
    u = rng.uniform(-1, 1, rows // 5).repeat(5)
    process, sensor = 0.004 * rng.standard_normal((2, rows))
    return u, lfilter([0, 0.1], [1, -0.9], u), lfilter([1], [1, -0.9], process) + sensor


def first_order_fit(y, u):
    known, edges = np.ones((1, len(y)), bool), (0, len(y))
    setting = Setting(
        y[None], known, u[None], np.zeros((1, 1)), edges, 1, 1, True, (0,), (False,), np.ones(1)
    )
    return descend(OutputError(setting, ((2.0,),), np.ones((1, 1))))


def test_the_test_for_model_error_passes_slow_noise_and_fails_a_curve_or_a_missing_lag():
    p_values = []
    for seed in range(30):
        u, x, noise = experiment(seed)
        outputs = x, x + 0.3 * x**2, lfilter([0.5], [1, -0.5], x)
        p_values.append([p_value(first_order_fit(y + noise, u), 0) for y in outputs])
    of_noise, of_curve, of_lag = np.transpose(p_values)
    assert np.sum(of_noise < 0.01) <= 2
    assert np.median(of_curve) < 1e-4 and np.median(of_lag) < 1e-4


def test_process_noise_is_not_taken_for_a_slow_pole():
    for seed in range(6):
        u, x, noise = experiment(seed)
        model = fit(x + noise, u, method="state_space", delay=1)
        assert model.characteristics().gain.item() == pytest.approx(1, abs=0.04)


def test_a_true_slow_pole_is_kept_under_process_noise():
    u, x, noise = experiment(6, rows=1000)
    model = fit(x + lfilter([0, 0.01], [1, -0.99], u) + noise, u, method="state_space", delay=1)
    assert model.characteristics().gain.item() == pytest.approx(2, abs=0.15)
