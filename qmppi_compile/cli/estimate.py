"""`qmppi estimate`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from qmppi_compile.cli import options
from qmppi_compile.cli.output import chosen_format, notice, print_as
from qmppi_compile.files import check_writable, write_text

_ensemble = partial(typer.Option, rich_help_panel="Ensemble options")


def estimate(
    problem: options.ProblemName,
    *,
    epsilon: options.Epsilon = 0.05,
    delta: options.Delta = 0.05,
    method: Annotated[
        str,
        typer.Option(
            metavar="amplified|gibbs|theorem1|mlae", help="The quantum method that is priced."
        ),
    ] = "amplified",
    counts: options.Counts = False,
    symbolic: Annotated[
        bool, typer.Option("--symbolic", help="Add formulas in the word width w, and their LaTeX.")
    ] = False,
    html: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a self-contained page.")
    ] = None,
    as_latex: options.Latex = False,
    as_csv: options.Csv = False,
    shared: options.Shared,
    min_cost: Annotated[float | None, _ensemble(help="S*, if you know it.")] = None,
    desirability: Annotated[float | None, _ensemble(help="a', if you know it.")] = None,
    effort: Annotated[
        float, _ensemble(help="Scales the rollouts that the sampler may spend.")
    ] = 1.0,
    period: Annotated[
        float | None,
        options.physical(help="The control period in seconds; the problem's unless given."),
    ] = None,
    machine: options.Machine,
) -> None:
    """Count the oracles, and judge whether a quantum computer would help."""
    format = chosen_format(csv=as_csv, latex=as_latex, json=shared.as_json)
    loaded, fit = shared.load(problem), shared.fit
    if html is not None:
        check_writable(html)

    from qmppi_compile.reporting import estimate_resources
    from qmppi_compile.reporting.resources import checked_method, checked_targets

    checked_targets(loaded, epsilon, delta, period)
    keywords, method = machine.keywords(), checked_method(method)
    oracles = shared.compile(loaded, warn=False)
    report = estimate_resources(
        oracles,
        epsilon=epsilon,
        delta=delta,
        min_cost=min_cost,
        normalized_desirability=desirability,
        effort=effort,
        control_period=period,
        method=method,
        fit=fit,
        symbolic=symbolic,
        race=not counts,
        seed=shared.seed,
        **keywords,
    )
    if html is not None:
        report = report.with_curves()
        write_text(html, report.to_html())
    print_as(format, report)
    if html is not None:
        notice(f"Wrote {html}")
