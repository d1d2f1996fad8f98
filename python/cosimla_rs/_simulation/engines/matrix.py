"""The engine of a matrix."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ... import _native
from ..._arrays import Floats
from ..._errors import ModelError
from ..._linalg.classes import require_one_class
from ..._linalg.generator import to_native
from ..._model.chain import Model
from ..._model.expr import Expr
from ..._model.matrix import MatrixSource
from ..lowering import bad_reward
from .base import Engine, called, of_state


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

    def most_states(self) -> float:
        return self.source.size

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
            return of_state(name, reward).rewards(np.arange(size)[:, None] * 1.0, _native.Limits())[
                :, 0
            ]
        if callable(reward):
            reward = [called(name, reward, self.source.label(index)) for index in range(size)]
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
