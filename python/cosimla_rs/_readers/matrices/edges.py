"""Edge lists: each row has the state that a transition leaves, the one it enters and a number."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

from scipy import sparse

from ..._errors import ModelError
from ..._model.tables.margins import is_margin_name
from ..._model.tables.names import FROM, TO, number_of, pair_names, plain
from ..._model.tables.square import no_way_out
from ..._warnings import listed
from .cells import Numbers, Row, Sheet, number_in
from .entries import Entries

# The last names in each are those that R and pandas give to the columns of a stacked table.
_SOURCE = re.compile(
    rf"(state|node)?({FROM}|start|before|prev|previous)(state|node|id)?|state|var1|level0|row0"
)
_TARGET = re.compile(rf"(state|node)?({TO}|end|after)(state|node|id)?|var2|level1|col0")
# What the name of the column of numbers says that they are. A unit may follow it.
_MEANINGS = {
    "dtmc": re.compile(r"(transition)?(prob\w*|p|pr|pij|chance|share|percent\w*|%)(\W.*)?"),
    "ctmc": re.compile(r"(transition)?(rates?(per\w+)?|intensity|hazard|lambda|λ|q|qij)(\W.*)?"),
    "counts": re.compile(r"(transition)?(counts?|n|freq|frequency|transitions|number)(\W.*)?"),
    "": re.compile(r"weights?|values?|w"),
}  # fmt: skip
# Titles and notes may stand above the header.
_MAX_TITLE_ROWS = 20


class Columns(NamedTuple):
    """Where the parts of an edge stand. Without a `weight`, each row is one observed step."""

    rows: list[Row]
    source: int
    target: int
    weight: int | None
    meaning: str = ""


def stated_columns(sheet: Sheet, kind: str | None) -> Columns | None:
    """The columns of a list that is plainly one, by its header or by its two columns of words."""
    for at, header in enumerate(sheet.rows[:_MAX_TITLE_ROWS]):
        names = {column: plain(cell) for column, cell in header.cells.items()}
        sources = [c for c, name in names.items() if _SOURCE.fullmatch(name)]
        targets = [c for c, name in names.items() if _TARGET.fullmatch(name)]
        if sources and targets and (rows := _without_footer(sheet.rows[at + 1 :], len(names))):
            found = _under_header(sheet, header, Columns(rows, sources[-1], targets[0], None), kind)
            if found is not None:
                return found
    triples = three_columns(sheet)
    if triples is None:
        return None
    ends = [row.cells[c] for row in triples.rows for c in (triples.source, triples.target)]
    left, entered = {*ends[::2]}, {*ends[1::2]}
    worded = all(any(number_in(name) is None for name in side) for side in (left, entered))
    return triples if worded and left & entered else None


def three_columns(sheet: Sheet) -> Columns | None:
    """The columns of a table in which each row has two names or whole numbers, then a number."""
    rows = sheet.rows
    start = next((at for at, row in enumerate(rows) if len(row.cells) > 2), len(rows))
    rows, meaning = rows[start:], ""
    if not rows or len(rows[0].cells) != 3:
        return None
    source, target, weight = columns = [*rows[0].cells]
    if number_in(rows[0].cells[weight]) is None:
        rows, meaning = rows[1:], _meaning(rows[0].cells[weight]) or ""
    for row in rows:
        if [*row.cells] != columns or not (_is_state(row, source) and _is_state(row, target)):
            return None
    return Columns(rows, source, target, weight, meaning) if rows else None


def read_edges(sheet: Sheet, columns: Columns, transpose: bool) -> Entries:
    rows, source, target, weight, meaning = columns
    for row in rows:
        if not {source, target, source if weight is None else weight} <= row.cells.keys():
            raise ModelError(
                f"{sheet.at(row)}: a transition needs the state it leaves, the one it enters and "
                f"a number, but there is only {', '.join(row.cells.values())!r:.80}"
            )
    values = [1.0] * len(rows) if weight is None else _weights(sheet, columns, weight)
    names, number, notes = _states(sheet, columns)
    pairs = [(number[row.cells[source]], number[row.cells[target]]) for row in rows]
    (pair, repeats), *_ = Counter(pairs).most_common(1)
    if repeats > 1 and weight is not None:
        notes.append(
            f"{sheet.place}: the transition from {names[pair[0]]!r:.60} to {names[pair[1]]!r:.60} "
            f"is listed {repeats} times. The numbers of repeated transitions were added"
        )
    first_rows = {pair[transpose]: row for pair, row in zip(pairs[::-1], rows[::-1], strict=True)}
    rowless = [state for state in range(len(names)) if state not in first_rows]
    if rowless:
        notes.append(no_way_out(sheet.place, [names[state] for state in rowless], "no way out"))
    if meaning == "ctmc" and any(a == b and v > 0 for (a, b), v in zip(pairs, values, strict=True)):
        notes.append(
            f"{sheet.place}: the header says that the numbers are rates, so the transitions from "
            "a state to itself were dropped. If they are probabilities, pass kind='dtmc'"
        )
    return Entries(
        sheet.place,
        sparse.csr_array((values, tuple(zip(*pairs, strict=True))), (len(names),) * 2, dtype=float),
        names=names,
        places=lambda state: sheet.at(first_rows[state]) if state in first_rows else sheet.place,
        is_list=True,
        rowless=rowless,
        notes=notes,
        meaning=meaning or None,
    )


def _without_footer(rows: list[Row], width: int) -> list[Row]:
    """Notes and a total may follow the last transition."""
    end = len(rows)
    while end and len(cells := [*rows[end - 1].cells.values()]) < width:
        if len(cells) > 1 and not is_margin_name(cells[0]):
            break
        end -= 1
    return rows[:end]


def _meaning(name: str) -> str | None:
    return next((key for key, words in _MEANINGS.items() if words.fullmatch(plain(name))), None)


def _is_state(row: Row, column: int) -> bool:
    cell = row.cells.get(column, "")
    number = number_of(cell)
    return number_in(cell) is None or (number is not None and number.is_integer())


def _under_header(sheet: Sheet, header: Row, ends: Columns, kind: str | None) -> Columns | None:
    """None if the header is a matrix's, whose states are named "start" and "end", say."""
    rows = ends.rows
    # R's `write.table` has no name over its column of row numbers.
    shift = int(all(row.width == header.width + 1 == max(row.cells) + 1 for row in rows))
    source, target = ends.source + shift, ends.target + shift
    # "From" and "To" may also be the captions of a matrix.
    if not any(
        {source, target} <= row.cells.keys() and len(row.cells) <= len(header.cells) + 1
        for row in rows[:2]
    ):
        return None
    others = {
        column + shift: _meaning(name)
        for column, name in header.cells.items()
        if column not in (ends.source, ends.target)
    }
    worded = [
        any(number_in(row.cells.get(column, "0")) is None for row in rows[:-1] or rows)
        for column in (source, target)
    ]
    known = {column: meaning for column, meaning in others.items() if meaning is not None}
    if not all(worded):
        whole = all(_is_state(row, source) and _is_state(row, target) for row in rows)
        explicit = re.search(FROM, plain(header.cells[ends.source])) and len(others) <= 2
        square = abs(len(rows) - len(header.cells)) <= 1
        labelled = next(iter(rows[0].cells.values())) in header.cells.values()
        if not whole or labelled or (square and not explicit) or (len(others) > 1 and not known):
            return None
    for meaning in (kind, "ctmc", "dtmc", "counts", ""):
        columns = [column for column in known if known[column] == meaning]
        if len(columns) > 1 or (columns and kind is None and {"ctmc", "dtmc"} <= {*known.values()}):
            break
        if columns:
            return Columns(rows, source, target, columns[0], known[columns[0]])
    numeric = [c for c in others if any(number_in(row.cells.get(c, "")) for row in rows)]
    if len(numeric) > 1:
        names = ", ".join(repr(header.cells[column - shift]) for column in numeric)
        raise ModelError(
            f"{sheet.at(header)}: any of the columns {names:.200} could hold the transitions' "
            "numbers: name just one 'rate', 'probability' or 'count'"
        )
    return Columns(rows, source, target, *((numeric[0], "") if numeric else (None, "counts")))


