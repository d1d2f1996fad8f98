"""A search for modes that the chain itself would take too long to find.

Scouts take the chain's own steps, but each with its own fixed taste for the events, so they run
straight over any barrier. Then the true rates take over. A scout that settles down somewhere,
in place of coming home, has found a trap; and so has one that drifts away for good.
"""

from __future__ import annotations

import contextlib
import enum
from collections.abc import Callable

import numpy as np

from ..._arrays import Bools, Floats, ratio
from ..._errors import ModelError
from ..._simulation.center import Snapshot
from ..._simulation.engines import Engine, EventEngine
from ..._simulation.run import Run, step_work
from ..._simulation.walks import walk
from ..._simulation.warm_up import WarmUp
from ..doubts import Cause, Doubt, doubt
from .ordinary import Ordinary

_SCOUTS = 128
_STOPS = 32
# Each event is one more variable of a scout.
_MAX_EVENTS = 500
# Scouts go up to this many times the width of what is known, and at least so many steps.
_RANGE, _MIN_RANGE = 12, 256
_WORK = 5e6
# Successive looks at a trapped walker are less alike than this; those at one on its way are not.
_MAX_MEMORY = 0.25
# A trap must hold a scout for this many stages, to count against an average.
_PATIENCE, _FOLLOWED = 8, 8
# A scout runs away if each doubling of its steps takes it this much further, up to that factor.
# In a stable network, one queue may grow for a while as another drains.
_PACE, _RUNAWAY = 1.1, 30.0
# Against a centre, it must do so for this many doublings of the time by which all but this share
# of ordinary excursions are home. That may take so much work, or a part of all so far.
_CALM, _ORDINARY_AWAY, _WAIT = 6, 0.05, 4e7
# A step with less than this chance is slow.
SLOW = 0.01


def can_scout(engine: Engine) -> bool:
    return isinstance(engine, EventEngine) and 0 < len(engine.events) <= _MAX_EVENTS


def wander(engine: Engine, run: Run, homes: Floats, distance: float) -> Floats:
    """By scout, the states at regular stops on its way from its home."""
    assert isinstance(engine, EventEngine)
    chain = engine.scouting
    states = np.hstack([homes, run.rng.lognormal(0, 1.5, (len(homes), len(engine.events)))])
    steps = int(min(distance, _WORK / step_work(chain) / len(homes)) / _STOPS) | 1
    return walk(chain, run, states, _STOPS, steps).visited[..., : engine.dimension]


def beyond_center(
    engine: Engine, run: Run, snapshot: Snapshot, law: Floats, witnesses: Floats, strict: bool
) -> Floats | None:
    """States in traps outside the centre; at most a few.

    Ordinary excursions from the `witnesses` may stay away too long to compare with. Then a scout
    counts only if slow steps cannot explain its absence, or if `strict`. With none, this is None.
    """
    inside = law[: snapshot.size]
    homes = snapshot.states[run.rng.choice(snapshot.size, _SCOUTS, p=inside / inside.sum())]

    def is_away(visited: Floats) -> Bools:
        places = snapshot.center.find(visited.reshape(-1, engine.dimension))
        return np.asarray((places.reshape(len(visited), -1) < 0).all(axis=1))

    known = snapshot.states[law > 0]
    traps = _traps(engine, run, homes, known, is_away)[:_FOLLOWED]
    roles = np.array([_slow_role(engine, run, trap, homes.mean(axis=0), known) for trap in traps])
    traps, roles = traps[roles != _Role.LEAD_HOME], roles[roles != _Role.LEAD_HOME]
    if not len(traps):
        return homes[:0]
    # A trap must hold its scouts for far longer than ordinary excursions last.
    states, steps, calm = np.vstack([traps, witnesses]), 4, 0
    scouting, end = np.arange(len(states)) < len(traps), run.work + max(_WAIT, run.work / 8)
    suspects = np.append(strict | (roles == _Role.NONE), np.zeros(len(witnesses), bool))
    while scouting.any() and calm < _CALM:
        if run.work > end:
            return np.asarray(states[suspects][:3]) if suspects.any() else None
        with run.phase("scouts"):
            visited = walk(engine.bare, run, states, _STOPS, steps).visited
        away, steps = is_away(visited), 2 * steps
        states, scouting, suspects = visited[away, -1], scouting[away], suspects[away]
        calm = calm + 1 if (~scouting).sum() <= _ORDINARY_AWAY * len(witnesses) else 0
    return np.asarray(states[scouting][:3])


