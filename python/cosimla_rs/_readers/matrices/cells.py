"""The cells of a table, and their numbers as spreadsheets print them."""

from __future__ import annotations

import functools
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from decimal import Decimal

from ..._errors import ModelError

PLAIN = str.maketrans({"−": "-", "–": "-", "—": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ",
                       "’": "'", "\u200b": None})  # fmt: skip
_DIGITS = r"(?:[1-9][0-9]{0,2}(?:[ '][0-9]{3})+(?:[.,][0-9]+)?|[.,]?[0-9]+(?:[.,][0-9]+)*\.?)"
_NUMBER = re.compile(
    rf"['=]?(?P<sign>[-+]?) *(?P<digits>{_DIGITS})(?P<exponent>[eE][-+]?[0-9]{{1,3}})?"
    r"(?: *(?P<percent>%)| */ *(?P<denominator>[1-9][0-9]*))?"
)
# Digits that could be grouped in thousands by this mark, with the other as the decimal mark.
_GROUPED = {
    ",": re.compile(r"[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?"),
    ".": re.compile(r"[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?"),
}
_MAX_CELL = 400


@dataclass(frozen=True)
class Row:
    """The cells of a line that are not empty, by column. `width` counts the empty ones too."""

    line: int
    cells: dict[int, str]
    width: int


@dataclass(frozen=True)
class Sheet:
    """The rows of a table that are not blank. `unit` is what the user counts them in."""

    place: str
    rows: list[Row]
    delimiter: str
    unit: str = "line"

    def at(self, row: Row) -> str:
        return f"{self.place}, {self.unit} {row.line}"


@functools.lru_cache(maxsize=1024)
def number_in(cell: str) -> re.Match[str] | None:
    if len(cell) > _MAX_CELL:
        return None
    # Accountants write a negative number in parentheses, and zero as a dash.
    text = f"-{cell[1:-1]}" if cell[:1] == "(" and cell[-1:] == ")" else cell
    return _NUMBER.fullmatch("0" if cell == "-" else text)


def unambiguous(number: str) -> str:
    """A number in Python's spelling, written so that 1.234 cannot be read as thousands."""
    digits = number.lstrip("-")
    return number.replace(digits, f"0{digits}") if _GROUPED["."].fullmatch(digits) else number


class Numbers:
    """The numbers of one table, which share a decimal mark."""

    def __init__(self, sheet: Sheet, cells: Iterable[str]) -> None:
        self._sheet = sheet
        self._read: dict[str, tuple[float, str | None]] = {}
        self._faults: dict[str, str] = {}
        texts = set(cells)
        grouping = _grouping_mark(texts, sheet.delimiter)
        for text in texts:
            try:
                self._read[text] = _read_number(text, grouping)
            except ValueError as error:
                self._faults[text] = str(error)

    def value(self, cell: str, row: Row, column: int) -> float:
        if cell in self._faults:
            place = f"{self._sheet.at(row)}, column {column + 1}"
            raise ModelError(f"{place}: {cell!r:.60} {self._faults[cell]}")
        return self._read[cell][0]

    def value_or(self, cell: str, word: float) -> float:
        """The value; `word` for a cell that is no number at all, and 0 for a faulty number."""
        if cell in self._read:
            return self._read[cell][0]
        return word if number_in(cell) is None else 0.0

    def digits(self, cell: str) -> str | None:
        return self._read[cell][1]


def _grouping_mark(numbers: Collection[str], delimiter: str) -> str | None:
    """The mark that groups thousands in this table, if its other numbers show which one."""
    decimal = set()
    for match in filter(None, map(number_in, numbers)):
        digits = match["digits"]
        last = max(",.", key=digits.rfind)
        if last in digits and not _GROUPED[last].fullmatch(digits):
            decimal.add(last)
    if not decimal and delimiter in ",;":
        decimal = {"." if delimiter == "," else ","}
    elif not decimal and not any("," in number for number in numbers):
        decimal = {"."}
    return {",": ".", ".": ","}[decimal.pop()] if len(decimal) == 1 else None


def _read_number(cell: str, grouping: str | None) -> tuple[float, str | None]:
    """The value, and its printed digits in Python's spelling; None for an exact fraction."""
    match = number_in(cell)
    if match is None and cell.startswith("="):
        raise ValueError("is a formula with no value: open the file in a spreadsheet, and save it")
    if match is None:
        raise ValueError("is not a number: write it like 0.25, 1/4 or 25%")
    digits = match["digits"].replace(" ", "").replace("'", "")
    if grouping is None and any(p.fullmatch(digits) for p in _GROUPED.values()):
        raise ValueError(
            "could have decimals or thousands: use one decimal mark throughout, and no "
            "separator of thousands"
        )
    if grouping is not None and _GROUPED[grouping].fullmatch(digits):
        digits = digits.replace(grouping, "")
    digits = digits.replace(",", ".")
    if digits.count(".") > 1:
        raise ValueError("is not a number: it has more than one decimal mark")
    text = match["sign"] + digits + (match["exponent"] or "")
    if match["denominator"]:
        return float(text) / float(match["denominator"]), None
    if match["percent"]:
        text = str(Decimal(text).scaleb(-2))
    return float(text), text
