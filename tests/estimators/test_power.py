"""The power method against Tables 1 and 2 of Na (2014)."""

import json
import pickle

import numpy as np
import pytest
from finite_chains import queue
from numpy.testing import assert_allclose

import cosimla_rs as cs
from cosimla_rs.finite import power_method

# Rates are given without their diagonal. The tests of the readers check this warning.
pytestmark = pytest.mark.filterwarnings("ignore:.*read as the rates of a CTMC")
RATES = [[0, 1, 0, 0, 0], [2, 0, 3, 0, 0], [0, 4, 0, 4, 0], [0, 0, 2, 0, 3], [0, 0, 0, 1, 0]]


@pytest.mark.parametrize(
    ("initial", "stops", "fifth", "change", "law"),
    [
        (
            None,
            (18, 24),
            [0.088, 0.2125, 0.244, 0.2875, 0.168],
            7.03125e-05,
            [0.2053465223, 0.1026532273, 0.0769423402, 0.1537795029, 0.4612784073],
        ),
        (
            0,
            (24, 31),
            [0.14, 0.275, 0.27, 0.225, 0.09],
            8.7890625e-05,
            [0.2052919394, 0.1026459697, 0.0769375241, 0.1537811417, 0.4613434251],
        ),
    ],
)
def test_the_published_example(initial, stops, fifth, change, law):
    run = pickle.loads(pickle.dumps(power_method(RATES, initial=initial)))
    assert (run.iterations, power_method(RATES, initial=initial, tol=1e-5).iterations) == stops
    assert run.converged
    assert run.period == 2
    assert_allclose(run.averages[5], fifth)
    assert run.changes[-1] == pytest.approx(change)
    assert_allclose(run.distribution, law, rtol=1e-8)
    truth = np.array([8, 4, 3, 6, 18]) / 39
    assert run.l1_error == pytest.approx(np.abs(run.distribution - truth).sum())


def test_every_published_row(shared):
    tables = json.loads((shared / "papers/tables.json").read_text())["Na 2014"]["tables"]
    for table in tables.values():
        run = power_method(RATES, initial=table["initial"])
        histories = {
            "averaged_iterate": run.averages, "raw_iterate": run.iterates, "stpidx": run.changes,
        }  # fmt: skip
        finals = {"iterations": run.iterations, "final_pi": run.distribution}
        for row in table["rows"]:
            name = row["quantity"]
            found = finals[name] if name in finals else histories[name][row["n"]]
            assert_allclose(found, row["exact"], rtol=1e-9)


def test_a_period_of_three_with_a_transient_start():
    rates = [[0, 5, 0, 0], [0, 0, 1, 0], [0, 0, 0, 2], [0, 4, 0, 0]]
    run = power_method(rates, initial=0)
    assert (run.period, run.iterations) == (3, 4)
    assert np.isnan(run.averages[:2]).all()
    assert_allclose(run.distribution, [0, 4 / 7, 2 / 7, 1 / 7])


def test_a_premature_stop_is_not_converged():
    with pytest.warns(cs.ConvergenceWarning, match="total error was 0.5"):
        assert not power_method([[1 - 1e-9, 1e-9], [3e-9, 1 - 3e-9]]).converged
    with pytest.warns(cs.ConvergenceWarning, match="max_iterations=3"):
        assert len(power_method(queue(0.5)[0], max_iterations=3).iterates) == 4


def test_bad_input():
    with pytest.raises(cs.ModelError, match="2 closed classes"):
        power_method(np.eye(2))
    with pytest.raises(cs.ModelError, match="not a distribution"):
        power_method(RATES, initial=[0.5, 0.5])
    with pytest.raises(cs.ModelError, match="initial=5 is not a state"):
        power_method(RATES, initial=5)
