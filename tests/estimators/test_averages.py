"""The forms of the average: learned potentials, moment equations, splitting and phases."""

import pytest
from checks import assert_near, birth_death
from scipy import stats

import cosimla_rs as cs
from cosimla_rs._estimators.answer import Tolerance
from cosimla_rs._estimators.steady_state.means import averages
from cosimla_rs._estimators.steady_state.means.derived import target_for
from cosimla_rs._estimators.steady_state.means.objective import Means
from cosimla_rs._model.rewards import named_rewards
from cosimla_rs._simulation.run import Run


def average(model, reward, **options):
    return cs.stationary(model, {"r": reward}, route="average", rng=1, **options)


def test_a_potential_saves_most_steps():
    model, truth = cs.models.tandem(5, 0.7), 35 / 3
    plain, learned = (average(model, "jobs", rtol=2e-3, controls=on) for on in (False, True))
    assert_near(learned["r"], truth, 2e-3 * truth / 1.95)
    assert learned.diagnostics.steps < plain.diagnostics.steps / 5


def test_a_potential_in_discrete_time():
    result = average(cs.models.two_node(0.9, 0.5), "jobs", rtol=1e-3, controls=True)
    assert_near(result["r"], 10, 1e-2 / 1.95)
    assert result.diagnostics.controls > 0


def test_a_potential_with_draws():
    """For batches of size B at rate λ, the mean is λ (E B² + E B) / 2 (1 - λ E B)."""
    model = cs.CTMC()
    n = model.var("n")
    model.event(0.2, {n: n + model.draw(stats.randint(1, 8))})
    model.event(1, {n: n - 1}, when=n > 0)
    result = average(model, "n", controls=True)
    assert_near(result["r"], 0.2 * (20 + 4) / 0.4, 12e-3 / 1.95, slack=1e-9)
    assert result.diagnostics.controls > 0


def test_threads_do_not_change_a_potential():
    model = cs.models.tandem(6, 0.6)
    one, three = (average(model, "jobs", rtol=5e-4, workers=workers) for workers in (1, 3))
    assert one == three
    assert one.diagnostics.controls > 20


@pytest.mark.parametrize(
    ("model", "reward", "truth"),
    [(cs.models.gene(), "(P - 500)**2", 7750 / 3), (cs.models.bursty(), "X", 40)],
)
def test_moment_equations_that_close(model, reward, truth):
    result = cs.stationary(model, reward, rtol=1e-7, rng=1)
    assert result.diagnostics.method == "moment equations"
    assert_near(result[reward], truth, 1e-7 * truth)


def test_moment_equations_that_close_only_near_the_mass_are_not_used():
    """Births stop at 12, which the chain seldom reaches."""
    law = stats.poisson(4).pmf(range(13))
    result = average(birth_death("4 * (n < 12)", "n"), "n", rtol=1e-4)
    assert_near(result["r"], 4 * (1 - law[12] / law.sum()), 4e-4 / 1.95, slack=1e-9)


def test_unstable_moment_equations_give_no_answer():
    """They have a solution, which is negative."""
    with pytest.warns(cs.ConvergenceWarning, match="no stationary law"):
        assert not cs.stationary(birth_death("1 + 1.1 * n", "n"), "n", max_time=2, rng=1).converged


@pytest.mark.parametrize(
    ("reward", "truth"), [("q3 > 25", 0.5**26), ("q1 + q2 > 30", 0.5**31 * 16.5)]
)
def test_splitting_reaches_a_rare_tail(reward, truth):
    assert_near(average(cs.models.tandem(8, 0.5), reward, rtol=0.15)["r"], truth, 0.08 * truth)


def test_threads_do_not_change_splitting():
    model = cs.models.tandem(3, 0.5)
    one, three = (average(model, "q2 > 20", rtol=0.1, workers=workers) for workers in (1, 3))
    assert one == three


@pytest.mark.parametrize("rate", [1e-7, 1e-3])
def test_phases_are_averaged_one_by_one(rate):
    """The switch ends sooner when x is high, so a phase's length depends on its own path."""
    model = cs.CTMC()
    on, x = model.var("on", initial=1, high=1), model.var("x", high=60)
    model.event(rate * x * x / 100, {on: 0}, when=on == 1)
    model.event(3 * rate, {on: 1}, when=on == 0)
    model.event(20 * on, {x: x + 1}, when=x < 60)
    model.event(x, {x: x - 1})
    truth = cs.stationary(model, "x * x", route="solve")["x * x"].estimate
    result = average(model, "x * x", controls=False)
    assert result.diagnostics.method == "phase by phase"
    assert_near(result["r"], truth, 1e-3 * truth / 1.95)


def test_an_average_ends_when_its_pieces_are_shorter_than_a_stage(monkeypatch):
    monkeypatch.setattr(averages, "PIECE_WORK", 1e5)
    result = average(cs.models.tandem(2, 0.8), "jobs", rtol=0.05, controls=False, max_time=10)
    assert_near(result["r"], 8, 0.4 / 1.95)


def test_a_potential_holds_in_the_tails():
    """Its residual would be wild beyond the states that it was fitted on."""
    result = average(cs.models.tandem(3, 0.9), "jobs", rtol=1e-4)
    assert_near(result["r"], 27, 27e-4 / 1.95)
    assert result.diagnostics.steps < 1e8


def test_a_potential_for_a_function():
    def transitions(state):
        a, b = state
        yield from [((a + 1, b), 0.7), ((a - 1, b + 1), a > 0), ((a, b - 1), b > 0)]

    model = cs.CTMC.from_function(transitions, (0, 0))
    runs = [cs.stationary(model, {"r": sum}, route="average", rng=1, workers=n) for n in (1, 2)]
    assert runs[0].estimates == runs[1].estimates
    assert runs[0].converged
    # Plain simulation would take 3e8 steps.
    assert runs[0].diagnostics.controls and runs[0].diagnostics.steps < 3e7
    assert_near(runs[0]["r"], 14 / 3, 2.5e-3)


def test_walkers_that_have_not_reached_a_reward_do_not_know_it():
    """Far from settled, every walker still has the reward 0."""
    model = birth_death(1e9, "n")
    with pytest.warns(cs.ConvergenceWarning):
        result = cs.stationary(model, "n > 10**8", route="average", max_time=1, rng=1)
    assert_near(result["n > 10**8"], 1, 1.01)


def test_an_untried_potential_bids_low_enough_to_be_tried():
    """For a function the first round is dear, and would wait behind a hopeless centre."""
    run = Run(1, 1)
    model = birth_death(0.5, 1)
    target = target_for(model, named_rewards(model, "n"), Tolerance(1e-3, 0, 0.95), run)
    objective = Means(target, run, None)
    objective.warm.settle(1e4)
    learner = objective.learner
    assert learner.outlook(1000 * learner.next_work) == pytest.approx(2 * learner.next_work)
