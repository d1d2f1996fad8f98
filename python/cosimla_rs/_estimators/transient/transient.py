"""`transient`: means at a finite horizon, exact where the states fit and otherwise simulated."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ... import _arguments, _native
from ..._errors import ConvergenceError, ModelError
from ..._model.chain import Model
from ..._model.rewards import instant_rewards
from ..._results import Result
from ..._simulation.center import MAX_STATES
from ..._simulation.engines import Engine, engine_for
from ..._simulation.lowering import NumberTooLargeError
from ..._simulation.paths import whole_engine
from ..._simulation.run import Run
from ..._simulation.tracing import Horizon, RunawayError, Tracer, start_of
from ..answer import Answer, Tolerance, no_answer
from .projection import Projection
from .replications import METHOD, PILOT, Replications

# Rough nanoseconds for an exact answer: before anything else is tried, and the least and the most
# for a projection once the cost of simulating is known.
_QUICK_WORK, _MIN_WORK, _MAX_WORK = 1e8, 1e9, 2e10
# Longer paths are too dear for a pilot before the exact answer has had its chance.
_SHORT_PATH = 2**15


def transient(
    model: Model,
    rewards: Any = None,
    *,
    steps: int | None = None,
    time: float | None = None,
    initial: Any = None,
    path_rewards: Any = None,
    vectorized: bool = False,
    method: str = "auto",
    paths: int | None = None,
    rtol: float = 1e-3,
    atol: float = 0.0,
    confidence_level: float = 0.95,
    max_time: float | None = 60.0,
    max_states: int = MAX_STATES,
    max_jumps: int | None = None,
    rng: _arguments.Rng = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Result:
    """The mean of each reward after `steps` steps of a DTMC, or at the `time` of a CTMC.

    It is exact where the states that matter fit, and otherwise simulated until each interval's
    half-width is at most `atol + rtol * abs(estimate)`. A run that ends short of that has
    `converged=False`, and gives a `ConvergenceWarning` with the cause.

    Args:
        rewards: A mapping by name, one reward or a list; by default, `model.rewards`.
        initial: A state, `{state: probability}`, or for a matrix a vector of probabilities; by
            default, the model's own.
        path_rewards: In place of `rewards`, a function of the whole path or a mapping of them by
            name. It gets one path of `simulate`, and returns a number.
        vectorized: Whether those functions take many paths and return an array, which is faster.
        method: "auto", "exact" or "simulation".
        paths: Simulates exactly this many, in place of meeting a tolerance.
        max_time: Seconds, or None for no limit.
        max_states: The most states of an exact answer.
        max_jumps: As in `simulate`.
        rng: A seed or a NumPy generator. The result does not depend on `workers`.
        workers: Threads; by default, one for each core.
        progress: Whether to show a bar; by default, for long runs in a terminal or a notebook.
    """
    functions = None if path_rewards is None else _functions(path_rewards, rewards)
    engine = (
        whole_engine(model) if functions else engine_for(model, instant_rewards(model, rewards))
    )
    horizon, end = _horizon(model, steps, time)
    tolerance = Tolerance.checked(rtol, atol, confidence_level)
    max_states = _arguments.count("max_states", max_states)
    paths = None if paths is None else _arguments.count("paths", paths, 2)
    method = _method(engine, method, simulated=paths is not None or functions is not None)
    start = start_of(engine, initial)
    vectorized = bool(_arguments.switch("vectorized", vectorized))
    with Run(rng, workers, max_time, progress) as run:
        recorded = horizon if functions else Horizon(grid=np.array([end], float))
        sample = Replications(
            Tracer(engine, run, start, recorded, max_jumps), run, functions, vectorized
        )
        exact = Projection(engine, run, start, end, tolerance, max_states)
        try:
            if paths is not None:
                answer = sample.of_size(paths, tolerance)
            elif end == 0 and not functions:
                answer = exact.at_start()
            elif method == "exact":
                answer = _exact(exact, run)
            else:
                if method == "auto":
                    probe = Tracer(engine, run, start, recorded, _SHORT_PATH)
                    _try_exact(exact, sample, probe, run, tolerance)
                answer = exact.accepted or sample.to_tolerance(tolerance)
                if answer.method == METHOD:
                    for text in exact.blind_spot(sample.count):
                        answer.complain(text)
        except (_native.OutOfTime, ConvergenceError, NumberTooLargeError) as stop:
            late = f"max_time={run.max_time:g} ran out: raise it, unless the chain is explosive"
            answer = exact.accepted or no_answer(sample.engine, "none")
            if exact.accepted is None:
                answer.complain(late if isinstance(stop, _native.OutOfTime) else str(stop))
    return answer.result(sample.engine, run, tolerance.level)


def _functions(path_rewards: Any, rewards: Any) -> dict[str, Any]:
    if rewards is not None:
        raise ModelError(
            f"rewards={rewards!r:.80} cannot go with path_rewards: make two calls, or read the "
            "last point of the path in a path reward"
        )
    named = path_rewards
    if not isinstance(named, Mapping):
        name = getattr(named, "__name__", "")
        named = {name if name.isidentifier() else "reward": named}
    if not (named and all(map(callable, named.values()))):
        raise ModelError(
            f"path_rewards={path_rewards!r:.80} is not allowed: pass a function of a path, such "
            "as lambda path: path['x'].max(), or a mapping of them by name"
        )
    return {str(name): function for name, function in named.items()}


def _horizon(model: Model, steps: object, time: object) -> tuple[Horizon, float]:
    """The whole path's horizon, and where it ends."""
    if model.continuous and time is not None and steps is None:
        end = _arguments.non_negative("time", time)
        return Horizon(time=end), end
    if not model.continuous and steps is not None and time is None:
        count = _arguments.count("steps", steps, 0)
        return Horizon(steps=count), count
    way = "time= alone for a CTMC" if model.continuous else "steps= alone for a DTMC"
    raise ModelError(f"steps={steps!r:.40} and time={time!r:.40} set no horizon: pass {way}")


