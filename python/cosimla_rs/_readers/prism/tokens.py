"""A PRISM text as a stream of tokens, and the wording of its syntax errors."""

from __future__ import annotations

import re
import string

from ..._errors import ModelError
from .syntax import Place

END = ""
NAME_STARTS = frozenset(string.ascii_letters + "_")

_TOKEN = re.compile(
    r"[A-Za-z_][A-Za-z_0-9]*|(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
    r'|<=>|[<>!]=|[-=]>|\.\.|"[^"]+"|\S'
)
# How far the parsers look past the present token.
_LOOKAHEAD = 3
_NOT_CHAINS = (
    "mdp", "nondeterministic", "ctmdp", "pomdp", "pta", "popta", "ma", "lts", "smg", "csg",
    "stpg", "tptg", "imdp", "idtmc", "ipomdp",
)  # fmt: skip
_UNSUPPORTED = {
    word: f"the model type {word!r} ({word.upper() if len(word) < 9 else 'MDP'}) is not "
    "supported: the model must be a ctmc or a dtmc"
    for word in _NOT_CHAINS
} | {
    "system": "'system ... endsystem' is not supported: remove it, and name the actions so that "
    "modules synchronise on those that they share",
    "clock": "a 'clock' variable is not supported: it belongs to a timed automaton",
    "invariant": "an 'invariant' is not supported: it belongs to a timed automaton",
    "observables": "'observables' are not supported: they belong to a POMDP",
    "observable": "an 'observable' is not supported: it belongs to a POMDP",
    "player": "a 'player' is not supported: it belongs to a game",
}


def is_quoted(word: str) -> bool:
    return len(word) > 1 and word[0] == '"'


class Tokens:
    """`words[at]` is the next token, and `places[at]` its line. The text has no comments."""

    def __init__(self, text: str, start: Place) -> None:
        self.words: list[str] = []
        self.places: list[Place] = []
        self.at = 0
        for offset, line in enumerate(text.split("\n")):
            if found := _TOKEN.findall(line):
                self.words += found
                self.places += [Place(start.source, start.line and start.line + offset)] * len(
                    found
                )
        self.words += [END] * _LOOKAHEAD
        self.places += (self.places[-1:] or [start]) * _LOOKAHEAD

    @property
    def place(self) -> Place:
        return self.places[self.at]

    def peek(self, ahead: int = 0) -> str:
        return self.words[self.at + ahead]

    def take(self) -> str:
        self.at += 1
        return self.words[self.at - 1]

    def accept(self, word: str) -> bool:
        """Pass over this word if it is next."""
        found = self.words[self.at] == word
        self.at += found
        return found

    def expect(self, word: str) -> None:
        if self.words[self.at] != word:
            raise self.error(repr(word) if word else "the end")
        self.at += 1

    def at_name(self) -> bool:
        return self.words[self.at][:1] in NAME_STARTS

    def name(self, expected: str = "a name") -> str:
        if not self.at_name():
            raise self.error(expected)
        return self.take()

    def quoted(self) -> str:
        if not is_quoted(self.peek()):
            raise self.error("a name in double quotes")
        return self.take()[1:-1]

    def error(self, expected: str) -> ModelError:
        """The error for a next token that is not what was expected."""
        word, before = self.peek(), self.words[self.at - 1] if self.at else ""
        # A keyword of another kind of model may have been taken for a name.
        for suspect in (word, before):
            if suspect in _UNSUPPORTED:
                return self.place.error(_UNSUPPORTED[suspect])
        if word == "[" and before in ("->", "+"):
            return self.place.error("an interval of probabilities or rates is not supported")
        cause = "the text ends too soon" if word == END else f"{word!r:.40} is unexpected"
        cause += f" after {before!r:.40}" if before else ""
        last = self.places[self.at - 1]
        if expected == "';'" and (word == END or last != self.place):
            return last.error(f"syntax error: {cause}; a ';' may be missing")
        return self.place.error(f"syntax error: {cause}; expected {expected}")
