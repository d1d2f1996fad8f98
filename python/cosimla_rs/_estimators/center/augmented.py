"""The estimator of both COSIMLA papers, as one sparse chain on the centre and its exits.

Each exit is one more state. It holds for the mean duration of its excursions, earns their mean
reward, and jumps to their ends. The long-run average of that chain is the estimate.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ... import _native
from ..._arrays import Floats, ratio, weighted_sum
from ..._linalg.generator import Weights
from ..._linalg.long_run import LongRun, long_run
from ..._linalg.solution import EPSILON, Goal
from ..._simulation.center import Sample, Snapshot


@dataclass(frozen=True)
class Spread:
    """By exit and reward, the central moments 2 to 4 of the residual Z, summed over `counts`."""

    counts: Floats
    second: Floats
    third: Floats
    fourth: Floats

    @classmethod
    def of(cls, sample: Sample, residuals: Floats) -> Spread:
        # The cap keeps fourth powers finite.
        centered = np.clip(sample.deviations(residuals), -1e70, 1e70)
        squares = centered**2
        return cls(
            sample.counts * 1.0, *map(sample.totals, (squares, squares * centered, squares**2))
        )

    @property
    def variances(self) -> Floats:
        return ratio(self.second, self.counts[:, None] - 1)

    def of_estimate(self, flux: Floats) -> tuple[Floats, Floats, Floats]:
        """By reward: the standard error and skewness of Σ f Z̄, and its effective sample size.

        The last is the number of excursions that the variance rests on: (Σ z²)² / Σ z⁴.
        """
        weights = ratio(flux, self.counts)[:, None] * (self.second > 0)
        # Powers of a tiny flux would underflow.
        unit = (np.abs(weights) * np.sqrt(self.second)).max(axis=0, initial=0.0)
        weights = np.clip(ratio(weights, unit), -1e70, 1e70)
        variance = (weights**2 * self.variances * self.counts[:, None]).sum(axis=0)
        third, fourth = (
            (weights**3 * self.third).sum(axis=0),
            (weights**4 * self.fourth).sum(axis=0),
        )
        support = ratio((weights**2 * self.second).sum(axis=0) ** 2, fourth)
        return unit * np.sqrt(variance), ratio(third, variance**1.5), support


@dataclass(frozen=True)
class Fit:
    """The solved chain. Arrays by exit follow the order of the nodes."""

    run: LongRun
    # By exit: the long-run rate of excursions, and their mean duration and steps.
    flux: Floats
    durations: Floats
    steps: Floats
    # By exit and reward, the mean of the exit's class: the α of its residuals.
    exit_means: Floats
    # By excursion and reward: Z = R - αV + h(end) - h(exit).
    residuals: Floats
    # By reward, the numerical error, as a standard error.
    rounding: Floats
    center_mass: float


def augment(snapshot: Snapshot, sample: Sample, rewards: Floats) -> tuple[Weights, Floats]:
    """The generator and rewards of the chain. Every exit needs an excursion in `sample`."""
    durations = sample.totals(sample.durations)
    offsets = np.concatenate([[0], np.cumsum(sample.counts)])
    rates = np.repeat(1 / durations, sample.counts)
    returns = sparse.csr_array(
        (rates, sample.ends.copy(), offsets), (snapshot.exits, snapshot.nodes)
    )
    returns.sum_duplicates()
    weights = sparse.vstack([snapshot.weights, returns], format="csr")
    return weights, _earned(sample, rewards)


def _earned(sample: Sample, rewards: Floats) -> Floats:
    """The rewards of the centre's states, and below them those of the exits."""
    durations = sample.totals(sample.durations)
    return np.vstack([rewards, sample.totals(sample.rewards) / durations[:, None]])


def fit(
    snapshot: Snapshot,
    sample: Sample,
    rewards: Floats,
    initial: Floats,
    limits: _native.Limits,
    *,
    goal: Goal = Goal(),  # noqa: B008
    guess: Floats | None = None,
    potentials: Floats | None = None,
    traced: bool = False,
) -> Fit:
    """Solves the chain of a sample from all exits. `rewards` are those of the centre's states."""
    exits = np.arange(snapshot.size, snapshot.nodes)
    weights, earned = augment(snapshot, sample, rewards)
    limits.check()
    run = long_run(
        weights, earned, initial, limits,
        goal=goal, guess=guess, potentials=potentials, points=snapshot.states, everywhere=exits,
        traced=traced,
    )  # fmt: skip
    return _fit_of(snapshot, sample, run, limits)


def refit(
    snapshot: Snapshot,
    sample: Sample,
    rewards: Floats,
    solved: LongRun,
    goal: Goal,
    limits: _native.Limits,
) -> Fit:
    """The fit of a chain that is `solved` already, with other rewards on the same excursions."""
    law, again = solved.solution.law, solved.solution.again
    if again is None:
        return fit(snapshot, sample, rewards, law, limits, goal=goal, guess=law)
    solution = again(_earned(sample, rewards), limits)
    run = dataclasses.replace(solved, solution=solution, class_means=solution.means[None])
    return _fit_of(snapshot, sample, run, limits)


def _fit_of(snapshot: Snapshot, sample: Sample, run: LongRun, limits: _native.Limits) -> Fit:
    exits = np.arange(snapshot.size, snapshot.nodes)
    solution, counts = run.solution, sample.counts.astype(float)
    durations = sample.totals(sample.durations) / counts
    # From the centre's side. An exit's own mass over its duration would be the same, but for an
    # iteration that kept the mass of an earlier sample: then the flux would follow this sample's
    # noise in the durations, which is bias.
    flux, heights = (snapshot.weights.T @ solution.law[: snapshot.size])[exits], solution.potentials
    exit_means = run.class_means[np.maximum(run.labels[exits], 0)]
    limits.check()
    residuals = residuals_of(sample, exit_means, heights)
    return Fit(
        run,
        flux,
        durations,
        sample.totals(sample.steps) / counts,
        exit_means,
        residuals,
        solution.errors / 2 + rounding_outside(flux, heights[exits]),
        1 - math.fsum(solution.law[exits]),
    )


def rounding_outside(flux: Floats, potentials: Floats) -> Floats:
    """By reward. Behind a barrier the exits' potentials are huge, and differences lose digits."""
    return np.asarray(4 * EPSILON * (flux[:, None] * np.abs(potentials)).sum(axis=0))


def residuals_of(sample: Sample, means: Floats, potentials: Floats) -> Floats:
    """Z for each excursion, with `means` by start. Further rewards of the sample are ignored."""
    counts = sample.counts
    start = np.repeat(potentials[sample.batch.starts], counts, axis=0)
    excess = (
        sample.rewards[:, : means.shape[1]]
        - np.repeat(means, counts, 0) * sample.durations[:, None]
    )
    return np.asarray(excess + (potentials[sample.ends] - start))


def length_support(weights: Floats, squares: Floats, fourths: Floats) -> float:
    """The least effective sample size of some lengths, from their sums of powers by exit."""
    weights = ratio(weights, weights.max(initial=0))
    return float(
        ratio(weighted_sum(weights**2, squares) ** 2, weighted_sum(weights**4, fourths)).min()
    )
