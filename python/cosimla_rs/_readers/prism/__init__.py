"""Models in the PRISM language: CTMCs and DTMCs, with their properties."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping

from ..._collector import collector_paused
from ..._errors import ModelError
from ..._model.chain import CTMC, DTMC, Model, unknown_name
from ..text import PathLike, read_text
from .declarations import parse_declarations
from .program import Program, build_program, with_properties
from .properties import PropertiesFile, Skipped, parse_properties
from .syntax import Place, without_comments

MAX_FILE_BYTES = 8 * 2**20


def read_program(path: PathLike) -> Program:
    source = os.fsdecode(path)
    text = without_comments(read_text(path, limit=MAX_FILE_BYTES), source)
    with collector_paused():
        return build_program(parse_declarations(text, Place(source, 1)), source)


def read_properties(path: PathLike) -> PropertiesFile:
    return parse_properties(read_text(path, limit=MAX_FILE_BYTES), os.fsdecode(path))


def read_prism(
    path: PathLike, constants: Mapping[str, float], properties: PathLike | None
) -> tuple[Model, list[Skipped]]:
    """The model, and the properties that were skipped."""
    program = read_program(path)
    skipped: list[Skipped] = []
    if properties is not None:
        program, skipped = with_properties(program, read_properties(properties), constants)
    known = program.origin.blueprint.constants
    for name in constants:
        if name not in known:
            raise ModelError(f"{path}: {unknown_name(name, 'the model', known, 'constant')}")
    model = CTMC() if program.continuous else DTMC()
    model._origin = dataclasses.replace(program.origin, given=dict(constants))
    model._parameters, model._variables = model._origin.settle()
    model._events = program.events
    model.rewards = program.rewards
    return model, skipped
