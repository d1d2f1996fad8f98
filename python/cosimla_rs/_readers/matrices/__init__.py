"""Matrix files. Each format yields `Entries`, and `chain` makes the model from them."""

from __future__ import annotations

import dataclasses
from pathlib import Path

from ... import _arguments
from ..._errors import ModelError
from ..._model.chain import Model
from ..text import PathLike, looks_misspelt, read_text_and_guess
from .arrays import read_npy, read_npz
from .chain import build_chain
from .delimited import split_text
from .entries import Entries
from .market import read_market
from .sheets import first_matrix
from .transitions import read_transitions
from .workbook import workbook_sheets

# Cells cost far more memory than their text; larger matrices belong in a sparse format.
MAX_TABLE_BYTES = 2**27

_READERS = {".mtx": read_market, ".npy": read_npy, ".npz": read_npz, ".tra": read_transitions}
_WORKBOOKS = (".xlsx", ".xlsm")


def read_matrix(
    path: PathLike,
    *,
    kind: str | None = None,
    normalize: bool = False,
    transpose: bool = False,
    sheet: str | None = None,
) -> Model:
    """The chain of a matrix file; any unknown extension is taken for a table of text.

    `kind` is "dtmc" or "ctmc". By default the file's header or its row sums decide.
    """
    if kind is not None:
        _arguments.choice("kind", kind, ("dtmc", "ctmc"))
    suffix = Path(path).suffix.lower()
    if sheet is not None and suffix not in _WORKBOOKS:
        raise ModelError(f"{path}: sheet={sheet!r} applies to an Excel workbook only")
    if suffix in _READERS:
        entries = _READERS[suffix](path)
    elif suffix in _WORKBOOKS:
        entries = first_matrix(str(path), workbook_sheets(path, sheet), kind, transpose)
    else:
        entries = _read_table(path, kind, transpose)
    if kind and entries.kind and kind != entries.kind:
        raise ModelError(f"{path}: the file says that it is a {entries.kind}, but kind={kind!r}")
    return build_chain(
        entries.transposed() if transpose else entries, kind or entries.kind, normalize
    )


def _read_table(path: PathLike, kind: str | None, transpose: bool) -> Entries:
    text, guessed = read_text_and_guess(path, limit=MAX_TABLE_BYTES)
    sheets = split_text(str(path), text)
    entries = first_matrix(str(path), sheets, kind, transpose)
    notes = []
    if len(sheets) > 1:
        notes.append(f"{entries.place(0)} starts the table that was read, of {len(sheets)} tables")
    if guessed and (odd := [name for name in entries.names or () if looks_misspelt(name)]):
        notes.append(
            f"{path}: the file is not in UTF-8, and was read as Windows-1252, so names such as "
            f"{odd[0]!r:.60} may be misspelt; no number is changed. Save it again as UTF-8"
        )
    return dataclasses.replace(entries, notes=[*entries.notes, *notes])
