"""Expressions over variables and parameters, as immutable graphs."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

import numpy as np

from .._errors import ModelError
from .._warnings import warn
from . import numpy_calls
from .numpy_calls import Indexing

if TYPE_CHECKING:
    from .draws import Draw

Operand: TypeAlias = "Expr | float"

_INFIX = {
    "add": "+", "sub": "-", "mul": "*", "div": "/", "floordiv": "//", "mod": "%", "pow": "**",
    "lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!=", "and": "&", "or": "|",
}  # fmt: skip
_PREFIX = {"neg": "-", "not": "~"}
_MAX_TEXT = 2000


class NoEntry(float):
    """The NaN that a table gives for an index that it lacks."""

    lookup: str
    allowed: str


def _operator(op: str, *, swap: bool = False) -> Callable[[Expr, Operand], Expr]:
    def method(self: Expr, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return numpy_calls.each(method, self, other)
        return apply(op, other, self) if swap else apply(op, self, other)

    return method


class Expr:
    """A formula in a model's variables and parameters. A condition is worth 1 or 0.

    Make one with `model.var`, `model.param`, operators, and the package's or NumPy's functions.
    With an array, an operation gives an array of expressions.

    >>> import numpy as np
    >>> jobs = cs.CTMC().var("jobs")
    >>> 2 * np.minimum(jobs, 3) + (jobs > 10)
    (2 * min(jobs, 3)) + (jobs > 10)
    """

    __slots__ = ("_args", "_op", "_value")

    def __init__(self, op: str, args: tuple[Expr, ...] = (), value: Any = None) -> None:
        self._op = op
        self._args = args
        self._value = value

    __add__, __radd__ = _operator("add"), _operator("add", swap=True)
    __sub__, __rsub__ = _operator("sub"), _operator("sub", swap=True)
    __mul__, __rmul__ = _operator("mul"), _operator("mul", swap=True)
    __truediv__, __rtruediv__ = _operator("div"), _operator("div", swap=True)
    __floordiv__, __rfloordiv__ = _operator("floordiv"), _operator("floordiv", swap=True)
    __mod__, __rmod__ = _operator("mod"), _operator("mod", swap=True)
    __pow__, __rpow__ = _operator("pow"), _operator("pow", swap=True)
    __and__, __rand__ = _operator("and"), _operator("and", swap=True)
    __or__, __ror__ = _operator("or"), _operator("or", swap=True)
    __lt__, __le__ = _operator("lt"), _operator("le")
    __gt__, __ge__ = _operator("gt"), _operator("ge")

    def __eq__(self, other: Operand) -> Expr:  # type: ignore[override]
        return _EQUAL(self, other)

    def __ne__(self, other: Operand) -> Expr:  # type: ignore[override]
        return _UNEQUAL(self, other)

    def __hash__(self) -> int:
        return id(self)

    def __neg__(self) -> Expr:
        return apply("neg", self)

    def __pos__(self) -> Expr:
        return self

    def __abs__(self) -> Expr:
        return apply("abs", self)

    def __invert__(self) -> Expr:
        return apply("not", self)

    def __floor__(self) -> Expr:
        return apply("floor", self)

    def __ceil__(self) -> Expr:
        return apply("ceil", self)

    def __float__(self) -> NoReturn:
        raise numpy_calls.no_number(self)

    __int__ = __float__

    def __index__(self) -> NoReturn:
        raise Indexing.error(self, sys._getframe(1))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return numpy_calls.ufunc(apply, ufunc, method, inputs, options)

    def __array_function__(self, function: Any, _: Any, args: Any, options: Any) -> Any:
        return numpy_calls.array_function(apply, function, args, options)

    # Hidden from type checkers, which would then accept any attribute.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in numpy_calls.METHODS:
                return lambda: apply(name, self)
            if name == "__array_struct__" and Indexing.was_refused(caller := sys._getframe(1)):
                raise Indexing.error(self, caller)
            raise AttributeError(f"an expression has no attribute {name!r}")

    def __bool__(self) -> bool:
        raise ModelError(
            f"'{self}' has no truth value until it meets a state: write (a > 0) & (b > 0) with "
            "parentheses for and, | for or, ~ for not, cs.where for if, np.isin for in, and "
            "cs.minimum or cs.maximum for min or max, np.min or np.max"
        )

    def __repr__(self) -> str:
        text: dict[int, str] = {}
        for node in postorder([self]):
            text[id(node)] = _format(node, text)[:_MAX_TEXT]
        return text[id(self)]

    def __reduce__(self) -> tuple[Any, ...]:
        # A flat list, since a long sum is deeper than pickle can recurse.
        nodes = postorder([self])
        at = {id(node): i for i, node in enumerate(nodes)}
        return _rebuild, ([(n._op, [at[id(a)] for a in n._args], n._value) for n in nodes],)


_EQUAL, _UNEQUAL = _operator("eq"), _operator("ne")


def _rebuild(flat: list[tuple[str, list[int], Any]]) -> Expr:
    nodes: list[Expr] = []
    for op, args, value in flat:
        nodes.append(Expr(op, tuple(nodes[i] for i in args), value))
    return nodes[-1]


def _format(node: Expr, text: Mapping[int, str]) -> str:
    op = node._op
    if op == "const":
        return repr(node._value).removesuffix(".0")
    if op == "where" and isinstance(missing := node._args[2]._value, NoEntry):
        return missing.lookup
    if op == "throughput":
        return f"throughput({', '.join(node._value)})"
    if not node._args:
        return str(getattr(node._value, "__name__", node._value))
    if op == "mean" and len(node._args) == 2:
        return "mean({}, given={})".format(*(text[id(arg)] for arg in node._args))
    if op not in _INFIX and op not in _PREFIX:
        return f"{op}({', '.join(text[id(a)] for a in node._args)})"
    parts = []
    for i, arg in enumerate(node._args):
        chained = i == 0 and op in ("add", "sub") and arg._op in ("add", "sub")
        compound = arg._op in _INFIX or text[id(arg)].startswith(("-", "~"))
        parts.append(f"({text[id(arg)]})" if compound and not chained else text[id(arg)])
    return _PREFIX[op] + parts[0] if op in _PREFIX else f" {_INFIX[op]} ".join(parts)


def constant(value: float) -> Expr:
    try:
        return Expr("const", value=float(value))
    except OverflowError:
        raise ModelError("a number is too large for floating point: rescale it") from None


def symbol(name: str) -> Expr:
    """A variable or a parameter. Names are resolved when a model is run."""
    return Expr("name", value=name)


def wrap(value: object) -> Expr:
    if isinstance(value, Expr):
        return value
    if isinstance(value, numbers.Real | np.bool_):
        return constant(value)  # type: ignore[arg-type]
    raise ModelError(
        f"{value!r:.80} cannot be part of an expression: use a number, a variable or a parameter"
    )


def warn_of_bool(what: str, value: object) -> None:
    """A set or a dict looks for the expression itself, and gives no chance to object."""
    warn(
        f"{what} is Python's {value}, and so the same in every state. A set cannot test a "
        f"variable: for a in {{1, 2}}, write np.isin(a, [1, 2]). If it is meant, pass {value:d}"
    )


def apply(op: str, *args: object) -> Expr:
    return Expr(op, tuple(wrap(arg) for arg in args))


def postorder(roots: Iterable[Expr]) -> list[Expr]:
    """Every distinct node, each after its arguments; without recursion."""
    seen: set[int] = set()
    order: list[Expr] = []
    # None marks that the node below it has had its arguments listed.
    stack: list[Any] = list(roots)[::-1]
    while stack:
        node = stack.pop()
        if node is None:
            order.append(stack.pop())
        elif id(node) not in seen:
            seen.add(id(node))
            stack += (node, None, *node._args[::-1])
    return order


def is_condition(root: Expr) -> bool:
    """Whether the expression is 0 or 1 by its form."""
    return root._op in ("lt", "le", "gt", "ge", "eq", "ne", "and", "or", "not")


def names_in(roots: Iterable[Expr]) -> set[str]:
    return {node._value for node in postorder(roots) if node._op == "name"}


def draws_in(roots: Iterable[Expr]) -> list[Draw]:
    return list(dict.fromkeys(node._value for node in postorder(roots) if node._op == "draw"))


def substitute(root: Expr, replacements: Mapping[str, Expr]) -> Expr:
    """`root` with the given names replaced, all at once."""
    return rewrite(root, lambda node: replacements.get(node._value) if node._op == "name" else None)


def rewrite(
    root: Expr, replacement: Callable[[Expr], Expr | None], *, outermost: bool = False
) -> Expr:
    """`root` with each node replaced for which the function gives an expression.

    If `outermost`, the function does not see what lies within a node that it replaces.
    """
    if outermost:
        found_for: dict[int, Expr | None] = {}
        waiting = [root]
        while waiting:
            if id(node := waiting.pop()) not in found_for:
                found_for[id(node)] = replacement(node)
                waiting += node._args[::-1] if found_for[id(node)] is None else ()
        return rewrite(root, lambda node: found_for.get(id(node)))
    new: dict[int, Expr] = {}
    for node in postorder([root]):
        found = replacement(node)
        if found is None:
            args = tuple(new[id(a)] for a in node._args)
            changed = any(a is not b for a, b in zip(args, node._args, strict=True))
            found = Expr(node._op, args) if changed else node
        new[id(node)] = found
    return new[id(root)]
