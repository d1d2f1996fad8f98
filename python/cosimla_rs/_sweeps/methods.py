"""The estimators as a sweep calls them: set up once for a point, then run for each seed."""

from __future__ import annotations

import importlib
import inspect
import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeAlias

from .. import _arguments
from .._errors import ModelError
from .._estimators.published.cosimla import FixedDesign
from .._estimators.transient.curves import Curves
from .._model.chain import Model, unknown_name
from .._results import Result

# By reward: the estimate, its standard error, and the ends of its interval.
Values: TypeAlias = dict[str, tuple[float, ...]]
# The values, whether the run converged, and if not, why.
Answer: TypeAlias = tuple[Values, bool, str | None]

_PACKAGE = __name__.partition(".")[0]
_METHODS = (
    "stationary", "cosimla", "time_average", "transient", "multiple_estimates",
    "stationary_distribution", "first_passage", "hitting_probability",
)  # fmt: skip
_PASSAGES = ("first_passage", "hitting_probability")
_CHECKS: dict[str, Callable[[str, Any], object]] = {
    "rtol": _arguments.non_negative,
    "atol": _arguments.non_negative,
    "max_states": _arguments.count,
    "max_time": lambda _, value: _arguments.time_limit(value),
    "confidence_level": lambda _, value: _arguments.level(value),
}


def method_of(method: Any) -> Any:
    if callable(method):
        return method
    return getattr(importlib.import_module(_PACKAGE), _arguments.choice("method", method, _METHODS))


def own_name(method: Callable[..., Any]) -> str | None:
    """The name of one of this package's estimators."""
    name, home = getattr(method, "__name__", None), str(getattr(method, "__module__", ""))
    return name if name in _METHODS and home.startswith(f"{_PACKAGE}._estimators.") else None


def keywords_of(function: Any) -> set[str]:
    parameters = inspect.signature(function).parameters.values() if callable(function) else ()
    return {p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}


def check_options(
    method: Callable[..., Any], options: Mapping[str, Any], swept: Collection[str]
) -> None:
    """Refuse at once the options that would fail at every point."""
    names = [*options, *swept, *_shared_options(method, 1)]
    signature, label = inspect.signature(method), getattr(method, "__name__", "the method")
    if not any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values()):
        for name in set(names) - keywords_of(method):
            raise unknown_name(name, f"the options of {label}", keywords_of(method), "option")
    if own_name(method) in _PASSAGES and "target" in names:
        raise ModelError(f"a sweep of {label} takes no target=: pass it in place of the rewards")
    leading = [None] if own_name(method) == "stationary_distribution" else [None, None]
    try:
        signature.bind(*leading, **dict.fromkeys(names), rng=None)
    except TypeError as error:
        raise ModelError(
            f"{label} cannot be called as method(model, rewards, rng=..., **options): {error}"
        ) from None
    if own_name(method):
        for name in options.keys() & _CHECKS.keys():
            _CHECKS[name](name, options[name])


def _shared_options(method: Callable[..., Any], threads: int) -> dict[str, Any]:
    """Those that the sweep sets itself, as far as the method takes them."""
    accepted = keywords_of(method)
    return {k: v for k, v in (("workers", threads), ("progress", False)) if k in accepted}


def prepare(
    method: Callable[..., Any],
    model: Model,
    rewards: Mapping[str, Any],
    options: Mapping[str, Any],
    threads: int,
) -> Callable[[int], Answer]:
    """The function from a seed to the answer at one point."""
    extra = _shared_options(method, threads)
    if own_name(method) == "cosimla":
        design = FixedDesign(model, rewards, **options, workers=threads)
        return lambda seed: _answer(design.run(rng=seed, workers=threads))
    if own_name(method) == "stationary_distribution":
        return lambda seed: _marginals(method(model, rng=seed, **options, **extra), rewards)
    if own_name(method) in _PASSAGES:
        if len(rewards) != 1:
            raise ModelError(
                f"{own_name(method)} takes one target: pass it in place of the rewards"
            )
        (target,) = rewards.values()
        return lambda seed: _answer(method(model, target, rng=seed, **options, **extra))
    return lambda seed: _answer(method(model, rewards or None, rng=seed, **options, **extra))


def _marginals(law: Any, rewards: Mapping[str, Any]) -> Answer:
    """The probability of each value of each reward, with a band that holds for all at once."""
    # The L1 error says nothing of how the mass outside the centre is spread.
    reach, values = law.l1_error() + law.outside, Values()
    for name, reward in rewards.items():
        marginal = law.marginal(reward)
        for value, p in zip(marginal.values.tolist(), marginal.probabilities.tolist(), strict=True):
            values[f"{name}={value}"] = (p, math.nan, max(p - reach, 0.0), min(p + reach, 1.0))
    return values, bool(law.converged), _complaint(law)


def _answer(result: Result | Curves) -> Answer:
    if isinstance(result, Curves):
        result = result._flat(range(len(result.times)))
    if not isinstance(result, Result):
        raise ModelError(f"the method returned {result!r:.80}: it must return a cs.Result")
    values: Values = {
        name: tuple(map(float, (e.estimate, e.standard_error, *e.confidence_interval())))
        for name, e in result.items()
    }
    return values, bool(result.converged), _complaint(result)


def _complaint(result: Any) -> str | None:
    if result.converged:
        return None
    return "not converged: " + ("; ".join(result.diagnostics.notes) or "short of the tolerance")
