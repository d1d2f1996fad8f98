"""Expressions from text. The text is parsed, and never evaluated by Python."""

from __future__ import annotations

import ast
import functools
import re

from .._errors import ModelError
from .expr import Expr, apply, constant, symbol, wrap

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)"
    r"|(?P<given>,\s*given\s*=(?!=))|(?P<title>'[^']*')|(?P<sign>\*\*|//|[<>=!]=|&&|\|\||[-+*/%^<>=&|~!(),]))"
)
# In text, & | ~ bind looser than comparisons, so "a > 0 & b > 0" means what it seems to.
_SPELLINGS = {
    "&": "and", "&&": "and", "|": "or", "||": "or", "~": "not", "!": "not", "^": "**", "=": "==",
    "true": "1", "True": "1", "false": "0", "False": "0",
    "and": "and", "or": "or", "not": "not", "if": "if", "else": "else",
}  # fmt: skip
_OPERATORS: dict[type, str] = {
    ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div", ast.FloorDiv: "floordiv",
    ast.Mod: "mod", ast.Pow: "pow", ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge",
    ast.Eq: "eq", ast.NotEq: "ne", ast.And: "and", ast.Or: "or", ast.USub: "neg", ast.Not: "not",
}  # fmt: skip
_UNARY = (
    "abs", "ceil", "cos", "exp", "expm1", "floor", "log", "log10", "log1p", "log2", "sin", "sqrt",
    "tan", "tanh",
)  # fmt: skip
_ARITY = dict.fromkeys(_UNARY, 1) | {"pow": 2, "mod": 2, "where": 3}
_ARITY |= {"mean": 1, "variance": 1, "covariance": 2, "derivative": 2}
_FOLDS = {"min": "min", "minimum": "min", "max": "max", "maximum": "max"}
_FUNCTIONS = sorted([*_ARITY, *_FOLDS, "throughput"])
_MAX_LENGTH = 100_000


def as_expr(value: object) -> Expr:
    """An expression from an expression, a number or text."""
    return parse(value) if isinstance(value, str) else wrap(value)


def parse(text: str) -> Expr:
    try:
        if len(text) > _MAX_LENGTH:
            raise SyntaxError(f"it is longer than {_MAX_LENGTH} characters")
        return _convert(ast.parse(_respell(text), mode="eval").body)
    except SyntaxError as error:
        cause = error.msg
    except (RecursionError, MemoryError):
        cause = "it is nested too deeply"
    raise ModelError(
        f"cannot read the expression {text!r:.200}: {cause}. Use names, numbers, arithmetic, "
        f"comparisons, & | ~ and the functions {', '.join(_FUNCTIONS)}"
    )


def _respell(text: str) -> str:
    """Python source for the text. Names are encoded, so that `lambda` can be one."""
    words = []
    position, end = 0, len(text.rstrip())
    while position < end:
        token = _TOKEN.match(text, position)
        if token is None:
            raise SyntaxError(f"{text[position:].lstrip()[0]!r} is unexpected")
        word, position = token.group().strip(), token.end()
        if word in _SPELLINGS:
            word = _SPELLINGS[word]
        elif token.lastgroup == "name":
            word = "_" + word.encode().hex()
        elif token.lastgroup == "given":
            word = ", given="
        elif token.lastgroup == "title":
            word = repr(word[1:-1])
        elif token.lastgroup == "number" and word.isdigit():
            word += "."
        words.append(word)
    return " ".join(words)


def _name(node: ast.Name) -> str:
    return bytes.fromhex(node.id[1:]).decode()


def _convert(node: ast.expr) -> Expr:
    match node:
        case ast.Constant(value=int() | float() as value):
            return constant(value)
        case ast.Name():
            return symbol(_name(node))
        case ast.UnaryOp(op=ast.UAdd()):
            return _convert(node.operand)
        case ast.UnaryOp():
            return apply(_OPERATORS[type(node.op)], _convert(node.operand))
        case ast.BinOp():
            return apply(_OPERATORS[type(node.op)], _convert(node.left), _convert(node.right))
        case ast.BoolOp():
            return fold(_OPERATORS[type(node.op)], [_convert(v) for v in node.values])
        case ast.Compare() if all(type(op) in _OPERATORS for op in node.ops):
            terms = [_convert(v) for v in (node.left, *node.comparators)]
            ops = [_OPERATORS[type(op)] for op in node.ops]
            return fold("and", [apply(op, *terms[i : i + 2]) for i, op in enumerate(ops)])
        case ast.IfExp():
            return apply("where", *map(_convert, (node.test, node.body, node.orelse)))
        case ast.Call(func=ast.Name() as function, args=[x], keywords=[given]):
            if _name(function) == "mean":
                return apply("mean", _convert(x), _convert(given.value))
        case ast.Call(func=ast.Name() as function, keywords=[]):
            if _name(function) == "throughput" and node.args:
                return Expr("throughput", value=tuple(map(_title, node.args)))
            return _call(_name(function), [_convert(arg) for arg in node.args])
    raise SyntaxError("it is not a formula")


def _title(node: ast.expr) -> str:
    """An event's name, which is in single quotes unless it is one word."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        return node.value
    if not isinstance(node, ast.Name):
        raise SyntaxError("throughput takes names of events, such as serve or 'service 1'")
    return _name(node)


def _call(name: str, args: list[Expr]) -> Expr:
    if name in _FOLDS and args:
        return fold(_FOLDS[name], args)
    if _ARITY.get(name) == len(args):
        return apply(name, *args)
    raise SyntaxError(f"there is no function {name!r} of {len(args)} arguments")


def fold(op: str, terms: list[Expr]) -> Expr:
    """A binary operation applied along `terms` from the left."""
    return functools.reduce(functools.partial(apply, op), terms)
