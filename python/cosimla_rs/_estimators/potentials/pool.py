"""The states that walkers have met, from which a fit picks those that it can learn most from."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..._arrays import Floats, Integers, ratio, systematic
from . import blas
from .basis import Coordinate, places

# A fit weighs a state by this power of its true weight's correction. Below 1, the tails count
# more than they should, which keeps the potential tame just beyond them.
_TEMPER = 0.5
# An outpost is the furthest of this many times as many states.
_FAR = 16


class Pool:
    """Each of the `states` stands for its entry of `times`. They came from so many `steps`."""

    def __init__(self, dimension: int, places: Callable[[Floats], Floats]) -> None:
        self._places = places
        self.states: Floats = np.zeros((0, dimension))
        self.places = self._room = places(self.states)
        self.times: Floats = np.zeros(0)
        self.steps = 0.0

    def add(self, states: Floats, times: Floats, steps: float) -> None:
        first, new = len(self.times), self._places(states)
        self.states, self.times = np.vstack([self.states, states]), np.append(self.times, times)
        # By columns, which is how they are read, and with room for the next few additions.
        if len(self._room) < len(self.times):
            self._room = np.empty((2 * len(self.times), new.shape[1]), order="F")
            self._room[:first] = self.places if first else 0
        self._room[first : len(self.times)] = new
        self.places = self._room[: len(self.times)]
        self.steps += steps

    def outposts(self, count: int, rng: np.random.Generator) -> Integers:
        """The positions of the states that lie furthest out in `count` random directions."""
        origin, scales = self.places.mean(axis=0), ratio(1, self.places.std(axis=0))
        radii = sum(
            ((x - o) * s) ** 2 for x, o, s in zip(self.places.T, origin, scales, strict=True)
        )
        least = np.quantile(radii, max(1 - _FAR * count / len(self.times), 0))
        far = np.flatnonzero(radii >= least)[-2 * _FAR * count :]
        offsets = (self.places[far] - origin) * scales
        # Towards far states, since few other directions have a tail.
        directions = offsets[rng.integers(len(far), size=(2, count))].sum(axis=0)
        with blas.one_thread():
            return np.asarray(far[np.argmax(directions @ offsets.T, axis=1)])

    def pick(
        self,
        count: int,
        coordinates: Sequence[Coordinate],
        errors: Floats,
        rng: np.random.Generator,
    ) -> tuple[Integers, Floats, Floats]:
        """About `count` positions in random order, their weights, and their shares of the time.

        A third go by time alone, a third to where the last fit has large `errors`, and a third to
        the states that lie furthest out.
        """
        radii = sum(
            ((places(each.weights, self.places) - each.origin) / each.scale) ** 2
            for each in coordinates
        )
        shares = self.times / self.times.sum()
        parts = [ratio(x, (shares * x).sum()) for x in (np.square(radii), (errors**2).sum(axis=0))]
        favour = 1 + parts[0] + parts[1]
        chosen, repeats = np.unique(systematic(shares * favour, count, rng), return_counts=True)
        order = rng.permutation(len(chosen))
        weights = (repeats / favour[chosen] ** _TEMPER)[order]
        times = (repeats / favour[chosen])[order]
        return chosen[order], weights / weights.sum(), times / times.sum()
