"""The rival that users write today: cut the chain off, and solve it with SciPy."""

import time

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from cosimla_rs import _native
from cosimla_rs._model.rewards import named_rewards
from cosimla_rs._simulation.center import Snapshot
from cosimla_rs._simulation.engines import engine_for

MAX_STATES = 2_000_000


def enumerate_within(model, reward, condition, start):
    """The rates among the states where the condition holds, and their rewards."""
    engine = engine_for(model, named_rewards(model, [reward]))
    judge = engine.with_rewards(named_rewards(model, [condition]))
    center, limits = _native.Center(engine.dimension), _native.Limits()
    center.include(engine.chain, np.array([start], float), limits)
    if not center.fill(engine.chain, judge.chain, (MAX_STATES, 2**40), limits):
        return None
    snapshot = Snapshot(center)
    rewards = engine.values(snapshot.states[: snapshot.size], limits)[:, 0]
    return snapshot.weights[:, : snapshot.size], rewards


def solve(rates, seconds):
    """The law by BiCGSTAB on the jump chain, or None if that takes longer than `seconds`."""
    size, deadline = rates.shape[0], time.perf_counter() + seconds
    out = rates.sum(axis=1)
    jumps = sparse.csr_array((sparse.diags_array(1 / out) @ rates).T)
    # The term of rank one makes the system regular without pinning a state.
    balance = linalg.LinearOperator((size, size), lambda x: x - jumps @ x + x.mean(), dtype=float)

    def watch(_):
        if time.perf_counter() > deadline:
            raise TimeoutError

    try:
        start = np.random.default_rng(0).uniform(0.5, 1.5, size)
        visits, failed = linalg.bicgstab(balance, np.ones(size), start, rtol=1e-6, callback=watch)
    except TimeoutError:
        return None
    return None if failed else visits / out / (visits / out).sum()


def attempts(model, reward, size, start, seconds):
    """The states, seconds and mean of ever larger truncations `size <= bound`, each within
    `seconds`. Listing the states is not timed."""
    bound, growth = 3.0, 2 ** (1 / len(start))
    last = 0
    while listed := enumerate_within(model, reward, f"{size} <= {bound}", start):
        rates, rewards = listed
        bound *= growth
        if len(rewards) == last:
            continue
        began, last = time.perf_counter(), len(rewards)
        law = solve(rates, seconds)
        taken = time.perf_counter() - began
        if law is not None:
            yield last, taken, law @ rewards
        if taken > seconds / 2:
            return
