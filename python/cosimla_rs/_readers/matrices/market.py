"""Matrix Market files, which SciPy parses once their lines are known to be sound."""

from __future__ import annotations

import io
import re

from scipy import sparse
from scipy.io import mmread

from ..._errors import ModelError
from ..text import PathLike, read_text
from .entries import MAX_MATRIX_BYTES, Entries, check_shape

_BANNER = re.compile(
    r"\s*%%?MatrixMarket[ \t]+matrix[ \t]+(coordinate|array)[ \t]+(\w+)[ \t]+([\w-]+)[ \t]*$",
    re.IGNORECASE | re.MULTILINE,
)
_INDEX = r"[0-9]{1,18}+"
_NUMBER = r"[-+]?+(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eEdD][-+]?+[0-9]++)?+"
_EXPONENTS = str.maketrans("dD", "ee")


def read_market(path: PathLike) -> Entries:
    text = read_text(path, limit=MAX_MATRIX_BYTES).replace("\xa0", " ")
    banner = _BANNER.match(text)
    if banner is None:
        raise ModelError(
            f"{path}, line 1: a Matrix Market file starts with a line such as "
            "'%%MatrixMarket matrix coordinate real general'"
        )
    layout, field, symmetry = (word.lower() for word in banner.groups())
    if field not in ("real", "double", "integer") or symmetry not in ("general", "symmetric"):
        raise ModelError(
            f"{path}, line 1: a {field} {symmetry} matrix is not supported: save a real one, "
            "general or symmetric"
        )
    # Comments are blanked rather than cut, so that lines keep their numbers.
    text = re.sub(r"%.*", "", text)
    listed = layout == "coordinate"
    sizes = re.match(rf"\s*({_INDEX})[ \t]+({_INDEX})" + rf"[ \t]+({_INDEX})" * listed, text)
    if sizes is None:
        raise ModelError(f"{path}: the line with the size of the matrix is missing or damaged")
    rows, columns = int(sizes[1]), int(sizes[2])
    count = int(sizes[3]) if listed else rows * columns
    if not listed and symmetry == "symmetric":
        count = (count + rows) // 2
    check_shape(path, (rows, columns), count)
    _check_body(path, text, sizes.end(), listed, count)
    # SciPy refuses a plus sign in front, and Fortran's D for an exponent.
    body = re.sub(r"(?<=\s)\+", "", text[sizes.start(1) :]).translate(_EXPONENTS)
    blank = "\n" * (text.count("\n", 0, sizes.start(1)) - 1)
    header = f"%%MatrixMarket matrix {layout} real {symmetry}\n{blank}"
    try:
        matrix = mmread(io.BytesIO(f"{header}{body}\n".encode()))
    except (ValueError, OverflowError) as error:
        cause = re.sub(r"^Line (\d+)", r", line \1", str(error))
        raise ModelError(f"{path}{'' if cause[:1] == ',' else ': '}{cause}") from None
    return Entries(path, sparse.csr_array(matrix, dtype=float), first=1)


def _check_body(path: PathLike, text: str, start: int, listed: bool, count: int) -> None:
    """SciPy stops reading a number at the first stray character: 0,5 would pass for 0."""
    entry = rf"{_INDEX}[ \t]++{_INDEX}[ \t]++{_NUMBER}" if listed else _NUMBER
    sound = re.compile(rf"(?:[ \t]*+\n(?:[ \t]*+{entry})?+)*+[ \t]*+").match(text, start)
    if sound is not None and sound.end() < len(text):
        line = text.count("\n", 0, sound.end())
        found = text[text.rfind("\n", 0, sound.end()) + 1 :][:80].partition("\n")[0]
        wanted = "a row, a column and a number" if listed else "one number"
        raise ModelError(f"{path}, line {line + 1}: expected {wanted}, but found {found!r}")
    lines = sum(1 for _ in re.compile(r"\n[ \t]*+[^\n]").finditer(text, start))
    if lines != count:
        raise ModelError(f"{path}: the header claims {count:,} entries, but there are {lines:,}")
