"""The attributes that Level 3 requires, with the values that Level 2 gave them by default."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

_DEFAULTS = {
    "compartment": {"constant": "true"},
    "species": dict.fromkeys(("hasOnlySubstanceUnits", "boundaryCondition", "constant"), "false"),
    "parameter": {"constant": "true"},
    "reaction": {"reversible": "true", "fast": "false"},
    "speciesReference": {"constant": "true"},
    "unit": {"exponent": "1", "scale": "0", "multiplier": "1"},
    "event": {"useValuesFromTriggerTime": "true"},
    "trigger": {"initialValue": "true", "persistent": "true"},
}  # fmt: skip


def left_out(tags: Sequence[str], given: Mapping[str, str], version: str) -> dict[str, str]:
    """What the innermost of the open `tags` lacks, in this version of Level 3."""
    if "annotation" in tags or "notes" in tags:
        return {}
    missing = {k: value for k, value in _DEFAULTS.get(tags[-1], {}).items() if k not in given}
    if version != "1":
        missing.pop("fast", None)
    return missing
