"""Time to load generated PRISM files of growing size, beside stormpy's parser.

    python benches/loading.py
    python benches/loading.py --commands 100 400 1600 --shapes walk

Each time is the least processor time of a few runs, after the imports. "lower" hands the loaded
model to the Rust core, and "solve" is all of `cs.stationary` on one thread.
"""

import argparse
import gc
import random
import tempfile
import time
import warnings
from pathlib import Path

import stormpy

import cosimla_rs as cs
from cosimla_rs._simulation.engines import engine_for

BRANCHES = 24
SIDE = 5


def walk(commands, rng):
    """A DTMC as a tool exports it: a command for each value of s, with numbers as weights."""
    for s in range(commands):
        shares = [rng.randint(1, 40) for _ in range(BRANCHES - 1)]
        branches = (
            f"{share / 1000}:(s'={rng.randrange(commands)})&(a'={rng.randrange(SIDE)})"
            f"&(b'={rng.randrange(SIDE)})"
            for share in [*shares, 1000 - sum(shares)]
        )
        yield f"[] s={s} -> {' + '.join(branches)};"


def products(commands, rng):
    """A DTMC whose probabilities are products of constants, as from independent failures."""
    for s in range(commands):
        branches = (
            f"{('p', '(1-p)')[i % 2]}*{('q', '(1-q)')[i // 2 % 2]}*{('r', '(1-r)')[i // 4 % 2]}/3 "
            f": (s'={rng.randrange(commands)}) & (a'={i % SIDE}) & (b'=min(a+1,{SIDE - 1}))"
            for i in range(BRANCHES)
        )
        yield f"[] s={s} -> {' + '.join(branches)};"


def weights(commands, rng):
    """A DTMC whose probabilities are long formulas of constants, all different."""
    for s in range(commands):
        shares = [rng.randint(1, 10**4) for _ in range(BRANCHES)]
        total = sum(shares)
        branches = (
            f"(p*{share}/{total} + (1-p)*(q*{share}/{total} + (1-q)/{BRANCHES})) "
            f": (s'={rng.randrange(commands)})"
            for share in shares
        )
        yield f"[] s={s} -> {' + '.join(branches)};"


def rates(commands, rng):
    """A CTMC whose rates depend on the state."""
    for s in range(commands):
        branches = (
            f"{rng.random():.5f}*p*(1+a)+q*b : (s'={rng.randrange(commands)}) "
            f"& (a'=mod(a+{rng.randrange(SIDE)},{SIDE})) & (b'={rng.randrange(SIDE)})"
            for _ in range(BRANCHES)
        )
        yield f"[] s={s} & a>=0 -> {' + '.join(branches)};"


def overlaps(commands, rng):
    """A DTMC whose guards overlap, so that each probability is shared among many commands."""
    for s in range(commands):
        branches = (
            f"1/{BRANCHES} : (s'={rng.randrange(commands)}) & (a'={rng.randrange(SIDE)})"
            for _ in range(BRANCHES)
        )
        yield f"[] s>={s} & s<={s + 1} -> {' + '.join(branches)};"


def steps(commands, rng):
    """A DTMC in which each branch of the others is a short command of its own."""
    for s in range(commands):
        for i in range(BRANCHES):
            yield f"[] s={s} & a+5*b>{i - 1} & a+5*b<={i} -> (s'={rng.randrange(commands)});"


SHAPES = {shape.__name__: shape for shape in (walk, products, weights, rates, overlaps, steps)}


def program(shape, commands):
    return "\n".join(
        [
            "ctmc" if shape is rates else "dtmc",
            "const double p = 0.3; const double q = 0.6; const double r = 0.2;",
            "module m",
            f"s : [0..{commands - 1}]; a : [0..{SIDE - 1}]; b : [0..{SIDE - 1}];",
            *shape(commands, random.Random(1)),
            "endmodule",
            'rewards "s" true : s; endrewards',
        ]
    )


def seconds(repeats, function, *args, **options):
    times = []
    for _ in range(repeats):
        gc.collect()
        start = time.process_time()
        function(*args, **options)
        times.append(time.process_time() - start)
    return min(times)


def lower(model):
    return engine_for(model, model.rewards).chain


def solve(model):
    with warnings.catch_warnings(action="error", category=cs.ConvergenceWarning):
        try:
            return f"{seconds(1, cs.stationary, model, rng=1, workers=1, progress=False):.2f}"
        except cs.ConvergenceWarning:
            return "not converged"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--commands", type=int, nargs="+", default=[100, 400, 1600])
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=list(SHAPES))
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    print("| shape | commands | kB | load, s | stormpy, s | ratio | lower, s | solve, s |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "generated.prism"
        for name in args.shapes:
            for commands in args.commands:
                size = path.write_text(program(SHAPES[name], commands))
                ours = seconds(args.repeats, cs.load, path)
                theirs = seconds(
                    args.repeats, stormpy.parse_prism_program, str(path), prism_compatibility=True
                )
                model = cs.load(path)
                lowering = seconds(1, lower, model)
                solving = solve(model)
                del model
                print(
                    f"| {name} | {commands:,} | {size / 1000:,.0f} | {ours:.2f} | {theirs:.2f} "
                    f"| {ours / theirs:.1f} | {lowering:.2f} | {solving} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
