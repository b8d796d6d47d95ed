"""A problem with some keywords or values changed.

Its keywords are read again as they were written, so that it equals one that was written that way.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import sympy

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem import limits
from qmppi_compile.problem.definition import Definition, model_keywords
from qmppi_compile.problem.language.from_sympy import SHARED_NAME
from qmppi_compile.problem.language.printer import quoted, to_json
from qmppi_compile.problem.language.sharing import post_order
from qmppi_compile.problem.messages import located, shown, suggestion
from qmppi_compile.problem.reading.as_written import put
from qmppi_compile.problem.reading.inputs import read_nominal
from qmppi_compile.problem.reading.keywords import (
    KEYS,
    check_ranges,
    read_definition,
    read_x0,
    reader_for,
    widened,
)
from qmppi_compile.problem.reading.tables import revised_section, section_of
from qmppi_compile.problem.reading.values import leaves, read_section

# Giving the key on the left drops those on the right.
_ALTERNATIVES = {
    "sigma": ["input_std"],
    "input_std": ["sigma"],
    "next": ["f", "G", "scheme"],
    "f": ["next"],
    "T": ["dt"],
    "dt": ["T"],
}


def replaced(definition: Definition, changes: Mapping[str, Any]) -> Definition:
    """With other values for these keys."""
    kept = {key: value for key, value in _keywords(definition).items() if key not in changes}
    for key, others in _ALTERNATIVES.items():
        if changes.get(key) is not None:
            kept |= {other: None for other in others if other not in changes}
    keywords = _with_shared(kept | dict(changes), definition)
    return read_definition(keywords, definition.steps, kept.keys())


def moved(definition: Definition, changes: Mapping[str, Any]) -> Definition | None:
    """`replaced`, without reading the expressions again. None unless only numbers have moved."""
    if changes.keys() - {"x0", "nominal"} or any(value is None for value in changes.values()):
        return None
    reader = reader_for(definition)
    fields: dict[str, Any] = {}
    try:
        if "x0" in changes:
            fields["x0"] = read_x0(changes["x0"], len(definition.state), reader)
        if "nominal" in changes:
            count = len(definition.std)
            fields["nominal_rows"] = read_nominal(
                changes["nominal"], definition.steps, count, reader
            )
    except ProblemError:
        return None
    if reader.dependent:
        return None
    dependent = {path: x for path, x in definition.dependent.items() if path[0] not in changes}
    definition = widened(dataclasses.replace(definition, dependent=dependent, **fields))
    check_ranges(definition)
    return definition


def _keywords(definition: Definition) -> dict[str, Any]:
    """Like `to_dict`, but the data is shared, and each number is as it was written."""
    keywords = model_keywords(definition) | {
        "arrays": {quoted(name): array for name, array in definition.arrays.items()},
        "tables": {quoted(name): section_of(table) for name, table in definition.tables.items()},
    }
    if all(entry == 0 for row in definition.nominal_rows for entry in row):
        # The default fits any number of inputs.
        del keywords["nominal"]
    for path, written in definition.dependent.items():
        keywords = put(keywords, path, written)
    return keywords


def _with_shared(keywords: dict[str, Any], definition: Definition) -> dict[str, Any]:
    """The keywords, with just those names of sympy's shared values that they use under [let]."""
    shared = {x.name: value for x, value in definition.let if SHARED_NAME.fullmatch(x.name)}
    if not shared:
        return keywords
    section = read_section("let", keywords.get("let"), limits.OPERATIONS)
    let = {quoted(name): value for name, value in section.items() if name not in shared}
    given = [*leaves([let, *(keywords.get(key) for key in ("f", "G", "next", "q", "phi"))])]
    nodes = post_order(leaf for leaf in given if isinstance(leaf, sympy.Basic))
    texts = [*(x for x in given if isinstance(x, str)), *(x.name for x in nodes if x.is_Symbol)]
    used = {name for text in texts for name in SHARED_NAME.findall(text)}
    for name, value in reversed(shared.items()):
        if name in used:
            used.update(symbol.name for symbol in value.free_symbols)
    names = definition.names
    let |= {name: to_json(value, names) for name, value in shared.items() if name in used}
    return keywords | {"let": let}


def with_values(definition: Definition, values: Mapping[str, Any]) -> Definition:
    """Raises ProblemError unless each name is a constant under [let], an array or a table."""
    keywords = _keywords(definition)
    let = {symbol.name: definition.formulas[f"let.{symbol.name}"] for symbol, _ in definition.let}
    variables = {*definition.state, *definition.inputs, "k"}
    constants = [name for name, formula in let.items() if variables.isdisjoint(formula.uses)]
    for name, value in values.items():
        if value is None:
            raise ProblemError(f"{name}: needs a value, not None")
        if name in constants:
            keywords["let"][quoted(name)] = value
        elif name in definition.arrays or name in definition.tables:
            key = "arrays" if name in definition.arrays else "tables"
            with located(f"{key}.{name}"):
                keywords[key][quoted(name)] = revised_section(keywords[key][quoted(name)], value)
        elif name in let:
            varying = min(variables & let[name].uses)
            raise ProblemError(f"let.{name}: depends on {varying}, so it is no value to be set")
        else:
            advice = suggestion(
                name, [*constants, *definition.arrays, *definition.tables], "values"
            )
            if name in KEYS:
                advice = f"It is a key: use problem.replace({name}=...), or give it a [let] name."
            raise ProblemError(f"{shown(name)} is no [let] constant, array or table. {advice}")
    return read_definition(_with_shared(keywords, definition), definition.steps, keywords.keys())
