"""One step of control: an input, the updated sequence, and all that they cost."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from qmppi_compile.algorithms.circuits import toffolis_spent
from qmppi_compile.algorithms.estimators.gibbs import gibbs_samples
from qmppi_compile.algorithms.methods import CLASSICAL, Outcome, draws_of
from qmppi_compile.algorithms.minimum import find_minimum
from qmppi_compile.algorithms.request import QUANTUM_METHODS, Request
from qmppi_compile.algorithms.solve import run_circuits
from qmppi_compile.classical import enumeration
from qmppi_compile.classical.sampling.sampler import Plans
from qmppi_compile.control.split import Split, find_split
from qmppi_compile.oracles import Oracles
from qmppi_compile.problem import Problem

MINIMUM = "minimum"
#: The draws from ω that the split check needs.
SPLIT_DRAWS = 32
#: The draws from ω that a warm start needs.
WARM_START_DRAWS = 100
# The share of a budget that is kept for draws, if the estimator makes none of its own.
_DRAW_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Step:
    """What one `command` did.

    Attributes:
        input: The input to apply, of shape (m,).
        sequence: The updated input sequence, of shape (N, m). Its first row is `input`. Under a
            warm start the others are the mean of at least 100 draws from ω, budget allowing.
        interval: A row (low, high) for each input; None for minimum finding.
        queries: All oracle queries. `draw_queries` of them bought further draws from ω, for the
            split check or the warm start.
        toffolis: The Toffolis in all the circuits that were run, shot by shot.
        rollouts: Float64 rollouts: those of a classical method or of fitting the proposal, and
            those of the split check. Emulating a quantum computer is not charged.
        eta: The certificate's η at this state; None for a classical method.
        shift_charged: Whether `queries` includes finding the shift; None if none was used.
        split: The evidence, if the weight was split between distant minimisers.
        recompiled: Whether the step left the box, and a wider one was compiled.
        specialized: Whether it ran circuits compiled for its own state. `why_specialized` says
            why the box would not do, if one was tried.
        shortfall: Why the step was less accurate than was asked, if it was.
        grade, preparation_toffolis, qubits: The certificate's grade and the size of one query, for
            the circuits of this step; None for a classical method.
        epsilon: The furthest that `interval` lies from `input`, in standard deviations of the
            input; None for minimum finding.
        settled: False if the input rests on a sampler that has not settled.
    """

    input: np.ndarray
    sequence: np.ndarray
    interval: np.ndarray | None = None
    queries: int = 0
    draw_queries: int = 0
    toffolis: int = 0
    rollouts: int = 0
    eta: float | None = None
    shift_charged: bool | None = None
    split: Split | None = None
    recompiled: bool = False
    notes: tuple[str, ...] = ()
    specialized: bool = False
    why_specialized: str | None = None
    shortfall: str | None = None
    grade: str | None = None
    preparation_toffolis: int | None = None
    qubits: int | None = None
    epsilon: float | None = None
    settled: bool = True


@dataclass(frozen=True)
class Planner:
    """The method and its settings. Minimum finding reads its own from `request` too."""

    method: str
    request: Request
    warm_start: bool
    check_split: bool

    @property
    def problem(self) -> Problem:
        return self.request.problem

    @property
    def is_quantum(self) -> bool:
        return self.request.method in QUANTUM_METHODS

    def quantum(self, oracles: Oracles, effort: float, rng: np.random.Generator) -> Step:
        """Plan on these oracles, which hold the planner's state and nominal."""
        if self.method == MINIMUM:
            return self._minimum(oracles, rng)
        wanted = WARM_START_DRAWS if self.warm_start else SPLIT_DRAWS * self.check_split
        budget, kept = self.request.max_queries, 0
        if budget and wanted and self.method == "mlae":
            kept = int(_DRAW_SHARE * budget)
        request = replace(self.request, max_queries=budget and budget - kept, effort=effort)
        solution, oracles, backend = run_circuits(oracles, request, rng, warn=False)
        if backend.max_queries is not None:
            backend.max_queries += kept
        draws = Counter(dict(zip(solution.codewords, solution.counts)))
        queries_before, runs_before = backend.queries, backend.runs.copy()
        draws += gibbs_samples(backend, wanted - draws.total())
        queries = backend.queries - queries_before
        toffolis = toffolis_spent(oracles, backend.runs - runs_before)
        rest = _mean_inputs(oracles.problem, draws) if draws else solution.sequence
        step = Step(
            solution.update,
            _sequence(oracles.problem, solution.update, rest),
            solution.interval,
            queries=solution.queries + queries,
            draw_queries=queries,
            toffolis=solution.toffolis + toffolis,
            eta=solution.eta,
            shift_charged=solution.shift_charged or self.request.pipeline == "raw",
            notes=solution.notes,
            epsilon=solution.epsilon,
            settled=solution.settled,
        )
        return self._with_split(step, draws)

    def classical(
        self, effort: float, start: Plans | None, rng: np.random.Generator
    ) -> tuple[Step, Plans | None]:
        """Plan with no circuit. Returns the step, and a law near ω if the method fitted one."""
        request = replace(self.request, effort=effort, start=start)
        outcome = CLASSICAL[self.method](request, rng)
        draws = outcome.samples
        if self.check_split and outcome.exact and not draws:
            draws = draws_of(outcome.exact)
        return self._with_split(_step_of(request, outcome), draws), outcome.plans

    def _minimum(self, oracles: Oracles, rng: np.random.Generator) -> Step:
        asked = self.request
        found = find_minimum(
            oracles,
            tol=asked.tol,
            delta=asked.delta,
            max_queries=asked.max_queries,
            backend=asked.backend,
            seed=rng,
        )
        return Step(
            found.update.copy(),
            found.sequence,
            queries=found.queries,
            toffolis=found.toffolis,
            eta=float(oracles.certificate.eta),
            notes=() if found.settled else ("max_queries ended a search before it had settled.",),
        )

    def _with_split(self, step: Step, draws: Mapping[int, float]) -> Step:
        if not self.check_split:
            return step
        split, rollouts = find_split(self.problem, draws)
        return replace(step, split=split, rollouts=step.rollouts + rollouts)


def uninformed_step(request: Request, eta: float) -> Step:
    """The step from circuits that show nothing of the weights: the middle of each input's range."""
    first = request.first
    estimate = first.boxed((first.least + first.most) / 2, first.least, first.most)
    return replace(_step_of(request, Outcome(estimate)), eta=eta)


def _step_of(request: Request, outcome: Outcome) -> Step:
    estimate = outcome.estimate
    return Step(
        estimate.update,
        _sequence(request.problem, estimate.update, outcome.sequence),
        np.column_stack([estimate.low, estimate.high]),
        rollouts=outcome.rollouts,
        notes=outcome.notes,
        epsilon=request.first.error(estimate),
        settled=outcome.settled,
    )


def _mean_inputs(problem: Problem, draws: Counter[int]) -> np.ndarray:
    counts = np.array(list(draws.values()), dtype=float)
    return enumeration.weighted_inputs(problem, problem.noise.rows(draws), counts / counts.sum())


def _sequence(problem: Problem, update: np.ndarray, rest: np.ndarray | None) -> np.ndarray:
    """The update for the first step. The others come from `rest`, or else from the nominal."""
    sequence = np.array(problem.nominal if rest is None else rest)
    sequence[0] = update
    return np.clip(sequence, problem.input_min, problem.input_max)
