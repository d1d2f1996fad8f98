"""Generators, held as `weights`: the sparse rates or probabilities off the diagonal.

A DTMC's `P - I` is a generator with the same stationary laws, so one code serves both kinds.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from scipy import sparse

from .. import _native
from .._arrays import Floats, Integers

Weights: TypeAlias = sparse.csr_array


def off_diagonal(matrix: Weights) -> Weights:
    """A copy without loops and zeros."""
    weights = sparse.csr_array(matrix, copy=True)
    weights.data[row_indices(weights) == weights.indices] = 0
    weights.eliminate_zeros()
    return weights


def row_indices(weights: Weights) -> Integers:
    """The row of each stored entry."""
    return np.repeat(np.arange(weights.shape[0], dtype=np.int32), np.diff(weights.indptr))


def out_rates(weights: Weights) -> Floats:
    return np.asarray(weights @ np.ones(weights.shape[1]))


def restricted(weights: Weights, nodes: Integers) -> Weights:
    """The part among `nodes`, which are in increasing order."""
    return weights if len(nodes) == weights.shape[0] else weights[nodes][:, nodes]


def compact(weights: Weights) -> Weights:
    """The same rates in the arrays that the kernels read in place."""
    parts = zip(
        (weights.data, weights.indices, weights.indptr), (float, np.int32, np.int32), strict=True
    )
    return sparse.csr_array(tuple(np.ascontiguousarray(*part) for part in parts), weights.shape)


def to_native(weights: Weights) -> _native.Matrix:
    weights.sum_duplicates()
    columns, offsets = weights.indices.astype(np.uint32), weights.indptr.astype(np.uintp)
    return _native.Matrix(weights.data, columns, offsets)
