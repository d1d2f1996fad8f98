"""Finds texts that PRISM's syntax and this package's both accept, but group differently."""

from __future__ import annotations

from ..._model.expr import Expr, apply, constant, postorder, symbol
from ..._model.parse import fold
from .syntax import Node
from .translate import OPERATORS


def regrouped(ours: Expr, theirs: Node) -> Expr | None:
    """PRISM's reading in the package's terms, if it differs from the package's own."""
    other = _as_written(theirs)
    return None if _shape(other) == _shape(ours) else other


def _as_written(root: Node) -> Expr:
    """The tree with nothing expanded or simplified, and no part shared."""
    order, stack = [], [root]
    while stack:
        order.append(node := stack.pop())
        stack += node.args
    done: list[Expr] = []
    for node in reversed(order):
        first = len(done) - len(node.args)
        args = done[first:]
        if not args:
            expr = symbol(node.value) if node.op == "name" else constant(node.value)
        elif node.op == "call":
            expr = (
                fold(node.value, args) if node.value in ("min", "max") else apply(node.value, *args)
            )
        else:
            expr = apply("neg" if (node.op, len(args)) == ("-", 1) else OPERATORS[node.op], *args)
        done[first:] = [expr]
    return done[0]


def _shape(root: Expr) -> list[tuple[str, object]]:
    return [(node._op, node._value) for node in postorder([root])]
