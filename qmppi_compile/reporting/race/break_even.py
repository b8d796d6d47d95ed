"""The ε, and the time of a Toffoli, at which the quantum side would be as quick as the classical.

The sampler's work grows as 1/ε² and the queries as 1/ε, so the two meet at some small ε. An exact
method is never caught this way. A smaller ε also needs more accurate circuits. So the ε is first
found at the present price of a query, `Growth` is fitted a little below it, and it is found again.
"""

import math
from dataclasses import astuple, replace
from functools import partial

import numpy as np

from estimates.counts import Iterate, Overhead
from estimates.crossover.real_constants import log_budget
from estimates.magnitudes import as_float, number
from estimates.physical import physical_cost
from estimates.race import BreakEven, ClassicalSide, CostPoint, QuantumSide
from qmppi_compile.algorithms.budgets import quantum_queries
from qmppi_compile.errors import QmppiError
from qmppi_compile.reporting.race.classical import Baseline
from qmppi_compile.reporting.race.quantum import Circuits
from qmppi_compile.reporting.race.update import Update
from qmppi_compile.reporting.sizes import Growth

# The values of log10 ε at which both sides are forecast, largest first.
_LOG_EPSILONS = np.linspace(0, -18, 37).tolist()
# The growth of a query lowers the break-even ε by about this factor.
_EXPECTED_GROWTH = 8
# The weight that a shift may clamp falls with ε. Over this many decades it falls to none.
_UNCLAMPING_DECADES = 2

Forecast = tuple[CostPoint, ...]


def break_even_gate(classical: ClassicalSide, quantum: QuantumSide) -> BreakEven:
    """The break-even without its ε."""

    def each_toffoli(seconds: float) -> float | None:
        if seconds <= 0 or quantum.toffolis == 0:
            return None
        return as_float(math.log10(seconds) - quantum.log10_toffolis)

    after_fit = classical.seconds - quantum.fit_seconds
    return BreakEven(None, each_toffoli(classical.seconds), each_toffoli(after_fit))


def break_even(
    baseline: Baseline,
    circuits: Circuits,
    quantum: QuantumSide,
    iterate: Iterate,
    update: Update,
    overhead: Overhead,
) -> tuple[BreakEven, Forecast]:
    """The whole break-even, and the forecast that its ε is read from."""
    log_passes = update.log10(update.total.passes)
    forecast_at = partial(_forecast, baseline, circuits, quantum, iterate, log_passes, overhead)
    task, gate, growth = baseline.task, break_even_gate(baseline.side(), quantum), Growth()
    forecast = forecast_at(growth)
    if found := _crossing(forecast):
        bound = found[0]
        try:
            growth = Growth.fitted(circuits.oracles, task.accuracy_for(bound / _EXPECTED_GROWTH))
        except QmppiError as error:
            note = f"It could only be below {number(bound)}, where compiling fails: {error}"
            return replace(gate, note=note), forecast
        forecast = forecast_at(growth)
    if not (found := _crossing(forecast)):
        return replace(gate, note=growth.note), forecast
    epsilon, seconds = found
    accuracy = task.accuracy_for(epsilon)
    toffolis = round(growth.factor(accuracy) * iterate.counts.toffoli / 2)
    even = replace(gate, epsilon=epsilon, seconds=seconds, note=growth.note)
    return replace(even, accuracy=accuracy, query_toffolis=toffolis), forecast


def _forecast(
    baseline: Baseline,
    circuits: Circuits,
    quantum: QuantumSide,
    iterate: Iterate,
    log_passes: float,
    overhead: Overhead,
    growth: Growth,
) -> Forecast:
    """Each side's time at every ε. An iterate's depth is taken to grow as its Toffolis do."""
    task = baseline.task
    assert quantum.epsilon_left is not None
    log_passes -= _log10_work(baseline, quantum.log10_desirability, quantum.epsilon_left)
    ends = math.log10(task.epsilon) - _UNCLAMPING_DECADES, math.log10(task.epsilon)
    log_desirabilities = circuits.log10_desirability(may_clamp=False), quantum.log10_desirability
    points = []
    for log_epsilon in _LOG_EPSILONS:
        epsilon = 10**log_epsilon
        accuracy = task.accuracy_for(epsilon)
        log_desirability = float(np.interp(log_epsilon, ends, log_desirabilities))
        log_work = _log10_work(baseline, log_desirability, epsilon - task.bias(accuracy))
        finer = iterate.scaled(growth.factor(accuracy))
        seconds = physical_cost(
            [finer], log_passes + log_work, task.hardware, None, overhead
        ).seconds
        log_quantum = math.log10(seconds + quantum.fit_seconds) if seconds else None
        log_classical = math.log10(baseline.rollouts_for(epsilon) * task.rollout_seconds)
        points.append(CostPoint(log_epsilon, log_classical, log_quantum))
    return tuple(points)


def _log10_work(baseline: Baseline, log10_desirability: float, epsilon: float) -> float:
    """How the estimator's work varies with a and with the ε left for it, but for a factor."""
    task = baseline.task
    if task.power == 2:
        return -log10_desirability / 2 - 2 * math.log10(epsilon)
    queries = partial(quantum_queries, delta=task.delta, inputs=task.problem.input_count)
    if task.method == "amplified":
        epsilon = baseline.standardized(epsilon)
    return log_budget(queries, log10_desirability, math.log10(epsilon), power=1)


def _crossing(forecast: Forecast) -> tuple[float, float] | None:
    """The largest ε at which the quantum side is as quick, and the seconds that either takes."""
    rows = [astuple(point) for point in forecast if point.log10_quantum_seconds is not None]
    for place, (_, classical, quantum) in enumerate(rows):
        if quantum <= classical:
            epsilons, classicals, quantums = np.array([rows[place], rows[max(place - 1, 0)]]).T
            lags = quantums - classicals
            epsilon, seconds = (float(np.interp(0, lags, each)) for each in (epsilons, classicals))
            return 10**epsilon, 10**seconds
    return None
