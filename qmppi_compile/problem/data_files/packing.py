"""An array as ASCII text, so that a saved report holds its data: base64 of zlib of .npy."""

import base64
import io
import zlib

import numpy as np
from numpy.lib import format as npy_format

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem.data_files.arrays import filled
from qmppi_compile.problem.data_files.checks import CELL_LIMIT, MOST_CELLS
from qmppi_compile.problem.data_files.numpy_files import HEADER_BYTES, read_npy
from qmppi_compile.problem.data_files.options import NO_OPTIONS
from qmppi_compile.problem.messages import located, refusing, shown

# Narrowest first, and little-endian on every machine.
_NARROW_TYPES = ("u1", "i1", "<u2", "<i2", "<f2", "<u4", "<i4", "<f4")
_MOST_BYTES = HEADER_BYTES + 8 * MOST_CELLS
# Base64 adds a third, and zlib a little to what it cannot compress.
_MOST_CHARACTERS = _MOST_BYTES * 3 // 2


def packed(values: np.ndarray) -> str:
    """Text from which `unpacked` gives back the same float64 values, bit for bit.

    The text does not depend on the array's type or its order in memory. Another build of zlib may
    compress differently, so compare arrays from different machines unpacked.
    """
    floats = np.ascontiguousarray(values, np.float64)
    stream = io.BytesIO()
    npy_format.write_array(stream, _narrowest(floats), version=(1, 0), allow_pickle=False)
    return base64.b64encode(zlib.compress(stream.getbuffer())).decode("ascii")


def _narrowest(floats: np.ndarray) -> np.ndarray:
    for dtype in _NARROW_TYPES:
        with np.errstate(all="ignore"):
            narrow = floats.astype(dtype)
        # Bits are compared, since -0.0 equals 0.
        if np.array_equal(narrow.astype(np.float64).view(np.uint64), floats.view(np.uint64)):
            return narrow
    return floats.astype("<f8", copy=False)


def unpacked(text: str) -> np.ndarray:
    """The array that `packed` wrote.

    Raises:
        ProblemError: The text is damaged, or holds what a data file may not.
    """
    with located("packed data"):
        stored = read_npy(io.BytesIO(_decompressed(text)))
        # A narrow type only saves room here, so a float32 is its binary value, not a short decimal.
        return filled(np.array(stored, np.float64, order="C"), NO_OPTIONS)


def _decompressed(text: str) -> bytes:
    if not isinstance(text, str):
        raise ProblemError(f"must be text, not {shown(text)}")
    if len(text) > _MOST_CHARACTERS:
        raise ProblemError(f"is past {CELL_LIMIT}")
    decompressor = zlib.decompressobj()
    with refusing("is truncated or damaged", ValueError, zlib.error):
        data = decompressor.decompress(base64.b64decode(text, validate=True), _MOST_BYTES + 1)
    if len(data) > _MOST_BYTES:
        raise ProblemError(f"is past {CELL_LIMIT}")
    if not decompressor.eof or decompressor.unused_data:
        raise ProblemError("is truncated or damaged")
    return data
