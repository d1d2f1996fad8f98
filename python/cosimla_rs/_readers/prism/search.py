"""The values of constants, and the states that satisfy a condition, before any run."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

from ..._model.expr import Expr, names_in, postorder
from ..._model.ranges import Range, range_of, ranges_by_node


class SearchTooLongError(Exception):
    """The states that satisfy a condition could not be found in reasonable time."""


def value_of(expr: Expr, constants: Mapping[str, Range]) -> float:
    """The value of an expression in constants only; NaN if it has none."""
    return values_of([expr], constants)[0]


def values_of(exprs: Sequence[Expr], constants: Mapping[str, Range]) -> list[float]:
    """The values of many, whose shared parts are evaluated once."""
    known = ranges_by_node(postorder(exprs), constants)
    return [low if low == high else math.nan for low, high in (known[id(e)] for e in exprs)]


def solutions(condition: Expr, ranges: Mapping[str, Range]) -> Iterator[dict[str, float]]:
    """The whole-number points of the ranges at which the condition holds, by bisection."""
    nodes = postorder([condition])
    used = names_in([condition])
    order = sorted(ranges, key=lambda name: name not in used)
    # Nearly every condition is a list of equations, which need no search.
    start = dict(ranges)
    for term in conjuncts(condition):
        if term._op == "eq" and term._args[0]._op == "name":
            name = term._args[0]._value
            low, high = range_of(term._args[1], start)
            if low == high and low.is_integer() and start[name][0] <= low <= start[name][1]:
                start[name] = (low, low)
    stack, work = [start], 0
    while stack:
        box = stack.pop()
        work += len(nodes) + len(box)
        if work > 200_000 + 4 * len(nodes):
            raise SearchTooLongError
        least, most = ranges_by_node(nodes, box)[id(condition)]
        if not most:
            continue
        name = next((name for name in order if box[name][0] < box[name][1]), None)
        if name is not None:
            low, high = box[name]
            middle = float((int(low) + int(high)) // 2)
            stack += [box | {name: (middle + 1, high)}, box | {name: (low, middle)}]
        elif least:
            yield {name: low for name, (low, _) in box.items()}


def conjuncts(condition: Expr) -> list[Expr]:
    """The distinct conditions that "and" joins."""
    found, seen, stack = [], set(), [condition]
    while stack:
        term = stack.pop()
        if id(term) not in seen:
            seen.add(id(term))
            if term._op == "and":
                stack += reversed(term._args)
            else:
                found.append(term)
    return found
