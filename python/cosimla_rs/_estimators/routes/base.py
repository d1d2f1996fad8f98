"""What a route tells the driver, and what it needs from an objective.

A route is a generator. Before each piece of work it yields its `Progress`, and it is resumed
when the driver grants that piece. No piece much outruns the budget that it asked for.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Any, Generic, Protocol, Self, TypeAlias, TypeVar

from ..._arrays import Floats, Integers
from ..._linalg.generator import Weights
from ..._linalg.long_run import LongRun
from ..._linalg.solution import Goal
from ..._simulation.engines import Engine
from ..._simulation.run import Run
from ..._simulation.warm_up import WarmUp
from ..center.pilot import Pilot
from ..doubts import Doubt
from ..potentials.learner import Learner
from ..trust.rare_steps import ForcedPaths

# A prediction that gets its route served at once: for looks that must precede any verdict.
AT_ONCE = 0.0
# An exact answer, or a first look at a centre, is worth this much work before routes compete.
FREE_WORK = 1.2e8


class Outcome(Protocol):
    """An answer so far. It has converged if it has no doubts."""

    doubts: list[Doubt]
    # Fields of the diagnostics.
    details: dict[str, Any]

    @property
    def shortfall(self) -> float:
        """The largest error, in units of what the tolerance allows."""

    def summary(self) -> str:
        """A few words for the progress bar."""

    def contradicts(self, other: Self) -> bool: ...

    def discredit(self, reason: Doubt) -> None:
        """Adds a doubt that voids the error, and makes that as large as the answer's own scale."""

    def widen(self, other: Self) -> None:
        """Makes the errors cover the other outcome."""


T = TypeVar("T", bound=Outcome)


@dataclass(frozen=True)
class Progress(Generic[T]):
    """`budget` is the work of the next piece, and `predicted` all that is left to do."""

    budget: float
    predicted: float
    # None if it has not changed.
    outcome: T | None = None


@dataclass(frozen=True)
class Finished(Generic[T]):
    outcome: T
    # Whether it rests on no sample, so that no other route can cast doubt on it.
    certain: bool = False


@dataclass(frozen=True)
class GaveUp(Generic[T]):
    doubt: Doubt | None = None
    outcome: T | None = None


Route: TypeAlias = Generator[Progress[T], None, Finished[T] | GaveUp[T]]


@dataclass(frozen=True)
class Listing:
    """A whole finite chain."""

    states: Floats
    weights: Weights
    rewards: Floats
    initial: Floats


class Demand(Protocol[T]):
    """What an objective asks of a centre, having read a pilot."""

    outcome: T
    # The work of the excursions that would meet the tolerance; infinite if none would.
    work: float
    # A bound on all that excursions can add, in units of the tolerance.
    bound: float
    # Whether those two say little, as when they rest on a few episodes.
    unsure: bool
    # By exit, what is gained if it joins the centre; by node, how much its mass matters.
    importance: Floats
    relevance: Floats

    def sample(self) -> Generator[Progress[T], None, Finished[T] | GaveUp[T] | Integers | None]:
        """Returns a verdict, or the counts of a better pilot, or None for a larger centre."""


class Objective(Protocol[T]):
    """What is asked of a chain: means, or a distribution."""

    engine: Engine
    run: Run

    @property
    def warm(self) -> WarmUp: ...

    @property
    def learner(self) -> Learner | None:
        """For excursions."""

    @property
    def has_controls(self) -> bool:
        """Whether its averages can learn a potential."""

    @property
    def reading(self) -> float:
        """By what factor its `demand` makes a round on a centre dearer."""

    def rough(self) -> T:
        """The outcome of the warm-up's last stage."""

    def goal(self, precise: bool) -> Goal:
        """How well to solve. If `precise`, further digits are cheap."""

    def exact(self, listing: Listing, solved: LongRun) -> T: ...

    def demand(self, pilot: Pilot) -> Demand[T]: ...

    def averages(self, forced: ForcedPaths) -> Iterator[Progress[T]]:
        """Averages over the settled walkers. It ends after the outcome that needs no more."""
