"""Safeguards that no small model needs on its own, each shown the fault that it is there for."""

import numpy as np
import pytest
from checks import birth_death

import cosimla_rs as cs
from cosimla_rs._estimators.answer import Tolerance
from cosimla_rs._estimators.averaging.sampler import Plain
from cosimla_rs._estimators.doubts import Cause
from cosimla_rs._estimators.potentials import learner
from cosimla_rs._estimators.routes.base import GaveUp
from cosimla_rs._estimators.steady_state.driver import routes_for
from cosimla_rs._estimators.steady_state.means import final_sample, phases
from cosimla_rs._estimators.steady_state.means.averages import judged
from cosimla_rs._estimators.steady_state.means.final_sample import trusted_support
from cosimla_rs._estimators.steady_state.means.objective import Means
from cosimla_rs._estimators.steady_state.means.target import Target
from cosimla_rs._estimators.trust.missable import missable
from cosimla_rs._estimators.trust.rare_steps import Effects, Steps
from cosimla_rs._model.rewards import named_rewards
from cosimla_rs._simulation.engines import engine_for
from cosimla_rs._simulation.run import Run


def means_of(model, reward, controls=None):
    engine = engine_for(model, named_rewards(model, reward))
    return Means(Target(engine, Tolerance(0.1, 0.0, 0.95)), Run(1, 1), controls)


@pytest.mark.parametrize(
    ("spoil", "causes"),
    [
        (lambda sums, piece: None, []),
        (lambda sums, piece: np.add.at(sums, (0, 0), 2000), [Cause.FEW_EPISODES]),
        (
            lambda sums, piece: np.multiply.at(sums, (slice(None), 0), 1 + piece / 5),
            [Cause.UNSETTLED],
        ),
    ],
    ids=["ordinary", "one walker has all the variance", "the average keeps rising"],
)
def test_an_average_is_doubted(spoil, causes):
    objective = means_of(birth_death(0.5, 1), "n")
    warm, run, pieces = objective.warm, objective.run, []
    warm.settle(2**14)
    for piece in range(4):
        pieces.append(Plain(warm).sample(run, pieces[-1].ends if pieces else warm.states, 4000))
        spoil(pieces[-1].sums, piece)
    answer = judged(objective.target, warm, pieces, 4 * 4000 * len(warm.states))
    assert [each.cause for each in answer.doubts] == causes


def test_a_potential_without_a_mean_is_not_used(monkeypatch):
    """The mean is infinite, yet a quadratic makes the residual a constant below 0."""

    def control():
        objective = means_of(birth_death("n + 1", "n + 1.8"), "n", controls=True)
        objective.warm.settle(2**10)
        objective.learner.improve()
        return objective.learner.best

    assert control() is None
    monkeypatch.setattr(learner, "has_mean", lambda means, _: np.ones(len(means), bool))
    assert control() is not None


def test_a_lumpy_sample_is_not_forgotten():
    _, record = trusted_support(1000, np.ones(1), np.zeros(1))
    assert trusted_support(4000, np.array([60.0]), record)[0] == pytest.approx(4)
    assert trusted_support(4000, np.array([60.0]), np.zeros(1))[0] == pytest.approx(60)
    assert trusted_support(60_000_000, np.array([60.0]), np.zeros(1))[0] < 20


def test_only_the_largest_episodes_can_be_missed():
    sizes, counts = np.array([[1.0], [100.0], [10.0]]), np.array([[1e6], [0.01], [1.0]])
    assert missable(sizes, counts) == pytest.approx((100 * 0.01 + 10 + 0.99) / 2)


def test_phases_that_end_before_they_settle_are_not_solved_apart(monkeypatch):
    def verdict():
        model = cs.CTMC()
        on, x = model.var("on", initial=1), model.var("x")
        model.event(0.2, {on: 1 - on})
        model.event(20 + 30 * on, {x: x + 1})
        model.event(x, {x: x - 1})
        route = phases.slow_phases(
            means_of(model, "x"), lambda t: routes_for(Means(t, run, False), "solve", 10**4, {})
        )
        with pytest.raises(StopIteration) as stop:
            while True:
                next(route)
        return stop.value.value

    run = Run(1, 1)
    assert verdict() == GaveUp()
    monkeypatch.setattr(phases, "_MAX_SWITCHES", np.inf)
    assert verdict().outcome is not None


def test_gains_that_cancel_by_chance_are_still_an_error():
    states, ones = np.zeros((4, 1)), np.ones(4)
    steps = Steps(states, states, 1e-9 * ones, 1e-9 * ones, np.zeros(4, int))
    effects = Effects(steps, 1e9 * np.array([[1.0], [-1.0], [1.0], [-1.0]]))
    assert effects.errors(1.0) == pytest.approx(2)


def test_powers_that_overflow_give_no_warning():
    """Equal values have no spread, however large they are."""
    spread = final_sample._spread(np.array([2.0]), np.array([[[2e100, 2e200, 2e300, 1e308]]]))
    assert spread.second == spread.third == spread.fourth == 0
