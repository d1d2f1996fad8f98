"""Time to a steady-state answer on public PRISM models, beside Storm.

    python benches/prism.py MODELS 300
    python benches/prism.py MODELS 60 --only tandem:511 cluster --skip storm-default

MODELS holds tandem.prism, kanban.prism, cluster.prism and p53.prism of the Quantitative
Verification Benchmark Set, directly or in prism/. Each run is a process of its own. Its time
covers reading the file, building and solving, but not starting Python or importing the tool.
"""

import argparse
import json
import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple


class Instance(NamedTuple):
    model: str
    size: int | None
    states: str
    rtol: float

    @property
    def constants(self):
        return {} if self.size is None else {QUESTIONS[self.model][0]: self.size}

    def __str__(self):
        return " ".join([self.model, *(f"{k}={v}" for k, v in self.constants.items())])


QUESTIONS = {
    "tandem": ("c", 'R{"customers"}=? [ S ]'),
    "cluster": ("N", 'S=? [ "premium" ]'),
    "kanban": ("t", 'R{"throughput"}=? [ S ]'),
    "p53": (None, "S=? [ p53=0 ]"),
}
LARGEST = [
    Instance("tandem", 4095, "33,550,336", 1e-8),
    Instance("cluster", 512, "9,465,876", 1e-5),
    Instance("kanban", 7, "41,644,800", 1e-3),
    Instance("p53", None, "infinite", 1e-3),
]
COMPARED = [
    Instance("tandem", 511, "523,776", 1e-4),
    Instance("tandem", 1023, "2,096,128", 1e-4),
    Instance("tandem", 2047, "8,386,560", 1e-4),
    Instance("tandem", 4095, "33,550,336", 1e-4),
    Instance("cluster", 128, "597,012", 1e-4),
    Instance("cluster", 256, "2,373,652", 1e-4),
    Instance("cluster", 512, "9,465,876", 1e-4),
    Instance("kanban", 5, "2,546,432", 1e-4),
    Instance("kanban", 6, "11,261,376", 1e-4),
    Instance("kanban", 7, "41,644,800", 1e-4),
]
# Only the default is sound. A bare Environment (GMRES) is the fastest setting that was right on
# all three models; Gauss-Seidel is faster on cluster, and gives NaN on the others.
STORMS = ("storm-default", "storm-gmres", "storm-gauss-seidel")


def run_cosimla(path, constants, text, rtol, cap):
    from cosimla_rs import load, stationary

    start = time.perf_counter()
    result = stationary(load(path, constants), [text], rtol=rtol, max_time=cap, rng=1)
    seconds = time.perf_counter() - start
    low, high = result[text].confidence_interval()
    found = {"value": result[text].estimate, "half_width": (high - low) / 2, "seconds": seconds}
    return found if result.converged else found | {"failure": "not converged"}


def run_storm(path, constants, text, tool):
    import stormpy
    from stormpy import environments

    environment = None if tool == "storm-default" else stormpy.Environment()
    if tool == "storm-gauss-seidel":
        solver = environment.solver()
        solver.set_linear_equation_solver_type(environments.EquationSolverType.NATIVE)
        solver.native().method = environments.NativeLinearEquationSolverMethod.GAUSS_SEIDEL
    start = time.perf_counter()
    program = stormpy.parse_prism_program(path, prism_compatibility=True)
    properties = stormpy.parse_properties(text, context=program)
    program, properties = stormpy.instantiate_constants(program, constants, properties)
    model = stormpy.build_model(program, properties)
    result = stormpy.model_checking(
        model, properties[0], only_initial_states=True, environment=environment
    )
    return {"value": float(result[model.initial_states[0]]), "seconds": time.perf_counter() - start}


