"""How many steps a uniformised chain takes."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Floats, ratio

# The tails that are left out: at first, and when even those matter.
SHALLOW, DEEP = 1e-30, 1e-300


def reach(mean: float, tail: float) -> float:
    """The distance from a Poisson mean beyond which lies at most `tail` (Bernstein's bound)."""
    third = -math.log(tail) / 3
    return third + math.sqrt(third**2 + 6 * third * mean) + 1


def chances(mean: float, distance: float) -> Floats:
    """Of 0, 1, 2... steps, given that they lie within this distance of the mean."""
    first, mode, last = max(0, int(mean - distance)), int(mean), int(mean + distance)
    # Outwards from the mode, so that nothing overflows.
    below = np.cumprod(ratio(np.arange(mode, first, -1), mean))[::-1]
    above = np.cumprod(mean / np.arange(mode + 1, last + 1))
    weights = np.concatenate([np.zeros(first), below, [1.0], above])
    return np.asarray(weights / weights.sum())
