"""Steady-state expectations of huge or infinite Markov chains, with confidence intervals."""

import importlib as _importlib
import typing as _typing

from . import _moved

_moved.install()

if _typing.TYPE_CHECKING:
    from ._api import *  # noqa: F403

    __version__: str
else:
    # Names load on first use, so that `cosimla --help` does not wait for SciPy.
    def __getattr__(name: str) -> object:
        if name in ("__version__", "__all__") or not name.startswith("_"):
            api = _importlib.import_module("._api", __name__)
            globals().update({key: getattr(api, key) for key in ["__all__", *api.__all__]})
            globals()["__version__"] = _importlib.import_module("._native", __name__).__version__
        if name not in globals():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]
