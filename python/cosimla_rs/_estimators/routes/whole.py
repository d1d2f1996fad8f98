"""The route that lists a finite chain and solves it outright."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Generator
from typing import TypeVar

import numpy as np

from ... import _native
from ..._linalg.generator import off_diagonal
from ..._linalg.long_run import long_run
from ..._linalg.solution import Goal, OverBudgetError
from ..._simulation.center import Snapshot, listing_work, room_for
from ..._simulation.engines import FunctionEngine, MatrixEngine
from ..._simulation.lowering import NumberTooLargeError
from ..._simulation.run import Run
from ..center.classes import classes_note
from .base import AT_ONCE, FREE_WORK, Finished, GaveUp, Listing, Objective, Progress, Route, T

METHOD = "outright solve"
# So many states are listed in any case; those of a function in steps, from the second figure on.
_FIRST_SIZE, _FIRST_CALLS = 4096, 256
# Up to this size, digits beyond the tolerance are cheap.
SMALL = 120_000
# A first guess at the work of a solve, for each transition.
_SOLVE_WORK = 400.0

Solved = TypeVar("Solved")


def whole(objective: Objective[T], max_states: int) -> Route[T]:
    engine, run = objective.engine, objective.run
    listing = yield from _listed(objective, max_states)
    if listing is None:
        return GaveUp()
    size = len(listing.states)

    def predicted(work: float) -> float:
        # No scout can search a matrix for further modes, so it is solved if time allows.
        wanted = isinstance(engine, MatrixEngine) and work < run.spare_work
        return AT_ONCE if work < FREE_WORK or wanted else work

    work = _SOLVE_WORK * listing.weights.nnz
    if work > FREE_WORK:
        yield from _first_estimate(objective)
    run.show(f"solving all {size:,} states")
    solved = yield from within_budget(
        lambda goal: long_run(
            listing.weights, listing.rewards, listing.initial, run.limits,
            goal=goal, points=listing.states,
        ),
        objective.goal(precise=size <= SMALL), work, predicted, run,
    )  # fmt: skip
    run.spend(solved.solution.work)
    labels = solved.labels
    if note := classes_note(labels, labels < 0, lambda at: engine.describe(listing.states[at])):
        run.note(note)
    outcome = objective.exact(listing, solved)
    solver = solved.solution.solver
    outcome.details |= {
        "route": "solve",
        "center_states": size,
        "center_mass": 1.0,
        "exits": 0,
        "solver": solver,
    }
    return Finished(outcome, certain=True)


def _first_estimate(objective: Objective[T]) -> Generator[Progress[T], None, None]:
    """Before work that may take all the time there is."""
    if not objective.warm.length:
        objective.warm.advance()
        yield Progress(0.0, AT_ONCE, objective.rough())


def within_budget(
    solve: Callable[[Goal], Solved],
    goal: Goal,
    work: float,
    predicted: Callable[[float], float],
    run: Run,
) -> Generator[Progress[T], None, Solved]:
    """Solves in about `work`. One that takes far more is given up, and asks for a new budget."""
    while True:
        yield Progress(work, predicted(work))
        try:
            with run.phase("solve"):
                return solve(dataclasses.replace(goal, max_work=2.5 * work + FREE_WORK / 4))
        except OverBudgetError as over:
            run.spend(over.spent)
            work = max(over.needed, 4 * work)


def _listed(
    objective: Objective[T], max_states: int
) -> Generator[Progress[T], None, Listing | None]:
    engine, run = objective.engine, objective.run
    if isinstance(engine, MatrixEngine):
        source = engine.source
        if source.size > max_states:
            return None
        initial = source.distribution(0) if source.initial is None else source.initial
        states = np.arange(source.size, dtype=float)[:, None]
        return Listing(states, off_diagonal(source.weights), engine.table(), initial)

    most, (limit, transitions) = engine.most_states(), room_for(max_states, engine.dimension)
    first = _FIRST_CALLS if isinstance(engine, FunctionEngine) else _FIRST_SIZE
    center, size, spent = _native.Center(engine.dimension), min(first, limit), 0.0
    chain, frontier = engine.bare, 0
    try:
        center.include(chain, engine.initial()[0], run.limits)
        while True:
            before, start = center.size, run.work
            with run.phase("center"):
                complete = center.fill(
                    chain, None, (size, min(transitions, 128 * size)), run.limits
                )
            run.spend(listing_work(engine, center, center.size - before))
            if complete:
                break
            spent += run.work - start
            yield from _first_estimate(objective)
            if size == limit:
                return None
            size = min(2 * size, limit)
            # An end is in sight if the variables are bounded, or the frontier has begun to shrink.
            end = min(most, 2 * size if center.exits < frontier else math.inf)
            left = end * (spent + _SOLVE_WORK * center.transitions) / center.size
            frontier, left = center.exits, left if end <= limit else math.inf
            # Bounded variables often reach few of their combinations, so a short listing may do.
            short = (most < math.inf or size <= _FIRST_SIZE) and spent < FREE_WORK / 4
            yield Progress(spent, AT_ONCE if short else left)
    # Far out in an infinite chain, at states that never matter, numbers may overflow.
    except (NumberTooLargeError, OverflowError):
        return None
    snapshot = Snapshot(center)
    rewards = engine.values(snapshot.states, run.limits)
    return Listing(snapshot.states, snapshot.weights, rewards, snapshot.initial(engine))
