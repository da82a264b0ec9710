"""The floor: least squares that knows the structure, the dead times, the noise and the damage."""

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from stablefit._typing import Array
from stablefit_study.suites.plants.kinds import Experiment
from stablefit_study.suites.plants.plant import Plant


def floor(experiment: Experiment) -> list[Plant]:
    """Started at the truth, with a free level for each recording and, if there is one, a ramp."""
    assert experiment.u is not None
    recordings = list(zip(experiment.sound or experiment.y, experiment.u, strict=True))
    starts = [plant.vector() for plant in experiment.plants]

    def plants_at(vector: Array) -> list[Plant]:
        parts = np.split(vector, np.cumsum([len(start) for start in starts])[:-1])
        return [plant.at(part) for plant, part in zip(experiment.plants, parts, strict=True)]

    def residuals(vector: Array) -> Array:
        errors = []
        for y, u in recordings:
            error = np.nan_to_num(y) - sum(map(Plant.respond, plants_at(vector), u.T))
            trends = np.vander(np.linspace(-1, 1, len(y)), 1 + experiment.ramp)
            rows = lfilter(*experiment.whitening, np.column_stack([trends, error]), axis=0)[
                ~np.isnan(y)
            ]
            errors.append(
                rows[:, -1] - rows[:, :-1] @ np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]
            )
        return np.concatenate(errors)

    start = np.concatenate(starts)
    return plants_at(least_squares(residuals, start, x_scale=np.abs(start), xtol=1e-5, ftol=1e-6).x)
