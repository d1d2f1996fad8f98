"""One face for the three sources of a model: a Rust chain with rewards, and its states as rows."""

from __future__ import annotations

import abc
import functools
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np

from .. import _native
from .._arrays import Floats, weighted_sum
from .._errors import ModelError
from .._linalg.classes import require_one_class
from .._linalg.generator import to_native
from .._model.chain import Model, unknown_name
from .._model.events import Variable, relevant_part
from .._model.expr import Expr, draws_in, is_condition, names_in, wrap
from .._model.function import FunctionSource
from .._model.matrix import MatrixSource
from .lowering import bad_reward, lower, show_state

_MAX_JOINT_OUTCOMES = 2**22
# Outcomes this rare are next to those that the cut of a draw leaves out.
_NEAR_CUT = 1e-24


class Engine(abc.ABC):
    """A model with rewards, ready to run. A state is a row of `dimension` floats."""

    dimension = 1
    countable = True

    def __init__(self, model: Model, rewards: Mapping[str, Any]) -> None:
        self.model = model
        self.rewards = dict(rewards)

    @functools.cached_property
    def chain(self) -> _native.Chain:
        return self._lower()

    def with_rewards(self, rewards: Mapping[str, Any]) -> Self:
        """The same chain, with the same rows for states, and other rewards."""
        engine = object.__new__(type(self))
        vars(engine).update({key: value for key, value in vars(self).items() if key != "chain"})
        engine.rewards = {name: self._accept(name, reward) for name, reward in rewards.items()}
        return engine

    def scaled(self, factors: Floats) -> Self:
        """The engine with each reward multiplied by its factor."""

        def times(reward: Any, factor: float) -> Any:
            return (lambda state: reward(state) * factor) if callable(reward) else reward * factor

        pairs = zip(self.rewards.items(), factors.tolist(), strict=True)
        return self.with_rewards({name: times(reward, factor) for (name, reward), factor in pairs})

    def values(self, states: Floats, limits: _native.Limits) -> Floats:
        """The rewards of these states, one row each."""
        return self.chain.rewards(states, limits)

    def bounds(self) -> Floats:
        """For each reward, the least and the most that it is known to be."""
        return np.array([self._bounds(reward) for reward in self.rewards.values()]).reshape(-1, 2)

    def constants(self) -> list[bool]:
        """For each reward, whether it is known to be the same in all states."""
        return [
            not names_in([reward]) - self.model._parameters.keys()
            if isinstance(reward, Expr)
            else low == high
            for reward, (low, high) in zip(self.rewards.values(), self.bounds(), strict=True)
        ]

    def initial(self) -> tuple[Floats, Floats]:
        """The states in which the chain may start, and their probabilities."""
        return np.zeros((1, 1)), np.ones(1)

    def starts(self, count: int, rng: np.random.Generator) -> Floats:
        states, probabilities = self.initial()
        return states[rng.choice(len(states), count, p=probabilities)]

    def coordinates(self, states: Floats) -> Floats:
        """Numbers that place the states in space; none where a state is only a name."""
        return states

    def describe(self, state: Iterable[float]) -> str:
        return repr(self.labels(np.array([state]))[0])

    def outcomes(self) -> int:
        """How many next states the draws of one state can give."""
        return 0

    def cut_error(self, steps: float, law: Floats, values: Floats) -> Floats:
        """By reward, what the cut tails of draws may hide from a mean that spans `steps`."""
        return np.zeros(values.shape[1])

    def require_countable(self, method: str) -> None:  # noqa: B027
        """Refuses a chain whose states cannot be listed."""

    def require_start(self) -> None:  # noqa: B027
        """Refuses a chain whose long run depends on a start that it does not have."""

    @abc.abstractmethod
    def labels(self, states: Floats) -> list[Any]:
        """The states as the user knows them."""

    @abc.abstractmethod
    def encode(self, states: Iterable[Any], argument: str) -> Floats:
        """The rows of states that the user gave in `argument`."""

    @abc.abstractmethod
    def _accept(self, name: str, reward: Any) -> Any:
        """The reward, checked and in the form that `_lower` needs."""

    @abc.abstractmethod
    def _lower(self) -> _native.Chain: ...

    def _bounds(self, reward: Any) -> tuple[float, float]:
        if isinstance(reward, np.ndarray):
            return reward.min(), reward.max()
        condition = isinstance(reward, Expr) and is_condition(reward)
        return (0.0, 1.0) if condition else (-math.inf, math.inf)

    def _explain(self, _: str, state: list[float], index: int, __: int, value: float) -> Exception:
        return bad_reward(list(self.rewards)[index], f"in state {self.describe(state)}", value)


