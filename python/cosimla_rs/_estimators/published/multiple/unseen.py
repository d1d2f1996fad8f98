"""What the jumps that a run is too short to take may add to its error.

Good controls cancel the reward wherever a pilot goes, so what is left of the variance can lie
wholly in jumps that no cycle takes. A few sweeps tell which jumps those are, and paths from both
ends of one tell what it would add.
"""

from __future__ import annotations

import numpy as np

from ...._arrays import Floats
from ...._linalg.generator import Weights, out_rates, row_indices
from ...._linalg.structure import jump_chain
from ...._linalg.sweeps import Sweeps
from .cycles import Cycles

# A jump is rare if a run expects to take it less often than this.
_RARE = 4.0
# Jumps this unlikely from their own state are sampled apart, as they may cross a barrier.
_UNLIKELY = 1e-3
_DEPTHS = 20
# The jumps that are sampled in each stratum, and the paths from either end of each.
_JUMPS = 8
_PATHS = 6
_MAX_SWEEPS = 30


def unseen_sums(
    cycles: Cycles, residuals: Floats, count: int, steps: int, rng: np.random.Generator
) -> Floats | None:
    """For each column of `residuals`, the error that rare jumps add to its sum over the cycles.

    None if no jump is rare. Raises `_native.Stuck` if a path from one does not come back.
    """
    jumps = jump_chain(cycles.process.weights)[0]
    rows = row_indices(jumps)
    flows = count * _departures(cycles, jumps, steps)[rows] * jumps.data
    rare = np.flatnonzero((flows < _RARE) & (rows != jumps.indices))
    if not len(rare):
        return None
    # Each depth is e times rarer than the one before, and the last holds all the rest.
    depths = np.log(_RARE / np.maximum(flows[rare], 1e-300)).clip(max=_DEPTHS).astype(int)
    kinds = 2 * depths + (jumps.data[rare] < _UNLIKELY)
    strata = [rare[kinds == kind] for kind in np.flatnonzero(np.bincount(kinds))]
    # A stratum with few jumps has each of them sampled.
    picks = [rng.choice(edges, min(_JUMPS, len(edges)), replace=False) for edges in strata]
    picked, sizes = np.concatenate(picks), np.array([len(edges) for edges in picks])
    sources, targets = rows[picked], jumps.indices[picked]
    # Paths from the last depth are the longest, and matter mainly if they never come back.
    counts = np.tile(np.where(flows[picked] < _RARE * np.exp(-_DEPTHS), 1, _PATHS), 2)
    sample = cycles.paths(residuals, np.concatenate([targets, sources]), counts)
    after, before = np.split(sample.totals(sample.rewards) / counts[:, None], 2)
    # How much the jump changes what the rest of the cycle can expect.
    surprises = np.abs(residuals[sources] + after * (targets != cycles.home)[:, None] - before)
    typical = np.add.reduceat(surprises, np.cumsum(sizes) - sizes) / sizes[:, None]
    masses = np.array([flows[edges].sum() for edges in strata])
    # Jumps that a run misses bias it by their expected number. A stratum that it meets often is
    # in its own standard error, so only the spread of a few jumps is added.
    weights = np.minimum(masses, np.sqrt(np.minimum(masses, _RARE)))
    return np.asarray(np.hypot.reduce(weights[:, None] * typical))


def _departures(cycles: Cycles, jumps: Weights, steps: int) -> Floats:
    """A lower bound on the expected jumps from each node in a cycle."""
    home, taboo = cycles.home, jumps.copy()
    taboo.data[taboo.indices == home] = 0
    forward, backward = Sweeps(taboo), Sweeps(taboo, backward=True)
    source = (np.arange(jumps.shape[0]) == home) * out_rates(cycles.process.weights)[home]
    departures: Floats = np.zeros(len(source))
    for _ in range(int(np.clip(steps / jumps.nnz / 4, 2, _MAX_SWEEPS))):
        departures = backward(forward(departures, source), source)
    return departures
