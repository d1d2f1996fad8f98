"""The routes of a centre: it grows until its flux is negligible, or until sampling is cheaper."""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from ... import _native
from ..._arrays import Integers
from ..._errors import ConvergenceError
from ..._linalg.solution import Goal
from ..center import forecast
from ..center.pilot import Pilot
from ..center.survey import Survey
from ..doubts import Cause, doubt
from .average import find_mass
from .base import AT_ONCE, FREE_WORK, Demand, Finished, GaveUp, Objective, Progress, Route, T
from .whole import within_budget

METHOD = "COSIMLA"
# A centre that holds less than about this share of the mass is not worth its bookkeeping.
_MIN_COVER = 0.005
_CONTROL_PRICE = 10.0


def center(objective: Objective[T], max_states: int, *, sampling: bool) -> Route[T]:
    """Without `sampling`, excursions only steer the growth and bound the error."""
    warm, run = objective.warm, objective.run
    yield from find_mass(objective)
    if warm.has_escaped:
        return GaveUp()
    coincidence = warm.coincidence()
    if coincidence * max_states < _MIN_COVER or objective.engine.has_long_rows:
        return GaveUp(doubt(Cause.TOO_SPREAD, max_states))
    survey = Survey(objective.engine, run, warm, max_states, objective.reading)
    if (work := survey.first_pilot_work) > FREE_WORK:
        yield Progress(work, work)
    prospect = forecast.Prospect(survey.max_states, 1 / coincidence, sampling, objective.reading)
    rounds: list[forecast.Round] = []
    counts: Integers | None = None
    plan = forecast.Plan(0.0, forecast.FIRST_WORK, AT_ONCE)
    while True:
        pilot = yield from _pilot(objective, survey, counts, plan)
        record = pilot.record(math.inf, math.inf)
        if counts is not None and rounds and rounds[-1].size == record.size:
            record = record._replace(work=rounds.pop().work)
        counts = None
        if factor := forecast.look_further(record, prospect, survey.has_scouts, run.spare_work):
            plan = forecast.Plan(factor, record.work_at(factor), AT_ONCE)
            yield Progress(plan.budget, AT_ONCE)
            if survey.grow(pilot, pilot.leaks, factor):
                rounds.append(record)
                continue
        demand = objective.demand(pilot)
        if pilot.excursions.projected:
            demand.outcome.doubts.append(doubt(Cause.LONG_EXCURSIONS))
            demand.work = math.inf
        rounds.append(
            record._replace(sample_work=demand.work, bound=demand.bound, unsure=demand.unsure)
        )
        plan = forecast.plan(rounds, prospect, survey.is_full, run.spare_work)
        if trap := survey.scout(pilot, last=not (plan.factor and demand.outcome.doubts)):
            demand.outcome.discredit(trap)
            plan = forecast.Plan(0.0, record.work, AT_ONCE)
            yield Progress(record.work, AT_ONCE, demand.outcome)
            continue
        if not demand.outcome.doubts:
            return _finished(Finished(demand.outcome, certain=demand.bound <= 1), pilot, objective)

        learner = objective.learner if sampling and demand.outcome.shortfall > 1 else None
        # A potential is learned for the chain's own law, so it gains less on excursions.
        if learner and learner.pays(min(plan.predicted, demand.work) / _CONTROL_PRICE):
            yield Progress(learner.next_work, plan.predicted, demand.outcome)
            learner.improve()
            if learner.best and not plan.factor:
                continue
        if not plan.factor:
            if not sampling or demand.work == math.inf:
                return GaveUp(None, demand.outcome)
            try:
                reply = yield from demand.sample()
            except _native.Stuck as stuck:
                survey.add_traps(np.array([stuck.args[0]]))
                continue
            except ConvergenceError:
                # A solver stalled on this centre, and may not on the next.
                if not pilot.can_grow:
                    raise
                reply = None
            match reply:
                case Finished() as verdict:
                    return _finished(verdict, pilot, objective)
                case GaveUp() as verdict:
                    return verdict
                case None:
                    plan = forecast.Plan(2.0, record.work_at(2), 3 * record.work_at(2))
                case better:
                    counts = better
                    continue
        yield Progress(plan.budget / 2, plan.predicted, demand.outcome)
        if not _grow(survey, pilot, demand, plan.factor):
            return GaveUp(None, demand.outcome)


def _grow(survey: Survey, pilot: Pilot, demand: Demand[T], factor: float) -> bool:
    if pilot.is_unresolved:
        return survey.grow(pilot, pilot.leaks, factor)
    return survey.grow(pilot, demand.importance, factor, demand.relevance)


def _pilot(
    objective: Objective[T], survey: Survey, counts: Integers | None, plan: forecast.Plan
) -> Generator[Progress[T], None, Pilot]:
    run, learner = objective.run, objective.learner
    while True:
        sample = survey.sample(counts, plan.budget, learner.best if learner else None)

        def solve(goal: Goal) -> Pilot:
            return survey.solve(sample, goal)  # noqa: B023

        pilot = yield from within_budget(
            solve, objective.goal(precise=False), survey.solve_work,
            lambda work: plan.predicted and max(work, plan.predicted - plan.budget / 2), run,
        )  # fmt: skip
        if not survey.admit_starts(pilot):
            return pilot
        counts = None


def _finished(verdict: Finished[T], pilot: Pilot, objective: Objective[T]) -> Finished[T]:
    verdict.outcome.details["route"] = "solve" if verdict.certain else "cosimla"
    if note := pilot.classes_note(objective.engine):
        objective.run.note(note)
    return verdict
