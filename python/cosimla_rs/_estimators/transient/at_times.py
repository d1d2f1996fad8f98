"""The rewards at some times, or what they have earned by then."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..._arrays import Floats, weighted_sum
from ..._linalg.decay import Decay
from ..._linalg.solution import EPSILON
from ..._simulation.engines import Engine
from ..._simulation.run import Run
from ..._simulation.tracing import Horizon, Start, Tracer
from ..answer import Answer
from .integrals import Integrals
from .question import Finite, Law, Question

_WATCHED = 16


class AtTimes(Question):
    def __init__(
        self,
        engine: Engine,
        run: Run,
        start: Start,
        times: Sequence[float],
        *,
        cumulative: bool = False,
        max_jumps: int | None = None,
    ) -> None:
        super().__init__(engine, run, start, max_jumps)
        self.times, self.cumulative = times, cumulative
        self.names = engine.names * len(times)
        keys = self.names if len(times) == 1 else map(str, range(len(self.names)))
        self.rewards = dict.fromkeys(keys)
        grid = np.array(times, float)
        self._tracer = Tracer(engine, run, start, Horizon(grid=grid), max_jumps)
        self._unwatched = engine.model.continuous
        self._integrals = Integrals(engine, run, grid, max_jumps)
        # The moments take a few copies of each further row.
        self.path_bytes = len(times) * self._tracer.point_bytes + 32 * (len(self.names) - 1)
        self._ages = np.repeat(grid, len(engine.names))

    def bounds(self) -> Floats:
        bounds = np.tile(self.engine.ranges(), (len(self.times), 1))
        if not self.cumulative:
            return bounds
        return np.asarray(np.where(self._ages[:, None] > 0, bounds, 0) * self._ages[:, None])

    def constants(self) -> list[bool]:
        known = (self._ages == 0) & (self.cumulative or len(self.start.states) == 1)
        return list(known | np.tile(self.engine.constants(), len(self.times)))

    def immediate(self) -> Answer | None:
        if self.times[-1]:
            return None
        values = self.engine.values(self.start.states, self.run.limits) * (not self.cumulative)
        values, mass = np.tile(values, len(self.times)), self.start.probabilities
        errors = EPSILON * weighted_sum(mass, np.abs(values))
        return Answer("initial distribution", weighted_sum(mass, values), errors)

    def evolution(self, finite: Finite) -> _Evolution:
        return _Evolution(self, finite)

    def sample(self, count: int) -> Floats:
        if self.cumulative:
            if self._unwatched:
                # Only paths on a grid look out for an explosion.
                self._tracer.trace(min(count, _WATCHED))
                self._unwatched = False
            values = self._integrals.of_paths(self.start.draw(count, self.run.rng))
        else:
            states = self._tracer.trace(count).states.reshape(-1, self.engine.dimension)
            values = self.engine.values(states.astype(float, copy=False), self.run.limits)
        return np.ascontiguousarray(values.reshape(count, -1).T)


class _Evolution:
    def __init__(self, question: AtTimes, finite: Finite) -> None:
        self._question, self._finite = question, finite
        continuous, times = question.engine.model.continuous, question.times
        self._way = Decay(finite.weights, continuous, times, cumulative=question.cumulative)

    @property
    def work(self) -> float:
        return float(self._way.work)

    @property
    def method(self) -> str:
        return self._way.method

    def shorten(self, work: float, rtol: float) -> None:
        run = self._question.run
        run.spend(self._way.shorten(self._finite.initial, work, rtol, run.limits))

    def laws(self) -> Iterator[Law]:
        question, way, (states, size, _, initial) = self._question, self._way, self._finite
        engine, limits = question.engine, question.run.limits
        # Rewards need be defined only where the chain may be.
        table, known = np.zeros((len(states), len(engine.names))), np.zeros(len(states), bool)
        for time, law in zip(question.times, way.laws(initial, limits), strict=True):
            there = law > 0
            if (new := there & ~known).any():
                table[new], known = engine.values(states[new], limits), known | new
            mass, values, scale = law[there], table[there], time if question.cumulative else 1
            errors = way.rounding * weighted_sum(mass, np.abs(values))
            errors += engine.cut_error(way.steps, mass, values)
            yield Law(mass, scale * values, law[size:], scale * errors, way.dropped * (time > 0))

    def deepen(self) -> bool:
        return self._way.deepen()

    def settled(self, work: float) -> tuple[Floats, Floats] | None:
        if self._question.cumulative or len(self._question.times) > 1:
            return None
        limits = self._question.run.limits
        rewards = self._question.engine.values(self._finite.states, limits)
        self._question.run.spend(work)
        return self._way.settled(rewards, work, limits)
