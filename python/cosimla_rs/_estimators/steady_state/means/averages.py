"""Time averages of independent walkers, to a given length or a given tolerance."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...._arrays import Bools, Floats, combined, ratio
from ...._linalg.solution import EPSILON
from ...._simulation.run import Run
from ...._simulation.walks import walk
from ...._simulation.warm_up import WALKERS, WarmUp, trending
from ...answer import Answer, listed
from ...averaging.sampler import Sampler, Sums, Trainer
from ...doubts import Cause, doubt
from ...routes.average import METHOD, warm_up_doubts
from ...routes.base import Progress
from ...trust.rare_steps import Effects, ForcedPaths
from .target import Target

PIECE_WORK = 2e8
# Walkers are copied for more cores if each copy then runs for so many stages.
_MAX_COPIES, _STAGES_PER_COPY = 16, 100
# The effective number of walkers that a variance must rest on. A normal sample of 128 has 43.
_MIN_SUPPORT = 4
# One more state that holds for long, with a reward at the other end of its range, could move the
# average. This share of that is in the standard error.
_UNSEEN = 0.3
# A sample aims this far past the tolerance, so that one top-up is usually the last.
_MARGIN = 1.1
# A new sampler must need less than this share of the work that is left. Both are noisy figures.
_BENEFIT = 0.9
# A control leaves its variance in rare states, so its sample is not shorter than a round of it.
_LEAST_WORK = 1e7
# What is spent on a reward that never varies.
_SEARCH_WORK = 2e9
# The paths after rare steps show a reward that lives in this share of the states.
_SHOWN = 0.05
# Averages that differ by less than this share differ by rounding.
_FLAT = 1e-11


class Average:
    """The walkers are independent, so their spread gives the error whatever the chain's memory."""

    def __init__(
        self, warm: WarmUp, run: Run, sampler: Sampler, states: Floats, steps: float
    ) -> None:
        """`steps` is about how many there will be in all."""
        self._run, self._sampler = run, sampler
        copies = int(np.clip(steps / (_STAGES_PER_COPY * WALKERS * warm.length), 1, _MAX_COPIES))
        if copies > 1 and warm.settled:
            # Copies part ways in a stage that does not count.
            states = walk(
                warm.engine.bare, run, np.repeat(states, copies, axis=0), 1, warm.length
            ).ends
        self.states, self.steps = states, 0
        self.pieces: list[Sums] = []

    def extend(self, steps: float) -> None:
        each = math.ceil(steps / len(self.states))
        with self._run.phase("simulate"):
            self.pieces.append(self._sampler.sample(self._run, self.states, each))
        self.states, self.steps = self.pieces[-1].ends, self.steps + each * len(self.states)


