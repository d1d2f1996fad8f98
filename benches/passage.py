"""Time for mean times to failure, a switching time and the rare events of p53.

    python benches/passage.py MODELS

MODELS holds p53.prism and p53.props of the Quantitative Verification Benchmark Set. Each question
is asked at the default tolerance, with three seeds. The answer is that of the first.
"""

import argparse
import functools
import statistics
import time
import warnings
from pathlib import Path

import numpy as np
from prism import print_header, print_row
from properties import files

import cosimla_rs as cs

COMPONENTS = 30
# A system fails when so many are down in any one group of this size. With this failure rate, that
# takes about 1e9.
SYSTEMS = [(4, 30, 3e-4), (5, 30, 1.1e-3), (6, 30, 2.6e-3), (3, 3, 3e-4), (5, 5, 8e-3)]


def system(rate):
    """Unlike components, each with its own repairer, and whether each is down."""
    model, rng = cs.CTMC(), np.random.default_rng(1)
    down = [model.var(f"down{at}", high=1) for at in range(COMPONENTS)]
    for each in down:
        model.event(rate * rng.uniform(0.5, 1.5), {each: 1}, when=each == 0)
        model.event(rng.uniform(0.5, 1.5), {each: 0}, when=each == 1)
    return model, down


def questions(folder):
    for most, size, rate in SYSTEMS:
        model, down = system(rate)
        counts = [sum(down[at : at + size]) for at in range(0, COMPONENTS, size)]
        label = f"time until {most} are down in {len(counts)} × {size} unlike components"
        yield label, functools.partial(cs.first_passage, model, cs.maximum(0, *counts) >= most)
    toggle = cs.models.toggle().with_initial(A=90)
    yield (
        "toggle, time from A = 90 to B ≥ 60",
        functools.partial(cs.first_passage, toggle, "B >= 60"),
    )
    model, properties = files(folder, "p53")
    p53 = cs.load(model, properties=properties)
    for name, reward in p53.rewards.items():
        if not isinstance(reward, cs.Expr):
            yield f"p53, {name}", functools.partial(cs.stationary, p53, name)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", type=Path, help="the folder of model files")
    parser.add_argument("--max-time", type=float, default=60)
    parser.add_argument("--only", default="", help="part of a question")
    args = parser.parse_args()
    warnings.simplefilter("ignore", cs.ConvergenceWarning)
    print_header("Question", "Answer", "Converged", "Median, s", "Slowest, s")
    for label, ask in questions(args.models):
        if args.only not in label:
            continue
        results, seconds = [], []
        for seed in range(1, 4):
            start = time.perf_counter()
            results.append(ask(max_time=args.max_time, rng=seed))
            seconds.append(time.perf_counter() - start)
        (first,) = results[0].values()
        answer = f"{first.estimate:.5g} ± {(first.high - first.low) / 2:.1g}"
        converged = f"{sum(result.converged for result in results)} of {len(results)}"
        print_row(
            label, answer, converged, f"{statistics.median(seconds):.2f}", f"{max(seconds):.2f}"
        )


if __name__ == "__main__":
    main()
