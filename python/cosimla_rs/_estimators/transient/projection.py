"""Exact means at a finite horizon, on all reachable states or on those that hold the mass.

The exits of a centre absorb (Munsky and Khammash's finite state projection), so the probability
that they collect is all that the centre misses.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ... import _native
from ..._arrays import Floats, weighted_sum
from ..._errors import ModelError
from ..._simulation.center import Snapshot, room_for
from ..._simulation.engines import FunctionEngine, MatrixEngine
from ..._simulation.lowering import NumberTooLargeError
from ..answer import Answer, Tolerance, listed
from ..center import growth
from .question import Evolution, Finite, Question

_FIRST_SIZE = 128
_GROWTH = 2
# Rough nanoseconds for listing a state.
_STATE_WORK = 2000.0
# How far to look for the end of a chain that declares none.
_MAX_PROBED, _MAX_BOUNDED = 20_000, 250_000
# The rows of a function cost this many times more, and fill its cache.
_FUNCTION_COST, _MAX_FUNCTION_STATES = 10, 500_000
_DIGITS = 1e-10
# Work that is worth a look for a settled law. That may use up this share of the tolerance, and each
# further digit costs it so little that it always gives some.
_LONG_WORK, _SHORTCUT_SHARE, _SHORTCUT_RTOL = 1e8, 0.1, 1e-5
# Before a whole chain of more than this work, a centre is tried for this share of that.
_DEAR_WORK, _CENTER_SHARE = 1e9, 1 / 3
# No simulation would see what is lost with less than this probability.
_UNSEEN = 1e-12
# An error this small meets any tolerance, so that an impossible event needs no atol.
_ZERO = 1e-100


class _Job(NamedTuple):
    finite: Finite
    evolution: Evolution


class Projection:
    """Each call of `solve` goes on where the last one stopped."""

    def __init__(self, question: Question, tolerance: Tolerance, max_states: int) -> None:
        engine, start = question.engine, question.start
        self._question, self._engine, self._run, self._start = question, engine, question.run, start
        self._tolerance, self._max_states = tolerance, max_states
        self._cost = _FUNCTION_COST if isinstance(engine, FunctionEngine) else 1
        if isinstance(engine, FunctionEngine):
            self._max_states = min(max_states, _MAX_FUNCTION_STATES)
        # Rewards need be defined only where the chain may be at the horizon.
        self._bare = engine.with_rewards({})
        self._center = _native.Center(engine.dimension)
        self._next: _Job | None = None
        # The work that a search for its shortcut was allowed.
        self._searched = 0.0
        # What each exit collected in the last solve, and whether the centre can grow further.
        self._leaks: Floats | None = None
        self._open = not isinstance(engine, MatrixEngine) and len(start.states) <= max_states
        self._precise = self._stalled = self._gaining = False
        self.lost = 1.0
        self._best: Answer | None = None

    @property
    def accepted(self) -> Answer | None:
        """The latest answer, if it meets the tolerance or at least no simulation would beat it."""
        return self._best if self._best and (self.lost < _UNSEEN or not self._best.doubts) else None

    @property
    def is_met(self) -> bool:
        return self._best is not None and not self._best.doubts

    @property
    def bracket(self) -> Answer | None:
        """The latest answer, however poor, if its errors are true bounds."""
        return self._best if np.isfinite(self._question.bounds()).all() else None

    def blind_spot(self, paths: int) -> list[str]:
        """The doubt, if any, that the centre casts on a simulation of this many paths."""
        if not (self._stalled and self.lost * paths < 10):
            return []
        return [
            f"with a probability of {self.lost:.2g}, too small for {paths:,} paths, the chain runs "
            "far away, where an unbounded reward may be of any size: cap it with cs.minimum"
        ]

    def solve(self, work: float, *, digits: bool = True, patient: bool = True) -> bool:
        """Grows the centre for about this much work. True if growing further would not help.

        Without `digits`, it stops at the tolerance. Unless `patient`, it stops after a round that
        did not halve the loss.
        """
        limit = self._run.work + work
        while not (self._precise or (self.is_met and not digits)):
            if not (patient or self._gaining):
                return False
            if self._next is None:
                size = max(_FIRST_SIZE, _GROWTH * self._center.size)
                if not self._open or self._run.work + self._cost * _STATE_WORK * size > limit:
                    return False
                self._next, self._searched = self._grown(min(size, self._max_states)), 0.0
            if self._next is None:
                return False
            if limit - self._run.work > 2 * self._searched:
                self._searched = limit - self._run.work
                self._shorten(self._next, self._searched)
            if self._run.work + self._next.evolution.work > limit:
                return False
            job, self._next = self._next, None
            self._leaks = self._answer(job)
        return True

    def solve_small(self, work: float) -> bool:
        """Solves the chain if it has few states, and this much work will do."""
        job = self._whole(_MAX_PROBED) if self._engine.most_states() < math.inf else None
        if job is None or job.evolution.work > work:
            return False
        self._answer(job)
        return True

    def solve_whole(self, work: float) -> bool:
        """Solves the chain if it is finite, and this much work will do."""
        job = self._whole(self._max_states)
        if job is None:
            return False
        cost = job.evolution.work
        if cost > _DEAR_WORK:
            # The loss of a centre may stand still for some rounds, and then fall.
            if cost <= work and self.solve(_CENTER_SHARE * cost, digits=False):
                return True
            # A long horizon needs only as many steps as the chain takes to forget its start.
            with self._run.phase("solve"):
                settled = job.evolution.settled(min(cost / 4, work / 2))
            if settled is not None:
                answer = self._judged(job.finite, "sparse products", *settled, np.abs(settled[0]))
                if not answer.doubts and (cost > work or _is_precise(settled[0], settled[1] / 100)):
                    self._best, self.lost = answer, 0.0
                    return True
            # Where the whole is out of reach, a growing centre has the better chance to settle.
            if cost <= work or not self._open:
                self._shorten(job, work / 2)
            if job.evolution.work > work:
                return False
        self._answer(job)
        return True

    def _shorten(self, job: _Job, work: float) -> None:
        cost = job.evolution.work
        if cost > _LONG_WORK:
            rtol = _SHORTCUT_SHARE * float(self._tolerance.rtol) or _DIGITS
            with self._run.phase("solve"):
                job.evolution.shorten(min(work, cost / 3), min(rtol, _SHORTCUT_RTOL))

    def _whole(self, most: int) -> _Job | None:
        engine, (starts, mass), most = self._engine, self._start, min(most, self._max_states)
        if isinstance(engine, MatrixEngine):
            size = engine.source.size
            if size > most:
                return None
            initial = np.bincount(starts[:, 0].astype(int), mass, size) * 1.0
            finite = Finite(np.arange(size)[:, None] * 1.0, size, engine.source.weights, initial)
            return _Job(finite, self._question.evolution(finite))
        room = _MAX_PROBED, 25 * _MAX_PROBED
        if (box := engine.most_states()) < math.inf:
            room = room_for(int(box) if box <= self._max_states else _MAX_BOUNDED)
        center, limits = _native.Center(engine.dimension), self._run.limits
        with self._enumerating():
            center.include(self._bare.chain, starts, limits)
            if center.fill(self._bare.chain, None, (min(room[0], most), room[1]), limits):
                return self._job(center)
        return None

    @contextlib.contextmanager
    def _enumerating(self) -> Iterator[None]:
        """Stops at a flaw that may not matter: far out, or beyond a DTMC's last step."""
        flaw = NumberTooLargeError if self._engine.model.continuous else ModelError
        with self._run.phase("center"), contextlib.suppress(flaw, OverflowError):
            yield

    def _grown(self, size: int) -> _Job | None:
        center, chain, limits = self._center, self._bare.chain, self._run.limits
        before, room = center.size, (size, room_for(self._max_states)[1])
        self._run.show(f"projecting on {size:,} states")
        self._open = False
        with self._enumerating():
            if self._leaks is None:
                center.include(chain, self._start.states, limits)
                center.fill(chain, None, room, limits)
            else:
                # An exit that underflow left empty still comes before nothing.
                depths = growth.depths_of(self._leaks + 1e-300)
                center.grow(chain, depths, growth.BLIND, room, math.inf, limits)
            self._open = center.size > before
        self._run.spend(self._cost * _STATE_WORK * center.size)
        complete = (center.find(self._start.states) >= 0).all()
        return self._job(center) if complete and center.size > before else None

    def _job(self, center: _native.Center) -> _Job:
        snapshot = Snapshot(center)
        weights = sparse.csr_array(snapshot.weights)
        weights.resize(snapshot.nodes, snapshot.nodes)
        self._run.spend(100.0 * weights.nnz)
        places = center.find(self._start.states)
        initial = np.bincount(places, self._start.probabilities, snapshot.nodes) * 1.0
        finite = Finite(snapshot.states, snapshot.size, weights, initial)
        return _Job(finite, self._question.evolution(finite))

    def _answer(self, job: _Job) -> Floats:
        """Sets the latest answer, and returns the probabilities of the exits."""
        question, run, (finite, evolution) = self._question, self._run, job
        run.show(f"solving for {finite.size:,} states")
        parts = []
        leaks: Floats = np.zeros(len(finite.states) - finite.size)
        with run.phase("solve"):
            for law in evolution.laws():
                sizes, ones = np.abs(law.values), np.ones(len(law.errors))
                sums = weighted_sum(law.mass, law.values), weighted_sum(law.mass, sizes)
                losses = law.leaks.sum() * ones, law.dropped * ones
                parts.append([*sums, sizes.max(axis=0), law.errors, *losses])
                leaks = np.maximum(leaks, law.leaks)
        run.spend(evolution.work)
        means, sizes, largest, rounding, missed, dropped = np.hstack(parts)
        lost, spans = float(missed.max()), np.ptp(question.bounds(), axis=1)
        bounded = np.isfinite(spans) | question.constants()
        spans = np.where(np.isfinite(spans), spans, 2 * largest)
        missed, dropped = missed * spans, dropped * spans
        if lost < _UNSEEN and not _is_precise(means, dropped) and evolution.deepen():
            return self._answer(job)
        errors = missed + rounding + dropped
        # Lost mass bounds nothing for an unbounded reward, whose size beyond the exits is only
        # extrapolated. That is safe in a tail that falls fast, and not for a rare way out.
        falling = lost == 0 or (self._best is not None and lost < min(_UNSEEN, 1e-3 * self.lost))
        self._stalled = lost > self.lost / 2 and not bounded.all()
        self._gaining = lost < self.lost / 2
        self._best, self.lost = self._judged(finite, evolution.method, means, errors, sizes), lost
        if not (falling or bounded.all()):
            self._best.complain(
                f"{finite.size:,} states miss a probability of {lost:.2g}, where "
                f"{listed(question, ~bounded)} may be of any size"
            )
        else:
            self._precise = _is_precise(means, np.where(missed <= rounding, 0, missed))
        return leaks

    def _judged(
        self, finite: Finite, method: str, means: Floats, errors: Floats, sizes: Floats
    ) -> Answer:
        """`errors` are bounds, so they are about the half-widths of the intervals."""
        answer = Answer(method, means, errors / 1.9)
        answer.details = {"center_states": finite.size, "exits": len(finite.states) - finite.size}
        answer.details["steps"] = None
        short = ~(answer.errors <= np.maximum(self._tolerance.errors(means, sizes), _ZERO))
        if short.any():
            answer.complain(
                f"the exact sum over {finite.size:,} states leaves {listed(self._question, short)} "
                "short of the tolerance: pass atol if the mean is near 0; else it may rest on a "
                "far tail, or be infinite"
            )
        return answer


def _is_precise(means: Floats, errors: Floats) -> bool:
    return bool((errors <= _DIGITS * np.abs(means)).all())
