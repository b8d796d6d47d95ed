"""The classical method that certifies its error: enumeration, the recursion or the sampler."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from estimates.race import ClassicalSide
from qmppi_compile.algorithms.estimators.adaptive import (
    error_of,
    estimate_from,
    estimate_of,
    exact_estimate,
    sharpen,
)
from qmppi_compile.algorithms.estimators.intervals import normal_quantile
from qmppi_compile.algorithms.first_input import Estimate
from qmppi_compile.classical.choice import best_method
from qmppi_compile.classical.exact import Exact
from qmppi_compile.classical.forecast import exact_rollouts
from qmppi_compile.classical.sampling.sampler import Sampler, usual_rollouts
from qmppi_compile.errors import QmppiError
from qmppi_compile.problem import Problem
from qmppi_compile.reporting.race.task import Task

EXACT_METHODS = ("enumeration", "recursion")
# The sampler is run to no finer an ε than this. Its work is extrapolated from there.
_FINEST_RUN = 0.02
# It is tried beside an exact method that takes more rollouts than this.
_SLOW_EXACT = 10**6


def certified(
    problem: Problem, rng: np.random.Generator, effort: float
) -> tuple[Exact | Sampler, Exact | Sampler]:
    """The result of `best_method`, and then a sampler if that settles sooner, or the same again."""
    method = best_method(problem, rng, effort=effort)
    if isinstance(method, Exact) and method.rollouts > _SLOW_EXACT:
        most = min(method.rollouts, usual_rollouts(problem, effort))
        sampler = Sampler(problem, rng, effort=effort, most_rollouts=most)
        sampler.refine(lambda tally: True)
        if not sampler.doubt and sampler.rollouts.count < most / 2:
            return method, sampler
    return method, method


@dataclass(frozen=True)
class Baseline:
    """The classical method's result, and how its work grows as ε falls.

    Attributes:
        estimate, rollouts: Its update when it first reached ε, and the rollouts that this took.
        final: Its update after every run, those for the quantum side's fit included.
        fit_rollouts: Those of them that the sampler spent before its first draw.
        rollouts_a_draw: What it spends on each effective draw. Zero if its work cannot be forecast,
            or does not depend on ε.
        batches: Its (rollouts, error) after each batch.
        doubt: Why it did not settle, if it did not.
        exact: Beside a sampler, an exact method and its rollouts, which may be a forecast.
    """

    task: Task
    method: str
    estimate: Estimate
    final: Estimate
    rollouts: int
    fit_rollouts: int = 0
    rollouts_a_draw: float = 0.0
    batches: tuple[tuple[int, float], ...] = ()
    doubt: str | None = None
    exact: tuple[str, int] | None = None

    @classmethod
    def of(cls, task: Task, method: Exact | Sampler, surest: Exact | Sampler) -> "Baseline":
        """From the results of `certified`. A sampler goes on until it reaches ε.

        Raises:
            QmppiError: The sampler's rollouts ran out before it had made any estimate.
        """
        first, delta = task.first, task.delta
        if isinstance(method, Sampler):
            sharpen(method, first, max(task.epsilon, _FINEST_RUN), delta)
        if isinstance(surest, Exact) and (isinstance(method, Exact) or method.doubt):
            estimate = exact_estimate(surest, first, delta)
            return cls(task, surest.method, estimate, estimate, surest.rollouts)
        assert isinstance(method, Sampler)
        if method.tally is None:
            raise QmppiError(f"the sampler has not settled: {method.doubt}")
        final = estimate_of(method, first, delta)
        if method.doubt:
            return cls(task, "adaptive", final, final, method.rollouts.count, doubt=method.doubt)
        exact = None
        if isinstance(surest, Exact):
            final, exact = exact_estimate(surest, first, delta), (surest.method, surest.rollouts)
        with suppress(QmppiError):  # Chaos may put the trajectories past any precision.
            exact = exact or exact_rollouts(task.problem)
        # The sampler may have gone past ε for the quantum side's fit, which is not charged here.
        history, last = method.history, method.history[-1]
        errors = [error_of(batch.margins, first, delta) for batch in history]
        end = next((batch for batch, error in zip(history, errors) if error <= task.epsilon), last)
        return cls(
            task,
            "adaptive",
            estimate_from(end.update, end.margins, first, delta),
            final,
            end.rollouts,
            method.fit_rollouts,
            rollouts_a_draw=(last.rollouts - method.fit_rollouts) / last.margins.draws,
            batches=tuple((batch.rollouts, error) for batch, error in zip(history, errors)),
            exact=exact,
        )

    def side(self) -> ClassicalSide:
        """The record of a report."""
        task, estimate, error = self.task, self.estimate, self.task.first.error(self.estimate)
        method, rollouts, short = self.work_for(task.epsilon)
        return ClassicalSide(
            method=method,
            rollouts=rollouts,
            seconds=rollouts * task.rollout_seconds,
            cores=1,
            update=tuple(estimate.update.tolist()),
            interval=tuple(zip(estimate.low.tolist(), estimate.high.tolist())),
            epsilon=error,
            extrapolated=short,
            doubt=self.doubt,
        )

    def work_for(self, epsilon: float) -> tuple[str, int, bool]:
        """The method, its rollouts, and whether they are a forecast.

        Past the ε that the sampler reached, its work follows the central limit theorem. An exact
        method takes over where it needs less.
        """
        task, work = self.task, (self.method, self.rollouts, False)
        if self.rollouts_a_draw and task.first.error(self.estimate) > epsilon:
            quantile = normal_quantile(task.delta / task.problem.input_count)
            draws = (quantile / max(self.standardized(epsilon), epsilon)) ** 2
            rollouts = self.fit_rollouts + math.ceil(self.rollouts_a_draw * draws)
            work = self.method, max(rollouts, self.rollouts), True
        return (*self.exact, True) if self.exact and self.exact[1] < work[1] else work

    def standardized(self, epsilon: float) -> float:
        """ε over the inputs' standard deviation under ω. A small deviation helps both sides alike.

        A value between two ends has a variance of at most the product of its distances to them.
        With many levels that is the variance of the coin which stands for the input in a circuit,
        and may pass 1. An estimate that is within ε cannot show a variance under ε.
        """
        first = self.task.first
        mean = np.clip((first.least + first.most) / 2, self.final.low, self.final.high)
        deviation = first.normalized(np.sqrt(mean - first.least) * np.sqrt(first.most - mean))
        if self.task.problem.noise.is_even:
            deviation = min(deviation, 1.0)
        return min(epsilon / max(deviation, math.sqrt(epsilon)), 1.0)
