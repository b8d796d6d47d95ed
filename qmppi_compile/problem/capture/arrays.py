"""Operations on NumPy arrays of recorded scalars, which every framework's are brought to.

An array of plain numbers has its own dtype, and one that may hold a `Scalar` has dtype object.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from qmppi_compile.problem import limits
from qmppi_compile.problem.capture import scalars
from qmppi_compile.problem.capture.scalars import ELEMENTWISE, REDUCTIONS, made, total
from qmppi_compile.problem.capture.tape import TAPE, Scalar, Value, refuse
from qmppi_compile.problem.data_files.arrays import shortest_decimals

# A constant matrix with more entries than this stays one product, and is not written out.
_SMALL_MATRIX = 16
# What a call costs beside its entries, as a number of operations.
_CALL_WORK = 3
# What the float32 of each of these stands for, in place of its shortest decimal.
_MEANT = {
    float(str(np.float32(each))): each
    for size in (*(math.pi * x for x in (2, 1, 1 / 2, 1 / 4, 1 / 180)), 1 / 3, 2 / 3, 1 / 6)
    for each in (size, -size)
}


def numbers(array: Any) -> np.ndarray:
    """A constant array, in which a float32 has become the float64 that it stands for."""
    array = np.asarray(array)
    if array.dtype.kind not in "biufO":
        refuse(f"a model takes real numbers, and not {array.dtype}")
    if array.dtype.kind != "f" or array.dtype.itemsize >= 8:
        return array
    TAPE.get().has_float32 = True
    values = np.array(shortest_decimals(array.ravel()), float)
    for place in np.flatnonzero(np.isin(values, [*_MEANT])):
        values[place] = _MEANT[values[place]]
    return values.reshape(array.shape)


def objects(value: Any) -> np.ndarray:
    return np.asarray(value).astype(object, copy=False)


def is_symbolic(array: Any) -> bool:
    if isinstance(array, np.ndarray):
        return array.dtype == object and Scalar in map(type, array.flat)
    return type(array) is Scalar


def plain(array: np.ndarray) -> np.ndarray:
    """With the dtype of its numbers, if it holds no `Scalar`."""
    if array.dtype != object or is_symbolic(array):
        return array
    return np.array(array.tolist()).reshape(array.shape)


def each(function: Callable[..., Any], *arrays: Any) -> np.ndarray:
    """A function of scalars, over arrays that broadcast."""
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    TAPE.get().charge(math.prod(shape) + _CALL_WORK)
    with np.errstate(all="ignore"):
        return objects(np.frompyfunc(function, len(arrays), 1)(*map(objects, arrays)))


def elementwise(name: str, *arrays: Any) -> np.ndarray:
    return each(ELEMENTWISE[name], *arrays)


def cast(array: np.ndarray, kind: str) -> np.ndarray:
    """To "b" for bool, "i" or "u" for whole numbers, or "f"."""
    if kind == "b":
        return each(scalars.truth, array)
    values = each(scalars.as_number, array)
    return values if kind == "f" else each(_whole, values)


def _whole(x: Value) -> Any:
    return scalars.trunc(x) if type(x) is Scalar else int(x)


def along(
    function: Callable[[list[Value]], Value], array: Any, axis: Any = None, keepdims: bool = False
) -> np.ndarray:
    """A function of a list of scalars, over these axes or over all."""
    array = objects(array)
    every = axis is None or not array.ndim
    axes = np.lib.array_utils.normalize_axis_tuple(range(array.ndim) if every else axis, array.ndim)
    moved = np.moveaxis(array, sorted(axes), range(array.ndim - len(axes), array.ndim))
    result = np.empty(moved.shape[: array.ndim - len(axes)], object)
    TAPE.get().charge(array.size)
    for place in np.ndindex(result.shape):
        result[place] = function(moved[(*place, ...)].ravel().tolist())
    return np.expand_dims(result, axes) if keepdims else result


def reduced(name: str, array: Any, axis: Any = None, keepdims: bool = False) -> np.ndarray:
    return along(REDUCTIONS[name], array, axis, keepdims)


def accumulated(name: str, array: np.ndarray, axis: int) -> np.ndarray:
    TAPE.get().charge(array.size)
    numbers = each(scalars.as_number, array)
    return np.frompyfunc(ELEMENTWISE[name], 2, 1).accumulate(numbers, axis)


def norm(array: Any, order: Any = 2, axis: Any = None, keepdims: bool = False) -> np.ndarray:
    """Of vectors."""
    if order == 2:
        return elementwise("sqrt", reduced("sum", elementwise("square", array), axis, keepdims))
    sizes = elementwise("abs", array)
    if order in (1, math.inf, -math.inf):
        return reduced({1: "sum", math.inf: "max", -math.inf: "min"}[order], sizes, axis, keepdims)
    if not order:
        return reduced("sum", cast(array, "b"), axis, keepdims)
    powers = reduced("sum", elementwise("pow", sizes, order), axis, keepdims)
    return elementwise("pow", powers, 1 / order)


def dot(a: Sequence[Value], b: Sequence[Value]) -> Value:
    terms = [each for each in map(scalars.dot_term, a, b) if not scalars.is_same(each, 0)]
    # The terms of a masked row stay masked, and are not dropped as those of a masked sum are.
    is_masked = any(scalars.is_a(each, "masked") for each in terms)
    return scalars.apply("sum", 0, *terms) if is_masked else total(terms)


def matmul(a: Any, b: Any) -> np.ndarray:
    """As `np.matmul`."""
    a, b = plain(np.asarray(a)), plain(np.asarray(b))
    shape = np.matmul(np.zeros(a.shape, bool), np.zeros(b.shape, bool)).shape
    a, b = (a[None] if a.ndim == 1 else a), (b[:, None] if b.ndim == 1 else b)
    batch = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    a, b = (np.broadcast_to(x, batch + x.shape[-2:]) for x in (a, b))
    result = np.empty((*batch, a.shape[-2], b.shape[-1]), object)
    for place in np.ndindex(batch):
        left, right = a[place], b[place]
        is_flipped = left.dtype == object and right.dtype != object
        left, right = (right.T, left.T) if is_flipped else (left, right)
        columns = [_times(left, column.tolist()) for column in right.T]
        result[place] = columns if is_flipped else np.transpose(objects(columns))
    return result.reshape(shape)


def _times(matrix: np.ndarray, vector: list[Value]) -> list[Value]:
    tape = TAPE.get()
    if matrix.dtype == object or matrix.size <= _SMALL_MATRIX or Scalar not in map(type, vector):
        tape.charge(matrix.size)
        return [dot(row, vector) for row in matrix.tolist()]
    tape.charge(sum(matrix.shape))
    return _items(made("matmul", vector, tape.number_of(matrix)), len(matrix))


def _items(whole: Scalar, count: int) -> list[Value]:
    return [made("item", [whole], (place,)) for place in range(count)]


def _each_matrix(function: Callable[..., Any], *arrays: np.ndarray) -> np.ndarray:
    batch = np.broadcast_shapes(*(x.shape[:-2] for x in arrays))
    if is_symbolic(arrays[0]) and len(arrays[0].T) > limits.VARYING_INVERSE:
        refuse(f"a matrix that varies is inverted only up to {limits.VARYING_INVERSE} rows")
    arrays = tuple(np.broadcast_to(x, batch + x.shape[-2:]) for x in arrays)
    results = [function(*(plain(x[place]) for x in arrays)) for place in np.ndindex(batch)]
    return objects(results).reshape(batch + np.shape(results[0]))


def _solved(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    if matrix.dtype != object:
        return matmul(np.linalg.inv(matrix), right)
    wholes = (made("solve", [*matrix.flat, *column], len(matrix)) for column in right.T)
    return objects([_items(whole, len(matrix)) for whole in wholes]).T


def _inverted(matrix: np.ndarray) -> np.ndarray:
    if matrix.dtype != object:
        return np.linalg.inv(matrix)
    whole = made("inv", [*matrix.flat], len(matrix))
    items = [made("item", [whole], place) for place in np.ndindex(matrix.shape)]
    return objects(items).reshape(matrix.shape)


def _determinant(matrix: np.ndarray) -> Any:
    is_plain = matrix.dtype != object
    return float(np.linalg.det(matrix)) if is_plain else made("det", [*matrix.flat], len(matrix))


inverse, determinant = partial(_each_matrix, _inverted), partial(_each_matrix, _determinant)


def solve(matrix: np.ndarray, right: np.ndarray, is_vector: bool) -> np.ndarray:
    if is_vector:
        return _each_matrix(_solved, matrix, right[..., None])[..., 0]
    return _each_matrix(_solved, matrix, right)


def interpolated(x: Any, points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """As `np.interp`, for constant points and values."""
    if is_symbolic(points) or is_symbolic(values):
        refuse("interp needs points and values that do not depend on the state or the input")
    pair = tuple(TAPE.get().number_of(plain(each)) for each in (points, values))

    def at(x: Value) -> Value:
        if isinstance(x, Scalar):
            return made("interp", [x], pair)
        return float(np.interp(x, plain(points), plain(values)))

    return each(at, x)
