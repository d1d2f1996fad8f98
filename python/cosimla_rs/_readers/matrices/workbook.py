"""Excel workbooks. Only stored values are read: no formula, macro or link is run."""

from __future__ import annotations

import contextlib
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from ..._errors import ModelError
from ..._extras import require
from ..._model.spelling import unknown_name
from ..._model.tables.names import plain
from ..text import PathLike, read_bytes
from .cells import PLAIN, Row, Sheet, unambiguous
from .entries import damage_reported

# Both packed and unpacked: openpyxl reads a few megabytes of XML a second.
MAX_WORKBOOK_BYTES = 2**27
# In all sheets that are read. An empty row counts as one, and so does each gap before a cell.
MAX_CELLS = 10**7


def workbook_sheets(path: PathLike, name: str | None) -> Iterator[Sheet]:
    """The sheet of this name, or else the visible sheets, each read only when it is asked for."""
    data = read_bytes(path, limit=MAX_WORKBOOK_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ModelError(
            f"{path}: the workbook has a password, or Excel's old format: save it as a plain .xlsx"
        )
    # openpyxl refuses XML entities if this is installed.
    require("defusedxml", "excel")
    openpyxl = require("openpyxl", "excel")
    with _reading(path):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
                limit = f"{MAX_WORKBOOK_BYTES / 2**20:g} MiB"
                raise ModelError(f"{path}: the workbook unpacks to more than the limit of {limit}")
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(data), True, data_only=stored, keep_links=False)
            for stored in (True, False)
        )
        titles = _titles(path, values, name)
    room = MAX_CELLS
    for title in titles:
        with _reading(path):
            rows, room = _rows(path, values[title], formulas[title], room)
        yield Sheet(f"{path}, sheet {title!r}", rows, ",", "row")


@contextlib.contextmanager
def _reading(path: PathLike) -> Iterator[None]:
    # openpyxl warns of styles and extensions that it would lose on saving.
    with damage_reported(path, "workbook"), warnings.catch_warnings(action="ignore"):
        yield


def _titles(path: PathLike, book: Any, name: str | None) -> list[str]:
    if name is None:
        return [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
    titles = [sheet.title for sheet in book.worksheets]
    alike = [name] if name in titles else [title for title in titles if plain(title) == plain(name)]
    if len(alike) != 1:
        raise ModelError(f"{path}: {unknown_name(name, 'the workbook', titles, 'sheet')}")
    return alike


def _rows(path: PathLike, values: Any, formulas: Any, room: int) -> tuple[list[Row], int]:
    """The rows that are not blank, and how many more cells may be read."""
    # Some programs state a wrong size, which would cut the table short.
    values.reset_dimensions()
    formulas.reset_dimensions()
    found = []
    both = zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
    for line, (stored, typed) in enumerate(both, 1):
        room -= max(1, len(stored))
        if room < 0:
            raise ModelError(f"{path}: the workbook has more than the limit of {MAX_CELLS:,} cells")
        texts = (_text(cell, formula) for cell, formula in zip(stored, typed, strict=True))
        if cells := {at: text for at, text in enumerate(texts) if text}:
            found.append((line, cells))
    width = max((max(cells) + 1 for _, cells in found), default=0)
    return [Row(line, cells, width) for line, cells in found], room


def _text(cell: Any, formula: Any) -> str:
    value = cell.value
    if value is None:
        # A formula that was never calculated must not pass for an empty cell, which is a zero.
        uncalculated = formula is not None and cell.data_type == "n"
        return str(getattr(formula, "text", formula)) if uncalculated else ""
    if isinstance(value, float):
        return unambiguous(repr(value).removesuffix(".0"))
    return str(value).translate(PLAIN).strip()
