"""`qmppi solve`."""

import warnings
from dataclasses import asdict
from typing import Annotated

import typer

from qmppi_compile.cli import options
from qmppi_compile.cli.groups import OptionGroup
from qmppi_compile.cli.output import notice, print_document, print_text
from qmppi_compile.errors import AccuracyWarning
from qmppi_compile.progress import task


def solve(
    problem: options.ProblemName,
    *,
    method: Annotated[
        str,
        typer.Option(
            help="amplified, gibbs, theorem1 or mlae, which run circuits; or adaptive, mppi, "
            "recursion, monte-carlo, enumeration or low-temperature, which are classical."
        ),
    ] = "amplified",
    solver: Annotated[options.SolverOptions, OptionGroup()],
    shared: options.Shared,
) -> None:
    """Estimate the control update, with an interval.

    Without --width or --accuracy, the problem is compiled as finely as the method needs.
    """
    loaded = shared.load(problem)

    from qmppi_compile.algorithms.request import QUANTUM_METHODS, Request
    from qmppi_compile.algorithms.solve import solve as solve_update

    asked = {"method": method, **asdict(solver)}
    request = Request.checked(loaded, **asked)
    keywords = request.compile_keywords(**shared.compile_keywords())
    oracles = None
    if request.method in QUANTUM_METHODS:
        from qmppi_compile.oracles import compile_problem

        oracles = compile_problem(loaded, **keywords)
    elif shared.compile_keywords().keys() != {"seed"}:
        notice(f"warning: {request.method} runs no circuit, so compiler options have no effect.")
    with task(f"Running {request.method}"), warnings.catch_warnings():
        # The result's notes repeat it.
        warnings.simplefilter("ignore", AccuracyWarning)
        result = solve_update(loaded if oracles is None else oracles, seed=shared.seed, **asked)
    if shared.as_json:
        print_document({"problem": loaded.name, "seed": shared.seed, **result.to_dict()})
    else:
        print_text(result)
