"""Multiple estimates: exact variance ratios, simulated ones, and the coverage of intervals."""

import csv
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from finite_chains import birth_death, bounded_tandem, double_well, queue, random_transitions

import cosimla_rs as cs
from cosimla_rs.finite import variance_ratio

BLOCKS = [1, 3, 3, 3, 3, 2]
JOBS = {"jobs": "state"}


@pytest.fixture(autouse=True)
def _give_up_sooner(monkeypatch):
    monkeypatch.setattr("cosimla_rs._estimators.published.multiple.cycles.MAX_STEPS", 2**17)


def exact(model, rewards=JOBS, **options):
    (value,) = variance_ratio(model, rewards, **options).values()
    return value


def assert_near(estimate, truth, max_error):
    assert estimate.standard_error < max_error
    assert abs(estimate.estimate - truth) <= 4 * estimate.standard_error


@pytest.mark.parametrize("table", "1234567")
def test_the_tables_of_heidelberger(table):
    """The file holds the exact values of the cells, of which the paper prints four decimals."""
    lines = Path(__file__).with_name("variance_ratios.csv").read_text().splitlines()
    rows = [row for row in csv.DictReader(lines) if row["table"] == table]
    assert len(rows) >= 12
    for row in rows:
        counts = ("iterations", "denominator_iterations", "return_state")
        found = exact(
            queue(float(row["rho"]))[0],
            method=row["method"],
            omega=float(row["omega"]) if row["omega"] else None,
            blocks=BLOCKS if table == "6" else None,
            **{name: int(row[name]) for name in counts},
        )
        assert found == pytest.approx(float(row["exact"]), rel=1e-8)


OPTIONS = [
    {"method": "power"},
    {"method": "jacobi", "iterations": 2, "return_state": 4},
    {"method": "gauss-seidel", "iterations": 1, "denominator_iterations": 1},
    {"method": "sor", "omega": 1.5, "iterations": 2, "order": range(14, -1, -1)},
    {"method": "jacobi", "iterations": 1, "blocks": "point"},
    {"method": "gauss-seidel", "iterations": 0, "blocks": BLOCKS},
    {"method": "gauss-seidel", "iterations": 1, "blocks": 4, "return_state": 5},
]


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("continuous", [True, False])
def test_simulated_ratios_agree_with_exact_ones(continuous, options):
    model, law = queue(0.9)
    if not continuous:
        matrix, law = random_transitions(15, 4)
        model = cs.DTMC.from_matrix(matrix)
    options = {"return_state": 0, **options}
    result = cs.multiple_estimates(model, JOBS, rng=1, **options)
    assert result.converged
    assert_near(result["jobs"], law @ np.arange(15), 0.03)
    found = result.diagnostics.variance_ratio["jobs"]
    assert found == pytest.approx(exact(model, **options), rel=0.15)


@pytest.mark.parametrize(
    ("rho", "options"),
    [
        (0.9, {"method": "power", "cycles": 2000}),
        (0.9, {"method": "jacobi", "cycles": 60, "iterations": 8, "denominator_iterations": 4}),
        # The pilot fits every state that it sees, so the error is all in those that it does not.
        (0.5, {"method": "gauss-seidel", "cycles": 2000, "blocks": BLOCKS}),
    ],
)
def test_intervals_cover(rho, options):
    model, law = queue(rho)
    truth, runs = law @ np.arange(15), 120
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cs.ConvergenceWarning)
        estimates = [
            cs.multiple_estimates(model, JOBS, return_state=0, rng=seed, **options)["jobs"]
            for seed in range(runs)
        ]
    covered = np.mean([truth in estimate.confidence_interval() for estimate in estimates])
    assert covered > 0.95 - 3 * np.sqrt(0.95 * 0.05 / runs)
    spread = np.sqrt(np.mean([(estimate.estimate - truth) ** 2 for estimate in estimates]))
    assert np.median([estimate.standard_error for estimate in estimates]) < 2 * spread


