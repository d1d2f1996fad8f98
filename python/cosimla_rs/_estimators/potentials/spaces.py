"""Where a model's states lie, and how Q acts on functions of those places."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy import sparse

from ... import _native
from ..._arrays import Floats, Integers
from ..._model.events import Variable
from ..._model.expr import constant
from ..._model.polynomials import growth_of
from ..._simulation.engines import Engine, EventEngine, FunctionEngine
from ..._simulation.lowering import lower
from ..._simulation.walks import Potential
from .basis import Basis, Coordinate, Form, Term, forms_of

# A function's rewards have no known form, so its potential may grow as for a second moment.
_FUNCTION_POWER = 3
# A function's state with more numbers than this is more likely a list than a place.
_MAX_WIDTH = 40
# Of a read of a function's potential, which is nearly always looked up.
_LOOK_UP_WORK = 80.0


class Space(Protocol):
    forms: list[Form]
    # The highest degree of a plain polynomial.
    power: int
    # The work of Q on one term in one state.
    drift_work: float
    # Whether Rust reads its potentials as it steps, which excursions need.
    native: bool

    def places(self, states: Floats) -> Floats: ...

    def basis(self, coordinates: Sequence[Coordinate], terms: Sequence[Term]) -> Basis: ...

    def potential(
        self,
        coordinates: Sequence[Coordinate],
        terms: Sequence[Term],
        coefficients: Floats,
        offsets: Floats,
    ) -> tuple[Potential, float]:
        """With the cost of a read."""


def space_of(engine: Engine) -> Space | None:
    """None if the engine can have no potential."""
    if isinstance(engine, EventEngine):
        return _Events(engine) if not engine.has_long_rows else None
    if isinstance(engine, FunctionEngine):
        width = engine.coordinates(np.zeros((1, 1))).shape[1]
        return _Rows(engine, width) if 0 < width <= _MAX_WIDTH else None
    return None


class _Events:
    native = True

    def __init__(self, engine: EventEngine) -> None:
        self._engine, self.forms = engine, forms_of(engine)
        self.power = 1 + growth_of(engine.rewards.values(), engine.model._variables)
        self.drift_work = 3.0 + len(engine.events) / len(self.forms) + engine.outcomes() / 4

    def places(self, states: Floats) -> Floats:
        return states

    def basis(self, coordinates: Sequence[Coordinate], terms: Sequence[Term]) -> _native.Basis:
        return _native.Basis(self._engine.chain, coordinates, terms)

    def potential(
        self,
        coordinates: Sequence[Coordinate],
        terms: Sequence[Term],
        coefficients: Floats,
        offsets: Floats,
    ) -> tuple[Potential, float]:
        made = self.basis(coordinates, terms)
        return _native.Potential(made, coefficients, offsets), made.cost


class _Rows:
    """Of a function whose states are numbers, or tuples of them.

    Any other state is placed at 0. That gives a poorer potential, but no bias.
    """

    power, drift_work, native = _FUNCTION_POWER, 30.0, False

    def __init__(self, engine: FunctionEngine, width: int) -> None:
        self.engine, self._places = engine, np.zeros((0, width))
        self.forms: list[Form] = [[(at, 1.0)] for at in range(width)]
        variables = [Variable(str(at), 0, None, None, True) for at in range(width)]
        zeros = dict.fromkeys(engine.rewards, constant(0))
        # Terms are evaluated on a chain of the places, which has no events.
        self._still = lower("continuous", variables, {}, [], zeros)

    def places(self, states: Floats) -> Floats:
        with self.engine.source.lock:
            if new := self.engine.source.states[len(self._places) :]:
                self._places = np.vstack([self._places, self._placed(new)])
            return np.asarray(self._places[states[:, 0].astype(int)])

    def _placed(self, labels: list[object]) -> Floats:
        width = self._places.shape[1]
        try:
            places = np.array(labels, float).reshape(len(labels), width)
        except (TypeError, ValueError, OverflowError):
            if len(labels) == 1:
                return np.zeros((1, width))
            return np.vstack([self._placed([label]) for label in labels])
        return np.where(np.abs(places) < 1e100, places, 0)

    def steps(self, states: Floats, limits: _native.Limits) -> tuple[Integers, Floats, Floats]:
        """For each step out of the states: the position of its source, its rate, and its target."""
        rows = self.engine.chain.steps_from(states, 0, limits)
        return rows[:, 0].astype(int), rows[:, 1], self.places(rows[:, 3:])

    def basis(self, coordinates: Sequence[Coordinate], terms: Sequence[Term]) -> Basis:
        return _RowBasis(self, _native.Basis(self._still, coordinates, terms))

    def potential(
        self,
        coordinates: Sequence[Coordinate],
        terms: Sequence[Term],
        coefficients: Floats,
        offsets: Floats,
    ) -> tuple[Potential, float]:
        heights = _native.Potential(
            _native.Basis(self._still, coordinates, terms), coefficients, offsets
        )
        return _RowPotential(_RowBasis(self, heights), offsets), _LOOK_UP_WORK


class _RowBasis:
    def __init__(self, space: _Rows, functions: _native.Basis | _native.Potential) -> None:
        self.space, self._functions = space, functions

    def values(self, states: Floats, limits: _native.Limits) -> Floats:
        return self._functions.values(self.space.places(states), limits)

    def generated(self, states: Floats, limits: _native.Limits) -> Floats:
        sources, rates, targets = self.space.steps(states, limits)
        shape = len(states), len(sources)
        sums = sparse.csr_array((rates, (sources, np.arange(len(sources)))), shape)
        inflows = (sums @ self._functions.values(targets, limits).T).T
        return np.asarray(
            inflows - self.values(states, limits) * np.bincount(sources, rates, len(states))
        )


class _RowPotential:
    """Each state's residuals are computed once."""

    def __init__(self, heights: _RowBasis, offsets: Floats) -> None:
        self._heights, self._offsets, self.values = heights, offsets, heights.values
        self._known = np.zeros((len(offsets), 0))

    def residuals(self, states: Floats, limits: _native.Limits) -> Floats:
        numbers, known = states[:, 0].astype(int), self._known
        room = max(numbers.max(initial=-1) + 1 - known.shape[1], 0)
        self._known = known = np.pad(known, ((0, 0), (0, room)), constant_values=np.nan)
        new = np.unique(numbers[np.isnan(known[0, numbers])])
        if len(new):
            rewards = self._heights.space.engine.values(new[:, None] * 1.0, limits) - self._offsets
            known[:, new] = rewards.T + self._heights.generated(new[:, None] * 1.0, limits)
        return known[:, numbers]
