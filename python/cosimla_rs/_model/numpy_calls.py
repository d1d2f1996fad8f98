"""What NumPy's functions mean for expressions, and the errors for uses that need a number."""

from __future__ import annotations

import functools
import inspect
import operator
from collections.abc import Callable, Set
from types import CodeType, FrameType
from typing import Any

import numpy as np

from .._errors import ModelError

# From an operation's name and its arguments, the expression.
Apply = Callable[..., Any]

# On an array of expressions, NumPy calls these as methods of each.
METHODS = ("cos", "exp", "expm1", "log", "log10", "log1p", "log2", "sin", "sqrt", "tan", "tanh")
_OPERATIONS = {name: name for name in (*METHODS, "add", "ceil", "floor")} | {
    "subtract": "sub", "multiply": "mul", "divide": "div", "floor_divide": "floordiv",
    "remainder": "mod", "power": "pow", "float_power": "pow", "negative": "neg",
    "absolute": "abs", "fabs": "abs", "minimum": "min", "maximum": "max",
    "less": "lt", "less_equal": "le", "greater": "gt", "greater_equal": "ge",
    "equal": "eq", "not_equal": "ne", "logical_and": "and", "logical_or": "or",
    "logical_not": "not", "bitwise_and": "and", "bitwise_or": "or", "invert": "not",
}  # fmt: skip
_MIRRORED = {"lt": "gt", "le": "ge", "gt": "lt", "ge": "le", "eq": "eq", "ne": "ne"}
_FORMULAS: dict[str, Callable[..., Any]] = {
    "positive": lambda x: x,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "sign": lambda x: (x > 0) - (x < 0),
    "exp2": lambda x: 2**x,
    "hypot": lambda x, y: np.sqrt(x * x + y * y),
}
# NumPy's own errors for these do not show the cause.
_LOOKUPS_AND_ROUNDING = (np.choose, np.interp, np.round, np.around)


class NoNumberError(ModelError, TypeError):
    """An expression was used where Python needs a number at once."""


def ufunc(apply: Apply, function: np.ufunc, method: str, inputs: Any, options: Any) -> Any:
    """An expression; or if an input is an array, an array of them."""
    name = function.__name__
    if method != "__call__":
        return getattr(function, method)(*(np.asarray(x, object) for x in inputs), **options)
    if options:
        raise NoNumberError(
            f"np.{name} takes an expression only in a plain call, without out= or other options: "
            "write x = x * a in place of x *= a"
        )
    if name not in _OPERATIONS and name not in _FORMULAS:
        raise _unsupported(name)

    def one(*args: Any) -> Any:
        if name in _FORMULAS:
            return _FORMULAS[name](*args)
        op = _OPERATIONS[name]
        # As Python turns 2 < a into a > 2, so that a NumPy number gives the same fingerprint.
        if op in _MIRRORED and isinstance(args[0], int | float):
            return apply(_MIRRORED[op], *args[::-1])
        return apply(op, *args)

    return each(one, *inputs)


def array_function(apply: Apply, function: Any, args: Any, options: Any) -> Any:
    """NumPy's own code for `where`, `select`, `clip` and `isin` would ask for a truth value."""

    def where(*parts: Any) -> Any:
        return each(lambda *one: apply("where", *one), *parts)

    def select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
        for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
            default = where(condition, choice, default)
        return default

    def clip(a: Any, a_min: Any = None, a_max: Any = None, min: Any = None, max: Any = None) -> Any:
        for bound, limit in ((a_min, "max"), (min, "max"), (a_max, "min"), (max, "min")):
            if bound is not None:
                a = each(apply, limit, a, bound)
        return a

    def isin(element: Any, test_elements: Any) -> Any:
        # A set is put in order, so that the expression is the same in every process.
        values = sorted(test_elements, key=str) if isinstance(test_elements, Set) else test_elements
        tests = [element == value for value in np.ravel(values)]
        return functools.reduce(operator.or_, tests) if tests else apply("ne", 0, 0)

    if function in _LOOKUPS_AND_ROUNDING:
        raise _unsupported(function.__name__)
    if function is np.where and len(args) == 3:
        return where(*args)
    own: dict[Any, Callable[..., Any]] = {np.select: select, np.clip: clip, np.isin: isin}
    return own.get(function, inspect.unwrap(function))(*args, **options)


def each(function: Callable[..., Any], *inputs: Any) -> Any:
    """The function of each element, with broadcasting; of single values, a single value."""
    arrays = [np.asarray(x, object) for x in inputs]
    spread = np.broadcast_arrays(*arrays)
    out = np.empty(spread[0].shape, object)
    for at in np.ndindex(out.shape):
        values = (array[at] for array in spread)
        out[at] = function(*(x.item() if isinstance(x, np.generic) else x for x in values))
    return out[()]


def _unsupported(name: str) -> NoNumberError:
    return NoNumberError(
        f"the function {name} does not work on expressions: write it with arithmetic and exp, log, "
        "sqrt, floor, ceil, sin, cos, tan, tanh, minimum, maximum and where, or list its values "
        "with model.table"
    )


def no_number(expression: object) -> NoNumberError:
    return NoNumberError(
        f"'{expression!s:.200}' is no number until it meets a state: in place of math.exp, "
        "math.log or math.sqrt, use cs.exp, cs.log or cs.sqrt, or NumPy's; for int, use cs.floor; "
        "for a lookup, model.table. A parameter's value is model.parameters[name]"
    )


class Indexing:
    """Words the error of `values[a]`.

    A list passes on the error of `a.__index__`. An array drops it, converts `a` to an array, and
    raises its own. So a conversion by the same instruction of the caller gets the error again.
    """

    _refused: tuple[CodeType, int] | None = None

    @classmethod
    def error(cls, expression: object, caller: FrameType) -> NoNumberError:
        cls._refused = caller.f_code, caller.f_lasti
        return NoNumberError(
            f"'{expression!s:.200}' is no integer until it meets a state, so it cannot be a count "
            f"or index a list or an array: write model.table(values)[{expression!s:.200}]"
        )

    @classmethod
    def was_refused(cls, caller: FrameType) -> bool:
        refused, cls._refused = cls._refused, None
        return refused is not None and refused[0] is caller.f_code and refused[1] == caller.f_lasti
