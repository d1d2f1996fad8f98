"""Tells the totals and checks around a matrix from its states, by their names and values."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from ..._arrays import Floats
from .names import plain

# How far a printed total may be from the sum of printed entries, as a share of it.
_SLACK = 0.02
# In a smaller table, a last row and column may be sums by chance.
_MIN_SIZE = 3

_SUMS = r"sums?|totals?|all|overall|margins?|marginal|check|σ|∑"
_FILLERS = r"rows?|cols?|columns?|grand|of|to|ok|100|1|0|[=%?:()]"
_MARGIN = re.compile(
    rf"({_FILLERS})*({_SUMS})({_SUMS}|{_FILLERS})*|mean|average|avg|stationary|steadystate"
)
_MAX_NAME = 30


def is_margin_name(name: str) -> bool:
    return len(name) <= _MAX_NAME and _MARGIN.fullmatch(plain(name)) is not None


class Margins:
    """`rows` and `columns` are those that stay. `doubts` has what was left out on less than proof.

    `values` holds NaN for a word, and a name may be empty. `row_of` pairs columns with rows.
    """

    def __init__(
        self,
        values: sparse.csr_array,
        names: tuple[Sequence[str], Sequence[str]],
        row_of: Mapping[int, int],
    ) -> None:
        self._values = values.copy()
        self._values.data = np.nan_to_num(values.data, nan=0.0)
        self._row_names, self._column_names = names
        self._row_of = row_of
        self.rows, self.columns = (list(range(size)) for size in values.shape)
        # Each is a side, 0 for rows and 1 for columns, and a position on it.
        self.doubts: list[tuple[int, int]] = []
        words = np.bincount(values.indices[np.isnan(values.data)], minlength=values.shape[1])
        cells = np.bincount(values.indices, minlength=values.shape[1])
        self.columns = [c for c in self.columns if c in row_of or not 0 < words[c] == cells[c]]
        with np.errstate(over="ignore", invalid="ignore"):
            self._drop_named_rows()
            self._drop_pairs()
            self._drop_row_of_sums()
            self._drop_columns()

    def _sums(self, rows: Sequence[int], columns: Sequence[int]) -> Floats:
        return np.asarray(self._values[rows][:, columns].sum(axis=1))

    def _is_complete(self, rows: Sequence[int], columns: Sequence[int]) -> bool:
        block = self._values[rows][:, columns]
        return _is_whole(block.sum(axis=1), abs(block).sum(axis=1))

    def _adds_up(self, row: int, rows: Sequence[int], columns: Sequence[int]) -> bool:
        totals = self._values[[row]][:, columns].toarray()[0]
        return len(rows) > 1 and _near(self._values[rows][:, columns].sum(axis=0), totals)

    def _drop_named_rows(self) -> None:
        paired, names = set(self._row_of.values()), self._row_names
        if paired:
            self.rows = [r for r in self.rows if r in paired or not is_margin_name(names[r])]
            return
        # With nothing to pair it with, a row named "check" is a margin only if it is one too many.
        while len(self.rows) > max(1, len(self.columns)) and is_margin_name(names[self.rows[-1]]):
            last = self.rows.pop()
            if not any(self._column_names) and not self._adds_up(last, self.rows, self.columns):
                self.doubts.append((0, last))

    def _drop_pairs(self) -> None:
        """A row and a column of one name are a state, even one named Total, unless they add up."""
        for column in [c for c in reversed(self.columns) if c in self._row_of]:
            row = self._row_of[column]
            named = is_margin_name(self._row_names[row]) or is_margin_name(
                self._column_names[column]
            )
            if not named and (row, column) != (self.rows[-1], self.columns[-1]):
                continue
            rows = [r for r in self.rows if r != row]
            # The columns after it are other margins, if they have no row.
            others = [c for c in self.columns if c < column or (c > column and c in self._row_of)]
            if len(others) + 1 < _MIN_SIZE or not rows:
                continue
            rest, own = self._sums(rows, others), self._sums(rows, [column])
            whole = self._is_complete(rows, [*others, column])
            if named:
                margin = _near(rest, own) and not _near(rest + own, 1)
                margin = margin or (self._is_complete(rows, others) and not whole)
            else:
                corner = self._sums([row], [column])
                margin = corner[0] > 0 and _near(self._sums([row], others), corner)
                margin = margin and _near(rest, own) and not _near(rest + own, 1)
                margin = margin and (_near(rest, 1) or self._adds_up(row, rows, others))
            if margin:
                self.rows = rows
                self.columns.remove(column)
                self.doubts += [] if named else [(0, row), (1, column)]

    def _drop_row_of_sums(self) -> None:
        if len(self.rows) >= _MIN_SIZE and self.rows[-1] not in self._row_of.values():
            *rows, last = self.rows
            columns = [c for c in self.columns if c in self._row_of]
            spare = columns or len(self.rows) > len(self.columns)
            if spare and self._adds_up(last, rows, columns or self.columns):
                self.rows = rows
                self.doubts.append((0, last))

    def _drop_columns(self) -> None:
        """A column without a row is a state only if the rows need it."""
        kept = [c for c in self.columns if c in self._row_of]
        if not kept:
            kept = [c for c in self.columns if not is_margin_name(self._column_names[c])]
            kept = (kept if len(kept) >= len(self.rows) else self.columns)[: len(self.rows)]
        if not (kept and self.rows):
            return
        by_column = sparse.csc_array(self._values[self.rows])
        rest, sizes = by_column[:, kept].sum(axis=1), abs(by_column[:, kept]).sum(axis=1)
        for column in sorted(set(self.columns) - set(kept)):
            own = by_column[:, [column]].toarray()[:, 0]
            named = is_margin_name(self._column_names[column])
            complete, is_sum = _is_whole(rest, sizes), _near(rest, own)
            completes = _is_whole(rest + own, sizes + abs(own))
            if named and not (complete or is_sum) and _near(rest + own, 1):
                margin = False
            else:
                margin = named or (is_sum and not _near(rest + own, 1))
                margin = margin or (complete and not completes)
            if not margin:
                kept.append(column)
                rest, sizes = rest + own, sizes + abs(own)
            elif named + complete + is_sum < 2:
                self.doubts.append((1, column))
        self.columns = sorted(kept)


def _is_whole(sums: Floats, sizes: Floats) -> bool:
    """Whether rows with these sums, and sums of sizes, are probabilities, percentages or rates."""
    sums, sizes = sums[sizes > 0], sizes[sizes > 0]
    whole = _near(sums, 1) or _near(sums, 100) or (abs(sums) <= _SLACK * sizes / 2).all()
    return bool(len(sums) and whole)


def _near(values: Floats, targets: Floats | float) -> bool:
    return bool(np.allclose(values, targets, rtol=_SLACK, atol=0))
