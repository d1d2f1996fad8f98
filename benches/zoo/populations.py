"""Epidemics and genetics."""

import itertools

import numpy as np
from scipy import stats

from .networks import moment
from .reactions import first_order
from .tools import birth_death, bits, build, listed, names, sparse_mean, total


@listed
def sis_import(cs, people=100_000):
    """SIS just above threshold among 100,000 with rare import, mean infected; birth-death."""
    events = [(f"(1.015 * i + 0.001) * (1 - i / {people})", {"i": 1}), ("i", {"i": -1})]
    k = np.arange(people)
    law = birth_death((1.015 * k + 0.001) * (1 - k / people), k + 1)
    return build(cs.CTMC, {"i": (0, people)}, events), "i", moment(law)


@listed
def sis_ward(cs, people=25):
    """SIS among 25 individuals (a bit each) with rare import, mean infected; lumped birth-death."""
    s, k = names("s", people), np.arange(people)
    events = [(f"1 if {v} else 1e-4 + {2 / people} * {total(s)}", {v: f"1 - {v}"}) for v in s]
    law = birth_death((1e-4 + 2 / people * k) * (people - k), k + 1)
    return build(cs.CTMC, bits(s), events), total(s), moment(law)


@listed
def sis_core_group(cs, core=60, rest=600):
    """SIS in a core group and the rest, with import, P(large outbreak); sparse solve."""
    a = f"({core} - a) * (1e-4 + 1.2 * a / {core} + 0.1 * b / {rest})"
    b = f"({rest} - b) * (1e-5 + 0.1 * a / {core} + 0.7 * b / {rest})"
    events = [(a, {"a": 1}), (b, {"b": 1}), ("a", {"a": -1}), ("b", {"b": -1})]

    def transitions(state):
        i, j = state
        yield (i + 1, j), (core - i) * (1e-4 + 1.2 * i / core + 0.1 * j / rest)
        yield (i, j + 1), (rest - j) * (1e-5 + 0.1 * i / core + 0.7 * j / rest)
        yield from [((i - 1, j), i), ((i, j - 1), j)]

    model = build(cs.CTMC, {"a": (0, core), "b": (0, rest)}, events)
    return model, f"b > {rest // 4}", sparse_mean(transitions, (0, 0), lambda s: s[1] > rest // 4)


@listed
def stuttering_chains(cs, r0=0.9, imports=0.05):
    """Subcritical SEIR outbreaks in three towns, second moment of cases; moment equations."""
    reactions = [(imports, None, {0: 1})]
    for town in range(3):
        e, i = 2 * town, 2 * town + 1
        reactions += [(0.5, e, {e: -1, i: 1}), (0.25, i, {i: -1})]
        reactions += [(0.25 * r0 * (0.8 if t == town else 0.1), i, {2 * t: 1}) for t in range(3)]
    model, mean, cov = first_order(cs, 6, reactions)
    return model, "(x1 + x3 + x5) ** 2", cov[1::2, 1::2].sum() + mean[1::2].sum() ** 2


@listed
def moran_selection(cs, size=10_000):
    """Moran with selection and mutation at 1e-8, mean frequency; birth-death product."""
    s, k = 1 + 2 / size, np.arange(size)
    up, down = f"({size} - n) * ({s} * n / {size} + 1e-8)", f"n * (({size} - n) / {size} + 3e-8)"
    law = birth_death((size - k) * (s * k / size + 1e-8), (k + 1) * ((size - k - 1) / size + 3e-8))
    model = build(cs.CTMC, {"n": (0, size)}, [(up, {"n": 1}), (down, {"n": -1})])
    return model, f"n / {size}", moment(law) / size


def moran(cs, size, mutation):
    n = names("n", len(mutation))
    pairs = itertools.permutations(range(len(n)), 2)
    events = [
        (f"{n[i]} * ({n[j]} / {size} + {mutation[j]})", {n[i]: -1, n[j]: 1}) for i, j in pairs
    ]
    variables = dict.fromkeys(n, (0, size)) | {"n0": (size, size)}
    law = stats.betabinom(size, size * mutation[0], size * sum(mutation[1:]))
    return build(cs.CTMC, variables, events), f"(n0 / {size}) ** 2", law.moment(2) / size**2


@listed
def moran_four_bases(cs, size=200):
    """Neutral Moran, four bases, mutation near 1e-6, a second moment; Dirichlet-multinomial."""
    return moran(cs, size, [1e-6, 2e-6, 3e-6, 1.5e-6])
