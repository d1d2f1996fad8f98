"""Which solver serves, what happens when it fails, and the budget of work."""

import numpy as np
import pytest
from linalg.lattices import dimers, problem, product, queues, wells
from scipy import sparse

from cosimla_rs import _native
from cosimla_rs._linalg import choice, direct, iterative, multilevel
from cosimla_rs._linalg.budget import Budget
from cosimla_rs._linalg.long_run import long_run
from cosimla_rs._linalg.solution import Goal, OverBudgetError

LIMITS = _native.Limits(2)
CHAINS = {
    direct.NAME: lambda: queues(60, 0.9, 0.8),
    iterative.NAME: lambda: queues(7, 0.5, 0.6, 0.7, 0.8, 0.9),
    multilevel.NAME: lambda: dimers(1e6, 26)[:2],
}


def run(weights, **goal):
    size = weights.shape[0]
    rewards, initial = np.arange(size)[:, None] / size, (np.arange(size) == 0) * 1.0
    return long_run(weights, rewards, initial, LIMITS, goal=Goal(1e-5, **goal)).solution


def assert_right(solution, law):
    truth = law @ np.arange(len(law)) / len(law)
    assert abs(solution.means[0] - truth) - 1e-14 <= solution.errors[0] <= 3e-5 * truth


def test_traps_are_the_parts_that_fast_steps_cannot_leave():
    tuning = choice.Tuning()
    assert choice.count_traps(queues(9, 0.5, 0.9)[0], tuning) == 1
    assert choice.count_traps(queues(9, 1e-4, 1e-4)[0], tuning) == 1
    assert choice.count_traps(wells(1e-3)[0], tuning) == 2
    assert choice.count_traps(product(([1e-4] * 4,) * 2, ([1.0] * 9,) * 2)[0], tuning) == 5


@pytest.mark.parametrize("name", CHAINS)
def test_the_solver_that_suits_is_tried_first(name, monkeypatch):
    solvers = {
        direct.NAME: direct.Elimination,
        iterative.NAME: iterative,
        multilevel.NAME: multilevel,
    }
    for other in solvers.keys() - {name}:
        monkeypatch.setattr(solvers[other], "solve", lambda *_, **__: pytest.fail("it was tried"))
    weights, law = CHAINS[name]()
    solution = run(weights)
    assert solution.solver == name
    assert_right(solution, law)


def test_the_solver_of_a_smaller_centre_is_kept():
    assert run(CHAINS[iterative.NAME]()[0], solver=multilevel.NAME).solver == multilevel.NAME


def test_a_barrier_without_slow_steps_costs_one_failed_attempt():
    well = [0.06] * 14 + [1.0] * 14, [1.0] * 14 + [0.065] * 14
    weights, law = product(*[([0.5] * 5, [1.0] * 5)] * 3, well)
    solution = run(weights, solver=iterative.NAME)
    alone = multilevel.solve(problem(weights, np.arange(len(law)), 1e-5), Budget(), LIMITS)
    assert solution.solver == multilevel.NAME
    assert 1.3 * alone.work < solution.work < 4 * alone.work
    assert_right(solution, law)


def test_elimination_takes_over_where_no_residual_can_be_computed():
    weights, law = wells(1e-10, 25)
    solution = run(weights, solver=multilevel.NAME)
    assert solution.solver == direct.NAME
    assert_right(solution, law)


@pytest.mark.parametrize("name", CHAINS)
def test_a_budget_is_kept_and_the_need_foretold(name):
    weights, _ = CHAINS[name]()
    free = run(weights, solver=name)
    np.testing.assert_equal(run(weights, solver=name, max_work=2.5 * free.work).means, free.means)
    for share in 0.02, 0.3, 0.9:
        with pytest.raises(OverBudgetError) as raised:
            run(weights, solver=name, max_work=share * free.work)
        assert raised.value.spent <= (share + 0.1) * free.work
        assert max(share, 0.4) * free.work < raised.value.needed < 2.5 * free.work


def test_a_hopeless_budget_is_hardly_touched():
    weights, _ = CHAINS[multilevel.NAME]()
    work = run(weights, solver=multilevel.NAME).work
    with pytest.raises(OverBudgetError) as raised:
        run(weights, solver=multilevel.NAME, max_work=work / 3)
    assert raised.value.spent < work / 10


def test_several_classes_share_one_budget():
    line = queues(40, 0.9, 0.8)[0]
    weights = sparse.csr_array(sparse.block_diag([[[0.0]], line, line], "lil"))
    weights += sparse.csr_array(([1.0, 1.0], ([0, 0], [1, 1601])), weights.shape)
    each = run(line).work
    assert run(weights).work > 2 * each
    with pytest.raises(OverBudgetError):
        run(weights, max_work=1.7 * each)
