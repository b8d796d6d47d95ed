"""Estimate the MPPI update."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qmppi_compile import arguments
from qmppi_compile.algorithms.backends.base import Backend
from qmppi_compile.algorithms.backends.model import NO_SUCCESS, NoSuccessError
from qmppi_compile.algorithms.backends.sampled import Emulation
from qmppi_compile.algorithms.backends.sampler import check_fits, check_qubits
from qmppi_compile.algorithms.backends.select import (
    BackendChoice,
    check_runnable,
    name_of,
    open_backend,
    runnable_oracles,
)
from qmppi_compile.algorithms.circuits import circuits_run, toffolis_spent
from qmppi_compile.algorithms.estimators.adaptive import unsettled_note
from qmppi_compile.algorithms.experiments import Amplify
from qmppi_compile.algorithms.methods import CLASSICAL, QUANTUM, Outcome
from qmppi_compile.algorithms.minimum import find_minimum
from qmppi_compile.algorithms.request import (
    DEFAULT_EPSILON,
    EMULATION_ERROR,
    EMULATION_RISK,
    METHODS,
    MOST_BIAS,
    Request,
)
from qmppi_compile.algorithms.results import Minimum, Solution
from qmppi_compile.classical.limits import MAX_NOISE_BITS
from qmppi_compile.errors import AccuracyWarning, QmppiError
from qmppi_compile.oracles import Oracles, compile_problem
from qmppi_compile.problem import Problem

__all__ = ["METHODS", "AccuracyWarning", "run_circuits", "solve"]

# The share of δ that a search for the shift takes.
_SEARCH_SHARE = 0.1
# An emulation aims to take this share of what a real computer has left of ε,
_EMULATION_AIM = 0.05
# but for no error under this share of ε, since its draws grow as the inverse square.
_FINEST_EMULATION = 0.25
_EMULATED = (
    "The quantum computer was emulated from classical samples, whose error is in the interval. "
    "A real one would spend these queries and Toffolis, or a few less."
)


class CircuitRun(NamedTuple):
    """A solution, the oracles whose circuits ran for it, and their back end, which can run more."""

    solution: Solution
    oracles: Oracles
    backend: Backend


def solve(
    oracles: Oracles | Problem,
    *,
    method: str = "amplified",
    epsilon: float | None = None,
    delta: float = 0.05,
    max_queries: int | None = None,
    backend: BackendChoice | None = None,
    seed: int | np.random.Generator | None = None,
    pipeline: str = "compiled",
    tol: float = 0.0,
    kappa: float = 5.0,
    effort: float = 1.0,
    samples: int | None = None,
    iterations: int | None = None,
    **settings: Any,
) -> Solution:
    """Estimate the update Σ ω v_0, with an interval that holds with probability 1 - `delta`.

    Args:
        oracles: Compiled oracles, or a problem to compile.
        method: "amplified", "gibbs", "theorem1" or "mlae", which run circuits, or "adaptive",
            "mppi", "recursion", "monte-carlo", "enumeration" or "low-temperature", which are
            classical.
        epsilon: The error allowed in each input, in standard deviations of that input (σ/√dt in
            the paper). It is 0.05 unless `max_queries` is given.
        max_queries: A budget. Alone, it buys the best estimate it can. With `epsilon`, the run
            ends at whichever comes first.
        backend: "model" is the exact rotation law, fed by the gates on every codeword. "sampled"
            feeds it from classical draws, at any size. "cirq" runs every circuit gate by gate, in
            a form that suits `SparseSimulator`. A `cirq.Sampler` gets them as they are.
            The default is "sampled" for a large ensemble, which has over 2^22 codewords or over 4e9
            operations in all its rollouts, and "model" for any other.
        seed: The same seed gives the same result.
        pipeline: Where the shift in the weights comes from. "compiled" keeps the oracles' own,
            "raw" uses 0, and "normalized" finds it by quantum search to within `tol` and charges
            the search to `queries` and `delta`.
        kappa: Theorem 1's slack κ, at least 5.
        effort: Scales the work that an exact method or the sampler may take, from 0.01 to 100.
        samples, iterations: For "mppi": the rollouts in each round, 4,096 unless they or
            `max_queries` are given, and the number of rounds, 1 unless given.
        settings: For a problem, any keywords of `compile_problem`, such as `tuning`. By default it
            is compiled as finely as `epsilon` needs, and a large ensemble gets a fitted proposal.

    Raises:
        QmppiError: An argument is invalid, or "theorem1" is given oracles that are too coarse.
        TooLargeError: The ensemble, or a circuit, is too large to simulate.
    """
    problem = oracles if isinstance(oracles, Problem) else getattr(oracles, "problem", None)
    if not isinstance(problem, Problem):
        raise QmppiError(
            f"solve takes the result of compile_problem, or a Problem, not {type(oracles).__name__}"
        )
    request = Request.checked(
        problem,
        method=method,
        epsilon=epsilon,
        delta=delta,
        max_queries=max_queries,
        backend=backend,
        pipeline=pipeline,
        tol=tol,
        kappa=kappa,
        effort=effort,
        samples=samples,
        iterations=iterations,
    )
    if settings and not isinstance(oracles, Problem):
        raise QmppiError(
            f"solve takes {', '.join(settings)} only with a Problem, and these oracles are "
            "compiled already. Give it oracles.problem, or give the settings to compile_problem."
        )
    keywords, rng = request.compile_keywords(**settings), arguments.generator(seed)
    if request.method in CLASSICAL:
        outcome = CLASSICAL[request.method](request, rng)
        if not outcome.settled:
            warnings.warn(outcome.notes[-1], AccuracyWarning, stacklevel=2)
        return _solution(
            request, outcome, backend="classical", queries=outcome.rollouts, toffolis=0
        )
    if isinstance(oracles, Problem):
        if not isinstance(request.backend, str):
            check_qubits(request.backend, problem.noise_bits + 1)
        oracles = compile_problem(problem, **keywords, warn=False)
    return run_circuits(oracles, request, rng, warn=True).solution


def run_circuits(
    oracles: Oracles, request: Request, rng: np.random.Generator, *, warn: bool
) -> CircuitRun:
    """`solve` by a quantum method.

    Args:
        warn: Give an `AccuracyWarning` if ε may be missed. The notes say so anyway.
    """
    oracles, notes = runnable_oracles(oracles, request.backend)
    if not isinstance(request.backend, str):
        check_fits(request.backend, oracles, [Amplify(1)])
    if request.backend != "sampled" and oracles.problem.noise_bits <= MAX_NOISE_BITS:
        # Simulating runs every codeword anyway, so no cost below the shift and no flip is missed.
        oracles = oracles.examined()
    first, source = request.first, oracles.shift_source
    if request.estimator != request.method:
        notes += ("The limits cut many correlated inputs, so Gibbs sampling was used instead.",)
        request = replace(request, method=request.estimator)

    rest, minimum = request, None
    if request.pipeline == "raw":
        oracles, source = oracles.with_shift(0.0, warn=False), "raw weights"
    elif request.pipeline == "normalized":
        minimum, rest = _search_for_shift(oracles, request, rng)
        oracles = oracles.with_shift(minimum.conservative_shift(), warn=False)
        source = "quantum search"
    rest, emulation = replace(rest, eta=oracles.certificate.eta), None
    if request.backend == "sampled":
        emulation, rest = _emulate(oracles, rest, rng)
    backend = open_backend(oracles, request.backend, rng, rest.max_queries, emulation)
    if first.events or request.method == "gibbs":
        if note := _accuracy_note(rest, oracles):
            notes += (note,)
            if warn:
                warnings.warn(note, AccuracyWarning, stacklevel=3)
        try:
            estimator = partial(QUANTUM[request.method], rest)
            check_runnable(oracles, request.backend, rest.max_queries, estimator)
            outcome = estimator(backend)
        except NoSuccessError as error:
            if oracles.shortfall:
                raise QmppiError(f"{NO_SUCCESS} The {oracles.shortfall}") from error
            raise
    else:
        # The noise cannot move the first input, so the update is known without a query.
        outcome = Outcome(first.from_ratios([]), certain=True)
    if emulation:
        outcome = _as_emulated(outcome, emulation)
        if warn and not outcome.settled:
            warnings.warn(outcome.notes[-1], AccuracyWarning, stacklevel=3)
    proposal = oracles.instance.proposal
    search_queries, toffolis, circuits = (
        (minimum.queries, minimum.toffolis, minimum.circuits) if minimum else (0, 0, ())
    )
    solution = _solution(
        request,
        replace(outcome, notes=notes + outcome.notes),
        backend=name_of(request.backend),
        circuits=circuits + circuits_run(oracles, backend.runs),
        queries=search_queries + backend.queries,
        toffolis=toffolis + toffolis_spent(oracles, backend.runs),
        eta=rest.eta,
        shift=float(oracles.shift),
        shift_source=source,
        shift_charged=request.pipeline == "normalized",
        search_queries=search_queries,
        fit_rollouts=proposal.rollouts if proposal else 0,
        emulation_rollouts=emulation.rollouts if emulation else 0,
    )
    return CircuitRun(solution, oracles, backend)


def _emulate(
    oracles: Oracles, request: Request, rng: np.random.Generator
) -> tuple[Emulation, Request]:
    """The emulation, and the request less the error and the risk that its sampling took."""
    epsilon = request.epsilon or DEFAULT_EPSILON
    allowed, risk = EMULATION_ERROR * epsilon, EMULATION_RISK * request.delta
    aim = max(request.bias + _EMULATION_AIM * (epsilon - request.bias), _FINEST_EMULATION * epsilon)
    emulation = Emulation.of(oracles, allowed, aim, risk, rng, request.effort)
    # The gates' own error can take more than was allowed. Past all of ε, more queries are no help.
    taken = request.first.normalized(emulation.radii)
    return emulation, replace(
        request,
        delta=request.delta - emulation.risk,
        eta=max(request.eta, emulation.eta),
        emulation_radii=emulation.radii,
        emulation_error=taken if taken <= MOST_BIAS * epsilon else allowed,
    )


def _as_emulated(outcome: Outcome, emulation: Emulation) -> Outcome:
    notes = (*outcome.notes, _EMULATED)
    if emulation.doubt:
        notes += (unsettled_note(emulation.doubt),)
    return replace(outcome, notes=notes, settled=not emulation.doubt)


def _search_for_shift(
    oracles: Oracles, request: Request, rng: np.random.Generator
) -> tuple[Minimum, Request]:
    """The search's result, and the request less the queries and the risk that it took."""
    budget, delta = request.max_queries, request.delta * _SEARCH_SHARE
    minimum = find_minimum(
        oracles, tol=request.tol, delta=delta, max_queries=budget, backend=request.backend, seed=rng
    )
    if not minimum.settled:
        raise QmppiError(
            f"max_queries = {budget} ran out during the search for the shift. "
            'Raise it, or use pipeline="compiled".'
        )
    left = None if budget is None else budget - minimum.queries
    return minimum, replace(request, delta=request.delta - delta, max_queries=left)


