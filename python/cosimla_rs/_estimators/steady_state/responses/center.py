"""Responses from a solved chain, as further rewards of it.

With the potential h of r, the response of r is the mean of ∂Q h. On an excursion, the
likelihood ratio takes the place of that: its residual Z times its score.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from ...._arrays import Floats, Integers, ratio, weighted_sum
from ...._linalg.generator import Weights, row_indices
from ...._linalg.long_run import LongRun
from ...._linalg.solution import EPSILON, Goal, Solution
from ...._simulation.run import Run
from ...answer import Answer
from ...center import augmented, excursions
from ...center.pilot import Pilot
from ...doubts import Cause
from ...routes.base import Finished, GaveUp, Progress
from ...trust.rare_excursions import effects_outside
from ...trust.rare_steps import Effects
from ..means import sizing
from ..means.demand import Demand
from ..means.target import Target

# The law's response is right to about this share, so it corrects a potential's errors that far.
_RESPONSE_ERROR = 0.01
# Of reading a pilot, for each response and each excursion or state.
_COLUMN_WORK = 500.0
# A sample that falls short is wasted, so each aims this far past its need, and past the last.
_MARGIN, _LEAST_GROWTH = 1.3, 1.5


class Changes(NamedTuple):
    """What ∂Q does on the listed states, for a law and potentials on all nodes."""

    # By state and response, ∂Q h; and by response, what rounding may have done to its mean.
    rewards: Floats
    rounding: Floats
    # By parameter and node, π ∂Q.
    inflows: Floats


def changes(
    target: Target, states: Floats, find: Callable[[Floats], Integers], solved: Solution, run: Run
) -> Changes:
    """`find` gives the nodes of states. Those that one step reaches from `states` have one."""
    assert target.scores is not None
    count, law, limits = len(target.engine.rewards), solved.law, run.limits
    recurrent = np.flatnonzero(law[: len(states)])
    # For its check of the rates.
    target.scores.information(states[recurrent], law[recurrent], limits)
    shape = len(target.scores.parameters), len(states), count
    drifts, gross, inflows = (
        np.zeros(shape),
        np.zeros((shape[0], count)),
        np.zeros((shape[0], len(law))),
    )
    for at in range(shape[0]):
        for sign, chain in target.scores.signed(at):
            steps = chain.steps_from(states, 0, limits)
            run.spend(len(steps) * (150.0 + 20 * count) + len(states) * chain.cost)
            sources, targets = steps[:, 0].astype(int), find(steps[:, 3:])
            rates = sign * steps[:, 1] * (law[sources] > 0)
            gaps = solved.potentials[targets] - solved.potentials[sources]
            drifts[at] += np.column_stack(
                [np.bincount(sources, rates * g, shape[1]) for g in gaps.T]
            )
            flows = law[sources] * rates
            gross[at] += weighted_sum(np.abs(flows), np.abs(solved.potentials[sources]))
            inflows[at] += np.bincount(targets, flows, len(law)) - np.bincount(
                sources, flows, len(law)
            )
    pairs = list(target.parameters), target.sources[count:]
    return Changes(drifts[pairs[0], :, pairs[1]].T, 4 * EPSILON * gross[pairs], inflows)


def corrections(
    target: Target, weights: Weights, rewards: Floats, solved: Solution, moved: Floats
) -> tuple[Floats, Floats]:
    """By response, what the errors of the potentials took from it, and a bound on what is left.

    `moved` has, by parameter, the derivative of the law.
    """
    sources, size, count = row_indices(weights), weights.shape[0], rewards.shape[1]
    drifts = [
        np.bincount(sources, weights.data * (h[weights.indices] - h[sources]), size)
        for h in solved.potentials.T
    ]
    residuals = (rewards[:size] + np.column_stack(drifts) - solved.means) * (
        solved.law[:size, None] > 0
    )
    terms = moved[list(target.parameters), :size].T * residuals[:, target.sources[count:]]
    return terms.sum(axis=0), _RESPONSE_ERROR * np.abs(terms).sum(axis=0)


def joined(first: LongRun, second: Solution, shifts: Floats, errors: Floats) -> LongRun:
    """The long run with the responses of `second` as further rewards."""
    own = first.solution
    solution = dataclasses.replace(
        own,
        means=np.append(own.means, second.means + shifts),
        errors=np.append(own.errors, second.errors + errors),
        potentials=np.hstack([own.potentials, second.potentials]),
    )
    return dataclasses.replace(first, solution=solution)


def with_responses(pilot: Pilot, target: Target, goal: Goal, run: Run) -> Pilot:
    snapshot, fit, sample = pilot.snapshot, pilot.fit, pilot.sample
    size, solved, count = snapshot.size, fit.run.solution, len(target.engine.rewards)
    with run.phase("solve"):
        found = changes(target, snapshot.states[:size], snapshot.center.nodes_of, solved, run)
    scores, delays, lost = _replayed(pilot, target, run)
    # Each exit's own mean is taken from Z and from the score, which costs one of its excursions.
    counts = np.repeat(sample.counts, sample.counts)[:, None]
    scores = sample.deviations(scores) * counts / np.maximum(counts - 1, 1)
    weights = np.repeat(fit.flux, sample.counts)[:, None] / counts
    inflows = found.inflows + [
        np.bincount(sample.ends, s, snapshot.nodes) for s in (weights * scores).T
    ]
    with run.phase("solve"):
        moved = solved.respond(inflows, run.limits)
    run.spend(len(inflows) * pilot.respond_work)
    # Longer excursions take their time from all states.
    moved -= np.outer(
        (weights * (scores * sample.durations[:, None] - delays)).sum(axis=0), solved.law
    )
    # The flux's response has no part in the mean, as Z averages 0, but it has in the error.
    fluxes = (moved[:, :size] @ snapshot.weights + found.inflows)[:, size:].T
    factors = scores + np.repeat(ratio(fluxes, fit.flux[:, None]), sample.counts, axis=0)
    sources, parameters = target.sources[count:], list(target.parameters)
    earned = sample.deviations(fit.residuals)[:, sources] * factors[:, parameters]
    earned -= lost - solved.means[sources] * delays[:, parameters]

    scored = dataclasses.replace(sample, rewards=earned)
    atol = goal.rtol * np.abs(target.padded(solved.means))[count:]
    goal = dataclasses.replace(goal, solver=solved.solver, atol=atol)
    with run.phase("solve"):
        second = augmented.refit(snapshot, scored, found.rewards, fit.run, goal, run.limits)
    run.spend(second.run.solution.work + _COLUMN_WORK * (earned.size + found.rewards.size))
    shifts, errors = corrections(target, snapshot.weights, pilot.values, solved, moved)
    both = dataclasses.replace(
        fit,
        run=joined(fit.run, second.run.solution, shifts, errors),
        residuals=np.hstack([fit.residuals, second.residuals]),
        rounding=np.append(fit.rounding, second.rounding + errors + found.rounding),
    )
    # An exit takes the value of its excursions, which only sets scales.
    outer = ratio(weighted_sum(solved.law[:size], found.rewards), fit.center_mass)
    values = np.hstack(
        [pilot.values, np.vstack([found.rewards, np.tile(outer, (snapshot.exits, 1))])]
    )
    plain = np.hstack([pilot.excursions.plain, outer * sample.durations[:, None]])
    sampled = dataclasses.replace(pilot.excursions, plain=plain)
    return dataclasses.replace(pilot, fit=both, values=values, excursions=sampled)


def _replayed(pilot: Pilot, target: Target, run: Run) -> tuple[Floats, Floats, Floats]:
    """By excursion, from the same paths again: the scores; and what shorter holding times take
    from its duration, by parameter, and from its reward, by response."""
    assert target.scores is not None
    scores, rewards, sample = target.scores, list(target.engine.rewards.values()), pilot.sample
    pairs = zip(target.sources[len(rewards) :], target.parameters, strict=True)
    chain = scores.tallied(
        [*scores.hastenings, *(rewards[r] * scores.hastenings[p] for r, p in pairs)]
    )
    batch = dataclasses.replace(
        sample.batch, chain=chain, states=scores.padded(sample.batch.states)
    )
    again = excursions.simulate(pilot.snapshot, batch, run, None)
    assert np.array_equal(again.steps, sample.steps), "tallies changed the paths"
    tallies, drains, delays, lost = np.hsplit(
        again.rewards, len(scores.parameters) * np.arange(1, 4)
    )
    return tallies - drains, delays, lost


class ResponseDemand(Demand):
    """Its final sample is one more pilot, since a response needs the solve of its own sample."""

    # Each is run twice, and is on record.
    price = 5.0

    def __init__(self, pilot: Pilot, target: Target, goal: Goal, run: Run) -> None:
        self._plain = pilot
        scored = with_responses(pilot, target, goal, run)
        super().__init__(scored, target, run)

    def sample(
        self,
    ) -> Generator[Progress[Answer], None, Finished[Answer] | GaveUp[Answer] | Integers | None]:
        pilot, evidence = self._pilot, self._evidence
        if self._effects is None:
            self._find_rare_steps()
        answer, goal = self._answer(evidence, provisional=True), self._final_size(evidence)
        if pilot.excursions.planned:
            if all(each.cause is Cause.PROVISIONAL for each in answer.doubts):
                answer.doubts = []
                return Finished(answer)
            growth = max(min(answer.shortfall, 1e9) ** 2, _LEAST_GROWTH)
            goal = evidence.size * sizing.top_up(growth, float(self._distrust(evidence).max()))
        # The bias of a pilot falls with its size, and is part of the error.
        bias = float(ratio(self._bias, self._attainable(self._wanted)).max())
        goal = _MARGIN * max(goal, 2 * bias * evidence.size)
        if goal > sizing.MAX_PILOT / max(1, len(self._mix) / 8):
            return None if pilot.can_grow else GaveUp(None, answer)
        yield Progress(goal * self._each + pilot.work, goal * self._each + pilot.work, answer)
        return self._counts(goal, 2)

    def _effects_outside(self) -> Effects:
        return effects_outside(self._plain, self._target.engine, self._run)
