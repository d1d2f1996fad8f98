"""What guards say about variables, and so which guards can never hold together."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import TypeAlias

from ..._model.expr import Expr
from ..._model.ranges import Range
from .search import conjuncts
from .terms import literal

# Under the key (a, None), the range of a; under (a, b), that of a - b. Keys hold identities,
# which is enough because `Terms` makes equal expressions one object.
Facts: TypeAlias = dict[tuple[int, int | None], Range]

# Beyond this many guards, comparing all pairs takes too long.
_MAX_PAIRWISE = 300


def facts_of(guard: Expr) -> Facts | None:
    """What holds wherever the guard does. None if it never holds."""
    if literal(guard) == 0:
        return None
    facts: Facts = {}
    for term in conjuncts(guard):
        if term._op not in ("lt", "le", "gt", "ge", "eq"):
            continue
        left, right = term._args
        bound = literal(right)
        key = (id(left), id(right) if bound is None else None)
        if not _narrow(facts, key, _span(term._op, bound or 0.0)):
            return None
    return facts


def _span(relation: str, bound: float) -> Range:
    if relation == "eq":
        return bound, bound
    if relation in ("lt", "le"):
        return -math.inf, bound if relation == "le" else math.nextafter(bound, -math.inf)
    return bound if relation == "ge" else math.nextafter(bound, math.inf), math.inf


def pinned(facts: Facts, expr: Expr) -> float | None:
    """The one value that the facts leave to an expression, if there is only one."""
    low, high = facts.get((id(expr), None), (0.0, 1.0))
    return low if low == high else None


def both(first: Facts, second: Facts) -> Facts | None:
    """The facts of a conjunction. None if it never holds."""
    facts = dict(first)
    return facts if all(_narrow(facts, key, span) for key, span in second.items()) else None


def _narrow(facts: Facts, key: tuple[int, int | None], span: Range) -> bool:
    low, high = facts.get(key, span)
    low, high = facts[key] = max(low, span[0]), min(high, span[1])
    return low <= high


def overlapping_groups(facts: Sequence[Facts]) -> list[list[int]]:
    """Split guards into groups, so that no two guards of different groups hold together."""
    groups, stack = [], [list(range(len(facts)))] if facts else []
    while stack:
        members = stack.pop()
        if len(members) == 1:
            groups.append(members)
            continue
        parts = _split_by_value(facts, members)
        if len(parts) == 1 and len(members) <= _MAX_PAIRWISE:
            parts = _split_at_gaps(facts, members)
        if len(parts) > 1:
            stack += parts
        else:
            groups += [members] if len(members) > _MAX_PAIRWISE else _components(facts, members)
    return groups


def _split_by_value(facts: Sequence[Facts], members: list[int]) -> list[list[int]]:
    """Split on an expression that every guard fixes, such as s in s=0, s=1, ..."""
    for key in facts[members[0]]:
        parts = defaultdict(list)
        for member in members:
            low, high = facts[member].get(key, (0.0, 1.0))
            if low != high:
                break
            parts[low].append(member)
        else:
            if len(parts) > 1:
                return list(parts.values())
    return [members]


def _split_at_gaps(facts: Sequence[Facts], members: list[int]) -> list[list[int]]:
    """Split on an expression whose ranges leave gaps, as in s<=4, s>4 & s<=9, ..."""
    for key in facts[members[0]]:
        if all(key in facts[member] for member in members):
            parts: list[list[int]] = []
            reach = -math.inf
            for (low, high), member in sorted((facts[member][key], member) for member in members):
                if not parts or low > reach:
                    parts.append([])
                parts[-1].append(member)
                reach = max(reach, high)
            if len(parts) > 1:
                return [sorted(part) for part in parts]
    return [members]


def _components(facts: Sequence[Facts], members: list[int]) -> list[list[int]]:
    groups: list[list[int]] = []
    for member in members:
        joined, apart = [member], []
        for group in groups:
            if any(both(facts[member], facts[other]) is not None for other in group):
                joined += group
            else:
                apart.append(group)
        groups = [*apart, sorted(joined)]
    return groups
