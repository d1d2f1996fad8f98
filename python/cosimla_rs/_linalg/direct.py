"""The direct solver: sparse elimination without subtraction."""

from __future__ import annotations

import numpy as np

from .. import _native
from .._arrays import Floats, weighted_sum
from .._errors import ConvergenceError
from .generator import to_native
from .solution import EPSILON, OverBudgetError, Problem, Solution

NAME = "sparse GTH elimination"
# 1.6 GB of factors.
MAX_ENTRIES = 200_000_000
_MAX_PINS = 8


class Elimination:
    """An order of elimination. `work` is infinite if the factors would be too large."""

    def __init__(
        self, problem: Problem, limits: _native.Limits, max_entries: int = MAX_ENTRIES
    ) -> None:
        self._problem = problem
        self._matrix = to_native(problem.weights)
        self._order = self._matrix.order(limits)
        self._max_entries = max_entries
        guess = 0.0 if problem.guess is None else problem.guess
        self._pin = int(np.argmax(np.where(problem.recurrent, guess, -1)))
        self._plan = self._planned(limits)

    @property
    def work(self) -> float:
        if self._plan is None:
            return np.inf
        return 0.3 * self._plan.work + 12.0 * self._plan.entries + 700.0 * len(self._order)

    def solve(self, limits: _native.Limits) -> Solution:
        if self._problem.goal.max_work < self.work < np.inf:
            raise OverBudgetError(700.0 * len(self._order), self.work)
        factors, law = self._factored(limits)
        rewards = self._problem.rewards
        means = weighted_sum(law, rewards)
        potentials = factors.solve(np.ascontiguousarray((rewards - means).T), False, limits).T

        def respond(inflows: Floats, limits: _native.Limits) -> Floats:
            rows = factors.solve(inflows, True, limits)
            return np.asarray(rows - rows.sum(axis=1, keepdims=True) * law)

        # Each entry's relative error grows by about a rounding with every state that lies
        # between it and the bulk (O'Cinneide 1993), so count the states that each mean rests on.
        errors = EPSILON * weighted_sum(
            32 * law + np.minimum(len(law) * law, 1) / 4, np.abs(rewards)
        )
        return Solution(law, means, errors, potentials, NAME, self.work, respond)

    def _planned(self, limits: _native.Limits) -> _native.Plan | None:
        order = np.append(self._order[self._order != self._pin], np.uint32(self._pin))
        return self._matrix.plan(order, self._max_entries, limits)

    def _factored(self, limits: _native.Limits) -> tuple[_native.Factors, Floats]:
        """Factors with a heavy state pinned: potentials are sums up to its hitting time."""
        for _ in range(_MAX_PINS):
            if self._plan is None:
                raise ConvergenceError(
                    f"eliminating {len(self._order):,} states would fill more than "
                    f"{8 * self._max_entries / 1e9:.2g} GB"
                )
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
                if law[self._pin] > 1e-4 * law.max() or not self._problem.rewards.size:
                    return factors, law
                self._pin = int(np.argmax(law))
                del factors
            self._plan = self._planned(limits)
        raise ConvergenceError(
            "parts of the chain are linked by probabilities below 1e-290, which floating point "
            "cannot weigh against each other"
        )
