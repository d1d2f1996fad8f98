"""Solving by the solver that is predicted to be fastest, and by the others if it fails."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator

import numpy as np

from .. import _native
from .._arrays import Floats
from .._errors import ConvergenceError
from . import choice, direct, iterative, multilevel
from .budget import Budget
from .direct import Elimination
from .generator import compact
from .solution import Problem, Solution


def solve(problem: Problem, limits: _native.Limits, budget: Budget | None = None) -> Solution:
    """The work goes on the `budget`, by default a new one from the goal."""
    budget = budget or Budget(problem.goal.max_work)
    if len(problem.recurrent) == 1:
        return _trivial(problem, budget.spent)
    problem = dataclasses.replace(problem, weights=compact(problem.weights))
    failures = []
    for attempt in _attempts(problem, budget, limits, choice.Tuning()):
        try:
            return attempt()
        except ConvergenceError as failure:
            failures.append(str(failure))
    raise ConvergenceError("; ".join(dict.fromkeys(failures)))


def _attempts(
    problem: Problem, budget: Budget, limits: _native.Limits, tuning: choice.Tuning
) -> Iterator[Callable[[], Solution]]:
    """The solvers in order. Evidence is gathered only if it could change that order."""
    weights, size = problem.weights, len(problem.recurrent)
    hint = problem.goal.solver if size > tuning.few_states else None
    shape = choice.shape_of(weights, int(np.argmax(problem.recurrent)))
    budget.note(choice.DEPTH_PRICE.of(weights))
    limits.check()
    cycles, krylov = multilevel.predicted_work(problem), math.inf
    least = direct.least_work(weights) + choice.least_dense_work(shape)
    if hint != multilevel.NAME:
        iterations = choice.krylov_iterations(shape, problem.goal.rtol, tuning)
        krylov = iterative.predicted_work(problem, iterations)
    if krylov < cycles:
        budget.note(choice.TRAPS_PRICE.of(weights))
        if choice.count_traps(weights, tuning) > 1:
            krylov = math.inf
        limits.check()

    affordable = tuning.free_work + tuning.exactness * min(krylov, cycles)
    if hint in (None, direct.NAME) and least <= affordable:
        budget.require(0.0, min(least, krylov, cycles))
        most = min(direct.MAX_ENTRIES, int(affordable / direct.ENTRY_WORK))
        elimination = Elimination(problem, budget, limits, most)
        if elimination.work <= affordable:
            yield lambda: elimination.solve(limits)
    if krylov < cycles:
        patience = tuning.patience * cycles
        yield lambda: iterative.solve(problem, budget, limits, predicted=krylov, patience=patience)
    yield lambda: multilevel.solve(problem, budget, limits)
    yield lambda: Elimination(problem, budget, limits).solve(limits)
    yield lambda: iterative.solve(problem, budget, limits)


def _trivial(problem: Problem, work: float) -> Solution:
    def respond(inflows: Floats, _: _native.Limits) -> Floats:
        return np.zeros_like(inflows)

    zeros = np.zeros(problem.rewards.shape)
    return Solution(np.ones(1), problem.rewards[0], zeros[0], zeros, "none", work, respond)
