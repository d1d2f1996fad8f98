"""Means at many times, with their bands."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _html
from ..._arrays import Floats
from ..._extras import require
from ..._model.expr import Expr
from ..._model.keys import name_of
from ..._model.spelling import unknown_name
from ..._results import NUMBERS, Diagnostics, Estimate, Result
from ..laws.plots import AS_TYPED

_MAX_TIMES_SHOWN = 12


@dataclass(frozen=True, eq=False)
class Curve:
    """One reward over time. `curve[i]` is its `Estimate` at `times[i]`."""

    times: Floats
    _points: tuple[Estimate, ...]

    def __getitem__(self, at: int) -> Estimate:
        return self._points[at]

    def __len__(self) -> int:
        return len(self._points)

    @property
    def estimate(self) -> Floats:
        return np.array([point.estimate for point in self._points])

    @property
    def standard_error(self) -> Floats:
        return np.array([point.standard_error for point in self._points])

    def confidence_interval(self, confidence_level: float | None = None) -> tuple[Floats, Floats]:
        """The lower and the upper edge of the band. The level holds at each time on its own."""
        low, high = np.array([[*p.confidence_interval(confidence_level)] for p in self._points]).T
        return low, high

    @property
    def low(self) -> Floats:
        return self.confidence_interval()[0]

    @property
    def high(self) -> Floats:
        return self.confidence_interval()[1]


@dataclass(frozen=True, repr=False, eq=False)
class Curves(Mapping[str, Curve]):
    """What `transient` returns for many times: a `Curve` by the name of each reward.

    >>> curves = cs.transient(cs.models.frog(), "pad1", times=[0, 1, 2])
    >>> curves.times.tolist(), len(curves["pad1"].estimate)
    ([0, 1, 2], 3)
    """

    times: Floats
    curves: dict[str, Curve]
    converged: bool
    diagnostics: Diagnostics

    @classmethod
    def _of(cls, result: Result, names: Sequence[str], times: Floats) -> Curves:
        """From estimates that go by time, and then by reward."""
        points = tuple(result.values())
        curves = {name: Curve(times, points[at :: len(names)]) for at, name in enumerate(names)}
        return cls(times, curves, result.converged, result.diagnostics)

    def __getitem__(self, name: str | Expr) -> Curve:
        name = name_of(name)
        if name not in self.curves:
            raise KeyError(f"no reward is named {name!r}; the names are {list(self.curves)}")
        return self.curves[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.curves)

    def __len__(self) -> int:
        return len(self.curves)

    def to_dict(self) -> dict[str, list[Any]]:
        """Returns the columns of `to_pandas` by name, as lists of plain Python values.

        >>> cs.transient(cs.models.frog(), "pad1", times=[0, 1, 2]).to_dict()["time"]
        [0, 1, 2]
        """
        times = self.times.tolist()
        numbers = {
            key: [value for curve in self.values() for value in getattr(curve, key).tolist()]
            for key in NUMBERS
        }
        places = {"reward": [name for name in self for _ in times], "time": times * len(self)}
        return places | numbers | {"converged": [bool(self.converged)] * len(places["time"])}

    def to_pandas(self) -> Any:
        """Returns a data frame with a row for each reward and time.

        >>> list(cs.transient(cs.models.frog(), times=[0, 1, 2]).to_pandas())
        ['reward', 'time', 'estimate', 'standard_error', 'low', 'high', 'converged']
        """
        return require("pandas", "pandas").DataFrame(self.to_dict())

    def _shown(self) -> tuple[Result, list[str]]:
        """Evenly spaced times, and the remark if those are not all."""
        count = len(self.times)
        shown = np.linspace(0, count - 1, min(count, _MAX_TIMES_SHOWN)).round().astype(int)
        more = [f"{len(shown)} of {count:,} times"] if len(shown) < count else []
        return self._flat(shown.tolist()), more

    def _repr_html_(self) -> str:
        result, more = self._shown()
        return _html.table(result._rows(), [*more, *result._remarks()])

    def __repr__(self) -> str:
        result, more = self._shown()
        return ":\n".join([*more, repr(result)])

    def plot(self, *rewards: str | Expr, ax: Any = None) -> Any:
        """Draws these rewards, by default all, with their bands. Returns the matplotlib axes.

        >>> cs.transient(cs.models.frog(), times=range(5)).plot("pad1").get_ylabel()
        'pad1'
        """
        names = tuple(map(name_of, rewards))
        for name in names:
            if name not in self.curves:
                raise unknown_name(name, "plot", self.curves, "reward")
        if ax is None:
            ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
        names, lines = names or tuple(self.curves), []
        for curve in map(self.curves.__getitem__, names):
            lines += ax.plot(self.times, curve.estimate)
            band = curve.confidence_interval()
            ax.fill_between(self.times, *band, color=lines[-1].get_color(), alpha=0.25, linewidth=0)
        ax.set_xlabel("time" if self.times.dtype.kind == "f" else "step")
        if len(names) == 1:
            ax.set_ylabel(names[0], **AS_TYPED)
        else:
            for text in ax.legend(lines, names).get_texts():
                text.set(**AS_TYPED)
        return ax

    def _flat(self, places: Sequence[int]) -> Result:
        """With a row for each reward at each of these times."""
        rows = {
            f"{name} at {self.times[at]:.12g}": self[name][at] for name in self for at in places
        }
        return Result(rows, self.converged, self.diagnostics)
