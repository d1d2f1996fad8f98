"""The model classes, `CTMC` and `DTMC`."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Hashable, Iterable, Mapping, Sequence
from types import EllipsisType, MappingProxyType
from typing import Any, ClassVar, Protocol, Self

from .. import _arguments
from .._errors import ModelError
from . import listing
from .draws import make_draw
from .events import Event, Variable
from .expr import Expr, constant, draws_in, names_in, postorder, symbol, warn_of_bool
from .function import FunctionSource, Transitions
from .functions import ExprLike
from .keys import ByName
from .lookups import Table, make_table
from .matrix import MatrixSource, matrix_source
from .parse import as_expr, fold
from .properties import Query
from .quantities import QUANTITIES
from .shapes import MAX_INTEGER as MAX_INTEGER
from .shapes import Shape, finite, shape_of
from .spelling import unknown_name as unknown_name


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

    def firings(self) -> Mapping[str, Sequence[Expr]]:
        """By action, the rates of its commands. Those that change nothing have no event."""

    def shapes(self) -> dict[str, list[Expr]]:
        """By variable, the formulas of its range and its start."""

    def definitions(self) -> dict[str, Expr]:
        """The parameters that follow from others, each after those that it uses."""


class Model:
    """A Markov chain: the common base of `CTMC` and `DTMC`.

    `rewards` holds the named rewards that come with the model, such as those of a file.

    >>> model = cs.models.gene()
    >>> isinstance(model, cs.Model), list(model.rewards)
    (True, ['M', 'P'])
    """

    continuous: ClassVar[bool]
    # Set by `with_initial`. They outlast a change of the parameters that gave the old start.
    _starts: Mapping[str, float] = MappingProxyType({})
    # The variables whose range or start was given to `var` as a formula.
    _shaped: Mapping[str, Shape] = MappingProxyType({})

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

        Returns a model of this class.

        >>> weather = cs.DTMC.from_matrix([[0.9, 0.1], [0.3, 0.7]], states=["dry", "wet"])
        >>> f"{cs.stationary(weather, 'wet')['wet']:.3f}"
        '0.250'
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

        Returns a model of this class.

        >>> ring = cs.CTMC.from_function(lambda n: [((n + 1) % 5, 1.0)], initial=0)
        >>> f"{cs.stationary(ring, {'place': float})['place']:.3f}"
        '2.000'
        """
        model = cls()
        limit = _arguments.count("max_cache_bytes", max_cache_bytes)
        model._source = FunctionSource(transitions, initial, cls.continuous, limit)
        return model

    @property
    def variables(self) -> Mapping[str, Expr]:
        """The variables by name, for use in rewards."""
        return MappingProxyType(ByName({name: symbol(name) for name in self._variables}))

    @property
    def parameters(self) -> Mapping[str, float]:
        """The values of the parameters by name."""
        return MappingProxyType(ByName(self._parameters))

    def var(
        self,
        name: str,
        *,
        initial: ExprLike = 0,
        low: ExprLike | EllipsisType | None = ...,
        high: ExprLike | None = None,
        real: bool = False,
    ) -> Expr:
        """Add a state variable: an integer, or with `real=True` a real number.

        `low` is 0 by default for an integer, and None, which is no bound, for a real number.
        `initial`, `low` and `high` may be formulas in the parameters, and then follow them.

        Returns the variable as an expression.

        >>> model = cs.CTMC()
        >>> model.var("jobs", high=model.param("room", 10)) + 1
        jobs + 1
        """
        self._check_new(name)
        if low is ...:
            low = None if real else 0
        parts = {"initial": initial, "low": low, "high": high}
        shape = shape_of(name, parts, real, self._parameters)
        self._variables[name] = shape.settle(self._parameters)
        if shape.formulas():
            self._shaped = {**self._shaped, name: shape}
        return symbol(name)

    def param(self, name: str, value: float) -> Expr:
        """Add a named number that `with_params` and sweeps can change.

        Returns the parameter as an expression.

        >>> model = cs.CTMC()
        >>> 2 * model.param("lam", 0.5), model.parameters["lam"]
        (2 * lam, 0.5)
        """
        self._check_new(name)
        self._parameters[name] = finite(f"parameter {name!r}", value)
        return symbol(name)

    def draw(self, distribution: Any) -> Expr:
        """A random input for updates, drawn afresh each time an event that uses it fires.

        `distribution` is a frozen distribution of `scipy.stats`, or `{value: probability}`.
        Within one event, every use of the same draw has the same value.

        Returns an expression.

        >>> model = cs.DTMC()
        >>> die = model.var("die", initial=1)
        >>> model.event(1, {die: model.draw({1: 0.5, 6: 0.5})})
        >>> f"{cs.stationary(model, die)[die]:.3f}"
        '3.500'
        """
        return Expr("draw", value=make_draw(distribution))

    def table(self, values: Any) -> Table:
        """Values to look up by a variable, or by any expression that is an integer.

        `values` is a list, an array or a mapping from integers, nested for more axes. An entry is
        a number or an expression. Returns a table, and `table[i]` or `table[i, j]` is an
        expression. An index that the table lacks is an error; none counts from the end.

        >>> model = cs.models.tandem(1, 0.5)
        >>> cost = model.table([0, 10, 30])[cs.minimum("q1", 2)]
        >>> f"{cs.stationary(model, {'cost': cost})['cost']:.2f}"
        '10.00'
        """
        return make_table(values)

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

        Returns None.

        >>> model = cs.CTMC()
        >>> jobs = model.var("jobs")
        >>> model.event(2, {jobs: jobs + 1}, when=jobs < 1, name="arrival")
        >>> model.event(3, {jobs: jobs - 1}, when=jobs > 0, name="service")
        >>> f"{cs.stationary(model, jobs)[jobs]:.3f}"
        '0.400'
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
        if when is False:
            warn_of_bool(f"the guard of {label}", when)
        event = Event(label, as_expr(rate), targets, None if when is None else as_expr(when))
        if draws_in([event.rate] if event.when is None else [event.rate, event.when]):
            raise ModelError(
                f"{event} has a draw in its rate or guard: a draw belongs in an update, where "
                "cs.where can branch on it"
            )
        parts = postorder([event.effective_rate, *targets.values()])
        if long_run := [node for node in parts if node._op in (*QUANTITIES, "throughput")]:
            raise ModelError(
                f"{label} uses {long_run[0]}, which is about the long run: a rate, a guard or an "
                "update can depend only on the state"
            )
        self._events.append(event)

    def throughput(self, *names: str) -> Expr:
        """How often the events of these names fire, or these actions of a PRISM model.

        Returns a reward, whose mean is that number for each unit of time, or each step of a DTMC.

        >>> model = cs.models.tandem(2, 0.5)
        >>> result = cs.stationary(model, {"served": model.throughput("service 2")})
        >>> f"{result['served'].estimate:.3f}"
        '0.500'
        """
        self._firing_rate(names)
        return Expr("throughput", value=names)

    def with_params(
        self, parameters: Mapping[Any, float] | None = None, /, **values: float
    ) -> Self:
        """Returns a new model with these parameters changed, given as keywords or in a mapping.

        The ranges and initial values defined from them follow, as do a PRISM model's constants.

        >>> cs.models.tandem(2, 0.5).with_params(rho=0.9).parameters["rho"]
        0.9
        """
        if not isinstance(parameters, Mapping | None):
            raise ModelError(
                f"with_params takes parameters by name, as in lam=0.5, not {parameters!r:.80}"
            )
        values = {str(name): value for name, value in (parameters or {}).items()} | values
        model = copy.copy(self)
        model.rewards = dict(self.rewards)
        model._variables = dict(self._variables)
        model._parameters = dict(self._parameters)
        model._events = list(self._events)
        for name, value in values.items():
            if name not in self._parameters:
                raise unknown_name(name, "with_params", self._parameters, "parameter")
            model._parameters[name] = finite(f"parameter {name!r}", value)
        if self._origin is not None:
            model._origin = self._origin.with_values(values)
            constants, variables = model._origin.settle()
            model._parameters.update(constants)
            model._variables.update(variables)
        # A plain copy keeps the variables as they are, since callers go on to edit them.
        for name in self._shaped.keys() & self._variables.keys() if values else ():
            started = name in self._starts
            model._variables[name] = self._shaped[name].settle(model._parameters, started=started)
        model._start_at(self._starts)
        return model

    def with_initial(self, state: Any = None, /, **values: float) -> Self:
        """Returns a new model that starts with these values of its variables, the others as before.

        For a matrix or a function, pass the state itself; for a matrix, a distribution will do.

        >>> crowded = cs.models.tandem(2, 0.5).with_initial(q1=30)
        >>> cs.transient(crowded, "q1", time=0)["q1"].estimate
        30.0
        """
        model, source = self.with_params(), self._source
        if source is None:
            if not isinstance(state, Mapping | None):
                raise ModelError(
                    f"with_initial takes variables by name, as in x=3, not {state!r:.80}"
                )
            values = {str(name): value for name, value in (state or {}).items()} | values
            model._start_at(values)
            model._starts = {**self._starts, **values}
        elif values:
            raise ModelError(
                "a model from a matrix or a function has no variables: call with_initial(state)"
            )
        elif isinstance(source, MatrixSource):
            model._source = dataclasses.replace(source, initial=source.distribution(state))
        else:
            model._source = FunctionSource(
                source.transitions, state, self.continuous, source.max_bytes
            )
        return model

    def describe(self) -> str:
        """Returns the text that lists the variables, parameters, events and rewards.

        >>> print(cs.models.tandem(1, 0.5).describe())
        CTMC
        <BLANKLINE>
        variables:
          q1  from 0, initially 0
        <BLANKLINE>
        parameters:
          rho  0.5
        <BLANKLINE>
        events:
          event 'arrival' (q1 <- q1 + 1 at rho)
          event 'service 1' (q1 <- q1 - 1 at 1 when q1 > 0)
        <BLANKLINE>
        rewards:
          jobs  q1
        """
        return listing.laid_out("CTMC" if self.continuous else "DTMC", self._sections())

    def __repr__(self) -> str:
        if isinstance(self._source, MatrixSource):
            content = f"a matrix of {self._source.size:,} states"
        elif self._source is not None:
            content = f"a function, from state {self._source.states[0]!r}"
        else:
            content = f"variables {', '.join(self._variables)}; {len(self._events)} events"
        return f"<{type(self).__name__}: {content}>"

    def _sections(self) -> dict[str, listing.Rows]:
        if isinstance(self._source, MatrixSource):
            sections = listing.matrix_sections(self._source)
        elif self._source is not None:
            sections = {"states": [("", f"those of a function, from {self._source.states[0]!r}")]}
        else:
            sections = {
                "variables": listing.variable_rows(self._variables.values()),
                "parameters": listing.parameter_rows(self._parameters),
                "events": listing.event_rows(self._events),
            }
        return sections | {"rewards": listing.reward_rows(self.rewards)}

    def _start_at(self, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            if name not in self._variables:
                raise unknown_name(name, "with_initial", self._variables, "variable")
            if not (variable := self._variables[name]).admits(value):
                raise ModelError(
                    f"with_initial sets {name} to {value!r:.80}: give "
                    f"{'a number' if variable.real else 'an integer'} in its range from "
                    f"{variable.low} to {variable.high}"
                )
            self._variables[name] = dataclasses.replace(variable, initial=float(value))

    def _firing_rate(self, names: Sequence[str]) -> Expr:
        if self._source is not None:
            raise ModelError(
                "a model from a matrix or a function has no events, and so no throughput: give "
                "the rate of the steps that you mean as a reward"
            )
        if not names or not all(isinstance(name, str) for name in names):
            raise ModelError(f"throughput takes one or more names of events, not {names!r:.80}")
        actions = self._origin.firings() if self._origin else {}
        rates: list[Expr] = []
        known = {*actions, *(title for event in self._events for title in event.titles)}
        for name in dict.fromkeys(names):
            if name not in known:
                raise unknown_name(name, "throughput", known, "event name")
            rates += actions.get(name, ())
        for event in self._events:
            counted = event.language == "prism" and (actions or event.probabilities)
            if not counted and set(names).intersection(event.titles):
                rates.append(event.effective_rate)
        return fold("add", rates) if rates else constant(0)

    def _shapes(self) -> dict[str, list[Expr]]:
        """By variable, the formulas of its range and its start, where parameters may set them."""
        own = {name: s.formulas(started=name in self._starts) for name, s in self._shaped.items()}
        return (self._origin.shapes() if self._origin else {}) | own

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
    """A continuous-time Markov chain. Events have rates.

    >>> machine = cs.CTMC()
    >>> up = machine.var("up", initial=1, high=1)
    >>> machine.event(cs.where(up, 0.1, 0.9), {up: 1 - up})
    >>> f"{cs.stationary(machine, up)[up]:.3f}"
    '0.900'
    """

    continuous = True


class DTMC(Model):
    """A discrete-time Markov chain. Events have probabilities, and what is left stays put.

    >>> streak = cs.DTMC()
    >>> heads = streak.var("heads")
    >>> streak.event(0.5, {heads: heads + 1})
    >>> streak.event(0.5, {heads: 0})
    >>> f"{cs.stationary(streak, heads, rng=1)[heads]:.2f}"
    '1.00'
    """

    continuous = False
