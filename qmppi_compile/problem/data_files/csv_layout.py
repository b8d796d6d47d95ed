"""From the first lines of a CSV file to its layout: its header, and where the numbers start."""

import re
from typing import NamedTuple

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem.data_files.csv_lines import TextLine, cells_of, trimmed
from qmppi_compile.problem.data_files.csv_numbers import NO_VALUE, NUMBER
from qmppi_compile.problem.data_files.csv_separator import has_only_numbers, separator_of
from qmppi_compile.problem.data_files.options import ReadOptions
from qmppi_compile.problem.messages import counted, shown

# A mistyped number, such as 1.5x, O.5 or 2 km, or one whose minus sign was garbled.
_NEAR_NUMBER = re.compile(
    r"\W*+\d\S*+(?: \S{1,3})?|[^\W\d][.,]\d++|\S{0,2}[^\w\x00-\x7f]\d[\d.,]*+"
)
# Such as `about 1.5`. At the top of a file, `Sensor 1` is a name.
_WORDED_NUMBER = re.compile(r"\D+\s[-+]?\d+(?P<decimals>[.,]\d+)?")
# What pandas calls an index that has no name, when it writes it and when it has read it back.
_INDEX_NAME = re.compile(r"(Unnamed: 0(\.\d+)?)?")
_WHOLE = re.compile(r"[-+]?\d+")
_LABELS_ADVICE = ' If it and the first column are the coordinates of a table, set axes = "labels".'


class CsvLayout(NamedTuple):
    """How the rows of a file are written.

    Attributes:
        separator: A space stands for any run of white space.
        last_heading: The number of the last line of title or header, or 0.
        first_line: The number of the first line of data.
        width: The cells in each row.
        names: The header's name for each column, or none.
        index_columns: How many of the first columns only name the rows.
        is_grid: The first line of data holds the coordinates of the columns, as `names` does.
    """

    separator: str
    last_heading: int
    first_line: int
    width: int
    names: list[str]
    index_columns: int = 0
    is_grid: bool = False


