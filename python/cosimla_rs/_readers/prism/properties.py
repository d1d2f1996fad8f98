"""PRISM's properties: which ones ask for a steady state, and how a file of them divides."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..._model.properties import NAMED, SUPPORTED, steady_state_query
from .declarations import parse_declarations
from .grammar import check_property
from .syntax import Definition, Place, without_comments

_TOKEN = re.compile(r'"[^"\n]*"|[\w.]+|\S')
_DEFINITIONS = ("const", "rate", "prob", "label", "formula")


class Property(NamedTuple):
    """`name` is the text itself if the file gives none."""

    place: Place
    name: str
    text: str

    def __str__(self) -> str:
        return self.text if self.name == self.text else f'"{self.name}": {self.text}'


class PropertiesFile(NamedTuple):
    definitions: list[Definition]
    steady: list[Property]
    skipped: list[Property]


def parse_properties(text: str, source: str, constants: Iterable[str]) -> PropertiesFile:
    """`constants` are the model's, which may number a reward, as in R{k}."""
    found = PropertiesFile([], [], [])
    names = set()
    for place, statement in _statements(without_comments(text, source), source):
        if _TOKEN.findall(statement[:10])[0] in _DEFINITIONS:
            found.definitions.extend(parse_declarations(statement + ";", place))
            continue
        named = NAMED.match(statement)
        body = " ".join(statement[named.end() if named else 0 :].split())
        if named and named[1] in names:
            raise place.error(f"two properties are named {named[1]!r}")
        entry = Property(place, named[1] if named else body, body)
        names.add(entry.name)
        if steady_state_query(body) is not None:
            found.steady.append(entry)
            continue
        found.skipped.append(entry)
    known = {*constants, *(definition.name for definition in found.definitions)}
    for entry in found.skipped:
        check_property(entry.text, entry.place, known)
    if not found.steady:
        others = "; ".join(entry.text for entry in found.skipped)
        raise Place(source, 0).error(
            f"there is no steady-state property: {SUPPORTED}. Skipped: {others or 'nothing':.500}"
        )
    return found


def _statements(text: str, source: str) -> Iterator[tuple[Place, str]]:
    """Split at semicolons, and where older files have none, between adjacent expressions."""
    depth, start, line, counted = 0, None, 1, 0
    first = previous = ""
    end = 0
    for match in _TOKEN.finditer(text + "\n;"):
        token = match[0]
        adjacent = (
            first not in _DEFINITIONS
            and re.match(r'[\w"(!]', token)
            and re.match(r'[\w")\]]', previous)
            and (previous == "]" or "\n" in text[end : match.start()])
        )
        if start is not None and (token == ";" or (depth == 0 and adjacent)):
            line += text.count("\n", counted, start)
            if depth:
                raise Place(source, line).error("syntax error: the brackets do not match")
            yield Place(source, line), text[start:end]
            counted, start = start, None
        if start is None and token != ";":
            start, first = match.start(), token
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        previous, end = token, match.end()
