"""Walkers that run in stages of doubling length until they have forgotten their start."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Bools, Floats, Integers, ratio
from .engines import Engine, FunctionEngine
from .run import Run
from .walks import Walk, walk, walk_work

WALKERS = 128
SEGMENTS = 16
_FIRST_STAGE = 64
# Each new state of a function costs a call, so a first estimate rests on a shorter stage.
_FIRST_CALLS = SEGMENTS
# A centre needs only a rough idea of where the mass is, which a stage this long gives.
_ROUGH_STAGE = 2**11
# So many walkers follow a drift, since all would go the same way.
_TRAVELLERS = 8
# The share of variance between walkers, which is 1/16 for independent segments. This bound
# asks for a stage of some twelve autocorrelation times.
_MAX_BETWEEN = 0.21
# A diffusion widens by √2 in a stage, and walkers that are settling by less and less.
_WIDENING, _WIDENING_STAGES = 1.25, 4
# Of judging a stage, however short.
_STAGE_WORK = 1e6


class WarmUp:
    """`last` is the latest stage, of `length` steps for each walker, who are now in `states`."""

    last: Walk

    def __init__(self, engine: Engine, run: Run) -> None:
        self.engine, self._run = engine, run
        self.states = engine.starts(WALKERS, run.rng)
        self.length = self.total = 0
        self.settled = self.drifting = self.travelled = False
        # By stage, how far the walkers were from their start.
        self._distances: list[float] = []
        self._origin = self.states[:1]
        # The longest autocorrelation time that the last stage showed, in steps.
        self.memory = 1.0
        self._values: Floats | None = None

    @property
    def has_found_mass(self) -> bool:
        """Whether the walkers show roughly where the mass is, or never will."""
        if self.drifting:
            return self.has_escaped
        return len(self.states) == WALKERS and (self.settled or self.length >= _ROUGH_STAGE)

    @property
    def has_escaped(self) -> bool:
        """Whether they have drifted for longer than is worth following."""
        if not self.drifting or self.length < self._run.longest_path / 2:
            return False
        # A drift that dies away leads somewhere, so it is followed while there is time.
        first, second, third = self._distances[-3:]
        return third - second > 1.7 * (second - first)

    @property
    def is_spreading(self) -> bool:
        """Whether they get ever further from their start, as those of an unstable chain do."""
        if self.settled or self.length < _ROUGH_STAGE or self.engine.most_states() < math.inf:
            return False
        early, late = self._distances[-_WIDENING_STAGES - 1], self._distances[-1]
        return self.drifting or late > early * _WIDENING**_WIDENING_STAGES

    @property
    def is_latched(self) -> bool:
        """Whether a variable moved once and never again, which may have chosen a closed class."""
        places, start = (self.engine.coordinates(s) for s in (self.rows, self._origin))
        if places.shape[1] != start.shape[1]:
            return False
        return bool(((np.ptp(places, axis=0) == 0) & (places[0] != start[0])).any())

    @property
    def rows(self) -> Floats:
        """The states at the ends of the last stage's segments."""
        return self.last.visited.reshape(-1, self.engine.dimension)

    @property
    def values(self) -> Floats:
        """The rewards of `rows`."""
        if self._values is None:
            self._values = self.engine.values(self.rows, self._run.limits)
        return self._values

    @property
    def step_time(self) -> float:
        """The mean time between steps."""
        return float(self.last.sums[..., -1].mean() / (self.length // SEGMENTS | 1))

    def work_of(self, steps: float) -> float:
        """Of so many more steps for each walker."""
        calls = self._run.call_work * steps * len(self.states)
        return walk_work(self.engine.chain, len(self.states), steps) + calls

    def settle(self, max_length: float) -> None:
        while not self.settled and self.length < max_length:
            self._stage(max(_FIRST_STAGE, 2 * self.length))

    def advance(self) -> None:
        """Runs the next stage. A few walkers follow a drift to its end, and are then copied."""
        first = _FIRST_CALLS if isinstance(self.engine, FunctionEngine) else _FIRST_STAGE
        length = max(_FIRST_STAGE, 2 * self.length) if self.length else first
        if len(self.states) < WALKERS and not self.drifting:
            self.states = np.repeat(self.states, WALKERS // _TRAVELLERS, axis=0)
            length = _ROUGH_STAGE
        elif self.drifting and self.length >= _ROUGH_STAGE:
            self.states, self.travelled = self.states[:_TRAVELLERS], True
        self._stage(length)

    def dephase(self) -> None:
        """Stops each walker at another step, so that a periodic chain shows all its phases."""
        steps, count = self.length // (4 * WALKERS) | 1, len(self.states)
        visited = self._walk(WALKERS if self.length else SEGMENTS, steps).visited
        self.states = visited[np.arange(count), self._run.rng.integers(len(visited[0]), size=count)]

    def holdings(self) -> Floats:
        """The share of time that each of `rows` stands for."""
        times = walk(self.engine.chain, self._run, self.rows, 1, 1).sums[:, 0, -1]
        return np.asarray(times / times.sum())

    def coincidence(self) -> float:
        """An estimate of Σ π(x)², from pairs of different walkers."""
        share, pairs = _coincidence(self.last.visited)
        # A few pairs may be chance, so look again at many more.
        return share if pairs > 20 else _coincidence(self._walk(128, 15).visited)[0]

    def _stage(self, length: int) -> None:
        self._run.show("warming up")
        if not self.length:
            self.dephase()
        before = self.states
        # Odd segments, so that a chain of period 2 shows both phases.
        self.last = last = self._walk(SEGMENTS, length // SEGMENTS | 1)
        self.states, self.length, self.total = last.ends, length, self.total + length
        self._values = None
        self._run.spend(_STAGE_WORK)
        starts = np.broadcast_to(self._origin, before.shape)[:, None]
        path = np.concatenate([starts, before[:, None], last.visited], axis=1)
        places, earned = places_of(self.engine, path), earnings(last)
        features = _scaled(np.concatenate([places[:, 2:], earned, last.sums[..., -1:]], axis=2))
        finished = last.absorbed.all() and (path[:, 1:] == path[:, -1:]).all()
        between = _between(features)
        mixed = finished or (between <= _MAX_BETWEEN and not trending(features).any())
        self.memory = max(between - 0.8 / SEGMENTS, 0.01) * length / 2
        self.settled = bool(mixed) and len(before) == WALKERS and length >= _FIRST_STAGE
        self.drifting = _drifting(places[:, 1:] if places.size else features)
        away = places[:, -1] - places[:, 0] if places.size else earned[:, -1]
        self._distances.append(float(np.abs(away).mean(axis=0).max(initial=0)))

    def _walk(self, segments: int, steps: int) -> Walk:
        with self._run.phase("warm-up"):
            return walk(self.engine.chain, self._run, self.states, segments, steps)


def places_of(engine: Engine, states: Floats) -> Floats:
    """The coordinates of states that lie along the last axis."""
    places = engine.coordinates(states.reshape(-1, engine.dimension))
    return places.reshape(*states.shape[:-1], places.shape[1])


def earnings(done: Walk) -> Floats:
    """By walker, segment and reward, its average."""
    return ratio(done.sums[..., :-1], done.sums[..., -1:])


def number_states(states: Floats) -> Integers:
    """The same number for equal states, which lie along the last axis."""
    keys = (states * (1 + np.random.default_rng(0).random(states.shape[-1]))).sum(axis=-1)
    return np.unique(keys, return_inverse=True)[1].reshape(keys.shape)


def trending(features: Floats, threshold: float = 3.5) -> Bools:
    """For each feature, by walker and segment, whether its two halves differ."""
    features, half = _scaled(features), features.shape[1] // 2
    change = features[:, -half:].mean(axis=1) - features[:, :half].mean(axis=1)
    noise = threshold * change.std(axis=0) / np.sqrt(len(change))
    negligible = 0.05 * features.std(axis=(0, 1)) + 1e-9
    return np.asarray(np.abs(change.mean(axis=0)) > np.maximum(noise, negligible))


def _coincidence(visited: Floats) -> tuple[float, int]:
    places = number_states(visited)
    walkers, segments = places.shape
    own = np.unique(places * walkers + np.arange(walkers)[:, None], return_counts=True)[1]
    pairs = int((np.bincount(places.ravel()) ** 2).sum() - (own**2).sum())
    return pairs / (walkers * (walkers - 1) * segments**2), pairs


def _scaled(features: Floats) -> Floats:
    return ratio(features, np.abs(features).max(axis=(0, 1)))


def _between(features: Floats) -> float:
    """The largest share of a feature's variance that lies between the walkers."""
    return float((features.mean(axis=1).var(axis=0) / (features.var(axis=(0, 1)) + 1e-17)).max())


def _drifting(places: Floats) -> bool:
    """Whether the walkers move steadily, and all the same way, in some coordinate."""
    places = _scaled(places)
    net, gross = places[:, -1] - places[:, 0], np.abs(np.diff(places, axis=1)).sum(axis=1)
    mean = np.abs(net.mean(axis=0))
    return bool(((mean > 2 * net.std(axis=0)) & (mean > 0.6 * gross.mean(axis=0))).any())
