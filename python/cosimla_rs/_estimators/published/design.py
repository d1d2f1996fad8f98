"""A centre, a regeneration set and a number of excursions that the user has fixed."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ... import _arguments, _native
from ..._arrays import Floats, Integers
from ..._errors import ConvergenceError, ModelError
from ..._linalg.classes import name_classes
from ..._linalg.generator import off_diagonal
from ..._linalg.long_run import long_run
from ..._model.chain import Model
from ..._model.expr import Expr
from ..._simulation.center import Batch, Sample, Snapshot
from ..._simulation.engines import Engine, engine_for
from ..._simulation.lowering import NumberTooLargeError
from ..._simulation.run import Run
from ..._simulation.sampler import DiscreteSampler
from ..center import augmented
from ..doubts import NO_LAW
from .sets import StateSet, center_of

MAX_STEPS = 10_000_000
# Excursions that would have to be this many times larger to show beside rounding do not matter.
NEGLIGIBLE = 1e3
# Below this many excursions, counted by their weights, a normal interval means little.
_MIN_EXCURSIONS = 30
# The share of all time above which one excursion decides the estimate.
_MAX_SHARE = 0.1
# The records of a sample take some 100 bytes an excursion while it is solved.
_MAX_RECORDS = 200_000_000
_PROBES = 16
_MAX_FORCED_STEPS = 1000


class DisconnectedError(ModelError, ConvergenceError):
    """The excursions leave the regeneration set in several closed classes."""


class Design:
    """All that does not depend on the random numbers.

    `truncated` is the long run of `closed`: the centre, with every step out of it led to the node
    `home` instead. `flux` is by exit the rate of those steps. If `renewal`, every excursion ends
    at `home`, so no sample changes either of them by more than a common factor.
    """

    def __init__(
        self,
        model: Model,
        rewards: Mapping[str, Any],
        run: Run,
        *,
        center: Any,
        excursions: object,
        regeneration: Any,
        sampling: object,
        max_states: object,
        max_steps: object,
        needed: Iterable[Expr] = (),
    ) -> None:
        self.excursions = _arguments.count("excursions", excursions)
        self.pooled = _arguments.choice("sampling", sampling, ("stratified", "exit")) == "exit"
        self._max_steps = _arguments.count("max_steps", max_steps)
        room = _arguments.count("max_states", max_states)
        chosen, ends = StateSet.read(model, "center", center), None
        if regeneration is not None:
            ends = StateSet.read(model, "regeneration", regeneration, single=True)
        self.engine = _engine(model, rewards, chosen, ends, list(needed))
        with run.phase("center"):
            native = center_of(chosen, self.engine, room, run.limits)
            start = native.find(self.engine.initial()[0])
            self.ends = self._ends(native, ends, start, run.limits)
            self.snapshot = snapshot = Snapshot(native, self.ends)
            self.rewards = self.engine.values(snapshot.states[: snapshot.size], run.limits)
            self.home = int(next(iter(start[np.isin(start, self.ends)]), self.ends[0]))
            self._initial = snapshot.initial(self.engine)
            self._started = bool((start >= 0).all())
            if not self._started:
                self._require_arrival(run)
                self._initial[self.home] += 1 - min(self._initial.sum(), 1)
        if self.excursions * (1 if self.pooled else snapshot.exits) > _MAX_RECORDS:
            raise ModelError(
                f"excursions={self.excursions:,} with {snapshot.exits:,} exits makes more than "
                f"{_MAX_RECORDS:,} records: lower it, or use cs.stationary, which keeps none"
            )
        with run.phase("solve"):
            self._truncate(run.limits)

    def _ends(
        self, center: _native.Center, ends: StateSet | None, start: Integers, limits: _native.Limits
    ) -> Integers:
        nodes: Integers = np.arange(center.size)
        if ends is None and self.pooled and len(start) == 1 and start[0] >= 0:
            nodes = start
        elif ends is not None:
            if ends.condition is None:
                states = self.engine.encode(ends.states, ends.name)
            else:
                states = center.states()
                states = states[ends.holds(ends.judge(self.engine), states, limits)]
            nodes = center.find(states)
            for state in states[nodes < 0][:1]:
                raise ModelError(
                    f"regeneration holds the state {self.engine.describe(state)}, which is outside "
                    "center: the regeneration set must be a part of the centre"
                )
            if not len(nodes):
                raise ModelError(
                    "regeneration holds no state of center: it is empty, or it lies outside it"
                )
            nodes = nodes[np.sort(np.unique(nodes, return_index=True)[1])]
        if self.pooled and len(nodes) > 1:
            raise ModelError(
                f'sampling="exit" needs one regeneration state, not {len(nodes):,}: pass '
                'regeneration=[state], or use sampling="stratified"'
            )
        return nodes

    def _require_arrival(self, run: Run) -> None:
        """A centre that the chain does not reach says nothing about its long run."""
        engine, probe = self.engine, _native.Center(self.engine.dimension)
        ends, rng = self.snapshot.states[self.ends], np.random.default_rng(0)
        starts = engine.starts(_PROBES, rng)
        probe.include(engine.chain, np.vstack([ends, starts]), run.limits)
        course = Snapshot(probe, probe.find(ends))
        nodes = probe.find(starts)
        batch = course.batch(
            engine, np.ones(_PROBES, int), rng, starts=nodes, max_steps=self._max_steps
        )
        self._records(course, batch, run, "a path from the initial state")

    def _truncate(self, limits: _native.Limits) -> None:
        weights, size = self.snapshot.weights, self.snapshot.size
        columns = np.where(weights.indices < size, weights.indices, self.home)
        closed = sparse.csr_array((weights.data, columns, weights.indptr), shape=(size, size))
        start = (np.arange(size) == self.home) * 1.0
        self.closed = off_diagonal(closed)
        # SciPy's search for strong components may never end on repeated entries.
        self.closed.sum_duplicates()
        self.truncated = long_run(
            self.closed, self.rewards, start, limits, everywhere=start.nonzero()[0]
        )
        self.flux: Floats = (weights.T @ self.truncated.solution.law)[size:]
        labels = self.truncated.labels
        self.renewal = bool(len(self.ends) == 1 and labels.max() == labels[self.home] == 0)
        if self.pooled and not self.renewal:
            trap = np.flatnonzero((labels >= 0) & (labels != labels[self.home]))[0]
            raise ModelError(
                f"the chain cannot get from {self._describe(trap)} to the regeneration state "
                f"{self._describe(self.home)}: pass a state that it always returns to"
            )

    @functools.cached_property
    def _exit_law(self) -> DiscreteSampler:
        return DiscreteSampler(self.flux / self.flux.sum())

    def sample(self, run: Run) -> Sample:
        counts = np.full(self.snapshot.exits, self.excursions)
        if self.pooled and not self.flux.any():
            counts[:] = 0
        elif self.pooled and len(counts) > 1:
            starts = self._exit_law.sample(self.excursions, rng=run.rng)
            counts = np.bincount(starts, minlength=len(counts))
        batch = self.snapshot.batch(self.engine, counts, run.rng, max_steps=self._max_steps)
        with run.phase("simulate"):
            sample = self._records(self.snapshot, batch, run, "an excursion")
        run.excursions += len(sample.steps)
        run.count_steps(sample.steps.sum(), self.engine.chain)
        return sample

    def _records(self, snapshot: Snapshot, batch: Batch, run: Run, what: str) -> Sample:
        try:
            return snapshot.sample(batch, run.limits)
        except _native.Stuck as stuck:
            raise ConvergenceError(
                f"{what} did not reach the regeneration set: it was absorbed, or passed "
                f"max_steps={self._max_steps:,}, in state {self.engine.describe(stuck.args[0])}. "
                "The chain may have no stationary law. If it has one, put the regeneration set "
                "where its mass is, or raise max_steps"
            ) from None
        except NumberTooLargeError as error:
            raise ConvergenceError(f"{NO_LAW}, since {error}") from None

    def fit(self, sample: Sample, run: Run) -> augmented.Fit:
        """The solved chain of a sample from every exit."""
        snapshot = self.snapshot
        guess = np.concatenate([self.truncated.solution.law, np.zeros(snapshot.exits)])
        with run.phase("solve"):
            fit = augmented.fit(
                snapshot, sample, self.rewards, self._initial, run.limits, guess=guess
            )
        labels = fit.run.labels
        if fit.run.several:
            classes = name_classes(labels[: snapshot.size], self._describe)
            if fit.flux.any() or fit.run.visits[snapshot.size :].any() or not self._started:
                raise DisconnectedError(
                    f"excursions={self.excursions:,} is too few to connect the regeneration set: "
                    f"the sample leaves {classes}. Raise it, or join the parts in the centre. If "
                    "the chain itself has several closed classes, use cs.stationary"
                )
            run.note(f"the chain has {classes}; the answer is the long run from the initial state")
        return fit

    def unreached(self, fit: augmented.Fit) -> list[str]:
        """The doubt if a separate part of the regeneration set was left but never entered."""
        size = self.snapshot.size
        recurrent = fit.run.labels[:size] >= 0
        if recurrent[self.ends].all() or not fit.flux.any():
            return []
        parts = csgraph.connected_components(self.snapshot.weights[:, :size], directed=False)[1]
        lost = self.ends[~np.isin(parts[self.ends], parts[recurrent])]
        return [
            f"no excursion reached the part of the centre around {self._describe(node)}, so it "
            "has no mass in the estimate: there may be too few excursions to connect the "
            "regeneration set"
            for node in lost[:1]
        ]

    def weights(self, flux: Floats) -> Floats:
        """By exit, the flux that each of its excursions stands for."""
        return (np.full(len(flux), flux.sum()) if self.pooled else flux) / self.excursions

    def doubts(self, sample: Sample, weights: Floats) -> list[str]:
        """The reasons why a sample whose excursions matter cannot vouch for its own error."""
        if self.excursions == 1:
            return ["one excursion gives no variance, so there is no error bar: raise excursions"]
        each = np.repeat(weights, sample.counts)
        scaled = each / each.max()
        count = scaled.sum() ** 2 / (scaled**2).sum()
        if count < _MIN_EXCURSIONS - 0.5:
            return [
                f"the error bar rests on about {count:.0f} excursions, and may be far too narrow: "
                f"raise excursions until at least {_MIN_EXCURSIONS} count"
            ]
        if (share := (each * sample.durations).max()) > _MAX_SHARE:
            return [
                f"one excursion takes {share:.0%} of all time, so the error bar means little: "
                f"raise excursions or enlarge the centre. If that does not help, {NO_LAW}"
            ]
        return []

    @functools.cached_property
    def forced(self) -> bool:
        """Whether nothing in a sample is random: each exit has just one way back."""
        snapshot, scout = self.snapshot, _native.Center(self.engine.dimension)
        front = snapshot.states[snapshot.size :]
        if self.pooled and np.count_nonzero(self.flux) > 1:
            return False
        for _ in range(_MAX_FORCED_STEPS):
            scout.include(self.engine.chain, front, _native.Limits())
            if (np.diff(scout.matrix()[2]) != 1).any():
                return False
            front = scout.states()[scout.size :]
            front = front[~np.isin(snapshot.center.find(front), self.ends)]
            if not len(front):
                return True
        return False

    def details(self, center_mass: float, solver: str) -> dict[str, Any]:
        return {
            "center_states": self.snapshot.size,
            "center_mass": center_mass,
            "exits": self.snapshot.exits,
            "solver": solver,
        }

    def _describe(self, node: int) -> str:
        return self.engine.describe(self.snapshot.states[node])


def _engine(
    model: Model,
    rewards: Mapping[str, Any],
    center: StateSet,
    ends: StateSet | None,
    needed: list[Expr],
) -> Engine:
    """It keeps the variables that the rewards, the sets or the expressions `needed` depend on."""
    engine = engine_for(model, rewards, whole=True)
    if model._source is None and center.condition is not None:
        needed = [*needed, *engine.rewards.values()]
        for each in (center, ends):
            if each is not None and each.condition is not None:
                needed += each.judge(engine).rewards.values()
        engine = engine_for(model, {str(at): term for at, term in enumerate(needed)})
        engine = engine.with_rewards(rewards)
    engine.require_countable("a centre")
    engine.require_start()
    return engine
