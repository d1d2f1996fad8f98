"""`Distribution` and `Marginal`, the results of `stationary_distribution`."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ... import _arguments, _native
from ..._arrays import Floats
from ..._errors import ConvergenceError, ModelError
from ..._extras import require
from ..._model.chain import CTMC, Model
from ..._model.expr import Expr
from ..._model.rewards import named_rewards
from ..._results import Diagnostics
from ..._simulation.engines import Engine, EventEngine, FunctionEngine, MatrixEngine, engine_for
from . import plots
from .l1 import L1Error
from .occupancy import Histogram, Occupancy

_SHOWN = 8
_UNBOUNDED = L1Error(math.inf)


@dataclass(frozen=True, eq=False, repr=False)
class Marginal:
    """The law of one quantity or the joint law of several, with the mass outside the centre.

    `values` is sorted; for several `names` it has a row for each combination that has mass.
    `converged` is that of the distribution.

    >>> jobs = cs.stationary_distribution(cs.models.slotted(0.5), rng=1).marginal("x")
    >>> jobs.values[:3].tolist(), jobs.probabilities[:3].round(3).tolist()
    ([0, 1, 2], [0.5, 0.25, 0.125])
    """

    names: tuple[str, ...]
    values: Any
    probabilities: Floats
    _error: L1Error = _UNBOUNDED
    converged: bool = True

    def l1_error(self, level: float = 0.95) -> float:
        """Returns a bound, at this confidence level, on Σ |estimate − truth| over all values.

        >>> jobs = cs.stationary_distribution(cs.models.slotted(0.5), rng=1).marginal("x")
        >>> jobs.l1_error(0.95) < 1e-3
        True
        """
        return self._error.at(_arguments.level(level, "level"))

    def mean(self) -> float:
        """Returns the mean of one numeric quantity.

        >>> jobs = cs.stationary_distribution(cs.models.slotted(0.5), rng=1).marginal("x")
        >>> round(jobs.mean(), 2)
        1.0
        """
        return float((self._numbers("mean") * self.probabilities).sum())

    def var(self) -> float:
        """Returns the variance of one numeric quantity.

        >>> jobs = cs.stationary_distribution(cs.models.slotted(0.5), rng=1).marginal("x")
        >>> round(jobs.var(), 2)
        2.0
        """
        return float(((self._numbers("var") - self.mean()) ** 2 * self.probabilities).sum())

    def std(self) -> float:
        """Returns the standard deviation of one numeric quantity.

        >>> jobs = cs.stationary_distribution(cs.models.slotted(0.5), rng=1).marginal("x")
        >>> round(jobs.std(), 2)
        1.41
        """
        self._numbers("std")
        return math.sqrt(self.var())

    def quantile(self, level: float | Iterable[float]) -> Any:
        """Returns the least x with P(X ≤ x) ≥ level; for several levels, an array of those.

        >>> jobs = cs.stationary_distribution(cs.models.slotted(0.5), rng=1).marginal("x")
        >>> jobs.quantile(0.99)
        6
        """
        is_scalar = isinstance(level, str) or getattr(level, "ndim", 1) == 0
        if isinstance(level, Iterable) and not is_scalar:
            return np.array([self.quantile(each) for each in level])
        values, level = self._numbers("quantile"), _arguments.level(level, "level")
        # From the nearer end, where small sums keep their digits.
        if level <= 0.5:
            return values[np.searchsorted(np.cumsum(self.probabilities), level - 1e-15)].item()
        above = np.searchsorted(np.cumsum(self.probabilities[::-1]), 1 - level + 1e-16, "right")
        return values[len(values) - 1 - above].item()

    def tail(self, value: float) -> float:
        """Returns P(X > value).

        >>> jobs = cs.stationary_distribution(cs.models.slotted(0.5), rng=1).marginal("x")
        >>> round(jobs.tail(2), 3)
        0.125
        """
        if not isinstance(value, numbers.Real) or math.isnan(value):
            raise ModelError(f"value={value!r} is not allowed: pass a number")
        return min(float(self.probabilities[self._numbers("tail") > value].sum()), 1.0)

    def to_pandas(self) -> Any:
        """Returns a data frame with a column for each of `names`, and `probability`.

        >>> jobs = cs.stationary_distribution(cs.models.slotted(0.5), rng=1).marginal("x")
        >>> jobs.to_pandas().round(2).head(2).to_dict("list")
        {'x': [0, 1], 'probability': [0.5, 0.25]}
        """
        rows = self.values.reshape(len(self.values), -1)
        frame = require("pandas", "pandas").DataFrame(rows, columns=self.names, copy=True)
        frame.insert(len(self.names), "probability", self.probabilities, allow_duplicates=True)
        return frame

    def plot(
        self,
        ax: Any = None,
        *,
        label: str | None = None,
        style: str = "bars",
        log: bool | None = None,
        **options: Any,
    ) -> Any:
        """Draws the law of one quantity, or a heat map of two. Returns the matplotlib axes.

        A law that did not converge is marked as such.

        Args:
            ax: The axes to draw on, so that several laws can share them; by default, new ones.
            label: The law's name in the legend, or above a heat map.
            style: For one quantity, "bars", "line" or "points".
            log: Whether probabilities have a logarithmic scale; by default, in a heat map only.
            **options: For matplotlib, such as `color`.

        >>> jobs = cs.stationary_distribution(cs.models.slotted(0.5), rng=1).marginal("x")
        >>> jobs.plot(label="load 0.5", style="points", log=True).get_yscale()
        'log'
        """
        look = plots.Look(label, style, log, options, self.converged)
        return plots.draw(self.names, self.values, self.probabilities, ax, look)

    def _numbers(self, method: str) -> Any:
        if self.values.ndim > 1 or self.values.dtype == object:
            raise ModelError(f"{method} needs the marginal of one number, not of {self._title()}")
        return self.values

    def _title(self) -> str:
        return ", ".join(self.names)

    def __repr__(self) -> str:
        head = f"marginal of {self._title()}: {len(self.values):,} values"
        if self.values.ndim == 1 and self.values.dtype != object:
            low, median, high = map(self.quantile, (0.025, 0.5, 0.975))
            head += f", mean {self.mean():.6g}, median {median:g}, 95% from {low:g} to {high:g}"
        lines = [head, *_table(self._title(), self.values, self.probabilities)]
        return "\n".join(lines if self.converged else [*lines, "NOT CONVERGED"])


@dataclass(frozen=True, eq=False, repr=False)
class Distribution:
    """The long-run `probabilities` of the `states` of a centre, and the mass `outside` it.

    For a model with `variables`, `states` is an array with a column for each. For a matrix it
    holds the rows' numbers or names, and for a function the states as they are.

    >>> law = cs.stationary_distribution(cs.models.frog())
    >>> law.states, law.probabilities.round(3).tolist(), law.outside
    (('pad1', 'pad2', 'pad3'), [0.364, 0.273, 0.364], 0.0)
    """

    states: Any
    probabilities: Floats
    outside: float
    variables: tuple[str, ...]
    converged: bool
    diagnostics: Diagnostics
    _error: L1Error
    # The states seen outside, in the form of `states`, and their probabilities.
    _outer: Any
    _outer_probabilities: Floats
    # For expressions: a model of the variables, and all states as its rows, unless they are so.
    _model: Model
    _rows: Floats | None
    # The marginal of each variable, where sampling gave it an error of its own.
    _histograms: tuple[Histogram, ...] = ()

    def l1_error(self, level: float = 0.95) -> float:
        """Returns a bound, at this confidence level, on Σ |estimate − truth| over `states`.

        Unless the design was fixed, it holds for the marginal of each variable too.

        >>> cs.stationary_distribution(cs.models.slotted(), l1_tol=1e-6, rng=1).l1_error() <= 1e-6
        True
        """
        return self._error.at(_arguments.level(level, "level"))

    def marginal(self, *names: Any) -> Marginal:
        """Returns the `Marginal` of one quantity, or the joint one of several.

        A quantity is a variable, an expression or its text, a function of the state, or the
        position of an item in states that are tuples. For a matrix, `state` is the row's number.

        >>> law = cs.stationary_distribution(cs.models.tandem(2, 0.5), rng=1)
        >>> law.marginal("q1 + q2").probabilities[:3].round(2).tolist()
        [0.25, 0.25, 0.19]
        """
        if len(names) == 1 and isinstance(names[0], list | tuple):
            names = tuple(names[0])
        if not names:
            known = ", ".join(self.variables) or "state"
            raise ModelError(f"marginal needs at least one quantity, such as one of: {known}")
        if (
            len(names) == 1
            and self._histograms
            and (name := _name(names[0])) in self.variables
            and not callable(names[0])
        ):
            own = self._histograms[self.variables.index(name)]
            seen = own.probabilities > 0
            return Marginal(
                (name,),
                _frozen(own.values[seen].astype(np.int64)),
                _frozen(own.probabilities[seen]),
                own.error,
                self.converged,
            )
        masses = np.concatenate([self.probabilities, self._outer_probabilities])
        if not len(masses):
            raise ConvergenceError(f"there is no estimate: {'; '.join(self.diagnostics.notes)}")
        columns = [_coded(self._quantity(name)) for name in names]
        codes = columns[0][1]
        for values, more in columns[1:]:
            codes = np.unique(codes * len(values) + more, return_inverse=True)[1]
        first = np.unique(codes, return_index=True)[1]
        parts = [values[own[first]] for values, own in columns]
        values = parts[0] if len(parts) == 1 else np.column_stack(parts)
        # The mass outside the centre may lie anywhere.
        error = replace(self._error, floor=self._error.floor + 2 * self.outside)
        law = _frozen(np.bincount(codes, masses))
        return Marginal(tuple(map(_name, names)), _frozen(values), law, error, self.converged)

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draws a chain with one or two variables, or a matrix or a function.

        `options` are those of `Marginal.plot`. Returns the matplotlib axes.

        >>> cs.stationary_distribution(cs.models.frog()).plot().get_ylabel()
        'probability'
        """
        if len(self.variables) > 2:
            raise ModelError(
                f"a plot shows at most two of the variables {', '.join(self.variables)}: use "
                "marginal(name).plot()"
            )
        first = next(iter(self.states), None)
        pairs = self._rows is None and isinstance(first, tuple) and len(first) == 2
        return self.marginal(self.variables or ((0, 1) if pairs else _state)).plot(ax, **options)

    def _quantity(self, name: Any) -> Any:
        if self.variables:
            states = np.concatenate([self.states, self._outer])
            if isinstance(name, str) and name in self.variables:
                return states[:, self.variables.index(name)]
            rows, labels = states * 1.0, map(tuple, states)
        else:
            rows, labels = self._rows, (*self.states, *self._outer)  # type: ignore[assignment]
        if callable(name):
            return [name(label) for label in labels]
        if isinstance(name, str | Expr) and rows is not None:
            engine = engine_for(self._model, named_rewards(self._model, [name]), whole=True)
            values = engine.values(rows, _native.Limits())[:, 0]
            whole = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
            return values.astype(np.int64) if whole else values
        try:
            if name == "state":
                return list(labels)
            return [getattr(s, name) if isinstance(name, str) else s[name] for s in labels]
        except (AttributeError, IndexError, TypeError):
            raise ModelError(
                f"the states have no part {name!r:.80}: pass a variable, a function of the state, "
                "or a position in states that are tuples"
            ) from None

    def __repr__(self) -> str:
        title = f"({', '.join(self.variables)})" if len(self.variables) > 1 else None
        lines = [
            f"stationary distribution on {len(self.states):,} states, with {self.outside:.2g} "
            f"outside; L1 error {self.l1_error():.2g} at 95%",
            *_table(title or "".join(self.variables) or "state", self.states, self.probabilities),
            f"{'converged' if self.converged else 'NOT CONVERGED'}; method: "
            f"{self.diagnostics.method}",
        ]
        return "\n".join([*lines, *(f"note: {note}" for note in self.diagnostics.notes)])


