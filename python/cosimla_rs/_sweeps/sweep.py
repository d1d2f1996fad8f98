"""`sweep`: one estimator at many points, many times each."""

from __future__ import annotations

import contextlib
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from .. import _arguments
from .._errors import ConvergenceWarning, ModelError
from .._model.chain import Model
from .._model.keys import ByName
from .checkpoint import Checkpoint
from .executors import check_executor, execute
from .grid import Point, points_of
from .methods import check_options, method_of
from .result import COLUMNS, SweepResult, SweepRow, shortfall
from .runs import Job, Outcome, Run, confined

__all__ = ["SweepResult", "sweep"]


def sweep(
    model: Model | Callable[..., Model],
    rewards: Any = None,
    grid: Mapping[Any, Any] | Iterable[Mapping[Any, Any]] | None = None,
    *,
    method: str | Callable[..., Any] = "stationary",
    replications: int = 1,
    executor: Any = None,
    workers: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    rng: _arguments.Rng = None,
    progress: bool | None = None,
    **options: Any,
) -> SweepResult:
    """Run an estimator at every point of a grid, `replications` times.

    `grid` maps names to values, and stands for their product; or it is a list of points. A name
    is a parameter of `model`, or an option of `method`. `model` may also be a function that takes
    the point, as keywords or as one mapping, and returns the model. `method` is an estimator or
    its name, and `options`, such as `rtol`, go to it. A parameter may stand for its name, and
    `sweep(model, grid)` estimates the model's own rewards.

    The runs share `workers` cores of this machine, by default all; or they go to `executor`, a
    `concurrent.futures.Executor` or a `dask.distributed.Client`. A run's random numbers depend on
    `rng`, the values of its point and its replication only. A run that fails gives rows with its
    error, and one `ConvergenceWarning` at the end counts them.

    Each finished run is appended to the file `checkpoint`, from which the same call resumes.

    Returns a `SweepResult`.

    >>> swept = cs.sweep(cs.models.slotted(), {"rho": [0.5, 0.75]}, workers=1, rng=1)
    >>> [(row.point["rho"], row.reward, round(row.estimate, 2)) for row in swept]
    [(0.5, 'jobs', 1.0), (0.75, 'jobs', 3.0)]
    """
    if grid is None:
        if rewards is None:
            raise ModelError("a sweep needs a grid, such as {'lam': [0.5, 0.9]}")
        rewards, grid = None, rewards
    replications = _arguments.count("replications", replications)
    cores = _arguments.worker_count(workers)
    progress = _arguments.switch("progress", progress)
    check_executor(executor)
    points = points_of(grid, replications)
    names = tuple(next(iter(points.values())))
    job = Job(model, rewards, method_of(method), options, names, _arguments.seed_of(rng))
    _check_names(job)
    with contextlib.ExitStack() as stack:
        stack.enter_context(confined())
        done: dict[tuple[str, int], Outcome] = {}
        file = None
        if checkpoint is not None:
            file = stack.enter_context(contextlib.closing(Checkpoint(checkpoint)))
            done = file.resume(job, points, seeded=rng is not None)
            job.fingerprinted = True
        total = len(points) * replications
        count = total - sum(key in points and 0 <= r < replications for key, r in done)
        missing = (
            Run(key, point, replication)
            for key, point in points.items()
            for replication in range(replications)
            if (key, replication) not in done
        )
        advance = stack.enter_context(_progress_bar(progress, total - count, total))
        finished = execute(job, missing, count, executor, cores)
        for run, outcome in stack.enter_context(contextlib.closing(finished)):
            if file is not None and outcome.final:
                file.append(run, outcome)
            done[run.key, run.replication] = outcome
            advance()
    result = SweepResult(_rows(points, replications, done), names, job.seed)
    if not result.converged:
        warnings.warn(shortfall(result.rows), ConvergenceWarning, stacklevel=2)
    return result


@contextlib.contextmanager
def _progress_bar(wanted: bool | None, done: int, total: int) -> Iterator[Callable[[], object]]:
    if wanted is False:
        yield lambda: None
        return
    from tqdm.auto import tqdm

    # By default only in a terminal or a notebook, and only for a sweep that takes a while.
    hidden, delay = (False, 0) if wanted else (None, 1)
    with tqdm(total=total, initial=done, unit="run", disable=hidden, delay=delay) as bar:
        yield bar.update


def _check_names(job: Job) -> None:
    for name in job.names:
        if name in COLUMNS:
            raise ModelError(
                f"the grid's name {name!r} is also a column of the result: give the parameter "
                "another name"
            )
        if name in job.option_names and name in job.options:
            raise ModelError(f"{name!r} is both in the grid and an option: keep one of them")
    check_options(job.method, job.options, job.option_names)


def _rows(
    points: Mapping[str, Point], replications: int, done: dict[tuple[str, int], Outcome]
) -> tuple[SweepRow, ...]:
    rows = []
    for key, given in points.items():
        point = ByName(given)
        for replication in range(replications):
            values, converged, seconds, error, *_ = done.pop((key, replication))
            for name, (estimate, standard_error, low, high) in values.items():
                numbers = estimate, standard_error, low, high
                rows.append(SweepRow(point, replication, name, *numbers, converged, seconds, error))
    return tuple(rows)
