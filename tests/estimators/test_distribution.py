"""Whole distributions: their values, their L1 error, their marginals and their pictures."""

import collections
import dataclasses
import pickle

import numpy as np
import pytest
from scipy import sparse, stats

import cosimla_rs as cs
from cosimla_rs._estimators.laws import occupancy
from cosimla_rs._estimators.laws.l1 import L1Error


def distance(law, rho):
    """From independent geometric queues."""
    states = np.reshape(law.states, (len(law.states), -1))
    return np.abs(law.probabilities - ((1 - rho) * rho**states).prod(axis=1)).sum()


def tandem_function(rho):
    state = collections.namedtuple("state", "a b")

    def transitions(s):
        yield state(s.a + 1, s.b), rho
        if s.a:
            yield state(s.a - 1, s.b + 1), 1
        if s.b:
            yield state(s.a, s.b - 1), 1

    return cs.CTMC.from_function(transitions, state(0, 0))


@pytest.fixture(scope="module")
def toggle():
    return cs.stationary_distribution(cs.models.toggle(), rng=1)


@pytest.fixture
def ax():
    return pytest.importorskip("matplotlib.figure").Figure().add_subplot()


@pytest.mark.parametrize(
    ("model", "rho", "options"),
    [
        (cs.models.slotted(0.95), 0.95, {"l1_tol": 1e-9}),
        (cs.models.tandem(2, 0.8), 0.8, {}),
        (cs.models.tandem(2, 0.8), 0.8, {"max_states": 400}),
        (cs.models.tandem(3, 0.6), 0.6, {}),
        (tandem_function(0.7), 0.7, {"max_states": 3000}),
    ],
)
def test_the_tolerance_is_met(model, rho, options):
    law = cs.stationary_distribution(model, rng=1, **options)
    assert law.converged
    assert law.l1_error() <= options.get("l1_tol", 1e-3)
    assert distance(law, rho) <= law.l1_error(0.9999)
    assert law.probabilities.min() >= 0
    assert law.probabilities.sum() + law.outside == pytest.approx(1, abs=1e-12)


def test_both_modes_are_found(toggle):
    assert toggle.marginal("A").mean() == pytest.approx(28.9378168671, abs=1e-8)
    assert toggle.marginal("A > B").probabilities[1] == pytest.approx(0.814914445057, abs=1e-10)
    schlogl = cs.stationary_distribution(cs.models.schlogl(), rng=1).marginal("n")
    assert schlogl.tail(250) == pytest.approx(0.779741476632, abs=1e-10)


def test_a_mode_behind_a_barrier_is_found_or_doubted():
    model = cs.CTMC()
    x = model.var("x")
    # Wells at 0 and 120, of weights 2 and 3, and between them a barrier of 2^-60.
    model.event(cs.where((x >= 60) & (x < 120), 1, 0.5), {x: x + 1})
    model.event(cs.where((x > 60) & (x <= 120), 0.5, 1), {x: x - 1}, when=x > 0)
    for options in ({}, {"max_states": 200}):
        law = cs.stationary_distribution(model, rng=1, **options)
        assert law.marginal("x").tail(60) == pytest.approx(0.6, abs=1e-6)
    with pytest.warns(cs.ConvergenceWarning):
        cs.stationary_distribution(model, max_states=40, max_time=3, rng=1)


