"""A distribution as the outcome of a route."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...doubts import Cause, Doubt, doubt
from ...laws.l1 import LEVEL, L1Error
from ...laws.occupancy import Occupancy

# Two marginals contradict each other if they are this many times their bounds apart.
_APART = 3.0


@dataclass
class Finding:
    """`doubts` are the reasons why it has not converged."""

    method: str
    occupancy: Occupancy
    details: dict[str, Any] = field(default_factory=dict)
    doubts: list[Doubt] = field(default_factory=list)
    shortfall: float = np.inf

    @classmethod
    def judged(
        cls, method: str, occupancy: Occupancy, tolerance: float, details: Mapping[str, Any]
    ) -> Finding:
        """Its error is the largest of that on the centre and those of the marginals."""
        errors = [occupancy.error, *(marginal.error for marginal in occupancy.marginals)]
        occupancy = dataclasses.replace(
            occupancy, error=max(errors, key=lambda each: each.at(LEVEL))
        )
        error = occupancy.error.at(LEVEL)
        doubts = [] if error <= tolerance else [doubt(Cause.SHORT, f"the L1 error of {error:.2g}")]
        return cls(method, occupancy, dict(details), doubts, error / tolerance)

    def summary(self) -> str:
        return f"L1 error {self.occupancy.error.at(LEVEL):.1g}"

    def contradicts(self, other: Finding) -> bool:
        allowed = self.occupancy.error.at(LEVEL) + other.occupancy.error.at(LEVEL)
        return self._distance(other) > _APART * allowed

    def discredit(self, reason: Doubt) -> None:
        self.doubts.append(reason)
        self._raise_error(2.0)

    def widen(self, other: Finding) -> None:
        self._raise_error(self._distance(other))

    def _raise_error(self, bound: float) -> None:
        error = L1Error(bound)
        self.shortfall *= max(1.0, bound / max(self.occupancy.error.at(LEVEL), 1e-300))
        marginals = tuple(
            dataclasses.replace(each, error=error) for each in self.occupancy.marginals
        )
        self.occupancy = dataclasses.replace(self.occupancy, error=error, marginals=marginals)

    def _distance(self, other: Finding) -> float:
        """The largest between the marginals that both have."""
        distances = [0.0]
        for own, theirs in zip(self.occupancy.marginals, other.occupancy.marginals, strict=False):
            places = np.unique(np.append(own.values, theirs.values), return_inverse=True)[1]
            gaps = np.bincount(places, np.append(own.probabilities, -theirs.probabilities))
            distances.append(float(np.abs(gaps).sum()))
        return max(distances)
