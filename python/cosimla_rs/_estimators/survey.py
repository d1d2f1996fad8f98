"""A centre that finds the mass by itself: seeded by a warm-up, and grown between pilot samples."""

from __future__ import annotations

import contextlib
import dataclasses
import math

import numpy as np

from .. import _native
from .._arrays import Floats, Integers
from .._errors import ConvergenceError
from .._linalg import iterative
from .._linalg.generator import out_rates
from .._linalg.solution import Goal
from .._simulation.center import Batch, Sample, Snapshot, room_for
from .._simulation.engine import Engine, EventEngine, MatrixEngine
from .._simulation.lowering import NumberTooLargeError
from .._simulation.run import Run, step_work
from .._simulation.scouts import find_traps
from .._simulation.warm_up import WarmUp, number_states
from . import augmented, growth
from .answer import NO_LAW

# Flux below this hides no second mode behind a barrier of 1e-20.
REACH = 1e-24
_FIRST_SIZE = 512
_FEW_STATES = 5000
_MAX_SEEDS = 12
_MAX_PRUNINGS = 3
_MIN_PILOT = 256
_FIRST_PILOT = 2000.0
_DEAR_STEPS = 20_000
_MAX_REFLECTED_WORK = 1e9
_FIRST_STEP_LIMIT = 2**17
_MAX_FINITE = 120_000
_MAX_PROBED = 4096
# What an excursion and a state of the centre cost, apart from steps and solves.
EXCURSION_WORK = 80.0
STATE_WORK = 2000.0
UNDERFLOW = 1e-280
# What a round of growth may cost just to look further out.
REACH_WORK = 1.8e8
UNRESOLVED = (
    "the centre is too small to tell closed classes from modes behind a barrier, or to settle "
    "the chances of reaching them: raise max_states"
)


def whole_chain(engine: Engine, run: Run, max_states: int) -> Snapshot | None:
    """All reachable states, if they are few enough to solve outright."""
    bounded = isinstance(engine, EventEngine) and all(
        variable.low is not None and variable.high is not None for variable in engine.variables
    )
    limit = min(max_states, _MAX_FINITE if bounded else _MAX_PROBED)
    center, starts = _native.Center(engine.dimension), engine.initial()[0]
    # Far out in an infinite chain, at states that never matter, numbers may overflow.
    with run.phase("center"), contextlib.suppress(NumberTooLargeError, OverflowError):
        if len(starts) <= limit:
            center.include(engine.chain, starts, run.limits)
            if center.fill(engine.chain, None, (limit, max(20 * limit, 500_000)), run.limits):
                return Snapshot(center)
    return None


