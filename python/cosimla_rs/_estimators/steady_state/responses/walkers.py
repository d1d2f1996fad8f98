"""Responses from walkers.

For any φ, the response of r is the mean of ∂Q φ, plus the response of the residual r + Qφ. The
first is one more mean, with a control of its own. The second is the covariance of the residual
with the score of the path before it, which is small where the residual is.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from .... import _native
from ...._arrays import Floats, ratio, weighted_sum
from ...._simulation.run import Run, step_work
from ...._simulation.walks import walk
from ...._simulation.warm_up import WarmUp
from ...averaging.sampler import Plain, Sums
from ...potentials.control import Control
from ...potentials.learner import Learner
from ...trust.outliers import Outliers
from ...trust.rare_steps import SEEN
from ..means.target import Target

# The score is taken over so many segments. At first they make half a stage of the warm-up.
_LAGS = 8
# A short warm-up says little of the slowest mode.
_LEAST_SEGMENT = 16
# That window is doubled if its older half adds this many standard errors, or three of its own.
_LASTING = 2.2
# Without a control, states are kept this many times in an autocorrelation time.
_KEPT_PER_MEMORY = 4
# Of a state that is kept, apart from its potentials.
_KEPT_WORK = 200.0
# The work of a walker's segment for each response, and how many are held at once.
_SEGMENT_WORK, _MAX_SEGMENTS = 100.0, 2**16


def window_information(target: Target, warm: WarmUp, run: Run) -> Floats:
    """By response, the variance of the score over a first window."""
    assert target.scores is not None
    events = target.scores.information(warm.rows, warm.holdings(), run.limits)
    return _step_information(events, target, warm) * warm.length / 2


def _step_information(events: list[tuple[Floats, Floats]], target: Target, warm: WarmUp) -> Floats:
    """By response, the variance of the score over one step."""
    totals = np.array([squares.sum() for _, squares in events])
    return np.asarray(totals[list(target.parameters)] * warm.step_time)


class Scored:
    """A `Sampler` of the means and their responses. A walker's state includes its last scores."""

    def __init__(self, target: Target, warm: WarmUp, run: Run, control: Control | None) -> None:
        assert target.scores is not None
        self._target, self._scores, self._warm = target, target.scores, warm
        self._control, self._count = control, len(warm.engine.rewards)
        self._sources, self._parameters = target.sources[self._count :], list(target.parameters)
        self._events = self._scores.information(warm.rows, warm.holdings(), run.limits)
        summed = control is None or not control.used.all()
        self._chain = self._scores.tallied(list(warm.engine.rewards.values()) * summed)
        self._segment = max(warm.length // (2 * _LAGS), _LEAST_SEGMENT)
        self.terms = control.terms if control else 0
        # Over all samples: what the window's older half has added, and the variance of the whole.
        self._older, self._variance = np.zeros((2, len(self._sources)))
        self._period = max(warm.memory / _KEPT_PER_MEMORY, 1) * warm.step_time
        self._changes: list[list[tuple[int, _native.Potential]]] = []
        self._outliers: Outliers | None = None
        if control:
            self._period = control.reading.period
            self._fit_controls(control, run)

    @property
    def step_work(self) -> float:
        return step_work(self._chain) + self._reading_work

    @property
    def _reading_work(self) -> float:
        """For each step. A state that is kept has a potential for each part of each ∂Q."""
        reads = (self._control.work_per_step if self._control else 0) * (3 + len(self._events))
        reads += _SEGMENT_WORK * len(self._sources) / self._segment
        return reads + _KEPT_WORK * self._warm.step_time / self._period

    def sample(self, run: Run, states: Floats, steps: int, *, fresh: bool = False) -> Sums:
        if fresh:
            # A rare step moves a response as it does the mean, on the parameter's scale.
            ends, sums, longest, *_ = (self._control or Plain(self._warm)).sample(
                run, states, steps
            )
            return Sums(ends, np.hstack([self._target.padded(sums[:, :-1]), sums[:, -1:]]), longest)
        parts: list[Sums] = []
        while steps > 0:
            length = self._segment
            segments = min(math.ceil(steps / length), max(_MAX_SEGMENTS // len(states), _LAGS))
            part = self._part(run, states, segments)
            states = part.ends
            if (np.abs(self._older) > _LASTING * np.sqrt(self._variance)).any():
                self._segment, states = 2 * length, states[:, : self._warm.engine.dimension]
                self._older[:] = self._variance[:] = 0
                # An unsettled warm-up only gives a rough idea, which must not take long.
                if self._warm.settled:
                    continue
            parts.append(part)
            steps -= segments * length
        total, unseen = (np.array([part[at] for part in parts]).sum(axis=0) for at in (1, 3))
        return Sums(states, total, max(part.longest for part in parts), unseen, self._outliers)

    def _part(self, run: Run, states: Floats, segments: int) -> Sums:
        states, before = self._history(run, states)
        reading = self._control.reading if self._control else None
        done = walk(
            self._chain, run, self._scores.padded(states), segments, self._segment,
            keep=self._period, reading=reading,
        )  # fmt: skip
        run.spend(self._reading_work * segments * self._segment * len(states))
        times, read = done.sums[..., -1], self._count * bool(self._control)
        drains = np.arange(read, read + len(self._events))
        earned = np.delete(done.sums[..., :-1], drains, axis=2)
        if self._control:
            earned = self._control.integrals(earned, times)
        means = earned.sum(axis=(0, 1)) / times.sum()
        scores = np.hstack([before, self._increments(done.visited, done.sums[..., drains])])

        excess = (earned - means * times[..., None])[..., self._sources]
        running = np.cumsum(np.pad(scores, ((0, 0), (1, 0), (0, 0))), axis=1)[..., self._parameters]
        oldest, middle = running[:, :segments], running[:, _LAGS // 2 :][:, :segments]
        covariances = (excess * (running[:, _LAGS + 1 :] - oldest)).sum(axis=1)
        responses = covariances + self._of_states(run, *done.kept, means, times.sum(axis=1))
        ends = np.hstack(
            [done.ends[:, : states.shape[1]], scores[:, -_LAGS:].reshape(len(states), -1)]
        )
        unseen = np.append(np.zeros(self._count), self._unseen(excess, times))
        self._older += (excess * (middle - oldest)).sum(axis=(0, 1))
        self._variance += len(states) * covariances.var(axis=0)
        sums = np.column_stack([earned.sum(axis=1), responses, times.sum(axis=1)])
        return Sums(ends, sums, done.longest, unseen)

    def _history(self, run: Run, states: Floats) -> tuple[Floats, Floats]:
        """The states proper, and the scores of the last window. Walkers that have none walk one."""
        dimension, count = self._warm.engine.dimension, len(self._events)
        if states.shape[1] > dimension:
            return states[:, :dimension], states[:, dimension:].reshape(len(states), _LAGS, count)
        done = walk(self._chain, run, self._scores.padded(states), _LAGS, self._segment)
        return done.ends[:, :dimension], self._increments(done.visited, done.sums[..., :count])

    def _increments(self, visited: Floats, drains: Floats) -> Floats:
        """By walker, segment and parameter, the score."""
        tallies = visited[..., self._warm.engine.dimension :]
        return np.asarray(np.diff(tallies, axis=1, prepend=0) - drains)

    def _of_states(
        self,
        run: Run,
        kept: Floats,
        weights: Floats,
        walkers: np.ndarray,
        means: Floats,
        times: Floats,
    ) -> Floats:
        """By walker, the integrals of ∂Q φ, and of what the change in holding times takes away."""
        engine, control, limits = self._warm.engine, self._control, run.limits
        states = np.ascontiguousarray(kept[:, : engine.dimension])
        residuals = engine.values(states, limits)
        if control:
            read = control.reading.potential.residuals(states, limits).T + control.offsets
            residuals = np.where(control.used, read, residuals)
        hastenings = self._scores.at(states, self._scores.hastenings, limits)
        values = -(residuals - means)[:, self._sources] * hastenings[:, self._parameters]
        if control:
            values += self._controlled(states, limits)
        # Reads stand for their time only on average, so they are taken about a typical value.
        typical = ratio((weights[:, None] * values).sum(axis=0), weights.sum())
        columns = [
            np.bincount(walkers, weights * each, len(times)) for each in (values - typical).T
        ]
        return np.column_stack(columns) + typical * times[:, None]

    def _controlled(self, states: Floats, limits: _native.Limits) -> Floats:
        return self._changed(states, limits) + self._second.residuals(states, limits).T

    def _changed(self, states: Floats, limits: _native.Limits) -> Floats:
        """By state and response, ∂Q φ."""
        changes = np.array(
            [sum(sign * p.residuals(states, limits) for sign, p in own) for own in self._changes]
        )
        return np.asarray(changes[self._parameters, self._sources].T)

    def _fit_controls(self, control: Control, run: Run) -> None:
        shape, engine = control.shape, self._warm.engine
        coefficients = shape.coefficients * control.used[:, None]
        self._changes = [
            [
                (sign, shape.on(chain, coefficients))
                for sign, chain in self._scores.signed(at, self._count)
            ]
            for at in range(len(self._events))
        ]
        chain = engine.with_rewards(dict.fromkeys(map(str, range(len(self._sources))), 0)).chain
        with run.phase("controls"):
            fitted = shape.refitted(chain, self._changed(shape.states, run.limits), run)
        self._second, own = shape.on(chain, fitted), control.outliers
        typical = weighted_sum(shape.weights, self._controlled(shape.states, run.limits))
        direct = self._controlled(own.fringe.states, run.limits) - typical
        # A wild residual also counts times the score of the way there, whose sign is not known.
        scored = own.excess[:, self._sources] * self._largest_scores(own.fringe.shares)
        excess = np.copysign(np.hypot(direct, scored), direct + scored)
        self._outliers = dataclasses.replace(own, excess=np.hstack([own.excess, excess]))

    def _largest_scores(self, shares: Floats) -> Floats:
        """By state and response. Scores have exponential tails: a rare state takes a long climb."""
        variances = _step_information(self._events, self._target, self._warm) * self._warm.memory
        return np.outer(-np.log(shares.clip(1e-300, 1)), np.sqrt(variances))

    def _unseen(self, excess: Floats, times: Floats) -> Floats:
        """By response, the variance that events too rare to be in this sample would give it."""
        rare = [squares[rates * times.sum() < SEEN].sum() for rates, squares in self._events]
        window = _LAGS * times.mean()
        return np.asarray(
            _LAGS * (excess**2).sum(axis=(0, 1)) * window * np.array(rare)[self._parameters]
        )


class ScoredLearner:
    """A `Trainer` whose potentials serve for responses."""

    # The learner's own trial has no scores.
    trial = None

    def __init__(self, learner: Learner, target: Target, warm: WarmUp, run: Run) -> None:
        self._learner, self._arguments = learner, (target, warm, run)
        self._made: tuple[Control, Scored] | None = None
        # Samples need so many times what the learner foresees without scores. That holds for its
        # next potential too, which would otherwise win even if it were much worse.
        self._optimism = 1.0
        self.pays, self.outlook, self.improve = learner.pays, learner.outlook, learner.improve

    @property
    def best(self) -> Scored | None:
        control = self._learner.best
        if control and (self._made is None or self._made[0] is not control):
            self._made = control, Scored(*self._arguments, control)
        return self._made[1] if self._made else None

    @property
    def need(self) -> float:
        return self._optimism * self._learner.need

    @need.setter
    def need(self, work: float) -> None:
        if 0 < self._learner.need < math.inf:
            self._optimism = work / self._learner.need

    @property
    def states(self) -> Floats:
        return self._learner.states

    @property
    def next_work(self) -> float:
        return self._learner.next_work
