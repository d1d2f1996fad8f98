"""The values of formulas by NumPy, for what is computed once and not at each step."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .expr import Expr, postorder

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide, "pow": np.power,
    "floordiv": np.floor_divide, "mod": np.mod, "neg": np.negative, "abs": np.abs,
    "lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal,
    "eq": np.equal, "ne": np.not_equal, "and": np.logical_and, "or": np.logical_or,
    "not": np.logical_not, "min": np.minimum, "max": np.maximum, "where": np.where,
    "exp": np.exp, "log": np.log, "sqrt": np.sqrt, "floor": np.floor, "ceil": np.ceil,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "tanh": np.tanh,
    "log2": np.log2, "log10": np.log10, "log1p": np.log1p, "expm1": np.expm1,
}  # fmt: skip


def evaluate(root: Expr, values: Mapping[str, float]) -> float:
    return float(evaluate_all(root, values)[id(root)])


def evaluate_all(root: Expr, values: Mapping[str, Any]) -> dict[int, Any]:
    """The value of each term by its identity, where the names have numbers or arrays."""
    known: dict[int, Any] = {}
    with np.errstate(all="ignore"):
        for node in postorder([root]):
            if node._args:
                value = FUNCTIONS[node._op](*(known[id(arg)] for arg in node._args))
            else:
                value = values[node._value] if node._op == "name" else node._value
            known[id(node)] = np.asarray(value, dtype=float)
    return known
