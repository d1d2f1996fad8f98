"""The weighted sums of variables within expressions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TypeAlias

from .expr import Expr, postorder

# Weights by column, with the constant under None.
_Form: TypeAlias = dict[int | None, float]

_COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")


def sums_in(
    roots: Iterable[Expr], columns: Mapping[str, int], parameters: Mapping[str, float]
) -> list[list[tuple[int, float]]]:
    """The largest sums of two or more variables, as columns and weights, without multiples.

    A comparison of two sums counts as their difference.
    """
    found: dict[tuple[tuple[int, float], ...], None] = {}

    def keep(form: _Form | None) -> None:
        terms = sorted((k, v) for k, v in (form or {}).items() if k is not None and v)
        if len(terms) > 1:
            unit = min((weight for _, weight in terms), key=abs)
            found[tuple((at, round(weight / unit, 9)) for at, weight in terms)] = None

    roots = list(roots)
    forms: dict[int, _Form | None] = {}
    largest = {id(root) for root in roots}
    nodes = postorder(roots)
    for node in nodes:
        parts = [forms[id(arg)] for arg in node._args]
        if node._op == "name" and node._value in columns:
            forms[id(node)] = {columns[node._value]: 1.0}
        elif node._op in ("name", "const"):
            forms[id(node)] = {None: parameters[node._value] if node._op == "name" else node._value}
        else:
            forms[id(node)] = _combined(node._op, parts)
            if forms[id(node)] is None:
                largest.update(map(id, node._args))
    for node in nodes:
        if id(node) in largest:
            keep(forms[id(node)])
        if node._op in _COMPARISONS:
            keep(_combined("sub", [forms[id(arg)] for arg in node._args]))
    return [list(terms) for terms in found]


def _combined(op: str, parts: list[_Form | None]) -> _Form | None:
    forms = [part for part in parts if part is not None]
    if len(forms) < len(parts) or not forms:
        return None
    first, last = forms[0], forms[-1]
    if op in ("add", "sub"):
        sign = 1 if op == "add" else -1
        return first | {key: first.get(key, 0) + sign * weight for key, weight in last.items()}
    if op == "mul" and first.keys() == {None}:
        first, last = last, first
    if op == "neg":
        factor = -1.0
    elif op in ("mul", "div") and last.keys() == {None} and 1e-150 < abs(last[None]) < 1e150:
        factor = last[None] if op == "mul" else 1 / last[None]
    else:
        return None
    return {key: factor * weight for key, weight in first.items()}
