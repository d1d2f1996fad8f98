"""Marginals from independent walkers, for a chain whose states are too many to list."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...._arrays import Floats, Integers
from ...._simulation.engines import EventEngine
from ...._simulation.run import Run
from ...._simulation.walks import walk
from ...._simulation.warm_up import WarmUp
from ...doubts import Cause, doubt
from ...laws.l1 import L1Error
from ...laws.occupancy import Histogram, Occupancy
from ...routes.average import METHOD
from ...routes.base import Progress
from ...trust.rare_steps import ForcedPaths
from .finding import Finding

DETAILS = {"route": "average", "center_states": 0, "center_mass": 0.0}
_PIECE_WORK = 2.5e8
# The work of counting one value of a state that was kept.
_COUNT_WORK = 30.0
# So many values of whole states are kept, for joint laws and for expressions.
_MAX_KEPT = 2**22


class Tally:
    """By walker, the time that one variable has spent at each of its `values`."""

    def __init__(self, walkers: int) -> None:
        self.values: Floats = np.zeros(0)
        self._times: Floats = np.zeros((walkers, 0))

    def add(self, column: Floats, times: Floats, walkers: Integers) -> None:
        values = np.union1d(self.values, np.unique(column))
        cells = walkers * len(values) + np.searchsorted(values, column)
        sums = np.bincount(cells, times, len(self._times) * len(values))
        totals: Floats = sums.reshape(-1, len(values)).astype(float)
        totals[:, np.searchsorted(values, self.values)] += self._times
        self.values, self._times = values, totals

    def histogram(self, floor: float, rng: np.random.Generator) -> Histogram:
        shares = self._times / self._times.sum()
        law = shares.sum(axis=0)
        deviations = shares - shares.sum(axis=1, keepdims=True) * law
        return Histogram(self.values, law, L1Error.of(deviations, floor, rng))


def to_tolerance(
    warm: WarmUp, run: Run, forced: ForcedPaths, tolerance: float
) -> Iterator[Progress[Finding]]:
    """It ends when each variable's marginal meets the tolerance, but is never converged."""
    engine, states = warm.engine, warm.states
    tallies = [
        Tally(len(states)) for _ in range(engine.dimension * isinstance(engine, EventEngine))
    ]
    # Counting costs about as much as stepping.
    gap = max(1.0, _COUNT_WORK * engine.dimension * len(states) / warm.work_of(1))
    delays, kept = forced.delays(warm, run), np.zeros((0, engine.dimension + 1))
    work = time = 0.0
    piece, left, finding = min(2 * warm.work_of(warm.length), _PIECE_WORK), math.inf, None
    while True:
        # Only a centre can list the law, so this route never leads.
        yield Progress(piece, max(left, run.spare_work), finding)
        with run.phase("simulate"):
            steps = math.ceil(piece / 2 / warm.work_of(1))
            done = walk(engine.chain, run, states, 1, steps, keep=gap * warm.step_time)
            states, (rows, times, walkers) = done.ends, done.kept
            for tally, column in zip(tallies, rows.T, strict=False):
                tally.add(column, times, walkers)
            run.spend(_COUNT_WORK * rows.size)
        if kept.size < _MAX_KEPT:
            kept = np.vstack([kept, np.column_stack([rows, times])])
        work, time, piece = work + piece, time + times.sum(), min(work + piece, _PIECE_WORK)
        floor = 2 * min(float(delays.errors(time).sum()), 1.0)
        marginals = tuple(tally.histogram(floor, run.rng) for tally in tallies)
        error = L1Error(floor if tallies else 2.0)
        occupancy = Occupancy(
            rows[:0], np.zeros(0), kept[:, :-1], kept[:, -1] / kept[:, -1].sum(), error, marginals
        )
        finding = Finding.judged(METHOD, occupancy, tolerance, DETAILS)
        finding.doubts += [
            doubt(Cause.UNLISTED),
            *([delays.worst(engine)] if floor > tolerance else []),
        ]
        if finding.shortfall <= 1 or (not tallies and kept.size >= _MAX_KEPT / 8):
            yield Progress(0.0, 0.0, finding)
            return
        left = work * (finding.shortfall**2 - 1)
