"""Time averages of independent walkers, to a given length or a given tolerance."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...._arrays import Floats, combined, ratio
from ...._linalg.solution import EPSILON
from ...._simulation.run import Run
from ...._simulation.walks import walk, walk_work
from ...._simulation.warm_up import WALKERS, WarmUp, trending
from ...answer import Answer, listed
from ...doubts import Cause, doubt
from ...potentials.learner import Control, Learner
from ...routes.average import METHOD, warm_up_doubts
from ...routes.base import Progress
from ...trust.rare_steps import Effects, ForcedPaths
from .target import Target

PIECE_WORK = 2e8
# Walkers are copied for more cores if each copy then runs for so many stages.
_MAX_COPIES, _STAGES_PER_COPY = 16, 100
# The effective number of walkers that a variance must rest on. A normal sample of 128 has 43.
_MIN_SUPPORT = 4
# A sample aims this far past the tolerance, so that one top-up is usually the last.
_MARGIN = 1.1
# What is spent on a reward that never varies.
_SEARCH_WORK = 2e9
# Averages that differ by less than this share differ by rounding.
_FLAT = 1e-11


class Average:
    """The walkers are independent, so their spread gives the error whatever the chain's memory."""

    def __init__(
        self, warm: WarmUp, run: Run, states: Floats, steps: float, control: Control | None = None
    ) -> None:
        """`steps` is about how many there will be in all."""
        self._warm, self._run, self._control, self._states = warm, run, control, states
        self._chain = control.chain if control else warm.engine.chain
        self._pieces: list[Floats] = []
        self.steps = 0
        copies = int(np.clip(steps / (_STAGES_PER_COPY * WALKERS * warm.length), 1, _MAX_COPIES))
        if copies > 1 and warm.settled:
            # Copies part ways in a stage that does not count.
            self._states = walk(
                self._chain, run, np.repeat(states, copies, axis=0), 1, warm.length
            ).ends

    @property
    def sums(self) -> Floats:
        """By walker and piece, each reward's integral and then the time."""
        return np.stack(self._pieces, axis=1)

    @property
    def walkers(self) -> int:
        return len(self._states)

    @property
    def step_work(self) -> float:
        reads = self._control.work_per_step if self._control else 0.0
        return walk_work(self._chain, len(self._states), 1) / len(self._states) + reads

    def extend(self, steps: float) -> None:
        run, control, each = self._run, self._control, math.ceil(steps / len(self._states))
        with run.phase("simulate"):
            done = walk(
                self._chain,
                run,
                self._states,
                1,
                each,
                reading=control.reading if control else None,
            )
        self._states, sums = done.ends, done.sums[:, 0]
        if control:
            run.spend(control.work_per_step * each * len(sums))
            sums = np.hstack([control.integrals(sums[:, :-1], sums[:, -1]), sums[:, -1:]])
        self._pieces.append(sums)
        self.steps += each * len(sums)