class EventEngine(Engine):
    def __init__(self, model: Model, rewards: Mapping[str, Any], whole: bool, jumps: bool) -> None:
        if not model._variables:
            raise ModelError("the model has no variable: add one with model.var(name)")
        super().__init__(model, {})
        self.variables, self.events = list(model._variables.values()), list(model._events)
        model._check_events()
        self.rewards = {name: self._accept(name, reward) for name, reward in rewards.items()}
        if not whole:
            self.variables, self.events = relevant_part(
                self.variables, self.events, self.rewards.values()
            )
            if model.continuous:
                self.events = [event for event in self.events if event.updates]
        self.dimension = len(self.variables)
        draws = draws_in(value for event in self.events for value in event.updates.values())
        self.countable = all([*(d.discrete for d in draws), *(not v.real for v in self.variables)])
        self.clock = "continuous" if model.continuous else "jumps" if jumps else "discrete"

    def initial(self) -> tuple[Floats, Floats]:
        return np.array([[variable.initial for variable in self.variables]], float), np.ones(1)

    def describe(self, state: Iterable[float]) -> str:
        return show_state(self.variables, list(state))

    def labels(self, states: Floats) -> list[Any]:
        real = any(variable.real for variable in self.variables)
        return list(map(tuple, (states if real else states.astype(np.int64)).tolist()))

    def encode(self, states: Iterable[Any], argument: str) -> Floats:
        rows = [self._row(state, argument) for state in states]
        return np.array(rows, float).reshape(-1, self.dimension)

    def _row(self, state: Any, argument: str) -> list[float]:
        """A state is a mapping by name, a tuple in the order of the variables, or one number."""
        known = self.model._variables
        if isinstance(state, Mapping):
            given = {str(key): value for key, value in state.items()}
            for name in sorted(given.keys() - known.keys()):
                raise unknown_name(name, argument, known, "variable")
        else:
            values = list(state) if isinstance(state, tuple | list | np.ndarray) else [state]
            if len(values) != len(known):
                raise ModelError(
                    f"{argument} holds {state!r:.80}, which is no state: give a value for each "
                    f"of ({', '.join(known)}), or a mapping by name"
                )
            given = dict(zip(known, values, strict=True))
        for name, value in given.items():
            if not known[name].admits(value):
                raise ModelError(
                    f"{argument} holds the state {state!r:.80}, but {name} cannot be {value!r}: "
                    "keep to the variable's type and range"
                )
        return [given.get(variable.name, variable.initial) for variable in self.variables]

    def outcomes(self) -> int:
        draws = (draws_in(event.updates.values()) for event in self.events)
        return sum(math.prod(len(draw.probabilities) for draw in own) for own in draws if own)

    def cut_error(self, steps: float, law: Floats, values: Floats) -> Floats:
        draws = draws_in(value for event in self.events for value in event.updates.values())
        cut, rare = steps * sum(draw.cut for draw in draws), law < _NEAR_CUT
        if not cut:
            return super().cut_error(steps, law, values)
        # A reward that grows as fast as a tail falls shows it in the rarest outcomes kept.
        tail = weighted_sum(law * rare, np.abs(values)) + cut * np.abs(values[~rare]).max(axis=0)
        spans = np.ptp(self.bounds(), axis=1)
        return np.asarray(np.where(np.isfinite(spans), cut * spans, tail))

    def require_countable(self, method: str) -> None:
        for event in self.events:
            draws = draws_in(event.updates.values())
            if math.prod(len(draw.probabilities) for draw in draws) > _MAX_JOINT_OUTCOMES:
                raise ModelError(
                    f"the draws of {event} have more than {_MAX_JOINT_OUTCOMES:,} joint outcomes, "
                    f"too many for {method}: merge them into one table, or use cs.time_average"
                )
            for draw in draws:
                if not draw.discrete:
                    raise _uncountable(f"{event} has the continuous {draw}", method)
        for variable in self.variables:
            if variable.real:
                raise _uncountable(f"the variable {variable.name!r} is real-valued", method)

    def _accept(self, name: str, reward: Any) -> Expr:
        if not isinstance(reward, Expr | numbers.Real):
            raise ModelError(
                f"the reward {name!r} is {reward!r:.80}: for a model with variables, give an "
                "expression or its text, such as 'a + b'"
            )
        self.model._check_names([wrap(reward)], f"the reward {name!r}")
        if draws_in([wrap(reward)]):
            raise ModelError(f"the reward {name!r} has a draw: it must depend on the state alone")
        return wrap(reward)

    def _lower(self) -> _native.Chain:
        return lower(self.clock, self.variables, self.model._parameters, self.events, self.rewards)


