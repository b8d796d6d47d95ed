"""The cells of an array or a table that is given as values: lists, or any kind of array."""

import math
import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem import limits
from qmppi_compile.problem.data_files.arrays import as_numpy, check_whole, exact_floats
from qmppi_compile.problem.data_files.checks import check_shape
from qmppi_compile.problem.language.constants import to_float
from qmppi_compile.problem.messages import counted, located, shown
from qmppi_compile.problem.reading.values import ValueReader, is_infinite, plain

_DECIMAL = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_NO_ARRAY = (str, bytes, numbers.Number, np.generic, Mapping, type)
_SYMPY = (sympy.Basic, sympy.MatrixBase, sympy.NDimArray)


def written_cells(given: object) -> np.ndarray:
    """A new array of floats, or of objects if it was lists. A cell with no value is NaN."""
    cells = _unwrapped(given)
    if isinstance(cells, np.ndarray):
        return cells
    if not isinstance(cells, list) or not cells:
        raise ProblemError("must be a list of numbers, or a list of rows")
    shape, cells = [len(cells)], _entries(cells)
    while isinstance(cells[0], list | np.ndarray):
        if len(shape) == limits.AXES:
            raise ProblemError(f"has more than {limits.AXES} axes")
        shape.append(len(cells[0]))
        for index, row in enumerate(cells):
            if not isinstance(row, list | np.ndarray) or not 0 < len(row) == shape[-1]:
                raise ProblemError(
                    f"rows must have one length, above 0. Row 0 has "
                    f"{counted(shape[-1], 'entry')} and row {index} is {shown(row)}."
                )
        check_shape(tuple(shape))
        cells = [cell for row in cells for cell in _entries(row)]
    cells = [cell.tolist() if isinstance(cell, np.ndarray) else cell for cell in cells]
    return np.fromiter(cells, object, len(cells)).reshape(shape)


def _entries(row: list[Any] | np.ndarray) -> list[Any]:
    if isinstance(row, np.ndarray):
        return row.tolist()
    return [cell if type(cell) in (int, float) else _unwrapped(cell) for cell in row]


def _unwrapped(value: Any) -> Any:
    """A list, an array of floats or one cell."""
    if value is None or value is np.ma.masked or type(value).__name__ == "NAType":  # Of pandas.
        return math.nan
    if isinstance(value, (list, tuple, range, *_SYMPY)):
        return plain(value)
    if isinstance(value, np.integer | np.bool_) and value.dtype.kind != "m":
        return value.item()
    if isinstance(value, _NO_ARRAY):
        return value
    array = as_numpy(value)
    if array.dtype.kind in "OU":
        return array.tolist()
    return exact_floats(array) if array.ndim else exact_floats(array.reshape(1)).item()


def read_cells(key: str, cells: np.ndarray, reader: ValueReader) -> np.ndarray:
    """An array of numbers and constant expressions, as floats."""
    floats = cells.ravel().tolist()
    for at, cell in enumerate(floats):
        if not (type(cell) in (int, float, bool) and abs(cell) <= 2**53):
            place = "".join(f"[{i}]" for i in np.unravel_index(at, cells.shape))
            floats[at] = read_cell(key + place, cell, reader)
    return np.array(floats, float).reshape(cells.shape)


def read_cell(key: str, value: Any, reader: ValueReader) -> float:
    if type(value) is str and _DECIMAL.fullmatch(value):
        value = float(value)
    for infinity in (math.inf, -math.inf):
        if is_infinite(value, infinity):
            return infinity
    number = to_float(reader.number(key, value))
    if type(value) is int:
        with located(key):
            check_whole(value)
    return number
