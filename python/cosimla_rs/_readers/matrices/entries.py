"""A matrix as a file gave it, and the limits that all formats share."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from scipy import sparse

from ..._errors import ModelError
from ..text import PathLike

MAX_MATRIX_BYTES = 2**31
# How many states a header may claim beyond those that its entries could mention.
MAX_ISOLATED_STATES = 10**6


@dataclass(frozen=True, eq=False)
class Entries:
    """A square matrix that is not yet known to be a chain."""

    path: PathLike
    matrix: sparse.csr_array
    kind: str | None = None
    names: Sequence[str] | None = None
    initial: int | None = None
    # The number by which the format knows its first row.
    first: int = 0
    # Where each row stands, and its numbers as they were printed, where the format has them.
    places: Callable[[int], str] | None = None
    printed: Callable[[int], list[str]] | None = None
    # In a list of transitions a CTMC may have self-loops, and a DTMC states with no way out.
    is_list: bool = False
    # What a column's name suggests, unless the user says otherwise: "dtmc", "ctmc" or "counts".
    meaning: str | None = None
    # The states that the file gives no way out, and the warnings for a matrix that proves sound.
    rowless: Sequence[int] = ()
    notes: Sequence[str] = ()
    is_transposed: bool = False

    def transposed(self) -> Entries:
        places = self.places if self.is_list else None
        matrix = sparse.csr_array(self.matrix.T)
        return replace(self, matrix=matrix, places=places, printed=None, is_transposed=True)

    @property
    def sides(self) -> tuple[str, str]:
        """What the file calls the rows of the matrix, and its columns."""
        return ("column", "row") if self.is_transposed else ("row", "column")

    def label(self, row: int) -> str:
        return str(row + self.first) if self.names is None else repr(self.names[row])

    def place(self, row: int) -> str:
        where = self.path if self.places is None else self.places(row)
        return f"{where}: {self.sides[0]} {self.label(row)}"


@contextlib.contextmanager
def damage_reported(path: PathLike, what: str) -> Iterator[None]:
    try:
        yield
    except ModelError:
        raise
    # zipfile, its codecs and the libraries above them raise a dozen types on damaged bytes.
    except Exception as error:
        raise ModelError(f"{path}: not a readable {what}: {error!s:.300}") from None


def check_shape(path: PathLike, shape: Sequence[int], count: int) -> None:
    """Refuse a shape that is no chain's, or that `count` entries cannot account for."""
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] < 1:
        raise ModelError(f"{path}: the matrix has shape {tuple(shape)}: it must be square")
    if shape[0] > 2 * count + MAX_ISOLATED_STATES:
        raise ModelError(
            f"{path}: the header claims {shape[0]:,} states, far too many for {count:,} entries"
        )
