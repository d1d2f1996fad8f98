"""The distribution of a fixed design, with the L1 error of Zheng, Infanger and Glynn (2022)."""

from __future__ import annotations

import math
from typing import Any

from ..._simulation.run import Run
from ..laws.l1 import LEVEL, PRECISION, L1Error, refined
from ..laws.occupancy import Occupancy, Visits, settled
from .design import NEGLIGIBLE, Design


def fixed_distribution(design: Design, run: Run) -> tuple[Occupancy, dict[str, Any], list[str]]:
    """Also the fields of the diagnostics, and the reasons why it has not converged."""
    snapshot, sample = design.snapshot, design.sample(run)
    if design.renewal:
        solution, weights, doubts = design.truncated.solution, design.weights(design.flux), []
        total = 1 + (weights * sample.totals(sample.durations)).sum()
        law, floor = refined(solution, design.closed, PRECISION, run.limits)
        law, weights = law / total, weights / total
    else:
        fit = design.fit(sample, run)
        law, flux, floor = settled(snapshot, sample, fit, PRECISION, run)
        solution, weights, doubts = fit.run.solution, design.weights(flux), design.unreached(fit)
    visits = Visits(
        snapshot, sample, law, weights, None if design.renewal else solution, run,
        partial=len(design.ends) < snapshot.size, pooled=design.pooled,
    )  # fmt: skip
    error = L1Error.of(visits.deviations, floor, run.rng)
    sampled = error.at(LEVEL) - floor
    gross = float((weights * sample.totals(sample.durations)).sum())
    # What is left of equal excursions is rounding.
    flat = sampled <= 1e-13 * gross
    if NEGLIGIBLE * (gross + sampled) > floor and not (flat and design.forced):
        doubts += design.doubts(sample, weights)
        if flat:
            error = L1Error(math.inf)
            doubts = doubts or ["all excursions were alike, so there is no error bound: run more"]
    details = design.details(1 - visits.outside, solution.solver)
    return visits.occupancy(error), details, doubts
