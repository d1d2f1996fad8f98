"""The Krylov solver: restarted BiCGSTAB. A nearly decomposable chain shows as a failure."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._arrays import Floats
from .._errors import ConvergenceError
from .budget import Budget, Price, side_by_side
from .generator import to_native
from .residuals import Judge, is_tolerable
from .solution import Problem, Solution

NAME = "BiCGSTAB with incomplete LU"
_MAX_PASSES = 30
_MAX_ITERATIONS = 5000
# The weights of a norm span at most this factor more than in the pass before.
_SPAN = 1e-10
_RESPONSE_REDUCTION = 1e-3
# A goal that is missed by less is not worth the work of another solver.
_NEAR_MISS = 3.0

_SETUP_PRICE = Price(1.5e6, 50.0, 90.0)
_ITERATION_PRICE = Price(1e4, 62.0, 4.5)


def predicted_work(problem: Problem, iterations: float) -> float:
    """If each system takes this many iterations."""
    systems = 1 + max(problem.rewards.shape[1], 1)
    each = iterations * _ITERATION_PRICE.of(problem.weights)
    return _SETUP_PRICE.of(problem.weights) + side_by_side([each] * systems)


def solve(
    problem: Problem,
    budget: Budget,
    limits: _native.Limits,
    *,
    predicted: float = 0.0,
    patience: float = math.inf,
) -> Solution:
    """Raises `ConvergenceError` unless the residuals are small.

    A finite `patience` is the work after which another solver takes over. It also takes over if
    the errors stall above the goal, which otherwise are reported as they are.
    """
    weights, size, start = problem.weights, problem.weights.shape[0], budget.spent
    setup, price = _SETUP_PRICE.of(weights), _ITERATION_PRICE.of(weights)
    budget.require(predicted)
    budget.spend(setup)
    judge = Judge(problem, budget, limits)
    law = judge.start
    matrix, order = to_native(weights), _sweep_order(problem)
    krylov = matrix.krylov(order, law, limits)
    history, floor, longest = [], 1.0, 1

    for passes in range(_MAX_PASSES + 1):
        verdicts = [potential.verdict(law) for potential in judge.potentials]
        imbalance = judge.imbalance(law)
        shortfall = np.max([imbalance.shortfall, *(verdict.shortfall for verdict in verdicts)])
        history.append(shortfall)
        stalled = len(history) > 4 and min(history[-3:]) > 0.3 * min(history[:-3])
        spent = budget.spent - start
        if not 1 < shortfall < np.inf or stalled or spent >= patience or passes == _MAX_PASSES:
            break

        scales = np.maximum(law / law.max(), floor)
        short = [
            pair for pair in zip(judge.potentials, verdicts, strict=True) if pair[1].shortfall > 1
        ]
        systems = [
            (False, h.adjusted - v.mean, scales if v.overall <= 1 else None, _step(v.shortfall))
            for h, v in short
        ]
        if imbalance.shortfall > 1:
            systems.append((True, imbalance.inflow, 1 / scales, _step(imbalance.shortfall)))
        allowed = min(budget.left, patience - spent) / side_by_side([price] * len(systems))
        solved = krylov.solve(systems, int(min(allowed + 1, _MAX_ITERATIONS)), limits)
        longest = max(longest, *(taken for _, taken in solved))
        budget.settle(side_by_side([(taken + 2) * price for _, taken in solved]))
        if imbalance.shortfall > 1:
            law = _normalised(np.abs(law + solved[-1][0]) * problem.recurrent)
        for (potential, _), (change, _) in zip(short, solved, strict=False):
            potential.add(change, law)
        if imbalance.rare > 1 or any(v.weighted > 100 * v.overall for v in verdicts):
            floor = max(floor * _SPAN, 1e-140)
            budget.spend(setup)
            krylov = matrix.krylov(order, law, limits)

    missed = patience < math.inf and shortfall > _NEAR_MISS
    if missed or not is_tolerable(verdicts, imbalance.shortfall):
        raise ConvergenceError(
            f"the iterative solve of {size:,} states stalled: the chain is nearly decomposable"
        )

    def respond(inflows: Floats, limits: _native.Limits) -> Floats:
        systems = [(True, row, None, _RESPONSE_REDUCTION) for row in inflows]
        rows = np.array([row for row, _ in krylov.solve(systems, _MAX_ITERATIONS, limits)])
        return np.asarray(rows - rows.sum(axis=1, keepdims=True) * law)

    # A response needs about half the digits of the longest pass.
    work = (4 + longest / 2) * price
    return Solution(law, *judge.results(law, verdicts), NAME, budget.spent, respond, work)


def _sweep_order(problem: Problem) -> NDArray[np.uint32]:
    points = problem.points
    if points is None or points.shape[1] < 2:
        return np.arange(len(problem.recurrent), dtype=np.uint32)
    keys = np.zeros(len(points))
    for column in points.T:
        keys = keys / max(keys.max() * 1e-200, 1) * (np.ptp(column) + 1) + (column - column.min())
    return np.argsort(keys, kind="stable").astype(np.uint32)


def _normalised(law: Floats) -> Floats:
    return np.asarray(law / law.sum())


def _step(shortfall: float) -> float:
    """The reduction to ask of one pass."""
    return max(1e-11, 0.03 / shortfall)
