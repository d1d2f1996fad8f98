"""What a solver is asked, and what it returns."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import _native
from .._arrays import Bools, Floats
from .generator import Weights

EPSILON = float(np.finfo(float).eps)


class OverBudgetError(Exception):
    """A solve was given up after the work `spent`. It is predicted to take `needed` in all."""

    def __init__(self, spent: float, needed: float) -> None:
        super().__init__(spent, needed)
        self.spent, self.needed = spent, needed


@dataclass(frozen=True)
class Goal:
    """The numerical error to stay below: `atol + rtol * abs(mean)` for each reward."""

    rtol: float = 1e-10
    atol: float | Floats = 0.0
    # The solver that served for a smaller part of the same chain, to save trying the others.
    solver: str | None = None
    # Counted work. A solve that would take more raises `OverBudgetError`.
    max_work: float = math.inf
    # Whether the law is wanted to `rtol` too, as it is without rewards, or may be rougher.
    law: bool = False


@dataclass(frozen=True)
class Problem:
    """A generator with one closed class, the nodes of that class, and a column for each reward.

    `guess` and `potentials` are warm starts; the guess need not sum to 1.
    """

    weights: Weights
    recurrent: Bools
    rewards: Floats
    goal: Goal = Goal()
    guess: Floats | None = None
    potentials: Floats | None = None
    # The nodes as points of a lattice. Sweeps along its axes converge faster.
    points: Floats | None = None


@dataclass(frozen=True)
class Solution:
    """The stationary law, and for each reward its mean and a solution h of `-Q h = r - mean`."""

    law: Floats
    means: Floats
    # A bound on each mean's numerical error, to first order.
    errors: Floats
    potentials: Floats
    solver: str
    # Counted, in rough nanoseconds on two cores, with set-up and failed attempts.
    work: float
    # For rows b that sum to 0, rows x that sum to 0 with `-x Q = b`, to about three digits.
    respond: Callable[[Floats, _native.Limits], Floats]
    # The counted work of `respond` for one row.
    respond_work: float = 0.0
    # From a solver that keeps its factors: the solution of the same chain for other rewards.
    again: Callable[[Floats, _native.Limits], Solution] | None = None
