"""Parses PRISM's expressions by operator precedence, without recursion.

Generated files have millions of tokens, and a general parser in Python takes ten times as long.
"""

from __future__ import annotations

from ..._errors import ModelError
from ..._model.chain import MAX_INTEGER
from ..._warnings import listed, warn
from .syntax import Node, Place
from .tokens import END, NAME_STARTS, Tokens, is_quoted

MAX_DEPTH = 10_000

# How tightly each operator binds, as in the section "Expressions" of PRISM's manual.
_CHOICE, _NOT, _POWER, _NEGATION = 1, 6, 11, 12
_BINARY = {
    "?": _CHOICE, "=>": 2, "<=>": 3, "|": 4, "&": 5, "=": 7, "!=": 7,
    "<": 8, "<=": 8, ">": 8, ">=": 8, "+": 9, "-": 9, "*": 10, "/": 10, "^": _POWER,
}  # fmt: skip
_PREFIX = {"!": _NOT, "-": _NEGATION}
_TO_THE_RIGHT = ("?", "=>", "^")
# No operator reaches past an open bracket, nor past a '?' that waits for its ':'.
_OPEN = 0

# An operator that waits for its last operand: how tightly it binds, its sign or the name of its
# function, its place, and the operands before.
_Pending = tuple[int, str, Place, tuple[Node, ...]]


def parse_expression(text: str, start: Place, *, quiet: bool = False) -> Node:
    parser = ExpressionParser(Tokens(text, start))
    node = parser.expression()
    parser.tokens.expect(END)
    if not quiet:
        parser.warn_of_towers()
    return node


class ExpressionParser:
    """Equal expressions on one line become one node, and so are translated once."""

    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens
        self._nodes: dict[object, Node] = {}
        self._towers: list[Place] = []

    def expression(self) -> Node:
        """The longest expression that starts at the next token."""
        tokens, nodes = self.tokens, self._nodes
        words, places, at = tokens.words, tokens.places, tokens.at
        pending: list[_Pending] = []
        operand: Node | None = None
        while True:
            word, place = words[at], places[at]
            at += 1
            if operand is None:
                if word == "(":
                    pending.append((_OPEN, word, place, ()))
                elif word in _PREFIX:
                    pending.append((_PREFIX[word], word, place, ()))
                elif words[at] == "(" and word[:1] in NAME_STARTS:
                    pending.append((_OPEN, word, place, ()))
                    at += 1
                else:
                    operand = nodes.get(word)
                    if operand is None or operand.place is not place:
                        tokens.at = at - 1
                        operand = nodes[word] = self._leaf(word, place)
                if len(pending) > MAX_DEPTH:
                    raise _too_deep(place)
                continue
            binding = _BINARY.get(word, _OPEN)
            yields_to = binding + (word in _TO_THE_RIGHT) or _CHOICE
            while pending and pending[-1][0] >= yields_to:
                _, sign, where, before = pending.pop()
                operand = self._node(sign, where, (*before, operand))
            if binding:
                if binding == _POWER and pending and pending[-1][0] == _POWER:
                    self._towers.append(place)
                pending.append((_OPEN if word == "?" else binding, word, place, (operand,)))
                operand = None
            elif pending:
                tokens.at = at - 1
                operand = self._close(pending, word, operand)
            else:
                tokens.at = at - 1
                return operand

    def warn_of_towers(self) -> None:
        if self._towers:
            first, *others = dict.fromkeys(self._towers)
            more = f" (and line {listed([str(p.line) for p in others])})" if others else ""
            warn(
                f"{first}{more}: a^b^c was read as a^(b^c), as PRISM's parser reads it. PRISM's "
                "manual says (a^b)^c, and Storm refuses it: add parentheses"
            )

    def _close(self, pending: list[_Pending], word: str, operand: Node) -> Node | None:
        """End an operand within brackets or before a ':'. None if another must follow."""
        _, opening, place, before = pending.pop()
        operands = (*before, operand)
        if opening == "?" and word == ":":
            pending.append((_CHOICE, opening, place, operands))
            return None
        if opening not in ("?", "(") and word == ",":
            pending.append((_OPEN, opening, place, operands))
            return None
        if opening == "?" or word != ")":
            raise self.tokens.error("':'" if opening == "?" else "')'")
        if opening == "(":
            return operand
        if opening == "func" and operands[0].op == "name":
            return self._node("call", place, operands[1:], operands[0].value)
        return self._node("call", place, operands, opening)

    def _node(self, op: str, place: Place, args: tuple[Node, ...], name: str | None = None) -> Node:
        key = (op, args, name)
        node = self._nodes.get(key)
        if node is None:
            depth = 0
            for arg in args:
                if arg.depth > depth:
                    depth = arg.depth
            if depth >= MAX_DEPTH:
                raise _too_deep(place)
            node = self._nodes[key] = Node(op, place, args, name, depth + 1)
        return node

    def _leaf(self, word: str, place: Place) -> Node:
        if word in ("true", "false"):
            return Node("bool", place, (), float(word == "true"))
        if word[:1] in NAME_STARTS:
            return Node("name", place, (), word)
        if is_quoted(word):
            return Node("label", place, (), word[1:-1])
        if not (word.isascii() and word.lstrip(".")[:1].isdigit()):
            raise self.tokens.error("an expression")
        value, whole = float(word), word.isdigit()
        if value > (MAX_INTEGER if whole else 1.7e308):
            raise place.error(f"the number {word:.30} is too large")
        return Node("int" if whole else "double", place, (), value)


def _too_deep(place: Place) -> ModelError:
    return place.error(
        f"an expression is nested too deeply, beyond the limit of {MAX_DEPTH:,} levels"
    )
