"""The Rust core. States are rows of floats; nodes number the centre's states, then its exits."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.floating[Any]]
_Nodes: TypeAlias = NDArray[np.uint32]
# The kind of flaw, the state, the event or reward, the variable, and the bad value.
_Explain: TypeAlias = Callable[[str, list[float], int, int, float], Exception]

__version__: str

def instructions() -> str: ...

class OutOfTime(Exception): ...
class Stuck(Exception): ...
class Singular(Exception): ...

@final
class Limits:
    def __new__(cls, workers: int = 1, seconds: float = ...) -> Limits: ...
    @property
    def workers(self) -> int: ...
    def check(self) -> None: ...

@final
class Rows:
    def __new__(cls, continuous: bool) -> Rows: ...
    def insert(self, state: int, targets: Sequence[int], weights: Sequence[float]) -> None: ...
    def insert_matrix(self, matrix: Matrix, limits: Limits) -> None: ...
    def nbytes(self) -> int: ...

@final
class Chain:
    @staticmethod
    def of_events(
        clock: str,
        nodes: Sequence[tuple[str, list[int], float]],
        variables: Sequence[tuple[float, float, bool]],
        draws: Sequence[tuple[str, Sequence[float], Sequence[float]]],
        events: Sequence[tuple[int, list[tuple[int, int]], list[int]]],
        rewards: Sequence[int],
        explain: _Explain,
    ) -> Chain: ...
    @staticmethod
    def of_matrix(rows: Rows, count: int, rewards: _Floats, explain: _Explain) -> Chain: ...
    @staticmethod
    def of_function(
        rows: Rows, count: int, fill: Callable[[list[int]], list[float]], explain: _Explain
    ) -> Chain: ...
    @property
    def cost(self) -> float: ...
    def rewards(self, states: _Floats, limits: Limits) -> _Floats: ...
    # Rows of the source's position, the rate or probability, the chance, and the target.
    def steps_from(self, states: _Floats, seed: int, limits: Limits) -> _Floats: ...
    # `length` is the segments and the steps of each. `tasks` are a period for keeping states,
    # and a reading.
    def walk(
        self,
        starts: _Floats,
        length: tuple[int, int],
        tasks: tuple[float | None, tuple[Potential, float] | None],
        seed: int,
        limits: Limits,
    ) -> tuple[_Floats, _Floats, NDArray[np.bool_], _Floats, float]: ...
    # `ladder` is the rungs, their factors, whether the walkers are fresh, and the most effort.
    def split(
        self,
        starts: _Floats,
        steps: int,
        ladder: tuple[list[float], list[int], bool, float],
        seed: int,
        limits: Limits,
    ) -> list[_Floats]: ...

class _Coordinate(Protocol):
    @property
    def weights(self) -> Sequence[tuple[int, float]]: ...
    @property
    def origin(self) -> float: ...
    @property
    def scale(self) -> float: ...
    @property
    def smooth(self) -> bool: ...
    @property
    def range(self) -> tuple[float, float]: ...
    @property
    def recurrence(self) -> Sequence[Sequence[float]]: ...

# Its tables, and those of a potential, have a column for each state.
@final
class Basis:
    def __new__(
        cls,
        chain: Chain,
        coordinates: Sequence[_Coordinate],
        terms: Sequence[Sequence[tuple[int, int]]],
    ) -> Basis: ...
    @property
    def cost(self) -> float: ...
    def values(self, states: _Floats, limits: Limits) -> _Floats: ...
    def generated(self, states: _Floats, limits: Limits) -> _Floats: ...

@final
class Potential:
    def __new__(cls, basis: Basis, coefficients: _Floats, offsets: _Floats) -> Potential: ...
    def values(self, states: _Floats, limits: Limits) -> _Floats: ...
    def residuals(self, states: _Floats, limits: Limits) -> _Floats: ...

@final
class Center:
    def __new__(cls, dimension: int) -> Center: ...
    @property
    def size(self) -> int: ...
    @property
    def exits(self) -> int: ...
    def states(self) -> _Floats: ...
    def matrix(self) -> tuple[_Floats, _Nodes, NDArray[np.uintp]]: ...
    def find(self, states: _Floats) -> NDArray[np.int64]: ...
    def include(self, chain: Chain, states: _Floats, limits: Limits) -> None: ...
    def fill(
        self, chain: Chain, condition: Chain | None, room: tuple[int, int], limits: Limits
    ) -> bool: ...
    def grow(
        self,
        chain: Chain,
        depths: _Floats,
        slope: tuple[float, float, list[float], list[float], list[float]],
        room: tuple[int, int],
        max_depth: float,
        limits: Limits,
    ) -> None: ...

class _Batch(Protocol):
    @property
    def chain(self) -> Chain: ...
    @property
    def states(self) -> _Floats: ...
    @property
    def counts(self) -> NDArray[np.uint64]: ...
    @property
    def unit_size(self) -> int: ...
    @property
    def max_steps(self) -> int: ...
    @property
    def allowance(self) -> float | None: ...
    @property
    def reading(self) -> tuple[Potential, float] | None: ...
    @property
    def seed(self) -> int: ...

@final
class Course:
    def __new__(cls, center: Center, regeneration: _Nodes | None) -> Course: ...
    def records(
        self, batch: _Batch, limits: Limits
    ) -> tuple[_Floats, _Nodes, NDArray[np.uint64], _Floats]: ...
    def moments(
        self, batch: _Batch, pilot: Sequence[_Floats], limits: Limits
    ) -> tuple[_Floats, _Floats]: ...

@final
class Matrix:
    def __new__(cls, values: _Floats, columns: _Nodes, offsets: NDArray[np.uintp]) -> Matrix: ...
    def order(self, limits: Limits) -> _Nodes: ...
    def plan(self, order: _Nodes, max_entries: int, limits: Limits) -> Plan | None: ...
    def krylov(self, order: _Nodes, guess: _Floats, limits: Limits) -> Krylov: ...

@final
class Plan:
    @property
    def work(self) -> float: ...
    @property
    def entries(self) -> int: ...
    def factor(self, limits: Limits) -> Factors: ...

@final
class Factors:
    def stationary(self, limits: Limits) -> _Floats: ...
    def solve(self, rhs: _Floats, left: bool, limits: Limits) -> _Floats: ...

@final
class Krylov:
    def solve(
        self,
        systems: Sequence[tuple[bool, _Floats, _Floats | None, float]],
        max_iterations: int,
        limits: Limits,
    ) -> list[tuple[_Floats, int]]: ...

class _Csr(Protocol):
    indptr: NDArray[np.int32]
    indices: NDArray[np.int32]
    data: _Floats

def sweep(matrix: _Csr, times: _Floats, rhs: _Floats, x: _Floats, limits: Limits) -> None: ...
def adjust(weights: _Csr, reward: _Floats, h: _Floats, limits: Limits) -> _Floats: ...
def adjust_precisely(
    weights: _Csr, reward: _Floats, high: _Floats, low: _Floats, limits: Limits
) -> list[_Floats]: ...
def pair(
    outward: _Csr,
    inward: _Csr,
    law: _Floats,
    groups: NDArray[np.int32],
    bonds: tuple[float, float],
    limits: Limits,
) -> NDArray[np.int32]: ...
def contract(
    matrix: _Csr, groups: NDArray[np.int32], limits: Limits
) -> list[NDArray[np.int32]]: ...
def lump(
    matrix: _Csr, shares: _Floats, slots: NDArray[np.int32], count: int, limits: Limits
) -> _Floats: ...

# In continuous time: the horizon, the most jumps, whether to look out for explosions, and the
# outputs for the times and for each path's jumps.
def fill_paths(
    chain: Chain,
    starts: _Floats,
    grid: _Floats | None,
    seed: int,
    states: NDArray[Any],
    continuous: tuple[float, int, bool, _Floats, NDArray[np.int64]] | None,
    limits: Limits,
) -> None: ...
def propagate(
    matrix: Matrix, law: _Floats, first: int, weights: _Floats, limits: Limits
) -> _Floats: ...
def time_inside(
    course: Course, batch: _Batch, rows: _Nodes, weights: _Floats, height: int, limits: Limits
) -> _Floats: ...
def time_outside(
    course: Course,
    batch: _Batch,
    columns: _Nodes,
    weights: _Floats,
    height: int,
    share: float,
    limits: Limits,
) -> tuple[_Floats, _Floats]: ...
def scan(sums: _Floats, uniforms: _Floats) -> NDArray[np.int64]: ...

@final
class Alias:
    def __new__(cls, weights: _Floats) -> Alias: ...
    def pick(self, uniforms: _Floats) -> NDArray[np.int64]: ...
