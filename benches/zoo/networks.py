"""Open, closed and loss networks of queues."""

import numpy as np
from scipy import stats

from .tools import birth_death, build, convolve, listed, names, total


def jackson(cs, outside, routing, loads, servers=None):
    """The model with these loads for each server, and the law of each station."""
    size, routing = len(loads), np.array(routing, float)
    servers, q = servers or [1] * size, names("q", size)
    flows = np.linalg.solve(np.eye(size) - routing.T, outside)
    events, laws = [(a, {q[i]: 1}) for i, a in enumerate(outside) if a], []
    for i, c in enumerate(servers):
        mu = flows[i] / loads[i] / c
        for j, p in enumerate([*routing[i], 1 - routing[i].sum()]):
            if p > 1e-12:
                move = {q[i]: -1} | ({q[j]: 1} if j < size else {})
                rate = mu * p if c == 1 else f"{mu * p} * min({q[i]}, {c})"
                events.append((rate, move, f"{q[i]} > 0"))
        laws.append(birth_death(np.full(3000, flows[i]), mu * np.minimum(np.arange(1, 3001), c)))
    return build(cs.CTMC, q, events), laws


def moment(law, power=1):
    return float(law @ np.arange(len(law)) ** power)


JOB_SHOP = [1, 0.3, 0, 0], [[0, 0.6, 0.4, 0], [0, 0, 0.2, 0.8], [0, 0.1, 0, 0.9], [0.25, 0, 0, 0]]


def random_routing(size, seed):
    rng, routing = np.random.default_rng(seed), np.zeros((size, size))
    for i in range(size):
        routing[i, (i + 1) % size] = 0.5
        routing[i, (i + rng.integers(2, size)) % size] = 0.25
    return [1.0] + [0.2 * (i % 3 == 2) for i in range(size - 1)], routing


@listed
def jackson_rework(cs, scale=1):
    """Four machines with rework, mean jobs; Jackson's product form."""
    model, laws = jackson(cs, *JOB_SHOP, scale * np.array([0.9, 0.7, 0.5, 0.8]))
    return model, total(names("q", 4)), sum(map(moment, laws))


@listed
def jackson_overflow(cs, scale=1, level=80):
    """Four machines with rework, P(jobs > 80) near 1e-7; convolution of geometric laws."""
    model, laws = jackson(cs, *JOB_SHOP, scale * np.array([0.8, 0.6, 0.5, 0.7]))
    return model, f"{total(names('q', 4))} > {level}", convolve(laws)[level + 1 :].sum()


@listed
def jackson_web(cs, scale=1):
    """Six tiers with visit ratios 0.05 to 20, second moment of a slow tier; product form."""
    routing = np.zeros((6, 6))
    routing[0, 1], routing[1, 2], routing[1, 3], routing[2, 1] = 1, 0.85, 0.1, 1
    routing[3, 1], routing[3, 4], routing[3, 5], routing[4, 1] = 0.5, 0.475, 0.025, 1
    loads = scale * np.array([0.3, 0.6, 0.4, 0.7, 0.5, 0.8])
    model, laws = jackson(cs, [1, 0, 0, 0, 0, 0], routing, loads)
    return model, "q5 ** 2", moment(laws[5], 2)


@listed
def jackson_buffer_tail(cs, size=8, scale=1, level=20):
    """Eight routers at light load, P(one buffer >= 20) near 1e-6; product form."""
    model, laws = jackson(cs, *random_routing(size, 1), scale * np.linspace(0.2, 0.5, size))
    return model, f"q{size - 1} >= {level}", laws[-1][level:].sum()


@listed
def jackson_twenty(cs, size=20, scale=1):
    """Twenty stations at loads 0.3 to 0.8, mean jobs; product form."""
    model, laws = jackson(cs, *random_routing(size, 2), scale * np.linspace(0.3, 0.8, size))
    return model, total(names("q", size)), sum(map(moment, laws))


@listed
def hospital(cs, servers=(6, 25, 120), loads=(0.7, 0.85, 0.92)):
    """Three multi-server wards with readmission, mean waiting; product of M/M/c laws."""
    routing = [[0, 0.1, 0.5], [0, 0, 0.9], [0, 0.05, 0]]
    model, laws = jackson(cs, [10, 0.5, 1], routing, loads, list(servers))
    waiting = total(f"max(q{i} - {c}, 0)" for i, c in enumerate(servers))
    return model, waiting, sum(moment(law[c:]) for law, c in zip(laws, servers, strict=False))


@listed
def bcmp_sharing(cs, scale=1):
    """Three classes through two processor-sharing servers, mean of the heavy class; BCMP."""
    arrivals, rates = scale * np.array([1, 0.3, 0.02]), np.array([[4, 1, 0.1], [3, 2, 0.2]])
    a, b, events = names("a", 3), names("b", 3), []
    for k in range(3):
        events += [
            (arrivals[k], {a[k]: 1}),
            (f"{rates[0, k]} * {a[k]} / {total(a)}", {a[k]: -1, b[k]: 1}, f"{a[k]} > 0"),
            (f"{rates[1, k]} * {b[k]} / {total(b)}", {b[k]: -1}, f"{b[k]} > 0"),
        ]
    loads = arrivals / rates
    return build(cs.CTMC, a + b, events), "a2 + b2", (loads[:, 2] / (1 - loads.sum(axis=1))).sum()


