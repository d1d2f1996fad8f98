"""The direct solver: sparse elimination without subtraction."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from .. import _native
from .._arrays import Floats, weighted_sum
from .._errors import ConvergenceError
from .budget import Budget, Price, side_by_side
from .generator import Weights, to_native
from .solution import EPSILON, Problem, Solution

NAME = "sparse GTH elimination"
# 1.6 GB of factors.
MAX_ENTRIES = 200_000_000
_MAX_PINS = 8

# Ordering and planning, and what that takes for each entry of the factors.
_PLAN_PRICE = Price(7e5, 250.0, 260.0)
_PLAN_ENTRY = 7.0
# Factoring takes this beside its multiplications and its entries, and so does a substitution.
_FACTOR_PRICE, _MULTIPLICATION, ENTRY_WORK = Price(7e5, 500.0, 0.0), 0.6, 25.0
_SOLVE_PRICE, _SOLVE_ENTRY = Price(5e4, 65.0, 0.0), 2.5


def least_work(weights: Weights) -> float:
    """That of an elimination in which nothing fills."""
    return _PLAN_PRICE.of(weights) + _FACTOR_PRICE.of(weights) + ENTRY_WORK * float(weights.nnz)


class Elimination:
    """An order of elimination. `work` is infinite if the factors would be too large."""

    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        limits: _native.Limits,
        max_entries: int = MAX_ENTRIES,
    ) -> None:
        planning = _PLAN_PRICE.of(problem.weights)
        budget.spend(planning, least_work(problem.weights) - planning)
        self._problem, self._budget = problem, budget
        self._matrix = to_native(problem.weights)
        self._order = self._matrix.order(limits)
        self._max_entries = max_entries
        guess = 0.0 if problem.guess is None else problem.guess
        self._pin = int(np.argmax(np.where(problem.recurrent, guess, -1)))
        self._plan = self._planned(limits)
        budget.note(_PLAN_ENTRY * (max_entries if self._plan is None else self._plan.entries))

    @property
    def work(self) -> float:
        """What is left to do, if the first pin is good."""
        if self._plan is None:
            return np.inf
        count = self._problem.rewards.shape[1]
        return self._factor_work(self._plan) + side_by_side([self._solve_work(self._plan)] * count)

    def _factor_work(self, plan: _native.Plan) -> float:
        dense = _MULTIPLICATION * plan.work + ENTRY_WORK * plan.entries
        return _FACTOR_PRICE.of(self._problem.weights) + dense

    def _solve_work(self, plan: _native.Plan) -> float:
        return _SOLVE_PRICE.of(self._problem.weights) + _SOLVE_ENTRY * plan.entries

    def solve(self, limits: _native.Limits) -> Solution:
        rewards = self._problem.rewards
        factors, law = self.factored(limits, heavy=rewards.size > 0)
        assert self._plan is not None
        solution = _solution(factors, law, self._solve_work(self._plan), rewards, limits)
        # Without rewards the pin may be light, and then the factors give no potentials.
        again = solution.again if rewards.size else None
        return dataclasses.replace(solution, work=self._budget.spent, again=again)

    def _planned(self, limits: _native.Limits) -> _native.Plan | None:
        order = np.append(self._order[self._order != self._pin], np.uint32(self._pin))
        return self._matrix.plan(order, self._max_entries, limits)

    def factored(self, limits: _native.Limits, *, heavy: bool) -> tuple[_native.Factors, Floats]:
        """Factors and the law. Potentials need a `heavy` pin: they are sums until it is hit."""
        for _ in range(_MAX_PINS):
            if self._plan is None:
                raise ConvergenceError(
                    f"eliminating {len(self._order):,} states would fill more than "
                    f"{8 * self._max_entries / 1e9:.2g} GB"
                )
            self._budget.spend(self.work)
            try:
                factors = self._plan.factor(limits)
            except _native.Singular as singular:
                self._pin = singular.args[0]
                if not self._problem.recurrent[self._pin]:
                    break
            else:
                law = factors.stationary(limits)
                if not np.isfinite(law).all():
                    break
                if law[self._pin] > 1e-4 * law.max() or not heavy:
                    return factors, law
                self._pin = int(np.argmax(law))
                del factors
            self._plan = self._planned(limits)
        raise ConvergenceError(
            "parts of the chain are linked by probabilities below 1e-290, which floating point "
            "cannot weigh against each other"
        )


def _solution(
    factors: _native.Factors, law: Floats, each: float, rewards: Floats, limits: _native.Limits
) -> Solution:
    """`each` is the work of one substitution."""
    means = weighted_sum(law, rewards)
    potentials = factors.solve(np.ascontiguousarray((rewards - means).T), False, limits).T

    def respond(inflows: Floats, limits: _native.Limits) -> Floats:
        rows = factors.solve(inflows, True, limits)
        return np.asarray(rows - rows.sum(axis=1, keepdims=True) * law)

    # Each entry's relative error grows by about a rounding with every state that lies
    # between it and the bulk (O'Cinneide 1993), so count the states that each mean rests on.
    errors = EPSILON * weighted_sum(32 * law + np.minimum(len(law) * law, 1) / 4, np.abs(rewards))
    work = side_by_side([each] * rewards.shape[1])
    again = functools.partial(_solution, factors, law, each)
    return Solution(law, means, errors, potentials, NAME, work, respond, each, again)
