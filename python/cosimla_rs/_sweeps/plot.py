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
from .._model.expr import Expr
from .._model.spelling import unknown_name

_MAX_LEGEND = 20
_MAX_PANELS = 6
# Rewards share a panel if the largest is at most this many times the smallest.
_SPREAD = 4


class Mark(NamedTuple):
    """What a picture shows of one reward in one run."""

    point: Mapping[str, Any]
    replication: int
    reward: str
    estimate: float
    standard_error: float
    low: float
    high: float
    converged: bool


def draw(
    rows: Sequence[Mark],
    parameters: Sequence[str],
    x: str | None,
    rewards: Any,
    ax: Any,
) -> Any:
    levels = {name: len({_level(row.point[name]) for row in rows}) for name in parameters}
    varying = [name for name in parameters if levels[name] > 1]
    if x is None:
        x = max(varying, key=levels.__getitem__, default="replication")
    elif x not in (*parameters, "replication"):
        raise unknown_name(x, "plot", (*parameters, "replication"), "parameter")
    known = dict.fromkeys(row.reward for row in rows)
    wanted = list(map(str, [rewards] if isinstance(rewards, str | Expr) else rewards or known))
    for name in wanted:
        if name not in known:
            raise unknown_name(name, "plot", known, "reward")
    rows = [row for row in rows if row.reward in wanted]
    if ax is not None and not hasattr(ax, "subplots"):
        panels, axes = [rows], [ax]
    else:
        panels = _panels(rows)
        figure = ax or require("matplotlib.pyplot", "plot").figure(layout="constrained")
        if hasattr(figure, "set_figheight"):
            figure.set_figheight(max(figure.get_figheight(), 2 * len(panels)))
        axes = list(figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0])
    for own, panel in zip(axes, panels, strict=True):
        _draw_panel(own, panel, x, varying)
    axes[-1].set_xlabel(x, **AS_TYPED)
    return axes[0]


def _panels(rows: Sequence[Mark]) -> list[list[Mark]]:
    """The rows by panel, from the largest rewards down."""
    # The probabilities of one law, which have no standard error, belong together.
    families = {row.reward: row.reward for row in rows}
    sizes: dict[str, float] = defaultdict(float)
    for row in rows:
        if math.isfinite(row.estimate):
            if math.isnan(row.standard_error):
                families[row.reward] = row.reward.rpartition("=")[0]
            family = families[row.reward]
            sizes[family] = max(sizes[family], abs(row.estimate))
    tops: list[float] = []
    places = {}
    for family in sorted(sizes, key=sizes.__getitem__, reverse=True):
        if not tops or (0 < _SPREAD * sizes[family] < tops[-1] and len(tops) < _MAX_PANELS):
            tops.append(sizes[family])
        places[family] = len(tops) - 1
    panels: list[list[Mark]] = [[] for _ in range(max(len(tops), 1))]
    for row in rows:
        panels[places.get(families[row.reward], 0)].append(row)
    return panels


def _draw_panel(ax: Any, rows: Sequence[Mark], x: str, varying: Sequence[str]) -> None:
    lines = _lines(rows, x, varying)
    drawn = {label: _draw_line(ax, groups, label) for label, groups in lines.items()}
    _show_doubts(ax, rows)
    names = {row.reward for row in rows}
    ax.set_ylabel(names.pop() if len(names) == 1 else "estimate", **AS_TYPED)
    if any(isinstance(position, str) for groups in lines.values() for position in groups):
        for tick in ax.get_xticklabels():
            tick.set(**AS_TYPED)
    if 1 < len(drawn) <= _MAX_LEGEND:
        # The names go in afterwards, since a legend may leave out those that start with "_".
        legend = ax.legend(drawn.values(), ["line"] * len(drawn))
        for text, label in zip(legend.get_texts(), drawn, strict=True):
            text.set(text=label, **AS_TYPED)


def _show_doubts(ax: Any, rows: Sequence[Mark]) -> None:
    """Says what a cross is. One from an unstable point must not flatten the lines."""
    doubtful = [row.estimate for row in rows if not row.converged and math.isfinite(row.estimate)]
    if not doubtful:
        return
    remark = "× not converged"
    ends = (end for row in rows if row.converged for end in (row.low, row.high))
    sound = list(filter(math.isfinite, ends))
    if sound and (reach := _SPREAD * max(map(abs, sound))):
        near = sound + [value for value in doubtful if abs(value) <= reach]
        if far := len(sound) + len(doubtful) - len(near):
            margin = 0.05 * (max(near) - min(near) or reach)
            ax.set_ylim(min(near) - margin, max(near) + margin)
            remark += f" ({far} beyond the axis)"
    ax.set_title(remark, loc="right", fontsize="small")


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
