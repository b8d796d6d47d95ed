"""A report as HTML. Jinja escapes every value but the SVG and MathML made here."""

from functools import partial
from typing import Any

import jinja2
from markupsafe import Markup

from estimates.findings import Findings
from estimates.magnitudes import number
from estimates.render import advantage, charts, figures, race_charts, sections
from estimates.render.race_text import race_lines
from estimates.render.typesetting import mathml

# Past this many bars, the smallest are gathered into one.
_MOST_BARS = 12


def _bars(values: dict[str, Any]) -> list[tuple[str, Any, float]]:
    """Label, value and share of the total, largest first, with the smallest ones gathered."""
    entries = sorted(((v, label) for label, v in values.items() if v), key=lambda e: -e[0])
    if len(entries) > _MOST_BARS:
        entries, rest = entries[: _MOST_BARS - 1], entries[_MOST_BARS - 1 :]
        entries.append((sum(value for value, _ in rest), f"{len(rest)} others"))
    total = sum(value for value, _ in entries)
    return [(label, value, value / total) for value, label in entries]


def _charts(report: Findings) -> dict[str, Markup]:
    drawn = {}
    if report.breakdown.by_step:
        drawn["steps"] = charts.steps_chart(report.breakdown.by_step)
    if report.diagram:
        drawn["diagram"] = charts.inline("diagram", partial(figures.diagram_figure, report.diagram))
    if report.race and report.race.forecast:
        drawn["race"] = race_charts.race_chart(report.race, report.crossover.epsilon)
        if report.race.time_ratio:
            drawn["advantage"] = advantage.report_map(report)
    if report.physical and report.physical.frontier:
        drawn["machines"] = race_charts.machines_chart(report.physical.frontier)
    if (curves := report.curves) is not None:
        if curves.paths:
            drawn["paths"] = race_charts.paths_chart(curves.paths)
        if curves.crossover_map:
            steps = report.subject.steps
            drawn["map"] = charts.crossover_chart(curves.crossover_map, report.crossover, steps)
        if curves.frontier:
            query = report.oracles["preparation"]
            drawn["frontier"] = charts.frontier_chart(curves.frontier, query.qubits, query.toffoli)
        if curves.widths or curves.paper_widths:
            for count in ("toffoli", "qubits"):
                drawn[count] = charts.widths_chart(curves, count)
    return {name: Markup(svg) for name, svg in drawn.items()}


def render(report: Findings, template: str) -> str:
    """Fill "page.html", a whole document, or "report.html", the fragment inside it."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("estimates.render"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, commas="{:,}".format)
    equations = report.sources.equations() if report.sources else ()
    return environment.get_template(template).render(
        report=report,
        sections=sections,
        race_lines=race_lines,
        charts=_charts(report),
        equations=[(Markup(mathml(left)), Markup(mathml(right))) for left, right in equations],
        expression_bars=_bars(report.breakdown.by_expression),
        error_bars=_bars(report.certificate["breakdown"]),
    )
