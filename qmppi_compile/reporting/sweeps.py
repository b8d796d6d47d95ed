"""Reports over a grid of problems, precisions, targets and machines."""

import itertools
import math
import os
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from typing import Any

from estimates.hardware import Hardware, hardware_of
from estimates.records import to_json
from estimates.report import Report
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
from qmppi_compile.reporting.resources import (
    checked_fit,
    checked_rate,
    checked_targets,
    reports_on,
    versions,
)
from qmppi_compile.reporting.sweep_table import AXES, SweepResult, SweepRow

# A larger grid is more likely a slip in a range than a request.
MOST_POINTS = 10_000

_OF_ENSEMBLE = (
    *("min_cost", "log10_normalized_desirability", "log10_desirability", "effective_sample_size"),
    *("gap", "total_variation", "concentration_bound"),
)
_OF_REPORT = ("delta", "schedules", "race", "classical_rate", "fit")

Values = Iterable[float] | float | None
Machines = Iterable[Hardware | str] | Mapping[str, Hardware] | Hardware | str | None
#: A row to fill in, and its machine.
Point = tuple[SweepRow, Hardware]


def sweep(
    problem: Problem,
    *,
    widths: Values = None,
    accuracies: Values = None,
    steps: Values = None,
    temperatures: Values = None,
    values: Mapping[str, Iterable[Any]] | None = None,
    noise_levels: Values = None,
    epsilon: Values = 0.05,
    cycle_seconds: Values = None,
    hardware: Machines = None,
    delta: float = 0.05,
    classical_rate: float | None = None,
    fit: str | None = None,
    schedules: int | None = None,
    race: bool = True,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
    **settings: Any,
) -> SweepResult:
    """Compile and estimate at every combination of the values given.

    A point that fails, or misses its accuracy, keeps its row, with the reason in `error`. One that
    kills its worker fails alone. Points that differ only in ε or in the machine are one job, and
    share a compilation.

    Args:
        values: For some names, a list of what `Problem.with_values` takes for each.
        hardware: One machine, a list of them, or a dict of them by name.
        cycle_seconds: In place of each machine's own.
        classical_rate, fit, schedules, race: As for `estimate_resources`.
        executor: Runs the points; a local process for each core unless given.
        checkpoint: A folder that keeps each finished point, and from which they are taken again.
        progress: Called with the points done and their total.
        settings: The keywords of `compile_problem` that all points share, such as `tuning`.

    Raises:
        QmppiError: The grid or a setting is invalid, or the executor gave up its jobs.
    """
    arguments.instance("sweep", problem, Problem)
    epsilons = [
        checked_targets(problem, each, delta, None)[0] for each in _listed("epsilon", epsilon)
    ]
    machines = _machines(hardware, cycle_seconds)
    settings = {
        "delta": arguments.failure_probability(delta),
        "schedules": checked_schedules(schedules),
        "race": bool(race),
        "classical_rate": checked_rate(classical_rate),
        "fit": checked_fit(fit),
        **_shared_settings(problem, settings),
    }
    axes = [
        None if given is None else _listed(key, given)
        for key, given in {
            "widths": widths,
            "accuracies": accuracies,
            "steps": steps,
            "temperatures": temperatures,
            "noise_levels": noise_levels,
        }.items()
    ]
    groups: list[tuple[Problem, dict[str, Point]]] = []
    compiler, combinations = compiler_fingerprint(), _combinations(values)
    for chosen, label in zip(combinations, _labels(combinations, problem)):
        variant = problem.with_values(**chosen)
        whole_sweep = fingerprint(to_json([variant.to_dict(), settings, versions(), compiler]))
        grid = _grid(variant, *axes)
        _check_size(len(combinations) * len(grid) * len(epsilons) * len(machines))
        for place in grid:
            points = [
                (replace(place, values=label, epsilon=each, **columns), machine)
                for each in epsilons
                for columns, machine in machines
            ]
            groups.append((variant, {fingerprint([whole_sweep, to_json(x)]): x for x in points}))
    keys = {key: row for _, points in groups for key, (row, _) in points.items()}
    saved = SavedRows(checkpoint)
    rows = {key: row for key in keys if (row := saved.load(key)) is not None}
    resumed, report = len(rows), progress or (lambda done, total: None)
    report(resumed, len(keys))
    jobs, members = {}, {}
    for variant, group in groups:
        if left := {key: point for key, point in group.items() if key not in rows}:
            job = partial(run_points, variant, [*left.values()], settings)
            jobs[min(left)], members[min(left)] = partial(_run_with, compiler, job), [*left]
    if jobs:
        with (
            nullcontext(executor) if executor else local_processes(len(jobs)) as pool,
            closing(run_jobs(jobs, pool)) as outcomes,
        ):
            for name, outcome in outcomes:
                if isinstance(outcome, Exception):
                    outcome = [replace(keys[x], error=_reason(outcome)) for x in members[name]]
                for key, row in zip(members[name], outcome):
                    rows[key] = row
                    if row.error is None:
                        saved.save(key, row)
                report(len(rows), len(keys))
    ordered = tuple(rows[key] for key in keys)
    settings = {"epsilon": epsilons[0], "hardware": to_json(machines[0][1]), **settings}
    return SweepResult(ordered, described(problem), settings, dict(versions()), resumed)


