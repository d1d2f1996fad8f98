"""The order in which to try the solvers, from evidence that costs a few passes over the matrix."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .budget import Price
from .classes import class_labels
from .generator import Weights

DEPTH_PRICE = Price(2e5, 20.0, 4.0)
TRAPS_PRICE = Price(2e5, 40.0, 10.0)


@dataclass(frozen=True)
class Tuning:
    # Elimination gives every entry a small relative error. That is worth this much work,
    free_work: float = 1e7
    # and this factor more.
    exactness: float = 1.5
    # A step is slow if its rate is below this share of the fastest from the same node.
    slow_share: float = 0.05
    # For each digit, BiCGSTAB takes some iterations, and some more for each level of depth.
    iterations: float = 3.0
    iterations_per_level: float = 0.3
    # It is given up after this multiple of the work predicted for the multilevel solver.
    patience: float = 1.5
    # Up to this size, elimination is considered whichever solver served before.
    few_states: int = 5000


@dataclass(frozen=True)
class Shape:
    size: int
    entries: int
    # The levels of a breadth-first search.
    depth: int


def krylov_iterations(shape: Shape, rtol: float, tuning: Tuning) -> float:
    """What BiCGSTAB needs for each system, on a chain without traps."""
    # Wide steps make a chain shallow, but do not make iteration converge.
    levels = max(shape.depth, 4 * math.sqrt(shape.entries / shape.size))
    digits = -math.log10(min(max(rtol, 1e-14), 1e-4))
    return digits * (tuning.iterations + tuning.iterations_per_level * levels)


def least_dense_work(shape: Shape) -> float:
    """A breadth-first level is about as wide as the largest dense front; none is wider than all."""
    return min(8 * (shape.size / shape.depth) ** 3, shape.size**3 / 10)


def shape_of(weights: Weights, start: int) -> Shape:
    order, parents = csgraph.breadth_first_order(weights, start)
    node, depth = order[-1], 1
    # So deep a chain is narrow enough for any purpose.
    while node != start and depth < 5000:
        node, depth = parents[node], depth + 1
    return Shape(weights.shape[0], weights.nnz, depth)


def count_traps(weights: Weights, tuning: Tuning) -> int:
    """The closed classes without the slow steps. Each beyond the first is a slow mode."""
    lengths = np.diff(weights.indptr)
    fastest = np.maximum.reduceat(weights.data, weights.indptr[:-1][lengths > 0])
    fast = weights.data >= np.repeat(tuning.slow_share * fastest, lengths[lengths > 0])
    if fast.all():
        return 1
    graph = sparse.csr_array((fast, weights.indices, weights.indptr), weights.shape, copy=True)
    graph.eliminate_zeros()
    return int(class_labels(graph).max()) + 1
