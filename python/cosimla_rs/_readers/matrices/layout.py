"""Finds the rows of a matrix, its header and its column of names, among titles and captions."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import NamedTuple

from ..._model.tables.margins import is_margin_name
from ..._model.tables.names import FROM, TO, is_numbering, number_of, pair_names
from ..._model.tables.square import NoMatrixError
from .cells import Row, Sheet, number_in

# Words that may stand in a row of numbers: a caption, or the verdict of a check.
_ASIDE = re.compile(rf"{FROM}|ok|true|false|yes|no|[✓✔]", re.IGNORECASE)
_TO_THEN_FROM = re.compile(rf"\W*({TO})\b.*\b({FROM})\W*", re.IGNORECASE)
# A header is looked for among this many rows above the numbers.
_MAX_HEADER_ROWS = 5
# Fewer whole numbers than this may rise by chance, along both the first row and the first column.
_MIN_RISING = 3


class Layout(NamedTuple):
    """`body` has lost its names and captions. `heads` holds the header's cells by column."""

    body: list[Row]
    heads: dict[int, str]
    labels: list[str] | None
    label_column: int | None
    # Whether a caption says that transitions leave the columns.
    reversed: bool


def find_layout(sheet: Sheet) -> Layout:
    rows = [Row(row.line, dict(row.cells), row.width) for row in sheet.rows]
    first, end = _data_rows(sheet.place, rows)
    caption = _pop_caption(rows[first:end])
    above = [row for row in rows[:first] if len(row.cells) > 1 and not _is_data(row)]
    above = above[-_MAX_HEADER_ROWS:]
    named = [*above[-1].cells.values()] if above else []
    if _lead(rows[first]) not in named and _numbers_the_columns(rows[first], rows[first + 1 : end]):
        above, named, first = [rows[first]], [*rows[first].cells.values()], first + 1
    # A state with no way out may have its name and nothing else.
    while first > 0 and _is_lone_name(rows[first - 1], named):
        first -= 1
    while end < len(rows) and _is_lone_name(rows[end], named):
        end += 1
    body = rows[first:end]
    header, column = _header_and_labels(above, body)
    labels = None if column is None else [row.cells.pop(column, "") for row in body]
    heads = {} if header is None else header.cells
    corner = next(iter(heads.values()), "")
    backwards = bool(re.match(rf"({TO})\b", caption, re.I) or _TO_THEN_FROM.fullmatch(corner))
    return Layout(body, heads, labels, column, backwards)


def _data_rows(place: str, rows: list[Row]) -> tuple[int, int]:
    data = [i for i, row in enumerate(rows) if _is_data(row)]
    if not data:
        raise NoMatrixError(f"{place}: there is no table of numbers")
    first, end = data[0], data[-1] + 1
    # Notes such as "Year, 2024" may stand above the header.
    for i in range(first, end):
        if not _is_data(rows[i]) and len(rows[i].cells) > 2:
            first = next(j for j in data if j > i)
        if len(rows[i].cells) > 2 or number_in(_lead(rows[i])):
            break
    if _is_note(rows[:first], rows[first], rows[first + 1 : end]):
        first = next(i for i in data if i > first)
    return first, end


def _is_note(above: list[Row], row: Row, below: list[Row]) -> bool:
    """Whether a word and a number are no row of the table, which is tall enough without them."""
    if len(row.cells) != 2 or number_in(_lead(row)) or any(len(r.cells) > 1 for r in above):
        return False
    return len(below) > 1 and (
        (len(below[0].cells) > 1 and not _is_data(below[0]))
        or (row.width < min(r.width for r in below) and len(below) >= len(_by_column(below)) - 1)
    )


def _lead(row: Row) -> str:
    return next(iter(row.cells.values()), "")


def _is_data(row: Row) -> bool:
    """Whether numbers outweigh words, not counting a name in front."""
    cells = [*row.cells.values()]
    numbers = sum(number_in(cell) is not None for cell in cells)
    words = [cell for cell in cells if number_in(cell) is None]
    if numbers and len(words) > 1:
        words = [word for word in words if not _ASIDE.fullmatch(word)]
    return numbers > 0 and numbers >= len(words)


def _is_lone_name(row: Row, names: list[str]) -> bool:
    """Whether the row has a name of the header and no more. The first may be a caption."""
    if len(row.cells) != 1 or re.fullmatch(f"{FROM}|{TO}", _lead(row), re.IGNORECASE):
        return False
    return bool(pair_names([_lead(row)], names).row_of)


def _by_column(rows: list[Row]) -> dict[int, list[str]]:
    columns = defaultdict(list)
    for row in rows:
        for column, cell in row.cells.items():
            columns[column].append(cell)
    return dict(sorted(columns.items()))


def _are_words(cells: list[str]) -> bool:
    return not any(map(number_in, cells))


