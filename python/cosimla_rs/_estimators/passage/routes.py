"""The routes that only a passage has: a listing up to its ends, and independent paths."""

from __future__ import annotations

import functools
import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from ... import _native
from ..._arrays import Bools, Floats, weighted_sum
from ..._linalg.absorption import Totals, chances, earned, leaving, reached, reaching
from ..._linalg.generator import Weights
from ..._linalg.solution import Goal
from ..._simulation.center import Snapshot, listing_work, room_for
from ..._simulation.engines import MatrixEngine
from ..._simulation.lowering import NumberTooLargeError
from ..._simulation.warm_up import WarmUp
from ..answer import Answer
from ..center import growth
from ..doubts import Cause, doubt
from ..routes import whole
from ..routes.base import AT_ONCE, Finished, GaveUp, Progress, Route
from ..transient.replications import Replications
from .restart import Restart
from .window import SOLVE_WORK, Window

_FIRST_SIZE = 2048
# A level of fewer states does not fill the lanes of the compiled chain.
_NARROW = 64
# An exact answer is worth this much work before anything else is tried. A listing of bounded
# variables is likely to end, and is worth more, if its frontier is a thin share of it, or has grown
# by less than this factor in a round.
_FREE_WORK, _THIN_WORK, _THIN, _FLAT = 3e8, 4e9, 0.1, 1.5
# Rough nanoseconds for searching a transition, and for starting a level of a listing.
_ENTRY_WORK, _LEVEL_WORK = 50.0, 4000.0
# A round gains if it cuts the probability that leaks by this factor.
_GAIN = 4.0
# While it is cheap, an answer is taken to these digits, whatever the tolerance.
_DIGITS = 1e-10
# The share of the tolerance that a solve may use up.
_SOLVE_SHARE = 1 / 40
# The states around the walkers that are searched for a closed class.
_PROBED = 1024


class _Listing(NamedTuple):
    """The nodes of a centre. Those where a passage ends, and the `unknown` exits, have no steps."""

    states: Floats
    size: int
    weights: Weights
    initial: Floats
    goal: Bools
    stop: Bools
    unknown: Bools

    @classmethod
    def of(cls, center: _native.Center, restart: Restart) -> _Listing:
        snapshot = Snapshot(center)
        goal, stop = restart.marks(snapshot.states)
        weights, initial = leaving(snapshot.weights, ~stop), snapshot.initial(restart.engine)
        unknown = ~stop & (np.arange(snapshot.nodes) >= snapshot.size)
        return cls(snapshot.states, snapshot.size, weights, initial, goal, stop, unknown)


class _Lister:
    """A centre that stops at the ends of the passage, and what its growth has shown."""

    def __init__(self, restart: Restart, max_states: int) -> None:
        self._restart, engine = restart, restart.engine
        self.limit, self._transitions = room_for(max_states, engine.dimension)
        self._center, self.starts = _native.Center(engine.dimension), engine.initial()[0]
        self._bounded = engine.most_states() < math.inf
        first = self.limit if isinstance(engine, MatrixEngine) else _FIRST_SIZE + len(self.starts)
        self._size, self._frontier = min(first, self.limit), 0
        self.spent = 0.0
        self.is_full = self.may_end = False

    def grow(self, leaks: Floats | None) -> _Listing:
        """Towards the exits with these leaks, or breadth first."""
        restart, center, before = self._restart, self._center, self._center.size
        engine, run, room = restart.engine, restart.run, (self._size, self._transitions)
        run.show(f"listing {self._size:,} states")
        with run.phase("center"):
            center.include(engine.bare, self.starts, run.limits)
            if leaks is None:
                # Where levels are narrow, asking each for its ends costs more than listing them.
                narrow = 0 < self._frontier < _NARROW
                center.fill(engine.bare, None if narrow else restart.going.chain, room, run.limits)
            else:
                depths = growth.depths_of(leaks)
                center.grow(engine.bare, depths, growth.BLIND, room, math.inf, run.limits)
            nodes = _Listing.of(center, restart)
        last, frontier = self._frontier, int(nodes.unknown.sum())
        levels = (center.size - before) / max(frontier, last) if frontier else 0
        work = listing_work(engine, center, center.size - before)
        work += _ENTRY_WORK * nodes.weights.nnz + _LEVEL_WORK * levels
        run.spend(work)
        self.spent, self._frontier = self.spent + work, frontier
        self.is_full = not frontier or self._size == self.limit or center.size == before
        self.may_end = self._bounded and (frontier < _THIN * nodes.size or frontier < _FLAT * last)
        long_stride = leaks is None and self.may_end and 8 * self.spent < self._free
        self._size = min((4 if long_stride else 2) * self._size, self.limit)
        return nodes

    @property
    def is_free(self) -> bool:
        """Whether the next round comes before anything else is tried."""
        return 2 * self.spent < self._free

    @property
    def to_fill(self) -> float:
        """The work of listing all that fits. The target may close off even a growing frontier."""
        return self.spent * self.limit / self._center.size if self._bounded else math.inf

    @property
    def _free(self) -> float:
        return min(_THIN_WORK if self.may_end else _FREE_WORK, self._restart.run.spare_work)