def _weights(sheet: Sheet, columns: Columns, weight: int) -> list[float]:
    numbers = Numbers(sheet, (row.cells[weight] for row in columns.rows))
    values = [numbers.value(row.cells[weight], row, weight) for row in columns.rows]
    # Checked here, since a sum of transitions between the same states could hide the sign.
    for row, value in zip(columns.rows, values, strict=True):
        if value < 0 and row.cells[columns.source] != row.cells[columns.target]:
            raise ModelError(f"{sheet.at(row)}: a rate or probability must be at least 0")
    return values


def _states(sheet: Sheet, columns: Columns) -> tuple[list[str], dict[str, int], list[str]]:
    """The names in order of appearance or of size, each spelling's state, and warnings."""
    ends = [row.cells[end] for end in (columns.source, columns.target) for row in columns.rows]
    spellings = [*dict.fromkeys(ends)]
    if all(number_of(name) is not None for name in spellings):
        by_number = {number_of(name) or 0.0: name for name in reversed(spellings)}
        order = {value: state for state, value in enumerate(sorted(by_number))}
        numbers = {name: order[number_of(name) or 0.0] for name in spellings}
        return [by_number[value] for value in order], numbers, []
    # A name that is only ever left or only entered may be another spelling of one that is not.
    sources, targets = {*ends[: len(columns.rows)]}, {*ends[len(columns.rows) :]}
    same: dict[str, str] = {}
    for side, other_side in ((sources, targets), (targets, sources)):
        free = [name for name in spellings if name not in same]
        known = [name for name in free if name in side]
        lone = [name for name in free if name in other_side and name not in side]
        if lone:
            same |= {lone[at]: known[row] for at, row in pair_names(known, lone).row_of.items()}
    names = [name for name in spellings if name not in same]
    numbers = {name: state for state, name in enumerate(names)}
    for name, other in same.items():
        numbers[name] = numbers[same.get(other, other)]
    merged = listed([f"{a!r:.60} as {b!r:.60}" for a, b in same.items()])
    return names, numbers, [f"{sheet.place}: read {merged}"] if same else []
