"""Splits text into sheets of cells: at a delimiter, or as the tables of Markdown."""

from __future__ import annotations

import csv
import itertools
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from ..._errors import ModelError
from .cells import PLAIN, Row, Sheet, number_in

# In order of preference, since a decimal comma looks like a delimiter too.
_DELIMITERS = ("\t", ";", "|", ",", " ")
# A line that only rules a table, in Markdown, Org or reStructuredText. One dash is also a zero.
_RULE = re.compile(r"[-=:|+ \t]*+")
_EMPHASIS = re.compile(r"(\*{1,3}|_{1,3}|`)(.+)\1")
_SAMPLE_LINES, _SAMPLE_LENGTH = 20, 2000


def split_text(place: str, text: str) -> list[Sheet]:
    # macOS stores an accent apart from its letter.
    lines = unicodedata.normalize("NFC", text).translate(PLAIN).split("\n")
    return _ruled_tables(place, lines) or [_delimited(place, lines)]


def _ruled_tables(place: str, lines: list[str]) -> list[Sheet]:
    """Each run of lines with bars that has a rule in it. The prose around them is passed over."""
    sheets: list[Sheet] = []
    follows_table = False
    for barred, run in itertools.groupby(enumerate(lines, 1), lambda item: _is_barred(item[1])):
        numbered = list(run)
        if not barred:
            follows_table = follows_table and not any(line.strip() for _, line in numbered)
            continue
        rows = [_barred_row(number, line) for number, line in numbered if not _is_rule(line)]
        # The shortest rule, |-|-|, is one only under a header.
        dashes = len(rows) == len(numbered) > 1 and {*rows[1].cells.values()} == {"-"}
        if dashes and not all(map(number_in, [*rows[0].cells.values()][1:])):
            del rows[1]
        if len(rows) < len(numbered):
            sheets.append(Sheet(place, [], "|"))
            follows_table = True
        if follows_table:
            sheets[-1].rows.extend(row for row in rows if row.cells)
    return sheets


def _is_rule(line: str) -> bool:
    return ("--" in line or "==" in line or ":" in line) and _RULE.fullmatch(line) is not None


def _is_barred(line: str) -> bool:
    return "|" in line or ("+" in line and _is_rule(line))


def _barred_row(number: int, line: str) -> Row:
    fields = re.split(r"(?<!\\)\|", line.strip().removeprefix("|").removesuffix("|"))
    cells = {}
    for at, field in enumerate(fields):
        marked = _EMPHASIS.fullmatch(cell := field.strip())
        if cell := re.sub(r"\\(\W|_)", r"\1", marked[2].strip() if marked else cell):
            cells[at] = cell
    return Row(number, cells, len(fields))


def _delimited(place: str, lines: list[str]) -> Sheet:
    lines = ["" if line.startswith(("# ", "%", "//")) or _is_rule(line) else line for line in lines]
    if stated := re.fullmatch(r'"?sep=([^"\w])"?\W*', lines[0], re.IGNORECASE):
        delimiter, lines[0] = stated[1], ""
    else:
        sample = [line for line in lines if re.search("[0-9]", line)] or [*filter(None, lines)]
        sample = [line[:_SAMPLE_LENGTH] for line in sample[-_SAMPLE_LINES:]]
        delimiter = max(_DELIMITERS, key=lambda d: _score(sample, d))
    reader, rows = _reader(lines, delimiter), []
    try:
        for fields in reader:
            cells = {at: cell for at, field in enumerate(fields) if (cell := field.strip())}
            if cells:
                rows.append(Row(reader.line_num, cells, len(fields)))
    except csv.Error as error:
        raise ModelError(f"{place}, line {reader.line_num}: {error}; is a quote open?") from None
    return Sheet(place, rows, delimiter)


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)


def _score(sample: list[str], delimiter: str) -> tuple[bool, int]:
    """How well the delimiter splits these lines into numbers."""
    score = split = 0
    for line in sample:
        fields: list[str] = next(_reader([line], delimiter), [])
        numeric = [number_in(field.strip()) is not None for field in fields if field.strip()]
        # A line in one piece may pass for a number with grouped digits.
        score += 2 * (sum(numeric) - (not all(numeric))) - (len(fields) < 2)
        split += len(numeric) > 1 and any(numeric)
    # Commas and spaces also occur inside numbers, so any other delimiter that works is the one.
    return delimiter not in ", " and 2 * split > len(sample), score
