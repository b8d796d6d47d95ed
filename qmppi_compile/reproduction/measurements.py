"""Running every experiment of the paper's numerical section on the guidance problem."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

import numpy as np

from qmppi_compile.algorithms.backends.model import law_of
from qmppi_compile.algorithms.backends.select import open_backend
from qmppi_compile.algorithms.estimators.durr_hoyer import descend
from qmppi_compile.algorithms.experiments import Evaluate
from qmppi_compile.algorithms.minimum import find_minimum
from qmppi_compile.algorithms.solve import solve
from qmppi_compile.classical.enumeration import Summary, all_costs, normalized_weights
from qmppi_compile.oracles import Oracles, compile_problem
from qmppi_compile.problem import Problem, load_problem
from qmppi_compile.reproduction.curves import DELTA, ErrorCurve, Trials

#: The paper's word width.
WIDTH = 24
#: The median error at which the paper compares budgets.
TARGET_ERROR = 5e-3
#: The paper does not give the grid of its panel (b). Ours runs from the matched point to a' = 0.5.
TEMPERATURES = (0.16, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0)
# A descent is quick, so its mean is taken over many more runs.
_DESCENTS_PER_RUN = 100


class Searches(NamedTuple):
    """Means over the runs: until a minimiser is first held, and until the search can stop."""

    runs: int
    calls: float
    evaluations: float
    calls_to_stop: float
    success: float


class Concentration(NamedTuple):
    """Lemma 2 at one temperature."""

    temperature: float
    distance: float
    bound: float
    update_distance: float


class Budgets(NamedTuple):
    """What each estimator needs for the target error at one desirability."""

    desirability: float
    needs: dict[str, float]


@dataclass(frozen=True)
class Measurements:
    """The problem as compiled with and without `optimize`, and the experiments on the first."""

    runs: int
    oracles: Oracles
    plain: Oracles
    searches: Searches
    concentration: list[Concentration]
    curves: dict[str, ErrorCurve]
    budgets: list[Budgets]
    theorem1_queries: int


def measure(
    runs: int = 200, seed: int = 0, progress: Callable[[int, int], None] | None = None
) -> Measurements:
    """Run everything. Each median is over `runs` runs, or five times as many for Monte Carlo."""
    rng, problem = np.random.default_rng(seed), load_problem("guidance")
    report = progress or (lambda done, total: None)
    stages = len(TEMPERATURES) + 1
    report(0, stages)
    oracles = compile_problem(problem, width=WIDTH)
    trials = Trials(oracles, runs, rng)
    curves = {
        "monte-carlo": trials.monte_carlo(256, TARGET_ERROR / 4),
        "mlae": trials.mlae(13),
        "amplified": trials.ours("amplified", 256, TARGET_ERROR / 8),
        "gibbs": trials.ours("gibbs", 256, TARGET_ERROR / 2),
    }
    budgets = [_budgets(oracles, curves)]
    for temperature in TEMPERATURES[1:]:
        report(len(budgets), stages)
        warmer = compile_problem(problem.replace(temperature=temperature), width=WIDTH)
        budgets.append(_budgets(warmer, _short_curves(Trials(warmer, runs, rng))))
    report(stages - 1, stages)
    result = Measurements(
        runs,
        oracles,
        compile_problem(problem, width=WIDTH, optimize=False),
        _searches(oracles, runs, rng),
        _concentration(problem),
        curves,
        budgets,
        solve(problem, method="theorem1", epsilon=0.05, delta=DELTA, seed=rng).queries,
    )
    report(stages, stages)
    return result


def compiled_paths(oracles: Oracles) -> Summary:
    """Every path as the gates give it."""
    law = law_of(oracles)
    return Summary.compiled(oracles.problem, law.costs, law.weights, oracles.certificate.cost_error)


def _searches(oracles: Oracles, runs: int, rng: np.random.Generator) -> Searches:
    summary = compiled_paths(oracles)
    minimizers, tol = summary.excess <= summary.tie, summary.tie
    first_held, calls_to_stop, found = [], [], []
    descents = _DESCENTS_PER_RUN * runs
    for _ in range(descents):
        backend = open_backend(oracles, "model", rng)
        # The search does not know that it holds a minimiser. Only this count is told.
        if any(minimizers[held.codeword] for held in descend(backend, tol, DELTA, rng)):
            evaluations = backend.runs[Evaluate()]
            first_held.append((backend.queries - evaluations, evaluations - 1))
    for _ in range(runs):
        minimum = find_minimum(oracles, tol=2 * tol, delta=DELTA, seed=rng)
        calls_to_stop.append(minimum.threshold_calls)
        found.append(minimizers[minimum.codeword])
    calls, after_first = np.mean(first_held, axis=0).tolist()
    return Searches(descents, calls, after_first, fmean(calls_to_stop), fmean(found))


def _concentration(problem: Problem) -> list[Concentration]:
    limit, costs = Summary.exact(problem), all_costs(problem)
    signs = np.sign(problem.applied_inputs(np.arange(len(costs)))[:, 0])
    offsets = signs - signs[limit.minimizers].mean(axis=0)
    rows = []
    for temperature in np.geomspace(limit.gap / 20, 16, 40).tolist():
        weights = normalized_weights(costs, temperature)
        weights /= weights.sum()
        # The minimisers weigh alike, so they add nothing to either distance.
        weights[limit.minimizers] = 0
        distance, update_distance = float(weights.sum()), float(np.abs(weights @ offsets).max())
        bound = limit.distance_bound(temperature)
        rows.append(Concentration(temperature, distance, bound, update_distance))
    return rows


def _short_curves(trials: Trials) -> dict[str, ErrorCurve]:
    """Just far enough to read off the budgets for the target error."""
    return {
        "monte-carlo": trials.monte_carlo(16384, TARGET_ERROR / 1.3),
        "mlae": trials.mlae(11),
        "amplified": trials.ours("amplified", 2048, TARGET_ERROR),
        "gibbs": trials.ours("gibbs", 32768, TARGET_ERROR / 1.3),
    }


def _budgets(oracles: Oracles, curves: dict[str, ErrorCurve]) -> Budgets:
    paths = compiled_paths(oracles)
    scale = math.exp((paths.min_cost - oracles.shift) / oracles.problem.temperature)
    needs = {name: curve.budget_for(TARGET_ERROR) for name, curve in curves.items()}
    return Budgets(float(paths.weights.mean()) * scale, needs)
