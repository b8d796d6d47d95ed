"""The reader for each suffix."""

import os

import numpy as np

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem.data_files import opening
from qmppi_compile.problem.data_files.arrays import exact_floats, filled
from qmppi_compile.problem.data_files.csv_files import read_csv
from qmppi_compile.problem.data_files.images import read_image
from qmppi_compile.problem.data_files.json_files import read_json
from qmppi_compile.problem.data_files.matlab_files import read_mat
from qmppi_compile.problem.data_files.numpy_files import read_npy, read_npz
from qmppi_compile.problem.data_files.options import NO_OPTIONS, ReadOptions
from qmppi_compile.problem.messages import shown

_CSV_SUFFIXES = (".csv", ".tsv", ".txt")
# What the first bytes must show. Text shows nothing, and nor does a MAT-file of version 4.
_CONTENTS = {
    ".npy": opening.NPY,
    ".npz": opening.ZIP,
    **dict.fromkeys([*_CSV_SUFFIXES, ".json", ".mat"]),
    ".pgm": opening.PGM,
    ".png": opening.PNG,
    ".bmp": opening.BMP,
    **dict.fromkeys([".jpg", ".jpeg"], opening.JPEG),
    **dict.fromkeys([".tif", ".tiff"], opening.TIFF),
}
_WITH_MEMBERS = {".npz": read_npz, ".mat": read_mat, ".json": read_json}


def is_csv(path: str | os.PathLike[str]) -> bool:
    """Whether the file is named as a table in text is."""
    return opening.suffix_of(path) in _CSV_SUFFIXES


def read_array(
    path: str | os.PathLike[str], key: str | None = None, options: ReadOptions = NO_OPTIONS
) -> np.ndarray:
    """The numbers in a data file, as a C-contiguous float64 array of 1 to 3 axes.

    Args:
        key: The member of an .npz, .mat or .json file, which is needed if it has several.

    Raises:
        ProblemError: The file is missing, malformed, ambiguous or too large. The message gives the
            file and the cause.
    """
    with opening.opened(path) as file:
        suffix = opening.suffix_of(path)
        if suffix not in _CONTENTS:
            raise ProblemError(f"an array's file must end in one of {', '.join(_CONTENTS)}")
        if key is not None and suffix not in _WITH_MEMBERS:
            raise ProblemError(
                f"only an .npz, .mat or .json file has members. Leave out the key {shown(key)}."
                + " A CSV file takes columns = [...]." * is_csv(path)
            )
        expected, content = _CONTENTS[suffix], opening.content_of(file)
        if content is None and expected is not None:
            raise ProblemError(f"is not {expected}, or its start is damaged")
        if content != expected and (suffix, content) != (".mat", opening.MAT):
            raise ProblemError(f"ends in {suffix}, but is {content}")
        if suffix in _WITH_MEMBERS:
            stored = _WITH_MEMBERS[suffix](file, key)
        elif suffix in _CSV_SUFFIXES:
            stored = read_csv(file, options)
        else:
            stored = read_npy(file) if suffix == ".npy" else read_image(file).cells()
        return filled(exact_floats(stored), options)
