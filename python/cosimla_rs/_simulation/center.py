"""A centre at one moment: its nodes and transitions as arrays, and excursions from its exits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .. import _native
from .._arrays import Floats, Integers
from .engines import Engine
from .walks import Reading

NO_STEP_LIMIT = 2**63
MAX_STATES = 2_000_000
# Beyond the states, a centre's memory is in its transitions.
_TRANSITIONS_PER_STATE = 10
_MIN_TRANSITIONS = 20_000_000
# The work of finding a transition's target, if it is wide and the table is beyond the cache.
_MOST_PER_TRANSITION = 400.0


def room_for(max_states: int, dimension: int = 1) -> tuple[int, int]:
    """The most states and transitions that a centre may hold. Wide states take more memory."""
    states = min(max_states, max(max_states * 6 // dimension, 250_000))
    return states, max(_MIN_TRANSITIONS, _TRANSITIONS_PER_STATE * max_states)


def listing_work(engine: Engine, center: _native.Center, states: int) -> float:
    """Of the last so many states that joined a centre."""
    cost, transitions = engine.chain.cost, center.transitions / max(center.size, 1)
    # Most of the work is in following events. One that is off costs only its rate.
    events = min(40 * cost, 2 * cost + _MOST_PER_TRANSITION * transitions)
    return (200 + events + 100 * engine.outcomes()) * states + 20 * engine.dimension * center.exits


@dataclass(frozen=True)
class Batch:
    """Excursions to run: `counts` from each of the `states`, which are the nodes `starts`.

    The same batch gives the same paths for any rewards and any number of threads. An excursion
    that is absorbed or passes `max_steps` voids it. With an `allowance` of steps for the average
    excursion, such excursions and those that would use it up are cut instead.
    """

    chain: _native.Chain
    starts: Integers
    states: Floats
    counts: NDArray[np.uint64]
    unit_size: int
    max_steps: int
    seed: int
    allowance: float | None = None
    reading: Reading | None = None


@dataclass(frozen=True)
class Sample:
    """The records of a batch, in the order of its starts."""

    batch: Batch
    # By excursion: each reward's integral R, the duration V, the end node or -1 if it was
    # cut, and the steps.
    rewards: Floats
    durations: Floats
    ends: Integers
    steps: Floats
    # The states that those which were cut had reached.
    lost: Floats

    @property
    def counts(self) -> Integers:
        return self.batch.counts.astype(np.int64)

    def totals(self, values: Floats) -> Floats:
        """The sums by start of values that are given by excursion."""
        counts, out = self.counts, np.zeros((len(self.counts), *values.shape[1:]))
        if len(values):
            out[counts > 0] = np.add.reduceat(values, (np.cumsum(counts) - counts)[counts > 0])
        return out

    def deviations(self, values: Floats) -> Floats:
        """The rows of `values`, less their mean among the excursions of the same start."""
        means = self.totals(values) / np.maximum(self.counts, 1)[:, None]
        return np.asarray(values - np.repeat(means, self.counts, axis=0))


class Snapshot:
    """Nodes are the `size` states of the centre, then its `exits`. Void once the centre grows."""

    def __init__(self, center: _native.Center, regeneration: Integers | None = None) -> None:
        self.center = center
        self.size, self.exits = center.size, center.exits
        self.nodes = self.size + self.exits
        self.states = center.states()
        values, columns, offsets = center.matrix()
        index = np.int32 if len(values) < 2**31 else np.int64
        parts = values, columns.astype(index), offsets.astype(index)
        # From the centre's states to all nodes, without loops.
        self.weights = sparse.csr_array(parts, shape=(self.size, self.nodes))
        ends = None if regeneration is None else regeneration.astype(np.uint32)
        self.course = _native.Course(center, ends)

    def initial(self, engine: Engine) -> Floats:
        """The initial probability of each node; it sums to less than 1 if starts lie outside."""
        states, probabilities = engine.initial()
        places = self.center.find(states)
        return np.bincount(places[places >= 0], probabilities[places >= 0], self.nodes) * 1.0

    def batch(
        self,
        engine: Engine,
        counts: Integers,
        rng: np.random.Generator,
        *,
        starts: Integers | None = None,
        max_steps: int = NO_STEP_LIMIT,
        mean_steps: float = 50.0,
    ) -> Batch:
        """A batch from these nodes, or from all exits. `mean_steps` sizes its units of work."""
        if starts is None:
            starts = np.arange(self.size, self.nodes)
        # Enough units for many cores, but each long enough to outweigh its last, lone walkers.
        total = int(counts.sum())
        least = int(np.clip(2e5 / mean_steps, 512, 8192))
        units = 2 * max(1, min(total // (2 * least), max(8, round(total * mean_steps / 8e6))))
        size = min(2**17, max(least // 2, -(-total // units)))
        seed = int(rng.integers(2**63))
        states, each = self.states[starts], counts.astype(np.uint64)
        return Batch(engine.chain, starts, states, each, size, max_steps, seed)

    def sample(self, batch: Batch, limits: _native.Limits) -> Sample:
        """Raises `_native.Stuck` with the state if an excursion is absorbed or too long."""
        sums, ends, steps, lost = self.course.records(batch, limits)
        return Sample(batch, sums[:, :-1], sums[:, -1], ends.view(np.int32), steps * 1.0, lost)
