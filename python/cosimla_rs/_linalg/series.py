"""A finite chain at many horizons, or averaged up to them; forwards from a law, or backwards."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from .. import _native
from .._arrays import Floats
from . import poisson
from .generator import Weights
from .propagation import SHORT_TERMS, Propagation
from .solution import EPSILON

# Shorter pieces of time than this many halvings give would underflow.
_MAX_SQUARINGS = 1000


class Series(Propagation):
    """Sparse products go from each time to the next. One run of squarings serves all times."""

    def __init__(
        self, weights: Weights, continuous: bool, times: Sequence[float], *, cumulative: bool
    ) -> None:
        """`times` are in order. If `cumulative`, each result is the average up to its time."""
        super().__init__(weights, continuous, times[-1])
        self._cumulative, size = cumulative, self._size
        scaled = continuous and times[-1] > 0
        self._marks = [self.steps * (time / times[-1]) if scaled else time for time in times]
        self._gaps = [after - before for before, after in itertools.pairwise([0, *self._marks])]
        if scaled:
            # The first time needs as many pieces as a single horizon would.
            pieces = size * times[-1] / min(time for time in times if time)
            needed = math.ceil(min(math.log2(pieces + 1), _MAX_SQUARINGS))
            self._squarings = max(self._squarings, needed)
        self._choose(self._products(), len(times))

    @property
    def rounding(self) -> float:
        return super().rounding if self._dense else 4 * EPSILON * (self._products() + 1)

    @property
    def dropped(self) -> float:
        return min(1.0, super().dropped * (1 if self._dense else len(self._marks)))

    def laws(self, initial: Floats, limits: _native.Limits) -> Iterator[Floats]:
        """The law at each time."""
        if len(self._marks) == 1 and not self._cumulative:
            yield self.law(initial, limits)
            return
        for law in self._applied(initial, limits, backward=False):
            yield law / law.sum()

    def means(self, values: Floats, limits: _native.Limits) -> tuple[Floats, Floats]:
        """From each node, the mean of these values at the last time, and a bound on its error."""
        gains, losses = (
            list(self._applied(part, limits, backward=True))[-1] if part.any() else part
            for part in (np.maximum(values, 0), np.maximum(-values, 0))
        )
        errors = self.rounding * (gains + losses) + self.dropped * np.abs(values).max()
        return gains - losses, errors

    def _products(self) -> float:
        return sum(gap + self._reach_of(gap) for gap in self._gaps)

    def _applied(self, vector: Floats, limits: _native.Limits, backward: bool) -> Iterator[Floats]:
        way = self._squared if self._dense else self._stepped
        for mark, row in zip(self._marks, way(vector, limits, backward), strict=True):
            yield vector if not mark else row / mark if self._cumulative else row

    def _stepped(self, vector: Floats, limits: _native.Limits, backward: bool) -> Iterator[Floats]:
        powers = self._backward() if backward else self._powers
        total: Floats = np.zeros(len(vector))
        for gap in self._gaps:
            chances = poisson.chances(gap, self._reach_of(gap))
            if self._cumulative:
                # Each step counts with the probability that a further one follows.
                beyond = np.append(np.cumsum(chances[::-1])[-2::-1], 0)
                vector, earned = powers.sums(vector, np.array([chances, beyond]), limits)
                total = total + earned
            else:
                (vector,) = powers.sums(vector, chances[None], limits)
            yield total if self._cumulative else vector

    def _squared(self, vector: Floats, limits: _native.Limits, backward: bool) -> Iterator[Floats]:
        """Each time is a short rest, and then pieces by the binary digits of their count."""
        power, counts, rows, block = self._first_piece(vector, limits, backward)
        while any(counts):
            limits.check()
            power /= power.sum(axis=1, keepdims=True)
            power[power < 1e-150] = 0
            step, odd = power.T if backward else power, np.array([n & 1 for n in counts], bool)
            rows[odd] = rows[odd] @ step + block
            block = block + block @ step
            counts = [n >> 1 for n in counts]
            if any(counts):
                power = power @ power
        return iter(rows)

    def _first_piece(
        self, vector: Floats, limits: _native.Limits, backward: bool
    ) -> tuple[Floats, list[int], Floats, Floats]:
        """Its matrix, each time's count of pieces and result for the rest, and its own sum."""
        if not self._continuous:
            rows = np.tile(vector * (not self._cumulative), (len(self._marks), 1))
            counts = list(map(int, self._marks))
            return self._matrix.toarray(), counts, rows, vector * self._cumulative
        short, terms = math.ldexp(self.steps, -self._squarings), [vector]
        power = identity = np.eye(self._size)
        for term in range(SHORT_TERMS, 0, -1):
            limits.check()
            power = identity + (self._matrix * (short / term)) @ power
            terms.append(self._matrix @ terms[-1] if backward else terms[-1] @ self._matrix)
        pieces = [math.modf(math.ldexp(m / self.steps, self._squarings)) for m in self._marks]
        counts, jumps = [int(whole) for _, whole in pieces], np.arange(len(terms))
        rests = short * np.array([[rest] for rest, _ in pieces])
        if self._cumulative:
            rows, block = (special.gammainc(jumps + 1, span) @ terms for span in (rests, short))
            return power, counts, rows, block
        chances = np.exp(-rests) * rests**jumps / special.factorial(jumps)
        return power, counts, chances @ terms, np.zeros(self._size)
