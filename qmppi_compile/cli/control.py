"""`qmppi control`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from qmppi_compile.cli import options
from qmppi_compile.cli.groups import OptionGroup
from qmppi_compile.cli.output import notice, print_document, print_text
from qmppi_compile.files import check_writable
from qmppi_compile.progress import task


def control(
    problem: options.ProblemName,
    *,
    duration: Annotated[int, typer.Option(help="The steps to run the loop for.")] = 50,
    method: Annotated[
        str,
        typer.Option(
            help="minimum, for quantum minimum finding; or an estimator of `qmppi solve`: "
            "amplified, gibbs, theorem1, mlae, adaptive, mppi, recursion, monte-carlo, "
            "enumeration or low-temperature."
        ),
    ] = "amplified",
    warm_start: Annotated[
        bool,
        typer.Option(
            "--warm-start",
            help="Perturb the last updated sequence, shifted a step, and not a fixed nominal.",
        ),
    ] = False,
    specialize: Annotated[
        bool | None,
        typer.Option(
            "--specialize/--no-specialize",
            help="Compile each step for its own state, or keep to one box. With neither, the box "
            "serves wherever it is accurate enough.",
            show_default=False,
        ),
    ] = None,
    strict: Annotated[
        bool,
        typer.Option(
            help="Stop with an error at a step that cannot reach its epsilon, or apply the best "
            "attempt with a warning."
        ),
    ] = True,
    x0: Annotated[
        str | None,
        typer.Option("--x0", metavar="A,B,...", help="The first state, such as 'pi,0'."),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the run beside exact MPPI: .png, .svg or .pdf."),
    ] = None,
    solver: Annotated[
        options.SolverOptions,
        OptionGroup(
            epsilon="The error allowed at each step, in standard deviations of each input; 0.05 "
            "unless --max-queries is given.",
            delta="The chance that one step misses it.",
            max_queries="A budget for each step.",
            pipeline="Each step's shift: found classically, none, or by quantum search and "
            "charged.",
            tol="The tolerance of minimum finding, a cost.",
        ),
    ],
    shared: Annotated[options.SharedOptions, OptionGroup(without=["shift"])],
) -> None:
    """Run the problem in closed loop, beside exact classical MPPI.

    It is compiled for its x0_bounds or a box around the first state, and where a step needs it,
    for that state alone.
    """
    loaded = shared.load(problem)
    if x0 is not None:
        loaded = loaded.replace(x0=x0.strip("[]").split(","))
    keywords = shared.compile_keywords() | asdict(solver)
    with task(f"Compiling {loaded.name}"):
        from qmppi_compile.control.controller import Controller, checked_duration
        from qmppi_compile.files import plot_format

        checked_duration(duration)
        if plot is not None:
            plot_format(plot)
            check_writable(plot)
        controller = Controller(
            loaded,
            method=method,
            warm_start=warm_start,
            specialize=specialize,
            strict=strict,
            **keywords,
        )
    with task("Controlling") as update:
        run = controller.run(duration, progress=update)
    if plot is not None:
        run.plot(plot)
        notice(f"Wrote {plot}")
    if shared.as_json:
        print_document({"seed": shared.seed, **run.to_dict()})
    else:
        print_text(run)