def judged(
    target: Target,
    warm: WarmUp,
    run: Run,
    sums: Floats,
    steps: float,
    effects: Effects | None = None,
) -> Answer:
    """The answer from the sums of a sample with so many steps, and all its doubts."""
    totals, count = sums.sum(axis=1), len(sums)
    earned, times = totals[:, :-1], totals[:, -1:]
    if not warm.settled or warm.last.absorbed.any():
        # Walkers in different classes keep different clocks, but each counts the same.
        earned, times = earned / times, np.ones_like(times)
    means = earned.sum(axis=0) / times.sum()
    gradient = target.gradient(means)
    residuals = combined((earned - means * times) / times.mean(), gradient)
    unit = np.abs(residuals).max(axis=0)
    second, third, fourth = ((ratio(residuals, unit) ** n).sum(axis=0) for n in (2, 3, 4))
    support = ratio(second**2, fourth) * max(1, WALKERS / count)
    # A lumpy sample more often shows too little spread than too much.
    errors = sampling = (
        unit * np.sqrt(second / (count * (count - 1))) * (1 + 1 / np.maximum(support, 4))
    )

    seen = combined(warm.engine.values(warm.rows, run.limits), gradient)
    values, sizes, spans = target.values(means), np.abs(seen).mean(axis=0), np.ptp(seen, axis=0)
    flat = errors <= _FLAT * np.maximum(np.abs(values), sizes)
    known = target.constants(gradient) | warm.last.absorbed.all()
    varied = ~flat | (spans > 0) | known
    # Equal averages say nothing of the episodes that none had: allow for one, of a guessed size.
    episodes = max(WALKERS, 10 * steps / warm.length)
    guess = np.where(varied, spans / 4, np.maximum(1, np.abs(values))) / episodes
    errors = np.where(flat & ~known, guess, np.hypot(errors, 1e3 * EPSILON * sizes))
    rare: Floats = np.zeros(len(errors))
    if effects:
        rare = Effects(effects.steps, combined(effects.gains, gradient)).errors(totals[:, -1].sum())
    if not warm.settled:
        # All walkers may be off in the same way, by as much as they differ or are still moving.
        errors = np.maximum(errors * math.sqrt(count), np.abs(values) if warm.is_spreading else 0)
    total = np.hypot(errors, rare)
    skewness = ratio(third, second**1.5) * ratio(sampling, total) ** 3 * ~flat
    answer = target.answer(METHOD, values, total, sizes, varied, skewness, count - 1)
    answer.details["route"] = "average"
    answer.doubts, answer.spans = answer.doubts + warm_up_doubts(warm), np.maximum(sizes, spans)
    if sums.shape[1] > 1 and trending(ratio(sums[..., :-1], sums[..., -1:]), 5).any():
        answer.doubts.append(doubt(Cause.UNSETTLED, warm.total + int(steps / count)))
    few = ~flat & (support < _MIN_SUPPORT) & (10 * errors > target.tolerance.atol)
    if few.any():
        answer.doubts.append(doubt(Cause.FEW_EPISODES, listed(target, few)))
    allowed = target.tolerance.errors(values) if target.tolerance.rtol < math.inf else errors
    if effects and (rare > allowed).any():
        answer.doubts.append(effects.worst(warm.engine))
    return answer


def of_warm_up(target: Target, warm: WarmUp, run: Run) -> Answer:
    answer = judged(target, warm, run, warm.last.sums, len(warm.last.sums) * warm.length)
    # Its rare steps and its further modes have not been looked into.
    answer.doubts.append(doubt(Cause.UNCHECKED))
    return answer


def to_tolerance(
    target: Target, warm: WarmUp, run: Run, learner: Learner | None, forced: ForcedPaths
) -> Iterator[Progress[Answer]]:
    """Learns a potential for as long as that pays, and then averages over a fresh sample."""
    stage = WALKERS * warm.length
    answer: Answer | None = judged(target, warm, run, warm.last.sums, stage)
    assert answer is not None
    need, answer = warm.work_of(warm.length) * min(answer.shortfall, 1e100) ** 2, None
    while True:
        while learner and learner.pays(need := learner.need if learner.control else need):
            yield Progress(learner.next_work, learner.outlook(need), answer)
            learner.improve()
            answer = judged(target, warm, run, *learner.trial)
            answer.doubts.append(
                doubt(Cause.UNCHECKED if len(forced.steps.rates) else Cause.PROVISIONAL)
            )
        control = learner.control if learner else None
        effects = forced.effects(warm, run, control)
        states, step_work = learner.states if learner else warm.states, warm.work_of(1) / WALKERS
        step_work += control.work_per_step if control else 0.0
        goal = max(_MARGIN * need / step_work, stage)
        average = Average(warm, run, states, min(goal, run.spare_work / step_work), control)
        start = run.work
        while True:
            left = (goal - average.steps) * step_work
            # The first piece is short, in case the need was misjudged.
            piece = min(
                left, PIECE_WORK, max(left / 3, stage * step_work) if not average.steps else left
            )
            yield Progress(piece, left if left < 1e100 else math.inf, answer)
            before = run.work, average.steps
            average.extend(piece / step_work)
            step_work = (run.work - before[0]) / (average.steps - before[1])
            answer = judged(target, warm, run, average.sums, average.steps, effects)
            answer.details["controls"] = control.terms if control else 0
            blind = answer.shortfall == math.inf and run.work - start > _SEARCH_WORK
            if (average.steps >= 0.999 * goal and not answer.doubts) or blind:
                yield Progress(0.0, 0.0, answer)
                return
            # More steps are the only cure for any other doubt.
            growth = max(
                min(answer.shortfall, 1e100) ** 2,
                1.5 * (answer.shortfall <= 1 and bool(answer.doubts)),
            )
            goal = max(_MARGIN * growth * average.steps, average.steps + stage / 2, stage)
            answer.doubts.append(doubt(Cause.PROVISIONAL))
            need = goal * step_work
            if learner and learner.pays((goal - average.steps) * step_work / 2):
                learner.need = need
                break
