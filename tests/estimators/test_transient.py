"""Means at a finite horizon, against closed forms and dense solves."""

import math

import numpy as np
import pytest
from scipy import linalg, sparse, special, stats

import cosimla_rs as cs


def population(birth, death=lambda x: 0, **options):
    model = cs.CTMC()
    x = model.var("x", **options)
    model.event(birth(x), {x: x + 1})
    model.event(death(x), {x: x - 1}, when=x > 0)
    return model


def assert_exact(result, name, truth, rtol=1e-9):
    assert result.converged and result.diagnostics.method != "simulation"
    assert abs(result[name].estimate - truth) <= 2 * result[name].standard_error + 1e-14 * truth
    assert result[name].standard_error <= rtol * abs(truth)


def assert_simulated(result, name, truth, cap):
    assert result.converged and result.diagnostics.method == "simulation"
    assert abs(result[name].estimate - truth) < 4 * result[name].standard_error < 4 * cap


def test_the_frog():
    frog = cs.models.frog()
    for steps, truth in [(0, 1 / 2), (1, 1 / 4), (2, 11 / 48), (10**18, 3 / 11)]:
        assert_exact(cs.transient(frog, steps=steps), "pad2", truth)
    assert_exact(cs.transient(frog, steps=1, initial="pad3"), "pad1", 3 / 4)
    simulated = cs.transient(frog, steps=2, method="simulation", rtol=0.01, rng=1)
    assert_simulated(simulated, "pad2", 11 / 48, 0.0012)


@pytest.mark.parametrize(("time", "way"), [(0.4, "uniformisation"), (900, "repeated squaring")])
def test_a_rate_matrix_agrees_with_its_exponential(time, way):
    rng = np.random.default_rng(1)
    rates = np.triu(np.tril(rng.exponential(size=(60, 60)), 2), -3)
    generator = rates - np.diag(rates.sum(axis=1))
    start, reward = rng.dirichlet(np.ones(60)), rng.random(60)
    result = cs.transient(cs.CTMC.from_matrix(generator), reward, time=time, initial=start)
    assert result.diagnostics.method == way
    truth = start @ linalg.expm(time * generator) @ reward
    assert result["reward"].estimate == pytest.approx(truth, rel=1e-10)


def test_a_period_survives_any_horizon():
    model = cs.DTMC()
    side, x = model.var("side", high=1), model.var("x", high=9)
    for value in range(10):
        model.event(0.1, {side: 1 - side, x: value})
    result = cs.transient(model, {"side": side, "other": 1 - side, "x": x}, steps=10**17 + 1)
    assert_exact(result, "side", 1)
    assert result["other"].estimate == 0


def test_an_infinite_chain_is_projected():
    mean = 30 * (1 - math.exp(-2))
    rewards = {"x": "x", "rare": "x > 200", "growing": "exp(x)"}
    result = cs.transient(population(lambda x: 30, lambda x: x), rewards, time=2)
    assert_exact(result, "x", mean)
    assert result["rare"].estimate == pytest.approx(stats.poisson(mean).sf(200), rel=1e-9, abs=0)
    assert_exact(result, "growing", math.exp(mean * (math.e - 1)))
    function = cs.CTMC.from_function(lambda x: [(x + 1, 30), (x - 1, x)], 0)
    result = cs.transient(function, {"x": lambda x: x}, time=2, initial={0: 0.5, 400: 0.5})
    assert_exact(result, "x", mean + 200 * math.exp(-2))


def test_a_flaw_beyond_the_last_step_is_none():
    model = cs.DTMC()
    x = model.var("x", high=10)
    model.event(0.3, {x: x + 1})
    assert_exact(cs.transient(model, "x", steps=9), "x", 2.7)
    with pytest.raises(cs.ModelError, match="outside its range"):
        cs.transient(model, "x", steps=50, rng=1)


def test_a_stiff_chain_keeps_its_slow_rate():
    fast, slow = 1e9, 1e-6
    model = cs.CTMC.from_matrix([[0, fast, 0], [fast, 0, slow], [0, 0, 0]])
    assert_exact(cs.transient(model, {"up": [1, 1, 0]}, time=2e6), "up", math.exp(-1))


