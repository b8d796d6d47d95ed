"""The options that commands share, and how they become a problem and its oracles."""

import math
from dataclasses import dataclass, fields
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qmppi_compile.cli.assignments import read_assignments
from qmppi_compile.cli.groups import OptionGroup
from qmppi_compile.errors import QmppiError

if TYPE_CHECKING:
    from qmppi_compile.oracles import Oracles
    from qmppi_compile.problem import Problem

ProblemName = Annotated[
    str, typer.Argument(metavar="PROBLEM", help="A shipped example's name, or a TOML file.")
]
Seed = Annotated[int, typer.Option("--seed", min=0, help="The seed of every random choice.")]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]
Counts = Annotated[
    bool, typer.Option("--counts", help="The counts and the ensemble alone, with no race.")
]
Csv = Annotated[bool, typer.Option("--csv", help="Print only CSV on standard output.")]
Latex = Annotated[bool, typer.Option("--latex", help="Print only LaTeX tables on standard output.")]
Epsilon = Annotated[
    float, typer.Option(help="The error allowed in the update, as a share of an input's noise.")
]
Delta = Annotated[float, typer.Option(help="The chance allowed for a larger error.")]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="Run on the Dask cluster whose scheduler is here. Give its workers one thread each.",
    ),
]
_compiler = partial(typer.Option, rich_help_panel="Compiler options")


@dataclass(frozen=True)
class SolverOptions:
    """The keywords that `solve` and `Controller` share, beside the method."""

    epsilon: Annotated[
        float | None,
        typer.Option(
            help="The error allowed, in standard deviations of each input; 0.05 unless "
            "--max-queries is given."
        ),
    ] = None
    delta: Annotated[float, typer.Option(help="The chance that the interval misses.")] = 0.05
    max_queries: Annotated[
        float | None,
        typer.Option(metavar="COUNT", help="Give the best estimate within this many queries."),
    ] = None
    backend: Annotated[
        str | None,
        typer.Option(
            metavar="model|sampled|cirq",
            help="The rotation law fed by every codeword or by classical samples, or every circuit "
            "gate by gate. The default is model, or sampled for a large ensemble.",
        ),
    ] = None
    pipeline: Annotated[
        str,
        typer.Option(
            metavar="compiled|raw|normalized",
            help="The shift: that of --shift, none, or one found by quantum search and charged.",
        ),
    ] = "compiled"
    tol: Annotated[float, typer.Option(help="The tolerance of that search, as a cost.")] = 0.0
    samples: Annotated[
        int | None, typer.Option(help="The rollouts in each round of mppi; 4,096 unless given.")
    ] = None
    iterations: Annotated[int | None, typer.Option(help="Its rounds; 1 unless given.")] = None


@dataclass(frozen=True)
class CompilerOptions:
    """A flag for each field of `Settings`, which has the defaults and checks the values."""

    width: Annotated[
        int | None, _compiler(help="The word width w in bits. Excludes --accuracy.")
    ] = None
    accuracy: Annotated[
        float | None,
        _compiler(
            help="The relative error eta allowed in the weights; 0.01 unless --width is given."
        ),
    ] = None
    max_qubits: Annotated[
        int | None, _compiler(help="Take the cheapest schedule that fits in this many qubits.")
    ] = None
    tuning: Annotated[
        str | None,
        _compiler(
            metavar="quick|default|thorough",
            help="How much compile time to spend on a smaller circuit.",
        ),
    ] = None
    optimize: Annotated[
        bool | None,
        _compiler(
            " /--no-optimize",
            help="The paper's model: w-bit words and general arithmetic throughout.",
        ),
    ] = None
    shift: Annotated[
        str | None,
        _compiler(
            metavar="NUMBER|minimum",
            help="The cost that has weight 1; the minimum unless given. 0 gives the paper's raw "
            "weights.",
        ),
    ] = None
    weight_encoding: Annotated[
        str | None,
        _compiler(
            metavar="product|comparison|angle",
            help="How a weight becomes an amplitude; the cheapest unless given.",
        ),
    ] = None
    proposal: Annotated[
        str | None,
        _compiler(
            metavar="fitted|none",
            help="The law that the noise is prepared in: one fitted to the weight, or its own. "
            "Unless told, solve and control fit one for a large ensemble.",
        ),
    ] = None
    seed: Seed = 0

    def compile_keywords(self) -> dict[str, Any]:
        """The keywords of `compile_problem` for the flags that were given, and the seed."""
        if self.width is not None and self.accuracy is not None:
            raise QmppiError("--width and --accuracy exclude each other. Give one of them.")
        keywords = {}
        for field in fields(CompilerOptions):
            value = getattr(self, field.name)
            if value is not None:
                keywords[field.name] = value.strip().lower() if isinstance(value, str) else value
        for name, read in ("shift", _read_shift), ("proposal", _read_proposal):
            if name in keywords:
                keywords[name] = read(keywords[name])
        return keywords

    @property
    def fit(self) -> str | None:
        """That of a race, in which `--proposal none` stands as given."""
        return "none" if self.compile_keywords().get("proposal", "fitted") is None else None

    def compile(self, problem: "Problem", *, warn: bool = True) -> "Oracles":
        from qmppi_compile.oracles import compile_problem

        return compile_problem(problem, **self.compile_keywords(), warn=warn)


