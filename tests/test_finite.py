"""Classes, periods and stationary distributions of finite chains."""

import numpy as np
import pytest
from finite_chains import birth_death, bounded_tandem, double_well, queue, random_transitions
from numpy.testing import assert_allclose
from scipy import sparse

import cosimla_rs as cs
from cosimla_rs import finite
from cosimla_rs._linalg.bound import Balance
from cosimla_rs._linalg.generator import off_diagonal
from cosimla_rs._linalg.lu import lu_law

# Rates are given without their diagonal. The tests of the readers check this warning.
pytestmark = pytest.mark.filterwarnings("ignore:.*read as the rates of a CTMC")
METHODS = ["auto", "direct", "gth", "krylov", "gauss-seidel", "power"]
every_method = pytest.mark.parametrize("method", METHODS)
TWO_ENDS = [[0, 0.3, 0.7, 0], [0, 1, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]]


@every_method
@pytest.mark.parametrize(
    ("matrix", "laws"),
    [
        ([[0.5, 0.5, 0], [0.25, 0.75, 0], [0, 0, 1]], [[1 / 3, 2 / 3, 0], [0, 0, 1]]),
        (TWO_ENDS, [[0, 1, 0, 0], [0, 0, 0.5, 0.5]]),
        ([[0, 1, 0], [0.25, 0, 0.75], [0, 1, 0]], [[1 / 8, 1 / 2, 3 / 8]]),
        ([[-1, 1], [3, -3]], [[0.75, 0.25]]),
        ([[0, 1], [3, 0]], [[0.75, 0.25]]),
        ([[1 - 1e-9, 1e-9], [3e-9, 1 - 3e-9]], [[0.75, 0.25]]),
        ([[1, 1e-17], [3e-17, 1]], [[0.75, 0.25]]),
        ([[0.7, 0.2, 0.1]] * 3, [[0.7, 0.2, 0.1]]),
        # Gauss-Seidel cycles on this one, and the power method nearly does on the next.
        ([[0, 0, 4], [1, 0, 0], [0, 2, 0]], [[1 / 7, 4 / 7, 2 / 7]]),
        ([[0, 1, 1e-13], [1, 0, 0], [0, 1, 0]], [[0.5, 0.5, 5e-14]]),
        ([[1]], [[1]]),
        ([[0, 0], [2, 0]], [[1, 0]]),
    ],
)
def test_small_matrices(matrix, laws, method):
    assert_allclose(finite.stationary_distributions(matrix, method=method), laws, rtol=1e-9)


@every_method
@pytest.mark.parametrize("rates", [(1, 10), (10, 1)])
def test_tiny_probabilities_keep_their_digits(rates, method):
    model, law = birth_death([rates[0]] * 39, [rates[1]] * 39)
    assert_allclose(finite.stationary_distributions(model, method=method)[0], law, rtol=1e-8)


@every_method
@pytest.mark.parametrize("e", [1e-2, 1e-4, 1e-6, 1e-15])
def test_a_double_well_is_right_or_refused(e, method):
    model, law = double_well(e)
    try:
        found = finite.stationary_distributions(model, method=method, max_iterations=3000)[0]
    except cs.ConvergenceError:
        assert method in METHODS[3:]
    else:
        assert np.abs(found - law).sum() < (1e-8 if method in METHODS[3:] else 1e-10)


@pytest.mark.parametrize("link", [1e-7, 1e-12, 1e-30])
def test_auto_weighs_large_parts_that_are_barely_linked(link):
    # Random permutations give a uniform law, and far too much fill to eliminate first.
    size, rng = 1500, np.random.default_rng(1)
    part = sum(sparse.eye_array(size, format="csr")[rng.permutation(size)] for _ in range(4))
    rates = sparse.block_diag([part, part], "lil")
    rates.setdiag(0)
    rates[0, size], rates[size, 0] = link, 3 * link
    law = finite.stationary_distributions(rates)[0]
    assert np.abs(law - np.repeat([0.75, 0.25], size) / size).sum() < 1e-8


@pytest.mark.parametrize("method", ["power", "gauss-seidel"])
def test_small_steps_are_not_convergence(method):
    with pytest.raises(cs.ConvergenceError, match="mixes too slowly"):
        finite.stationary_distributions(double_well(1e-15)[0], method=method)
    with pytest.raises(cs.ConvergenceError, match="raise max_iterations"):
        finite.stationary_distributions(queue(0.9, 50)[0], method=method, max_iterations=50)


def test_lu_answers_only_when_well_conditioned():
    model, law = queue(3.0, 300)
    assert_allclose(lu_law(off_diagonal(finite.matrix(model)), 1e-8), law, rtol=1e-9)
    assert lu_law(off_diagonal(finite.matrix(double_well()[0])), 1e-8) is None


@pytest.mark.parametrize("seed", range(5))
def test_the_error_bound_holds_and_is_not_idle(seed):
    matrix, law = random_transitions(30, seed)
    wrong = law * np.random.default_rng(seed).uniform(1, 1.001, 30)
    wrong /= wrong.sum()
    balance = Balance(off_diagonal(sparse.csr_array(matrix)))
    bound = balance.error(wrong, balance.hitting_times(wrong, cs._native.Limits()))[0]
    assert 1 <= bound / np.abs(wrong - law).sum() < 200


@pytest.mark.parametrize("method", METHODS[:4])
def test_a_large_chain_stays_sparse(method):
    model, _ = birth_death([0.3] * 199_999, [0.6] * 199_999, cs.DTMC)
    law = finite.stationary_distributions(model, method=method)[0]
    assert law.min() >= 0
    assert law @ np.arange(200_000) == pytest.approx(1, rel=1e-9)


