"""What a result says of transient states and closed classes."""

from __future__ import annotations

from collections.abc import Callable

from ..._arrays import Bools, Integers
from ..._linalg.classes import name_classes


def classes_note(labels: Integers, starts: Bools, describe: Callable[[int], object]) -> str | None:
    ending = "the answer is the long-run average from the initial state"
    if labels.max() > 0:
        return f"the chain has {name_classes(labels, describe)}; {ending}"
    return f"the chain has transient states; {ending}" if (labels[starts] < 0).any() else None