def test_quantiles_and_tails():
    marginal = cs.stationary_distribution(cs.models.bursty(), l1_tol=1e-6, rng=1).marginal("X")
    truth = stats.nbinom(4, 1 / 11)
    for level in (0.01, 0.5, 0.9, 0.9999):
        assert marginal.quantile(level) == truth.ppf(level)
    assert marginal.tail(100) == pytest.approx(truth.sf(100), abs=1e-6)
    quarters = cs.Marginal(("x",), np.arange(4), np.full(4, 0.25))
    assert [quarters.quantile(level) for level in (0.25, 0.26, 0.5, 0.75, 0.76)] == [0, 1, 1, 2, 3]


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (cs.DTMC.from_matrix([[0, 1, 0], [0.25, 0, 0.75], [0, 1, 0]]), [1 / 8, 1 / 2, 3 / 8]),
        (cs.CTMC.from_matrix([[-1, 1], [3, -3]]), [0.75, 0.25]),
        (cs.DTMC.from_matrix([[1, 1e-17], [3e-17, 1]]), [0.75, 0.25]),
        (
            cs.DTMC.from_matrix([[0, 0.3, 0.7, 0], [0, 1, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]], 0),
            [0, 0.3, 0.35, 0.35],
        ),
        (cs.DTMC.from_matrix([[1.0]]), [1]),
    ],
)
def test_finite_chains_are_solved_outright(model, expected):
    law = cs.stationary_distribution(model)
    assert law.diagnostics.method == "outright solve"
    assert list(law.states) == list(range(len(expected)))
    assert np.abs(law.probabilities - expected).sum() <= law.l1_error() < 1e-13
    assert law.outside == 0


def test_several_closed_classes_need_a_start():
    with pytest.raises(cs.ModelError, match="2 closed classes"):
        cs.stationary_distribution(cs.DTMC.from_matrix(np.eye(2)))


def test_closed_classes_of_an_infinite_chain():
    model = cs.CTMC()
    side, x = model.var("side"), model.var("x")
    model.event(1, {side: 1}, when=side == 0)
    model.event(3, {side: 2}, when=side == 0)
    model.event(0.3 * side, {x: x + 1})
    model.event(1, {x: x - 1}, when=x > 0)
    law = cs.stationary_distribution(model, rng=1)
    assert law.marginal("side").probabilities == pytest.approx([0, 0.25, 0.75])
    assert law.marginal("x").mean() == pytest.approx(0.25 * 3 / 7 + 0.75 * 1.5)
    assert "2 closed classes" in law.diagnostics.notes[0]


@pytest.mark.parametrize("options", [{}, {"center": "x <= 60", "excursions": 100}])
def test_a_counter_is_left_out(options):
    model = cs.CTMC()
    served, x = model.var("served"), model.var("x")
    model.event(0.5, {x: x + 1})
    model.event(1, {x: x - 1, served: served + 1}, when=x > 0)
    law = cs.stationary_distribution(model, rng=1, **options)
    assert law.variables == ("x",)
    assert law.marginal("2 * x").mean() == pytest.approx(2)
    assert "served is left out, as it only grows" in law.diagnostics.notes


def test_a_matrix_too_large_to_solve_outright():
    size = 20_000
    rates = sparse.diags_array([np.full(size - 1, 0.9), np.ones(size - 1)], offsets=[1, -1])
    law = cs.stationary_distribution(cs.CTMC.from_matrix(rates), max_states=60, rng=1)
    assert law.diagnostics.method == "COSIMLA"
    assert distance(law, 0.9) <= law.l1_error(0.9999) < 3e-3


@pytest.mark.parametrize("rho", [1.0, 1.2])
def test_an_unstable_chain_is_not_converged(rho):
    with pytest.warns(cs.ConvergenceWarning, match="no stationary law"):
        law = cs.stationary_distribution(cs.models.slotted(rho), max_time=6, max_states=999, rng=1)
    assert not law.converged
    assert "NOT CONVERGED" in repr(law)


def test_no_estimate_has_no_marginal():
    with pytest.warns(cs.ConvergenceWarning, match="max_time"):
        law = cs.stationary_distribution(cs.models.gene(), max_time=1e-9)
    assert law.l1_error() == np.inf
    with pytest.raises(cs.ConvergenceError, match="no estimate"):
        law.marginal("M")


def test_a_chain_too_wide_for_a_centre_still_has_marginals():
    model = cs.CTMC()
    for x in [model.var(f"x{i}") for i in range(12)]:
        model.event(4, {x: x + 1})
        model.event(x, {x: x - 1})
    with pytest.warns(cs.ConvergenceWarning, match="plain simulation"):
        marginal = cs.stationary_distribution(model, l1_tol=0.01, rng=1).marginal("x3")
    assert np.abs(marginal.probabilities - stats.poisson(4).pmf(marginal.values)).sum() < 0.015


