"""What format 2 added is read back from files that are never written again."""

import json
from pathlib import Path

import pytest

import stablefit

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize("method", ["structured", "averaged"])
def test_the_draws_and_the_findings_are_still_read(method):
    """Both are of 0.4 z⁻³ / (1 − 0.8 z⁻¹), from a record with −9999 in row 50."""
    model = stablefit.load(STORED / f"v2_{method}.nc")
    assert (model.method, model.dt, model.output_names) == (method, 0.5, ("level (m)",))
    assert [each.rows for each in model.findings if each.code == "sentinel"] == [(50,)]

    end = model.step_response(30, level=0.5).isel(lag=-1)
    expected = json.loads((STORED / "expected.json").read_text())[f"v2_{method} band"]
    assert [end.step_lower.item(), end.step.item(), end.step_upper.item()] == pytest.approx(
        expected
    )
    numbers = model.characteristics()
    assert [numbers.gain.item(), numbers.dead_time.item()] == pytest.approx([2, 1], rel=0.1)
