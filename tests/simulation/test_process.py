"""Life in a process: signals, forks, threads, and the instruction set."""

import multiprocessing
import os
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import pytest

import cosimla_rs as cs


def python(code, **environment):
    command = [sys.executable, "-c", textwrap.dedent(code)]
    done = subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def job(seed):
    return cs.stationary(cs.models.tandem(3, 0.6), max_states=500, rng=seed, workers=2)


@pytest.mark.parametrize(
    "endless",
    [
        "cs.time_average(cs.models.gene(), steps=1e15)",
        "cs.stationary(cs.models.tandem(4, 0.9), rtol=1e-12, max_time=None, max_states=500)",
    ],
)
def test_ctrl_c_leaves_the_interpreter_usable(endless):
    code = f"""
        import signal, threading, cosimla_rs as cs
        signal.signal(signal.SIGINT, signal.default_int_handler)
        cs.stationary(cs.models.slotted())
        threading.Timer(1, signal.raise_signal, [signal.SIGINT]).start()
        try:
            {endless}
        except KeyboardInterrupt:
            print(round(cs.stationary(cs.models.slotted(0.8))["jobs"].estimate, 6))
    """
    assert python(code) == "4.0\n"


def test_the_portable_code_and_any_blas_give_the_same_bits():
    code = """
        import cosimla_rs as cs
        print(cs._native.instructions() if cs.__version__ else None)
        for model, reward in [(cs.models.binding(), "sqrt(A) % 3"), (cs.models.toggle(), "A")]:
            for result in (
                cs.stationary(model, reward, max_states=12_000, rtol=2e-3, controls=True, rng=1),
                cs.time_average(model, reward, steps=1e5, rng=1),
            ):
                print(result[reward].estimate.hex(), result[reward].standard_error.hex())
    """
    portable = python(code, COSIMLA_PORTABLE="1", OPENBLAS_NUM_THREADS="1").split()
    assert portable[0] == "Portable"
    assert portable[1:] == python(code, OPENBLAS_NUM_THREADS="2").split()[1:]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_after_a_fork():
    expected = job(1)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(job, [1]).get(timeout=120) == expected


def test_from_several_threads():
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(job, range(4))) == [job(seed) for seed in range(4)]


def test_threads_share_the_cache_of_a_function():
    asked = []
    model = cs.CTMC.from_function(lambda n: asked.append(n) or [(n + 1, 30), (n - 1, n)], 0)

    def run(seed):
        return cs.time_average(model, float, steps=1e5, rng=seed)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, range(4))) == [run(seed) for seed in range(4)]
    assert len(asked) == len(set(asked))
