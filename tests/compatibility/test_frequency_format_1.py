"""The model of a frequency table is read back from a file that is never written again."""

from pathlib import Path

import pytest

import stablefit


def test_the_model_its_draws_and_its_table_are_still_read():
    """It is of 2 exp(−0.1 s) / (3 s + 1), from 30 points with 1% of noise."""
    model = stablefit.load(Path(__file__).parent / "stored/frequency/v1.nc")
    assert (model.output_names, model.input_names) == (("level (m)",), ("valve",))
    assert model.table.frequency[[0, 29]] == pytest.approx([0.01, 10])
    assert model.poles() == pytest.approx([-0.33184084])
    found = model.characteristics()
    gains = [found[f"gain{end}"].item() for end in ("_lower", "", "_upper")]
    assert gains == pytest.approx([1.99513001, 2.00539799, 2.01569671])
    assert found.dead_time.item() == pytest.approx(0.1000585)
