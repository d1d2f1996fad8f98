"""Hands an event model to Rust as data, and words the flaws that Rust finds in it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from .. import _native
from .._collector import collector_paused
from .._errors import ModelError
from .._model.chain import MAX_INTEGER
from .._model.events import Event, Language, Variable
from .._model.expr import Expr, NoEntry, draws_in, postorder
from .._model.lookups import bad_index, checked
from .._warnings import listed

_MAX_REAL = 1.7e308
_FAR = 30

# The remedies for a bad rate and for an update out of range, by the language of the event.
_FOR_A_RATE: dict[Language, str] = {
    "python": "Correct it, or switch the event off there with when=",
    "prism": "Correct it, or exclude that state in the command's guard",
    "sbml": "Correct the reaction's kinetic law; a net rate needs a reaction for each direction",
    "reactions": "Correct the rate after the reaction's @",
}
_FOR_A_RANGE: dict[Language, str] = {
    "python": "guard the event with when=, or widen the range",
    "prism": "exclude that state in the command's guard, or widen the variable's range",
    "sbml": "the reaction's kinetic law must be 0 where its reactants are too few",
    "reactions": "the propensity after @= must be 0 where the reactants are too few",
}


class NumberTooLargeError(ModelError):
    """A rate or a variable has outgrown floating point."""


@collector_paused()
def lower(
    clock: str,
    variables: Sequence[Variable],
    parameters: Mapping[str, float],
    events: Sequence[Event],
    rewards: Mapping[str, Expr],
) -> _native.Chain:
    """`clock` is "continuous", "discrete", or "jumps" for a DTMC run as its jump chain."""
    updates = [value for event in events for value in event.updates.values()]
    draws = {draw: at for at, draw in enumerate(draws_in(updates))}
    columns = {variable.name: at for at, variable in enumerate(variables)}
    rates = [event.effective_rate for event in events]
    roots = [*rates, *rewards.values(), *updates]
    order, stand_ins = postorder(roots), {}
    if any(isinstance(node._value, NoEntry) for node in order):
        stand_ins = {id(root): checked(root) for root in roots}
        order = postorder(stand_ins.values())
    position = {id(node): at for at, node in enumerate(order)}

    def output(root: Expr) -> int:
        return position[id(stand_ins.get(id(root), root))]

    def describe(node: Expr) -> tuple[str, list[int], float]:
        if node._op == "draw":
            return "input", [], len(columns) + draws[node._value]
        if node._op == "name":
            name = node._value
            return (
                ("input", [], columns[name]) if name in columns else ("const", [], parameters[name])
            )
        return node._op, [position[id(arg)] for arg in node._args], node._value or 0.0

    def explain(kind: str, state: list[float], index: int, column: int, value: float) -> Exception:
        place = "in state " + show_state(variables, state)
        if stand_ins and math.isnan(value):
            known = {**parameters, **dict(zip(columns, state, strict=True))}
            if kind == "reward":
                name, root = list(rewards.items())[index]
                user = f"the reward {name!r}"
            else:
                user, changes = events[index].name, events[index].updates
                root = changes[variables[column].name] if kind == "update" else rates[index]
            if cause := bad_index(root, known):
                return ModelError(
                    f"{place}, in {user}, {cause}: extend the table, cap the index with "
                    "cs.minimum, or guard the lookup"
                )
        if kind == "reward":
            return bad_reward(list(rewards)[index], place, value)
        if kind == "update":
            return _bad_update(place, events[index], variables[column], value)
        what = "rate" if clock == "continuous" else "probability"

        def at_state(expressions: list[Expr]) -> list[float]:
            named = {str(at): expression for at, expression in enumerate(expressions)}
            chain = lower("continuous", variables, parameters, [], named)
            return list(chain.rewards(np.array([state]), _native.Limits())[0])

        def value_or_nan(expression: Expr) -> float:
            try:
                return at_state([expression])[0]
            except ModelError:
                return math.nan

        if kind == "rate" and events[index].probabilities:
            values = [value_or_nan(p) for p in events[index].probabilities]
            return _bad_probabilities(place, events[index], values)

        # Near the start, or at a pole, an infinite rate is a mistake and no explosion.
        far = any(abs(x - v.initial) > _FAR for x, v in zip(state, variables, strict=True))
        overflow = value == math.inf and far and not any(at_state(_poles(rates[index])))
        error = NumberTooLargeError if overflow else ModelError
        if kind == "rate":
            return error(
                f"{place}, {events[index]} has the {what} {value:.12g}: it must be finite and at "
                f"least 0. {_FOR_A_RATE[events[index].language]}"
            )
        limit = "be finite" if clock == "continuous" else "not exceed 1 (rates go in a cs.CTMC)"
        enabled = _enabled(events, at_state(rates))
        return error(f"{place}, {enabled} sum to {value:.12g}: the sum must {limit}")

    return _native.Chain.of_events(
        clock,
        [describe(node) for node in order],
        [(*_range(variable), not variable.real) for variable in variables],
        [(draw.family, draw.parameters, draw.probabilities) for draw in draws],
        [
            (
                output(rate),
                [(columns[name], output(value)) for name, value in event.updates.items()],
                [draws[draw] for draw in draws_in(event.updates.values())] if draws else [],
            )
            for event, rate in zip(events, rates, strict=True)
        ],
        [output(reward) for reward in rewards.values()],
        explain,
    )


def show_state(variables: Sequence[Variable], state: Sequence[float]) -> str:
    pairs = zip(variables, state, strict=True)
    return f"({', '.join(f'{variable.name}={value + 0:.16g}' for variable, value in pairs)})"


def bad_reward(name: str, place: str, value: object) -> ModelError:
    return ModelError(
        f"{place}, the reward {name!r} is {value}: it must be a finite number in every state "
        "that the chain can reach. cs.where can give it another value there"
    )


def _range(variable: Variable) -> tuple[float, float]:
    largest = _MAX_REAL if variable.real else MAX_INTEGER
    low = -largest if variable.low is None else max(variable.low, -largest)
    return low, largest if variable.high is None else min(variable.high, largest)


def _bad_update(place: str, event: Event, variable: Variable, value: float) -> ModelError:
    start = f"{place}, {event} would set {variable.name} to {value:.16g}"
    low = -math.inf if variable.low is None else variable.low
    high = math.inf if variable.high is None else variable.high
    if math.isnan(value):
        return ModelError(f"{start}: correct the update")
    if not low <= value <= high:
        return ModelError(
            f"{start}, outside its range from {low:.16g} to {high:.16g}: "
            f"{_FOR_A_RANGE[event.language]}"
        )
    if abs(value) > _range(variable)[1] or value < _range(variable)[0]:
        return NumberTooLargeError(f"{start}, too large to hold: the chain may be explosive")
    return ModelError(
        f"{start}, which is no integer: round it with cs.floor, or declare it with real=True"
    )


def _bad_probabilities(place: str, event: Event, values: list[float]) -> ModelError:
    return ModelError(
        f"{place}, {event.name} has the probabilities {listed([f'{p:.12g}' for p in values], 12)}, "
        f"which sum to {sum(values):.12g}: each must be at least 0, and together they must make "
        "1. Correct them, or exclude that state in the command's guard"
    )


def _enabled(events: Sequence[Event], rates: list[float]) -> str:
    on = [f"{event.name} at {rate:.6g}" for event, rate in zip(events, rates, strict=True) if rate]
    return ", ".join(on[:10]) + (" and more" if len(on) > 10 else "")


def _poles(rate: Expr) -> list[Expr]:
    """Conditions under which the rate is infinite for another reason than overflow."""
    positions = {"div": 1, "floordiv": 1, "log": 0, "log2": 0, "log10": 0, "pow": 0}
    nodes = postorder([rate])
    zeros = [node._args[positions[node._op]] == 0 for node in nodes if node._op in positions]
    return zeros + [abs(node) == math.inf for node in nodes if node._op == "const"]
