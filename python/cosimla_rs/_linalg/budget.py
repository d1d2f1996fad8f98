"""Counted work, in rough nanoseconds of wall time on two cores.

It never depends on the clock or on the number of threads, so a seed repeats.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .generator import Weights
from .solution import OverBudgetError

# A prediction may be this much too high, so it must exceed a budget by more to end a solve.
_DOUBT = 1.5
# Work that was cut short is taken to need this multiple of what it got.
_UNFINISHED = 2.0
# What two tasks take side by side, as a share of their sum: they compete for memory.
_SHARED = 0.55


@dataclass(frozen=True)
class Price:
    """The work of a step on a matrix. `benches/stiff.py work` checks the sums by the clock."""

    call: float
    node: float
    entry: float

    def of(self, weights: Weights) -> float:
        return float(self.call + self.node * weights.shape[0] + self.entry * weights.nnz)


def side_by_side(works: Sequence[float]) -> float:
    """The work of tasks that share two cores."""
    return max(_SHARED * sum(works), *works) if works else 0.0


@dataclass
class Budget:
    """The work that a call may take, and what it has `spent`."""

    limit: float = math.inf
    spent: float = 0.0

    @property
    def left(self) -> float:
        return self.limit - self.spent

    def require(self, work: float, later: float = 0.0) -> None:
        """Gives up unless a step, and the work that is predicted for `later`, can be afforded."""
        if work + later / _DOUBT > self.left:
            raise OverBudgetError(self.spent, self.spent + work + later)

    def spend(self, work: float, later: float = 0.0) -> None:
        self.require(work, later)
        self.spent += work

    def note(self, work: float) -> None:
        """Pays without a check: for work that was allowed, or that a prediction rests on."""
        self.spent += work

    def settle(self, work: float) -> None:
        """Pays for work that is done, and that may have been cut short at the limit."""
        self.spent += work
        if self.left < 0:
            raise OverBudgetError(self.spent, _UNFINISHED * self.spent)
