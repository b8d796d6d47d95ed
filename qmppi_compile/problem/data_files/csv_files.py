"""Tables of numbers as text.

Titles, a header, # comments, blank rows and the row names of pandas and R are skipped. With nothing
to show otherwise, an unquoted 1,5 is two columns, and a first row of whole numbers above whole
numbers is data. A first line such as sep=; sets the separator.
"""

import itertools
import re
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem.data_files.checks import CELL_LIMIT, MOST_CELLS, listed
from qmppi_compile.problem.data_files.csv_layout import CsvLayout, layout_of
from qmppi_compile.problem.data_files.csv_lines import TextLine, cells_of, lines_of, trimmed
from qmppi_compile.problem.data_files.csv_numbers import CellBlock, block_values, decimal_mark
from qmppi_compile.problem.data_files.opening import check_bytes, decoded
from qmppi_compile.problem.data_files.options import ReadOptions
from qmppi_compile.problem.messages import counted, shown

# numpy.savetxt takes up to 26 bytes for a cell.
_MOST_BYTES = 32 * MOST_CELLS
# The layout is taken from this much of a file, so its title and header must be shorter.
_START_LINES, _START_CHARACTERS = 200, 2**20
# The cells that are held as separate strings at one time.
_BLOCK_CELLS = 2**15
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)


def read_csv(file: BinaryIO, options: ReadOptions) -> np.ndarray:
    """The numbers below any title and header, with NaN for a cell that has no value.

    One column gives one axis. So does one row, unless its columns are named or chosen.
    """
    check_bytes(file, _MOST_BYTES, "a CSV file")
    with decoded(file.read()) as text:
        start = _first_lines(text)
        layout = layout_of(start, options)
        columns = _chosen_columns(layout, options.columns, text)
        if options.missing is not None:
            _check_no_empty_row(text, layout)
            _check_no_empty_column(start, layout, columns)
        rows = (line for line in lines_of(text) if line[0] >= layout.first_line)
        blocks, cells = [], 0
        while lines := list(itertools.islice(rows, _BLOCK_CELLS // layout.width + 1)):
            cells, last = cells + len(lines) * len(columns), lines[-1]
            if cells > MOST_CELLS:
                raise ProblemError(f"is past {CELL_LIMIT} by line {last[0]}")
            blocks.append(_cell_block(lines, layout, columns))
        _check_no_total(*last, layout, columns)
        mark = options.decimal or decimal_mark(
            blocks, layout.separator if layout.width > 1 else None
        )
        values = np.concatenate([block_values(x, mark, options) for x in blocks])
    is_bare_row = len(values) == 1 and not (layout.names or options.columns)
    return values.ravel() if len(columns) == 1 or is_bare_row else values


def _first_lines(text: str) -> list[TextLine]:
    """The lines that show the layout."""
    start, characters = [], 0
    for line in itertools.islice(lines_of(text), _START_LINES):
        start.append(line)
        characters += len(line[1])
        if len(start) > 2 and characters > _START_CHARACTERS:
            break
    return start


def _chosen_columns(
    layout: CsvLayout, wanted: Sequence[str | int] | None, text: str
) -> Sequence[int]:
    if wanted is None:
        return range(layout.index_columns, layout.width)
    names, columns = layout.names or _commented_names(text, layout), []
    for column in wanted:
        if isinstance(column, int):
            if not -layout.width <= column < layout.width:
                raise ProblemError(
                    f"has {counted(layout.width, 'column')}, counted from 0, so columns cannot "
                    f"hold {shown(column)}"
                )
            columns.append(column % layout.width)
            continue
        places = [i for i, name in enumerate(names) if name == column] or [
            i for i, name in enumerate(names) if name.casefold() == column.casefold()
        ]
        if len(places) == 1:
            columns += places
        elif names and not places:
            raise ProblemError(f"has no column {shown(column)}. Its columns are {listed(names)}")
        else:
            cause = (
                "several columns named"
                if names
                else "no header with a name for each column, and so no"
            )
            raise ProblemError(f"has {cause} {shown(column)}. Give columns by position, from 0.")
    return columns


def _commented_names(text: str, layout: CsvLayout) -> list[str]:
    """The names in a comment just above the data, where numpy.savetxt puts its header."""
    above = text[:_START_CHARACTERS].split("\n")[: layout.first_line - 1]
    if not (above and above[-1].startswith("#")):
        return []
    names = trimmed(cells_of(above[-1].lstrip("#"), layout.separator))
    return names if len(names) == layout.width else []


def _check_no_empty_row(text: str, layout: CsvLayout) -> None:
    """Such a row is skipped, but in a file with missing cells that may move every later row."""
    if layout.width == 1 or layout.separator == " ":
        return
    row = rf'^[ "]*+(?:[{layout.separator}][ "]*+){{{layout.width - 1},}}$'
    number, end = 1, 0
    for found in re.finditer(row, text, re.MULTILINE):
        number, end = number + text.count("\n", end, found.start()), found.start()
        if number > layout.last_heading:
            raise ProblemError(
                f"line {number} has only separators, so it may be blank or a row of missing cells. "
                "Delete it, or write nan in its cells."
            )


def _check_no_empty_column(
    start: list[TextLine], layout: CsvLayout, columns: Sequence[int]
) -> None:
    """A separator that ends a line is ignored, unless it may be that of a missing cell."""
    rows = [text for number, text in start if number >= layout.first_line]
    if layout.names or not isinstance(columns, range):
        return
    if all(len(cells_of(row, layout.separator)) > layout.width for row in rows):
        raise ProblemError(
            "every line ends in a separator, which may stand before a column of missing cells. "
            "Write nan in that column, or leave it out with columns = [...]."
        )


def _check_no_total(number: int, last: str, layout: CsvLayout, columns: Sequence[int]) -> None:
    """A spreadsheet's last row may sum the others, and say so in a column that is not read."""
    label = cells_of(last, layout.separator)[0]
    if 0 not in columns and _TOTAL.fullmatch(label):
        raise ProblemError(
            f"line {number} starts with {shown(label)}, so it may sum up the others. "
            "Start it with #, or give it another name."
        )


def _cell_block(lines: list[TextLine], layout: CsvLayout, columns: Sequence[int]) -> CellBlock:
    cells: list[str] = []
    for number, text in lines:
        row = cells_of(text, layout.separator)
        if layout.is_grid and number == layout.first_line:
            row = layout.names.copy()
            if columns[0] < len(row):
                row[columns[0]] = "0"  # The corner is no coordinate, and may hold anything.
        if len(row) < layout.width or any(row[layout.width :]):
            count = len(row) if len(row) < layout.width else len(trimmed(row))
            raise ProblemError(
                f"is ragged: line {number} has {counted(count, 'cell')}, but line "
                f"{layout.first_line + (number == layout.first_line)} has {layout.width:,}. "
                f"Line {number} is {shown(text)}."
            )
        cells += map(row.__getitem__, columns)
    return CellBlock("\n".join(cells), np.array([number for number, _ in lines]), columns)
