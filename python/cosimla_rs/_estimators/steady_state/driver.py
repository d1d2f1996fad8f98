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
from ..routes.base import AT_ONCE, Finished, GaveUp, Objective, Outcome, Progress, Route, T
from ..routes.center import center
from ..routes.whole import whole
from .schedule import Bid, Sharing, next_route

ROUTES = ("auto", "solve", "cosimla", "average")
# An error that is itself in doubt counts this many times larger.
_SUSPICION = 5.0
_UNITS = (86400, "days"), (3600, "hours"), (60, "minutes"), (1, "s")


def routes_for(
    objective: Objective[T], route: str, max_states: int, averages: Mapping[str, Route[T]]
) -> dict[str, Route[T]]:
    """Those that a user's choice allows, in the order of their first turns.

    `averages` are further forms of the average, which only this objective has.
    """
    routes: dict[str, Route[T]] = {}
    if route in ("auto", "solve"):
        routes["whole"] = whole(objective, max_states)
    if route in ("auto", "average"):
        routes |= averages
    if route != "average":
        routes["cosimla"] = center(objective, max_states, sampling=route != "solve")
    if route in ("auto", "average"):
        routes["average"] = average(objective)
    return routes


def drive(routes: Mapping[str, Route[T]], run: Run, nothing: T) -> T:
    """The first outcome that no other contradicts; or the best there is, with all the doubts."""
    contest = Contest(routes, run)
    try:
        while contest.is_open:
            contest.advance()
            if not contest.is_open or not (best := contest.best):
                continue
            # While a route is served at once, there is no prediction yet.
            if contest.bid.predicted == AT_ONCE:
                run.report(best.summary(), None)
            else:
                clock = run.work * max(run.max_time / run.elapsed - 1, 0)
                left = min(contest.predicted, clock)
                run.report(best.summary(), run.work / (run.work + left + 1))
    except _native.OutOfTime:
        return contest.unconverged(nothing, late=True)
    return contest.winner or contest.unconverged(nothing, late=False)


@dataclass
class _Entrant(Generic[T]):
    name: str
    # None once it has ended.
    route: Route[T] | None
    bid: Bid
    outcome: T | None = None
    verdict: Finished[T] | GaveUp[T] | None = None
    # That it has met a further mode, which it may since have come to weigh.
    mode: Doubt | None = None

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
        if isinstance(report, GaveUp) and report.doubt and self.outcome and not self.outcome.doubts:
            self.outcome.doubts.append(report.doubt)
        if isinstance(report, Progress):
            self.bid = Bid(self.bid.spent + run.work - before, report.budget, report.predicted)
        else:
            self.route, self.verdict = None, report
        for each in report.outcome.doubts if report.outcome else []:
            self.mode = each if each.cause is Cause.OTHER_MODE else self.mode
        if report.outcome and (isinstance(report, Finished) or not self._keeps(report.outcome)):
            self.outcome = report.outcome

    def _keeps(self, new: T) -> bool:
        """A route that starts a new sample has not lost what the last one showed."""
        old = self.outcome
        if old is None or not old.doubts or not are_fair(old.doubts) or grave(new.doubts):
            return False
        return old.shortfall < new.shortfall and not old.contradicts(new)


def _is_rough(outcome: Outcome | None) -> bool:
    return outcome is not None and any(each.cause is Cause.UNCHECKED for each in outcome.doubts)


