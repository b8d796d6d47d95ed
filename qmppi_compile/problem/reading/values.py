"""Reading one value, in whichever form it was given: a number, text, sympy, a list or an array."""

import datetime
import math
import numbers
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import sympy
from sympy.matrices.expressions.matexpr import MatrixElement

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem import limits
from qmppi_compile.problem.data_files.arrays import as_numpy, shortest_decimals
from qmppi_compile.problem.flattening.flattener import Flattener
from qmppi_compile.problem.flattening.infinities import extended_value
from qmppi_compile.problem.flattening.vectors import constants, described, places_of
from qmppi_compile.problem.language.build import may_be_vector, negative, substitute
from qmppi_compile.problem.language.constants import Vector, from_decimal, from_ratio
from qmppi_compile.problem.language.from_sympy import SympyReader, variable_name
from qmppi_compile.problem.language.nodes import INFINITY, Stack
from qmppi_compile.problem.language.parser import parse
from qmppi_compile.problem.language.scope import Scope, checked_name
from qmppi_compile.problem.messages import counted, located, shown, suggestion
from qmppi_compile.problem.tables import Array


class ValueReader:
    """Reads expressions and numbers with the names of one problem.

    Attributes:
        constants: The [let] names that have a constant value. Any number may use them.
        dependent: The keys of the numbers that were written in terms of such names.
    """

    def __init__(self, scope: Scope, arrays: Mapping[str, Array] | None = None) -> None:
        self.scope = scope
        self.sympy = SympyReader(scope)
        self.constants: dict[sympy.Symbol, sympy.Expr] = {}
        self.dependent: set[str] = set()
        self._flattener = Flattener(arrays or {}, None)
        self._vector_names = set(map(sympy.Symbol, arrays or ()))
        # Only a problem with vectors needs its [let] names flattened while it is read.
        self._unflattened: list[tuple[sympy.Symbol, sympy.Expr]] = []

    def expression(self, key: str, value: object) -> sympy.Expr:
        """An expression, with its names left as they are."""
        with located(key):
            return self._expression(key, single(value))

    def vector(self, key: str, value: object) -> sympy.Expr:
        """`expression`, where a list or a matrix of them is a vector."""
        if isinstance(value, sympy.MatrixBase | sympy.MatrixExpr) and value.shape != (1, 1):
            with located(key):
                return self._from_sympy(key, value)
        return self._listed(key, value if is_list(single(value)) else single(value), limits.AXES)

    def _listed(self, key: str, value: object, axes: int) -> sympy.Expr:
        if not (axes and is_list(value) and (items := plain(value))):
            return self.expression(key, value)
        self.scope.spend(len(items))
        return Stack(*(self._listed(f"{key}[{i}]", x, axes - 1) for i, x in enumerate(items)))

    def define(self, symbol: sympy.Symbol, expression: sympy.Expr) -> sympy.Expr:
        """Take note of a [let] name. Returns its value if that is a number, else as it was."""
        value = self.flattened(f"let.{symbol.name}", expression)
        if value is not None and value.ndim:
            self._vector_names.add(symbol)
        elif value is not None and (found := constants(self._flattener.code, value)) is not None:
            expression = found.item()
        if expression.is_number or expression in (INFINITY, negative(INFINITY)):
            self.constants[symbol] = expression
        else:
            self._unflattened.append((symbol, expression))
        return expression

    def folded(self, expression: sympy.Expr) -> sympy.Expr:
        """The expression with the values of the constant [let] names in it."""
        return substitute(expression, self.constants, self._vector_names)

    def flattened(self, key: str, expression: sympy.Expr) -> np.ndarray | None:
        """The value of an expression that has to do with vectors; None for any other."""
        return (
            self._flat(key, expression) if may_be_vector(expression, self._vector_names) else None
        )

    def _flat(self, key: str, expression: sympy.Expr) -> np.ndarray:
        for symbol, own in self._unflattened:
            self._flattener.define(symbol, own)
        self._unflattened.clear()
        return self._flattener.value(expression, key)

    def check_matrices(self) -> None:
        """Each `MatrixSymbol` must have the shape of what it stands for."""
        for value, shape in sorted(self.scope.matrices, key=str):
            name = str(value) if value.is_Symbol else str(min(map(str, value.free_symbols)))
            found = self.flattened(name, value)
            found = np.array(0) if found is None else found
            claimed, actual = ([x for x in each if x != 1] for each in (shape, found.shape))
            if len(claimed) != len(actual) or any(
                x.is_Integer and x != y for x, y in zip(claimed, actual)
            ):
                raise ProblemError(
                    f"{name}: is {described(found)}, but its MatrixSymbol has the shape {shape}"
                )

    def listed(self, key: str, value: object) -> object:
        """Text or a symbol that stands for a constant vector, as lists. Anything else as it is."""
        if not isinstance(value, str | sympy.Symbol):
            return value
        found = self._constants(key, self.expression(key, value))
        return found.tolist() if found.ndim else value

    def number(self, key: str, value: object, infinity: sympy.Expr | None = None) -> sympy.Expr:
        """An exact constant, which is finite unless it is this one of sympy's infinities."""
        number = self.expression(key, value)
        if number.is_Rational:
            return number
        found = self._constants(key, number)
        if found.size > 1:
            raise ProblemError(f"{key}: must be one number, not {described(found)}")
        if (number := found.item()) in (sympy.oo, -sympy.oo) and number != infinity:
            allowed = "Only a cost or a limit may be infinite."
            if infinity is not None:
                allowed = f"For no limit on this side, write {float(infinity)}."
            raise ProblemError(f"{key}: is not a finite number. {allowed}")
        return number

    def _constants(self, key: str, written: sympy.Expr) -> np.ndarray:
        """The exact value of each entry, which may be infinite."""
        if written.free_symbols:
            self.dependent.add(key)
        with located(key):
            expression = self.folded(written)
        if expression.is_number:
            return np.array(expression, object)
        value, code = self._flat(key, expression), self._flattener.code
        with located(key):
            found = [extended_value(code, x) for x in places_of(code, value).ravel().tolist()]
            if None in found:
                names = ", ".join(sorted(map(str, expression.free_symbols))) or "a table"
                raise ProblemError(f"must be a constant, but depends on {names}")
        return np.array(found, object).reshape(value.shape)

    def positive(self, key: str, value: object) -> sympy.Expr:
        """An exact constant above zero."""
        number = self.number(key, value)
        if not float(number) > 0:
            raise ProblemError(f"{key}: must be positive, not {float(number):g}")
        return number

    def numbers(self, key: str, values: Iterable[object]) -> Vector:
        """Exact constants, one for each entry."""
        return tuple(self.number(f"{key}[{index}]", value) for index, value in enumerate(values))

    def _from_sympy(self, key: str, value: object) -> sympy.Expr:
        return self.sympy.read(re.split(r"[.\[]", key)[0], value)

    def _expression(self, key: str, value: object) -> sympy.Expr:
        if isinstance(value, str):
            return parse(value, self.scope)
        if is_list(value) or isinstance(value, bool | np.bool_ | Mapping):
            raise ProblemError(f"must be one number or expression, not {shown(value)}")
        if isinstance(value, sympy.Rational):
            return from_ratio(value.p, value.q)
        if isinstance(value, sympy.Basic):
            return self._from_sympy(key, value)
        if isinstance(value, np.timedelta64 | datetime.timedelta):
            raise ProblemError(
                f"{shown(value)} has a unit. For its seconds, divide it by np.timedelta64(1, 's')."
            )
        if isinstance(value, numbers.Rational):
            return from_ratio(int(value.numerator), int(value.denominator))
        if isinstance(value, numbers.Real | Decimal):
            if value in (math.inf, -math.inf):
                return INFINITY if value == math.inf else negative(INFINITY)
            return from_decimal(str(value))
        if _is_array(value):
            as_numpy(value)
        advice = " Write it with sympy, or as text." if callable(value) else ""
        raise ProblemError(f"must be a number or an expression, not {shown(value)}.{advice}")


