"""The syntax of all of PRISM's properties, to tell one that is skipped from a mistake."""

from __future__ import annotations

import functools
import re
from collections.abc import Container

import lark

from .syntax import Place

# Only well-formedness matters here, so all binary operators are alike. The letters of operators
# are also names in many models, and Earley's algorithm tries both readings.
_GRAMMAR = r"""
start: state
state: operand (infix operand)*
operand: prefix* (atom | "(" state ")")
path: step ((infix | binary_time bound*) step)*
step: (prefix | unary_time bound*)* (atom | "(" path ")")
prefix: "!" | "-"
infix: LOGIC | compare | "=" | "+" | "-" | "*" | "/" | "^" | "?" state ":"
compare: "<" | "<=" | ">" | ">="
unary_time: "X" | "F" | "G"
binary_time: "U" | "W" | "R"
bound: ","? ("^"? "{" limit ("," limit)* "}")? span | "^" "{" limit ("," limit)* "}"
span: (compare | "=") state | "[" state "," state "]"
limit: (name ("{" state "}")? | STRING) span?

atom: NUMBER | STRING | name | name "(" argument ("," argument)* ")" | operator
argument: state | LOGIC | "+"
operator: chance modifier? query "[" path (GIVEN path)? filter* "]"
        | share modifier? query "[" path filter* "]"
        | mean modifier? (index ("/" index)?)? query "[" earned filter* "]"
        | ("E" | "A") "[" path "]"
chance: "P" | "Pmin" | "Pmax" | "T" | "Tmin" | "Tmax"
share: "S" | "Smin" | "Smax" | "LRA" | "LRAmin" | "LRAmax"
mean: "R" | "Rmin" | "Rmax"
modifier: "(" name ")"
index: "{" state "}"
query: ("min" | "max")? ("=" "?" | compare state)
earned: "S" | "LRA" | "C" bound* | "I" "=" state | timed
timed: prefix* unary_time bound* path | "(" timed ")" (infix path)?
     | path binary_time bound* path
filter: "{" state "}"
name: NAME | chance | share | mean | unary_time | "U" | "W" | "C" | "I" | "E" | "A" | "min" | "max"

GIVEN.2: "||"
LOGIC: "<=>" | "=>" | "!=" | "&" | "|"
NAME: /[A-Za-z_][A-Za-z_0-9]*/
STRING: /"[^"\n]+"/
NUMBER: /(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?/
%ignore /\s+/
"""
_BARE_INDEX = re.compile(r"\bR(?:min|max)?\s*\{\s*([A-Za-z_]\w*)\s*\}")
_NO_OPERAND = re.compile(r"\[\s*([XFG])\s*\]")
# Earley's algorithm is cubic at worst, so longer properties are only checked for their brackets.
MAX_CHECKED_LENGTH = 2000


def check_property(text: str, place: Place, constants: Container[str]) -> None:
    """Refuse a text that is no property in the notation of PRISM or of Storm."""
    start = f"syntax error in {text!r:.200}"
    for name in _BARE_INDEX.findall(text):
        if name not in constants:
            raise place.error(f'{start}: the name of a reward needs double quotes, R{{"{name}"}}')
    if alone := _NO_OPERAND.search(text):
        raise place.error(f"{start}: a condition must follow {alone[1]}")
    if len(text) > MAX_CHECKED_LENGTH:
        return
    try:
        _parser().parse(text)
    except lark.UnexpectedEOF:
        raise place.error(f"{start}: the property ends too soon") from None
    except lark.UnexpectedInput as error:
        rest = text[error.pos_in_stream :]
        raise place.error(f"{start}: {rest!r:.40} is unexpected") from None


@functools.cache
def _parser() -> lark.Lark:
    return lark.Lark(_GRAMMAR, parser="earley", lexer="basic", ambiguity="forest")
