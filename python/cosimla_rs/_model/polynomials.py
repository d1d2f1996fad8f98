"""Expressions as polynomials: their degree, and the variables in which they are none."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from .events import Variable
from .expr import Expr, is_condition, names_in, postorder

# No potential grows faster than one more than this power.
_MAX_GROWTH = 4
# A guard such as x > 1 may be redundant, as it is beside the rate x (x - 1).
_LOW_GUARD = 3


def growth_of(roots: Iterable[Expr], variables: Mapping[str, Variable]) -> int:
    """About the highest power of the variables that the expressions grow with; at least 1."""
    roots = list(roots)
    degrees: dict[int, float] = {}
    for node in postorder(roots):
        parts = [degrees[id(arg)] for arg in node._args]
        if node._op == "name":
            degrees[id(node)] = node._value in variables
        elif node._op == "mul":
            degrees[id(node)] = sum(parts)
        elif node._op == "pow" and node._args[1]._op == "const":
            degrees[id(node)] = parts[0] * max(node._args[1]._value, 0)
        else:
            degrees[id(node)] = 0 if is_condition(node) else max(parts, default=0)
    return max(1, round(min(max(degrees[id(root)] for root in roots), _MAX_GROWTH)))


def irregular_in(roots: Iterable[Expr], variables: Mapping[str, Variable]) -> set[str]:
    """The variables in which the expressions are no polynomials, but for guards at their least."""
    varies: dict[int, bool] = {}
    irregular: list[Expr] = []
    for node in postorder(roots):
        op, args = node._op, node._args
        varies[id(node)] = (op == "name" and node._value in variables) or any(
            varies[id(a)] for a in args
        )
        if op in ("add", "sub", "mul", "neg") or _is_low_guard(node, variables):
            continue
        if op == "pow" and args[1]._op == "const" and args[1]._value in range(_MAX_GROWTH + 1):
            continue
        if op in ("and", "or", "not", "where"):
            irregular += (arg for arg in args[: 1 if op == "where" else 2] if not is_condition(arg))
        elif op != "div" or varies[id(args[1])]:
            irregular += args[op == "div" :]
    return names_in(irregular) & variables.keys()


def _is_low_guard(node: Expr, variables: Mapping[str, Variable]) -> bool:
    if node._op not in ("gt", "ge") or node._args[0]._op != "name" or node._args[1]._op != "const":
        return False
    variable = variables.get(node._args[0]._value)
    return variable is not None and variable.low == 0 and node._args[1]._value <= _LOW_GUARD
