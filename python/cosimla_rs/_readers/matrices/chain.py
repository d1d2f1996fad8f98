"""Tells a transition matrix from a rate matrix, and mends the rounding of printed digits."""

from __future__ import annotations

from decimal import Decimal
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._errors import ModelError
from ..._model.chain import CTMC, DTMC, Model
from ..._model.matrix import ROW_TOLERANCE
from ..._model.tables.square import no_way_out
from ..._warnings import warn
from .entries import Entries

Floats: TypeAlias = NDArray[np.float64]

# However few digits are printed, a row that is further off than this share is a mistake.
MAX_ROUNDING = 0.045

_AS_RATES = "if the entries are rates, give the diagonal or pass kind='ctmc'"
_AS_COUNTS = "if the entries are counts or weights, pass normalize=True"
# Sums that miss by no more than this share, after rounding to two digits, show what was meant.
_EVIDENT = 0.011


def build_chain(entries: Entries, kind: str | None, normalize: bool = False) -> Model:
    if normalize and kind == "ctmc":
        raise ModelError(
            f"{entries.path}: normalize=True makes probabilities, but the entries are rates"
        )
    if entries.meaning == "counts" and kind is None and not normalize:
        raise ModelError(
            f"{entries.path}: the list counts transitions: pass normalize=True to make "
            "probabilities of the counts, or kind='ctmc' to read them as rates"
        )
    kind = "dtmc" if normalize else kind or entries.meaning
    matrix = sparse.csr_array(entries.matrix, dtype=float, copy=True)
    _check_signs(entries, matrix, kind)
    with np.errstate(over="ignore", invalid="ignore"):
        if not np.isfinite(abs(matrix).sum(axis=1)).all():
            raise ModelError(f"{entries.path}: a row's sum is too large: rescale the rates")
        steps = None
        if (matrix.diagonal() < 0).any() or (kind == "ctmc" and not entries.is_list):
            _check_generator(entries, matrix, matrix.sum(axis=1), matrix.diagonal())
        elif kind != "ctmc":
            steps = _probabilities(entries, matrix, kind, normalize)
    for note in entries.notes:
        warn(note)
    names = entries.names
    if names is not None and all(name == str(row) for row, name in enumerate(names)):
        names = None
    if steps is not None:
        return DTMC.from_matrix(steps, entries.initial, states=names)
    rates = sparse.csr_array(matrix - sparse.diags_array(matrix.diagonal()))
    return CTMC.from_matrix(rates, entries.initial, states=names)


def _probabilities(
    entries: Entries, matrix: sparse.csr_array, kind: str | None, normalize: bool
) -> sparse.csr_array | None:
    """The transition matrix, or None if the entries are rates without their diagonal."""
    empty = matrix.sum(axis=1) == 0
    # Among bare rates an empty row is nothing special, so there it is no reason to think of P.
    stays = empty if entries.is_list or kind or matrix.diagonal().any() else np.zeros_like(empty)
    stays[list(entries.rowless)] = True
    steps = sparse.csr_array(matrix + sparse.diags_array(stays.astype(float)))
    sums = steps.sum(axis=1)
    wrong = _wrong_row(entries, sums - 1, np.ones_like(sums))
    if not normalize and wrong is not None:
        _check_bare_rates(entries, matrix, sums, wrong, kind)
        return None
    if not normalize:
        _warn_of_rounding(entries, sums, 1, abs(sums - 1), "each was rescaled to sum to 1")
    elif wrong is not None and _columns_sum_to(matrix, 1):
        warn(f"{entries.path}: the rows were normalized, but {_transposition(entries, 1)}")
    unexplained = sorted({*np.flatnonzero(stays).tolist()} - {*entries.rowless})
    if unexplained and (normalize or not entries.is_list):
        names = [
            entries.names[row] if entries.names else row + entries.first for row in unexplained
        ]
        warn(no_way_out(str(entries.path), names, f"only zeros in the {entries.sides[0]}"))
    steps.data /= np.repeat(sums, np.diff(steps.indptr))
    return steps


def _columns_sum_to(matrix: sparse.csr_array, target: float) -> bool:
    sums = matrix.sum(axis=0)
    # Beside probabilities of staying, an empty column would be an absorbing state's.
    sums = sums[sums != 0] if matrix.diagonal().any() else sums
    return bool((abs(sums - target) < _EVIDENT * target).all())


def _transposition(entries: Entries, target: int) -> str:
    remedy = "leave out" if entries.is_transposed else "pass"
    return f"the {entries.sides[1]}s sum to {target} instead, so {remedy} transpose=True"


