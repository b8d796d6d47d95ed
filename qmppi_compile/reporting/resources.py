"""From compiled oracles to a report."""

import math
import platform
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from importlib import metadata
from itertools import starmap, zip_longest

import numpy as np

from estimates.crossover.comparison import evaluate_crossover
from estimates.ensemble import Ensemble
from estimates.findings import PageSources, Subject, Timing
from estimates.hardware import Hardware, hardware_of
from estimates.magnitudes import LOG10_2, as_float, number
from estimates.physical import physical_cost
from estimates.race import Verdict
from estimates.report import Report
from qmppi_compile import __version__, arguments, progress
from qmppi_compile.algorithms.request import QUANTUM_METHODS
from qmppi_compile.classical.choice import best_method
from qmppi_compile.classical.ensemble import (
    checked_effort,
    checked_min_cost,
    ensemble_of,
    estimate_ensemble,
)
from qmppi_compile.compiler.settings import DEFAULT_ACCURACY
from qmppi_compile.errors import AccuracyError, QmppiError
from qmppi_compile.oracles import Oracles
from qmppi_compile.problem import Problem
from qmppi_compile.reporting.counting import checked_schedules, count
from qmppi_compile.reporting.crossover import other_horizons, real_constants, scale_of
from qmppi_compile.reporting.curves import all_curves
from qmppi_compile.reporting.described import described
from qmppi_compile.reporting.equations import equations
from qmppi_compile.reporting.plain_sampling import log10_variance
from qmppi_compile.reporting.race.fits import FITS
from qmppi_compile.reporting.race.run import Race, Result
from qmppi_compile.reporting.race.task import Task
from qmppi_compile.reporting.race.verdict import assumptions
from qmppi_compile.reporting.symbolic import printed_formulas

# At this ε the rollouts, which grow as 1/ε², still fit a float.
_SMALLEST_EPSILON = 1e-100
# Two costs that differ by less than this many temperatures get no warning.
_SAME_COST = 0.05
# A share of some draws is held against the oracles only past this many standard deviations.
_DEVIATIONS = 3


def estimate_resources(
    oracles: Oracles,
    *,
    epsilon: float = 0.05,
    delta: float = 0.05,
    method: str = "amplified",
    min_cost: float | None = None,
    normalized_desirability: float | None = None,
    effort: float = 1.0,
    hardware: Hardware | str | None = None,
    classical_rate: float | None = None,
    fit: str | None = None,
    schedules: int | None = None,
    control_period: float | None = None,
    symbolic: bool = False,
    race: bool = True,
    horizons: bool = True,
    break_even: bool = True,
    seed: int = 0,
) -> Report:
    """Count the oracles, and judge whether a quantum computer would help.

    Args:
        epsilon: The error allowed in the update, as a share of the input's perturbation.
        delta: The chance allowed for a larger error.
        method: The quantum method of `solve` that is priced.
        min_cost: S*, if it is known. See `estimate_ensemble` for it and the next two.
        hardware: The surface-code machine to assume, or a preset's name.
        classical_rate: The rollouts a second of your own controller, such as one on a GPU.
        fit: The classical work that the quantum side does first: "none", "short" or "full". It
            takes the quickest unless given, and keeps any proposal that the oracles have.
        schedules: How many of the compiler's schedules to try on it: the compiled one, the
            widest, and others down to the narrowest. 4 unless given, or fewer for a large circuit.
        control_period: The seconds available for one update; the problem's unless given.
        symbolic: Add the counts and the crossover as formulas in the word width.
        race: If false, the counts and the ensemble alone, with no verdict and no physical cost.
        horizons: Look for the horizon at which the crossover begins.
        break_even: Look for the ε at which the quantum side of the race breaks even.

    Raises:
        AccuracyError: The oracles have a `shortfall`, or the race shows that they miss their
            accuracy.
        QmppiError: An argument is out of range.
    """
    given = {name: value for name, value in locals().items() if name != "hardware"}
    return reports_on([hardware_of(hardware)], **given)[0]


