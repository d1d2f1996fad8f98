"""The model classes, `CTMC` and `DTMC`."""

from __future__ import annotations

import copy
import math
import numbers
from collections.abc import Hashable, Iterable, Mapping, Sequence
from types import EllipsisType, MappingProxyType
from typing import Any, ClassVar, Protocol, Self

from .. import _arguments
from .._errors import ModelError
from .draws import make_draw
from .events import Event, Variable
from .expr import Expr, draws_in, names_in, symbol
from .function import FunctionSource, Transitions
from .functions import ExprLike
from .matrix import MatrixSource, matrix_source
from .parse import as_expr
from .properties import Query
from .spelling import unknown_name as unknown_name

# Integers are held as floats, which are exact up to here.
MAX_INTEGER = 2.0**53 - 1


class Origin(Protocol):
    """The file that a model came from, where parameters shape the variables and text has more
    names to draw on. It is immutable, and it pickles."""

    def with_values(self, values: Mapping[str, float]) -> Origin:
        """The origin with these parameters set."""

    def settle(self) -> tuple[dict[str, float], dict[str, Variable]]:
        """The file's parameters and variables."""

    def read(self, text: str) -> Expr:
        """The expression that a text stands for."""

    def answer(self, query: Query) -> Expr:
        """The reward whose mean a property asks for."""

    def at_an_instant(self, reward: Expr) -> Expr:
        """The reward without what the file's transitions earn, which takes time to accrue."""