class MatrixEngine(Engine):
    def __init__(self, model: Model, rewards: Mapping[str, Any], source: MatrixSource) -> None:
        super().__init__(model, {})
        self.source = source
        self.rewards = {name: self._accept(name, reward) for name, reward in rewards.items()}

    def table(self) -> Floats:
        """The rewards of all states, one row each."""
        return np.array(list(self.rewards.values())).reshape(-1, self.source.size).T

    def initial(self) -> tuple[Floats, Floats]:
        if self.source.initial is None:
            return super().initial()
        support = np.flatnonzero(self.source.initial)
        return support[:, None].astype(float), self.source.initial[support]

    def require_start(self) -> None:
        if self.source.initial is None:
            require_one_class(self.source.weights, self.source.label)

    def labels(self, states: Floats) -> list[Any]:
        return [self.source.label(index) for index in states[:, 0].astype(int).tolist()]

    def encode(self, states: Iterable[Any], argument: str) -> Floats:
        return np.array([self.source.index(state, argument) for state in states], float)[:, None]

    def _accept(self, name: str, reward: Any) -> Floats:
        size = self.source.size
        if isinstance(reward, Expr):
            return _of_state(name, reward).rewards(
                np.arange(size)[:, None] * 1.0, _native.Limits()
            )[:, 0]
        if callable(reward):
            reward = [_called(name, reward, self.source.label(index)) for index in range(size)]
        try:
            values = np.array(reward, float) if np.isrealobj(reward) else None
        except (TypeError, ValueError):
            values = None
        if values is None or values.shape not in ((), (size,)):
            raise ModelError(
                f"the reward {name!r} is {reward!r:.80}: give {size} numbers, one for each "
                "state, or an expression in `state`"
            )
        values = np.broadcast_to(values, size)
        for index in np.flatnonzero(~np.isfinite(values))[:1].tolist():
            raise bad_reward(name, f"in state {self.source.label(index)!r}", values[index])
        return values

    def _lower(self) -> _native.Chain:
        if not self.source.cache:
            rows = _native.Rows(self.model.continuous)
            rows.insert_matrix(to_native(self.source.weights), _native.Limits())
            self.source.cache.append(rows)
        table = np.ascontiguousarray(self.table())
        return _native.Chain.of_matrix(self.source.cache[0], table.shape[1], table, self._explain)


class FunctionEngine(Engine):
    def __init__(self, model: Model, rewards: Mapping[str, Any], source: FunctionSource) -> None:
        super().__init__(model, {})
        self.source = source
        self.rewards = {name: self._accept(name, reward) for name, reward in rewards.items()}

    def coordinates(self, states: Floats) -> Floats:
        # Not the rows' numbers: those depend on what earlier calls have cached.
        labels = self.labels(states)
        try:
            values = np.array(labels, float).reshape(len(states), -1)
        except (TypeError, ValueError, OverflowError):
            return states[:, :0]
        return values if (np.abs(values) < 1e100).all() else states[:, :0]

    def labels(self, states: Floats) -> list[Any]:
        return [self.source.states[index] for index in states[:, 0].astype(int).tolist()]

    def encode(self, states: Iterable[Any], argument: str) -> Floats:
        return np.array([self.source.index(state, argument) for state in states], float)[:, None]

    def _accept(self, name: str, reward: Any) -> Any:
        if callable(reward):
            return reward
        numeric = isinstance(self.source.states[0], numbers.Real)
        if isinstance(reward, numbers.Real) or (isinstance(reward, Expr) and numeric):
            _of_state(name, wrap(reward))
            return wrap(reward)
        raise ModelError(
            f"the reward {name!r} is {reward!r:.80}: for a model from a function, give a function "
            "of the state, such as lambda state: state[0]"
        )

    def _lower(self) -> _native.Chain:
        source = self.source
        functions = [
            (name, _as_function(name, reward) if isinstance(reward, Expr) else reward)
            for name, reward in self.rewards.items()
        ]

        def fill(indices: list[int]) -> list[float]:
            source.expand(indices)
            return [_called(name, f, source.states[at]) for at in indices for name, f in functions]

        return _native.Chain.of_function(source.rows, len(functions), fill, self._explain)


def engine_for(
    model: Model, rewards: Mapping[str, Any], *, whole: bool = False, jumps: bool = False
) -> Engine:
    """The engine of a model and of rewards from `named_rewards`.

    Unless `whole`, variables that nothing depends on are dropped. With `jumps`, a DTMC of events
    skips the steps that stay put, which changes no long-run average.
    """
    if isinstance(model._source, MatrixSource):
        return MatrixEngine(model, rewards, model._source)
    if isinstance(model._source, FunctionSource):
        return FunctionEngine(model, rewards, model._source)
    return EventEngine(model, rewards, whole, jumps)


def _uncountable(cause: str, method: str) -> ModelError:
    return ModelError(
        f"{cause}, but {method} needs states that it can list: use cs.time_average for this model"
    )


def _of_state(name: str, reward: Expr) -> _native.Chain:
    """A chain without events that evaluates an expression in `state`."""
    for unknown in sorted(names_in([reward]) - {"state"}):
        raise unknown_name(unknown, f"the reward {name!r}", ["state"])
    return lower("continuous", [Variable("state", 0, None, None, True)], {}, [], {name: reward})


def _as_function(name: str, reward: Expr) -> Any:
    chain, limits, varies = _of_state(name, reward), _native.Limits(), bool(names_in([reward]))
    return lambda state: chain.rewards(np.array([[state if varies else 0]], float), limits)[0, 0]


def _called(name: str, reward: Any, state: Any) -> float:
    value = reward(state)
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise bad_reward(name, f"in state {state!r}", f"{value!r:.80}")
    return number
