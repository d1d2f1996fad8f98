"""Chains on which other tools give a confident wrong answer."""

import functools

import numpy as np
import pytest
from checks import assert_near, birth_death, birth_death_law
from scipy import sparse, stats

import cosimla_rs as cs
from cosimla_rs._estimators.steady_state.means.final_sample import FinalSample


def law_of(model, size):
    result = cs.stationary(model, {str(i): np.arange(size) == i for i in range(size)})
    return np.array([estimate.estimate for estimate in result.values()]), result


def unconverged(model, reward, match, **options):
    with pytest.warns(cs.ConvergenceWarning, match=match):
        result = cs.stationary(model, reward, rng=1, **{"max_time": 3, **options})
    assert not result.converged
    return result


@pytest.mark.parametrize(
    ("kind", "matrix", "truth"),
    [
        (cs.DTMC, [[0, 1, 0], [0.25, 0, 0.75], [0, 1, 0]], [1 / 8, 1 / 2, 3 / 8]),
        (cs.CTMC, [[-1, 1], [3, -3]], [0.75, 0.25]),
        (cs.DTMC, [[1 - 1e-9, 1e-9], [3e-9, 1 - 3e-9]], [0.75, 0.25]),
        (cs.DTMC, [[1 - 1e-17, 1e-17], [3e-17, 1 - 3e-17]], [0.75, 0.25]),
        (cs.DTMC, [[0.7, 0.2, 0.1]] * 3, [0.7, 0.2, 0.1]),
        (cs.CTMC, np.eye(40, k=1) + 10 * np.eye(40, k=-1), birth_death_law([1] * 39, [10] * 39)),
    ],
)
def test_every_entry_to_a_small_relative_error(kind, matrix, truth):
    law, _ = law_of(kind.from_matrix(matrix), len(truth))
    np.testing.assert_allclose(law, truth, rtol=1e-12)


def test_a_double_well():
    e = 1e-6
    matrix = np.diag([e, e, e, 0.5, 0.5, 0.5], 1) + np.diag([0.5, 0.5, 0.5, e, e, 2 * e], -1)
    law, _ = law_of(cs.DTMC.from_matrix(matrix + np.diag(1 - matrix.sum(axis=1))), 7)
    np.testing.assert_allclose(law[[0, 6]], [0.66666489, 0.33333244], atol=1e-8)


