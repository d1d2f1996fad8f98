"""Learns ever larger potentials, and keeps the one that would reach the tolerance soonest."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ... import _native
from ..._arrays import Bools, Floats, combined, ratio, weighted_sum
from ..._simulation.run import THREADED, Run
from ..._simulation.walks import Potential, Reading, Walk, walk, walk_work
from ..._simulation.warm_up import WarmUp
from ..averaging.sampler import Sums
from ..trust.outliers import Fringe, Outliers
from . import basis, blas, fit
from .control import Control, Shape
from .pool import Pool
from .spaces import Space


@dataclass(frozen=True)
class Tuning:
    """Found by trial on queueing and reaction networks of three to twenty variables."""

    # Each round has this many times the terms of the last, up to what memory and time allow.
    growth: float = 2.3
    first_terms: int = 24
    max_terms: int = 2000
    max_polynomials: int = 200
    # For each term that is kept, so many are fitted, and so many are scored.
    fitted: float = 1.5
    scored: float = 3.0
    # A candidate's score must be this many times better for each further degree.
    degree_price: float = 30.0
    # For each term: the states that are fitted on, those of the pool that they are picked from,
    # and the autocorrelation times that the walkers spend on that pool.
    states: int = 12
    pool: int = 150
    memories: float = 20.0
    scoring_states: int = 4096
    # Each round, walkers go on from the edge of the pool this many times.
    explorations: int = 2
    # The variance just beyond a fit's states counts where it is this many times that of a walk,
    # since neighbours' residuals partly cancel.
    leeway: float = 4.0
    # What a round is hoped to gain before any has been tried, and the most that is ever expected.
    hope: float = 4.0
    # The first terms may be all but exact, so an untried learner bids with this gain.
    promise: float = 1000.0
    # A round must be expected to save this many times its work.
    payback: float = 1.5


TUNING = Tuning()
# Of a round, whatever its size.
_ROUND_WORK = 1e7


class Learner:
    """A `Trainer` of potentials.

    `urgency` maps the rewards' means to the combinations of them that matter, in units of the
    errors that are allowed. If `eager`, a control is used whether or not it pays. Unless it is
    `fine`, there is one round, of plain polynomials: those also hold far beyond the sample.
    """

    def __init__(
        self,
        space: Space,
        warm: WarmUp,
        run: Run,
        urgency: Callable[[Floats], Floats],
        eager: bool,
        fine: bool,
    ) -> None:
        self._warm, self._run, self._urgency, self._eager = warm, run, urgency, eager
        # Each chain of a function asks Python about each state anew, so one must do.
        self._engine, self._bare = (
            warm.engine,
            warm.engine.bare if space.native else warm.engine.chain,
        )
        self._space, self._forms = space, space.forms
        self._pool = Pool(warm.engine.dimension, space.places)
        self._terms: list[basis.Term] = []
        self._latest: Potential | None = None
        self._size = max(TUNING.first_terms, 3 * len(self._forms))
        self._fine = fine
        # The states of the last fit, and their shares of the time.
        self._training: tuple[Floats, Floats] = self._pool.states, self._pool.times
        if not fine:
            polynomials = math.comb(len(self._forms) + space.power, space.power)
            self._size = min(polynomials, TUNING.max_polynomials)
        self._gains: list[float] = []
        self._means: Floats = np.zeros(0)
        self._states: Floats | None = None
        self.best: Control | None = None
        self.need = math.inf
        self.trial: tuple[Sums, float] | None = None

    @property
    def states(self) -> Floats:
        return self._warm.states if self._states is None else self._states

    @property
    def next_work(self) -> float:
        return self._fit_work(self._size) + self._warm.work_of(
            self._pool_steps() / len(self.states) + self._warm.length
        )

    def pays(self, need: float) -> bool:
        if self._gains and not self._fine:
            return False
        if self._size > TUNING.max_terms * TUNING.growth / 1.2 or not need < 1e100:
            return False
        saving = min(need, self._run.spare_work) * (1 - 1 / expected_gain(self._gains))
        return (self._eager and not self._gains) or saving > TUNING.payback * self.next_work

    def outlook(self, need: float) -> float:
        if not self._gains:
            return min(need, self.next_work + need / TUNING.promise)
        rounds = np.arange(1, 2 + max(0, math.log(TUNING.max_terms / self._size, TUNING.growth)))
        factors, walking = (
            TUNING.growth ** (rounds - 1),
            self.next_work - self._fit_work(self._size),
        )
        # Much of a walk is a fixed stage, or calls that later walks need not repeat.
        works = np.cumsum([self._fit_work(int(self._size * f)) + walking * f**0.5 for f in factors])
        return float(min(need, (works + need / expected_gain(self._gains) ** rounds).min()))

    def improve(self) -> None:
        run, size = self._run, min(self._size, TUNING.max_terms)
        run.show(f"learning a potential of {size:,} terms")
        with run.phase("controls"):
            steps = self._pool_steps()
            self._walk(self._bare, steps, (steps + self._pool.steps) / (TUNING.pool * size))
            for _ in range(TUNING.explorations * self._fine):
                self._explore(size)
            before, self._size = self.need, round(size * TUNING.growth)
            # Numbers so large that their squares overflow get no control.
            with (
                blas.one_thread(),
                np.errstate(all="ignore"),
                contextlib.suppress(np.linalg.LinAlgError),
            ):
                if learned := self._fit(size):
                    before = min(before, self._try(*learned))
            run.spend(self._fit_work(size))
        self._gains.append(max(before / self.need, 1.0) if 0 < self.need < math.inf else 1.0)

    def _fit(self, size: int) -> tuple[Potential, Floats, float] | None:
        """A potential, its offsets, and the cost of a read."""
        engine, run, pool, limits = self._engine, self._run, self._pool, self._run.limits
        finest = dict(sorted(factor for term in self._terms for factor in term))
        coordinates = [
            basis.coordinate(form, pool.places, pool.times, finest.get(at, 0) + basis.REACH)
            for at, form in enumerate(self._forms)
        ]
        rewards = engine.values(pool.states, limits).T
        offsets = rewards @ pool.times / pool.times.sum()
        residuals = rewards if self._latest is None else self._latest.residuals(pool.states, limits)
        means = residuals @ pool.times / pool.times.sum()
        offsets = offsets if self.best is None else np.where(self.best.used, self._means, offsets)
        urgency, units = self._urgency(offsets), np.abs(rewards).max(axis=1).clip(1e-300)
        urgency = ratio(urgency, np.abs(urgency * units).max())
        errors = urgency @ (residuals - means[:, None])
        count = TUNING.states * max(size, 100)
        chosen, weights, shares = pool.pick(count, coordinates, errors, run.rng)
        self._training = pool.states[chosen], shares

        basis_of = functools.partial(self._space.basis, coordinates)
        terms = basis.valid(self._terms, coordinates)
        count = int(TUNING.scored * size)
        candidates = basis.candidates(terms, coordinates, self._space.power, count, self._fine)
        if candidates:
            some = slice(TUNING.scoring_states)
            training = fit.Training(
                pool.states[chosen[some]], weights[some], errors[:, chosen[some]]
            )
            scores = fit.scores(basis_of(candidates), training, limits)
            ranks = np.log(scores + 1e-300) - math.log(TUNING.degree_price) * np.array(
                [basis.degree(t) for t in candidates]
            )
            room = int(TUNING.fitted * size) - len(terms)
            terms += [candidates[at] for at in np.argsort(-ranks, kind="stable")[:room]]
        if not terms:
            return None
        terms.sort(key=basis.degree)
        training = fit.Training(
            pool.states[chosen], weights, ((rewards[:, chosen].T - offsets) / units).T
        )
        matrix = fit.moments(basis_of, terms, size, training, limits)
        kept, coefficients = fit.best_terms(matrix, urgency * units, size, limits)
        if not np.isfinite(coefficients := coefficients * units[:, None]).all():
            return None
        self._terms = [terms[at] for at in kept]
        self._shape = Shape(coordinates, self._terms, coefficients, training.states, weights)
        self._latest, cost = self._space.potential(coordinates, self._terms, coefficients, offsets)
        return self._latest, offsets, THREADED * cost

    def _try(self, potential: Potential, offsets: Floats, read_work: float) -> float:
        """Runs a potential on new states, and keeps it if it is best. Returns the plain need."""
        warm, run, chain, count = self._warm, self._run, self._engine.chain, len(offsets)
        step_time, each_work = (
            warm.step_time,
            walk_work(self._bare, len(self.states), 1) / len(self.states),
        )
        steps, period = (
            warm.length * len(self.states) / 2,
            step_time * max(1, read_work / each_work),
        )
        first = len(self._pool.times)
        done = self._walk(chain, steps, steps / 8192, Reading(potential, period))
        sums = done.sums[:, 0]
        run.spend(read_work * steps * step_time / period)
        sums[:, :count] += offsets * sums[:, -1:]
        time, means = sums[:, -1].sum(), sums[:, :-1].sum(axis=0) / sums[:, -1].sum()
        noise = (sums[:, :-1] - means * sums[:, -1:]) / time
        spreads, averages = np.hypot.reduce(noise, axis=0), sums[:, count:-1] / sums[:, -1:]
        used = has_mean(means[:count], averages)
        used &= self._eager | (spreads[:count] < spreads[count:])
        columns = np.arange(count) + np.where(used, 0, count)
        urgency = self._urgency(means[columns])
        plain = (combined(noise[:, count:], urgency) ** 2).sum(axis=0).max() * warm.work_of(
            steps / len(sums)
        )
        self.trial = Sums(done.ends, sums[:, [*columns, -1]], done.longest), steps
        self.need = min(self.need, math.inf if self._eager else plain)
        if not used.any():
            return float(plain)

        times = self._pool.times[first:] / self._pool.times[first:].sum()
        residuals = (urgency * used) @ potential.residuals(self._pool.states[first:], run.limits)
        local = (residuals - (residuals @ times)[:, None]) ** 2 @ times
        variances = (combined(noise[:, columns], urgency) ** 2).sum(axis=0) * time
        fringe = Fringe.of(self._engine, run, *self._training, self._space.places)
        run.spend(len(fringe.states) * (200 + 0.5 * len(self._terms)))
        excess = (potential.residuals(fringe.states, run.limits).T + offsets - means[:count]) * used
        self.trial = self.trial[0]._replace(outliers=Outliers(fringe, excess, period)), steps
        beyond = weighted_sum(fringe.shares, combined(excess, urgency) ** 2)
        local = np.maximum(local, beyond / TUNING.leeway)
        variances = np.maximum(variances, beyond / TUNING.leeway * period)
        chain = self._bare if used.all() else chain
        each_work = walk_work(chain, len(sums), 1) / len(sums)
        period, need = best_period(variances, local, period, step_time, each_work, read_work)
        # Variances from heavy tails are noisy, and a larger fit is seldom truly worse.
        if need < 1.2 * self.need or (self._eager and not self.best):
            reading, per_step = Reading(potential, period), read_work * step_time / period
            outliers = Outliers(fringe, excess, period)
            self.best = Control(reading, offsets, used, chain, self._shape, per_step, outliers)
            self.need, self._means = need, means[columns]
        return float(plain)

    def _walk(
        self, chain: _native.Chain, steps: float, gap: float, reading: Reading | None = None
    ) -> Walk:
        """Adds the state of about every `gap`-th step to the pool."""
        each, keep = math.ceil(steps / len(self.states)), max(gap, 1.0) * self._warm.step_time
        done = walk(chain, self._run, self.states, 1, each, keep=keep, reading=reading)
        self._states = done.ends
        self._pool.add(*done.kept[:2], steps)
        return done

    def _explore(self, size: int) -> None:
        """Walks on from the pool's outposts. A long average will get further than the pool did."""
        warm, pool = self._warm, self._pool
        starts, steps = pool.outposts(len(self.states), self._run.rng), math.ceil(warm.memory / 2)
        gap = max(1.0, steps * len(starts) / (TUNING.states * size))
        done = walk(self._bare, self._run, pool.states[starts], 1, steps, keep=gap * warm.step_time)
        states, times, walkers = done.kept
        # The paths from an outpost together stand for as much time as it does.
        shares = pool.times[starts] / np.bincount(starts)[starts] / done.sums[:, 0, -1]
        pool.add(states, times * shares[walkers], 0)

    def _pool_steps(self) -> float:
        """In all. The walk may cost as much as the fit, which it makes more worth its while."""
        warm, size = self._warm, min(self._size, TUNING.max_terms)
        wanted = max(TUNING.memories * size * warm.memory, TUNING.pool * size)
        return max(
            wanted - self._pool.steps,
            wanted / 4,
            self._fit_work(size) / 4 / (warm.work_of(1) / len(warm.states)),
        )

    def _fit_work(self, size: int) -> float:
        size = min(size, TUNING.max_terms)
        rows, states = (TUNING.fitted + fit.SLOW) * size, TUNING.states * max(size, 100)
        drift = self._space.drift_work
        scoring = TUNING.scored * size * (min(states, TUNING.scoring_states) * drift + 5000)
        pool = TUNING.pool * size * (100 * len(self._forms) + 0.3 * size)
        return _ROUND_WORK + pool + scoring + states * rows * (drift + 0.015 * rows) + 0.1 * rows**3


