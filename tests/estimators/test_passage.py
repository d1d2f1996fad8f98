"""Passage times and hitting probabilities, against closed forms and dense solves."""

import math

import numpy as np
import pytest
from checks import assert_near, birth_death
from scipy import linalg, stats

import cosimla_rs as cs
from cosimla_rs._estimators.answer import Tolerance
from cosimla_rs._estimators.passage.restart import Restart
from cosimla_rs._estimators.passage.routes import listing
from cosimla_rs._estimators.passage.window import Reach
from cosimla_rs._simulation.run import Run

UP, DOWN = 0.3, 0.5


def walk(source, kind):
    """From 2, up and down on 0 to 9, or without an upper end."""
    if source == "events":
        return birth_death(UP, DOWN, kind, initial=2), "n"
    if source == "function":
        return kind.from_function(lambda n: [(n + 1, UP), (n - 1, DOWN * (n > 0))], 2), "state"
    rates = np.diag([UP] * 9, 1) + np.diag([DOWN] * 9, -1)
    stays = np.diag(1 - rates.sum(axis=1)) * (kind is cs.DTMC)
    return kind.from_matrix(rates + stays, 2), "state"


def generator(size):
    """Of the walk below `size`, where it is killed."""
    rates = np.diag([UP] * size, 1) + np.diag([DOWN] * size, -1)
    return (rates - np.diag(rates.sum(axis=1)))[:-1, :-1]


def assert_exact(estimate, truth):
    assert abs(estimate.estimate - truth) <= 2 * estimate.standard_error + 1e-13 * truth
    assert estimate.standard_error <= 1e-9 * truth


sources = pytest.mark.parametrize("source", ["events", "matrix", "function"])
kinds = pytest.mark.parametrize("kind", [cs.CTMC, cs.DTMC])


@sources
@kinds
@pytest.mark.parametrize("route", ["auto", "cosimla", "average"])
def test_every_source_on_every_route(source, kind, route):
    (model, n), options = walk(source, kind), {"route": route, "rtol": 0.03, "rng": 1}
    time, area = np.linalg.solve(-generator(5), np.column_stack([np.ones(5), range(5)]))[2]
    result = cs.first_passage(model, f"{n} == 5", {"area": n}, **options)
    assert_near(result["time"], time, 0.016 * time, 1e-9)
    assert_near(result["area"], area, 0.016 * area, 1e-9)
    ruin = ((DOWN / UP) ** 2 - 1) / ((DOWN / UP) ** 5 - 1)
    result = cs.hitting_probability(model, f"{n} >= 5", avoid=f"{n} == 0", **options)
    assert_near(result["probability"], ruin, 0.016 * ruin, 1e-12)


@sources
@kinds
def test_within_a_horizon(source, kind):
    (model, n), inner = walk(source, kind), generator(5)
    steps = np.linalg.matrix_power(np.eye(5) + inner, 7)
    truth = 1 - (linalg.expm(7 * inner) if kind is cs.CTMC else steps)[2].sum()
    assert_exact(cs.hitting_probability(model, f"{n} == 5", within=7)["probability"], truth)
    found = cs.hitting_probability(model, f"{n} == 5", within=7, route="average", rtol=0.05, rng=1)
    assert_near(found["probability"], truth, 0.026 * truth)
    assert cs.hitting_probability(model, f"{n} == 5", within=0)["probability"].estimate == 0


def test_huge_times_and_tiny_probabilities_keep_their_digits():
    queue = birth_death(1, 2)
    assert_exact(cs.first_passage(queue, "n == 100")["time"], 2.0**101 - 102)
    found = cs.hitting_probability(queue.with_initial(n=1), "n == 100", avoid="n == 0")
    assert_exact(found["probability"], 1 / (2.0**100 - 1))
    # So late, the passage time is exponential.
    found = cs.hitting_probability(queue, "n == 100", within=1e12)
    assert found["probability"].estimate == pytest.approx(1e12 / 2.0**101, rel=1e-8, abs=0)


def test_a_passage_beyond_floating_point_gives_no_number():
    with pytest.warns(cs.ConvergenceWarning, match="floating point"):
        cs.first_passage(birth_death(1, 1000), "n == 200", route="solve", max_time=1, rng=1)


def test_a_huge_time_among_infinitely_many_states():
    model = birth_death(1, 2)
    other = model.var("other")
    model.event(3, {other: other + 1})
    model.event(other, {other: other - 1})
    result = cs.first_passage(model, "n == 100", rng=1)
    assert_near(result["time"], 2.0**101 - 102, 1e-3 * 2.0**100, 1e-9 * 2.0**101)


