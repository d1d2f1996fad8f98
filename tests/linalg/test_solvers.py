"""The three solvers, on chains whose law is a product of known ones."""

import numpy as np
import pytest
from linalg.lattices import problem, product, queues, wells

import cosimla_rs as cs
from cosimla_rs import _native
from cosimla_rs._linalg import iterative, multilevel
from cosimla_rs._linalg.budget import Budget
from cosimla_rs._linalg.direct import Elimination

LIMITS = _native.Limits(2)


def direct(problem, budget, limits):
    return Elimination(problem, budget, limits).solve(limits)


@pytest.mark.parametrize("solve", [direct, iterative.solve, multilevel.solve])
def test_the_error_bound_holds_and_the_potential_solves(solve):
    weights, law = product(*(([load] * 14, [1.0] * 14) for load in (0.5, 0.9, 1.3)))
    reward = np.arange(len(law)) % 15
    solution = solve(problem(weights, reward), Budget(), LIMITS)
    assert abs(solution.means[0] - law @ reward) <= solution.errors[0] <= 1e-8
    potential = solution.potentials[:, 0]
    drift = weights @ potential - weights.sum(axis=1) * potential
    np.testing.assert_allclose(drift, law @ reward - reward, atol=1e-5)


@pytest.mark.parametrize("solve", [direct, iterative.solve, multilevel.solve])
def test_a_tiny_mean_keeps_its_digits(solve):
    weights, law = product(*[([0.1] * 14, [1.0] * 14)] * 3)
    reward = np.arange(len(law)) == len(law) - 1
    solution = solve(problem(weights, reward, 1e-6), Budget(), LIMITS)
    assert abs(solution.means[0] - law[-1]) <= solution.errors[0] <= 1e-5 * law[-1]
    assert (solution.law >= 0).all()


@pytest.mark.parametrize("up", [0.25, 4.0])
def test_elimination_spans_more_than_floating_point(up):
    weights, law = product(([up] * 4999, [1.0] * 4999))
    solution = direct(problem(weights, np.arange(5000)), Budget(), LIMITS)
    np.testing.assert_allclose(solution.law, law, rtol=1e-8, atol=1e-300)


@pytest.mark.parametrize("solve", [direct, iterative.solve, multilevel.solve])
def test_a_response_solves_its_equation(solve):
    weights, law = queues(11, 0.5, 0.9, 1.3)
    solution = solve(problem(weights, np.arange(len(law)), 1e-4), Budget(), LIMITS)
    inflows = np.zeros((3, len(law)))
    inflows[0, [0, -1]], inflows[1, [5, 700]] = (1, -1), (-1e-30, 1e-30)
    generator = weights.toarray() - np.diag(weights.sum(axis=1))
    truths = np.linalg.solve((law - generator).T, inflows.T).T
    misses = np.abs(solution.respond(inflows, LIMITS) - truths).sum(axis=1)
    assert (misses <= 0.01 * np.abs(truths).sum(axis=1)).all()
    assert 0 < solution.respond_work < solution.work


def test_bicgstab_refuses_a_nearly_decomposable_chain():
    weights, law = wells(1e-5)
    reward = np.arange(len(law)) % 9
    with pytest.raises(cs.ConvergenceError, match="nearly decomposable"):
        iterative.solve(problem(weights, reward), Budget(), LIMITS)
    np.testing.assert_allclose(
        direct(problem(weights, reward), Budget(), LIMITS).law, law, rtol=1e-11
    )