def has_mean(controlled: Floats, averages: Floats) -> Bools:
    """By reward. Qφ averages 0 only if φ has a mean. If not, no walker's plain average is near."""
    low, high = averages.min(axis=0), averages.max(axis=0)
    return np.asarray((low <= controlled) & (controlled <= high) & (low < high))


def expected_gain(gains: list[float]) -> float:
    """Of the next round. One poor round may be chance, or the wait for a higher degree."""
    return min(TUNING.hope, math.sqrt(math.prod([TUNING.hope, TUNING.hope, *gains][-2:])))


def best_period(
    variances: Floats,
    local: Floats,
    tried: float,
    step_time: float,
    each_work: float,
    read_work: float,
) -> tuple[float, float]:
    """The period of reads that meets the tolerance soonest, and the work that it then takes.

    By quantity, `variances` are those of a unit of time with the period that was `tried`, and
    `local` those of one read. A longer period adds about that much for each unit.
    """
    lasting = np.maximum(variances - 0.7 * local * tried, variances / 3)
    periods = step_time * np.geomspace(1, 1e4, 60)
    times = (lasting + 0.7 * local * periods[:, None]).max(axis=1)
    works = times * (each_work / step_time + read_work / periods)
    return float(periods[np.argmin(works)]), float(works.min())
