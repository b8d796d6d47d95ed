"""A report as text. Every string passes through `literal`, so users' names are never markup."""

import io
from collections.abc import Iterable, Iterator

from rich.console import Console, Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from estimates.findings import Findings
from estimates.render import sections
from estimates.render.race_text import race_lines

# The columns of a report's text, where no terminal gives them.
_WIDTH = 100


def literal(text: str, style: str = "") -> Text:
    """`text` with no markup, and with control characters spelled out."""
    return Text("".join(c if c.isprintable() else ascii(c)[1:-1] for c in text), style=style)


def _section(title: str, rows: Iterable[tuple[str, str]]) -> Group:
    table = Table.grid(padding=(0, 2))
    table.add_column(min_width=14, no_wrap=True)
    table.add_column(overflow="fold")
    for label, text in rows:
        table.add_row(literal(label, "cyan"), literal(text))
    return Group(Text(), literal(title, "bold"), Padding(table, (0, 0, 0, 2), expand=False))


def _counts(lines: Iterable[tuple[str, ...]]) -> Table:
    table = Table(box=None, pad_edge=False, padding=(0, 0, 0, 3))
    (first, *headings), *rows = lines
    table.add_column(first)
    for heading in headings:
        table.add_column(heading, justify="right", overflow="fold")
    for name, *figures in rows:
        table.add_row(literal(f"  {name}", "cyan"), *figures)
    return table


def _formulas(report: Findings) -> Iterator[RenderableType]:
    for title, formulas in sections.formula_sets(report):
        lines = list(sections.formula_lines(formulas))
        yield _section(title, [*(line[:2] for line in lines), ("note", formulas.note)])
        if lines:
            yield _section("The same in LaTeX", [(label, latex) for label, _, latex in lines])


def _splits(report: Findings) -> Iterator[tuple[str, str]]:
    for split in "role", "operation", "direction":
        parts = getattr(report.breakdown, f"by_{split}").items()
        yield f"by {split}", "; ".join(f"{x.replace('_', ' ')} {n:,}" for x, n in parts if n)


def _race(report: Findings) -> Iterator[RenderableType]:
    if race := report.race:
        yield _section(sections.race_title(report), race_lines(race, report))
    if race and race.quantum.circuits:
        title = literal(sections.circuits_title(report), "bold")
        yield Group(Text(), title, _counts(sections.circuit_rows(race.quantum)))
    if report.physical:
        yield _section("The quantum side on hardware", sections.physical_lines(report))


def renderable(report: Findings) -> Group:
    """The verdict and its reason, then the figures behind it."""
    head, crossover, splits = [literal(sections.heading(report))], [], report.breakdown.by_role
    if verdict := report.verdict:
        head = [head[0] + literal(f" {verdict.answer}.", "bold")]
        head += map(literal, verdict.reason.split("\n"))
        crossover = [_section(sections.crossover_title(report), sections.crossover_lines(report))]
    return Group(
        *head,
        *(literal(f"Warning: {warning}", "yellow") for warning in report.warnings),
        Text(),
        literal(sections.summary(report)),
        Text(),
        _counts(sections.count_rows(report)),
        *_race(report),
        *([_section("The Toffolis of one preparation", _splits(report))] if splits else []),
        _section("Certificate", sections.certificate_lines(report)),
        _section("Ensemble", sections.ensemble_lines(report)),
        *crossover,
        *_formulas(report),
    )


def plain_text(content: RenderableType, width: int = _WIDTH) -> str:
    """Anything that rich can print, without colour or trailing spaces."""
    buffer = io.StringIO()
    Console(file=buffer, width=width, color_system=None, force_jupyter=False).print(content)
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())