def test_long_horizons_reach_the_long_run():
    assert_exact(cs.transient(cs.models.tandem(1), time=1e12), "jobs", 4)
    size = 5000
    ends = np.append(np.arange(1, size), 0), np.zeros(size, int)
    rates = sum(sparse.csr_array((np.ones(size), (range(size), end)), (size, size)) for end in ends)
    rates = rates - sparse.diags_array(rates.sum(axis=1))
    assert_exact(cs.transient(cs.CTMC.from_matrix(rates), "state", time=1e12), "state", 1, 1e-6)


def test_a_centre_whose_loss_is_slow_to_fall_still_comes_before_the_whole_chain():
    model = cs.CTMC()
    for name in "xyz":
        count = model.var(name, high=70)
        model.event(10, {count: count + 1}, when=count < 70)
        model.event(count, {count: count - 1})
    result = cs.transient(model, {"r": "x + y + z > 30"}, time=5, rtol=1e-6, max_time=600, rng=1)
    assert_exact(result, "r", stats.poisson.sf(30, -30 * math.expm1(-5)), 1e-6)
    assert result.diagnostics.center_states < 71**3 / 4


def test_a_stiff_chain_that_nothing_solves_runs_out_of_time():
    with pytest.warns(cs.ConvergenceWarning, match="max_time=0.3 ran out"):
        result = cs.transient(cs.models.tandem(6), time=1e12, max_time=0.3, rng=1)
    assert not result.converged and math.isnan(result["jobs"].estimate)


def test_a_rare_way_to_infinity_leaves_an_unbounded_reward_in_doubt():
    # The mean is about 1e-15 * e**50 = 5e6, and no simulation would leave 0.
    model = population(lambda x: cs.where(x == 0, 1e-15, x))
    with pytest.warns(cs.ConvergenceWarning, match="may be of any size"):
        assert not cs.transient(model, "1 + x", time=50, max_states=512, rng=1).converged
    assert cs.transient(model, "x == 0", time=50)["x == 0"].estimate == pytest.approx(1)


def test_a_capped_reward_needs_no_knowledge_of_where_the_rare_way_leads():
    model = population(lambda x: cs.where(x == 0, 1e-15, x))
    capped = {"capped": "1 + min(x, 100)"}
    result = cs.transient(model, capped, time=50, max_states=512, rng=1)
    assert result.converged and result["capped"].estimate == pytest.approx(1, abs=1e-10)


def test_a_simulation_that_cannot_see_a_rare_way_out_is_in_doubt():
    model = population(lambda x: cs.where(x == 0, 1e-10, x))
    model.event(1, {model.var("y"): model.draw({1: 0.5, 2: 0.5})}, when="y == 0")
    with pytest.warns(cs.ConvergenceWarning, match="runs far away"):
        cs.transient(model, "x + y", time=40, max_states=512, rtol=0.01, rng=1)


def test_a_reward_need_be_defined_only_at_the_horizon():
    model = cs.DTMC.from_function(lambda x: [(x + 1, 0.5), (x + 2, 0.5)], 0)
    assert_exact(cs.transient(model, lambda x: 1 / x, steps=1), "reward", 0.75)
    assert_simulated(
        cs.transient(model, lambda x: 1 / x, steps=1, paths=999, rng=1), "reward", 0.75, 0.01
    )


def test_a_reward_that_outgrows_the_cut_of_a_draw_is_in_doubt():
    model = cs.DTMC()
    model.event(1, {model.var("x"): model.draw(stats.geom(0.5))})
    assert_exact(cs.transient(model, {"f": "1.2**x"}, steps=1), "f", 1.5)
    with pytest.warns(cs.ConvergenceWarning, match="far tail"):
        cs.transient(model, "1.9**x", steps=1)


def test_an_explosion_gives_no_number():
    model = population(lambda x: x * x, initial=1)
    with pytest.warns(cs.ConvergenceWarning, match="explosive"):
        result = cs.transient(model, "x", time=3, max_states=200, max_jumps=10_000, rng=1)
    assert math.isnan(result["x"].estimate)
    with pytest.warns(cs.ConvergenceWarning, match="miss a probability of 0.9"):
        cs.transient(model, "x", time=4, max_states=200, method="exact")


