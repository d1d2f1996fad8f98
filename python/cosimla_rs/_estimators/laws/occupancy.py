"""The distribution that a sample of excursions gives, and how it varies between samples."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ... import _native
from ..._arrays import Floats, Integers, ratio
from ..._linalg.solution import Solution
from ..._simulation.center import Sample, Snapshot
from ..._simulation.run import Run
from ..center.augmented import Fit, augment
from .l1 import L1Error, refined

# Numbers kept for the states outside the centre, and for the deviations.
_MAX_OUTER_VALUES = 2**25
_MAX_CELLS = 10_000_000
_MIN_GROUPS, _MAX_GROUPS = 8, 128
# Groups are merged into this many for the states outside.
_OUTER_GROUPS = 16


@dataclass(frozen=True)
class Histogram:
    """The marginal of one variable, the mass outside the centre included."""

    values: Floats
    probabilities: Floats
    error: L1Error


@dataclass(frozen=True)
class Occupancy:
    """Probabilities of the `states` of a centre, and of the `outer` states seen beyond it."""

    states: Floats
    probabilities: Floats
    outer: Floats
    outer_probabilities: Floats
    error: L1Error
    # By coordinate, its whole marginal, where that has an error of its own.
    marginals: tuple[Histogram, ...] = ()

    @classmethod
    def whole(cls, states: Floats, probabilities: Floats, error: L1Error) -> Occupancy:
        return cls(states, probabilities, states[:0], np.zeros(0), error)


def settled(
    snapshot: Snapshot, sample: Sample, fit: Fit, target: float, run: Run
) -> tuple[Floats, Floats, float]:
    """The law of the centre and the flux by exit, with the numerical error that is left in them."""
    with run.phase("solve"):
        weights = augment(snapshot, sample, np.zeros((snapshot.size, 0)))[0]
        law, error = refined(fit.run.solution, weights, target, run.limits)
    return law[: snapshot.size], law[snapshot.size :] / fit.durations, error


class Visits:
    """A sample with its solution: `law` on the centre, and by exit the `weights` of excursions.

    `law` lacks the time that excursions spend in the centre, which they do if it is `partial`ly
    the regeneration set. `solution` is that of the chain with the exits, or None if all
    excursions end in one state. With `pooled`, the starts are random and make one stratum.
    `budget` is the counted work that the solves for `deviations` may take.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        sample: Sample,
        law: Floats,
        weights: Floats,
        solution: Solution | None,
        run: Run,
        *,
        partial: bool = False,
        pooled: bool = False,
        budget: float = 1e9,
    ) -> None:
        self._snapshot, self._sample, self._solution, self._run = snapshot, sample, solution, run
        self._each = np.repeat(weights, sample.counts)
        self._flux = weights * sample.counts
        self._groups, self._signed = self._pairs(pooled, budget)
        self._count = int(self._groups.max(initial=0)) + 1
        self._away = float((self._each * sample.durations).sum())
        self.probabilities, self.outside = law, self._away
        self._inner: tuple[Floats, Floats, Integers] | None = None
        if partial and len(self._each):
            self._inner = self._count_inner()
            inner = self._inner[1].sum(axis=0)
            self.probabilities, self.outside = law + inner, max(self._away - inner.sum(), 0.0)

    def _pairs(self, pooled: bool, budget: float) -> tuple[Integers, Floats]:
        """By excursion, its group and its signed weight.

        The difference of two excursions of a stratum has mean 0 and the variance of their sum,
        so a group's signed sum of anything is a share of that thing's sampling error.
        """
        total, solution = len(self._each), self._solution
        counts = np.array([total]) if pooled else self._sample.counts
        places = np.arange(total) - np.repeat(np.cumsum(counts) - counts, counts)
        if pooled:
            places = self._run.rng.permutation(places)
        pairs = counts // 2
        scales = np.repeat(np.sqrt(ratio(counts, 2 * pairs)), counts)
        scales *= (1 - 2 * (places % 2)) * (places < np.repeat(2 * pairs, counts))
        work = 0.0 if solution is None else solution.respond_work
        affordable = min(budget / max(work, 1), _MAX_CELLS / self._snapshot.nodes)
        groups = int(np.clip(affordable, _MIN_GROUPS, _MAX_GROUPS))
        numbers = np.repeat(np.cumsum(pairs) - pairs, counts) + places // 2
        return numbers % max(1, min(groups, pairs.sum())), scales * self._each

    def _count_inner(self) -> tuple[Floats, Floats, Integers]:
        """The visit counts Γ, signed by group and plain by block of exits, and each exit's block.

        A block is one exit, unless that takes too much memory.
        """
        snapshot, sample = self._snapshot, self._sample
        most = 1 if self._solution is None else max(1, _MAX_CELLS // snapshot.size)
        blocks = np.arange(snapshot.exits) * min(most, snapshot.exits) // snapshot.exits
        rows = np.column_stack([self._groups, self._count + np.repeat(blocks, sample.counts)])
        with self._run.phase("visits"):
            times = _native.time_inside(
                snapshot.course, sample.batch, rows.astype(np.uint32),
                np.column_stack([self._signed, self._each]), self._count + blocks[-1] + 1,
                self._run.limits,
            )  # fmt: skip
        return times[: self._count], times[self._count :], blocks

    @functools.cached_property
    def deviations(self) -> Floats:
        """By group, its first-order effect on the probability of each state of the centre."""
        snapshot, sample = self._snapshot, self._sample
        rows = -self._longer[:, None] * self.probabilities
        if self._inner is not None:
            rows += self._inner[0]
        if self._solution is None:
            return rows
        moved = self._moved
        if self._inner is not None:
            _, by_block, blocks = self._inner
            durations = sample.totals(sample.durations) / sample.counts
            first = np.flatnonzero(np.diff(blocks, prepend=-1))
            change = np.add.reduceat(moved[:, snapshot.size :] / durations, first, axis=1)
            shares = ratio(change, np.add.reduceat(self._flux, first))
            rows += np.einsum("gb,bx->gx", shares, by_block)
        return np.asarray(rows + moved[:, : snapshot.size])

    @functools.cached_property
    def _longer(self) -> Floats:
        """By group, its signed time."""
        return np.asarray(
            np.bincount(self._groups, self._signed * self._sample.durations, self._count), float
        )

    @functools.cached_property
    def _moved(self) -> Floats:
        """By group and node, the effect of where its excursions end."""
        nodes, count = self._snapshot.nodes, self._count
        inflows = np.bincount(self._groups * nodes + self._sample.ends, self._signed, count * nodes)
        return self.respond(np.asarray(inflows, float).reshape(count, -1))

    def respond(self, inflows: Floats) -> Floats:
        """By row, how the law moves when excursions end elsewhere at these rates."""
        units = np.abs(inflows).max(axis=1)
        # What is left of equal ends is rounding.
        live = units > 1e-12 * self._each.max(initial=0)
        moved = np.zeros(inflows.shape)
        if live.any() and self._solution is not None:
            scaled = inflows[live] / units[live, None]
            with self._run.phase("solve"):
                moved[live] = self._solution.respond(scaled, self._run.limits) * units[live, None]
        return moved

    def occupancy(self, error: L1Error, *, marginals: bool = False) -> Occupancy:
        snapshot, sample = self._snapshot, self._sample
        states = snapshot.states[: snapshot.size]
        if not self.outside > 0:
            return Occupancy.whole(states, self.probabilities, error)
        groups = _OUTER_GROUPS * marginals
        values = sample.steps.sum() * self.outside / self._away * (states.shape[1] + 1 + groups)
        columns = np.column_stack([0 * self._groups, 1 + self._groups % _OUTER_GROUPS])
        weights = np.column_stack([self._each, self._signed])
        with self._run.phase("visits"):
            outer, sums = _native.time_outside(
                snapshot.course, sample.batch, columns[:, : 1 + marginals].astype(np.uint32),
                weights[:, : 1 + marginals], 1 + groups,
                min(1.0, _MAX_OUTER_VALUES / values), self._run.limits,
            )  # fmt: skip
        outer, sums = outer[sums[:, 0] > 0], sums[sums[:, 0] > 0]
        masses = sums[:, 0] / sums[:, 0].sum() * self.outside
        histograms = self._marginals(outer, masses, sums[:, 1:].T, error.floor) if marginals else ()
        return Occupancy(states, self.probabilities, outer, masses, error, tuple(histograms))

    def _marginals(
        self, outer: Floats, masses: Floats, signed: Floats, floor: float
    ) -> Iterator[Histogram]:
        """A change in the flux moves the time outside, which is taken to lie at its exit."""
        snapshot, count = self._snapshot, min(self._count, _OUTER_GROUPS)
        changes = np.hstack([self.deviations, self._moved[:, snapshot.size :]])
        merged = [
            np.append(
                changes[at::count].sum(axis=0), signed[at] - self._longer[at::count].sum() * masses
            )
            for at in range(count)
        ]
        law = np.concatenate([self.probabilities, np.zeros(snapshot.exits), masses])
        for column in np.vstack([snapshot.states, outer]).T:
            values, places = np.unique(column, return_inverse=True)
            error = L1Error.of(
                np.array([np.bincount(places, row) for row in merged]), floor, self._run.rng
            )
            yield Histogram(values, np.bincount(places, law) * 1.0, error)