class _Role(enum.Enum):
    """What slow steps do for a scout that seems to stay, as any does among fast steps."""

    LEAD_HOME = enum.auto()
    # It is far out only in variables that they do not change.
    NONE = enum.auto()
    UNKNOWN = enum.auto()


def _slow_role(engine: Engine, run: Run, state: Floats, home: Floats, known: Floats) -> _Role:
    visited = walk(engine.bare, run, state[None], _STOPS, _STOPS + 1).visited[0]
    steps = engine.bare.steps_from(visited, run.draw_seed(), run.limits)
    steps = steps[steps[:, 2] < SLOW]
    before, after = visited[steps[:, 0].astype(int)], steps[:, 3:]
    beyond = (visited.min(axis=0) > known.max(axis=0)) | (visited.max(axis=0) < known.min(axis=0))
    if len(steps) and beyond.any() and (before == after)[:, beyond].all():
        return _Role.NONE
    flows = steps[:, 1] * (np.abs(after - home) - np.abs(before - home)).sum(axis=1)
    return (
        _Role.LEAD_HOME if flows[flows < 0].sum() < -2 * flows[flows > 0].sum() else _Role.UNKNOWN
    )


def unvisited_mode(warm: WarmUp, run: Run) -> Doubt | None:
    """The doubt if there is a trap where the walkers have never been."""
    engine = warm.engine
    if not can_scout(engine):
        return None
    # Some set out from the start, where the chain may choose among closed classes.
    homes = np.vstack([warm.states[: _SCOUTS * 3 // 4], engine.starts(_SCOUTS // 4, run.rng)])
    ordinary = Ordinary(warm, run)
    traps = _traps(engine, run, homes, warm.rows, ordinary.is_away)[:_FOLLOWED]
    states = traps[ordinary.strays(traps, _PATIENCE)]
    return doubt(Cause.OTHER_MODE, engine.describe(states[0])) if len(states) else None


def _traps(
    engine: Engine, run: Run, homes: Floats, known: Floats, is_away: Callable[[Floats], Bools]
) -> Floats:
    low, high = known.min(axis=0), known.max(axis=0)
    # So far out, a model may well break down, and it does not matter.
    with run.phase("scouts"), contextlib.suppress(ModelError):
        stops = wander(engine, run, homes, _RANGE * (high - low).max() + _MIN_RANGE)
        states = stops[np.arange(len(homes)), (_STOPS ** run.rng.random(len(homes))).astype(int)]
        chain, steps, end = engine.bare, 4, run.work + max(_WORK, run.work / 20)
        while True:
            visited = walk(chain, run, states, _STOPS, steps).visited
            visited = visited[is_away(visited)]
            states, steps = visited[:, -1], 2 * steps
            if not len(states) or run.work > end:
                break
        offsets = visited - visited.mean(axis=1, keepdims=True)
        memory = ratio((offsets[:, 1:] * offsets[:, :-1]).sum(axis=1), (offsets**2).sum(axis=1))
        still, beyond = (
            memory < _MAX_MEMORY,
            (visited.min(axis=1) > high) | (visited.max(axis=1) < low),
        )
        trapped = still.all(axis=1) | (still & beyond).any(axis=1)
        lost = _runaways(engine, run, states[~trapped], steps * _STOPS, (low, high))
        return np.vstack([lost, states[trapped]])
    return homes[:0]


def _runaways(
    engine: Engine, run: Run, states: Floats, steps: int, box: tuple[Floats, Floats]
) -> Floats:
    """The last state of a scout that gets ever further from the box of known states, if any."""

    def distances(rows: Floats) -> Floats:
        return np.asarray(np.abs(rows - rows.clip(*box)).sum(axis=1))

    last = distances(states)
    goals = _RUNAWAY * (last + (box[1] - box[0]).sum())
    while len(states) and not (last > goals).any() and steps < run.longest_path:
        states, steps = walk(engine.bare, run, states, 1, steps).ends, 2 * steps
        further = distances(states) > _PACE * last
        states, last, goals = states[further], distances(states[further]), goals[further]
    return np.asarray(states[last > goals][:1])
