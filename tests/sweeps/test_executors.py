"""The same numbers on every executor, also when workers die."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent import futures

import pytest
from sweeps.queues import QUICK, REWARDS, numbers, queue

import cosimla_rs as cs

GRID = {"lam": [0.1, 0.2, 0.3, 0.4, 0.5]}
forked = pytest.mark.skipif(sys.platform != "linux", reason="the default workers are threads")


def run(model=lambda lam: queue(lam), **options):
    return numbers(cs.sweep(model, REWARDS, GRID, replications=4, **QUICK | options))


@pytest.fixture(scope="module")
def expected():
    return run(workers=1)


def fatal_at(lam_of_death, marker=None):
    """A model function that kills its process at one point: always, or until `marker` exists."""

    def model(lam):
        if lam == lam_of_death and not (marker and marker.exists()):
            if marker:
                marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return queue(lam)

    return model


def test_the_default_workers(expected):
    assert run(workers=3) == expected


def test_the_default_workers_where_there_is_no_fork(expected, monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    threads = set()
    assert run(lambda lam: threads.add(threading.get_ident()) or queue(lam), workers=2) == expected
    assert threads and threading.get_ident() not in threads


def test_a_thread_pool_is_left_open(expected):
    with futures.ThreadPoolExecutor(3) as pool:
        assert run(executor=pool) == expected
        assert pool.submit(abs, -1).result() == 1


def test_lambdas_reach_spawned_processes(expected):
    lock = threading.Lock()
    with futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert run(executor=pool) == expected
        with pytest.raises(cs.ModelError, match="cannot be sent"):
            run(lambda lam: lock and queue(lam), executor=pool)
        with pytest.raises(cs.ConvergenceError, match="executor stopped"):
            run(fatal_at(0.3), executor=pool)


def test_a_function_model_gives_the_same_numbers_however_its_cache_was_filled():
    def sweep(**options):
        model = cs.CTMC.from_function(lambda n: [(n + 1, 0.6), (max(n - 1, 0), 1)], 0)
        return numbers(cs.sweep(model, {"n": lambda n: n}, {}, replications=6, **QUICK | options))

    assert sweep(workers=1) == sweep(workers=3)


def test_a_slow_run_in_a_batch_of_quick_ones_loses_nothing():
    def method(model, rewards, rng):
        time.sleep(0.15 * (model.parameters["lam"] % 100 == 99))
        return cs.Result({"n": cs.Estimate(model.parameters["lam"], 0)}, True, cs.Diagnostics(""))

    result = cs.sweep(queue(), "n", {"lam": range(300)}, method=method, workers=2)
    assert [row.estimate for row in result] == list(range(300))


@forked
def test_a_default_worker_that_dies_once_costs_nothing(expected, tmp_path):
    assert run(fatal_at(0.3, tmp_path / "died"), workers=2) == expected
    assert (tmp_path / "died").exists()


@forked
def test_a_point_that_kills_every_worker_is_an_error_until_the_next_call(expected, tmp_path):
    with pytest.warns(cs.ConvergenceWarning, match="8 of 40 rows.*worker process died"):
        found = run(fatal_at(0.3), workers=2, checkpoint=tmp_path / "c")
    assert {key[0] for key in found if found[key] != expected[key]} == {("lam", 0.3)}
    assert run(checkpoint=tmp_path / "c") == expected


SCRIPT = """
import time
import cosimla_rs as cs

def model(rho):
    print("started", flush=True)
    time.sleep({pause})
    return cs.models.slotted(rho)

print(len(cs.sweep(model, None, dict(rho=[0.1, 0.2, 0.3]), workers=2)))
"""


def start(tmp_path, pause):
    (tmp_path / "script.py").write_text(SCRIPT.format(pause=pause))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, tmp_path / "script.py"], **pipes)


def test_a_script_needs_no_main_guard(tmp_path):
    output, _ = start(tmp_path, 0).communicate(timeout=120)
    assert (output.count("started"), output.split()[-1]) == (3, "3")


@forked
@pytest.mark.parametrize("signal_name", ["SIGINT", "SIGKILL"])
def test_no_worker_outlives_the_sweep(tmp_path, signal_name):
    process = start(tmp_path, 100)
    assert process.stdout.readline().startswith("started")
    process.send_signal(getattr(signal, signal_name))
    # The pipes close only when the workers, which share them, have ended too.
    _, errors = process.communicate(timeout=60)
    assert errors.count("Traceback") == (signal_name == "SIGINT")


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "scheduler_port": 0}
    quiet = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"allowed_failures": 1}}
    with (
        distributed.LocalCluster(processes=True, **settings, **quiet) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_the_command_on_a_cluster(client, tmp_path, capsys):
    from cosimla_rs._cli import main

    text = "ctmc const double up; module m n:[0..1]; [] true -> (n=0 ? up : 1):(n'=1-n); endmodule"
    (tmp_path / "m.sm").write_text(text)
    before = len(client.cluster.scheduler.transition_log)
    address = client.scheduler.address
    assert main(["sweep", str(tmp_path / "m.sm"), "--const", "up=1,3", "--scheduler", address]) == 0
    rows = capsys.readouterr().out.splitlines()[1:]
    assert [float(row.split(",")[3]) for row in rows] == pytest.approx([0.5, 0.75])
    assert len(client.cluster.scheduler.transition_log) > before


def test_a_cluster_worker_is_killed_mid_sweep(client, expected, tmp_path):
    processes = set(client.run(os.getpid).values())
    assert len(processes - {os.getpid()}) == 2
    once = tmp_path / "died"

    def method(model, rewards, *, rng, steps):
        if model.parameters["lam"] == 0.3:
            try:
                once.touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)
            except FileExistsError:
                pass
        return cs.time_average(model, rewards, rng=rng, steps=steps, workers=1)

    assert run(executor=client, method=method) == expected
    assert processes - set(client.run(os.getpid).values())


def test_a_point_that_the_cluster_gives_up_on_is_an_error(client):
    with pytest.warns(cs.ConvergenceWarning, match="worker process died"):
        (row,) = cs.sweep(fatal_at(0.3), "n", {"lam": 0.3}, executor=client, **QUICK)
    assert not row.converged


@pytest.mark.parametrize("cancel", [True, False])
@pytest.mark.parametrize("kind", [futures.ThreadPoolExecutor, futures.ProcessPoolExecutor])
def test_an_executor_that_is_shut_down_ends_the_sweep(expected, tmp_path, kind, cancel):
    class ShutEarly(kind):
        batches = 0

        def submit(self, *args):
            future = super().submit(*args)
            self.batches += 1
            if self.batches == 4:
                self.shutdown(wait=False, cancel_futures=cancel)
            return future

    path = tmp_path / "runs.jsonl"
    with pytest.raises(cs.ConvergenceError, match=r"stopped with (\d+) runs to go") as caught:
        run(executor=ShutEarly(1), checkpoint=path)
    kept = path.read_text().splitlines()[1:]
    assert kept and f"with {20 - len(kept)} runs" in str(caught.value)
    assert run(workers=1, checkpoint=path) == expected


def test_runs_that_are_cancelled_in_the_queue_are_not_waited_for():
    class Cancelling(futures.Executor):
        def submit(self, *_):
            threading.Timer(0.01, (future := futures.Future()).cancel).start()
            return future

    with pytest.raises(cs.ConvergenceError, match="20 runs to go"):
        run(executor=Cancelling())
