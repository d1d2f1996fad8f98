"""The law of a finite chain at a finite horizon, by sums and products of non-negative numbers."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from .. import _native
from .._arrays import Floats
from . import poisson
from .generator import Weights, out_rates
from .powers import Powers, only
from .solution import EPSILON

_MAX_DENSE = 4096
# With at most one jump expected, more than this many have a probability below 1e-25.
SHORT_TERMS = 25
# Every state of a uniformised chain keeps a loop, so that the chain has no period.
_MARGIN = 1.02
# Rough nanoseconds for an entry of a sparse product, and a multiplication of a dense one.
_SPARSE_WORK, _DENSE_WORK = 1.5, 0.08


class Propagation:
    """By a sparse product for each step, or where that is dearer, by squaring a dense matrix.

    A CTMC is uniformised: it takes a Poisson number of steps, with the mean `steps`. Squaring
    costs only the logarithm of that, so it serves stiff chains and long horizons.
    """

    def __init__(self, weights: Weights, continuous: bool, horizon: float) -> None:
        """`weights` is square. What a row of a DTMC leaves over stays put."""
        size, out = weights.shape[0], out_rates(weights)
        rate = (_MARGIN * float(out.max()) or 1.0) if continuous else 1.0
        stay = 1 - out / rate
        # Rounding must not give a periodic chain a loop.
        stay[stay <= EPSILON * (1 + np.diff(weights.indptr))] = 0
        self._matrix = sparse.csr_array(weights / rate + sparse.diags_array(stay))
        self._continuous, self._size = continuous, len(out)
        self.steps: float = min(rate * horizon, 1e300) if continuous else horizon
        self._tail, self._powers = poisson.SHALLOW, Powers(self._matrix)
        self._step_work = self._powers.step_work
        # Enough pieces of time that no likely way across the chain has many jumps in one.
        self._squarings = math.ceil(math.log2(max(self.steps, size if continuous else 1) + 1))
        self._choose(self.steps + self._reach_of(self.steps), 0)

    def _choose(self, products: float, rows: int) -> None:
        """Between so many sparse products, and squarings that also carry so many rows along."""
        size = self._size
        squares = self._squarings * (_DENSE_WORK * size**2 * (size + rows) + 10 * size**2 + 2e4)
        squares += self._continuous * SHORT_TERMS * size * _SPARSE_WORK * (self._matrix.nnz + size)
        self._dense = size <= _MAX_DENSE and squares < products * self._step_work
        self.work = squares if self._dense else products * self._step_work

    def _reach_of(self, steps: float) -> float:
        return poisson.reach(steps, self._tail) if self._continuous and steps else 0.0

    @property
    def method(self) -> str:
        sparse_way = "uniformisation" if self._continuous else "sparse products"
        return "repeated squaring" if self._dense else sparse_way

    @property
    def rounding(self) -> float:
        """The relative error that rounding may leave in a probability."""
        if self._dense:
            return EPSILON * self._squarings * (self._size + 100.0)
        return 4 * EPSILON * (self.steps + self._reach_of(self.steps) + 1)

    def law(self, initial: Floats, limits: _native.Limits) -> Floats:
        if self._dense:
            law = self._by_squaring(initial, limits)
        else:
            chances = poisson.chances(self.steps, self._reach_of(self.steps))
            (law,) = self._powers.sums(initial, chances[None], limits)
        return np.asarray(law / law.sum())

    def _by_squaring(self, law: Floats, limits: _native.Limits) -> Floats:
        if self._continuous:
            short, count = math.ldexp(self.steps, -self._squarings), 2**self._squarings
            power = identity = np.eye(len(law))
            for term in range(SHORT_TERMS, 0, -1):
                limits.check()
                power = identity + (self._matrix * (short / term)) @ power
        else:
            power, count = self._matrix.toarray(), int(self.steps)
        while count:
            limits.check()
            # Else the error of a row's sum would double with each squaring.
            power /= power.sum(axis=1, keepdims=True)
            # Products of these would be subnormal, which is slow.
            power[power < 1e-150] = 0
            if count & 1:
                law = law @ power
            if count := count >> 1:
                power = power @ power
        return law

    @property
    def dropped(self) -> float:
        """A bound on the probability that is left out as too small."""
        if not self._dense:
            return 2 * self._tail * self._continuous
        return min(1.0, 2e-150 * self._size * max(self.steps, _MAX_DENSE))

    def deepen(self) -> bool:
        """Keeps the Poisson tails down to underflow from now on. False if that changes nothing."""
        if self._dense or not self._continuous or self._tail == poisson.DEEP:
            return False
        self._tail = poisson.DEEP
        return True

    def settled(
        self, rewards: Floats, work: float, limits: _native.Limits
    ) -> tuple[Floats, Floats] | None:
        """Means and their errors from any start, if the chain forgets it within this much work.

        After n steps or more, the mean of f lies between the least and the most of Pⁿf.
        """
        backward, surely = self._backward(), self.steps - self._reach_of(self.steps)
        allowed = min(surely, work / backward.step_work / rewards.shape[1])
        least = rewards.min(axis=0)
        columns, done = list((rewards - least).T), 0
        while (stretch := int(min(max(64, done // 4), allowed - done))) > 0:
            columns = [backward.sums(f, only(stretch)[None], limits)[0] for f in columns]
            done += stretch
            low, high = np.min(columns, axis=1), np.max(columns, axis=1)
            rounding = 4 * EPSILON * done * (high + np.abs(least))
            if (high - low <= np.maximum(1e-10 * high, rounding)).all():
                break
        if not done:
            return None
        return least + (low + high) / 2, (high - low) / 2 + rounding

    def _backward(self) -> Powers:
        return Powers(sparse.csr_array(self._matrix.T))
