"""Regenerative cycles of a process, simulated in Rust, and the statistics of their ratio."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .... import _native
from ...._arrays import Floats, Integers, ratio
from ...._model.chain import DTMC
from ...._simulation.center import Sample, Snapshot
from ...._simulation.engines import Engine, engine_for
from ...._simulation.run import Run
from ...._simulation.warm_up import WarmUp
from .process import Process

# A path is given up after this many steps, and time to drift across all the states.
MAX_STEPS = 2**23
_STEPS_PER_STATE = 100
_WARM_UP = 2**14
# The sums that one batch may hold.
_BATCH_VALUES = 2**22
_BATCH_STEPS = 2e8


def _engine(process: Process, start: int) -> Engine:
    return engine_for(DTMC.from_matrix(sparse.csr_array(process.matrix), start), {})


def frequencies(process: Process, start: int, run: Run) -> Floats:
    """How often a short run meets each node."""
    warm = WarmUp(_engine(process, start), run)
    warm.settle(_WARM_UP)
    return np.bincount(warm.rows.ravel().astype(int), minlength=process.size) * 1.0


class Cycles:
    """Paths that end on reaching `home`. Each method may raise `_native.Stuck`."""

    def __init__(self, process: Process, home: int, run: Run) -> None:
        self.process, self.home, self._run = process, home, run
        self._engine = _engine(process, home)
        center = _native.Center(1)
        center.include(self._engine.chain, np.arange(process.size)[:, None] * 1.0, run.limits)
        self._snapshot = Snapshot(center, np.array([home]))
        self._mean_steps = 50.0
        self.max_steps = MAX_STEPS + _STEPS_PER_STATE * process.size

    def paths(self, columns: Floats, starts: Integers, counts: Integers) -> Sample:
        """The sums of each column, which holds a value for each node, along paths from `starts`."""
        return self._sample(self._with(columns), starts, counts)

    def batches(self, columns: Floats, cycles: int, activity: str) -> Iterator[Sample]:
        """The same for cycles, in batches of bounded memory and work."""
        engine, done = self._with(columns), 0
        while done < cycles:
            self._run.show(activity, done / cycles)
            room = min(_BATCH_VALUES / (columns.shape[1] + 2), _BATCH_STEPS / self._mean_steps)
            count = min(cycles - done, max(1000, int(room)))
            sample = self._sample(engine, np.array([self.home]), np.array([count]))
            self._mean_steps, done = float(sample.steps.mean()), done + count
            yield sample

    def _with(self, columns: Floats) -> Engine:
        return self._engine.with_rewards({str(k): column for k, column in enumerate(columns.T)})

    def _sample(self, engine: Engine, starts: Integers, counts: Integers) -> Sample:
        run, snapshot = self._run, self._snapshot
        batch = snapshot.batch(
            engine,
            counts,
            run.rng,
            starts=starts,
            max_steps=self.max_steps,
            mean_steps=self._mean_steps,
        )
        sample = snapshot.sample(batch, run.limits)
        run.count_steps(sample.steps.sum(), engine.chain)
        return sample


class Ratios:
    """For each column, the regenerative estimate of its mean per unit of duration."""

    def __init__(self, cycles: Cycles, columns: Floats, count: int, activity: str) -> None:
        durations = cycles.process.durations
        # Fourth powers stay within floating point in these units.
        unit, self._scales = float(np.median(durations)), np.ones(columns.shape[1])
        totals, powers = np.zeros(columns.shape[1] + 1), np.zeros((3, columns.shape[1]))
        self.steps = 0
        table = np.column_stack([columns, durations]) / unit
        for sample in cycles.batches(table, count, activity):
            sums = np.ascontiguousarray(sample.rewards.T)
            totals += sums.sum(axis=1)
            residuals = sums[:-1] - (totals[:-1] / totals[-1])[:, None] * sums[-1]
            largest = np.abs(residuals).max(axis=1)
            self._scales = np.where(powers[0] > 0, self._scales, np.where(largest, largest, 1.0))
            residuals /= self._scales[:, None]
            squares = residuals * residuals
            powers += [part.sum(axis=1) for part in (squares, squares * residuals, squares**2)]
            self.steps += int(sample.steps.sum())
        self.duration = unit * float(totals[-1])
        self.means = totals[:-1] / totals[-1]
        self.errors = self._scales * np.sqrt(powers[0] * count / (count - 1)) / totals[-1]
        self.skewness = ratio(powers[1], powers[0] ** 1.5)
        # The number of cycles that the variance effectively rests on.
        self.support = ratio(powers[0] ** 2, powers[2], count)