def listing(restart: Restart, max_states: int) -> Route[Answer]:
    """Lists the states before the end. A part of them brackets a probability, or shows a trap."""
    lister, lost, gaining = _Lister(restart, max_states), 1.0, True
    leaks: Floats | None = None
    outcome: Answer | None = None
    while len(lister.starts) <= lister.limit:
        try:
            nodes, leaks = lister.grow(leaks), None
        # Far out in an infinite chain, at states that never matter, numbers may overflow.
        except (NumberTooLargeError, OverflowError):
            break
        if not restart.is_chance:
            if trapped := _trapped(restart, nodes, reached(nodes.weights, nodes.initial > 0)):
                return trapped
            gaining = False
            if not nodes.unknown.any():
                outcome = yield from _earned(restart, nodes)
        # Where parts gain little, one solve of the whole is cheaper than many of them.
        elif gaining or lister.is_full or not (lister.may_end and lister.is_free):
            outcome, leaks, work = yield from _chance(restart, nodes)
            lister.spent += work
            gaining, lost = leaks.sum() < lost / _GAIN, float(leaks.sum())
            # While most is lost, the leaks do not tell where to grow. An exit that underflow left
            # empty still comes before nothing.
            leaks = None if lost > 0.5 else (leaks + 1e-300 * nodes.unknown)[nodes.size :]
        if outcome and not outcome.doubts:
            cheap = gaining and not lister.is_full and lister.spent < _FREE_WORK / 8
            if not (cheap and lost > _DIGITS * outcome.means[0]):
                return Finished(outcome, certain=True)
        if lister.is_full:
            break
        hopeful = gaining or lister.may_end or restart.engine.most_states() <= lister.limit
        predicted = AT_ONCE if lister.is_free else 4 * (lister.spent if hopeful else lister.to_fill)
        yield Progress(lister.spent, predicted, outcome)
    return GaveUp(None, outcome)


def _goal(restart: Restart, nodes: _Listing) -> Goal:
    rtol = _SOLVE_SHARE * float(restart.tolerance.rtol) or _DIGITS
    return Goal(min(rtol, _DIGITS) if nodes.size <= whole.SMALL else rtol)


def _chance(
    restart: Restart, nodes: _Listing
) -> Generator[Progress[Answer], None, tuple[Answer, Floats, float]]:
    """What leaks counts as a miss, and is the error. Also gives the leaks, and the work."""
    solve = functools.partial(chances, nodes.weights, nodes.goal, nodes.unknown, nodes.initial)
    totals, leaks = yield from _solved(restart, nodes, solve)
    (hit, miss, lost), negated = totals.means, restart.reach.negated
    slack = totals.errors[int(negated)] + totals.errors[2]
    slack += restart.engine.cut * max(totals.jumps, nodes.size)
    least = miss if negated else hit
    restart.narrow(least - slack, least + lost + slack)
    answer = restart.judged(
        whole.METHOD, np.array([least + negated * lost]), np.array([lost + slack])
    )
    return _described(restart, answer, nodes, totals), leaks, totals.work


def _earned(restart: Restart, nodes: _Listing) -> Generator[Progress[Answer], None, Answer]:
    live = reached(nodes.weights, nodes.initial > 0) & ~nodes.stop
    rewards = restart.earning.values(nodes.states, restart.run.limits)
    solve = functools.partial(earned, nodes.weights, live, nodes.initial, rewards)
    totals: Totals = yield from _solved(restart, nodes, solve)
    sizes = weighted_sum(totals.times, np.abs(rewards))
    errors = totals.errors + restart.engine.cut * totals.jumps * sizes
    answer = restart.judged(whole.METHOD, totals.means, errors, sizes)
    return _described(restart, answer, nodes, totals)