class Model:
    """A Markov chain: the common base of `CTMC` and `DTMC`.

    `rewards` holds the named rewards that come with the model, such as those of a file.
    """

    continuous: ClassVar[bool]

    def __init__(self) -> None:
        if type(self) is Model:
            raise ModelError("Model is only a base class: make a cs.CTMC() or a cs.DTMC()")
        self.rewards: dict[str, Any] = {}
        self._variables: dict[str, Variable] = {}
        self._parameters: dict[str, float] = {}
        self._events: list[Event] = []
        self._source: MatrixSource | FunctionSource | None = None
        self._origin: Origin | None = None

    @classmethod
    def from_matrix(
        cls, matrix: Any, initial: Any = None, *, states: Sequence[Hashable] | None = None
    ) -> Self:
        """The chain of a transition matrix (DTMC) or a rate matrix (CTMC), dense or sparse.

        A rate matrix may have its diagonal, or zeros there. `initial` is a state or a
        distribution; it matters when there are several closed classes. `states` names the
        rows. A reward is an array, or an expression in `state`, the number of the row.
        """
        model = cls()
        model._source = matrix_source(matrix, cls.continuous, initial, states)
        return model

    @classmethod
    def from_function(
        cls, transitions: Transitions, initial: Hashable, *, max_cache_bytes: int = 2**30
    ) -> Self:
        """The chain in which `transitions(state)` yields `(next_state, rate or probability)`.

        States are any hashable values, and rewards are functions of the state. `transitions`
        is called at most once for each state; the rows stay cached with the model, in at most
        about `max_cache_bytes`.
        """
        model = cls()
        limit = _arguments.count("max_cache_bytes", max_cache_bytes)
        model._source = FunctionSource(transitions, initial, cls.continuous, limit)
        return model

    @property
    def variables(self) -> Mapping[str, Expr]:
        """The variables by name, for use in rewards."""
        return MappingProxyType({name: symbol(name) for name in self._variables})

    @property
    def parameters(self) -> Mapping[str, float]:
        """The values of the parameters by name."""
        return MappingProxyType(self._parameters)

    def var(
        self,
        name: str,
        *,
        initial: float = 0,
        low: float | EllipsisType | None = ...,
        high: float | None = None,
        real: bool = False,
    ) -> Expr:
        """Add a state variable: an integer, or with `real=True` a real number.

        `low` is 0 by default for an integer, and None, which is no bound, for a real number.
        """
        self._check_new(name)
        if low is ...:
            low = None if real else 0
        for what, value in (("initial", initial), ("low", low), ("high", high)):
            if what != "initial" and (value is None or value in (math.inf, -math.inf)):
                continue
            number = _finite(f"{what} of variable {name!r}", value)
            if not real and not (number.is_integer() and abs(number) <= MAX_INTEGER):
                raise ModelError(
                    f"{what}={value!r} of variable {name!r} must be an integer below 2**53 in "
                    "size; pass real=True for a real-valued variable"
                )
        if (low is not None and initial < low) or (high is not None and initial > high):
            raise ModelError(
                f"variable {name!r} starts at {initial}, outside its range from {low} to {high}: "
                "change initial, low or high"
            )
        self._variables[name] = Variable(name, initial, low, high, real)
        return symbol(name)

    def param(self, name: str, value: float) -> Expr:
        """Add a named number that `with_params` and sweeps can change."""
        self._check_new(name)
        self._parameters[name] = _finite(f"parameter {name!r}", value)
        return symbol(name)

    def draw(self, distribution: Any) -> Expr:
        """A random input for updates, drawn afresh each time an event that uses it fires.

        `distribution` is a frozen distribution of `scipy.stats`, or `{value: probability}`.
        Within one event, every use of the same draw has the same value.
        """
        return Expr("draw", value=make_draw(distribution))

    def event(
        self,
        rate: ExprLike,
        updates: Mapping[Any, ExprLike],
        *,
        when: ExprLike | None = None,
        name: str | None = None,
    ) -> None:
        """Add an event with this rate (in a DTMC, probability) in the states where `when` holds.

        `updates` maps variables, or their names, to their new values; all change at once.
        """
        self._check_editable()
        label = f"event {len(self._events) + 1}" if name is None else f"event {name!r}"
        if not isinstance(updates, Mapping):
            raise ModelError(f"the updates of {label} must be a mapping, such as {{a: a + 1}}")
        targets: dict[str, Expr] = {}
        for key, value in updates.items():
            target = key if isinstance(key, str) else str(key)
            if target not in self._variables:
                raise unknown_name(target, f"the updates of {label}", self._variables, "variable")
            if target in targets:
                raise ModelError(f"{label} updates {target!r} twice: keep one of them")
            targets[target] = as_expr(value)
        event = Event(label, as_expr(rate), targets, None if when is None else as_expr(when))
        if draws_in([event.rate] if event.when is None else [event.rate, event.when]):
            raise ModelError(
                f"{event} has a draw in its rate or guard: a draw belongs in an update, where "
                "cs.where can branch on it"
            )
        self._events.append(event)

    def with_params(self, /, **values: float) -> Self:
        """A new model with these parameters changed.

        In a PRISM model, the constants, ranges and initial values defined from them follow.
        """
        model = copy.copy(self)
        model.rewards = dict(self.rewards)
        model._variables = dict(self._variables)
        model._parameters = dict(self._parameters)
        model._events = list(self._events)
        for name, value in values.items():
            if name not in self._parameters:
                raise unknown_name(name, "with_params", self._parameters, "parameter")
            model._parameters[name] = _finite(f"parameter {name!r}", value)
        if self._origin is not None:
            model._origin = self._origin.with_values(values)
            parameters, variables = model._origin.settle()
            model._parameters.update(parameters)
            model._variables.update(variables)
        return model

    def __repr__(self) -> str:
        if isinstance(self._source, MatrixSource):
            content = f"a matrix of {self._source.size:,} states"
        elif self._source is not None:
            content = f"a function, from state {self._source.states[0]!r}"
        else:
            content = f"variables {', '.join(self._variables)}; {len(self._events)} events"
        return f"<{type(self).__name__}: {content}>"

    def _check_editable(self) -> None:
        if self._source is not None:
            raise ModelError(
                "a model from a matrix or a function takes no variables, parameters or events: "
                f"start from an empty cs.{type(self).__name__}()"
            )

    def _check_new(self, name: str) -> None:
        self._check_editable()
        if not (isinstance(name, str) and name.isidentifier()):
            raise ModelError(f"{name!r} is not a name: use letters, digits and underscores")
        if name in self._variables or name in self._parameters:
            raise ModelError(f"the name {name!r} is taken in this model: choose another")

    def _check_events(self) -> None:
        """Refuse unknown names. Events may share large terms, so all are searched at once."""
        parts = {event: [event.effective_rate, *event.updates.values()] for event in self._events}
        used = names_in(part for own in parts.values() for part in own)
        if used - self._variables.keys() - self._parameters.keys():
            for event, own in parts.items():
                self._check_names(own, event)

    def _check_names(self, expressions: Iterable[Expr], place: object) -> None:
        for name in sorted(names_in(expressions)):
            if name not in self._variables and name not in self._parameters:
                raise unknown_name(name, str(place), [*self._variables, *self._parameters])


class CTMC(Model):
    """A continuous-time Markov chain. Events have rates."""

    continuous = True


class DTMC(Model):
    """A discrete-time Markov chain. Events have probabilities, and what is left stays put."""

    continuous = False


def _finite(what: str, value: object) -> float:
    if isinstance(value, numbers.Real) and abs(value) <= 1.7e308:  # type: ignore[operator]
        return float(value)
    raise ModelError(f"{what} is {value!r:.80}: it must be a finite number")
