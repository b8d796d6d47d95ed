"""Each method of `solve`: from a request to an estimate of the update."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from qmppi_compile.algorithms.backends.base import Backend, BudgetError
from qmppi_compile.algorithms.estimators.adaptive import (
    classical_update,
    exact_estimate,
    unsettled_note,
)
from qmppi_compile.algorithms.estimators.amplified import estimate_amplified
from qmppi_compile.algorithms.estimators.gibbs import gibbs_samples
from qmppi_compile.algorithms.estimators.intervals import Ratio, clopper_pearson
from qmppi_compile.algorithms.estimators.mlae import estimate_mlae
from qmppi_compile.algorithms.estimators.monte_carlo import Rollouts, estimate_monte_carlo
from qmppi_compile.algorithms.estimators.theorem1 import estimate_theorem1
from qmppi_compile.algorithms.first_input import Estimate
from qmppi_compile.algorithms.request import Request
from qmppi_compile.classical.compiled.fusion import expect_many
from qmppi_compile.classical.compiled.rollouts import CompiledRollouts
from qmppi_compile.classical.enumeration import Summary, weighted_inputs
from qmppi_compile.classical.exact import Exact
from qmppi_compile.classical.exact_methods import by_enumeration, by_recursion
from qmppi_compile.classical.limits import MAX_NOISE_BITS, WorkLimit
from qmppi_compile.classical.mppi import rounds
from qmppi_compile.classical.sampling.sampler import Plans
from qmppi_compile.errors import QmppiError
from qmppi_compile.problem.noise import as_ints

_NO_SUCCESS = "No run succeeded within the budget, so the update is only the middle of its range."
_EXACT = {
    "enumeration": "The ensemble is small enough that it was enumerated.",
    "recursion": "The states are few enough that the recursion was used.",
}
_ROUNDED = "Rounding moves these costs measurably, and the interval allows for that."
_UNCERTIFIED = (
    "Ordinary MPPI does not know its error, so the interval is each input's whole range. "
    "`qmppi estimate` measures it."
)
# The draws from ω that a classical method hands back.
_KEPT_DRAWS = 256


@dataclass(frozen=True)
class Outcome:
    """What a method found.

    Attributes:
        rollouts: Set by the classical methods.
        settled: False if it rests on a sampler that has not settled.
        plans: A law near ω, if the method fitted one.
        exact: The result of an exact method, if one ran.
    """

    estimate: Estimate
    sequence: np.ndarray | None = None
    samples: Counter[int] = field(default_factory=Counter)
    rollouts: int = 0
    certain: bool = False
    notes: tuple[str, ...] = ()
    settled: bool = True
    plans: Plans | None = None
    exact: Exact | None = None


def amplified(request: Request, backend: Backend) -> Outcome:
    ratios, samples = estimate_amplified(
        backend, request.first.events, request.width, request.delta
    )
    estimate = request.finish(request.first.from_ratios(ratios))
    return Outcome(estimate, samples=samples, notes=() if samples else (_NO_SUCCESS,))


def gibbs(request: Request, backend: Backend) -> Outcome:
    problem, first = request.problem, request.first
    # Hoeffding's inequality, for all inputs at once: n samples stray by this over √n of a range.
    spread = math.sqrt(math.log(2 * problem.input_count / request.delta) / 2)
    samples = gibbs_samples(backend, math.ceil((first.span * spread / request.tolerance) ** 2))
    total = samples.total()
    codewords, counts = problem.noise.rows(samples), np.fromiter(samples.values(), np.int64)
    if total:
        sequence = weighted_inputs(problem, codewords, counts / total)
    else:
        sequence = problem.applied_inputs([0, problem.noise.size - 1]).mean(axis=0)
    has_coins = any(event.grades for event in first.events)
    if not has_coins and np.count_nonzero(first.coefficients, axis=1).max() <= 1:
        # Each input takes two values, so its count is binomial and has a narrower, exact interval.
        share = request.delta / max(1, len(first.events))
        hits = [int(counts[e.holds(codewords, problem.noise)].sum()) for e in first.events]
        box = first.from_ratios([Ratio(0, *clopper_pearson(hit, total, share)) for hit in hits])
        low, high = box.low, box.high
    else:
        radius = first.ranges * (spread / math.sqrt(total) if total else 1)
        low, high = sequence[0] - radius, sequence[0] + radius
    estimate = request.finish(first.boxed(sequence[0], low, high))
    sequence[0] = estimate.update
    return Outcome(estimate, sequence, samples, notes=() if samples else (_NO_SUCCESS,))


def theorem1(request: Request, backend: Backend) -> Outcome:
    try:
        ratios = estimate_theorem1(
            backend, request.first.events, request.paper_epsilon, request.delta, request.kappa
        )
    except BudgetError as error:
        raise QmppiError(
            f"theorem1 needs more than max_queries = {request.max_queries}: its constants are "
            "those of a proof, and it has no partial answer. Use the default method, or no budget."
        ) from error
    # The theorem's own interval allows for η.
    first = request.first
    return Outcome(first.allow_for(first.from_ratios(ratios), 0.0, request.emulation_radii))


def mlae(request: Request, backend: Backend) -> Outcome:
    width = None if request.epsilon is None else request.width
    ratios = estimate_mlae(backend, request.first.events, width, request.delta)
    return Outcome(request.finish(request.first.from_ratios(ratios)))


def monte_carlo(request: Request, rng: np.random.Generator) -> Outcome:
    rollouts = Rollouts(request.problem, rng, request.effort)
    epsilon = None if request.epsilon is None else request.paper_epsilon
    ratios, sequence = estimate_monte_carlo(
        rollouts, request.first.events, epsilon, request.delta, request.max_queries
    )
    notes: tuple[str, ...] = ()
    if rollouts.undercut:
        notes = ("A rollout cost less than the best that a search found, so nothing is bounded.",)
    elif not rollouts.is_least:
        notes = (f"The interval assumes that no path costs less than {rollouts.lowest:.6g}.",)
    estimate = request.first.from_ratios(ratios)
    return Outcome(estimate, sequence, rollouts=rollouts.count, notes=notes)


def adaptive(request: Request, rng: np.random.Generator) -> Outcome:
    method, estimate, rollouts, doubt = classical_update(
        request.problem,
        request.epsilon or 0.0,
        request.delta,
        rng,
        effort=request.effort,
        most_rollouts=request.max_queries,
        start=request.start,
    )
    if isinstance(method, Exact):
        outcome = _exact(request, method)
        notes = (_EXACT[method.method], *outcome.notes)
        return replace(outcome, samples=draws_of(method), notes=notes)
    notes = (unsettled_note(doubt),) if doubt else ()
    outcome = Outcome(estimate, rollouts=rollouts, notes=notes, settled=not doubt)
    if method.tally is None:
        return outcome
    draws = method.tally.draws
    sequence = weighted_inputs(request.problem, draws.bits, draws.shares)
    sequence[0] = estimate.update
    samples = Counter(as_ints(draws.even(_KEPT_DRAWS, rng)))
    return replace(outcome, sequence=sequence, samples=samples, plans=method.fit().plans)


def mppi(request: Request, rng: np.random.Generator) -> Outcome:
    rollouts, first = CompiledRollouts(request.problem, is_strict=True), request.first
    expect_many(rollouts.assembly)
    last = next(islice(rounds(rollouts, 1, request.samples, rng), request.iterations - 1, None))
    if not last.is_feasible.all():
        raise QmppiError(
            f"none of the {request.samples:,} rollouts has a finite cost. Give more samples, or "
            'use method="adaptive".'
        )
    sequence = last.sequences(request.problem.steps)[0]
    estimate = first.boxed(sequence[0], first.least, first.most)
    return Outcome(estimate, sequence, rollouts=rollouts.count, certain=True, notes=(_UNCERTIFIED,))


def recursion(request: Request, rng: np.random.Generator) -> Outcome:
    found = by_recursion(request.problem, WorkLimit.for_solving(request.problem, request.effort))
    if found.rollouts > (request.max_queries or math.inf):
        raise QmppiError(
            f"the recursion takes as many steps as {found.rollouts:,} rollouts, but max_queries is "
            f'{request.max_queries}. Raise it, or use method="adaptive".'
        )
    return _exact(request, found)


def enumeration(request: Request, rng: np.random.Generator) -> Outcome:
    problem = request.problem
    if problem.noise_bits <= MAX_NOISE_BITS:
        _whole_ensemble(request)
    budget = WorkLimit.for_solving(problem, request.effort, request.max_queries)
    return _exact(request, by_enumeration(problem, budget))


def _exact(request: Request, exact: Exact) -> Outcome:
    return Outcome(
        exact_estimate(exact, request.first, request.delta),
        exact.sequence.copy(),
        rollouts=exact.rollouts,
        certain=not (exact.lost or exact.error),
        notes=(_ROUNDED,) if exact.lost or exact.error else (),
        exact=exact,
    )


def draws_of(exact: Exact) -> Counter[int]:
    """Draws from ω. Like the rest of an exact result, they do not depend on the seed."""
    return Counter(as_ints(exact.paths(_KEPT_DRAWS, np.random.default_rng(0))[0]))


def low_temperature(request: Request, rng: np.random.Generator) -> Outcome:
    size, first = _whole_ensemble(request), request.first
    summary = Summary.exact(request.problem)
    radius = first.ranges * summary.distance_bound(request.problem.temperature)
    note = (
        f"The update is the limit at zero temperature: the mean over {len(summary.minimizers)} "
        f"minimiser(s) of cost {summary.min_cost:.6g}, with gap {summary.gap:.3g}. The interval is "
        "Lemma 2's bound on the update at the problem's own temperature."
    )
    return Outcome(
        first.around(summary.limit[0], radius),
        summary.limit,
        Counter(summary.minimizers.tolist()),
        rollouts=size,
        certain=True,
        notes=(note,),
    )


def _whole_ensemble(request: Request) -> int:
    size = request.problem.noise.size
    if request.max_queries is not None and request.max_queries < size:
        raise QmppiError(
            f"this method rolls out all {size:,} codewords, but max_queries is "
            f'{request.max_queries}. Raise it, or use method="monte-carlo".'
        )
    return size


QUANTUM: dict[str, Callable[[Request, Backend], Outcome]] = {
    "amplified": amplified,
    "gibbs": gibbs,
    "theorem1": theorem1,
    "mlae": mlae,
}
CLASSICAL: dict[str, Callable[[Request, np.random.Generator], Outcome]] = {
    "adaptive": adaptive,
    "mppi": mppi,
    "recursion": recursion,
    "monte-carlo": monte_carlo,
    "enumeration": enumeration,
    "low-temperature": low_temperature,
}
