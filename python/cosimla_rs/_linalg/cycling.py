"""Iterations that repeat a cycle of a hierarchy, and running several of them side by side."""

from __future__ import annotations

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .. import _native
from .._arrays import Floats, dot
from .budget import Budget, Price, side_by_side
from .hierarchy import FAINT, Hierarchy, Linear
from .mixing import Mixer
from .residuals import Potential

# The cycles that it takes to shrink an error tenfold, on most chains.
CYCLES_PER_DIGIT = 3.0
# An iteration has stalled unless this many cycles shrink its shortfall by the factor below. Less
# is asked of a gentle hierarchy, which is the last resort.
_PATIENCE = 12
_GAIN, _GENTLE_GAIN = 10.0, 1.5
# A cycle must take this much work for a thread to pay.
_THREAD_WORK = 2e6
# Threads meet, and the budget is reviewed, after this many of the dearest cycle.
_TURN = 4
# The changes in rare nodes may be this much larger than the mean change of the law.
_RARE_SLACK = 100.0
# Rounding hides what one pass would gain beyond this, and the next starts from the true residual.
_MOST_GAIN = 1e13
_RESPONSE_CHANGE = 3e-4
# Residuals and mixing, beside the cycle.
_STEP_PRICE = Price(3e5, 48.0, 2.0)


class Iteration(ABC):
    """A shortfall is an error over what the goal allows. `work` is that of a cycle."""

    def __init__(self, hierarchy: Hierarchy, shortfall: float) -> None:
        self.hierarchy, self.work, self.shortfalls = hierarchy, step_work(hierarchy), [shortfall]

    @abstractmethod
    def cycle(self, limits: _native.Limits) -> float:
        """Takes one step, and returns the shortfall."""

    @property
    def active(self) -> bool:
        # The first shortfall is only a guess, and the first cycles may raise the residual.
        earlier, recent = self.shortfalls[1:-_PATIENCE], self.shortfalls[-_PATIENCE:]
        gain = _GENTLE_GAIN if self.hierarchy.gentle else _GAIN
        return 1 < recent[-1] < math.inf and gain * min(recent) < min(earlier, default=math.inf)

    @property
    def converged(self) -> bool:
        return self.shortfalls[-1] <= 1

    @property
    def cycles_left(self) -> float:
        return CYCLES_PER_DIGIT * math.log10(self.shortfalls[-1])


def step_work(hierarchy: Hierarchy) -> float:
    return hierarchy.work + _STEP_PRICE.of(hierarchy.weights)


class LawIteration(Iteration):
    """It goes on until a cycle changes the `law` by less than `goal`."""

    def __init__(self, hierarchy: Hierarchy, law: Floats, goal: float) -> None:
        super().__init__(hierarchy, 1 / goal)
        self.work += hierarchy.law_work
        self.law, self.goal = law, goal
        self._logs, self._mixer = np.log(law), Mixer(len(law))
        # The largest change of a logarithm in the last cycle.
        self.change = math.inf

    def cycle(self, limits: _native.Limits) -> float:
        self._logs -= self._logs.max()
        start = np.exp(self._logs)
        self.law = self.hierarchy.improved(start, limits)
        logs = np.log(self.law)
        changes = (logs - self._logs + math.log(start.sum())) * (self.law > FAINT)
        # Mixed logarithms keep the law positive.
        self._logs = self._mixer.mix(logs, changes)
        self.change = float(np.abs(changes, out=changes).max())
        return max(dot(self.law, changes), self.change / _RARE_SLACK) / self.goal


class PotentialIteration(Iteration):
    """It finds the `change` that a potential needs, from the residual that it has now."""

    def __init__(self, linear: Linear, potential: Potential, law: Floats) -> None:
        verdict = potential.verdict(law)
        super().__init__(linear.hierarchy, verdict.shortfall)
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
        residual = _native.adjust(self.hierarchy.weights, self._residual, step, limits)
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
        super().__init__(linear.hierarchy, float(inflow.any()) / _RESPONSE_CHANGE)
        self._linear, self._law, self._rates = linear, law, rates
        self._inflow = inflow - inflow.sum() * law
        self.response: Floats = np.zeros(len(law))
        self._mixer, self._unit = Mixer(len(law)), 0.0

    def cycle(self, limits: _native.Limits) -> float:
        response, inward = self.response, self.hierarchy.inward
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

    stop = threading.Event()

    def advance(iteration: Iteration, work: float) -> float:
        done = 0.0
        while iteration.active and done + iteration.work <= work and not stop.is_set():
            # A diverging iteration ends by its shortfall.
            with np.errstate(all="ignore"):
                iteration.shortfalls.append(iteration.cycle(limits))
            done += iteration.work
        return done

    pool = ThreadPoolExecutor(limits.workers)
    try:
        while active := [iteration for iteration in iterations if iteration.active]:
            dearest = max(iteration.work for iteration in active)
            threaded = len(active) > 1 and dearest > _THREAD_WORK
            total = side_by_side if threaded else sum
            step = total([dearest] * len(active))
            ahead = total([iteration.work * iteration.cycles_left for iteration in active])
            budget.require(step, max(ahead - step, 0) + later)
            turn = [dearest * min(_TURN, budget.left / step)] * len(active)
            run = pool.map if threaded and limits.workers > 1 else map
            budget.note(total(list(run(advance, active, turn))))
    finally:
        # After Ctrl-C, a thread ends with its cycle, and nothing waits for it.
        stop.set()
        pool.shutdown(wait=False)