def test_the_pilot_picks_the_best_method_for_each_reward():
    model, _ = queue(0.5, 8)
    candidates = [("power", None), ("jacobi", None), ("sor", 0.5), ("sor", 1.5)]
    rewards = {"jobs": "state", "busy": "state > 1"}
    options = {"iterations": 1, "return_state": 0}
    result = cs.multiple_estimates(
        model, rewards, method=["power", "jacobi", "sor"], omega=[0.5, 1.5], rng=2, **options
    )
    for name, reward in rewards.items():
        ratios = [exact(model, reward, method=m, omega=w, **options) for m, w in candidates]
        assert max(ratios) > 1.3 * min(ratios)
        assert result.diagnostics.variance_ratio[name] == pytest.approx(min(ratios), rel=0.2)
        assert any(note.startswith(f"{name!r} uses") for note in result.diagnostics.notes)


def test_a_singular_covariance_gives_the_exact_answer():
    matrix, law = random_transitions(4, 5)
    model = cs.DTMC.from_matrix(matrix)
    assert exact(model, iterations=10, denominator_iterations=2) < 1e-20
    result = cs.multiple_estimates(model, JOBS, method="power", iterations=10, cycles=2000, rng=1)
    assert_near(result["jobs"], law @ np.arange(4), 1e-6)


def test_chains_and_rewards_without_variance():
    result = cs.multiple_estimates(cs.CTMC.from_matrix([[-1, 1], [3, -3]]), JOBS, rng=1)
    assert_near(result["jobs"], 0.25, 1e-12)
    absorbed = cs.multiple_estimates(cs.CTMC.from_matrix([[0, 1], [0, 0]]), JOBS, rng=1)
    assert_near(absorbed["jobs"], 1, 1e-12)
    constant = cs.multiple_estimates(queue(0.5)[0], {"c": 3, "zero": 0}, cycles=1000, rng=1)
    assert_near(constant["c"], 3, 1e-11)
    assert_near(constant["zero"], 0, 1e-11)
    assert np.isnan(exact(queue(0.5)[0], 3))


def test_the_forms_of_blocks_agree():
    model, _ = queue(0.75)
    forms = [
        BLOCKS,
        [range(first, min(first + 3, 15)) for first in range(1, 15, 3)],
        lambda state: (state + 2) // 3,
    ]
    ratios = [exact(model, method="jacobi", blocks=form) for form in forms]
    assert ratios == pytest.approx([ratios[0]] * 3, rel=1e-9)


def test_order_matters_only_to_sweeps():
    model, backward = queue(0.5)[0], {"order": list(range(14, -1, -1))}
    mirrored = birth_death([1] * 14, [0.5] * 14)[0]
    assert exact(model, **backward, return_state=3) == pytest.approx(exact(model))
    swept = exact(model, method="gauss-seidel", **backward)
    assert swept == pytest.approx(
        exact(mirrored, "14 - state", method="gauss-seidel", return_state=14)
    )
    assert swept != pytest.approx(exact(model, method="gauss-seidel"), rel=0.1)


def test_models_of_events_and_of_functions():
    model = bounded_tandem(5)
    truth = cs.finite.stationary_distributions(model)[0] @ np.sum(cs.finite.states(model), axis=1)
    options = {"return_state": {"a": 1, "b": 0}, "blocks": lambda state: state[0], "rng": 3}
    one, two = (cs.multiple_estimates(model, "a + b", workers=n, **options) for n in (1, 2))
    assert one == two == pickle.loads(pickle.dumps(one))
    assert_near(one["a + b"], truth, 0.003)
    ring = cs.DTMC.from_function(lambda s: {(s + 1) % 9: 0.1 + 0.05 * s, 0: 0.1}, 0)
    truth = cs.finite.stationary_distributions(ring)[0] @ np.arange(9)
    assert_near(cs.multiple_estimates(ring, lambda s: s, rng=3)["reward"], truth, 0.003)


def test_a_rare_initial_state_is_not_the_return_state():
    model, law = queue(3.0, 60)
    result = cs.multiple_estimates(model, JOBS, cycles=20_000, rng=1)
    assert_near(result["jobs"], law @ np.arange(60), 0.003)


