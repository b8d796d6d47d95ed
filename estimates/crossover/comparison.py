"""The crossover in its three forms, gathered as the record that a report holds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from estimates.crossover import inequality
from estimates.crossover.horizon import at_horizon, first_horizon, horizon_grid
from estimates.crossover.inequality import ProblemScale, Window
from estimates.crossover.real_constants import RealConstants
from estimates.magnitudes import as_float, magnitude

# The horizons at which the map is solved, at most.
_MAP_COLUMNS = 70


@dataclass(frozen=True)
class Comparison:
    """The two sides of a crossover at the requested ε, in classical rollouts.

    Attributes:
        cost_ratio: One query's T gates over one rollout's operations.
        quantum_cost: The left side. Like `classical_cost`, None if no float holds it.
        classical_method: "sampling" or "enumeration", whichever is cheaper.
        windows: The accuracies at which it holds at this horizon. Empty if there is none.
        first_horizon: The least horizon at which it holds at this ε, if there is one.
    """

    holds: bool
    cost_ratio: float
    quantum_cost: float | None
    classical_cost: float | None
    log10_queries: float
    log10_quantum_cost: float
    log10_classical_cost: float
    classical_method: str
    windows: tuple[Window, ...]
    first_horizon: int | None


@dataclass(frozen=True)
class Reduced:
    """The reduced form 1/(ε√a') ≥ m·C_S/c_S, which holds for ε up to `threshold`.

    It `applies` unless there are `objections`: its premises that fail at that threshold, or at a
    finer ε that was requested.
    """

    holds: bool
    applies: bool
    threshold: float | None
    log10_threshold: float
    objections: tuple[str, ...]


@dataclass(frozen=True)
class Crossover(Comparison):
    """The paper's full inequality, with its reduced form and the comparison with real constants.

    Attributes:
        query_cost: C_S, the T count of one `preparation`.
        rollout_cost: c_S, the operations of one classical rollout.
        pipeline: "raw" or "normalized", whichever needs fewer queries.
        log10_guaranteed_rollouts: Proposition 1's sample bound, which is far above the rollouts
            that Monte Carlo needs in `real_constants`.
        horizons: The instances from which `first_horizon` is found. Empty if it was not sought.
    """

    epsilon: float
    delta: float
    query_cost: int
    rollout_cost: int
    pipeline: str
    reduced: Reduced
    real_constants: Comparison
    log10_guaranteed_rollouts: float
    horizons: tuple[ProblemScale, ...]


@dataclass(frozen=True)
class MapColumn:
    """The accuracies at which each form holds at one horizon."""

    steps: int
    paper: tuple[Window, ...]
    real_constants: tuple[Window, ...]


def _comparison(
    instance: ProblemScale,
    log_ratio: float,
    log_queries: float,
    log_rollouts: float,
    windows: tuple[Window, ...],
    horizon: int | None,
) -> Comparison:
    return Comparison(
        holds=log_ratio + log_queries <= log_rollouts,
        cost_ratio=as_float(log_ratio) or 0.0,
        quantum_cost=as_float(log_ratio + log_queries),
        classical_cost=as_float(log_rollouts),
        log10_queries=log_queries,
        log10_quantum_cost=log_ratio + log_queries,
        log10_classical_cost=log_rollouts,
        classical_method="sampling" if log_rollouts < instance.log10_size else "enumeration",
        windows=windows,
        first_horizon=horizon,
    )


def _reduced(instance: ProblemScale, log_ratio: float, log_epsilon: float) -> Reduced:
    objections, threshold = [], inequality.reduced_threshold(instance, log_ratio)
    # Sampling saturates at a fine ε, and the search for S* is too dear at a coarse one.
    coarsest = min(threshold, 0.0)
    finest = min(coarsest, log_epsilon)
    samples = -2 * finest - instance.log10_normalized
    if samples >= instance.log10_size:
        objections.append(
            f"Monte Carlo is saturated at ε = {magnitude(finest)}: 1/(ε²a') = {magnitude(samples)} "
            f"is not below D = {magnitude(instance.log10_size)}"
        )
    estimation = math.log10(instance.inputs) - coarsest - instance.log10_normalized / 2
    if inequality.paper_queries(instance, coarsest)[0] > estimation + math.log10(2):
        objections.append(
            f"S* is not cheap: finding it takes √D = {magnitude(instance.log10_size / 2)} "
            f"queries, more than the {magnitude(estimation)} of the estimate"
        )
    return Reduced(
        log_epsilon <= threshold, not objections, as_float(threshold), threshold, tuple(objections)
    )


def evaluate_crossover(
    instance: ProblemScale,
    real: RealConstants,
    *,
    query_cost: int,
    rollout_cost: int,
    epsilon: float,
    delta: float,
    other_horizons: Sequence[ProblemScale] | None = None,
) -> Crossover:
    """Evaluate each form at `epsilon`, and solve it for ε and, given `other_horizons`, for N."""
    log_ratio, log_epsilon = math.log10(query_cost / rollout_cost), math.log10(epsilon)
    measured: list[ProblemScale] = []
    paper_horizon = real_horizon = None
    if other_horizons is not None:
        by_steps = {point.steps: point for point in (*other_horizons, instance)}
        measured = [by_steps[steps] for steps in sorted(by_steps)]
        paper_horizon = first_horizon(
            measured, lambda at: inequality.holds(at, log_ratio, log_epsilon)
        )
        real_horizon = first_horizon(measured, lambda at: real.holds(at, log_epsilon))
    log_queries, pipeline = inequality.paper_queries(instance, log_epsilon)
    paper = _comparison(
        instance,
        log_ratio,
        log_queries,
        inequality.paper_rollouts(instance, log_epsilon),
        inequality.windows(instance, log_ratio),
        paper_horizon,
    )
    with_constants = _comparison(
        instance,
        real.log_ratio,
        real.log_queries(instance, log_epsilon),
        real.log_rollouts(instance, log_epsilon),
        real.windows(instance),
        real_horizon,
    )
    return Crossover(
        **vars(paper),
        epsilon=epsilon,
        delta=delta,
        query_cost=query_cost,
        rollout_cost=rollout_cost,
        pipeline=pipeline,
        reduced=_reduced(instance, log_ratio, log_epsilon),
        real_constants=with_constants,
        log10_guaranteed_rollouts=real.log_guarantee(instance, log_epsilon),
        horizons=tuple(measured),
    )


def crossover_map(crossover: Crossover, real: RealConstants) -> tuple[MapColumn, ...]:
    """Solve both comparisons for ε, from one step to well past every horizon of note."""
    measured = crossover.horizons
    if not measured:
        return ()
    starts = (crossover.first_horizon or 0, crossover.real_constants.first_horizon or 0)
    longest = 2 * max(measured[-1].steps, *starts)
    horizons = horizon_grid(measured, longest, _MAP_COLUMNS)
    instances = [at_horizon(measured, steps) for steps in horizons]
    log_ratio = math.log10(crossover.cost_ratio)
    return tuple(
        MapColumn(at.steps, inequality.windows(at, log_ratio), real.windows(at)) for at in instances
    )
