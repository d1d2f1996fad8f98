"""Means over independent paths, to a tolerance and in bounded memory."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ... import _native
from ..._arrays import Floats, ratio
from ..._errors import ModelError
from ..._linalg.solution import EPSILON
from ..._simulation.paths import Paths, sample_paths
from ..._simulation.run import Run
from ..._simulation.tracing import Tracer
from ..answer import Answer, Tolerance, listed
from ..doubts import Cause, doubt

METHOD = "simulation"
PILOT = 4096
_FIRST_BATCH = 64
_MAX_BATCH, _BATCH_BYTES, _BATCH_WORK = 2**16, 2**26, 3e8
# Rough nanoseconds for a path apart from its steps, and for a call of a user's function.
_PATH_WORK, _CALL_WORK = 60.0, 5000.0
# The number of paths that carry the variance in effect: for a condition, those where it held.
_MIN_SUPPORT = 30
# What a run spends on a tolerance that is out of its reach, and on a reward that does not vary.
_FUTILE_WORK, _SEARCH_WORK = 1e9, 2e9
# Stands in for no max_time in that judgement, or a mean of 0 would be pursued for ever.
_ENDLESS_SECONDS = 1000.0


class Moments:
    """Sums of powers of the values, shifted and scaled so that none cancels or overflows."""

    def __init__(self, rewards: int) -> None:
        self.count = 0
        self._shift, self._unit = np.zeros(rewards), np.zeros(rewards)
        self._sums = np.zeros((4, rewards))

    def add(self, values: Floats) -> None:
        """`values` is by reward and path."""
        if not self.count:
            self._shift = np.median(values, axis=1)
        deviations = values - self._shift[:, None]
        unit = np.maximum(self._unit, np.abs(deviations).max(axis=1))
        self._sums *= ratio(self._unit, unit) ** np.arange(1, 5)[:, None]
        first = deviations / np.where(unit > 0, unit, 1)[:, None]
        second = first * first
        self._sums += [power.sum(axis=1) for power in (first, second, second * first, second**2)]
        self._unit, self.count = unit, self.count + values.shape[1]

    def summary(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The means, their standard errors and skewness, and the support of the variance."""
        n, (m1, m2, m3, m4) = self.count, self._sums / self.count
        second = np.maximum(m2 - m1**2, 0)
        third = m3 - 3 * m1 * m2 + 2 * m1**3
        fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
        errors = self._unit * np.sqrt(second / max(n - 1, 1))
        skewness = ratio(third, second**1.5 * math.sqrt(n))
        return self._shift + self._unit * m1, errors, skewness, n * ratio(second**2, fourth)


