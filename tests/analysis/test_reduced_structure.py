"""What a reduction keeps exactly, and when it warns."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from synthetic_models import lags_model, model_of, random_model

import stablefit
from stablefit import StablefitWarning
from stablefit.analysis.knowledge import parse_known
from stablefit.analysis.summary import Uncertainty
from stablefit.dynamics.arx import ArxCoefficients
from stablefit.dynamics.mixture import Mixture

pytestmark = pytest.mark.filterwarnings("error::stablefit.StablefitWarning")
INTEGRATOR = 1 - 1e-7


def steps(model, lags=600):
    return model.impulse_response(lags).plant.values.cumsum(0)


def worst_pair_error(reduced, model, lags=600):
    wanted = steps(model, lags)
    peaks = np.abs(wanted).max(0)
    return (np.abs(steps(reduced, lags) - wanted).max(0) / np.where(peaks, peaks, 1)).max()


def gains(reduced):
    return reduced.to_control().dcgain()


@pytest.mark.parametrize("delay", [1, 12])
def test_two_states_hold_a_motors_angle_and_speed(delay):
    model = lags_model([[(0.1, [INTEGRATOR, 0.9356], delay)], [(5, [0.9354], delay)]])
    reduced = model.reduce(delay + 1)
    assert reduced.order == delay + 1 and reduced.spectral_radius < 1
    assert worst_pair_error(reduced, model) < 0.005
    impulse = reduced.impulse_response(1000).plant.values
    assert not impulse[:delay].any()
    assert impulse[-1, 0].item() == pytest.approx(0.1, rel=1e-3)
    assert gains(reduced)[1].item() == pytest.approx(5, rel=1e-6)


def test_two_outputs_of_one_shaft_share_their_integrator():
    model = lags_model([[(0.1, [INTEGRATOR, 0.9], 1)], [(-3, [1 - 2e-7, 0.901], 1)]])
    assert worst_pair_error(model.reduce(2), model) < 0.005


def test_too_low_an_order_warns_and_the_stored_model_remembers(tmp_path):
    model = lags_model([[(0.1, [INTEGRATOR, 0.93], 1)], [(5, [0.93], 1)]])
    with pytest.warns(StablefitWarning, match="far outside .* of y2 to u1 is off by") as caught:
        reduced = model.reduce(1)
    assert caught[0].filename == __file__
    reduced.save(tmp_path / "small.nc")
    assert "far outside" in stablefit.load(tmp_path / "small.nc").findings[-1].words


def test_the_same_error_warns_only_if_the_bands_are_narrow():
    pairs = [[(1, [0.95, 0.8], 1)]]
    with pytest.warns(StablefitWarning, match="far outside"):
        lags_model(pairs).reduce(1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        lags_model(pairs, spread=2).reduce(1)
    assert not caught


def test_a_lost_resonance_warns_with_no_input():
    f = -np.poly([0.98j, -0.98j, 0.98 * np.exp(0.5j), 0.98 * np.exp(-0.5j)]).real[1:, None, None]
    model = model_of(ArxCoefficients.single(f, np.zeros((4, 1, 0)), np.zeros(1), 1))
    with pytest.warns(StablefitWarning, match="frequency response of y1 is off"):
        model.reduce(2)


@pytest.mark.parametrize("arguments", [{}, {"order": 50}, {"tolerance": 0.02}])
def test_dead_times_gains_and_an_unconnected_pair_are_kept(arguments):
    model = lags_model(
        [
            [(2, [0.9, 0.5, 0.3], 4), (-1, [0.95, 0.4], 30)],
            [(0, [], 1), (0.5, [0.8, 0.3], 11)],
            [(1, [0.9, 0.5], 13), (3, [0.9, 0.5], 11)],
        ]
    )
    reduced = model.reduce(**arguments)
    assert reduced.order < model.ensemble.realisation().order
    response = steps(reduced)
    assert not response[:, 1, 0].any() and not reduced.D.any()
    np.testing.assert_array_equal((response != 0).argmax(0), [[4, 30], [0, 11], [13, 11]])
    np.testing.assert_allclose(gains(reduced), [[2, -1], [0, 0.5], [1, 3]], atol=1e-8)


def test_one_state_keeps_the_gains_of_three_outputs():
    model = lags_model([[(1, [0.9], 1)], [(-2, [0.902], 1)], [(3, [0.898], 1)]])
    np.testing.assert_allclose(gains(model.reduce(1)).ravel(), [1, -2, 3], rtol=1e-6)


def test_four_equal_lags_are_found_in_four_states():
    model = lags_model([[(1, [0.9] * 4, 1)]] * 2)
    assert worst_pair_error(model.reduce(4), model) < 1e-4


def test_a_dead_time_gives_way_to_an_order_that_cannot_hold_it():
    model = lags_model([[(1, [0.99, 0.97], 8)]], spread=0.01)
    reduced = model.reduce(4)
    assert reduced.order == 4 and worst_pair_error(reduced, model) < 0.01


def test_an_output_that_a_mixture_takes_from_a_point_estimate_asks_for_no_more_states():
    pairs = [[(0.6, [0.96, 0.76], 1), (0.2, [0.98], 1)], [(0.2, [0.97], 1), (0.4, [0.95], 1)]]
    structured = lags_model(pairs, spread=0.02)
    predictors = random_model(0, 2, 2, members=32, order=6, radius=0.5).ensemble
    predictors = replace(predictors, f=0.01 * predictors.f, g=0.01 * predictors.g)
    shares = np.array([[1, 0.5], [0, 0.5]])
    draws = Mixture.of([structured.uncertainty.draws, predictors], shares, 32)
    model = replace(
        structured,
        ensemble=Mixture.of([structured.ensemble, predictors], shares, 32),
        uncertainty_source=lambda: Uncertainty(draws, 1.0),
    )
    reduced = model.reduce()
    assert reduced.order <= 8 and worst_pair_error(reduced, model) < 0.1


def test_many_slow_poles_are_not_multiplied_out():
    poles = 1 - 1 / np.array([[300, 60], [400, 90], [250, 120], [500, 70]])
    model = lags_model([[(1, list(pair), 1) for pair in poles]], rows_used=5000)
    assert worst_pair_error(model.reduce(), model, 3000) < 0.01
    np.testing.assert_allclose(model.to_control().dcgain(), 1, rtol=1e-3)


def test_the_operating_point_is_an_equilibrium():
    reduced = lags_model([[(2, [0.9], 3), (1, [0.8], 1)]], level=50.0).reduce()
    np.testing.assert_array_equal(reduced.input_level, [5, 5])
    np.testing.assert_array_equal(reduced.output_level, [50])
    np.testing.assert_allclose(reduced.simulate(np.tile(reduced.input_level, (40, 1))), 50)
    reduced.output_level[:] = 0
    assert reduced.output_level == 50


def knowing(pairs, known, **settings):
    outputs, inputs = ("y1", "y2")[: len(pairs)], ("u1", "u2")[: len(pairs[0])]
    return lags_model(pairs, known=parse_known(known, outputs, inputs), **settings)


def test_a_known_dead_time_is_kept_however_short_or_warned_of():
    pairs = [[(1, [0.99, 0.97], 4)], [(2, [0.99, 0.97], 2)]]
    model = knowing(pairs, {("y1", "u1"): {"dead_time": (2.5, 4)}}, spread=0.02)
    assert steps(lags_model(pairs, spread=0.02).reduce())[:4, 0].any()
    assert not steps(model.reduce())[:4, 0].any()
    with pytest.warns(StablefitWarning, match="breaks what is known .from u1 to y1: dead"):
        model.reduce(3)


def test_a_bounded_gain_is_kept_though_the_record_leaves_it_open():
    pairs = [[(1, [0.95, 0.8], 1)]]
    assert gains(lags_model(pairs, spread=2).reduce(1)) > 1.02
    assert gains(knowing(pairs, {"gain": (None, 1)}, spread=2).reduce(1)) == pytest.approx(1)


def test_the_order_rises_to_keep_a_known_overshoot_and_time_constant():
    pairs = [[(1, [0.9] * 4, 1)], [(1, [0.9] * 4, 1)]]

    def overshoot(model):
        return steps(model).max() / steps(model)[-1].max() - 1

    assert overshoot(lags_model(pairs, spread=1).reduce(tolerance=0.3)) > 0.02
    assert overshoot(knowing(pairs, {"overshoot": 0}, spread=1).reduce(tolerance=0.3)) < 0.006

    def rise(model):
        return np.interp(0.632 * steps(model)[-1, 0, 0], steps(model, 60)[:, 0, 0], np.arange(60))

    slowest = rise(lags_model(pairs))
    reduced = knowing(pairs, {"time_constant": slowest}, spread=0.3).reduce()
    assert rise(reduced) == pytest.approx(slowest, rel=0.006)
