"""The driver with made-up routes, and its decisions as pure functions."""

import itertools
import math
import re
import time
from functools import partial

import numpy as np
import pytest
from checks import assert_near, birth_death

import cosimla_rs as cs
from cosimla_rs import _native
from cosimla_rs._estimators.answer import Answer
from cosimla_rs._estimators.center import forecast
from cosimla_rs._estimators.doubts import Cause, doubt, ordered
from cosimla_rs._estimators.routes.base import AT_ONCE, Finished, GaveUp, Progress
from cosimla_rs._estimators.steady_state.driver import drive
from cosimla_rs._estimators.steady_state.schedule import Bid, Sharing, next_route
from cosimla_rs._simulation.center import listing_work, room_for
from cosimla_rs._simulation.engines import engine_for
from cosimla_rs._simulation.run import Run


def answer(mean, error, *causes):
    doubts = [doubt(cause, "'r'") for cause in causes]
    return Answer("", np.array([mean]), np.array([error]), doubts=doubts, shortfalls=error)


def route(run, needs, claims, outcome, piece=1.0):
    """It finishes after the work that it `needs`, and predicts what it `claims`."""
    for _ in range(needs):
        yield Progress(piece, claims, answer(outcome.means[0], 2.0, Cause.SHORT))
        run.spend(piece)
    return Finished(outcome)


def causes(outcome):
    return [each.cause for each in outcome.doubts]


def test_the_best_prediction_gets_most_of_the_work():
    run = Run(1, 1)
    routes = {
        "slow": route(run, 10**6, 1e6, answer(1.0, 0.1)),
        "fast": route(run, 1000, 1e3, answer(1.1, 0.1)),
    }
    assert drive(routes, run, None).means == 1.1
    assert run.work < 1100


def test_a_route_that_promises_too_much_does_not_starve_the_others():
    run = Run(1, 1)
    routes = {
        "boastful": route(run, 10**6, 1.0, answer(1.0, 0.1)),
        "modest": route(run, 100, math.inf, answer(1.1, 0.1)),
    }
    assert drive(routes, run, None).means == 1.1
    assert run.work <= 101 / Sharing().least + 101


def test_routes_that_disagree_do_not_converge():
    run = Run(1, 1)
    routes = {
        "one": route(run, 5, 1.0, answer(1.0, 0.1)),
        "other": route(run, 9, 1.0, answer(90.0, 0.1)),
    }
    outcome = drive(routes, run, None)
    assert causes(outcome) == [Cause.DISAGREEMENT]
    assert outcome.errors == 89


def test_a_route_that_fails_leaves_the_others_running():
    def failing():
        yield Progress(1.0, AT_ONCE)
        raise cs.ConvergenceError("no pivot")

    run = Run(1, 1)
    routes = {"failing": failing(), "sound": route(run, 3, 1.0, answer(1.0, 0.1))}
    assert causes(drive(routes, run, None)) == []
    assert causes(drive({"failing": failing()}, run, answer(math.nan, math.inf))) == [Cause.FAILURE]


def test_out_of_time_the_best_outcome_is_kept_with_an_outlook():
    def late(run):
        run.spend(1.0)
        yield Progress(1.0, 1e12, answer(2.0, 3.0, Cause.SHORT))
        raise _native.OutOfTime

    def poor():
        yield Progress(1.0, AT_ONCE)
        return GaveUp(None, answer(3.0, 9.0, Cause.SHORT))

    run = Run(1, 1, 5)
    outcome = drive({"poor": poor(), "late": late(run)}, run, None)
    assert outcome.means == 2
    assert re.match(r"max_time=5 ran out, and .* about .* days more", str(outcome.doubts[0]))


def test_a_piece_that_time_cannot_hold_waits():
    bids = [Bid(0.0, 100.0, 100.0), Bid(1e6, 1.0, 1e9)]
    assert next_route(bids, 1000.0, Sharing()) == 0
    assert next_route(bids, 50.0, Sharing()) == 1
    assert next_route([bids[0], Bid(1e6, 1.0, math.inf)], 50.0, Sharing()) == 0


def test_the_deepest_cause_comes_first_and_once():
    late, drift = doubt(Cause.OUT_OF_TIME, 1, ""), doubt(Cause.DRIFT, 10, "(n=9)")
    assert ordered([late, drift, doubt(Cause.DRIFT, 20, "(n=19)")]) == [drift, late]


PROSPECT = forecast.Prospect(10**6, 100.0, True)


def rounds(sample_work):
    return [
        forecast.Round(1000, 100, 1e6, 1e-2, False, 30 * sample_work, 1e5),
        forecast.Round(4000, 200, 4e6, 1e-3, False, sample_work, 1e4),
    ]


def test_a_centre_grows_while_that_saves_more_than_it_costs():
    assert forecast.plan(rounds(1e10), PROSPECT, False, 1e12).factor > 1
    assert forecast.plan(rounds(1e5), PROSPECT, False, 1e12).factor == 0


def test_a_centre_does_not_grow_beyond_its_room_or_its_time():
    assert forecast.plan(rounds(1e10), PROSPECT, True, 1e12).factor == 0
    assert forecast.plan(rounds(1e10), PROSPECT, False, 1e6).factor == 0
    tight = PROSPECT._replace(max_states=6000)
    assert forecast.plan(rounds(1e10), tight, False, 1e12).factor == pytest.approx(1.5)


