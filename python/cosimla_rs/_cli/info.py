"""`cosimla info`: what a file holds."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING

from . import options

if TYPE_CHECKING:
    from .._model.chain import Model
    from .._model.matrix import MatrixSource
    from .._readers.prism.program import Program

Rows = list[tuple[str, str]]

_MAX_STATES_LISTED = 50


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_file(parser)
    options.add_constants(parser)


def run(args: argparse.Namespace) -> int:
    from .._model.matrix import MatrixSource
    from .._readers.load import format_of
    from .._readers.prism import read_program

    constants = options.parse_constants(args.const)
    # This is where one learns which constants a file needs, so it must work without them.
    program = read_program(args.file) if format_of(args.file) == "PRISM" else None
    source: Model | Program
    if program is not None and not constants and program.origin.blueprint.missing({}):
        source, events, sections = program, program.events, _unsettled(program)
    else:
        source = options.load_model(args, constants)[0]
        events = source._events
        matrix = source._source
        sections = _matrix(matrix) if isinstance(matrix, MatrixSource) else _settled(source)
    if "states" not in sections:
        sections["events"] = [("", str(event)) for event in events if not event.probabilities]
    sections["rewards"] = [(name, str(reward)[:200]) for name, reward in source.rewards.items()]
    print(f"{args.file}: {'CTMC' if source.continuous else 'DTMC'}")
    for title, rows in sections.items():
        _print_section(title, rows)
    return 0


def _print_section(title: str, rows: Sequence[tuple[str, str]]) -> None:
    print(f"\n{title}:" if rows else f"\n{title}: none")
    width = max((len(name) for name, _ in rows), default=0)
    for name, text in rows:
        print(f"  {name:<{width}}  {text}".rstrip() if width else f"  {text}")


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _range(low: object, high: object) -> str:
    if low is None:
        return "unbounded" if high is None else f"up to {high}"
    return f"from {low}" if high is None else f"{low} to {high}"


def _settled(model: Model) -> dict[str, Rows]:
    variables = []
    for name, variable in model._variables.items():
        bounds = (None if b is None else _number(b) for b in (variable.low, variable.high))
        variables.append((name, f"{_range(*bounds)}, initially {_number(variable.initial)}"))
    constants = [(name, _number(value)) for name, value in model.parameters.items()]
    return {"variables": variables, "constants": constants}


def _unsettled(program: Program) -> dict[str, Rows]:
    blueprint = program.origin.blueprint
    variables = [
        (name, _range(low, high) + ("" if blueprint.init else f", initially {initial}"))
        for name, (_, low, high, initial) in blueprint.domains.items()
    ]
    constants = [
        (name, f"{kind} with no value: pass --const {name}=VALUE" if value is None else str(value))
        for name, (_, kind, value) in blueprint.constants.items()
    ]
    return {"variables": variables, "constants": constants}


def _matrix(matrix: MatrixSource) -> dict[str, Rows]:
    listed = [str(matrix.label(row)) for row in range(min(matrix.size, _MAX_STATES_LISTED))]
    more = ["..."] if matrix.size > len(listed) else []
    rows = [("number", f"{matrix.size:,}"), ("transitions", f"{matrix.weights.nnz:,}")]
    if matrix.names is not None:
        rows.append(("names", ", ".join(listed + more)))
    return {"states": rows, "variables": [("state", f"the row, 0 to {matrix.size - 1}")]}
