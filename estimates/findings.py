"""What a report holds: everything known of what a quantum computer would spend on one problem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from estimates.counts import Breakdown, Counts, Diagram, FrontierPoint, WidthPoint
from estimates.crossover.comparison import Crossover, MapColumn
from estimates.crossover.formulas import Formulas
from estimates.ensemble import Ensemble
from estimates.physical import Physical
from estimates.race import FairRace, Verdict


@dataclass(frozen=True)
class Subject:
    """The problem and its oracles in brief. Weights are exp(−(S − shift)/temperature).

    Attributes:
        held: "T" or "dt", whichever stays as it is at another number of steps.
        matched_temperature: The λ at which σσᵀ = λR⁻¹, if the problem gives R.
    """

    name: str
    steps: int
    inputs: int
    temperature: float
    weight_encoding: str
    shift: float
    shift_source: str
    dt: float | None = None
    held: str = "dt"
    matched_temperature: float | None = None


@dataclass(frozen=True)
class Timing:
    """The report's one classical rate, and the time of plain Monte Carlo at that rate.

    Attributes:
        rollout_seconds: One rollout. It prices the classical work of both sides of the race.
        classical_seconds: Plain Monte Carlo's rollouts for one update. None if no float holds it.
        source: "given" or "compiled". A report may have been saved without it.
    """

    rollout_seconds: float
    classical_seconds: float | None
    log10_classical_seconds: float
    source: str | None = None


@dataclass(frozen=True)
class StatePaths:
    """One state at each step, in draws from ω, in draws from the noise, and as the mean under ω."""

    name: str
    weighted: tuple[tuple[float | None, ...], ...]
    unweighted: tuple[tuple[float | None, ...], ...]
    mean: tuple[float | None, ...]


@dataclass(frozen=True)
class Curves:
    """The data that only the page's charts need.

    Attributes:
        widths: `preparation` compiled at several word widths.
        formula_widths: The formulas that were made from those.
        paper_widths: The formulas of the paper's model.
        notes: Why any of them is missing.
    """

    crossover_map: tuple[MapColumn, ...]
    frontier: tuple[FrontierPoint, ...] = ()
    widths: tuple[WidthPoint, ...] = ()
    paper_widths: tuple[WidthPoint, ...] = ()
    notes: tuple[str, ...] = ()
    paths: tuple[StatePaths, ...] = ()
    formula_widths: tuple[WidthPoint, ...] = ()


@dataclass(frozen=True)
class PageSources:
    """Work that is put off until a page is wanted.

    Attributes:
        equations: Gives the problem as pairs of sympy objects, left side and right.
        curves: Gives the charts' data, which can mean compiling again.
    """

    equations: Callable[[], Sequence[tuple[Any, Any]]]
    curves: Callable[[], Curves]


@dataclass(frozen=True)
class Findings:
    """Counts, certificate, crossover and physical cost, with a verdict.

    Attributes:
        estimator_iterate: What one more iterate adds to an estimator's circuit. A run of iterates
            needs fewer rotations than as many of `grover_iterate`.
        verdict: Like `physical`, None if the counts alone were asked for.
        physical: The quantum side of the race; if that could not be run, the report's own oracles.
        race: None if it was not run, or the report was saved without one.
        diagram: The blocks of `preparation`.
    """

    verdict: Verdict | None
    subject: Subject
    oracles: dict[str, Counts]
    estimator_iterate: Counts
    breakdown: Breakdown
    certificate: dict[str, Any]
    ensemble: Ensemble
    crossover: Crossover
    physical: Physical | None
    timing: Timing
    warnings: tuple[str, ...]
    assumptions: tuple[str, ...]
    problem: dict[str, Any]
    settings: dict[str, Any]
    versions: dict[str, str]
    symbolic: Formulas | None = None
    curves: Curves | None = None
    sources: PageSources | None = field(default=None, compare=False)
    race: FairRace | None = None
    diagram: Diagram | None = None
