"""A centre that finds the mass by itself: seeded by a warm-up, and grown between pilots."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ... import _native
from ..._arrays import Floats, Integers, systematic
from ..._errors import ConvergenceError
from ..._linalg.solution import Goal
from ..._simulation.center import Snapshot, listing_work, room_for
from ..._simulation.engines import Engine, FunctionEngine
from ..._simulation.run import Run
from ..._simulation.warm_up import WarmUp, number_states
from ..doubts import Cause, Doubt, doubt
from ..potentials.control import Control
from ..trust import scouts
from . import augmented, cut, excursions, forecast, growth
from .pilot import Excursions, Pilot

_FIRST_SIZE = 512
_MAX_SEEDS = 12
# The share of a round's work that its pilot aims at, and the most that long excursions may take.
_PILOT_SHARE, _CUT_SHARE = 0.1, 0.5
_MIN_PILOT, _MAX_PILOT = 256, 1.5e6
# A variance needs two excursions from each exit. Until some have run, they count as this long.
_LEAST_PER_EXIT, _FIRST_STEPS = 2, 50.0
# More excursions from each exit would steer the growth no better.
_MOST_PER_EXIT = 64
# So many excursions that were cut are followed on, to see whether they are in a trap.
_FOLLOWED = 8
# So many ordinary excursions are compared with the scouts.
_WITNESSES = 48
# A centre with less of the mass seldom gives the answer, so scouts from it would be wasted.
_SCOUTING_MASS = 0.5
# The work of reading a pilot, for each node, each transition, and each excursion and reward.
_NODE_WORK, _TRANSITION_WORK, _RECORD_WORK = 600.0, 100.0, 100.0


class Survey:
    snapshot: Snapshot

    def __init__(
        self, engine: Engine, run: Run, warm: WarmUp, max_states: int, reading: float
    ) -> None:
        """`reading` is the factor by which an objective makes each excursion of a pilot dearer."""
        self._engine, self._run, self._reading = engine, run, reading
        self.max_states, self._transitions = room_for(max_states, engine.dimension)
        self._center = _native.Center(engine.dimension)
        self._guess: Floats | None = None
        self._last: Pilot | None = None
        self.solve_work = forecast.FIRST_WORK / 2
        self.has_scouts = scouts.can_scout(engine)
        # None before the first try, and False while scouts could not tell.
        self._scouted: bool | None = None
        self._linked = False
        self._latched = warm.is_latched and self.has_scouts
        self._growth_work = -run.work
        if (self._latched or not warm.travelled) and max_states >= 16:
            self._include(engine.initial()[0][: max_states // 16])
        self._include(_frequent_ends(warm)[: np.clip(max_states // 16, 1, _MAX_SEEDS)])
        size = min(_FIRST_SIZE + self._center.size, max_states // 2)
        self._grow(np.zeros(self._center.exits), growth.BLIND, size)
        self._growth_work += run.work

    @property
    def is_full(self) -> bool:
        snapshot = self.snapshot
        return snapshot.size >= self.max_states or snapshot.weights.nnz >= self._transitions

    @property
    def first_pilot_work(self) -> float:
        """The least, however small its budget."""
        count = _LEAST_PER_EXIT * self.snapshot.exits
        return excursions.work(self._engine, None, _FIRST_STEPS * count, count)

    @property
    def _law(self) -> Floats | None:
        """The best guess at the law on the nodes."""
        last = self._last
        return last.fit.run.solution.law if last and last.snapshot is self.snapshot else self._guess

    def sample(self, counts: Integers | None, budget: float, control: Control | None) -> Excursions:
        """`counts` from the exits; by default a few from each, within a round's `budget`."""
        engine, run, snapshot, start = self._engine, self._run, self.snapshot, self._run.work
        steps = _FIRST_STEPS if self._last is None else self._last.mean_steps
        each = excursions.work(engine, control, steps) + run.call_work * steps
        step_work = excursions.work(engine, control, 1, 0) + run.call_work
        planned = counts is not None
        if counts is None:
            total = np.clip(_PILOT_SHARE * budget / each / self._reading, _MIN_PILOT, _MAX_PILOT)
            total = min(total, _MIN_PILOT + _MOST_PER_EXIT * snapshot.exits)
            counts = np.full(
                snapshot.exits, max(_LEAST_PER_EXIT, int(total / max(snapshot.exits, 1)))
            )
            # In a stiff chain, many are cut however long they may run.
            hopeless = self._last is not None and self._last.is_mostly_unexplored
            allowance = (_PILOT_SHARE if hopeless else _CUT_SHARE) * budget
        else:
            allowance = max(budget, 20 * each * counts.sum())
        batch = dataclasses.replace(
            snapshot.batch(engine, counts, run.rng, max_steps=run.longest_path, mean_steps=steps),
            allowance=allowance / step_work / max(counts.sum(), 1),
            reading=control.reading if control else None,
        )
        sample = excursions.simulate(snapshot, batch, run, control)
        lost = sample.ends < 0
        projected = bool(lost.any()) and not self.is_full and cut.should_project(engine, self._last)
        if projected:
            sample.ends[lost] = cut.nearest(snapshot, sample.lost, run)
        elif lost.any():
            sample.ends[lost] = np.repeat(cut.sources(snapshot, self._law), counts)[lost]
        plain, heights = sample.rewards[:, len(engine.rewards) * bool(control) :], None
        if control:
            heights = control.heights(snapshot.states, run)
            gaps = np.repeat(heights[snapshot.size :], counts, axis=0) - heights[sample.ends]
            sums = control.integrals(sample.rewards, sample.durations) + gaps
            sample = dataclasses.replace(sample, rewards=sums)
        shares = sample.totals(lost * 1.0) / counts
        work = (run.work - start) * min(1, 2 * snapshot.exits / max(counts.sum(), 1))
        return Excursions(sample, shares, plain, control, heights, planned, projected, work)

    def solve(self, sampled: Excursions, goal: Goal) -> Pilot:
        engine, run, snapshot, last = self._engine, self._run, self.snapshot, self._last
        run.show(f"solving a centre of {snapshot.size:,} states")
        start = run.work
        values, initial = engine.values(snapshot.states, run.limits), snapshot.initial(engine)
        initial[0] += not initial.any()
        before = last.fit.run.solution if last else None
        same = before is not None and last is not None and last.snapshot is snapshot
        fit = augmented.fit(
            snapshot, sampled.sample, values[: snapshot.size], initial / initial.sum(), run.limits,
            goal=dataclasses.replace(goal, solver=before.solver if before else None),
            guess=before.law if before and same else self._guess,
            potentials=before.potentials if before and same else None, traced=self._latched,
        )  # fmt: skip
        solving = fit.run.solution.work
        run.spend(solving + _NODE_WORK * snapshot.nodes + _TRANSITION_WORK * snapshot.weights.nnz)
        run.spend(_RECORD_WORK * fit.residuals.size)
        self.solve_work = max(self.solve_work * same, solving)
        work = self._growth_work + sampled.work + run.work - start - solving + self.solve_work
        self._last = Pilot(snapshot, sampled, fit, values, self._linked, not self.is_full, work)
        return self._last

    def grow(
        self, pilot: Pilot, importance: Floats, factor: float, relevance: Floats | float = 1.0
    ) -> bool:
        """Grows by `factor` towards the exits in proportion to `importance`. False if it cannot."""
        old, law, start = self.snapshot, pilot.fit.run.solution.law, self._run.work
        size = min(math.ceil(old.size * factor), self.max_states)
        # The last room is best spent on a fresh view.
        if old.size < self.max_states / 3:
            size = min(size, math.ceil(self.max_states / 2))
        traps = self._traps(pilot, importance)[: size - old.size]
        slope = growth.fit_slope(old, law * relevance, not isinstance(self._engine, FunctionEngine))
        self._grow(
            growth.depths_of(importance),
            slope,
            size - len(traps) * (size - old.size) // (4 * _FOLLOWED),
        )
        self._add_patches(traps, size)
        outer = law[old.size :][law[old.size :] > 0]
        self._guess = np.full(self.snapshot.nodes, np.median(outer) / 4 if len(outer) else 0.0)
        self._guess[: old.size] = law[: old.size]
        grown = self.snapshot.size / old.size
        self.solve_work *= grown**forecast.Tuning.exponent
        self._growth_work = self._run.work - start
        return grown > 1

    def scout(self, pilot: Pilot, last: bool) -> Doubt | None:
        """Looks for modes far away, until it can tell. One joins the centre, and is a doubt.

        While most mass is outside, or excursions were too long to compare with, it waits for what
        may be the `last` round.
        """
        if self._scouted or not self.has_scouts or not pilot.fit.flux.any():
            return None
        baffled = self._scouted is not None and len(pilot.sample.lost)
        if not last and (baffled or pilot.fit.center_mass < _SCOUTING_MASS):
            return None
        snapshot, fit = self.snapshot, pilot.fit
        exits = snapshot.size + systematic(fit.flux * fit.steps, _WITNESSES, self._run.rng)
        # Those that were cut are the slowest to come home.
        slow = self._run.rng.permutation(pilot.sample.lost)[: _WITNESSES // 2]
        witnesses = np.vstack([slow, snapshot.states[exits[len(slow) :]]])
        # If no slow step explains why the witnesses stay away, they may be in the trap themselves.
        strict = last and not pilot.is_stiff
        traps = scouts.beyond_center(
            self._engine, self._run, snapshot, fit.run.solution.law, witnesses, strict
        )
        self._scouted = traps is not None
        return self.add_traps(traps) if traps is not None and len(traps) else None

    def add_traps(self, traps: Floats) -> Doubt:
        """Gives a patch of centre to states that the chain is known to reach, and to stay near."""
        found = doubt(Cause.OTHER_MODE, self._engine.describe(traps[0]))
        self._require_room(len(traps), str(found))
        self._linked = True
        self._add_patches(traps, self._center.size + max(_FIRST_SIZE, self._center.size // 2))
        return found

    def admit_starts(self, pilot: Pilot) -> bool:
        """Adds the initial states, if they must choose among closed classes. True if it has."""
        starts = self._engine.initial()[0]
        missing = starts[self._center.find(starts) < 0]
        # Classes that growth may yet join need no way in.
        if not len(missing) or not pilot.fit.run.several or pilot.is_unresolved:
            return False
        self._require_room(len(missing), str(doubt(Cause.UNRESOLVED)))
        self._add_patches(missing, 0)
        return True

    def _traps(self, pilot: Pilot, importance: Floats) -> Floats:
        """Where the excursions that matter most end up, if they do not come back for long."""
        sample, shares = pilot.sample, pilot.excursions.cut
        if not (shares * importance).sum() > 0.05 * importance.sum():
            return sample.lost[:0]
        counts = np.round(shares * sample.counts).astype(int)
        stakes = np.repeat(importance / sample.counts, counts) * self._run.rng.random(counts.sum())
        states = sample.lost[np.argsort(-stakes, kind="stable")[:_FOLLOWED]]
        steps = (
            _PILOT_SHARE
            * pilot.work
            / excursions.work(self._engine, None, excursions.LONE_LANES, 0)
        )
        return excursions.from_states(self._engine, self._run, self.snapshot, states, steps).lost

    def _add_patches(self, seeds: Floats, size: int) -> None:
        """Adds these states, and their surroundings up to `size` states in all."""
        if len(seeds):
            self._include(seeds)
            targets = self._engine.chain.steps_from(seeds, 0, self._run.limits)[:, 3:]
            exits = self._center.states()[self._center.size :]
            numbers = number_states(np.vstack([exits, targets]))
            near = np.isin(numbers[: len(exits)], numbers[len(exits) :])
            room = max(size, self._center.size)
            self._grow(np.where(near, 0, np.inf), growth.BLIND, min(room, self.max_states))
            self._guess = None

    def _require_room(self, states: int, otherwise: str) -> None:
        if self._center.size + states > self.max_states:
            raise ConvergenceError(otherwise)

    def _include(self, states: Floats) -> None:
        with self._run.phase("center"):
            self._center.include(self._engine.chain, states, self._run.limits)

    def _grow(self, depths: Floats, slope: growth.Slope, size: int) -> None:
        center, run, before = self._center, self._run, self._center.size
        with run.phase("center"):
            room = size, self._transitions
            center.grow(self._engine.chain, depths, slope, room, growth.MAX_DEPTH, run.limits)
            self.snapshot = Snapshot(center)
        run.spend(1.5 * listing_work(self._engine, center, center.size - before))


def _frequent_ends(warm: WarmUp) -> Floats:
    """The walkers' last states without repeats, the most visited first."""
    places = number_states(warm.last.visited)
    ends = places[:, -1]
    # In the walkers' order: the numbers of a function's states depend on its cache.
    first = np.sort(np.unique(ends, return_index=True)[1])
    order = np.argsort(-np.bincount(places.ravel())[ends[first]], kind="stable")
    return warm.last.ends[first[order]]
