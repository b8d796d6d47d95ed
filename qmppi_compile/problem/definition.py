"""A checked problem in one exact form, and the way back from it to keywords."""

from collections.abc import Container, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import sympy

from qmppi_compile.problem.language.constants import Matrix, Vector
from qmppi_compile.problem.language.nodes import INFINITY, Component
from qmppi_compile.problem.language.printer import quoted, to_json, to_text
from qmppi_compile.problem.tables import Array, Table

Limits = tuple[sympy.Expr | None, ...]
Ranges = dict[str, tuple[sympy.Expr, sympy.Expr]]
#: Where a value stands in the keywords: (key,), or ("tables", name, key).
Path = tuple[str, ...]
#: The key under which `to_keywords` keeps a definition's `dependent`.
AS_WRITTEN = "as_written"


class KeyFormula(NamedTuple):
    """An expression with its constant [let] names folded in.

    Attributes:
        uses: The names that it reads, directly or through [let].
        size: Its number of operations if every [let] name were written out.
    """

    expression: sympy.Expr
    uses: frozenset[str]
    size: int


@dataclass(frozen=True)
class Definition:
    """A checked problem. Every number is an exact sympy constant.

    Attributes:
        inputs: The input names that were given, which may be none.
        sigmas, stds: A matrix for each step, or a single one for all of them. `sigmas` is None if
            the spread was given as `input_std`.
        nominal_rows: One row for each step, or a single row for all of them.
        formulas: Each expression by its key, ready to evaluate.
        period: The control period, if that key was given.
        final_time: T, if it was given in place of dt.
        R: The cost of the input, if it was given. `matched` is the temperature that goes with it.
        is_temperature_given: If not, it is the matched one, and follows R and the spread.
        dependent: The numbers that were written in terms of [let] names or arrays, as they were
            written but as plain data, so that they can follow other values.
    """

    name: str
    state: tuple[str, ...]
    inputs: tuple[str, ...]
    x0: Vector
    steps: int
    dt: sympy.Expr
    temperature: sympy.Expr
    sigmas: tuple[Matrix, ...] | None
    stds: tuple[Matrix, ...]
    input_min: Limits
    input_max: Limits
    nominal_rows: Matrix
    control_cost: sympy.Expr
    f: Vector | None
    G: Matrix | None
    scheme: str
    next: Vector | None
    q: sympy.Expr
    phi: sympy.Expr | None
    cost_at: str
    let: tuple[tuple[sympy.Symbol, sympy.Expr], ...]
    bounds: Ranges
    x0_bounds: Ranges
    tables: dict[str, Table]
    formulas: dict[str, KeyFormula]
    period: sympy.Expr | None = None
    noise_levels: int = 2
    arrays: dict[str, Array] = field(default_factory=dict)
    dependent: dict[Path, Any] = field(default_factory=dict)
    final_time: sympy.Expr | None = None
    R: Matrix | None = None
    matched: sympy.Expr | None = None
    is_temperature_given: bool = True

    @property
    def names(self) -> set[str]:
        """All that the problem itself names."""
        let = (symbol.name for symbol, _ in self.let)
        return {*self.state, *self.inputs, *let, *self.arrays, *self.tables}

    @property
    def varies_by_step(self) -> str | None:
        """What makes one step differ from another, in words; None if nothing does."""
        if len(self.stds) > 1 or len(self.nominal_rows) > 1:
            return f"{'the spread' if len(self.stds) > 1 else 'nominal'} has an entry for each step"
        formulas = (item for item in self.formulas.items() if not item[0].startswith("let."))
        return next((f"{key} uses the step index k" for key, x in formulas if "k" in x.uses), None)

    @property
    def std(self) -> Matrix:
        """That of step 0."""
        return self.stds[0]

    @property
    def nominal(self) -> Matrix:
        """One row for each step."""
        return self.nominal_rows * (self.steps // len(self.nominal_rows))


def to_keywords(definition: Definition) -> dict[str, Any]:
    """Strict JSON with the keys of a problem file. Keys with nothing to say are left out."""
    written = model_keywords(definition)
    for key, data in (("arrays", definition.arrays), ("tables", definition.tables)):
        if data:
            written[key] = {quoted(name): each.to_dict() for name, each in data.items()}
    if definition.dependent:
        written[AS_WRITTEN] = [
            deepcopy({"key": list(path), "expression": each, "value": value_at(written, path)})
            for path, each in definition.dependent.items()
        ]
    return written


def value_at(keywords: Any, path: Path) -> Any:
    """What stands at this path, or None. A table's values may be packed."""
    for key in path:
        if not isinstance(keywords, Mapping):
            return None
        keywords = keywords.get("packed" if key == "values" and "packed" in keywords else key)
    return keywords


def as_one(entries: tuple[Any, ...] | None) -> Any:
    """The vector or the matrix expression that these are the entries of, or else the entries."""
    first = entries[0][0] if entries and isinstance(entries[0], tuple) else entries and entries[0]
    return first.args[0] if isinstance(first, Component) else entries


def model_keywords(definition: Definition) -> dict[str, Any]:
    """`to_keywords`, without the arrays and the tables."""
    rows, sigmas = definition.nominal_rows, definition.sigmas
    keywords = {
        "name": definition.name,
        "state": [quoted(name) for name in definition.state],
        "inputs": [quoted(name) for name in definition.inputs] or None,
        "x0": definition.x0,
        "steps": definition.steps,
        "dt" if definition.final_time is None else "T": definition.final_time or definition.dt,
        "period": definition.period,
        "temperature": definition.temperature if definition.is_temperature_given else None,
        "R": definition.R and _compact(definition.R),
        "sigma" if sigmas else "input_std": _spread(sigmas or definition.stds),
        "noise_levels": definition.noise_levels if definition.noise_levels > 2 else None,
        "input_min": definition.input_min if set(definition.input_min) != {None} else None,
        "input_max": definition.input_max if set(definition.input_max) != {None} else None,
        "nominal": rows[0] if len(rows) == 1 else rows,
        "control_cost": definition.control_cost,
        "f": as_one(definition.f),
        "G": as_one(definition.G),
        "scheme": definition.scheme if definition.f else None,
        "next": as_one(definition.next),
        "q": definition.q,
        "phi": definition.phi,
        "cost_at": definition.cost_at,
        "let": {symbol.name: expression for symbol, expression in definition.let} or None,
        "bounds": definition.bounds or None,
        "x0_bounds": definition.x0_bounds or None,
    }
    names = definition.names
    return {key: _json(value, names) for key, value in keywords.items() if value is not None}


def _spread(matrices: tuple[Matrix, ...]) -> object:
    return _compact(matrices[0]) if len(matrices) == 1 else {"by_step": [*map(_compact, matrices)]}


def _compact(matrix: Matrix) -> object:
    """The diagonal, if that says it all."""
    for i, row in enumerate(matrix):
        if row[i].is_negative or any(entry != 0 for j, entry in enumerate(row) if j != i):
            return matrix
    return [row[i] for i, row in enumerate(matrix)]


def _json(value: object, names: Container[str]) -> Any:
    if isinstance(value, dict):
        return {quoted(name): _json(item, names) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json(item, names) for item in value]
    if isinstance(value, sympy.Expr) and value in (sympy.oo, -sympy.oo):
        return ("-" if value < 0 else "") + to_text(INFINITY, names)
    return to_json(value, names) if isinstance(value, sympy.Expr) else value
