"""Means, as the routes see them."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

from ...._arrays import Floats, combined, weighted_sum
from ...._linalg.long_run import LongRun
from ...._linalg.solution import Goal
from ...._simulation.engines import EventEngine
from ...._simulation.run import Run
from ...._simulation.warm_up import WarmUp
from ...answer import Answer
from ...averaging.sampler import Plain, Sampler, Sums, Trainer
from ...averaging.splitting import Splitter
from ...center.pilot import Pilot
from ...potentials.learner import Learner
from ...potentials.spaces import Space, space_of
from ...routes import whole
from ...routes.base import Listing, Progress
from ...trust.rare_steps import ForcedPaths
from . import averages
from .demand import Demand
from .target import Target

# The share of the tolerance that a solve may use up.
_SOLVE_SHARE = 1 / 20
# Walkers split towards a reward that lives in a smaller share of their states.
_RARE = 3e-3


class Means:
    def __init__(self, target: Target, run: Run, controls: bool | None) -> None:
        self.target, self.engine, self.run = target, target.engine, run
        self._controls = controls

    @functools.cached_property
    def warm(self) -> WarmUp:
        return WarmUp(self.engine, self.run)

    @functools.cached_property
    def learner(self) -> Learner | None:
        """For excursions, which go where walkers seldom do."""
        return self._learner(fine=False)

    def _learner(self, fine: bool) -> Learner | None:
        if self._space is None or not (self._worth_learning and (fine or self._space.native)):
            return None
        return Learner(self._space, self.warm, self.run, self._urgency, bool(self._controls), fine)

    @functools.cached_property
    def _space(self) -> Space | None:
        return None if self._controls is False else space_of(self.engine)

    @property
    def has_controls(self) -> bool:
        return self._space is not None and self._worth_learning

    @property
    def reading(self) -> float:
        return 1.0

    @property
    def _worth_learning(self) -> bool:
        """A potential is fitted where the walkers are, so it learns nothing of a rare reward."""
        return bool((self._shares() >= _RARE).any()) if self._controls is None else self._controls

    def _shares(self) -> Floats:
        """By reward, the share of the walkers' states in which it lives."""
        return np.asarray((self.warm.values != 0).mean(axis=0))

    def _urgency(self, means: Floats) -> Floats:
        return self.target.urgency(means)

    @property
    def plain(self) -> Sampler:
        return Plain(self.warm)

    def _stage(self) -> Sums:
        """The sums of the warm-up's last stage."""
        last = self.warm.last
        return Sums(last.ends, last.sums.sum(axis=1), last.longest)

    def rough(self) -> Answer:
        return averages.of_warm_up(self.target, self.warm, self._stage())

    def goal(self, precise: bool) -> Goal:
        goal = self.target.goal(_SOLVE_SHARE)
        return Goal(min(goal.rtol, 1e-9), np.minimum(goal.atol, 1e-12)) if precise else goal

    def exact(self, listing: Listing, solved: LongRun) -> Answer:
        solution, target = solved.solution, self.target
        gradient = target.gradient(solution.means)
        rewards = listing.rewards[:, : len(self.engine.rewards)]
        cut = target.padded(
            self.engine.cut_error(1000 + len(listing.states), solution.law, rewards)
        )
        errors = combined(solution.errors / 2 + cut, np.abs(gradient))
        sizes = weighted_sum(solution.law, np.abs(combined(listing.rewards, gradient)))
        return target.answer(whole.METHOD, target.values(solution.means), errors, sizes)

    def demand(self, pilot: Pilot) -> Demand:
        return Demand(pilot, self.target, self.run)

    def averages(self, forced: ForcedPaths) -> Iterator[Progress[Answer]]:
        start = averages.Start(self.plain, self._stage(), forced, bool(self._controls))
        return averages.to_tolerance(self.target, self.warm, self.run, self._trainers(), start)

    def _trainers(self) -> list[Trainer]:
        learner = self._learner(fine=True)
        trainers: list[Trainer] = [learner] if learner else []
        shares = self._shares()
        rare = [at for at in self.target.levels if shares[at] < _RARE]
        if rare and isinstance(self.engine, EventEngine):
            column = min(rare, key=shares.__getitem__)
            (level,) = self.target.levels[column].rewards.values()
            trainers.insert(0, Splitter(self.warm, self.run, column, level, self._urgency))
        return trainers
