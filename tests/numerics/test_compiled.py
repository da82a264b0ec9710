"""Each loop in C against its reference in NumPy, and the bridge between the two."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal

from stablefit.numerics import (
    compiled,
    compiler,
    feedback_loop,
    filtering,
    householder,
    recursion,
    ridge,
    roots,
    section_bank,
    semidefinite,
    square_root_filter,
    toeplitz_prior,
    whitening,
)
from stablefit.numerics.interpolation import interpolate
from stablefit.numerics.sections import INTEGRATOR, degree, from_roots

SEEDS = st.integers(0, 10**6)


def assert_twins_agree(loop, *arguments, working_space=()):
    """Run both on copies of the arguments, compare all the arrays, and return the twin's."""
    assert compiled.library() is not None
    results = [[np.array(a) if np.ndim(a) else a for a in arguments] for _ in range(2)]
    loop(*results[0])
    loop.__wrapped__(*results[1])
    for place, (twin, reference) in enumerate(zip(*results, strict=True)):
        if np.ndim(twin) and place not in working_space:
            size = np.abs(reference, dtype=float).max(-1, keepdims=True, initial=1e-6)
            np.testing.assert_allclose(twin / size, reference / size, atol=1e-7)
    return results[0]


@given(st.integers(1, 8), st.integers(1, 8), st.sampled_from([(9,), (1, 9), (6, 9), (2, 3, 1)]))
def test_the_filter_is_scipys_value_for_value(taps, order, shape):
    rng = np.random.default_rng([taps, order])
    b, a = rng.standard_normal(taps), [2, *rng.uniform(-0.4, 0.4, order)]
    x = rng.standard_normal((*shape, 2))[..., 0]
    np.testing.assert_equal(filtering.filtered(b, a, x), signal.lfilter(b, a, x))


def test_a_filter_too_long_for_the_stack_works_too():
    b, x = np.random.default_rng(0).standard_normal((2, 5000))
    np.testing.assert_equal(filtering.filtered(b, [1, 0.5], x), signal.lfilter(b, [1, 0.5], x))


@given(SEEDS, st.integers(1, 6), st.integers(1, 9), st.floats(0, 1))
def test_the_kalman_loops(seed, order, count, share):
    rng = np.random.default_rng(seed)
    polynomials = np.array([np.poly(rng.uniform(-0.9, 0.9, order)) for _ in range(2)])
    known, signals = rng.random(30) < share, rng.standard_normal((count, 30))
    outputs = np.zeros((30, order + 1)), np.zeros(30)
    gains = assert_twins_agree(whitening.kalman_gains, polynomials, known, *outputs)[2]
    assert_twins_agree(whitening.kalman_innovations, polynomials[0], gains, signals, 0 * signals)
    assert_twins_agree(whitening.kalman_smooth, polynomials[0], gains, signals[0], np.zeros(30))
    changes = rng.standard_normal((count, 2 * order + 2))
    outputs = 0 * signals, np.zeros(count)
    assert_twins_agree(
        whitening.kalman_derivatives, polynomials, changes, known, signals[0], *outputs
    )


@given(SEEDS, st.integers(0, 5), st.integers(1, 3), st.sampled_from([0, 0.03, 0.7]))
def test_the_square_root_filter(seed, order, outputs, share):
    """The two keep different roots of the state's error, so only the results are compared."""
    rng = np.random.default_rng(seed)
    shapes = (order, order), (order, outputs), (outputs, order)
    A, K, C = (0.2 * rng.uniform(-1, 1, shape) * (rng.random(shape) < 0.7) for shape in shapes)
    covariance = np.cov(rng.standard_normal((outputs, 9))).reshape(outputs, outputs)
    kalman = square_root_filter.SquareRootFilter(A, K, C, covariance, 1 + seed % 3)
    signals, missing = rng.standard_normal((120, outputs, 5)), rng.random((120, outputs)) < share
    missing[20 : 20 + rng.choice([0, 70, 100])] = True
    twin = kalman(signals, missing)
    loop = square_root_filter.filter_samples
    with patch.object(square_root_filter, "filter_samples", loop.__wrapped__):
        np.testing.assert_allclose(twin, kalman(signals, missing), atol=1e-8)