def _run_with(compiler: str, job: Callable[[], list[SweepRow]]) -> list[SweepRow]:
    """A row is saved under this compiler's fingerprint, so no other may fill it in."""
    if compiler_fingerprint() != compiler:
        raise QmppiError(
            "its worker has another version of qmppi-compile. Install the same one on every "
            "worker, and restart them and this process."
        )
    return job()


def run_points(problem: Problem, points: list[Point], settings: dict[str, Any]) -> list[SweepRow]:
    """Fill in rows that differ only in ε and in their machine. This is what a worker runs."""
    first = points[0][0]
    for key in "steps", "temperature", "noise_levels":
        if getattr(first, key) != getattr(problem, key):
            problem = problem.replace(**{key: getattr(first, key)})
    keywords = {**settings, "width": first.width, "accuracy": first.accuracy}
    asked = {key: keywords.pop(key) for key in _OF_REPORT} | {"seed": settings["seed"]}
    oracles, rows = compile_problem(problem, **keywords, warn=False), list[SweepRow]()
    for epsilon, alike in itertools.groupby(points, lambda point: point[0].epsilon):
        blanks, machines = zip(*alike)
        try:
            reports = reports_on(machines, oracles, epsilon=epsilon or 0.0, **asked)
            rows += map(partial(_filled, problem), blanks, reports)
        except QmppiError as error:
            rows += [replace(row, error=_reason(error)) for row in blanks]
    return rows


def _filled(problem: Problem, point: SweepRow, report: Report) -> SweepRow:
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
    if (race := report.race) and race.best:
        row = replace(row, queries=race.quantum.queries, update_toffolis=race.quantum.toffolis)
        row = replace(row, time_ratio=race.time_ratio, classical_seconds=race.best.seconds)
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
    names = [name for name in Settings.keywords() if name not in AXES]
    if unknown := sorted(given.keys() - names):
        raise QmppiError(
            f"sweep takes no {unknown[0]}. Its axes are widths, accuracies, steps, temperatures, "
            "values, noise_levels, epsilon, cycle_seconds and hardware, and its settings are "
            f"{', '.join(names)}."
        )
    given = given | {"proposal": checked_proposal(problem, given.get("proposal"))}
    checked = Settings(**{name: value for name, value in given.items() if value is not None})
    return {name: value for name, value in checked.to_dict().items() if name in names}


def _listed(key: str, values: Any) -> list[Any]:
    """One value or many, as a list that is cut short if it is far too long."""
    is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    if not (entries := list(itertools.islice(values, MOST_POINTS + 1)) if is_list else [values]):
        raise QmppiError(f"{key} is empty, but needs at least one value")
    return entries


def _axis(key: str, values: Values, default: Any, *, whole: bool = False) -> list[Any]:
    check = arguments.whole if whole else arguments.number
    return [default] if values is None else [check(key, x, 0) for x in _listed(key, values)]


def _machines(hardware: Machines, cycles: Values) -> list[tuple[dict[str, Any], Hardware]]:
    """Each machine at each cycle time, with its columns of a row."""
    if not (isinstance(hardware, Mapping) and hardware):
        given = [hardware_of(each) for each in _listed("hardware", hardware)]
        numbers = itertools.count(1) if len(given) > 1 else itertools.repeat("")
        hardware = {x.preset_name or f"custom {n}".strip(): x for x, n in zip(given, numbers)}
    named = [(str(name), hardware_of(each)) for name, each in hardware.items()]
    if cycles is not None:
        times = _listed("cycle_seconds", cycles)
        named = [(name, replace(each, cycle_seconds=x)) for name, each in named for x in times]
    return [({"hardware": name, "cycle_seconds": x.cycle_seconds}, x) for name, x in named]


def _check_size(points: int) -> None:
    if points > MOST_POINTS:
        raise QmppiError(f"the sweep has more than {MOST_POINTS:,} points. Split it.")


def _combinations(values: Mapping[str, Iterable[Any]] | None) -> list[dict[str, Any]]:
    if not isinstance(values, Mapping | None):
        raise QmppiError(f"values must map names to lists, not {shown(values)}")
    lists = {name: _listed(f"values[{name!r}]", given) for name, given in (values or {}).items()}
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
    problem: Problem,
    widths: Values,
    accuracies: Values,
    steps: Values,
    temperatures: Values,
    levels: Values,
) -> list[SweepRow]:
    if widths is not None and accuracies is not None:
        raise QmppiError("widths and accuracies exclude each other. Sweep one of them.")
    axes = (
        _axis("noise_levels", levels, problem.noise_levels, whole=True),
        _axis("steps", steps, problem.steps, whole=True),
        _axis("temperatures", temperatures, problem.temperature),
        _axis("widths", widths, None, whole=True),
        _axis("accuracies", accuracies, None),
    )
    _check_size(math.prod(map(len, axes)))
    return [
        replace(SweepRow(problem.name, *rest), noise_levels=n)
        for n, *rest in itertools.product(*axes)
    ]
