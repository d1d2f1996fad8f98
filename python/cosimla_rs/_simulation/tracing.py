"""Paths as raw arrays: where they start, how far they run, and the room that they need."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _arguments, _native
from .._arrays import Floats
from .._errors import ConvergenceError, ModelError
from .._model.expr import Expr
from .engines import Engine, EventEngine, MatrixEngine
from .memory import available_bytes
from .run import Run

_NO_LIMIT = 2**63
# Smaller requests are not worth a look at the system's memory.
_SMALL_BYTES = 2**26
# After this many jumps, a path's pace tells whether it can fit in memory.
_TRIAL_JUMPS = 2**22


class Start(NamedTuple):
    """An initial distribution."""

    states: Floats
    probabilities: Floats

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        if len(self.states) == 1:
            return np.repeat(self.states, count, axis=0)
        return self.states[rng.choice(len(self.states), count, p=self.probabilities)]


def start_of(engine: Engine, initial: Any) -> Start:
    """`initial` is a state, `{state: probability}`, a matrix's vector, or None for the model's."""
    if initial is None:
        return Start(*engine.initial())
    by_name = isinstance(engine, EventEngine) and isinstance(initial, Mapping)
    by_name = by_name and all(isinstance(key, str | Expr) for key in initial)
    if isinstance(initial, Mapping) and not by_name:
        shares = list(initial.values())
        valid = all(isinstance(share, numbers.Real) and float(share) >= 0 for share in shares)
        if not (valid and abs(sum(shares) - 1) < 1e-9):
            raise ModelError(
                f"initial={initial!r:.200} is not a distribution: pass one state, or "
                "{state: probability} with probabilities of at least 0 that sum to 1"
            )
        states, mass = engine.encode(initial, "initial"), np.array(shares, float)
    elif isinstance(engine, MatrixEngine):
        mass = engine.source.distribution(initial)
        states = np.arange(len(mass), dtype=float)[:, None]
    else:
        states, mass = engine.encode([initial], "initial"), np.ones(1)
    return Start(states[mass > 0], mass[mass > 0] / mass.sum())


@dataclass(frozen=True, eq=False)
class Horizon:
    """Exactly one is set: every one of `steps` steps, every jump up to `time`, or a `grid`."""

    steps: int | None = None
    time: float | None = None
    grid: Floats | None = None

    @classmethod
    def checked(cls, continuous: bool, steps: object, time: object, times: object) -> Horizon:
        given = [value is not None for value in (steps, time, times)]
        if sum(given) != 1 or (time is not None and not continuous):
            ways = "time=, times= (a grid) or steps= (jumps) for a CTMC"
            raise ModelError(
                f"steps={steps!r:.40}, time={time!r:.40} and times={times!r:.40} set no horizon: "
                f"pass exactly one of {ways if continuous else 'steps= or times= for a DTMC'}"
            )
        if steps is not None:
            return cls(steps=_arguments.count("steps", steps, 0))
        if time is not None:
            return cls(time=_arguments.non_negative("time", time))
        return cls(grid=_grid(times, continuous))


def _grid(times: Any, continuous: bool) -> Floats:
    try:
        grid = np.array(times, float)
    except (TypeError, ValueError):
        grid = np.empty(0)
    valid = grid.ndim == 1 and len(grid) and np.isfinite(grid).all() and grid[0] >= 0
    valid = valid and (continuous or ((grid % 1 == 0) & (grid < _NO_LIMIT)).all())
    if not (valid and (np.diff(grid) >= 0).all()):
        kind = "finite times" if continuous else "whole numbers of steps"
        raise ModelError(
            f"times={times!r:.80} is not a grid: pass a list of {kind}, from 0 up and in order"
        )
    return grid


class Trace(NamedTuple):
    """`states` is by path, point and variable. Only a CTMC off a grid has `times`."""

    states: NDArray[Any]
    times: Floats | None
    jumps: NDArray[np.int64]


class RunawayError(ConvergenceError):
    """A path of a CTMC takes too many jumps to reach its horizon."""

    def __init__(self, place: str, pace: float) -> None:
        """`pace` is its jumps in a unit of time."""
        super().__init__(place, pace)
        self.place, self.pace = place, pace

    def __str__(self) -> str:
        return (
            f"{self.place}: the chain may be explosive. Choose an earlier time, or if it is not, "
            "allow more jumps with max_jumps"
        )


class Tracer:
    """Makes paths of one chain. With `max_jumps` of None, it looks out for explosions."""

    def __init__(
        self, engine: Engine, run: Run, start: Start, horizon: Horizon, max_jumps: int | None
    ) -> None:
        self.engine, self._run, self._start = engine, run, start
        self.horizon, self._bare = horizon, engine.with_rewards({})
        self._max_jumps = None if max_jumps is None else _arguments.count("max_jumps", max_jumps)
        real = isinstance(engine, EventEngine) and any(v.real for v in engine.variables)
        self._dtype = np.float64 if real else np.int64
        self._timed = engine.model.continuous and horizon.grid is None
        # Other states than rows and variables are looked up afterwards, into a second array.
        copies = 1
        if not isinstance(engine, EventEngine | MatrixEngine):
            first = engine.labels(start.states[:1])[0]
            copies += len(first) if isinstance(first, tuple) else 1
        self.point_bytes = 8 * (copies * engine.dimension + self._timed)
        # The least that a path has.
        steps, grid = horizon.steps, horizon.grid
        self.points = len(grid) if grid is not None else 2 if steps is None else steps + 1

    def trace(self, count: int) -> Trace:
        points, time = self.points, self.horizon.time
        self._require_room(count, points)
        try:
            starts, seed = self._start.draw(count, self._run.rng), self._run.draw_seed()
            if time is not None:
                points = self._most_jumps(starts, seed, time) + 2
            trace = self._fill(starts, seed, points, self._max_jumps)
        except MemoryError:
            raise self._too_large(count, points, "the system refused them") from None
        self._run.count_steps(int(trace.jumps.sum()), self._bare.chain)
        return trace

    def _bytes(self, count: int, points: float) -> float:
        # A start is held twice, beside a count of jumps and the draw of the start.
        return count * (float(points) * self.point_bytes + 16 * self.engine.dimension + 24)

    def _require_room(self, count: int, points: float) -> None:
        size = self._bytes(count, points)
        if size > _SMALL_BYTES and size > 0.9 * (free := available_bytes()):
            raise self._too_large(count, points, f"{free / 1e9:.3g} GB are available")

    def _too_large(self, count: int, points: float, reason: str) -> ModelError:
        return ModelError(
            f"paths={count:,} with {points:,.0f} points each need "
            f"{self._bytes(count, points) / 1e9:,.1f} GB of memory, but {reason}: ask for fewer "
            "paths, a shorter horizon or a coarse grid (times=), or use cs.transient for a mean"
        )

    def _most_jumps(self, starts: Floats, seed: int, time: float) -> int:
        """Runs the paths without storing them, and stops as soon as one is too long to fit."""
        count, free = len(starts), available_bytes()
        room = int(max(0.9 * free - self._bytes(count, 2), 0) / (count * self.point_bytes))
        limit = min(room, self._max_jumps or _TRIAL_JUMPS)
        while True:
            try:
                return int(self._fill(starts, seed, 0, limit).jumps.max())
            except RunawayError as runaway:
                if limit == self._max_jumps:
                    raise
                if limit == room or runaway.pace * time > 10 * room:
                    raise ModelError(
                        f"paths={count:,} up to time={time:g} will not fit in the "
                        f"{free / 1e9:.3g} GB of memory available, which hold {room:,} jumps each: "
                        f"{runaway.place}. Ask for fewer paths, an earlier time or a grid "
                        "(times=). The chain may be explosive; if it slows down, pass max_jumps"
                    ) from None
                limit = room

    def _fill(self, starts: Floats, seed: int, points: int, max_jumps: int | None) -> Trace:
        engine, count, grid = self.engine, len(starts), self.horizon.grid
        states = np.empty((count, points, engine.dimension), self._dtype)
        times, jumps = np.empty((count, points * self._timed)), np.zeros(count, np.int64)
        end = self.horizon.time if grid is None else grid[-1]
        # A replay has been counted, and a number of jumps is its own limit.
        vigilant = max_jumps is None and grid is not None
        limit = _NO_LIMIT if max_jumps is None or end is None else max_jumps
        clock = math.inf if end is None else end, limit, vigilant, times, jumps
        try:
            _native.fill_paths(
                self._bare.chain, starts, grid, seed, states,
                clock if engine.model.continuous else None, self._run.limits,
            )  # fmt: skip
        except _native.Stuck as stuck:
            *state, time, taken = stuck.args[0]
            place = (
                f"a path took {taken:,.0f} jumps to reach time {time:.6g} of {end:g}, in state "
                f"{engine.describe(state)}"
            )
            raise RunawayError(place, taken / time if time else math.inf) from None
        if not engine.model.continuous:
            jumps[:] = points - 1 if grid is None else grid[-1]
        return Trace(states, times if self._timed else None, jumps)
