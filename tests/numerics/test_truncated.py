"""The truncated Gaussian, against SciPy and against plain rejection."""

import numpy as np
import pytest
from scipy import optimize, stats

from stablefit.numerics import truncated


@pytest.mark.parametrize("ends", [(-1, 2), (40, np.inf), (-np.inf, -300), (8, 8.01)])
def test_quantiles_are_scipys_even_far_in_a_tail(ends):
    normals = np.linspace(-3, 3, 7)
    values, log_mass = truncated.truncated_normal(normals, *map(np.float64, ends))
    reference = stats.truncnorm(*ends)
    np.testing.assert_allclose(values, reference.ppf(stats.norm.cdf(normals)), rtol=1e-7)
    np.testing.assert_allclose(log_mass, stats.norm.logpdf(values) - reference.logpdf(values))


def test_weighted_draws_have_the_mean_of_rejection_sampling():
    rng = np.random.default_rng(0)
    rows = np.array([[1.0, 0.5, 0], [0.8, 1, 0.3]])
    lower, upper = np.array([0.5, -np.inf]), np.array([2, 0.3])
    w, log_mass = truncated.Truncation(rows).draw(rng.standard_normal((20_000, 3)), lower, upper)
    plain = rng.standard_normal((400_000, 3))
    inside = ((plain @ rows.T >= lower) & (plain @ rows.T <= upper)).all(1)
    assert ((w @ rows.T >= lower - 1e-12) & (w @ rows.T <= upper + 1e-12)).all()
    assert np.exp(log_mass).mean() == pytest.approx(inside.mean(), rel=0.05)
    mean = np.average(w, 0, np.exp(log_mass))
    np.testing.assert_allclose(mean, plain[inside].mean(0), atol=0.04)


@pytest.mark.parametrize("seed", range(10))
def test_the_mode_is_that_of_a_general_solver(seed):
    rng = np.random.default_rng(seed)
    rows, lower = rng.standard_normal((4, 5)), rng.standard_normal(4)
    upper = lower + np.array([0.01, 1, np.inf, 3])
    bounds = optimize.LinearConstraint(rows, lower, upper)
    reference = optimize.minimize(lambda w: w @ w, np.zeros(5), constraints=bounds, tol=1e-12)
    np.testing.assert_allclose(truncated.nearest(rows, lower, upper), reference.x, atol=1e-4)
