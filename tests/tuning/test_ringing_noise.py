"""A resonance in the noise model is a caution only where it could undo the loop."""

import numpy as np
import pytest
from logs import fit, lag, levels
from scipy.signal import lfilter


@pytest.mark.filterwarnings("ignore::stablefit.StablefitWarning")
@pytest.mark.parametrize(
    ("period", "radius", "cautions"), [(40, 0.99, 1), (40, 0.5, 0), (2.5, 0.9, 0)]
)
def test_noise_that_rings_near_the_crossover_is_named(period, radius, cautions):
    rng = np.random.default_rng(0)
    u = levels(rng, 1500, 100)
    ringing = [1, -2 * radius * np.cos(2 * np.pi / period), radius**2]
    noise = lfilter([1], ringing, rng.standard_normal(1500))
    model = fit(lag(u, 2, 10, 8) + 0.05 * noise / noise.std(), u, method="structured")
    named = [finding for finding in model.tune("pi").findings if finding.code == "ringing_noise"]
    assert len(named) == cautions
    for finding in named:
        stated = float(finding.headline.split("period of ")[1].split()[0])
        assert stated == pytest.approx(period, rel=0.05)
