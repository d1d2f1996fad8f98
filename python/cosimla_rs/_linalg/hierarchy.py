"""Ever coarser chains, whose nodes are groups of the finer nodes, and cycles through them.

A cycle corrects whole groups from the coarser chain, and then sweeps. The cycle for the law is
that of Horton and Leutenegger (1994), and never subtracts. The linear cycles, for potentials and
responses, use the same groups with the law held fixed.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .. import _native
from .._arrays import Floats, dot
from .budget import Budget, Price
from .direct import Elimination
from .generator import Weights, out_rates
from .solution import Problem

# Every node is fed enough for this much mass, so that underflow leaves none without flows.
_FLOOR = 1e-250
# Mass below this may be largely what the floor adds.
FAINT = 1e-200
_MIN_RATE = 1e-280
# Chains this small are eliminated.
_COARSEST = 100
# Pairing is repeated, up to three times, until the nodes are this many times fewer.
_PAIRINGS, _COARSENING = 3, 3.0
# A partner must take this share of the flow to the best one, and of all flow at a group.
_OF_BEST, _OF_ALL = 0.4, 0.02
# All visits to a level may take this share of the work of those to the level above.
_WORK_DECAY = 0.9
# A correction that is constant on groups falls short of a smooth error, by about half. So that
# of a second visit is doubled: the first has removed what needs no doubling.
_SECOND_VISIT = 2.0

BUILD_PRICE = Price(1.6e6, 220.0, 85.0)
_VISIT_PRICE = Price(4e4, 28.0, 6.5)
# What a visit takes beyond that in a cycle for the law.
_LAW_VISIT_PRICE = Price(1.5e5, 5.0, 10.0)
_COARSEST_WORK = 8e5


@dataclass(frozen=True)
class Level:
    """How the nodes of a chain fall into the groups that are the next chain's nodes."""

    groups: NDArray[np.intp]
    # The coarser chain's rates into each node, of which only the pattern is kept up to date, and
    # the place in it of each finer rate.
    pattern: Weights
    slots: NDArray[np.int32]
    # Whether a cycle visits the coarser chain twice.
    twice: bool

    def totals(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.groups, values), float)

    def lumped(
        self, inward: Weights, law: Floats, limits: _native.Limits
    ) -> tuple[Weights, Floats, Floats]:
        """The coarser chain and its law, and each node's share of its group."""
        masses = self.totals(law)
        shares = law / masses[self.groups]
        rates = _native.lump(inward, shares, self.slots, self.pattern.nnz, limits)
        # The constructor's checks would take longer than a visit to a small level.
        coarse = copy.copy(self.pattern)
        coarse.data = np.maximum(rates, _MIN_RATE, out=rates)
        return coarse, masses, shares


class Hierarchy:
    """The levels of an irreducible chain, grouped by the flows of a guess at its law.

    `inward` is the transpose of `weights`: a row of it holds the rates into a node. A `gentle`
    hierarchy only pairs nodes. Its cycles cost twice as much, and suit long or rugged chains.
    """

    def __init__(
        self, weights: Weights, inward: Weights, law: Floats, gentle: bool, limits: _native.Limits
    ) -> None:
        self.weights, self.inward, self.levels = weights, inward, list[Level]()
        self.gentle, self._times = gentle, 1 / out_rates(weights)
        # By depth, the rate at which each node is fed.
        self._feeds: list[Floats] = [_FLOOR / self._times]
        # The work of a linear cycle, and what a cycle for the law takes beyond that.
        self.work = self.law_work = 0.0
        visits, allowed = 1, _VISIT_PRICE.of(weights)
        while len(law) > _COARSEST:
            self.work += visits * _VISIT_PRICE.of(weights)
            self.law_work += visits * _LAW_VISIT_PRICE.of(weights)
            groups = _grouped(weights, inward, law, 1 if gentle else _PAIRINGS, limits)
            columns, offsets, slots = _native.contract(inward, groups, limits)
            size = len(offsets) - 1
            pattern = sparse.csr_array(
                (np.broadcast_to(1.0, len(columns)), columns, offsets), (size, size)
            )
            allowed *= _WORK_DECAY
            twice = size > _COARSEST and 2 * visits * _VISIT_PRICE.of(pattern) <= allowed
            visits *= 1 + twice
            self.levels.append(Level(groups.astype(np.intp), pattern, slots, twice))
            self._feeds.append(self.levels[-1].totals(self._feeds[-1]))
            inward, law, _ = self.levels[-1].lumped(inward, law, limits)
            weights = inward.T.tocsr()
        self.law_work += visits * _COARSEST_WORK

    def improved(self, law: Floats, limits: _native.Limits) -> Floats:
        """The law after one cycle."""
        return self._cycle(0, self.inward, self._times, law, limits)

    def _cycle(
        self, depth: int, inward: Weights, times: Floats, law: Floats, limits: _native.Limits
    ) -> Floats:
        if depth == len(self.levels):
            factors, law = _eliminated(inward, law, limits)
            fed: Floats = factors.solve(self._feeds[depth], True, limits)[0]
            return np.maximum(law + fed, _FLOOR)
        level, feeds = self.levels[depth], self._feeds[depth]
        # Without this sweep, a law that is far out can swing from cycle to cycle.
        law = _swept(inward, times, feeds, law.copy(), limits)
        coarse, masses, shares = level.lumped(inward, law, limits)
        coarse_times = 1 / np.maximum(
            np.bincount(coarse.indices, coarse.data, len(masses)), _MIN_RATE
        )
        masses = self._cycle(depth + 1, coarse, coarse_times, masses, limits)
        if level.twice:
            again = self._cycle(depth + 1, coarse, coarse_times, masses, limits)
            masses = again * (again / masses) ** (_SECOND_VISIT - 1)
        return _swept(inward, times, feeds, shares * masses[level.groups], limits)


