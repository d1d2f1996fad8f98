"""Means and their responses, as the routes see them."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterator

import numpy as np

from ...._arrays import Floats, Integers, weighted_sum
from ...._errors import ConvergenceError
from ...._linalg.long_run import LongRun
from ...._linalg.solution import Goal
from ...._simulation.run import Run
from ...._simulation.warm_up import number_states
from ...answer import Answer
from ...averaging.sampler import Sampler, Sums, Trainer
from ...center.pilot import Pilot
from ...doubts import Cause, doubt
from ...routes.base import Listing, Progress
from ...routes.whole import SMALL
from ...trust.rare_steps import ForcedPaths
from ..means.demand import Demand
from ..means.objective import Means
from ..means.target import Target
from . import center
from .walkers import Scored, ScoredLearner, window_information

# A step of a walker with scores, in plain ones.
_SCORED_PRICE = 2.0


def objective_for(target: Target, run: Run, controls: bool | None) -> Means:
    return (Responses if target.scores else Means)(target, run, controls)


class Responses(Means):
    # Excursions are replayed for their scores, so they have no control.
    learner = None
    _last: tuple[int, Sums] | None = None

    @property
    def reading(self) -> float:
        """Responses need a second solve, and each has its own column of every record."""
        return 2.0 + len(self.target.parameters) / 2

    @property
    def plain(self) -> Sampler:
        return Scored(self.target, self.warm, self.run, None)

    def goal(self, precise: bool) -> Goal:
        return dataclasses.replace(super().goal(precise), law=True)

    def exact(self, listing: Listing, solved: LongRun) -> Answer:
        if solved.several:
            raise ConvergenceError(str(doubt(Cause.CLASSES)))
        target, solution, states = self.target, solved.solution, listing.states

        def find(reached: Floats) -> Integers:
            numbers = number_states(np.vstack([states, reached]))
            places = np.zeros(numbers.max() + 1, int)
            places[numbers[: len(states)]] = np.arange(len(states))
            return places[numbers[len(states) :]]

        found = center.changes(target, states, find, solution, self.run)
        moved = solution.respond(found.inflows, self.run.limits)
        shifts, errors = center.corrections(
            target, listing.weights, listing.rewards, solution, moved
        )
        # The law is as accurate as the goal asked.
        rough = self.goal(len(states) <= SMALL).rtol * weighted_sum(
            solution.law, np.abs(found.rewards)
        )
        responses = dataclasses.replace(
            solution,
            means=weighted_sum(solution.law, found.rewards),
            errors=rough + 2 * found.rounding,
        )
        listing = dataclasses.replace(listing, rewards=np.hstack([listing.rewards, found.rewards]))
        return super().exact(listing, center.joined(solved, responses, shifts, 2 * errors))

    def demand(self, pilot: Pilot) -> Demand:
        if pilot.fit.run.several and not pilot.is_unresolved:
            raise ConvergenceError(str(doubt(Cause.CLASSES)))
        return center.ResponseDemand(pilot, self.target, super().goal(False), self.run)

    def averages(self, forced: ForcedPaths) -> Iterator[Progress[Answer]]:
        if self.warm.last.absorbed.any():
            raise ConvergenceError(str(doubt(Cause.CLASSES)))
        return super().averages(forced)

    def _stage(self) -> Sums:
        """One more stage, with scores."""
        warm = self.warm
        if self._last is None or self._last[0] != warm.total:
            self._last = warm.total, self.plain.sample(self.run, warm.states, warm.length)
        return self._last[1]

    def _trainers(self) -> list[Trainer]:
        learner = self._learner(fine=True)
        return [ScoredLearner(learner, self.target, self.warm, self.run)] if learner else []

    def _urgency(self, means: Floats) -> Floats:
        """A response has the noise of its reward's residual, times that of the score."""
        count, stage = len(means), self._stage().sums.sum(axis=0)
        urgency = self.target.urgency(np.append(means, stage[count:-1] / stage[-1]))
        rows = np.zeros((len(self._noise), count))
        noise = np.abs(urgency[:, count:]).max(axis=0) * self._noise
        rows[np.arange(len(rows)), self.target.sources[count:]] = noise
        return np.vstack([urgency[:, :count], rows]) * math.sqrt(_SCORED_PRICE)

    @functools.cached_property
    def _noise(self) -> Floats:
        return np.sqrt(window_information(self.target, self.warm, self.run))
