"""Feeds runs to an executor in batches, a bounded number at a time, and makes the default one."""

from __future__ import annotations

import contextlib
import functools
import itertools
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent import futures
from multiprocessing import connection
from queue import SimpleQueue
from typing import Any, TypeAlias

from .._errors import ConvergenceError, ModelError
from .runs import Job, Outcome, Run, run_batch

Batch: TypeAlias = futures.Future[list[Outcome]]
Submit: TypeAlias = Callable[[Sequence[Run]], Batch]
Finished: TypeAlias = Generator[tuple[Run, Outcome], None, None]

MAX_BATCH = 256
# For an executor that does not say how many workers it has, or may gain more.
OPEN_SLOTS = 32


def check_executor(executor: Any) -> None:
    if not (executor is None or isinstance(executor, futures.Executor) or _is_dask(executor)):
        raise ModelError(
            f"executor={executor!r:.80} is not allowed: pass a concurrent.futures.Executor, a "
            "dask.distributed.Client or None"
        )


def _is_dask(executor: Any) -> bool:
    return "distributed" in sys.modules and isinstance(executor, sys.modules["distributed"].Client)


def execute(job: Job, runs: Iterator[Run], count: int, executor: Any, cores: int) -> Finished:
    """The outcome of each of `count` runs, as they finish."""
    queue = _Queue(runs, count)
    if executor is None:
        yield from _on_this_machine(job, queue, cores)
        return
    if not isinstance(executor, futures.ThreadPoolExecutor):
        pickle.dumps(job)  # Fail here, with a remedy, rather than inside the executor.
    slots, losses = getattr(executor, "_max_workers", None) or OPEN_SLOTS, ()
    if _is_dask(executor):
        slots = max(OPEN_SLOTS, sum(executor.nthreads().values()))
        losses = sys.modules["distributed"].KilledWorker
        executor = executor.get_executor(pure=False)
    try:
        yield from _feed(job, _submitter(executor, job), queue, slots, losses)
    except (futures.BrokenExecutor, futures.CancelledError) as error:
        raise ConvergenceError(
            f"the executor stopped with {queue.count:,} runs to go ({error}): with a "
            "checkpoint, the same call resumes on another"
        ) from error


def _submitter(executor: futures.Executor, job: Job) -> Submit:
    # As one callable, since Dask would search plain arguments for tasks of its own.
    return lambda runs: executor.submit(functools.partial(run_batch, job, runs))


class _Queue:
    """The runs that are still to be handed out, made only as they are needed."""

    def __init__(self, runs: Iterator[Run], count: int) -> None:
        self._runs = runs
        self.returned: deque[Run] = deque()
        self.count = count

    def take(self, size: int) -> list[Run]:
        batch = [self.returned.popleft() for _ in range(min(size, len(self.returned)))]
        batch += itertools.islice(self._runs, size - len(batch))
        self.count -= len(batch)
        return batch

    def put_back(self, runs: Sequence[Run]) -> None:
        self.returned.extendleft(reversed(runs))
        self.count += len(runs)


def _feed(job: Job, submit: Submit, queue: _Queue, slots: int, losses: Any = ()) -> Finished:
    """Keep each slot busy with one batch, and another waiting.

    `losses` are the errors by which the executor gives up on a batch that kills its workers.
    """
    pending: dict[Batch, list[Run]] = {}
    # `futures.wait` never notices a future that its executor cancelled, but callbacks do.
    ended: SimpleQueue[Batch] = SimpleQueue()
    stop: BaseException | None = None

    def hand_out(batch: list[Run]) -> BaseException | None:
        """None, or the error of an executor that has stopped."""
        try:
            future = submit(batch)
        # Each kind of executor has its own error for being broken, shut down or closed.
        except Exception as error:
            queue.put_back(batch)
            return error
        pending[future] = batch
        future.add_done_callback(ended.put)
        return None

    size = 1
    try:
        # Once the executor has stopped, what it still finishes is collected for the checkpoint.
        while True:
            while stop is None and queue.count and len(pending) < 2 * slots:
                stop = hand_out(queue.take(max(1, min(size, queue.count // (2 * slots)))))
            if not pending:
                break
            future = ended.get()
            try:
                outcomes = future.result()
            except losses:
                batch = pending.pop(future)
                if len(batch) == 1:
                    yield batch[0], _lost(job)
                else:
                    for run in batch:
                        stop = hand_out([run]) or stop
                continue
            except (futures.BrokenExecutor, futures.CancelledError) as error:
                queue.put_back(pending.pop(future))
                stop = stop or error
                continue
            batch = pending.pop(future)
            queue.put_back(batch[len(outcomes) :])
            size = min(MAX_BATCH, len(outcomes) * (2 if len(outcomes) == len(batch) else 1))
            yield from zip(batch, outcomes, strict=False)
    finally:
        for future, batch in reversed(pending.items()):
            queue.put_back(batch)
            future.cancel()
    if isinstance(stop, futures.BrokenExecutor):
        raise stop
    if stop is not None:
        raise futures.CancelledError(str(stop) or "its runs were cancelled") from stop


def _lost(job: Job) -> Outcome:
    return job.failure("the worker process died in this run, perhaps out of memory", final=False)


def _on_this_machine(job: Job, queue: _Queue, cores: int) -> Finished:
    slots = max(1, min(cores, queue.count))
    job.threads = cores // slots
    if slots == 1:
        while queue.count:
            (run,) = queue.take(1)
            yield run, job.run(run)
    # Any other way to start a process would run an unguarded script again.
    elif sys.platform != "linux" or multiprocessing.current_process().daemon:
        with futures.ThreadPoolExecutor(slots) as threads:
            yield from _feed(job, _submitter(threads, job), queue, slots)
    else:
        yield from _in_forks(job, queue, slots)


def _in_forks(job: Job, queue: _Queue, slots: int) -> Finished:
    while queue.count:
        with contextlib.suppress(futures.BrokenExecutor), _forks(job, slots) as submit:
            yield from _feed(job, submit, queue, slots)
        # A dead worker takes the whole pool with it. Alone, a run shows if it is to blame.
        if queue.returned:
            with _forks(job, 1) as submit:
                while queue.returned:
                    (run,) = queue.take(1)
                    try:
                        yield run, submit([run]).result()[0]
                    except futures.BrokenExecutor:
                        yield run, _lost(job)
                        break


@contextlib.contextmanager
def _forks(job: Job, slots: int) -> Iterator[Submit]:
    """A pool of forked workers. They inherit the job, so it need not pickle."""
    stopped, stop = multiprocessing.Pipe(duplex=False)
    context = multiprocessing.get_context("fork")
    pool = futures.ProcessPoolExecutor(slots, context, _start_worker, (job, stopped))

    def submit(runs: Sequence[Run]) -> Batch:
        future = pool.submit(_run_inherited, runs)
        # Python 3.11 cannot wind up a broken pool that holds a cancelled future.
        future.cancel = lambda: False  # type: ignore[method-assign]
        return future

    with stopped, stop:
        try:
            yield submit
        except BaseException:
            stop.send(None)
            raise
        finally:
            pool.shutdown()


_inherited: Job


def _start_worker(job: Job, stopped: connection.Connection) -> None:
    global _inherited
    _inherited = job
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def end_with_the_sweep() -> None:
        # After kill -9 of the parent, nothing else would ever end this process.
        connection.wait([stopped, parent.sentinel])
        os._exit(1)

    threading.Thread(target=end_with_the_sweep, daemon=True).start()


def _run_inherited(runs: Sequence[Run]) -> list[Outcome]:
    return run_batch(_inherited, runs)
