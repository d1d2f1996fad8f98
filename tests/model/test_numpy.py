"""NumPy's functions on expressions, and the errors for what needs a number at once."""

import math
from decimal import Decimal

import numpy as np
import pytest
from checks import assert_near

import cosimla_rs as cs
from cosimla_rs._model.calculus import ONE, differentiate
from cosimla_rs._model.numpy_calls import _FORMULAS, _OPERATIONS
from cosimla_rs._model.values import evaluate
from cosimla_rs._sweeps.fingerprint import fingerprint

MODEL = cs.CTMC()
A, B = MODEL.var("a"), MODEL.var("b")
POINTS = [(2.5, 1.0), (1.0, 3.0), (2.0, 2.0), (0.0, 1.5), (-0.5, -2.0)]


def assert_as_numpy(function, points=POINTS):
    for a, b in points:
        with np.errstate(all="ignore"):
            expected = float(function(a, b))
        got = evaluate(function(A, B), {"a": a, "b": b})
        assert got == pytest.approx(expected, rel=1e-14, nan_ok=True)


@pytest.mark.parametrize("name", [*_OPERATIONS, *_FORMULAS])
def test_a_ufunc_agrees_with_numpy(name):
    ufunc = getattr(np, name)
    points = [(True, False), (False, False)] if "bitwise" in name or name == "invert" else POINTS
    assert_as_numpy(lambda a, b: ufunc(*(a, b)[: ufunc.nin]), points)
    if ufunc.nin == 2:
        assert_as_numpy(lambda a, _: ufunc(np.True_, a), points)


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: np.where(a > b, a, 7),
        lambda a, b: np.clip(a, 1, 2) + np.clip(b, None, a),
        lambda a, b: np.select([a > 2, a > 0], [b, 10], default=-1),
        lambda a, b: (np.array([1, 2]) * a + b / np.array([4, 8])) @ [1, 10],
        lambda a, b: np.dot([2, 3], [a, b]) + np.sum([a, b]) + np.sum(a),
        lambda a, b: np.exp(np.array([a, b])).sum(),
        lambda a, b: np.minimum(np.arange(3), a).sum(),
        lambda a, b: ((a == np.arange(3)) * [5, 6, 7]).sum() + (np.arange(3) < b).sum(),
        lambda a, b: np.isin(a, [1, 2]) + 2 * np.isin(a, [b]) + 4 * np.isin(a, []),
        lambda a, b: np.log10(np.array([a + 1, b + 3])).sum(),
        lambda a, b: math.floor(a) + math.ceil(a),
    ],
)
def test_arrays_and_other_functions_agree_with_numpy(function):
    assert_as_numpy(function)


def uniform():
    model = cs.CTMC()
    n = model.var("n", high=5)
    model.event(1, {n: (n + 1) % 6})
    return model, n


@pytest.mark.parametrize(
    "function",
    [
        lambda n: np.floor(np.log10(10**n)),
        lambda n: np.log2(2 ** (n + 26)) == n + 26,
        lambda n: 1e13 * np.expm1(-1e-13 * n),
        lambda n: 1e13 * np.log1p(1e-13 * n),
    ],
)
def test_logarithms_keep_their_digits(function):
    model, n = uniform()
    result = cs.stationary(model, {"r": function(n), "text": str(function(n))})
    truth = function(np.arange(6.0)).mean()
    assert [each.estimate for each in result.values()] == pytest.approx([truth] * 2, rel=1e-12)


@pytest.mark.parametrize("function", [np.log2, np.log10, np.log1p, np.expm1])
def test_the_derivative_of_a_logarithm(function):
    slope = evaluate(differentiate(function(A), {"a": ONE}), {"a": 2.0})
    assert slope == pytest.approx((function(2 + 1e-5) - function(2 - 1e-5)) / 2e-5, rel=1e-8)


def test_a_list_has_a_maximum_and_an_array_holds_rewards():
    model, n = uniform()
    assert str(cs.maximum([A, B, 2])) == str(cs.maximum(A, B, 2))
    assert str(cs.minimum(x + 1 for x in (A, B))) == "min(a + 1, b + 1)"
    with pytest.raises(cs.ModelError, match="empty list"):
        cs.maximum([])
    assert list(cs.stationary(model, n == np.arange(2))) == ["n == 0", "n == 1"]


def test_an_array_of_other_objects_is_one_reward():
    model = cs.DTMC.from_matrix([[0.5, 0.5], [0.5, 0.5]])
    result = cs.stationary(model, np.array([Decimal(1), Decimal(3)]))
    assert result["reward"].estimate == pytest.approx(2)


def test_a_set_that_tests_a_variable_gets_a_warning():
    model, n = uniform()
    assert cs.stationary(model, {"r": np.isin(n, {1, 2})})["r"].estimate == pytest.approx(1 / 3)
    with pytest.warns(UserWarning, match="the reward 'r' is Python's False.*np.isin"):
        cs.stationary(model, {"r": n in {1, 2}})
    with pytest.warns(UserWarning, match="the guard of event 2 is Python's False"):
        model.event(1, {n: 0}, when=n in {4, 5})


def test_a_numpy_number_gives_the_same_fingerprint():
    def forms(two):
        return [two < A, two >= A, two == A, two != A, two * A, two - A, two**A, A / two]

    assert fingerprint(forms(np.float64(2))) == fingerprint(forms(2))
    assert fingerprint(forms(np.int64(2))) == fingerprint(forms(2))


def test_a_model_and_a_quantity_written_with_numpy():
    model = cs.CTMC()
    n = model.var("n")
    model.event(1, {n: n + 1})
    model.event(np.minimum(n, 1) * np.exp(model.param("log_mu", math.log(2))), {n: n - 1})
    result = cs.stationary(model, {"n": n, "spread": np.sqrt(cs.variance(n))}, rng=1)
    assert_near(result["n"], 1, 1e-3, 1e-9)
    assert_near(result["spread"], math.sqrt(2), 1e-3, 1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: math.exp(A), "use cs.exp"),
        (lambda: int(A), "cs.floor"),
        (lambda: [1, 2][A], r"model.table\(values\)\[a\]"),
        (lambda: np.array([1, 2])[A + 1], r"model.table\(values\)\[a \+ 1\]"),
        (lambda: np.eye(2)[0, B], r"model.table\(values\)\[b\]"),
        (lambda: np.arctan(A), "arctan does not work"),
        (lambda: np.take([1, 2], A), "for a lookup, model.table"),
        (lambda: np.round(A / 2), "round does not work"),
        (lambda: np.ones(2).__imul__(A), r"x = x \* a"),
    ],
)
def test_the_error_names_the_way_that_works(call, message):
    with pytest.raises(cs.ModelError, match=message) as caught:
        call()
    assert isinstance(caught.value, TypeError)
    assert np.array([A, B])[1] is B
