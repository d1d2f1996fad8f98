"""NumPy's .npy and .npz files, with SciPy's sparse matrices. Nothing is unpickled."""

from __future__ import annotations

import io
import math
import zipfile
from typing import IO, Any

import numpy as np
from scipy import sparse

from ..._errors import ModelError
from ..text import PathLike, read_bytes
from .entries import MAX_MATRIX_BYTES, Entries, check_shape, damage_reported


def read_npy(path: PathLike) -> Entries:
    data = read_bytes(path, limit=MAX_MATRIX_BYTES)
    with damage_reported(path, "NumPy file"):
        _checked_header(path, io.BytesIO(data), len(data))
        return _entries(path, np.load(io.BytesIO(data), allow_pickle=False))


def read_npz(path: PathLike) -> Entries:
    data = read_bytes(path, limit=MAX_MATRIX_BYTES)
    with damage_reported(path, "NumPy file"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_MATRIX_BYTES:
            limit = MAX_MATRIX_BYTES >> 30
            raise ModelError(f"{path}: the archive unpacks to more than the limit of {limit} GiB")
        shapes = {}
        for member in archive.infolist():
            with archive.open(member) as file:
                name = member.filename.removesuffix(".npy")
                shapes[name] = _checked_header(path, file, member.file_size)
        arrays = np.load(io.BytesIO(data), allow_pickle=False)
        if {"format", "shape", "data"} <= shapes.keys():
            check_shape(path, arrays["shape"].tolist(), math.prod(shapes["data"]))
            matrix = sparse.load_npz(io.BytesIO(data))
            if hasattr(matrix, "check_format"):
                # SciPy's kernels trust the indices.
                matrix.check_format(full_check=True)
                if (np.diff(matrix.indptr) < 0).any():
                    raise ValueError("the row pointers decrease")
            return _entries(path, matrix)
        square = [name for name, shape in shapes.items() if len(shape) == 2 and len({*shape}) == 1]
        if len(square) != 1:
            raise ModelError(
                f"{path}: the archive must hold one square matrix, or come from "
                f"scipy.sparse.save_npz, but its arrays have the shapes {shapes!s:.300}"
            )
        return _entries(path, arrays[square[0]])


def _checked_header(path: PathLike, file: IO[bytes], size: int) -> tuple[int, ...]:
    """The shape of an array, once it is known to be plain data that the file really holds."""
    formats = np.lib.format
    old = formats.read_magic(file) == (1, 0)
    shape, _, dtype = (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(
        file
    )
    if dtype.hasobject:
        raise ModelError(
            f"{path}: the file holds pickled Python objects, which are never loaded: save an "
            "array of numbers, or use scipy.sparse.save_npz"
        )
    if math.prod(shape) * max(dtype.itemsize, 1) > size:
        raise ModelError(f"{path}: the header claims the shape {shape}, more than the file holds")
    return shape


def _entries(path: PathLike, matrix: Any) -> Entries:
    if matrix.dtype.kind not in "biuf":
        raise ModelError(f"{path}: the entries are of type {matrix.dtype}: save real numbers")
    check_shape(path, matrix.shape, matrix.size)
    # Single precision is kept, since it sets how closely rows can be expected to add up.
    single = matrix.dtype.kind == "f" and matrix.dtype.itemsize == 4
    return Entries(path, sparse.csr_array(matrix.astype(np.float32 if single else float)))
