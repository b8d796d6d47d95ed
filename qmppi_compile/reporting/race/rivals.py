"""The quickest classical method at any ε, of those that the race has."""

import math
from dataclasses import dataclass

from estimates.race import Ordinary, Rival
from qmppi_compile.reporting.crossover import needed_rollouts
from qmppi_compile.reporting.race.classical import Baseline
from qmppi_compile.reporting.race.ordinary import FINEST_TUNED

# With an error over this, ordinary MPPI may be on a wrong route, and more samples may not help.
_MOST_SCALED = 0.15
# Plain sampling is left out past ten to this many rollouts, where others are always quicker.
_LOG_MOST_ROLLOUTS = 300


@dataclass(frozen=True)
class Rivals:
    """The certified method, ordinary MPPI and plain sampling.

    Attributes:
        ordinary: None if the certified method did not settle, and so cannot measure its error.
        log10_variance: That of plain sampling's estimate, from one rollout.
    """

    baseline: Baseline
    ordinary: Ordinary | None
    log10_variance: float

    def quickest(self, epsilon: float) -> Rival:
        """Ordinary MPPI's samples are scaled to a finer ε as the sampler's draws are."""
        baseline, task, ordinary = self.baseline, self.baseline.task, self.ordinary
        found = [baseline.work_for(epsilon)]
        if ordinary and ordinary.epsilon <= max(epsilon, _MOST_SCALED):
            reached = max(ordinary.epsilon, task.epsilon, FINEST_TUNED)
            growth = max(baseline.standardized(reached) / baseline.standardized(epsilon), 1) ** 2
            found.append(("mppi", math.ceil(ordinary.rollouts * growth), growth > 1))
        plain = needed_rollouts(1, epsilon, task.delta, task.problem.input_count)
        log_plain = math.log10(plain) + self.log10_variance
        # Where it takes so few, the first round of ordinary MPPI has measured it.
        if ordinary and math.log10(ordinary.rollouts) < log_plain < _LOG_MOST_ROLLOUTS:
            found.append(("plain sampling", math.ceil(10**log_plain), True))
        method, rollouts, is_forecast = min(found, key=lambda each: each[1])
        return Rival(method, rollouts, rollouts * task.rollout_seconds, is_forecast)
