"""The pilot run, which picks a scheme for each reward and fits its weights.

The estimate comes from other cycles, so weights that fit the pilot too well cost some variance,
but can neither bias the estimate nor narrow its interval.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._arrays import Floats, least_squares
from .cycles import Cycles
from .schemes import Scheme

# The sums that a pilot may hold.
_MAX_VALUES = 2**24
_FOLDS = 4


@dataclass(frozen=True)
class Choice:
    """A scheme, or None for the plain estimate, and its potentials combined by their weights."""

    scheme: Scheme | None
    potential: Floats


def choose(cycles: Cycles, candidates: list[Scheme], reward: int, count: int) -> Choice:
    process = cycles.process
    made = {scheme: scheme.potentials(process, reward, cycles.home) for scheme in candidates}
    usable = {scheme: columns for scheme, columns in made.items() if columns is not None}
    if not usable:
        raise candidates[0].overflow()
    if not next(iter(usable.values())).size:
        return Choice(None, np.zeros(process.size))
    scheme = next(iter(usable))
    if len(usable) > 1:
        target, controls = _residuals(cycles, reward, np.hstack([*usable.values()]), count // 2)
        losses = [_held_out(part, target) for part in np.hsplit(controls, len(usable))]
        scheme = list(usable)[int(np.argmin(losses))]
    target, controls = _residuals(cycles, reward, usable[scheme], count)
    if not _held_out(controls, target) < (target**2).sum():
        return Choice(None, np.zeros(process.size))
    return Choice(scheme, (usable[scheme] * least_squares(controls, target).T).sum(axis=1))


def _residuals(
    cycles: Cycles, reward: int, potentials: Floats, count: int
) -> tuple[Floats, Floats]:
    """By cycle, the sums of the reward and of the controls, less their means over its duration."""
    process = cycles.process
    columns = [process.rewards[:, reward], process.drift(potentials), process.durations]
    table = np.column_stack(columns)
    batches = cycles.batches(table, min(count, _MAX_VALUES // table.shape[1]), "pilot run")
    sums = np.concatenate([sample.rewards for sample in batches])
    centered = sums[:, :-1] - sums[:, -1:] * (sums[:, :-1].sum(axis=0) / sums[:, -1].sum())
    # A sum that is the same multiple of the duration in every cycle leaves only rounding.
    centered *= np.abs(centered).max(axis=0) > 1e-10 * np.abs(sums[:, :-1]).max(axis=0)
    return centered[:, :1], centered[:, 1:]


def _held_out(controls: Floats, target: Floats) -> float:
    """The sum of squares that is left when each fold takes its weights from the others."""
    loss = 0.0
    for fold in np.array_split(np.arange(len(target)), _FOLDS):
        held = slice(fold[0], fold[-1] + 1)
        weights = least_squares(np.delete(controls, held, 0), np.delete(target, held, 0))
        loss += float(((target[held] - controls[held] @ weights) ** 2).sum())
    return loss
