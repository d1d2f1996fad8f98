"""Exact means from moment equations, where they close: the average of a perfect potential.

If Q maps some polynomials ψ to A ψ + b, their means obey m' = A m + b. If A is stable, they
tend to the solution of A m = -b, however slowly the chain mixes. A and b are found by regression
on states that scouts reach, which is exact when the equations close and visibly fails otherwise.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from typing import Any

import numpy as np
from scipy import linalg

from .... import _native
from ...._arrays import Floats, combined
from ...._errors import ModelError
from ...._linalg.solution import EPSILON
from ...._model.polynomials import growth_of, irregular_in
from ...._simulation.engines import EventEngine
from ...._simulation.run import Run
from ...._simulation.scores import Scores
from ...._simulation.walks import walk
from ...._simulation.warm_up import number_states
from ...answer import Answer
from ...potentials import basis, blas
from ...routes.base import AT_ONCE, Finished, GaveUp, Progress, Route
from ...trust import scouts
from .target import Target

METHOD = "moment equations"
# Variables in which the rates are no polynomials are phases, with this many values in all.
_MAX_PHASES = 64
_MAX_TERMS = 700
_STATES_PER_TERM = 3
_SCOUTS, _DISTANCE, _FILLING = 64, 256, 1024
# A regression is exact at this relative size, which allows for fast rates that cancel. A term
# that is this near to a combination of others is one.
_EXACT, _COLLINEAR = 1e-7, 1e-6
# An eigenvalue nearer to 0 than this share of the largest may be 0.
_STABLE = 1e-11
# Beyond this work, the first looks at the chain go first. Then it bids with this share of its
# work, since equations that close for the means mostly do for the rest.
_FREE_WORK, _BID = 1e8, 0.01
# The error is this many times the gap between two solutions from different states.
_MARGIN = 30.0


def moment_equations(target: Target, run: Run) -> Route[Answer]:
    engine = target.engine
    if not (isinstance(engine, EventEngine) and scouts.can_scout(engine)) or engine.has_long_rows:
        return GaveUp()
    variables = {variable.name: variable for variable in engine.variables}
    updates = [value for event in engine.events for value in event.updates.values()]
    irregular = irregular_in(
        [*engine.rewards.values(), *updates, *(e.effective_rate for e in engine.events)], variables
    )
    phases = [at for at, name in enumerate(variables) if name in irregular]
    counts = [at for at in range(engine.dimension) if at not in phases]
    degree = growth_of(
        engine.rewards.values(), {k: v for k, v in variables.items() if k not in irregular}
    )
    if not counts or 2 ** len(phases) > _MAX_PHASES:
        return GaveUp()
    # Scouts may reach states in which a model breaks down, which is no concern of this route.
    with contextlib.suppress(ModelError, np.linalg.LinAlgError):
        # The chain's own steps fill a long pipeline sooner than scouts do.
        filled = walk(engine.chain, run, engine.starts(_SCOUTS, run.rng), 1, _FILLING).ends
        near = _sample(engine, run, filled)
        first = _Equations(engine.with_rewards({}), run, near, phases, 1)
        if not first.is_closed:
            return GaveUp()
        size = first.phases * math.comb(len(counts) + degree, degree)
        work = _regression_work(2 * len(near), size) + _regression_work(len(near), size)
        yield Progress(work, AT_ONCE if work < _FREE_WORK else _BID * work)
        # Guards act near 0, and the digits are needed near the mass: solve once for each.
        homes, low = near[-_SCOUTS:], np.array([v.low for v in engine.variables], float)
        free = [at for at in counts if first.is_free(at) and engine.variables[at].high is None]
        samples = []
        for place in (np.nan_to_num(low), np.round(first.means())):
            homes[:, free] = place[free]
            samples.append(_sample(engine, run, homes))
        solved = [
            _Equations(engine, run, states, phases, degree, target.scores)
            for states in (np.vstack([near, samples[0]]), samples[1])
        ]
        if all(each.is_closed for each in solved) and solved[0].phases == solved[1].phases:
            (one, sizes), (other, _) = (each.rewards(target) for each in solved[::-1])
            gradient = target.gradient(one)
            errors = combined(
                _MARGIN * np.abs(one - other) + solved[1].rounding * sizes, np.abs(gradient)
            )
            answer = target.answer(
                METHOD, target.values(one), errors, combined(sizes, np.abs(gradient))
            )
            answer.details = {"route": "average", "controls": solved[1].size, "center_states": 0}
            if np.isfinite(errors).all() and not answer.doubts:
                run.note("the moment equations close and are stable, so the answer is exact")
                return Finished(answer, certain=True)
    return GaveUp()


def _regression_work(states: int, terms: float) -> float:
    return states * terms * (30 + 0.3 * terms) + 2.0 * terms**3


def _sample(engine: EventEngine, run: Run, homes: Floats) -> Floats:
    """Different states around these homes, in random order."""
    with run.phase("controls"):
        stops = [scouts.wander(engine, run, homes, distance) for distance in (0, _DISTANCE)]
    states = np.vstack([homes, *(each.reshape(-1, engine.dimension) for each in stops)])
    first = np.sort(np.unique(number_states(states), return_index=True)[1])
    return np.asarray(states[run.rng.permutation(first)])


class _Equations:
    """For all polynomials up to a degree, with other coefficients in each phase."""

    def __init__(
        self,
        engine: EventEngine,
        run: Run,
        states: Floats,
        phases: list[int],
        degree: int,
        scores: Scores | None = None,
    ) -> None:
        self._engine, self._run, self._states = engine, run, states
        self.is_closed, self.phases = False, len(np.unique(number_states(states[:, phases])))
        if self.phases > _MAX_PHASES or not _holds_its_phases(engine, run, states, phases):
            return
        weights = np.ones(len(states))
        coordinates = [
            basis.coordinate([(at, 1.0)], states, weights, _MAX_PHASES if at in phases else 1)
            for at in range(engine.dimension)
        ]
        choices = [
            [(), *(((at, p),) for p in range(len(coordinates[at].recurrence)))] for at in phases
        ]
        counts = [
            (at, 0) for at, own in enumerate(coordinates) if own.recurrence and at not in phases
        ]
        if math.prod(map(len, choices)) * math.comb(len(counts) + degree, degree) > _MAX_TERMS:
            return
        monomials = (itertools.combinations_with_replacement(counts, n) for n in range(degree + 1))
        products = itertools.product(itertools.chain(*monomials), *choices)
        terms = [tuple(sorted(itertools.chain(*parts))) for parts in products][1:]
        # With few states, any functions would close.
        if not terms or len(states) < _STATES_PER_TERM * len(terms) + 20:
            return
        with run.phase("controls"), blas.one_thread():
            changes = (
                [
                    sum(
                        sign
                        * _native.Basis(chain, coordinates, terms).generated(states, run.limits).T
                        for sign, chain in scores.signed(at)
                    )
                    for at in range(len(scores.parameters))
                ]
                if scores
                else []
            )
            self._regress(_native.Basis(engine.chain, coordinates, terms), len(terms), changes)

    def _regress(self, terms: _native.Basis, count: int, changes: list[Any]) -> None:
        """`changes` has ∂Q of the terms for each parameter. Those equations must close too."""
        engine, limits, states = self._engine, self._run.limits, self._states
        values = np.column_stack([np.ones(len(states)), terms.values(states, limits).T])
        images = np.hstack(
            [terms.generated(states, limits).T, states, engine.values(states, limits)]
        )
        self._run.spend(_regression_work(len(states), count))
        limits.check()
        # Conservation laws make some terms combinations of others.
        some = slice(_STATES_PER_TERM * count + 200)
        scales = np.linalg.norm(values[some], axis=0)
        centered = (values[some] - values[some].mean(axis=0))[:, 1:] / scales[1:].clip(1e-300)
        upper, order = linalg.qr(centered, mode="r", pivoting=True)
        kept = np.sort(order[np.abs(upper.diagonal()) > _COLLINEAR])
        values = values[:, [0, *(kept + 1)]]
        images = images[:, [*kept, *range(count, images.shape[1])]]
        width, images = images.shape[1], np.hstack([images, *(each[:, kept] for each in changes)])
        limits.check()
        orthogonal, upper = np.linalg.qr(values[some])
        fitted = linalg.solve_triangular(upper, orthogonal.T @ images[some])
        misses = np.abs(values @ fitted - images).max(axis=0)
        if not (misses <= _EXACT * np.abs(images).max(axis=0)).all():
            return
        self.size, self._fitted, self._changes = len(kept), fitted[:, :width], fitted[:, width:]
        limits.check()
        rates = np.linalg.eigvals(fitted[1:, : self.size])
        self.is_closed = bool(self.size and rates.real.max() < -_STABLE * np.abs(rates).max())
        if self.is_closed:
            self.rounding = 100 * EPSILON * self.size
            self._moments = np.append(
                1, np.linalg.solve(fitted[1:, : self.size].T, -fitted[0, : self.size])
            )

    def is_free(self, column: int) -> bool:
        """Whether no conservation law ties this variable to others."""
        centered = self._states - self._states.mean(axis=0)
        with blas.one_thread():
            return bool(
                np.abs(linalg.null_space(centered.T @ centered, _COLLINEAR**2)[column]).sum()
                < _COLLINEAR
            )

    def means(self) -> Floats:
        """Of the variables."""
        return combined(self._moments, self._fitted[:, self.size :][:, : self._engine.dimension].T)

    def rewards(self, target: Target) -> tuple[Floats, Floats]:
        """Their means and responses, and the sizes of the terms that add up to those."""
        rows = self._fitted[:, self.size + self._engine.dimension :].T
        means = combined(self._moments, rows)
        sizes = target.padded(combined(np.abs(self._moments) + 1, np.abs(rows)))
        if target.scores:
            drifts = combined(self._moments, self._changes.T).reshape(-1, self.size)
            with blas.one_thread():
                slopes = np.linalg.solve(self._fitted[1:, : self.size].T, -drifts.T).T
            responses = combined(slopes, rows[:, 1:])
            means = np.append(
                means, responses[list(target.parameters), target.sources[len(rows) :]]
            )
        return means, sizes


def _holds_its_phases(engine: EventEngine, run: Run, states: Floats, phases: list[int]) -> bool:
    """Whether no step out of these states leads to a phase that none of them has."""
    constant = np.flatnonzero(np.ptp(states, axis=0) == 0).tolist()
    if not (columns := phases + constant):
        return True
    targets = engine.chain.steps_from(states, run.draw_seed(), run.limits)[:, 3:]
    numbers = number_states(np.vstack([states, targets])[:, columns])
    return bool(np.isin(numbers[len(states) :], numbers[: len(states)]).all())
