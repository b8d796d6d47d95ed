"""Opening a file, telling its format from its first bytes, and turning bytes into text."""

import math
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

import charset_normalizer

from qmppi_compile.errors import ProblemError
from qmppi_compile.files import note_read
from qmppi_compile.problem.messages import located, refusing, shown

NPY = "a NumPy .npy array"
ZIP = "a zip archive (such as .npz or .xlsx)"
PNG = "a PNG image"
PGM = "a PGM image"
BMP = "a BMP image"
JPEG = "a JPEG image"
TIFF = "a TIFF image"
MAT = "a MATLAB file"
_SIGNATURES = {
    NPY: rb"\x93NUMPY",
    ZIP: rb"PK(\x03\x04|\x05\x06)",
    PNG: rb"\x89PNG\r\n\x1a\n",
    PGM: rb"P[256]\s*(#|\s\d+\s+(#|\d+\s+[#\d]))",
    JPEG: rb"\xff\xd8\xff",
    BMP: rb"(?s)BM.{4}\x00{4}",
    TIFF: rb"II[*+]\x00|MM\x00[*+]",
    MAT: rb"MATLAB \d\.\d MAT-file",
    "a gzip archive": rb"\x1f\x8b",
    "an HDF5 file": rb"\x89HDF",
    "an old Office file (such as .xls)": rb"\xd0\xcf\x11\xe0",
    "a pickle (which could run code, and is never loaded)": rb"\x80[\x02-\x05]",
    "a Git LFS pointer (`git lfs pull` fetches the data)": rb"version https://git-lfs",
}
# The library chooses by how much like prose a text looks, so every further candidate takes some
# ordinary files: Big5 takes Western text, and cp1252 takes UTF-8 with a few minus signs.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "utf_32_le", "utf_32_be", "latin_1"]
# These would take a column such as 1.5, 2.5 in plain ASCII. In them every digit has a zero byte, so
# they are candidates only for data that has one.
_UNMARKED_UTF_16 = ["utf_16_le", "utf_16_be"]
# Latin-1 differs from cp1252 only in having control codes for its quotes and dashes.
_WINDOWS_SIGNS = {code: bytes([code]).decode("cp1252", "replace") for code in range(0x80, 0xA0)}
_FIRST_BYTES = 200


def suffix_of(path: str | os.PathLike[str]) -> str:
    """The suffix in lower case, with its dot."""
    return os.path.splitext(path)[1].lower()


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A regular file that is not empty. Any `ProblemError` from the block gets the file's name."""
    name = os.fsdecode(path)
    with located(name if name.isprintable() and 0 < len(name) < 1000 else shown(name)):
        try:
            with open(_regular_file(name), "rb") as file:
                note_read(file.name)
                yield file
        except FileNotFoundError:
            raise ProblemError("no such file") from None
        except OSError as error:
            raise ProblemError(f"cannot be read: {error.strerror or error}") from None


def _regular_file(name: str) -> str:
    """The path with `~` expanded. The check precedes `open`, which would wait on a pipe."""
    with refusing("is not a possible name for a file", ValueError):
        path = os.path.expanduser(name)
        status = os.stat(path)
    if stat.S_ISDIR(status.st_mode):
        raise ProblemError("is a folder, not a file")
    if not stat.S_ISREG(status.st_mode):
        raise ProblemError("is not a regular file")
    if status.st_size == 0:
        raise ProblemError("is empty")
    return path


def check_bytes(file: BinaryIO, most: int, kind: str) -> None:
    """Refuse a file of more than `most` bytes."""
    size = os.fstat(file.fileno()).st_size
    if size > most:
        raise ProblemError(f"has {size:,} bytes, past the limit of {most:,} for {kind}")


def content_of(file: BinaryIO) -> str | None:
    """The format that the file's signature shows, as a phrase. Text has none."""
    start = file.read(_FIRST_BYTES)
    file.seek(0)
    return next((kind for kind, mark in _SIGNATURES.items() if re.match(mark, start)), None)


@contextmanager
def decoded(data: bytes) -> Iterator[str]:
    """The text of a file, with every line ending as a line feed.

    A `ProblemError` from the block that quotes more than ASCII gets the encoding, unless that is
    UTF-8, since a wrong one may be its cause.
    """
    encodings = _ENCODINGS + _UNMARKED_UTF_16 if b"\0" in data else _ENCODINGS
    # The default threshold of disorder is for prose, and rejects some tables of numbers.
    match = charset_normalizer.from_bytes(
        data, cp_isolation=encodings, threshold=math.inf, preemptive_behaviour=False
    ).best()
    if match is None:
        raise ProblemError("is not a text file")
    text = str(match).translate(_WINDOWS_SIGNS).replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ProblemError(f"is not a text file, or is damaged: line {line} has a zero byte")
    try:
        yield text
    except ProblemError as error:
        if match.encoding == "utf_8" or str(error).isascii():
            raise
        raise ProblemError(
            f"{error} (The file was read as {match.encoding}. If its letters look wrong here, save "
            "all of it as UTF-8 with a byte-order mark.)"
        ) from None