@progress.task("Counting, and running the race")
def reports_on(
    machines: Sequence[Hardware],
    oracles: Oracles,
    *,
    epsilon: float,
    delta: float,
    schedules: int | None,
    race: bool,
    seed: int,
    classical_rate: float | None = None,
    fit: str | None = None,
    method: str = "amplified",
    min_cost: float | None = None,
    normalized_desirability: float | None = None,
    effort: float = 1.0,
    control_period: float | None = None,
    symbolic: bool = False,
    horizons: bool = False,
    break_even: bool = False,
) -> list[Report]:
    """`estimate_resources` for each machine. They share all the work that is not their own."""
    arguments.instance("estimate_resources", oracles, Oracles)
    schedules = checked_schedules(schedules)
    problem = oracles.problem
    epsilon, delta, period = checked_targets(problem, epsilon, delta, control_period)
    effort, method = checked_effort(effort), checked_method(method)
    rate, fit = checked_rate(classical_rate), checked_fit(fit)
    # S* is at most the least cost that the compiler met.
    least = min_cost = checked_min_cost(min_cost)
    if min_cost is None and oracles.shift_source != "given":
        least = oracles.instance.low_cost.least
    # This refuses a bad argument, so it comes before the race.
    ensemble = None
    if normalized_desirability is not None:
        ensemble = estimate_ensemble(
            problem, min_cost=least, normalized_desirability=normalized_desirability, seed=seed
        )
        if least != min_cost:
            evidence = "a' was given; S* is the least cost that compiling met"
            ensemble = replace(ensemble, evidence=evidence)
    if oracles.shortfall:
        raise AccuracyError(f"cannot price these oracles. Their {oracles.shortfall}")

    rollout_cost, rng = max(int(oracles.classical_operations), 1), arguments.generator(seed)
    task = Task(problem, epsilon, delta, period, rollout_cost, method, rate)
    results: list[Result] = []
    verdict = typical = variance = None
    if race:
        try:
            run = Race(task, oracles, rng, effort=effort, schedules=schedules, fit=fit)
            results = [run.on(each, seeks_epsilon=break_even) for each in machines]
        except QmppiError as error:
            verdict = Verdict("Unclear", f"The race could not be run: {error}")
    if results:
        counted, typical, variance = results[0].counted, run.typical, run.rivals.log10_variance
        ensemble = ensemble or ensemble_of(run.method, least)
        if results[0].race.quantum.fit_epsilon is not None:
            _check_shift(oracles, typical, ensemble)
    else:
        counted = count(oracles, oracles, schedules if race else 1)
        if ensemble is None:
            found = best_method(problem, arguments.generator(seed), effort=effort)
            ensemble, variance = ensemble_of(found, least), log10_variance(found, effort)

    subject = Subject(
        problem.name,
        problem.steps,
        problem.input_count,
        problem.temperature,
        oracles.weight_encoding,
        float(oracles.shift),
        oracles.shift_source,
        problem.dt,
        "dt" if problem.exact.final_time is None else "T",
        problem.matched_temperature,
    )
    scale = scale_of(problem, ensemble, None if ensemble.method == "given" else variance)
    has_proposal = bool(oracles.settings.proposal)
    real = real_constants(subject, ensemble, counted.iterate, rollout_cost, delta, has_proposal)
    crossover = evaluate_crossover(
        scale,
        real,
        query_cost=max(counted.oracles["preparation"].t, 1),
        rollout_cost=rollout_cost,
        epsilon=epsilon,
        delta=delta,
        other_horizons=other_horizons(problem, seed) if horizons and race else None,
    )
    plain = crossover.real_constants
    log_seconds = math.log10(task.rollout_seconds) + plain.log10_classical_cost
    assumed: tuple[str, ...] = ()
    if control_period is None and problem.exact.period is None and period is not None:
        assumed = ("The control period is the problem's dt, read as seconds.",)
    shared = Report(
        verdict=verdict,
        subject=subject,
        oracles=counted.oracles,
        estimator_iterate=counted.iterate,
        breakdown=oracles.breakdown(),
        certificate=oracles.certificate.to_dict(),
        ensemble=ensemble,
        crossover=crossover,
        physical=None,
        timing=Timing(
            task.rollout_seconds,
            as_float(log_seconds),
            log_seconds,
            "given" if rate else "compiled",
        ),
        warnings=tuple(_warnings(task, oracles, ensemble, results, min_cost)),
        assumptions=assumed,
        problem=described(problem),
        settings=oracles.settings.to_dict(),
        versions=dict(versions()),
        symbolic=printed_formulas(oracles, scale, crossover) if symbolic else None,
        sources=PageSources(
            partial(equations, problem),
            partial(all_curves, oracles, crossover, real, typical, symbolic),
        ),
        diagram=oracles.diagram(),
    )

    def on(hardware: Hardware, result: Result | None) -> Report:
        report = replace(shared, assumptions=assumptions(hardware) + assumed)
        if result:
            return replace(
                report, verdict=result.verdict, race=result.race, physical=result.physical
            )
        if not race:
            return report
        repeats = plain.log10_queries - LOG10_2
        return replace(report, physical=physical_cost(counted.raced, repeats, hardware, period))

    return list(starmap(on, zip_longest(machines, results)))


