"""The cells, and all that rests on them, where no exact method is quick."""

import math

import numpy as np
import pytest

from qmppi_compile import AccuracyWarning, solve
from qmppi_compile.classical.cells import summed_by_cells
from qmppi_compile.classical.choice import best_method
from qmppi_compile.classical.compiled.steps import Stepper
from qmppi_compile.classical.proposal import FITTED, find_proposal, proposal_from
from qmppi_compile.classical.recursion import recurse
from qmppi_compile.classical.sampling import sampler as sampling
from qmppi_compile.classical.sampling.cross_check import CrossCheck
from qmppi_compile.classical.weighted_draws import weighted_draws

from .hidden import HIDDEN, NUDGED, TWO_GATES, holds
from .walks import walk, without_exact_methods  # noqa: F401


def test_the_sum_by_cells_is_unbiased_however_few_they_are():
    problem, rng = walk(10, "(x - 2)**2", next=["0.9 * x + u"], q="x / 4"), np.random.default_rng(0)
    stepper, wanted = Stepper.of(problem), np.exp(-problem.costs(range(1024))).mean()
    totals = np.exp([summed_by_cells(stepper, 4, -math.inf, rng).log_total for _ in range(200)])
    assert totals.mean() == pytest.approx(wanted, abs=4 * totals.std() / math.sqrt(200))
    assert totals.std() > 0.05 * wanted
    enough = summed_by_cells(stepper, 1024, -math.inf, rng)
    assert math.exp(enough.log_total) == pytest.approx(wanted)
    assert np.exp(enough.law.log_chances(problem.noise.all())).sum() == pytest.approx(1)


@pytest.mark.parametrize("name", NUDGED)
def test_the_sampler_weighs_a_hidden_route(name):
    result = solve(NUDGED[name], method="adaptive", seed=0)
    assert result.settled and 0 < result.epsilon <= 0.05 and holds(result, HIDDEN[name][1])


def test_runs_that_miss_a_route_are_not_believed(monkeypatch):
    rng = np.random.default_rng(0)
    monkeypatch.setattr(CrossCheck, "added_to", lambda self, base, tally: base)
    monkeypatch.setattr(
        CrossCheck, "starts", lambda self, count: TWO_GATES.noise.random(count, rng)
    )
    monkeypatch.setattr(CrossCheck, "paths", TWO_GATES.noise.random(64, np.random.default_rng(1)))
    monkeypatch.setattr(sampling, "_FIT_SHARE", 0)
    sampler = best_method(NUDGED["two gates"], rng, most_rollouts=7e5)
    assert sampler.tally.update[0] > 0.5 and "sum by cells" in sampler.doubt


@pytest.mark.parametrize("problem", [TWO_GATES, NUDGED["two gates"]], ids=["exact", "by cells"])
def test_weighted_draws_take_the_hidden_route(problem):
    draws, exact = weighted_draws(problem, 4096), recurse(TWO_GATES)
    assert len(draws.bits) == 4096 and draws.has_exact_law == (problem is TWO_GATES)
    assert draws.shares @ problem.first_inputs(draws.bits) == pytest.approx((0.03, 0.238), abs=0.06)
    wanted = exact.log_desirability - exact.min_cost
    assert draws.log_desirability - draws.pivot == pytest.approx(wanted, abs=0.05)
    assert np.array_equal(draws.costs, problem.costs(draws.bits)) and draws.effective > 2000


@pytest.mark.parametrize("name", NUDGED)
def test_a_fitted_proposal_clamps_no_more_than_it_says(name):
    rng = np.random.default_rng(0)
    proposal = find_proposal(NUDGED[name], FITTED, 0.005, rng)
    shift = proposal.shift(proposal.draws, 0.005, 1.0)
    truth = recurse(HIDDEN[name][0]).draws(50_000, rng)
    lost = truth.shares @ -np.expm1(np.minimum(proposal.exponents(truth, 1.0) - shift, 0))
    assert not proposal.doubt and 0 < lost <= proposal.clamped(proposal.draws, shift, 1.0) <= 0.005


def test_a_shift_under_all_that_was_seen_may_still_clamp_what_a_sample_misses():
    rng = np.random.default_rng(0)
    sampled = find_proposal(NUDGED["a light route"], FITTED, 0.005, rng)
    claimed = sampled.clamped(sampled.draws, sampled.least - 1, 1.0)
    # So many draws miss a share of 3/n with a chance of 5%.
    assert claimed >= 3 / sampled.margins.draws > 0


def test_the_recursion_shows_that_a_shift_clamps_nothing():
    problem = walk(18, "(x - 5)**2", q="3 * (x == 2)")
    proposal = proposal_from(recurse(problem), FITTED, 1e-9, np.random.default_rng(0))
    every = problem.noise.all()
    assert proposal.least == pytest.approx(
        (problem.costs(every) + proposal.log_ratios(every)).min()
    )
    assert proposal.clamped(proposal.draws, proposal.least, 1.0) == 0


def test_codewords_that_were_met_by_chance_are_not_taken_for_all_of_the_weight(monkeypatch):
    monkeypatch.setattr(sampling, "_MOST_RESTARTS", 2)
    # Thousands of codewords cost under 1, and nothing leads to them.
    q = "where(k == 35, 3e6 * abs(sin(1234.567 * x + 0.3)), 0)"
    problem = walk(36, "0", next=["0.8 * x + u"], q=q, cost_at="next")
    with pytest.warns(AccuracyWarning, match="by chance"):
        assert not solve(problem, method="adaptive", max_queries=1e7, seed=0).settled


@pytest.mark.usefixtures("without_exact_methods")
def test_one_sharp_optimum_is_found_again_and_believed():
    problem = walk(30, "0", next=["0.9 * x + u"], q="40 * (x - 2.3)**2", cost_at="next")
    sampler = best_method(problem, np.random.default_rng(0))
    assert sampler.tally.known_share > 0.9 and sampler.doubt is None
