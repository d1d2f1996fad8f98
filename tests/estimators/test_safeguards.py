"""For each safeguard, a model that gets a confident wrong answer when it is switched off."""

import functools
import warnings

import numpy as np
import pytest
from checks import birth_death, birth_death_law
from scipy import stats

import cosimla_rs as cs
from cosimla_rs._estimators.center import cut, forecast
from cosimla_rs._estimators.center.pilot import Pilot
from cosimla_rs._estimators.center.survey import Survey
from cosimla_rs._estimators.routes import average
from cosimla_rs._estimators.steady_state.means import demand, phases
from cosimla_rs._estimators.trust import rare_steps, scouts
from cosimla_rs._estimators.trust.ordinary import Ordinary
from cosimla_rs._estimators.trust.rare_excursions import effects_outside
from cosimla_rs._simulation.engines import EventEngine, engine_for
from cosimla_rs._simulation.run import Run
from cosimla_rs._simulation.warm_up import WarmUp

WELL = birth_death_law([0.1] * 20 + [10] * 21 + [0.1] * 100, [1] * 141) @ np.arange(142)


def with_queues(model, count, load=0.6):
    for queue in [model.var(f"q{i}") for i in range(count)]:
        model.event(load, {queue: queue + 1})
        model.event(1, {queue: queue - 1}, when=queue > 0)
    return model


def well(queues):
    """Most of its mass lies behind a barrier of 1e-20."""
    model = birth_death("where(n < 20, 0.1, where(n < 41, 10, 0.1))", 1)
    return with_queues(model, queues), "n", WELL


def far_well_as_function():
    def transitions(state):
        n, q = state
        yield from [((n + 1, q), 10 if 20 <= n < 41 else 0.1), ((n, q + 1), 0.8)]
        yield from [((n - 1, q), 1)] * (n > 0) + [((n, q - 1), 1)] * (q > 0)

    return cs.CTMC.from_function(transitions, (0, 0)), lambda state: state[0], WELL


def long_outage():
    """The queues go on, so the outage lasts for many steps."""

    def transitions(state):
        on, n = state
        yield (1 - on, n), 1e-9
        yield from [((on, n + 1), 0.25 + 0.25 * on), ((on, max(n - 1, 0)), 1)]

    return cs.CTMC.from_function(transitions, (1, 0)), lambda state: state[1], 2 / 3


def rare_freeze(start=0):
    """All stops for very long, which takes one step. It happens only from `start` on."""
    model = cs.CTMC()
    n, stuck = model.var("n"), model.var("stuck")
    model.event(0.8, {n: n + 1}, when=stuck == 0)
    model.event(1, {n: n - 1}, when=(n > 0) & (stuck == 0))
    model.event(1e-10, {stuck: 1}, when=(n >= start) & (stuck == 0))
    model.event(1e-10, {stuck: 0}, when=stuck == 1)
    mass = 0.8**start
    return model, "n * (1 - stuck)", 4 / (1 + mass)


def chosen_on_the_way():
    model = birth_death(0.2, 1, initial=3000)
    choice = model.var("choice", high=2)
    for value, rate in [(1, 0.95), (2, 0.05)]:
        model.event(rate, {choice: value}, when="choice == 0 & n < 1500")
    return model, "n + 100 * (choice == 2)", 5.25


def cut_draw():
    model = cs.DTMC()
    model.event(1, {model.var("x"): model.draw(stats.geom(0.5))})
    return model, "1.9**x", 19


def power_law():
    """Its mean is finite, but an excursion's variance is not."""
    return birth_death("n + 1", "n + 2.3"), "n", 1 / 0.3


def stiff_queue():
    """No excursion comes back in time."""
    model = birth_death(0.9, 1)
    fast = model.var("fast", high=1)
    model.event(1e7, {fast: 1 - fast})
    return model, "n + fast", 9.5


def hidden_detour():
    """Three unlikely steps in a row lead to it, and the first two take no time."""
    rates = np.zeros((6, 6))
    rates[[0, 1, 2, 2, 5], [1, 2, 0, 3, 0]] = 1, 1, 1, 0.03, 0.1
    rates[[3, 4, 3, 4], [0, 0, 4, 5]] = 1e9, 1e9, 3e7, 3e7
    law = cs.finite.stationary_distributions(cs.CTMC.from_matrix(rates))[0]
    model = cs.CTMC.from_function(lambda state: enumerate(rates[state].tolist()), 0)
    return model, lambda state: state in (1, 5), law[1] + law[5]


def runaway():
    return with_queues(birth_death("where(n < 20, 0.3, 3)", 1), 3), "n", np.inf


def disks():
    """Ten groups, of which one must lose five disks. From most exits, that takes three more."""
    model = cs.CTMC()
    groups = [model.var(f"d{at}", high=14) for at in range(10)]
    for down in groups:
        model.event(1e-4 * (14 - down), {down: down + 1})
        model.event(0.1, {down: down - 1}, when=down > 0)
    lost = birth_death_law(1e-4 * np.arange(14, 0, -1), [0.1] * 14)[5:].sum()
    return model, " | ".join(f"{down} >= 5" for down in groups), -np.expm1(10 * np.log1p(-lost))


def nothing(*_, **__):
    return None


def no_errors(effects, _):
    return np.zeros(effects.gains.shape[1])


