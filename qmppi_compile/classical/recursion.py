"""The exact update by a recursion over the steps, in which paths that reach one state are merged.

It is quick where the states stay on a lattice, since their number then grows as a power of the
horizon. States are worked out and compared exactly, so no tie is misjudged and no two are confused.
"""

import math
from typing import Any

import numpy as np

from qmppi_compile import progress
from qmppi_compile.classical.compiled.steps import Stepper
from qmppi_compile.classical.enumeration import check_resolved, checked
from qmppi_compile.classical.exact import Exact
from qmppi_compile.classical.graph import Layer, PathGraph
from qmppi_compile.classical.limits import SOLVING, WorkLimit
from qmppi_compile.errors import TooLargeError
from qmppi_compile.problem import Problem
from qmppi_compile.problem.evaluation import rollout
from qmppi_compile.problem.evaluation.checked import ROUNDING, Checked, CheckedAlgebra
from qmppi_compile.problem.model import Model

_TRANSITION_WORK = 500  # The work, as `Stepper` counts it, of merging and weighing one transition.
OPERATION_WORK = 10  # That of one operation of the model on one transition.
_CALL_WORK = 30_000  # That of starting the operation, however many transitions it has.
_EXACT_WORK = 1500  # That of one operation of the dynamics in exact arithmetic.
_MOST_TRANSITIONS = 2**26  # Over the whole horizon, so many fit in about two gigabytes.
_MOST_AT_ONCE = 2**22  # At one step, so many do.
_SAME_VALUE = 2.0**-36  # In a forecast, floats that agree to this share of the largest are one.
_TOLERANCE = 1e-9  # A step's cost is right to this share of the temperature,
_RELATIVE_TOLERANCE = 2.0**-44  # and this share of itself more.


class _Meter:
    """Counts the recursion's work, and gives up as soon as it is forecast to pass a limit."""

    def __init__(self, problem: Problem, budget: WorkLimit) -> None:
        self._problem, self._budget = problem, budget
        self.work, self._transitions, self._last_work = 0.0, 0, 0.0

    def add(self, k: int, states: int, values: int) -> None:
        """Count step k, from so many states, whose coordinates take so many values in all.

        Raises:
            TooLargeError: The steps so far, and as much for each that is left, are too much.
        """
        problem, branches = self._problem, self._problem.noise.one_step.size
        count, operations = states * branches, rollout.operations(problem) / problem.steps
        work = count * (_TRANSITION_WORK + operations * OPERATION_WORK) + operations * _CALL_WORK
        work += (
            values * branches * problem.listings.dynamics.operations / len(problem.x0) * _EXACT_WORK
        )
        self.work, self._transitions = self.work + work, self._transitions + count
        left = problem.steps - 1 - k
        # Early growth often levels off, as at a wall, so only later growth is taken to go on.
        growth = max(work - self._last_work, 0) * (self.work > self._budget.work / 64)
        expected, self._last_work = self.work + left * (work + growth * (left + 1) / 2), work
        transitions = self._transitions + left * count
        is_large = count > _MOST_AT_ONCE or transitions > _MOST_TRANSITIONS
        if is_large or not self._budget.allows(expected, transitions):
            raise TooLargeError(
                f"the states do not stay on a small lattice: step {k} has {states:,} of them, too "
                'many for the recursion. Use method="adaptive".'
            )


def forecast(stepper: Stepper, budget: WorkLimit) -> float:
    """The recursion's work, from a far quicker count of the states in floats.

    Raises:
        TooLargeError: It would pass the budget.
    """
    problem, nodes = stepper.problem, stepper.start
    meter, relevant = _Meter(problem, budget), problem.listings.relevant_states()
    kept = np.zeros(1, np.int64)
    meter.add(0, 1, 1)
    for k in range(1, problem.steps):
        nodes = stepper.advance(k - 1, nodes, kept)[0]
        states = np.nan_to_num(nodes[relevant], posinf=0, neginf=0)
        states /= np.abs(states).max(axis=1, keepdims=True, initial=1e-300)
        # The offset keeps round numbers off the boundaries.
        places = np.floor(states / _SAME_VALUE + 1 / math.e).astype(np.int64)
        keys = np.random.default_rng(0).integers(2**63, size=len(places)) @ places
        order = np.argsort(keys)
        kept = order[np.append(True, np.diff(keys[order]) != 0)]
        meter.add(
            k, len(kept), int(np.count_nonzero(np.diff(np.sort(places[:, kept])))) + len(places)
        )
    return meter.work


