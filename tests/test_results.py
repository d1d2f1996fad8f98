"""Estimates and results as numbers, tables and HTML."""

import json
from xml.etree import ElementTree

import pytest

import cosimla_rs as cs

NAME = "<script>a & b</script>"
SKEWED = cs.Estimate(2.0, 0.5, 0.9, _skewness=0.3)
RESULT = cs.Result(
    {"a + b": SKEWED, NAME: cs.Estimate(1.0, 0.0, 0.9)},
    False,
    cs.Diagnostics("a <b>solve</b>", notes=("x < 3",)),
)


def test_an_estimate_formats_like_a_number():
    assert (f"{SKEWED:.3f}", f"{SKEWED:>7.0%}", round(SKEWED, 1)) == ("2.000", "   200%", 2)
    assert f"{SKEWED}" == str(SKEWED)
    assert (SKEWED.low, SKEWED.high) == tuple(SKEWED.confidence_interval(0.9))
    assert SKEWED.high - 2 > 2 - SKEWED.low


def test_an_expression_is_a_key():
    model = cs.CTMC()
    a, b = model.var("a"), model.var("b")
    assert RESULT[a + b] is SKEWED
    assert a not in RESULT
    with pytest.raises(KeyError, match="no reward is named 'a'"):
        RESULT[a]


def test_the_dict_and_the_frame():
    plain = json.loads(json.dumps(RESULT.to_dict()))
    numbers = {"estimate": 2, "standard_error": 0.5, "low": SKEWED.low, "high": SKEWED.high}
    assert plain["a + b"] == numbers | {"converged": False}
    frame = RESULT.to_pandas()
    assert (frame.index.name, frame.to_dict("index")) == ("reward", plain)


def test_html_shows_names_as_typed():
    page = ElementTree.fromstring(RESULT._repr_html_())
    rows = [[cell.text for cell in row] for row in page.iter("tr")]
    assert rows[0][3:] == ["90% low", "90% high"]
    assert rows[2] == [NAME, "1", "0", "1", "1"]
    remarks = [remark.text for remark in page.iter("p")]
    assert remarks == ["NOT CONVERGED; method: a <b>solve</b>", "note: x < 3"]


def test_a_variable_or_a_parameter_is_a_key_of_its_model():
    model = cs.CTMC()
    a, lam = model.var("a"), model.param("lam", 2)
    assert (model.parameters[lam], model.parameters.get(lam), a in model.variables) == (2, 2, True)
    assert a not in model.parameters


def test_curves_have_keys_and_tables_like_a_result():
    model = cs.models.tandem(1)
    jobs = model.variables["q1"]
    curves = cs.transient(model, {"q1": jobs, NAME: jobs > 0}, times=range(20), rng=1)
    last = curves[jobs][19]
    assert (curves[jobs].low[19], curves[jobs].high[19]) == (last.low, last.high)
    frame = curves.to_pandas()
    assert frame.to_dict("list") == json.loads(json.dumps(curves.to_dict()))
    numbers = [last.estimate, last.standard_error, last.low, last.high]
    assert frame.iloc[19].tolist() == ["q1", 19, *numbers, True]
    page = ElementTree.fromstring(curves._repr_html_())
    assert f"{NAME} at 19" in [cell.text for cell in page.iter("td")]
    assert next(page.iter("p")).text == "12 of 20 times"


def test_a_joint_law_as_a_frame():
    joint = cs.stationary_distribution(cs.models.tandem(2, 0.5), rng=1).marginal("q1", "q2")
    frame = joint.to_pandas().set_index(["q1", "q2"])
    assert frame.loc[(2, 1), "probability"] == pytest.approx(1 / 32, abs=1e-3)
