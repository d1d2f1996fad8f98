"""Listing the states of a centre on several threads."""

import threading

import cosimla_rs as cs
from cosimla_rs import _native
from cosimla_rs._simulation.engines import engine_for


def test_a_function_is_only_called_on_the_callers_thread():
    # It numbers its states as it is asked, so threads would make the numbers depend on timing.
    threads = set()

    def flips(bits):
        threads.add(threading.get_ident())
        return [(bits ^ 1 << bit, 1.0) for bit in range(13)]

    engine = engine_for(cs.CTMC.from_function(flips, initial=0), {})
    center, limits = _native.Center(1), _native.Limits(4)
    center.include(engine.chain, engine.initial()[0], limits)
    assert center.fill(engine.chain, None, (10**6, 10**7), limits)
    assert center.size == 2**13
    assert threads == {threading.get_ident()}
