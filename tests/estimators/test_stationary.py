"""`stationary` on models with known answers."""

import math
import pickle

import numpy as np
import pytest
from checks import assert_near, birth_death
from scipy import sparse

import cosimla_rs as cs

KNOWN = {
    "slotted": (cs.models.slotted(0.99), "jobs", 99),
    "two-node": (cs.models.two_node(0.9, 0.5), "jobs", 10),
    "tandem": (cs.models.tandem(2, 0.9), "jobs", 18),
    "gene": (cs.models.gene(), "(P - 500)**2", 7750 / 3),
    "Schlögl": (cs.models.schlogl(), "n", 454.861347898),
    "Schlögl, high": (cs.models.schlogl(), "high", 0.779741476632),
    "toggle": (cs.models.toggle(), "A", 28.9378168671),
    "toggle, ahead": (cs.models.toggle(), "A_ahead", 0.814914445057),
    "shortest queue": (cs.models.shortest_queue(3, 0.8), "busy", 2.4),
}


@pytest.mark.parametrize("name", KNOWN)
def test_six_digits(name):
    model, reward, truth = KNOWN[name]
    result = cs.stationary(model, reward, rtol=1e-6, rng=1)
    assert result.converged
    assert_near(result[reward], truth, 1e-6 * truth / 1.95, slack=3e-12 * truth)


@pytest.mark.parametrize("controls", [False, True])
@pytest.mark.parametrize(
    ("model", "reward", "truth"),
    [(cs.models.tandem(4, 0.6), "jobs", 6), (cs.models.binding(), "E", 6)],
)
def test_where_simulation_matters(model, reward, truth, controls):
    result = cs.stationary(model, reward, rtol=5e-3, max_states=3000, controls=controls, rng=2)
    assert_near(result[reward], truth, 5e-3 * truth / 1.95)
    diagnostics = result.diagnostics
    assert diagnostics.center_states <= 3000
    assert diagnostics.center_mass < 0.99
    assert (diagnostics.controls > 0) == controls


def test_controls_save_steps():
    options = {"rtol": 1e-3, "max_states": 3000, "rng": 3}
    plain, controlled = (
        cs.stationary(cs.models.binding(), "A", controls=on, **options) for on in (False, None)
    )
    assert_near(controlled["A"], 20, 20 * 1e-3 / 1.95)
    assert controlled.diagnostics.steps < plain.diagnostics.steps / 2


def test_rewards_of_any_sign_at_once():
    rewards = {"loss": "-q1", "gap": "q1 - 3 * q2", "tail": "q1 > 20", "one": 1, "even": "q1 - q2"}
    result = cs.stationary(cs.models.tandem(2, 0.7), rewards, rtol=1e-5, atol=1e-9, rng=4)
    truths = {"loss": -7 / 3, "gap": -14 / 3, "tail": 0.7**21, "one": 1, "even": 0}
    for name, truth in truths.items():
        assert_near(result[name], truth, 1e-9 + 1e-5 * abs(truth))


def test_mass_far_from_the_start():
    result = cs.stationary(birth_death(2e5, "n"), "n", rtol=1e-8, rng=5)
    assert_near(result["n"], 2e5, 1e-3)
    assert result.diagnostics.center_states < 1e5


def test_falls_back_on_a_time_average():
    result = cs.stationary(cs.models.tandem(30, 0.5), rtol=5e-3, rng=6)
    assert result.diagnostics.method == "time average"
    assert "time average" in str(result)
    assert_near(result["jobs"], 30, 30 * 5e-3 / 1.95)


def test_a_finite_chain_is_solved_outright():
    model = cs.CTMC()
    n = model.var("n", high=9)
    model.event(1, {n: n + 1}, when=n < 9)
    model.event(2, {n: n - 1}, when=n > 0)
    result = cs.stationary(model, "n == 0")
    assert_near(result["n == 0"], 512 / 1023, 1e-13)
    assert (result.diagnostics.steps, result.diagnostics.center_states) == (0, 10)


