"""The route that averages over independent walkers."""

from __future__ import annotations

from collections.abc import Generator

from ..._simulation.warm_up import WALKERS, WarmUp
from ..doubts import Cause, Doubt, doubt
from ..potentials.learner import TUNING
from ..trust.rare_steps import force_rare_steps
from ..trust.scouts import unvisited_mode
from .base import AT_ONCE, Finished, GaveUp, Objective, Progress, Route, T

METHOD = "time average"
# A rare step is averaged over in a stage that has it this many times for each walker.
_FIRINGS = 4.0
_OUTCOME_WORK = 1e7
_SEARCH_STAGES = 1000


def average(objective: Objective[T]) -> Route[T]:
    warm, run = objective.warm, objective.run
    yield from find_mass(objective)
    lasting: Doubt | None = None
    needed = 0.0
    while True:
        outcome = objective.rough()
        # The error of an unsettled stage is that of one walker, which all together would cut.
        gain = (TUNING.promise if objective.has_controls else 1) * (1 if warm.settled else WALKERS)
        sampling = warm.work_of(warm.length) * min(outcome.shortfall, 1e150) ** 2 / gain
        # A reward that was never seen may be a few rounds of splitting away.
        sampling = sampling if sampling < 1e200 else _SEARCH_STAGES * warm.work_of(warm.length)
        if lasting:
            outcome.discredit(lasting)
        if warm.settled and warm.length >= needed / 8:
            yield Progress(
                warm.work_of(warm.length), 2 * warm.work_of(warm.length) + sampling, outcome
            )
            forced = force_rare_steps(warm, run)
            if forced.lasting is None:
                break
            lasting, needed = forced.lasting, max(_FIRINGS * forced.interval, 16 * warm.length)
            outcome.discredit(lasting)
        if warm.has_escaped or max(warm.length, needed / 8) >= run.longest_path:
            return GaveUp(None, outcome)
        left = warm.work_of(max(8 * warm.length, 3 * needed)) + sampling
        yield Progress(warm.work_of(2 * warm.length), left, outcome)
        warm.advance()
    if trap := unvisited_mode(warm, run):
        outcome.discredit(trap)
        return GaveUp(trap, outcome)
    for progress in objective.averages(forced):
        outcome = progress.outcome or outcome
        if progress.budget:
            yield progress
    return GaveUp(None, outcome) if outcome.doubts else Finished(outcome)


def find_mass(objective: Objective[T]) -> Generator[Progress[T], None, None]:
    """The first stages of the warm-up, which all routes share. They give a first estimate."""
    warm = objective.warm
    while not warm.has_found_mass:
        first = not warm.length
        warm.advance()
        # An outcome takes longer to make than a short stage does.
        worthwhile = first or warm.has_found_mass or warm.work_of(warm.length) > _OUTCOME_WORK
        yield Progress(
            warm.work_of(2 * warm.length), AT_ONCE, objective.rough() if worthwhile else None
        )


def warm_up_doubts(warm: WarmUp) -> list[Doubt]:
    """Why the last stage is no average of the long run, if that is so."""
    if warm.is_spreading:
        return [doubt(Cause.DRIFT, warm.total, warm.engine.describe(warm.states[0]))]
    return [] if warm.settled else [doubt(Cause.UNSETTLED, warm.total)]