def layout_of(start: list[TextLine], options: ReadOptions) -> CsvLayout:
    """The layout that the first lines of a file show.

    The data starts at the first line that is not a title or a header. In doubt a line is data, so
    that a mistake in it is refused, where a guess would lose the row in silence.

    Raises:
        ProblemError: No line holds data, or a line may be either a header or data.
    """
    separator, lines = separator_of(start, options)
    numbers, texts = map(list, zip(*lines))
    rows = [cells_of(text, separator) for text in texts]
    usual_width = max(len(trimmed(row)) for row in rows[len(rows) // 2 :]) or 1
    is_grid = bool(options.axes) and len(options.columns or range(usual_width)) > 2
    has_header = None if is_grid else options.header
    first = _first_data_row(rows, usual_width, has_header)
    if first == len(rows):
        raise ProblemError(
            f"has no rows of numbers up to line {numbers[-1]}, which is {shown(texts[-1])}"
        )
    if first and "-" in rows[first] and not any(map(NUMBER.fullmatch, rows[first])):
        raise ProblemError(
            f"line {numbers[first]}, {shown(texts[first])}, may be a row of units or of missing "
            "cells. Start it with #, or write nan for each dash."
        )
    width = _width(rows, first, is_grid)
    names = next((row[:width] for row in rows[:first] if _names_all(row, width)), [])
    if is_grid:
        if names and NUMBER.fullmatch(rows[first][0]):
            raise ProblemError(
                f'axes = "labels" needs coordinates above the columns, not {shown(names)}. For a '
                "table of one axis, choose two with columns = [...]."
            )
        labels = trimmed(rows[first]) or [""]
        names = [""] * (len(labels) == width - 1 and bool(labels[0])) + labels
        above = numbers[first - 1] if first else 0
        return CsvLayout(separator, above, numbers[first], width, names, is_grid=True)
    if not names and has_header is not False and _is_header_of_numbers(rows[first:], has_header):
        if has_header is None and not _is_numbered_frame(rows[first:]):
            raise ProblemError(
                f"line {numbers[first]}, {shown(texts[first])}, may be a header or data."
                f"{_LABELS_ADVICE * (width > 2)} To skip it set header = true, and to keep it "
                "header = false."
            )
        names, first = rows[first][:width], first + 1
    if first and not names:
        names = _short_header(texts[first - 1 :], separator, width, options, numbers[first - 1])
    index_columns = 0
    while index_columns < len(names) - 1 and _INDEX_NAME.fullmatch(names[index_columns]):
        index_columns += 1
    above = numbers[first - 1] if first else 0
    index_columns *= not options.axes or width - index_columns >= 2
    return CsvLayout(separator, above, numbers[first], width, names, index_columns)


def _first_data_row(rows: list[list[str]], width: int, has_header: bool | None) -> int:
    first = least = int(has_header is True)
    while first < len(rows) and (_is_heading(rows[first], width) or not any(rows[first])):
        if has_header is False and len(trimmed(rows[first])) >= width:
            break
        first += 1
    texts = {column for column, cell in enumerate(rows[-1]) if _is_word(cell)}
    while least < first < len(rows) and _may_be_data(rows[first - 1], width, texts, first == 1):
        first -= 1
    return first


def _may_be_data(heading: list[str], width: int, texts: set[int], is_top: bool) -> bool:
    """Whether the line just above the data may belong to it, though it looks like a heading.

    Args:
        texts: The columns that hold text in the data too.
    """
    if len(heading) < width:
        return False
    if width == 1 and (worded := _WORDED_NUMBER.fullmatch(heading[0])):
        return not is_top or bool(worded["decimals"])
    if texts and any(map(NUMBER.fullmatch, heading)):
        return True
    return not any(_is_word(cell) for column, cell in enumerate(heading) if column not in texts)


def _is_word(cell: str) -> bool:
    return bool(cell) and not any(x.fullmatch(cell) for x in (NUMBER, NO_VALUE, _NEAR_NUMBER))


def _is_heading(cells: list[str], width: int) -> bool:
    """Whether a line above rows of `width` cells is too unlike them to be one with a typo."""
    # In a row of units, a dash stands where there is none.
    filled = [cell for cell in cells if cell not in ("", "-")]
    if has_only_numbers(" ".join(filled)):
        return False
    words = sum(map(_is_word, filled))
    if len(trimmed(cells)) < width and _is_word(
        filled[0]
    ):  # A title, or a note such as `Rate,100`.
        return True
    if any(NUMBER.fullmatch(cell) for cell in filled):
        return len(trimmed(cells)) != width and words > len(filled) / 2
    return words > len(filled) / 2 or (len(cells) < width - 1 and len(filled) == 1)  # A date.


def _width(rows: list[list[str]], first: int, is_grid: bool) -> int:
    """The cells in a row of data. An empty last one counts if a name or a later row fills it."""
    data = rows[first + (is_grid and first + 1 < len(rows)) :]
    others = [len(trimmed(row)) for row in (*rows[max(first - 2, 0) : first], *data)]
    return max(length for length in (1, *others) if length <= max(len(data[0]), 1))


def _names_all(row: list[str], width: int) -> bool:
    """Whether a heading has a name for every column, unless that is the first."""
    return len(trimmed(row)) == width and all(row[1:width]) and (width > 1 or bool(row[0]))


def _is_header_of_numbers(rows: list[list[str]], has_header: bool | None) -> bool:
    """Whether the first row is numbers that may name the columns, as pandas' 0, 1, 2 do."""
    top = trimmed(rows[0])
    if len(rows) < 2 or not any(map(NUMBER.fullmatch, top)):
        return False
    columns = [[x for x in cells if not NO_VALUE.fullmatch(x)] for cells in zip(*rows[1:])]
    numeric = [column for column, cells in enumerate(columns) if any(map(NUMBER.fullmatch, cells))]
    if (not top[0] and all(top[1:])) or any(_is_word(top[i]) for i in numeric if i < len(top)):
        return True
    # The numbering may leave out a first column of row names.
    numbering = top[1:] if _is_word(top[0]) else top
    if not all(map(_WHOLE.fullmatch, numbering)):
        return False
    if numbering is top and top != [*map(str, range(len(top)))]:
        return False
    # One program does not write a whole number both as 1 and as 1.0.
    return has_header is True or any(not any(map(_WHOLE.fullmatch, columns[i])) for i in numeric)


def _is_numbered_frame(rows: list[list[str]]) -> bool:
    """Whether pandas numbered both the columns and the rows, under the header `,0,1,2`."""
    header, labels = trimmed(rows[0]), [row[0] for row in rows[1:]]
    numbered = ["", *map(str, range(len(header) - 1))]
    return header == numbered and labels == [*map(str, range(len(labels)))]


def _short_header(
    texts: list[str], separator: str, width: int, options: ReadOptions, number: int
) -> list[str]:
    """The names in a last heading that does not fit the rows below it, or none if it is a title.

    R's write.table gives the column of row names no name of its own.
    """
    heading, *rows = (cells_of(text, separator) for text in texts)
    firsts = [row[0] for row in rows]
    if len(heading) == width - 1:
        are_quoted = all(x.lstrip()[0] == '"' and x.rstrip()[-1] != '"' for x in texts[1:])
        if are_quoted or all(map(_is_word, firsts)):
            return ["", *heading]
    may_number_rows = firsts in (["0"], ["1"]) or (
        all(map(_WHOLE.fullmatch, firsts)) and len(set(firsts)) == len(rows) > 1
    )
    is_parted = separator != " " and min(len(heading), width) > 1 and all(map(_is_word, heading))
    if not options.columns and (is_parted or (len(heading) == width - 1 and may_number_rows)):
        raise ProblemError(
            f"line {number} has {counted(len(heading), 'name')} for {counted(width, 'column')}. "
            "Give the columns to read as columns = [...], by position from 0. If the line is a "
            "title, start it with #."
        )
    return []