class Contest(Generic[T]):
    def __init__(self, routes: Mapping[str, Route[T]], run: Run) -> None:
        self._run = run
        self._entrants = [_Entrant(name, r, Bid(0.0, 0.0, AT_ONCE)) for name, r in routes.items()]
        self.winner: T | None = None

    @property
    def is_open(self) -> bool:
        return self.winner is None and any(each.route for each in self._entrants)

    @property
    def bid(self) -> Bid:
        """Of the route whose turn it is."""
        return self._next().bid

    @property
    def predicted(self) -> float:
        bids = (each.bid for each in self._entrants if each.route)
        return min((max(bid.predicted, bid.budget) for bid in bids), default=math.inf)

    @property
    def best(self) -> T | None:
        entrant = self._best()
        return entrant.outcome if entrant else None

    def advance(self) -> None:
        mover = self._next()
        before = mover.outcome
        mover.advance(self._run)
        if mover.outcome is not before and _is_rough(mover.outcome):
            # The routes share one warm-up, whose latest stage outdates all earlier ones.
            for entrant in self._entrants:
                if entrant is not mover and _is_rough(entrant.outcome):
                    entrant.outcome = None
        for entrant in self._entrants:
            verdict = entrant.verdict
            if isinstance(verdict, Finished) and (verdict.certain or not self._rival(entrant)):
                self.winner = self._with_details(verdict.outcome)
                return

    def unconverged(self, nothing: T, late: bool) -> T:
        best = self._best()
        outcome = best.outcome if best and best.outcome else nothing
        doubts: list[Doubt] = list(outcome.doubts)
        if best and (rival := self._rival(best)) and rival.outcome:
            outcome.widen(rival.outcome)
            doubts.append(doubt(Cause.DISAGREEMENT, best.name, rival.name))
        for entrant in self._entrants:
            if best and entrant is not best and entrant.mode and entrant.outcome:
                outcome.widen(entrant.outcome)
                doubts.append(entrant.mode)
        # Why the others failed matters if this outcome is unsound too, or if nothing else is left.
        unexplained = best is None or not late or not are_fair(doubts)
        for entrant in self._entrants:
            if unexplained and isinstance(entrant.verdict, GaveUp) and entrant.verdict.doubt:
                doubts.append(entrant.verdict.doubt)
            # What walkers have seen of the chain explains the trouble of a centre too.
            for seen in grave(entrant.outcome.doubts if entrant.outcome else []):
                if seen.cause is Cause.DRIFT or (
                    unexplained and seen.cause is not Cause.UNRESOLVED
                ):
                    doubts.append(seen)
        if late:
            drifts = any(each.cause is Cause.DRIFT for each in doubts)
            outlook = "" if drifts else self._outlook(unanswered=best is None)
            doubts.append(doubt(Cause.OUT_OF_TIME, self._run.max_time, outlook))
        # That an estimate is provisional goes without saying, once there is a reason for it.
        outcome.doubts = ordered([d for d in doubts if d.cause is not Cause.PROVISIONAL] or doubts)
        return self._with_details(outcome)

    def _next(self) -> _Entrant[T]:
        live = [entrant for entrant in self._entrants if entrant.route]
        return live[next_route([each.bid for each in live], self._run.spare_work, Sharing())]

    def _rival(self, entrant: _Entrant[T]) -> _Entrant[T] | None:
        """Another route whose outcome contradicts this one's, though both claim fair errors."""
        own = entrant.outcome
        for other in self._entrants:
            if own is None or other is entrant or other.outcome is None:
                continue
            if are_fair(own.doubts + other.outcome.doubts) and own.contradicts(other.outcome):
                return other
        return None

    def _best(self) -> _Entrant[T] | None:
        ranks = {
            (
                each.outcome.shortfall * (1 if are_fair(each.outcome.doubts) else _SUSPICION),
                at,
            ): each
            for at, each in enumerate(self._entrants)
            if each.outcome is not None
        }
        return ranks[min(ranks)] if ranks else None

    def _with_details(self, outcome: T) -> T:
        """The diagnostics describe the last centre, whichever route won."""
        for entrant in self._entrants:
            if entrant.outcome is not None and entrant.outcome.details.get("center_states"):
                outcome.details = entrant.outcome.details | outcome.details
        return outcome

    def _outlook(self, unanswered: bool) -> str:
        if unanswered:
            return " before a first estimate: raise it"
        seconds = self.predicted * self._run.elapsed / self._run.work
        if seconds == math.inf:
            return ", with no end in sight"
        length, unit = next((pair for pair in _UNITS if seconds >= 2 * pair[0]), _UNITS[-1])
        amount = float(f"{max(seconds / length, 1):.1g}")
        remedy = "raise it, or loosen the tolerance"
        return f", and the run would need about {amount:g} {unit} more: {remedy}"
