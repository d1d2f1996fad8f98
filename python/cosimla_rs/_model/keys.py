"""Mappings by name, in which a variable or a parameter stands for its name."""

from __future__ import annotations

from typing import Any, TypeVar

from .expr import Expr

Value = TypeVar("Value")


def name_of(key: str | Expr) -> str:
    return str(key) if isinstance(key, Expr) else key


class ByName(dict[str, Value]):
    __slots__ = ()

    def __getitem__(self, key: Any) -> Value:
        return super().__getitem__(name_of(key))

    def __contains__(self, key: Any) -> bool:
        return super().__contains__(name_of(key))

    def get(self, key: Any, default: Any = None) -> Any:
        return super().get(name_of(key), default)
