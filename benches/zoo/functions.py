"""Models that are stated as functions."""

import numpy as np
from scipy import stats

from .networks import JOB_SHOP
from .reliability import component_rates
from .stations import preemptive
from .tools import convolve, listed


@listed
def wright_fisher_function(cs, size=300):
    """Wright-Fisher with rare mutation as a function, heterozygosity; moment recursion."""
    u, v = 1e-5, 3e-5

    def transitions(n):
        return enumerate(
            stats.binom.pmf(range(size + 1), size, u + (1 - u - v) * n / size).tolist()
        )

    mean, keep = u / (u + v), (1 - u - v) ** 2
    variance = mean * (1 - mean) / size / (1 - keep * (1 - 1 / size))
    model = cs.DTMC.from_function(transitions, initial=0)
    return model, lambda n: 2 * n / size * (1 - n / size), 2 * (mean * (1 - mean) - variance)


@listed
def jackson_function(cs, scale=1):
    """`jackson_rework` as a function; Jackson's product form."""
    (outside, routing), loads = JOB_SHOP, scale * np.array([0.9, 0.7, 0.5, 0.8])
    mu = (np.linalg.solve(np.eye(4) - np.transpose(routing), outside) / loads).tolist()

    def moved(state, i, j):
        return tuple(n - (k == i) + (k == j) for k, n in enumerate(state))

    def transitions(state):
        for i in range(4):
            if outside[i]:
                yield moved(state, None, i), outside[i]
            for j, p in enumerate([*routing[i], 1 - sum(routing[i])]):
                if state[i] and p > 1e-12:
                    yield moved(state, i, j), mu[i] * p

    return cs.CTMC.from_function(transitions, initial=(0,) * 4), sum, (loads / (1 - loads)).sum()


@listed
def priority_function(cs, scale=1):
    """`priority_preemptive` as a function; the preemptive-resume formula."""
    lam, mu, truth = preemptive(scale)

    def transitions(n):
        for k in range(5):
            yield (*n[:k], n[k] + 1, *n[k + 1 :]), lam[k]
            if n[k] and not any(n[:k]):
                yield (*n[:k], n[k] - 1, *n[k + 1 :]), mu[k]

    return cs.CTMC.from_function(transitions, initial=(0,) * 5), lambda n: n[4], truth


@listed
def fcfs_function(cs, load=0.6):
    """Two classes in one FCFS line, as a string, mean jobs; Pollaczek-Khinchine."""

    def transitions(line):
        yield from [(line + "s", load), (line + "L", load / 4)]
        if line:
            yield line[1:], 2.0 if line[0] == "s" else 0.5

    truth = load + 1.25 * load * (load / 4 + load) / (1 - load)
    return cs.CTMC.from_function(transitions, initial=""), len, truth


@listed
def lru_function(cs, items=14, slots=5):
    """An LRU cache under Zipf requests (240,240 states), miss ratio; King's formula."""
    p = 1 / np.arange(1, items + 1)
    p = (p / p.sum()).tolist()

    def transitions(cache):
        for item in range(items):
            yield (item, *(x for x in cache if x != item))[:slots], p[item]

    chances = {frozenset(): 1.0}
    for _ in range(slots):
        before, chances = chances, {}
        for held, chance in before.items():
            rest = 1 - sum(p[x] for x in held)
            for x in set(range(items)) - held:
                chances[held | {x}] = chances.get(held | {x}, 0) + chance * p[x] / rest

    def miss(cache):
        return 1 - sum(p[x] for x in cache)

    model = cs.DTMC.from_function(transitions, initial=tuple(range(slots)))
    return model, miss, sum(chance * miss(held) for held, chance in chances.items())


@listed
def k_out_of_n_function(cs, count=30, failure=1e-4):
    """`k_out_of_30` as a function of the set that is down; Poisson-binomial."""
    f, r = component_rates(count, failure)

    def transitions(down):
        return [(down ^ {i}, r[i] if i in down else f[i]) for i in range(count)]

    truth = convolve(np.column_stack([r, f]) / (f + r)[:, None])[4:].sum()
    return cs.CTMC.from_function(transitions, initial=frozenset()), lambda s: len(s) >= 4, truth