def distribution_of(
    engine: Engine, occupancy: Occupancy, converged: bool, diagnostics: Diagnostics
) -> Distribution:
    rows, probabilities = occupancy.states, occupancy.probabilities
    # The numbers of a function's states depend on its cache.
    order = np.arange(len(rows)) if isinstance(engine, FunctionEngine) else np.lexsort(rows.T[::-1])
    numbered = np.concatenate([rows[order], occupancy.outer])
    states: Any = numbered.astype(np.int64)
    variables: tuple[str, ...] = ()
    own_rows: Floats | None = None
    if isinstance(engine, EventEngine):
        model = engine.model.with_params()
        model._variables, model._events = {kept.name: kept for kept in engine.variables}, []
        variables = tuple(model.variables)
    else:
        model = CTMC()
        model.var("state", real=True)
        if isinstance(engine, MatrixEngine):
            own_rows = numbered
            states = states[:, 0] if engine.source.names is None else tuple(engine.labels(numbered))
        else:
            states = tuple(engine.labels(numbered))
            if all(isinstance(state, numbers.Real) for state in states):
                own_rows = np.array(states, float)[:, None]
    outside = float(occupancy.outer_probabilities.sum()) if len(numbered) else 1.0
    return Distribution(
        _frozen(states[: len(rows)]), _frozen(probabilities[order]), outside, variables, converged,
        diagnostics, occupancy.error, states[len(rows) :], occupancy.outer_probabilities, model,
        own_rows, occupancy.marginals,
    )  # fmt: skip


