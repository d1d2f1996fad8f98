"""Reads a sheet of cells as a square matrix."""

from __future__ import annotations

import math

from scipy import sparse

from ..._errors import ModelError
from ..._model.tables.margins import is_margin_name
from ..._model.tables.names import pair_names
from ..._model.tables.square import NoMatrixError, Square, Table, arrange, reversal
from .cells import Numbers, Row, Sheet, number_in
from .entries import Entries
from .layout import Layout, find_layout


def read_square(sheet: Sheet, transpose: bool) -> Entries:
    layout = find_layout(sheet)
    numbers = Numbers(sheet, (cell for row in layout.body for cell in row.cells.values()))
    heads = _heads(sheet, layout)
    positions = sorted({*heads, *(column for row in layout.body for column in row.cells)})
    columns = [heads.get(position, "") for position in positions] if heads else None
    values = _values(layout.body, positions, numbers)
    square = arrange(Table(sheet.at(layout.body[0]), values, layout.labels, columns), transpose)
    rows = [None if at is None else layout.body[at] for at in square.rows]
    state_of = _states_by_position(sheet, layout, square, positions, heads)
    cells = [
        {} if row is None else {c: cell for c, cell in row.cells.items() if c in state_of}
        for row in rows
    ]
    data, targets, pointers = [], [], [0]
    for row, own in zip(rows, cells, strict=True):
        for column, cell in own.items():
            if row is not None and (value := numbers.value(cell, row, column)):
                data.append(value)
                targets.append(state_of[column])
        pointers.append(len(data))

    def printed(row: int) -> list[str]:
        return [digits for cell in cells[row].values() if (digits := numbers.digits(cell))]

    size = len(rows)
    leaving = square.columns if transpose else square.rows
    return Entries(
        sheet.place,
        sparse.csr_array((data, targets, pointers), (size, size), dtype=float),
        names=square.names,
        first=1,
        places=lambda state: sheet.place if (row := rows[state]) is None else sheet.at(row),
        printed=printed,
        rowless=[state for state, at in enumerate(leaving) if at is None],
        notes=square.notes + [reversal(sheet.place)] * (layout.reversed and not transpose),
    )


def _values(body: list[Row], positions: list[int], numbers: Numbers) -> sparse.csr_array:
    """The body with NaN for what is no number, which is an error only outside the margins."""
    index = {position: at for at, position in enumerate(positions)}
    data, columns, pointers = [], [], [0]
    for row in body:
        data += [numbers.value_or(cell, math.nan) for cell in row.cells.values()]
        columns += [index[column] for column in row.cells]
        pointers.append(len(data))
    return sparse.csr_array((data, columns, pointers), (len(body), len(positions)), dtype=float)


def _heads(sheet: Sheet, layout: Layout) -> dict[int, str]:
    """The header's names by the body's columns; none if that line is only a title."""
    heads, label_column = layout.heads, layout.label_column
    used = {column for row in layout.body for column in row.cells}
    if not heads:
        return {}
    row_of = pair_names(layout.labels or [], [*heads.values()]).row_of
    size, overhang = len(layout.body), max(used, default=0) - max(heads)
    left = -1
    if label_column is None:
        # A corner may stand over a column of names that is not there.
        spare = len(heads) - size - is_margin_name(heads[max(heads)])
        heads = dict([*heads.items()][spare == 1 and len(used) < len(heads) :])
        shifts = [0, min(used, default=0) - min(heads), overhang]
    elif label_column > min(used, default=label_column):
        shifts = [0]
    else:
        left, shifts = label_column, [0]
        if sheet.delimiter == " ":
            # Spaces leave no empty corner, and split one of several words.
            shifts = [overhang]
        elif label_column == min(heads) and (
            0 in row_of or len(heads) == len(used) > 1 == overhang
        ):
            # R's `write.table` leaves out the corner.
            shifts = [1]
        elif len(heads) == size:
            shifts = [0, overhang]
    options = [
        {at + shift: name for at, name in heads.items() if left < at + shift != label_column}
        for shift in shifts
    ]
    chosen = next((option for option in options if used <= option.keys()), options[0])
    fits = len(chosen) >= min(size, max(len(used), size - 1))
    fits = fits and len(heads) <= max(size, len(used)) + 1
    return chosen if row_of or fits else {}


def _states_by_position(
    sheet: Sheet, layout: Layout, square: Square, positions: list[int], heads: dict[int, str]
) -> dict[int, int]:
    """For each of the sheet's columns that belongs to the matrix, its state."""
    kept = {positions[at]: state for state, at in enumerate(square.columns) if at is not None}
    body = [layout.body[at] for at in square.rows if at is not None]
    if heads and len(square.rows) == len(square.columns):
        for position in sorted(kept.keys() - heads.keys()):
            raise ModelError(
                f"{sheet.at(body[0])}: column {position + 1} has no name, and is no sum of the "
                "others: name it, or remove it"
            )
        return kept
    # The first and last columns of the matrix may be empty, and so may a margin.
    size, column = len(body), layout.label_column
    left = column + 1 if column is not None and column < min(kept, default=column + 1) else 0
    low, high = min(kept, default=left), max(kept, default=left)
    width = max((row.width for row in body), default=0)
    for start in () if heads else (left, low if high - low + 1 == size else None):
        if start is not None and size and start <= low and high < start + size <= width:
            return {position: position - start for position in kept}
    body = body or layout.body
    odd = next((row for row in body if len(row.cells) != len(body)), body[0])
    words = [cell for row in body for cell in row.cells.values() if not number_in(cell)]
    raise NoMatrixError(
        f"{sheet.at(odd)}: the table is not square: it has {len(body)} rows, on {sheet.unit}s "
        f"{body[0].line} to {body[-1].line}, and this one has {len(odd.cells)} entries"
        + (f" under {len(heads)} names" if heads else "")
        + (f"; {words[0]!r:.60} is not a number" if words else "")
    )