def judged(
    target: Target,
    warm: WarmUp,
    pieces: Sequence[Sums],
    steps: float,
    effects: Effects | None = None,
) -> Answer:
    """The answer from a sample with so many steps, and all its doubts."""
    sums = np.stack([piece.sums for piece in pieces], axis=1)
    totals, count = sums.sum(axis=1), len(sums)
    earned, times = totals[:, :-1], totals[:, -1:]
    if not warm.settled or warm.last.absorbed.any():
        # Walkers in different classes keep different clocks, but each counts the same.
        earned, times = earned / times, np.ones_like(times)
    means = earned.sum(axis=0) / times.sum()
    gradient, values = target.gradient(means), target.values(means)
    sampling, skewness, support = _spread(
        combined((earned - means * times) / times.mean(), gradient)
    )

    rewards = target.padded(warm.values)
    seen = combined(rewards, gradient)
    spans, signed = np.ptp(seen, axis=0), (seen.min(axis=0) < 0) & (seen.max(axis=0) > 0)
    sizes = np.where(signed, np.abs(seen).mean(axis=0), np.abs(combined(means, gradient)))
    flat = sampling <= _FLAT * np.maximum(np.abs(values), sizes)
    known = target.constants(gradient) | warm.last.absorbed.all()
    varied = ~flat | (spans > 0) | known
    # Equal averages say nothing of the episodes that none had: allow for one, of a guessed size.
    guess = np.where(varied, spans / 4, np.maximum(1, np.abs(values))) / max(
        WALKERS, 10 * steps / warm.length
    )
    few = ~flat & (support < _MIN_SUPPORT) & (10 * sampling > target.tolerance.atol)
    # A lumpy sample more often shows too little spread than too much.
    errors = sampling * np.where(
        few, _MIN_SUPPORT / support.clip(1), 1 + 1 / support.clip(_MIN_SUPPORT)
    )
    errors = np.where(flat & ~known, guess, np.hypot(errors, 1e3 * EPSILON * sizes))
    if not warm.settled:
        # All walkers may be off in the same way, by as much as they differ or are still moving.
        errors = np.maximum(errors * math.sqrt(count), np.abs(values) if warm.is_spreading else 0)
        # And a reward that has not moved may yet start to.
        errors = np.maximum(errors, ~varied * np.maximum(1, np.abs(values)))
    time = totals[:, -1].sum()
    rare = np.sqrt(combined(sum(piece.unseen for piece in pieces) + 0 * means, gradient**2)) / time
    if effects and len(effects.gains):
        effects = _on_quantities(effects, rewards, means, gradient)
        rare += effects.errors(time).reshape(2, -1).sum(axis=0)
    longest = max(piece.longest for piece in pieces)
    unseen = _UNSEEN * _ranges(target, spans, flat) * longest / time
    if outliers := pieces[-1].outliers:
        errors = np.hypot(errors, outliers.errors(gradient, time))
    total = np.hypot(np.hypot(errors, unseen * ~known), rare)

    skewness = skewness * ratio(sampling, total) ** 3 * ~flat
    answer = target.answer(METHOD, values, total, sizes, varied, skewness, count - 1)
    answer.details["route"], answer.spans = "average", np.maximum(sizes, spans)
    answer.doubts += warm_up_doubts(warm)
    if len(pieces) > 1 and trending(ratio(sums[..., :-1], sums[..., -1:]), 5).any():
        answer.doubts.append(doubt(Cause.UNSETTLED, warm.total + int(steps / count)))
    if target.scores and warm.last.absorbed.any():
        answer.discredit(doubt(Cause.CLASSES))
    if few.any():
        answer.doubts.append(doubt(Cause.FEW_EPISODES, listed(target, few)))
    # With no tolerance, a rare step must matter less than the noise.
    allowed = target.allowed(values)
    allowed = np.where(np.isinf(target.tolerance.rtol), errors, allowed)
    if effects and len(effects.gains) and (rare > allowed).any():
        answer.doubts.append(effects.worst(warm.engine))
    return answer


def _on_quantities(effects: Effects, rewards: Floats, means: Floats, gradient: Floats) -> Effects:
    """With two columns for each quantity: what a rare step gains, and what its delay may."""
    # No forced path shows a rare reward, of which a delay may earn none, or more.
    unshown = np.abs(means) * ((rewards != 0).mean(axis=0) < _SHOWN)
    delayed = effects.delays * combined(unshown, np.abs(gradient))
    return Effects(effects.steps, np.hstack([combined(effects.gains, gradient), delayed]))


def _ranges(target: Target, spans: Floats, flat: Bools) -> Floats:
    """By quantity, from its bounds, or else from the `spans` that the warm-up saw."""
    ranges = np.ptp(target.bounds(), axis=1)
    # A reward that only the sample has met is taken to be 1 there.
    return np.where(np.isfinite(ranges), ranges, np.where(spans > 0, spans, ~flat * 1.0))


def _spread(residuals: Floats) -> tuple[Floats, Floats, Floats]:
    """By column: the standard error and skewness of the mean, and the support of the variance."""
    unit, count = np.abs(residuals).max(axis=0), len(residuals)
    second, third, fourth = ((ratio(residuals, unit) ** n).sum(axis=0) for n in (2, 3, 4))
    support = ratio(second**2, fourth) * max(1, WALKERS / count)
    return unit * np.sqrt(second / (count * (count - 1))), ratio(third, second**1.5), support


