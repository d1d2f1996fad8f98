"""The choice between the direct and the iterative solver."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csgraph

from .. import _native
from .._arrays import Floats
from .._errors import ConvergenceError
from . import iterative
from .direct import MAX_ENTRIES, Elimination
from .generator import Weights
from .solution import Problem, Solution

# Elimination gives every entry a small relative error, which is worth this much waiting.
_FREE_WORK = 1e7
_PREFERENCE = 2.0
_FEW_STATES = 5000


def solve(problem: Problem, limits: _native.Limits) -> Solution:
    """By whichever solver is predicted to be faster, and by elimination if iteration fails."""
    if len(problem.recurrent) == 1:
        return _trivial(problem)
    iterate = problem.goal.solver == iterative.NAME and len(problem.recurrent) > _FEW_STATES
    if not iterate and (elimination := _cheap_elimination(problem, limits)):
        return elimination.solve(limits)
    try:
        return iterative.solve(problem, limits)
    except ConvergenceError as stall:
        try:
            return Elimination(problem, limits).solve(limits)
        except ConvergenceError as failure:
            raise ConvergenceError(f"{stall}, and {failure}") from None


def _cheap_elimination(problem: Problem, limits: _native.Limits) -> Elimination | None:
    size, entries = problem.weights.shape[0], problem.weights.nnz
    depth = _depth(problem.weights, int(np.argmax(problem.recurrent)))
    # Wide steps make a chain shallow, but do not make iteration converge.
    spread = max(depth, min(entries / size, size) ** 0.5 * 4)
    iterations = (20 + 2 * spread) * (2 + problem.rewards.shape[1]) / 3
    affordable = _FREE_WORK + _PREFERENCE * iterations * iterative.iteration_work(size, entries)
    # A breadth-first level is about as wide as the largest dense front, and none is wider than all.
    if min(8 * (size / depth) ** 3, size**3 / 10) > affordable:
        return None
    elimination = Elimination(problem, limits, min(MAX_ENTRIES, int(affordable / 12)))
    return elimination if elimination.work <= affordable else None


def _depth(weights: Weights, start: int) -> int:
    """The number of levels of a breadth-first search."""
    order, parents = csgraph.breadth_first_order(weights, start)
    node, depth = order[-1], 1
    # So deep a chain is narrow enough for any purpose.
    while node != start and depth < 5000:
        node, depth = parents[node], depth + 1
    return depth


def _trivial(problem: Problem) -> Solution:
    def respond(inflows: Floats, _: _native.Limits) -> Floats:
        return np.zeros_like(inflows)

    zeros = np.zeros(problem.rewards.shape)
    return Solution(np.ones(1), problem.rewards[0], zeros[0], zeros, "none", 0.0, respond)
