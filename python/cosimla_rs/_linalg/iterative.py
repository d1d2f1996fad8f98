"""The iterative solver: restarted BiCGSTAB, judged by true residuals alone.

For any h, the mean of r is that of r + Q h. So a residual that is small in every state bounds
the error whatever the conditioning, and a nearly decomposable chain shows as a failure.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._arrays import Floats, ratio, weighted_sum
from .._errors import ConvergenceError
from .generator import out_rates, to_native
from .solution import EPSILON, OverBudgetError, Problem, Solution

NAME = "BiCGSTAB with incomplete LU"
_MAX_PASSES = 30
_MAX_ITERATIONS = 5000
# The weights of a norm span at most this factor more than in the pass before.
_SPAN = 1e-10


def iteration_work(nodes: int, entries: int) -> float:
    return 40.0 * nodes + 5.0 * entries


def solve(problem: Problem, limits: _native.Limits) -> Solution:
    """Raises `ConvergenceError` unless the residuals are small."""
    weights, size = problem.weights, problem.weights.shape[0]
    rates, goal = out_rates(weights), problem.goal
    rewards, count = problem.rewards, problem.rewards.shape[1]
    if not count:
        # Only a Poisson equation shows bad conditioning.
        rewards = np.random.default_rng(0).random((size, 1))
    law = np.where(problem.recurrent, 1.0 if problem.guess is None else problem.guess, 0.0)
    law = _normalised(law if law.any() else problem.recurrent * 1.0)
    warm = problem.potentials is not None and count
    potentials = np.array(problem.potentials) if warm else np.zeros(rewards.shape)
    matrix, order = to_native(weights), _sweep_order(problem)
    krylov = matrix.krylov(order, law, limits)
    spread = np.ptp(rewards, axis=0)
    balance_goal = min(1e-5, goal.rtol) if count else goal.rtol
    work, history, floor = 15 * iteration_work(size, weights.nnz), [], 1.0

    for _ in range(_MAX_PASSES):
        inflow = weights.T @ law - law * rates
        potentials -= weighted_sum(law, potentials)
        adjusted = rewards + weights @ potentials - rates[:, None] * potentials
        means = weighted_sum(law, adjusted)
        residuals = adjusted - means
        noise = 4 * EPSILON * (rates[:, None] * np.abs(potentials) + np.abs(rewards))
        rounding = weighted_sum(law, noise)
        errors = 2 * weighted_sum(law, np.abs(residuals)) + rounding
        asked = goal.atol + goal.rtol * np.abs(means)
        wanted = np.maximum(asked, 8 * rounding)
        # Every state counts here, since the law that weighs them may itself be far out.
        everywhere = np.maximum(asked, max(1e-9, min(1e-4, 10 * goal.rtol)) * spread)
        overall = ratio((np.abs(residuals) + noise / 8).max(axis=0), everywhere) * (spread > 0)
        weighted = np.where(spread > 0, ratio(errors, wanted, np.inf), 0)
        imbalance = np.abs(inflow).sum() / (law * rates).sum() / max(balance_goal, 8 * EPSILON)
        # A reward in a rare region needs the law there to a small relative error.
        rare = ratio(
            weighted_sum(np.abs(inflow), np.abs(rewards)),
            weighted_sum(law * rates, np.abs(rewards)),
        )
        imbalance = max(imbalance, 1e3 * rare.max())
        shortfall = max(imbalance, overall.max(), weighted.max())
        history.append(shortfall)
        stalled = len(history) > 4 and min(history[-3:]) > 0.3 * min(history[:-3])
        if shortfall <= 1 or stalled or not np.isfinite(errors).all():
            break

        systems, columns = [], np.flatnonzero(np.maximum(overall, weighted) > 1)
        scales = np.maximum(law / law.max(), floor)
        for k in columns:
            focus = scales if overall[k] <= 1 else None
            systems.append(
                (False, residuals[:, k].copy(), focus, _step(max(overall[k], weighted[k])))
            )
        if imbalance > 1:
            systems.append((True, inflow, 1 / scales, _step(imbalance)))
        allowed = (goal.max_work - work) / iteration_work(size, weights.nnz)
        if allowed < 1:
            raise OverBudgetError(work, 3 * work)
        solved = krylov.solve(systems, int(min(allowed + 1, _MAX_ITERATIONS)), limits)
        taken = [iterations for _, iterations in solved]
        work += max(sum(taken) / 2, *taken, 4) * iteration_work(size, weights.nnz)
        for k, (change, _) in zip(columns, solved, strict=False):
            potentials[:, k] += change
        if imbalance > 1:
            law = _normalised(np.abs(law + solved[-1][0]) * problem.recurrent)
        if rare.max() > 1e-3 or (weighted > 100 * overall).any():
            floor = max(floor * _SPAN, 1e-140)
            krylov = matrix.krylov(order, law, limits)

    if not (overall.max() <= 3 and imbalance <= 100 and np.isfinite(errors).all()):
        raise ConvergenceError(
            f"the iterative solve of {size:,} states stalled: the chain is nearly decomposable"
        )

    def respond(inflows: Floats, limits: _native.Limits) -> Floats:
        solved = krylov.solve([(True, row, None, 1e-3) for row in inflows], _MAX_ITERATIONS, limits)
        rows = np.array([row for row, _ in solved])
        return np.asarray(rows - rows.sum(axis=1, keepdims=True) * law)

    return Solution(law, means[:count], errors[:count], potentials[:, :count], NAME, work, respond)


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