def recurse(problem: Problem, budget: WorkLimit = SOLVING) -> Exact:
    """Run the recursion.

    Raises:
        TooLargeError: It would pass the budget.
        QmppiError: A cost is undefined.
    """
    with np.errstate(all="ignore"):
        graph = PathGraph(problem.noise, problem.temperature, _layers(problem, budget))
    check_resolved(problem, checked(np.array([graph.min_cost]), graph.cheapest())[0])
    return Exact(
        problem,
        "recursion",
        graph.min_cost,
        min(graph.log_desirability, 0.0),
        graph.flows(),
        graph.cheapest(),
        graph.paths,
        math.ceil(graph.transitions / problem.steps),
        graph=graph,
    )


def _layers(problem: Problem, budget: WorkLimit) -> list[Layer]:
    """Every step from every state that can be reached. The last has the terminal cost too."""
    branches, relevant = problem.noise.one_step.size, problem.listings.relevant_states()
    layers: list[Layer] = []
    state = [CheckedAlgebra(1).constant(value) for value in problem.exact.x0]
    states, values, meter = 1, 1, _Meter(problem, budget)
    for k in progress.counted("merging states", range(problem.steps)):
        count = states * branches
        meter.add(k, states, values)
        following, costs = _step(problem, state, k, states)
        if k == problem.steps - 1:
            targets = np.zeros(count, np.int64)
        else:
            kinds = [following[i].exact.kinds(count) for i in relevant]
            kept, targets = _distinct(kinds, count)
            states, values = len(kept), sum(int(each.max()) + 1 for each in kinds)
            for i in relevant:
                state[i] = _for_every_draw(following[i], np.repeat(kept, branches), count)
        targets = targets.astype(np.int32)
        layers.append(Layer(costs.reshape(-1, branches), targets.reshape(-1, branches)))
    return layers


def _step(
    problem: Problem, state: list[Checked], k: int, states: int
) -> tuple[list[Checked], np.ndarray]:
    """The next state and the step's cost, for each state with each draw in turn."""
    noise = problem.noise.one_step
    draws = np.tile(noise.levels_of(noise.all()), (states, 1))
    count, algebra = len(draws), CheckedAlgebra(len(draws))
    model: Model[Any] = Model(problem, algebra)
    # A constant is worked out for one size of batch, so each step makes its own.
    state = [
        algebra.constant(start) if np.ndim(value.floats) == 0 else value
        for value, start in zip(state, problem.exact.x0)
    ]
    nominal = [algebra.constant(value) for value in problem.exact.nominal[k]]
    inputs = model.inputs(
        [algebra.draws(noise.values, np.ascontiguousarray(each)) for each in draws.T], nominal, k
    )
    following, cost = model.step(state, inputs, nominal if problem.nominal.any() else None, k)
    terms = [cost, model.terminal_cost(following)] if k == problem.steps - 1 else [cost]
    return following, sum(
        (_floats(term, count, problem.temperature) for term in terms), np.zeros(count)
    )


def _floats(cost: Checked, count: int, temperature: float) -> np.ndarray:
    """The cost as floats, worked out exactly wherever their rounding may matter."""
    floats = np.full(count, cost.floats, float)
    allowed = _TOLERANCE * temperature + _RELATIVE_TOLERANCE * np.abs(floats)
    rows = np.flatnonzero(~(cost.error <= allowed) | ~np.isfinite(floats))
    if len(rows):
        floats[rows] = cost.exact.floats(rows, count)
    return floats


def _distinct(kinds: list[np.ndarray], count: int) -> tuple[np.ndarray, np.ndarray]:
    """One row for each distinct state, and for every row the place of its state among those."""
    kept, places = np.zeros(1, np.int64), np.zeros(count, np.int64)
    for each in kinds:
        _, kept, places = np.unique(places * (each.max() + 1) + each, True, True)
    return kept, places


def _for_every_draw(value: Checked, rows: np.ndarray, count: int) -> Checked:
    floats = value.exact.floats(rows, count)
    return Checked(floats, ROUNDING * np.abs(floats), value.exact.taken(rows))
