"""The two steady-state properties of PRISM's notation, which serve as rewards for any model."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple, TypeVar

from .._errors import ModelError
from .spelling import unknown_name

T = TypeVar("T")

SUPPORTED = 'only S=? [ condition ] and R{"name"}=? [ S ] are supported'
NAMED = re.compile(r'\s*"([^"\n]+)"\s*:\s*')

# LRA is Storm's word for S. A chain has no choices, so min and max change nothing.
_ASKS = r"(?:(?:min|max)\s*)?=\s*\?\s*"
_SHARE = re.compile(rf"(?:S|LRA)\s*{_ASKS}\[([^][{{]*)\]")
_AVERAGE = re.compile(
    rf'R\s*(?:\{{\s*(?:"([^"]+)"|([0-9]{{1,9}}))\s*\}}\s*)?{_ASKS}\[\s*(?:S|LRA)\s*\]'
)


class Query(NamedTuple):
    """The long-run share of time of `condition`, or if that is None, the mean of a reward.

    `reward` is the reward's name, or its position counted from 1.
    """

    condition: str | None
    reward: str | int = 1

    def pick(self, rewards: Mapping[str, T]) -> T:
        if isinstance(self.reward, str):
            if self.reward not in rewards:
                raise unknown_name(self.reward, "the property", rewards, "reward")
            return rewards[self.reward]
        if not 1 <= self.reward <= len(rewards):
            raise ModelError(
                f"the property asks for reward {self.reward}, and the model has {len(rewards)}"
            )
        return list(rewards.values())[self.reward - 1]


def steady_state_query(text: str) -> Query | None:
    """What a property asks for. None if it is of another kind, or no property at all."""
    named = NAMED.match(text)
    text = text[named.end() if named else 0 :].strip().removesuffix(";").rstrip()
    if share := _SHARE.fullmatch(text):
        return Query(share[1])
    if average := _AVERAGE.fullmatch(text):
        return Query(None, average[1] or int(average[2] or 1))
    return None
