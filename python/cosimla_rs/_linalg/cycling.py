"""Iterations that repeat a cycle of a hierarchy, and running several of them side by side."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .. import _native
from .._arrays import Floats, dot
from . import mixing
from .budget import Budget, Price, side_by_side
from .hierarchy import FLOOR, Hierarchy, Linear
from .mixing import Mixer
from .residuals import Potential

# The cycles that it takes to shrink an error tenfold, on most chains.
CYCLES_PER_DIGIT = 3.0
# An iteration has stalled if this many cycles do not halve its shortfall.
_PATIENCE = 15
# A cycle must take this much work for a thread to pay.
_THREAD_WORK = 2e6
# The changes in rare nodes may be this much larger than the mean change of the law.
_RARE_SLACK = 100.0
# Mass below this is largely what the floor adds.
_FAINT = 1e50 * FLOOR
# Rounding hides what one pass would gain beyond this, and the next starts from the true residual.
_MOST_GAIN = 1e13
_RESPONSE_CHANGE = 3e-4
# Residuals and their sizes, beside the cycle and the mixing.
_STEP_PRICE = Price(5e4, 15.0, 3.0)


class Iteration(ABC):
    """A shortfall is an error over what the goal allows. `work` is that of a cycle."""

    def __init__(self, work: float, shortfall: float) -> None:
        self.work, self.shortfalls = work, [shortfall]

    @abstractmethod
    def cycle(self, limits: _native.Limits) -> float:
        """Takes one step, and returns the shortfall."""

    @property
    def active(self) -> bool:
        # The first shortfall is only a guess, and the first cycles may raise the residual.
        earlier, recent = self.shortfalls[1:-_PATIENCE], self.shortfalls[-_PATIENCE:]
        return 1 < recent[-1] < math.inf and min(recent) < 0.5 * min(earlier, default=math.inf)

    @property
    def cycles_left(self) -> float:
        return CYCLES_PER_DIGIT * math.log10(self.shortfalls[-1])


def step_work(hierarchy: Hierarchy) -> float:
    weights = hierarchy.weights
    return hierarchy.work + mixing.PRICE.of(weights) + _STEP_PRICE.of(weights)


class LawIteration(Iteration):
    """It goes on until a cycle changes the `law` by less than `goal`."""

    def __init__(self, hierarchy: Hierarchy, law: Floats, goal: float) -> None:
        super().__init__(step_work(hierarchy) + hierarchy.lumping_work, 1 / goal)
        self.hierarchy, self.law, self.goal = hierarchy, law, goal
        self._start, self._mixer = law, Mixer(len(law))
        # The largest relative change in the last cycle; at most 1.
        self.change = 1.0

    def cycle(self, limits: _native.Limits) -> float:
        self.law = law = self.hierarchy.improved(self._start, limits)
        changes = (law - self._start) / (np.maximum(law, self._start) + _FAINT)
        # Mixing subtracts, so it is not trusted far.
        self._start = np.clip(self._mixer.mix(law, changes), law / 2, 2 * law)
        self._start /= self._start.sum()
        self.change = float(np.abs(changes, out=changes).max())
        return max(dot(law, changes), self.change / _RARE_SLACK) / self.goal


class PotentialIteration(Iteration):
    """It finds the `change` that a potential needs, from the residual that it has now."""

    def __init__(self, linear: Linear, potential: Potential, law: Floats) -> None:
        verdict = potential.verdict(law)
        super().__init__(step_work(linear.hierarchy), verdict.shortfall)
        self._linear, self.potential, self._law = linear, potential, law
        self._mean, self._residual = verdict.mean, potential.adjusted - verdict.mean
        self.change: Floats = np.zeros(len(law))
        # Squares of a tiny residual would underflow.
        self._unit = float(np.abs(self._residual).max())
        self._mixer = Mixer(len(law))
        # Aim a little beyond the goal, since the law that weighs the residual is still moving.
        self._aim = max(0.7, verdict.shortfall / _MOST_GAIN)

    def cycle(self, limits: _native.Limits) -> float:
        step = self._linear.potential(self._residual, limits)
        residual = _native.adjust(self._linear.hierarchy.weights, self._residual, step, limits)
        shift = dot(self._law, residual)
        residual -= shift
        residual /= self._unit
        step += self.change
        self.change = self._mixer.mix(step, residual)
        self._residual, self._mean = self._unit * self._mixer.residual(), self._mean + shift
        return self.potential.forecast(self._law, self._residual, self._mean).shortfall / self._aim


class ResponseIteration(Iteration):
    """The `response` x with `-x Q = inflow`, to three digits.

    It stops by the change in x, since a slow mode hardly shows in the residual.
    """

    def __init__(self, linear: Linear, inflow: Floats, law: Floats, rates: Floats) -> None:
        super().__init__(step_work(linear.hierarchy), float(inflow.any()) / _RESPONSE_CHANGE)
        self._linear, self._law, self._rates = linear, law, rates
        self._inflow = inflow - inflow.sum() * law
        self.response: Floats = np.zeros(len(law))
        self._mixer, self._unit = Mixer(len(law)), 0.0

    def cycle(self, limits: _native.Limits) -> float:
        response, inward = self.response, self._linear.hierarchy.inward
        residual = self._inflow + inward @ response - self._rates * response
        step = self._linear.response(residual, limits)
        step -= step.sum() * self._law
        moved = float(np.abs(step).sum())
        if moved == 0:
            return 0.0
        self._unit = self._unit or moved
        self.response = self._mixer.mix(response + step, step / self._unit)
        return moved / float(np.abs(self.response).sum()) / _RESPONSE_CHANGE


def converge(
    iterations: Sequence[Iteration], budget: Budget, later: float, limits: _native.Limits
) -> None:
    """Cycles until each has met its goal or stalled. `later` is the work to follow.

    The kernels release the GIL, so threads help; no iteration sees another, so they change no bit.
    """

    def cycle(iteration: Iteration) -> None:
        # A diverging iteration ends by its shortfall.
        with np.errstate(all="ignore"):
            iteration.shortfalls.append(iteration.cycle(limits))

    pool = ThreadPoolExecutor(limits.workers)
    try:
        while active := [iteration for iteration in iterations if iteration.active]:
            threaded = len(active) > 1 and active[0].work > _THREAD_WORK
            total = side_by_side if threaded else sum
            ahead = total([it.work * max(it.cycles_left - 1, 0) for it in active])
            budget.spend(total([iteration.work for iteration in active]), ahead + later)
            list((pool.map if threaded and limits.workers > 1 else map)(cycle, active))
    finally:
        # After Ctrl-C, a thread ends with its cycle.
        pool.shutdown(wait=False, cancel_futures=True)