@every_method
def test_interleaved_classes_and_transient_states(method):
    (first, one), (second, other) = random_transitions(40, 1), random_transitions(25, 2)
    matrix = np.zeros((70, 70))
    matrix[:40, :40], matrix[40:65, 40:65], matrix[65:] = first, second, 1 / 70
    laws = np.zeros((2, 70))
    laws[0, :40], laws[1, 40:65] = one, other
    order = np.random.default_rng(3).permutation(70)
    laws = laws[:, order]
    found = finite.stationary_distributions(sparse.coo_matrix(matrix[order][:, order]), method)
    assert_allclose(found, laws[np.argsort(np.argmax(laws > 0, axis=1))], rtol=1e-8)


@every_method
def test_a_model_of_events(method):
    model = bounded_tandem(6)
    assert finite.states(model) == [(a, b) for a in range(7) for b in range(7)]
    rates = finite.matrix(model).toarray()
    assert (rates[7, 1], rates[7, 14], rates[7, 7]) == (1.0, 0.7, -1.7)
    law = np.linalg.solve((rates + 1).T, np.ones(49))
    assert_allclose(finite.stationary_distributions(model, method=method)[0], law, rtol=1e-8)


def test_the_states_of_a_function_are_sorted_if_they_can_be():
    rates = {"c": {"a": 1}, "a": {"b": 2}, "b": {"c": 4}}
    model = cs.CTMC.from_function(rates.get, "c")
    assert finite.states(model) == ["a", "b", "c"]
    assert_allclose(finite.stationary_distributions(model), [[2 / 7, 1 / 7, 4 / 7]])
    mixed = cs.CTMC.from_function({"off": {1: 1}, 1: {"off": 3}}.get, "off")
    assert finite.states(mixed) == ["off", 1]
    assert_allclose(finite.stationary_distributions(mixed), [[0.75, 0.25]])


def test_classes():
    model = cs.DTMC.from_matrix(TWO_ENDS, states="wxyz")
    assert finite.communicating_classes(model) == [["w"], ["x"], ["y", "z"]]
    assert finite.closed_classes(model) == [["x"], ["y", "z"]]
    assert finite.closed_classes(TWO_ENDS) == [[1], [2, 3]]


def cycle(size):
    return np.roll(np.eye(size), 1, axis=1)


def test_periods():
    assert finite.period(cycle(5)) == 5
    assert finite.period(TWO_ENDS) == 2
    assert finite.period([[0.5, 0.5], [1, 0]]) == 1
    assert finite.period(queue(0.5)[0]) == 2
    assert finite.period(sparse.block_diag([cycle(4), cycle(6)]).toarray()) == 12
    shortcut = cycle(9)
    shortcut[5, [0, 6]] = 0.5
    assert finite.period(shortcut) == 3


@pytest.mark.parametrize(("total", "period"), [(1.0, 2), (0.999, 1)])
def test_rounding_is_no_loop_but_a_remainder_is(total, period):
    model = cs.DTMC()
    x = model.var("x")
    for share, target in [(0.7, 1), (0.2, 2), (0.1, 3)]:
        model.event(share * total, {x: target}, when=x == 0)
    model.event(1, {x: 0}, when=x > 0)
    assert finite.period(model) == period


@pytest.mark.parametrize("diagonal", [[0, 0, 0], [-4, -2, 0]])
def test_embedded_chain(diagonal):
    rates = np.array([[0, 1, 3], [2, 0, 0], [0, 0, 0]]) + np.diag(diagonal)
    embedded = finite.embedded_chain(cs.CTMC.from_matrix(rates, states="abc"))
    assert isinstance(embedded, cs.DTMC)
    assert finite.states(embedded) == ["a", "b", "c"]
    assert_allclose(finite.matrix(embedded).toarray(), [[0, 0.25, 0.75], [1, 0, 0], [0, 0, 1]])


@pytest.mark.parametrize(
    ("chain", "options", "message"),
    [
        ([[0.7, 0.2, 0.1], [0.7, 0.2, 0.2], [0.7, 0.2, 0.1]], {}, "row 1 sums to 1.1"),
        ([[0.7, 0.1], [0.3, 0.9]], {}, "columns sum to 1"),
        ([[0, 0.9], [1, 0]], {}, "row 0 sums to 0.9.*CTMC.from_matrix"),
        ([[-1, 2], [3, -3]], {}, "row 0 sums to 1, not 0"),
        ([0.5, 0.5], {}, "must be square"),
        ("chain.csv", {}, "cs.load"),
        (None, {}, "neither a model nor a matrix"),
        ([[1]], {"method": "lu"}, "method='lu'.*'direct'"),
        ([[1]], {"tol": 0}, "tol=0"),
        ([[1]], {"max_iterations": 0}, "max_iterations=0"),
        (cs.models.tandem(), {"max_states": 500}, "more than max_states=500 .*cs.stationary"),
        (sparse.eye_array(10**6), {}, "1,000,000 closed classes.*8,000.0 GB"),
    ],
)
def test_bad_input(chain, options, message):
    with pytest.raises(cs.ModelError, match=message):
        finite.stationary_distributions(chain, **options)


def test_max_states_is_inclusive():
    assert len(finite.states(bounded_tandem(3), max_states=16)) == 16
    with pytest.raises(cs.ModelError, match="max_states=15"):
        finite.states(bounded_tandem(3), max_states=15)
