"""Interval arithmetic: what an expression can be while its names stay in their ranges."""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from .expr import Expr, postorder
from .values import FUNCTIONS

Range: TypeAlias = tuple[float, float]

_ANY: Range = (-math.inf, math.inf)
_CONDITIONS = ("lt", "le", "gt", "ge", "eq", "ne", "and", "or", "not")
# The rest take their extreme values at corners of their arguments' ranges.
_NOT_MONOTONE = ("pow", "mod", "eq", "ne", "sin", "cos", "tan")
# On single numbers, Python's own arithmetic is several times faster than NumPy's.
_PLAIN = {"add": operator.add, "sub": operator.sub, "mul": operator.mul, "div": operator.truediv}


def range_of(expr: Expr, ranges: Mapping[str, Range]) -> Range:
    """A range that holds every value of the expression while the names stay in theirs."""
    return ranges_by_node(postorder([expr]), ranges)[id(expr)]


def ranges_by_node(nodes: list[Expr], ranges: Mapping[str, Range]) -> dict[int, Range]:
    """The range of each node, by its identity."""
    known: dict[int, Range] = {}
    with np.errstate(all="ignore"):
        for node in nodes:
            if node._op == "const":
                result = (node._value, node._value)
            elif node._op == "name":
                result = ranges[node._value]
            else:
                result = _apply(node._op, [known[id(arg)] for arg in node._args])
            known[id(node)] = result
    return known


def _apply(op: str, args: list[Range]) -> Range:
    if op == "where":
        (sure, possible), then, otherwise = args
        if sure == possible:
            return then if sure else otherwise
        return min(then[0], otherwise[0]), max(then[1], otherwise[1])
    if op in ("and", "or", "not"):
        # Any number but 0 is true.
        args = [(float(not low <= 0 <= high), float(bool(low or high))) for low, high in args]
    (low, high), (least, most) = args[0], args[-1]
    if op == "abs":
        return max(low, -high, 0.0), max(-low, high)
    if low == high and least == most and op in _PLAIN and (least or op != "div"):
        value = _PLAIN[op](low, least)
        return _ANY if math.isnan(value) else (value, value)
    unknown = (0.0, 1.0) if op in _CONDITIONS else _ANY
    if low < high or least < most:
        if op in ("eq", "ne") and (high < least or most < low):
            return (float(op == "ne"),) * 2
        if op in _NOT_MONOTONE or (op in ("div", "floordiv") and least <= 0 <= most):
            return unknown
    corners = {(a,) if len(args) == 1 else (a, b) for a in (low, high) for b in (least, most)}
    values = [float(FUNCTIONS[op](*corner)) for corner in corners]
    return unknown if any(map(math.isnan, values)) else (min(values), max(values))