def plain(value: Any) -> Any:
    """Arrays and matrices as nested lists; anything else as it is."""
    if _is_array(value):
        try:
            array = shortest_decimals(as_numpy(value))
        except ProblemError:
            return value  # It is refused as a number, where its key is known.
        if array.dtype.kind in "mM":
            # As a list, times would be bare counts of their unit.
            return [plain(item) for item in array] if array.ndim else array[()]
        return np.ma.filled(array.astype(object), math.nan).tolist()
    if isinstance(value, sympy.MatrixExpr) and not isinstance(value, sympy.MatrixBase):
        try:
            return value.as_explicit().tolist()
        except NotImplementedError:
            return [
                [MatrixElement(value, i, j) for j in range(value.cols)] for i in range(value.rows)
            ]
    if hasattr(value, "tolist") and not isinstance(value, np.generic | type):
        return value.tolist()
    return list(value) if isinstance(value, tuple | range | sympy.Tuple) else value


def _is_array(value: object) -> bool:
    if isinstance(value, np.generic | sympy.Basic | sympy.MatrixBase | sympy.NDimArray):
        return False
    return any(hasattr(type(value), name) for name in ("__array__", "toarray"))


def is_infinite(item: object, infinity: float) -> bool:
    """Whether the item is this infinity, as a number or as text."""
    if isinstance(item, str):
        return item.strip().lower().replace("−", "-").removeprefix("+") == str(infinity)
    return isinstance(item, numbers.Real | sympy.Number) and item == infinity