def _check_signs(entries: Entries, matrix: sparse.csr_array, kind: str | None) -> None:
    cells = matrix.tocoo()
    may_be_negative = (cells.row == cells.col) & (kind != "dtmc")
    bad = ~np.isfinite(cells.data) | ((cells.data < 0) & ~may_be_negative)
    if bad.any():
        at = int(np.argmax(bad))
        raise ModelError(
            f"{entries.place(cells.row[at])} has {cells.data[at]:g} in {entries.sides[1]} "
            f"{entries.label(cells.col[at])}: entries must be finite, and only the diagonal of a "
            "rate matrix may be negative"
        )


def _check_generator(
    entries: Entries, matrix: sparse.csr_array, sums: Floats, diagonal: Floats
) -> None:
    if not diagonal.any():
        return
    wrong = _wrong_row(entries, sums, abs(diagonal))
    if wrong is not None:
        remedy = "in a rate matrix, each diagonal entry is minus the sum of the rest of its row"
        if (abs(matrix.sum(axis=0)) <= 1e-3 * abs(diagonal)).all():
            remedy = _transposition(entries, 0)
        raise ModelError(f"{entries.place(wrong)} sums to {sums[wrong]:.12g}, not 0: {remedy}")
    misses = abs(sums) / np.where(diagonal, abs(diagonal), 1)
    _warn_of_rounding(entries, sums, 0, misses, "the diagonal was rebuilt from the other rates")


def _check_bare_rates(
    entries: Entries, matrix: sparse.csr_array, sums: Floats, wrong: int, kind: str | None
) -> None:
    """Accept rates without their diagonal, unless they look like a faulty transition matrix."""
    fault = f"{entries.place(wrong)} sums to {sums[wrong]:.12g}, not 1"
    transposed = _columns_sum_to(matrix, 1)
    percentages = (abs(sums - 100) < 100 * _EVIDENT).all()
    nearly = 2 * np.count_nonzero(abs(sums - 1) < MAX_ROUNDING) >= len(sums)
    bare = not matrix.diagonal().any()
    if kind is None and (entries.is_list or (bare and not (transposed or percentages or nearly))):
        warn(
            f"{fault}, so the entries were read as the rates of a CTMC"
            f"{'' if bare else ', and its self-loops dropped'}; kind='ctmc' says so. If they are "
            "counts, pass normalize=True; if they are probabilities, pass kind='dtmc', and "
            + (_transposition(entries, 1) if transposed else "correct the sums")
        )
        return
    remedy = f"every {entries.sides[0]} of a transition matrix must sum to 1; {_AS_COUNTS}"
    if transposed:
        remedy = _transposition(entries, 1)
    elif percentages:
        remedy = "if the entries are percentages or counts, pass normalize=True"
    elif _columns_sum_to(matrix, 100):
        remedy = f"{_transposition(entries, 100)}, and pass normalize=True"
    raise ModelError(f"{fault}: {remedy}" + (f"; {_AS_RATES}" if bare and not kind else ""))


def _tolerance(entries: Entries) -> float:
    return max(ROW_TOLERANCE, 8 * float(np.finfo(entries.matrix.dtype).eps))


def _wrong_row(entries: Entries, misses: Floats, scales: Floats) -> int | None:
    """The first row that misses its sum by more than its printed digits explain."""
    for row in np.flatnonzero(abs(misses) > _tolerance(entries) * scales).tolist():
        if abs(misses[row]) > MAX_ROUNDING * scales[row]:
            return int(row)
        if entries.printed is None:
            start, end = entries.matrix.indptr[row : row + 2]
            cells = [str(value).removesuffix(".0") for value in entries.matrix.data[start:end]]
        else:
            cells = entries.printed(row)
        # Halves are rounded up, so a row can gain the whole bound but never lose it.
        if abs(misses[row]) > _rounding(cells) * (1 + 1e-6 * np.sign(misses[row])):
            return int(row)
    return None


def _rounding(cells: list[str]) -> float:
    """How far rounding can have moved the sum, at fixed decimals or at fixed significant digits.

    Trailing zeros are often dropped, so the longest number shows the precision of its row.
    """
    numbers = [Decimal(cell) for cell in cells]
    # Small whole numbers are exact, and so are fractions, which are not among the cells.
    inexact = [(n, n.as_tuple()) for n in numbers if n.as_tuple().exponent != 0 or abs(n) > 999]
    if not inexact:
        return 0.0
    last = min(int(parts.exponent) for _, parts in inexact)
    digits = max(len(parts.digits) for _, parts in inexact)
    places = (max(last, n.adjusted() - digits + 1) if n else last for n, _ in inexact)
    return sum(float(f"0.5e{place}") for place in places)


def _warn_of_rounding(
    entries: Entries, sums: Floats, target: int, misses: Floats, action: str
) -> None:
    if count := np.count_nonzero(misses > _tolerance(entries)):
        worst = int(np.argmax(misses))
        warn(
            f"{entries.place(worst)} sums to {sums[worst]:.12g}, not {target}. Rounding of the "
            f"printed digits explains it, in {count:,} of {len(sums):,} rows: {action}"
        )