@pytest.mark.parametrize(
    ("model", "design"),
    [
        (cs.models.slotted(0.6), {"center": "x <= 6", "sampling": "exit", "excursions": 999}),
        (cs.models.tandem(2, 0.6), {"sampling": "exit", "excursions": 600}),
        (cs.models.tandem(2, 0.6), {"regeneration": "q1 + q2 <= 3", "excursions": 101}),
        (cs.models.tandem(2, 0.6), {"excursions": 300}),
    ],
)
def test_the_l1_error_of_a_fixed_design_covers(model, design):
    design = {"center": "q1 + q2 <= 5", **design}
    laws = [cs.stationary_distribution(model, **design, rng=seed) for seed in range(150)]
    distances = np.array([distance(law, 0.6) for law in laws])
    assert distances.mean() < 0.02
    # Four standard errors of a share among 150 runs. The median checks the scale from both sides.
    assert np.mean(distances <= [law.l1_error(0.95) for law in laws]) > 0.88
    assert np.mean(distances <= [law.l1_error(0.5) for law in laws]) == pytest.approx(0.5, abs=0.16)


def test_the_limit_law_needs_no_covariance_matrix():
    rng = np.random.default_rng(1)
    shape = rng.random(100_000)
    multipliers = np.where(np.arange(64) % 2, 1, -1) / 8
    error = L1Error.of(np.outer(multipliers, shape), 0.0, rng)
    error = dataclasses.replace(error, norms=error.norms / shape.sum() / 10)
    for level in (0.5, 0.95, 0.9999):
        assert 10 * error.at(level) == pytest.approx(stats.t(64).ppf((1 + level) / 2), rel=0.1)


@pytest.mark.parametrize("thinned", [False, True])
@pytest.mark.parametrize("regeneration", [None, "q1 + q2 <= 2"])
def test_marginals_hold_the_mass_outside(regeneration, thinned, monkeypatch):
    if thinned:
        monkeypatch.setattr(occupancy, "_MAX_OUTER_VALUES", 600_000)
    law = cs.stationary_distribution(
        cs.models.tandem(2, 0.7), center="q1 + q2 <= 4", regeneration=regeneration,
        excursions=40_000, rng=1,
    )  # fmt: skip
    assert law.outside == pytest.approx(stats.nbinom(2, 0.3).sf(4), abs=law.l1_error(0.9999))
    for name, truth in (("q2", stats.geom(0.3, -1)), ("q1 + q2", stats.nbinom(2, 0.3))):
        marginal = law.marginal(name)
        assert marginal.probabilities.sum() == pytest.approx(1)
        assert np.abs(marginal.probabilities - truth.pmf(marginal.values)).sum() < 0.02
    joint = law.marginal("q1", "q2")
    assert np.abs(joint.probabilities - 0.09 * 0.7 ** joint.values.sum(axis=1)).sum() < 0.03


@pytest.mark.parametrize("excursions", [1, 2])
def test_a_tiny_fixed_sample_is_never_trusted(excursions):
    for seed in range(10):
        with pytest.warns(cs.ConvergenceWarning):
            law = cs.stationary_distribution(
                cs.models.slotted(0.3), center="x <= 1", excursions=excursions, rng=seed
            )
        assert law.l1_error() > 1e-3


@pytest.mark.parametrize(
    "options",
    [
        {"max_states": 500},
        {"center": "q1 + q2 < 9", "regeneration": "q1 + q2 < 5", "excursions": 999},
    ],
)
def test_threads_do_not_change_the_result(options):
    one, two = (
        cs.stationary_distribution(cs.models.tandem(2, 0.8), rng=3, workers=workers, **options)
        for workers in (1, 2)
    )
    assert np.array_equal(one.marginal("q1").probabilities, two.marginal("q1").probabilities)
    assert one.l1_error() == two.l1_error()


