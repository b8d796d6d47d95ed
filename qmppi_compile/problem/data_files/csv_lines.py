"""From the text of a CSV file to its lines, less comments and blank rows."""

import re
from collections.abc import Iterator

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem.data_files.checks import MOST_CELLS
from qmppi_compile.problem.language.parser import MINUS_SIGNS

_MOST_LINES = 2 * MOST_CELLS
_LINE_CHARACTERS = 2**22

# A spreadsheet's #N/A or #DIV/0! stands for a value. As a comment it would lose its row.
FAILED_FORMULA = r'#(?:N/?[ADV]|[A-Z/0]{3,9}[!?])(?![^\s,;"])'
_COMMENT = re.compile(rf'(?:^"?|(?<=[ \t]))(?!{FAILED_FORMULA})#.*', re.MULTILINE)
_TYPOGRAPHY = dict.fromkeys(MINUS_SIGNS, "-") | dict.fromkeys("\u200b\ufeff\x1a", "")
_BLANK = ' \t\f\u00a0,;"'
# pandas and the csv module write this for a missing value in a single column.
_MISSING = '""'

#: The number of a line, counted from 1, and its text.
TextLine = tuple[int, str]


def lines_of(text: str) -> Iterator[TextLine]:
    """The lines that hold something, in order."""
    if text.count("\n", 0, -1) >= _MOST_LINES:
        raise ProblemError(f"has more lines than the limit of {_MOST_LINES:,}")
    for sign, plain in _TYPOGRAPHY.items():
        text = text.replace(sign, plain)
    for number, found in enumerate(re.finditer(".*\n?", text), start=1):
        if len(line := found[0]) >= _LINE_CHARACTERS:
            raise ProblemError(
                f"line {number} is past the limit of {_LINE_CHARACTERS:,} characters. Save a long "
                "vector as a column."
            )
        line = (_COMMENT.sub("", line) if "#" in line else line).removesuffix("\n")
        if line.strip(_BLANK) or line == _MISSING:
            yield number, line


def cells_of(line: str, separator: str) -> list[str]:
    """The cells of a line, with no quotes or padding. A space stands for any run of white space."""
    parts = line.split('"')
    if len(parts) == 1 or len(parts) % 2 == 0:  # An unclosed quote stays, and makes its cell text.
        return list(map(str.strip, line.split(None if separator == " " else separator)))
    # No line holds a zero byte, so one can stand for a separator in quotes.
    parts[1::2] = (
        part.replace(separator, "\0") or "\0" * (separator == " ") for part in parts[1::2]
    )
    return [cell.replace("\0", separator).strip() for cell in cells_of("".join(parts), separator)]


def trimmed(cells: list[str]) -> list[str]:
    """The cells up to the last one that is not empty."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]