def _solved(
    restart: Restart, nodes: _Listing, solve: functools.partial[whole.Solved]
) -> Generator[Progress[Answer], None, whole.Solved]:
    run, complete = restart.run, not nodes.unknown.any()

    # Only the whole chain can show that there is no trap, so it is solved if time allows.
    free = min(run.spare_work / 2, 10 * _THIN_WORK) if complete else _FREE_WORK

    run.show(f"solving for {nodes.size:,} states")
    return whole.within_budget(
        lambda goal: solve(goal, run.limits),
        _goal(restart, nodes), max(SOLVE_WORK * nodes.weights.nnz, free / 4),
        lambda work: AT_ONCE if work < free else work, run,
    )  # fmt: skip


def _described(restart: Restart, answer: Answer, nodes: _Listing, totals: Totals) -> Answer:
    restart.run.spend(totals.work)
    answer.details = {"route": "solve", "center_states": nodes.size, "solver": totals.solver}
    answer.details["exits"] = int(nodes.unknown.sum())
    return answer


def _trapped(
    restart: Restart, nodes: _Listing, seen: Bools
) -> Finished[Answer] | GaveUp[Answer] | None:
    """The verdict if one of the nodes that are `seen` cannot lead to the goal."""
    traps = np.flatnonzero(seen & ~reaching(nodes.weights, nodes.stop | nodes.unknown))
    if not len(traps):
        return None
    count, state = len(restart.names), restart.engine.describe(nodes.states[traps[0]])
    answer = restart.judged(whole.METHOD, np.full(count, np.inf), np.zeros(count))
    answer.details = {"route": "solve", "center_states": nodes.size}
    text = f"the chain can reach {state}, from where it never reaches the target"
    if restart.engine.cut:
        answer.complain(f"{text}, unless by the far tail of a draw")
    else:
        restart.run.note(f"the mean is infinite: {text}")
    return Finished(answer, certain=True)


def watched(
    route: Route[Answer], restart: Restart, warm: WarmUp, looked: set[int]
) -> Route[Answer]:
    """The route, until a walker of its warm-up is found in a closed class without the goal."""
    engine, run = restart.engine, restart.run
    while True:
        report: Progress[Answer] | Finished[Answer] | GaveUp[Answer]
        try:
            report = next(route)
        except StopIteration as stop:
            report = stop.value
        if warm.length and warm.total not in looked and not warm.settled:
            looked.add(warm.total)
            center = _native.Center(engine.dimension)
            center.include(engine.bare, warm.states, run.limits)
            center.fill(engine.bare, restart.going.chain, room_for(_PROBED), run.limits)
            run.spend(listing_work(engine, center, center.size))
            nodes = _Listing.of(center, restart)
            if verdict := _trapped(restart, nodes, ~nodes.stop):
                return verdict
        if not isinstance(report, Progress):
            return report
        yield report


def paths(restart: Restart) -> Route[Answer]:
    """Follows each path to its end, so it needs no stationary law, and it can find a sure hit."""
    run, tolerance = restart.run, restart.tolerance
    yield Progress(_FREE_WORK / 100, _FREE_WORK)
    calls, window = run.calls, Window(restart.reach, run)
    run.calls = calls
    sample, predicted, work = Replications(window, run), 0.0, 0.0
    outcome: Answer | None = None
    while total := sample.goal(tolerance):
        while sample.count < total:
            pieces, work = window.pieces(sample.batch(total)), 0.0
            while True:
                before = run.work
                try:
                    with run.phase("simulate"):
                        budget = next(pieces)
                except StopIteration as end:
                    work += run.work - before
                    sample.add(end.value, work)
                    break
                work += run.work - before
                # Paths that have not ended may be only a small part of the way there.
                yield Progress(budget, predicted or 1e4 * (work + budget))
            answer, needs = sample.assess(tolerance)
            outcome = restart.entered(answer)
            outcome.details["route"] = "average"
            predicted = min(max(needs.max(), total), 1e30) * sample.work_of_a_path
            if sample.count < total:
                outcome.doubts = outcome.doubts or [doubt(Cause.PROVISIONAL)]
                yield Progress(work, predicted, outcome)
    return GaveUp(None, outcome) if outcome is None or outcome.doubts else Finished(outcome)
