"""Parses the declarations of the PRISM language, with one method for each."""

from __future__ import annotations

from typing import Any

from .expressions import ExpressionParser
from .syntax import (
    Branch,
    Command,
    Copy,
    Declaration,
    Definition,
    ModelType,
    Module,
    Node,
    Place,
    RewardItem,
    Rewards,
)
from .tokens import END, Tokens, is_quoted

_IS_CONTINUOUS = {"ctmc": True, "stochastic": True, "dtmc": False, "probabilistic": False}


def parse_declarations(text: str, start: Place) -> list[Any]:
    """The declarations in a text without comments, which begins at `start`."""
    parser, found = _Parser(Tokens(text, start)), []
    while parser.tokens.peek() != END:
        found.append(parser.declaration())
    parser.warn_of_towers()
    return found


class _Parser(ExpressionParser):
    """A keyword is one only where it is expected, so a constant may be named `rate`."""

    def declaration(self) -> Any:
        tokens = self.tokens
        place = tokens.place
        if tokens.peek() in _IS_CONTINUOUS:
            return ModelType(place, _IS_CONTINUOUS[tokens.take()])
        if tokens.accept("const"):
            typed = tokens.peek() in ("int", "double", "bool")
            return self._constant(tokens.take() if typed else "int")
        if tokens.accept("rate") or tokens.accept("prob"):
            return self._constant("double")
        if tokens.accept("formula"):
            return Definition(tokens.place, "formula", tokens.name(), self._between("=", ";"))
        if tokens.accept("label"):
            return Definition(tokens.place, "label", tokens.quoted(), self._between("=", ";"))
        if tokens.peek() == "init":
            condition = self._between("init", "endinit")
            return Definition(condition.place, "init", "init", condition)
        if tokens.accept("global"):
            return self._variable()
        if tokens.accept("module"):
            return self._module()
        if tokens.accept("rewards"):
            return self._rewards(place)
        raise tokens.error("a declaration, such as 'const', 'formula', 'module' or 'rewards'")

    def _between(self, opening: str, closing: str) -> Node:
        self.tokens.expect(opening)
        return self._until(closing)

    def _until(self, closing: str) -> Node:
        node = self.expression()
        self.tokens.expect(closing)
        return node

    def _constant(self, kind: str) -> Definition:
        tokens = self.tokens
        place, name = tokens.place, tokens.name()
        value = self.expression() if tokens.accept("=") else None
        tokens.expect(";")
        return Definition(place, kind, name, value)

    def _variable(self) -> Declaration:
        tokens = self.tokens
        place, name = tokens.place, tokens.name()
        tokens.expect(":")
        if tokens.accept("["):
            kind, bounds = "int", (self._until(".."), self._until("]"))
        elif tokens.peek() in ("int", "bool"):
            kind, bounds = tokens.take(), None
        else:
            raise tokens.error("'[' or 'bool' or 'int'")
        initial = self.expression() if tokens.accept("init") else None
        tokens.expect(";")
        return Declaration(place, name, kind, bounds, initial)

    def _module(self) -> Module | Copy:
        tokens = self.tokens
        module = Module(tokens.place, tokens.name(), [], [])
        if tokens.accept("="):
            return Copy(module.place, module.name, tokens.name(), self._renames())
        while not tokens.accept("endmodule"):
            if tokens.peek() == "[":
                module.commands.append(self._command())
            elif tokens.at_name():
                module.variables.append(self._variable())
            else:
                raise tokens.error("a variable, a command or 'endmodule'")
        return module

    def _renames(self) -> list[tuple[str, str]]:
        tokens = self.tokens
        renames: list[tuple[str, str]] = []
        tokens.expect("[")
        while not renames or tokens.accept(","):
            old = tokens.name()
            tokens.expect("=")
            renames.append((old, tokens.name()))
        tokens.expect("]")
        tokens.expect("endmodule")
        return renames

    def _action(self) -> str:
        tokens = self.tokens
        tokens.expect("[")
        name = tokens.take() if tokens.at_name() else ""
        tokens.expect("]")
        return name

    def _command(self) -> Command:
        tokens = self.tokens
        command = Command(tokens.place, self._action(), self._until("->"), [])
        if tokens.at_name() and tokens.peek(1) == "'":
            command.branches.append(Branch(None, [self._assignment()]))
        elif (tokens.peek(), tokens.peek(2)) == ("(", "'") or (
            (tokens.peek(), tokens.peek(1)) == ("true", ";")
        ):
            command.branches.append(Branch(None, self._update()))
        else:
            while not command.branches or tokens.accept("+"):
                command.branches.append(Branch(self._until(":"), self._update()))
        tokens.expect(";")
        return command

    def _update(self) -> list[tuple[str, Node]]:
        tokens = self.tokens
        assignments: list[tuple[str, Node]] = []
        if tokens.accept("true"):
            return assignments
        while not assignments or tokens.accept("&"):
            tokens.expect("(")
            assignments.append(self._assignment())
            tokens.expect(")")
        return assignments

    def _assignment(self) -> tuple[str, Node]:
        tokens = self.tokens
        name = tokens.name()
        tokens.expect("'")
        tokens.expect("=")
        return name, self.expression()

    def _rewards(self, place: Place) -> Rewards:
        tokens = self.tokens
        rewards = Rewards(place, tokens.quoted() if is_quoted(tokens.peek()) else None, [])
        while not tokens.accept("endrewards"):
            if tokens.peek() == END:
                raise tokens.error("'endrewards'")
            action = self._action() if tokens.peek() == "[" else None
            rewards.items.append(RewardItem(action, self._until(":"), self._until(";")))
        return rewards
