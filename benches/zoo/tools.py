"""What the models share: a short way to state one, and exact solvers."""

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import spsolve

ALL = []


def listed(function):
    ALL.append(function)
    return function


def build(kind, variables, events):
    """`variables` is names, or maps a name to (initial, high). An integer update is a change."""
    m = kind()
    for name in variables:
        initial, high = variables[name] if isinstance(variables, dict) else (0, None)
        m.var(name, initial=initial, high=high)
    for rate, changes, *guard in events:
        updates = {v: c if isinstance(c, str) else f"{v} + ({c})" for v, c in changes.items()}
        rate = rate if isinstance(rate, str) else float(rate)
        m.event(rate, updates, when=guard[0] if guard else None)
    return m


def names(prefix, count):
    return [f"{prefix}{i}" for i in range(count)]


def total(terms):
    return "(" + " + ".join(terms) + ")"


def bits(variables, initial=0):
    return dict.fromkeys(variables, (initial, 1))


def birth_death(births, deaths):
    """The law on 0..n, from the rates up out of 0..n-1 and down out of 1..n."""
    logs = np.concatenate([[0], np.cumsum(np.log(births) - np.log(deaths))])
    return np.exp(logs - special.logsumexp(logs))


def convolve(laws, size=None):
    out = np.ones(1)
    for law in laws:
        out = np.convolve(out, law)[:size]
    return out


def law_of(rates):
    """The stationary law of a small dense matrix of rates, by GTH."""
    a = np.array(rates, float)
    for k in range(len(a) - 1, 0, -1):
        a[:k, k] /= a[k, :k].sum()
        a[:k, :k] += np.outer(a[:k, k], a[k, :k])
    law = np.ones(len(a))
    for k in range(1, len(a)):
        law[k] = law[:k] @ a[:k, k]
    return law / law.sum()


def generator(rates):
    rates = np.array(rates, float)
    return rates - np.diag(rates.sum(axis=1))


def sparse_mean(transitions, start, reward):
    states, index, entries = [start], {start: 0}, []
    for i, state in enumerate(states):
        for target, rate in transitions(state):
            if rate > 0:
                if target not in index:
                    index[target] = len(states)
                    states.append(target)
                entries += [(index[target], i, rate), (i, i, -rate)]
    rows, columns, values = zip(*entries, strict=False)
    q = sparse.csc_array((values, (rows, columns)))
    law = np.concatenate([[1], spsolve(q[1:, 1:], -q[1:, [0]].toarray().ravel())])
    return float(law @ np.array([reward(s) for s in states], float) / law.sum())
