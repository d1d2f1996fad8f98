"""What ordinary states and paths look like, from the last stage of a warm-up."""

from __future__ import annotations

import numpy as np

from ..._arrays import Bools, Floats, Integers
from ..._simulation.run import Run
from ..._simulation.walks import Walk, walk
from ..._simulation.warm_up import SEGMENTS, WarmUp, earnings, number_states, places_of

# Differences this small, relative to the values, are rounding.
_ROUNDING = 1e-9


class Ordinary:
    def __init__(self, warm: WarmUp, run: Run) -> None:
        self._warm, self._run = warm, run
        marks = self._marks(warm.last.visited)
        self._low, self._high = marks.min(axis=(0, 1)), marks.max(axis=(0, 1))
        # Each half of the walkers is judged by the states of the other, as a stranger would be.
        visited, half = warm.last.visited, len(warm.states) // 2
        self._known = visited[:half]
        known = np.vstack(
            [_among(visited[:half], visited[half:]), _among(visited[half:], self._known)]
        )
        habits = self._habits(warm.last, known)
        self._least, self._most = habits.min(axis=0), habits.max(axis=0)

    def is_unusual(self, states: Floats) -> Bools:
        """Whether a coordinate or a reward lies beyond all that the walkers showed."""
        marks = self._marks(states)
        if marks.shape[-1] != len(self._low):
            return np.ones(marks.shape[:-1], bool)
        return np.asarray(((marks < self._low) | (marks > self._high)).any(axis=-1))

    def is_away(self, visited: Floats) -> Bools:
        """By path, whether nearly all its states are unusual."""
        return np.asarray(self.is_unusual(visited).mean(axis=1) > 0.9)

    def strays(self, states: Floats, stages: int) -> Integers:
        """The positions of the states from which a path is astray for so many stages in a row."""
        warm, positions = self._warm, np.arange(len(states))
        for _ in range(stages):
            if len(positions):
                done = walk(
                    warm.engine.chain, self._run, states, SEGMENTS, warm.length // SEGMENTS | 1
                )
                astray = self._is_astray(done)
                states, positions = done.ends[astray], positions[astray]
        return positions

    def _is_astray(self, done: Walk) -> Bools:
        """By path, whether its second half is unlike that of any walker. It is a stage long."""
        habits = self._habits(done, _among(done.visited, self._known))
        if habits.shape[1] != len(self._least):
            return np.ones(len(habits), bool)
        margin = self._most - self._least + _ROUNDING * np.abs(self._most)
        return np.asarray(
            ((habits < self._least - margin) | (habits > self._most + margin)).any(axis=1)
        )

    def _marks(self, states: Floats) -> Floats:
        engine = self._warm.engine
        rewards = engine.values(states.reshape(-1, engine.dimension), self._run.limits)
        return np.concatenate(
            [places_of(engine, states), rewards.reshape(*states.shape[:-1], -1)], axis=-1
        )

    def _habits(self, done: Walk, known: Bools) -> Floats:
        """Medians over the later segments, so that only what persists counts."""
        visited = done.visited
        moved = (visited != np.roll(visited, 1, axis=1)).any(axis=2)
        features = [
            places_of(self._warm.engine, visited), earnings(done),
            np.log(done.sums[..., -1:]), moved[..., None], known[..., None],
        ]  # fmt: skip
        return np.asarray(np.median(np.concatenate(features, axis=2)[:, SEGMENTS // 2 :], axis=1))


def _among(states: Floats, others: Floats) -> Bools:
    """For states along the last axis, whether each is one of the others."""
    rows = states.reshape(-1, states.shape[-1])
    numbers = number_states(np.vstack([rows, others.reshape(-1, rows.shape[1])]))
    return np.isin(numbers[: len(rows)], numbers[len(rows) :]).reshape(states.shape[:-1])
