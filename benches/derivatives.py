"""`cs.derivative` beside central differences of two `cs.stationary` runs, at equal accuracy.

    python benches/derivatives.py

A difference gets the step that suits it best, which a user would have to search for: half of the
allowed error may be bias, and the two runs get the tolerance that keeps their noise within it.
Times are the medians of five seeds, and errors the largest.
"""

import argparse
import functools
import math
import time

import numpy as np

import cosimla_rs as cs

SEEDS = range(1, 6)


def circuit():
    """A protein that represses its own gene, by binding to its promoter."""
    return cs.reactions(
        """
        free + P -> bound @ binding
        bound -> free + P @ release
        free -> free + M @ transcription
        bound -> bound + M @ leak
        M -> M + P @ translation
        M -> 0 @ mrna_decay
        P -> 0 @ protein_decay
        """,
        initial={"free": 1},
        parameters={
            "binding": 0.02, "release": 1.0, "transcription": 12.0, "leak": 1.0,
            "translation": 3.0, "mrna_decay": 1.0, "protein_decay": 0.2,
        },
    )  # fmt: skip


def timed(model, rewards, **options):
    start = time.perf_counter()
    result = cs.stationary(model, rewards, max_time=None, **options)
    assert result.converged
    return result, time.perf_counter() - start


def race(model, reward, names, rtol, mean_at, seed):
    """Our seconds and theirs, and both errors. The best steps come from the exact `mean_at`."""
    rng, slopes = np.random.default_rng(seed), {n: cs.derivative(reward, n) for n in names}
    result, ours = timed(model, slopes, rtol=rtol, rng=seed)
    theirs, errors = 0.0, []
    for name in names:
        value = model.parameters[name]

        def difference(step, mean=mean_at, name=name, value=value):
            return (mean(**{name: value + step}) - mean(**{name: value - step})) / (2 * step)

        def estimated(atol, **values):
            nonlocal theirs
            run, seconds = timed(
                model.with_params(**values), {"r": reward}, rtol=0, atol=atol, rng=rng
            )
            theirs += seconds
            return run["r"].estimate

        narrow, wide = difference(0.005 * value), difference(0.01 * value)
        truth, bias = (4 * narrow - wide) / 3, abs(wide - narrow) / 0.75
        step = value * min(0.01 * math.sqrt(rtol * abs(truth) / 2 / bias), 0.5)
        atol = rtol * abs(truth) * math.sqrt(0.75) * math.sqrt(2) * step
        other = difference(step, lambda atol=atol, **values: estimated(atol, **values))
        errors.append([abs(x / truth - 1) for x in (result[name].estimate, other)])
    return ours, theirs, *np.max(errors, axis=0)


def compare(label, model, reward, names, rtol, mean_at):
    runs = np.array([race(model, reward, names, rtol, mean_at, seed) for seed in SEEDS])
    (ours, theirs), (ours_error, their_error) = np.median(runs[:, :2], axis=0), runs[:, 2:].max(0)
    print(
        f"| {label} | {rtol:.0e} | {ours:.2f} | {ours_error:.0e} | {theirs:.2f} "
        f"| {their_error:.0e} | {theirs / ours:.1f}× |",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rtol", type=float, default=1e-3)
    rtol, gene = parser.parse_args().rtol, circuit()

    @functools.cache
    def proteins(**values):
        return timed(gene.with_params(**values), "P", rtol=1e-10, rng=1)[0]["P"].estimate

    cs.stationary(cs.models.slotted())
    print("| Model | rtol | Ours, s | Error | Differences, s | Error | Gain |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    compare("gene circuit, 7 rates", gene, "P", list(gene.parameters), rtol, proteins)
    queues = cs.models.tandem(4, 0.9)
    compare("tandem(4, 0.9)", queues, "jobs", ["rho"], rtol, lambda rho: 4 * rho / (1 - rho))


if __name__ == "__main__":
    main()
