"""The estimators against the rotation law, at the corners of (a, b_i/a)."""

import copy
import math

import numpy as np
import pytest
from scipy.stats import binomtest, chisquare

from qmppi_compile.algorithms.backends.base import Backend
from qmppi_compile.algorithms.budgets import quantum_queries
from qmppi_compile.algorithms.estimators.amplified import estimate_amplified
from qmppi_compile.algorithms.estimators.angle import log_likelihood
from qmppi_compile.algorithms.estimators.gibbs import gibbs_samples
from qmppi_compile.algorithms.estimators.mlae import Likelihood, estimate_mlae, schedule_queries
from qmppi_compile.algorithms.estimators.theorem1 import estimate_theorem1
from qmppi_compile.algorithms.experiments import Event
from qmppi_compile.errors import QmppiError
from qmppi_compile.problem.noise import Noise

RATIOS = [0, 0.5, 1, 0.25]
EVENTS = [Event((index,)) for index in range(4)]


def without_windows(backend, delta):
    backend.affords_phase_register = False
    return estimate_amplified(backend, EVENTS, 0.03, delta)[0]


ESTIMATORS = {
    "grover runs": without_windows,
    "amplified": lambda backend, delta: estimate_amplified(backend, EVENTS, 0.03, delta)[0],
    "mlae": lambda backend, delta: estimate_mlae(backend, EVENTS, 0.03, delta),
    "theorem1": lambda backend, delta: estimate_theorem1(backend, EVENTS, 0.015, delta),
}


def missed(estimates):
    return any(
        not each.low - 1e-12 <= true <= each.high + 1e-12 for each, true in zip(estimates, RATIOS)
    )


@pytest.mark.parametrize("desirability", [1, 0.999, 0.5, 0.25, 0.0141, 1e-10])
@pytest.mark.parametrize(
    ("name", "runs"), [("amplified", 80), ("grover runs", 40), ("mlae", 5), ("theorem1", 4)]
)
def test_intervals_are_narrow_and_cover(backend_with, name, runs, desirability):
    misses = 0
    for seed in range(runs):
        estimates = ESTIMATORS[name](backend_with(desirability, RATIOS, seed), 0.1)
        assert all(each.high - each.low <= 0.03 + 1e-12 for each in estimates)
        misses += missed(estimates)
    assert binomtest(misses, runs, 0.1, alternative="greater").pvalue > 0.05


def test_the_coverage_check_can_fail(backend_with):
    backend = backend_with(0.0141, [0, 0.54, 1, 0.25], seed=0)
    assert missed(ESTIMATORS["amplified"](backend, 0.1))


@pytest.mark.parametrize("budget", [1, 2, 50, 400, 5000, 100_000])
@pytest.mark.parametrize("windows", [True, False])
def test_a_budget_is_kept_and_used(backend_with, budget, windows):
    misses = 0
    for seed in range(20):
        backend = backend_with(0.0141, RATIOS, seed, budget, windows)
        misses += missed(estimate_amplified(backend, EVENTS, 0, 0.05)[0])
        assert 0.85 * budget <= backend.queries <= budget
        backend = backend_with(0.0141, RATIOS, seed, budget)
        gibbs_samples(backend, math.inf)
        assert backend.queries == budget
    backend = backend_with(0.0141, RATIOS, 0, budget)
    assert not missed(estimate_mlae(backend, EVENTS, None, 0.05))
    assert backend.queries <= budget
    assert misses <= 3


@pytest.mark.parametrize("desirability", [1, 0.5, 0.0141, 1e-9, 1e-300])
@pytest.mark.parametrize(("epsilon", "delta", "inputs"), [(0.1, 0.05, 2), (2e-3, 1e-4, 1)])
def test_the_query_formula_is_close_to_runs(backend_with, desirability, epsilon, delta, inputs):
    spent = []
    for seed in range(3):
        backend = backend_with(desirability, [0.5] * inputs, seed)
        estimate_amplified(backend, EVENTS[:inputs], epsilon, delta)
        spent.append(float(backend.queries))
    assert 1 / 1.4 < quantum_queries(desirability, epsilon, delta, inputs) / np.mean(spent) < 1.4


