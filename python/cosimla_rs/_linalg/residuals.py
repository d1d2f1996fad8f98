"""How an iterated solution is judged: by true residuals alone.

For any h, the mean of r is that of r + Q h. So a residual that is small in every state bounds
the error whatever the conditioning, and a solver that misses a slow mode shows as a failure.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from .._arrays import Floats, dot, ratio
from .budget import Budget, Price
from .generator import out_rates
from .solution import EPSILON, Problem

# The work to judge one potential, and to judge the law.
POTENTIAL_PRICE = Price(3e5, 40.0, 28.0)
LAW_PRICE = Price(3e5, 10.0, 3.0)
# Bounds on the residual allowed in any one state, as a share of the reward's range.
_EVERYWHERE = 1e-9, 1e-4
# The error bound is weighed by the law, which must balance this well however loose the goal,
_BALANCE = 1e-5
# and this well where a reward lies.
_RARE_BALANCE = 1e-3
_TINY = 1e-300
# How far short a stalled solve may stay: in the residual of any state, and in the balance.
_TOLERATED_OVERALL, _TOLERATED_BALANCE = 3.0, 100.0


@dataclass(frozen=True)
class Verdict:
    """On a potential. A shortfall is a residual over what the goal allows, so at most 1 is good."""

    mean: float
    error: float
    # The shortfalls of the largest residual, and of the error.
    overall: float
    weighted: float

    @property
    def shortfall(self) -> float:
        return max(self.overall, self.weighted)


class Potential:
    """An approximate h for one reward, and the `adjusted` reward r + Q h.

    Fast rates multiply the rounding of h, and barriers make h huge, so it is held in two parts.
    """

    def __init__(
        self, problem: Problem, reward: Floats, atol: float, budget: Budget, limits: _native.Limits
    ) -> None:
        self._budget, self._limits = budget, limits
        self._weights, self._rtol, self._atol = problem.weights, problem.goal.rtol, atol
        self.reward: Floats = np.ascontiguousarray(reward, float)
        self.adjusted = self.reward
        self._spread = float(np.ptp(reward))
        self.high: Floats = np.zeros(len(reward))
        self._low: Floats = self.high
        self._noise: Floats = self.high

    def add(self, change: Floats, law: Floats) -> None:
        """Also centres h under the law: an offset would swamp the tiny values of a rare reward."""
        self._budget.spend(POTENTIAL_PRICE.of(self._weights))
        high, dropped = _two_sum(self.high, change)
        high, more = _two_sum(high, -dot(law, high))
        low = self._low + dropped + more
        self.high, self._low = _two_sum(high, low - dot(law, low))
        self.adjusted, self._noise = _native.adjust_precisely(
            self._weights, self.reward, self.high, self._low, self._limits
        )

    def verdict(self, law: Floats) -> Verdict:
        # Pairwise sums, since these digits are reported.
        mean = float((law * self.adjusted).sum())
        rounding = dot(law, self._noise + 32 * EPSILON * np.abs(self.reward))
        return self.forecast(law, self.adjusted - mean, mean, rounding, self._noise)

    def forecast(
        self,
        law: Floats,
        residual: Floats,
        mean: float,
        rounding: float = 0.0,
        noise: Floats | None = None,
    ) -> Verdict:
        """The verdict that this residual would get."""
        sizes = np.abs(residual)
        error = 2 * dot(law, sizes) + rounding
        if self._spread == 0:
            return Verdict(mean, error, 0.0, 0.0)
        asked = self._atol + self._rtol * abs(mean)
        # Every state counts here, since the law that weighs them may itself be far out.
        share = min(max(10 * self._rtol, _EVERYWHERE[0]), _EVERYWHERE[1])
        largest = (sizes if noise is None else sizes + noise).max()
        overall = largest / max(asked, share * self._spread)
        wanted = max(asked, 2 * rounding, 64 * EPSILON * abs(mean), _TINY)
        return Verdict(mean, error, float(overall), error / wanted)


@dataclass(frozen=True)
class Imbalance:
    """On a law: each node's net inflow, and the shortfalls overall and where the rewards lie."""

    inflow: Floats
    overall: float
    rare: float

    @property
    def shortfall(self) -> float:
        return max(self.overall, self.rare)


class Judge:
    """The potentials of a problem, and the verdicts on them and on a law."""

    def __init__(
        self, problem: Problem, budget: Budget, limits: _native.Limits, slack: float = 1.0
    ) -> None:
        """A law that only weighs residuals may be `slack` times rougher than the means."""
        self._budget = budget
        self._problem, self.rates = problem, out_rates(problem.weights)
        size, self._count = problem.rewards.shape
        guess = np.where(problem.recurrent, 1.0 if problem.guess is None else problem.guess, 0.0)
        guess = guess if guess.any() else problem.recurrent * 1.0
        # The law to start from.
        self.start: Floats = guess / guess.sum()
        # Only a Poisson equation shows bad conditioning, so without rewards a random one serves.
        rewards = problem.rewards.T if self._count else np.random.default_rng(0).random((1, size))
        atols = np.broadcast_to(problem.goal.atol if self._count else 0.0, len(rewards))
        self.potentials = [
            Potential(problem, reward, atol, budget, limits)
            for reward, atol in zip(rewards, atols, strict=True)
        ]
        if problem.potentials is not None:
            for potential, start in zip(self.potentials, problem.potentials.T, strict=False):
                # A constant reward needs no potential, and would never have a wrong one mended.
                if np.ptp(potential.reward) > 0:
                    potential.add(start, self.start)
        rtol = problem.goal.rtol
        if self._count and not problem.goal.law:
            rtol *= slack
        self.balance_goal = min(max(rtol, 8 * EPSILON), _BALANCE)

    def imbalance(self, law: Floats) -> Imbalance:
        self._budget.spend(LAW_PRICE.of(self._problem.weights))
        outflow = law * self.rates
        inflow = self._problem.weights.T @ law - outflow
        sizes = np.abs(inflow)
        rewards = (np.abs(potential.reward) for potential in self.potentials)
        rare = max(float(ratio(dot(sizes, reward), dot(outflow, reward))) for reward in rewards)
        overall = float(ratio(sizes.sum(), outflow.sum())) / self.balance_goal
        return Imbalance(inflow, overall, rare / _RARE_BALANCE)

    def results(self, law: Floats, verdicts: list[Verdict]) -> tuple[Floats, Floats, Floats]:
        """The means, errors and potentials of the problem's own rewards."""
        own = slice(self._count)
        means, errors = np.array([(verdict.mean, verdict.error) for verdict in verdicts]).T
        potentials = np.array(
            [potential.high - dot(law, potential.high) for potential in self.potentials]
        )
        return means[own], errors[own], potentials[own].T


def is_tolerable(verdicts: list[Verdict], imbalance: float) -> bool:
    """Whether the errors are still honest bounds, though the goal may have been missed."""
    return imbalance <= _TOLERATED_BALANCE and all(
        verdict.overall <= _TOLERATED_OVERALL and np.isfinite(verdict.error) for verdict in verdicts
    )


def _two_sum(a: Floats, b: Floats | float) -> tuple[Floats, Floats]:
    """The rounded sum, and exactly what rounding dropped."""
    total = a + b
    of_b = total - a
    return total, (a - (total - of_b)) + (b - of_b)