def child(tool, path, constants, text, rtol, cap, memory):
    resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))
    try:
        if tool == "cosimla":
            found = run_cosimla(path, constants, text, rtol, cap)
        else:
            found = run_storm(path, constants, text, tool)
    except MemoryError:
        found = {"failure": f"over {memory / 1e9:g} GB"}
    unit = 1 if sys.platform == "darwin" else 1024
    print(json.dumps(found | {"bytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit}))


def measure(tool, instance, args):
    path = next(args.models.rglob(f"{instance.model}.prism"))
    text = QUESTIONS[instance.model][1]
    job = [tool, str(path), instance.constants, text, instance.rtol, args.cap, args.memory * 10**9]
    command = [sys.executable, __file__, "--child", json.dumps(job)]
    try:
        # The margin is for the imports.
        done = subprocess.run(command, capture_output=True, text=True, timeout=args.cap + 2)
    except subprocess.TimeoutExpired:
        return {"failure": f"over {args.cap:g} s"}
    if done.returncode:
        print(f"{tool} on {instance}: {done.stderr[-500:]}", file=sys.stderr)
        return {"failure": "failed"}
    return json.loads(done.stdout.splitlines()[-1])


def cost(run):
    if "seconds" not in run:
        return run["failure"]
    text = f"{run['seconds']:.3g} s, {run['bytes'] / 1e9:.2g} GB"
    return f"{text}, {run['failure']}" if "failure" in run else text


def estimate(run):
    return f"{run['value']:.12g} ± {run['half_width']:.1e}" if "value" in run else ""


def speed_up(ours, theirs, cap):
    """Against the fastest Storm setting whose answer agrees."""
    if "failure" in ours or not theirs:
        return ""
    times = [run["seconds"] for run in theirs if "failure" not in run]
    if times:
        return f"{min(times) / ours['seconds']:.1f}×"
    timed_out = any(run["failure"] == f"over {cap:g} s" for run in theirs)
    return f"over {cap / ours['seconds']:.1f}×" if timed_out else ""


def print_row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_header(*titles):
    print()
    print_row(*titles)
    print_row(*["---"] * len(titles))


def compare(instances, args):
    storms = [tool for tool in STORMS if tool not in args.skip]
    print_header("instance", "states", "estimate at rtol=1e-4", "cosimla", *storms, "speed-up")
    for instance in instances:
        skipped = "cosimla" in args.skip
        ours = {"failure": "not run"} if skipped else measure("cosimla", instance, args)
        theirs = []
        for tool in storms:
            run = measure(tool, instance, args)
            if "value" in run and "value" in ours:
                allowed = 3 * ours["half_width"] + instance.rtol * abs(ours["value"])
                if not abs(run["value"] - ours["value"]) <= allowed:
                    run["failure"] = f"gave {run['value']:.6g}"
            theirs.append(run)
        costs = map(cost, [ours, *theirs])
        print_row(
            instance, instance.states, estimate(ours), *costs, speed_up(ours, theirs, args.cap)
        )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("models", type=Path, help="the folder of model files")
    parser.add_argument("cap", type=float, help="seconds allowed for each run")
    parser.add_argument("--only", nargs="+", metavar="MODEL[:SIZE]", help="instances to run")
    parser.add_argument("--skip", nargs="+", default=[], choices=("cosimla", *STORMS))
    parser.add_argument("--memory", type=int, default=16, metavar="GB", help="allowed for each run")
    args = parser.parse_args()

    def selected(instances):
        return [
            i for i in instances if not args.only or {i.model, f"{i.model}:{i.size}"} & {*args.only}
        ]

    if selected(LARGEST) and "cosimla" not in args.skip:
        print_header("instance", "states", "rtol", "estimate", "time and peak memory")
        for instance in selected(LARGEST):
            run = measure("cosimla", instance, args)
            print_row(instance, instance.states, f"{instance.rtol:.0e}", estimate(run), cost(run))
    if selected(COMPARED):
        compare(selected(COMPARED), args)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        child(*json.loads(sys.argv[2]))
    else:
        main()
