"""`qmppi sweep`."""

import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import platformdirs
import typer

from qmppi_compile.cli import options
from qmppi_compile.cli.assignments import read_lists
from qmppi_compile.cli.groups import OptionGroup
from qmppi_compile.cli.output import chosen_format, notice, print_as
from qmppi_compile.cli.value_lists import read_values
from qmppi_compile.errors import QmppiError
from qmppi_compile.files import (
    check_writable,
    fingerprint,
    plot_format,
    writable_folder,
    write_text,
)
from qmppi_compile.progress import task

# The exit status when no point succeeds.
ALL_FAILED = 1
_KEPT = "The finished points are kept. Run the same command to resume."
_axis = partial(typer.Option, metavar="LIST", rich_help_panel="What to sweep")


@contextmanager
def _resume_folder(whole_sweep: Any) -> Iterator[Path | None]:
    """A folder in the user's cache for this very sweep, kept only if the block is left early."""
    cache = platformdirs.user_cache_path("qmppi", appauthor=False)
    try:
        folder = writable_folder(cache / "sweeps" / fingerprint(whole_sweep))
    except QmppiError as error:
        notice(f"warning: {error}. This sweep will not resume. See --checkpoint.")
        yield None
        return
    try:
        yield folder
    except BaseException as error:
        with suppress(OSError):
            folder.rmdir()
        if folder.exists() and isinstance(error, QmppiError):
            raise type(error)(f"{str(error).rstrip('.')}. {_KEPT}") from error
        if folder.exists():
            notice(_KEPT)
        raise
    shutil.rmtree(folder, ignore_errors=True)


def sweep(
    problem: options.ProblemName,
    *,
    widths: Annotated[
        list[str] | None, _axis("--width", "--widths", help="Word widths: 16,24,32 or 16:64:8.")
    ] = None,
    accuracies: Annotated[
        list[str] | None, _axis("--accuracy", "--accuracies", help="Values of eta: 1e-1,1e-2.")
    ] = None,
    steps: Annotated[list[str] | None, _axis("--steps", "--horizons", help="Horizons N.")] = None,
    temperatures: Annotated[
        list[str] | None, _axis("--temperature", "--temperatures", help="Temperatures.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        _axis(
            "--set", metavar="NAME=LIST", help="Values of a constant, array or table: gain=1,2,4."
        ),
    ] = None,
    noise_levels: Annotated[
        list[str] | None, _axis("--noise-levels", help="The values that a draw takes: 2,4,8.")
    ] = None,
    epsilons: Annotated[
        list[str] | None,
        _axis("--epsilon", help="Errors allowed in the update; 0.05 unless given."),
    ] = None,
    cycles: Annotated[
        list[str] | None, _axis("--cycle-seconds", help="Rounds of error correction: 1e-6,1e-8.")
    ] = None,
    presets: Annotated[
        list[str] | None, _axis("--hardware", help="Presets: default,cultivation.")
    ] = None,
    delta: options.Delta = 0.05,
    counts: options.Counts = False,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a .csv, .json or .tex file.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Draw the time ratio: a curve for one list, and a map for two."
        ),
    ] = None,
    as_csv: options.Csv = False,
    as_latex: options.Latex = False,
    as_json: options.Json = False,
    checkpoint: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Keep finished points here, for any later sweep."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="The most local processes; one a core unless given.")
    ] = None,
    scheduler: options.Scheduler = None,
    machine: Annotated[options.MachineOptions, OptionGroup(without=["hardware", "cycle_seconds"])],
    shared: Annotated[
        options.SharedOptions,
        OptionGroup(
            without=["steps", "as_json", "width", "accuracy", "assignments", "noise_levels"]
        ),
    ],
) -> None:
    """Tabulate counts and verdicts over lists of settings, and draw the map of advantage."""
    axes: dict[str, Any] = {
        "widths": read_values("--width", widths),
        "accuracies": read_values("--accuracy", accuracies),
        "steps": read_values("--steps", steps),
        "temperatures": read_values("--temperature", temperatures),
        "noise_levels": read_values("--noise-levels", noise_levels),
        "epsilon": read_values("--epsilon", epsilons),
        "cycle_seconds": read_values("--cycle-seconds", cycles),
    }
    if not any(axes.values()) and not assignments and not presets:
        raise QmppiError(
            "nothing to sweep. Give a list to --width, --accuracy, --steps, --temperature, --set, "
            "--noise-levels, --epsilon, --cycle-seconds or --hardware, such as --width 16,24,32."
        )
    format = chosen_format(csv=as_csv, latex=as_latex, json=as_json)
    if output is not None and output.suffix.lower() not in (".csv", ".json", ".tex"):
        raise QmppiError(f"--output must end in .csv, .json or .tex, but is {output}")
    keywords = axes | shared.compile_keywords()
    keywords |= {"epsilon": axes["epsilon"] or 0.05, "delta": delta, "race": not counts}
    loaded = shared.load(problem)
    keywords["values"] = read_lists(assignments, loaded)
    names = " ".join(presets or []).replace(",", " ").split() if presets else ["default"]
    machines = {name: replace(machine, hardware=name).keywords()["hardware"] for name in names}
    keywords |= machine.keywords() | {"hardware": machines or [], "fit": shared.fit}

    from estimates.records import json_text, to_json
    from qmppi_compile import reporting
    from qmppi_compile.reporting.executors import dask_cluster, local_processes
    from qmppi_compile.reporting.sweep_table import check_plottable

    if plot is not None:
        plot_format(plot)
        has_values = any(len(each) > 1 for each in (keywords["values"] or {}).values())
        lists = [set(each or ()) for each in (*axes.values(), machines)]
        check_plottable(has_values + sum(len(each) > 1 for each in lists), not counts)
    whole_sweep = to_json([loaded.to_dict(), keywords])
    with ExitStack() as stack:
        folder = checkpoint or stack.enter_context(_resume_folder(whole_sweep))
        executor = None
        if scheduler is not None:
            executor = stack.enter_context(dask_cluster(scheduler))
        elif workers is not None:
            executor = stack.enter_context(local_processes(workers))
        with task("Sweeping") as update:

            def progress(done: int, total: int) -> None:
                # By the first call every data file has been read, and no point has been run.
                for path in filter(None, (output, plot)):
                    check_writable(path)
                update(done, total)

            result = reporting.sweep(
                loaded, **keywords, executor=executor, checkpoint=folder, progress=progress
            )
        if output is not None:
            writers = {".csv": result.to_csv, ".tex": result.to_latex}
            write = writers.get(output.suffix.lower(), lambda: json_text(result.to_dict()))
            write_text(output, write())
        if plot is not None:
            result.plot(plot)
        print_as(format, result)
        # The saved points go only once the result is out.
        sys.stdout.flush()
    if result.resumed:
        notice(f"Resumed: {result.resumed} of {len(result.rows)} points were already done.")
    if result.failures and format:
        notice(f"warning: {len(result.failures)} of {len(result.rows)} points failed; see `error`.")
    if len(result.failures) == len(result.rows):
        raise typer.Exit(ALL_FAILED)