def test_results_pickle_print_and_are_frozen(toggle):
    copy = pickle.loads(pickle.dumps(toggle))
    assert repr(copy) == repr(toggle)
    assert "(18, 4)  0.00542113" in repr(toggle)
    assert "median 22" in repr(pickle.loads(pickle.dumps(copy.marginal("A + 0"))))
    with pytest.raises(dataclasses.FrozenInstanceError):
        toggle.outside = 0
    with pytest.raises(ValueError, match="read-only"):
        toggle.probabilities[0] = 1


def test_quantities_of_a_function_and_of_named_rows():
    law = pickle.loads(pickle.dumps(cs.stationary_distribution(
        cs.CTMC.from_function(lambda s: [((1 - s[0], "ab"[s[0]]), 1 + 2 * s[0])], (0, "b"))
    )))  # fmt: skip
    assert law.states == ((0, "b"), (1, "a"))
    assert list(law.marginal(1).values) == ["b", "a"]
    assert law.marginal(lambda s: 2 * s[0]).mean() == pytest.approx(0.5)
    fields = cs.stationary_distribution(tandem_function(0.3), max_states=500, rng=1)
    assert fields.marginal("b").mean() == pytest.approx(3 / 7, abs=1e-6)
    named = cs.stationary_distribution(cs.CTMC.from_matrix([[0, 1], [3, 0]], states=["up", "down"]))
    assert named.states == ("up", "down")
    assert named.marginal("state").mean() == pytest.approx(0.25)


def test_the_picture_of_one_variable(toggle, ax):
    marginal = toggle.marginal("A")
    heights, edges, _ = marginal.plot(ax).patches[0].get_data()
    assert ax.get_xlabel() == "A"
    assert heights == pytest.approx(marginal.probabilities[(edges[:-1] + 0.5).astype(int)])
    assert heights.sum() > 0.999


def test_the_picture_of_two_variables(toggle, ax):
    cells = toggle.plot(ax).collections[0].get_array()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("A", "B")
    assert np.unravel_index(np.nanargmax(cells.filled(0)), cells.shape) == (4, 18)


def test_the_picture_of_named_states(ax):
    model = cs.CTMC.from_matrix([[0, 1], [3, 0]], states=["up", "down"])
    cs.stationary_distribution(model).plot(ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["up", "down"]
    assert [bar.get_height() for bar in ax.patches] == pytest.approx([0.75, 0.25])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda law: law.marginal("C"), "unknown name 'C'"),
        (lambda law: law.marginal(), "at least one"),
        (lambda law: law.marginal(5), "no part 5"),
        (lambda law: law.marginal("A", "B").quantile(0.5), "one number"),
        (lambda law: law.marginal("A").quantile(50), "level=50"),
        (lambda law: law.marginal("A", "B", "A + B").plot(), "one or two"),
        (lambda law: law.l1_error(95), "level=95"),
        (lambda _: cs.stationary_distribution(np.eye(2)), "not a model"),
        (lambda _: cs.stationary_distribution(cs.models.gene(), l1_tol=0), "l1_tol"),
        (lambda _: cs.stationary_distribution(cs.models.gene(), center="M < 3"), "both"),
    ],
)
def test_bad_arguments(toggle, call, message):
    with pytest.raises(cs.ModelError, match=message):
        call(toggle)


def test_the_centre_of_a_stiff_chain_grows_where_the_mass_is():
    """The counts are independent and Poisson. Most excursions of its first pilots are cut."""
    model = cs.reactions(
        "0 -> A @ 2", "A <-> B @ 1000, 2000", "B -> C @ 1", "C <-> D @ 1000, 500", "D -> 0 @ 0.5"
    )
    with pytest.warns(cs.ConvergenceWarning):
        laws = [
            cs.stationary_distribution(model, route="solve", max_states=5000, rng=seed)
            for seed in range(3)
        ]
    masses = [stats.poisson.pmf(law.states, [4.002, 2, 2.002, 4]).prod(axis=1) for law in laws]
    assert min(map(np.sum, masses)) > 0.93