def checked_rate(rate: float | None) -> float | None:
    return None if rate is None else arguments.number("classical_rate", rate, 1e-30, 1e30)


def checked_fit(fit: str | None) -> str | None:
    return None if fit is None else arguments.choice("fit", fit, FITS)


def checked_method(method: str) -> str:
    return arguments.choice(
        "method", "amplified" if method == "default" else method, QUANTUM_METHODS
    )


def checked_targets(
    problem: Problem, epsilon: float, delta: float, control_period: float | None
) -> tuple[float, float, float | None]:
    """ε, δ and the control period, which a caller can check before it compiles."""
    period = problem.period
    if control_period is not None:
        period = arguments.number("control_period", control_period, 1e-15, 1e30)
    epsilon = arguments.number("epsilon", epsilon, _SMALLEST_EPSILON, 1)
    return epsilon, arguments.failure_probability(delta), period


@cache
def versions() -> dict[str, str]:
    libraries = ("qualtran", "cirq-core", "sympy", "numpy")
    return {
        "qmppi-compile": __version__,
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in libraries},
    }


def _check_shift(oracles: Oracles, draws: np.ndarray, ensemble: Ensemble) -> None:
    """Refuse oracles if the race's draws from ω show that their shift clamps more than η allows.

    A certificate that is proved or exhaustive has all the clamped weight. A sampled one has only
    what the compiler's search found, and the race searches much harder.
    """
    problem, certificate = oracles.problem, oracles.certificate
    if certificate.grade != "sampled":
        return
    allowed = max(oracles.settings.accuracy or DEFAULT_ACCURACY, certificate.eta)
    exponents = problem.costs(draws) + problem.temperature * oracles.log_ratios(draws)
    share = -np.expm1(np.minimum(exponents - oracles.shift, 0) / problem.temperature).mean()
    if share - _DEVIATIONS * math.sqrt(share / len(draws)) > allowed:
        least = exponents.min() if oracles.instance.proposal else ensemble.min_cost
        raise AccuracyError(
            f"cannot price these oracles. The race found that their shift, {oracles.shift:.6g}, "
            f"clamps about {share:.2g} of the weight, and their eta is said to be "
            f"{certificate.eta:.2g}. Compile with shift={least:.10g} (--shift)."
        )


def _warnings(
    task: Task, oracles: Oracles, ensemble: Ensemble, raced: list[Result], min_cost: float | None
) -> Iterator[str]:
    eta, span, same = (
        oracles.certificate.eta,
        task.first.span,
        _SAME_COST * task.problem.temperature,
    )
    if not task.bias(eta) < task.epsilon:
        yield (
            f"With η = {number(eta)}, arithmetic alone can move the update by {span:.2g}η, which "
            f"leaves nothing of ε. Compile with an accuracy below {number(task.epsilon / span)}, "
            "at more cost."
        )
    if not oracles.instance.proposal and oracles.shift - ensemble.min_cost > same:
        yield (
            f"The shift {oracles.shift:.6g} is above the lowest cost known, so the best weights "
            f"clamp at 1 and bias the update. Compile with a shift of {ensemble.min_cost:.10g}."
        )
    if min_cost is not None and abs(min_cost - ensemble.min_cost) > same:
        yield (
            f"S* was given as {min_cost:.6g}, but rollouts give {ensemble.min_cost:.6g}, "
            "which is used."
        )
    if raced and raced[0].race.quantum.fit_epsilon is None and not raced[0].race.classical.doubt:
        yield "The sampler did not settle, so the quantum side's a and shift may be far off."
