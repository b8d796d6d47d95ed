"""S* and a' of a problem: exact where that is quick, else estimated."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, stdtrit

from estimates.ensemble import Ensemble
from estimates.magnitudes import LOG10_E, as_float
from qmppi_compile import arguments
from qmppi_compile.classical.choice import best_method
from qmppi_compile.classical.enumeration import Summary, UndefinedCostError
from qmppi_compile.classical.exact import Exact
from qmppi_compile.classical.limits import MAX_NOISE_BITS
from qmppi_compile.classical.ranking import is_among
from qmppi_compile.classical.sampling.draws import Draws
from qmppi_compile.classical.sampling.sampler import Sampler
from qmppi_compile.classical.sampling.tally import RunTally
from qmppi_compile.classical.search import LowCost
from qmppi_compile.errors import QmppiError
from qmppi_compile.problem import Problem
from qmppi_compile.problem.evaluation import rollout
from qmppi_compile.problem.noise import ENUMERATION_BITS

_MOST_LISTED_OPERATIONS = 5e8  # The gap and the minimisers are given if a full list takes no more.
_ALPHA = 0.02  # The runs have heavier tails than Student's law, so its 98% is what covers 95%.
_MOST_OVERESTIMATE = 40  # An unbiased estimate is so many times too high with a chance under 2.5%.
_MOST_EFFORT = 100  # A precision may take this many times the sampler's usual budget.
_DRAWS = 2**12  # The draws from ω that give an effective sample size.


def estimate_ensemble(
    problem: Problem,
    *,
    min_cost: float | None = None,
    normalized_desirability: float | None = None,
    effort: float = 1.0,
    precision: float | None = None,
    seed: int | None = 0,
) -> Ensemble:
    """The least cost S* and the normalised desirability a' = E[exp(−(S − S*)/λ)].

    Args:
        min_cost: S*, or the lowest cost known. It gives way to an exact method, or to any lower
            cost that the sampler meets.
        normalized_desirability: a', if it is known. Nothing is sampled then.
        effort: Scales the work that an exact method or the sampler may take.
        precision: The relative half-width that the 95% interval of a and a' must reach. The
            sampler takes what that needs, up to 100 times its usual work.

    Raises:
        QmppiError: An argument is out of range, no rollout has a finite cost, or the precision
            is out of reach.
    """
    effort, rng = checked_effort(effort), arguments.generator(seed)
    min_cost = checked_min_cost(min_cost)
    precision = checked_precision(precision)
    if normalized_desirability is not None:
        return _given(problem, min_cost, normalized_desirability, rng)
    method = best_method(problem, rng, effort=effort)
    return ensemble_of(method if precision is None else refined(method, precision), min_cost)


def refined(method: Exact | Sampler, precision: float) -> Exact | Sampler:
    """The method, once it has a to this relative half-width.

    Raises:
        QmppiError: It does not settle, or would need too many rollouts.
    """
    refusal = f"a cannot be had to a precision of {precision:g}"
    if isinstance(method, Exact):
        if method.lost > precision:
            raise QmppiError(f"{refusal}: floats may lose {method.lost:.2g} of the weight")
        return method
    wanted, rollouts, usual = math.log1p(precision), method.rollouts, method.rollouts.limit
    while (tally := method.tally) and not method.doubt and _margin(tally) > wanted:
        needed = (rollouts.count - method.fit_rollouts) * (_margin(tally) / wanted) ** 2
        if max(needed, rollouts.count) > _MOST_EFFORT * usual:
            reach = _margin(tally) * math.sqrt(rollouts.count / (_MOST_EFFORT * usual))
            raise QmppiError(
                f"{refusal}: that takes about {needed:.1g} rollouts. Ask for {2 * reach:.1g}, or "
                "raise effort."
            )
        rollouts.limit = rollouts.count + 2 * needed + usual
        method.refine(lambda tally: _margin(tally) <= wanted)
    if method.doubt:
        raise QmppiError(f"{refusal}, since the sampler did not settle: {method.doubt}")
    return method


def _margin(tally: RunTally) -> float:
    """The half-width of the interval for log a."""
    return float(stdtrit(tally.equal_runs - 1, 1 - _ALPHA / 2) * tally.total.error)


def checked_precision(precision: float | None) -> float | None:
    return None if precision is None else arguments.number("precision", precision, 1e-12, 1)


def checked_effort(effort: float) -> float:
    return arguments.number("effort", effort, 0.01, 100)


def checked_min_cost(min_cost: float | None) -> float | None:
    return None if min_cost is None else arguments.number("min_cost", min_cost, -1e300, 1e300)


def _is_quick_to_list(problem: Problem) -> bool:
    is_quick = problem.noise.size * rollout.operations(problem) <= _MOST_LISTED_OPERATIONS
    return problem.noise_bits <= (MAX_NOISE_BITS if is_quick else ENUMERATION_BITS)


def _search(problem: Problem, rng: np.random.Generator) -> float:
    found = LowCost.of(problem, int(rng.integers(2**32)))
    if found.undefined is not None or not math.isfinite(found.least):
        raise UndefinedCostError
    return found.least


def _given(
    problem: Problem, min_cost: float | None, desirability: float, rng: np.random.Generator
) -> Ensemble:
    # A minimiser alone contributes its chance. The slack lets a rounded one through.
    least = max(0.99 * float(problem.noise_probabilities[0]) ** problem.noise.draw_count, 1e-300)
    desirability = arguments.number("normalized_desirability", desirability, least, 1)
    source = "S* and a' were given"
    if min_cost is None:
        min_cost, source = _search(problem, rng), "a' was given; S* is the lowest cost found"
    log10 = math.log10(desirability)
    found = Ensemble("given", min_cost, desirability, log10, None, True, 0, source)
    return _with_raw(found, problem)


def _with_raw(found: Ensemble, problem: Problem) -> Ensemble:
    lowered = found.min_cost / problem.temperature * LOG10_E
    return replace(found, log10_desirability=found.log10_normalized_desirability - lowered)


def _effective_size(problem: Problem, draws: Draws, known: np.ndarray) -> float | None:
    """1/Σω². The sum is exact over the known codewords, and over the rest is the mean of ω."""

    def log_shares(bits: np.ndarray, costs: np.ndarray) -> np.ndarray:
        logs = problem.noise.log_factors(bits) - (costs - draws.pivot) / problem.temperature
        return logs + problem.noise.log_even_chance - draws.log_desirability

    rest = ~is_among(draws.bits, known) & (draws.shares > 0)
    drawn = log_shares(draws.bits, draws.costs)[rest] + np.log(draws.shares[rest])
    log_sum = logsumexp(np.append(drawn, 2 * log_shares(known, problem.costs(known))))
    return as_float(max(-log_sum, 0) * LOG10_E)


def _exact_size(exact: Exact, summary: Summary | None) -> float | None:
    if summary:
        return float(1 / np.square(summary.weights / summary.weights.sum()).sum())
    if exact.graph:
        return as_float(-exact.graph.log_collision() * LOG10_E)
    draws = exact.draws(_DRAWS, np.random.default_rng(0))
    return _effective_size(exact.problem, draws, exact.cheapest[:1])


def _exact(exact: Exact) -> Ensemble:
    problem, log10 = exact.problem, exact.log_desirability * LOG10_E
    summary = exact.summary or (Summary.exact(problem) if _is_quick_to_list(problem) else None)
    evidence = f"exact, by enumerating all {problem.noise.size:,} codewords"
    if exact.method == "recursion":
        evidence = "exact, by a recursion over the states that are reached"
    elif exact.lost:
        evidence = (
            f"by enumerating all {problem.noise.size:,} codewords in floats, which may lose about "
            f"{exact.lost:.1%} of the heavy ones, since the dynamics magnify rounding"
        )
    return Ensemble(
        method=exact.method,
        min_cost=exact.min_cost,
        normalized_desirability=float(summary.weights.mean()) if summary else as_float(log10),
        log10_normalized_desirability=log10,
        log10_interval=None,
        settled=True,
        rollouts=exact.rollouts,
        evidence=evidence,
        update=tuple((summary.update if summary else exact.sequence[0]).tolist()),
        gap=summary.gap if summary and math.isfinite(summary.gap) else None,
        minimizers=len(summary.minimizers) if summary else None,
        effective_sample_size=_exact_size(exact, summary),
        total_variation=summary.distance if summary else None,
        concentration_bound=summary.distance_bound(problem.temperature) if summary else None,
    )


def ensemble_of(method: Exact | Sampler, min_cost: float | None) -> Ensemble:
    """S* and a' from `best_method`'s result. `min_cost` is a cost that is known to be reached."""
    found = _exact(method) if isinstance(method, Exact) else _sampled(method, min_cost)
    return _with_raw(found, method.problem)


def _sampled(sampler: Sampler, min_cost: float | None) -> Ensemble:
    """S* and a' as a sampler has them.

    If it has not settled, the interval is only a bracket, from Markov's inequality up to 1.

    Raises:
        QmppiError: Its rollouts ran out before it had made any estimate.
    """
    problem, tally, cheapest = sampler.problem, sampler.tally, sampler.cheapest
    if tally is None or cheapest is None:
        raise QmppiError(
            f"the sampler's {sampler.rollouts.limit:,.0f} rollouts ran out before its first "
            "estimate. Raise effort."
        )
    least = min(
        float(problem.costs(cheapest.bits[:1])[0]), math.inf if min_cost is None else min_cost
    )
    if min_cost is None and not problem.noise.is_even:
        # The sampler looks for weight, and the cheapest codewords are too rare to have any.
        least = min(least, _search(problem, np.random.default_rng(0)))
    shift = (least - tally.pivot) / problem.temperature
    estimate = tally.total.log + shift
    if sampler.doubt:
        ends = estimate - math.log(_MOST_OVERESTIMATE), 0.0
    else:
        ends = estimate - _margin(tally), estimate + _margin(tally)
    log10, low, high = (
        float(min(max(value, tally.log_known + shift), 0.0) * LOG10_E)
        for value in (estimate, *ends)
    )
    return Ensemble(
        method="smc",
        min_cost=least,
        normalized_desirability=as_float(log10),
        log10_normalized_desirability=log10,
        log10_interval=(low, high),
        settled=not sampler.doubt,
        rollouts=sampler.rollouts.count,
        evidence=(
            f"estimated by the adaptive sampler: {len(tally.runs.known):,} runs, after "
            f"{sampler.rollouts.count:,} rollouts"
        ),
        effective_sample_size=_effective_size(problem, tally.draws, cheapest.bits),
        sampled_update=None if sampler.doubt else tuple(tally.update.tolist()),
    )
