"""The discrete-time process that is simulated: a closed class, or the block chain made from it."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .... import _arguments, _native
from ...._arrays import Floats, Integers
from ...._errors import ModelError
from ...._linalg.classes import class_labels, name_classes
from ...._linalg.generator import Weights, off_diagonal, out_rates, row_indices
from ...._simulation.enumeration import FiniteChain

# Blocks are inverted densely, at a cost in the cubes of their sizes.
_MAX_BLOCK_WORK = 4e9
_MAX_BLOCK_ENTRIES = 3e7
# The first state serves as the return state unless another is visited this many times as often.
_RARER = 10


@dataclass(frozen=True)
class Process:
    """A transition matrix, with each reward's integral over a step, and a step's duration."""

    matrix: Weights
    rewards: Floats
    durations: Floats

    @property
    def size(self) -> int:
        return len(self.durations)

    @functools.cached_property
    def weights(self) -> Weights:
        return off_diagonal(self.matrix)

    def drift(self, potentials: Floats) -> Floats:
        """(P - I) times each column."""
        return np.asarray(self.weights @ potentials - out_rates(self.weights)[:, None] * potentials)


class Layout:
    """The one closed class of a chain, with its nodes renumbered in the order of the sweeps."""

    def __init__(self, chain: FiniteChain, order: Any, limits: _native.Limits) -> None:
        self._chain = chain
        closed = _closed_class(chain)
        ordered = np.arange(chain.size) if order is None else self._ordered(order, closed)
        self._nodes = ordered[closed[ordered]]
        self._places = np.full(chain.size, -1)
        self._places[self._nodes] = np.arange(len(self._nodes))
        matrix, durations = chain.steps()
        self.values = chain.engine.values(chain.states[self._nodes], limits)
        durations = durations[self._nodes]
        matrix = sparse.csr_array(matrix[self._nodes][:, self._nodes])
        self.process = Process(matrix, self.values * durations[:, None], durations)
        likeliest = closed if chain.initial is None else closed * (1 + chain.initial)
        # The initial state, or else the first state of the class.
        self.first = int(self._places[np.argmax(likeliest)])

    def describe(self, node: int) -> str:
        return self._chain.describe(self._nodes[node])

    def home(self, state: Any) -> int:
        """The node of the return state that the user gave."""
        node = int(self._places[self._chain.nodes([state], "return_state")[0]])
        if node < 0:
            raise ModelError(
                f"return_state={state!r} is not in the closed class in which the chain ends up: "
                f"pass one that is, such as {self.describe(self.first)}"
            )
        return node

    def default_home(self, frequencies: Floats) -> int:
        rare = _RARER * frequencies[self.first] < frequencies.max()
        return int(np.argmax(frequencies)) if rare else self.first

    def blocks(self, blocks: Any) -> Integers | None:
        """For each node, the number of its block."""
        size = self.process.size
        if blocks is None:
            return None
        if isinstance(blocks, str):
            _arguments.choice("blocks", blocks, ["point"])
            return np.arange(size)
        if callable(blocks):
            labels, known = self._chain.labels(), dict[Any, int]()
            return np.array([known.setdefault(blocks(labels[n]), len(known)) for n in self._nodes])
        if not isinstance(blocks, Iterable):
            return np.arange(size) // _arguments.count("blocks", blocks)
        groups = list(blocks)
        if not all(isinstance(group, numbers.Real) for group in groups):
            return self._grouped(groups)
        sizes = [_arguments.count("a size in blocks", group) for group in groups]
        if sum(sizes) != size:
            raise ModelError(
                f"the sizes in blocks={blocks!r:.80} sum to {sum(sizes):,}: make that {size:,}, "
                "the number of recurrent states"
            )
        return np.repeat(np.arange(len(sizes)), sizes)

    def _grouped(self, groups: list[Any]) -> Integers:
        """A state that is in no group is a block of its own."""
        for group in groups:
            if isinstance(group, str) or not isinstance(group, Iterable):
                raise ModelError(f"blocks holds {group!r:.80}: make each block a list of states")
        listed = [list(group) for group in groups]
        nodes = self._distinct([state for group in listed for state in group], "blocks")
        numbered = np.arange(self._chain.size) + len(listed)
        numbered[nodes] = np.repeat(np.arange(len(listed)), [len(group) for group in listed])
        return np.asarray(numbered[self._nodes])

    def _ordered(self, order: Any, closed: np.ndarray) -> Integers:
        if isinstance(order, str) or not isinstance(order, Iterable):
            raise ModelError(f"order={order!r:.80} is not allowed: pass a list of all the states")
        nodes = self._distinct(order, "order")
        for node in np.setdiff1d(np.flatnonzero(closed), nodes)[:1]:
            raise ModelError(f"order lacks the state {self._chain.describe(node)}: list them all")
        return nodes

    def _distinct(self, states: Iterable[Any], argument: str) -> Integers:
        nodes = self._chain.nodes(states, argument)
        for node in np.flatnonzero(np.bincount(nodes) > 1)[:1]:
            raise ModelError(
                f"{argument} holds the state {self._chain.describe(node)} twice: list it once"
            )
        return nodes


def _closed_class(chain: FiniteChain) -> np.ndarray:
    """Which nodes are in the only closed class that the chain can reach."""
    labels = class_labels(chain.weights)
    if labels.max() > 0 and chain.initial is not None:
        starts = np.flatnonzero(chain.initial)
        distances = csgraph.dijkstra(chain.weights, indices=starts, unweighted=True, min_only=True)
        reached = np.isfinite(distances) & (labels >= 0)
        if np.ptp(labels[reached]) == 0:
            return np.asarray(reached)
    if labels.max() > 0:
        raise ModelError(
            f"the chain has {name_classes(labels, chain.describe)}, but regenerative cycles stay "
            "in one: start the chain inside a class, or use cs.stationary"
        )
    return np.asarray(labels == 0)


def block_chain(process: Process, blocks: Integers | None, home: int) -> Process:
    """The process seen only when it enters another block. `home` is a block of its own.

    With B the steps within blocks and W = (I - B)⁻¹, its matrix is W (P - B), and W also sums
    the rewards and durations up to the next block.
    """
    if blocks is None:
        return process
    blocks = np.where(np.arange(process.size) == home, blocks.max() + 1, blocks)
    rows = row_indices(process.matrix)
    inside = (blocks[rows] == blocks[process.matrix.indices]) & (rows != home)
    within, across = process.matrix.copy(), process.matrix.copy()
    within.data *= inside
    across.data *= ~inside
    across.eliminate_zeros()
    visits = _visits(off_diagonal(within), out_rates(across), blocks)
    return Process(visits @ across, visits @ process.rewards, visits @ process.durations)


def _visits(within: Weights, leaks: Floats, blocks: Integers) -> Weights:
    """(I - B)⁻¹, with all blocks of one size inverted together."""
    sizes = np.bincount(blocks)
    if (sizes**3.0).sum() > _MAX_BLOCK_WORK or (sizes**2.0).sum() > _MAX_BLOCK_ENTRIES:
        raise ModelError(
            f"blocks of up to {sizes.max():,} states are too large to invert: make them smaller"
        )
    order = np.argsort(blocks, kind="stable")
    parts = []
    for size in np.unique(sizes[sizes > 0]):
        nodes = order[sizes[blocks[order]] == size].reshape(-1, size)
        rows, columns = np.repeat(nodes, size, axis=1).ravel(), np.tile(nodes, size).ravel()
        steps = np.asarray(within[rows, columns]).reshape(-1, size, size)
        parts.append((_inverses(steps, leaks[nodes]).ravel(), rows, columns))
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((values, (rows, columns)), shape=within.shape)


def _inverses(steps: Floats, leaks: Floats) -> Floats:
    """Gauss-Jordan elimination in which each pivot is a sum, as in the GTH algorithm.

    A rounding error here would be a bias that no interval shows.
    """
    size = leaks.shape[1]
    identity = np.broadcast_to(np.eye(size), steps.shape)
    table = np.concatenate([steps, leaks[..., None], identity], axis=2)
    for k in range(size):
        # The other columns are done with, or still zero in the pivot's row.
        live = table[:, :, k + 1 : size + 2 + k]
        live[:, k] /= live[:, k, : size - k].sum(axis=1, keepdims=True)
        table[:, k, k] = 0
        live += table[:, :, k, None] * live[:, None, k]
    return table[:, :, size + 1 :]