def test_the_point_form_steps_over_long_stays():
    model = cs.DTMC.from_matrix([[1, 1e-17, 0], [0, 1, 3e-17], [0.5, 0.5, 0]])
    result = cs.multiple_estimates(model, JOBS, blocks="point", return_state=2, cycles=5000, rng=1)
    assert_near(result["jobs"], 0.4, 0.01)


def test_the_start_selects_among_closed_classes():
    matrix = [[0.5, 0.5, 0], [0.25, 0.75, 0], [0, 0, 1]]
    assert_near(
        cs.multiple_estimates(cs.DTMC.from_matrix(matrix, 0), JOBS, rng=1)["jobs"], 2 / 3, 0.01
    )
    with pytest.raises(cs.ModelError, match="2 closed classes"):
        cs.multiple_estimates(cs.DTMC.from_matrix(matrix), JOBS)


def test_an_unseen_reward_is_not_converged():
    with pytest.warns(cs.ConvergenceWarning, match="too few cycles"):
        result = cs.multiple_estimates(queue(0.8, 300)[0], {"far": "state > 200"}, rng=1)
    assert 0.8**201 in result["far"].confidence_interval()


def test_an_unseen_well_is_not_converged():
    with pytest.warns(cs.ConvergenceWarning, match="missed much of the mass"):
        assert not cs.multiple_estimates(double_well()[0], JOBS, rng=1).converged


@pytest.mark.parametrize("seed", range(4))
def test_a_rare_trap_is_in_the_interval(seed):
    # A run expects half a visit to the last two states, which hold it for thousands of steps.
    model, law = birth_death([0.7, 0.7, 0.7, 1e-4, 1], [1, 1, 1, 1e-3, 1])
    result = cs.multiple_estimates(model, JOBS, cycles=10_000, rng=seed)
    assert_near(result["jobs"], law @ np.arange(6), 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cycles": 1}, "cycles=1 "),
        ({"method": "newton"}, "method='newton'.*'jacobi'"),
        ({"method": []}, r"method=\[\]"),
        ({"iterations": -1}, "iterations=-1"),
        ({"denominator_iterations": 1000}, "denominator_iterations=1000.*at most"),
        ({"omega": 2}, "omega=2 "),
        ({"omega": 1.5, "method": "jacobi"}, "method='sor'"),
        ({"return_state": 15}, "return_state=15 is not a state"),
        ({"order": [0, 1]}, "order lacks the state 2"),
        ({"order": [0, 0]}, "state 0 twice"),
        ({"order": "reverse"}, "order='reverse'"),
        ({"blocks": [1, 3]}, "sum to 4.*15"),
        ({"blocks": [[1, 2], [2, 3]]}, "state 2 twice"),
        ({"blocks": [[1, 2], 3]}, "blocks holds 3"),
        ({"blocks": "rows"}, "blocks='rows'.*'point'"),
        ({"blocks": 0}, "blocks=0"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(cs.ModelError, match=message):
        cs.multiple_estimates(queue(0.5)[0], JOBS, **options)


def test_bad_chains():
    with pytest.raises(cs.ModelError, match="max_states=100 "):
        cs.multiple_estimates(cs.models.slotted(), max_states=100)
    with pytest.raises(cs.ModelError, match="not in the closed class"):
        cs.multiple_estimates(cs.CTMC.from_matrix([[0, 1], [0, 0]]), JOBS, return_state=0)
    with pytest.raises(cs.ModelError, match="cannot reach"):
        cs.multiple_estimates(cs.DTMC.from_function(lambda s: {1 - s: 1}, 0), 1, return_state=2)
    with pytest.raises(cs.ModelError, match="too large to invert"):
        cs.multiple_estimates(queue(0.5, 5000)[0], JOBS, blocks=5000)
    with pytest.raises(cs.ModelError, match="lower omega"):
        exact(queue(0.1, 5000)[0], method="sor", omega=1.9)
    with pytest.raises(cs.ModelError, match="several methods"):
        exact(queue(0.5)[0], method="sor")
    with pytest.raises(cs.ConvergenceError, match="visited more often"):
        cs.multiple_estimates(queue(0.1, 40)[0], JOBS, return_state=39, workers=1)