def components(fail):
    model = cs.CTMC()
    down = [model.var(f"d{at}", high=1) for at in range(30)]
    for each in down:
        model.event(cs.where(each, 1, fail), {each: 1 - each})
    return model, down


def time_to_failure(count, most, fail):
    time, step = 0.0, 0.0
    for k in range(most):
        step = (1 + k * step) / ((count - k) * fail)
        time += step
    return time


def test_thirty_components_list_only_the_states_that_are_up():
    model, down = components(1e-4)
    result = cs.first_passage(model, sum(down) >= 4)
    assert_exact(result["time"], time_to_failure(30, 4, 1e-4))
    assert result.diagnostics.center_states == 1 + 30 + 435 + 4060


def test_a_listing_with_a_growing_frontier_still_bids_if_its_variables_are_bounded():
    model, down = components(2e-3)
    with Run(1, 1) as run:
        reach = Reach(model, "time", sum(down) >= 6, True)
        restart = Restart(reach, {"time": 1.0}, Tolerance.checked(1e-3, 0, 0.95), run)
        bid = next(step for step in listing(restart, 2_000_000) if step.predicted)
    assert bid.budget < bid.predicted < math.inf


def test_a_sample_far_dearer_than_foreseen_grows_the_centre_before_it_asks_for_a_huge_pilot():
    model, down = components(3e-4)
    worst = cs.maximum(*(sum(down[at : at + 3]) for at in range(0, 30, 3)))
    result = cs.first_passage(model, worst == 3, route="cosimla", max_time=None, rng=1)
    # Each group's time is exponential but for a share near 1e-9.
    truth = time_to_failure(3, 3, 3e-4) / 10
    assert_near(result["time"], truth, 6e-4 * truth, 1e-7 * truth)
    assert result.diagnostics.steps < 2e6


def test_a_counter_that_nothing_reads_is_dropped():
    model = birth_death(1, 2)
    count = model.var("count")
    model.event(1, {count: count + 1})
    assert_exact(cs.first_passage(model, "n == 3")["time"], 11)
    assert cs.hitting_probability(model, "n == 3")["probability"].estimate == 1
    assert_exact(cs.first_passage(cs.CTMC.from_function(lambda n: [(n + 1, 2)], 0), 5)["time"], 2.5)


def test_a_throughput_counts_the_last_step_and_rewards_need_no_value_in_the_target():
    queue = cs.models.tandem(1, 0.5).with_initial(q1=3)
    rewards = {"served": queue.throughput("service 1"), "one": "q1 / q1"}
    result = cs.first_passage(queue, "q1 == 0", rewards, rng=1)
    assert [each.estimate for each in result.values()] == pytest.approx([6, 6, 6])


@sources
def test_a_start_inside(source):
    model, n = walk(source, cs.CTMC)
    assert cs.first_passage(model, f"{n} <= 2")["time"] == cs.Estimate(0, 0)
    both = cs.hitting_probability(model, f"{n} == 2", avoid=f"{n} == 2")["probability"]
    assert (both.estimate, both.standard_error) == (1, 0)
    assert (
        cs.hitting_probability(model, f"{n} == 3", avoid=f"{n} == 2")["probability"].estimate == 0
    )


def test_the_forms_of_a_set_of_states():
    rates, names = [[0, 1, 0], [0, 0, 2], [4, 0, 0]], ["a", "b", "c"]
    model = cs.CTMC.from_matrix(rates, states=names)
    for target in ("c", 2, {"c"}, ["c"], [0, 0, 1], "state == 2", lambda name: name == "c"):
        assert_exact(cs.first_passage(model, target)["time"], 1.5)
    assert_exact(cs.first_passage(model.with_initial([0.5, 0, 0.5]), "c")["time"], 0.75)
    letters = cs.CTMC.from_function(lambda text: [(text + "a", 2)], "")
    for target in ("aaa", {"aaa", "b"}, lambda text: len(text) == 3):
        assert_exact(cs.first_passage(letters, target)["time"], 1.5)


def test_a_trap_makes_the_mean_infinite_however_rare():
    rates = [[0, 1, 1e-40, 0], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]]
    model = cs.CTMC.from_matrix(rates)
    result = cs.first_passage(model, 1, {"start": "state == 0"})
    assert result.converged and [each.estimate for each in result.values()] == [math.inf] * 2
    assert_exact(cs.hitting_probability(model, 3)["probability"], 1e-40)


