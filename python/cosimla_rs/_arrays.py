"""Array types, and sums whose order no threaded BLAS can change."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.signedinteger[Any]]
Bools: TypeAlias = NDArray[np.bool_]


def weighted_sum(weights: Floats, values: Floats) -> Floats:
    """`weights @ values` for a matrix of values, summed pairwise."""
    return np.array([(weights * column).sum() for column in values.T])


def combined(values: Floats, factors: Floats) -> Floats:
    """`values @ factors.T`: for each row of `factors`, that combination of the last axis."""
    return np.asarray(np.einsum("...r,qr->...q", values, factors))


def systematic(weights: Floats, count: int, rng: np.random.Generator) -> Integers:
    """`count` positions, drawn in proportion to the weights and spread evenly over them."""
    edges = np.cumsum(weights)
    points = edges[-1] * (np.arange(count) + rng.random()) / count
    return np.asarray(np.searchsorted(edges[:-1], points, "right"))


def dot(left: Floats, right: Floats) -> float:
    return float(np.einsum("i,i", left, right))


def ratio(top: Any, bottom: Any, otherwise: float = 0.0) -> Floats:
    """`top / bottom`, or `otherwise` where `bottom` is 0. Overflow gives infinity."""
    out = np.full(np.broadcast(top, bottom).shape, float(otherwise))
    with np.errstate(over="ignore", invalid="ignore"):
        np.divide(top, bottom, out=out, where=np.not_equal(bottom, 0))
    return out


def least_squares(features: Floats, targets: Floats) -> Floats:
    """Regression coefficients, one column for each target. Collinear features are harmless.

    They are rounded to 24 bits, which hides the last digits that differ between BLAS threads.
    """
    scale = ratio(1.0, np.abs(features).max(axis=0))
    scaled = features * scale
    moments = scaled.T @ scaled, scaled.T @ targets
    solution = np.linalg.lstsq(*moments, rcond=1e-11)[0]
    grid = np.ldexp(1.0, np.frexp(np.abs(solution).max(axis=0))[1] - 24)
    return np.asarray(np.round(ratio(solution, grid)) * grid * scale[:, None])
