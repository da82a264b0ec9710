"""The LMI's own solver and the chains' shortcuts, each against the plain way."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from oracles import root_radius, unstable_estimates

from stablefit.kernel.kernels import KERNELS
from stablefit.kernel.stabilisers import hyperchain, lmi, lmi_solver
from stablefit.kernel.stabilisers.proposal import MixtureProposal


@pytest.mark.parametrize("seed", range(3))
def test_the_solver_finds_the_nearest_correlation_matrix_as_clarabel_does(seed, monkeypatch):
    wanted = np.random.default_rng(seed).standard_normal((6, 6))
    matrix = cp.Variable((6, 6), symmetric=True)
    limits = [matrix >> 0.1 * np.eye(6), cp.diag(matrix) == 1]
    problem = cp.Problem(cp.Minimize(cp.norm(matrix - wanted, "fro")), limits)
    least, expected = problem.solve(cp.CLARABEL), matrix.value
    monkeypatch.setattr(lmi_solver.CLARABEL, "solve_via_data", None)
    assert problem.solve(solver=lmi_solver.SchurSolver()) == pytest.approx(least, abs=1e-6)
    np.testing.assert_allclose(matrix.value, expected, atol=1e-3)


def test_clarabel_takes_over_where_the_steps_do_not_converge():
    matrix = cp.Variable((2, 2), symmetric=True)
    problem = cp.Problem(cp.Minimize(matrix[0, 1]), [matrix >> 0, cp.trace(matrix) == -1])
    problem.solve(solver=lmi_solver.SchurSolver())
    assert problem.status == cp.INFEASIBLE


@pytest.mark.parametrize("outputs", [1, 2])
def test_both_solvers_give_the_same_projection(outputs, monkeypatch):
    f = 0.02 * np.random.default_rng(outputs).standard_normal((18 // outputs, outputs, outputs))
    f[:2, 0, 0] += [1, -1.1]
    with monkeypatch.context() as alone:
        alone.setattr(lmi_solver.CLARABEL, "solve_via_data", None)
        ours = lmi.project(f, 0.9999, 1e-3)
    monkeypatch.setattr(lmi, "_MAX_STATES_FOR_CLARABEL", 18)
    theirs = lmi.project(f, 0.9999, 1e-3)
    np.testing.assert_allclose(ours, theirs, atol=0.01 * np.abs(theirs - f).max())
    assert root_radius(ours) == pytest.approx(root_radius(theirs), abs=2e-5)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_chains_cost_is_the_likelihood_all_over_its_box(kernel):
    equation = replace(unstable_estimates(1)[0].likelihood(0).equation, kernel=KERNELS[kernel])
    cost, (lower, upper) = hyperchain._NegativeLogPosterior(equation), equation.box
    for at in np.random.default_rng(0).uniform(lower, upper, (200, len(lower))):
        assert cost(at) == pytest.approx(equation(at).value, abs=1e-6)
    assert cost(upper + 0.1) == np.inf


def test_stable_prior_draws_are_counted_as_their_roots_say():
    best = unstable_estimates(1)[0].likelihood(0)
    points = [best.equation(best.at + shift * np.eye(len(best.at))[1]) for shift in (-4, 0, 60)]
    proposal = MixtureProposal(best.equation, np.array([point.at for point in points]))
    z = np.random.default_rng(5).standard_normal((200, proposal.order))
    draws = (z @ (point.amplitudes[-1] * point.factor.upper).T for point in points)
    expected = [sum(root_radius(f[:, None, None]) < 0.95 for f in each) for each in draws]
    assert proposal.stable_prior_counts(200, 0.95, np.random.default_rng(5)).tolist() == expected
    assert expected[0] > expected[1] > expected[2]