def of_warm_up(target: Target, warm: WarmUp, stage: Sums, effects: Effects | None = None) -> Answer:
    """Without `effects`, its rare steps and its further modes have not been looked into."""
    answer = judged(target, warm, [stage], len(stage.ends) * warm.length, effects)
    answer.doubts.append(doubt(Cause.PROVISIONAL if effects else Cause.UNCHECKED))
    return answer


class Start(NamedTuple):
    """A sampler that needs no training, its sums for the last stage, and the rare steps."""

    sampler: Sampler
    stage: Sums
    forced: ForcedPaths
    # Whether any trained sampler is better than that one.
    eager: bool


def to_tolerance(
    target: Target, warm: WarmUp, run: Run, trainers: Sequence[Trainer], start: Start
) -> Iterator[Progress[Answer]]:
    """Trains samplers whenever that pays, and averages over a fresh sample with the best."""
    sampler, forced, begun = start.sampler, start.forced, run.work
    effects, stage = forced.effects(warm, run, sampler), WALKERS * warm.length
    answer = of_warm_up(target, warm, start.stage, effects)
    states, step_work = warm.states, sampler.step_work
    # In steps: how many the tolerance needs, and the sample so far.
    goal, done = stage * top_up(answer.shortfall, False), 0
    average: Average | None = None
    while True:
        # A new sampler starts afresh, so it must save all that has been done.
        left = (goal - done) * step_work
        least = min([left - done * step_work, *(each.need for each in trainers if each.best)])
        if trainer := next((each for each in trainers if each.pays(least)), None):
            yield Progress(trainer.next_work, trainer.outlook(least), answer)
            trainer.improve()
            if trainer.trial:
                answer = judged(target, warm, trainer.trial[:1], trainer.trial[1], effects)
                answer.doubts.append(doubt(Cause.PROVISIONAL))
            continue
        for trainer in trainers:
            better = trainer.need < _BENEFIT * left or (start.eager and sampler is start.sampler)
            if trainer.best and trainer.best is not sampler and better:
                sampler, states, step_work = trainer.best, trainer.states, trainer.best.step_work
                goal, done, average = _MARGIN * trainer.need / step_work, 0, None
                left = goal * step_work
        if average is None:
            stage = max(stage, int(_LEAST_WORK / step_work) * bool(sampler.terms))
            goal, effects = max(goal, stage), forced.effects(warm, run, sampler)
            average = Average(warm, run, sampler, states, min(goal, run.spare_work / step_work))
            left = goal * step_work
        # The first piece is short, in case the need was misjudged.
        piece = min(left, PIECE_WORK, left if done else max(left / 3, stage * step_work))
        yield Progress(piece, left if left < 1e100 else math.inf, answer)
        before = run.work
        average.extend(piece / step_work)
        step_work, done = (run.work - before) / (average.steps - done), average.steps
        answer = judged(target, warm, average.pieces, done, effects)
        answer.details["controls"] = sampler.terms
        blind = answer.shortfall == math.inf and run.work - begun > _SEARCH_WORK
        reached = done >= 0.999 * goal
        if (reached and not answer.doubts) or blind:
            yield Progress(0.0, 0.0, answer)
            return
        # A sample that stopped as soon as its error looked small would understate that error.
        fewest = done + stage / 2 if reached else min(goal, done + stage / 2)
        goal = max(done * top_up(answer.shortfall, bool(answer.doubts)), fewest)
        answer.doubts.append(doubt(Cause.PROVISIONAL))
        for trainer in trainers:
            trainer.need = goal * step_work if trainer.best is sampler else trainer.need


def top_up(shortfall: float, doubted: bool) -> float:
    """The factor by which a sample should grow. More steps are the only cure for any doubt."""
    return _MARGIN * max(min(shortfall, 1e100) ** 2, 1.5 * (doubted and shortfall <= 1))
