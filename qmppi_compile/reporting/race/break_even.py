"""The ε, the a and the time of a Toffoli at which the quantum side would be as quick.

Sampling grows as 1/(ε²a) and the queries as 1/(ε√a), so the two meet at some small ε or a. An exact
method is never caught this way. A smaller ε also needs more accurate circuits. So the ε is first
found at the present price of a query, `Growth` is fitted a little below it, and it is found again.
"""

import math
from dataclasses import astuple, replace
from functools import partial

import numpy as np

from estimates.crossover.real_constants import log_budget
from estimates.magnitudes import YEAR, as_float, duration, magnitude, number
from estimates.physical import physical_cost
from estimates.race import BreakEven, CostPoint
from qmppi_compile.algorithms.budgets import quantum_queries
from qmppi_compile.classical.sampling.draws import Draws
from qmppi_compile.compiler.settings import DEFAULT_ACCURACY
from qmppi_compile.errors import QmppiError
from qmppi_compile.reporting.crossover import needed_rollouts
from qmppi_compile.reporting.race.classical import EXACT_METHODS, Baseline
from qmppi_compile.reporting.race.quantum import Priced
from qmppi_compile.reporting.race.rivals import Rivals
from qmppi_compile.reporting.race.update import Update
from qmppi_compile.reporting.sizes import Growth

# The values of log10 ε at which both sides are forecast, largest first.
_LOG_EPSILONS = np.linspace(0, -18, 37).tolist()
# The growth of a query lowers the break-even ε by about this factor.
_EXPECTED_GROWTH = 8
# The weight that a shift may clamp falls with ε. Over this many decades it falls to none.
_UNCLAMPING_DECADES = 2
# The break-even a is scaled from so many runs of the estimator, at ten to this, on so many draws.
_RARE_RUNS, _LOG_RARE, _RARE_DRAWS = 16, -8.0, 256
_SATURATED = (
    "The update is saturated: nearly all the weight is on one value of each input, which any "
    "method finds at once."
)

Forecast = tuple[CostPoint, ...]


def break_even(
    rivals: Rivals, priced: Priced, is_saturated: bool, seeks_epsilon: bool
) -> tuple[BreakEven, Forecast]:
    """The whole break-even, and the forecast that its ε is read from."""
    task, quantum = rivals.baseline.task, priced.side

    def each_toffoli(seconds: float) -> float | None:
        if seconds <= 0 or quantum.toffolis == 0:
            return None
        return as_float(math.log10(seconds) - quantum.log10_toffolis)

    seconds = rivals.quickest(task.epsilon).seconds
    even = BreakEven(None, each_toffoli(seconds), each_toffoli(seconds - quantum.fit_seconds))
    if rivals.baseline.doubt or not quantum.epsilon_left:
        return replace(even, note="The race has no clear answer at this ε."), ()
    even = replace(even, desirability=_even_desirability(priced))
    if not seeks_epsilon:
        return replace(even, note=_SATURATED if is_saturated else "It was not sought."), ()
    forecast = _forecast(rivals, priced, growth := Growth())
    if is_saturated:
        return replace(even, note=_SATURATED), forecast
    if (found := _crossing(forecast)) and found[1] < YEAR:
        bound = found[0]
        try:
            accuracy = task.accuracy_for(bound / _EXPECTED_GROWTH)
            growth = Growth.fitted(priced.contender.oracles, accuracy)
        except QmppiError as error:
            note = f"It could only be below {number(bound)}, where compiling fails: {error}"
            return replace(even, note=note), forecast
        found = _crossing(forecast := _forecast(rivals, priced, growth))
    if not found:
        finest = rivals.quickest(10 ** _LOG_EPSILONS[-1])
        note = f"The classical side is quicker down to {magnitude(_LOG_EPSILONS[-1])}."
        if finest.method in EXACT_METHODS:
            note = f"At a fine ε the {finest.method} is the quickest, and its work does not grow."
        return replace(even, note=note), forecast
    epsilon, seconds = found
    if seconds >= YEAR:
        time = duration(math.floor(math.log10(seconds / YEAR)) + math.log10(YEAR))
        return replace(
            even, note=f"The two sides meet only where each takes years: over {time}."
        ), forecast
    accuracy, iterate = task.accuracy_for(epsilon), priced.side.iterate
    toffolis = round(growth.factor(accuracy) * iterate.toffoli / 2)
    even = replace(even, epsilon=epsilon, seconds=seconds, note=growth.note)
    return replace(even, accuracy=accuracy, query_toffolis=toffolis), forecast


def _even_desirability(priced: Priced) -> float | None:
    """The a under which these circuits beat sampling from the same proposal.

    It is for first inputs that are as spread as the noise, and for the η that was asked, so that
    nothing in it is left to the seed. Both sides would pay for the same fit.
    """
    contender = priced.contender
    task, oracles, iterates = contender.task, contender.oracles, contender.counted.raced
    rng, even = np.random.default_rng(0), np.full(_RARE_DRAWS, 1 / _RARE_DRAWS)
    draws = Draws(task.problem.noise.random(_RARE_DRAWS, rng), even, even, 0.0, 0.0, _RARE_DRAWS)
    eta = min(oracles.settings.accuracy or DEFAULT_ACCURACY, task.most_eta)
    update = Update.of(task, oracles, draws, _LOG_RARE, eta, rng, _RARE_RUNS)
    log_passes, overhead = update.log10(update.total.passes), update.overhead(iterates[0])
    rollouts = needed_rollouts(1, task.epsilon, task.delta, task.problem.input_count)
    log_classical, log_a = math.log10(rollouts * task.rollout_seconds), _LOG_RARE
    # The time of a pass changes a little with their number.
    for _ in range(2):
        repeats = log_passes + (_LOG_RARE - log_a) / 2
        seconds = physical_cost(iterates, repeats, priced.physical.hardware, None, overhead).seconds
        if seconds is None:
            return None
        log_a = min(log_a + 2 * (log_classical - log_a - math.log10(seconds)), 0.0)
    return as_float(log_a)


def _forecast(rivals: Rivals, priced: Priced, growth: Growth) -> Forecast:
    """Each side's time at every ε. An iterate's depth is taken to grow as its Toffolis do."""
    baseline, (contender, quantum, physical), task = rivals.baseline, priced, rivals.baseline.task
    assert quantum.epsilon_left is not None
    update, compiled = contender.update, contender.counted.raced[0]
    iterate, overhead = physical.iterate or compiled, update.overhead(compiled)
    log_passes = update.log10(update.total.passes)
    log_passes -= log10_work(baseline, quantum.log10_desirability, quantum.epsilon_left)
    ends = math.log10(task.epsilon) - _UNCLAMPING_DECADES, math.log10(task.epsilon)
    log_desirabilities = contender.unclamped, quantum.log10_desirability
    points = []
    for log_epsilon in _LOG_EPSILONS:
        epsilon = 10**log_epsilon
        accuracy = task.accuracy_for(epsilon)
        log_desirability = float(np.interp(log_epsilon, ends, log_desirabilities))
        log_work = log10_work(baseline, log_desirability, epsilon - task.bias(accuracy))
        finer = iterate.scaled(growth.factor(accuracy))
        seconds = physical_cost(
            [finer], log_passes + log_work, physical.hardware, None, overhead
        ).seconds
        log_quantum = math.log10(seconds + quantum.fit_seconds) if seconds else None
        log_classical = math.log10(rivals.quickest(epsilon).seconds)
        points.append(CostPoint(log_epsilon, log_classical, log_quantum))
    return tuple(points)


def log10_work(baseline: Baseline, log10_desirability: float, epsilon: float) -> float:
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
