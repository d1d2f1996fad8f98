"""A quick part of the coverage study, and a biased estimator that it must reject."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from cosimla_rs._estimators.steady_state.means.final_sample import FinalSample

BENCHES = Path(__file__).parents[2] / "benches"
with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(BENCHES)
    study = SimpleNamespace(**runpy.run_path(str(BENCHES / "intervals.py")))
CASES = "slotted(0.8), x > 15", "two-node(0.8, 0.5), controls"


def scores(name, seeds):
    """By run, whether its interval holds the truth, and its z."""
    case = study.CASES[name]
    estimates = [study.run(case, seed)[case.reward] for seed in range(seeds)]
    assert all(each.standard_error < case.rtol * case.truth for each in estimates)
    covered = [case.truth in each.confidence_interval() for each in estimates]
    return np.array([covered, [(e.estimate - case.truth) / e.standard_error for e in estimates]])


def is_calibrated(covered, z):
    """The coverage, the mean of z and its spread are each within 3 standard errors."""
    misses = covered.mean() - 0.95, z.mean(), z.std() - 1
    return bool((np.abs(misses) <= 3 * np.sqrt([0.95 * 0.05, 1, 0.5]) / len(z) ** 0.5).all())


def test_intervals_cover():
    """Together, they must cover 91.2%, and a spread of z that would cover 92% is too wide."""
    each = [scores(name, 150) for name in CASES]
    assert all(is_calibrated(*rows) for rows in [*each, np.hstack(each)])


def test_a_biased_estimator_is_rejected(monkeypatch):
    """It trusts the pilot's estimate, but claims the final sample's error."""
    honest = FinalSample.evidence

    def biased(self):
        evidence = honest(self)
        evidence.shifts[:] = 0
        return evidence

    monkeypatch.setattr(FinalSample, "evidence", biased)
    assert not is_calibrated(*scores(CASES[0], 30))
