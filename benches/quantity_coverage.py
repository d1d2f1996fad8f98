"""How often the 95% intervals of ratios, variances and derivatives hold the truth.

    python benches/quantity_coverage.py

Each random model is a small network with nonlinear rates, which a dense solve answers exactly. A
route is forced, and a centre is kept small, so that sampling gives the error.
"""

import argparse
import itertools
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from zoo.tools import law_of

import cosimla_rs as cs

KINDS = {
    "ratio": "mean(x) / mean(1 + y)",
    "conditional mean": "mean(x, given=y > 1)",
    "variance": "variance(x + y)",
    "covariance": "covariance(x, x + y)",
    "derivative": "derivative(x + k * y, k)",
    "derivative of a ratio": "derivative(mean(x + y) / mean(1 + z), k)",
    "one of five derivatives": "derivative(x + y + z, s5)",
}
# They are asked beside the last kind. Each `s` scales the rate of one event.
OTHERS = {name: f"derivative(x + y + z, {name})" for name in ("k", "s0", "s2", "s4")}
SETTINGS = [
    {"route": "average", "controls": False, "rtol": 0.05},
    {"route": "average", "rtol": 0.005},
    {"route": "cosimla", "max_states": 40, "rtol": 0.03},
]
TOP = 7
GRID = dict(zip("xyz", np.array([*itertools.product(range(TOP + 1), repeat=3)]).T, strict=True))


def events_of(rng):
    """Rates as functions of x, y, z and k, with their jumps."""
    a, servers = rng.uniform(0.5, 1.5, 7), rng.integers(1, 4, 2)

    def busy(count, most):
        return count - (count - most) * (count > most)

    return [
        (lambda x, y, z, k: a[0] * k / (1 + 0.1 * z), (1, 0, 0)),
        (lambda x, y, z, k: a[1] * busy(x, servers[0]) / servers[0], (-1, 1, 0)),
        (lambda x, y, z, k: 0.2 * a[2] * x, (-1, 0, 0)),
        (lambda x, y, z, k: a[3] * busy(y, servers[1]) / servers[1], (0, -1, 1)),
        (lambda x, y, z, k: 0.1 * a[4] * y / (1 + k * k), (0, -1, 0)),
        (lambda x, y, z, k: a[5] * z, (0, 0, -1)),
        (lambda x, y, z, k: 0.1 * a[6] * z * k, (1, 0, -1)),
    ]


def model_of(events, k):
    model = cs.CTMC()
    names = {name: model.var(name, high=TOP) for name in GRID}
    k = model.param("k", k)
    for at, (rate, jump) in enumerate(events):
        new = {name: names[name] + step for name, step in zip(names, jump, strict=True) if step}
        inside = cs.minimum(*((value >= 0) & (value <= TOP) for value in new.values()))
        model.event(model.param(f"s{at}", 1.0) * rate(**names, k=k), new, when=inside)
    return model


def truths(events, k):
    def law(k, s5=1.0):
        states, rates = np.array([*GRID.values()]).T, np.zeros((len(GRID["x"]),) * 2)
        for at, (rate, jump) in enumerate(events):
            inside = ((states + jump >= 0) & (states + jump <= TOP)).all(axis=1)
            targets = (states + jump)[inside] @ (TOP + 1) ** np.arange(2, -1, -1)
            rates[inside, targets] += rate(**GRID, k=k)[inside] * (s5 if at == 5 else 1)
        return law_of(rates)

    def slope(function, step=1e-5):
        return (function(k + step, law(k + step)) - function(k - step, law(k - step))) / (2 * step)

    (x, y, z), p = GRID.values(), law(k)
    values = (
        p @ x / (1 + p @ y),
        p @ (x * (y > 1)) / (p @ (y > 1)),
        p @ (x + y) ** 2 - (p @ (x + y)) ** 2,
        p @ (x * (x + y)) - (p @ x) * (p @ (x + y)),
        slope(lambda k, p: p @ (x + k * y)),
        slope(lambda k, p: p @ (x + y) / (1 + p @ z)),
        (law(k, 1 + 1e-5) - law(k, 1 - 1e-5)) @ (x + y + z) / 2e-5,
    )
    return dict(zip(KINDS, values, strict=True))


def run(seed):
    """The kind, the route, whether it converged, whether it covered, and z."""
    rng = np.random.default_rng([13, seed])
    kind, options = list(KINDS)[seed % len(KINDS)], SETTINGS[seed // len(KINDS) % len(SETTINGS)]
    events, k = events_of(rng), rng.uniform(0.5, 1.5)
    asked = {"r": KINDS[kind]} | (OTHERS if "s5" in KINDS[kind] else {})
    with warnings.catch_warnings(action="ignore", category=cs.ConvergenceWarning):
        result = cs.stationary(
            model_of(events, k), asked, max_time=10, rng=seed, workers=1, **options
        )
    estimate, truth = result["r"], truths(events, k)[kind]
    z = (estimate.estimate - truth) / estimate.standard_error
    route = options["route"] + ", no controls" * ("controls" in options)
    return kind, route, result.converged, truth in estimate.confidence_interval(), z


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=1800)
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(run, range(options.first, options.first + options.count)))
    print(
        "| Runs | Converged | Covered | Mean z | Spread of z | Largest z |"
        "\n|---|--:|--:|--:|--:|--:|"
    )
    for group in [*KINDS, *sorted({row[1] for row in rows})]:
        own = [row for row in rows if group in row[:2]]
        covered, z = np.array([row[3:] for row in own if row[2]]).T
        print(
            f"| {group} | {len(z):,} of {len(own):,} | {covered.mean():.1%} | {z.mean():+.2f} "
            f"| {z.std():.2f} | {np.abs(z).max():.1f} |"
        )


if __name__ == "__main__":
    main()
