"""Tables for a paper or a spreadsheet, in which users' text stays text."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any

from pylatexenc.latexencode import unicode_to_latex

from estimates.render.terminal import literal

# A spreadsheet runs a cell that starts with one of these.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
# A table with more columns is set smaller, to fit the width of a page.
_FULL_SIZE_COLUMNS = 6


class Latex(str):
    """A cell that is LaTeX already."""


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Text that a spreadsheet would read as a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        is_formula = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
        return f"'{value}" if is_formula else value

    buffer = io.StringIO()
    csv.writer(buffer).writerows(map(cell, row) for row in rows)
    return buffer.getvalue()


def latex_table(caption: str, rows: Iterable[Sequence[str]], *text_columns: str) -> str:
    """A `table` whose first row is its headings. Columns past `text_columns` are set right."""
    rows = list(rows)
    columns = "".join(text_columns) + "r" * (len(rows[0]) - len(text_columns))
    headings, *body = (" & ".join(map(_escaped, row)) + r" \\" for row in rows)
    lines = [
        r"\begin{table}",
        r"\centering",
        *(
            [r"\footnotesize\setlength{\tabcolsep}{4pt}"]
            if len(rows[0]) > _FULL_SIZE_COLUMNS
            else []
        ),
        rf"\caption{{{_escaped(caption)}}}",
        rf"\begin{{tabular}}{{{columns}}}",
        r"\hline",
        headings,
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _escaped(text: str) -> str:
    if isinstance(text, Latex):
        return text
    plain = literal(" ".join(text.split())).plain
    escaped: str = unicode_to_latex(plain, unknown_char_policy="unihex", unknown_char_warning=False)
    # LaTeX's default font has a dash in the place of a bar, and makes one dash of two hyphens.
    escaped = escaped.replace("|", r"\textbar{}").replace("--", "-{}-")
    # Either of these would be read as an option of the line break before it.
    return "{}" + escaped if escaped.startswith(("[", "*")) else escaped
