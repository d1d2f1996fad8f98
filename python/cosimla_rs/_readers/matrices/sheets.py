"""Picks the matrix among the sheets of a workbook or the tables of a text."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable

from ..._errors import ModelError
from ..._model.tables.square import NoMatrixError
from .cells import Sheet
from .edges import Columns, read_edges, stated_columns, three_columns
from .entries import Entries
from .table import read_square


def first_matrix(place: str, sheets: Iterable[Sheet], kind: str | None, transpose: bool) -> Entries:
    """The first square table, or else the first edge list."""
    faults, lists, single = [], [], None
    for sheet in sheets:
        try:
            if (columns := stated_columns(sheet, kind)) is not None:
                lists.append((sheet, columns))
                continue
            entries = read_square(sheet, transpose)
        except NoMatrixError as fault:
            faults.append((sheet, fault))
            continue
        # A cover sheet with one number on it is a square table too.
        if entries.matrix.shape[0] > 1:
            return entries
        single = single or entries
    if lists:
        return read_edges(*lists[0], transpose)
    for sheet, _ in faults:
        if (columns := three_columns(sheet)) is not None and _is_a_graph(columns):
            entries = read_edges(sheet, columns, transpose)
            note = (
                f"{sheet.place}: the table is not square, so each row was read as a transition: "
                "the state it leaves, the one it enters and a number. A header with 'from' and "
                "'to' says so"
            )
            return dataclasses.replace(entries, notes=[note, *entries.notes])
    if single is not None and not any(len(sheet.rows) > 2 for sheet, _ in faults):
        return single
    if len(faults) == 1:
        raise faults[0][1]
    causes = "".join(f". {fault}" for _, fault in faults[:5])
    raise ModelError(f"{place}: there is no square table or edge list in it{causes}")


def _is_a_graph(columns: Columns) -> bool:
    """Whether triples link the same states with no repeats, as a damaged matrix would not."""
    pairs = [(row.cells[columns.source], row.cells[columns.target]) for row in columns.rows]
    sources, targets = ({*side} for side in zip(*pairs, strict=True))
    return len({*pairs}) == len(pairs) and 2 * len(sources & targets) > len(sources)
