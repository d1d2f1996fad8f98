"""Where in the centre a pilot's excursions end, if they were cut on their way."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Integers
from ..._simulation.center import Snapshot
from ..._simulation.engines import Engine, EventEngine
from ..._simulation.run import Run
from .pilot import Pilot

# With more of the mass outside and unexplored, a pilot is far from any verdict, as is the next.
_ROUGH = 0.01
# With more variables, a search tree is no faster than trying every state.
_MAX_DIMENSION = 8
_STATE_WORK, _QUERY_WORK = 300.0, 3000.0


def sources(snapshot: Snapshot, law: Floats | None) -> Integers:
    """For each exit, the state of the centre that most likely comes before it."""
    inward = sparse.csc_array(snapshot.weights[:, snapshot.size :])
    flows = inward.data * (1.0 if law is None else law[inward.indices] + 1e-300)
    columns = np.repeat(np.arange(snapshot.exits), np.diff(inward.indptr))
    return np.asarray(inward.indices[np.lexsort((-flows, columns))[inward.indptr[:-1]]])


def should_project(engine: Engine, last: Pilot | None) -> bool:
    """Whether `nearest` would steer the growth better than `sources`.

    In a stiff chain, a state whose fast steps all come straight back takes slow steps that it
    never would, and the law piles up at the far end of those.
    """
    if last is None or not isinstance(engine, EventEngine) or engine.dimension > _MAX_DIMENSION:
        return False
    return (
        bool(min(last.unexplored.sum(), 1 - last.fit.center_mass) > _ROUGH) and last.has_rare_steps
    )


def nearest(snapshot: Snapshot, states: Floats, run: Run) -> Integers:
    """For each state, the nearest of the centre. It may lie across a barrier."""
    from scipy.spatial import KDTree

    run.spend(_STATE_WORK * snapshot.size + _QUERY_WORK * len(states))
    return np.asarray(KDTree(snapshot.states[: snapshot.size]).query(states)[1])
