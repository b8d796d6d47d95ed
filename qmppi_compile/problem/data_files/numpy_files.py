"""NumPy's .npy and .npz files. A header is checked before its data is read or decompressed."""

import io
import math
import zipfile
import zlib
from typing import IO, BinaryIO

import numpy as np
import scipy.sparse
from numpy.lib import format as npy_format

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem.data_files.arrays import as_numpy
from qmppi_compile.problem.data_files.checks import (
    MOST_CELLS,
    check_dtype,
    check_shape,
    chosen_member,
)
from qmppi_compile.problem.messages import located, refusing, shown

HEADER_BYTES = 2**14
_DIRECTORY_BYTES = 2**22
_ENCRYPTED_FLAG = 1
# scipy.sparse.save_npz writes these, and one of the members that place the nonzeros.
_SPARSE_MEMBERS, _SPARSE_PLACES = (
    {"format", "shape", "data"},
    {"indptr", "row", "coords", "offsets"},
)
# A value and two indices for every cell.
_SPARSE_BYTES = 24 * MOST_CELLS


def read_npy(stream: IO[bytes]) -> np.ndarray:
    """The one array in a stream in the .npy format, as it is stored."""
    # A header states its own length, of up to 4 GB, so NumPy sees only a bounded copy.
    start = io.BytesIO(stream.read(HEADER_BYTES))
    shape, fortran_order, dtype = _header(start)
    check_dtype(dtype)
    check_shape(shape)
    size = math.prod(shape) * dtype.itemsize
    data = start.read()
    # Asking for a byte too many also takes an archive's member to its end, and to its checksum.
    data += stream.read(max(size + 1 - len(data), 0))
    if len(data) < size:
        raise ProblemError(
            f"is truncated: the shape {shape} needs {size:,} bytes, and it has {len(data):,}"
        )
    if len(data) > size:
        raise ProblemError(f"is damaged, or holds several arrays: data follows one of {shape}")
    return np.frombuffer(data, dtype).reshape(shape, order="F" if fortran_order else "C")


def _header(start: io.BytesIO) -> tuple[tuple[int, ...], bool, np.dtype]:
    # NumPy lets the many errors of Python's own parser through.
    with refusing("is not a NumPy array, or its header is truncated or damaged", Exception):
        if npy_format.read_magic(start) == (1, 0):
            shape, fortran_order, dtype = npy_format.read_array_header_1_0(start)
        else:
            shape, fortran_order, dtype = npy_format.read_array_header_2_0(start)
    return tuple(map(int, shape)), fortran_order, dtype


def read_npz(file: BinaryIO, key: str | None) -> np.ndarray:
    """One member of an archive, or the sparse matrix that it holds. No other is decompressed."""
    errors = zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, OSError, ValueError
    with refusing("the archive is truncated or damaged", *errors):
        with zipfile.ZipFile(_ShortReads(file)) as archive:
            members = {
                member.filename.removesuffix(".npy"): member
                for member in archive.infolist()
                if member.filename.endswith(".npy")
            }
        file.seek(0)
        if members.keys() >= _SPARSE_MEMBERS and members.keys() & _SPARSE_PLACES:
            return _read_sparse(file, members, key)
        name = chosen_member(members, key)
        with zipfile.ZipFile(file) as archive, located(f"member {shown(name)}"):
            _check_member(members[name])
            with archive.open(members[name].filename) as stream:
                return read_npy(stream)


class _ShortReads:
    """A file that refuses long reads: zipfile takes in a list of members whole, at any size."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self.seek, self.tell = file, file.seek, file.tell

    def read(self, size: int = -1, /) -> bytes:
        data = self._file.read(size if 0 <= size <= _DIRECTORY_BYTES else _DIRECTORY_BYTES + 1)
        if len(data) > _DIRECTORY_BYTES:
            raise ProblemError(
                f"has too many members: their list is past {_DIRECTORY_BYTES:,} bytes"
            )
        return data


def _check_member(member: zipfile.ZipInfo) -> None:
    if member.flag_bits & _ENCRYPTED_FLAG:
        raise ProblemError("is encrypted")
    # zipfile bounds the output of no other method.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ProblemError("has an unusual compression. Use numpy.savez_compressed.")


def _read_sparse(
    file: BinaryIO, members: dict[str, zipfile.ZipInfo], key: str | None
) -> np.ndarray:
    if key is not None:
        raise ProblemError(
            f"holds one sparse matrix, and its members are only parts of it. Leave out the key "
            f"{shown(key)}."
        )
    for member in members.values():
        _check_member(member)
    if sum(member.file_size for member in members.values()) > _SPARSE_BYTES:
        raise ProblemError(f"holds a sparse matrix past the limit of {_SPARSE_BYTES:,} bytes")
    # SciPy has no one class for a bad file.
    with refusing("holds a sparse matrix that is truncated or damaged", Exception):
        matrix = scipy.sparse.load_npz(file)
    return as_numpy(matrix)