@given(SEEDS, st.integers(1, 9), st.integers(1, 12))
def test_the_step_down_recursion(seed, count, order):
    f = np.random.default_rng(seed).uniform(-0.5, 0.5, (count, order))
    arguments = f, 0.99 ** -np.arange(1, order + 1), np.zeros(count), np.zeros((order, 4))
    assert_twins_agree(roots.step_down, *arguments, working_space=[3])


@given(SEEDS, st.integers(1, 6), st.integers(0, 5))
def test_the_feedback_loop(seed, order, knots):
    rng = np.random.default_rng(seed)
    polynomials = np.array([0.1 * rng.random(order + 1), np.poly(rng.uniform(-0.5, 0.5, order))])
    ends = np.append(np.sort(rng.standard_normal(knots)), 99)
    curve = np.vstack([ends, rng.random((2, knots + 1))])
    signals = rng.standard_normal((2, 50))
    assert_twins_agree(feedback_loop.step_loop, polynomials, curve, *signals)


@given(SEEDS, st.integers(0, 9), st.booleans(), st.sampled_from(["held", "level", "free"]))
def test_the_loops_of_a_transfer_function(seed, poles, integrates, start):
    rng = np.random.default_rng(seed)
    sections = (INTEGRATOR,) * integrates + from_roots(rng.uniform(-0.5, 0.95, poles))
    bank, terms, rows = (
        section_bank.bank_of(sections, 0.99, 0.999),
        rng.integers(4),
        rng.integers(30, 41),
    )
    delay = float(rng.choice([0, 3, rng.uniform(0, 45)]))
    counts = terms, terms * (start == "level"), degree(sections) * (start == "free")
    tables = [np.zeros((count, rows)) for count in counts]
    u, responses = rng.standard_normal(40), np.zeros((3, 40))
    *_, responses, _, _, free = assert_twins_agree(
        section_bank.path_regressors, bank, u, 0.7, delay, responses, *tables, working_space=[4]
    )
    coefficients = rng.standard_normal(terms), rng.standard_normal(sum(counts[1:]))
    arguments = (
        bank,
        delay,
        responses,
        *coefficients,
        free,
        np.zeros((poles + rng.integers(2), rows)),
    )
    assert_twins_agree(section_bank.path_sensitivities, *arguments, working_space=[2])
    assert_twins_agree(section_bank.section_sensitivities, bank, u, np.zeros((poles, rows)))


@given(SEEDS, st.sampled_from([1, 2, 7, 70]), st.sampled_from([100, 128, 333]))
def test_the_triangle(seed, count, rows):
    rng = np.random.default_rng(seed)
    table, split = rng.standard_normal((count, rows)), rng.integers(count + 1)
    outputs = np.zeros((count, count)), np.zeros((count, 64))
    assert_twins_agree(
        householder.merge_rows, table[:split], table[split:], 1e-9, *outputs, working_space=[4]
    )


@given(
    SEEDS, st.integers(1, 6), st.integers(1, 70), st.sampled_from([1, 64, 200]), st.integers(0, 3)
)
def test_the_recursion_of_an_autoregression(seed, members, order, samples, columns):
    rng = np.random.default_rng(seed)
    f = rng.uniform(-1, 1, (members, order)) / order
    drives = rng.standard_normal((members, samples, columns))
    for outputs in (1, 3):
        taps = rng.uniform(-1, 1, (members, order * outputs**2)) / (order * outputs)
        values = rng.standard_normal((members, samples * outputs * columns))
        workspace = np.zeros((len(taps.T) + (order + 64) * outputs, 4))
        arguments = taps, values, outputs, columns, workspace
        assert_twins_agree(recursion.feed_back, *arguments, working_space=[4])
    expected = [signal.lfilter([1], [1, *-a], d, axis=0) for a, d in zip(f, drives, strict=True)]
    for layout in (np.array(drives, order="F"), drives):
        recursion.recurse(f[:, :, None, None], layout[:, :, None])
        np.testing.assert_allclose(layout, expected, atol=1e-12)


