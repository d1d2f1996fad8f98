"""Anderson (1965) mixing, which removes the few modes that a cycle damps slowly."""

from __future__ import annotations

import numpy as np

from .._arrays import Floats

_MEMORY = 5
# Keeps the weights finite when residuals are nearly dependent.
_RIDGE = 1e-12


class Mixer:
    """Remembers the last iterates and their residuals. Sums use `einsum`, which has no threads."""

    def __init__(self, size: int) -> None:
        self._iterates, self._residuals = np.empty((2, _MEMORY, size))
        self._products = np.zeros((_MEMORY, _MEMORY))
        self._count, self._weights = 0, np.zeros(0)

    def mix(self, iterate: Floats, residual: Floats) -> Floats:
        """The mean of the iterates under the weights that leave the least residual."""
        slot, known = self._count % _MEMORY, min(self._count + 1, _MEMORY)
        self._count += 1
        self._iterates[slot], self._residuals[slot] = iterate, residual
        products = np.einsum("kn,n->k", self._residuals[:known], residual)
        self._products[slot, :known] = self._products[:known, slot] = products
        norms = np.sqrt(self._products.diagonal()[:known])
        self._weights = (np.arange(known) == slot) * 1.0
        if norms.min() > 0 and np.isfinite(norms).all():
            cosines = self._products[:known, :known] / norms / norms[:, None]
            scales = norms.min() / norms
            weights = scales * np.linalg.solve(cosines + _RIDGE * np.eye(known), scales)
            self._weights = weights / weights.sum()
        return self._mean(self._iterates)

    def residual(self) -> Floats:
        """That of the last mean, if the equation is linear."""
        return self._mean(self._residuals)

    def _mean(self, rows: Floats) -> Floats:
        return np.asarray(np.einsum("k,kn->n", self._weights, rows[: len(self._weights)]))
