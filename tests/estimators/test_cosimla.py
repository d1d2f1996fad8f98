"""The published estimators: their formulas, their sets, and their refusals."""

import pickle
import signal
import subprocess
import sys

import numpy as np
import pytest
from checks import assert_near

import cosimla_rs as cs
from cosimla_rs._estimators.published.cosimla import FixedDesign
from cosimla_rs._simulation.run import Run

UP, DOWN = 0.8 / 1.8, 1 / 1.8


def slotted_function():
    return cs.DTMC.from_function(lambda x: [(x + 1, UP), (max(x - 1, 0), DOWN)], 0)


def slotted_matrix(size=300):
    matrix = np.diag(np.full(size - 1, UP), 1) + np.diag(np.full(size - 1, DOWN), -1)
    return cs.DTMC.from_matrix(matrix + np.diag(1 - matrix.sum(axis=1)))


@pytest.mark.parametrize("sampling", ["stratified", "exit"])
@pytest.mark.parametrize(
    ("model", "reward", "center"),
    [
        (cs.models.slotted(), "x", "x <= 10"),
        (cs.models.slotted(), "x", range(11)),
        (cs.models.slotted(), "x", [{"x": x} for x in range(11)]),
        (slotted_function(), lambda x: x, lambda x: x <= 10),
        (slotted_function(), "state", set(range(11))),
        (slotted_matrix(), "state", "state <= 10"),
        (slotted_matrix(), "state", np.arange(300) <= 10),
        (slotted_matrix(), "state", lambda x: x <= 10),
    ],
)
def test_every_source_and_form_of_a_set(model, reward, center, sampling):
    result = cs.cosimla(
        model, {"x": reward}, center=center, regeneration=0, excursions=4000, sampling=sampling,
        rng=1,
    )  # fmt: skip
    # The exact variance is 4.8439 / n, and an excursion takes 99 steps on average.
    assert_near(result["x"], 4, 0.04)
    assert result["x"].standard_error == pytest.approx((4.8439 / 4000) ** 0.5, rel=0.15)
    assert result.diagnostics.steps == pytest.approx(99 * 4000, rel=0.07)
    assert (result.diagnostics.center_states, result.diagnostics.exits) == (11, 1)
    assert result.converged


def test_truncation_is_first_state_augmentation():
    matrix = np.diag(np.full(10, UP), 1) + np.diag(np.full(10, DOWN), -1)
    matrix[:, 0] += 1 - matrix.sum(axis=1)
    law = np.linalg.matrix_power(matrix, 2**14)[0]
    for regeneration in (0, "x <= 4", None):
        result = cs.cosimla(
            cs.models.slotted(), center="x <= 10", regeneration=regeneration, excursions=500, rng=1
        )
        assert result.diagnostics.truncation["jobs"] == pytest.approx(law @ np.arange(11))


def test_the_estimate_is_equation_1_of_2023():
    design = FixedDesign(
        cs.models.tandem(2, 0.7), center="q1 + q2 <= 6", regeneration="q1 + q2 <= 3", excursions=200
    )
    layout, result = design._design, design.run(rng=5)
    sample = layout.sample(Run(5, 1))
    size, exits = layout.snapshot.size, layout.snapshot.exits
    rates = layout.snapshot.weights.toarray()
    holding = 1 / rates.sum(axis=1)
    jump, k = rates * holding[:, None], layout.ends
    rest = np.setdiff1d(np.arange(size), k)
    through = jump[np.ix_(k, rest)] @ np.linalg.inv(np.eye(len(rest)) - jump[np.ix_(rest, rest)])
    first = jump[k] + through @ jump[rest]
    ends = (sample.ends.reshape(exits, 200, 1) == k).mean(axis=1)
    law = np.linalg.matrix_power(first[:, k] + first[:, size:] @ ends, 2**12)[0]

    def cycle(values, simulated):
        inside = values[k] + through @ values[rest]
        return law @ (inside + first[:, size:] @ simulated.reshape(exits, 200).mean(axis=1))

    jobs = layout.snapshot.states[:size].sum(axis=1)
    expected = cycle(jobs * holding, sample.rewards) / cycle(holding, sample.durations)
    assert result["jobs"].estimate == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    "design",
    [
        {"sampling": "exit", "excursions": 1500},
        {"regeneration": (0, 0), "excursions": 200},
        {"regeneration": "q1 + q2 <= 3", "excursions": 200},
        {"excursions": 400},
    ],
)
def test_intervals_cover_on_a_ctmc_with_many_exits(design):
    fixed = FixedDesign(cs.models.tandem(2, 0.5), center="q1 + q2 <= 6", **design)
    runs = [fixed.run(rng=seed, workers=1)["jobs"] for seed in range(400)]
    scores = np.array([(run.estimate - 2) / run.standard_error for run in runs])
    assert abs(scores.mean()) < 0.3
    assert scores.std() == pytest.approx(1, abs=0.15)
    low, high = runs[0].confidence_interval()
    assert (low + high) / 2 == pytest.approx(runs[0].estimate)
    assert high - low == pytest.approx(2 * 1.959964 * runs[0].standard_error)


