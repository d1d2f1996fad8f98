"""`cs.derivative` on every route, against closed forms."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from checks import assert_near

import cosimla_rs as cs
from cosimla_rs._estimators.steady_state.responses import center, walkers
from cosimla_rs._linalg.direct import Elimination
from cosimla_rs._model.calculus import ONE, differentiate
from cosimla_rs._model.parse import parse
from cosimla_rs._model.values import evaluate


def queue(kind=cs.CTMC, high=None, **values):
    model = kind()
    n = model.var("n", high=high)
    lam, mu = model.param("lam", 0.3), model.param("mu", 0.5)
    for name, value in values.items():
        model.param(name, value)
    model.event(lam, {n: n + 1}, when=n < (high or math.inf), name="arrive")
    model.event(mu, {n: n - 1}, when=n > 0, name="serve")
    return model


# The mean is lam / (mu - lam), and the variance is lam mu / (mu - lam)².
TRUTHS = {
    "derivative(n, lam)": 12.5,
    "derivative(n, mu)": -7.5,
    "derivative(lam * n, lam)": 5.25,
    "derivative(mean(n) / lam, lam)": 25,
    "derivative(variance(n), lam)": 50,
    "derivative(throughput(serve), lam)": 1,
    "derivative(n > 2, lam) * lam / mean(n > 2)": 3,
}


@pytest.mark.parametrize(
    ("kind", "high", "options", "method"),
    [
        (cs.CTMC, 90, {"rtol": 1e-7}, "outright solve"),
        (cs.DTMC, 90, {"rtol": 1e-7}, "outright solve"),
        (cs.CTMC, None, {"rtol": 1e-7, "route": "solve"}, "COSIMLA"),
        (cs.DTMC, None, {"rtol": 0.04, "route": "cosimla", "max_states": 10}, "COSIMLA"),
        (cs.DTMC, None, {"rtol": 0.01, "route": "average"}, "time average"),
        (cs.CTMC, None, {"rtol": 0.05, "route": "average", "controls": False}, "time average"),
    ],
)
def test_a_queue(kind, high, options, method):
    result = cs.stationary(queue(kind, high), list(TRUTHS), rng=1, **options)
    assert result.converged
    assert result.diagnostics.method == method
    for text, truth in TRUTHS.items():
        assert_near(result[text], truth, 0.6 * options["rtol"] * abs(truth), 1e-11)


@pytest.mark.parametrize("seed", range(1, 9))
def test_states_beyond_the_fit_are_in_the_error(seed):
    """On so small a chain, the potential is all but exact wherever a short sample goes."""
    result = cs.stationary(queue(cs.DTMC), list(TRUTHS), rtol=0.01, route="average", rng=seed)
    assert_near(result["derivative(n > 2, lam) * lam / mean(n > 2)"], 3, 0.016)


def test_a_state_beyond_the_fit_counts_with_its_score(monkeypatch):
    """To miss it takes its excess from the mean, and that times ∂ log π from the derivative."""
    made, begin = [], walkers.Scored.__init__

    def noted(self, *arguments):
        begin(self, *arguments)
        made.append(self)

    monkeypatch.setattr(walkers.Scored, "__init__", noted)
    cs.stationary(queue(), "derivative(sqrt(n), lam)", rtol=0.01, route="average", rng=1)
    outliers = made[-1]._outliers
    scores = outliers.fringe.states[:, 0] / 0.3 - 1 / (0.5 - 0.3)
    of_mean, of_response = np.abs(outliers.excess).T
    assert (of_response >= of_mean * np.abs(scores) / 2).all()


def test_a_new_potential_is_compared_with_what_the_last_one_promised():
    """Trials have no scores. Beside what samples really need, even a worse one would look good."""
    learner = SimpleNamespace(need=100.0, pays=None, outlook=None, improve=None)
    trainer = walkers.ScoredLearner(learner, None, None, None)
    trainer.need = 1000.0
    assert (learner.need, trainer.need) == (100, 1000)
    learner.need = 50.0
    assert trainer.need == 500


def test_plain_simulation():
    result = cs.time_average(queue(cs.DTMC), ["derivative(n, lam)"], steps=1e7, rng=1)
    assert result.converged
    assert_near(result["derivative(n, lam)"], 12.5, 0.3)


def test_a_window_that_is_too_short_grows(monkeypatch):
    begin = walkers.Scored.__init__

    def short(self, *arguments):
        begin(self, *arguments)
        self._segment = 1

    monkeypatch.setattr(walkers.Scored, "__init__", short)
    options = {"route": "average", "controls": False, "rtol": 0.02, "rng": 1}
    assert_near(*cs.stationary(queue(), "derivative(n, lam)", **options).values(), 12.5, 0.15)


def test_a_potential_in_four_dimensions():
    model = cs.models.tandem(4, 0.7)
    results = [
        cs.stationary(model, "derivative(jobs, rho)", rtol=3e-3, rng=1, workers=n) for n in (1, 2)
    ]
    assert results[0].estimates == results[1].estimates
    assert results[0].converged
    assert_near(*results[0].values(), 4 / 0.3**2, 0.07)


def test_many_parameters_at_once():
    """Their tallies outnumber the variables, and must not reach the potential."""
    model = cs.CTMC()
    n, rates = model.var("n"), [model.param(f"k{at}", 0.1 + at / 100) for at in range(4)]
    for rate in rates:
        model.event(rate * cs.sqrt(1 + n * n) / cs.sqrt(1 + n**2), {n: n + 1})
    model.event(cs.minimum(2 * n, 0.92), {n: n - 1})
    slopes = [cs.derivative(n, rate) for rate in rates]
    result = cs.stationary(model, [n, *slopes], route="average", controls=True, rtol=0.02, rng=1)
    assert result.diagnostics.controls
    assert_near(result[n], 1, 0.011)
    for slope in slopes:
        assert_near(result[slope], 0.92 / 0.46**2, 0.05)


def test_moment_equations():
    texts = [
        "derivative(P, protein_decay)",
        "derivative(variance(P), transcription)",
        "derivative(M, translation)",
    ]
    result = cs.stationary(cs.models.gene(), texts, rtol=1e-6, rng=1)
    assert result.converged
    assert result.diagnostics.method == "moment equations"
    assert [each.estimate for each in result.values()] == pytest.approx(
        [-2500, 7750 / 60, 0], abs=1e-5
    )


def test_a_rare_event():
    result = cs.stationary(cs.models.tandem(2, 0.5), "derivative(q2 > 39, rho)", rng=1)
    assert result.converged
    assert_near(*result.values(), 40 * 0.5**39, 5e-14)


def test_a_derivative_of_zero():
    model = queue()
    other = model.var("other", high=1)
    model.event(model.param("flip", 2), {other: 1 - other})
    result = cs.stationary(model, ["derivative(n + other, flip)", "derivative(n, flip)"], rng=1)
    assert result.converged
    assert all(abs(each.estimate) + each.standard_error < 1e-8 for each in result.values())


def test_a_step_too_rare_for_the_walkers_is_in_the_error():
    model = queue(burst=1e-12)
    model.event("burst", {"n": "n + 1"})
    with pytest.warns(cs.ConvergenceWarning, match="too rare"):
        result = cs.time_average(model, "derivative(n, burst)", steps=1e6, rng=1)
    (estimate,) = result.values()
    assert abs(estimate.estimate - 12.5) < 4 * estimate.standard_error


def test_constants_that_follow_from_the_parameter(tmp_path):
    path = tmp_path / "unit.sm"
    path.write_text(
        "ctmc const double life = 4; const double fail = 1 / life; const int N = 1;\n"
        "module m x: [0..N]; [] x=0 -> fail: (x'=1); [] x=1 -> (x'=0); endmodule"
    )
    model = cs.load(path)
    result = cs.stationary(model, ["derivative(x, life)", "derivative(x, fail)"])
    assert [each.estimate for each in result.values()] == pytest.approx([-1 / 25, 16 / 25])
    with pytest.raises(cs.ModelError, match=r"sets the range.*cs\.sweep"):
        cs.stationary(model, "derivative(x, N)")


def test_several_closed_classes():
    model = cs.CTMC()
    x = model.var("x", high=2)
    model.event(model.param("k", 1), {x: 1}, when=x == 0)
    model.event(1, {x: 2}, when=x == 0)
    with pytest.warns(cs.ConvergenceWarning, match="several closed classes"):
        assert not cs.stationary(model, "derivative(x, k)", max_time=1, rng=1).converged
    with pytest.warns(cs.ConvergenceWarning, match="several closed classes"):
        assert not cs.time_average(model, "derivative(x, k)", steps=1e4, rng=1).converged


@pytest.mark.parametrize(
    ("event", "text", "message"),
    [
        (("1", {"n": "n - 1"}, "n > c"), "derivative(n, c)", "in the guard of event 3"),
        (("0.01", {"n": "n + c"}, None), "derivative(n, c)", "sets the jump"),
        (("floor(c) * n", {"n": 0}, None), "derivative(n, c)", "makes the rate of event 3 jump"),
        (("(c - 2) * n", {"n": 0}, None), "derivative(n, c)", "switches event 3 on"),
        (None, "derivative(n > c, c)", "makes the reward 'n > c' jump"),
        (None, "derivative(n, n)", "unknown parameter 'n'"),
        (None, "derivative(n, lamb)", "did you mean 'lam'"),
        (None, "derivative(derivative(n, lam), lam)", "no second ones"),
        (None, "derivative(n, 2 * lam)", "must be a parameter"),
    ],
)
def test_no_derivative(event, text, message):
    model = queue(c=2)
    if event:
        model.event(*event[:2], when=event[2])
    with pytest.raises(cs.ModelError, match=message):
        cs.stationary(model, text, rng=1)


def test_a_matrix_has_no_parameters():
    with pytest.raises(cs.ModelError, match=r"model\.param"):
        cs.stationary(cs.DTMC.from_matrix(np.eye(1)), cs.derivative("state", "k"))


@pytest.mark.parametrize(
    "text",
    [
        "k ** 3 / (1 + x * k) - 2 ** k + (x / k) ** k", "exp(-k) * log(k + x) * sqrt(k * x)",
        "sin(k) * cos(2 * k) + tan(k) * tanh(k)", "abs(1 - k) + min(k, x) * max(k * k, x)",
        "where(x > 1, k, 3 * k * k) + floor(x) * k",
    ],
)  # fmt: skip
@pytest.mark.parametrize("x", [0, 1, 2])
def test_the_rules_of_calculus(text, x):
    formula, step = parse(text), 1e-6
    above, below = (evaluate(formula, {"k": 1.3 + side, "x": x}) for side in (step, -step))
    slope = evaluate(differentiate(formula, {"k": ONE}), {"k": 1.3, "x": x})
    assert slope == pytest.approx((above - below) / (2 * step), rel=1e-6)


def test_responses_are_not_solved_on_centres_that_only_look_further(monkeypatch):
    sizes, solve = [], center.with_responses

    def recorded(pilot, *rest):
        sizes.append(pilot.snapshot.size)
        return solve(pilot, *rest)

    monkeypatch.setattr(center, "with_responses", recorded)
    result = cs.stationary(cs.models.tandem(2, 0.8), {"d": "derivative(q1 + q2, rho)"}, rng=1)
    assert_near(result["d"], 50, 0.025)
    assert len(sizes) == 1


def test_responses_on_a_centre_reuse_its_factors(monkeypatch):
    sizes, factored = [], Elimination.factored

    def counted(self, *args, **options):
        factors, law = factored(self, *args, **options)
        sizes.append(len(law))
        return factors, law

    monkeypatch.setattr(Elimination, "factored", counted)
    result = cs.stationary(queue(), "derivative(n, lam)", route="solve", rtol=1e-7, rng=1)
    assert_near(result["derivative(n, lam)"], 12.5, 1e-6, 1e-11)
    assert sizes.count(result.diagnostics.center_states + 1) == 1
