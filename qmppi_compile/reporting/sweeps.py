"""Reports over a grid of widths, accuracies, horizons, temperatures and values."""

import itertools
import math
import os
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing, nullcontext
from dataclasses import fields, replace
from functools import partial
from pathlib import PurePath
from typing import Any

from estimates.hardware import Hardware, hardware_of
from estimates.records import to_json
from qmppi_compile import arguments
from qmppi_compile.classical.proposal import checked_proposal
from qmppi_compile.compiler.settings import Settings
from qmppi_compile.errors import QmppiError
from qmppi_compile.files import fingerprint
from qmppi_compile.oracles import compile_problem
from qmppi_compile.problem import Problem
from qmppi_compile.problem.messages import shown
from qmppi_compile.problem.reading.values import plain
from qmppi_compile.reporting.checkpoints import SavedRows, compiler_fingerprint
from qmppi_compile.reporting.counting import checked_schedules
from qmppi_compile.reporting.described import described
from qmppi_compile.reporting.executors import local_processes
from qmppi_compile.reporting.jobs import run_jobs
from qmppi_compile.reporting.resources import checked_targets, estimate_resources, versions
from qmppi_compile.reporting.sweep_table import AXES, SweepResult, SweepRow

# A larger grid is more likely a slip in a range than a request.
MOST_POINTS = 10_000

_OF_ENSEMBLE = (
    *("min_cost", "log10_normalized_desirability", "log10_desirability", "effective_sample_size"),
    *("gap", "total_variation", "concentration_bound"),
)

Values = Iterable[float] | float | None


def sweep(
    problem: Problem,
    *,
    widths: Values = None,
    accuracies: Values = None,
    steps: Values = None,
    temperatures: Values = None,
    values: Mapping[str, Iterable[Any]] | None = None,
    epsilon: float = 0.05,
    delta: float = 0.05,
    hardware: Hardware | str | None = None,
    schedules: int | None = None,
    race: bool = True,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
    **settings: Any,
) -> SweepResult:
    """Compile and estimate at every combination of the values given.

    A point that fails, or misses its accuracy, keeps its row, with the reason in `error`. One that
    kills its worker fails alone.

    Args:
        values: For some names, a list of what `Problem.with_values` takes for each.
        hardware, schedules, race: As for `estimate_resources`.
        executor: Runs the points; a local process for each core unless given.
        checkpoint: A folder that keeps each finished point, and from which they are taken again.
        progress: Called with the points done and their total.
        settings: The keywords of `compile_problem` that all points share, such as `tuning`.

    Raises:
        QmppiError: The grid or a setting is invalid, or the executor gave up its jobs.
    """
    arguments.instance("sweep", problem, Problem)
    epsilon, delta, _ = checked_targets(problem, epsilon, delta, None)
    settings = {
        "epsilon": epsilon,
        "delta": delta,
        "schedules": checked_schedules(schedules),
        "race": bool(race),
        "hardware": to_json(hardware_of(hardware)),
        **_shared_settings(problem, settings),
    }
    keys, problems, compiler = {}, {}, compiler_fingerprint()
    combinations = _combinations(values)
    for chosen, label in zip(combinations, _labels(combinations, problem)):
        variant = problem.with_values(**chosen)
        whole_sweep = fingerprint(to_json([variant.to_dict(), settings, versions(), compiler]))
        for point in _grid(variant, widths, accuracies, steps, temperatures):
            point = replace(point, values=label)
            key = fingerprint([whole_sweep, to_json(point)])
            keys[key], problems[key] = point, variant
        _check_size(len(keys))
    saved = SavedRows(checkpoint)
    rows = {key: row for key in keys if (row := saved.load(key)) is not None}
    resumed, report = len(rows), progress or (lambda done, total: None)
    report(resumed, len(keys))
    jobs = {
        key: partial(_run_with, compiler, partial(run_point, problems[key], keys[key], settings))
        for key in keys
        if key not in rows
    }
    if jobs:
        with (
            nullcontext(executor) if executor else local_processes(len(jobs)) as pool,
            closing(run_jobs(jobs, pool)) as outcomes,
        ):
            for key, outcome in outcomes:
                if isinstance(outcome, Exception):
                    rows[key] = replace(keys[key], error=_reason(outcome))
                else:
                    rows[key] = outcome
                    saved.save(key, outcome)
                report(len(rows), len(keys))
    ordered = tuple(rows[key] for key in keys)
    return SweepResult(ordered, described(problem), settings, dict(versions()), resumed)


def _run_with(compiler: str, job: Callable[[], SweepRow]) -> SweepRow:
    """A row is saved under this compiler's fingerprint, so no other may fill it in."""
    if compiler_fingerprint() != compiler:
        raise QmppiError(
            "its worker has another version of qmppi-compile. Install the same one on every "
            "worker, and restart them and this process."
        )
    return job()


