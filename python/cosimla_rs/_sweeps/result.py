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

from .. import _html
from .._extras import require
from .._model.expr import Expr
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

    >>> swept = cs.sweep(cs.models.slotted(), {"rho": [0.2, 0.5]}, workers=1, rng=1)
    >>> len(swept), swept.parameters, swept.converged
    (2, ('rho',), True)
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

    def to_dict(self) -> dict[str, list[Any]]:
        """Returns the columns of `to_pandas` by name, as lists.

        >>> cs.sweep(cs.models.slotted(), {"rho": [0.2, 0.5]}, workers=1, rng=1).to_dict()["rho"]
        [0.2, 0.5]
        """
        columns = zip(*map(_cells, self.rows), strict=True)
        return dict(zip([*self.parameters, *COLUMNS], map(list, columns), strict=True))

    def to_pandas(self) -> Any:
        """Returns a data frame with a column for each parameter and each other field of a row.

        >>> swept = cs.sweep(cs.models.slotted(), {"rho": [0.2, 0.5]}, workers=1, rng=1)
        >>> swept.to_pandas().set_index("rho")["estimate"].round(2).to_dict()
        {0.2: 0.25, 0.5: 1.0}
        """
        pandas = require("pandas", "pandas")
        return pandas.DataFrame(map(_cells, self.rows), columns=[*self.parameters, *COLUMNS])

    def to_csv(self, path: str | os.PathLike[str] | IO[str] | None = None) -> str | None:
        """Write the columns of `to_pandas` in UTF-8; with no path, returns the text.

        Text that a spreadsheet would run as a formula gets an apostrophe in front.

        >>> swept = cs.sweep(cs.models.slotted(), {"rho": [0.5]}, workers=1, rng=1)
        >>> swept.to_csv().splitlines()[0]
        'rho,replication,reward,estimate,standard_error,low,high,converged,seconds,error'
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

    def plot(self, x: str | Expr | None = None, rewards: Any = None, *, ax: Any = None) -> Any:
        """Draw the estimates against the parameter `x`, in bands of their intervals.

        `x` is by default the parameter with the most values, and each value of the others has a
        line of its own. Replications are averaged. Rewards of different sizes get panels of their
        own, unless `ax` is one pair of axes; it may also be an empty figure.

        Returns the matplotlib axes of the top panel. `.figure.axes` lists them all.

        >>> rewards, grid = ["x", "x > 10"], {"rho": [0.5, 0.7]}
        >>> top = cs.sweep(cs.models.slotted(), rewards, grid, workers=1, rng=1).plot()
        >>> [panel.get_ylabel() for panel in top.figure.axes]
        ['x', 'x > 10']
        """
        marks = [Mark(*(getattr(row, field) for field in Mark._fields)) for row in self.rows]
        return draw(marks, self.parameters, None if x is None else str(x), rewards, ax)

    def _table(self) -> list[list[str]]:
        """The head and the rows that are shown. An empty row stands for those left out."""
        half, cut = _SHOWN_ROWS // 2, len(self) > _SHOWN_ROWS
        shown = (*self.rows[:half], *self.rows[-half:]) if cut else self.rows
        table = [[*self.parameters, *COLUMNS[:-2]]]
        table += [
            [f"{cell:.6g}" if isinstance(cell, float) else f"{cell!s:.40}" for cell in cells[:-2]]
            for cells in map(_cells, shown)
        ]
        if cut:
            table.insert(1 + half, [])
        return table

    def _status(self) -> str:
        return f"{len(self):,} rows, all converged" if self.converged else shortfall(self.rows)

    def _repr_html_(self) -> str:
        return _html.table([cells or ["..."] for cells in self._table()], [self._status()])

    def __repr__(self) -> str:
        table = self._table()
        widths = [max(map(len, column)) for column in zip(*filter(None, table), strict=True)]
        lines = ["  ".join(map(str.rjust, cells, widths)) or "..." for cells in table]
        return "\n".join([*lines, self._status()])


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
