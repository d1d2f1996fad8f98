"""What each identifier of an SBML model stands for, at the start and during a run."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import Any

from ..._errors import ModelError
from ..._model.chain import unknown_name
from ..._model.expr import Expr, constant, names_in, substitute, symbol
from .document import SbmlError, fault
from .mathml import Formulas

# How long a chain of rules and assignments may be, each of which uses the next.
MAX_CHAIN = 100


class Symbols:
    """Resolves identifiers down to the counts of species and the plain numbers of the file.

    `values` holds those numbers by name. In the results, a species' name is its amount, in the
    file's units.
    """

    def __init__(self, model: Any, constants: Mapping[str, Any]) -> None:
        self._formulas = Formulas(model)
        self._elements: dict[str, Any] = {}
        for element in (
            *model.getListOfCompartments(), *model.getListOfSpecies(),
            *model.getListOfParameters(), *model.getListOfReactions(),
        ):  # fmt: skip
            self._declare(element.getId(), element)
        for reaction in model.getListOfReactions():
            for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
                if reference.isSetId():
                    self._declare(reference.getId(), reference)
        self._locals = {r.getId(): self._declare_locals(r) for r in model.getListOfReactions()}
        self.rules: dict[str, Any] = {}
        self._assignments: dict[str, Any] = {}
        for rule in model.getListOfRules():
            self._assign(self.rules, rule.getVariable(), rule)
        for assignment in model.getListOfInitialAssignments():
            self._assign(self._assignments, assignment.getSymbol(), assignment)
        self.changing = {
            s.getId(): s
            for s in model.getListOfSpecies()
            if not (s.getBoundaryCondition() or s.getConstant() or s.getId() in self.rules)
        }
        self.values = {
            name: value
            for name, element in self._elements.items()
            if name not in self.rules and name not in self._assignments
            if not math.isnan(value := _stated_value(element))
        }
        self._override(constants)
        self._known: dict[tuple[str, bool], Expr] = {}
        self._resolving: list[tuple[str, bool]] = []

    def _declare(self, name: str, element: Any) -> None:
        if name in self._elements or not name.isidentifier():
            raise fault(element, "needs an identifier that nothing else has")
        self._elements[name] = element

    def _declare_locals(self, reaction: Any) -> dict[str, str]:
        """Give each local parameter a name in the whole model, such as `Decay_k`."""
        law, names = reaction.getKineticLaw(), {}
        level3 = law.getLevel() == 3
        for parameter in law.getListOfLocalParameters() if level3 else law.getListOfParameters():
            if parameter.getId() in names:
                raise fault(parameter, "is declared twice in its kinetic law")
            name = f"{reaction.getId()}_{parameter.getId()}"
            while name in self._elements:
                name += "_"
            self._declare(name, parameter)
            names[parameter.getId()] = name
        return names

    def _assign(self, table: dict[str, Any], name: str, element: Any) -> None:
        if self.kind(name) in (None, "reaction"):
            raise fault(element, "sets nothing that the file declares")
        if name in self.rules or name in self._assignments:
            raise fault(element, "sets a value that another rule or assignment sets too")
        # From level 3 version 2, one without a formula has no effect.
        if element.isSetMath():
            table[name] = element

    def _override(self, constants: Mapping[str, Any]) -> None:
        settable = [name for name in self._elements if self.kind(name) != "reaction"]
        for name, value in constants.items():
            if name in self.rules:
                raise fault(self.rules[name], "sets its value at all times, so constants cannot")
            if name not in settable:
                raise unknown_name(str(name), "constants", set(settable) - set(self.rules))
            if not (isinstance(value, numbers.Real) and abs(value) < 1e308):  # type: ignore[operator]
                raise ModelError(f"the constant {name}={value!r:.80} must be a finite number")
            self.values[name] = float(value)

    def kind(self, name: str) -> str | None:
        return self._elements[name].getElementName() if name in self._elements else None

    def formula(
        self, element: Any, *, initial: bool = False, local: Mapping[str, str] | None = None
    ) -> Expr:
        """The resolved formula of an element."""
        raw, local = self._formulas.of(element), local or {}
        names = sorted(names_in([raw]))
        return substitute(raw, {n: self.value(local.get(n, n), element, initial) for n in names})

    def value(self, name: str, user: Any, initial: bool = False) -> Expr:
        """What the name means in a formula: for some species, that is the concentration."""
        if name not in self._elements:
            raise fault(user, f"uses {name!r}, which the file does not declare")
        quantity, element = self.quantity(name, initial), self._elements[name]
        return quantity / self._size(element, initial) if _is_dense(element) else quantity

    def quantity(self, name: str, initial: bool = False) -> Expr:
        """A species' amount, a reaction's rate, or the value of anything else."""
        key = (name, initial)
        if key not in self._known:
            if key in self._resolving:
                circle = [n for n, _ in self._resolving[self._resolving.index(key) :]]
                cause = f"is defined in terms of itself: {' -> '.join([*circle, name])}"
                raise fault(self._elements[name], cause)
            if len(self._resolving) >= MAX_CHAIN:
                raise SbmlError(f"rules depend on each other over more than {MAX_CHAIN} levels")
            self._resolving.append(key)
            self._known[key] = self._resolve(name, initial)
            self._resolving.pop()
        return self._known[key]

    def _resolve(self, name: str, initial: bool) -> Expr:
        element = self._elements[name]
        if self.kind(name) == "reaction":
            return self.formula(element.getKineticLaw(), initial=initial, local=self._locals[name])
        if not initial and name not in self.rules:
            return symbol(name) if name in self.changing else self.quantity(name, initial=True)
        if name in self.values:
            # The name of a changing species is its present count, not its first.
            return constant(self.values[name]) if name in self.changing else symbol(name)
        if (setter := self.rules.get(name, self._assignments.get(name))) is not None:
            value = self.formula(setter, initial=initial)
            return value * self._size(element, initial) if _is_dense(element) else value
        if self.kind(name) == "species" and element.isSetInitialConcentration():
            return constant(element.getInitialConcentration()) * self._size(element, initial)
        what = {"species": "initial amount", "compartment": "size"}.get(str(self.kind(name)))
        raise fault(
            element,
            f"has no {what or 'value'}: give it one in the file, or pass "
            f"constants={{{name!r}: VALUE}}",
        )

    def _size(self, species: Any, initial: bool) -> Expr:
        if self.kind(species.getCompartment()) != "compartment":
            raise fault(species, "lies in a compartment that the file does not declare")
        return self.quantity(species.getCompartment(), initial)


def _is_dense(element: Any) -> bool:
    """Whether this is a species whose name means its concentration."""
    if element.getElementName() != "species" or element.getHasOnlySubstanceUnits():
        return False
    compartment = element.getModel().getCompartment(element.getCompartment())
    return compartment is None or compartment.getSpatialDimensionsAsDouble() != 0


def _stated_value(element: Any) -> float:
    """The number in an element's own attribute, or NaN."""
    match element.getElementName():
        case "species" if element.isSetInitialAmount():
            return float(element.getInitialAmount())
        case "compartment" if element.isSetSize():
            return float(element.getSize())
        case "parameter" | "localParameter" if element.isSetValue():
            return float(element.getValue())
        case "speciesReference":
            return stated_stoichiometry(element)
    return math.nan


def stated_stoichiometry(reference: Any) -> float:
    return float(reference.getStoichiometry()) if reference.isSetStoichiometry() else 1.0
