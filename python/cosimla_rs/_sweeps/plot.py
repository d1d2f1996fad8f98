"""The picture of a sweep: a line for each reward, in the band of its interval."""

from __future__ import annotations

import math
import numbers
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._estimators.laws.plots import AS_TYPED
from .._extras import require
from .._model.spelling import unknown_name

_MAX_LEGEND = 20


class Mark(NamedTuple):
    """What a picture shows of one reward in one run."""

    point: Mapping[str, Any]
    replication: int
    reward: str
    estimate: float
    low: float
    high: float
    converged: bool


def draw(
    rows: Sequence[Mark],
    parameters: Sequence[str],
    x: str | None,
    rewards: str | Sequence[str] | None,
    ax: Any,
) -> Any:
    levels = {name: len({_level(row.point[name]) for row in rows}) for name in parameters}
    varying = [name for name in parameters if levels[name] > 1]
    if x is None:
        x = max(varying, key=levels.__getitem__, default="replication")
    elif x not in (*parameters, "replication"):
        raise unknown_name(x, "plot", (*parameters, "replication"), "parameter")
    known = dict.fromkeys(row.reward for row in rows)
    wanted = [rewards] if isinstance(rewards, str) else list(rewards or known)
    for name in wanted:
        if name not in known:
            raise unknown_name(name, "plot", known, "reward")
    lines = _lines([row for row in rows if row.reward in wanted], x, varying)
    if ax is None:
        _, ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")
    drawn = {label: _draw_line(ax, groups, label) for label, groups in lines.items()}
    ax.set_xlabel(x, **AS_TYPED)
    ax.set_ylabel(wanted[0] if len(wanted) == 1 else "estimate", **AS_TYPED)
    if any(isinstance(position, str) for groups in lines.values() for position in groups):
        for tick in ax.get_xticklabels():
            tick.set(**AS_TYPED)
    if 1 < len(drawn) <= _MAX_LEGEND:
        # The names go in afterwards, since a legend may leave out those that start with "_".
        legend = ax.legend(drawn.values(), ["line"] * len(drawn))
        for text, label in zip(legend.get_texts(), drawn, strict=True):
            text.set(text=label, **AS_TYPED)
    return ax


def _level(value: Any) -> Any:
    return value if isinstance(value, numbers.Real) else str(value)


def _lines(
    rows: Sequence[Mark], x: str, varying: Sequence[str]
) -> dict[str, dict[Any, list[Mark]]]:
    """The rows by line, and by position on it."""

    def position(row: Mark) -> Any:
        return row.replication if x == "replication" else _level(row.point[x])

    # In a list of points, parameters that move in step with x make no lines of their own.
    count = len({position(row) for row in rows})
    others = [
        name
        for name in varying
        if len({(position(r), _level(r.point[name])) for r in rows}) > count
    ]
    lines: dict[str, dict[Any, list[Mark]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        values = ((name, row.point[name]) for name in others)
        settings = (f"{k} = {v:.10g}" if isinstance(v, float) else f"{k} = {v}" for k, v in values)
        lines[", ".join([row.reward, *settings])][position(row)].append(row)
    return lines


def _draw_line(ax: Any, groups: dict[Any, list[Mark]], label: str) -> Any:
    numeric = not any(isinstance(position, str) for position in groups)
    positions = sorted(groups) if numeric else list(groups)
    xs = np.array(positions if numeric else list(map(str, positions)))
    mean, low, high = np.array([_pooled(groups[position]) for position in positions]).T
    sound = np.array([all(row.converged for row in groups[position]) for position in positions])
    (line,) = ax.plot(xs, np.where(sound, mean, np.nan), marker=".", label=label)
    style = {"color": line.get_color(), "alpha": 0.25}
    ax.fill_between(xs, low, high, where=sound, **style)
    if not sound.all():
        ax.plot(xs[~sound], mean[~sound], "x", color=line.get_color())
    return line


def _pooled(rows: Sequence[Mark]) -> tuple[float, float, float]:
    """The mean of independent replications, and its interval."""
    mean = sum(row.estimate for row in rows) / len(rows)
    below = math.hypot(*(row.estimate - row.low for row in rows)) / len(rows)
    above = math.hypot(*(row.high - row.estimate for row in rows)) / len(rows)
    return mean, mean - below, mean + above
