"""The crossover with real constants: an estimator's queries against Monte Carlo's rollouts."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from estimates.crossover.inequality import ProblemScale, Window

Budget = Callable[[float, float], float]
"""The work that an estimator needs, given a desirability and an accuracy ε."""

# Below this desirability a budget is extended by its power law, so its arguments stay floats.
_LOG_LEAST_DESIRABILITY = -12.0
# The same for ε.
_LOG_LEAST_EPSILON = -6.0
# The ends of a window are found to within this many decades.
_TOLERANCE = 1e-4


def log_budget(budget: Budget, log_desirability: float, log_epsilon: float, power: float) -> float:
    """The logarithm of a budget that grows as (ε√a)^−power."""
    desirability = min(max(log_desirability, _LOG_LEAST_DESIRABILITY), 0.0)
    epsilon = max(log_epsilon, _LOG_LEAST_EPSILON)
    beyond = (desirability - log_desirability) / 2 + epsilon - log_epsilon
    return math.log10(budget(10**desirability, 10**epsilon)) + power * beyond


def _bisect(inside: float, outside: float, test: Callable[[float], bool]) -> float:
    """The point nearest `outside` at which `test` is true, given that it is true at `inside`."""
    if test(outside):
        return outside
    while abs(inside - outside) > _TOLERANCE:
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if test(middle) else (inside, middle)
    return inside


@dataclass(frozen=True)
class RealConstants:
    """A quantum estimator against the cheaper of Monte Carlo and enumeration. All in logarithms.

    Attributes:
        queries: The estimator's budget.
        rollouts: What Monte Carlo needs at a variance of 1/a.
        guarantee: What Monte Carlo can be proved to need at most. It is shown, but not compared.
        log_ratio: The cost of a query, in classical rollouts.
        log_shift_loss: The encoded desirability over a'. Zero unless the shift is below S*.
    """

    queries: Budget
    rollouts: Budget
    guarantee: Budget
    log_ratio: float
    log_shift_loss: float = 0.0

    def log_queries(self, instance: ProblemScale, log_epsilon: float) -> float:
        encoded = instance.log10_normalized + self.log_shift_loss
        return log_budget(self.queries, encoded, log_epsilon, power=1)

    def log_samples(self, instance: ProblemScale, log_epsilon: float) -> float:
        return max(log_budget(self.rollouts, 0, log_epsilon, power=2) + instance.log10_spread, 0)

    def log_guarantee(self, instance: ProblemScale, log_epsilon: float) -> float:
        return log_budget(self.guarantee, instance.log10_normalized, log_epsilon, power=2)

    def log_rollouts(self, instance: ProblemScale, log_epsilon: float) -> float:
        return min(instance.log10_size, self.log_samples(instance, log_epsilon))

    def holds(self, instance: ProblemScale, log_epsilon: float) -> bool:
        quantum = self.log_ratio + self.log_queries(instance, log_epsilon)
        return quantum <= self.log_rollouts(instance, log_epsilon)

    def windows(self, instance: ProblemScale) -> tuple[Window, ...]:
        """The ε in (0, 1] at which the estimator wins, by bisection.

        Its lead grows as ε falls until Monte Carlo needs D samples, and shrinks from there on.
        So it wins somewhere only if it wins at that turning point.
        """
        finest = -instance.log10_size - abs(self.log_ratio) - 1
        turn = _bisect(
            finest, 0.0, lambda at: self.log_samples(instance, at) >= instance.log10_size
        )

        def wins(log_epsilon: float) -> bool:
            return self.holds(instance, log_epsilon)

        if not wins(turn):
            return ()
        return (Window(_bisect(turn, finest, wins), _bisect(turn, 0.0, wins)),)
