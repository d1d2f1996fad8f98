"""`time_average`: plain simulation, with a valid interval."""

from __future__ import annotations

import math
from typing import Any

from ... import _arguments
from ..._model.chain import Model
from ..._model.rewards import named_rewards
from ..._results import Result
from ..._simulation.run import Run
from ..._simulation.warm_up import WALKERS, WarmUp
from ..answer import Tolerance
from ..doubts import ordered
from ..trust.rare_steps import ForcedPaths, force_rare_steps
from ..trust.scouts import unvisited_mode
from .means.averages import PIECE_WORK, Average, judged
from .means.derived import target_for
from .responses.objective import objective_for

# The warm-up may always take this many steps, however short the run.
_WARM_UP_ALLOWANCE = 2**27
# So many pieces show whether the average keeps moving.
_MIN_PIECES = 4


def time_average(
    model: Model,
    rewards: Any = None,
    *,
    steps: int,
    confidence_level: float = 0.95,
    rng: _arguments.Rng = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Result:
    """Long-run averages by plain simulation of `steps` steps in all; a CTMC's are its jumps.

    Returns a `Result`. At least 128 independent walkers share the steps, and give the interval.
    They first warm up until they have forgotten their start; those steps are not part of
    `steps`. If they never settle, or a reward is never seen to vary, or a step too rare to be
    sampled would change the answer, the result is not converged. Real-valued variables and
    continuous draws are allowed.

    >>> f"{cs.time_average(cs.models.slotted(0.5), steps=10**6, rng=1)['jobs']:.1f}"
    '1.0'
    """
    steps = _arguments.count("steps", steps, 2)
    named = named_rewards(model, rewards)
    # Any error will do, so long as it is a true one.
    tolerance = Tolerance(math.inf, 0.0, _arguments.level(confidence_level))
    with Run(rng, workers, None, progress) as run:
        target = target_for(model, named, tolerance, run)
        engine = target.engine
        engine.require_start()
        run.calls = engine.calls
        objective = objective_for(target, run, controls=False)
        warm = objective.warm
        forced = _settle(warm, run, max(steps, _WARM_UP_ALLOWANCE) / WALKERS / 2)
        doubts = [forced.lasting, unvisited_mode(warm, run)] if forced else []
        sampler = objective.plain
        effects = forced.effects(warm, run, sampler) if forced else None
        warm.dephase()
        warm_steps = run.steps
        average = Average(warm, run, sampler, warm.states[:steps], steps)
        each = math.ceil(steps / len(average.states))
        pieces = min(each, max(_MIN_PIECES, math.ceil(steps * sampler.step_work / PIECE_WORK)))
        for piece in range(pieces):
            run.show("averaging", piece / pieces)
            average.extend((each + piece) // pieces * len(average.states))
        answer = judged(target, warm, average.pieces, average.steps, effects)
    for reason in filter(None, doubts):
        answer.discredit(reason)
    answer.doubts = ordered(answer.doubts)
    answer.details = {"steps": average.steps}
    run.note(f"a warm-up of {warm_steps:,} steps is not counted")
    return answer.result(target, run, target.tolerance.level)


def _settle(warm: WarmUp, run: Run, longest: float) -> ForcedPaths | None:
    """Also waits for rare steps whose effect lasts, if they will come. None if it is unsettled."""
    warm.settle(longest)
    while warm.settled:
        forced = force_rare_steps(warm, run)
        if forced.lasting is None or max(forced.interval, 2 * warm.length) > longest:
            return forced
        warm.advance()
        warm.settle(longest)
    return None
