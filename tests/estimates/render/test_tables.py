import csv
import io

import pytest
from pylatexenc.latex2text import LatexNodes2Text

from estimates.render.tables import Latex, csv_text, latex_table


@pytest.mark.parametrize(
    "name", [r"\input{secret}", "a_b & 50% #1 $x$", "x^2 ~ y", "[1]", "*x", "θ < Δ | é", "a--b"]
)
def test_a_name_reads_back_from_latex_as_it_was(name):
    table = latex_table(name, [("Name", "Count"), (name, "1")], "l")
    assert table.isascii() and table.count(r"\\") == 2 and r"\input" not in table
    cell = table.splitlines()[7].removesuffix(r" & 1 \\")
    assert not cell.startswith(("[", "*"))
    read = LatexNodes2Text().latex_to_text(cell.replace(r"\textbar{}", "|"))
    assert read.replace("ˆ", "^") == name


def test_line_breaks_and_unknown_characters_cannot_break_a_row():
    table = latex_table("", [("Name",), ("a\n\nb \x1b 目",), (Latex("$w^2$"),)], "l")
    assert table.isascii() and "\x1b" not in table and len(table.splitlines()) == 12
    assert "U+76EE" in table and "$w^2$" in table


def test_a_spreadsheet_runs_no_text_and_keeps_negative_numbers():
    text = csv_text([["=1+1", " @x", "-x", 'a,"b"', -3, None]])
    assert next(csv.reader(io.StringIO(text))) == ["'=1+1", "' @x", "'-x", 'a,"b"', "-3", ""]
