"""The states that walkers have met, from which a fit picks those that it can learn most from."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._arrays import Floats, Integers, combined, ratio, systematic
from .basis import Coordinate, places

# A fit weighs a state by this power of its true weight's correction. Below 1, the tails count
# more than they should, which keeps the potential tame just beyond them.
_TEMPER = 0.5
# An outpost is the furthest of this many times as many states.
_FAR = 16


class Pool:
    """Each of the `states` stands for its entry of `times`. They came from so many `steps`."""

    def __init__(self, dimension: int) -> None:
        self.states: Floats = np.zeros((0, dimension))
        self.times: Floats = np.zeros(0)
        self.steps = 0.0

    def add(self, states: Floats, times: Floats, steps: float) -> None:
        self.states, self.times = np.vstack([self.states, states]), np.append(self.times, times)
        self.steps += steps

    def outposts(self, count: int, rng: np.random.Generator) -> Integers:
        """The positions of the states that lie furthest out in `count` random directions."""
        offsets = ratio(self.states - self.states.mean(axis=0), self.states.std(axis=0))
        far = np.argsort(-(offsets**2).sum(axis=1), kind="stable")[: _FAR * count]
        # Towards far states, since few other directions have a tail.
        directions = offsets[rng.choice(far, count)] + offsets[rng.choice(far, count)]
        return np.asarray(far[np.argmax(combined(offsets[far], directions), axis=0)])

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
            ((places(each.weights, self.states) - each.origin) / each.scale) ** 2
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
