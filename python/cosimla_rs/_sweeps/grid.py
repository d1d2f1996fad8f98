"""The points of a sweep, and the seed of each run."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from .._errors import ModelError
from .._model.expr import Expr
from .._model.keys import name_of
from .fingerprint import fingerprint

Point: TypeAlias = dict[str, Any]

MAX_RUNS = 10**7


def points_of(grid: Any, replications: int) -> dict[str, Point]:
    """The points in order, by a key that depends on their values alone."""
    points: Iterable[Any]
    if hasattr(grid, "itertuples"):
        grid = grid.to_dict("records")  # A data frame has one point a row.
    if isinstance(grid, Mapping):
        axes = [_values(values) for values in grid.values()]
        count = math.prod(map(len, axes))
        points = (dict(zip(grid, values, strict=True)) for values in itertools.product(*axes))
    else:
        points = _values(grid)
        count = len(points)
    if not 0 < count * replications <= MAX_RUNS:
        raise ModelError(
            f"the grid has {count:,} points and {replications:,} replications: a sweep takes "
            f"from 1 to {MAX_RUNS:,} runs"
        )
    found: dict[str, Point] = {}
    for given in points:
        if not (isinstance(given, Mapping) and all(map(_is_name, given))):
            raise ModelError(
                f"{given!r:.80} is not a point: the grid is a mapping such as {{'lam': [0.5, "
                "0.9]}, or a list such as [{'lam': 0.5}, {'lam': 0.9}]"
            )
        given = _by_name(given)
        first = next(iter(found.values()), given)
        if given.keys() != first.keys():
            raise ModelError(f"the point {given} must set the same names as the first, {first}")
        point = {k: v.item() if isinstance(v := given[k], np.generic) else v for k in first}
        if (key := key_of(point)) in found:
            raise ModelError(f"the grid has the point {point} twice: use replications= to repeat")
        found[key] = point
    return found


def _is_name(key: Any) -> bool:
    return isinstance(key, str) or (isinstance(key, Expr) and key._op == "name")


def _by_name(point: Mapping[Any, Any]) -> Point:
    named = {name_of(key): value for key, value in point.items()}
    if len(named) < len(point):
        raise ModelError(f"the grid sets a parameter twice, in {list(point)}: keep one of them")
    return named


def _values(values: Any) -> list[Any]:
    """The values along an axis; a single one stands for itself."""
    single = isinstance(values, str | Mapping) or getattr(values, "ndim", None) == 0
    if single or not isinstance(values, Iterable):
        return [values]
    return list(itertools.islice(values, MAX_RUNS + 1))


def key_of(point: Mapping[str, Any]) -> str:
    return fingerprint(sorted(point.items()))


def seed_of_run(seed: int, key: str, replication: int) -> int:
    return int(fingerprint((seed, key, replication)), 16) >> 65
