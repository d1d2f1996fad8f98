"""What the readers of reaction networks share: events, default rewards, and values of formulas."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._model.chain import Model
from .._model.events import Event, Language
from .._model.expr import Expr, names_in, postorder, symbol

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide, "pow": np.power,
    "floordiv": np.floor_divide, "mod": np.mod, "neg": np.negative, "abs": np.abs,
    "lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal,
    "eq": np.equal, "ne": np.not_equal, "and": np.logical_and, "or": np.logical_or,
    "not": np.logical_not, "min": np.minimum, "max": np.maximum, "where": np.where,
    "exp": np.exp, "log": np.log, "sqrt": np.sqrt, "floor": np.floor, "ceil": np.ceil,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "tanh": np.tanh,
}  # fmt: skip


def evaluate(root: Expr, values: Mapping[str, float]) -> float:
    """The value of a formula, for the checks that are made before a model is run."""
    return float(evaluate_all(root, values)[id(root)])


def evaluate_all(root: Expr, values: Mapping[str, Any]) -> dict[int, Any]:
    """The value of each term by its identity, where the names have numbers or arrays."""
    known: dict[int, Any] = {}
    with np.errstate(all="ignore"):
        for node in postorder([root]):
            if node._args:
                value = FUNCTIONS[node._op](*(known[id(arg)] for arg in node._args))
            else:
                value = values[node._value] if node._op == "name" else node._value
            known[id(node)] = np.asarray(value, dtype=float)
    return known


def add_reaction(
    model: Model,
    name: str,
    rate: Expr,
    change: Mapping[str, int],
    language: Language,
    when: Expr | None = None,
) -> None:
    """Add the event that changes the counts by `change`, unless it changes none."""
    updates = {
        species: symbol(species) + step if step > 0 else symbol(species) - abs(step)
        for species, step in change.items()
        if step
    }
    if updates:
        model._events.append(Event(name, rate, updates, when, language))


def default_rewards(model: Model, observed: Mapping[str, Expr]) -> dict[str, Expr]:
    """The counts and `observed`, less whatever involves a sink, which may grow for ever."""
    made: set[str] = set()
    used = names_in(event.rate for event in model._events)
    for event in model._events:
        for species, update in event.updates.items():
            (made if update._op == "add" else used).add(species)
    sinks = made - used
    rewards = {**model.variables, **observed}
    return {name: reward for name, reward in rewards.items() if not names_in([reward]) & sinks}