def test_a_centre_of_one_state_is_regenerative_simulation():
    result = cs.cosimla(cs.models.slotted(), center=[0], excursions=200_000, sampling="exit", rng=1)
    assert_near(result["jobs"], 4, 0.05)
    assert result.diagnostics.center_mass == pytest.approx(0.2, rel=0.03)


def test_a_design_equals_the_call_for_any_threads():
    model, options = cs.models.tandem(2, 0.8), {"center": "q1 + q2 <= 9", "excursions": 2000}
    result = cs.cosimla(model, **options, rng=7, workers=2)
    assert FixedDesign(model, **options).run(rng=7, workers=1) == result
    assert pickle.loads(pickle.dumps(result)) == result
    assert cs.cosimla(model, **options, rng=8) != result


def test_states_with_many_steps_out_of_the_centre():
    result = cs.cosimla(
        cs.models.bursty(), center="X <= 80", regeneration=35, sampling="exit", excursions=4000,
        rng=1,
    )  # fmt: skip
    assert_near(result["X"], 40, 0.15)


def test_a_centre_without_the_initial_state():
    center = "(M >= 12) & (M <= 28) & (P >= 430) & (P <= 570)"
    result = cs.cosimla(cs.models.gene(), "P", center=center, excursions=100, rng=1)
    assert result.diagnostics.center_states == 17 * 141
    assert_near(result["P"], 500, 1)


@pytest.mark.parametrize(
    ("center", "size"), [("(x <= 3) | ((x >= 7) & (x <= 9))", 7), ("(x % 2 == 0) & (x <= 20)", 11)]
)
def test_a_centre_in_several_parts(center, size):
    result = cs.cosimla(cs.models.slotted(), center=center, excursions=20_000, rng=1)
    assert result.diagnostics.center_states == size
    assert_near(result["jobs"], 4, 0.08)


def test_only_the_variables_that_matter_are_kept():
    model = cs.CTMC()
    queue, phase, served = model.var("q1"), model.var("phase"), model.var("served")
    model.event(0.6, {queue: queue + 1})
    model.event(1, {queue: queue - 1, served: served + 1}, when=queue > 0)
    model.event(1, {phase: 1 - phase})
    alone = cs.cosimla(model, "q1", center="q1 <= 5", excursions=5000, rng=1)
    both = cs.cosimla(model, "q1", center="q1 + phase <= 5", excursions=5000, rng=1)
    assert (alone.diagnostics.center_states, both.diagnostics.center_states) == (6, 11)
    assert_near(alone["q1"], 1.5, 0.03)
    assert_near(both["q1"], 1.5, 0.03)


@pytest.mark.filterwarnings("error")
def test_a_centre_without_exits_is_exact():
    rows = [[0, 0.3, 0.7, 0], [0, 1, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]]
    result = cs.cosimla(cs.DTMC.from_matrix(rows, 0), "state", center=True, excursions=1)
    assert result["state"].estimate == pytest.approx(0.3 + 0.35 * 5)
    model = cs.CTMC.from_matrix([[-1, 1], [3, -3]], states=["up", "down"])
    for sampling in ("exit", "stratified"):
        result = cs.cosimla(
            model, [1, 0], center=["up", "down"], regeneration="up", excursions=1, sampling=sampling
        )
        assert result["reward"].estimate == pytest.approx(0.75)


def test_excursions_that_are_not_random_are_exact():
    third = 1 / 3
    rows = [[third, third, third, 0, 0], [0, 0, 0, 1, 0], [0, 0, 0, 0, 1], *[[1, 0, 0, 0, 0]] * 2]
    options = {"center": [0, 1, 2], "regeneration": 0, "rng": 1}
    model, reward = cs.DTMC.from_matrix(rows), [0.5, 1, 0, 0, 1]
    result = cs.cosimla(model, reward, excursions=2, **options)
    assert result["reward"].estimate == pytest.approx(0.5, abs=1e-14)
    assert result["reward"].standard_error < 1e-13
    pooled = cs.cosimla(model, reward, excursions=1000, sampling="exit", **options)
    assert pooled["reward"].standard_error > 1e-3


