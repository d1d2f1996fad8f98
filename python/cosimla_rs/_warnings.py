"""Warnings about the user's input, which point at the user's own line of code."""

from __future__ import annotations

import inspect
import os
import warnings

_PACKAGE = os.path.join(os.path.dirname(__file__), "")


def warn(message: str) -> None:
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def listed(items: list[str], most: int = 6) -> str:
    """The first few items, for a message."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more
