"""Matches the names of rows with those of columns, as a person would."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

FROM = r"from|source|src|origin|current"
TO = r"to|target|dest|destination|dst|next"

_ARROW = r"-+>|=>|[→↓]"
_PREFIX = re.compile(
    rf"(?:(?i:(?P<leaves>{FROM})|(?P<enters>{TO}))(?:[\s_.:-]+|(?=[A-Z0-9]))|(?:{_ARROW})\s*)"
)
_SUFFIX = re.compile(
    rf"(?:[\s_.(\[]+(?:(?P<leaves>{FROM})|(?P<enters>{TO})|t\s?[-+.]\s?1|t)[.)\]]?|\s*(?:{_ARROW}))$",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[-+]?[0-9]{1,300}(?:[.,][0-9]*)?")
_NUMBERED = re.compile(r"(\D*)([0-9]{1,18})(\D*)")
# What R, pandas and spreadsheets call a row or a column that has no name.
_PLACEHOLDER = re.compile(r"(v|x|var|col|column|row|unnamed:|\[,?)[ _.]?[0-9]+(,?\])?", re.I)


class Pairs(NamedTuple):
    """`row_of` takes a column to the row of the same state. The names lack "from" and "to"."""

    row_of: dict[int, int]
    rows: list[str]
    columns: list[str]
    # Whether the names say that transitions leave the columns.
    reversed: bool = False


def pair_names(rows: Sequence[str], columns: Sequence[str]) -> Pairs:
    """The reading that pairs the most names, and of those the most literal."""
    best = Pairs({}, list(rows), list(columns))
    for own, other in itertools.product(_readings(rows), _readings(columns)):
        row_of = _pair(own[0], other[0])
        if len(row_of) > len(best.row_of):
            best = Pairs(row_of, own[0], other[0], own[1] == "enters" or other[1] == "leaves")
        if len(row_of) == min(len(rows), len(columns)):
            break
    return best


def plain(name: str) -> str:
    """A name without case, spacing or dots. Signs stay, since A+ is not A-, nor 1.5 fifteen."""
    text = unicodedata.normalize("NFKC", name).casefold().replace("–", "-")
    text = re.sub(r"(?<=\w)\s*-\s*(?=\w)", " ", text)
    return re.sub(r"(?<=\d)([\s_.]+)(?=\d)|[\s_.'\"]", lambda gap: "." if gap[1] else "", text)


def number_of(name: str) -> float | None:
    return float(name.replace(",", ".")) if _NUMBER.fullmatch(name) else None


def is_numbering(names: Sequence[str]) -> bool:
    """Whether these count up from 0 or 1; the last may be a class such as "3+"."""
    numbers = [number_of(name.removesuffix("+")) for name in names]
    return any(numbers == list(range(first, first + len(names))) for first in (0, 1))


def is_numeric(names: Sequence[str]) -> bool:
    """Whether these are numbers, ranges or a program's placeholders, rather than words."""
    return all(_is_numeric(name) for name in names)


def are_of_different_kinds(rows: Sequence[str], columns: Sequence[str]) -> bool:
    """Whether one side only counts off the other, so that positions must pair them."""
    for own, other in ((rows, columns), (columns, rows)):
        counts = [m[2] if (m := _NUMBERED.fullmatch(name)) else name for name in own]
        if is_numeric(own) and is_numbering(counts):
            return True
        # Shuffled counts stand for an order that the words do not show.
        shuffled = is_numbering(sorted(counts, key=lambda count: (len(count), count)))
        if is_numeric(own) and not shuffled and not any(map(_is_numeric, other)):
            return True
    return False


def _is_numeric(name: str) -> bool:
    digits = any(map(str.isdigit, name)) and not any(map(str.isalpha, name))
    return digits or _PLACEHOLDER.fullmatch(name) is not None


def _readings(names: Sequence[str]) -> list[tuple[list[str], str | None]]:
    """The names as they are, then without marks of direction, with the direction marked."""
    readings: list[tuple[list[str], str | None]] = [(list(names), None)]
    for find in (_PREFIX.match, _SUFFIX.search):
        marks = [find(name) for name in names]
        if found := [mark for mark in marks if mark]:
            bare = [
                name if mark is None else name[: mark.start()] + name[mark.end() :] or name
                for name, mark in zip(names, marks, strict=True)
            ]
            readings.append((bare, found[0].lastgroup))
    return readings


def _as_in_r(name: str) -> str:
    """What R's `make.names` makes of a name."""
    start = "" if re.match(r"[^\W\d_]|\.(?!\d)", name) else "X"
    return (start + re.sub(r"[^\w.]", ".", name)).casefold()


# The keys of rows and of columns, from the strictest. Only one side goes through R at a time.
_KEYS: list[tuple[Callable[[str], object], Callable[[str], object]]] = [
    (str, str),
    (number_of, number_of),
    (plain, plain),
    (_as_in_r, str.casefold),
    (str.casefold, _as_in_r),
]


def _pair(rows: Sequence[str], columns: Sequence[str]) -> dict[int, int]:
    row_of: dict[int, int] = {}
    for row_key, column_key in _KEYS:
        if len(row_of) == min(len(rows), len(columns)):
            return row_of
        taken = set(row_of.values())
        free_rows = _by_key(rows, row_key, taken)
        for key, column in _by_key(columns, column_key, set(row_of)).items():
            if key in free_rows:
                row_of[column] = free_rows[key]
    if len(row_of) < min(len(rows), len(columns)):
        return _in_r_order(rows, columns) or _by_number(rows, columns) or row_of
    return row_of


def _by_key(
    names: Sequence[str], key: Callable[[str], object], taken: set[int]
) -> dict[object, int]:
    """The free names that have a key to themselves."""
    groups = defaultdict(list)
    for at, name in enumerate(names):
        if name and at not in taken:
            groups[key(name)].append(at)
    return {key: group[0] for key, group in groups.items() if key is not None and len(group) == 1}


def _in_r_order(rows: Sequence[str], columns: Sequence[str]) -> dict[int, int]:
    """R makes A. and A..1 of A+ and A-, which only the order of all names can tell apart."""
    for row, column in zip(rows, columns, strict=False):
        if not re.fullmatch(re.escape(_as_in_r(row)) + r"(\.[0-9]+)?", column.casefold()):
            return {}
    return {at: at for at in range(min(len(rows), len(columns)))}


def _by_number(rows: Sequence[str], columns: Sequence[str]) -> dict[int, int]:
    """Pairs S1, S2, ... on one side with 1, 2, ... on the other."""
    stems, numbers = [], []
    for names in (rows, columns):
        parts = [match for name in names if (match := _NUMBERED.fullmatch(name))]
        stems.append({match[1] + match[3] for match in parts})
        numbers.append({int(match[2]): at for at, match in enumerate(parts)})
        if len(numbers[-1]) < len(names) or len(stems[-1]) > 1:
            return {}
    if {""} not in stems or numbers[0].keys() != numbers[1].keys():
        return {}
    return {column: numbers[0][number] for number, column in numbers[1].items()}
