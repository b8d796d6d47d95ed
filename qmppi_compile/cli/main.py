"""The `qmppi` application: its commands, and how it ends on bad input."""

import functools
import io
import sys
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from typing import Annotated, Any

import typer

from qmppi_compile import __version__
from qmppi_compile.cli.control import control
from qmppi_compile.cli.draw import draw
from qmppi_compile.cli.estimate import estimate
from qmppi_compile.cli.examples import examples
from qmppi_compile.cli.explain import explain
from qmppi_compile.cli.export import export
from qmppi_compile.cli.groups import flattened
from qmppi_compile.cli.output import CheckedOutput, ClosedPipeError, notice
from qmppi_compile.cli.reproduce import reproduce
from qmppi_compile.cli.solve import solve
from qmppi_compile.cli.sweep import sweep
from qmppi_compile.cli.verify import verify
from qmppi_compile.errors import QmppiError
from qmppi_compile.files import separate_inputs
from qmppi_compile.installation import check_not_shadowed

# The exit status when the reader of standard output has gone.
CLOSED_PIPE = 1
# The exit status of any other error.
BAD_INPUT = 2

app = typer.Typer(
    name="qmppi",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"qmppi {__version__}")
        raise typer.Exit


@app.callback()
def _qmppi(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Compile MPPI control problems to verified quantum circuits."""


def _reported(error: Exception) -> int:
    """Print the error, and give the status to exit with."""
    notice(f"error: {error}")
    return CLOSED_PIPE if isinstance(error, ClosedPipeError) else BAD_INPUT


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with bad input, a system's error and warnings each shown as one message."""

    @functools.wraps(command)
    def run(*args: Any, **options: Any) -> None:
        try:
            check_not_shadowed()
            with warnings.catch_warnings(), separate_inputs():
                warnings.showwarning = lambda message, *_, **__: notice(f"warning: {message}")
                command(*args, **options)
        except (QmppiError, OSError) as error:
            raise typer.Exit(_reported(error)) from None

    return run


_COMMANDS = estimate, explain, verify, solve, sweep, control, draw, export, examples, reproduce
for _command in _COMMANDS:
    app.command()(_guarded(flattened(_command)))


def main() -> None:
    """Run the command line."""
    # A console in a legacy code page has no λ, and should still get the rest of the line.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        if sys.stdout is None:
            raise QmppiError("cannot write standard output: it is closed")
        with redirect_stdout(CheckedOutput(sys.stdout)) as output:
            try:
                app(prog_name="qmppi")
            finally:
                output.flush()
    except QmppiError as error:
        sys.exit(_reported(error))
