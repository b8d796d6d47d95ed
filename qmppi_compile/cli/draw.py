"""`qmppi draw`."""

from pathlib import Path
from typing import Annotated

import typer

from qmppi_compile.cli import options
from qmppi_compile.cli.output import notice, print_document
from qmppi_compile.files import check_writable, plot_format


def draw(
    problem: options.ProblemName,
    *,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="A .svg, .pdf or .png file.")
    ],
    oracle: Annotated[
        str,
        typer.Option(metavar="NAME", help="preparation, cost, threshold or grover_iterate."),
    ] = "preparation",
    shared: options.Shared,
) -> None:
    """Draw an oracle as a block diagram, with its registers and each block's Toffolis."""
    loaded = shared.load(problem)
    plot_format(output)
    check_writable(output)

    from qmppi_compile import arguments
    from qmppi_compile.oracles.oracles import COUNTED

    oracle = arguments.choice("--oracle", oracle, COUNTED)
    oracles = shared.compile(loaded)
    oracles.draw(output, oracle=oracle)
    if shared.as_json:
        print_document({"output": str(output), **vars(oracles.diagram(oracle))})
    notice(f"Wrote {output}")
