"""The states that satisfy 'init ... endinit'."""

from __future__ import annotations

import bisect
import contextlib
import itertools
from collections.abc import Mapping

import numpy as np

from ..._arrays import Floats
from ..._model.chain import MAX_INTEGER
from ..._model.events import Variable
from ..._model.expr import Expr, names_in
from ..._model.ranges import Range, range_of
from ..._model.values import evaluate_all
from .search import SearchTooLongError, conjuncts, solutions
from .syntax import Place

# The numbers in the table of candidates, which is 400 MB.
_MAX_NUMBERS = 50_000_000


def initial_states(
    place: Place, condition: Expr, constants: Mapping[str, float], variables: Mapping[str, Variable]
) -> dict[str, Floats] | None:
    """By variable, its value in each of them. None if there is just one."""
    ranges: dict[str, Range] = {name: (value, value) for name, value in constants.items()}
    for name, v in variables.items():
        ranges[name] = (
            (-MAX_INTEGER, MAX_INTEGER) if v.low is None or v.high is None else (v.low, v.high)
        )
    with contextlib.suppress(SearchTooLongError):
        if len(list(itertools.islice(solutions(condition, ranges), 2))) < 2:
            return None
    # Variables join one by one, and each term strikes candidates as soon as it can be read.
    terms = [(term, names_in([term]) & variables.keys()) for term in conjuncts(condition)]
    columns: dict[str, Floats] = {}
    count = 1
    for name in variables:
        low, high = _narrowed(name, condition, ranges)
        if count * (high - low + 1) * len(variables) > _MAX_NUMBERS:
            raise place.error(
                "'init ... endinit' allows too many initial states to list: narrow it, or choose "
                "one with with_initial"
            )
        own = np.arange(low, high + 1, dtype=float)
        columns = {other: np.repeat(column, len(own)) for other, column in columns.items()}
        columns[name] = np.tile(own, count)
        for term, used in terms:
            if name in used and used <= columns.keys():
                holds = evaluate_all(term, {**constants, **columns})[id(term)] != 0
                columns = {other: column[holds] for other, column in columns.items()}
        count = len(columns[name])
    return columns


def _narrowed(name: str, condition: Expr, ranges: dict[str, Range]) -> tuple[int, int]:
    """The range of a variable without the ends in which the condition cannot hold."""

    def is_possible(low: int, high: int) -> bool:
        return bool(range_of(condition, ranges | {name: (float(low), float(high))})[1])

    low, high = map(int, ranges[name])
    values = range(low, high + 1)
    first = bisect.bisect_left(values, True, key=lambda value: is_possible(low, value))
    last = bisect.bisect_left(values, True, key=lambda value: not is_possible(value, high))
    return low + first, low + last - 1
