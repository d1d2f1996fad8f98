"""Respells the Python arguments in a message as the options of the command line."""

from __future__ import annotations

import re
from collections.abc import Iterable

# Their names are no ordinary words, so they are options wherever they stand.
_DISTINCT = "max_time|max_states|confidence_level|rtol|atol"
# These are options only before an equals sign.
_WORDS = "initial|kind|normalize|transpose|scale|sheet|workers|replications|checkpoint|route|rng"
_RENAMED = {"rng": "seed", "l1_tol": "rtol"}
_PHRASES = {
    r"constants=\{'(\w+)': (\w+|\.\.\.)\}": r"--const \1=\2",
    r"; in Python, [^;]*$": "",
    r", or None$": "",
    r"cs\.where": "where(condition, a, b)",
    r"(?<![\w.])(?=cs\.\w)": "Python's ",
}
# The user's own words: names in quotes, and the variables of a state.
_VERBATIM = r"""(?<![\w=])'[^']*'|"[^"]*"|state \([^()]*\)|--const \S+"""
_OPTION = (
    rf"(?<![\w.-])(?:(?P<name>{_DISTINCT}|l1_tol|{_WORDS})=(?P<value>'[^']*'|[^\s,:;]*)"
    rf"|(?P<bare>{_DISTINCT})\b)"
)


def as_options(message: str, paths: Iterable[str | None] = ()) -> str:
    """`paths` stay as they are, whatever they hold."""
    for phrase, replacement in _PHRASES.items():
        message = re.sub(phrase, replacement, message)
    kept = "".join(f"{re.escape(path)}|" for path in paths if path)
    return re.sub(f"{kept}{_VERBATIM}|{_OPTION}", _respelt, message)


def _respelt(match: re.Match[str]) -> str:
    name, value = match["name"] or match["bare"], match["value"] or "True"
    if name is None:
        return match[0]
    option = "--" + _RENAMED.get(name, name).replace("_", "-")
    if re.fullmatch(r"'[\w.-]+'", value):
        value = value[1:-1]
    return option + (value.removeprefix("True") if value in ("True", "True.") else f" {value}")