@given(SEEDS, st.integers(1, 9), st.integers(1, 6), st.integers(1, 5))
def test_the_traces_of_a_semidefinite_program(seed, unknowns, entries, size):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(size, size=(2, unknowns, entries))
    weights = rng.standard_normal(rows.shape) * rng.integers(2, size=rows.shape)
    root, H = rng.standard_normal((size, size)), rng.standard_normal((unknowns, unknowns))
    assert_twins_agree(semidefinite.add_sparse_traces, rows, columns, weights, root @ root.T, H)


@given(SEEDS, st.integers(1, 3), st.integers(1, 20))
def test_the_cost_under_a_toeplitz_prior_is_the_dense_gaussians(seed, blocks, order):
    rng, size = np.random.default_rng(seed), blocks * order
    table, scales = rng.standard_normal((70, size + 1)), rng.uniform(0.1, 2, size)
    first_row = rng.uniform(0.5, 2) * 0.9 ** np.arange(order) * np.cos(np.arange(order))
    outputs = np.zeros((size + 4, size + 17)), np.zeros(4)
    arguments = table.T @ table, first_row, scales, *outputs
    assert_twins_agree(toeplitz_prior.determinant_and_misfit, *arguments, working_space=[3])

    X, y = table[:, :-1] * scales, table[:, -1]
    covariance = X @ np.kron(np.eye(blocks), linalg.toeplitz(first_row)) @ X.T + np.eye(70)
    expected = (np.linalg.slogdet(covariance)[1] + y @ np.linalg.solve(covariance, y)) / 2
    cost = toeplitz_prior.ToeplitzPriorCost(table.T @ table, order, max_trace=1e8)
    assert cost(first_row, scales) == pytest.approx(expected, abs=1e-8)
    assert cost(first_row, 1e5 * scales) is None
    assert cost(-first_row, scales) is None
    assert cost(first_row, scales) == pytest.approx(expected, abs=1e-8)


@given(SEEDS, st.sampled_from([2, 3, 17, 18, 61, 200]), st.sampled_from([0, 1e-9, 1, 1e9]))
def test_the_triangle_with_a_ridge(seed, size, scale):
    table = scale * np.random.default_rng(seed).standard_normal((2 * size, size))
    triangle = np.ascontiguousarray(np.linalg.qr(table, mode="r"))
    workspace = np.zeros((size + 1, size + 16))
    assert_twins_agree(ridge.merge_identity, triangle, workspace, working_space=[1])
    expected = np.linalg.qr(np.vstack([table, np.eye(size - 1, size)]), mode="r")
    merged = ridge.ridge_triangle(triangle)
    np.testing.assert_allclose(abs(merged), abs(expected), atol=1e-12 * max(scale, 1))


def test_the_triangle_tells_a_residual_that_normal_equations_would_lose():
    x, z = np.linalg.qr(np.random.default_rng(0).standard_normal((500, 2)))[0].T
    triangle = householder.qr_triangle(np.array([x, x + 1e-7 * z, x]))
    assert triangle[1, 1] == pytest.approx(1e-7, rel=1e-3)
    assert 0 < triangle[2, 2] < 2e-9  # the ridge


@given(SEEDS, st.integers(1, 12), st.floats(0, 0.9))
def test_interpolation_makes_the_innovations_least(seed, order, share):
    rng = np.random.default_rng(seed)
    polynomial, x = np.poly(rng.uniform(-0.5, 0.5, order)), rng.standard_normal(40)
    is_missing, A = rng.random(40) < share, signal.lfilter(polynomial, 1, np.eye(40), axis=0)
    expected = x.copy()
    expected[is_missing] = -np.linalg.pinv(A[:, is_missing]) @ A[:, ~is_missing] @ x[~is_missing]
    np.testing.assert_allclose(interpolate(polynomial, x, is_missing), expected, atol=1e-7)


@pytest.mark.parametrize("signals", [np.ones((2, 3), "f4"), np.ones(6), np.ones((3, 2)).T])
def test_an_array_that_c_would_misread_is_refused(signals):
    with pytest.raises(TypeError):
        filtering.filter_rows(np.ones((2, 2)), signals, np.empty((2, 3)))


def test_the_name_of_the_library_follows_its_source(monkeypatch):
    name = compiler.library_name()
    monkeypatch.setattr(compiler, "sources", lambda: [])
    assert compiler.library_name() != name
