"""Whether a centre should grow, and by how much. These are pure functions of past rounds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# Of the first round.
FIRST_WORK = 4e6
# Flux below this hides no second mode behind a barrier of 1e-20.
REACH = 1e-24
UNDERFLOW = 1e-280


@dataclass(frozen=True)
class Tuning:
    # The work of a round goes with this power of the size.
    exponent: float = 1.2
    # Growth is extrapolated from the exits, which holds only so far.
    max_factor: float = 4.0
    # A final sample needs a larger pilot and a few corrections: about this many rounds.
    sampling_rounds: float = 1.5
    # With no forecast, as when a reward has not yet been seen, so many rounds are expected.
    blind_rounds: float = 3.0
    # An error that rests on a few episodes mostly proves to need this many times more excursions,
    # and so does the next. But under thin tails a round or two may end a need that looks endless.
    unsure_factor: float = 3.0
    # A centre holds nearly all the mass at this many times the states that walkers mostly meet.
    cover: float = 10.0
    # What a round may cost just to look for further modes: where scouts look too, and where not.
    look_work: tuple[float, float] = 6e7, 2.5e8
    # Such a look goes far only if the exits are fewer than this share of the states.
    thin: float = 0.25
    # A centre with so few exits is a line, on which a look goes on to this flux.
    line_exits: int = 8
    line_reach: float = 1e-100


class Round(NamedTuple):
    """What one round on a centre of this size measured."""

    size: int
    exits: int
    work: float
    # The share of the jumps that leave the centre.
    leak: float
    several_classes: bool
    # As in `Demand`.
    sample_work: float
    bound: float
    unsure: bool = False

    def work_at(self, factor: float) -> float:
        return float(self.work * factor**Tuning.exponent)


class Prospect(NamedTuple):
    max_states: int
    # About how many states hold the bulk of the mass.
    bulk: float
    sampling: bool
    # A round that the objective reads costs this many that only look further.
    reading: float = 1.0


class Plan(NamedTuple):
    """Grow by `factor`, or if that is 0, sample. `budget` is the work of that round."""

    factor: float
    budget: float
    predicted: float


def look_further(
    last: Round, prospect: Prospect, scouts: bool, spare: float, tuning: Tuning = Tuning()
) -> float:
    """The factor by which to grow just to see more, while that is cheap; or 0."""
    reach = tuning.line_reach if last.exits <= tuning.line_exits else REACH
    # Two classes may be two modes, so look as far as is cheap.
    if (
        last.leak <= (UNDERFLOW if last.several_classes else reach)
        or last.size >= prospect.max_states
    ):
        return 0.0
    allowance = min(tuning.look_work[not scouts] * prospect.reading, spare / 4)
    if last.exits > tuning.thin * last.size:
        allowance /= 4
    return next((factor for factor in (6, 4, 3, 2) if last.work_at(factor) < allowance), 0.0)


def plan(
    rounds: Sequence[Round], prospect: Prospect, full: bool, spare: float, tuning: Tuning = Tuning()
) -> Plan:
    """The first step towards the size at which growing and sampling together cost least."""
    last = rounds[-1]
    room = 1.0 if full or last.leak < UNDERFLOW else prospect.max_states / last.size
    sampling = last.sample_work if prospect.sampling else math.inf
    sampling *= tuning.unsure_factor if any(each.unsure for each in rounds[-2:]) else 1
    stay = Plan(0.0, last.work, sampling + tuning.sampling_rounds * last.work)
    if room <= 1:
        return stay
    factor = min(tuning.max_factor - 1, room)
    needed = max(factor, tuning.cover * prospect.bulk / last.size)
    hope = tuning.blind_rounds * last.work_at(needed) if needed <= 10 * room else math.inf
    if min(last.sample_work, last.bound) == math.inf:
        return Plan(factor, last.work_at(factor), hope)

    doublings = np.minimum(np.arange(1, 2 * math.log2(room) + 2) / 2 + 0.5, math.log2(room))
    left = np.exp(-_gain(rounds, doublings))
    works = last.work * 2 ** (tuning.exponent * doublings)
    # Smaller rounds on the way add a geometric series.
    growing = works * np.where(2**doublings > tuning.max_factor, 1.35, 1.0)
    finishing = np.minimum(sampling, 1e300) * left**2 + tuning.sampling_rounds * works
    totals = growing + np.where(np.minimum(last.bound, 1e300) * left <= 1, 0, finishing)
    # What time cannot hold is still a prediction, but no plan.
    affordable = growing < spare / 2
    best = int(np.argmin(np.where(affordable, totals, np.inf)))
    predicted = min(float(totals.min()), stay.predicted)
    predicted = math.inf if predicted > 1e200 else predicted
    # Cut excursions leave the price of a sample unknown, which is not to say endless.
    if last.unsure or (prospect.sampling and last.sample_work == math.inf):
        predicted = min(predicted, tuning.blind_rounds * hope)
    if sampling < math.inf and not (affordable[best] and totals[best] < stay.predicted):
        return stay._replace(predicted=predicted)
    goal = 2 ** float(doublings[best])
    steps = math.ceil(math.log(goal, tuning.max_factor) - 1e-9)
    factor = goal ** (1 / max(steps, 1)) if predicted < math.inf else min(tuning.max_factor, room)
    return Plan(factor, last.work_at(factor), predicted)


def _gain(rounds: Sequence[Round], doublings: np.ndarray) -> np.ndarray:
    """By how much the logarithm of the error will fall, from how it fell before.

    Under exponential tails the logarithm of the leak goes with a power of the size, so each
    doubling gains more than the last.
    """
    last = rounds[-1]
    depth = max(-math.log(max(last.leak, UNDERFLOW)), 0.1)
    earlier = [each for each in rounds if each.size <= last.size / 1.9]
    # The surface of a ball in d dimensions is d / radius of its volume.
    power = float(np.clip(1 - math.log(max(last.exits, 2)) / math.log(last.size + 2), 0.15, 1))
    rate = depth * (1 - 2**-power)
    if earlier:
        before, span = earlier[-1], math.log2(last.size / earlier[-1].size)
        deeper = depth / max(-math.log(max(before.leak, UNDERFLOW)), 0.1)
        power = float(np.clip(math.log2(deeper) / span, 0.15, 1))
        rate = depth * (1 - 2**-power)
        if 0 < before.sample_work < math.inf and 0 < last.sample_work < math.inf:
            seen = math.log(before.sample_work / last.sample_work) / 2 / span
            rate = (min(rate, 2 * max(seen, 0.1)) + max(seen, 0.0)) / 2
    return np.asarray(rate * 2**power * (2 ** (power * doublings) - 1) / (2**power - 1))
