"""NumPy's functions on arrays of recorded scalars. Each has the parameters that it honours."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from qmppi_compile.problem.capture import arrays, indexing, scalars
from qmppi_compile.problem.capture.arrays import each, elementwise, matmul, objects, reduced
from qmppi_compile.problem.capture.tape import refuse_operation

#: These only move entries or tell of shapes, so NumPy's own serve.
MOVES = {
    *("append", "array_split", "atleast_1d", "atleast_2d", "atleast_3d", "block", "column_stack"),
    *("broadcast_arrays", "broadcast_to", "concat", "concatenate", "copy", "delete", "diag"),
    *("diagonal", "dstack", "expand_dims", "flip", "fliplr", "flipud", "hsplit", "hstack"),
    *("moveaxis", "ndim", "ravel", "repeat", "reshape", "roll", "shape", "size", "split"),
    *("squeeze", "stack", "swapaxes", "tile", "transpose", "tril", "triu", "unstack", "vsplit"),
    "vstack",
}


def _array(a: Any, dtype: Any = None, *, copy: Any = None, ndmin: int = 0) -> np.ndarray:
    cells = np.array(a, object, ndmin=ndmin)
    kind = np.dtype(dtype or object).kind
    return cells if kind == "O" else arrays.cast(cells, kind)


def _filled(value: Any, a: Any, dtype: Any = None, shape: Any = None) -> np.ndarray:
    return _full(np.shape(a) if shape is None else shape, value, dtype)


def _full(shape: Any, fill_value: Any, dtype: Any = None) -> np.ndarray:
    return _array(np.broadcast_to(fill_value, shape), dtype)


def _reduction(name: str) -> Callable[..., np.ndarray]:
    return lambda a, axis=None, *, keepdims=False: reduced(name, a, axis, keepdims)


def _variance(a: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> np.ndarray:
    squares = elementwise("square", elementwise("subtract", a, reduced("mean", a, axis, True)))
    sums = reduced("sum", squares, axis, keepdims)
    return elementwise("divide", sums, squares.size // sums.size - ddof)


def _running(name: str, a: Any, axis: int | None = None) -> np.ndarray:
    return arrays.accumulated(name, np.ravel(a) if axis is None else np.asarray(a), axis or 0)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    return elementwise("clip", a, a_min if min is None else min, a_max if max is None else max)


def _round(a: Any, decimals: int = 0) -> np.ndarray:
    if not decimals:
        return elementwise("rint", a)
    return elementwise("divide", _round(elementwise("multiply", a, 10**decimals)), 10**decimals)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> np.ndarray:
    is_matrix = np.ndim(x) > 1 if axis is None else np.ndim(axis) and len(axis) > 1
    if is_matrix and ord not in (None, "fro"):
        refuse_operation(f"the {ord}-norm of a matrix")
    return arrays.norm(x, 2 if ord in (None, "fro") else ord, axis, keepdims)


def _tensordot(a: Any, b: Any, axes: Any = 2) -> np.ndarray:
    a, b = np.asarray(a), np.asarray(b)
    if isinstance(axes, int):
        axes = range(a.ndim - axes, a.ndim), range(axes)
    left, right = (np.atleast_1d(own).astype(int).tolist() for own in axes)
    a = np.moveaxis(a, left, range(a.ndim - len(left), a.ndim))
    b, size = np.moveaxis(b, right, range(len(right))), math.prod(a.shape[a.ndim - len(left) :])
    shape = a.shape[: a.ndim - len(left)] + b.shape[len(right) :]
    return matmul(a.reshape(-1, size), b.reshape(size, -1)).reshape(shape)


def _dot(a: Any, b: Any) -> np.ndarray:
    if not (np.ndim(a) and np.ndim(b)):
        return elementwise("multiply", a, b)
    return _tensordot(a, b, (-1, -min(np.ndim(b), 2)))


def _einsum(subscripts: str, *operands: Any, optimize: Any = None) -> np.ndarray:
    """NumPy's own, on entries that have Python's operators."""

    class Entry:
        def __init__(self, value: Any) -> None:
            self.value = value

        def __mul__(self, other: Any) -> "Entry":
            return Entry(scalars.dot_term(self.value, getattr(other, "value", other)))

        def __add__(self, other: Any) -> "Entry":
            terms = [self.value, getattr(other, "value", other)]
            return Entry(scalars.total([x for x in terms if not scalars.is_same(x, 0)]))

        __rmul__, __radd__ = __mul__, __add__

    sums = np.einsum(subscripts, *(each(Entry, operand) for operand in operands))
    return each(lambda entry: getattr(entry, "value", entry), sums)


def cross(a: Any, b: Any, axis: int = -1) -> np.ndarray:
    a, b = (np.moveaxis(objects(x), axis, 0) for x in np.broadcast_arrays(a, b))

    def minor(i: int, j: int) -> np.ndarray:
        products = (elementwise("multiply", a[x, ...], b[y, ...]) for x, y in ((i, j), (j, i)))
        return elementwise("subtract", *products)

    return minor(0, 1) if len(a) == 2 else np.stack([minor(1, 2), minor(2, 0), minor(0, 1)], axis)


def _difference(a: Any, n: int = 1, axis: int = -1) -> np.ndarray:
    cells = np.moveaxis(objects(a), axis, 0)
    for _ in range(n):
        cells = elementwise("subtract", cells[1:], cells[:-1])
    return np.moveaxis(cells, 0, axis)


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    pairs = reversed([*zip(condlist, choicelist)])
    return reduce(lambda other, pair: elementwise("where", *pair, other), pairs, default)


def _take(a: Any, indices: Any, axis: int | None = None) -> np.ndarray:
    cells = np.ravel(a) if axis is None else np.asarray(a)
    before = (slice(None),) * ((axis or 0) % cells.ndim)
    return indexing.taken(cells, (*before, arrays.plain(np.asarray(indices))))


def _polynomial(p: Any, x: Any) -> Any:
    return reduce(lambda total, c: elementwise("add", elementwise("multiply", total, x), c), p)


def _is_close(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> np.ndarray:
    slack = elementwise("add", atol, elementwise("multiply", rtol, elementwise("abs", b)))
    return elementwise("less_equal", elementwise("abs", elementwise("subtract", a, b)), slack)


def sort(a: Any, axis: int = -1) -> np.ndarray:
    """By a network of minima and maxima."""
    cells = np.moveaxis(objects(a), axis, 0).copy()
    for turn in range(len(cells)):
        low, high = cells[turn % 2 : -1 : 2], cells[turn % 2 + 1 :: 2]
        low[...], high[...] = elementwise("minimum", low, high), elementwise("maximum", low, high)
    return np.moveaxis(cells, 0, axis)


def _average(a: Any, axis: Any = None, weights: Any = None) -> np.ndarray:
    if weights is None:
        return reduced("mean", a, axis)
    if np.shape(weights) != np.shape(a):
        refuse_operation("numpy.average with weights of another shape")
    sums = (reduced("sum", each, axis) for each in (elementwise("multiply", a, weights), weights))
    return elementwise("divide", *sums)


def _rank(a: Any, v: Any, side: str = "left") -> np.ndarray:
    test = "less" if side == "left" else "less_equal"
    return reduced("sum", elementwise(test, a, objects(v)[..., None]), -1)


CALLS: dict[str, Callable[..., Any]] = {
    **{name: _reduction(name) for name in scalars.REDUCTIONS},
    **dict.fromkeys(("array", "asarray", "asanyarray", "ascontiguousarray", "astype"), _array),
    **dict.fromkeys(("zeros_like", "empty_like"), partial(_filled, 0.0)),
    **dict.fromkeys(("round", "around"), _round),
    **dict.fromkeys(("matmul", "linalg.matmul"), matmul),
    **dict.fromkeys(("cross", "linalg.cross"), cross),
    **{name: partial(elementwise, name) for name in ("sinc", "fix")},
    "ones_like": partial(_filled, 1.0),
    "full_like": lambda a, fill_value, dtype=None: _filled(fill_value, a, dtype),
    "full": _full,
    "isscalar": lambda element: not np.ndim(element),
    "where": lambda condition, x, y: elementwise("where", condition, x, y),
    "nan_to_num": lambda x, *, nan=0: elementwise("nan_to_num", x),
    "count_nonzero": lambda a, axis=None: reduced("sum", arrays.cast(objects(a), "b"), axis),
    "var": _variance,
    "std": lambda *args, **keywords: elementwise("sqrt", _variance(*args, **keywords)),
    "cumsum": partial(_running, "add"),
    "cumprod": partial(_running, "multiply"),
    "clip": _clip,
    "dot": _dot,
    "inner": lambda a, b: _tensordot(a, b, (-1, -1)),
    "vdot": lambda a, b: _dot(np.ravel(a), np.ravel(b)),
    "outer": lambda a, b: elementwise("multiply", np.ravel(a)[:, None], np.ravel(b)),
    "tensordot": _tensordot,
    "einsum": _einsum,
    "trace": lambda a: reduced("sum", np.diagonal(a), -1),
    "diff": _difference,
    "select": _select,
    "take": _take,
    "polyval": _polynomial,
    "isclose": _is_close,
    "sort": sort,
    "average": _average,
    "searchsorted": _rank,
    "digitize": lambda x, bins: _rank(bins, x, "right"),
    "pad": lambda array, pad_width: np.pad(objects(array), pad_width),
    "linalg.multi_dot": lambda arrays: reduce(_dot, arrays),
    "interp": lambda x, xp, fp: arrays.interpolated(x, np.asarray(xp), np.asarray(fp)),
    "linalg.norm": _norm,
    "linalg.inv": lambda a: arrays.inverse(np.asarray(a)),
    "linalg.det": lambda a: arrays.determinant(np.asarray(a)),
    "linalg.solve": lambda a, b: arrays.solve(np.asarray(a), np.asarray(b), np.ndim(b) == 1),
}


def folded(name: str, array: Any, axis: Any = 0) -> np.ndarray:
    """The method `reduce` of the ufunc of this name."""
    if name not in scalars.ELEMENTWISE:
        refuse_operation(f"numpy.{name}.reduce")
    return arrays.along(partial(reduce, scalars.ELEMENTWISE[name]), array, axis)
