"""MATLAB's .mat files, up to version 7. A variable's shape is checked before it is read."""

import struct
import warnings
import zlib
from typing import BinaryIO

import numpy as np

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem.data_files.arrays import as_numpy
from qmppi_compile.problem.data_files.checks import MOST_CELLS, check_shape, chosen_member
from qmppi_compile.problem.messages import located, refusing, shown

_NUMERIC_CLASSES = ("double", "single", "int", "uint", "logical", "sparse")
# From version 5 on, a file is a header and then elements, each a tag of type and size and its data.
_HEADER_BYTES, _COMPRESSED = 128, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16}
# A value and an index for every cell.
_MOST_BYTES = 17 * MOST_CELLS


def read_mat(file: BinaryIO, key: str | None) -> np.ndarray:
    """One variable. MATLAB has no arrays of one axis, so one row or one column is a vector."""
    import scipy.io

    bad = "is truncated or damaged, or is no MAT-file up to version 7. Save it with `save -v7`."
    # SciPy has no one class for a bad file.
    with refusing(bad, Exception), warnings.catch_warnings(action="error"):
        variables = {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(file)}
        name = chosen_member(variables, key)
        shape, kind = variables[name]
        with located(f"member {shown(name)}"):
            if not kind.startswith(_NUMERIC_CLASSES):
                advice = " `save -struct` saves a struct's fields." * (kind == "struct")
                raise ProblemError(f"is of the class {kind}, not an array of numbers.{advice}")
            check_shape(shape)
            if scipy.io.matlab.matfile_version(file)[0] == 1:
                file = dict(scipy.io.matlab.varmats_from_mat(file))[name]
                _check_tags(file.read())
            value = scipy.io.loadmat(file, variable_names=[name], spmatrix=False)[name]
            array = as_numpy(value)
    return array.ravel() if array.ndim == 2 and 1 in array.shape else array


def _check_tags(data: bytes) -> None:
    """Raise ValueError for a part of no known type, on which SciPy would crash the process.

    Args:
        data: A file that holds one array of numbers.
    """
    tag = struct.Struct("<II" if data[:_HEADER_BYTES].endswith(b"IM") else ">II")
    element = data[_HEADER_BYTES:]
    if tag.unpack_from(element)[0] == _COMPRESSED:
        element = zlib.decompressobj().decompress(element[tag.size :], _MOST_BYTES)
    start = tag.size
    while start < len(element):
        kind, size = tag.unpack_from(element, start)
        if kind >> 16:  # Up to four bytes of data share the tag.
            kind, size = kind & 0xFFFF, 0
        if kind not in _PLAIN_TYPES or start + tag.size + size > len(element):
            raise ValueError(kind)
        start += tag.size + size + -size % 8
