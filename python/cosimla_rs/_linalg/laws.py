"""The stationary law of an irreducible chain, by the method that the user names."""

from __future__ import annotations

import contextlib

import numpy as np

from .. import _native
from .._arrays import Floats, weighted_sum
from .._errors import ConvergenceError
from . import direct, iterative, multilevel
from .bound import Balance
from .budget import Budget
from .direct import Elimination
from .generator import Weights, compact
from .lu import lu_law
from .solution import Goal, Problem, Solution
from .solve import solve
from .structure import jump_chain
from .sweeps import Sweeps, swept_law

METHODS = ("auto", "direct", "gth", "krylov", "multilevel", "gauss-seidel", "power")
_MAX_REFINEMENTS = 6
_TAIL_SWEEPS = 100
# An iterative solve leaves mere noise in the entries that are this much below the largest.
_NOISE = 1e-14


def stationary_law(
    weights: Weights,
    method: str,
    tolerance: float,
    max_iterations: int | None,
    limits: _native.Limits,
) -> Floats:
    """A law within `tolerance` of the truth in total, or a `ConvergenceError`."""
    if method in ("power", "gauss-seidel"):
        return swept_law(weights, method, tolerance, max_iterations, limits)
    if method == "krylov":
        with contextlib.suppress(ConvergenceError):
            return _krylov(weights, tolerance, limits)
        # An incomplete LU that is nearly complete is useless if its last node is rare.
        return _krylov(weights[::-1][:, ::-1], tolerance, limits)[::-1]
    if method == "multilevel":
        problem = _problem(weights, tolerance, probes=1)
        return _checked(problem, multilevel.solve(problem, Budget(), limits), tolerance)
    if method == "auto":
        problem = _problem(weights, tolerance, probes=1)
        solution = solve(problem, limits)
        if solution.solver == direct.NAME:
            return solution.law
        if solution.solver == iterative.NAME:
            with contextlib.suppress(ConvergenceError):
                return _refined(problem, solution, tolerance, limits)
        with contextlib.suppress(ConvergenceError):
            if solution.solver == iterative.NAME:
                solution = multilevel.solve(problem, Budget(), limits)
            return _checked(problem, solution, tolerance)
        del solution
    elimination = Elimination(_problem(weights, tolerance, probes=0), Budget(), limits)
    # SciPy's factors would be about as large, and it cannot be interrupted.
    if method == "direct" and np.isfinite(elimination.work):
        law = lu_law(weights, tolerance)
        if law is not None:
            return law
    return elimination.solve(limits).law


def _problem(weights: Weights, tolerance: float, *, probes: int) -> Problem:
    """A probe is a random reward, whose mean an iteration can pin down only if the chain mixes."""
    size = weights.shape[0]
    rewards = np.random.default_rng(0).random((size, probes))
    return Problem(
        compact(weights), np.ones(size, bool), rewards, Goal(min(tolerance / 100, 1e-9), law=True)
    )


def _krylov(weights: Weights, tolerance: float, limits: _native.Limits) -> Floats:
    problem = _problem(weights, tolerance, probes=1)
    return _refined(problem, iterative.solve(problem, Budget(), limits), tolerance, limits)


def _checked(problem: Problem, solution: Solution, tolerance: float) -> Floats:
    """The law of a multilevel solve, which its last cycle barely changed, if the probe agrees."""
    if not _agrees(problem, solution, solution.law, tolerance):
        raise ConvergenceError(
            f"the multilevel solve of {len(solution.law):,} states stalled above "
            f"tol={tolerance:g}: pass method='gth'"
        )
    return solution.law


def _agrees(problem: Problem, solution: Solution, law: Floats, tolerance: float) -> bool:
    """Whether a law has the solver's mean of the probe, whose bound does not rest on any law."""
    miss, slack = abs(weighted_sum(law, problem.rewards)[0] - solution.means[0]), solution.errors[0]
    return bool(slack <= tolerance and miss <= slack + tolerance / 100)


def _refined(
    problem: Problem, solution: Solution, tolerance: float, limits: _native.Limits
) -> Floats:
    """Corrects an iterative solution until the correction is small, and the probe agrees."""
    balance, law, slack = Balance(problem.weights), solution.law, solution.errors[0]
    for _ in range(_MAX_REFINEMENTS if slack <= tolerance else 0):
        inflow = law @ problem.weights - law * balance.rates
        change = solution.respond(inflow[None], limits)[0]
        law = np.maximum(law + change, 0)
        law /= law.sum()
        if np.abs(change).sum() <= tolerance / 10 and _agrees(problem, solution, law, tolerance):
            return _with_tails(balance, law, tolerance)
    raise ConvergenceError(
        f"the iterative solve of {len(law):,} states stalled above tol={tolerance:g}: the chain "
        "may be nearly decomposable, so pass method='multilevel' or 'gth'"
    )


def _with_tails(balance: Balance, law: Floats, tolerance: float) -> Floats:
    """Rebuilds the smallest entries from their neighbours, by sweeps that never subtract."""
    if law.min() > 1e6 * _NOISE * law.max() or balance.is_met(law, tolerance):
        return law
    jumps, times = jump_chain(balance.weights)
    forward, backward = Sweeps(jumps), Sweeps(jumps, backward=True)
    flux: Floats = law * balance.rates
    lost = (flux < _NOISE * flux.max()) & (law < _NOISE * law.max())
    flux[lost], rebuilt = 0, law
    # Large chains get fewer sweeps.
    for _ in range(int(np.clip(2e7 / jumps.nnz, 1, _TAIL_SWEEPS))):
        flux = backward(forward(flux))
        rebuilt = flux * times / (flux * times).sum()
        if balance.is_met(rebuilt, tolerance / 100):
            break
    return rebuilt if np.abs(rebuilt - law).sum() <= tolerance / 2 else law
