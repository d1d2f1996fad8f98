"""Parses SBML safely, and refuses by name what a Markov chain of counts cannot express."""

from __future__ import annotations

import re
from typing import Any
from xml.parsers import expat

from ..._errors import ModelError
from ..._extras import require
from .attributes import left_out

# libSBML recurses over elements and over the terms of a sum, and would overflow its stack.
MAX_DEPTH = 300
MAX_FORMULA_ELEMENTS = 10_000

AVOGADRO = 6.02214179e23  # The value that the SBML specification fixes.

# The specification's rules for annotations and for notes, neither of which bears on the dynamics.
_ABOUT_COMMENTARY = frozenset([*range(10401, 10405), *range(10801, 10806)])

# An element that lacks required attributes: the byte at which it starts, its tag, and their values.
_Gap = tuple[int, str, dict[str, str]]


class SbmlError(ModelError):
    """A fault at a line, to which the reader adds the name of the file."""

    def __init__(self, message: str, line: int = 0) -> None:
        super().__init__(message)
        self.line = line


def describe(element: Any) -> str:
    """An element as a message names it, such as "kinetic law of reaction 'R1'"."""
    kind = re.sub("[A-Z]", lambda m: " " + m[0].lower(), element.getElementName())
    if kind in ("kinetic law", "stoichiometry math"):
        return f"{kind} of {describe(element.getParentSBMLObject())}"
    name = element.getSpecies() if kind == "species reference" else element.getId()
    return f"{kind} {name!r}" if name else kind


def fault(element: Any, cause: str) -> SbmlError:
    return SbmlError(f"the {describe(element)} {cause}", element.getLine())


def parse_document(text: str) -> tuple[Any, list[str]]:
    """The libSBML document, and the required attributes that had to be filled in.

    The document owns its model, and must outlive every use of it.
    """
    libsbml = require("libsbml", "sbml")
    # The text is decoded already, so the encoding that it declares no longer holds.
    body = re.sub(r"\A(\s*)<\?xml\s[^>]*>", lambda m: "\n" * m[0].count("\n"), text)
    body, filled = _completed(body, _check_xml(body))
    document = libsbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + body)
    for error in map(document.getError, range(document.getNumErrors())):
        if (error.isError() or error.isFatal()) and error.getErrorId() not in _ABOUT_COMMENTARY:
            # A message states the rule, then cites the specification, then gives the details.
            rule, _, rest = error.getMessage().partition("\nReference:")
            cause = " ".join((rest.partition("\n")[2].strip() or rule).split())
            raise SbmlError(f"not valid SBML: {error.getShortMessage()}: {cause}", error.getLine())
    if document.getLevel() not in (2, 3):
        raise SbmlError(f"SBML level {document.getLevel()} is not supported: use level 2 or 3")
    if document.getModel() is None:
        raise SbmlError("the document holds no model")
    _refuse_other_dynamics(document.getModel())
    return document, filled


def _completed(text: str, gaps: list[_Gap]) -> tuple[str, list[str]]:
    """The text with the missing attributes, each line where it was, and what they are."""
    data, pieces, end = text.encode(), [], 0
    filled: dict[str, None] = {}
    for start, tag, missing in gaps:
        settings = [f'{name}="{value}"' for name, value in missing.items()]
        filled |= dict.fromkeys(f"<{tag} {setting}>" for setting in settings)
        after_tag = data.index(tag.encode(), start) + len(tag)
        pieces += [data[end:after_tag], " ".join(["", *settings]).encode()]
        end = after_tag
    return b"".join([*pieces, data[end:]]).decode(), list(filled)


def _check_xml(text: str) -> list[_Gap]:
    """Refuse entities and oversized nesting before libSBML sees them, and find the gaps."""
    parser = expat.ParserCreate(namespace_separator=" ")
    open_tags: list[str] = []
    formula_size = 0
    root: dict[str, str] = {}
    gaps: list[_Gap] = []

    def refuse(cause: str) -> None:
        raise SbmlError(cause, parser.CurrentLineNumber)

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal formula_size
        tag = name.rpartition(" ")[2]
        if not open_tags:
            root.update(attributes, namespace=name.rpartition(" ")[0])
            if tag != "sbml":
                refuse(f"this is not SBML: the root element is <{tag}>, not <sbml>")
            for key, value in attributes.items():
                package = re.fullmatch(r"(?:.*/level3/version\d+/(\w+)/)?.* required", key)
                if package and value.strip() in ("true", "1"):
                    refuse(
                        f"the SBML package {package[1] or key!r} is not supported: export the "
                        "model as flat, core SBML"
                    )
        formula_size = formula_size + 1 if "math" in open_tags else 0
        open_tags.append(tag)
        if len(open_tags) > MAX_DEPTH:
            refuse(f"elements are nested deeper than the limit of {MAX_DEPTH}")
        if formula_size > MAX_FORMULA_ELEMENTS:
            refuse(f"a formula has more than the limit of {MAX_FORMULA_ELEMENTS:,} elements")
        in_core = root.get("level") == "3" and name == f"{root['namespace']} {tag}"
        if in_core and (missing := left_out(open_tags, attributes, root.get("version", "1"))):
            gaps.append((parser.CurrentByteIndex, tag, missing))

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_tags.pop()
    parser.StartDoctypeDeclHandler = lambda *_: refuse(
        "a DOCTYPE is not allowed, since its entities could read other files: remove it"
    )
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise SbmlError(f"not well-formed XML: {cause}", error.lineno) from None
    return gaps


def _refuse_other_dynamics(model: Any) -> None:
    remedy = "only reactions may change the state, so remove it or write it as a reaction"
    for event in model.getListOfEvents():
        raise fault(event, f"is not supported, like all SBML events: {remedy}")
    for rule in model.getListOfRules():
        if not rule.isAssignment():
            raise fault(rule, f"is not supported: {remedy}")
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            raise fault(reaction, 'is marked fast, which is not supported: set fast="false"')
        if not (reaction.isSetKineticLaw() and reaction.getKineticLaw().isSetMath()):
            raise fault(reaction, "has no kinetic law: give it one, to serve as its propensity")
