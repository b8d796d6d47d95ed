"""Recorded scalars as expressions of the language, with a [let] name for each that is shared.

Like scalars that stand side by side, as in a layer of a network or the distances to many points,
are written as one vector expression, as a person would write them.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem import limits
from qmppi_compile.problem.capture.scalars import MASK_ADVICE, ends, is_same, parts
from qmppi_compile.problem.capture.tape import Scalar, Tape, Value

_FORMS = {
    "add": "({} + {})", "mul": "({} * {})", "pow": "({}**{})", "lt": "({} < {})",
    "le": "({} <= {})", "eq": "({} == {})", "and": "logical_and({}, {})",
    "or": "logical_or({}, {})", "not": "logical_not({})",
    "trunc": "(sign({0}) * floor(abs({0})))",
}  # fmt: skip
_OF_A_LIST = ("sum", "min", "max", "argmin", "argmax")
# An expression is at most this deep, and its parts at most this long, before they get a name.
_DEPTH, _LENGTH = 16, 400
# A list is written as a vector from this length, and a vector as an array from that.
_VECTOR, _ARRAY = 8, 17
# The numbers of an array up to this size are each taken for what they were meant to be.
_SMALL_ARRAY = 256


def _is_near(a: float, b: float) -> bool:
    return abs(a - b) <= 4 * math.ulp(b)


def _short(value: float) -> float:
    """The short decimal that it is within rounding of, or else itself."""
    short = float(f"{value:.12g}")
    return short if _is_near(short, value) else value


def literal(value: float) -> str:
    """What a float was meant to be: 0.1 * 3 is 0.3, and `np.pi` is π. That keeps lattices."""
    value = float(value)
    if math.isnan(value):
        raise ProblemError("a constant is NaN")
    if math.isinf(value) or _is_near(float(f"{value:.12g}"), value):
        return f"({_short(value)!r})"
    for unit, suffix in (1.0, ""), (math.pi, " * pi"), (1 / math.pi, " / pi"):
        ratio = Fraction(value / unit).limit_denominator(1000)
        if abs(ratio.numerator) < 10**6 and _is_near(float(ratio), value / unit):
            return f"({ratio}{suffix})"
        if _is_near(inverse := float(f"{unit / value:.8g}"), unit / value):
            return f"(1 / {inverse!r}{suffix})"
    return f"({value!r})"


def reachable(roots: Iterable[Value]) -> Counter[Scalar]:
    """How often each scalar is used."""
    uses, waiting = Counter[Scalar](), list(roots)
    while waiting:
        if type(value := waiting.pop()) is Scalar:
            uses[value] += 1
            waiting += value.args if uses[value] == 1 else ()
    return uses


class Transcript:
    """The text of some scalars, and the keywords `let`, `arrays` and `tables` that it needs.

    Raises:
        ProblemError: They are too many.
    """

    def __init__(self, tape: Tape, roots: Sequence[Value]) -> None:
        self._tape, self._uses = tape, reachable(roots)
        if len(self._uses) > limits.OPERATIONS:
            raise ProblemError(
                f"the functions take {len(self._uses):,} operations; the limit is "
                f"{limits.OPERATIONS:,}"
            )
        self.keywords: dict[str, dict[str, Any]] = {"let": {}, "arrays": {}, "tables": {}}
        self._names: dict[object, str] = {}
        self._waiting: list[Scalar] = []
        self.texts = [self._scalar(root, 0) for root in roots]
        for each in self._waiting:
            self.keywords["let"][self._names[each]] = self._written(each, 0)

    def _name(self, key: object) -> str:
        return self._names.setdefault(key, f"let_shared_{len(self._names)}")

    def _named(self, text: str) -> str:
        self.keywords["let"][self._name(text)] = text
        return self._name(text)

    def _scalar(self, value: Value, depth: int) -> str:
        if type(value) is not Scalar:
            return literal(value)
        if value.operation == "variable":
            return str(value.operand)
        if value not in self._names and self._uses[value] == 1 and depth < _DEPTH:
            text = self._written(value, depth + 1)
            return text if len(text) < _LENGTH else self._named(text)
        if value not in self._names:
            self._waiting.append(value)
        return self._name(value)

    def _written(self, value: Scalar, depth: int) -> str:
        operation, args, operand = value.operation, value.args, value.operand
        if operation in ("masked", "unknown"):
            raise ProblemError(operand or MASK_ADVICE)
        if operation == "lookup":
            return self._lookup(operand, args, depth)
        if operation == "matmul":
            return f"({self._array(self._tape.arrays[operand])} @ {self._vector(args)})"
        if operation == "pick":
            return f"{self._vector(args[:-1])}[{self._scalar(args[-1], depth)}]"
        if operation in _OF_A_LIST and (len(args) >= _VECTOR or operation.startswith("arg")):
            return f"{operation}({self._vector(args)})"
        texts = [self._scalar(each, depth) for each in args]
        if operation == "item":
            return f"{texts[0]}{list(operand)}"
        if operation == "interp":
            lists = (self._array(self._tape.arrays[number]) for number in operand)
            return f"interp({', '.join([*texts, *lists])})"
        if operation in ("solve", "inv", "det"):
            rows = [f"[{', '.join(row)}]" for row in np.reshape(texts, (-1, operand))]
            texts = [f"[{', '.join(rows[:operand])}]", *rows[operand:]]
        return self._call(operation, texts)

    def _call(self, operation: str, texts: Sequence[str]) -> str:
        if operation == "sum":
            return f"({' + '.join(texts)})"
        if operation == "trunc":
            texts = [self._named(texts[0])]
        return _FORMS.get(operation, f"{operation}({', '.join(texts)})").format(*texts)

    def _vector(self, column: Sequence[Value], depth: int = 0) -> str:
        """Under a `depth`, a column of one value is that value, which broadcasts."""
        first, key = column[0], ("vector", *column)
        if depth and all(is_same(first, each) for each in column):
            return self._scalar(first, _DEPTH)
        if Scalar not in map(type, column):
            return self._array(np.array(column, float))
        if key in self._names:
            return self._names[key]
        shapes = {(x.operation, len(x.args)) if type(x) is Scalar else None for x in column}
        if len(shapes) == 1 and type(first) is Scalar and len(set(column)) > 1 and depth < _DEPTH:
            args = [*zip(*(each.args for each in column))]  # type: ignore[union-attr]
            operands = [each.operand for each in column]  # type: ignore[union-attr]
            if first.operation == "item" and len(set(args[0])) == 1:
                if operands == [(place,) for place in range(len(column))]:
                    self._names[key] = f"{self._scalar(args[0][0], _DEPTH)}[:{len(column)}]"
                    return self._names[key]
            elif first.operand is None and self._is_entrywise(first):
                call = self._call(first.operation, [self._vector(x, depth + 1) for x in args])
                self._names[key] = self._named(call)
                return self._names[key]
        room = 0 if len(column) < _ARRAY else _DEPTH
        self._names[key] = self._named(f"[{', '.join(self._scalar(x, room) for x in column)}]")
        return self._names[key]

    @staticmethod
    def _is_entrywise(value: Scalar) -> bool:
        is_list = value.operation in _OF_A_LIST and len(value.args) >= _VECTOR
        return not is_list and value.operation not in ("argmin", "argmax", "pick", "masked")

    def _array(self, values: np.ndarray) -> str:
        if values.size < _ARRAY or len(self.keywords["arrays"]) > limits.ARRAYS / 2:
            entries = map(self._array if values.ndim > 1 else literal, values)  # type: ignore[arg-type]
            return f"[{', '.join(entries)}]"
        name = f"array_{self._tape.number_of(values)}"
        self.keywords["arrays"][name] = self._cells(values)
        return name

    def _cells(self, values: np.ndarray) -> np.ndarray:
        return np.vectorize(_short)(values) if values.size <= _SMALL_ARRAY else values

    def _lookup(self, number: int, places: Sequence[Value], depth: int) -> str:
        """A table if no index is negative, since a table rounds and clamps for nothing."""
        values = self._tape.arrays[number]
        is_table = min(ends(x)[0] for x in places) >= 0 and values.min() > -math.inf
        if not is_table or len(self.keywords["tables"]) > limits.TABLES / 2:
            return f"{self._array(values)}[{', '.join(self._scalar(x, depth) for x in places)}]"
        self.keywords["tables"][f"table_{number}"] = {"values": self._cells(values)}
        texts = []
        for place, size in zip(places, values.shape):
            place = _unclamped(place, size - 1)
            inner = parts(place, "floor")
            texts.append(self._scalar(inner[0] if inner else place, depth) + " - 0.5" * len(inner))
        return f"table_{number}({', '.join(texts)})"


def _unclamped(place: Value, last: int) -> Value:
    """Without any clamp to 0 or to the last index."""
    for operation, limit in ("max", 0), ("min", last):
        pair = parts(place, operation)
        for inner, other in (pair, pair[::-1]) if len(pair) == 2 else ():
            if is_same(other, limit):
                return _unclamped(inner, last)
    return place
