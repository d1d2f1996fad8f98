"""The closed classes of a finite chain."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse import csgraph

from .._arrays import Integers
from .._errors import ModelError
from .generator import Weights, row_indices


def class_labels(weights: Weights) -> Integers:
    """For each node its closed class, numbered by first node, or -1 if it is transient."""
    # SciPy's search can loop for ever on repeated entries.
    weights.sum_duplicates()
    count, components = csgraph.connected_components(weights, connection="strong")
    if count == 1:
        return np.zeros(weights.shape[0], int)
    sources = components[row_indices(weights)]
    closed = np.ones(count, bool)
    closed[sources[sources != components[weights.indices]]] = False
    by_first_node = np.argsort(np.unique(components, return_index=True)[1])
    numbers = np.full(count, -1)
    numbers[by_first_node[closed[by_first_node]]] = np.arange(closed.sum())
    return np.asarray(numbers[components])


def members(labels: Integers) -> list[Integers]:
    """The nodes of each class, in increasing order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(labels.max() + 1)))[1:]


def name_classes(labels: Integers, label: Callable[[int], object]) -> str:
    def name(nodes: Integers) -> str:
        more = f", and {len(nodes) - 6:,} more" if len(nodes) > 6 else ""
        return "{" + ", ".join(str(label(node)) for node in nodes[:6].tolist()) + more + "}"

    count = labels.max() + 1
    named = [name(np.flatnonzero(labels == number)) for number in range(min(count, 6))]
    return f"{count:,} closed classes, " + ", ".join(named) + (" and more" if count > 6 else "")


def require_one_class(weights: Weights, label: Callable[[int], object]) -> None:
    labels = class_labels(weights)
    if labels.max() > 0:
        raise ModelError(
            f"the matrix has {name_classes(labels, label)}, so its long run depends on the start: "
            "pass initial= with the state to start in; in Python, from_matrix and cs.load take it, "
            "and cs.finite.stationary_distributions gives every law"
        )
