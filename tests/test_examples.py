import runpy
from pathlib import Path

import numpy as np


def test_the_mpc_leaves_no_offset_under_a_wrong_model_and_a_load():
    run = runpy.run_path(
        str(Path(__file__).parents[1] / "examples" / "mpc.py"), run_name="__main__"
    )
    errors, powers, model = run["temperatures"] - run["set_point"], run["powers"], run["model"]
    assert model.order <= 8
    assert np.abs(errors[80:100].mean(0)).max() < 0.03
    assert np.abs(errors[100:120]).max() > 0.5  # the load is felt
    assert np.abs(errors[-20:].mean(0)).max() < 0.03
    assert powers.min() >= 0 and powers.max() <= 100

    # With no feedback, the model would have missed by several kelvin.
    settled = model.simulate(np.tile(powers[-1], (300, 1)))[-1]
    assert np.abs(settled - run["set_point"]).min() > 5
