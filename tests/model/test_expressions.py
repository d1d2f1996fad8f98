"""Expressions: the Rust evaluator against Python's arithmetic, and text against objects."""

import itertools
import math
import operator
import pickle

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import cosimla_rs as cs
from cosimla_rs import _native
from cosimla_rs._model.expr import apply, symbol
from cosimla_rs._model.ranges import range_of
from cosimla_rs._model.rewards import named_rewards
from cosimla_rs._model.values import FUNCTIONS, evaluate_all
from cosimla_rs._simulation.engines import engine_for

MODEL = cs.CTMC()
X, Y, P = MODEL.var("x", low=None), MODEL.var("y", low=None), MODEL.param("p", 2.5)

OPERATORS = "add sub mul truediv floordiv mod lt le gt ge eq ne"
BINARY = [(getattr(operator, name),) * 2 for name in OPERATORS.split()] + [
    (operator.and_, lambda a, b: bool(a and b)),
    (operator.or_, lambda a, b: bool(a or b)),
    (cs.minimum, min),
    (cs.maximum, max),
]
UNARY = [
    (operator.neg, operator.neg),
    (abs, abs),
    (operator.invert, operator.not_),
    (lambda a: a**2, lambda a: a * a),
    (lambda a: 2**a, lambda a: math.pow(2, a)),
    *((getattr(cs, name), getattr(math, name)) for name in ("log", "sqrt", "floor", "ceil")),
    (cs.exp, lambda a: exponential(a)),
    *((getattr(cs, name), getattr(math, name)) for name in ("sin", "cos", "tan", "tanh")),
]


def exponential(a):
    """The core has its own, which may differ from the library's in the last place."""
    expected, own = math.exp(a), evaluate(cs.exp(X), a, 0) if math.isfinite(a) else math.exp(a)
    assert math.isnan(a) or abs(own - expected) <= math.ulp(expected) or own == expected
    return own


def combined(pair, *parts):
    """An expression, and the function of x and y that it should equal."""
    ours, python = pair
    return ours(*(part[0] for part in parts)), lambda x, y: float(
        python(*(p[1](x, y) for p in parts))
    )


leaves = st.sampled_from([(X, lambda x, y: x), (Y, lambda x, y: y), (P, lambda x, y: 2.5)])
numbers = st.sampled_from([0, 1, 2, -3, 0.1]).map(lambda c: (cs.minimum(c), lambda x, y: float(c)))
expressions = st.recursive(
    leaves | numbers,
    lambda inner: (
        st.builds(combined, st.sampled_from(BINARY), inner, inner)
        | st.builds(combined, st.sampled_from(UNARY), inner)
        | st.builds(
            combined, st.just((cs.where, lambda c, a, b: a if c else b)), inner, inner, inner
        )
    ),
    max_leaves=12,
)


def evaluate(reward, x, y):
    engine = engine_for(MODEL, named_rewards(MODEL, {"r": reward}), whole=True)
    return engine.values(np.array([[x, y]], float), _native.Limits())[0, 0]


@settings(derandomize=True, max_examples=400, deadline=None, database=None)
@given(expressions, st.integers(-9, 9), st.integers(-9, 9))
def test_rust_agrees_with_python(pair, x, y):
    expression, function = pair
    try:
        expected = function(float(x), float(y))
    except (ArithmeticError, ValueError):
        assume(False)
    assume(math.isfinite(expected))
    assert evaluate(expression, x, y) == expected
    assert evaluate(str(expression), x, y) == expected


@pytest.mark.parametrize(
    ("text", "value"),
    [("x > 2 & y > 2", 0), ("x > 2 and not y > 2", 1), ("1 < y < x", 1), ("-x ** 2", -9),
     ("x ^ 2 / 2", 4.5), ("max(x, y, p) + min(x, 0)", 3), ("x if y == 2 else p", 3)],
)  # fmt: skip
def test_text(text, value):
    assert evaluate(text, 3, 2) == value


@pytest.mark.parametrize("text", ["x +", "x.real", "open('f')", "{x}", "", "(" * 5000])
def test_text_is_never_run(text):
    with pytest.raises(cs.ModelError, match="cannot read the expression"):
        evaluate(text, 0, 0)


def test_a_branch_not_taken_may_be_nan():
    assert evaluate(cs.where(X > 0, cs.log(X), -1), -5, 0) == -1


def test_a_long_sum_needs_no_recursion():
    total = pickle.loads(pickle.dumps(sum([X] * 20_000)))
    assert evaluate(total, 2, 0) == 40_000


def test_python_logic_is_refused():
    with pytest.raises(cs.ModelError, match="no truth value"):
        max(X, Y)


@pytest.mark.parametrize("op", sorted(set(FUNCTIONS) - {"where"}))
def test_a_range_holds_every_value_of_its_expression(op):
    expr = apply(op, *[symbol("a"), symbol("b")][: FUNCTIONS[op].nin])
    for ends in itertools.product([(-4, 5), (-3, -1), (0, 2), (1, 7), (2, 2)], repeat=2):
        low, high = range_of(expr, dict(zip("ab", ends, strict=True)))
        a, b = np.meshgrid(*(np.linspace(*each, 37) for each in ends))
        values = evaluate_all(expr, {"a": a, "b": b})[id(expr)]
        assert not ((values < low - 1e-12) | (values > high + 1e-12)).any()
