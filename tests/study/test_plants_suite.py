import numpy as np
import pytest
from scipy import signal, stats

from stablefit_study.suites import plants
from stablefit_study.suites.plants.imperfect import IMPERFECT
from stablefit_study.suites.plants.plant import Plant


@pytest.mark.parametrize("integrates", [False, True])
def test_a_plants_step_is_that_of_its_transfer_function(integrates):
    plant = Plant(2.0, (20.0, 5.0), 3.0, (-8.0,), ((30.0, 0.1),), integrates)
    omega = 2 * np.pi / 30
    poles = np.polymul(np.polymul([20, 1], [5, 1]), [1 / omega**2, 0.2 / omega, 1])
    system = [-16, 2], np.append(poles, [0] * integrates)
    expected = signal.step(system, T=np.arange(197.0))[1]
    np.testing.assert_allclose(plant.step(200), np.append([0, 0, 0], expected), atol=1e-8)


def test_a_run_scores_the_defaults_the_predictor_and_the_floor():
    found = plants.run("dead_time", np.random.default_rng(1))
    assert max(found["auto"]["error"], found["floor"]["error"]) < 0.01 < found["direct"]["error"]
    assert found["auto"]["silently_wrong"] == found["auto"]["warned"] == 0


@pytest.mark.parametrize("kind", IMPERFECT)
def test_an_imperfect_record_is_near_its_plant_but_not_in_white_gaussian_noise(kind):
    logged = IMPERFECT[kind](np.random.default_rng(1))
    error = logged.y[0] - logged.plants[0].respond(logged.u[0][:, 0])
    assert error.std() < 0.15 * logged.y[0].std()
    periodogram = signal.periodogram(error)[1][1:-1]
    is_coloured = periodogram.max() > 15 * periodogram.mean()  # white: one record in 4000
    assert (not is_coloured) == (stats.kurtosis(error) > 1) == (kind == "heavy_tails")
