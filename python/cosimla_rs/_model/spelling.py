"""The error for a name that is not known."""

from __future__ import annotations

import difflib
from collections.abc import Iterable

from .._errors import ModelError


def unknown_name(name: str, place: str, known: Iterable[str], kind: str = "name") -> ModelError:
    options = sorted(known)
    close = difflib.get_close_matches(name, options, n=1)
    hint = f"did you mean {close[0]!r}? " if close else ""
    listed = ", ".join(options[:30]) or "none"
    return ModelError(f"unknown {kind} {name!r} in {place}: {hint}The known {kind}s are: {listed}")