@listed
def g_network(cs, scale=1):
    """Four queues with negative customers, mean jobs; Gelenbe's product form."""
    plus, minus = scale * np.array([1.0, 0.5, 0.3, 0.2]), np.array([0.1, 0.2, 0, 0.05])
    mu, q, events, loads = np.array([1.3, 1.0, 0.9, 0.6]), names("q", 4), [], np.zeros(4)
    for i in range(4):
        on, ahead, victim = f"{q[i]} > 0", q[(i + 1) % 4], q[(i + 2) % 4]
        events += [
            (plus[i], {q[i]: 1}),
            (minus[i] + 0.3 * mu[i], {q[i]: -1}, on),
            (0.5 * mu[i], {q[i]: -1, ahead: 1}, on),
            (0.2 * mu[i], {q[i]: -1, victim: f"max({victim} - 1, 0)"}, on),
        ]
    for _ in range(2000):
        out = loads * mu
        loads = (plus + 0.5 * np.roll(out, 1)) / (mu + minus + 0.2 * np.roll(out, 2))
    return build(cs.CTMC, q, events), total(q), (loads / (1 - loads)).sum()


def mva(demands, jobs, think=0.0):
    lengths = np.zeros(len(demands))
    for n in range(1, jobs + 1):
        times = demands * (1 + lengths)
        lengths = n * times / (think + times.sum())
    return lengths


@listed
def central_server(cs, jobs=60):
    """Gordon-Newell, a CPU and four disks with 60 jobs, mean CPU queue; MVA."""
    visits, mu = np.array([1, 0.4, 0.3, 0.2, 0.1]), np.array([10, 4.2, 3.5, 2.1, 1.4])
    events = []
    for i in range(1, 5):
        events.append((mu[0] * visits[i], {"q0": -1, f"q{i}": 1}, "q0 > 0"))
        events.append((mu[i], {f"q{i}": -1, "q0": 1}, f"q{i} > 0"))
    variables = dict.fromkeys(names("q", 5), (0, jobs)) | {"q0": (jobs, jobs)}
    return build(cs.CTMC, variables, events), "q0", mva(visits / mu, jobs)[0]


@listed
def terminals(cs, users=300):
    """300 thinking users and seven servers in a loop, mean jobs in service; MVA."""
    mu, q = np.array([60, 35, 45, 33, 80, 50, 40.0]), names("q", 7)
    events = [("0.1 * idle", {"idle": -1, "q0": 1})]
    events += [
        (r, {a: -1, b: 1}, f"{a} > 0") for r, a, b in zip(mu, q, [*q[1:], "idle"], strict=False)
    ]
    variables = {"idle": (users, users)} | dict.fromkeys(q, (0, users))
    return build(cs.CTMC, variables, events), total(q), mva(1 / mu, users, 10).sum()


@listed
def kelly_ring(cs, capacity=30, load=6.0):
    """Loss network, four links and eight routes, blocking of a two-link call; product form."""
    routes = [(i,) for i in range(4)] + [(i, (i + 1) % 4) for i in range(4)]
    n, offered = names("n", 8), [1.5 * load] * 4 + [load] * 4
    used = [
        total(v for v, route in zip(n, routes, strict=False) if link in route) for link in range(4)
    ]
    free = [" and ".join(f"{used[link]} < {capacity}" for link in route) for route in routes]
    events = [(a, {v: 1}, room) for v, a, room in zip(n, offered, free, strict=False)]
    events += [(v, {v: -1}) for v in n]

    def constant(capacities):  # Transfer matrices over the two-link routes.
        k, product = np.arange(capacity + 1), np.eye(capacity + 1)
        for c in capacities:
            room = stats.poisson.cdf(c - k[:, None] - k, 1.5 * load)
            product = product @ (room * stats.poisson.pmf(k, load))
        return np.trace(product)

    truth = 1 - constant([capacity - 1] * 2 + [capacity] * 2) / constant([capacity] * 4)
    return build(cs.CTMC, dict.fromkeys(n, (0, capacity)), events), f"not ({free[4]})", truth


@listed
def multirate_link(cs, capacity=300, scale=1):
    """Four call sizes on one link, blocking of the widest near 1e-3; Kaufman-Roberts."""
    sizes, offered = [1, 2, 6, 16], scale * np.array([50, 20, 8, 2.5])
    n, mu = names("n", 4), [1, 0.5, 0.2, 0.1]
    used, events = total(f"{b} * {v}" for b, v in zip(sizes, n, strict=False)), []
    for v, b, a, r in zip(n, sizes, offered, mu, strict=False):
        events += [(a * r, {v: 1}, f"{used} + {b} <= {capacity}"), (f"{r} * {v}", {v: -1})]
    g = [1.0]
    for c in range(1, capacity + 1):
        g.append(sum(a * b * g[c - b] for a, b in zip(offered, sizes, strict=False) if b <= c) / c)
    return build(cs.CTMC, n, events), f"{used} + 16 > {capacity}", sum(g[-16:]) / sum(g)