def _pop_caption(rows: list[Row]) -> str:
    """Take out a first column that only captions the rows, or numbers them before their names."""
    columns = _by_column(rows)
    if len(rows) < 2 or len(columns) < 3:
        return ""
    (column, cells), (_, beside) = [*columns.items()][:2]
    full = len(beside) >= len(rows) - 1
    worded = full and _are_words(beside) and len({*beside}) == len(beside) > 1
    if _are_words(cells) and not is_margin_name(cells[0]):
        caption = (full and len({*cells}) == 1) or (worded and len(cells) < len(beside))
    else:
        caption = worded and is_numbering(cells) and len(columns) > len(rows)
    if not caption:
        return ""
    for row in rows:
        row.cells.pop(column, None)
    return cells[0]


def _numbers_the_columns(row: Row, rest: list[Row]) -> bool:
    """Whether a row of numbers is the header of the rows below it."""
    rest = [below for below in rest if below.cells and not is_margin_name(_lead(below))]
    cells = [*row.cells.values()]
    if len(rest) < 2 or not cells:
        return False
    corner = not number_in(cells[0])
    names = [cell for cell in cells[corner:] if not is_margin_name(cell)]
    spots = [column for column, cell in row.cells.items() if number_in(cell)]
    # Blank cells among the numbers are zeros, which a header does not have.
    if spots and spots[-1] - spots[0] >= len(cells) - corner:
        return False
    size, leads = len(rest), [_lead(below) for below in rest]
    indented = min(row.cells) > max(min(below.cells) for below in rest)
    apart = corner or indented or max(len(below.cells) for below in rest) > len(cells)
    if apart and size >= _MIN_RISING - corner and _rise(names) and _rise(leads):
        return True
    if apart and len(pair_names(leads, names).row_of) == min(size, len(names)) >= size - 1:
        # Without a corner, one row too many is a matrix whose first entry is blank.
        return len(names) >= size or (corner and len(names) > 1)
    if len(names) == size + 1 and not number_in(names[-1]):
        lasts = [[*below.cells.values()][-1] for below in rest]
        return is_numbering(names[:-1]) or len(pair_names(lasts, names[:-1]).row_of) == size
    if len(names) != size:
        return False
    used = _by_column(rest).keys()
    full = used == row.cells.keys() == {*range(min(row.cells), row.width)}
    if _are_words(leads) and (indented or (corner and full and _rise(names))):
        return True
    # The first row of a matrix of rates may rise too, but from 0.
    if used == row.cells.keys() and size >= _MIN_RISING and _rise(cells) and cells[0] != "0":
        return True
    width = len(cells) - corner + _are_words(leads)
    return is_numbering(names) and (
        all(len(below.cells) == width for below in rest)
        or max(below.width for below in rest) == width
    )


def _rise(names: list[str]) -> bool:
    """Whether these are several whole numbers in increasing order."""
    numbers = [n for n in map(number_of, names) if n is not None and n.is_integer()]
    return len(numbers) == len(names) > 1 and numbers == sorted({*numbers})


def _header_and_labels(above: list[Row], body: list[Row]) -> tuple[Row | None, int | None]:
    """The row that may name the columns, and the column that names the rows."""
    columns = _by_column(body)
    if not columns:
        return None, None
    # A row of sums may have no name.
    worded = [
        column
        for column, cells in columns.items()
        if _are_words(cells) and all(column in row.cells for row in body[:-1])
    ]
    matches = {
        (at, column): len(pair_names(columns[column], [*row.cells.values()]).row_of)
        for at, row in reversed([*enumerate(above)])
        for column in worded[:1] + worded[1:][-2:]
    }
    if any(matches.values()):
        at, column = max(matches, key=matches.__getitem__)
        return above[at], column
    header = above[-1] if above else None
    return header, _label_column({} if header is None else header.cells, columns, worded, len(body))


def _label_column(
    heads: dict[int, str], columns: dict[int, list[str]], worded: list[int], size: int
) -> int | None:
    """The column of names, where they are numbers or are not those of the header."""
    first, last = min(columns), max(columns)
    if first in worded and (size > 2 or len(columns[first]) == size):
        return first
    if last in worded and len({*columns[last]}) == size > 1 and last - first >= size:
        return last
    for column in (first, last):
        others = [name for at, name in heads.items() if at != column]
        matched = len(pair_names(columns[column], others).row_of)
        own = heads.get(column, "")
        captioned = column == first or (own and number_in(own) is None)
        if captioned and not number_in(own) and matched >= max(2, len(columns[column]) - 1):
            return column
    labels = columns[first]
    sums = is_margin_name(labels[-1]), is_margin_name(heads.get(last, ""))
    states = labels[: len(labels) - sums[0]]
    if len(labels) < size or last - first - sums[1] not in (len(states), size):
        return None
    # Numbers in no order are a column of the matrix, which then lacks a row.
    rising = len(heads) - sums[1] - len(states) in (0, 1) and _rise(states)
    cornered = first < min(heads, default=first) and len(heads) == len(columns) - 1
    worded_in_part = not all(map(number_in, labels))
    return first if rising or cornered or is_numbering(states) or worded_in_part else None
