"""What the estimators return."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from scipy import special

from . import _arguments, _html
from ._extras import require
from ._model.expr import Expr
from ._model.keys import name_of

NUMBERS = ("estimate", "standard_error", "low", "high")


@dataclass(frozen=True)
class Interval:
    """A confidence interval. It unpacks as `low, high`.

    >>> interval = cs.Interval(1.5, 2.5)
    >>> 2 in interval, tuple(interval)
    (True, (1.5, 2.5))
    """

    low: float
    high: float

    def __iter__(self) -> Iterator[float]:
        return iter((self.low, self.high))

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high


@dataclass(frozen=True)
class Estimate:
    """One expectation. `standard_error` holds both sampling and numerical error.

    With a format, `float` or `round`, it stands for the number `estimate`.

    >>> jobs = cs.Estimate(estimate=4.0, standard_error=0.1)
    >>> f"{jobs:.2f}, from {jobs.low:.2f} to {jobs.high:.2f}"
    '4.00, from 3.80 to 4.20'
    """

    estimate: float
    standard_error: float
    confidence_level: float = 0.95
    # Of the estimator, not of one observation.
    _skewness: float = field(default=0.0, repr=False)
    _degrees_of_freedom: float = field(default=math.inf, repr=False)
    # What the reward is known to lie between, such as 0 and 1 for a condition.
    _bounds: tuple[float, float] = field(default=(-math.inf, math.inf), repr=False)

    def confidence_interval(self, confidence_level: float | None = None) -> Interval:
        """Returns the `Interval` at this level; by default, at the level of the run.

        It is shifted for skew, by the first Cornish-Fisher term of the studentised mean.

        >>> [round(end, 2) for end in cs.Estimate(4.0, 0.1).confidence_interval(0.99)]
        [3.74, 4.26]
        """
        level = self.confidence_level if confidence_level is None else confidence_level
        z = quantile(_arguments.level(level), self._degrees_of_freedom)
        shift = max(-z / 2, min(z / 2, self._skewness * (2 * z * z + 1) / 6))
        low = self.estimate - (z - shift) * self.standard_error
        high = self.estimate + (z + shift) * self.standard_error
        least, most = self._bounds
        return Interval(min(max(low, least), self.estimate), max(min(high, most), self.estimate))

    @property
    def low(self) -> float:
        """The lower end of the interval, at the level of the run."""
        return self.confidence_interval().low

    @property
    def high(self) -> float:
        """The upper end of the interval, at the level of the run."""
        return self.confidence_interval().high

    def __float__(self) -> float:
        return self.estimate

    def __round__(self, digits: int | None = None) -> float:
        return round(self.estimate, digits)

    def __format__(self, spec: str) -> str:
        return format(self.estimate, spec) if spec else str(self)

    def __str__(self) -> str:
        estimate, _, low, high = cells(self)
        return f"{estimate} ({100 * self.confidence_level:g}% interval {low} to {high})"


@dataclass(frozen=True)
class Diagnostics:
    """How a result was reached. A field that does not apply to the method is None.

    >>> diagnostics = cs.stationary(cs.models.frog(), rng=7).diagnostics
    >>> diagnostics.route, diagnostics.seed
    ('solve', 7)
    """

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
        """Returns the fields that apply, as plain Python values.

        >>> cs.stationary(cs.models.frog()).diagnostics.to_dict()["route"]
        'solve'
        """
        return {k: v for k, v in dataclasses.asdict(self).items() if v is not None}

    def __str__(self) -> str:
        fields = self.to_dict()
        notes = fields.pop("notes")
        fields = dict(sorted(fields.items(), key=lambda item: item[0] not in ("method", "route")))
        lines = [f"{k:<15}{v if k == 'seed' else _show(v)}" for k, v in fields.items() if v != {}]
        return "\n".join([*lines, *(f"{'note':<15}{note}" for note in notes)])


@dataclass(frozen=True, repr=False)
class Result(Mapping[str, Estimate]):
    """The estimates of one run, by the name of the reward.

    A variable or another expression is a key too, if it was passed as a reward without a name.

    >>> result = cs.stationary(cs.models.frog())
    >>> list(result), f"{result['pad2']:.4f}", result.converged
    (['pad1', 'pad2', 'pad3'], '0.2727', True)
    """

    estimates: dict[str, Estimate]
    converged: bool
    diagnostics: Diagnostics

    def __getitem__(self, name: str | Expr) -> Estimate:
        name = name_of(name)
        if name not in self.estimates:
            raise KeyError(f"no reward is named {name!r}; the names are {list(self.estimates)}")
        return self.estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.estimates)

    def __len__(self) -> int:
        return len(self.estimates)

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """Returns, by reward, its numbers and whether the run converged, as plain Python values.

        >>> list(cs.stationary(cs.models.frog()).to_dict()["pad1"])
        ['estimate', 'standard_error', 'low', 'high', 'converged']
        """
        return {
            name: {key: float(getattr(estimate, key)) for key in NUMBERS}
            | {"converged": bool(self.converged)}
            for name, estimate in self.items()
        }

    def to_pandas(self) -> Any:
        """Returns `to_dict` as a data frame, with a row for each reward.

        >>> cs.stationary(cs.models.frog()).to_pandas()["estimate"].round(3).to_dict()
        {'pad1': 0.364, 'pad2': 0.273, 'pad3': 0.364}
        """
        frame = require("pandas", "pandas").DataFrame.from_dict(self.to_dict(), orient="index")
        return frame.rename_axis("reward")

    def _rows(self) -> list[tuple[str, ...]]:
        percent = f"{100 * next(iter(self.values())).confidence_level:g}%"
        heads = ("reward", "estimate", "std. error", f"{percent} low", f"{percent} high")
        return [heads, *((name, *cells(estimate)) for name, estimate in self.items())]

    def _remarks(self) -> list[str]:
        status = "converged" if self.converged else "NOT CONVERGED"
        notes = (f"note: {note}" for note in self.diagnostics.notes)
        return [f"{status}; method: {self.diagnostics.method}", *notes]

    def _repr_html_(self) -> str:
        return _html.table(self._rows(), self._remarks())

    def __repr__(self) -> str:
        return "\n".join([*aligned(self._rows(), 1), *self._remarks()])


def aligned(rows: Sequence[Sequence[str]], names: int) -> list[str]:
    """The lines of a table whose first columns are `names`, and whose others are numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            [*map(str.ljust, row[:names], widths), *map(str.rjust, row[names:], widths[names:])]
        )
        for row in rows
    ]


def quantile(level: float, degrees_of_freedom: float = math.inf) -> float:
    """How many standard errors a two-sided interval reaches on each side."""
    if math.isinf(degrees_of_freedom):
        return float(-special.ndtri((1 - level) / 2))
    return float(-special.stdtrit(degrees_of_freedom, (1 - level) / 2))


def cells(estimate: Estimate) -> tuple[str, str, str, str]:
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
