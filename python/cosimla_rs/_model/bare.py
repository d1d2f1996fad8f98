"""Tells whether a bare array is a transition matrix or a rate matrix."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from scipy import sparse

from .._errors import ModelError
from .._warnings import warn
from .chain import CTMC, DTMC, Model
from .matrix import _as_sparse
from .tables.frames import without_labels

# Sums this near to 1 suggest probabilities with a mistake in them, rather than rates.
_NEAR = 0.05


def as_model(chain: Any) -> Model:
    """A model as it is, or the model of a matrix P, or of Q with or without its diagonal."""
    if isinstance(chain, Model):
        return chain
    if isinstance(chain, str | os.PathLike) or not (
        sparse.issparse(chain) or hasattr(chain, "__len__")
    ):
        raise ModelError(
            f"chain={chain!r:.80} is neither a model nor a matrix: pass a cs.CTMC, a cs.DTMC or a "
            "square array, or read a file with cs.load"
        )
    given = without_labels(chain)
    matrix, tolerance = _as_sparse(given.matrix)
    diagonal, sums = matrix.diagonal(), matrix.sum(axis=1)
    if (diagonal < 0).any():
        return CTMC.from_matrix(given.matrix, states=given.names)
    misses = np.abs(sums - 1)
    misses[list(given.rowless)] = 0
    if diagonal.any() or (misses <= tolerance).all():
        return DTMC.from_matrix(given.stochastic(), states=given.names)
    transposed = (np.abs(matrix.sum(axis=0) - 1) < _NEAR).all()
    if matrix.max() <= 1 and (transposed or np.mean(misses < _NEAR) >= 0.5):
        try:
            return DTMC.from_matrix(given.stochastic(), states=given.names)
        except ModelError as error:
            raise ModelError(f"{error}; if these are rates, use cs.CTMC.from_matrix") from None
    model = CTMC.from_matrix(given.matrix, states=given.names)
    row = int(np.argmax(misses > tolerance))
    warn(
        f"row {row} sums to {sums[row]:.12g}, not 1, so the entries were read as the rates of a "
        "CTMC; cs.CTMC.from_matrix says so. If they are counts or percentages, normalize them: "
        "divide each row by its sum"
    )
    return model