def run_point(problem: Problem, point: SweepRow, settings: dict[str, Any]) -> SweepRow:
    """Fill in one row. This is what a worker runs."""
    for key in "steps", "temperature":
        if getattr(point, key) != getattr(problem, key):
            problem = problem.replace(**{key: getattr(point, key)})
    keywords = {**settings, "width": point.width, "accuracy": point.accuracy}
    epsilon, delta = keywords.pop("epsilon"), keywords.pop("delta")
    hardware, schedules = Hardware(**keywords.pop("hardware")), keywords.pop("schedules")
    race = keywords.pop("race")
    oracles = compile_problem(problem, **keywords, warn=False)
    report = estimate_resources(
        oracles,
        epsilon=epsilon,
        delta=delta,
        hardware=hardware,
        schedules=schedules,
        race=race,
        horizons=False,
        break_even=False,
        seed=settings["seed"],
    )
    ensemble = report.ensemble
    row = replace(
        point,
        **vars(report.oracles["preparation"]),
        **{name: getattr(ensemble, name) for name in _OF_ENSEMBLE},
        dt=problem.dt,
        grade=report.certificate["grade"],
        eta=report.certificate["eta"],
        ensemble_method=ensemble.method,
        update=ensemble.update or ensemble.sampled_update,
        cost_ratio=report.crossover.cost_ratio,
        holds=report.crossover.holds,
        holds_with_real_constants=report.crossover.real_constants.holds,
    )
    if not (report.physical and report.verdict):
        return row
    return replace(
        row,
        physical_qubits=report.physical.qubits,
        seconds=report.physical.seconds,
        factories=report.physical.factories,
        verdict=report.verdict.answer,
    )


def _reason(error: Exception) -> str:
    # An OSError's own text may hold a path of the worker's machine.
    text = " ".join(str(getattr(error, "strerror", None) or error).split())
    return text if isinstance(error, QmppiError) else f"{type(error).__name__}: {text}"


def _shared_settings(problem: Problem, given: dict[str, Any]) -> dict[str, Any]:
    """Every setting that is not an axis, checked once, as plain JSON."""
    names = [field.name for field in fields(Settings) if field.name not in AXES]
    if unknown := sorted(given.keys() - names):
        raise QmppiError(
            f"sweep takes no {unknown[0]}. Its axes are widths, accuracies, steps, temperatures "
            f"and values, and its settings are {', '.join(names)}."
        )
    given = given | {"proposal": checked_proposal(problem, given.get("proposal"))}
    checked = Settings(**{name: value for name, value in given.items() if value is not None})
    return {name: value for name, value in checked.to_dict().items() if name in names}


def _axis(key: str, values: Values, default: Any, *, whole: bool = False) -> list[Any]:
    if values is None:
        return [default]
    entries = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    check = arguments.whole if whole else arguments.number
    numbers = [check(key, value, 0) for value in itertools.islice(entries, MOST_POINTS + 1)]
    if not numbers:
        raise QmppiError(f"{key} is empty, but needs at least one value")
    return numbers


def _check_size(points: int) -> None:
    if points > MOST_POINTS:
        raise QmppiError(f"the sweep has more than {MOST_POINTS:,} points. Split it.")


def _combinations(values: Mapping[str, Iterable[Any]] | None) -> list[dict[str, Any]]:
    if not isinstance(values, Mapping | None):
        raise QmppiError(f"values must map names to lists, not {shown(values)}")
    lists = {}
    for name, given in (values or {}).items():
        is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        lists[name] = list(itertools.islice(given, MOST_POINTS + 1)) if is_list else [given]
        if not lists[name]:
            raise QmppiError(f"values[{name!r}] is empty, but needs at least one value")
    _check_size(math.prod(map(len, lists.values())))
    return [dict(zip(lists, chosen)) for chosen in itertools.product(*lists.values())]


def _labels(combinations: list[dict[str, Any]], problem: Problem) -> list[str | None]:
    """Each one's values as text. Absolute paths lose the folder that they all share."""
    data = {*problem.arrays, *problem.tables}

    def absolute_path(name: str, value: Any) -> PurePath | None:
        file = value.get("file") if isinstance(value, Mapping) else value
        if name in data and isinstance(file, str | os.PathLike) and os.path.isabs(file):
            return PurePath(file)
        return None

    paths = {absolute_path(*pair) for chosen in combinations for pair in chosen.items()}
    shared = len(os.path.commonprefix([path.parent.parts for path in paths if path]))

    def text(name: str, value: Any) -> str:
        if path := absolute_path(name, value):
            short = "/".join(path.parts[max(shared, 1) :])
            value = {**value, "file": short} if isinstance(value, Mapping) else short
        return str(value) if isinstance(value, str | os.PathLike) else shown(plain(value))

    return [
        "; ".join(f"{name}={text(name, value)}" for name, value in chosen.items()) or None
        for chosen in combinations
    ]


def _grid(
    problem: Problem, widths: Values, accuracies: Values, steps: Values, temperatures: Values
) -> list[SweepRow]:
    if widths is not None and accuracies is not None:
        raise QmppiError("widths and accuracies exclude each other. Sweep one of them.")
    axes = (
        _axis("steps", steps, problem.steps, whole=True),
        _axis("temperatures", temperatures, problem.temperature),
        _axis("widths", widths, None, whole=True),
        _axis("accuracies", accuracies, None),
    )
    _check_size(math.prod(map(len, axes)))
    return [SweepRow(problem.name, *values) for values in itertools.product(*axes)]