def _accuracy_note(request: Request, oracles: Oracles) -> str | None:
    """A note if η is too large for ε.

    Raises:
        QmppiError: It is, and the method is "theorem1".
    """
    eta, advice = request.eta, f"Compile with accuracy={request.accuracy:g}."
    if eta <= request.most_eta:
        return None
    is_own_shift = oracles.instance.proposal and oracles.shift_source != "given"
    if oracles.certificate.clamped_weight > eta / 2 and not is_own_shift:
        advice = 'The shift is above the least cost, so weights clamp at 1. Use shift="minimum".'
    elif oracles.shortfall and eta > 2 * (oracles.settings.accuracy or 0.0):
        advice = f"Their {oracles.shortfall}"
    if request.method == "theorem1":
        raise QmppiError(
            f"Theorem 1 needs eta <= epsilon/(2 kappa + 1) = {request.most_eta:.3g}, but these "
            f"oracles have eta = {eta:.3g}. {advice}"
        )
    if request.epsilon is None:
        return None
    return (
        f"These oracles have eta = {eta:.3g}, which alone can move the update by "
        f"{request.bias:.3g}, so the interval may be wider than epsilon = "
        f"{request.epsilon:g}. {advice}"
    )


def _solution(request: Request, outcome: Outcome, **accounts: Any) -> Solution:
    estimate = outcome.estimate
    commonest = outcome.samples.most_common()
    return Solution(
        method=request.method,
        input_names=tuple(request.problem.input_names),
        update=estimate.update,
        interval=np.column_stack([estimate.low, estimate.high]),
        epsilon=request.first.error(estimate),
        delta=0.0 if outcome.certain else request.delta,
        sequence=outcome.sequence,
        codewords=tuple(codeword for codeword, _ in commonest),
        counts=tuple(count for _, count in commonest),
        notes=outcome.notes,
        settled=outcome.settled,
        **accounts,
    )
