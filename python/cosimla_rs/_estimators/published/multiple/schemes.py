"""The iterative methods, and the potentials that a few of their iterations give."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .... import _arguments
from ...._arrays import Floats, ratio
from ...._errors import ModelError
from ...._linalg.sweeps import Step, substitution
from .process import Process

METHODS = ("power", "jacobi", "gauss-seidel", "sor")
_OMEGAS = (0.75, 1.25, 1.5, 1.75)
# More functions than this are numerically dependent long before the last.
_MAX_ITERATIONS = 50
# Over-relaxation can grow without bound along a sweep.
_MAX_GROWTH = 1e100


@dataclass(frozen=True)
class Scheme:
    """A method, with its iterations on the numerator and on the denominator."""

    method: str
    omega: float
    iterations: int
    denominator_iterations: int

    def __str__(self) -> str:
        return f"sor (omega={self.omega:g})" if self.method == "sor" else self.method

    def potentials(self, process: Process, reward: int, home: int) -> Floats | None:
        """A column for each iteration, or None if they overflow.

        Columns are the changes from one iterate to the next, which span the same controls as the
        iterates and are far less alike.
        """
        first, onward = self._steps(process, home)
        sources = process.rewards[:, reward], process.durations
        columns = []
        for source, count in zip(
            sources, (self.iterations, self.denominator_iterations), strict=True
        ):
            change = source
            for iteration in range(count):
                change = (onward if iteration else first)(ratio(change, np.abs(change).max()))
                if not np.abs(change).max() < _MAX_GROWTH:
                    return None
                column = change.copy()
                if self.method != "power":
                    column[home] = 0
                columns.append(column - column[home])
        return np.array(columns).reshape(-1, process.size).T

    def _steps(self, process: Process, home: int) -> tuple[Step, Step]:
        """The maps from the source to the first change, and from each change to the next."""
        if self.method == "power":
            return np.asarray, process.matrix.dot
        taboo = process.matrix.copy()
        taboo.data[taboo.indices == home] = 0
        if self.method == "jacobi":
            return np.asarray, taboo.dot
        omega, pending = self.omega, sparse.triu(taboo, 0, "csr")
        sweep = substitution(omega * sparse.tril(taboo, -1, "csr"))
        return sweep, lambda change: sweep((1 - omega) * change + omega * (pending @ change))

    def overflow(self) -> ModelError:
        return ModelError(f"the iterates of {self} overflow on this chain: lower omega")


def schemes(
    method: Any, omega: Any, iterations: object, denominator_iterations: object
) -> list[Scheme]:
    """The candidates that the arguments stand for."""
    counts = (
        _iterations("iterations", iterations),
        _iterations("denominator_iterations", denominator_iterations),
    )
    names = [_arguments.choice("method", name, ("auto", *METHODS)) for name in _several(method)]
    names = list(METHODS if "auto" in names else dict.fromkeys(names))
    if omega is not None and "sor" not in names:
        raise ModelError(f"omega={omega!r} has no effect on method={method!r}: pass method='sor'")
    omegas = _OMEGAS if omega is None else _several(omega)
    for value in omegas:
        if not (isinstance(value, numbers.Real) and 0 < float(value) < 2):
            raise ModelError(f"omega={value!r} is not allowed: pass a number between 0 and 2")
    return [
        Scheme(name, float(value), *counts)
        for name in names
        for value in (omegas if name == "sor" else [1.0])
    ]


def _several(value: Any) -> list[Any]:
    listed = isinstance(value, Iterable) and not isinstance(value, str)
    return (list(value) if listed else []) or [value]


def _iterations(name: str, value: object) -> int:
    count = _arguments.count(name, value, 0)
    if count > _MAX_ITERATIONS:
        raise ModelError(f"{name}={value!r} is too many: pass at most {_MAX_ITERATIONS}")
    return count
