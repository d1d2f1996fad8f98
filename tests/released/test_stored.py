"""What earlier releases stored still opens. Each folder is named for the commit that wrote it."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from checks import assert_near

import cosimla_rs as cs

FIRST = Path(__file__).parent / "9ea5752"


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((FIRST / "objects.pickle").read_bytes())


@pytest.mark.parametrize(
    ("name", "reward", "truth"), [("events", "jobs", 3), ("draws", "X", 40), ("sbml", "mRNA", 20)]
)
def test_a_model_is_solved(stored, name, reward, truth):
    assert_near(cs.stationary(stored[name], reward, rng=1)[reward], truth, 1e-3 * truth, 1e-9)


def test_the_other_models_run(stored):
    assert cs.stationary_distribution(stored["matrix"]).probabilities.sum() == pytest.approx(1)
    assert cs.stationary(stored["prism"], "jobs", rtol=0.05, rng=1).converged


def test_results_are_whole(stored):
    result, law, marginal = stored["result"], stored["law"], stored["marginal"]
    assert 3 in result["jobs"].confidence_interval()
    assert result.diagnostics.route is None
    assert "center_states" in str(result.diagnostics)
    assert law.l1_error() == pytest.approx(8.1e-4, rel=0.01)
    np.testing.assert_array_equal(law.marginal("q1").probabilities, marginal.probabilities)
    assert (marginal.quantile(0.5), marginal.l1_error()) == (1, np.inf)
    assert "2 paths of q1, q2, at 21 points" in repr(stored["paths"])
    assert "2 rows, all converged" in repr(stored["sweep"])


def test_they_can_be_stored_again(stored):
    assert repr(pickle.loads(pickle.dumps(stored))) == repr(stored)


def test_a_checkpoint_is_resumed_and_not_run_again(tmp_path):
    path = Path(shutil.copy(FIRST / "sweep.jsonl", tmp_path))
    grid = {"rho": [0.3, 0.5]}
    swept = cs.sweep(cs.models.tandem(2, 0.6), "jobs", grid, rtol=1e-4, rng=1, checkpoint=path)
    assert "6.04101e-15" in repr(swept)
    assert path.read_bytes() == (FIRST / "sweep.jsonl").read_bytes()
