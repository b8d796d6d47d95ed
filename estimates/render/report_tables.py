"""A report's tables, as LaTeX and as CSV."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from estimates.findings import Findings
from estimates.magnitudes import whole
from estimates.race import CircuitRow
from estimates.render import sections
from estimates.render.tables import Latex, csv_text, latex_table

_COUNTS = ("toffoli", "toffoli_depth", "rotations", "t", "qubits")
_COLUMNS = ("problem", "table", "name", *_COUNTS, "shots", "queries", "passes", "log10_scale")
_FORMULAS = {"toffoli": "Toffoli", "t": "T", "qubits": "Qubits", "eta": "η"}
# A column of users' expressions, which may be long, wraps at this width.
_WRAPPED = r"p{0.6\linewidth}"


def latex(report: Findings) -> str:
    """A `table` for each. Only formulas in pieces need a package, which is amsmath."""
    name = report.subject.name
    subject = f"{name} ({sections.summary(report)})"
    tables = [latex_table(f"The oracles of {subject}.", sections.count_rows(report), "l")]
    if report.breakdown.by_role:
        caption = f"The Toffolis of one preparation query of {name}."
        tables.append(latex_table(caption, sections.split_rows(report), "l", "l"))
    parts = [(label, whole(count)) for label, count in report.breakdown.by_expression.items()]
    total = "total", whole(report.oracles["preparation"].toffoli)
    rows = [("Expression", "Toffoli"), *parts, total]
    tables.append(latex_table(f"One preparation query of {name}, by expression.", rows, _WRAPPED))
    if report.race and report.race.quantum.circuits:
        caption = f"{sections.circuits_title(report)}, for {name}."
        tables.append(latex_table(caption, sections.circuit_rows(report.race.quantum), "l"))
    for title, formulas in sections.formula_sets(report):
        rows = [
            (label, Latex(f"${formulas.latex[key]}$"))
            for key, label in _FORMULAS.items()
            if key in formulas.latex
        ]
        if rows:
            tables.append(
                latex_table(f"{title}, for {name}.", [("Count", "Formula"), *rows], "l", "l")
            )
    return "\n".join(tables)


def csv(report: Findings) -> str:
    """One sheet. Its column `table` is "oracle", "update" or a split of the breakdown."""
    rows = ({"problem": report.subject.name, **row} for row in _rows(report))
    return csv_text([_COLUMNS, *([row.get(column) for column in _COLUMNS] for row in rows)])


def _rows(report: Findings) -> Iterator[dict[str, Any]]:
    for name, counts in report.oracles.items():
        yield {"table": "oracle", "name": name, **asdict(counts)}
    for table, parts in asdict(report.breakdown).items():
        for name, toffoli in parts.items():
            yield {"table": table.removeprefix("by_"), "name": name, "toffoli": toffoli}
    if report.race and (rows := report.race.quantum.circuits):
        scale = report.race.quantum.log10_scale
        for row in (*rows, CircuitRow.total("total", rows)):
            yield {"table": "update", **asdict(row), "log10_scale": scale}
