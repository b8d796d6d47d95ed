"""Both sides of the paper's crossover, from a problem's ensembles and the estimators' budgets."""

import math
from functools import partial

import numpy as np

from estimates.counts import Counts
from estimates.crossover.inequality import ProblemScale
from estimates.crossover.real_constants import RealConstants
from estimates.ensemble import Ensemble
from estimates.findings import Subject
from estimates.magnitudes import LOG10_E
from qmppi_compile.algorithms.budgets import classical_rollouts, quantum_queries
from qmppi_compile.algorithms.estimators.intervals import normal_quantile
from qmppi_compile.classical.choice import best_method
from qmppi_compile.classical.ensemble import ensemble_of
from qmppi_compile.errors import QmppiError
from qmppi_compile.problem import Problem
from qmppi_compile.problem.evaluation import rollout
from qmppi_compile.reporting.plain_sampling import log10_variance

# Other horizons are examined up to this many noise bits.
_MOST_NOISE_BITS = 64
# Nor are they examined past this many operations a rollout.
_MOST_OPERATIONS = 20_000
# The effort at each. Their S* and a' only place the first horizon, which is approximate.
_EFFORT = 0.1


def scale_of(problem: Problem, ensemble: Ensemble, variance: float | None = None) -> ProblemScale:
    return ProblemScale(
        problem.steps,
        problem.input_count,
        ensemble.min_cost / problem.temperature,
        ensemble.log10_normalized_desirability,
        problem.noise.draw_bits,
        math.log10(problem.noise_probabilities[0]),
        problem.exact.final_time is not None,
        variance,
    )


def other_horizons(problem: Problem, seed: int) -> list[ProblemScale]:
    """S* and a' at 1, 2, 4, ... steps, as far as is quick, settled and defined."""
    instances, steps = [], 1
    while (
        steps * problem.noise.one_step.bits <= _MOST_NOISE_BITS
        and steps * rollout.operations(problem) <= _MOST_OPERATIONS * problem.steps
    ):
        if steps != problem.steps:
            try:
                other = problem.replace(steps=steps)
                method = best_method(other, np.random.default_rng(seed), effort=_EFFORT)
                if not (ensemble := ensemble_of(method, None)).settled:
                    break
                instances.append(scale_of(other, ensemble, log10_variance(method, None)))
            except QmppiError:  # The nominal sequence ends, or a function leaves its domain.
                break
        steps *= 2
    return instances


def needed_rollouts(desirability: float, epsilon: float, delta: float, inputs: int) -> float:
    """Monte Carlo's rollouts by the central limit theorem, if one has the variance 1/desirability.

    Like `quantum_queries`, this is what runs take when every b_i/a is 1/2. Proposition 1's bound
    is some forty times larger, and comparing with it would flatter the quantum side.
    """
    return max(1.0, normal_quantile(delta / inputs) ** 2 / epsilon**2 / desirability)


def real_constants(
    subject: Subject,
    ensemble: Ensemble,
    iterate: Counts,
    rollout_cost: int,
    delta: float,
    has_proposal: bool,
) -> RealConstants:
    """The default estimator against Monte Carlo. A query is charged half an iterate."""
    queries, rollouts, guarantee = (
        partial(budget, delta=delta, inputs=subject.inputs)
        for budget in (quantum_queries, needed_rollouts, classical_rollouts)
    )
    # A proposal's shift is not on the scale of S*, and this comparison is the paper's, without one.
    excess = 0.0 if has_proposal else min(subject.shift - ensemble.min_cost, 0.0)
    loss = excess / subject.temperature * LOG10_E
    log_ratio = math.log10(max(iterate.t, 1) / 2 / rollout_cost)
    return RealConstants(queries, rollouts, guarantee, log_ratio, loss)
