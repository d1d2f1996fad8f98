"""How near a state is to where a reward lives, read off the reward's expression."""

from __future__ import annotations

from .expr import Expr, apply, is_condition, postorder


def level_of(reward: Expr) -> Expr | None:
    """A number that is 0 where the reward may be other than 0, and falls with the distance.

    For `a + b > 80` it is `min(a + b - 81, 0)`. None if the form does not say where that is.
    """
    # For each node, the levels of its being true and of its being false.
    levels: dict[int, tuple[Expr | None, Expr | None]] = {}
    for node in postorder([reward]):
        levels[id(node)] = _levels(node, [levels[id(arg)] for arg in node._args])
    return levels[id(reward)][0]


def _levels(
    node: Expr, parts: list[tuple[Expr | None, Expr | None]]
) -> tuple[Expr | None, Expr | None]:
    op, args = node._op, node._args
    zero = [arg._op == "const" and arg._value == 0 for arg in args]
    if op in ("eq", "ne") and zero[1] and is_condition(args[0]):
        return parts[0] if op == "ne" else parts[0][::-1]
    if op in ("lt", "le", "gt", "ge", "eq", "ne"):
        excess = args[1] - args[0] if op in ("lt", "le") else args[0] - args[1]
        if op in ("eq", "ne"):
            pair = -abs(excess), _capped(abs(excess) - 1)
            return pair if op == "eq" else pair[::-1]
        strict = op in ("lt", "gt")
        return _capped(excess - strict), _capped(-excess - (not strict))
    if op in ("and", "or", "not"):
        truths = [
            part if is_condition(arg) else (_capped(abs(arg) - 1), -abs(arg))
            for arg, part in zip(args, parts, strict=True)
        ]
        if op == "not":
            return truths[0][::-1]
        true, false = zip(*truths, strict=True)
        return (_all(*true), _any(*false)) if op == "and" else (_any(*true), _all(*false))
    if op == "mul":
        return _all(parts[0][0], parts[1][0]), None
    if op in ("div", "neg", "abs", "pow", "sqrt"):
        return parts[0][0], None
    if op in ("add", "sub"):
        return parts[zero[0]][0] if any(zero) else _any(parts[0][0], parts[1][0]), None
    if op == "max" and any(zero):
        return _capped(args[zero[0]] - 1), None
    if op == "where":
        then, otherwise = (
            _all(side, part[0]) for side, part in zip(parts[0], parts[1:], strict=True)
        )
        return then if zero[2] else otherwise if zero[1] else _any(then, otherwise), None
    return None, None


def _capped(margin: Expr) -> Expr:
    return apply("min", margin, 0)


def _all(first: Expr | None, second: Expr | None) -> Expr | None:
    return second if first is None else first if second is None else first + second


def _any(first: Expr | None, second: Expr | None) -> Expr | None:
    return None if first is None or second is None else apply("max", first, second)
