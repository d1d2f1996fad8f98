"""A quick part of the coverage study on random models, and an everyday one that was biased."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from checks import assert_near

import cosimla_rs as cs
from cosimla_rs._estimators.steady_state.means import averages

BENCHES = Path(__file__).parents[2] / "benches"


@pytest.fixture(autouse=True)
def benches(monkeypatch):
    monkeypatch.syspath_prepend(BENCHES)


def test_intervals_cover():
    run = runpy.run_path(str(BENCHES / "random_coverage.py"))["run"]
    rows = [row for row in (run(seed, max_time=2) for seed in range(60)) if row.converged]
    assert len(rows) >= 20
    assert max(abs(row.z) for row in rows) < 5
    assert np.mean([row.covered for row in rows]) >= 0.95 - 3 * (0.95 * 0.05 / len(rows)) ** 0.5


def test_controls_do_not_bias_a_rare_event():
    import zoo

    model, reward, truth = zoo.reliability.storms(cs, 13)
    options = {"route": "cosimla", "controls": True, "max_states": 5000, "rtol": 0.05}
    estimates = [cs.stationary(model, {"r": reward}, rng=seed, **options)["r"] for seed in range(4)]
    scores = [(each.estimate - truth) / each.standard_error for each in estimates]
    assert max(each.standard_error for each in estimates) < 0.03 * truth
    assert abs(sum(scores)) / 2 < 4


@pytest.mark.parametrize(
    "seed",
    [150, 204, 464, 569],
    ids=["frozen exits", "a potential that interpolates", "few reads", "a flux far off"],
)
def test_a_hard_case(seed):
    """The first needs far more time, so it must say that it has not converged."""
    run = runpy.run_path(str(BENCHES / "random_coverage.py"))["run"]
    row = run(seed, max_time=4 if seed == 150 else 30)
    assert row.converged or seed == 150
    if row.converged:
        assert row.relative_error < 0.01
        assert abs(row.z) < 4.5


def test_a_switch_with_a_constant_rate_has_no_part_in_a_score():
    """It had a weight from rounding alone, so no retrial outlived a freeze."""
    import random_models

    case = random_models.draw(2340)
    result = cs.stationary(case.model, {"r": case.reward}, route="average", rtol=0.3, rng=2340)
    assert result.converged
    assert_near(result["r"], case.truth, 0.2 * case.truth)


@pytest.mark.parametrize("seed", [33, 36])
def test_the_trial_of_a_potential_has_an_honest_error(seed, monkeypatch):
    """A run that is short of time may end with it. These potentials are wild beyond their data."""
    import zoo

    (model, reward, truth), judged = zoo.MODELS["priority_preemptive"](cs), averages.judged
    scores = []

    def recorded(*arguments):
        answer = judged(*arguments)
        scores.append((answer.means[0] - truth) / answer.errors[0] * (not answer.doubts))
        return answer

    monkeypatch.setattr(averages, "judged", recorded)
    assert_near(cs.stationary(model, reward, route="average", rng=seed)[reward], truth, 1e-3)
    assert np.abs(scores).max() < 4.5


def test_a_wild_potential_does_not_bias_a_derivative():
    """A sample may lack a corner whose probability is several times as elastic as the mean."""
    run = runpy.run_path(str(BENCHES / "quantity_coverage.py"))["run"]
    kind, _, converged, _, z = run(12172)
    assert "derivative" in kind
    assert converged
    assert abs(z) < 4.5
