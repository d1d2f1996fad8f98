"""A whole distribution, as the routes see it."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np

from ...._linalg.long_run import LongRun
from ...._linalg.solution import Goal
from ...._simulation.engines import Engine
from ...._simulation.run import Run
from ...._simulation.warm_up import WarmUp
from ...center.pilot import Pilot
from ...doubts import Cause, doubt
from ...laws.l1 import PRECISION, L1Error, refined
from ...laws.occupancy import Occupancy
from ...routes import average, whole
from ...routes.base import Listing, Progress
from ...trust.rare_steps import ForcedPaths
from . import histograms
from .demand import Demand
from .finding import Finding

# Marginals alone never converge, so they get much of the work only if a centre is this far behind.
_FALLBACK = 300.0


class Law:
    def __init__(self, engine: Engine, run: Run, tolerance: float) -> None:
        self.engine, self.run, self._tolerance = engine, run, tolerance

    @functools.cached_property
    def warm(self) -> WarmUp:
        return WarmUp(self.engine, self.run)

    # A potential serves only the rewards that it was fitted for.
    learner, has_controls = None, False
    reading = 1.0

    def rough(self) -> Finding:
        warm = self.warm
        occupancy = Occupancy(warm.rows[:0], np.zeros(0), warm.rows, warm.holdings(), L1Error(2.0))
        finding = Finding.judged(average.METHOD, occupancy, self._tolerance, histograms.DETAILS)
        finding.doubts += [*average.warm_up_doubts(warm), doubt(Cause.UNCHECKED)]
        return finding

    def goal(self, precise: bool) -> Goal:
        # The error of a rougher solve would swamp the mass outside, which steers the growth.
        return Goal() if precise else Goal(float(np.clip(self._tolerance / 1e4, 1e-10, 1e-6)))

    def exact(self, listing: Listing, solved: LongRun) -> Finding:
        target = min(self._tolerance / 10, PRECISION)
        with self.run.phase("solve"):
            law, error = refined(solved.solution, listing.weights, target, self.run.limits)
        occupancy = Occupancy.whole(listing.states, law, L1Error(error))
        return Finding.judged(whole.METHOD, occupancy, self._tolerance, {})

    def demand(self, pilot: Pilot) -> Demand:
        return Demand(pilot, self.engine, self.run, self._tolerance)

    def averages(self, forced: ForcedPaths) -> Iterator[Progress[Finding]]:
        for progress in histograms.to_tolerance(self.warm, self.run, forced, self._tolerance):
            yield dataclasses.replace(progress, predicted=_FALLBACK * progress.predicted)
