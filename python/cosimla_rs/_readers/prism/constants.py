"""All that depends on the values of constants: other constants, ranges and the initial state.

Events and rewards refer to constants by name, so nothing else changes when one of them does.
"""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._model.chain import MAX_INTEGER
from ..._model.events import Variable
from ..._model.expr import Expr, names_in
from ..._model.ranges import Range, range_of
from .search import SearchTooLongError, solutions, value_of, values_of
from .syntax import Place


class Constant(NamedTuple):
    """`value` is None where the file leaves the constant undefined."""

    place: Place
    type: str
    value: Expr | None


class Domain(NamedTuple):
    """A variable's range and initial value, in terms of constants. None is no bound."""

    place: Place
    low: Expr | None
    high: Expr | None
    initial: Expr


class WeightCheck(NamedTuple):
    """A constant expression of a command, with the range that it must lie in."""

    place: Place
    guard: Expr
    value: Expr
    least: float
    most: float
    message: str


@dataclass(frozen=True, eq=False)
class Blueprint:
    """`constants` lists each one after those that it uses. `init` is the init block, if any."""

    constants: Mapping[str, Constant]
    domains: Mapping[str, Domain]
    init: tuple[Place, Expr] | None
    checks: tuple[WeightCheck, ...]

    def missing(self, given: Mapping[str, object]) -> list[str]:
        return [n for n, c in self.constants.items() if c.value is None and n not in given]

    def settle(self, given: Mapping[str, object]) -> tuple[dict[str, float], dict[str, Variable]]:
        """The value of every constant, and the variables, when these constants are given."""
        missing = self.missing(given)
        if missing:
            first, several = missing[0], len(missing) > 1
            raise self.constants[first].place.error(
                f"the constant{'s' * several} {', '.join(map(repr, missing))} "
                f"{'have' if several else 'has'} no value: pass constants={{{first!r}: VALUE}}"
            )
        ranges: dict[str, Range] = {}
        for name, (place, kind, expr) in self.constants.items():
            value = given[name] if name in given or expr is None else value_of(expr, ranges)
            number = _checked(value, kind, f"the constant {name!r}", place)
            ranges[name] = (number, number)
        values = {name: low for name, (low, _) in ranges.items()}
        variables = {name: _variable(name, d, ranges) for name, d in self.domains.items()}
        for name, v in variables.items():
            unbounded = (-MAX_INTEGER, MAX_INTEGER)
            ranges[name] = unbounded if v.low is None or v.high is None else (v.low, v.high)
        weights = values_of([check.value for check in self.checks], ranges)
        for (place, guard, _, least, most, message), number in zip(
            self.checks, weights, strict=True
        ):
            if not least <= number <= most and range_of(guard, ranges)[1]:
                raise place.error(message.format(f"{number:.10g}"))
        if self.init is not None:
            state = self._initial_state(*self.init, ranges)
            variables = {n: Variable(n, state[n], v.low, v.high) for n, v in variables.items()}
        return values, variables

    def _initial_state(
        self, place: Place, condition: Expr, ranges: Mapping[str, Range]
    ) -> dict[str, float]:
        remedy = "give each variable one value there, as in x=0 & y=1"
        try:
            states = list(itertools.islice(solutions(condition, ranges), 1))
        except SearchTooLongError:
            raise place.error(f"'init ... endinit' is too hard to solve: {remedy}") from None
        if not states:
            raise place.error(f"no state satisfies 'init ... endinit': {remedy}")
        free = [
            n for n in self.domains.keys() - names_in([condition]) if ranges[n][1] == MAX_INTEGER
        ]
        if free:
            raise place.error(
                f"'init ... endinit' allows several initial states, and endlessly many, since "
                f"{min(free)} may be any integer: {remedy}"
            )
        return states[0]


def _variable(name: str, domain: Domain, constants: Mapping[str, Range]) -> Variable:
    def whole(what: str, expr: Expr) -> float:
        return _checked(value_of(expr, constants), "int", f"the {what} of {name!r}", domain.place)

    initial = whole("initial value", domain.initial)
    if domain.low is None or domain.high is None:
        return Variable(name, initial, None, None)
    low, high = whole("lower bound", domain.low), whole("upper bound", domain.high)
    if not low <= initial <= high:
        cause = "is empty" if low > high else f"does not hold its initial value {initial:.0f}"
        raise domain.place.error(f"the range [{low:.0f}..{high:.0f}] of {name!r} {cause}")
    return Variable(name, initial, low, high)


def _checked(value: object, kind: str, what: str, place: Place) -> float:
    number = math.nan
    if isinstance(value, numbers.Real | np.bool_) and abs(value) <= 1.7e308:  # type: ignore[operator]
        number = float(value)
    allowed, wanted = {
        "double": (math.isfinite(number), "a finite number"),
        "int": (number.is_integer() and abs(number) <= MAX_INTEGER, "an integer below 2^53"),
        "bool": (number in (0, 1), "true or false"),
    }[kind]
    if not allowed:
        raise place.error(f"{what} is {value!r:.80}: it must be {wanted}")
    return number
