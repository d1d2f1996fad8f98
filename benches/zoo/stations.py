"""Single stations."""

import itertools

import numpy as np
from scipy import stats

from .networks import moment
from .tools import birth_death, bits, build, generator, law_of, listed, names, total


@listed
def hyperexponential(cs, load=0.8, slow=0.002):
    """M/H2/1 where one job in 1000 takes 500 times as long, mean jobs; Pollaczek-Khinchine."""
    p, mu = np.array([0.999, 0.001]), np.array([1, slow])
    lam = load / (p / mu).sum()
    events = [(lam, {"n": 1}, "n > 0")]
    for k in range(2):
        events.append((lam * p[k], {"n": 1, "kind": str(k)}, "n == 0"))
        rate = f"{p[k]} * ({mu[1]} if kind else {mu[0]})"
        events.append((rate, {"n": -1, "kind": f"{k} if n > 1 else 0"}, "n > 0"))
    model = build(cs.CTMC, {"n": (0, None), "kind": (0, 1)}, events)
    return model, "n", load + lam**2 * (p / mu**2).sum() / (1 - load)


@listed
def erlang_service(cs, load=0.98, k=20):
    """M/E20/1 at load 0.98, second moment of the jobs; Takacs' recursion."""
    events = [
        (load, {"n": 1}),
        (k, {"stage": 1}, f"n > 0 and stage < {k - 1}"),
        (k, {"n": -1, "stage": "0"}, f"stage == {k - 1}"),
    ]
    s2, s3 = (k + 1) / k, (k + 1) * (k + 2) / k**2
    w1 = load * s2 / 2 / (1 - load)
    w2 = 2 * w1**2 + load * s3 / 3 / (1 - load)
    model = build(cs.CTMC, {"n": (0, None), "stage": (0, k - 1)}, events)
    return model, "n ** 2", load**2 * (w2 + 2 * w1 + s2) + load * (w1 + 1)


def mmpp(phases, arrivals):
    """R and the law of level 0 of an MMPP/M/1 queue with service rate 1."""
    q, up, eye = generator(phases), np.diag(arrivals), np.eye(len(arrivals))
    local = q - up - eye
    high, low = np.linalg.solve(-local, up), np.linalg.solve(-local, eye)
    g, t = low.copy(), high.copy()
    for _ in range(40):  # Logarithmic reduction.
        mix = np.linalg.inv(eye - high @ low - low @ high)
        high, low = mix @ high @ high, mix @ low @ low
        g, t = g + t @ low, t @ high
    r = up @ np.linalg.inv(-local - up @ (g / g.sum(axis=1, keepdims=True)))
    return r, law_of(phases) @ (eye - r)


@listed
def mmpp_slow(cs, slow=1e-4):
    """MMPP/M/1 with a slow overloaded phase, mean jobs; matrix-geometric."""
    phases, arrivals = slow * np.array([[0, 1, 0], [2, 0, 1], [0, 5, 0]]), [0.4, 0.8, 1.3]
    events = [(a, {"n": 1}, f"phase == {i}") for i, a in enumerate(arrivals)]
    events += [(1, {"n": -1}, "n > 0")]
    events += [(phases[i, j], {"phase": str(j)}, f"phase == {i}") for i, j in np.argwhere(phases)]
    r, first = mmpp(phases, arrivals)
    truth = (first @ r @ np.linalg.matrix_power(np.linalg.inv(np.eye(3) - r), 2)).sum()
    return build(cs.CTMC, {"n": (0, None), "phase": (0, 2)}, events), "n", truth


@listed
def on_off_sources(cs, count=12, level=200, peak=0.16, slow=0.005):
    """Twelve on-off sources (a bit each) into a buffer, P(n > 200); lumped, matrix-geometric."""
    s, k = names("s", count), np.arange(count + 1)
    events = [(f"{peak} * {total(s)}", {"n": 1}), (1, {"n": -1}, "n > 0")]
    events += [(f"{2 * slow} if {v} else {slow}", {v: f"1 - {v}"}) for v in s]
    r, first = mmpp(np.diag(slow * (count - k[:-1]), 1) + np.diag(2 * slow * k[1:], -1), peak * k)
    beyond = np.linalg.matrix_power(r, level + 1) @ np.linalg.inv(np.eye(count + 1) - r)
    return (
        build(cs.CTMC, {"n": (0, None)} | bits(s), events),
        f"n > {level}",
        (first @ beyond).sum(),
    )


@listed
def priority_nonpreemptive(cs, scale=1):
    """Four classes at load 0.85, mean waiting of the lowest; Cobham's formula."""
    lam, mu = scale * np.array([0.4, 0.2, 0.125, 0.05]), np.array([2, 1, 0.5, 0.25])
    w, events = names("w", 4), []
    done = total(f"{mu[k]} * (job == {k + 1})" for k in range(4))
    for k in range(4):
        first = " and ".join([f"{v} == 0" for v in w[:k]] + [f"{w[k]} > 0"])
        events += [
            (lam[k], {w[k]: 1}, "job > 0"),
            (lam[k], {"job": str(k + 1)}, "job == 0"),
            (done, {w[k]: -1, "job": str(k + 1)}, first),
        ]
    events.append((done, {"job": "0"}, f"{total(w)} == 0"))
    loads, variables = np.cumsum(lam / mu), dict.fromkeys(w, (0, None)) | {"job": (0, 4)}
    truth = lam[3] * (lam / mu**2).sum() / (1 - loads[2]) / (1 - loads[3])
    return build(cs.CTMC, variables, events), "w3", truth


