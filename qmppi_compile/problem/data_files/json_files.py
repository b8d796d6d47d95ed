"""JSON files: lists of numbers, alone or under the names of an object."""

import json
from collections import Counter
from typing import Any, BinaryIO

import numpy as np

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem import limits
from qmppi_compile.problem.data_files.arrays import check_whole
from qmppi_compile.problem.data_files.checks import MOST_CELLS, check_shape, chosen_member
from qmppi_compile.problem.data_files.opening import check_bytes, decoded
from qmppi_compile.problem.messages import located, refusing, shown

# Python's objects take up to 30 times the bytes of their text.
_MOST_BYTES = 4 * MOST_CELLS
_CELL_TYPES = {int, float, bool, type(None)}


def read_json(file: BinaryIO, key: str | None) -> np.ndarray:
    """The numbers, with NaN for null."""
    check_bytes(file, _MOST_BYTES, "a JSON file")
    too_much = "is nested too deep, or has a number that is too long"
    with decoded(file.read()) as text, refusing(too_much, RecursionError, ValueError):
        try:
            document = json.loads(text, object_pairs_hook=_object, parse_float=_finite)
        except json.JSONDecodeError as error:
            raise ProblemError(f"line {error.lineno} is not valid JSON: {error.msg}") from None
        if isinstance(document, dict):
            name = chosen_member(document, key)
            with located(f"member {shown(name)}"):
                return _numbers(document[name])
    if key is not None:
        raise ProblemError(
            f"holds no object, so it has no members. Leave out the key {shown(key)}."
        )
    return _numbers(document)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(members := dict(pairs)) < len(pairs):
        [(name, _)] = Counter(name for name, _ in pairs).most_common(1)
        raise ProblemError(f"has the name {shown(name)} twice")
    return members


def _finite(text: str) -> float:
    if abs(number := float(text)) > limits.MAGNITUDE:
        raise ProblemError(f"holds {shown(text)}, past the limit of {limits.MAGNITUDE:g}")
    return number


def _numbers(document: Any) -> np.ndarray:
    shape, cells = [], [document]
    while cells and all(isinstance(cell, list) for cell in cells):
        lengths = sorted(set(map(len, cells)))
        if len(lengths) > 1:
            raise ProblemError(f"is ragged: it has rows of {lengths[0]} and of {lengths[-1]} cells")
        shape.append(lengths[0])
        cells = [cell for row in cells for cell in row]
    for cell in cells:
        if type(cell) not in _CELL_TYPES:
            raise ProblemError(
                f"holds {shown(cell)} where a number must be. Save lists of numbers."
            )
        if type(cell) is int and abs(cell) > 2**53:
            _finite(str(cell))
            check_whole(cell)
    check_shape(tuple(shape))
    return np.array(cells, np.float64).reshape(shape)
