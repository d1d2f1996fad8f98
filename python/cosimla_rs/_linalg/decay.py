"""Long horizons in closed form, once the law has settled and only decays into absorbing nodes.

If one step multiplies each live entry by a factor within some range, so does every later step,
since the matrix has no negative entry. That bounds the error, however slowly the chain mixes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .. import _native
from .._arrays import Floats
from . import poisson
from .generator import Weights, off_diagonal, out_rates
from .powers import only
from .series import Series
from .solution import EPSILON

_FIRST_STRETCH = 256
# On fewer steps, even a short search that fails would cost a large share of them.
_LONG_HORIZON = 8192
# After this share of the steps, a search ends unless it would succeed at this many times its pace.
_FAIR_TRIAL, _HOPE = 0.05, 2.0
# The rounding of one step, which no law can undercut.
_NOISE = 16 * EPSILON
# Where even the smallest entries matter, they may take this many times longer to settle.
_DEEPER = 4.0


class _Settled(NamedTuple):
    """After `steps`: the law's two parts, the sum of all before, and what a step absorbs."""

    steps: int
    live: Floats
    absorbed: Floats
    before: Floats
    flow: Floats
    # For each further step, the error in proportion to the law, and in all.
    slack: float
    stray: float

    @property
    def hazard(self) -> float:
        return float(self.flow.sum() / (self.live.sum() or 1))


class Decay(Series):
    """A `Series` from one initial law, which `shorten` may make cheap."""

    def __init__(
        self, weights: Weights, continuous: bool, times: Sequence[float], *, cumulative: bool
    ) -> None:
        super().__init__(weights, continuous, times, cumulative=cumulative)
        self._weights, self._times = weights, times
        self._settled: _Settled | None = None
        # For the times that come before the law has settled.
        self._early: Series | None = None
        self._last_try: tuple[Floats, float, float, _native.Limits] | None = None

    @property
    def method(self) -> str:
        return "settled law" if self._settled else super().method

    @property
    def rounding(self) -> float:
        if self._settled is None:
            return super().rounding
        own = math.expm1(2 * self._settled.slack * self.steps) + 4 * EPSILON * self._settled.steps
        return own + (self._early.rounding if self._early else 0.0)

    @property
    def dropped(self) -> float:
        if self._settled is None:
            return super().dropped
        own = 2 * self._settled.stray * self.steps + 2 * self._tail * self._continuous
        return own + (self._early.dropped if self._early else 0.0)

    def deepen(self) -> bool:
        if self._settled is None or self._last_try is None:
            return super().deepen()
        if self._tail == poisson.DEEP:
            return False
        initial, spent, rtol, limits = self._last_try
        before, self._tail = self._settled, poisson.DEEP
        self.shorten(initial, _DEEPER * spent, rtol, limits)
        if self._settled is before:
            self._tail = poisson.SHALLOW
        return self._settled is not before

    def shorten(self, initial: Floats, work: float, rtol: float, limits: _native.Limits) -> float:
        """Looks for a settled law with at most this much work. Returns what that took."""
        slack, step_work = rtol / 2 / max(self.steps, 1), self._step_work
        most = int(min(work / step_work, self.steps / 2))
        if slack < 2 * _NOISE or most < _FIRST_STRETCH or self.steps < _LONG_HORIZON:
            return 0.0
        alive = out_rates(off_diagonal(self._weights)) > 0
        law, done, unrest = initial, 0, math.inf
        before: Floats = np.zeros(len(initial))
        while (stretch := min(max(_FIRST_STRETCH, done // 8), most - done)) > 0:
            weights = np.array([only(stretch), (1 - only(stretch)) * self._cumulative])
            law, earned = self._powers.sums(law, weights, limits)
            before, done = before + earned, done + stretch
            live = law * alive
            after = live @ self._matrix
            found = _Settled(done, live, law * ~alive, before, after * ~alive, slack, 0.0)
            gaps = np.abs(after * alive - (1 - found.hazard) * live)
            stray = float((gaps - (slack - _NOISE) * live).clip(0).sum())
            if found.hazard < 0.5 and stray * self.steps <= self._tail:
                self._adopt(found._replace(stray=stray))
                self._last_try = initial, done * step_work, rtol, limits
                break
            last, unrest = unrest, float(gaps.sum() / (live.sum() or 1)) / slack
            if done > _FAIR_TRIAL * self.steps and unrest > 1:
                pace = math.log(max(last / unrest, 1)) / stretch
                if math.log(unrest) > _HOPE * pace * (most - done):
                    break
        return float(done * step_work)

    def laws(self, initial: Floats, limits: _native.Limits) -> Iterator[Floats]:
        if self._settled is None:
            yield from super().laws(initial, limits)
            return
        if self._early:
            yield from self._early.laws(initial, limits)
        for mark in self._marks:
            if self._is_late(mark, self._settled):
                law = self._extrapolated(mark, self._settled)
                yield law / law.sum()

    def _adopt(self, settled: _Settled) -> None:
        pairs = zip(self._times, self._marks, strict=True)
        early = [time for time, mark in pairs if not self._is_late(mark, settled)]
        if len(early) == len(self._times):
            return
        self._settled, self._early = settled, None
        if early:
            self._early = Series(
                self._weights, self._continuous, early, cumulative=self._cumulative
            )
            if self._tail == poisson.DEEP:
                self._early.deepen()
        self.work = self._early.work if self._early else 0.0

    def _is_late(self, mark: float, settled: _Settled) -> bool:
        """Whether even the paths that are still live have surely taken so many steps."""
        steps = mark * (1 - settled.hazard) if self._continuous else mark
        return steps - self._reach_of(steps) >= settled.steps

    def _extrapolated(self, mark: float, settled: _Settled) -> Floats:
        done, live, absorbed, before, flow, *_ = settled
        hazard, left = settled.hazard, mark - done
        rate = -math.log1p(-hazard)
        # What is live falls by exp(-fall), and stays for `stay` steps on average.
        fall = hazard * mark - rate * done if self._continuous else rate * left
        stay = -math.expm1(-fall) / hazard if hazard else left
        if not self._cumulative:
            return live * math.exp(-fall) + absorbed + flow * stay
        gone = _curvature(fall) + _curvature(rate) * (done if self._continuous else -left)
        later = flow / hazard * (max(gone, 0) / hazard) if hazard else flow
        return np.asarray(before + live * stay + absorbed * left + later)


def _curvature(x: float) -> float:
    """x - 1 + exp(-x), without cancellation."""
    return float(x * special.gammainc(1, x) - special.gammainc(2, x))
