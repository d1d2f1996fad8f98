"""Quantities as a target. Near the means, each is one more linear combination of the rewards."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .... import _native
from ...._arrays import Floats, combined, ratio
from ...._linalg.solution import Goal
from ...._model.calculus import ONE, differentiate
from ...._model.chain import Model
from ...._model.expr import Expr, constant, is_condition, names_in, postorder, symbol
from ...._model.formulas import Formulas, mean_of
from ...._model.quantities import is_quantity
from ...._model.values import evaluate
from ...._simulation.engines import Engine, EventEngine, engine_for
from ...._simulation.lowering import NumberTooLargeError
from ...._simulation.run import Run
from ...._simulation.scores import Scores
from ...._simulation.warm_up import WarmUp
from ...answer import Answer, Tolerance
from ...doubts import Cause, doubt
from .target import Target

# A quantity is taken to be linear if each denominator's half-width is at most this share of it.
_PIVOT_RTOL = 0.2
# Nearer to 0 than so many standard errors, it leaves the quantity without any interval.
_CLEAR = 4.0
# Means may cancel in a quantity, so they are solved for this many times more precisely.
_CANCELLATION = 1e4
# A reward is shifted for its variance if its mean is this many standard deviations from 0.
_FAR = 3.0
_MAX_CENTER_WORK = 2e9


def target_for(
    model: Model, named: Mapping[str, Any], tolerance: Tolerance, run: Run, *, jumps: bool = False
) -> Target:
    """For rewards and quantities from `named_rewards`. `jumps` is as in `engine_for`."""
    if not any(map(is_quantity, named.values())):
        return Target(engine_for(model, named, jumps=jumps), tolerance)

    def centers(rewards: Mapping[str, Any]) -> dict[str, float]:
        return dict(
            zip(rewards, _centers(engine_for(model, rewards, jumps=jumps), run), strict=True)
        )

    formulas = Formulas(model, named, centers, engine_for(model, {}).combine)
    # A quantity of parameters alone has no reward, but a run needs one.
    formulas.rewards = formulas.rewards or {"1": constant(1)}
    jumps |= bool(formulas.responses)
    return Derived(engine_for(model, formulas.rewards, jumps=jumps), formulas, tolerance)


def _centers(engine: Engine, run: Run) -> list[float]:
    """A standard deviation below each mean, since a mean of 0 has no relative error to meet."""
    warm = WarmUp(engine, run)
    try:
        # Numbers that are far off cost only digits, so most of the time is kept for the run.
        while not warm.has_found_mass and run.work < min(run.spare_work / 8, _MAX_CENTER_WORK):
            warm.advance()
    except (_native.OutOfTime, NumberTooLargeError):
        pass
    if not warm.length:
        return [0.0] * len(engine.rewards)
    values = engine.values(warm.rows, _native.Limits())
    means, spreads = values.mean(axis=0), values.std(axis=0)
    return list(np.where(np.abs(means) > _FAR * spreads, means - spreads, 0.0).tolist())


class _Pivot(NamedTuple):
    """A part of a quantity at whose 0 that is not smooth, and what the quantity does with it."""

    formula: Expr
    owner: int
    use: str


class Derived(Target):
    """Its rows are the quantities, then their pivots, and then the means that all rest on.

    The last have no tolerance. They are there so that the others can be computed anew from them.
    """

    def __init__(self, engine: Engine, formulas: Formulas, tolerance: Tolerance) -> None:
        self.formulas, self._asked = formulas, tolerance
        self._symbols = [*map(mean_of, formulas.rewards), *formulas.responses]
        quantities = list(formulas.quantities.values())
        self._pivots = [p for at, q in enumerate(quantities) for p in _pivots(q, at, formulas)]
        self._rows = [*quantities, *(p.formula for p in self._pivots), *map(symbol, self._symbols)]
        self._slopes = [
            {at: differentiate(row, {s: ONE}) for at, s in enumerate(self._symbols) if s in used}
            for row, used in ((row, names_in([row])) for row in self._rows)
        ]
        counts = len(quantities), len(self._pivots), len(self._symbols)
        rtol = np.repeat([tolerance.rtol, _PIVOT_RTOL, 1.0], counts)
        atol = np.repeat([0.0, 0.0, math.inf], counts)
        atol[: len(quantities)] = tolerance.atol
        super().__init__(engine, Tolerance(rtol, atol, tolerance.level))
        self.rewards = formulas.quantities
        self.names = [*self.rewards, *(str(p.formula) for p in self._pivots), *self._symbols]
        if responses := list(formulas.responses.values()):
            assert isinstance(engine, EventEngine)
            names = list(dict.fromkeys(name for _, name in responses))
            self.scores = Scores(engine, [formulas.directions[name] for name in names])
            self.parameters = [names.index(name) for _, name in responses]
            sources = [engine.names.index(reward) for reward, _ in responses]
            self.sources = np.append(self.sources, sources)
            # A mean tends to change by about the same share as the parameter.
            values = np.abs([engine.model._parameters[name] for _, name in responses])
            self.scales = np.append(self.scales, ratio(1, values, 1.0))

    def bounds(self) -> Floats:
        known = dict(zip(self._symbols, self.engine.bounds(), strict=False))
        unknown = -math.inf, math.inf
        return np.array(
            [(0, 1) if is_condition(row) else known.get(row._value, unknown) for row in self._rows]
        )

    def values(self, means: Floats) -> Floats:
        """NaN where a quantity is not defined."""
        known = self._known(means)
        values = np.array([evaluate(row, known) for row in self._rows])
        return np.where(np.isfinite(values), values, np.nan)

    def gradient(self, means: Floats) -> Floats:
        known, gradient = self._known(means), np.zeros((len(self._rows), len(means)))
        for row, slopes in zip(gradient, self._slopes, strict=True):
            for at, slope in slopes.items():
                row[at] = 0 if slope is None else evaluate(slope, known)
        return np.where(np.isfinite(gradient).all(axis=1, keepdims=True), gradient, 0)

    def goal(self, share: float) -> Goal:
        return Goal(share * min(float(self._asked.rtol) or 1e-6, _PIVOT_RTOL) / _CANCELLATION)

    def sizes(self, values: Floats, seen: Floats | float) -> Floats | float:
        if not self.scores:
            return seen
        means, count = values[-len(self._symbols) :], len(self.engine.rewards)
        natural = np.abs(self.padded(means[:count]))
        return np.fmax(seen, combined(natural[count:], np.abs(self.gradient(means)[:, count:])))

    def answer(
        self,
        method: str,
        values: Floats,
        errors: Floats,
        sizes: Floats,
        varied: Any = True,
        skewness: Floats | float = 0.0,
        degrees_of_freedom: float = math.inf,
    ) -> Answer:
        values, first = self.values(values[-len(self._symbols) :]), len(self.rewards)
        pivots = slice(first, first + len(self._pivots))
        # A gradient of 0 may be chance, as that of a product of two means that were never seen.
        varied = np.broadcast_to(varied, values.shape)
        seen = varied[-len(self._symbols) :]
        varied = varied & [not slopes or seen[list(slopes)].any() for slopes in self._slopes]
        answer = super().answer(method, values, errors, sizes, varied, skewness, degrees_of_freedom)
        assert isinstance(answer.shortfalls, np.ndarray)
        answer.errors = np.where(np.isnan(values), np.inf, errors)
        for pivot, value, error, shortfall in zip(
            self._pivots, values[pivots], errors[pivots], answer.shortfalls[pivots], strict=True
        ):
            undefined = np.isnan(values[pivot.owner]) and not value > 0
            unclear = error > 0 and not abs(value) > _CLEAR * error
            if shortfall > 1 or undefined or unclear:
                name, use = repr(self.names[pivot.owner]), pivot.use.format(pivot.formula)
                answer.doubts.append(doubt(Cause.SINGULAR, name, use))
                answer.errors[pivot.owner] += np.inf if unclear else 0
        if not answer.doubts and np.isnan(values[:first]).any():
            name = self.names[int(np.argmax(np.isnan(values)))]
            answer.complain(f"{name!r} is not a finite number at these means")
        return answer

    def _known(self, means: Floats) -> dict[str, float]:
        return self.engine.model._parameters | dict(zip(self._symbols, means.tolist(), strict=True))


def _pivots(root: Expr, owner: int, formulas: Formulas) -> list[_Pivot]:
    found = []
    for node in postorder([root]):
        op, args = node._op, node._args
        whole_power = op == "pow" and args[1]._op == "const" and args[1]._value in range(100)
        if op == "div":
            found.append(_Pivot(args[1], owner, "it divides by {}"))
        elif op == "log1p":
            found.append(_Pivot(1 + args[0], owner, "it takes log of {}"))
        elif op in ("log", "log2", "log10", "sqrt", "abs", "pow") and not whole_power:
            found.append(_Pivot(args[0], owner, f"it takes {op} of {{}}"))
        elif op in ("lt", "le", "gt", "ge", "eq", "ne", "min", "max"):
            found.append(_Pivot(args[0] - args[1], owner, "it turns on the sign of {}"))
    return [pivot for pivot in found if formulas.varies(pivot.formula)]
