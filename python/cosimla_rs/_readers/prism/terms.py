"""Builds expressions so that equal ones are one object, and without needless operations."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Iterable

from ..._model.expr import Expr, constant, symbol

# x op neutral is x; the operations but "div" and "sub" also commute.
_NEUTRAL = {"add": 0.0, "sub": 0.0, "mul": 1.0, "div": 1.0, "and": 1.0, "or": 0.0}
_OPPOSITE = {"eq": "ne", "ne": "eq"}
_SIGNS = {"add": (1, 1), "sub": (1, -1), "neg": (-1,)}


def literal(expr: Expr) -> float | None:
    return expr._value if expr._op == "const" else None


class Terms:
    """A table of expressions. The operands of "and", "or" and "not" must be worth 0 or 1."""

    def __init__(self) -> None:
        self._table: dict[object, Expr] = {}
        self.booleans: set[str] = set()
        self.zero, self.one = self.number(0), self.number(1)

    def number(self, value: float) -> Expr:
        found = self._table.get(value)
        return self._table.setdefault(value, constant(value)) if found is None else found

    def name(self, name: str) -> Expr:
        found = self._table.get(name)
        return self._table.setdefault(name, symbol(name)) if found is None else found

    def make(self, op: str, *args: Expr) -> Expr:
        key = (op, *map(id, args))
        found = self._table.get(key)
        if found is None:
            simpler = self._simplify(op, args)
            found = self._table[key] = Expr(op, args) if simpler is None else simpler
        return found

    def fold(self, op: str, terms: Iterable[Expr]) -> Expr:
        """The sum, product, conjunction or disjunction of any number of terms."""
        return functools.reduce(functools.partial(self.make, op), terms, self.number(_NEUTRAL[op]))

    def when(self, condition: Expr, value: Expr) -> Expr:
        """`value` where the condition holds, and 0 elsewhere."""
        return condition if literal(value) == 1 else self.make("where", condition, value, self.zero)

    def _simplify(self, op: str, args: tuple[Expr, ...]) -> Expr | None:
        first, last = literal(args[0]), literal(args[-1])
        if op in _NEUTRAL:
            if last == _NEUTRAL[op]:
                return args[0]
            if first == _NEUTRAL[op] and op not in ("sub", "div"):
                return args[1]
            if op in ("and", "or") and 1 - _NEUTRAL[op] in (first, last):
                return self.number(1 - _NEUTRAL[op])
        elif op == "where" and first is not None:
            return args[1 if first else 2]
        elif op in ("neg", "not") and first is not None:
            return self.number(0.0 - first if op == "neg" else 1 - first)
        elif op == "not" and args[0]._op in _OPPOSITE:
            return self.make(_OPPOSITE[args[0]._op], *args[0]._args)
        elif op == "ne" and last == 1 and args[0]._op == "name" and args[0]._value in self.booleans:
            return self.make("eq", args[0], self.zero)
        return None


def is_always_one(total: Expr) -> bool:
    """Whether a sum is plainly 1, as in p + (1 - p). False may also mean unknown."""
    number = 0.0
    counts: dict[int, int] = defaultdict(int)
    stack = [(total, 1)]
    # Formulas that share terms can make the sum exponentially long.
    for _ in range(1000):
        if not stack:
            return abs(number - 1) < 1e-12 and not any(counts.values())
        term, sign = stack.pop()
        if term._op in _SIGNS:
            stack += [(a, sign * s) for a, s in zip(term._args, _SIGNS[term._op], strict=True)]
        elif term._op == "const":
            number += sign * term._value
        else:
            counts[id(term)] += sign
    return False
