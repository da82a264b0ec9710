import numpy as np
import pytest

from stablefit_study.suites.plants.loops import pi_controller, run_loop
from stablefit_study.suites.tuning import KINDS
from stablefit_study.suites.tuning.judge import OMEGA, best_pi, judge, sampled


@pytest.mark.parametrize("kind", ["inverse_response", "integrating_dead_time", "resonant"])
def test_the_best_pi_is_at_its_limit_and_its_gain_margin_shows_in_time(kind):
    plant = KINDS[kind](np.random.default_rng(3))
    truth = sampled(plant)
    kp, ki = best_pi(truth(np.exp(1j * OMEGA)), 1.6)
    verdict = judge(truth, kp, ki)
    assert verdict.peak == pytest.approx(1.6, abs=0.003)
    for share in (0.9, 1.1):
        gains = share * verdict.gain_margin * np.array([kp, ki])
        u = run_loop(plant, pi_controller(*gains), np.ones(2000), np.zeros(2000))[1]
        grows = np.ptp(u[1500:]) > np.ptp(u[500:1000])
        assert grows == (share > 1) == np.isinf(judge(truth, *gains, margins=False).peak)
