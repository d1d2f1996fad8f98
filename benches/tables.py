"""Reruns the 3 tables of Zheng, Infanger and Glynn (2022) and the 12 of Glynn and Zheng (2023).

    python benches/tables.py
    python benches/tables.py --replications 100 --only 2022:1 2023:12

tables.csv holds each row's design, its expected `steps`, its `exact` asymptotic mean squared error
(MSE), and the MSE and `seconds` that the paper prints. Rows of more than 10^7 steps get a fifth of
the replications. Time averages of more than 10^8 steps are run for 10^7, and scaled by 1/t.
"""

import argparse
import csv
import functools
import itertools
import math
import statistics
import warnings
from pathlib import Path

import numpy as np

import cosimla_rs as cs
from cosimla_rs._estimators.published.cosimla import FixedDesign
from cosimla_rs._simulation.engines import engine_for
from cosimla_rs._simulation.run import Run
from cosimla_rs._simulation.walks import walk

LONG, LONGEST = 10**7, 10**8
HEADER = "| Row | Runs | MSE | Exact | MSE / exact | Printed |"


def rows():
    with Path(__file__).with_suffix(".csv").open() as file:
        return [
            {k: float(v) if v else None for k, v in row.items()} for row in csv.DictReader(file)
        ]


def table_of(row):
    return f"{row['paper']:.0f}:{row['table']:.0f}"


def seed_of(row):
    return hash(tuple(value or 0 for value in row.values())) % 2**40


def truth(row):
    return sum(u / (1 - u) for u in (row["u1"], row["u2"] or 0))


def design(row):
    """The model and the arguments of `cs.cosimla`."""
    model, jobs = cs.models.slotted(row["u1"]), "x"
    if row["u2"]:
        model, jobs = cs.models.two_node(row["u1"], row["u2"]), "a + b"
    return model, {
        "center": f"{jobs} <= {row['M']}",
        "regeneration": f"{jobs} <= {row['k'] or 0}",
        "excursions": row["n"],
        "sampling": "exit" if row["paper"] == 2022 else "stratified",
    }


def cosimla_estimates(row, runs):
    model, options = design(row)
    fixed, first = FixedDesign(model, **options), seed_of(row)
    return np.array([fixed.run(rng=first + at, workers=1)["jobs"].estimate for at in range(runs)])


def cosimla_seconds(row):
    """Of a whole call on one thread: the median of five."""
    model, options = design(row)
    results = (cs.cosimla(model, **options, rng=seed, workers=1) for seed in range(5))
    return statistics.median(result.diagnostics.seconds["total"] for result in results)


@functools.cache
def time_averages(rho, steps, runs):
    """Of paths from 0 without a warm-up."""
    model = cs.models.slotted(rho)
    chain = engine_for(model, model.rewards).chain
    sums = walk(chain, Run(0, 1), np.zeros((runs, 1)), 1, steps).sums[:, 0]
    return sums[:, 0] / sums[:, 1]


def measure(row, replications):
    """The label and the squared errors of a row."""
    steps = LONG if row["steps"] > LONGEST else row["steps"]
    runs = replications if steps <= LONG else max(2, replications // 5)
    if row["t"] is None:
        label = ", ".join(f"{name} = {row[name]:.0f}" for name in "Mnk" if row[name] is not None)
        return label, (cosimla_estimates(row, runs) - truth(row)) ** 2
    estimates = time_averages(row["u1"], int(steps), runs)
    scale = row["t"] / steps
    label = f"time average, t = {row['t']:.2g}" + " (by the 1/t law)" * (scale > 1)
    return label, (estimates - truth(row)) ** 2 / scale


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--only", nargs="+", metavar="PAPER:TABLE", help="such as 2023:12")
    args = parser.parse_args()
    # Some published rows have too few excursions for an interval, which the MSE does not need.
    warnings.simplefilter("ignore", cs.ConvergenceWarning)
    chosen = [row for row in rows() if not args.only or table_of(row) in args.only]
    if not chosen:
        parser.error("no such table: they are 2022:1 to 2022:3 and 2023:1 to 2023:12")
    ratios, scores, timings = [], [], []
    for name, group in itertools.groupby(chosen, table_of):
        table = list(group)
        first = table[0]
        load = (
            f"u₁ = {first['u1']}, u₂ = {first['u2']:.3g}" if first["u2"] else f"ρ = {first['u1']}"
        )
        print(f"### {name.replace(':', ', Table ')}: {load}\n\n{HEADER}\n|---|{'--:|' * 5}")
        for row in table:
            label, squares = measure(row, args.replications)
            ratio = squares.mean() / row["exact"]
            # Relative, since a sample that is low by chance also spreads too little.
            error = squares.std(ddof=1) / math.sqrt(len(squares)) / squares.mean()
            ratios.append(ratio)
            scores.append((ratio - 1) / error)
            printed = f"{row['printed']:.3g}" if row["printed"] else "–"
            if row["t"] is None:
                timings.append((name, cosimla_seconds(row), row["seconds"]))
            print(
                f"| {label} | {len(squares)} | {squares.mean():.3g} | {row['exact']:.3g} "
                f"| {ratio:.2f} ± {error:.2f} | {printed} |",
                flush=True,
            )
        print()
    print(
        f"MSE / exact has the mean {np.mean(ratios):.3f} over {len(ratios)} rows. It is within 15% "
        f"of 1 in {sum(abs(ratio - 1) <= 0.15 for ratio in ratios)} of them, and within 3 standard "
        f"errors in {sum(abs(score) <= 3 for score in scores)}."
    )
    print("\n| Table | Seconds, median row | Printed seconds |\n|---|--:|--:|")
    for name, rows_of_table in itertools.groupby(timings, lambda timing: timing[0]):
        ours, theirs = np.median([timing[1:] for timing in rows_of_table], axis=0)
        print(f"| {name.replace(':', ', Table ')} | {ours:.2g} | {theirs:.2g} |")


if __name__ == "__main__":
    main()