def test_a_double_well_too_large_for_the_first_choice_of_solver():
    side = 22
    up = np.where(np.arange(side - 1) < side // 2, 0.01, 1.0)
    down = np.where(np.arange(side - 1) < side // 2 - 1, 1.0, 0.012)
    well = sparse.diags_array([down, up], offsets=[-1, 1])
    flat = sparse.diags_array([[1.0] * (side - 1)] * 2, offsets=[-1, 1])
    model = cs.CTMC.from_matrix(sparse.kronsum(sparse.kronsum(well, flat), flat))
    result = cs.stationary(model, {"x": f"state % {side}"})
    assert_near(result["x"], birth_death_law(up, down) @ np.arange(side), 1e-8)
    assert "GTH" in result.diagnostics.solver


def test_several_classes_need_a_start():
    matrix = [[0.5, 0.5, 0], [0.25, 0.75, 0], [0, 0, 1]]
    with pytest.raises(cs.ModelError, match=r"2 closed classes, \{0, 1\}, \{2\}"):
        cs.stationary(cs.DTMC.from_matrix(matrix), "state")
    law, _ = law_of(cs.DTMC.from_matrix(matrix, initial=0), 3)
    np.testing.assert_allclose(law, [1 / 3, 2 / 3, 0], atol=1e-15)


def test_the_long_run_from_a_transient_state():
    matrix = [[0, 0.3, 0.7, 0], [0, 1, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]]
    law, result = law_of(cs.DTMC.from_matrix(matrix, initial=0), 4)
    np.testing.assert_allclose(law, [0, 0.3, 0.35, 0.35], atol=1e-15)
    assert "from the initial state" in result.diagnostics.notes[0]


@pytest.mark.parametrize("chance", [0.3, 1e-4])
def test_two_infinite_classes(chance):
    model = birth_death("where(mode == 1, 0.5, 0.8)", 1)
    mode = model.var("mode")
    model.event(1 - chance, {mode: 2}, when=mode == 0)
    model.event(chance, {mode: 1}, when=mode == 0)
    result = cs.stationary(model, "n", rtol=1e-7, rng=1)
    assert_near(result["n"], chance + 4 * (1 - chance), 1e-6)
    assert "2 closed classes" in result.diagnostics.notes[0]


def test_certain_extinction():
    result = cs.stationary(birth_death("0.8 * n", "n", initial=50), ["n", "n == 0"], rng=1)
    assert (result["n"].estimate, result["n == 0"].estimate) == (0, 1)
    assert "transient" in result.diagnostics.notes[0]


def test_time_is_averaged_and_not_jumps():
    assert_near(cs.stationary(birth_death(4, "n"), "n", rng=1)["n"], 4, 1e-9)


@pytest.mark.parametrize("level", [200, 2000])
def test_a_reward_in_a_rare_region(level):
    result = cs.stationary(birth_death(0.8, 1), {"tail": f"n > {level}"}, rng=1)
    truth = 0.8 ** (level + 1)
    assert_near(result["tail"], truth, 1e-3 * truth)


def test_a_rare_region_in_three_dimensions():
    result = cs.stationary(cs.models.tandem(3, 0.4), {"tail": "q2 > 30"}, rtol=1e-2, rng=1)
    assert_near(result["tail"], 0.4**31, 1e-2 * 0.4**31)


@pytest.mark.parametrize("reward", ["n > 200", "n <= 200"])
def test_a_reward_never_seen_to_vary(reward):
    model = birth_death(0.8, 1)
    result = unconverged(model, reward, "never seen to vary", max_states=50, route="cosimla")
    assert result[reward].standard_error > 0
    assert cs.stationary(model, reward, max_states=50, atol=1e-6, rng=1).converged


WELL_UP, WELL_DOWN = "where(n < 20, 0.1, where(n < 41, 10, 0.1))", 1
WELL_LAW = birth_death_law([0.1] * 20 + [10] * 21 + [0.1] * 100, [1] * 141)


@pytest.mark.parametrize("queues", [0, 1])
@pytest.mark.parametrize("load", [0.5, 0.95])
def test_a_second_mode_behind_a_barrier(queues, load):
    model = birth_death(WELL_UP, WELL_DOWN)
    for queue in [model.var(f"q{i}") for i in range(queues)]:
        model.event(load, {queue: queue + 1})
        model.event(1, {queue: queue - 1}, when=queue > 0)
    result = cs.stationary(model, "n", rng=1)
    assert_near(result["n"], WELL_LAW @ np.arange(142), 0.02)


@pytest.mark.parametrize(("top", "load", "rare"), [(30, 0.8, 0), (25, 0.9, 1e-5)])
def test_a_centre_that_ends_on_the_barrier(top, load, rare):
    """Its own excursions fall into the second mode, so scouts there seem ordinary."""
    model = birth_death(f"where({top} <= n <= {2 * top}, 10, 0.1)", 1)
    q = model.var("q")
    model.event(load, {q: q + 1})
    model.event(rare, {q: q + 2})
    model.event(1, {q: q - 1}, when=q > 0)
    law = birth_death_law([0.1] * top + [10] * (top + 1) + [0.1] * 30, [1] * (2 * top + 31))
    assert_near(cs.stationary(model, "n", rng=1)["n"], law @ np.arange(len(law)), 0.03, 1e-9)


def test_a_second_mode_of_a_function():
    def transitions(state):
        n, q = state
        yield from [((n + 1, q), 10 if 20 <= n < 41 else 0.1), ((n, q + 1), 0.5)]
        yield from [((n - 1, q), 1)] * (n > 0) + [((n, q - 1), 1)] * (q > 0)

    result = cs.stationary(cs.CTMC.from_function(transitions, (0, 0)), {"n": lambda s: s[0]}, rng=1)
    assert_near(result["n"], WELL_LAW @ np.arange(142), 0.02)


def test_a_mode_that_the_centre_cannot_reach_is_not_ignored():
    model = birth_death(WELL_UP, WELL_DOWN)
    for queue in [model.var(f"q{i}") for i in range(3)]:
        model.event(0.6, {queue: queue + 1})
        model.event(1, {queue: queue - 1}, when=queue > 0)
    unconverged(model, "n", "mode", max_states=5000)


@pytest.mark.parametrize(
    ("up", "down", "reward"),
    [
        (1.2, 1, "n"),
        (1.2, 1, "n > 3"),
        (1.002, 1, "n > 3"),
        (1, 1, "n"),
        (1, 1, "n > 3"),
        ("(n + 1)**2", "n", "n"),
        ("2**n", 1, "n"),
        ("(n + 1)**2", "(n + 1)**2 - 1", "n"),
    ],
    ids=["transient", "transient, bounded", "barely transient", "null", "null, bounded",
         "explosive", "overflowing", "infinite mean, quick excursions"],
)  # fmt: skip
def test_no_stationary_mean(up, down, reward):
    unconverged(birth_death(up, down), reward, "no stationary law", rtol=0.05, max_time=2)


@pytest.mark.parametrize("max_time", [0.5, 2])
def test_a_mean_that_is_barely_infinite(max_time):
    """The walkers spread as log t, so which sign of it shows depends on how far they get."""
    causes = "no stationary law|heavy-tailed|had not forgotten their start"
    unconverged(birth_death("n + 1", "n + 2"), "n", causes, rtol=0.05, max_time=max_time)


def test_one_unstable_queue_among_many():
    unconverged(cs.models.tandem(12, 1.05), "jobs", "no stationary law", max_time=2)


def test_heavy_tails_give_a_warning():
    """The law has a mean but no variance, so a faster machine's larger sample is no cure."""
    unconverged(
        birth_death("n + 1", "n + 2.3"),
        "n",
        "heavy-tailed",
        max_states=20,
        route="cosimla",
        controls=False,
        rtol=0.02,
    )


def test_running_out_of_time_keeps_the_best_answer():
    result = unconverged(cs.models.tandem(4, 0.8), "jobs", "max_time", rtol=1e-8, max_time=2)
    assert_near(result["jobs"], 16, 2.0)


@pytest.mark.parametrize("reward", ["1.9**x", "x > 100"])
def test_a_mean_that_rests_on_the_cut_tail_of_a_draw(reward):
    model = cs.DTMC()
    model.event(1, {model.var("x"): model.draw(stats.geom(0.5))})
    unconverged(model, reward, "tolerance is not met")


def test_a_draw_too_wide_for_a_center():
    model = cs.CTMC()
    n = model.var("n")
    model.event(1, {n: n + model.draw(stats.geom(0.001))})
    model.event(50, {n: cs.floor(0.9 * n)})
    result = cs.stationary(model, "n - floor(0.9 * n)", rtol=1e-2, rng=1)
    assert_near(result["n - floor(0.9 * n)"], 1000 / 50, 0.2)
    assert result.diagnostics.method == "time average"


def test_two_expanders_with_a_weak_link():
    rng, size = np.random.default_rng(1), 1500
    part = sum(sparse.eye_array(size, format="csr")[rng.permutation(size)] for _ in range(4))
    rates = sparse.block_diag([part, part], "lil")
    rates.setdiag(0)
    rates[0, size], rates[size, 0] = 1e-30, 3e-30
    result = cs.stationary(cs.CTMC.from_matrix(rates), {"first": f"state < {size}"})
    assert_near(result["first"], 0.75, 1e-10)


def with_slow_phase(species, rate):
    """Independent species, each with the mean 5 or 10 as a phase flips."""
    model = cs.CTMC()
    phase = model.var("phase", high=1)
    model.event(rate, {phase: 1 - phase})
    counts = [model.var(f"x{i}") for i in range(species)]
    for count in counts:
        model.event(5 + 5 * phase, {count: count + 1})
        model.event(count, {count: count - 1})
    return model, {"all": sum(counts)}


@pytest.mark.parametrize("seed", range(3))
def test_a_phase_too_slow_for_any_excursion(seed):
    assert_near(cs.stationary(*with_slow_phase(3, 1e-5), rng=seed)["all"], 22.5, 0.012)


def test_a_phase_too_slow_for_a_time_average():
    with pytest.warns(cs.ConvergenceWarning, match=r"to \(phase=1, .* too rare"):
        cs.time_average(*with_slow_phase(1, 1e-9), steps=1e5, rng=1)
    assert_near(cs.stationary(*with_slow_phase(9, 1e-9), rng=1)["all"], 67.5, 0.035)


def test_a_class_chosen_on_the_way_from_a_far_start():
    model = birth_death(0.2, 1, initial=3000)
    choice = model.var("choice", high=2)
    for value, rate in [(1, 0.95), (2, 0.05)]:
        model.event(rate, {choice: value}, when="choice == 0 & n < 1500")
    assert_near(cs.stationary(model, {"r": "n + 100 * (choice == 2)"}, rng=1)["r"], 5.25, 0.003)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_rewards_of_extreme_size(unit):
    reward = {"r": f"{unit} * (q1 + q2)"}
    solve = functools.partial(
        cs.stationary, cs.models.tandem(2, 0.8), reward, max_states=100, rtol=1e-2, rng=1
    )
    controlled, result = solve(), solve(controls=False)
    assert_near(controlled["r"], 8 * unit, 0.05 * unit)
    assert controlled["r"].standard_error > 1e-5 * unit
    assert_near(result["r"], 8 * unit, 0.05 * unit)
    assert result["r"].standard_error > 1e-3 * unit


def test_excursions_too_long_to_simulate():
    stiff = birth_death(0.5, 1)
    fast = stiff.var("fast", high=1)
    stiff.event(1e7, {fast: 1 - fast})
    assert_near(cs.stationary(stiff, "n + fast", rng=1)["n + fast"], 1.5, 1e-9)
    lazy = cs.DTMC.from_function(lambda n: [(n + 1, 1e-9), (max(n - 1, 0), 2e-9)], 0)
    assert_near(cs.stationary(lazy, "state", rng=1)["state"], 1, 1e-9)


@pytest.mark.parametrize("route", ["auto", "average", "cosimla"])
def test_a_rare_way_to_infinity(route):
    model = birth_death("where(n < 20, 0.3, 3)", 1)
    for queue in [model.var(f"q{at}") for at in range(3)]:
        model.event(0.6, {queue: queue + 1})
        model.event(1, {queue: queue - 1}, when=queue > 0)
    with pytest.warns(cs.ConvergenceWarning, match="infinity" if route == "average" else None):
        assert not cs.stationary(model, "n", rtol=0.02, route=route, max_time=2, rng=1).converged


def test_scouts_in_a_stiff_chain_find_no_false_mode():
    """Its fast steps keep A + B, so a scout that is far from home seems to stay there."""
    model = cs.reactions("0 -> A @ 8", "A <-> B @ 1000, 2000", "2 B -> 0 @ 0.2")
    law = cs.stationary_distribution(model, max_states=3000, max_time=5, rng=1)
    assert law.converged
    assert not law.diagnostics.notes
    pairs = law.marginal("B * (B - 1)").mean()
    assert 0.2 * pairs == pytest.approx(8, rel=1e-3)


def test_a_response_that_stalls_does_not_end_the_centre(monkeypatch):
    extend, sizes = FinalSample.extend, set()

    def stalling(self, counts):
        sizes.add(self._pilot.snapshot.size)
        if len(sizes) == 1:
            raise cs.ConvergenceError("the solve stalled")
        extend(self, counts)

    monkeypatch.setattr(FinalSample, "extend", stalling)
    result = cs.stationary(cs.models.tandem(4, 0.6), route="cosimla", rtol=0.01, rng=1)
    assert len(sizes) > 1
    assert_near(result["jobs"], 6, 0.031)


@pytest.mark.parametrize(("top", "load"), [(30, 0.8), (80, 0.5)])
def test_a_second_mode_among_the_fast_variables_of_a_stiff_chain(top, load):
    model = birth_death(f"where({top} <= n <= {2 * top}, 10, 0.1)", 1)
    q = model.var("q")
    model.event(load * 1e-5, {q: q + 1})
    model.event(1e-5, {q: q - 1}, when=q > 0)
    law = birth_death_law([0.1] * top + [10] * (top + 1) + [0.1] * 30, [1] * (2 * top + 31))
    assert_near(cs.stationary(model, "n", rng=1)["n"], law @ np.arange(len(law)), 0.08, 1e-9)
