"""The multilevel solver: aggregation by flow, for stiff, nearly decomposable and large chains."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from .. import _native
from .._arrays import Floats
from .._errors import ConvergenceError
from .budget import Budget, Price, side_by_side
from .cycling import (
    CYCLES_PER_DIGIT,
    LawIteration,
    PotentialIteration,
    ResponseIteration,
    converge,
    step_work,
)
from .generator import Weights, out_rates
from .hierarchy import BUILD_PRICE, Hierarchy, Linear, swept
from .residuals import LAW_PRICE, POTENTIAL_PRICE, Judge, is_tolerable
from .solution import Problem, Solution

NAME = "multilevel aggregation"
_MAX_PASSES = 4
# The law is good enough to weigh groups once a cycle changes no entry by more than this share.
_ROUGH = 0.3
_MAX_ROUGH_CYCLES = 100
# Groups are formed anew if the law has moved by more than this factor since they were formed.
_STALE = 10.0
# The rate at which transient nodes are entered, as a share of that of the node that feeds them.
_TRICKLE = 1e-100
_RESPONSE_CYCLES = 10

_SETUP_PRICE = Price(1e6, 100.0, 20.0)
_LINEAR_PRICE = Price(2e6, 40.0, 25.0)
# A step on a typical hierarchy, for predictions made before there is one.
_CYCLE_PRICE = Price(1e6, 100.0, 25.0)
_ROUGH_CYCLES = 6


def predicted_work(problem: Problem) -> float:
    weights = problem.weights
    rough = 2 * BUILD_PRICE.of(weights) + _ROUGH_CYCLES * _CYCLE_PRICE.of(weights)
    return _SETUP_PRICE.of(weights) + rough + _refining_work(problem)


def _refining_work(problem: Problem) -> float:
    weights, count = problem.weights, max(problem.rewards.shape[1], 1)
    digits = -math.log10(min(max(problem.goal.rtol, 1e-14), 1e-4))
    cycles = side_by_side([CYCLES_PER_DIGIT * digits * _CYCLE_PRICE.of(weights)] * (1 + count))
    return _LINEAR_PRICE.of(weights) + cycles + count * POTENTIAL_PRICE.of(weights)


def solve(problem: Problem, budget: Budget, limits: _native.Limits) -> Solution:
    """Raises `ConvergenceError` unless the residuals are small."""
    setup = _SETUP_PRICE.of(problem.weights)
    budget.spend(setup, predicted_work(problem) - setup)
    judge = Judge(problem, budget, limits)
    settling = _rough_law(problem, judge, budget, limits)
    hierarchy = settling.hierarchy
    law = settling.law * problem.recurrent
    verdicts = [potential.verdict(law) for potential in judge.potentials]
    for _ in range(_MAX_PASSES):
        before = max(verdict.shortfall for verdict in verdicts)
        seeking = []
        if before > 1:
            budget.spend(_LINEAR_PRICE.of(problem.weights))
            linear = Linear(hierarchy, settling.law, limits)
            seeking = [PotentialIteration(linear, each, law) for each in judge.potentials]
            seeking = [iteration for iteration in seeking if iteration.active]
        judging = LAW_PRICE.of(problem.weights) + len(seeking) * POTENTIAL_PRICE.of(problem.weights)
        converge([settling, *seeking], budget, judging, limits)
        law = settling.law * problem.recurrent
        for iteration in seeking:
            iteration.potential.add(iteration.change, law)
        verdicts = [potential.verdict(law) for potential in judge.potentials]
        imbalance, after = judge.imbalance(law).shortfall, max(v.shortfall for v in verdicts)
        if imbalance > 1 and settling.shortfalls[-1] <= 1:
            settling = LawIteration(hierarchy, settling.law, settling.goal / (3 * imbalance))
        elif not 1 < after < 0.5 * max(before, 4):
            break

    unsettled = settling.shortfalls[-1] * settling.goal / judge.balance_goal
    if not is_tolerable(verdicts, float(np.maximum(imbalance, unsettled))):
        raise _stall(problem)
    responder = _Responder(problem, hierarchy, settling.law)
    work = _LINEAR_PRICE.of(problem.weights) + _RESPONSE_CYCLES * step_work(hierarchy)
    return Solution(law, *judge.results(law, verdicts), NAME, budget.spent, responder, work)


def _stall(problem: Problem) -> ConvergenceError:
    return ConvergenceError(f"the multilevel solve of {len(problem.recurrent):,} states stalled")


def _rough_law(
    problem: Problem, judge: Judge, budget: Budget, limits: _native.Limits
) -> LawIteration:
    """An iteration whose law is about right in every node, on groups that suit that law."""
    weights, goal = _irreducible(problem, int(np.argmax(judge.start))), judge.balance_goal
    inward, later = sparse.csr_array(weights.T), _refining_work(problem)
    law = swept(inward, 1 / out_rates(weights), judge.start.copy(), limits)
    cycles, review = 0, 0
    while cycles < _MAX_ROUGH_CYCLES:
        if cycles == review:
            budget.spend(BUILD_PRICE.of(weights), later)
            settling = LawIteration(Hierarchy(weights, inward, law, limits), law, goal)
            grouped, review = law, 3 * cycles + 3
        budget.spend(settling.work, later)
        settling.shortfalls[0] = settling.cycle(limits)
        law, cycles = settling.law, cycles + 1
        if settling.change < _ROUGH and cycles > 3:
            return settling
        if settling.change < _ROUGH:
            moved = law / grouped
            if moved.max() < _STALE * moved.min():
                return settling
            cycles = review
    raise _stall(problem)


def _irreducible(problem: Problem, source: int) -> Weights:
    """The rates, and a trickle from a recurrent node to each transient one.

    That changes no digit of the law, but gives those nodes the flows that groups are formed by.
    """
    weights, transient = problem.weights, np.flatnonzero(~problem.recurrent).astype(np.int32)
    if not len(transient):
        return weights
    rates = out_rates(weights)
    trickle = np.full(len(transient), _TRICKLE * rates[rates > 0].min())
    entries = trickle, (np.full_like(transient, source), transient)
    return weights + sparse.csr_array(entries, weights.shape)


class _Responder:
    """`Solution.respond`. Its cycles are set up when it is first called."""

    def __init__(self, problem: Problem, hierarchy: Hierarchy, law: Floats) -> None:
        self._problem, self._hierarchy, self._law = problem, hierarchy, law
        self._linear: Linear | None = None

    def __call__(self, inflows: Floats, limits: _native.Limits) -> Floats:
        self._linear = self._linear or Linear(self._hierarchy, self._law, limits)
        rates, responses = out_rates(self._hierarchy.weights), np.empty(inflows.shape)
        # A few at a time, since each remembers several vectors.
        for first in range(0, len(inflows), limits.workers):
            rows = slice(first, first + limits.workers)
            batch = [ResponseIteration(self._linear, b, self._law, rates) for b in inflows[rows]]
            converge(batch, Budget(), 0.0, limits)
            if not all(iteration.shortfalls[-1] <= 1 for iteration in batch):
                raise _stall(self._problem)
            responses[rows] = [iteration.response for iteration in batch]
        return responses
