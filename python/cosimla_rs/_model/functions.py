"""The public functions of expressions."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeAlias

from .._errors import ModelError
from .expr import Expr, apply
from .parse import as_expr, fold

ExprLike: TypeAlias = "Expr | float | str"


def minimum(first: ExprLike | Iterable[ExprLike], *others: ExprLike) -> Expr:
    """Returns the expression for the smallest of the arguments, or of one list.

    >>> cs.minimum("jobs", 3)
    min(jobs, 3)
    """
    return fold("min", _terms(first, others))


def maximum(first: ExprLike | Iterable[ExprLike], *others: ExprLike) -> Expr:
    """Returns the expression for the largest of the arguments, or of one list.

    >>> cs.maximum("jobs - 3", 0)
    max(jobs - 3, 0)
    """
    return fold("max", _terms(first, others))


def _terms(first: ExprLike | Iterable[ExprLike], others: tuple[ExprLike, ...]) -> list[Expr]:
    if others or isinstance(first, str) or not isinstance(first, Iterable):
        return [as_expr(x) for x in (first, *others)]
    if not (terms := [as_expr(x) for x in first]):
        raise ModelError("an empty list has no minimum or maximum: give at least one value")
    return terms


def where(condition: ExprLike, then: ExprLike, otherwise: ExprLike) -> Expr:
    """Returns the expression that is `then` where the condition holds, else `otherwise`.

    The branch not taken may be NaN.

    >>> cs.where("jobs > 0", "1 / jobs", 0)
    where(jobs > 0, 1 / jobs, 0)
    """
    return apply("where", as_expr(condition), as_expr(then), as_expr(otherwise))


def exp(x: ExprLike) -> Expr:
    """Returns the expression for the exponential function of `x`.

    >>> cs.exp("-jobs / 10")
    exp((-jobs) / 10)
    """
    return apply("exp", as_expr(x))


def log(x: ExprLike) -> Expr:
    """Returns the expression for the natural logarithm of `x`.

    >>> cs.log("1 + jobs")
    log(1 + jobs)
    """
    return apply("log", as_expr(x))


def sqrt(x: ExprLike) -> Expr:
    """Returns the expression for the square root of `x`.

    >>> 2 * cs.sqrt("jobs")
    2 * sqrt(jobs)
    """
    return apply("sqrt", as_expr(x))


def floor(x: ExprLike) -> Expr:
    """Returns the expression for the largest integer not above `x`.

    >>> cs.floor("jobs / 2")
    floor(jobs / 2)
    """
    return apply("floor", as_expr(x))


def ceil(x: ExprLike) -> Expr:
    """Returns the expression for the smallest integer not below `x`.

    >>> cs.ceil("jobs / 2")
    ceil(jobs / 2)
    """
    return apply("ceil", as_expr(x))


def sin(x: ExprLike) -> Expr:
    """Returns the expression for the sine of `x`, in radians.

    >>> 1 + cs.sin("phase")
    1 + sin(phase)
    """
    return apply("sin", as_expr(x))


def cos(x: ExprLike) -> Expr:
    """Returns the expression for the cosine of `x`, in radians.

    >>> 1 + cs.cos("phase")
    1 + cos(phase)
    """
    return apply("cos", as_expr(x))


def tan(x: ExprLike) -> Expr:
    """Returns the expression for the tangent of `x`, in radians.

    >>> cs.tan("phase / 4")
    tan(phase / 4)
    """
    return apply("tan", as_expr(x))


def tanh(x: ExprLike) -> Expr:
    """Returns the expression for the hyperbolic tangent of `x`.

    >>> cs.tanh("jobs / 5")
    tanh(jobs / 5)
    """
    return apply("tanh", as_expr(x))