@dataclass(frozen=True)
class SharedOptions(CompilerOptions):
    """The options of every command that compiles a problem."""

    steps: Annotated[
        int | None, typer.Option(help="The horizon N, in place of the problem's own.")
    ] = None
    noise_levels: Annotated[
        int | None,
        typer.Option(
            metavar="L",
            help="The values that a noise draw takes: 2, or for Gaussian noise 4, 8, 16 or 32.",
        ),
    ] = None
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="NAME=VALUE",
            help="Another value for a constant under let, an array or a table: a number, a list "
            "such as [1,2], or a data file. It may be repeated.",
        ),
    ] = None
    as_json: Json = False

    def load(self, problem: str) -> "Problem":
        """The problem that PROBLEM, --set, --steps and --noise-levels name."""
        from qmppi_compile.problem import load_problem

        loaded = load_problem(problem)
        loaded = loaded.with_values(**read_assignments(self.assignments, loaded))
        changes = {"steps": self.steps, "noise_levels": self.noise_levels}
        return loaded.replace(**{key: value for key, value in changes.items() if value is not None})


Shared = Annotated[SharedOptions, OptionGroup()]


physical = partial(typer.Option, rich_help_panel="Physical options")
_change = partial(physical, show_default="the preset's")


@dataclass(frozen=True)
class MachineOptions:
    """The options of every command that gives a physical cost."""

    hardware: Annotated[
        str,
        physical(
            metavar="NAME",
            help="A preset: default, cultivation, low-error, neutral-atoms or trapped-ions.",
        ),
    ] = "default"
    physical_error: Annotated[
        float | None, _change(help="The error rate of a physical operation.")
    ] = None
    cycle_seconds: Annotated[float | None, _change(help="One round of error correction.")] = None
    reaction_cycles: Annotated[
        float | None, _change(help="The time to measure, decode and act, in those rounds.")
    ] = None
    failure_budget: Annotated[
        float, physical(help="The chance allowed for a fault in one update.")
    ] = 1e-2
    schedules: Annotated[
        int | None,
        physical(
            metavar="N",
            help="How many trades of logical qubits for Toffolis to price; 4 unless given, or "
            "fewer for a large circuit.",
        ),
    ] = None
    classical_rate: Annotated[
        float | None,
        physical(
            metavar="R", help="The rollouts a second of your own controller, such as one on a GPU."
        ),
    ] = None

    def keywords(self) -> dict[str, Any]:
        """These options, checked, for `estimate_resources` or `sweep`."""
        from qmppi_compile.reporting import Hardware
        from qmppi_compile.reporting.counting import checked_schedules
        from qmppi_compile.reporting.resources import checked_rate

        changes = {name: value for name, value in vars(self).items() if value is not None}
        name, schedules = changes.pop("hardware"), changes.pop("schedules", None)
        return {
            "classical_rate": checked_rate(changes.pop("classical_rate", None)),
            "hardware": Hardware.preset(name, **changes),
            "schedules": checked_schedules(schedules),
        }


Machine = Annotated[MachineOptions, OptionGroup()]


def _read_proposal(text: str) -> str | None:
    if text not in ("fitted", "none"):
        raise QmppiError(f"--proposal must be fitted or none, not {text!r}")
    return None if text == "none" else text


def _read_shift(text: str) -> float | str:
    if text == "minimum":
        return "minimum"
    try:
        shift = float(text.replace("−", "-"))
    except ValueError:
        shift = math.nan
    if not math.isfinite(shift):
        raise QmppiError(f"--shift must be a finite number or 'minimum', not {text!r}")
    return shift
