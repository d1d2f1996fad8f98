"""pandas' data frames and series, which are read by their labels."""

from __future__ import annotations

import re
import sys
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._errors import ModelError
from ..._warnings import warn
from .names import FROM, TO, are_of_different_kinds, is_numbering, pair_names
from .square import Table, arrange, reversal

_PLACE = "the data frame"


class Unlabelled(NamedTuple):
    """A matrix with its rows and columns in one order. The `rowless` states have empty rows."""

    matrix: Any
    names: Sequence[Hashable] | None = None
    rowless: Sequence[int] = ()

    def stochastic(self) -> Any:
        """The matrix as probabilities, in which a state without a row stays put."""
        if not self.rowless:
            return self.matrix
        matrix = self.matrix.copy()
        matrix[self.rowless, self.rowless] = 1.0
        return matrix


def is_pandas(value: object, kind: str) -> bool:
    return "pandas" in sys.modules and isinstance(value, getattr(sys.modules["pandas"], kind))


def without_labels(frame: Any) -> Unlabelled:
    """The matrix of a data frame, and any other matrix as it is."""
    if not is_pandas(frame, "DataFrame") or frame.empty:
        return Unlabelled(frame)
    frame = _indexed(frame)
    try:
        if any(dtype.kind == "c" for dtype in frame.dtypes):
            raise TypeError("it is complex")
        values = frame.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{_PLACE} must hold real numbers: {error}") from None
    rows, columns = _names(frame.index, frame.columns), _names(frame.columns, frame.index)
    # Missing entries are refused later, so here they must not pass for a column of notes.
    square = arrange(Table(_PLACE, sparse.csr_array(np.nan_to_num(values)), rows, columns))
    if len(square.rows) != len(square.columns):
        raise ModelError(f"{_PLACE} has shape {frame.shape}: it must be square, or have labels")
    if re.fullmatch(f"({TO}) ({FROM})", f"{frame.index.name} {frame.columns.name}", re.I):
        square.notes.append(reversal(_PLACE))
    for note in square.notes:
        warn(note)
    # The last row and column are empty, for states that lack their own.
    padded = np.pad(values, (0, 1))
    picks = ([-1 if at is None else at for at in side] for side in (square.rows, square.columns))
    labels = {str(label): label for label in (*frame.columns, *frame.index)}
    names = None if square.names is None else [labels.get(name, name) for name in square.names]
    return Unlabelled(
        padded[np.ix_(*picks)],
        None if names == list(range(len(square.rows))) else names,
        [state for state, row in enumerate(square.rows) if row is None],
    )


def by_label(series: Any, states: Sequence[Hashable], what: str) -> Any:
    """The values of a series in the order of the states."""
    labels, names = [str(label) for label in series.index], [str(state) for state in states]
    row_of = pair_names(labels, names).row_of
    if len(labels) == len(names) == len(row_of):
        return series.to_numpy()[[row_of[state] for state in range(len(names))]]
    if _is_default(series.index) or (not row_of and are_of_different_kinds(labels, names)):
        return series.to_numpy()
    raise ModelError(
        f"{what} has the labels {labels!s:.200}, but the states are {names!s:.200}: make them "
        "agree, or pass an array in the order of the states"
    )


def _indexed(frame: Any) -> Any:
    """`read_csv` leaves the names of the rows in a column, unless it is told otherwise."""
    if not _is_default(frame.index):
        return frame
    for at in (0, -1):
        column = frame.iloc[:, at]
        if frame.shape[1] > len(frame) and all(isinstance(cell, str) for cell in column):
            return frame.set_index(frame.columns[at])
    return frame


def _is_default(index: Any) -> bool:
    return is_pandas(index, "RangeIndex") and (index.start, index.step) == (0, 1)


def _names(index: Any, other: Any) -> list[str] | None:
    """pandas' own numbering names nothing, unless the other side has those numbers too."""
    names = [str(label) for label in index]
    if not _is_default(index):
        return names
    others = [str(label) for label in other]
    shared = len(pair_names(names, others).row_of) == len(names) == len(others)
    return names if shared and not is_numbering(others) else None