@pytest.mark.parametrize("regeneration", [0, None])
@pytest.mark.parametrize("excursions", [1, 2, 5])
def test_a_tiny_sample_is_never_trusted(excursions, regeneration):
    design = FixedDesign(
        cs.models.slotted(0.3), center="x <= 1", regeneration=regeneration, excursions=excursions
    )
    for seed in range(20):
        with pytest.warns(cs.ConvergenceWarning, match="raise excursions"):
            result = design.run(rng=seed)
        assert not result.converged
        assert result["jobs"].standard_error > 1e-4


def test_a_reward_that_is_never_seen_is_not_zero_with_no_error():
    with pytest.warns(cs.ConvergenceWarning, match="gave the same"):
        result = cs.cosimla(cs.models.slotted(), "x > 200", center="x <= 10", excursions=99, rng=1)
    assert 0.8**201 in result["x > 200"].confidence_interval()


def test_excursions_that_cannot_matter_need_no_sample():
    result = cs.cosimla(cs.models.slotted(), center="x <= 400", excursions=1, rng=1)
    assert_near(result["jobs"], 4, 1e-12)


def test_a_null_recurrent_chain_is_not_converged():
    with pytest.warns(cs.ConvergenceWarning, match="of all time"):
        cs.cosimla(cs.models.slotted(1.0), center="x <= 3", excursions=200, rng=1)


def test_an_excursion_that_never_returns():
    with pytest.raises(cs.ConvergenceError, match=r"max_steps=10,000.*no stationary law"):
        cs.cosimla(cs.models.slotted(1.2), center="x <= 9", excursions=99, max_steps=1e4, rng=1)
    trap = cs.DTMC.from_matrix([[0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0, 1]])
    with pytest.raises(cs.ConvergenceError, match="absorbed"):
        cs.cosimla(trap, "state", center=[0], excursions=99, rng=1)


def test_a_centre_that_the_chain_does_not_reach():
    model = cs.DTMC.from_matrix([[0.5, 0.5, 0], [0.25, 0.75, 0], [0, 0, 1]], 0)
    with pytest.raises(cs.ConvergenceError, match="from the initial state"):
        cs.cosimla(model, "state", center=[2], excursions=99, max_steps=1000)


def test_too_few_excursions_to_connect_the_regeneration_set():
    center = "((n >= 60) & (n <= 100)) | ((n >= 520) & (n <= 600))"
    with pytest.raises(cs.ModelError, match="too few to connect"):
        cs.cosimla(cs.models.schlogl(), center=center, excursions=3, rng=1)


def test_a_part_that_no_excursion_enters_is_a_doubt():
    with pytest.warns(cs.ConvergenceWarning, match=r"part of the centre around \(x=200\)"):
        cs.cosimla(cs.models.slotted(), center=[0, 1, 2, 200], excursions=1000, rng=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"center": []}, "center is empty"),
        ({"center": "x < 0"}, "center is empty"),
        ({"center": "x >= 0", "max_states": 5000}, "max_states=5,000"),
        ({"center": "x % 2 == 0", "max_states": 5000}, "max_states=5,000"),
        ({"center": range(11), "max_states": 10}, "max_states=10"),
        ({"center": 10}, "not a set of states"),
        ({"center": lambda x: x < 3}, "not a set of states"),
        ({"center": "x"}, "must be a condition"),
        ({"center": "y < 3"}, "unknown name 'y' in center"),
        ({"center": [-1]}, "x cannot be -1"),
        ({"regeneration": [11]}, r"\(x=11\), which is outside"),
        ({"regeneration": "x >= 5"}, "outside"),
        ({"regeneration": "x == 50"}, "no state of center"),
        ({"regeneration": []}, "regeneration is empty"),
        ({"regeneration": [0, 1], "sampling": "exit"}, "one regeneration state"),
        ({"sampling": "plain"}, "sampling='plain'"),
        ({"excursions": 0}, "excursions=0"),
        ({"excursions": 1e12}, "records"),
    ],
)
def test_bad_designs(options, message):
    with pytest.raises(cs.ModelError, match=message):
        cs.cosimla(cs.models.slotted(), **{"center": "x <= 10", "excursions": 100, **options})


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
def test_an_interrupt_stops_an_endless_excursion():
    script = (
        "import os, signal, threading, cosimla_rs as cs\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "model, run = cs.models.slotted(1.2), cs.cosimla\n"
        "threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()\n"
        "run(model, center='x < 3', excursions=9000, max_steps=1e15)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120)
    assert done.returncode == -signal.SIGINT
    assert b"KeyboardInterrupt" in done.stderr
