"""The final sample: fresh excursions that correct a pilot's solution, in constant memory.

With the pilot's mean α and potentials h, the true mean is α + Σ f(y) E[Z | y] exactly, where
Z = R - αV + h(end) - h(y). So only sums of Z are kept. The flux f is the pilot's, corrected by
Newton's method for where the new excursions end. The sample is split in two, and each half's
flux weighs the other's Z: with both from one sample, the bias would grow with the exits.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from ...._arrays import Floats, Integers, ratio, weighted_sum
from ...._simulation.engines import Engine
from ...._simulation.run import Run
from ...center import excursions
from ...center.augmented import Spread, length_support
from ...center.pilot import Pilot

_VERY_LUMPY = 1e4


@dataclass(frozen=True)
class Evidence:
    """What a sample says of some combinations of the means, and of its own reliability."""

    # From the pilot's.
    shifts: Floats
    errors: Floats
    skewness: Floats
    # By combination, the effective sample size of Z; and the lesser of those of duration and steps.
    support: Floats
    length_support: float
    # By combination, Σ f √(E Z²): what the excursions would add if nothing cancelled.
    gross: Floats
    # By exit, the flux that one excursion stands for.
    weights: Floats
    size: int
    outside: float
    # The time outside that its excursions are worth.
    time: float
    # By combination, what Newton's method may have left.
    remainder: Floats | float = 0.0


def pilot_evidence(pilot: Pilot, spread: Spread) -> Evidence:
    fit, sample = pilot.fit, pilot.sample
    weights = fit.flux / spread.counts
    return Evidence(
        np.zeros(spread.second.shape[1]),
        *spread.of_estimate(fit.flux),
        pilot.length_support,
        weighted_sum(fit.flux, np.sqrt(spread.variances)),
        weights,
        len(sample.steps),
        1 - fit.center_mass,
        pilot.time_outside(sample.counts),
    )


class FinalSample:
    """`mix` has a row for each combination of the rewards that is wanted."""

    def __init__(self, pilot: Pilot, mix: Floats, engine: Engine, run: Run) -> None:
        self._pilot, self._engine, self._run = pilot, engine, run
        snapshot, fit, control = pilot.snapshot, pilot.fit, pilot.excursions.control
        means, potentials = fit.exit_means, fit.run.solution.potentials
        if control and pilot.excursions.heights is not None:
            potentials = control.spread(potentials - pilot.excursions.heights, potentials)
            means, mix = (
                control.spread(means - control.offsets, means),
                control.spread(mix * control.used, mix * ~control.used),
            )
        self._residuals = [means, potentials[snapshot.size :], potentials[: snapshot.size], mix]
        self._powers = np.zeros((2, snapshot.exits, len(mix) + 2, 4))
        # Of each half: its excursions by exit, its law, and its arrivals less the pilot's.
        self._counts = np.zeros(snapshot.exits)
        self._laws = np.tile(
            np.append(fit.run.solution.law[: snapshot.size], fit.flux * fit.durations), (2, 1)
        )
        self._start, self._surplus = self._laws[0].copy(), np.zeros((2, snapshot.nodes))
        self._lumpiest: Floats = np.zeros(len(mix))
        # By how much Newton's method had moved the estimate at the last evidence.
        self.correction: Floats = np.zeros(len(mix))

    @property
    def size(self) -> int:
        return 2 * int(self._counts.sum())

    def extend(self, counts: Integers) -> None:
        """Adds `counts` excursions, at least one from each exit, to each half."""
        pilot, run, total = self._pilot, self._run, int(counts.sum())
        snapshot, earlier, control = pilot.snapshot, pilot.sample, pilot.excursions.control
        halves = []
        # Each piece weighs its arrivals by the flux that the earlier ones gave, so the pieces
        # are further steps of Newton's method.
        for flux in self._laws[:, snapshot.size :] / pilot.fit.durations:
            batch = snapshot.batch(
                self._engine,
                counts,
                run.rng,
                max_steps=run.longest_path,
                mean_steps=pilot.mean_steps,
            )
            if control:
                batch = dataclasses.replace(batch, chain=control.chain, reading=control.reading)
            with run.phase("simulate"):
                powers, arrivals = snapshot.course.moments(
                    batch, [*self._residuals, flux / counts], run.path_limits
                )
            excursions.count(run, batch, powers[:, -1, 0].sum(), control)
            expected = np.bincount(
                earlier.ends, np.repeat(flux / earlier.counts, earlier.counts), snapshot.nodes
            )
            halves.append((powers, np.append(arrivals, np.zeros(snapshot.exits)) - expected))
        surplus = self._surplus + total * np.array([half[1] for half in halves])
        with run.phase("solve"):
            moved = pilot.fit.run.solution.respond(
                surplus / (self._counts.sum() + total), run.limits
            )
        run.spend(pilot.respond_work)
        self._powers += [half[0] for half in halves]
        self._counts, self._surplus, self._laws = (
            self._counts + counts,
            surplus,
            self._start + moved,
        )

    def evidence(self) -> Evidence:
        shifts, fluxes, outside = self._estimate(self._laws)
        counts, flux = 2 * self._counts, np.hypot(*fluxes) / np.sqrt(2)
        powers = np.nan_to_num(self._powers.sum(axis=0), posinf=1e300, neginf=-1e300)
        errors, skewness, support = _spread(counts, powers[:, :-2]).of_estimate(flux)
        self.correction = shifts - self._estimate(np.array([self._start] * 2))[0]
        before = self._pilot.fit.flux
        moved = ratio(np.abs(fluxes.mean(axis=0) - before).sum(), before.sum())
        support, self._lumpiest = trusted_support(self.size, support, self._lumpiest)
        return Evidence(
            shifts,
            errors,
            skewness,
            support,
            length_support(flux / counts, powers[:, -2:, 1], powers[:, -2:, 3]),
            weighted_sum(flux, np.sqrt(powers[:, :-2, 1] / counts[:, None])),
            self._pilot.fit.flux / counts,
            self.size,
            outside,
            self._pilot.time_outside(counts),
            np.abs(self.correction) * min(float(moved), 1.0),
        )

    def _estimate(self, laws: Floats) -> tuple[Floats, Floats, float]:
        size = self._pilot.snapshot.size
        fluxes = laws[:, size:] / self._pilot.fit.durations
        averages = self._powers[..., 0] / self._counts[:, None]
        sums = (weighted_sum(fluxes[0], averages[1]) + weighted_sum(fluxes[1], averages[0])) / 2
        total = laws[:, :size].sum() / 2 + sums[-2]
        return sums[:-2] / total, fluxes / total, float(sums[-2] / total)


def _spread(counts: Floats, powers: Floats) -> Spread:
    first, second, third, fourth = np.moveaxis(powers, -1, 0)
    mean = first / counts[:, None]
    with np.errstate(over="ignore", invalid="ignore"):
        central = (
            second - mean * first,
            third - mean * (3 * second - 2 * mean * first),
            fourth - mean * (4 * third - mean * (6 * second - 3 * mean * first)),
        )
    # What is left of equal values is rounding.
    varies = central[0] > 1e-13 * second
    return Spread(counts, *(np.nan_to_num(np.where(varies, moment, 0)) for moment in central))


def trusted_support(size: int, support: Floats, lumpiest: Floats) -> tuple[Floats, Floats]:
    """The effective size to go by, and the most excursions that an effective one has taken.

    An excursion that once outweighed the sample stays on record. And an infinite variance keeps
    the effective size in the tens however large the sample, so a very lumpy one counts for less.
    """
    lumpiest = np.maximum(lumpiest, ratio(size, support))
    suspicion = 1 + 2 * np.log10(np.maximum(lumpiest / _VERY_LUMPY, 1))
    return ratio(size, lumpiest * suspicion), lumpiest