@pytest.mark.parametrize("name", ["solve", "cosimla", "average"])
def test_a_forced_route(name):
    model, options = cs.models.tandem(2, 0.8), {"max_states": 300} if name == "cosimla" else {}
    result = cs.stationary(model, route=name, rng=1, **options)
    assert_near(result["jobs"], 8, 8e-3 / 1.95)
    assert result.diagnostics.route == name


def test_a_solve_alone_does_not_sample():
    with pytest.warns(cs.ConvergenceWarning):
        result = cs.stationary(cs.models.tandem(2, 0.8), route="solve", max_states=300, rng=1)
    assert_near(result["jobs"], 8, 1.0)


def test_a_slow_finite_chain_is_not_called_unstable():
    model = birth_death("1.001 * (n < 10**7)", 1, high=10**7)
    with pytest.warns(cs.ConvergenceWarning) as caught:
        result = cs.stationary(model, "n", route="average", max_time=1, rng=1)
    assert "no stationary law" not in str(caught[0].message)
    assert math.isfinite(result["n"].estimate)


def test_a_stable_chain_that_is_short_of_time_is_told_how_long_it_needs():
    with pytest.warns(cs.ConvergenceWarning, match=r"^not converged: max_time=1 .* need about"):
        result = cs.stationary(cs.models.tandem(8, 0.5), rtol=1e-7, max_time=1, rng=1)
    assert_near(result["jobs"], 8, 0.5)


def test_the_bar_moves_and_shows_the_estimate(capsys):
    cs.stationary(cs.models.tandem(4, 0.7), rtol=3e-4, rng=1, progress=True)
    shown = re.findall(r"9\.3\d* ± \S+ +(\d+)%", capsys.readouterr().err)
    assert len(set(shown)) > 3
    assert int(shown[-1]) > int(shown[0])


def test_a_later_stage_of_the_warm_up_outdates_an_earlier_one():
    """Walkers that have hardly left their start agree better than they will later."""

    def stage(mean, error):
        yield Progress(1.0, AT_ONCE, answer(mean, error, Cause.UNCHECKED))
        return GaveUp()

    routes = {"first": stage(100.0, 1.0), "second": stage(20.0, 30.0)}
    assert drive(routes, Run(1, 1), None).means == 20


def test_a_sample_whose_price_is_unknown_does_not_make_a_centre_hopeless():
    cut = [each._replace(leak=0.1, sample_work=math.inf) for each in rounds(1.0)]
    assert forecast.plan(cut, PROSPECT, False, 1e12).predicted < 100 * cut[-1].work


def cache(called):
    """The last five of fourteen items that were asked for."""

    def transitions(held):
        called()
        return [((item, *(x for x in held if x != item))[:5], 1 / 14) for item in range(14)]

    return cs.DTMC.from_function(transitions, tuple(range(5)))


def test_a_function_has_an_estimate_before_it_is_listed():
    calls = itertools.count()

    def called():
        if next(calls) == 4000:
            raise _native.OutOfTime

    with pytest.warns(cs.ConvergenceWarning, match="max_time"):
        result = cs.stationary(cache(called), {"r": sum}, rng=1)
    assert_near(result["r"], 32.5, 10)


@pytest.mark.parametrize(
    "estimate",
    [partial(cs.stationary, route="average"), partial(cs.transient, steps=500, paths=64)],
)
def test_a_function_is_not_called_for_long_after_the_time_is_up(estimate):
    calls = itertools.count()

    def called():
        time.sleep(1.0 * (next(calls) == 1000))

    with pytest.warns(cs.ConvergenceWarning, match="max_time"):
        estimate(cache(called), {"r": sum}, max_time=1, rng=1)
    assert next(calls) < 1200


def test_a_mode_that_one_route_met_counts_against_the_others():
    def centre():
        yield Progress(1.0, AT_ONCE, answer(1.0, 1.0, Cause.OTHER_MODE))
        return GaveUp(None, answer(50.0, 1e6, Cause.SHORT))

    def walkers():
        yield Progress(1.0, 1.0)
        return GaveUp(None, answer(1.0, 2.0, Cause.SHORT))

    outcome = drive({"centre": centre(), "walkers": walkers()}, Run(1, 1), None)
    assert causes(outcome)[0] is Cause.OTHER_MODE
    assert outcome.errors >= 49


def exported(commands):
    """As a tool writes a chain: events for each value of s, all others being off.

    Every move permutes the states, so the law is uniform.
    """
    rng, m = np.random.default_rng(1), cs.CTMC()
    s, a = m.var("s", high=commands - 1), m.var("a", high=49)
    for shift in range(12):
        for source, target in enumerate(rng.permutation(commands).tolist()):
            m.event(1 + shift, {s: target, a: (a + shift) % 50}, when=s == source)
    return m


def test_a_first_pilot_that_is_dear_waits_for_a_listing():
    result = cs.stationary(exported(300), {"r": "s + a"}, rng=1)
    assert result["r"].estimate == pytest.approx(149.5 + 24.5, rel=1e-7)
    assert (result.diagnostics.route, result.diagnostics.excursions) == ("solve", 0)


def test_events_that_are_off_add_little_to_the_price_of_a_listing():
    def price(commands):
        engine = engine_for(exported(commands), {"r": 0}, whole=True)
        center = _native.Center(2)
        center.include(engine.chain, engine.initial()[0], _native.Limits())
        assert center.fill(engine.chain, None, room_for(10**6), _native.Limits())
        return listing_work(engine, center, 1)

    assert price(300) < 2 * price(30)