def spread(inward: Weights, rates: Floats, guess: Floats, limits: _native.Limits) -> Floats:
    """A law that is positive everywhere, from a guess that need not be."""
    return _swept(inward, 1 / rates, _FLOOR * rates, guess.copy(), limits)


def _swept(
    inward: Weights, times: Floats, feeds: Floats, law: Floats, limits: _native.Limits
) -> Floats:
    _native.sweep(inward, times, feeds, law, limits)
    law /= law.sum()
    return np.maximum(law, _FLOOR, out=law)


def _grouped(
    weights: Weights, inward: Weights, law: Floats, pairings: int, limits: _native.Limits
) -> NDArray[np.int32]:
    groups = np.arange(len(law), dtype=np.int32)
    for pairing in range(pairings):
        # A single node may pair with its best partner however many others it has.
        bonds = _OF_ALL if pairing else 0.0, _OF_BEST
        groups = _native.pair(weights, inward, law, groups, bonds, limits)
        if _COARSENING * (groups.max() + 1) <= len(law):
            break
    return groups


def _eliminated(
    inward: Weights, guess: Floats, limits: _native.Limits
) -> tuple[_native.Factors, Floats]:
    size = len(guess)
    problem = Problem(inward.T.tocsr(), np.ones(size, bool), np.zeros((size, 0)), guess=guess)
    return Elimination(problem, Budget(), limits).factored(limits, heavy=True)


@dataclass(frozen=True)
class _Stage:
    """A level's finer chain under a fixed law."""

    level: Level
    weights: Weights
    inward: Weights
    shares: Floats
    rates: Floats
    times: Floats


class Linear:
    """Cycles that solve `-Q h = b` and `-x Q = b` roughly, up to a constant and the law."""

    def __init__(self, hierarchy: Hierarchy, law: Floats, limits: _native.Limits) -> None:
        self.hierarchy = hierarchy
        self._stages: list[_Stage] = []
        weights, inward = hierarchy.weights, hierarchy.inward
        for level in hierarchy.levels:
            coarse, masses, shares = level.lumped(inward, law, limits)
            rates = out_rates(weights)
            # A node with most of the mass is pinned at 0. The others imply its equation, and its
            # holding time may be long enough to blow up a rounding error.
            times = np.where(law > 0.6 * law.sum(), 0, 1 / rates)
            self._stages.append(_Stage(level, weights, inward, shares, rates, times))
            weights, inward, law = coarse.T.tocsr(), coarse, masses
        self._factors, self._law = _eliminated(inward, law, limits)

    def potential(self, rhs: Floats, limits: _native.Limits, depth: int = 0) -> Floats:
        if depth == len(self._stages):
            return np.asarray(self._factors.solve(rhs - dot(self._law, rhs), False, limits)[0])
        stage = self._stages[depth]
        coarse_rhs = stage.level.totals(stage.shares * rhs)
        coarse = self.potential(coarse_rhs, limits, depth + 1)
        if stage.level.twice:
            rest = _native.adjust(self._stages[depth + 1].weights, coarse_rhs, coarse, limits)
            coarse += _SECOND_VISIT * self.potential(rest, limits, depth + 1)
        potential: Floats = coarse[stage.level.groups]
        _native.sweep(stage.weights, stage.times, rhs, potential, limits)
        return potential

    def response(self, rhs: Floats, limits: _native.Limits, depth: int = 0) -> Floats:
        if depth == len(self._stages):
            return np.asarray(self._factors.solve(rhs - rhs.sum() * self._law, True, limits)[0])
        stage = self._stages[depth]
        coarse_rhs = stage.level.totals(rhs)
        coarse = self.response(coarse_rhs, limits, depth + 1)
        if stage.level.twice:
            below = self._stages[depth + 1]
            rest = coarse_rhs + below.inward @ coarse - below.rates * coarse
            coarse += _SECOND_VISIT * self.response(rest, limits, depth + 1)
        response: Floats = stage.shares * coarse[stage.level.groups]
        _native.sweep(stage.inward, stage.times, rhs, response, limits)
        return response
