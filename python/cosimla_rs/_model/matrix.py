"""Chains given by a matrix: validation, and the sparse form that the rest uses."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._errors import ModelError
from .tables.frames import by_label, is_pandas, without_labels

# How far a row sum may miss its target, relative to the row, through rounding alone.
ROW_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class MatrixSource:
    """`weights` holds a DTMC's probabilities, or a CTMC's rates without the diagonal."""

    weights: sparse.csr_array
    initial: NDArray[np.float64] | None
    names: tuple[Hashable, ...] | None
    # The alias tables, once a simulation has needed them.
    cache: list[Any] = field(default_factory=list, init=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return MatrixSource, (self.weights, self.initial, self.names)

    @property
    def size(self) -> int:
        return int(self.weights.shape[0])

    def label(self, index: int) -> Hashable:
        return index if self.names is None else self.names[index]

    def index(self, state: object, argument: str) -> int:
        """The row of a state given by its name or by its number."""
        if self.names is not None and state in self.names:
            return self.names.index(state)
        if isinstance(state, int | np.integer) and 0 <= state < self.size:
            return int(state)
        named = "" if self.names is None else " or a state's name"
        raise ModelError(
            f"{argument}={state!r} is not a state: pass a number from 0 to {self.size - 1}{named}"
        )

    def in_order(self, values: Any, what: str) -> Any:
        """A pandas series in the order of the states, and anything else as it is."""
        if not is_pandas(values, "Series"):
            return values
        return by_label(values, self.names or range(self.size), what)

    def distribution(self, initial: Any) -> NDArray[np.float64]:
        """The probabilities that `initial`, a state or a distribution, stands for."""
        if np.ndim(initial) == 0 or (isinstance(initial, tuple) and initial in (self.names or ())):
            mass = np.zeros(self.size)
            mass[self.index(initial, "initial")] = 1.0
            return mass
        mass = _numbers(self.in_order(initial, "initial"), "initial")
        if mass.shape != (self.size,) or not ((mass >= 0).all() and abs(mass.sum() - 1) < 1e-9):
            raise ModelError(
                f"initial={mass} is not a distribution: pass one state, or {self.size} "
                "probabilities that sum to 1"
            )
        return np.asarray(mass / mass.sum())


def matrix_source(
    matrix: Any, continuous: bool, initial: Any, names: Sequence[Hashable] | None
) -> MatrixSource:
    given = without_labels(matrix)
    names = given.names if names is None else names
    weights, tolerance = _as_sparse(given.matrix if continuous else given.stochastic())
    size = weights.shape[0]
    rows = np.repeat(np.arange(size), np.diff(weights.indptr))
    diagonal = rows == weights.indices
    bad = ~np.isfinite(weights.data) | ((weights.data < 0) & ~(diagonal & continuous))
    if bad.any():
        at = int(np.argmax(bad))
        hint = "; a rate matrix goes to CTMC.from_matrix" if diagonal[at] and not continuous else ""
        raise ModelError(
            f"the entry in row {rows[at]}, column {weights.indices[at]} is {weights.data[at]}: a "
            f"{'rate' if continuous else 'probability'} must be finite and at least 0{hint}"
        )
    if continuous:
        _check_generator(weights, tolerance)
        weights.data[diagonal] = 0
    else:
        _check_stochastic(weights, tolerance)
        weights.data /= weights.sum(axis=1)[rows]
    weights.eliminate_zeros()
    if names is not None and not len(names) == len(set(names)) == size:
        raise ModelError(f"states must hold {size} different names, one for each row")
    source = MatrixSource(weights, None, None if names is None else tuple(names))
    if initial is None:
        return source
    return MatrixSource(weights, source.distribution(initial), source.names)


def _numbers(values: Any, argument: str) -> NDArray[np.float64]:
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{argument} must be an array of real numbers: {error}") from None


def _as_sparse(matrix: Any) -> tuple[sparse.csr_array, float]:
    single = getattr(matrix, "dtype", None) == np.float32
    if not sparse.issparse(matrix) or np.iscomplexobj(matrix):
        matrix = _numbers(matrix, "the matrix")
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise ModelError(f"the matrix has shape {matrix.shape}: it must be square and not empty")
    weights = sparse.csr_array(matrix, dtype=float, copy=True)
    weights.sum_duplicates()
    return weights, 1e-6 if single else ROW_TOLERANCE


def _check_stochastic(weights: sparse.csr_array, tolerance: float) -> None:
    sums = weights.sum(axis=1)
    bad = np.abs(sums - 1) > tolerance
    if bad.any():
        row = int(np.argmax(bad))
        remedy = "every row of a transition matrix must sum to 1"
        if np.allclose(weights.sum(axis=0), 1, rtol=0, atol=tolerance):
            remedy = "the columns sum to 1 instead, so pass the transpose"
        elif (weights.data == weights.data.round()).all():
            remedy += "; if the entries are counts, normalize them: divide each row by its sum"
        raise ModelError(f"row {row} sums to {sums[row]:.12g}, not 1: {remedy}")


def _check_generator(weights: sparse.csr_array, tolerance: float) -> None:
    if not weights.diagonal().any():
        return
    sums, magnitudes = weights.sum(axis=1), abs(weights)
    bad = np.abs(sums) > tolerance * magnitudes.sum(axis=1)
    if bad.any():
        row = int(np.argmax(bad))
        remedy = "make each diagonal entry minus the sum of its row's rates, or leave them all 0"
        if (np.abs(weights.sum(axis=0)) <= tolerance * magnitudes.sum(axis=0)).all():
            remedy = "the columns sum to 0 instead, so pass the transpose"
        elif np.allclose(sums, 1):
            remedy = "a transition matrix goes to DTMC.from_matrix"
        raise ModelError(f"row {row} sums to {sums[row]:.12g}, not 0: {remedy}")
