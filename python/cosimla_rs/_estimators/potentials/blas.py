"""Dense linear algebra on one thread, so that its bits do not depend on the number of cores."""

from __future__ import annotations

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import Any

# The limit holds for the whole process, so the first thread sets it and the last one lifts it.
_shared: dict[str, Any] = {}


def _reset() -> None:
    _shared.update(lock=threading.Lock(), users=0)


_reset()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset)


@functools.cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401 (SciPy has a BLAS of its own, which must be loaded to be found.)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    with _shared["lock"]:
        if not _shared["users"]:
            _shared["limit"] = _controller().limit(limits=1, user_api="blas")
        _shared["users"] += 1
    try:
        yield
    finally:
        with _shared["lock"]:
            _shared["users"] -= 1
            if not _shared["users"]:
                _shared["limit"].restore_original_limits()
