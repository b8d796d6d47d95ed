"""The character that parts the cells of a CSV file."""

import re
from collections import Counter

from qmppi_compile.errors import ProblemError
from qmppi_compile.problem.data_files.csv_lines import TextLine, cells_of, trimmed
from qmppi_compile.problem.data_files.csv_numbers import NO_VALUE, NUMBER, NUMBER_WITH
from qmppi_compile.problem.data_files.options import ReadOptions
from qmppi_compile.problem.messages import shown

# Where two of these serve equally well, the earlier is less likely to be part of a cell.
_SEPARATORS = (";", "\t", "|", ",", " ")
_DECLARATION = re.compile(r'"?sep=(.)"?[\s,;]*', re.IGNORECASE)
# As a separator, the comma of 1,05 or the space of 1 050 would leave a number padded with a zero.
# Typographic spaces are how spreadsheets group thousands.
_WITHIN_NUMBER = {
    ",": re.compile(r"\d,0\d|-0,"),
    " ": re.compile(r"(?<![\d.])[1-9]\d{0,2}(?: 0\d\d|[\u00a0\u2009\u202f]\d{3})(?!\d)"),
}


def separator_of(start: list[TextLine], options: ReadOptions) -> tuple[str, list[TextLine]]:
    """The separator that the first lines show, and those lines without a `sep=` line.

    Raises:
        ProblemError: There are no lines, or a separator may as well be part of a number.
    """
    texts = [text for _, text in start]
    declared = _DECLARATION.fullmatch(texts[0]) if texts else None
    if len(texts) == bool(declared):
        raise ProblemError("has no rows of numbers")
    if declared:
        if declared[1] not in _SEPARATORS:
            raise ProblemError(f"sep={declared[1]} is not supported. Use commas or tabs.")
        return declared[1], start[1:]
    numeric = [text for text in texts if has_only_numbers(text)]
    if not numeric or not has_only_numbers(texts[-1]):
        # Text may hold spaces and commas of its own, so what counts is how many numbers come apart.
        best = max(_SEPARATORS, key=lambda separator: _numbers_parted(texts, separator))
        return best, start
    votes = Counter(filter(None, map(_separator_in, numeric)))
    if not votes:
        return ";", start
    [(separator, _)] = votes.most_common(1)
    above = texts[: texts.index(numeric[0])]
    return _unless_in_numbers(separator, numeric, above, options), start


def has_only_numbers(line: str) -> bool:
    """Whether a line is all numbers and missing values, whichever separator it uses."""
    pieces = (piece[0] for piece in re.finditer(r'[^\s,;|"]+', line))
    return all(NUMBER.fullmatch(piece) or NO_VALUE.fullmatch(piece) for piece in pieces)


def _numbers_parted(lines: list[str], separator: str) -> int:
    return sum(bool(NUMBER.fullmatch(x)) for line in lines for x in cells_of(line, separator))


def _separator_in(line: str) -> str | None:
    bare = re.sub(r'"[^"]*"', "0", line).strip()
    for separator in ";|":
        if separator in bare:
            return separator
    # White space beside a comma is padding. Elsewhere it separates, and the commas are decimal.
    if re.search(r"[^\s,] *+\t\s*+[^\s,]", bare):
        return "\t"
    if re.search(r"[^\s,]\s++[^\s,]", bare):
        return " "
    return "," if "," in bare else None


def _unless_in_numbers(
    separator: str, lines: list[str], above: list[str], options: ReadOptions
) -> str:
    """The separator, or a semicolon, which parts nothing, if each line is one number."""
    if separator not in _WITHIN_NUMBER or (separator == "," and len(options.columns or ()) > 1):
        return separator
    names = max((len(trimmed(cells_of(line, separator))) for line in above[-2:]), default=0)
    widths = {len(cells_of(line, separator)) for line in lines}
    number = NUMBER_WITH[options.decimal] if options.decimal else NUMBER
    are_single = all(number.fullmatch(x.strip()) or NO_VALUE.fullmatch(x.strip()) for x in lines)
    if (names > 1 and widths == {names}) or (separator == "," and not are_single):
        return separator
    if separator == "," == options.decimal:
        return ";"
    doubtful = [line for line in lines if _WITHIN_NUMBER[separator].search(line)]
    if are_single and (names == 1 or len(widths) > 1):
        doubtful += [line for line in lines if separator in line.strip()]
    if not doubtful:
        return separator
    line = shown(doubtful[0])
    if separator == " ":
        raise ProblemError(
            f"in {line} a space may part columns or group thousands. If it parts columns, make "
            '"sep= " the first line. If not, make it sep=; for semicolons, or sep=, for commas.'
        )
    raise ProblemError(
        f"{line} may be one number or two{', under one name' * (names == 1)}. For decimal commas "
        'set decimal = ",". For two columns set columns = [0, 1]. For thousands make sep=; the '
        "first line."
    )