def test_states_that_do_not_fit_are_simulated_on_any_number_of_threads():
    model = population(lambda x: 300, lambda x: x)
    one, three = (
        cs.transient(model, "x", time=1, max_states=50, rtol=2e-3, rng=1, workers=workers)
        for workers in (1, 3)
    )
    assert_simulated(one, "x", 300 * (1 - math.exp(-1)), 0.2)
    assert one == three


def test_real_variables_are_simulated():
    walk = cs.models.random_walk(stats.norm(1e8, 2))
    result = cs.transient(walk, "x", steps=9, initial=0.5, rtol=0, atol=0.1, rng=1)
    assert_simulated(result, "x", 9e8 + 0.5, 0.052)
    assert cs.transient(walk, "x", steps=0, initial=0.5)["x"].estimate == 0.5


def test_intervals_of_a_skewed_reward_cover():
    walk, truth = cs.models.random_walk(), math.exp(1 / 2)
    results = [cs.transient(walk, "exp(x)", steps=1, rtol=0.02, rng=seed) for seed in range(200)]
    assert 178 <= sum(truth in r["exp(x)"].confidence_interval() for r in results) <= 198


def test_a_reward_that_never_varies_is_not_certain():
    walk = cs.models.random_walk()
    with pytest.warns(cs.ConvergenceWarning, match="never seen to vary"):
        result = cs.transient(walk, "x > 6", steps=1, paths=1000, rng=1)
    assert result["x > 6"].confidence_interval().high == pytest.approx(3e-3, rel=0.05)
    result = cs.transient(walk, {"far": "x > 6", "two": 2}, steps=1, atol=1e-4, rng=1)
    assert result.converged and 1e-5 < result["far"].confidence_interval().high <= 1e-4


def test_an_infinite_mean_is_in_doubt():
    with pytest.warns(cs.ConvergenceWarning, match="rests on a few"):
        cs.transient(cs.models.random_walk(stats.cauchy()), "abs(x)", steps=1, paths=10**5, rng=1)


def test_a_mean_of_zero_asks_for_atol():
    with pytest.warns(cs.ConvergenceWarning, match="pass atol"):
        result = cs.transient(cs.models.random_walk(), "x", steps=100, max_time=None, rng=1)
    assert abs(result["x"].estimate) < 4 * result["x"].standard_error < 0.1


@pytest.mark.parametrize("vectorized", [False, True])
def test_functions_of_the_whole_path(vectorized):
    def negative(path):
        return (path["x"] <= 0).all(axis=-1)

    def area(path):
        return (path["x"][..., :-1] * np.diff(path.times)).sum(axis=-1)

    options = {"vectorized": vectorized, "rtol": 0.03, "rng": 1}
    result = cs.transient(cs.models.random_walk(), path_rewards=negative, steps=6, **options)
    # Sparre Andersen's theorem.
    assert_simulated(result, "negative", special.comb(12, 6) / 4**6, 0.004)
    result = cs.transient(population(lambda x: 3), path_rewards={"A": area}, time=2, **options)
    assert_simulated(result, "A", 6, 0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "steps= alone for a DTMC"),
        ({"time": 1}, "steps= alone for a DTMC"),
        ({"steps": 1.5}, "steps=1.5"),
        ({"steps": 1, "method": "fast"}, "method='fast'"),
        ({"steps": 1, "method": "exact"}, "continuous draw.*method='auto'"),
        ({"steps": 1, "method": "exact", "paths": 9}, "cannot go with paths"),
        ({"steps": 1, "path_rewards": "x"}, "pass a function"),
        ({"steps": 1, "path_rewards": len, "rewards": "x"}, "two calls"),
        ({"steps": 1, "path_rewards": lambda path: path["x"]}, "one finite number"),
        ({"steps": 1, "path_rewards": lambda path: None}, "gave None"),
        ({"steps": 1, "path_rewards": len, "vectorized": True}, "one for each path"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(cs.ModelError, match=message):
        cs.transient(cs.models.random_walk(), **options)
