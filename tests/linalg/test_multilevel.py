"""The multilevel solver, on stiff and nearly decomposable chains."""

import dataclasses

import numpy as np
import pytest
from linalg.lattices import dimers, problem, product, queues, wells
from scipy import sparse

import cosimla_rs as cs
from cosimla_rs import _native
from cosimla_rs._estimators.laws.l1 import refined
from cosimla_rs._linalg import cycling, multilevel
from cosimla_rs._linalg.budget import Budget
from cosimla_rs._linalg.classes import class_labels
from cosimla_rs._linalg.direct import Elimination

LIMITS = _native.Limits(2)


def solve(problem, limits=LIMITS):
    return multilevel.solve(problem, Budget(), limits)


def assert_bounded(solution, truth, rtol):
    # The truth has its own rounding.
    assert abs(solution.means[0] - truth) - 1e-14 * truth <= solution.errors[0] <= rtol * truth


@pytest.mark.parametrize("fast", [1e3, 1e6, 1e12])
def test_fast_dimerisation(fast):
    weights, law, count = dimers(fast)
    solution = solve(problem(weights, count**2))
    assert_bounded(solution, law @ count**2, 1e-9)
    np.testing.assert_allclose(solution.law, law, rtol=1e-3)


def test_the_l1_error_of_a_rough_law_is_not_that_of_rounding():
    weights, truth, count = dimers(1e3)
    law, error = refined(solve(problem(weights, count, 1e-4)), weights, 1e-4, LIMITS)
    assert np.abs(law - truth).sum() <= error < 1e-3


def test_a_rare_event_in_a_stiff_chain():
    weights, law, count = dimers(1e6, 20)
    truth = law @ (count == 19)
    assert truth < 1e-12
    assert_bounded(solve(problem(weights, count == 19, 1e-5)), truth, 1e-5)


def test_wells_whose_potentials_differ_by_more_than_rounding_can_bridge():
    weights, law = wells(1e-4)
    reward = np.arange(len(law)) % 9
    solution = solve(problem(weights, reward))
    assert np.ptp(solution.potentials) > 1e15
    assert_bounded(solution, law @ reward, 1e-9)


def test_wells_beyond_twice_the_precision_are_refused():
    weights, law = wells(1e-10)
    with pytest.raises(cs.ConvergenceError, match="stalled"):
        solve(problem(weights, np.arange(len(law)) % 9))


def test_a_tail_that_underflows():
    weights, law = product(([0.01] * 299, [1.0] * 299), *[([0.5] * 3, [1.0] * 3)] * 2)
    reward = np.arange(len(law)) % 300
    assert law.min() == 0
    assert_bounded(solve(problem(weights, reward)), law @ reward, 1e-9)


def test_rugged_rates_are_solved_on_a_gentle_hierarchy():
    weights, _ = queues(16, 1, 1, 1)
    weights.data = 10 ** (-12 * np.random.default_rng(1).random(weights.nnz))
    rugged = problem(weights, np.arange(16**3) % 16)
    assert_bounded(
        solve(rugged), Elimination(rugged, Budget(), LIMITS).solve(LIMITS).means[0], 1e-9
    )


@pytest.mark.parametrize("closed", [1, 500])
def test_transient_nodes_get_potentials_and_no_mass(closed):
    entries = queues(12, 0.8, 0.9, 0.7)[0].tocoo()
    entries.data[(entries.row < closed) & (entries.col >= closed)] = 0
    weights = entries.tocsr()
    weights.eliminate_zeros()
    recurrent = class_labels(weights) == 0
    leaking = dataclasses.replace(problem(weights, 1 + np.arange(12**3) % 7), recurrent=recurrent)
    solution, truth = solve(leaking), Elimination(leaking, Budget(), LIMITS).solve(LIMITS)
    assert recurrent.sum() == closed and not solution.law[~recurrent].any()
    assert_bounded(solution, truth.means[0], 1e-9)
    gaps = solution.potentials - truth.potentials
    assert np.ptp(gaps) < 1e-5 * np.ptp(truth.potentials)


