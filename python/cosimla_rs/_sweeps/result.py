"""The rows of a sweep, as a table, a data frame or a CSV file."""

from __future__ import annotations

import csv
import io
import math
import numbers
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

from .._extras import require
from .plot import Mark, draw

_SHOWN_ROWS = 20


class SweepRow(NamedTuple):
    """One reward in one run. `error` is None if the run converged, and else says why not."""

    point: Mapping[str, Any]
    replication: int
    reward: str
    estimate: float
    standard_error: float
    low: float
    high: float
    converged: bool
    seconds: float
    error: str | None


COLUMNS = SweepRow._fields[1:]


@dataclass(frozen=True, repr=False)
class SweepResult:
    """One row for each point, replication and reward, in that order.

    `parameters` names the grid's axes, and `seed` repeats the sweep when passed as `rng`.
    """

    rows: tuple[SweepRow, ...]
    parameters: tuple[str, ...]
    seed: int

    @property
    def converged(self) -> bool:
        """Whether every run converged."""
        return all(row.converged for row in self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[SweepRow]:
        return iter(self.rows)

    def to_pandas(self) -> Any:
        """A data frame with a column for each parameter, and one for each other field of a row."""
        pandas = require("pandas", "pandas")
        return pandas.DataFrame(map(_cells, self.rows), columns=[*self.parameters, *COLUMNS])

    def to_csv(self, path: str | os.PathLike[str] | IO[str] | None = None) -> str | None:
        """Write the columns of `to_pandas` in UTF-8; with no path, return the text.

        Text that a spreadsheet would run as a formula gets an apostrophe in front.
        """
        if path is None:
            self.to_csv(text := io.StringIO())
            return text.getvalue()
        if isinstance(path, str | os.PathLike):
            with open(path, "w", encoding="utf-8", errors="backslashreplace", newline="") as file:
                return self.to_csv(file)
        writer = csv.writer(path, lineterminator="\n")
        writer.writerow(map(_inert, (*self.parameters, *COLUMNS)))
        writer.writerows(map(_inert, _cells(row)) for row in self.rows)
        return None

    def plot(
        self, x: str | None = None, rewards: str | Sequence[str] | None = None, *, ax: Any = None
    ) -> Any:
        """Draw the estimates against the parameter `x`, in bands of their intervals.

        `x` is by default the parameter with the most values, and each value of the others has a
        line of its own. Replications are averaged. Returns matplotlib's axes.
        """
        marks = [Mark(*(getattr(row, field) for field in Mark._fields)) for row in self.rows]
        return draw(marks, self.parameters, x, rewards, ax)

    def __repr__(self) -> str:
        half, cut = _SHOWN_ROWS // 2, len(self) > _SHOWN_ROWS
        shown = (*self.rows[:half], *self.rows[-half:]) if cut else self.rows
        table = [[*self.parameters, *COLUMNS[:-2]]]
        table += [
            [f"{cell:.6g}" if isinstance(cell, float) else f"{cell!s:.40}" for cell in cells[:-2]]
            for cells in map(_cells, shown)
        ]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.rjust, cells, widths)) for cells in table]
        lines[1 + half : 1 + half] = ["..."] * cut
        status = f"{len(self):,} rows, all converged" if self.converged else shortfall(self.rows)
        return "\n".join([*lines, status])


def shortfall(rows: Sequence[SweepRow]) -> str:
    bad = [row for row in rows if not row.converged]
    return (
        f"{len(bad):,} of {len(rows):,} rows failed or did not converge, and their column 'error' "
        f"says why. The first is at {bad[0].point}: {bad[0].error}"
    )


def _cells(row: SweepRow) -> tuple[Any, ...]:
    return *row.point.values(), *row[1:]


def _inert(cell: Any) -> Any:
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    if isinstance(cell, numbers.Real):
        return cell
    text = str(cell).replace("\r", "\n")
    formula = text.lstrip().startswith(tuple("=+-@＝＋－＠")) or text.startswith(("\t", "\n"))
    return f"'{text}" if formula else text
