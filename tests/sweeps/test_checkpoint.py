"""Resuming, refusing, and the fingerprints that tell the two apart."""

import functools
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from sweeps.queues import GRID, QUICK, REWARDS, numbers, queue

import cosimla_rs as cs
from cosimla_rs._sweeps.fingerprint import fingerprint
from cosimla_rs._sweeps.grid import key_of, seed_of_run

HERE = Path(__file__).parent


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.jsonl"


def run(path, **changes):
    call = {"model": queue(), "rewards": REWARDS, "grid": GRID, "workers": 1, **QUICK}
    return cs.sweep(checkpoint=path, **call | changes)


def test_a_file_cut_anywhere_resumes_with_what_is_missing(path):
    whole = run(path)
    content = path.read_bytes()
    ends = [at for at, byte in enumerate(content) if byte == ord("\n")]
    assert len(ends) == 4
    for cut in {0, 1, 30, *range(50, len(content), 197), *ends, *(end + 1 for end in ends)}:
        path.write_bytes(content[:cut])
        resumed = run(path)
        assert numbers(resumed) == numbers(whole)
        # A run that was repeated has another time.
        kept = 2 * max(0, content[:cut].count(b"\n") - 1)
        assert [a == b for a, b in zip(resumed, whole, strict=True)] == [i < kept for i in range(6)]
        assert len([json.loads(line) for line in path.read_bytes().splitlines()]) == 4


def test_an_unseeded_call_resumes_with_the_seed_of_the_file(path):
    first = run(path, rng=None)
    more = run(path, rng=None, replications=2, grid={"lam": [0.1, 0.4, 0.3]})
    assert more.seed == first.seed
    assert first.rows[-1] in more.rows
    assert (
        numbers(more).items()
        <= numbers(run(None, rng=first.seed, replications=2, grid={"lam": [0.1, 0.3, 0.4]})).items()
    )


def test_errors_are_kept_unless_the_model_can_now_be_built(path):
    with pytest.warns(cs.ConvergenceWarning, match="4 of 4"):
        first = run(path, model=lambda lam: queue(lam + 0 / (lam - 0.2)), grid={"lam": [-1, 0.2]})
    with pytest.warns(cs.ConvergenceWarning, match="2 of 4"):
        second = run(path, model=queue, grid={"lam": [-1, 0.2]})
    assert repr(second.rows[:2]) == repr(first.rows[:2])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"model": queue(mu=2)}, "another model"),
        ({"model": queue(mu=2), "grid": {"lam": [0.9]}}, "another model"),
        ({"model": lambda lam: queue(lam, 1 + (lam > 0.35))}, "another model.*0.4"),
        ({"rewards": {"jobs": "n", "idle": "n == 1"}}, "other rewards"),
        ({"rewards": {"queue": "n", "idle": "n == 0"}}, "other rewards"),
        ({"steps": 500_000}, "differs in steps"),
        ({"confidence_level": 0.9}, "differs in confidence_level"),
        ({"rng": 8}, "seed 7, not 8"),
        ({"grid": {"mu": [1]}}, "parameters"),
        ({"method": functools.partial(cs.time_average, confidence_level=0.9)}, "method"),
    ],
)
def test_another_sweep_is_refused_and_the_file_untouched(path, changes, cause):
    run(path)
    path.write_bytes(content := path.read_bytes() + b'{"point": {"la')
    with pytest.raises(cs.ModelError, match=cause):
        run(path, **changes)
    assert path.read_bytes() == content


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text.replace('"version": 1', '"version": 2'), "newer"),
        (lambda text: '{"format": "cosimla-sweep", "version": 2}', "newer"),
        (lambda text: "my thesis", "not a checkpoint"),
        (lambda text: "lam,estimate\n1,2\n", "not a checkpoint"),
        (lambda text: text.replace('"low"', '"lo', 1), "damaged at line 2"),
    ],
)
def test_other_files_are_refused_and_untouched(path, change, cause):
    run(path)
    path.write_text(content := change(path.read_text()))
    with pytest.raises(cs.ModelError, match=cause):
        run(path)
    assert path.read_text() == content


def test_version_1_still_resumes(path):
    shutil.copy(HERE / "checkpoint_v1.jsonl", path)
    content = path.read_bytes()
    records = [json.loads(line) for line in content.splitlines()[1:]]
    with pytest.warns(cs.ConvergenceWarning, match="2 of 8"):
        result = run(path, grid={"lam": [0.2, 0.3, -1, 0.4]}, rng=None)
    assert [row.seconds for row in result.rows[:6:2]] == [r["seconds"] for r in records]
    assert result.rows[2].estimate == records[1]["rewards"]["jobs"]["estimate"]
    assert path.read_bytes().removeprefix(content).count(b"\n") == 1
    # The runs that resume a version-1 file must have the seeds that they would have had.
    assert seed_of_run(7, key_of({"lam": 0.2}), 1) == 3970860604654630216


SCRIPT = """
import sys, time
import cosimla_rs as cs
from sweeps.queues import QUICK, queue

LOADS = {"light": 0.2, "heavy": 0.6}

def model(load, mu):
    time.sleep(float(sys.argv[2]) * (mu > 5))
    return queue(LOADS[load], mu)

grid = {"mu": range(1, 9), "load": list(LOADS)}
print(cs.sweep(model, "n", grid, checkpoint=sys.argv[1] or None, workers=2, **QUICK).to_csv())
"""


