"""The one driver: routes compete for the work, and the first to finish gives the answer."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic

from ... import _native
from ..._errors import ConvergenceError
from ..._simulation.lowering import NumberTooLargeError
from ..._simulation.run import Run
from ..doubts import Cause, Doubt, are_fair, doubt, grave, ordered
from ..routes.average import average
from ..routes.base import AT_ONCE, Finished, GaveUp, Objective, Progress, Route, T
from ..routes.center import center
from ..routes.whole import whole
from .schedule import Bid, Sharing, next_route

ROUTES = ("auto", "solve", "cosimla", "average")
# An error that is itself in doubt counts this many times larger.
_SUSPICION = 5.0


@dataclass
class _Entrant(Generic[T]):
    name: str
    # None once it has ended.
    route: Route[T] | None
    bid: Bid
    outcome: T | None = None
    verdict: Finished[T] | GaveUp[T] | None = None

    def advance(self, run: Run) -> None:
        assert self.route is not None
        before = run.work
        report: Progress[T] | Finished[T] | GaveUp[T]
        try:
            report = next(self.route)
        except StopIteration as stop:
            report = stop.value
        except NumberTooLargeError as error:
            report = GaveUp(doubt(Cause.OVERFLOW, error))
        except ConvergenceError as error:
            report = GaveUp(doubt(Cause.FAILURE, error))
        if isinstance(report, Progress):
            self.bid = Bid(self.bid.spent + run.work - before, report.budget, report.predicted)
        else:
            self.route, self.verdict = None, report
        if report.outcome is not None and (self.verdict or not self._keeps(report.outcome)):
            self.outcome = report.outcome

    def _keeps(self, new: T) -> bool:
        """A route that starts a new sample has not lost what the last one showed."""
        old = self.outcome
        return (
            old is not None
            and are_fair(old.doubts)
            and not grave(new.doubts)
            and old.shortfall < new.shortfall
            and not old.contradicts(new)
        )


def routes_for(
    objective: Objective[T], route: str, max_states: int, shortcut: Route[T] | None = None
) -> dict[str, Route[T]]:
    """Those that a user's choice allows, in the order of their first turns.

    `shortcut` is an exact form of the average.
    """
    routes: dict[str, Route[T]] = {}
    if route in ("auto", "solve"):
        routes["whole"] = whole(objective, max_states)
    if route in ("auto", "average") and shortcut:
        routes["shortcut"] = shortcut
    if route != "average":
        routes["cosimla"] = center(objective, max_states, sampling=route != "solve")
    if route in ("auto", "average"):
        routes["average"] = average(objective)
    return routes


def drive(routes: Mapping[str, Route[T]], run: Run, nothing: T) -> T:
    """The first outcome that no other contradicts; or the best there is, with all the doubts."""
    entrants = [_Entrant(name, route, Bid(0.0, 0.0, AT_ONCE)) for name, route in routes.items()]
    late = False
    try:
        while live := [entrant for entrant in entrants if entrant.route]:
            live[next_route([entrant.bid for entrant in live], run.spare_work, Sharing())].advance(
                run
            )
            for entrant in entrants:
                verdict = entrant.verdict
                if isinstance(verdict, Finished) and (
                    verdict.certain or not _rival(entrant, entrants)
                ):
                    return _with_details(verdict.outcome, entrants)
            if best := _best(entrants):
                assert best.outcome is not None
                run.report(best.outcome.summary(), run.work / (run.work + _left(entrants, run) + 1))
    except _native.OutOfTime:
        late = True
    return _unconverged(entrants, run, late, nothing)


def _rival(entrant: _Entrant[T], entrants: list[_Entrant[T]]) -> _Entrant[T] | None:
    """Another route whose outcome contradicts this one's, though both claim fair errors."""
    own = entrant.outcome
    for other in entrants:
        if own is None or other is entrant or other.outcome is None:
            continue
        if are_fair(own.doubts + other.outcome.doubts) and own.contradicts(other.outcome):
            return other
    return None


def _best(entrants: list[_Entrant[T]]) -> _Entrant[T] | None:
    ranks = {
        (each.outcome.shortfall * (1 if are_fair(each.outcome.doubts) else _SUSPICION), at): each
        for at, each in enumerate(entrants)
        if each.outcome is not None
    }
    return ranks[min(ranks)] if ranks else None


def _predicted(entrants: list[_Entrant[T]]) -> float:
    bids = (max(each.bid.predicted, each.bid.budget) for each in entrants if each.route)
    return min(bids, default=math.inf)


def _left(entrants: list[_Entrant[T]], run: Run) -> float:
    """The work until the run ends, one way or the other."""
    return min(_predicted(entrants), run.work * max(run.max_time / run.elapsed - 1, 0))


def _with_details(outcome: T, entrants: list[_Entrant[T]]) -> T:
    """The diagnostics describe the last centre, whichever route won."""
    for entrant in entrants:
        if entrant.outcome is not None:
            outcome.details = entrant.outcome.details | outcome.details
    return outcome


def _unconverged(entrants: list[_Entrant[T]], run: Run, late: bool, nothing: T) -> T:
    best = _best(entrants)
    outcome = nothing if best is None or best.outcome is None else best.outcome
    doubts: list[Doubt] = list(outcome.doubts)
    if best and (rival := _rival(best, entrants)) and rival.outcome is not None:
        outcome.widen(rival.outcome)
        doubts.append(doubt(Cause.DISAGREEMENT, best.name, rival.name))
    # Why the others failed matters if this outcome is unsound too, or if nothing else is left.
    unexplained = best is None or not late or not are_fair(doubts)
    for entrant in entrants:
        if unexplained and isinstance(entrant.verdict, GaveUp) and entrant.verdict.doubt:
            doubts.append(entrant.verdict.doubt)
        # What walkers have seen of the chain explains the trouble of a centre too.
        seen = grave(entrant.outcome.doubts) if entrant.outcome else []
        doubts += [
            d
            for d in seen
            if d.cause is Cause.DRIFT or (unexplained and d.cause is not Cause.UNRESOLVED)
        ]
    if late:
        drifts = any(each.cause is Cause.DRIFT for each in doubts)
        outlook = "" if drifts else _outlook(entrants, run, best is None)
        doubts.append(doubt(Cause.OUT_OF_TIME, run.max_time, outlook))
    # That an estimate is provisional goes without saying, once there is a reason for it.
    reasons = [each for each in doubts if each.cause not in (Cause.PROVISIONAL, Cause.UNCHECKED)]
    outcome.doubts = ordered(reasons or doubts)
    return _with_details(outcome, entrants)


def _outlook(entrants: list[_Entrant[T]], run: Run, unanswered: bool) -> str:
    if unanswered:
        return " before a first estimate: raise it"
    seconds = _predicted(entrants) * run.elapsed / run.work
    if seconds == math.inf:
        return ", with no end in sight"
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1)):
        if seconds >= 2 * length or length == 1:
            amount = float(f"{seconds / length:.1g}")
            break
    return (
        f", and the run would need about {amount:g} {unit} more: raise it, or loosen the tolerance"
    )