def preemptive(scale):
    mu = np.array([10, 4, 2, 1, 0.5])
    lam = scale * 0.16 * mu
    loads = np.cumsum(lam / mu)
    return lam, mu, lam[4] * (1 / mu[4] + (lam / mu**2).sum() / (1 - loads[4])) / (1 - loads[3])


@listed
def priority_preemptive(cs, scale=1):
    """Five classes at load 0.8, mean number of the lowest; the preemptive-resume formula."""
    (lam, mu, truth), n = preemptive(scale), names("n", 5)
    events = [(a, {v: 1}) for a, v in zip(lam, n, strict=False)]
    for k in range(5):
        events.append(
            (mu[k], {n[k]: -1}, " and ".join([f"{v} == 0" for v in n[:k]] + [f"{n[k]} > 0"]))
        )
    return build(cs.CTMC, n, events), "n4", truth


@listed
def polling(cs, scale=1):
    """Exhaustive polling of four queues with switchovers, mean work; pseudo-conservation law."""
    lam, mu = scale * np.array([0.3, 0.3, 0.1, 0.05]), np.array([1, 2, 0.5, 0.5])
    walk, q, events = np.array([0.5, 0.2, 0.4, 0.3]), names("q", 4), []
    for i in range(4):  # at = 2i: serving queue i. at = 2i + 1: walking on from it.
        j = (i + 1) % 4
        events += [
            (lam[i], {q[i]: 1}),
            (mu[i], {q[i]: -1, "at": f"at + ({q[i]} == 1)"}, f"at == {2 * i}"),
            (1 / walk[i], {"at": f"{2 * j} + ({q[j]} == 0)"}, f"at == {2 * i + 1}"),
        ]
    loads, s = lam / mu, walk.sum()
    rho, s2 = loads.sum(), s**2 + (walk**2).sum()
    waits = rho * (lam / mu**2).sum() / (1 - rho) + rho * s2 / 2 / s
    waits += s * (rho**2 - (loads**2).sum()) / 2 / (1 - rho)
    model = build(cs.CTMC, dict.fromkeys(q, (0, None)) | {"at": (1, 7)}, events)
    return (
        model,
        total(f"{v} / {r}" for v, r in zip(q, mu, strict=False)),
        waits + (loads / mu).sum(),
    )


@listed
def fork_join(cs, load=0.95):
    """Two-way fork-join at load 0.95, mean unfinished jobs; Flatto-Hahn, Nelson-Tantawi."""
    events = [(load, {"a": 1, "b": 1}), (1, {"a": -1}, "a > 0"), (1, {"b": -1}, "b > 0")]
    return build(cs.CTMC, ["a", "b"], events), "max(a, b)", (12 - load) / 8 * load / (1 - load)


@listed
def erlang_a(cs, c=500):
    """Call centre with 500 agents and impatience, P(more than 50 wait); birth-death product."""
    events = [(0.98 * c, {"n": 1}), (f"min(n, {c}) + 0.3 * max(n - {c}, 0)", {"n": -1})]
    k = np.arange(1, 10 * c)
    law = birth_death(np.full(len(k), 0.98 * c), np.minimum(k, c) + 0.3 * np.maximum(k - c, 0))
    return build(cs.CTMC, ["n"], events), f"n > {c + c // 10}", law[c + c // 10 + 1 :].sum()


@listed
def call_centre_ivr(cs, c=500, load=0.96):
    """A voice menu, 500 agents (Erlang C) and wrap-up, mean waiting; product form."""
    lam = load * c
    events = [
        (lam, {"menu": 1}),
        ("5 * menu", {"menu": -1, "n": 1}),
        (f"min(n, {c})", {"n": -1, "wrap": 1}),
        ("2 * wrap", {"wrap": -1}),
    ]
    law = birth_death(np.full(c + 3000, lam), np.minimum(np.arange(1, c + 3001), c))
    return build(cs.CTMC, ["menu", "n", "wrap"], events), f"max(n - {c}, 0)", moment(law[c:])


@listed
def retrial(cs, load=0.9, retry=0.01):
    """M/M/1 with slow retrials, mean orbit; Falin and Templeton's formula."""
    events = [
        (load, {"busy": 1}, "busy == 0"),
        (load, {"orbit": 1}, "busy == 1"),
        (f"{retry} * orbit", {"orbit": -1, "busy": 1}, "busy == 0"),
        (1, {"busy": -1}, "busy == 1"),
    ]
    model = build(cs.CTMC, {"orbit": (0, None), "busy": (0, 1)}, events)
    return model, "orbit", load**2 * (1 + 1 / retry) / (1 - load)


@listed
def vacations(cs, load=0.7, back=0.001):
    """M/M/1 with long multiple vacations, second moment; Fuhrmann-Cooper decomposition."""
    events = [
        (load, {"n": 1}),
        (1, {"n": -1, "away": "n == 1"}, "away == 0"),
        (back, {"away": "0"}, "away == 1 and n > 0"),
    ]
    a, b = load / (1 - load), load / back
    model = build(cs.CTMC, {"n": (0, None), "away": (1, 1)}, events)
    return model, "n ** 2", a * (1 + a) + b * (1 + b) + (a + b) ** 2


@listed
def output_switch(cs, p=0.85):
    """Slotted 3x3 output-queued switch, mean cells; Karol, Hluchyj and Morgan."""
    q, events = names("q", 3), []
    for cells in itertools.product(range(4), repeat=3):
        if sum(cells) <= 3:
            chance = stats.multinomial.pmf([*cells, 3 - sum(cells)], 3, [p / 3] * 3 + [1 - p])
            events.append(
                (chance, {v: f"max({v} + {a} - 1, 0)" for v, a in zip(q, cells, strict=False)})
            )
    return build(cs.DTMC, q, events), total(q), p**2 / (1 - p)