def test_a_counter_is_ignored():
    model = birth_death(1, 2)
    served = model.var("served")
    model.event(3, {served: served + 1}, when="n > 0")
    assert_near(cs.stationary(model, "n", rng=7)["n"], 1, 1e-9)


def test_a_function_is_asked_once_for_each_state():
    asked = []

    def transitions(state):
        asked.append(state)
        a, b = state
        yield (a + 1, b), 0.7
        if a:
            yield (a - 1, b + 1), 1.0
        if b:
            yield (a, b - 1), 1.0

    model = cs.CTMC.from_function(transitions, (0, 0))
    runs = [cs.stationary(model, {"jobs": sum}, max_states=100, rng=rng) for rng in (8, 9, 8)]
    assert_near(runs[0]["jobs"], 14 / 3, 1e-3 * 14 / 3 / 1.95)
    assert len(asked) == len(set(asked))
    assert runs[0] == runs[2], "what is cached must not change a result"


def test_a_full_cache_ends_the_run():
    model = cs.DTMC.from_function(lambda n: [(n + 1, 0.6)], 0, max_cache_bytes=10**6)
    with pytest.warns(cs.ConvergenceWarning, match="max_cache_bytes"):
        assert not cs.stationary(model, float, rng=1).converged


@pytest.mark.parametrize("max_states", [20, 10**6])
def test_a_sparse_matrix_is_never_made_dense(max_states):
    size = 200_000
    stay = np.r_[0.7, np.full(size - 2, 0.1), 0.4]
    matrix = sparse.diags_array([[0.6] * (size - 1), stay, [0.3] * (size - 1)], offsets=[-1, 0, 1])
    result = cs.stationary(cs.DTMC.from_matrix(matrix), "state", max_states=max_states, rng=10)
    assert_near(result["state"], 1, 1e-3 / 1.95)


@pytest.mark.parametrize("route", ["auto", "cosimla"])
def test_threads_do_not_change_the_result(route):
    model = cs.models.tandem(3, 0.7)
    one, three = (
        cs.stationary(model, max_states=2000, rtol=1e-4, route=route, rng=11, workers=workers)
        for workers in (1, 3)
    )
    assert one == three
    assert one.diagnostics.steps > 1e6


def test_the_reported_seed_repeats_the_run():
    first = cs.stationary(cs.models.slotted(0.8), max_states=10, rtol=1e-2)
    again = cs.stationary(
        cs.models.slotted(0.8), max_states=10, rtol=1e-2, rng=first.diagnostics.seed
    )
    assert first == again


def test_the_result_prints_and_pickles():
    result = cs.stationary(
        cs.models.tandem(2, 0.8), max_states=300, route="cosimla", confidence_level=0.99, rng=12
    )
    assert pickle.loads(pickle.dumps(result)) == result
    low, high = result["jobs"].confidence_interval()
    assert math.isclose(high - low, 2 * 2.5758 * result["jobs"].standard_error, rel_tol=1e-4)
    assert high - low <= 2e-3 * result["jobs"].estimate
    assert all(word in str(result) for word in ("jobs", "99% low", "converged"))
    fields = "center_states center_mass exits excursions steps solver seconds seed"
    assert all(field in str(result.diagnostics) for field in fields.split())


def test_a_progress_bar_only_when_asked(capsys):
    cs.stationary(cs.models.slotted(), rng=1)
    assert capsys.readouterr().err == ""
    cs.stationary(cs.models.slotted(), rng=1, progress=True)
    assert "centre" in capsys.readouterr().err


@pytest.mark.parametrize(
    "option",
    [{"rtol": -1}, {"rtol": 0}, {"max_time": 0}, {"max_states": 0.5}, {"confidence_level": 95},
     {"workers": 0}, {"rng": "one"}, {"controls": "on"}, {"route": "fast"}],
)  # fmt: skip
def test_a_bad_option_is_named(option):
    with pytest.raises(cs.ModelError, match=next(iter(option))):
        cs.stationary(cs.models.slotted(), **option)