def is_list(value: object) -> bool:
    return isinstance(plain(value), list)


def leaves(value: object) -> Iterator[Any]:
    """All that stands in sections, lists and explicit matrices, however they are nested."""
    pending = [value]
    while pending:
        item = pending.pop()
        if isinstance(item, Mapping):
            pending += reversed([*item.values()])
        elif isinstance(item, sympy.MatrixBase | sympy.NDimArray):
            pending.append(plain(item))
        elif isinstance(item, list | tuple) or (
            isinstance(item, np.ndarray) and item.dtype == object
        ):
            pending += reversed(plain(item)) if np.iterable(item) else [plain(item)]
        else:
            yield item


def single(value: object) -> object:
    """The entry of a list of one, or of a 1×1 matrix; anything else as it is."""
    for _ in range(2):
        value = plain(value)
        if isinstance(value, list) and len(value) == 1:
            value = value[0]
    return value


def entries(value: object) -> list[Any]:
    """The entries of a list, a row or a column. A bare value is a list of one."""
    items = plain(value)
    if not isinstance(items, list):
        return [items]
    if len(items) == 1 and is_list(items[0]):
        items = plain(items[0])
    return [single(item) for item in items]


def sized(key: str, value: object, count: int, noun: str, *, repeat: bool = False) -> list[Any]:
    """Exactly `count` entries, one for each `noun`. With `repeat`, a bare value serves for all."""
    if isinstance(value, Mapping):
        raise ProblemError(f"{key}: needs a list, one entry for each {noun}, not values by name.")
    items = entries(value)
    if repeat and not is_list(value):
        return items * count
    if len(items) != count:
        split = len(items) > count and list(map(type, items)).count(int) >= 2
        advice = " If a comma is a decimal comma, write a point." if split else ""
        raise ProblemError(
            f"{key}: has {counted(len(items), 'entry')}, but needs {count}, one for each {noun}."
            f"{advice}"
        )
    return items


def read_name(value: object) -> str:
    """The name that text or a symbol declares."""
    if isinstance(value, str):
        return checked_name(value)
    name = variable_name(value)
    if name is None:
        raise ProblemError(f"{shown(value)} is not a name or a symbol")
    return checked_name(name, any_spelling=True)


def read_names(key: str, value: object, limit: int) -> tuple[str, ...]:
    """A list of names, or one text that holds them: "x, y"."""
    items = re.split(r"\s*,\s*|\s+", value.strip()) if isinstance(value, str) else entries(value)
    with located(key):
        if not 1 <= len(items) <= limit:
            raise ProblemError(f"has {counted(len(items), 'name')}, but needs from 1 to {limit}")
        return tuple(map(read_name, items))


def read_section(key: str, value: Any, limit: int) -> dict[str, Any]:
    """A section such as [let], given as a mapping or as pairs, with its names checked."""
    if value is None:
        return {}
    pairs = list(value.items()) if isinstance(value, Mapping) else plain(value)
    section: dict[str, Any] = {}
    with located(key):
        if not isinstance(pairs, list) or not all(is_list(p) and len(p) == 2 for p in pairs):
            raise ProblemError(f"must be a section of name = value lines, not {shown(value)}")
        if len(pairs) > limit:
            raise ProblemError(f"has {len(pairs):,} names; the limit is {limit:,}")
        for written, item in pairs:
            name = read_name(written)
            if name in section:
                raise ProblemError(f"the name {name!r} is used twice")
            section[name] = item
    return section


def read_keys(
    given: Mapping[Any, Any], known: Sequence[str], hints: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """`given` under its proper keys, which may be written in any letter case."""
    proper = {key.casefold(): key for key in known}
    found: dict[str, Any] = {}
    for written, value in given.items():
        folded = str(written).strip().casefold().replace("-", "_")
        if folded not in proper:
            advice = (hints or {}).get(folded) or suggestion(folded, known, "keys")
            raise ProblemError(f"unknown key {shown(written)}. {advice}")
        if proper[folded] in found:
            raise ProblemError(f"{proper[folded]}: is given twice, the second time as {written!r}")
        found[proper[folded]] = value
    return found


def read_choice(key: str, value: object, choices: Sequence[str]) -> str:
    """One of a few words, in any letter case."""
    word = value.strip().lower() if isinstance(value, str) else None
    if word is None or word not in choices:
        raise ProblemError(f"{key}: must be {' or '.join(map(repr, choices))}, not {shown(value)}")
    return word
