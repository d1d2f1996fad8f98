"""Pickles name the module of each class. This finds the modules that have moved since a release."""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_PACKAGE = __name__.partition(".")[0]
# The old path of each, and the present one.
MOVED = {
    "_estimators.l1": "_estimators.laws.l1",
    "_estimators.power": "_estimators.published.power",
}


class _Finder:
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, path = name.partition(".")
        return ModuleSpec(name, self) if package == _PACKAGE and path in MOVED else None  # type: ignore[arg-type]

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        present = importlib.import_module(f"{_PACKAGE}.{MOVED[module.__name__.partition('.')[2]]}")
        vars(module).update({k: v for k, v in vars(present).items() if not k.startswith("__")})


def install() -> None:
    sys.meta_path.append(_Finder())
