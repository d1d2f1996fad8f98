"""Solves of large finite chains: stiff, nearly decomposable and ordinary ones.

    python benches/stiff.py [targets] [shapes] [scaling] [work] [--released FOLDER]

The first three time `cs.stationary(cs.CTMC.from_matrix(...), rtol=1e-5)` in a process of its own.
FOLDER holds another version of the package to run beside it. `work` compares each solver's
counted work with the clock.
"""

from __future__ import annotations

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import stiff_chains as chains
from scipy import sparse

import cosimla_rs as cs

TABLES: dict[str, dict[str, Callable[[], chains.Chain]]] = {
    "targets": {
        "isomers, rates 1e3 apart": partial(chains.isomers, 1e3),
        "isomers, rates 1e6 apart": partial(chains.isomers, 1e6),
        "call centre": chains.call_centre,
        "three queues at load 0.9": chains.tandem,
    },
    "shapes": {
        "dimerisation, 1e6 apart": chains.dimers,
        "binding, 1e6 apart, tail of 1e-10": chains.binding,
        "on/off sources": chains.on_off_sources,
        "slow promoter": chains.slow_promoter,
        "rare failures": chains.rare_failures,
        "cold Ising ring": chains.cold_ising,
        "two wells": chains.two_wells,
        "four machines, tail of 1e-7": chains.jackson_tail,
    },
    "scaling": {
        f"isomers, 1e6 apart, {scale} times the inflow": partial(chains.isomers, 1e6, size, scale)
        for size, scale in [(100_000, 1), (300_000, 1.7), (1_000_000, 3.2)]
    }
    | {f"three queues, {most} jobs": partial(chains.tandem, most) for most in (82, 120, 180)},
}


def peak_memory() -> float:
    """In GB; Linux only."""
    found = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(found[1]) / 1e6 if found else np.nan


def solve_saved(folder: Path, cap: float) -> str:
    """A cell of the table."""
    weights, saved = sparse.load_npz(folder / "weights.npz"), np.load(folder / "rest.npz")
    stationary, reward, truth, idle = cs.stationary, saved["reward"], saved["truth"], peak_memory()
    wall, processor = time.perf_counter(), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        result = stationary(cs.CTMC.from_matrix(weights), {"r": reward}, rtol=1e-5, max_time=cap)
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    if not result.converged:
        return f"no answer in {wall:.0f} s"
    cell = f"{wall:.1f} s, {processor:.1f} s of CPU, {peak_memory() - idle:.2f} GB"
    error = "" if np.isnan(truth) else f", error {abs(result['r'].estimate / truth - 1):.0e}"
    return f"{cell}{error}, {str(result.diagnostics.solver).split()[0]}"


def print_table(table: str, released: str | None, cap: float) -> None:
    versions = {"this version": {}} | ({"released": {"PYTHONPATH": released}} if released else {})
    print("\n| chain | states |", " | ".join(versions), "|\n|---|--:|" + "---|" * len(versions))
    for name, build in TABLES[table].items():
        weights, reward, truth = build()
        with tempfile.TemporaryDirectory() as folder:
            sparse.save_npz(Path(folder, "weights"), weights, compressed=False)
            np.savez(Path(folder, "rest"), reward=reward, truth=np.nan if truth is None else truth)
            command = [sys.executable, __file__, "--saved", folder, "--cap", str(cap)]
            cells = [
                subprocess.check_output(command, env=os.environ | extra, text=True).strip()
                for extra in versions.values()
            ]
        print(f"| {name} | {len(reward):,} |", " | ".join(cells), "|", flush=True)


def print_work() -> None:
    # Private names, which another version need not have.
    from cosimla_rs import _native
    from cosimla_rs._linalg import iterative, multilevel
    from cosimla_rs._linalg.budget import Budget
    from cosimla_rs._linalg.direct import Elimination
    from cosimla_rs._linalg.solution import Goal, Problem

    def eliminate(problem: Problem, budget: Budget, limits: _native.Limits):
        return Elimination(problem, budget, limits).solve(limits)

    cases = [(eliminate, partial(chains.two_queues, side)) for side in (32, 100, 316, 1000)]
    for solve in iterative.solve, multilevel.solve:
        cases += [(solve, partial(chains.tandem, most)) for most in (16, 37, 82, 180)]
    limits = _native.Limits(2)
    print("\n| solver | states | seconds | over counted work | the same for a response |")
    print("|---|--:|--:|--:|--:|")
    for solve, build in cases:
        weights, reward, _ = build()
        problem = Problem(weights, np.ones(len(reward), bool), reward[:, None], Goal(1e-4))
        start = time.perf_counter()
        solution = solve(problem, Budget(), limits)
        middle = time.perf_counter()
        solution.respond((solution.law * (reward - solution.means[0]))[None], limits)
        seconds, response = middle - start, time.perf_counter() - middle
        whole, row = 1e9 * seconds / solution.work, 1e9 * response / solution.respond_work
        ratios = f"{whole:.2f} | {row:.2f}"
        print(f"| {solution.solver} | {len(reward):,} | {seconds:.3g} | {ratios} |", flush=True)
        # Freeing large factors would be timed with the next solve.
        del solution


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=[*TABLES, "work"])
    parser.add_argument("--released", metavar="FOLDER")
    parser.add_argument("--cap", type=float, default=60, help="seconds for each solve")
    parser.add_argument("--saved", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.saved:
        print(solve_saved(options.saved, options.cap))
        return
    for table in options.tables:
        if table == "work":
            print_work()
        else:
            print_table(table, options.released, options.cap)


if __name__ == "__main__":
    main()
