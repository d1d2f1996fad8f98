"""Random models with exact answers: `draw(seed)` gives a model, a reward and its mean.

Five families, each alone or under a random environment, which is slow or fast. The rewards are
means, second moments and tails down to 1e-9. Some reaction networks are stiff.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import linalg, special, stats
from zoo.tools import birth_death, build, convolve, generator, law_of, names, total

import cosimla_rs as cs


@dataclass
class Network:
    """Events as the zoo states them. `laws` has, for some sums of variables, their exact law."""

    variables: dict
    events: list
    laws: dict = field(default_factory=dict)
    # Where laws are unknown: for some sums, their mean and second moment.
    moments: dict = field(default_factory=dict)
    # The same network with rates that depend on `env`, given the rates between its phases.
    modulated: Callable | None = None


@dataclass
class Case:
    family: str
    environment: str
    kind: str
    model: cs.Model
    reward: str
    truth: float


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(math.log(low), math.log(high), size))


def free(variables):
    return dict.fromkeys(variables, (0, None))


def routing(rng, size):
    """A ring with random chords, as a stochastic matrix."""
    matrix = np.roll(np.eye(size), 1, axis=1) + rng.random((size, size)) * (
        rng.random((size, size)) < 0.3
    )
    np.fill_diagonal(matrix, 0)
    return matrix / matrix.sum(axis=1, keepdims=True)


def services(queues, rates, servers, moves):
    """`moves` has a further column for leaving, if the network is open."""
    return [
        (f"{rates[i] * p} * min({q}, {servers[i]})", {q: -1} | dict.fromkeys(queues[j : j + 1], 1))
        for i, q in enumerate(queues)
        for j, p in enumerate(moves[i])
        if p > 0
    ]


def jackson(rng):
    size = rng.integers(2, 8)
    q, servers, loads = (
        names("q", size),
        rng.choice([1, 1, 2, 5], size),
        rng.uniform(0.2, 0.85, size),
    )
    stay = rng.uniform(0.3, 0.8, (size, 1))
    moves, outside = (
        routing(rng, size) * stay,
        np.append(1, rng.random(size - 1) * (rng.random(size - 1) < 0.4)),
    )
    flows = np.linalg.solve(np.eye(size) - moves.T, outside)
    rates = flows / loads / servers
    events = [(a, {v: 1}) for a, v in zip(outside, q, strict=True) if a]
    events += services(q, rates, servers, np.hstack([moves, 1 - stay]))
    busy = np.minimum(np.arange(1, 600), servers[:, None]) * rates[:, None]
    laws = [birth_death(np.full(599, flow), own) for flow, own in zip(flows, busy, strict=True)]
    return Network(free(q), events, {q[-1]: laws[-1], total(q): convolve(laws)})


def closed(rng):
    size, jobs = rng.integers(3, 8), int(rng.integers(5, 50))
    q, servers, moves = names("q", size), rng.choice([1, 1, 2, jobs], size), routing(rng, size)
    visits = law_of(moves)
    rates = visits / rng.uniform(0.5, 1, size) / np.minimum(servers, 3)
    busy = np.minimum(np.arange(1, jobs + 1), servers[:, None]) * rates[:, None]
    weights = np.cumprod(np.column_stack([np.ones(size), visits[:, None] / busy]), axis=1)

    def law(count):
        joint = convolve(weights[:count], jobs + 1) * convolve(weights[count:], jobs + 1)[::-1]
        return joint / joint.sum()

    variables = dict.fromkeys(q, (0, jobs)) | {q[-1]: (jobs, jobs)}
    return Network(
        variables, services(q, rates, servers, moves), {q[0]: law(1), total(q[:2]): law(2)}
    )


def first_order(rng):
    """Conversions, and for half of them catalysis too. Without that the counts are Poisson."""
    size, catalysis = rng.integers(2, 6), rng.random() < 0.5
    x, unit = names("x", size), np.eye(size, dtype=int)
    reactions = [(log_uniform(rng, 0.3, 2), i, -unit[i]) for i in range(size)]
    for i in range(1, size):
        source = rng.integers(i)
        reactions.append(
            (log_uniform(rng, 0.3, 3), source, unit[i] - unit[source] * (not catalysis))
        )
    inflow = log_uniform(rng, 2, 30)
    drift = sum(rate * np.outer(jump, unit[source]) for rate, source, jump in reactions)
    events = [
        (f"{rate} * {x[source]}", {v: int(c) for v, c in zip(x, jump, strict=True) if c})
        for rate, source, jump in reactions
    ]

    def moments(phases, inflows):
        """By the equations for E[x; phase] and E[x xᵀ; phase]."""
        law, flips, eye = law_of(phases), generator(phases).T, np.eye(len(phases))
        first = np.linalg.solve(
            np.kron(eye, drift) + np.kron(flips, unit), -np.kron(law * inflows, unit[0])
        )
        sources = []
        for mean, rate, share in zip(first.reshape(-1, size), inflows, law, strict=True):
            noise = sum(k * mean[i] * np.outer(jump, jump) for k, i, jump in reactions)
            cross = np.outer(unit[0], mean)
            sources.append(noise + rate * (cross + cross.T + share * np.outer(unit[0], unit[0])))
        both = np.kron(drift, unit) + np.kron(unit, drift)
        second = linalg.solve(
            np.kron(eye, both) + np.kron(flips, np.eye(size**2)), -np.ravel(sources)
        )
        first, second = (
            first.reshape(-1, size).sum(axis=0),
            second.reshape(-1, size, size).sum(axis=0),
        )
        return {x[-1]: (first[-1], second[-1, -1]), total(x): (first.sum(), second.sum())}

    def modulated(phases):
        inflows = inflow * np.append(1, rng.choice([0, 0.3, 2], len(phases) - 1))
        births = [(rate, {x[0]: 1}, f"env == {at}") for at, rate in enumerate(inflows) if rate]
        return Network(free(x), events + births, moments=moments(phases, inflows))

    plain = moments(np.zeros((1, 1)), np.array([inflow]))
    laws = {} if catalysis else {k: stats.poisson.pmf(range(500), m) for k, (m, _) in plain.items()}
    return Network(free(x), [*events, (inflow, {x[0]: 1})], laws, plain, modulated)


def balanced(rng):
    """Cycles of complexes, each with the same flow all round, so the counts are Poisson."""
    size = rng.integers(2, 6)
    x, means, unit = names("x", size), log_uniform(rng, 1, 15, size), np.eye(size, dtype=int)
    cycles = [([0 * unit[i], unit[i]], means[i] * log_uniform(rng, 0.3, 2)) for i in range(size)]
    stiffness = log_uniform(rng, 1e2, 1e6) if size < 5 and rng.random() < 0.2 else 1
    for at in range(rng.integers(1, 4)):
        complexes = {
            tuple(unit[rng.integers(size, size=n)].sum(axis=0)) for n in (2, 1, rng.integers(1, 3))
        }
        cycles.append(
            (np.array(sorted(complexes)), log_uniform(rng, 2, 20) * (stiffness if at == 0 else 1))
        )
    events = []
    for complexes, flow in cycles:
        for before, after in zip(complexes, np.roll(complexes, 1, axis=0), strict=True):
            ways = [
                f"({v} - {k})" for v, count in zip(x, before, strict=True) for k in range(count)
            ]
            change = {v: int(c) for v, c in zip(x, after - before, strict=True) if c}
            events.append((" * ".join([str(flow / (means**before).prod()), *ways]), change))
    sums = {x[-1]: means[-1], total(x): means.sum()}
    return Network(free(x), events, {k: stats.poisson.pmf(range(300), m) for k, m in sums.items()})


def dependability(rng):
    """Unlike components, each with its own repairer or all sharing one."""
    count, shared = rng.integers(4, 31), rng.random() < 0.4
    d, repairs = names("d", count), log_uniform(rng, 0.2, 2, count)
    failures = log_uniform(rng, 1e-3, 0.5) / count * log_uniform(rng, 0.3, 3, count)
    share, variables = f" / {total(d)}" if shared else "", dict.fromkeys(d, (0, 1))

    def events(failures, repairs):
        ups = [(f, {v: 1}, f"{v} == 0") for v, f in zip(d, failures, strict=True)]
        return ups + [
            (f"{r}{share}", {v: -1}, f"{v} == 1") for v, r in zip(d, repairs, strict=True)
        ]

    def modulated(phases):
        """Like components in storms, solved by lumping."""
        rates, k = (
            failures[0] * np.append(1, log_uniform(rng, 2, 100, len(phases) - 1)),
            np.arange(count),
        )
        down = np.diag(repairs[0] * (np.ones(count) if shared else k + 1), -1)
        blocks = linalg.block_diag(*(np.diag(rate * (count - k), 1) + down for rate in rates))
        law = (
            law_of(blocks + np.kron(phases, np.eye(count + 1))).reshape(len(phases), -1).sum(axis=0)
        )
        rate = total(f"{rate} * (env == {at})" for at, rate in enumerate(rates))
        return Network(variables, events([rate] * count, [repairs[0]] * count), {total(d): law})

    law = (
        convolve([1, x] for x in failures / repairs)
        * special.factorial(np.arange(count + 1)) ** shared
    )
    return Network(variables, events(failures, repairs), {total(d): law / law.sum()}, {}, modulated)


FAMILIES = jackson, closed, first_order, balanced, dependability


def with_environment(network, rng, slow):
    """The network in an environment, and a weight for its reward with the mean of that.

    The phases change some rates, where that has an exact answer. Otherwise they speed up, slow
    down or freeze the whole network, which leaves its law alone, and they weigh the reward.
    """
    count, pace = (
        rng.integers(2, 4),
        log_uniform(rng, 1e-7, 1e-2) if slow else log_uniform(rng, 0.3, 30),
    )
    phases = pace * routing(rng, count) * log_uniform(rng, 0.3, 3, (count, 1))
    weight = "1", 1.0
    if network.modulated:
        network = network.modulated(phases)
    else:
        speeds = np.append(1, rng.choice([0, 0.2, 3], count - 1))
        speed = total(f"{s} * (env == {at})" for at, s in enumerate(speeds))
        network.events = [(f"{speed} * ({rate})", *rest) for rate, *rest in network.events]
        weight = "(1 + env)", law_of(phases) @ (1 + np.arange(count))
    network.variables = network.variables | {"env": (0, count - 1)}
    network.events += [
        (phases[i, j], {"env": str(j)}, f"env == {i}") for i, j in np.argwhere(phases)
    ]
    return network, weight


def draw(seed):
    rng = np.random.default_rng([2026, seed])
    family, environment = (
        FAMILIES[seed % len(FAMILIES)],
        rng.choice(["none", "none", "slow", "fast"]),
    )
    network, (weight, factor) = family(rng), ("1", 1.0)
    if environment != "none":
        network, (weight, factor) = with_environment(network, rng, environment == "slow")
    kind = rng.choice(["mean", "second moment", "tail"][: 2 + bool(network.laws)])
    count = rng.choice(sorted(network.laws or network.moments))
    if kind == "tail":
        tails = np.cumsum(network.laws[count][::-1])[::-1]
        level = max(
            1, np.flatnonzero(tails >= log_uniform(rng, 1e-9, 1) ** rng.choice([0.3, 1]))[-1]
        )
        reward, truth = f"({count} >= {level})", tails[level]
    else:
        power, law = 1 + (kind != "mean"), network.laws.get(count)
        truth = (
            network.moments[count][power - 1] if law is None else law @ np.arange(len(law)) ** power
        )
        reward = f"{count} ** {power}"
    model = build(cs.CTMC, network.variables, network.events)
    reward = reward if weight == "1" else f"{weight} * {reward}"
    return Case(family.__name__, str(environment), str(kind), model, reward, float(factor * truth))
