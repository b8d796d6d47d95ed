"""Ordinary MPPI, tuned with hindsight: the fewest samples and iterations that are seen to reach ε.

Its error is measured against the certified update. The samples double until some runs reach ε
together, and fresh runs then measure that setting.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from estimates.race import Ordinary
from qmppi_compile.algorithms.estimators.intervals import normal_quantile
from qmppi_compile.classical.compiled.rollouts import CompiledRollouts, rollout_work
from qmppi_compile.classical.mppi import rounds
from qmppi_compile.reporting.race.classical import Baseline

#: It is tuned for no finer an ε than this, since a sampled reference could not show its error.
FINEST_TUNED = 0.05
_RISK = 0.05  # The runs show the error that all but this share of them keep within.
_SCOUTS, _RUNS = 6, 32  # The runs that try a number of samples, and those that measure it.
_FEWEST_SAMPLES = 32
_MOST_ITERATIONS = 16
# No further setting is tried after this many nanoseconds of rollouts, or so many if they are slow.
_WORK, _LEAST_ROLLOUTS = 5e8, 2e5


def tuned(baseline: Baseline, typical: np.ndarray) -> Ordinary:
    """The first setting that reaches ε, or else the nearest of those that were tried.

    Args:
        typical: Draws from ω.

    Raises:
        QmppiError: A rollout has no cost.
    """
    task, target = baseline.task, max(baseline.task.epsilon, FINEST_TUNED)
    rollouts = CompiledRollouts(task.problem, is_strict=True)
    budget = max(_WORK / rollout_work(rollouts.assembly), _LEAST_ROLLOUTS)
    # Like an exact result, the tuning does not depend on the report's seed.
    rng = np.random.default_rng(0)

    def errors(runs: int, samples: int, most: int) -> Iterator[float]:
        for each in islice(rounds(rollouts, runs, samples, rng), most):
            yield _error(baseline, each.sequences(1)[:, 0])

    def record(samples: int, iterations: int, error: float) -> Ordinary:
        count = samples * iterations
        return Ordinary(count, count * task.rollout_seconds, error, samples, iterations)

    # Even draws from ω itself would take so many.
    deviation = task.first.normalized(task.problem.first_inputs(typical).std(axis=0))
    needed = (_quantile(baseline, task.delta) * deviation / target) ** 2
    samples = _FEWEST_SAMPLES * 2 ** int(np.log2(max(needed / _FEWEST_SAMPLES, 1)))
    tried: list[tuple[float, int, int]] = []
    while not tried or rollouts.count + samples * _SCOUTS * _MOST_ITERATIONS / 2 < budget:
        for iterations, error in enumerate(errors(_SCOUTS, samples, _MOST_ITERATIONS), 1):
            tried.append((error, samples, iterations))
            if error <= target:
                most = min(2 * iterations, _MOST_ITERATIONS)
                for iterations, error in enumerate(errors(_RUNS, samples, most), 1):
                    if error <= target:
                        return record(samples, iterations, error)
                tried[-1] = error, samples, most
                break
        samples *= 2
    _, samples, iterations = min(tried, key=lambda each: (round(each[0], 2), each[1] * each[2]))
    runs = int(np.clip(budget / (samples * iterations), 2 * _SCOUTS, _RUNS))
    return record(samples, iterations, [*errors(runs, samples, iterations)][-1])


def _error(baseline: Baseline, updates: np.ndarray) -> float:
    """The error that a run passes with a chance of δ, from these runs' updates."""
    exact, first = baseline.final, baseline.task.first
    # The runs' own mean says where the update is, within a standard error of the reference.
    slack = (exact.high - exact.low) / 4
    reference = np.clip(updates.mean(axis=0), exact.update - slack, exact.update + slack)
    errors = [first.normalized(each) for each in np.abs(updates - reference)]
    # A run that is far off shows a wrong route, which the next runs may take more often.
    seen = max(float(np.quantile(errors, 1 - _RISK)), max(errors) / 2)
    return seen * max(_quantile(baseline, baseline.task.delta) / _quantile(baseline, _RISK), 1)


def _quantile(baseline: Baseline, risk: float) -> float:
    return normal_quantile(risk / baseline.task.problem.input_count)