# The model, the options, and what switches the safeguard off.
CASES = {
    "forced paths": (
        long_outage,
        {"route": "average"},
        [
            (Ordinary, "strays", lambda *_: np.zeros(0, int)),
            (rare_steps.Effects, "errors", no_errors),
        ],
    ),
    "the effects of rare steps on an average": (
        rare_freeze,
        {"route": "average", "controls": False},
        [(rare_steps.Effects, "errors", no_errors), (phases, "_GAP", np.inf)],
    ),
    "the effects of rare steps on excursions": (
        functools.partial(rare_freeze, 8),
        {"route": "cosimla", "max_states": 6, "controls": False},
        [(Pilot, "has_rare_steps", False), (demand.Demand, "_find_rare_steps", nothing)],
    ),
    "scouts from the walkers": (
        functools.partial(well, 3),
        {"route": "average"},
        [(average, "unvisited_mode", nothing)],
    ),
    "scouts from a centre": (
        functools.partial(well, 3),
        {"route": "cosimla", "max_states": 5000},
        [(scouts, "beyond_center", lambda *_: [])],
    ),
    "a look beyond the tolerance": (
        far_well_as_function,
        {"route": "cosimla"},
        [(forecast, "look_further", lambda *_: 0.0)],
    ),
    "the way to a closed class": (
        chosen_on_the_way,
        {"route": "cosimla"},
        [(WarmUp, "is_latched", False), (scouts, "beyond_center", lambda *_: [])],
    ),
    "the effective number of excursions": (
        power_law,
        {"route": "cosimla", "max_states": 50, "rtol": 0.1, "controls": False},
        [(demand, "_TRUST", demand.Trust(support=1e-9, length_support=1e-9))],
    ),
    "an excursion of a kind never seen": (
        hidden_detour,
        {"route": "cosimla", "max_states": 2},
        [(demand, "_TRUST", demand.Trust(ordinary=0.0))],
    ),
    "scouts that run away": (
        runaway,
        {"route": "average"},
        [(scouts, "_runaways", lambda engine, run, states, *_: states[:0])],
    ),
    "the cut tail of a draw": (
        cut_draw,
        {},
        [(EventEngine, "cut_error", lambda *_: 0.0)],
    ),
}


def is_confident_and_wrong(build, options):
    model, reward, truth = build()
    with warnings.catch_warnings(action="ignore", category=cs.ConvergenceWarning):
        options = {"rtol": 0.02, "max_time": 2, "rng": 1} | options
        result = cs.stationary(model, {"r": reward}, **options)
    estimate = result["r"]
    allowed = 4.5 * estimate.standard_error + 1e-8 * abs(estimate.estimate)
    return result.converged and abs(estimate.estimate - truth) > allowed


@pytest.mark.parametrize("name", CASES)
def test_it_is_needed(name, monkeypatch):
    build, options, patches = CASES[name]
    assert not is_confident_and_wrong(build, options)
    for patch in patches:
        monkeypatch.setattr(*patch)
    assert is_confident_and_wrong(build, options)


def test_the_mass_beyond_excursions_that_were_cut_is_in_the_error(monkeypatch):
    def score():
        model, reward, truth = stiff_queue()
        with pytest.warns(cs.ConvergenceWarning):
            result = cs.stationary(model, reward, route="cosimla", max_states=20, rng=1)
        return abs(result[reward].estimate - truth) / result[reward].standard_error

    assert score() < 2
    monkeypatch.setattr(Pilot, "unexplored", property(lambda pilot: 0 * pilot.excursions.cut))
    assert score() > 100


def test_exits_too_far_from_a_rare_reward_to_show_it_are_in_the_error(monkeypatch):
    def score(seed):
        model, reward, truth = disks()
        estimate = cs.stationary(model, {"r": reward}, rng=seed)["r"]
        assert estimate.standard_error < 6e-4 * truth
        return (estimate.estimate - truth) / estimate.standard_error

    assert all(score(seed) > -3 for seed in range(8))
    monkeypatch.setattr(demand, "missable", lambda sizes, _: np.zeros(sizes.shape[1]))
    assert any(score(seed) < -3 for seed in range(8))


def test_excursions_that_end_in_the_nearest_state_give_no_verdict(monkeypatch):
    """That state may lie across a barrier."""
    pilots, solve = [], Survey.solve
    monkeypatch.setattr(cut, "should_project", lambda *_: True)
    monkeypatch.setattr(Survey, "solve", lambda *given: pilots.append(solve(*given)) or pilots[-1])
    model, reward, _ = stiff_queue()
    with pytest.warns(cs.ConvergenceWarning, match="too long to return"):
        cs.stationary(model, reward, route="cosimla", rng=1)
    # So little flux would otherwise settle it.
    assert pilots[-1].excursions.projected and pilots[-1].leaks.sum() < 1e-20


def test_rare_steps_are_sought_beyond_exits_that_have_little_of_the_time(monkeypatch):
    """Frozen exits have nearly all the time outside, and no rare step."""
    model = cs.CTMC()
    n, frozen = model.var("n"), model.var("frozen", high=1)
    model.event(0.9, {n: n + 1}, when=frozen == 0)
    model.event(1, {n: n - 1}, when=(n > 0) & (frozen == 0))
    model.event(1e-8, {frozen: 1}, when=frozen == 0)
    model.event(1e-15, {frozen: 0, n: 0}, when=frozen == 1)
    pilots, solve = [], Survey.solve
    monkeypatch.setattr(Survey, "solve", lambda *given: pilots.append(solve(*given)) or pilots[-1])
    with warnings.catch_warnings(action="ignore", category=cs.ConvergenceWarning):
        cs.stationary(model, "n", route="solve", max_states=20, rng=1)
    pilot, engine = pilots[-1], engine_for(model, {"n": n})
    times = pilot.fit.flux * pilot.fit.durations
    active = times[pilot.snapshot.states[pilot.snapshot.size :, 1] == 0].sum() / times.sum()
    assert active < 1e-4
    rates = effects_outside(pilot, engine, Run(1, 1)).steps.rates
    assert rates.sum() / (1e-8 * active) == pytest.approx(1, rel=0.5)
