"""Reaction networks."""

import itertools

import numpy as np
from scipy import linalg, stats

from .tools import build, generator, law_of, listed, names, total


def first_order(cs, size, reactions):
    """Reactions are (rate, reactant or None, changes). The model, its mean and its covariance."""
    x, drift, inflow, events = names("x", size), np.zeros((size, size)), np.zeros(size), []
    jumps = [np.array([changes.get(i, 0) for i in range(size)]) for _, _, changes in reactions]
    for (rate, source, changes), jump in zip(reactions, jumps, strict=False):
        propensity = rate if source is None else f"{rate} * {x[source]}"
        events.append((propensity, {x[i]: c for i, c in changes.items()}))
        (inflow if source is None else drift[:, source])[:] += rate * jump
    mean = np.linalg.solve(drift, -inflow)
    fluxes = [rate * (1 if source is None else mean[source]) for rate, source, _ in reactions]
    noise = sum(flux * np.outer(jump, jump) for flux, jump in zip(fluxes, jumps, strict=False))
    return build(cs.CTMC, x, events), mean, linalg.solve_continuous_lyapunov(drift, -noise)


@listed
def pathway_20(cs, size=20, inflow=5.0):
    """Reversible pathway of twenty metabolites, second moment of the last; moment equations."""
    k = np.resize([1, 2, 0.7, 3, 1.5], size)
    reactions = [(inflow, None, {0: 1}), (1.0, size - 1, {size - 1: -1})]
    for i in range(size - 1):
        reactions += [(k[i], i, {i: -1, i + 1: 1}), (0.3 * k[i], i + 1, {i: 1, i + 1: -1})]
    model, mean, cov = first_order(cs, size, reactions)
    return model, f"x{size - 1} ** 2", cov[-1, -1] + mean[-1] ** 2


def stiff(cs, fast, inflow):
    reactions = [(inflow, None, {0: 1}), (1.0, 1, {1: -1, 2: 1}), (0.5, 3, {3: -1})]
    for a, b, back in (0, 1, 2), (2, 3, 0.5):
        reactions += [(fast, a, {a: -1, b: 1}), (back * fast, b, {a: 1, b: -1})]
    model, mean, cov = first_order(cs, 4, reactions)
    return model, "x3 ** 2", cov[3, 3] + mean[3] ** 2


@listed
def stiff_1e3(cs, inflow=4.0):
    """Two isomerisations 1e3 times faster than turnover, a second moment; moment equations."""
    return stiff(cs, 1e3, inflow)


@listed
def stiff_1e6(cs, inflow=4.0):
    """Two isomerisations 1e6 times faster than turnover, a second moment; moment equations."""
    return stiff(cs, 1e6, inflow)


def maturation(cs, transcription, translation):
    reactions = [
        (transcription, None, {0: 1}), (2.0, 0, {0: -1, 1: 1}), (0.2, 1, {1: -1}),
        (translation, 1, {2: 1}), (1.0, 2, {2: -1, 3: 1}), (0.05, 3, {3: -1}),
    ]  # fmt: skip
    return first_order(cs, 4, reactions)


@listed
def protein_10000(cs, transcription=10.0, translation=10.0):
    """Export, translation and folding, with 10,000 proteins, their mean; moment equations."""
    model, mean, _ = maturation(cs, transcription, translation)
    return model, "x3", mean[3]


@listed
def protein_variance(cs, transcription=2.0, translation=2.0):
    """The same with 400 proteins, their variance; moment equations."""
    model, mean, cov = maturation(cs, transcription, translation)
    return model, f"(x3 - {mean[3]}) ** 2", cov[3, 3]


