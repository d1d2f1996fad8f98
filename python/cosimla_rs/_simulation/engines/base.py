"""What every source of a model shows: a Rust chain with rewards, and its states as rows."""

from __future__ import annotations

import abc
import functools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ... import _native
from ..._arrays import Floats
from ..._model.chain import Model, unknown_name
from ..._model.events import Variable
from ..._model.expr import Expr, is_condition, names_in
from ..lowering import bad_reward, lower

_MAX_OUTCOMES = 4000


@dataclass
class Calls:
    """The counted work of a model's Python functions. It ignores what earlier runs have cached."""

    work: int = 0
    states: set[int] = field(default_factory=set)


class Engine(abc.ABC):
    """A model with rewards, ready to run. A state is a row of `dimension` floats."""

    dimension = 1
    countable = True
    # The probability that the cut tails of draws leave out of a step.
    cut = 0.0

    def __init__(self, model: Model, rewards: Mapping[str, Any]) -> None:
        self.model = model
        self.rewards = dict(rewards)
        self.calls = Calls()

    @property
    def names(self) -> list[str]:
        return list(self.rewards)

    @functools.cached_property
    def chain(self) -> _native.Chain:
        return self._lower()

    @functools.cached_property
    def bare(self) -> _native.Chain:
        """The chain without rewards."""
        return self.with_rewards({}).chain

    def with_rewards(self, rewards: Mapping[str, Any]) -> Self:
        """The same chain, with the same rows for states, and other rewards."""
        engine = object.__new__(type(self))
        vars(engine).update({key: value for key, value in vars(self).items() if key != "chain"})
        engine.rewards = {name: self._accept(name, reward) for name, reward in rewards.items()}
        return engine

    def combine(self, function: Callable[..., Any], rewards: Mapping[str, Any]) -> Any:
        """The reward that is this function of these rewards."""
        return function(*(self._accept(name, reward) for name, reward in rewards.items()))

    def values(self, states: Floats, limits: _native.Limits) -> Floats:
        """The rewards of these states, one row each."""
        return self.chain.rewards(states, limits)

    def bounds(self) -> Floats:
        """For each reward, the least and the most that it is known to be."""
        return np.array([self._bounds(reward) for reward in self.rewards.values()]).reshape(-1, 2)

    def ranges(self) -> Floats:
        """As `bounds`, and also what follows from a formula. The ends may never be reached."""
        return self.bounds()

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

    def most_states(self) -> float:
        """A bound on the number of states; infinite unless the model declares one."""
        return math.inf

    @property
    def has_long_rows(self) -> bool:
        """Whether its draws have too many outcomes to go through them in every state."""
        return self.outcomes() > _MAX_OUTCOMES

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


def of_state(name: str, reward: Expr) -> _native.Chain:
    """A chain without events that evaluates an expression in `state`."""
    for unknown in sorted(names_in([reward]) - {"state"}):
        raise unknown_name(unknown, f"the reward {name!r}", ["state"])
    return lower("continuous", [Variable("state", 0, None, None, True)], {}, [], {name: reward})


def called(name: str, reward: Any, state: Any) -> float:
    value = reward(state)
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise bad_reward(name, f"in state {state!r}", f"{value!r:.80}")
    return number