class Survey:
    """`fit` is that of the last pilot `sample`, on the centre in `snapshot`."""

    snapshot: Snapshot
    sample: Sample
    fit: augmented.Fit
    # By reward, the most excursions that it has taken a final sample to make an effective one.
    lumpiest: Floats

    def __init__(self, engine: Engine, run: Run, warm: WarmUp, max_states: int) -> None:
        self.engine, self._run = engine, run
        # States cost memory in proportion to their dimension.
        self.max_states = min(max_states, max(max_states * 6 // engine.dimension, 250_000))
        self._room = room_for(max_states)[1]
        self._center = _native.Center(engine.dimension)
        self._guess: Floats | None = None
        self._potentials: Floats | None = None
        self.step_limit = _FIRST_STEP_LIMIT
        self.mean_steps = 50.0
        self._scouted = self._iterate = self._tried_reflection = False
        # Whether exits are turned straight back, since excursions are dear and all but never start.
        self.reflecting = False
        self._pilot_size = _FIRST_PILOT
        self._prunings = 0
        # Whether the chain is known to lead from one apparent class to another.
        self.linked = False
        # A variable that moved once and never again may have chosen among closed classes.
        latched = np.ptp(warm.visited, axis=(0, 1)) == 0
        latched &= (warm.states[0] != engine.initial()[0]).all(axis=0)
        self._latched = bool(latched.any()) and isinstance(engine, EventEngine)
        if (self._latched or not warm.travelled) and max_states >= 16:
            self._include(engine.initial()[0][: max_states // 16])
        self._include(_frequent_ends(warm)[: np.clip(max_states // 16, 1, _MAX_SEEDS)])
        self._grow_blindly(min(_FIRST_SIZE + self._center.size, max_states // 2))

    @property
    def full(self) -> bool:
        return self.snapshot.size >= self.max_states or self.snapshot.weights.nnz >= self._room

    @property
    def unresolved(self) -> bool:
        """Whether what look like several closed classes may be the modes of one."""
        return self.fit.run.several and (self.linked or self.leaks().sum() > REACH)

    @property
    def _each(self) -> float:
        """The work of an excursion."""
        return EXCURSION_WORK + self.mean_steps * step_work(self.engine.chain)

    def round_work(self, factor: float) -> float:
        """Of one round on a centre `factor` times as large."""
        solve = self.fit.run.solution.work * factor**1.35
        pilot = 2 * self.snapshot.exits * self._each
        return float(solve + pilot + STATE_WORK * factor * self.snapshot.nodes)

    def reach(self, urgent: bool = False) -> bool:
        """Grows to see more: always while that is cheap, and much further if `urgent`."""
        leaks, spare = self.leaks(), self._run.spare_work
        # Two classes may be two modes, so look as far as is cheap. A line is always cheap.
        depth = 1e-100 if self.snapshot.exits <= 8 else REACH
        depth = UNDERFLOW if urgent or self.fit.run.several else depth
        # From three dimensions on, no affordable centre gets far.
        # Up to two, scouts see further for less, where the model has events for them.
        share = 3 if self._iterate else 2 if isinstance(self.engine, EventEngine) else 0.5
        cheap = min(REACH_WORK / share, spare / 4)
        for factor in (6, 4, 3, 2):
            budget = spare / 3 if urgent and factor < 6 else cheap
            if leaks.sum() > depth and not self.full and self.round_work(factor) < budget:
                return self.grow(leaks, factor, min(math.log(leaks.sum() / depth) + 8, 230))
        return False

    def use(self, engine: Engine) -> None:
        """Changes the rewards."""
        self.engine, self._potentials, self.lumpiest = engine, None, np.zeros(1)

    def pilot(self, goal: Goal, counts: Integers | None = None) -> None:
        """Samples `counts` excursions from the exits, or a few from each, and solves."""
        while True:
            if self.reflecting and counts is None and self._reflect(goal):
                return
            self.reflecting, exits = False, self.snapshot.exits
            if counts is None or len(counts) != exits:
                counts = np.full(exits, max(2, int(self._pilot_size / max(exits, 1))))
            try:
                self.sample = self.excursions(self.engine, counts)
            except _native.Stuck as stuck:
                self.unstick(stuck)
                counts = None
                continue
            self.solve(goal)
            starts = self.engine.initial()[0]
            missing = starts[self._center.find(starts) < 0]
            # Classes that growth may yet join need no way in.
            if not len(missing) or not self.fit.run.several or self.unresolved:
                return
            if self._center.size + len(missing) > self.max_states:
                raise ConvergenceError(
                    "the chain seems to have several closed classes, and the centre has no room "
                    "for the way to them: raise max_states"
                )
            self._include(missing)
            self._refresh()

    def batch(self, engine: Engine, counts: Integers) -> Batch:
        return self.snapshot.batch(
            engine, counts, self._run.rng, max_steps=self.step_limit, mean_steps=self.mean_steps
        )

    def excursions(self, engine: Engine, counts: Integers) -> Sample:
        run = self._run
        # Larger samples have longer longest excursions.
        self.step_limit = max(self.step_limit, int(min(2000 * self.mean_steps, run.longest_path)))
        with run.phase("simulate"):
            sample = self.snapshot.sample(self.batch(engine, counts), run.limits)
        self.count(engine, len(sample.steps), sample.steps.sum())
        return sample

    def count(self, engine: Engine, excursions: int, steps: float) -> None:
        self._run.count_steps(steps, engine.chain)
        self._run.excursions += excursions
        self._run.work += EXCURSION_WORK * excursions
        self.mean_steps = max(1.0, steps / max(excursions, 1))

    def solve(self, goal: Goal) -> None:
        run, snapshot = self._run, self.snapshot
        run.show(f"solving a centre of {snapshot.size:,} states")
        with run.phase("solve"):
            rewards = self.engine.values(snapshot.states[: snapshot.size], run.limits)
            initial = snapshot.initial(self.engine)
            goal = dataclasses.replace(goal, solver=iterative.NAME if self._iterate else None)
            initial[0] += not initial.any()
            self.fit = augmented.fit(
                snapshot, self.sample, rewards, initial / initial.sum(), run.limits,
                goal=goal, guess=self._guess, potentials=self._potentials, traced=self._latched,
            )  # fmt: skip
        solution = self.fit.run.solution
        self._guess, self._potentials = solution.law, solution.potentials
        self._iterate = solution.solver == iterative.NAME and snapshot.size > _FEW_STATES
        run.work += solution.work

    def leaks(self) -> Floats:
        """By exit, its share of the jumps of its class, or its visits if it is transient."""
        size, run = self.snapshot.size, self.fit.run
        labels, law = run.labels, run.solution.law
        jumps = np.concatenate([law[:size] * out_rates(self.snapshot.weights), self.fit.flux])
        totals = np.bincount(labels + 1, jumps)[labels[size:] + 1]
        return np.asarray(self.fit.flux / np.maximum(totals, 1e-300) + run.visits[size:])

    def grow(self, importance: Floats, factor: float, max_depth: float = 200.0) -> bool:
        """Grows by `factor` towards the exits in proportion to `importance`. False if it cannot."""
        old, law = self.snapshot, self.fit.run.solution.law
        size = min(math.ceil(old.size * factor), self.max_states)
        # The last room is best spent on a fresh view.
        if old.size < self.max_states / 3:
            size = min(size, math.ceil(self.max_states / 2))
        # Where the next flux may still matter, a fair pilot saves solving the centre twice.
        matters = self.leaks().sum() ** math.sqrt(factor) > 1e-12
        self._pilot_size = max(_MIN_PILOT, matters * self.round_work(factor) / 8 / self._each)
        with self._run.phase("center"):
            spatial = isinstance(self.engine, EventEngine | MatrixEngine)
            slope = growth.fit_slope(old, law, spatial)
            self._grow(growth.depths_of(importance), slope, size, max_depth)
        if self._center.size == old.size:
            return False
        if self.mean_steps > _DEAR_STEPS and not self._tried_reflection:
            self._try_reflection()
        self._refresh()
        outer = law[old.size :][law[old.size :] > 0]
        self._guess = np.full(self.snapshot.nodes, np.median(outer) / 4 if len(outer) else 0.0)
        self._guess[: old.size] = law[: old.size]
        return True

    def prune(self) -> bool:
        """Makes room in a full centre, a few times, if a good part of it is idle."""
        if self._prunings == _MAX_PRUNINGS or self.fit.run.several or self._latched:
            return False
        idle = growth.idle_states(self.snapshot, self.fit.run.solution)
        if len(idle) < self.snapshot.size / 12:
            return False
        self._prunings += 1
        self._center = _native.Center(self.engine.dimension)
        self._include(np.delete(self.snapshot.states[: self.snapshot.size], idle, axis=0))
        self._refresh()
        return True

    def scout(self) -> bool:
        """Once, looks for modes far away. True if it has added one to the centre."""
        if self._scouted or self.reflecting or not self.fit.flux.any():
            return False
        self._scouted = True
        traps = find_traps(self.engine, self._run, self.snapshot, self.fit.run.solution.law)
        if not len(traps):
            return False
        if self._center.size + len(traps) > self.max_states:
            raise ConvergenceError(
                f"there seems to be another mode near {self.engine.describe(traps[0])}, and the "
                "centre has no room for it: raise max_states"
            )
        self.linked = True
        self._include(traps)
        self._grow_blindly(self._center.size + 3 * self._center.exits)
        return True

    def unstick(self, stuck: _native.Stuck) -> None:
        """An excursion found a trap: another mode, an absorbing state, or the way to infinity."""
        state, before = np.array([stuck.args[0]]), self.snapshot.weights.nnz
        absorbing = False
        if not self.full:
            self._include(state)
            self._refresh()
            absorbing = self.snapshot.weights.nnz == before
            size = self._center.size
            room = min(size / (5 if absorbing else 1), (self.max_states - size) / 3)
            self._grow_blindly(size + math.ceil(room))
        if not absorbing:
            if self.step_limit >= self._run.longest_path:
                raise ConvergenceError(
                    f"an excursion had not returned after {self.step_limit:,} steps, in state "
                    f"{self.engine.describe(state[0])}: {NO_LAW}"
                )
            self.step_limit = min(4 * self.step_limit, self._run.longest_path)
            self._try_reflection()

    def _try_reflection(self) -> None:
        self.reflecting, self._tried_reflection = not self._tried_reflection, True

    def _reflect(self, goal: Goal) -> bool:
        """Grows without excursions. True if that leaves one class, and no flux to speak of."""
        while True:
            self.sample = self.snapshot.reflections(self.engine, self._run.rng, self._run.limits)
            self.solve(goal)
            if not self.fit.run.several and self.leaks().sum() < REACH**1.5:
                return True
            hopeless = self._iterate and self.round_work(2) > _MAX_REFLECTED_WORK
            if hopeless or not self.reach(urgent=True):
                return False

    def _include(self, states: Floats) -> None:
        with self._run.phase("center"):
            self._center.include(self.engine.chain, states, self._run.limits)

    def _grow_blindly(self, size: int) -> None:
        with self._run.phase("center"):
            self._grow(np.zeros(self._center.exits), growth.BLIND, min(size, self.max_states), 200)
        self._refresh()

    def _grow(self, depths: Floats, slope: growth.Slope, size: int, max_depth: float) -> None:
        room = size, self._room
        self._center.grow(self.engine.chain, depths, slope, room, max_depth, self._run.limits)
        self._run.work += STATE_WORK * self._center.size

    def _refresh(self) -> None:
        with self._run.phase("center"):
            self.snapshot = Snapshot(self._center)
        self.lumpiest = np.zeros(1)
        self._guess = self._potentials = None


def _frequent_ends(warm: WarmUp) -> Floats:
    """The walkers' last states without repeats, the most visited first."""
    places = number_states(warm.visited)
    ends = places[:, -1]
    # In the walkers' order: the numbers of a function's states depend on its cache.
    first = np.sort(np.unique(ends, return_index=True)[1])
    return warm.states[first[np.argsort(-np.bincount(places.ravel())[ends[first]], kind="stable")]]
