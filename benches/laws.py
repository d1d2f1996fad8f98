"""`cs.stationary_distribution` on hard and on wide chains, with 20 s for each.

    python benches/laws.py [MODELS]

MODELS holds p53.prism, directly or in prism/. The true error is the largest L1 distance of a
variable's marginal from its exact law, where that is known.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import zoo
from properties import files
from scipy import stats
from zoo.tools import birth_death

import cosimla_rs as cs

SEEDS = range(1, 6)
VALUES = np.arange(1000)


def queues(servers, loads):
    busy = np.minimum(VALUES[1:], np.array(servers)[:, None])
    return [
        birth_death(0 * own + own.max() * load, own) for own, load in zip(busy, loads, strict=True)
    ]


def poisson(*means):
    return [stats.poisson.pmf(VALUES, mean) for mean in means]


def jobs():
    exact = {
        "retrial": [],
        "stiff_1e3": poisson(8.004, 4, 4.004, 8),
        "hospital": queues((6, 25, 120), (0.7, 0.85, 0.92)),
        "jackson_rework": queues((1, 1, 1, 1), (0.9, 0.7, 0.5, 0.8)),
    }
    yield from ((name, zoo.MODELS[name](cs)[0], laws) for name, laws in exact.items())
    yield "binding", cs.models.binding(), poisson(20, 15, 8, 12, 6)
    yield from (("p53", cs.load(files(Path(folder), "p53")[0]), []) for folder in sys.argv[1:])


def run(model, laws, seed):
    with warnings.catch_warnings(action="ignore", category=cs.ConvergenceWarning):
        law = cs.stationary_distribution(model, max_time=20, rng=seed, progress=False)
    marginals, errors = [law.marginal(variable) for variable in law.variables], []
    for marginal, truth in zip(marginals, laws, strict=False):
        found = np.bincount(marginal.values, marginal.probabilities, len(truth))
        errors.append(np.abs(found - truth).sum())
    seconds, bound = law.diagnostics.seconds["total"], max(m.l1_error() for m in marginals)
    return law.converged, seconds, len(law.states), law.outside, bound, max(errors, default=0)


def main():
    print("| Model | Converged | Seconds | States | Outside | Largest bound | True error |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for name, model, laws in jobs():
        runs = np.array([run(model, laws, seed) for seed in SEEDS])
        seconds, states, outside = np.median(runs[:, 1:4], axis=0)
        bound, error = runs[:, 4:].max(axis=0)
        print(
            f"| {name} | {runs[:, 0].sum():.0f} of {len(SEEDS)} | {seconds:.1f} | {states:,.0f} "
            f"| {outside:.0e} | {bound:.1e} | {f'{error:.1e}' if laws else '–'} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
