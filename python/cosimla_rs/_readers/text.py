"""The one place where files are opened and decoded."""

from __future__ import annotations

import codecs
import os
import re
from typing import TypeAlias

from .._errors import ModelError

PathLike: TypeAlias = "str | os.PathLike[str]"

# For model files, of which the largest published ones have a few megabytes.
MAX_FILE_BYTES = 64 * 2**20

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN_SIGNS = "€£°"


def read_bytes(path: PathLike, *, limit: int = MAX_FILE_BYTES) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with open(os.fspath(path), "rb") as file:
            # A pipe reports no size, so the read is bounded too.
            size = os.fstat(file.fileno()).st_size
            data = b"" if size > limit else file.read(size + 1 if size else limit + 1)
    except (OSError, ValueError, TypeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ModelError(f"{path}: cannot read the file: {cause}") from None
    if max(size, len(data)) > limit:
        raise ModelError(f"{path}: the file is larger than the limit of {limit / 2**20:,g} MiB")
    return data


def read_text(path: PathLike, *, limit: int = MAX_FILE_BYTES) -> str:
    """The text of a file in any usual encoding, with every line ended by a line feed."""
    return read_text_and_guess(path, limit=limit)[0]


def read_text_and_guess(path: PathLike, *, limit: int) -> tuple[str, bool]:
    """The text, and whether its code page had to be guessed."""
    try:
        text, guessed = _decode(read_bytes(path, limit=limit))
    except UnicodeDecodeError as error:
        raise ModelError(
            f"{path}: the file starts as {error.encoding} text but is damaged at byte "
            f"{error.start}: save it again as UTF-8"
        ) from None
    if "\0" in text:
        raise ModelError(f"{path}: the file is not text: it holds zero bytes")
    # Joined files have marks in the middle, and DOS programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), guessed


def looks_misspelt(name: str) -> bool:
    """Whether a name is unlike Western writing, where accented letters stand among plain ones."""
    foreign = [c for c in name if not c.isascii() and c not in _WESTERN_SIGNS]
    if not all(c.isalpha() for c in foreign):
        return True
    words = re.findall(r"[^\W\d_]+", name)
    return any(re.search(r"[^a-zA-Z]{3}|^[^a-zA-Zàµ]+$", word) for word in words)


def _decode(data: bytes) -> tuple[str, bool]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding), False
    # In UTF-16 without a mark, every other byte of plain text is zero.
    even, odd = data[0:4096:2], data[1:4096:2]
    if even.count(0) + odd.count(0) > len(even) / 2:
        return data.decode("utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"), False
    # A wrong code page can only misspell comments and labels: all syntax is ASCII.
    for encoding in ("utf-8", "cp1252"):
        try:
            return data.removeprefix(codecs.BOM_UTF8).decode(encoding), encoding != "utf-8"
        except UnicodeDecodeError:
            continue
    return data.removeprefix(codecs.BOM_UTF8).decode("latin-1"), True
