"""The state-space posterior's draws, and the regressors of its initial state."""

import numpy as np
import pytest
from scipy.signal import lfilter

import stablefit
from stablefit.estimators.state_space.output_error import OutputError
from stablefit.estimators.state_space.setting import Setting

pytestmark = pytest.mark.filterwarnings("ignore::stablefit.StablefitWarning")


def test_every_draw_has_its_own_poles_and_their_spread_is_the_cramer_rao_bound():
    rng = np.random.default_rng(41)
    u = rng.standard_normal(1000)
    x = lfilter([0, 1], [1, -0.8], u)
    y = x + 0.3 * rng.standard_normal(len(u))
    slopes = np.array([lfilter([0, 1], [1, -0.8], x), x, np.ones(len(u))])
    bound = 0.3 * np.linalg.inv(slopes @ slopes.T)[0, 0] ** 0.5
    for seed in range(3):
        model = stablefit.fit(
            y, u, method="state_space", order=1, delay=1, seed=seed, options={"draws": 100}
        )
        poles = model.uncertainty.draws.A[:, 0, 0]
        assert len(np.unique(poles)) == 100
        assert poles.std() == pytest.approx(bound, rel=0.1)
        assert model.summary.diagnostics["chain_share"] == 0


def test_a_posterior_that_is_far_from_gaussian_gets_a_chain_and_says_so():
    """The second pole is so fast that the record bounds its time constant on one side only."""
    rng = np.random.default_rng(42)
    u = rng.standard_normal(10).repeat(20)
    y = lfilter([0, 0.1], np.poly([0.9, 0.3]), u) + 0.1 * rng.standard_normal(len(u))
    model = stablefit.fit(y, u, method="state_space", order=2, delay=1)
    assert model.summary.diagnostics["chain_share"] == 1


def test_the_free_response_holds_up_to_the_last_row_of_each_stretch():
    rows = 12
    setting = Setting(
        y=np.zeros((1, 2 * rows)),
        known=np.ones((1, 2 * rows), bool),
        u=np.random.default_rng(43).standard_normal((1, 2 * rows)),
        u_before=np.zeros((2, 1)),
        edges=(0, rows, 2 * rows),
        radius=1.0,
        integrator=1.0,
        offset=False,
        lags=(0,),
        direct=(False,),
        variance=np.ones(1),
    )
    model = OutputError(setting, ((0.5, 2.0),), np.ones((1, 2)))
    first, second = np.array([1.0, -2.0]), np.array([0.5, 3.0])
    states = model.states(np.column_stack([np.zeros(2), first, second]).ravel())
    powers = [np.linalg.matrix_power(model.blocks[0].A, t) for t in range(rows)]
    expected = [power @ start for start in (first, second) for power in powers]
    np.testing.assert_allclose(states.T, expected, atol=1e-12)
