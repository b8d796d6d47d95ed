"""NumPy's meaning of vectors, written out as lines of code.

A value is an array, with no axes if it is one number. One of integers holds the places of lines.
One of floats is a problem's own data, which gets lines only when arithmetic is done on it.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem import limits
from qmppi_compile.problem.flattening import infinities, lookups
from qmppi_compile.problem.flattening.code import Code
from qmppi_compile.problem.flattening.nearest import least_distance
from qmppi_compile.problem.language.constants import HALF, is_short_decimal, to_float
from qmppi_compile.problem.matrices import RationalMatrix
from qmppi_compile.problem.precision import as_written

#: An index: a whole number, a slice, None for a new axis, or the place of a computed value.
Index = int | slice | None | np.ndarray


def described(value: np.ndarray) -> str:
    if value.ndim < 2:
        return f"a vector of {len(value):,}" if value.ndim else "one number"
    return f"a {' × '.join(map(str, value.shape))} {'matrix' if value.ndim == 2 else 'array'}"


def places_of(code: Code, value: np.ndarray) -> np.ndarray:
    if value.dtype.kind != "f":
        return value
    code.check_room(value.size)
    return _array([lookups.number(code, x) for x in value.ravel().tolist()], value.shape)


def constants(code: Code, value: np.ndarray) -> np.ndarray | None:
    """An array of exact constants, if every entry is one."""
    found = [code.value(x) for x in places_of(code, value).ravel().tolist()]
    return None if None in found else np.array(found, object).reshape(value.shape)


def elementwise(code: Code, function: Callable[..., int], args: Sequence[np.ndarray]) -> np.ndarray:
    if not any(arg.ndim for arg in args):
        return np.array(function(*(places_of(code, arg).item() for arg in args)))
    try:
        shape = np.broadcast_shapes(*(arg.shape for arg in args))
    except ValueError:
        shapes = dict.fromkeys(described(arg) for arg in args if arg.ndim)
        raise ProblemError(f"{' and '.join(shapes)} do not fit together") from None
    code.check_room(math.prod(shape))
    columns = (np.broadcast_to(places_of(code, arg), shape).ravel().tolist() for arg in args)
    return _array(list(map(function, *columns)), shape)


def stacked(code: Code, items: Sequence[np.ndarray]) -> np.ndarray:
    if len({item.shape for item in items}) > 1:
        raise ProblemError(
            f"a list holds {' and '.join(dict.fromkeys(map(described, items)))}. To join vectors "
            "write concatenate([a, b])."
        )
    if items[0].ndim > 2:
        raise ProblemError("an array has at most three axes")
    code.check_room(len(items) * items[0].size)
    return np.stack([places_of(code, item) for item in items])


def product(code: Code, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left @ right. A constant matrix times a vector is one line."""
    if not (1 <= left.ndim <= 2 and 1 <= right.ndim <= 2 and left.shape[-1] == len(right)):
        raise ProblemError(
            f"{described(left)} cannot be multiplied by {described(right)} with @, dot or matmul"
        )
    shape = left.shape[:-1] + right.shape[1:]
    rows, columns = np.atleast_2d(left), right.reshape(len(right), -1).T
    if max(rows.size, columns.size, rows.size * len(columns) // 4) > limits.MATRIX_ENTRIES:
        raise ProblemError(
            f"a matrix product passes the limit of {limits.MATRIX_ENTRIES:,} entries"
        )
    by_rows, by_columns = rational(code, rows), rational(code, columns)
    if by_rows and not by_columns:
        return np.array([_times(code, by_rows, column) for column in columns]).T.reshape(shape)
    if by_columns and not by_rows:
        return np.array([_times(code, by_columns, row) for row in rows]).reshape(shape)
    terms = applied(code, "mul", [rows[:, None], columns[None]])
    return reduced(code, "sum", terms, [2]).reshape(shape)


def rational(code: Code, matrix: np.ndarray) -> RationalMatrix | None:
    if matrix.dtype.kind == "f":
        rows = matrix.tolist() if np.isfinite(matrix).all() else []
        return RationalMatrix([list(map(as_written, row)) for row in rows]) if rows else None
    exact: Any = [code.rationals(row) for row in matrix.tolist()]
    return None if None in exact else RationalMatrix(exact)


def _times(code: Code, matrix: RationalMatrix, vector: np.ndarray) -> list[int]:
    args = places_of(code, vector).tolist()
    infinities.check_finite(code, args, "a matrix product")
    whole = code.write("matmul", matrix, args)
    return [code.write("item", row, [whole]) for row in range(len(matrix.rows))]


def reduced(code: Code, name: str, value: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """sum, mean, norm, prod, any, all, min, max, argmin or argmax, over some axes."""
    moved = np.moveaxis(places_of(code, value), axes, range(-len(axes), 0))
    shape = moved.shape[: moved.ndim - len(axes)]
    rows = moved.reshape(math.prod(shape), -1).tolist()
    return _array([_reduced(code, name, row) for row in rows], shape)


def _reduced(code: Code, name: str, row: list[int]) -> int:
    def scaled(factor: Any, x: int) -> int:
        return infinities.applied(code, "mul", [code.constant(factor), x])

    if name == "mean":
        return scaled(sympy.Rational(1, len(row)), _reduced(code, "sum", row))
    if name == "norm":
        squares = [infinities.applied(code, "pow", [x, code.constant(2)]) for x in row]
        return code.apply("pow", code.joined("add", squares), code.constant(HALF))
    if name in ("any", "all"):
        infinities.check_finite(code, row, name)
        return code.logic("or" if name == "any" else "and", map(code.truth, row))
    if name == "argmax":
        return _reduced(code, "argmin", [scaled(-1, x) for x in row])
    if len(row) == 1:
        return code.constant(0) if name == "argmin" else row[0]
    if (
        name in ("min", "argmin")
        and (found := least_distance(code, row, name == "argmin")) is not None
    ):
        return found
    return infinities.applied(code, {"sum": "add", "prod": "mul"}.get(name, name), row)


def subscripted(code: Code, value: np.ndarray, indices: Sequence[Index], name: str) -> np.ndarray:
    """value[indices]. A computed index is taken at its nearest whole number, within the ends."""
    if sum(index is not None for index in indices) > value.ndim:
        advice = "" if value.ndim else " Call each state by its name, or make a vector: [x, y]."
        raise ProblemError(f"{name} is {described(value)}, and has too many indices.{advice}")
    fixed = tuple(slice(None) if isinstance(index, np.ndarray) else index for index in indices)
    try:
        part = np.asarray(value[fixed])
    except (IndexError, ValueError, OverflowError) as error:
        raise ProblemError(f"{name} is {described(value)}: {error}") from None
    if not part.size:
        raise ProblemError(f"a slice leaves nothing of {name}, which is {described(value)}")
    kept = [index for index in indices if not isinstance(index, int)]
    computed = {axis: x.item() for axis, x in enumerate(kept) if isinstance(x, np.ndarray)}
    if not computed:
        return part
    part = np.moveaxis(part, list(computed), range(-len(computed), 0))
    shape = part.shape[: -len(computed)]
    code.check_room(math.prod(shape))
    marked = [
        code.write("index", size, [index])
        for index, size in zip(computed.values(), part.shape[len(shape) :])
    ]
    infinities.check_finite(code, [*computed.values()], "an index")
    return _array([_entry(code, part[place], marked, name) for place in np.ndindex(shape)], shape)


def _entry(code: Code, block: np.ndarray, indices: Sequence[int], name: str) -> int:
    data = block if block.dtype.kind == "f" else _as_data(code, block)
    if data is not None and data.min() > -math.inf:
        return lookups.table_value(code, lookups.index_table(name, data), indices)
    if block.ndim == 1:
        entries = places_of(code, block).tolist()
    else:
        entries = [_entry(code, x, indices[1:], name) for x in block]
    # A single entry is a choice too, so that its index is checked.
    return lookups.chosen_entry(code, entries * (2 if len(entries) == 1 else 1), indices[0])


def _as_data(code: Code, places: np.ndarray) -> np.ndarray | None:
    """The floats, if every entry is a constant that its float stands for."""
    values: Any = list(map(code.value, places.ravel().tolist()))
    if not all(x is not None and is_short_decimal(x) for x in values):
        return None
    return np.reshape(list(map(to_float, values)), places.shape)


def applied(code: Code, name: str, args: Sequence[np.ndarray | sympy.Expr | int]) -> np.ndarray:
    """An operation, entry by entry, on values and on plain constants."""
    values = [x if isinstance(x, np.ndarray) else np.array(code.constant(x)) for x in args]
    return elementwise(code, lambda *places: infinities.applied(code, name, places), values)


def _array(places: list[int], shape: tuple[int, ...]) -> np.ndarray:
    return np.array(places, np.int64).reshape(shape)