def test_each_warm_start_saves_work():
    weights, _, count = dimers(1e6)
    cold = solve(problem(weights, count, 1e-6))
    guessed = solve(problem(weights, count, 1e-6, guess=7 * cold.law))
    warm = solve(problem(weights, count, 1e-6, guess=cold.law, potentials=cold.potentials))
    assert warm.work < 0.8 * guessed.work < 0.64 * cold.work
    assert abs(warm.means[0] - cold.means[0]) <= warm.errors[0] + cold.errors[0]


def test_a_guess_in_the_wrong_well_does_not_mislead():
    weights, law = wells(1e-2)
    reward = np.arange(len(law)) % 9
    solution = solve(problem(weights, reward, guess=law * (reward > 5)))
    assert_bounded(solution, law @ reward, 1e-9)


def test_threads_change_no_bit(monkeypatch):
    monkeypatch.setattr(cycling, "_THREAD_WORK", 0)
    weights, law, count = dimers(1e6)
    rewards = np.column_stack([count, count > 9, 0 * count + 1])
    found = []
    for limits in _native.Limits(1), _native.Limits(3):
        solution = solve(problem(weights, rewards), limits)
        responses = solution.respond(law * (rewards - solution.means).T, limits)
        found.append({**vars(solution), "respond": responses})
    np.testing.assert_equal(*found)


def test_a_deadline_ends_the_solve():
    weights, _, count = dimers(1e6)
    with pytest.raises(_native.OutOfTime):
        solve(problem(weights, count), _native.Limits(2, 0.0))


@pytest.mark.parametrize("method", ["multilevel", "auto"])
def test_finite_laws_of_a_stiff_chain(method):
    weights, law, _ = dimers(1e6, 24)
    (found,) = cs.finite.stationary_distributions(cs.CTMC.from_matrix(weights), method)
    assert np.abs(found - law).sum() < 1e-8
    np.testing.assert_allclose(found, law, rtol=1e-6)


def test_a_star_becomes_one_group():
    rates = np.linspace(1, 2, 500)
    weights = sparse.block_array([[None, np.ones((1, 500))], [rates[:, None], None]], format="csr")
    law = np.append(1, 1 / rates) / (1 + (1 / rates).sum())
    assert_bounded(solve(problem(weights, np.arange(501))), law @ np.arange(501), 1e-9)


def test_a_constant_reward_ignores_its_warm_start():
    weights, _, count = dimers(1e3, 8)
    solution = solve(problem(weights, 0 * count + 3, potentials=count[:, None] * 1.0))
    assert_bounded(solution, 3, 1e-13)


def test_a_response_that_stalls_is_refused(monkeypatch):
    weights, law, count = dimers(1e6, 8)
    solution = solve(problem(weights, count))
    monkeypatch.setattr(cycling, "_RESPONSE_CHANGE", 1e-30)
    with pytest.raises(cs.ConvergenceError, match="stalled"):
        solution.respond((law * (count - law @ count))[None], LIMITS)


def test_a_finite_law_that_misses_the_mean_of_the_probe_is_refused(monkeypatch):
    def spoilt(*arguments, solve=multilevel.solve):
        solution = solve(*arguments)
        return dataclasses.replace(solution, law=(solution.law + 1e-5 / 512) / (1 + 1e-5))

    monkeypatch.setattr(multilevel, "solve", spoilt)
    with pytest.raises(cs.ConvergenceError, match="pass method='gth'"):
        cs.finite.stationary_distributions(cs.CTMC.from_matrix(dimers(1e3, 8)[0]), "multilevel")


@pytest.mark.parametrize("seed", range(3))
def test_a_guess_that_is_out_by_a_hundred_digits(seed):
    weights, law, count = dimers(1e6)
    guess = 10 ** (-100 * np.random.default_rng(seed).random(len(law)))
    assert_bounded(solve(problem(weights, count, guess=guess)), law @ count, 1e-9)