class Replications:
    """The rewards of the tracer's engine at the horizon, or `functions` of whole paths."""

    def __init__(
        self, tracer: Tracer, run: Run, functions: Mapping[str, Any] | None, vectorized: bool
    ) -> None:
        self._tracer, self._run = tracer, run
        self._functions, self._vectorized = functions, vectorized
        # It lends its names and bounds to the answer.
        self.engine = copy.copy(tracer.engine)
        self.engine.rewards = dict(functions or tracer.engine.rewards)
        self._moments = Moments(len(self.engine.rewards))
        self._work, self._points = 0.0, 0

    @property
    def count(self) -> int:
        return self._moments.count

    def extend(self, total: int) -> None:
        """Runs paths until there are `total`."""
        run = self._run
        while self.count < total:
            run.show("simulating", self.count / total)
            batch, before = min(self._batch(), total - self.count), run.work
            with run.phase("simulate"):
                self._moments.add(self._values(batch))
            run.spend(_PATH_WORK * batch)
            self._work += run.work - before

    def _batch(self) -> int:
        size = float(_FIRST_BATCH)
        if self.count:
            size = np.clip(_BATCH_WORK * self.count / self._work, 2 * _FIRST_BATCH, _MAX_BATCH)
        points = max(self._points, self._tracer.points)
        return int(max(1, min(size, _BATCH_BYTES / (points * self._tracer.point_bytes))))

    def _values(self, count: int) -> Floats:
        engine, run = self._tracer.engine, self._run
        if self._functions is None:
            ends = self._tracer.trace(count).states[:, -1].astype(float, copy=False)
            return np.ascontiguousarray(engine.values(ends, run.limits).T)
        paths = sample_paths(self._tracer, count, run.seed)
        self._points = max(self._points, paths.states.shape[1])
        # One function must not change what the next one sees.
        paths.states.flags.writeable = False
        run.spend(2.0 * paths.states.size * len(self._functions))
        if self._vectorized:
            columns = [_numbers(name, f(paths), count) for name, f in self._functions.items()]
        else:
            run.spend(_CALL_WORK * count * len(self._functions))
            columns = [self._each(name, f, paths) for name, f in self._functions.items()]
        return np.array(columns)

    def _each(self, name: str, function: Callable[[Paths], Any], paths: Paths) -> Floats:
        values = []
        for path in paths:
            self._run.limits.check()
            values.append(function(path))
        return _numbers(name, values, len(values))

    def assess(self, tolerance: Tolerance) -> tuple[Answer, Floats]:
        """The answer with its doubts, and the paths that each reward needs in all."""
        engine, count = self.engine, self.count
        means, errors, skewness, support = self._moments.summary()
        flat = errors <= 4 * EPSILON * np.abs(means) / math.sqrt(count)
        unvaried = flat & ~np.array(engine.constants())
        # The rule of three, for an event whose size can only be guessed.
        spans = np.ptp(engine.bounds(), axis=1)
        guess = 1.55 * np.where(np.isfinite(spans), spans, np.maximum(1, np.abs(means))) / count
        errors = np.where(unvaried, guess, np.hypot(errors, 8 * EPSILON * means))
        answer = Answer(METHOD, means, errors, skewness * ~flat, max(count - 1, 1))
        wanted = tolerance.errors(means, varied=~unvaried)
        excess = np.minimum(np.where(errors > 0, ratio(errors, wanted, np.inf), 0), 1e50)
        growth = np.where(unvaried, excess, excess**2)
        if (unvaried & (excess > 1)).any():
            answer.doubts += [doubt(Cause.NEVER_VARIED, listed(engine, unvaried & (excess > 1)))]
        # A few hits of a condition are enough to show that it is below atol.
        few = ~flat & (support < min(_MIN_SUPPORT, count / 10))
        few &= ~(np.isfinite(spans) & (10 * errors < tolerance.atol))
        if few.any():
            answer.complain(
                f"the error of {listed(engine, few)} rests on a few of {count:,} paths, so the "
                "event is too rare for this many, or the mean or the variance is infinite"
            )
        return answer, count * np.where(few, np.maximum(growth, 2), growth)

    def remaining_work(self, tolerance: Tolerance) -> float:
        """A forecast; it is infinite while there is doubt about the error itself."""
        answer, needs = self.assess(tolerance)
        return math.inf if answer.doubts else float(needs.max()) * self._work / self.count

    def of_size(self, count: int, tolerance: Tolerance) -> Answer:
        """The tolerance only decides which doubts matter."""
        return self._pursue(lambda: count * (self.count < count), tolerance)[0]

    def _pursue(self, goal: Callable[[], int], tolerance: Tolerance) -> tuple[Answer, Floats]:
        """Extends to each goal in turn, until it is 0 or the time is up."""
        try:
            while total := goal():
                self.extend(total)
        except _native.OutOfTime:
            if self.count < 2:
                raise
            answer, needs = self.assess(tolerance)
            late = f"max_time={self._run.max_time:g} ran out after {self.count:,} paths: raise it"
            answer.complain(late)
            return answer, needs
        return self.assess(tolerance)

    def to_tolerance(self, tolerance: Tolerance) -> Answer:
        answer, needs = self._pursue(lambda: self._goal(tolerance), tolerance)
        self._run.note(f"{self.count:,} independent paths")
        short = (needs > self.count) & (self._moments.summary()[3] > 0)
        if short.any():
            answer.complain(
                f"{listed(self.engine, short)} would need about {needs[short].max():.0e} paths: "
                "loosen rtol, or pass atol, which a mean of 0 always needs"
            )
        return answer

    def _goal(self, tolerance: Tolerance) -> int:
        """The next total, sized beforehand: a stop at the first narrow interval would not cover."""
        if self.count < PILOT:
            return PILOT
        answer, needs = self.assess(tolerance)
        each = self._work / self.count
        seconds = self._run.max_time if self._run.max_time < math.inf else _ENDLESS_SECONDS
        reach = 10 * 1e9 * seconds / each
        # Even with the most favourable mean, these would take ten times the time there is.
        hopeful = np.abs(answer.means) + 3 * answer.errors
        slack = ratio(tolerance.errors(answer.means), tolerance.errors(hopeful), 1.0)
        flat = self._moments.summary()[3] == 0
        futile = np.where(flat, needs, needs * np.maximum(slack, 1e-3) ** 2) > reach
        spend = np.where(flat, _SEARCH_WORK, _FUTILE_WORK) / each
        needs = np.where(futile, spend * (1.1 * self.count < spend), needs)
        if needs.max() <= self.count:
            return 0
        return math.ceil(min(1.1 * float(needs.max()), 8 * self.count))


def _numbers(name: str, values: Any, count: int) -> Floats:
    try:
        numbers = np.array(values if np.isrealobj(values) else None, float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if numbers.shape != (count,) or not np.isfinite(numbers).all():
        shown = values
        if isinstance(values, list) or numbers.shape == (count,):
            shown = values[int(np.argmin(np.isfinite(numbers))) if numbers.ndim == 1 else 0]
        raise ModelError(
            f"the path reward {name!r} gave {shown!r:.80}: it must give one finite number for a "
            "path, or with vectorized=True, an array of one for each path"
        )
    return numbers
