"""Reading a table at its arguments, or an array at computed indices."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np
import sympy

from qmppi_compile.problem.axes import LabelledAxis
from qmppi_compile.problem.flattening import infinities
from qmppi_compile.problem.flattening.code import Code
from qmppi_compile.problem.language.constants import HALF, ONE, fold, from_decimal
from qmppi_compile.problem.tables import Table


def table_value(code: Code, table: Table, args: Sequence[int]) -> int:
    """In plain lookups of finite values at their nearest cell."""
    infinities.check_finite(code, args, "a table's argument or an index")
    if table.yaw != 0:
        args = _turned_back(code, table, *args)
    uneven = {i: axis for i, axis in enumerate(table.axes) if not axis.is_even}
    if table.interpolate == "linear":
        return _interpolated(code, table.regular, args, uneven)
    cells = [
        _cell(code, table.name, uneven[i], x) if i in uneven else x for i, x in enumerate(args)
    ]
    return _nearest(code, table.regular, cells)


def _turned_back(code: Code, table: Table, *point: int) -> list[int]:
    """Where a point lies on the grid before that is turned about its corner."""
    x, y = (code.apply("add", arg, code.constant(-at)) for arg, at in zip(point, table.corner))
    cos, sin = fold("cos", [table.yaw]), fold("sin", [table.yaw])
    turned = []
    for at, factors in zip(table.corner, ((cos, sin), (-sin, cos))):
        terms = [code.apply("mul", code.constant(c), z) for c, z in zip(factors, (x, y)) if c != 0]
        turned.append(code.apply("add", code.constant(at), *terms))
    return turned


def _cell(code: Code, name: str, axis: LabelledAxis, x: int) -> int:
    """The index of the nearest centre. Off the grid it is off the table."""
    return code.apply("add", _count_up_to(code, name, axis.edges, x), code.constant(-1))


def _count_up_to(code: Code, name: str, rising: np.ndarray, x: int) -> int:
    """How many of the numbers are at most x, by bisection. Past the last it may count too many."""
    bits = len(rising).bit_length()
    padded = np.pad(rising, (0, 2**bits - 1 - len(rising)), mode="edge")
    count = code.constant(0)
    for bit in reversed(range(bits)):
        middles = padded[2**bit - 1 :: 2 ** (bit + 1)]
        is_past = code.apply("le", _entry(code, name, middles, count), x)
        count = code.apply("add", code.apply("mul", code.constant(2), count), is_past)
    # Comparisons lose a NaN. This term is 0 for any other x, so it costs no gate.
    return code.apply("add", count, code.apply("mul", code.constant(0), code.apply("sign", x)))


def _entry(code: Code, name: str, values: np.ndarray, index: int) -> int:
    if len(values) == 1:
        return number(code, values[0])
    return code.write("lookup", Table.indexed(name, values), [index])


def _nearest(code: Code, table: Table, args: Sequence[int]) -> int:
    is_infinite, far_outside = np.isinf(table.values), table.outside == math.inf
    if not (far_outside or is_infinite.any()):
        return code.write("lookup", table, args)
    # Off the grid: what the table of flags holds, and what that of finite values does.
    outside: tuple[float | None, float | None] = (None, None)
    if table.outside is not None:
        outside = (1.0, 0.0) if far_outside else (0.0, table.outside)
    flag, value = (
        code.write("lookup", dataclasses.replace(table, values=values, outside=beyond), args)
        for values, beyond in zip(
            (is_infinite * 1.0, np.where(is_infinite, 0, table.values)), outside
        )
    )
    return code.apply("forbid", code.apply("lt", code.constant(HALF), flag), value)


def _not_past(code: Code, x: int, first: int, last: int) -> list[int]:
    """Two tests, which a NaN passes, so that it is not taken for a point off the grid."""
    return [code.apply("not", code.apply("lt", *pair)) for pair in ((x, first), (last, x))]


def _between_even(code: Code, table: Table, axis: int, x: int) -> tuple[int, int, list[int]]:
    """The cell below x, the share of the way to the next, and the tests that x is on the grid."""
    offset = code.apply("add", x, code.constant(-table.exact_origin[axis]))
    place = code.apply("mul", code.constant(fold("pow", [table.exact_spacing[axis], -ONE])), offset)
    first, last = code.constant(0), code.constant(table.values.shape[axis] - 1)
    inside = _not_past(code, place, first, last)
    held = code.apply("clip", place, first, last)
    cell = code.apply("floor" if np.isinf(table.values).any() else "cell", held)
    return cell, _minus(code, held, cell), inside


def _between_uneven(
    code: Code, name: str, axis: LabelledAxis, x: int
) -> tuple[int, int, list[int]]:
    """As `_between_even`. From the last centre on, the next cell is the last one again."""
    centres = np.array(axis.centres, float)
    inside = _not_past(code, x, number(code, centres[0]), number(code, centres[-1]))
    cell = _count_up_to(code, name, centres[1:], x)
    offset = _minus(code, x, _entry(code, name, centres, cell))
    gap = _entry(code, name, np.array(axis.gaps, float), cell)
    share = code.apply("mul", offset, code.apply("pow", gap, code.constant(-1)))
    return cell, code.apply("clip", share, code.constant(0), code.constant(1)), inside


def _interpolated(
    code: Code, table: Table, args: Sequence[int], uneven: Mapping[int, LabelledAxis]
) -> int:
    cells, shares, tests = zip(
        *(
            _between_uneven(code, table.name, uneven[axis], x)
            if axis in uneven
            else _between_even(code, table, axis, x)
            for axis, x in enumerate(args)
        )
    )
    inside = [test for pair in tests for test in pair]
    is_infinite = np.isinf(table.values)
    corners = Table.indexed(table.name, np.where(is_infinite, 0, table.values))
    flags = Table.indexed(table.name, is_infinite * 1.0)

    def either_side(chosen: tuple[int, ...]) -> list[tuple[int, ...]]:
        cell = cells[len(chosen)]
        return [(*chosen, cell), (*chosen, code.apply("add", cell, code.constant(1)))]

    def blended(chosen: tuple[int, ...]) -> int:
        """Between the two cells on each axis that has none chosen yet."""
        if len(chosen) == len(cells):
            return code.write("lookup", corners, chosen)
        low, high = map(blended, either_side(chosen))
        rise = code.apply("mul", shares[len(chosen)], _minus(code, high, low))
        return code.apply("add", low, rise)

    def meets_infinity(chosen: tuple[int, ...]) -> int:
        """Whether an infinite cell has any share in the value."""
        if len(chosen) == len(cells):
            return code.apply("lt", code.constant(HALF), code.write("lookup", flags, chosen))
        low, high = map(meets_infinity, either_side(chosen))
        has_share = code.apply("lt", code.constant(0), shares[len(chosen)])
        return code.logic("or", [low, code.logic("and", [has_share, high])])

    value = blended(())
    if is_infinite.any():
        value = code.apply("forbid", meets_infinity(()), value)
    if table.outside is None:
        return value
    outside = number(code, table.outside)
    return infinities.applied(code, "where", [code.logic("and", inside), value, outside])


def number(code: Code, value: float) -> int:
    """A float of a table or an array."""
    if math.isinf(value):
        infinity = infinities.infinity(code)
        return infinity if value > 0 else infinities.negated(code, infinity)
    return code.constant(from_decimal(repr(float(value))))


def index_table(name: str, values: np.ndarray) -> Table:
    """The table for computed indices. A negative one counts from the end, as in NumPy."""
    first = tuple(sympy.Integer(-size) for size in values.shape)
    return Table.indexed(name, np.tile(values, (2,) * values.ndim), first)


def chosen_entry(code: Code, entries: Sequence[int], index: int) -> int:
    """`entries[index]`, where the entries are not all constant."""
    wrapped = code.apply("add", index, code.constant(len(entries)))
    index = code.apply("where", code.apply("lt", index, code.constant(-HALF)), wrapped, index)

    def among(first: int, end: int) -> int:
        if end - first == 1:
            return entries[first]
        middle = (first + end) // 2
        is_before = code.apply("lt", index, code.constant(middle - HALF))
        return infinities.applied(
            code, "where", [is_before, among(first, middle), among(middle, end)]
        )

    return among(0, len(entries))


def _minus(code: Code, x: int, y: int) -> int:
    return code.apply("add", x, code.apply("mul", code.constant(-1), y))
