"""A chain with finitely many reachable states, written out as a sparse matrix."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .. import _arguments, _native
from .._arrays import Floats, Integers
from .._errors import ModelError
from .._linalg.generator import Weights, off_diagonal, out_rates
from .._linalg.solution import EPSILON
from .._linalg.structure import jump_chain
from .._model.chain import Model
from .center import Snapshot, room_for
from .engines import Engine, FunctionEngine, MatrixEngine, engine_for
from .lowering import NumberTooLargeError


@dataclass(frozen=True)
class FiniteChain:
    """Nodes number the states: a matrix's in its own order, and others' in increasing order."""

    engine: Engine
    # By node, the engine's row for its state.
    states: Floats
    weights: Weights
    # A DTMC's probabilities of staying put; zeros for a CTMC.
    stays: Floats
    # None for a matrix that came without one.
    initial: Floats | None

    @property
    def size(self) -> int:
        return len(self.states)

    @property
    def continuous(self) -> bool:
        return self.engine.model.continuous

    def labels(self) -> list[Any]:
        return self.engine.labels(self.states)

    def describe(self, node: int) -> str:
        return self.engine.describe(self.states[node])

    def steps(self) -> tuple[Weights, Floats]:
        """The transition matrix of a DTMC or of a CTMC's jumps, and the mean time of each step."""
        if self.continuous:
            return jump_chain(self.weights)
        matrix = sparse.csr_array(self.weights + sparse.diags_array(self.stays))
        return matrix, np.ones(self.size)

    def nodes(self, states: Iterable[Any], argument: str) -> Integers:
        """The nodes of states that the user gave in `argument`."""
        rows = self.engine.encode(states, argument).reshape(-1, self.states.shape[1])
        found = np.array([self._nodes.get(row, -1) for row in map(tuple, rows.tolist())], int)
        for row in rows[found < 0][:1]:
            raise ModelError(
                f"{argument} holds {self.engine.describe(row)}, which the chain cannot reach: "
                "pass states from cs.finite.states"
            )
        return found

    @functools.cached_property
    def _nodes(self) -> dict[tuple[float, ...], int]:
        return {row: node for node, row in enumerate(map(tuple, self.states.tolist()))}


def enumerate_chain(
    model: Model, rewards: Mapping[str, Any], max_states: object, caller: str
) -> FiniteChain:
    """All rows of a matrix, or all states that another model can reach from its initial one."""
    limit = _arguments.count("max_states", max_states)
    engine = engine_for(model, rewards, whole=True)
    if isinstance(engine, MatrixEngine):
        source = engine.source
        rows = np.arange(source.size, dtype=float)[:, None]
        weights = source.weights
        return FiniteChain(engine, rows, off_diagonal(weights), weights.diagonal(), source.initial)

    engine.require_countable(caller)
    snapshot = _explore(engine, limit, caller)
    order = _increasing(engine, snapshot.states)
    weights = snapshot.weights[order][:, order]
    weights.sort_indices()
    stays = np.zeros(len(order))
    if not model.continuous:
        # What is left of a row through rounding alone would change the period.
        left = 1 - out_rates(weights)
        stays = np.where(left > EPSILON * (4 + np.diff(weights.indptr)), left, 0.0)
    initial = snapshot.initial(engine)[order]
    return FiniteChain(engine, snapshot.states[order], weights, stays, initial)


def _explore(engine: Engine, max_states: int, caller: str) -> Snapshot:
    center, limits, room = _native.Center(engine.dimension), _native.Limits(), room_for(max_states)
    remedy = "raise max_states if they are finitely many, and otherwise use cs.stationary"
    try:
        center.include(engine.chain, engine.initial()[0], limits)
        if center.fill(engine.chain, None, room, limits):
            return Snapshot(center)
    except NumberTooLargeError as error:
        raise ModelError(
            f"{caller} lists all states, which seem infinitely many, so use cs.stationary: {error}"
        ) from None
    excess = f"max_states={max_states:,} states"
    if center.size < max_states:
        excess = f"the {room[1]:,} transitions that max_states={max_states:,} allows"
    raise ModelError(f"{caller} lists all states, but the chain has more than {excess}: {remedy}")


def _increasing(engine: Engine, states: Floats) -> Integers:
    """The order that sorts the states; the order of discovery if they cannot be compared."""
    if not isinstance(engine, FunctionEngine):
        return np.lexsort(states.T[::-1])
    labels = engine.labels(states)
    with contextlib.suppress(TypeError):
        return np.array(sorted(range(len(labels)), key=labels.__getitem__))
    return np.arange(len(labels))
