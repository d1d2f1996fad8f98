"""Reaction networks from lines of text, such as "2 A -> B @ 0.1"."""

from __future__ import annotations

import contextlib
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from .._errors import ModelError
from .._model.chain import CTMC, unknown_name
from .._model.expr import Expr, names_in, symbol
from .._model.parse import parse
from .._model.values import evaluate
from .._warnings import warn
from .network import add_reaction, default_rewards
from .text import PathLike, read_text

# The most molecules of one species that a mass-action reaction may consume.
MAX_ORDER = 100
MAX_FILE_BYTES = 8 * 2**20

_ARROW = re.compile(r"(<--?>|<==?>|[⇌⇄↔])|--?>|==?>|[→⟶]")
_TERM = re.compile(r"(?:([0-9]{1,15})\s*\*?\s*)?([^\W\d]\w*)")
_VALUE = re.compile(r"([^\W\d]\w*)\s*=\s*([^=>@]+)")
_EMPTY = {"", "0", "∅", "ø", "⌀", "φ", "ϕ", "{}", "_", "*", "null", "nil", "none", "nothing",
          "empty", "emptyset"}  # fmt: skip
_FORM = 'write it as "2 A + B -> C @ 0.1", or as "A <-> B @ 1, 2" for both directions'


@dataclass(frozen=True, eq=False)
class _Reaction:
    name: str
    reactants: dict[str, int]
    products: dict[str, int]
    rate: Expr
    mass_action: bool
    # The file and the line, if it comes from one.
    place: str

    @property
    def change(self) -> dict[str, int]:
        species = self.reactants | self.products
        return {s: self.products.get(s, 0) - self.reactants.get(s, 0) for s in species}


def reactions(
    *lines: str | Iterable[str],
    initial: Mapping[str, int] | None = None,
    parameters: Mapping[str, float] | None = None,
    combinatorial: bool = True,
) -> CTMC:
    """The CTMC of a reaction network, whose variables count the molecules of each species.

    Each line is a reaction such as `"2 A -> B @ 0.1"`, `"0 -> A @ k"` or `"A <-> B @ 1, 2"`.
    After `@` stands the mass-action constant c: a number, or an expression in `parameters`.
    After `@=` stands the whole propensity instead. `initial` holds the counts that are not 0.
    A line such as `"A = 10"` or `"k = 0.5"` also sets a count or a parameter.

    The propensity is c times the number of ways to pick the reactants (Gillespie, 1977), so
    `2 A` reacts at c·A·(A − 1)/2. With `combinatorial=False` the factorials are left out, and
    it reacts at c·A·(A − 1).

    Returns a `CTMC`.

    >>> model = cs.reactions("0 -> A @ k", "A -> 0 @ 0.5", parameters={"k": 10})
    >>> f"{cs.stationary(model, 'A', rng=1)['A']:.1f}"
    '20.0'
    """
    for argument, given in (("initial", initial), ("parameters", parameters)):
        if not isinstance(given, Mapping | None):
            raise ModelError(f"{argument}={given!r:.80} must be a mapping, such as {{'A': 10}}")
    statements = [("", statement) for text in _texts(lines) for _, statement in _statements(text)]
    return _build(_Network(statements), initial or {}, parameters or {}, combinatorial, "")


def read_reactions(path: PathLike, constants: Mapping[str, float]) -> CTMC:
    """The network of a text file. `constants` sets parameters and initial counts."""
    lines = _statements(read_text(path, limit=MAX_FILE_BYTES))
    network = _Network([(f"{path}, line {number}", statement) for number, statement in lines])
    known = {*network.species, *network.values, *names_in(r.rate for r in network.reactions)}
    for name in constants:
        if name not in known:
            raise ModelError(f"{path}: {unknown_name(name, 'the reactions', known, 'constant')}")
    network.values |= constants
    return _build(network, {}, {}, True, str(path))


