"""Builds the chain of an SBML model: species are counts, and kinetic laws are propensities."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import Any

from ..._errors import ModelError
from ..._model.chain import CTMC, MAX_INTEGER
from ..._model.expr import Expr, constant, names_in, postorder, substitute, symbol
from ..._model.parse import fold
from ..._model.values import evaluate
from ..._warnings import listed, warn
from ..network import add_reaction, default_rewards
from ..text import PathLike, read_text
from .document import SbmlError, fault, parse_document
from .net_rates import Law
from .symbols import Symbols, stated_stoichiometry
from .units import foreign_unit, molecules_in

# Editors convert amounts with Avogadro's number, whose published values differ by about this much.
_EXPORT_ERROR = 1e-6

# The warnings for a file, each with the names of what it concerns.
_FILLED = "attributes that Level 3 requires are missing, and took their Level 2 defaults: {}"
_ROUNDED = "initial amounts were rounded to whole molecules: {}. A larger scale= rounds less"
_SPLIT = (
    "the law of each of these reversible reactions is a difference, and was split into a forward "
    'and a backward reaction: {}. Set reversible="false" for one that runs one way only'
)
_STOPPED = (
    "these reactions take several molecules of a species, and their laws are not 0 with fewer, so "
    "they were switched off there: {}"
)
_DILUTED = (
    "as SBML has it, a species in these laws means its amount divided by the size of its "
    'compartment, which is not 1: {}. If they mean counts, set hasOnlySubstanceUnits="true"'
)


def read_sbml(
    path: PathLike, constants: Mapping[str, Any] | None = None, scale: float | None = None
) -> CTMC:
    """The model of an SBML file. `constants` replaces values, sizes and initial amounts.

    `scale` is the number of molecules in one unit of the file's amounts.
    """
    number = isinstance(scale, numbers.Real) and not isinstance(scale, bool)
    if scale is not None and not (number and 1e-300 < scale < 1e300):
        raise ModelError(
            f"scale={scale!r:.80} is not allowed: pass the number of molecules in one unit of the "
            "file's amounts, which is above 0"
        )
    text = read_text(path)
    try:
        document, filled = parse_document(text)
        builder = _Builder(str(path), document.getModel(), constants or {}, scale)
        model = builder.build()
    except ModelError as error:
        line = f", line {error.line}" if isinstance(error, SbmlError) and error.line else ""
        raise ModelError(f"{path}{line}: {error}") from None
    if filled:
        warn(f"{path}: {_FILLED.format(', '.join(filled))}")
    for note, names in builder.notes.items():
        warn(f"{path}: {note.format(listed(names))}")
    if document.getModel().getNumConstraints():
        warn(f"{path}: the model's constraints are not checked")
    return model


def _is_whole(value: float) -> bool:
    # A concentration times a size may miss its whole number by rounding.
    return 0 <= value <= MAX_INTEGER and math.isclose(value, round(value), rel_tol=1e-9)


def _nearest(value: float) -> int:
    return round(value) if _is_whole(value) else math.floor(value + 0.5)


class _Builder:
    def __init__(
        self, path: str, source: Any, constants: Mapping[str, Any], scale: float | None
    ) -> None:
        self.path = path
        self.source = source
        self.symbols = Symbols(source, constants)
        self.is_scaled = scale is not None
        self.scale = 1.0 if scale is None else float(scale)
        self.model = CTMC()
        self.initial: dict[str, int] = {}
        self.notes: dict[str, list[str]] = {}
        # Numbers that went into an initial amount or a stoichiometry. They must not stay
        # parameters, since `with_params` would change them in the rates alone.
        self.fixed: set[str] = set()

    def build(self) -> CTMC:
        symbols, model = self.symbols, self.model
        reactions = list(self.source.getListOfReactions())
        rates = [symbols.quantity(reaction.getId()) for reaction in reactions]
        ruled = {name: symbols.quantity(name) for name in symbols.rules}
        changes = [self._change(reaction) for reaction in reactions]
        if not any(any(change.values()) for change in changes):
            raise SbmlError("no reaction changes a species, so there is no chain to solve")
        self._declare_species()
        meanings = self._declare_parameters(names_in([*rates, *ruled.values()]))
        if self.scale != 1:
            meanings |= {name: symbol(name) / self.scale for name in symbols.changing}
        for reaction, rate, change in zip(reactions, rates, changes, strict=True):
            if any(change.values()):
                self._note_dilution(reaction, rate)
                self._add(reaction, self._in_molecules(substitute(rate, meanings)), change)
        observed = {}
        for name, value in ruled.items():
            if names_in([value]) & symbols.changing.keys():
                value = substitute(value, meanings)
                is_amount = symbols.kind(name) == "species"
                observed[name] = self._in_molecules(value) if is_amount else value
        model.rewards = default_rewards(model, observed)
        return model

    def _note(self, note: str, name: str) -> None:
        self.notes.setdefault(note, []).append(name)

    def _in_molecules(self, amount: Expr) -> Expr:
        return amount if self.scale == 1 else self.scale * amount

    def _declare_species(self) -> None:
        changing = self.symbols.changing
        amounts = {name: self._fix(self.symbols.quantity(name, initial=True)) for name in changing}
        for name, amount in amounts.items():
            if not 0 <= amount < math.inf:
                cause = f"has an initial amount of {amount:.12g}: it must be finite and at least 0"
                raise fault(changing[name], cause)
        for name, amount in amounts.items():
            if not self.is_scaled:
                self._require_counts(name, amounts)
            molecules = amount * self.scale
            if molecules > MAX_INTEGER:
                cause = f"would start with {molecules:.6g} molecules, more than the limit of 2**53"
                raise fault(changing[name], f"{cause}: pass a smaller scale=")
            self.initial[name] = _nearest(molecules)
            if not math.isclose(molecules, self.initial[name], rel_tol=_EXPORT_ERROR):
                self._note(_ROUNDED, f"{name} from {molecules:.7g} to {self.initial[name]}")
            self.model.var(name, initial=self.initial[name])

    def _require_counts(self, name: str, amounts: Mapping[str, float]) -> None:
        species = self.symbols.changing[name]
        unit = foreign_unit(self.source, species)
        if unit is None and _is_whole(amounts[name]):
            return
        what = f"an initial amount of {amounts[name]:.12g}"
        if unit is not None:
            what = f"amounts or reactions in the unit {unit!r}"

        def counts(scale: float) -> str:
            return listed(
                [f"{n} = {_nearest(min(a * scale, 1e300)):.12g}" for n, a in amounts.items()]
            )

        cause = (
            f"has {what}, which is not a count of molecules: pass scale= with the number of "
            f"molecules in one unit of the file's amounts. scale=1 reads the numbers as counts, "
            f"and would start from {counts(1)}"
        )
        declared = molecules_in(self.source, unit or "")
        if unit is not None and 0 < declared * max(amounts.values()) <= MAX_INTEGER:
            cause += (
                f"; scale={declared:.6g} takes the unit at its word, and gives {counts(declared)}"
            )
        raise fault(species, cause)

    def _note_dilution(self, reaction: Any, rate: Expr) -> None:
        """Simulators of counts export laws in counts, but leave their species as concentrations.

        A law that does mean concentrations has the size as a factor too.
        """
        if not self.is_scaled or self.scale != 1:
            return
        sizes, factors = set(), set()
        for node in postorder([rate]):
            names = [arg._value for arg in node._args if arg._op == "name"]
            if node._op == "div" and len(names) == 2 and names[0] in self.symbols.changing:
                sizes.add(names[1])
            elif node._op == "mul":
                factors.update(names)
        compartments = (
            name for name in sizes - factors if self.symbols.kind(name) == "compartment"
        )
        if any(self.symbols.values.get(name, 1) != 1 for name in compartments):
            self._note(_DILUTED, repr(reaction.getId()))

    def _add(self, reaction: Any, rate: Expr, change: Mapping[str, int]) -> None:
        name = f"reaction {reaction.getId()!r} of {self.path}, line {reaction.getLine()}"
        law = self._law(rate)
        state = law.negative_state(change) if reaction.getReversible() else None
        if state is None:
            when = self._enough(reaction, rate, change) if self.is_scaled else None
            add_reaction(self.model, f"the {name}", rate, change, "sbml", when)
            return
        directions = law.directions()
        if directions is None:
            at = ", ".join(f"{species} = {count:.6g}" for species, count in state.items())
            raise fault(
                reaction,
                f"is reversible, and its kinetic law can go negative{at and f' (at {at})'}, but is "
                "no difference of two terms that cannot: a net rate is no propensity, so split it "
                "into two reactions, one for each direction. If it does run one way only, set "
                'reversible="false"',
            )
        self._note(_SPLIT, repr(reaction.getId()))
        back = {species: -step for species, step in change.items()}
        for way, part, steps in zip(
            ("forward", "backward"), directions, (change, back), strict=True
        ):
            when = self._enough(reaction, part, steps)
            add_reaction(self.model, f"the {way} {name}", part, steps, "sbml", when)

    def _law(self, rate: Expr) -> Law:
        return Law(rate, self.initial, self.model._parameters, self.scale)

    def _enough(self, reaction: Any, rate: Expr, change: Mapping[str, int]) -> Expr | None:
        """The guard that a law for concentrations needs: k·X² would let one molecule pair up.

        A law that takes from nothing is a fault of the file, and is left for the run to report.
        """
        law = self._law(rate)
        guards = [
            symbol(species) >= -step
            for species, step in change.items()
            if step < -1 and law.is_positive_at(species, -step - 1)
            if not law.is_positive_at(species, 0)
        ]
        if not guards:
            return None
        self._note(_STOPPED, repr(reaction.getId()))
        return fold("and", guards)

    def _declare_parameters(self, used: set[str]) -> dict[str, Expr]:
        """Make parameters of the numbers that can be; return the others, to be written in."""
        others = {}
        for name, value in self.symbols.values.items():
            if name in self.symbols.changing:
                continue
            if name in self.fixed or not abs(value) < 1e308:
                others[name] = constant(value)
            elif name in used or self.symbols.kind(name) in ("parameter", "species"):
                self.model.param(name, value)
        return others

    def _fix(self, formula: Expr) -> float:
        """The value of a formula whose numbers may no longer change."""
        self.fixed |= names_in([formula])
        return evaluate(formula, self.symbols.values)

    def _change(self, reaction: Any) -> dict[str, int]:
        change: dict[str, int] = {}
        for sign, side in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
            for reference in side:
                name = reference.getSpecies()
                species = self.source.getSpecies(name)
                if name in self.symbols.changing:
                    change[name] = change.get(name, 0) + sign * self._stoichiometry(reference)
                elif species is None:
                    raise fault(reference, "names a species that the file does not declare")
                elif name in self.symbols.rules and not species.getBoundaryCondition():
                    cause = 'is set by a rule and by a reaction: set boundaryCondition="true"'
                    raise fault(species, cause)
        return change

    def _stoichiometry(self, reference: Any) -> int:
        symbols = self.symbols
        if reference.isSetStoichiometryMath():
            formula = symbols.formula(reference.getStoichiometryMath())
        elif reference.isSetId():
            formula = symbols.quantity(reference.getId())
        else:
            formula = constant(stated_stoichiometry(reference))
        species = symbols.changing[reference.getSpecies()]
        if factor := species.getConversionFactor() or self.source.getConversionFactor():
            formula = formula * symbols.value(factor, species)
        if names_in([formula]) & symbols.changing.keys():
            raise fault(reference, "has a stoichiometry that depends on a species: fix its value")
        value = self._fix(formula)
        if not _is_whole(value):
            raise fault(
                reference,
                f"has a stoichiometry of {value:.12g}, which is not a count of molecules: it must "
                "be a whole number from 0 to 2**53",
            )
        return round(value)
