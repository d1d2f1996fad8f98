"""Checks the types of PRISM expressions, and turns them into the package's expressions."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import NamedTuple

from ..._model.chain import unknown_name
from ..._model.expr import Expr
from .syntax import Node
from .terms import Terms

# Renaming can make a model far larger than its file.
MAX_OPERATIONS = 2_000_000

_LOGICAL = {"&": "and", "|": "or", "<=>": "eq", "=>": "or", "!": "not"}
_RELATIONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "=": "eq", "!=": "ne"}
_ARITHMETIC = {"+": "add", "-": "sub", "*": "mul", "/": "div", "^": "pow"}
OPERATORS = _LOGICAL | _RELATIONS | _ARITHMETIC
_BINARY_CONDITIONS = (_LOGICAL.keys() | _RELATIONS.keys()) - {"!"}
_ARITY = {"floor": 1, "ceil": 1, "round": 1, "pow": 2, "mod": 2, "log": 2, "min": 0, "max": 0}
_WANTED = {"bool": "a condition", "int": "an integer", "double": "a number"}


class Term(NamedTuple):
    """An expression with its PRISM type. It `varies` if it depends on a variable."""

    expr: Expr
    type: str
    varies: bool


class Translator:
    """Translates within one scope, which a renamed module sees through its `renaming`.

    `formulas` holds those to expand in place. As in PRISM, that happens before renaming.
    """

    def __init__(self, names: Mapping[str, Term], labels: Mapping[str, Expr]) -> None:
        self.terms = Terms()
        self.names = dict(names)
        self.labels = dict(labels)
        self.formulas: dict[str, Node] = {}
        self._operations = 0
        self.rename({})

    def rename(self, renaming: Mapping[str, str]) -> None:
        self._renaming = renaming
        self._done: dict[Node, Term] = {}

    def renamed(self, name: str) -> str:
        return self._renaming.get(name, name)

    def declare(self, name: str, kind: str, *, varies: bool) -> None:
        expr = self.terms.name(name)
        # As a comparison, a Boolean is known to be a condition, and makes a fast guard.
        if kind == "bool":
            self.terms.booleans.add(name)
            expr = self.terms.make("eq", expr, self.terms.one)
        self.names[name] = Term(expr, kind, varies)

    def typed(self, node: Node, kind: str, what: str) -> Term:
        """The term of a node that must have this type. An integer serves as a double."""
        return _require(node, self.term(node), kind, what)

    def fixed(self, node: Node, kind: str, what: str) -> Expr:
        """The expression of a node that may use constants only."""
        # Whether it is a whole number is checked on its value, which allows N/2 for even N.
        term = self.typed(node, "bool" if kind == "bool" else "double", what)
        if term.varies:
            raise node.place.error(f"{what} depends on a variable: it must be constant")
        return term.expr

    def term(self, root: Node) -> Term:
        done, stack = self._done, [root]
        while stack:
            node = stack[-1]
            if node in done:
                stack.pop()
                continue
            expands = node.op == "name" and node.value in self.formulas
            operands = (self.formulas[node.value],) if expands else node.args
            args = []
            for operand in operands:
                found = done.get(operand) or self._leaf(operand)
                if found is None:
                    # All of a long call's at once, or it would be searched again for each.
                    stack += reversed(operands) if len(operands) > 2 else [operand]
                    break
                args.append(found)
            else:
                self._operations += 1
                if self._operations > MAX_OPERATIONS:
                    raise node.place.error(
                        f"with its renamed modules, the model is beyond the limit of "
                        f"{MAX_OPERATIONS:,} operations"
                    )
                done[stack.pop()] = args[0] if expands else self._combine(node, args)
        return done[root]

    def _leaf(self, node: Node) -> Term | None:
        """Half of all nodes are numbers or plain names, which need no turn on the stack."""
        if node.op in _WANTED:
            return Term(self.terms.number(node.value), node.op, False)
        if node.op == "name" and node.value not in self.formulas:
            return self.names.get(self._renaming.get(node.value, node.value))
        return None

    def _combine(self, node: Node, args: list[Term]) -> Term:
        if node.op in _ARITHMETIC:
            return self._arithmetic(node, args)
        if node.op in _BINARY_CONDITIONS:
            return self._condition(node, *args)
        if (leaf := self._leaf(node)) is not None:
            return leaf
        if node.op == "name":
            name, known = self.renamed(node.value), [*self.names, *self.formulas]
            raise node.place.error(str(unknown_name(name, "an expression", known)))
        if node.op == "label":
            if node.value not in self.labels:
                cause = unknown_name(node.value, "an expression", self.labels, "label")
                raise node.place.error(str(cause))
            return Term(self.labels[node.value], "bool", True)
        expr, kind = self._call(node, args) if node.op == "call" else self._operator(node, args)
        return Term(expr, kind, any(arg.varies for arg in args))

    def _arithmetic(self, node: Node, args: list[Term]) -> Term:
        sign, left, right = node.op, args[0], args[-1]
        if left.type == "bool" or right.type == "bool":
            for arg in args:
                _require(node, arg, "double", f"an operand of {sign!r}")
        if len(args) == 1:
            return Term(self.terms.make("neg", left.expr), left.type, left.varies)
        kind = "int" if left.type == right.type == "int" and sign != "/" else "double"
        expr = self.terms.make(_ARITHMETIC[sign], left.expr, right.expr)
        return Term(expr, kind, left.varies or right.varies)

    def _condition(self, node: Node, left: Term, right: Term) -> Term:
        sign, first = node.op, left.expr
        logical = sign in _LOGICAL or (sign in ("=", "!=") and left.type == "bool")
        if not (left.type == "bool") == (right.type == "bool") == logical:
            for arg in (left, right):
                _require(node, arg, "bool" if logical else "double", f"an operand of {sign!r}")
        if sign == "=>":
            first = self.terms.make("not", first)
        expr = self.terms.make(OPERATORS[sign], first, right.expr)
        return Term(expr, "bool", left.varies or right.varies)

    def _operator(self, node: Node, args: list[Term]) -> tuple[Expr, str]:
        """What is left: '!' and '?'."""
        if node.op == "!":
            _require(node, args[0], "bool", "an operand of '!'")
            return self.terms.make("not", args[0].expr), "bool"
        _require(node, args[0], "bool", "what comes before '?'")
        kind = "bool" if args[1].type == "bool" else "double"
        _require(node, args[2], kind, "like the other branch of '?', the one after ':'")
        choice = self.terms.make("where", *(arg.expr for arg in args))
        return choice, "bool" if kind == "bool" else _widest(args[1:])

    def _call(self, node: Node, args: list[Term]) -> tuple[Expr, str]:
        make, name = self.terms.make, self.renamed(node.value)
        if name not in _ARITY:
            raise node.place.error(str(unknown_name(name, "an expression", _ARITY, "function")))
        if not args or _ARITY[name] not in (0, len(args)):
            raise node.place.error(
                f"{name} has {len(args)} arguments, and takes {_ARITY[name] or 'one or more'}"
            )
        for arg in args:
            _require(node, arg, "int" if name == "mod" else "double", f"an argument of {name}")
        exprs = [arg.expr for arg in args]
        if name == "log":
            return make("div", *(make("log", expr) for expr in exprs)), "double"
        if _ARITY[name] != 1:
            return functools.reduce(functools.partial(make, name), exprs), _widest(args)
        if args[0].type == "int":
            return exprs[0], "int"
        if name == "round":
            return make("floor", make("add", exprs[0], self.terms.number(0.5))), "int"
        return make(name, exprs[0]), "int"


def _widest(args: list[Term]) -> str:
    return "int" if all(arg.type == "int" for arg in args) else "double"


def _require(node: Node, term: Term, kind: str, what: str) -> Term:
    if term.type == kind or (term.type, kind) == ("int", "double"):
        return term
    if term.type == "bool":
        found = "a condition; (c ? 1 : 0) makes a number of one"
    elif kind == "bool":
        found = "a number; compare it, as in x>0"
    else:
        found = "a real number; '/' always gives one, and floor(...) makes an integer of it"
    raise node.place.error(f"{what} must be {_WANTED[kind]}, but is {found}")