def is_reactions(text: str) -> bool:
    """Whether a text is mostly reactions and values, even if some of them are faulty."""
    statements = [statement for _, statement in _statements(text)]
    arrows = [statement for statement in statements if _ARROW.search(statement)]
    values = sum(_VALUE.fullmatch(statement) is not None for statement in statements)
    return any("@" in arrow for arrow in arrows) and 2 * (len(arrows) + values) >= len(statements)


class _Network:
    """The reactions and the values of statements, each of which comes with its place or ""."""

    def __init__(self, statements: Iterable[tuple[str, str]]) -> None:
        self.reactions: list[_Reaction] = []
        self.values: dict[str, float] = {}
        for place, statement in statements:
            with _placed(place):
                if value := _VALUE.fullmatch(statement):
                    self._set(value[1], value[2])
                else:
                    self.reactions += _read(statement, place)
        sides = (side for r in self.reactions for side in (r.reactants, r.products))
        self.species = dict.fromkeys(name for side in sides for name in side)

    def _set(self, name: str, text: str) -> None:
        if name in self.values:
            raise ModelError(f"{name!r} is given a value twice: keep one of them")
        formula = parse(text)
        if names_in([formula]):
            raise ModelError(f"the value of {name!r} is {text!r:.80}: it must be a number")
        self.values[name] = evaluate(formula, {})


@contextlib.contextmanager
def _placed(place: str) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise (ModelError(f"{place}: {error}") if place else error) from None


def _build(
    network: _Network,
    initial: Mapping[str, float],
    parameters: Mapping[str, float],
    combinatorial: bool,
    path: str,
) -> CTMC:
    species, model, prefix = network.species, CTMC(), f"{path}: " if path else ""
    with _placed(path):
        if not species:
            raise ModelError(f"there is no reaction with a species: {_FORM}")
        for name in initial:
            if name not in species:
                raise unknown_name(str(name), "initial", species)
        used = names_in(r.rate for r in network.reactions) | species.keys()
        for name in network.values:
            if name not in used:
                warn(f"{prefix}{name!r} is given a value, but no reaction uses it: is it misspelt?")
        for name in species:
            model.var(name, initial=initial.get(name, network.values.get(name, 0)))
        stated = {name: value for name, value in network.values.items() if name not in species}
        for name, value in (stated | dict(parameters)).items():
            model.param(name, value)
    for r in network.reactions:
        with _placed(r.place):
            _check_rate(model, r)
            name = f"the reaction {r.name!r}" + (f" of {r.place}" if r.place else "")
            add_reaction(model, name, _propensity(r, combinatorial), r.change, "reactions")
    model.rewards = default_rewards(model, {})
    _warn_of_twins(model, network, prefix)
    return model


def _warn_of_twins(model: CTMC, network: _Network, prefix: str) -> None:
    """A species that is always 0, beside one that differs only in case, is a slip of the hand."""
    made = {name for r in network.reactions for name, step in r.change.items() if step > 0}
    spellings = defaultdict(list)
    for name in network.species:
        spellings[name.casefold()].append(name)
    for name in network.species:
        twins = [other for other in spellings[name.casefold()] if other != name]
        if twins and name not in made and not model._variables[name].initial:
            warn(
                f"{prefix}the species {name!r} starts at 0 and is never made, and {twins[0]!r} "
                "differs from it only in case: if they are one species, spell them alike"
            )


def _texts(lines: Iterable[str | Iterable[str]]) -> Iterator[str]:
    for item in lines:
        for text in item if isinstance(item, Iterable) and not isinstance(item, str) else [item]:
            if not isinstance(text, str):
                raise ModelError(f"{text!r:.80} is not a reaction: {_FORM}")
            yield text


def _statements(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.splitlines(), 1):
        for part in line.partition("#")[0].split(";"):
            if part.strip():
                yield number, part.strip()