def _state(state: Any) -> Any:
    return state


def _name(quantity: Any) -> str:
    if isinstance(quantity, numbers.Integral):
        return f"state[{quantity}]"
    if callable(quantity):
        name = getattr(quantity, "__name__", "").lstrip("_")
        return name if name.isidentifier() else "value"
    return str(quantity)


def _coded(column: Any) -> tuple[Any, Any]:
    """The different values, and each entry's place among them. Only numbers are sorted."""
    if isinstance(column, np.ndarray) or all(
        isinstance(value, numbers.Real | np.bool_) for value in column
    ):
        return np.unique(np.asarray(column) * 1, return_inverse=True)
    places: dict[Any, int] = {}
    codes = np.array([places.setdefault(value, len(places)) for value in column])
    return np.fromiter(places, object, len(places)), codes


def _frozen(values: Any) -> Any:
    if isinstance(values, np.ndarray):
        values.flags.writeable = False
    return values


def _table(title: str, values: Any, probabilities: Floats) -> list[str]:
    """The likeliest values, in their own order."""
    shown = np.sort(np.argsort(-probabilities, kind="stable")[:_SHOWN])
    rows = [(title, "probability")]
    for at in shown.tolist():
        value = values[at]
        if isinstance(value, np.ndarray):
            value = tuple(value.tolist()) if len(value) > 1 else value[0]
        rows.append((str(value), f"{probabilities[at]:.6g}"))
    width = max(len(label) for label, _ in rows)
    lines = [f"{label:<{width}}  {number}" for label, number in rows] if len(shown) else []
    more = len(values) - len(shown)
    return [*lines, f"and {more:,} less likely"] if more else lines
