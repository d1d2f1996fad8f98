"""The forms in which a user may pass rewards, brought to one."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import ModelError
from .._warnings import listed, warn
from .chain import Model
from .expr import Expr, rewrite, symbol, warn_of_bool, wrap
from .matrix import MatrixSource
from .parse import parse
from .properties import NAMED, Property, steady_state_query
from .property_text import looks_like_property, read_property
from .quantities import is_quantity
from .scopes import scope_of


def named_rewards(model: Model, rewards: Any, *, properties: bool = False) -> dict[str, Any]:
    """Rewards by name. Text is a reward's or a state's name, a property or an expression.

    `rewards` is a mapping, one reward, a list of expressions, or None for the model's own. Unless
    `properties`, those leave out what is no reward.
    """
    if not isinstance(model, Model):
        raise ModelError(
            f"model={model!r:.80} is not a model: build a cs.CTMC or a cs.DTMC, wrap a matrix "
            "with from_matrix, or read a file with cs.load"
        )
    if rewards is None or rewards is model.rewards:
        rewards = model.rewards if properties else _plain(model.rewards)
    if _is_array_of_expressions(rewards):
        rewards = rewards.ravel().tolist()
    if not isinstance(rewards, Mapping):
        several = isinstance(rewards, list | tuple) and not (
            rewards and all(isinstance(r, numbers.Real) for r in rewards)
        )
        items = list(rewards) if several else [rewards]
        rewards = {_default_name(item): item for item in items}
        if len(rewards) < len(items):
            raise ModelError("two rewards have the same name: pass a mapping {name: reward}")
    if not rewards:
        raise ModelError("there is no reward to estimate: pass one, such as {'jobs': 'a + b'}")
    for name, reward in rewards.items():
        if isinstance(reward, bool):
            warn_of_bool(f"the reward {name!r}", reward)
    return {str(name): _resolve(model, reward) for name, reward in rewards.items()}


def instant_rewards(model: Model, rewards: Any) -> dict[str, Any]:
    """The named rewards at one instant. As in PRISM's I=t, transition rewards do not count."""
    named, origin = named_rewards(model, rewards), model._origin
    return {
        name: origin.at_an_instant(reward) if origin and isinstance(reward, Expr) else reward
        for name, reward in named.items()
    }


def _is_array_of_expressions(rewards: Any) -> bool:
    """Any other array is one reward, with a number for each row of a matrix."""
    objects = isinstance(rewards, np.ndarray) and rewards.dtype == object
    return objects and any(isinstance(each, Expr) for each in rewards.flat)


def _plain(rewards: Mapping[str, Any]) -> Mapping[str, Any]:
    plain = {name: each for name, each in rewards.items() if not isinstance(each, Property)}
    if plain and (others := [repr(name) for name in rewards if name not in plain]):
        warn(f"skipped, as they are no plain rewards: the properties {listed(others)}")
    return plain or rewards


def _default_name(reward: Any) -> str:
    if isinstance(reward, str) and (named := NAMED.match(reward)):
        return named[1]
    if isinstance(reward, str | Expr | Property):
        return str(reward)
    name = getattr(reward, "__name__", "")
    return name if name.isidentifier() else "reward"


def _resolve(model: Model, reward: Any) -> Any:
    reward = _looked_up(model, reward)
    return _bound(model, reward) if isinstance(reward, Expr) else reward


def _bound(model: Model, root: Expr) -> Expr:
    """A reward's throughputs are spelt out. A quantity's texts and named rewards are read."""
    quantity = is_quantity(root)

    def leaf(node: Expr) -> Expr | None:
        if node._op == "throughput" and not quantity:
            return model._firing_rate(node._value)
        if node._op == "reward" or (quantity and node._op == "name" and _is_named(model, node)):
            found = _resolve(model, node._value)
            if isinstance(found, Expr | numbers.Real):
                return wrap(found)
            return Expr("reward", value=found)
        return None

    return rewrite(root, leaf)


def _is_named(model: Model, name: Expr) -> bool:
    """Whether this is no variable or parameter, but a reward of the model or a matrix's state."""
    text, source = name._value, model._source
    if text in model._variables or text in model._parameters or text == "state":
        return False
    return text in model.rewards or (
        isinstance(source, MatrixSource) and text in (source.names or ())
    )


def _looked_up(model: Model, reward: Any) -> Any:
    if isinstance(reward, str) and reward in model.rewards:
        reward = model.rewards[reward]
    if isinstance(model._source, MatrixSource):
        reward = model._source.in_order(reward, "the reward")
    return _read(model, reward) if isinstance(reward, str) else reward


def _read(model: Model, text: str) -> Any:
    source = model._source
    if isinstance(source, MatrixSource) and text != "state" and text in (source.names or ()):
        return symbol("state") == source.index(text, "reward")
    origin, query = model._origin, steady_state_query(text)
    if query is None:
        if looks_like_property(text):
            try:
                return read_property(text, scope_of(model), model.continuous)
            except ModelError as error:
                raise ModelError(f"cannot answer the property {text!r:.200}: {error}") from None
        return parse(text) if origin is None else origin.read(text)
    if origin is not None:
        return origin.answer(query)
    if query.condition is not None:
        found = scope_of(model).condition(query.condition)
        return found != 0 if isinstance(found, Expr) else found
    reward = query.pick(model.rewards)
    return parse(reward) if isinstance(reward, str) else reward
