"""Chains with exact laws, for the tests of the solvers."""

import numpy as np
from checks import birth_death_law
from scipy import sparse, stats

from cosimla_rs._linalg.generator import compact
from cosimla_rs._linalg.solution import Goal, Problem


def product(*lines):
    """The weights and the law of independent birth-death chains, each given by (up, down)."""
    weights, law = sparse.csr_array((1, 1)), np.ones(1)
    for up, down in lines:
        weights = sparse.kronsum(weights, sparse.diags_array([down, up], offsets=[-1, 1]), "csr")
        law = np.kron(birth_death_law(up, down), law)
    return sparse.csr_array(weights), law


def queues(side, *loads):
    return product(*(([load] * (side - 1), [1.0] * (side - 1)) for load in loads))


def wells(rate, side=10):
    """Two wells that are four steps at this rate from the pass, times two flat axes."""
    well = [rate] * 4 + [1.0] * 4, [1.0] * 4 + [2 * rate] * 4
    return product(well, *[([1.0] * (side - 1), [1.0] * (side - 1))] * 2)


def dimers(fast, side=16):
    """Fast 2A ⇌ B, beside slow ∅ ⇌ A and B ⇌ C. The weights, the law, and the count of C."""
    a, b, c = points = np.indices((side,) * 3).reshape(3, -1)
    reactions = [
        (4 + 0 * a, (1, 0, 0)), (a, (-1, 0, 0)), (b, (0, -1, 1)), (c, (0, 1, -1)),
        (fast * a * (a - 1) / 8, (-2, 1, 0)), (fast * b, (2, -1, 0)),
    ]  # fmt: skip
    weights = sparse.csr_array((side**3, side**3))
    for rates, change in reactions:
        ends = points + np.array(change)[:, None]
        able = np.flatnonzero(((ends >= 0) & (ends < side)).all(axis=0))
        targets = np.ravel_multi_index(ends[:, able], (side,) * 3)
        weights += sparse.csr_array((rates[able], (able, targets)), weights.shape)
    law = stats.poisson.pmf(points.T, [4, 2, 2]).prod(axis=1)
    return weights, law / law.sum(), c


def problem(weights, reward, rtol=1e-9, **starts):
    rewards = np.reshape(reward, (len(reward), -1)) * 1.0
    return Problem(compact(weights), np.ones(len(reward), bool), rewards, Goal(rtol), **starts)
