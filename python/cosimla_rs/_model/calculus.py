"""Derivatives of expressions."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

from .expr import Expr, apply, constant, is_condition, postorder

ONE = constant(1)

# A slope of None is 0 everywhere.
Slope = Expr | None
# The derivative of each function of one argument, from the argument and the value.
_UNARY: dict[str, Callable[[Expr, Expr], Expr]] = {
    "neg": lambda x, y: constant(-1),
    "abs": lambda x, y: (x > 0) - (x < 0),
    "exp": lambda x, y: y,
    "log": lambda x, y: 1 / x,
    "log2": lambda x, y: 1 / (math.log(2) * x),
    "log10": lambda x, y: 1 / (math.log(10) * x),
    "log1p": lambda x, y: 1 / (1 + x),
    "expm1": lambda x, y: apply("exp", x),
    "sqrt": lambda x, y: 0.5 / y,
    "sin": lambda x, y: apply("cos", x),
    "cos": lambda x, y: -apply("sin", x),
    "tan": lambda x, y: 1 + y * y,
    "tanh": lambda x, y: 1 - y * y,
}
_STEPS = ("floor", "ceil", "floordiv", "mod")


def differentiate(root: Expr, slopes: Mapping[str, Expr]) -> Slope:
    """Along the direction in which each name moves at its slope. Steps count as flat."""
    return _slopes(root, slopes)[id(root)]


def steps_in(root: Expr, slopes: Mapping[str, Expr]) -> list[Expr]:
    """The conditions and roundings that move with these names, and so make `root` jump."""
    moves = _slopes(root, slopes)
    return [
        node
        for node in postorder([root])
        for args in [node._args[:1] if node._op == "where" else node._args]
        if (is_condition(node) or node._op in (*_STEPS, "where"))
        and any(moves[id(arg)] is not None for arg in args)
    ]


def _slopes(root: Expr, slopes: Mapping[str, Expr]) -> dict[int, Slope]:
    found: dict[int, Slope] = {}
    for node in postorder([root]):
        parts = [found[id(arg)] for arg in node._args]
        if node._op == "name":
            found[id(node)] = slopes.get(node._value)
        elif all(part is None for part in parts) or is_condition(node) or node._op in _STEPS:
            found[id(node)] = None
        else:
            found[id(node)] = _chained(node, parts)
    return found


def _chained(node: Expr, parts: list[Slope]) -> Slope:
    op, args = node._op, node._args
    if op in _UNARY:
        return _times(parts[0], _UNARY[op](args[0], node))
    if op == "where":
        return _either(args[0], *parts[1:])
    left, right = args
    if op in ("min", "max"):
        # At a tie this is the mean of the two sides, as a central difference would give.
        below = _either(left < right, *(parts if op == "min" else parts[::-1]))
        return _either(left == right, _times(_sum(*parts), constant(0.5)), below)
    factors: tuple[Expr, Expr]
    if op == "pow":
        # 0 ** n is flat in n, though its logarithm is not finite.
        by_exponent = apply("where", left, node * apply("log", left), 0)
        factors = apply("where", right, right * left ** (right - 1), 0), by_exponent
    else:
        factors = {
            "add": (ONE, ONE),
            "sub": (ONE, constant(-1)),
            "mul": (right, left),
            "div": (1 / right, -node / right),
        }[op]
    return _sum(*map(_times, parts, factors))


def _times(slope: Slope, factor: Expr) -> Slope:
    if slope is None or factor is ONE:
        return slope
    # A slope of 0 beats an infinite factor, as in sqrt(k * x) at x = 0.
    return factor if slope is ONE else apply("where", slope, slope * factor, 0)


def _sum(first: Slope, second: Slope) -> Slope:
    return second if first is None else first if second is None else first + second


def _either(condition: Expr, then: Slope, otherwise: Slope) -> Slope:
    if then is None and otherwise is None:
        return None
    return apply("where", condition, *(0 if part is None else part for part in (then, otherwise)))
