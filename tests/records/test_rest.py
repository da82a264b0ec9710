"""Whether a record starts in steady state."""

import numpy as np
import pytest

from stablefit.records.record import Segment
from stablefit.records.rest import starts_in_steady_state


@pytest.mark.parametrize("transient", [0, 1])
def test_a_missing_first_output_hides_no_transient(transient):
    time = np.arange(100.0)[:, None]
    u = 1.0 * (time >= 50)
    y = u + transient * 0.9**time
    y[0] = np.nan
    assert starts_in_steady_state(Segment(y, u)) == (transient == 0)
