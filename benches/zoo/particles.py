"""Interacting particles."""

import itertools
import math
from fractions import Fraction

import numpy as np

from .networks import moment
from .tools import bits, build, convolve, listed, names, total


def tasep_current(sites, alpha, beta):
    def z(n):
        a, b = 1 / Fraction(alpha), 1 / Fraction(beta)
        ways = (Fraction(p * math.comb(2 * n - p, n), 2 * n - p) for p in range(1, n + 1))
        return sum(
            w * sum(a**i * b ** (p - i) for i in range(p + 1)) for p, w in enumerate(ways, 1)
        )

    return float(z(sites - 1) / z(sites))


def tasep(cs, sites, alpha, beta):
    s = names("s", sites)
    events = [(alpha, {s[0]: 1}, f"{s[0]} == 0"), (beta, {s[-1]: -1}, f"{s[-1]} == 1")]
    events += [(1, {a: -1, b: 1}, f"{a} > {b}") for a, b in itertools.pairwise(s)]
    return build(cs.CTMC, bits(s), events), s[-1], tasep_current(sites, alpha, beta) / beta


@listed
def tasep_16(cs, sites=16):
    """Open TASEP at maximal current, density of the last site; matrix ansatz (DEHP)."""
    return tasep(cs, sites, 0.75, 0.9)


@listed
def tasep_22_low(cs, sites=22):
    """Open TASEP at low density, density of the last site; matrix ansatz (DEHP)."""
    return tasep(cs, sites, 0.15, 0.8)


@listed
def tasep_30_shock(cs, sites=30):
    """Open TASEP on the coexistence line, density of the last site; matrix ansatz (DEHP)."""
    return tasep(cs, sites, 0.2, 0.2)


@listed
def zero_range(cs, sites=8, particles=60):
    """Condensing zero-range ring, u(n) = 1 + 4/n, second moment of a site; convolution."""
    n = names("n", sites)
    events = [
        (f"1 + 4 / {a}", {a: -1, b: 1}, f"{a} > 0") for a, b in zip(n, n[1:] + n[:1], strict=False)
    ]
    f = np.concatenate([[1], np.cumprod(1 / (1 + 4 / np.arange(1, particles + 1)))])
    law = f * convolve([f] * (sites - 1), particles + 1)[::-1]
    variables = dict.fromkeys(n, (0, particles)) | {"n0": (particles, particles)}
    return build(cs.CTMC, variables, events), "n0 ** 2", moment(law / law.sum(), 2)


def ising(cs, sites, coupling, field):
    s, events = names("s", sites), []
    for i, v in enumerate(s):
        local = f"{coupling} * 2 * ({s[i - 1]} + {s[(i + 1) % sites]} - 1) + {field}"
        events.append((f"1 / (1 + exp(2 * (2 * {v} - 1) * ({local})))", {v: f"1 - {v}"}))
    spin = np.array([-1, 1])
    transfer = np.exp(coupling * (np.outer(spin, spin) - 1) + field * (spin[:, None] + spin) / 2)
    ring = np.linalg.matrix_power(transfer, sites)
    return build(cs.CTMC, bits(s), events), f"{total(s)} / {sites}", ring[1, 1] / np.trace(ring)


@listed
def ising_20_cold(cs, sites=20):
    """Glauber ring at J = 3 in a weak field, share of spins up; transfer matrix."""
    return ising(cs, sites, 3.0, 0.02)


@listed
def ising_40_cold(cs, sites=40):
    """Glauber ring at J = 2.5 in a field, from the wrong well, share up; transfer matrix."""
    return ising(cs, sites, 2.5, 0.05)


@listed
def ising_32_warm(cs, sites=32):
    """Glauber ring at J = 1 in a weak field, share of spins up; transfer matrix."""
    return ising(cs, sites, 1.0, 0.05)