@listed
def enzyme(cs, enzymes=20, inflow=30.0):
    """Open Michaelis-Menten with a conserved enzyme, E[C; S > 25]; Poisson times binomial."""
    events = [
        (inflow, {"S": 1}), ("S", {"S": -1}), ("P", {"P": -1}), (inflow / 2, {"P": 1}),
        ("2 * E * S", {"E": -1, "S": -1, "C": 1}), ("60 * C", {"E": 1, "S": 1, "C": -1}),
        ("15 * C", {"E": 1, "P": 1, "C": -1}), ("E * P", {"E": -1, "P": -1, "C": 1}),
    ]  # fmt: skip
    variables = {"S": (0, None), "P": (0, None), "E": (enzymes, enzymes), "C": (0, enzymes)}
    level = round(inflow * 5 / 6)
    truth = stats.poisson.sf(level, inflow) * enzymes * inflow / (30 + inflow)
    return build(cs.CTMC, variables, events), f"C * (S > {level})", truth


@listed
def polymers(cs, size=8, monomers=20.0, ratio=0.7):
    """Becker-Doering polymers up to length 8, second moment of the mass; product of Poissons."""
    x, on = names("x", size), ratio / monomers
    events = [(monomers, {"x0": 1}), ("x0", {"x0": -1})]
    events += [(f"{on} * x0 * (x0 - 1)", {"x0": -2, "x1": 1}), ("x1", {"x0": 2, "x1": -1})]
    for a, b in itertools.pairwise(x[1:]):
        events += [(f"{on} * x0 * {a}", {"x0": -1, a: -1, b: 1}), (b, {"x0": 1, a: 1, b: -1})]
    k, means = np.arange(1, size + 1), monomers * ratio ** np.arange(size)
    mass = total(f"{i} * {v}" for i, v in zip(k, x, strict=False))
    return build(cs.CTMC, x, events), f"{mass} ** 2", k**2 @ means + (k @ means) ** 2


def promoter(cs, phases, transcription, translation, decay):
    """The model, and E[P^2] by the moment equations conditional on the promoter."""
    size, q, k = len(phases), generator(phases), np.diag(transcription)
    events = [(phases[i][j], {"g": str(j)}, f"g == {i}") for i, j in np.argwhere(phases)]
    events += [(r, {"M": 1}, f"g == {i}") for i, r in enumerate(transcription) if r]
    events += [("M", {"M": -1}), (f"{translation} * M", {"P": 1}), (f"{decay} * P", {"P": -1})]

    def balance(source, loss):
        return np.linalg.solve((loss * np.eye(size) - q).T, source)

    m = balance(law_of(phases) @ k, 1)
    p, mm = balance(translation * m, decay), balance(2 * m @ k, 2)
    mp = balance(p @ k + translation * (mm + m), 1 + decay)
    square = (balance(2 * translation * mp, 2 * decay) + p).sum()
    variables = {"g": (0, size - 1), "M": (0, None), "P": (0, None)}
    return build(cs.CTMC, variables, events), "P ** 2", square


@listed
def promoter_cycle(cs, scale=1):
    """A five-state refractory promoter, second moment of the protein; moment equations."""
    phases = np.roll(np.diag([0.2, 0.3, 0.2, 1.0, 0.5]), 1, axis=1)
    return promoter(cs, phases, scale * np.array([0, 0, 0.5, 20, 40]), 5 * scale, 0.1)


@listed
def promoter_silenced(cs, scale=1):
    """A bursting promoter with a rare, lasting silent state, E[P^2]; moment equations."""
    phases = np.array([[0, 1.0, 1e-6], [2.0, 0, 0], [2e-6, 0, 0]])
    return promoter(cs, phases, scale * np.array([0, 60.0, 0]), 10 * scale, 0.1)


@listed
def cascade_silenced(cs, scale=1):
    """A gene silenced once in 1e5 lifetimes, over a cascade of four, a mean; moment equations."""
    x = names("x", 4)
    events = [("1e-5 if on else 3e-5", {"on": "1 - on"}), (f"{20 * scale} * on", {"x0": 1})]
    events += [(f"{2 * scale} * {a}", {b: 1}) for a, b in itertools.pairwise(x)] + [
        (v, {v: -1}) for v in x
    ]
    model = build(cs.CTMC, {"on": (1, 1)} | dict.fromkeys(x, (0, None)), events)
    return model, "x3", 0.75 * 160 * scale**4
