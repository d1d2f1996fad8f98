"""Decides which row and which column of a table belong to each state."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from scipy import sparse

from ..._errors import ModelError
from ..._warnings import listed
from .margins import Margins
from .names import Pairs, are_of_different_kinds, is_numeric, pair_names


class NoMatrixError(ModelError):
    """A table is not square, or its rows and columns are about different things."""


class Table(NamedTuple):
    """`values` holds NaN for a word. A side without names has None."""

    place: str
    values: sparse.csr_array
    rows: Sequence[str] | None
    columns: Sequence[str] | None


class Square(NamedTuple):
    """By state, its row and its column of the table, or None, and its name.

    Unless both sides have names, the lists hold what is left without margins, and may differ in
    length. `notes` are the warnings to give once the matrix has proved sound.
    """

    rows: list[int | None]
    columns: list[int | None]
    names: list[str] | None
    notes: list[str]


def arrange(table: Table, transpose: bool = False) -> Square:
    """With `transpose`, transitions leave the columns; the result is still in the table's terms."""
    if not transpose:
        return _arrange(table, ("row", "column"))
    flipped = Table(table.place, sparse.csr_array(table.values.T), table.columns, table.rows)
    rows, columns, names, notes = _arrange(flipped, ("column", "row"))
    return Square(columns, rows, names, notes)


def no_way_out(place: str, names: Sequence[object], lack: str) -> str:
    several = len(names) > 1
    return (
        f"{place}: {listed([f'{name!r:.60}' for name in names])} {'have' if several else 'has'} "
        f"{lack}, so {'they were' if several else 'it was'} read as absorbing"
    )


def _arrange(table: Table, sides: tuple[str, str]) -> Square:
    height, width = table.values.shape
    names = table.rows or [""] * height, table.columns or [""] * width
    row_of = pair_names(*names).row_of
    if not row_of and height == width:
        row_of = {at: at for at in range(width)}
    margins = Margins(table.values, names, row_of)
    notes = []
    if margins.doubts:
        parts = [f"{sides[side]} {_label(names[side], at)}" for side, at in margins.doubts]
        notes.append(f"{table.place}: left out as a margin, not a state: {listed(parts)}")
    rows = [names[0][row] for row in margins.rows]
    columns = [names[1][column] for column in margins.columns]
    for given, own in ((table.rows, rows), (table.columns, columns)):
        _check_distinct(table.place, own if given else [])
    if table.rows is None or table.columns is None:
        only = rows if table.rows else columns if table.columns else None
        return Square([*margins.rows], [*margins.columns], only, notes)
    square = _by_name(table.place, pair_names(rows, columns), sides)
    _check_distinct(table.place, square.names or [])
    return Square(
        [None if at is None else margins.rows[at] for at in square.rows],
        [None if at is None else margins.columns[at] for at in square.columns],
        square.names,
        notes + square.notes,
    )


def _by_name(place: str, pairs: Pairs, sides: tuple[str, str]) -> Square:
    row_of, rows, columns, _ = pairs
    if not row_of and len(rows) == len(columns) and are_of_different_kinds(rows, columns):
        order: list[int | None] = list(range(len(rows)))
        worded = is_numeric(rows) and not any(name.startswith("[") for name in rows)
        return Square(order, order, columns if worded else rows, [])
    column_of = {row: column for column, row in row_of.items()}
    lone_rows = [name for at, name in enumerate(rows) if at not in column_of]
    rowless = [at for at in range(len(columns)) if at not in row_of]
    lone_columns = [columns[at] for at in rowless]
    if not row_of or (lone_rows and lone_columns):
        raise (ModelError if row_of else NoMatrixError)(
            f"{place}: the names differ: {_quoted(lone_rows)} only among the {sides[0]}s, and "
            f"{_quoted(lone_columns)} only among the {sides[1]}s: make them agree, or give each "
            "state both a row and a column"
        )
    notes = []
    if lone_columns:
        notes.append(no_way_out(place, lone_columns, f"no {sides[0]}"))
    if lone_rows:
        notes.append(
            f"{place}: there is no {sides[1]} for {_quoted(lone_rows)}, so nothing leads there"
        )
    if pairs.reversed and sides[0] == "row":
        notes.append(reversal(place))
    # Of S1 and 1, the word is the name; but R's X1 and a spreadsheet's 1.0 stand for 1.
    partners = [columns[column_of[at]] if at in column_of else "" for at in range(len(rows))]
    worded = all(row.isdigit() for row in rows) and all(
        any(map(str.isalpha, name.removeprefix("X"))) for name in partners
    )
    return Square(
        [*range(len(rows)), *[None] * len(rowless)],
        [*map(column_of.get, range(len(rows))), *rowless],
        (partners if worded else rows) + lone_columns,
        notes,
    )


def reversal(place: str) -> str:
    return (
        f"{place}: its labels say that transitions leave the columns, but they were read as "
        "leaving the rows. If the labels are right, transpose the table, or load its file with "
        "transpose=True"
    )


def _label(names: Sequence[str], at: int) -> str:
    return f"{names[at]!r:.60}" if names[at] else f"number {at + 1}"


def _quoted(names: Sequence[str]) -> str:
    return listed([f"{name!r:.60}" if name else "one with no name" for name in names]) or "none"


def _check_distinct(place: str, names: Sequence[str]) -> None:
    for name, count in Counter(filter(None, names)).most_common(1):
        if count > 1:
            raise ModelError(f"{place}: two states are named {name!r:.60}: rename one")
