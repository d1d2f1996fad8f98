"""How many molecules a unit of the file's amounts stands for."""

from __future__ import annotations

import math
from typing import Any

from .document import AVOGADRO


def foreign_unit(model: Any, species: Any) -> str | None:
    """The unit, such as the mole, in which a species is measured or reacts, unless it counts."""
    if model.getLevel() == 2:
        declared = [species.getSubstanceUnits(), "substance"]
    else:
        declared = [species.getSubstanceUnits() or model.getSubstanceUnits()]
        # A conversion factor takes the extent to the species' own unit, but not to single events.
        declared.append(model.getExtentUnits())
    counts = (math.isclose(molecules_in(model, unit), 1, rel_tol=1e-3) for unit in declared)
    return next((unit for unit, count in zip(declared, counts, strict=True) if not count), None)


def molecules_in(model: Any, unit: str) -> float:
    """NaN for a unit that is no number of molecules, such as the gram."""
    definition = model.getUnitDefinition(unit) if unit else None
    if definition is None:
        # Level 2's default, the mole, is what files have whose authors never thought of units.
        if unit in ("", "substance", "item", "dimensionless"):
            return 1.0
        return AVOGADRO if unit in ("mole", "avogadro") else math.nan
    molecules = 1.0
    for part in definition.getListOfUnits():
        if not (part.isItem() or part.isDimensionless() or part.isMole() or part.isAvogadro()):
            return math.nan
        molecules *= part.getMultiplier() * float(f"1e{part.getScale()}")
        molecules *= AVOGADRO if part.isMole() or part.isAvogadro() else 1
    return molecules
