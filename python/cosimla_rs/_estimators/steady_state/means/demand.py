"""What the tolerance asks of a centre's excursions, and whether a sample of them has met it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from ...._arrays import Floats, Integers, combined, ratio, weighted_sum
from ...._errors import ModelError
from ...._linalg.solution import EPSILON
from ...._simulation.run import Run
from ...answer import Answer, listed
from ...center import excursions
from ...center.augmented import Spread, rounding_outside
from ...center.pilot import Pilot
from ...doubts import Cause, doubt
from ...routes.base import Finished, GaveUp, Progress
from ...routes.center import METHOD
from ...trust.missable import missable
from ...trust.rare_excursions import effects_outside
from ...trust.rare_steps import Effects
from . import sizing, stakes
from .final_sample import Evidence, FinalSample, pilot_evidence
from .target import Target


@dataclass(frozen=True)
class Trust:
    # The effective numbers of excursions that the variance and the lengths must rest on.
    support: float = 40.0
    length_support: float = 10.0
    # An excursion of a kind never seen may last this many times the mean.
    ordinary: float = 30.0
    # This share of what it could do is in the standard error; all of it must meet the tolerance.
    unseen: float = 0.3
    # It may get this many times nearer to a rare reward than its exit's level suggests.
    luck: float = 100.0
    # A sample is planned so that what it may miss of that reward is this share of the tolerance.
    missed: float = 0.7
    # Without a final sample, the error is this many times what the excursions seem to add.
    margin: float = 10.0
    # With more than this share of the flux cut, a pilot says nothing of what sampling costs.
    max_cut: float = 0.05


_TRUST = Trust()
_MAX_EXCURSIONS = 1e15
# An excursion of a pilot, which is on record, costs this many of a final sample.
_RECORDED = 2.0


class Demand:
    """The reading of one pilot. Inside, each quantity has a unit that keeps its powers in range."""

    # Of an excursion that is sampled for this, in plain ones.
    price = 1.0
    outcome: Answer

    def __init__(self, pilot: Pilot, target: Target, run: Run) -> None:
        self._pilot, self._target, self._run = pilot, target, run
        potentials = self._set_units()
        self._wanted = self._allowed(np.zeros(len(self._mix)))
        run.limits.check()
        spread = Spread.of(pilot.sample, combined(pilot.fit.residuals, self._mix))
        run.limits.check()
        self._evidence = evidence = pilot_evidence(pilot, spread)
        near = self._nearness()
        self._near = near[pilot.snapshot.size :]
        unexplored = self._weigh_unseen(potentials)
        # A pilot's flux and its Z come from the same excursions, which biases it.
        self._bias = weighted_sum(evidence.weights, np.sqrt(spread.variances)) / 4
        missing = self._bound(evidence) + self._unexplored
        self.bound = float(ratio(missing, self._attainable(self._wanted), np.inf).max())

        run.limits.check()
        guesses = self._allocate(potentials, spread)
        run.limits.check()
        self._judge(potentials)
        # Growth serves the quantity that is furthest from its tolerance, and the others less.
        urgency = np.minimum(np.asarray(self.outcome.shortfalls), 1e30) + 1e-30
        gains = ratio(pilot.fit.flux[:, None] * guesses, weighted_sum(pilot.fit.flux, guesses))
        gains += ratio(unexplored, np.maximum(self._unexplored, evidence.gross))
        visits = pilot.fit.run.visits[pilot.snapshot.size :]
        self.importance = (gains * urgency / urgency.max()).max(axis=1, initial=0) + visits
        self.relevance = near[:, np.argmax(urgency)]

    def _set_units(self) -> Floats:
        """Sets the units, and the quantities' values and ranges. Returns their potentials."""
        pilot, target = self._pilot, self._target
        fit, size, engine = pilot.fit, pilot.snapshot.size, target.engine
        solution = fit.run.solution
        self._rewards = pilot.values[:, : len(engine.rewards)]
        gradient = target.gradient(solution.means)
        self._units = np.abs(combined(pilot.values, gradient)).max(axis=0)
        self._units[self._units == 0] = 1
        self._mix = mix = gradient / self._units[:, None]
        self._values = target.values(solution.means)
        values, potentials = combined(pilot.values, mix), combined(solution.potentials, mix)
        self._sizes = weighted_sum(solution.law, np.abs(values))
        cut = target.padded(engine.cut_error(1000 + size, solution.law, self._rewards))
        self._rounding = combined(fit.rounding + cut, np.abs(mix))

        earned = combined(pilot.excursions.plain / pilot.sample.durations[:, None], mix)
        gaps = np.abs(earned - values[np.argmax(solution.law)]).max(axis=0, initial=0)
        seen = np.maximum(np.ptp(values[fit.run.labels >= 0], axis=0), gaps * (gaps > 1e-11))
        self._varied = (seen > 0) | target.constants(gradient) | pilot.is_sealed
        self._varied |= target.rests_on(gradient, np.ptp(self._rewards, axis=0) > 0) & (
            target.scores is not None
        )
        self._ranges = np.where(self._varied, np.maximum(seen, np.ptp(values, axis=0)), 1.0)
        return potentials

    def _weigh_unseen(self, potentials: Floats) -> Floats:
        """Sets what unseen excursions could add. Returns, by exit, the part that is unexplored."""
        pilot, evidence = self._pilot, self._evidence
        fit, snapshot, size = pilot.fit, pilot.snapshot, pilot.snapshot.size
        # By exit, the chance-weighted range of what may lie beyond it.
        exposure = np.minimum(1, _TRUST.luck * self._near)
        duration = ratio(evidence.outside, fit.flux.sum())
        worst = np.ptp(potentials, axis=0) + duration * self._ranges
        barrier = stakes.beyond_barriers(pilot, potentials)

        def surprise(lengths: float) -> Floats:
            """By exit, the most that one excursion so many times the mean could add to Z."""
            return np.asarray(
                np.maximum(np.minimum(worst, lengths * duration * self._ranges), barrier) * exposure
            )

        self._surprise = surprise(_TRUST.ordinary)
        self._ordinary = duration * self._ranges
        # Under a power law, the longest excursions are as many times longer as the centre is deep.
        self._worst = weighted_sum(
            fit.flux, surprise(_TRUST.ordinary + 10 * size / max(snapshot.exits, 1))
        )
        unexplored = _TRUST.margin * pilot.unexplored[:, None] * exposure * self._ranges
        self._unexplored = unexplored.sum(axis=0)
        return np.asarray(unexplored)

    def _allocate(self, potentials: Floats, spread: Spread) -> Floats:
        """Shares excursions out among the exits. Returns the deviations that are guessed there."""
        pilot, mix, wanted = self._pilot, self._mix, self._wanted
        guesses = potentials
        if pilot.excursions.heights is not None:
            guesses = potentials - combined(pilot.excursions.heights, mix)
        guesses = stakes.deviations(pilot, guesses, spread, self._near)
        floors = np.minimum(
            ratio(pilot.fit.flux[:, None] * self._surprise, self._attainable(wanted)),
            _MAX_EXCURSIONS,
        )
        self._shares, self._needs = stakes.allocate(
            pilot, spread, guesses, floors, self._attainable(wanted)
        )
        self._needs = self._size_to_reach(self._needs)
        self._needs_with_margin = _TRUST.margin**2 * self._needs
        self._each = excursions.work(
            self._target.engine, pilot.excursions.control, self._mean_steps()
        )
        self._each *= self.price
        return guesses

    def _judge(self, potentials: Floats) -> None:
        """Sets the pilot's own answer, and the work of a final one."""
        pilot, evidence, wanted = self._pilot, self._evidence, self._wanted
        cut_flux = pilot.cut_share > _TRUST.max_cut
        self._effects: Effects | None = None
        if self.bound > 1 and not cut_flux and pilot.has_rare_steps:
            self._find_rare_steps()
        self.outcome = self._answer(evidence, provisional=True)
        causes = {each.cause for each in self.outcome.doubts}
        self.unsure = bool(causes & {Cause.FEW_EPISODES, Cause.RARE_STEP})
        blind = bool(((wanted == 0) & ~self._varied).any())
        final = self._final_size(evidence)
        better = self._pilot_size(final, evidence)
        self.work = (final + _RECORDED * better * (better > 2 * evidence.size)) * self._each
        if blind or self._is_unresolved() or (cut_flux and self.bound > 1):
            self.work = math.inf
        if blind or self._is_unresolved():
            self.bound = math.inf
        # What rounding takes from the excursions goes with their flux, so only growth cuts it.
        lost = float(
            ratio(rounding_outside(pilot.fit.flux, potentials[pilot.snapshot.size :]), wanted).max()
        )
        if lost > 1 and pilot.can_grow:
            self.work, self.bound = math.inf, max(self.bound, lost)

    def sample(
        self,
    ) -> Generator[Progress[Answer], None, Finished[Answer] | GaveUp[Answer] | Integers | None]:
        pilot, run, evidence = self._pilot, self._run, self._evidence
        if self._effects is None:
            self._find_rare_steps()
        goal = self._final_size(evidence)
        better = self._pilot_size(goal, evidence)
        if better > 2 * evidence.size or (self._unexplored > self._wanted / 10).any():
            better = max(better, 1.5 * evidence.size)
            yield Progress(
                better * self._each + pilot.work,
                (goal + better) * self._each + pilot.work,
                self.outcome,
            )
            return self._counts(better, 2)
        final, answer = FinalSample(pilot, self._mix, self._target.engine, run), self.outcome
        goal = max(goal, sizing.ample(self._lumpiness(evidence), _TRUST.support, self._each))
        while True:
            piece = sizing.piece(
                final.size, goal, self._each, pilot.respond_work, pilot.snapshot.exits
            )
            yield Progress(
                piece * self._each, (goal - final.size) * self._each + pilot.respond_work, answer
            )
            final.extend(self._counts(piece / 2 + 1, 1))
            evidence = final.evidence()
            answer = self._answer(evidence, provisional=False)
            growth, distrust = self._shortfall(evidence), float(self._distrust(evidence).max())
            if distrust > 1 and not answer.doubts:
                return Finished(answer)
            if final.size >= 0.98 * goal or final.size * growth > 1.3 * goal:
                goal = final.size * sizing.top_up(growth, distrust)
            # A sample that stays lumpy, or is far dearer than foreseen, calls for a larger centre,
            # which no better pilot on this one would serve.
            left = (goal - final.size) * self._each
            if pilot.can_grow and left > sizing.REGRET * (pilot.work + self.work * (distrust <= 1)):
                return None
            better = self._pilot_size(goal, evidence)
            # Newton's method needs a better start if it moves the estimate far, as between modes.
            if (np.abs(final.correction) > 2 * evidence.errors + self._rounding).any():
                better = max(better, min(2.0 * final.size, sizing.MAX_PILOT))
            if better > 4 * self._evidence.size:
                return self._counts(better, 2)
            if goal <= final.size:
                return GaveUp(None, answer) if answer.doubts else Finished(answer)
            answer.doubts.append(doubt(Cause.PROVISIONAL))

    def _answer(self, evidence: Evidence, provisional: bool) -> Answer:
        pilot, wanted, bound = self._pilot, self._allowed(evidence.shifts), self._bound(evidence)
        unseen = self._unseen(evidence)
        sampled = np.hypot(self._sampling(evidence), unseen * ((unseen > wanted) | ~self._varied))
        distrusted = self._distrust(evidence) > 1
        if not provisional and evidence.length_support >= _TRUST.length_support:
            # With ordinary lengths, a few episodes give the error to within the margin.
            bound = np.minimum(
                bound,
                _TRUST.margin * (evidence.errors + unseen + evidence.remainder)
                + self._missed(evidence.weights)
                + self._rare(evidence),
            )
        # Where the sample cannot vouch for its own error, a crude bound may stand in.
        bounded = (distrusted | provisional) & (bound <= np.maximum(wanted, self._rounding))
        if distrusted.any():
            sampled = np.maximum(
                sampled, np.minimum(evidence.errors * self._distrust(evidence), bound)
            )
            # With no digit right, the nearness of the exits to a rare reward is unknown too.
            lost = distrusted & (sampled > np.abs(self._values) / self._units) & provisional
            sampled = np.maximum(sampled, lost * evidence.weights.max(initial=0) * self._ordinary)
        errors = np.where(bounded, bound, np.hypot(sampled, self._bias * provisional))
        errors = np.hypot(
            errors + self._unexplored * provisional, self._rounding + pilot.escape * self._ranges
        )
        answer = self._target.answer(
            METHOD, self._values + evidence.shifts * self._units, errors * self._units,
            np.maximum(self._sizes, self._ranges * self._absorbed()) * self._units, self._varied,
            evidence.skewness * ratio(evidence.errors, errors) ** 3,
        )  # fmt: skip
        answer.details = pilot.details(evidence.outside)
        answer.details["controls"] = control.terms if (control := pilot.excursions.control) else 0
        if provisional and not bounded.all():
            answer.doubts.append(doubt(Cause.PROVISIONAL))
        if provisional and (self._unexplored > np.maximum(wanted, sampled)).any():
            answer.doubts.append(doubt(Cause.LONG_EXCURSIONS))
        elif (few := distrusted & ~bounded & self._varied).any():
            answer.doubts.append(doubt(Cause.FEW_EPISODES, listed(self._target, few)))
        if self._effects and (self._rare(evidence) > wanted).any() and not bounded.all():
            answer.doubts.append(self._effects.worst(self._target.engine))
        if self._is_unresolved():
            answer.spans = self._ranges * self._units / 2
            answer.discredit(doubt(Cause.UNRESOLVED))
        return answer

    def _nearness(self) -> Floats:
        """By node and quantity: that of its rewards, weighted by how much each can move it."""
        pilot = self._pilot
        near, law = np.ones(self._rewards.shape), pilot.fit.run.solution.law
        for at, engine in self._target.levels.items():
            if law[pilot.values[:, at] != 0].sum() < 1 / _TRUST.luck:
                with contextlib.suppress(ModelError):
                    levels = engine.values(pilot.snapshot.states, self._run.limits)[:, 0]
                    near[:, at] = stakes.nearness(levels, law, pilot.values[:, at])
        reach = np.abs(self._mix) * np.where(
            pilot.values.any(axis=0), np.ptp(pilot.values, axis=0), 1
        )
        return ratio(combined(near[:, self._target.sources], reach), reach.sum(axis=1), 1.0)

    def _size_to_reach(self, size: float) -> float:
        """From this size on, the first at which enough excursions get to a rare reward."""
        flux, wanted = self._pilot.fit.flux, self._attainable(self._wanted)
        size = max(size, 1.0)
        while size < _MAX_EXCURSIONS:
            weights = flux / np.maximum(size * self._shares, 2)
            excess = ratio(self._missed(weights), wanted).max()
            if excess <= _TRUST.missed:
                break
            size *= max(2.0, min(excess, 1e3))
        return size

    def _effects_outside(self) -> Effects:
        return effects_outside(self._pilot, self._target.engine, self._run)

    def _find_rare_steps(self) -> None:
        effects = self._effects_outside()
        gains = combined(self._target.padded(effects.gains), self._mix)
        self._effects = Effects(effects.steps, gains)
        # They happen where the time is spent, so the exits get what one long path would give them.
        outside = self._evidence.outside
        time = self._effects.time_to_see(ratio(self._wanted, 2 * outside, np.inf))
        floors = min(time, 1e200) * ratio(self._pilot.fit.flux, outside)
        counts = np.maximum(self._needs * self._shares, floors)
        if floors.any():
            self._shares, self._needs = counts / counts.sum(), float(counts.sum())

    def _is_unresolved(self) -> bool:
        """Whether the classes, or the chances of reaching them, still rest on simulation."""
        pilot = self._pilot
        return pilot.is_unresolved or bool((pilot.escape * self._ranges > self._wanted / 10).any())

    def _absorbed(self) -> bool:
        """An absorbed chain may have the mean 0, and only the chance of escape for an error."""
        return self._pilot.is_sealed and self._pilot.escape > 0

    def _allowed(self, shifts: Floats) -> Floats:
        sizes = np.maximum(self._sizes, self._ranges * self._absorbed()) * self._units
        values = self._values + shifts * self._units
        return np.asarray(self._target.allowed(values, sizes, self._varied) / self._units)

    def _attainable(self, wanted: Floats) -> Floats:
        """No sample is sized for a tolerance that rounding rules out."""
        return np.where(
            self._varied & (wanted <= self._rounding),
            2 * self._rounding + EPSILON**2 * (self._ranges == 0),
            wanted,
        )

    def _rare(self, evidence: Evidence) -> Floats | float:
        return evidence.outside * self._effects.errors(evidence.time) if self._effects else 0.0

    def _sampling(self, evidence: Evidence) -> Floats:
        # A lumpy sample more often shows too little spread than too much.
        seen = evidence.errors * (1 + 2 / np.maximum(evidence.support, 10))
        unseen = np.hypot(self._rare(evidence), _TRUST.unseen * self._unseen(evidence))
        missed = np.hypot(self._missed(evidence.weights), evidence.remainder)
        return np.asarray(np.hypot(np.hypot(seen, unseen), missed))

    def _missed(self, weights: Floats) -> Floats:
        """What exits far from a rare reward add to it, if no excursion is likely to show that."""
        if (self._near == 1).all():
            return np.zeros(len(self._mix))
        counts = ratio(self._pilot.fit.flux, weights)[:, None] * self._near
        return missable(weights[:, None] * self._ordinary, counts)

    def _unseen(self, evidence: Evidence) -> Floats:
        """How far one more excursion, of a kind never seen, could move the estimate."""
        return np.asarray((evidence.weights[:, None] * self._surprise).max(axis=0, initial=0))

    def _bound(self, evidence: Evidence) -> Floats:
        """What the excursions would add if each were of the worst kind, with a margin."""
        return np.asarray(_TRUST.margin * (3 * evidence.gross + self._worst))

    def _distrust(self, evidence: Evidence) -> Floats:
        """By quantity, the factor by which the effective sample sizes are too small."""
        noisy = evidence.errors > self._rounding / 10
        lengths = (
            _TRUST.length_support / max(evidence.length_support, 1.0) * (not self._pilot.is_sealed)
        )
        return np.asarray(
            np.maximum(noisy * _TRUST.support / np.maximum(evidence.support, 1.0), lengths)
        )

    def _lumpiness(self, evidence: Evidence) -> float:
        """How many excursions it takes to make one effective one."""
        return float(evidence.size * self._distrust(evidence).max() / _TRUST.support)

    def _shortfall(self, evidence: Evidence) -> float:
        """By what factor a sample must grow for the tolerance."""
        wanted = self._attainable(self._allowed(evidence.shifts))
        room = wanted * np.sqrt(
            np.maximum(1 - np.minimum(ratio(self._rounding, wanted), 1) ** 2, 0.1)
        )
        unseen = self._unseen(evidence)
        noise = np.minimum(ratio(self._sampling(evidence), room), 1e9) ** 2
        return float(np.maximum(noise, np.minimum(ratio(unseen, wanted), 1e18)).max())

    def _final_size(self, evidence: Evidence) -> float:
        trusted = 1.5 * _TRUST.support * self._lumpiness(evidence)
        if evidence.length_support >= _TRUST.length_support:
            trusted = min(trusted, self._needs_with_margin)
        size = max(1.05 * self._needs, sizing.least(self._each), trusted)
        return min(size, _MAX_EXCURSIONS)

    def _pilot_size(self, final: float, evidence: Evidence) -> float:
        exits = np.sqrt(self._shares).sum() ** 2
        most = min(
            sizing.MAX_PILOT / max(1, len(self._mix) / 4), self._run.spare_work / 5 / self._each
        )
        return min(sizing.pilot(final, max(self._lumpiness(evidence), exits / 2)), most)

    def _mean_steps(self) -> float:
        return float((self._shares * self._pilot.fit.steps).sum()) or 1.0

    def _counts(self, total: float, least: int) -> Integers:
        return np.maximum(least, np.round(total * self._shares)).astype(int)
