"""Sets of states that a user names, by a condition or a list, and the centre that one makes."""

from __future__ import annotations

import contextlib
import numbers
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from ... import _native
from ..._arrays import Bools, Floats
from ..._errors import ModelError
from ..._model.chain import Model
from ..._model.expr import Expr, wrap
from ..._model.matrix import MatrixSource
from ..._model.rewards import named_rewards
from ..._simulation.center import room_for
from ..._simulation.engines import Engine, FunctionEngine, MatrixEngine
from ..._simulation.lowering import NumberTooLargeError
from ..._simulation.warm_up import WALKERS

# The states around a centre that are searched for further parts of it.
_MARGIN = 1024
# The searches for a first state of the centre, each eight times as wide as the last. A
# Python function is too slow for the widest.
_SEARCHES = 4
_MAX_SEARCHED = 250_000


@dataclass(frozen=True)
class StateSet:
    """The value of the argument `name`: a `condition`, or else a list of `states`."""

    name: str
    condition: Any = None
    states: tuple[Any, ...] = ()

    @classmethod
    def read(cls, model: Model, name: str, value: Any, *, single: bool = False) -> StateSet:
        """With `single`, one state may stand for the list of it."""
        if single and _is_state(model, value):
            return cls(name, states=(value,))
        if isinstance(value, bool):
            return cls(name, wrap(int(value)))
        if isinstance(value, str | Expr):
            return cls(name, named_rewards(model, {name: value})[name])
        if callable(value) and model._source is not None:
            return cls(name, lambda state: bool(value(state)))
        if not isinstance(value, Iterable) or isinstance(value, Mapping):
            form = "such as 'a + b <= 20'" if model._source is None else "a function of the state"
            raise ModelError(
                f"{name}={value!r:.80} is not a set of states: pass a condition, {form}, or a "
                "list of states"
            )
        # A set of strings has another order in every process.
        states = tuple(sorted(value, key=repr) if isinstance(value, set | frozenset) else value)
        if not states:
            raise ModelError(f"{name} is empty: it must hold at least one state")
        if isinstance(model._source, MatrixSource) and isinstance(states[0], bool | np.bool_):
            return cls(name, np.array(states))
        return cls(name, states=states)

    def judge(self, engine: Engine) -> Engine:
        """The engine whose one reward is the condition."""
        with self._reworded():
            return engine.with_rewards({self.name: self.condition})

    def holds(self, judge: Engine, states: Floats, limits: _native.Limits) -> Bools:
        with self._reworded():
            verdicts = judge.values(states, limits)[:, 0]
        for at in np.flatnonzero((verdicts != 0) & (verdicts != 1))[:1]:
            raise ModelError(
                f"{self.name} is {verdicts[at]:g} in state {judge.describe(states[at])}: it must "
                "be a condition, true or false in each state, such as 'a + b <= 20'"
            )
        return np.asarray(verdicts != 0)

    @contextlib.contextmanager
    def _reworded(self) -> Iterator[None]:
        try:
            yield
        except ModelError as error:
            error.args = (str(error).replace(f"the reward {self.name!r}", self.name),)
            raise


def center_of(
    chosen: StateSet, engine: Engine, max_states: int, limits: _native.Limits
) -> _native.Center:
    """The centre of a list, or of the reachable states that a search finds to meet a condition.

    A part that the search misses is left to the excursions, which is no bias.
    """
    center = _native.Center(engine.dimension)

    def add(states: Floats) -> None:
        if center.size + len(states) > max_states:
            raise _too_large(max_states)
        center.include(engine.chain, states, limits)

    if chosen.condition is None:
        add(_distinct(engine.encode(chosen.states, chosen.name)))
        return center
    judge = chosen.judge(engine)

    def fresh(states: Floats) -> Floats:
        states = states[center.find(states) < 0]
        return _distinct(states[chosen.holds(judge, states, limits)])

    for candidates in _candidates(engine, max_states, limits):
        seeds = fresh(candidates)
        if len(seeds):
            break
    else:
        raise ModelError(
            "center is empty: no state that was reached from the initial one meets its "
            "condition. Widen it, or pass a list of states"
        )
    margin = _MARGIN
    while len(seeds):
        add(seeds)
        if isinstance(engine, MatrixEngine):
            break
        if not center.fill(engine.chain, judge.chain, room_for(max_states), limits):
            raise _too_large(max_states)
        seeds = fresh(_around(engine, center.states()[center.size :], margin, limits))
        # A centre in many parts must still be found in a few rounds.
        margin = _MARGIN + 2 * center.size
    return center


def _candidates(engine: Engine, max_states: int, limits: _native.Limits) -> Iterator[Floats]:
    """Ever more reachable states. They depend on no seed, since the centre must not."""
    starts = engine.initial()[0]
    if isinstance(engine, MatrixEngine):
        source, rows = engine.source, starts[:, 0].astype(int)
        distances = np.zeros(source.size)
        if source.initial is not None:
            distances = csgraph.dijkstra(source.weights, indices=rows, min_only=True)
        yield np.flatnonzero(np.isfinite(distances))[:, None] * 1.0
        return
    for search in range(_SEARCHES - isinstance(engine, FunctionEngine)):
        width = min(_MARGIN * 8**search, _MAX_SEARCHED, max_states)
        found = [_around(engine, starts, width, limits)]
        with contextlib.suppress(NumberTooLargeError, OverflowError):
            walkers = np.repeat(starts, WALKERS // 2, axis=0)
            path = engine.chain.walk(
                walkers, (16 * 4**search, 16 * 2**search), (None, None), search, limits
            )[0]
            found.append(path.reshape(-1, engine.dimension))
        yield np.vstack(found)


def _around(engine: Engine, states: Floats, count: int, limits: _native.Limits) -> Floats:
    """These states, and about `count` more in breadth-first order."""
    if not len(states):
        return states
    scout = _native.Center(engine.dimension)
    # Far out, at states that never matter, numbers may overflow.
    with contextlib.suppress(NumberTooLargeError, OverflowError):
        scout.include(engine.chain, states, limits)
        size = scout.size + count
        scout.fill(engine.chain, None, (size, 20 * size), limits)
    return scout.states()


def _distinct(states: Floats) -> Floats:
    """In their own order: the numbers of a function's states depend on its cache."""
    return states[np.sort(np.unique(states, axis=0, return_index=True)[1])]


def _is_state(model: Model, value: Any) -> bool:
    source = model._source
    if isinstance(value, Expr | bool) or callable(value):
        return False
    if not isinstance(value, Iterable) or isinstance(value, Mapping):
        return True
    if not isinstance(value, str | tuple):
        return False
    if isinstance(source, MatrixSource):
        return value in (source.names or ())
    if source is None:
        flat = all(isinstance(item, numbers.Real) for item in value)
        return flat and len(value) == len(model._variables)
    kind = type(source.states[0])
    if isinstance(value, str):
        return issubclass(kind, str) and value not in model.rewards
    return issubclass(kind, tuple) and not all(isinstance(item, tuple) for item in value)


def _too_large(max_states: int) -> ModelError:
    return ModelError(
        f"center does not fit in max_states={max_states:,}, and may not be finite: bound every "
        "variable in its condition, or raise max_states"
    )
