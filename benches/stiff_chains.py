"""Large finite chains of many shapes. Each function gives rates, a reward and its exact mean.

The mean is None where no closed form holds on the truncated chain.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse, stats
from scipy.sparse import csgraph

Chain = tuple[sparse.csr_array, np.ndarray, float | None]
# The rate as a function of the variables, and the change in them.
Event = tuple[Callable[..., Any], Sequence[int]]


def on_lattice(kept: np.ndarray, events: list[Event]) -> tuple[sparse.csr_array, np.ndarray]:
    """The rates and variables of the largest class among the points that are `kept`."""
    points = np.argwhere(kept)
    nodes = np.full(kept.shape, -1, np.int32)
    nodes[kept] = np.arange(len(points))
    parts = []
    for rate, change in events:
        rates, ends = rate(*points.T) * np.ones(len(points)), points + change
        sources = np.flatnonzero((rates > 0) & ((ends >= 0) & (ends < kept.shape)).all(axis=1))
        targets = nodes[tuple(ends[sources].T)]
        sources = sources[targets >= 0].astype(np.int32)
        parts.append((rates[sources], sources, targets[targets >= 0]))
    rates, sources, targets = map(np.concatenate, zip(*parts, strict=True))
    weights = sparse.csr_array((rates, (sources, targets)), shape=(len(points),) * 2)
    labels = csgraph.connected_components(weights, connection="strong")[1]
    largest = labels == np.bincount(labels).argmax()
    return weights[largest][:, largest], points[largest].T.astype(float)


def likeliest(laws: list[np.ndarray], size: int) -> np.ndarray:
    """About `size` points, the likeliest under independent variables with these laws."""
    logs = sum(np.ix_(*map(np.log, laws)))
    return logs >= np.partition(logs.ravel(), -size)[-size]


def poissons(means: Sequence[float], size: int, width: int) -> np.ndarray:
    return likeliest([stats.poisson.pmf(range(width), mean) for mean in means], size)


def isomers(fast: float, size: int = 150_000, scale: float = 1.0) -> Chain:
    """Two isomerisations, `fast` times faster than the turnover."""
    events: list[Event] = [
        (lambda a, b, c, d: 4 * scale, (1, 0, 0, 0)),
        (lambda a, b, c, d: b, (0, -1, 1, 0)),
        (lambda a, b, c, d: d / 2, (0, 0, 0, -1)),
        (lambda a, b, c, d: fast * a, (-1, 1, 0, 0)),
        (lambda a, b, c, d: 2 * fast * b, (1, -1, 0, 0)),
        (lambda a, b, c, d: fast * c, (0, 0, -1, 1)),
        (lambda a, b, c, d: fast * d / 2, (0, 0, 1, -1)),
    ]
    kept = poissons(scale * np.array([8, 4, 4, 8]), size, round(40 * scale**0.6))
    weights, variables = on_lattice(kept, events)
    return weights, variables[3] ** 2, None


def call_centre(size: int = 700_000) -> Chain:
    """A voice menu, 100 agents and wrap-up."""
    calls = np.cumprod(np.append(1, 92 / np.minimum(np.arange(1, 400), 100)))
    laws = [stats.poisson.pmf(range(70), 92 / 5), calls, stats.poisson.pmf(range(120), 46)]
    events: list[Event] = [
        (lambda menu, n, wrap: 92, (1, 0, 0)),
        (lambda menu, n, wrap: 5 * menu, (-1, 1, 0)),
        (lambda menu, n, wrap: np.minimum(n, 100), (0, -1, 1)),
        (lambda menu, n, wrap: 2 * wrap, (0, 0, -1)),
    ]
    weights, variables = on_lattice(likeliest(laws, size), events)
    return weights, np.maximum(variables[1] - 100, 0), None


def tandem(most: int = 143) -> Chain:
    """Three queues at load 0.9, with at most `most` jobs. The product form survives the cut."""
    events: list[Event] = [
        (lambda *_: 0.9, (1, 0, 0)),
        *((lambda *_: 1, change) for change in [(-1, 1, 0), (0, -1, 1), (0, 0, -1)]),
    ]
    jobs = np.arange(most + 1)
    weights, variables = on_lattice(sum(np.ix_(jobs, jobs, jobs)) <= most, events)
    return weights, variables.sum(0), np.average(jobs, weights=(jobs + 1) * (jobs + 2) * 0.9**jobs)


def two_queues(side: int) -> Chain:
    """Independent bounded queues at load 0.99."""
    line = sparse.diags_array([1.0, 0.99], offsets=[-1, 1], shape=(side, side))
    jobs = np.arange(side, dtype=float)
    weights = sparse.csr_array(sparse.kronsum(line, line))
    return weights, np.tile(jobs, side), np.average(jobs, weights=0.99**jobs)


def _poisson_mean(variables: np.ndarray, means: Sequence[float], reward: np.ndarray) -> float:
    """A reversible network keeps its product of Poisson laws on any set of states."""
    logs = stats.poisson.logpmf(variables.T, means).sum(axis=1)
    return float(np.average(reward, weights=np.exp(logs)))


def dimers(fast: float = 1e6, size: int = 200_000) -> Chain:
    """Fast dimerisation 2A ⇌ B, with slow turnover of A, and slow B ⇌ C."""
    events: list[Event] = [
        (lambda a, b, c: 40, (1, 0, 0)),
        (lambda a, b, c: a, (-1, 0, 0)),
        (lambda a, b, c: fast * a * (a - 1) / 50, (-2, 1, 0)),
        (lambda a, b, c: fast * b, (2, -1, 0)),
        (lambda a, b, c: b, (0, -1, 1)),
        (lambda a, b, c: c, (0, 1, -1)),
    ]
    weights, variables = on_lattice(poissons([40, 32, 32], size, 130), events)
    return weights, variables[2] ** 2, _poisson_mean(variables, [40, 32, 32], variables[2] ** 2)


def binding(fast: float = 1e6, size: int = 200_000) -> Chain:
    """Fast binding A + B ⇌ C, with slow turnover of A and B; a tail of C."""
    events: list[Event] = [
        (lambda a, b, c: 30, (1, 0, 0)),
        (lambda a, b, c: a, (-1, 0, 0)),
        (lambda a, b, c: 10, (0, 1, 0)),
        (lambda a, b, c: b / 2, (0, -1, 0)),
        (lambda a, b, c: fast * a * b / 20, (-1, -1, 1)),
        (lambda a, b, c: fast * c, (1, 1, -1)),
    ]
    weights, variables = on_lattice(poissons([30, 20, 30], size, 130), events)
    reward = (variables[2] > 70) * 1.0
    return weights, reward, _poisson_mean(variables, [30, 20, 30], reward)


def _flips(count: int, rate: Callable[[int, Any], Any], extra: int = 0) -> list[Event]:
    """Bit i flips at `rate(i, variables)`. The `extra` variables come last."""
    steps = np.eye(count, count + extra, dtype=int)
    return [(lambda *x, i=i: rate(i, x), sign * steps[i]) for i in range(count) for sign in (1, -1)]


def _dense_mean(rates: np.ndarray, reward: np.ndarray) -> float:
    """By elimination without subtraction."""
    for k in range(len(rates) - 1, 0, -1):
        rows = np.flatnonzero(rates[:k, k])
        rates[rows, k] /= rates[k, :k].sum()
        rates[rows, :k] += np.outer(rates[rows, k], rates[k, :k])
    law = np.ones(len(rates))
    for k in range(1, len(rates)):
        law[k] = law[:k] @ rates[:k, k]
    return float(np.average(reward, weights=law))


def on_off_sources(count: int = 12, room: int = 300) -> Chain:
    """Slow sources feed a buffer. The truth comes from counting the sources that are on."""
    peak, job = 1.92 / count, np.eye(count + 1, dtype=int)[-1]
    events = _flips(count, lambda i, x: 0.005 * (1 + x[i]), 1)
    events += [(lambda *x: peak * sum(x[:-1]), job), (lambda *_: 1, -job)]
    weights, variables = on_lattice(np.ones((2,) * count + (room + 1,), bool), events)
    counted: list[Event] = [
        (lambda n, on: 0.005 * (count - on), (0, 1)),
        (lambda n, on: 0.01 * on, (0, -1)),
        (lambda n, on: peak * on, (1, 0)),
        (lambda n, on: 1, (-1, 0)),
    ]
    lumped, (jobs, _) = on_lattice(np.ones((room + 1, count + 1), bool), counted)
    return weights, (variables[-1] > 200) * 1.0, _dense_mean(lumped.toarray(), jobs > 200)


def slow_promoter() -> Chain:
    """A gene that switches once in 1e5 lifetimes, with mRNA, protein and folded protein."""
    events: list[Event] = [
        (lambda g, m, p, f: 3e-5, (1, 0, 0, 0)),
        (lambda g, m, p, f: 1e-5, (-1, 0, 0, 0)),
        (lambda g, m, p, f: 1 + 5 * g, (0, 1, 0, 0)),
        (lambda g, m, p, f: m, (0, -1, 0, 0)),
        (lambda g, m, p, f: 2 * m, (0, 0, 1, 0)),
        (lambda g, m, p, f: p, (0, 0, -1, 1)),
        (lambda g, m, p, f: f / 2, (0, 0, 0, -1)),
    ]
    weights, variables = on_lattice(np.ones((2, 32, 64, 90), bool), events)
    return weights, variables[3], 4 * (1 + 5 * 0.75)


def rare_failures(count: int = 18) -> Chain:
    """Unlike components; five or more are down."""
    fail, mend = 1e-4 * np.geomspace(0.3, 3, count), np.resize([1, 0.25, 0.5, 0.1, 2], count)
    events = _flips(count, lambda i, x: np.where(x[i], mend[i], fail[i]))
    weights, variables = on_lattice(np.ones((2,) * count, bool), events)
    down = np.ones(1)
    for chance in fail / (fail + mend):
        down = np.convolve(down, [1 - chance, chance])
    return weights, (variables.sum(0) >= 5) * 1.0, down[5:].sum()


def cold_ising(count: int = 18, coupling: float = 3.0, field: float = 0.02) -> Chain:
    """Glauber dynamics on a ring; the share of spins that are up."""

    def flip(i: int, x: Any) -> Any:
        local = 2 * coupling * (x[i - 1] + x[(i + 1) % count] - 1) + field
        return 1 / (1 + np.exp(2 * (2 * x[i] - 1) * local))

    weights, variables = on_lattice(np.ones((2,) * count, bool), _flips(count, flip))
    spins = 2 * variables - 1
    logs = (coupling * spins * np.roll(spins, 1, axis=0) + field * spins).sum(0)
    return weights, variables.mean(0), np.average(variables.mean(0), weights=np.exp(logs))


def two_wells(side: int = 64, barrier: float = 20.0) -> Chain:
    """A walk in three dimensions with a smooth barrier between two wells; the upper well."""

    def energy(*point: Any) -> Any:
        x, y, z = (3.2 * (value / (side - 1) - 0.5) for value in point)
        return barrier * (x**2 - 1) ** 2 + x / 2 + 4 * (y - x / 2) ** 2 + 6 * z**2

    def step(change: np.ndarray) -> Event:
        return lambda *x: np.exp((energy(*x) - energy(*(x + change[:, None]))) / 2), change

    events = [step(sign * axis) for axis in np.eye(3, dtype=int) for sign in (1, -1)]
    weights, variables = on_lattice(np.ones((side,) * 3, bool), events)
    reward = (variables[0] > side / 2) * 1.0
    return weights, reward, np.average(reward, weights=np.exp(-energy(*variables)))


def jackson_tail(most: int = 58, level: int = 52) -> Chain:
    """Four machines with rework and at most `most` jobs; more than `level` are present."""
    routing = np.array([[0, 0.6, 0.4, 0], [0, 0, 0.2, 0.8], [0, 0.1, 0, 0.9], [0.25, 0, 0, 0]])
    outside, loads, unit = [1, 0.3, 0, 0], np.array([0.7, 0.55, 0.45, 0.6]), np.eye(4, dtype=int)
    speeds = np.linalg.solve(np.eye(4) - routing.T, outside) / loads
    moves = [(outside[i], unit[i]) for i in range(4)]
    moves += [(speeds[i] * (1 - math.fsum(routing[i])), -unit[i]) for i in range(4)]
    moves += [(speeds[i] * routing[i, j], unit[j] - unit[i]) for i, j in np.argwhere(routing)]
    events: list[Event] = [(lambda *_, rate=rate: rate, change) for rate, change in moves]
    weights, variables = on_lattice(sum(np.ix_(*[np.arange(most + 1)] * 4)) <= most, events)
    reward = (variables.sum(0) > level) * 1.0
    return weights, reward, np.average(reward, weights=np.exp(np.log(loads) @ variables))
