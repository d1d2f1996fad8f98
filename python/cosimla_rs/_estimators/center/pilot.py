"""A centre with a sample of excursions from all its exits, solved."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from ..._arrays import Bools, Floats, Integers, ratio
from ..._linalg.generator import out_rates, row_indices
from ..._simulation.center import Sample, Snapshot
from ..._simulation.engines import Engine
from ..potentials.control import Control
from ..trust.scouts import SLOW
from . import augmented, forecast
from .classes import classes_note

# A step with a higher chance than this is in any final sample.
RARE = 1e-3
# In a stiff chain, slow steps start this share of the long excursions.
_STIFF = 0.25


@dataclass(frozen=True)
class Excursions:
    """A pilot's sample. One that was cut ends in the state before its exit, as if reflected."""

    sample: Sample
    # By exit, the share of its excursions that were cut.
    cut: Floats
    # By excursion, the integrals of the rewards without a control.
    plain: Floats
    control: Control | None
    # By node, the control's φ.
    heights: Floats | None
    # Whether an objective chose its counts.
    planned: bool
    # Whether those that were cut end in the nearest state instead. That only serves to steer.
    projected: bool
    work: float


@dataclass(frozen=True)
class Pilot:
    snapshot: Snapshot
    excursions: Excursions
    fit: augmented.Fit
    # By node and reward.
    values: Floats
    # Whether the chain is known to lead from one apparent class to another.
    linked: bool
    can_grow: bool
    # Of a round on this centre: growing it, a small sample and the solve.
    work: float

    @property
    def sample(self) -> Sample:
        return self.excursions.sample

    @property
    def mean_steps(self) -> float:
        return float(self.sample.steps.mean()) if len(self.sample.steps) else 1.0

    @property
    def respond_work(self) -> float:
        return self.fit.run.solution.respond_work + 200.0 * self.snapshot.nodes

    @property
    def cut_share(self) -> float:
        """Of the flux."""
        return float(ratio((self.fit.flux * self.excursions.cut).sum(), self.fit.flux.sum()))

    @property
    def length_support(self) -> float:
        """The lesser of the effective sample sizes of the durations and of the steps."""
        sample = self.sample
        squares = np.minimum(np.column_stack([sample.durations, sample.steps]), 1e70) ** 2
        weights = self.fit.flux / sample.counts
        return augmented.length_support(weights, sample.totals(squares), sample.totals(squares**2))

    @property
    def has_rare_steps(self) -> bool:
        weights = self.snapshot.weights
        return bool((weights.data < RARE * out_rates(weights)[row_indices(weights)]).any())

    @functools.cached_property
    def leaks(self) -> Floats:
        """By exit, its share of the jumps of its class, or its visits if it is transient."""
        size, run = self.snapshot.size, self.fit.run
        labels, law = run.labels, run.solution.law
        jumps = np.concatenate([law[:size] * out_rates(self.snapshot.weights), self.fit.flux])
        totals = np.bincount(labels + 1, jumps)[labels[size:] + 1]
        return np.asarray(self.fit.flux / np.maximum(totals, 1e-300) + run.visits[size:])

    @functools.cached_property
    def unexplored(self) -> Floats:
        """By exit, the mass that may lie beyond it, where its excursions were cut.

        It is that of the states before the exit, however rare their steps to it: a place that
        is rarely entered may be as rarely left.
        """
        if not self.excursions.cut.any():
            return self.excursions.cut
        own = self.fit.run.solution.law[self.snapshot.size :]
        return np.asarray(self.excursions.cut * (self._before + own))

    @functools.cached_property
    def _before(self) -> Floats:
        """By exit, the mass of the states that lead to it."""
        size = self.snapshot.size
        return np.asarray(((self.snapshot.weights.T > 0) @ self.fit.run.solution.law[:size])[size:])

    @property
    def is_stiff(self) -> bool:
        """Whether the long excursions start from exits that only slow steps lead to."""
        weights, snapshot = self.snapshot.weights, self.snapshot
        fast = weights.data >= SLOW * out_rates(weights)[row_indices(weights)]
        slow = np.bincount(weights.indices, fast, snapshot.nodes)[snapshot.size :] == 0
        lengths = self._before * self.fit.steps
        return bool(lengths[slow].sum() > _STIFF * lengths.sum())

    @property
    def apart(self) -> Bools:
        """By state of the centre, whether the centre does not tie it to its bulk.

        Growth follows the flux, so where it has crossed a barrier, it has found the main way.
        """
        size, run = self.snapshot.size, self.fit.run
        parts = csgraph.connected_components(self.snapshot.weights[:, :size], directed=False)[1]
        mode = np.argmax(run.solution.law[:size])
        return np.asarray((parts != parts[mode]) | (run.labels[:size] < 0))

    @property
    def is_mostly_unexplored(self) -> bool:
        return bool(self.unexplored.sum() > 1 - self.fit.center_mass)

    @property
    def escape(self) -> float:
        """How often the way to a closed class leaves the centre."""
        return float(self.fit.run.visits[self.snapshot.size :].sum())

    @property
    def is_sealed(self) -> bool:
        """Whether the closed classes lie wholly within the centre."""
        return not (self.fit.run.labels[self.snapshot.size :] >= 0).any()

    @property
    def is_unresolved(self) -> bool:
        """Whether what look like several closed classes may be the modes of one."""
        return self.fit.run.several and (self.linked or self.leaks.sum() > forecast.REACH)

    def time_outside(self, counts: Floats | Integers) -> float:
        """The time outside that so many excursions by exit are worth, as one long path would be.

        It is not the sum of their durations, which a few long ones from a rare exit may swell.
        """
        flux, masses = self.fit.flux, self.fit.flux * self.fit.durations
        weights = [(ratio(each, each.sum()) * flux / counts).sum() for each in (flux, masses)]
        return float(ratio(masses.sum(), max(weights)))

    def record(self, sample_work: float, bound: float) -> forecast.Round:
        size, exits, leak = self.snapshot.size, self.snapshot.exits, float(self.leaks.sum())
        return forecast.Round(
            size, exits, self.work, leak, self.fit.run.several, sample_work, bound
        )

    def details(self, outside: float) -> dict[str, Any]:
        return {
            "route": "cosimla",
            "center_states": self.snapshot.size,
            "center_mass": 1 - outside,
            "exits": self.snapshot.exits,
            "solver": self.fit.run.solution.solver,
        }

    def classes_note(self, engine: Engine) -> str | None:
        labels, snapshot = self.fit.run.labels, self.snapshot
        starts = (snapshot.initial(engine) > 0) & (labels < 0)
        # A start far out in the tail is not transient, so ask for a way in that is no excursion.
        if starts.any() and not self.is_sealed:
            square, start = snapshot.weights[:, : snapshot.size], int(np.argmax(starts))
            reached = csgraph.breadth_first_order(square, start, return_predecessors=False)
            starts &= (labels[reached] >= 0).any()
        return classes_note(labels, starts, lambda node: engine.describe(snapshot.states[node]))
