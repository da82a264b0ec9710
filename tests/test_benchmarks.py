"""The benchmarks' baselines compute what the library does, and the stress check runs."""

from benchmarks import library, stress
from benchmarks.rows import Row


def test_the_dense_baseline_finds_the_same_estimate():
    assert library.dense_distance() < 1e-3


def test_a_row_knows_whether_it_met_its_target():
    assert str(Row("work", 1, 60, at_most=1 / 50)).endswith("| 1/60 | ≤ 1/50 | met |")
    assert "missed" in str(Row("work", 1, 40, at_most=1 / 50))


def test_a_sample_of_the_stress_check():
    assert {stress.outcomes("auto", 1, index)[0] for index in range(30)} <= set(stress.ACCEPTED)
