"""The engine of a model with variables and events."""

from __future__ import annotations

import dataclasses
import functools
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ... import _native
from ..._arrays import Floats, weighted_sum
from ..._errors import ModelError
from ..._model.chain import Model, unknown_name
from ..._model.events import Event, Variable, relevant_part
from ..._model.expr import Expr, apply, draws_in, symbol, wrap
from ..._model.ranges import range_of
from ..._model.starts import has_several_starts
from ..lowering import lower, show_state
from .base import Engine

_MAX_JOINT_OUTCOMES = 2**22
# Outcomes this rare are next to those that the cut of a draw leaves out.
_NEAR_CUT = 1e-24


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
        each = [draws_in(event.updates.values()) for event in self.events] if draws else []
        self._outcomes = sum(math.prod(len(d.probabilities) for d in own) for own in each if own)
        self.cut = sum(draw.cut for draw in draws)
        self.clock = "continuous" if model.continuous else "jumps" if jumps else "discrete"

    @functools.cached_property
    def scouting(self) -> _native.Chain:
        """The chain with one more variable for each event, which is its rate wherever it is on."""
        tastes = [Variable(f"taste {at}", 0, None, None, True) for at in range(len(self.events))]
        rates = (
            apply("where", e.effective_rate > 0, symbol(t.name), 0)
            for e, t in zip(self.events, tastes, strict=True)
        )
        events = [
            dataclasses.replace(e, rate=rate, when=None)
            for e, rate in zip(self.events, rates, strict=True)
        ]
        return lower("continuous", [*self.variables, *tastes], self.model._parameters, events, {})

    def variant(
        self, events: Sequence[Event], start: Floats, rewards: Mapping[str, Any]
    ) -> EventEngine:
        """The engine of the same variables with these events, from this state."""
        model = self.model.with_params()
        pairs = zip(self.variables, start.tolist(), strict=True)
        model._variables = {v.name: dataclasses.replace(v, initial=value) for v, value in pairs}
        model._events = list(events)
        return EventEngine(model, rewards, whole=True, jumps=self.clock == "jumps")

    def initial(self) -> tuple[Floats, Floats]:
        if has_several_starts(self.model):
            raise ModelError(
                "'init ... endinit' allows several initial states: choose one with with_initial, "
                "or ask cs.stationary for a property, whose filter can range over them"
            )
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

    def most_states(self) -> float:
        return math.prod(
            math.inf if v.real or v.low is None or v.high is None else float(v.high - v.low + 1)
            for v in self.variables
        )

    def ranges(self) -> Floats:
        # A declared upper bound is often far above all that is reached, so it would mislead.
        known = {v.name: (-math.inf if v.low is None else v.low, math.inf) for v in self.variables}
        known |= {name: (value, value) for name, value in self.model._parameters.items()}
        return np.array([range_of(each, known) for each in self.rewards.values()]).reshape(-1, 2)

    def outcomes(self) -> int:
        return self._outcomes

    def cut_error(self, steps: float, law: Floats, values: Floats) -> Floats:
        cut, rare = steps * self.cut, law < _NEAR_CUT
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


def _uncountable(cause: str, method: str) -> ModelError:
    return ModelError(
        f"{cause}, but {method} needs states that it can list: use cs.time_average for this model"
    )