def _method(engine: Engine, method: object, simulated: bool) -> str:
    chosen = _arguments.choice("method", method, ("auto", "exact", METHOD))
    if simulated and chosen == "exact":
        raise ModelError("method='exact' cannot go with paths or path_rewards: leave it out")
    try:
        engine.require_countable("method='exact'")
    except ModelError as error:
        if chosen == "exact":
            raise ModelError(str(error).replace("cs.time_average", "method='auto'")) from None
        return METHOD
    return METHOD if simulated else chosen


def _exact(exact: Projection, run: Run) -> Answer:
    if not (exact.solve(_QUICK_WORK) or exact.solve_whole(run.spare_work)):
        exact.solve(run.spare_work)
    if exact.accepted is None:
        raise ConvergenceError(
            f"the states that fit miss a probability of {exact.lost:.2g}: raise max_states or "
            "max_time, or pass method='auto'. The chain may be explosive"
        )
    return exact.accepted


def _try_exact(
    exact: Projection, sample: Replications, probe: Tracer, run: Run, tolerance: Tolerance
) -> None:
    """A finite chain may take half the time; a projection, about what simulating would."""
    if exact.solve(_QUICK_WORK) or exact.solve_whole(min(run.spare_work / 2, 10 * _MAX_WORK)):
        return
    work = _MAX_WORK
    if _is_short(probe):
        sample.extend(PILOT)
        work = min(max(2 * sample.remaining_work(tolerance), _MIN_WORK), work)
    exact.solve(min(work, run.spare_work / 3))


def _is_short(probe: Tracer) -> bool:
    if not probe.engine.model.continuous:
        return probe.horizon.grid is not None and bool(probe.horizon.grid[-1] <= _SHORT_PATH)
    try:
        probe.trace(64)
    except RunawayError:
        return False
    return True
