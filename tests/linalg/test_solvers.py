"""The three solvers, on chains whose law is a product of known ones."""

import numpy as np
import pytest
from checks import birth_death_law
from scipy import sparse

import cosimla_rs as cs
from cosimla_rs import _native
from cosimla_rs._linalg import iterative, multilevel
from cosimla_rs._linalg.budget import Budget
from cosimla_rs._linalg.direct import Elimination
from cosimla_rs._linalg.solution import Goal, Problem

LIMITS = _native.Limits(2)


def direct(problem, budget, limits):
    return Elimination(problem, budget, limits).solve(limits)


def product(*lines):
    """The weights and the law of independent birth-death chains, each given by (up, down)."""
    weights, law = sparse.csr_array((1, 1)), np.ones(1)
    for up, down in lines:
        weights = sparse.kronsum(weights, sparse.diags_array([down, up], offsets=[-1, 1]), "csr")
        law = np.kron(birth_death_law(up, down), law)
    return sparse.csr_array(weights), law


def problem(weights, reward, rtol=1e-9):
    return Problem(weights, np.ones(len(reward), bool), reward[:, None] * 1.0, Goal(rtol))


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


def test_iteration_refuses_a_nearly_decomposable_chain():
    well = [1e-5] * 4 + [1.0] * 4, [1.0] * 4 + [2e-5] * 4
    weights, law = product(well, *[([1.0] * 9, [1.0] * 9)] * 2)
    reward = np.arange(len(law)) % 9
    with pytest.raises(cs.ConvergenceError, match="nearly decomposable"):
        iterative.solve(problem(weights, reward), Budget(), LIMITS)
    np.testing.assert_allclose(
        direct(problem(weights, reward), Budget(), LIMITS).law, law, rtol=1e-11
    )
