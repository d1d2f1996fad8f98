"""What the estimators return."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from scipy import special

from . import _arguments


@dataclass(frozen=True)
class Interval:
    """A confidence interval. It unpacks as `low, high`."""

    low: float
    high: float

    def __iter__(self) -> Iterator[float]:
        return iter((self.low, self.high))

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high


@dataclass(frozen=True)
class Estimate:
    """One expectation. `standard_error` holds both sampling and numerical error."""

    estimate: float
    standard_error: float
    confidence_level: float = 0.95
    # Of the estimator, not of one observation.
    _skewness: float = field(default=0.0, repr=False)
    _degrees_of_freedom: float = field(default=math.inf, repr=False)
    # What the reward is known to lie between, such as 0 and 1 for a condition.
    _bounds: tuple[float, float] = field(default=(-math.inf, math.inf), repr=False)

    def confidence_interval(self, confidence_level: float | None = None) -> Interval:
        """The interval at this level; by default, at the level of the run.

        It is shifted for skew, by the first Cornish-Fisher term of the studentised mean.
        """
        level = self.confidence_level if confidence_level is None else confidence_level
        z = quantile(_arguments.level(level), self._degrees_of_freedom)
        shift = max(-z / 2, min(z / 2, self._skewness * (2 * z * z + 1) / 6))
        low = self.estimate - (z - shift) * self.standard_error
        high = self.estimate + (z + shift) * self.standard_error
        least, most = self._bounds
        return Interval(min(max(low, least), self.estimate), max(min(high, most), self.estimate))

    def __float__(self) -> float:
        return self.estimate

    def __str__(self) -> str:
        estimate, _, low, high = _cells(self)
        return f"{estimate} ({100 * self.confidence_level:g}% interval {low} to {high})"


@dataclass(frozen=True)
class Diagnostics:
    """How a result was reached. A field that does not apply to the method is None."""

    method: str
    seed: int | None = None
    center_states: int | None = None
    center_mass: float | None = None
    exits: int | None = None
    excursions: int | None = None
    steps: int | None = None
    controls: int | None = None
    solver: str | None = None
    truncation: dict[str, float] | None = None
    variance_ratio: dict[str, float] | None = None
    seconds: dict[str, float] = field(default_factory=dict, compare=False)
    notes: tuple[str, ...] = ()
    route: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """The fields that apply, as plain Python values."""
        return {k: v for k, v in dataclasses.asdict(self).items() if v is not None}

    def __str__(self) -> str:
        fields = self.to_dict()
        notes = fields.pop("notes")
        fields = dict(sorted(fields.items(), key=lambda item: item[0] not in ("method", "route")))
        lines = [f"{k:<15}{v if k == 'seed' else _show(v)}" for k, v in fields.items() if v != {}]
        return "\n".join([*lines, *(f"{'note':<15}{note}" for note in notes)])


@dataclass(frozen=True, repr=False)
class Result(Mapping[str, Estimate]):
    """The estimates of one run, by the name of the reward."""

    estimates: dict[str, Estimate]
    converged: bool
    diagnostics: Diagnostics

    def __getitem__(self, name: str) -> Estimate:
        if name not in self.estimates:
            raise KeyError(f"no reward is named {name!r}; the names are {list(self.estimates)}")
        return self.estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.estimates)

    def __len__(self) -> int:
        return len(self.estimates)

    def __repr__(self) -> str:
        percent = f"{100 * next(iter(self.values())).confidence_level:g}%"
        rows = [("reward", "estimate", "std. error", f"{percent} low", f"{percent} high")]
        rows += [(name, *_cells(estimate)) for name, estimate in self.items()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:])])
            for name, *numbers in rows
        ]
        status = "converged" if self.converged else "NOT CONVERGED"
        lines.append(f"{status}; method: {self.diagnostics.method}")
        return "\n".join([*lines, *(f"note: {note}" for note in self.diagnostics.notes)])


def quantile(level: float, degrees_of_freedom: float = math.inf) -> float:
    """How many standard errors a two-sided interval reaches on each side."""
    if math.isinf(degrees_of_freedom):
        return float(-special.ndtri((1 - level) / 2))
    return float(-special.stdtrit(degrees_of_freedom, (1 - level) / 2))


def _cells(estimate: Estimate) -> tuple[str, str, str, str]:
    """The estimate, its error and its interval, down to the error's second digit."""
    value, error = estimate.estimate, estimate.standard_error
    digits = 15 if error == 0 else 6
    if 0 < error < math.inf and 0 < abs(value) < math.inf:
        spread = math.floor(math.log10(abs(value))) - math.floor(math.log10(error))
        digits = min(15, max(3, spread + 2))
    low, high = estimate.confidence_interval()
    return f"{value:.{digits}g}", f"{error:.2g}", f"{low:.{digits}g}", f"{high:.{digits}g}"


def _show(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_show(item)}" for key, item in value.items())
    if isinstance(value, float):
        return f"{value:.6g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
