"""Weighted sums of the vectors v, vP, vP², and so on, where nothing is negative."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .. import _native
from .._arrays import Floats
from .generator import to_native

# Rough nanoseconds for an entry or a row of one product, and for the product itself.
_ENTRY_WORK, _PRODUCT_WORK = 1.0, 30.0


class Powers:
    """Absorbing nodes are left out of the products: a centre may have more exits than states."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix = matrix
        self._live = (np.diff(matrix.indptr) != 1) | (matrix.diagonal() != 1)
        entries = np.count_nonzero(self._live[matrix.indices]) + np.count_nonzero(self._live)
        self.step_work = _ENTRY_WORK * int(entries) + _PRODUCT_WORK
        self._kernel: _native.Powers | None = None

    def sums(self, vector: Floats, weights: Floats, limits: _native.Limits) -> Floats:
        """A sum for each row of `weights`, whose columns go by the power."""
        live, count = self._live, len(weights)
        if self._kernel is None:
            among = sparse.csr_array(self._matrix[live][:, live].T)
            self._kernel = _native.Powers(to_native(among))
        found = weights.sum(axis=1)[:, None] * vector
        if not live.all():
            # What a step absorbs counts with the weights of all later powers.
            later = np.zeros(weights.shape)
            later[:, :-1] = np.cumsum(weights[:, :0:-1], axis=1)[:, ::-1]
            weights = np.vstack([weights, later])
        sums = np.zeros((len(weights), len(vector)))
        parts = self._kernel.sums(vector[live], weights.T.ravel(), len(weights), limits)
        sums[:, live] = parts.reshape(len(weights), np.count_nonzero(live))
        if not live.all():
            found += sums[count:] @ self._matrix
        return np.where(live, sums[:count], found)


def only(power: int) -> Floats:
    """The weights of this power alone."""
    return np.append(np.zeros(power), 1.0)