def test_walkers_find_a_trap_beyond_the_listing():
    dying = cs.CTMC()
    for name in ("age", "q1", "q2"):
        dying.var(name, high=3000)
    dying.event(50, {"age": "age + 1"}, when="age < 3000")
    dying.event(1, {"q1": "1 - q1"})
    result = cs.first_passage(dying, "q2 > 0", max_states=100, rng=1)
    assert result.converged and result["time"].estimate == math.inf


@pytest.mark.parametrize("source", ["events", "function"])
def test_a_way_to_infinity_that_no_walker_takes_is_a_doubt(source):
    model = birth_death("where(n < 30, 0.3, 3)", 1, initial=1)
    if source == "function":
        model = cs.CTMC.from_function(lambda n: [(n + 1, 0.3 if n < 30 else 3), (n - 1, 1)], 1)
    with pytest.warns(cs.ConvergenceWarning, match="drifts away|way to infinity"):
        target = "n == 0" if source == "events" else 0
        result = cs.first_passage(model, target, route="average", rtol=0.05, rng=1)
    assert result["time"].standard_error == math.inf


@pytest.mark.parametrize("up", ["1.5", "1"])
def test_a_chain_that_may_not_return_gives_no_finite_time(up):
    with pytest.warns(cs.ConvergenceWarning):
        result = cs.first_passage(birth_death(up, 1, initial=1), "n == 0", max_time=0.7, rng=1)
    assert not result.converged


def test_a_chain_that_drifts_away_brackets_the_probability():
    with pytest.warns(cs.ConvergenceWarning):
        result = cs.hitting_probability(birth_death(2, 1, initial=3), "n == 0", max_time=0.7, rng=1)
    assert list(result["probability"].confidence_interval()) == pytest.approx([1 / 8, 1])
    sure = cs.hitting_probability(birth_death(1, 1, initial=1), "n == 0", rng=1)["probability"]
    assert 1 - 1e-3 < sure.confidence_interval().low < 1 == sure.confidence_interval().high


def test_a_sure_hit_in_many_dimensions():
    result = cs.hitting_probability(cs.models.tandem(6, 0.7), "q6 >= 2", route="average", rng=1)
    assert result["probability"].estimate == 1 > result["probability"].confidence_interval().low


def test_a_target_beyond_the_cut_of_a_draw_is_not_called_unreachable():
    model = cs.DTMC()
    model.event(1, {model.var("x"): model.draw(stats.poisson(1))})
    assert_exact(cs.first_passage(model, "x >= 5")["time"], 1 / stats.poisson(1).sf(4))
    with pytest.warns(cs.ConvergenceWarning, match="far tail"):
        cs.first_passage(model, "x >= 50")


def test_real_variables():
    # With exponential steps, the number that stay below 4 is Poisson.
    model = cs.models.random_walk(stats.expon())
    assert_near(cs.first_passage(model, "x > 4", rtol=0.01, rng=1)["time"], 5, 0.03)
    found = cs.hitting_probability(model, "x > 5", avoid="x > 4", rtol=0.02, rng=1)
    assert_near(found["probability"], math.exp(-1), 0.004)


def test_a_sweep_takes_the_target_for_its_reward():
    grid, queue = {"rho": [0.25, 0.5]}, cs.models.tandem(1)
    swept = cs.sweep(queue, "q1 == 1", grid, method="first_passage", workers=1, rng=1)
    assert [row.estimate for row in swept] == pytest.approx([4, 2])


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        (5, {}, "target=5 is no set of states"),
        (None, {}, "target=None"),
        ("m > 1", {}, "unknown name 'm' in target"),
        ("mean(n) > 1", {}, "must be a condition on the state"),
        ("n > 1", {"avoid": 0}, "avoid=0"),
        ("n > 1", {"within": -1}, "within=-1"),
        ("n > 1", {"within": 1.5}, "whole number"),
        ("n > 1", {"route": "fast"}, "route='fast'"),
    ],
)
def test_bad_arguments_are_named(target, options, message):
    with pytest.raises(cs.ModelError, match=message):
        cs.hitting_probability(birth_death(UP, DOWN, cs.DTMC), target, **options)


def test_bad_rewards_and_states_are_named():
    frog = cs.models.frog()
    for target, rewards, message in [
        ("pad3", {"time": 1}, "named 'time'"),
        ("pad3", cs.variance("state"), "quantity"),
        (7, None, "target=7 is not a state"),
        (np.array([0, 2, 1]), None, "other than true and false"),
    ]:
        with pytest.raises(cs.ModelError, match=message):
            cs.first_passage(frog, target, rewards)