@pytest.mark.parametrize("desirability", [1, 0.5, 0.0141, 1e-10])
def test_gibbs_samples_follow_the_weights_at_a_price_free_of_m(backend_with, desirability):
    prices = []
    for ratios in [0.3], [0.3, 0.6, 0.5, 0.8]:
        backend = backend_with(desirability, ratios, seed=1)
        samples = gibbs_samples(backend, 20_000)
        prices.append(backend.queries / samples.total())
    chances = np.kron(np.kron([0.7, 0.3], [0.4, 0.6]), np.kron([0.5, 0.5], [0.2, 0.8]))
    counts = [samples[codeword] for codeword in range(16)]
    assert chisquare(counts, chances * samples.total()).pvalue > 0.01
    assert prices[1] == pytest.approx(prices[0], rel=0.1)
    assert prices[1] < 1.5 / math.sqrt(desirability)


@pytest.mark.parametrize("angle", [1.795e-4, 1e-5, math.pi / 2**18 * 1.003])
def test_mlae_tells_an_angle_from_its_mirror_image(backend_with, angle):
    for seed in range(3):
        (ratio,) = estimate_mlae(backend_with(angle**2, [0.5], seed), EVENTS[:1], 1e-3, 0.05)
        assert 0.499 <= ratio.low <= 0.5 <= ratio.high <= 0.501


def test_the_papers_mlae_schedule(backend_with):
    backend = backend_with(0.0141, [1, 0.5], 0, 300_000)
    estimate_mlae(backend, EVENTS[:2], None, 0.05)
    assert backend.queries == schedule_queries(10, 2) == 297_216


@pytest.mark.parametrize("seed", range(10))
def test_the_pruned_search_finds_the_global_maximum(seed):
    rng = np.random.default_rng(seed)
    angle = rng.uniform(0, math.pi / 2)
    data = [(k, 4, rng.binomial(4, math.sin(k * angle) ** 2)) for k in (1, 3, 5, 9, 17, 33)]
    best = log_likelihood(np.linspace(0, math.pi / 2, 50_001), data).max()
    likelihood = Likelihood()
    for row in data:
        likelihood.add(*row)
    assert log_likelihood(np.array([likelihood.likeliest()]), data)[0] > best - 1e-3


@pytest.mark.parametrize("name", ESTIMATORS)
def test_weights_that_are_all_zero_are_reported(backend_with, name):
    with pytest.raises(QmppiError, match="no run ever succeeds"):
        ESTIMATORS[name](backend_with(0, RATIOS, 0), 0.1)


class Tape(Backend):
    """Records another back end's outcomes, or with none plays them back. It holds no weights."""

    def __init__(self, source, outcomes):
        super().__init__(Noise(1, 4), rng=None)
        self.source, self.outcomes = source, outcomes

    def answer(self, method, *request):
        if self.source is None:
            return self.outcomes.pop(0)
        self.outcomes.append(getattr(self.source, method)(*request))
        return copy.copy(self.outcomes[-1])

    def _count(self, experiment, shots):
        return self.answer("count", experiment, shots)

    def _sample(self, iterations, shots):
        return self.answer("sample", iterations, shots)

    def _phases(self, experiment, shots):
        return self.answer("phases", experiment, shots)

    def dither(self):
        return self.answer("dither")

    _search = _cost = None


@pytest.mark.parametrize("name", [*ESTIMATORS, "gibbs"])
def test_an_estimate_depends_on_the_measurements_alone(backend_with, name):
    run = ESTIMATORS.get(name, lambda backend, delta: gibbs_samples(backend, 500))
    outcomes = []
    live = run(Tape(backend_with(0.0141, RATIOS, 3), outcomes), 0.1)
    assert run(Tape(None, outcomes), 0.1) == live
    assert not outcomes
