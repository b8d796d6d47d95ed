"""The one route from an array, of any source, type and size, to the numbers that it stands for."""

from decimal import Decimal
from typing import Any

import numpy as np
import scipy.sparse

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem.data_files.checks import check_dtype, check_shape
from qmppi_compile.problem.data_files.options import MISSING_ADVICE, ReadOptions
from qmppi_compile.problem.messages import refusing, shown

# A float32 times any of these is exact in float64.
_POWERS_OF_TEN = np.array([float(10**power) for power in range(13)])
# Bounds the memory of the temporaries.
_CHUNK = 2**16


def as_numpy(value: Any) -> np.ndarray:
    """Whatever NumPy converts, or a sparse matrix, with its mask and its precision kept.

    Raises:
        ProblemError: NumPy cannot convert it, or would drop its unit.
    """
    if scipy.sparse.issparse(value):
        return _dense(value)
    if any(hasattr(type(value), name) for name in ("magnitude", "to_value")):  # Pint; Astropy.
        raise ProblemError("has a unit. Convert it to the problem's units, and give bare numbers.")
    if hasattr(type(value), "iloc") and value.ndim == 2 and value.size:
        # Converted whole, a DataFrame would bring all its columns to one type, and change them.
        columns = [as_numpy(column) for _, column in value.items()]
        return np.column_stack([x if x.dtype == object else exact_floats(x) for x in columns])
    try:
        if hasattr(type(value), "detach"):  # A torch tensor.
            value = value.detach().cpu().to_dense()
        array = np.asanyarray(value)
    except (TypeError, ValueError, RuntimeError) as error:
        raise ProblemError(f"NumPy cannot convert this {type(value).__name__}: {error}") from None
    return array if np.ma.isMaskedArray(array) else np.asarray(array)


def _dense(matrix: Any) -> np.ndarray:
    check_shape(matrix.shape)
    if hasattr(matrix, "indptr"):
        # SciPy would follow a bad index out of its memory, and checks none in an empty matrix.
        damaged = "holds a sparse matrix whose indices are damaged"
        with refusing(damaged, ValueError):
            matrix.check_format(full_check=True)
        if (np.diff(matrix.indptr) < 0).any():
            raise ProblemError(damaged)
    return matrix.toarray()


def exact_floats(array: np.ndarray) -> np.ndarray:
    """A C-contiguous float64 copy of the numbers, with NaN for those that are masked.

    Raises:
        ProblemError: The shape or the type is refused, or float64 cannot hold a value.
    """
    check_dtype(array.dtype)
    check_shape(array.shape)
    stored = np.asarray(np.ma.filled(array, 0))
    with np.errstate(all="ignore"):
        values = np.array(shortest_decimals(stored), dtype=np.float64, order="C")
    if stored.dtype.kind in "iu":
        for whole in np.unique(stored[np.abs(values) >= 2**53]).tolist():
            check_whole(whole)
    elif stored.dtype.itemsize > 8:
        _refuse_any(np.isinf(values) & ~np.isinf(stored), "past the range of float64.")
    if np.ma.is_masked(array):
        values[np.ma.getmaskarray(array)] = np.nan
    return values


def check_whole(whole: int) -> None:
    """Refuse an integer that would become another as a float."""
    if float(whole) != whole and Decimal(repr(float(whole))) != whole:
        raise ProblemError(f"holds {shown(whole)}. No float64 equals it. Give the array as floats.")


def shortest_decimals(array: np.ndarray) -> np.ndarray:
    """A float32 or float16 array as float64, with 0.1 kept as 0.1. Any other array as it is."""
    if array.dtype.kind != "f" or array.dtype.itemsize >= 8:
        return array
    narrow, wide = np.asarray(array).ravel(), np.empty(array.size)
    for start in range(0, array.size, _CHUNK):
        wide[start : start + _CHUNK] = _widened(narrow[start : start + _CHUNK])
    shaped = wide.reshape(array.shape)
    return np.ma.array(shaped, mask=np.ma.getmask(array)) if np.ma.isMaskedArray(array) else shaped


def _widened(narrow: np.ndarray) -> np.ndarray:
    """The float64 of each number as NumPy prints it.

    Printing takes a microsecond a number, so a float32 of ordinary size is rounded to 9, 8, 7 and 6
    digits instead, and the last that reads back the same is kept. No two decimals of 6 digits share
    a float32, so a shorter one is found among those.
    """
    with np.errstate(all="ignore"):
        exact = narrow.astype(np.float64)
        wide, size = exact.copy(), np.abs(exact)
        is_ordinary = (size >= 1e-4) & (size < 1e6) & (narrow.dtype.itemsize == 4)
        exponents = np.floor(np.log10(np.where(is_ordinary, size, 1))).astype(int)
        for digits in (9, 8, 7, 6):
            scales = _POWERS_OF_TEN[digits - 1 - exponents]
            rounded = np.rint(exact * scales) / scales
            wide = np.where(is_ordinary & (rounded.astype(np.float32) == exact), rounded, wide)
    to_print = ~is_ordinary & np.isfinite(exact) & (exact != 0)
    distinct, places = np.unique(narrow[to_print], return_inverse=True)
    with np.printoptions(legacy=False):
        wide[to_print] = distinct.astype(str).astype(np.float64)[places]
    return wide


def filled(values: np.ndarray, options: ReadOptions) -> np.ndarray:
    """The array itself, with `missing` in each cell that is NaN. Cells may also be expressions.

    Raises:
        ProblemError: A cell is NaN, and has no value to take.
    """
    absent = values != values
    if options.axes and values.ndim == 2:
        is_label = np.zeros(values.shape, bool)
        is_label[:, 0] = True
        if values.shape[1] > 2:
            is_label[0], absent[0, 0], values[0, 0] = True, False, 0
        _refuse_any(absent & is_label, "missing, but it is a label of an axis.")
    if options.missing is None:
        _refuse_any(absent, f"NaN, empty or masked. {MISSING_ADVICE}")
    else:
        values[absent] = options.missing
    return values


def _refuse_any(refused: np.ndarray, what: str) -> None:
    if refused.any():
        place = [int(index) for index in np.unravel_index(refused.argmax(), refused.shape)]
        raise ProblemError(f"the value at {place} is {what}")
