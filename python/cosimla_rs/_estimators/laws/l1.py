"""The L1 error of an estimated distribution, from the limit law of Zheng, Infanger and Glynn.

Their Section 3 draws a Gaussian vector from its covariance matrix. Here a few `deviations` stand
in for the matrix: their sum with independent normal multipliers has that covariance.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ... import _native
from ..._arrays import Floats, ratio, systematic
from ..._linalg import iterative, multilevel
from ..._linalg.generator import Weights, out_rates
from ..._linalg.solution import EPSILON, Solution
from ..._results import quantile

# The level at which a tolerance applies.
LEVEL = 0.95
# The numerical error to aim for where no tolerance sets one, or further digits are cheap.
PRECISION = 1e-8
_DRAWS = 2000
_MAX_COLUMNS = 1000
# Beyond this level the draws are too few, and the tail is taken to be that of one normal.
_MAX_LEVEL = 0.99
_MAX_REFINEMENTS = 4
_AMPLIFICATION = 1e4


@dataclass(frozen=True, eq=False)
class L1Error:
    """`floor` bounds the error that the sorted draws `norms` leave out."""

    floor: float
    norms: Floats = field(default_factory=lambda: np.zeros(1))
    degrees_of_freedom: float = math.inf

    @classmethod
    def of(cls, deviations: Floats, floor: float, rng: np.random.Generator) -> L1Error:
        unit = float(np.abs(deviations).max(initial=0))
        if unit == 0:
            return cls(floor)
        scaled = deviations / unit
        draws = rng.standard_normal((_DRAWS, len(scaled))) @ _some_columns(scaled, rng)
        # Single precision hides the last digits, which differ between BLAS threads.
        norms = np.sort(np.abs(draws).sum(axis=1)).astype(np.float32).astype(float)
        # Satterthwaite's count: it is small if a few groups carry the variance.
        variances = np.abs(scaled).sum(axis=1) ** 2
        freedom = ratio(2 * variances.sum() ** 2, len(variances) * variances.var(), np.inf)
        return cls(floor, unit * norms, float(np.clip(freedom, 1, len(variances))))

    def at(self, level: float) -> float:
        drawn = min(level, _MAX_LEVEL)
        widening = quantile(level, self.degrees_of_freedom) / quantile(drawn)
        error = self.floor + float(np.quantile(self.norms, drawn)) * widening
        # No two laws are further apart.
        return error if math.isinf(error) else min(error, 2.0)


def _some_columns(deviations: Floats, rng: np.random.Generator) -> Floats:
    """States drawn in proportion to their spread, and weighted so that norms keep their means."""
    if deviations.shape[1] <= _MAX_COLUMNS:
        return deviations
    spreads = np.sqrt((deviations**2).sum(axis=0))
    chosen, step = systematic(spreads, _MAX_COLUMNS, rng), spreads.sum() / _MAX_COLUMNS
    return np.asarray(deviations[:, chosen] * ratio(step, spreads[chosen]))


def refined(
    solution: Solution, weights: Weights, target: float, limits: _native.Limits
) -> tuple[Floats, float]:
    """The law of the generator `weights`, corrected towards an L1 error of `target`; and its error.

    An iterative solver leaves a small residual, which is not yet a small error.
    """
    law = solution.law
    # Elimination loses about a rounding for each state between an entry and the bulk.
    rounding = EPSILON * (32 + float((np.sort(law)[::-1] * np.arange(len(law))).sum()))
    if solution.solver not in (iterative.NAME, multilevel.NAME):
        return law, rounding
    rates, moved = out_rates(weights), 0.0
    for _ in range(_MAX_REFINEMENTS):
        imbalance = weights.T @ law - law * rates
        imbalance[np.argmax(law)] -= imbalance.sum()
        change = solution.respond(imbalance[None], limits)[0]
        moved = float(np.abs(change).sum())
        law = np.maximum(law + change, 0) * (solution.law > 0)
        law /= law.sum()
        if moved <= target:
            break
    # A mixture of classes does not respond, so only its residual is known.
    residual = float(np.abs(imbalance).sum() / (law * rates).sum())
    return law, rounding + (moved or _AMPLIFICATION * residual)