def command(script, *args):
    """Arguments for a fresh interpreter, whose strings hash differently each time."""
    folders = os.pathsep.join([str(HERE.parent), *sys.path])
    environment = os.environ | {"PYTHONPATH": folders, "PYTHONHASHSEED": "random"}
    return {"args": [sys.executable, "-c", script, *map(str, args)], "env": environment}


def test_kill_9_then_the_same_call(path):
    def estimates(*args):
        output = subprocess.check_output(**command(SCRIPT, *args), text=True)
        return [line.split(",")[:-2] for line in output.split()]

    with subprocess.Popen(**command(SCRIPT, path, 100)) as process:
        try:
            while not (path.exists() and path.read_bytes().count(b"\n") > 3):
                assert process.poll() is None
                time.sleep(0.01)
            if sys.platform != "win32":
                with pytest.raises(cs.ModelError, match="in use"):
                    run(path)
        finally:
            process.kill()
    before = path.read_bytes()
    assert before.count(b"\n") <= 11
    assert estimates(path, 0) == estimates("", 0)
    assert path.read_bytes().startswith(before[: before.rindex(b"\n")])
    assert path.read_bytes().count(b"\n") == 17


SAMPLES = """
import dataclasses, functools
import numpy as np
from scipy import stats
import cosimla_rs as cs
from cosimla_rs._sweeps.fingerprint import fingerprint

@dataclasses.dataclass(frozen=True)
class State:
    n: int

@functools.cache
def moves(state):
    return [(State(state.n + 1), np.exp(-1)), (State(0), "a" in {"a", "b", "c"})]

model = cs.CTMC.from_function(moves, State(0))
print(fingerprint([model, lambda state: state.n, {"x", "y", "z"}, stats.poisson(2)]))
cs.time_average(model, lambda state: state.n, steps=100_000)
print(fingerprint([model, lambda state: state.n, {"x", "y", "z"}, stats.poisson(2)]))
"""


def test_fingerprints_hold_across_processes_and_runs():
    outputs = [subprocess.check_output(**command(SAMPLES), text=True) for _ in range(2)]
    assert len({*outputs[0].split(), *outputs[1].split()}) == 1


def batches(draws):
    model = cs.DTMC()
    model.var("n")
    first, second = model.draw(stats.poisson(1)), model.draw(stats.poisson(1))
    model.event(1, {"n": first + (first, second)[draws - 1]})
    return model


def with_global(value):
    return eval("lambda state: state * scale", {"scale": value})


class Scaled:
    def __init__(self, scale):
        self.scale = scale

    def __call__(self, state):
        return self.scale * state


@pytest.mark.parametrize(
    "make",
    [
        batches,
        with_global,
        Scaled,
        stats.poisson,
        lambda k: Scaled(k).__call__,
        lambda k: lambda state: k * state,
        lambda k: lambda state, scale=k: scale * state,
        lambda k: eval(f"lambda state: {k} * state"),
        lambda k: functools.partial(max, k),
        lambda k: functools.cache(Scaled(k).__call__),
        lambda k: {"a": k}.get,
        lambda k: {"a": k}.values(),
        lambda k: (np.sin, np.cos)[k - 1],
        lambda k: np.r_[np.zeros(5000), k, np.zeros(5000)],
        lambda k: (cs.CTMC, cs.DTMC)[k - 1](),
        lambda k: cs.CTMC.from_matrix([[0, k], [1, 0]]),
        lambda k: cs.CTMC.from_matrix([[0, 1], [1, 0]], k - 1),
        lambda k: cs.CTMC.from_function(Scaled(k), 0),
        lambda k: cs.reactions("A -> 0 @ 1", initial={"A": k}),
        lambda k: cs.reactions(f"A -> {k} B @ 1"),
    ],
)
def test_fingerprints_tell_apart(make):
    assert fingerprint(make(1)) == fingerprint(make(1)) != fingerprint(make(2))


def timed(model, rewards, rng, max_time=60):
    """Converges if it has as many seconds as ten times the load."""
    result = cs.time_average(model, rewards, steps=400_000, rng=rng)
    enough = max_time is None or max_time >= 10 * model.parameters["lam"]
    return cs.Result(dict(result), enough, result.diagnostics)


@pytest.mark.filterwarnings("ignore::cosimla_rs.ConvergenceWarning")
@pytest.mark.parametrize("older", [False, True])
@pytest.mark.parametrize("longest", [{"max_time": 9}, {"max_time": None}, {}])
def test_more_time_reruns_what_did_not_converge(path, longest, older):
    def resumed(**options):
        result = cs.sweep(queue(), "n", GRID, method=timed, checkpoint=path, workers=1, **options)
        return [row.converged for row in result], path.read_text().count("\n") - 1

    assert resumed(max_time=2.5) == ([True, False, False], 3)
    if older:
        path.write_text(path.read_text().replace(', "max_time": 2.5', ""))
    assert resumed(max_time=2.5) == ([True, False, False], 3)
    assert resumed(max_time=3.5) == ([True, True, False], 5)
    assert resumed(max_time=3.5) == resumed(max_time=1) == ([True, True, False], 5)
    assert resumed(**longest) == ([True, True, True], 6)