def _read(line: str, place: str) -> list[_Reaction]:
    """The reaction on a line, or its two directions."""
    equation, at, rate_text = line.partition("@")
    label, _, equation = equation.rpartition(":")
    arrows = list(_ARROW.finditer(equation))
    if len(arrows) != 1 or not at:
        cause = "it needs exactly one arrow" if len(arrows) != 1 else "it has no @ and rate"
        raise _unreadable(line, cause)
    left = _side(equation[: arrows[0].start()], line)
    right = _side(equation[arrows[0].end() :], line)
    directions = [(left, right), (right, left)] if arrows[0][1] else [(left, right)]
    rates = _split_rates(rate_text.removeprefix("="))
    if len(rates) != len(directions):
        wanted = "two rates" if arrows[0][1] else "one rate, with a decimal point"
        raise _unreadable(line, f"its arrow takes {wanted}")
    found = []
    for (reactants, products), rate in zip(directions, rates, strict=True):
        name = f"{_show(reactants)} -> {_show(products)}"
        name = f"{label.strip()}: {name}" if label.strip() else name
        try:
            mass_action = rate_text[:1] != "="
            found.append(_Reaction(name, reactants, products, parse(rate), mass_action, place))
        except ModelError as error:
            raise ModelError(f"in the reaction {line!r:.200}, {error}") from None
    return found


def _unreadable(line: str, cause: str) -> ModelError:
    return ModelError(f"cannot read the reaction {line!r:.200}: {cause}; {_FORM}")


def _side(text: str, line: str) -> dict[str, int]:
    counts: dict[str, int] = {}
    if text.strip().lower() in _EMPTY:
        return counts
    for term in map(str.strip, text.split("+")):
        match = _TERM.fullmatch(term)
        if match is None:
            raise _unreadable(line, f"{term!r:.80} is not a species with a whole coefficient")
        counts[match[2]] = counts.get(match[2], 0) + int(match[1] or 1)
    return counts


def _show(side: Mapping[str, int]) -> str:
    return " + ".join(name if n == 1 else f"{n} {name}" for name, n in side.items()) or "0"


def _split_rates(text: str) -> list[str]:
    """Split at the commas that are outside the parentheses of calls."""
    rates, depth, start = [], 0, 0
    for at, character in enumerate(text):
        depth += (character == "(") - (character == ")")
        if character == "," and depth == 0:
            rates.append(text[start:at].strip())
            start = at + 1
    return [*rates, text[start:].strip()]


def _check_rate(model: CTMC, reaction: _Reaction) -> None:
    place = f"the rate of {reaction.name!r}"
    names = names_in([reaction.rate])
    try:
        model._check_names([reaction.rate], place)
    except ModelError as error:
        name = min(names - model._variables.keys() - model._parameters.keys())
        argument = "constants" if reaction.place else "parameters"
        raise ModelError(
            f"{error}. Give a constant its value on a line such as {name} = 0.5, or pass "
            f"{argument}={{{name!r}: VALUE}}"
        ) from None
    if reaction.mass_action and names & reaction.reactants.keys():
        raise ModelError(
            f"{place} names one of its reactants, which mass action would count again: give "
            "only the constant after @, or write @= before the whole propensity"
        )
    if names <= model._parameters.keys():
        value = evaluate(reaction.rate, model._parameters)
        if not 0 <= value < math.inf:
            raise ModelError(f"{place} is {value:g}: it must be finite and at least 0")


def _propensity(reaction: _Reaction, combinatorial: bool) -> Expr:
    rate = reaction.rate
    if not reaction.mass_action:
        return rate
    if max(reaction.reactants.values(), default=0) > MAX_ORDER:
        raise ModelError(
            f"{reaction.name!r} consumes more than {MAX_ORDER} molecules of one species, the "
            "limit for mass action: write @= before a propensity of your own"
        )
    orderings = math.prod(map(math.factorial, reaction.reactants.values()))
    if combinatorial and orderings > 1:
        rate = rate / orderings
    for name, count in reaction.reactants.items():
        for taken in range(count):
            rate = rate * (symbol(name) - taken if taken else symbol(name))
    return rate
