"""Pictures of the laws of one and of two quantities."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._errors import ModelError
from ..._extras import require

# A centre reaches far beyond what a picture can show, so each end may lose this much mass: less
# for two quantities, whose colours are logarithmic.
_TAILS = {1: 1e-4, 2: 1e-7}
_DECADES = 6
_MAX_BARS = 60
_MAX_CELLS = 2000
# For the user's names, of which matplotlib would read "$10k_$50k" as a formula.
AS_TYPED = {"parse_math": False, "usetex": False}


def draw(names: tuple[str, ...], values: Any, probabilities: Floats, ax: Any) -> Any:
    if len(names) > 2:
        raise ModelError(f"a plot shows one or two quantities, not {', '.join(names)}")
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    columns = values.reshape(len(values), -1).T
    places = [
        _placed(column, probabilities, _TAILS[len(names)], axis)
        for column, axis in zip(columns, (ax.xaxis, ax.yaxis), strict=False)
    ]
    ax.set_xlabel(names[0], **AS_TYPED)
    if len(names) == 1:
        _bars(ax, *places[0], probabilities)
        ax.set_ylabel("probability")
    else:
        _heat_map(ax, places, probabilities)
        ax.set_ylabel(names[1], **AS_TYPED)
    return ax


def _placed(column: Any, probabilities: Floats, tail: float, axis: Any) -> tuple[Floats, Floats]:
    """Each value's coordinate, and the edges of the cells that are shown. Sets the ticks."""
    ticker = require("matplotlib.ticker", "plot")
    if column.dtype == object and not all(isinstance(value, int | float) for value in column):
        labels = {label: at for at, label in enumerate(dict.fromkeys(column))}
        stride = -(-len(labels) // 20)
        shown = [str(label) for label in list(labels)[::stride]]
        turned = axis.axis_name == "x" and len("".join(shown)) > 40
        axis.set_ticks(range(0, len(labels), stride), shown, rotation=90 * turned, **AS_TYPED)
        return np.array([labels[label] for label in column]), np.arange(len(labels) + 1) - 0.5
    points = column.astype(float)
    distinct, codes = np.unique(points, return_inverse=True)
    if len(distinct) > _MAX_BARS / 2:
        low, high = np.searchsorted(np.cumsum(np.bincount(codes, probabilities)), [tail, 1 - tail])
        distinct = distinct[low : high + 1]
    whole = (distinct == np.round(distinct)).all()
    if whole:
        axis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    # The finest spacing of the values, unless that makes more cells than can be seen.
    span, gaps = distinct[-1] - distinct[0], np.diff(distinct)
    gap = gaps.min() if len(gaps) else 1.0
    width = gap * max(1.0, np.ceil(span / gap / (_MAX_CELLS if whole else _MAX_BARS - 2)))
    return points, distinct[0] - gap / 2 + width * np.arange(int((span + gap / 2) / width) + 2)


def _bars(ax: Any, points: Floats, edges: Floats, probabilities: Floats) -> None:
    heights = np.histogram(points, edges, weights=probabilities)[0]
    if len(heights) <= _MAX_BARS:
        ax.bar((edges[:-1] + edges[1:]) / 2, heights, 0.8 * (edges[1] - edges[0]))
    else:
        ax.stairs(heights, edges, fill=True)


def _heat_map(ax: Any, places: list[tuple[Floats, Floats]], probabilities: Floats) -> None:
    (xs, x_edges), (ys, y_edges) = places
    grid = np.histogram2d(xs, ys, (x_edges, y_edges), weights=probabilities)[0].T
    least = max(grid.max() * 10.0**-_DECADES, min(grid[grid > 0].min(), grid.max() / 10))
    norm = require("matplotlib.colors", "plot").LogNorm(least, grid.max())
    cells = np.where(grid >= least, grid, np.nan)
    mesh = ax.pcolormesh(x_edges, y_edges, cells, norm=norm, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="probability")
