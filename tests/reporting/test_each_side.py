"""Each side of the race at its best, and every verdict on stated hardware."""

import math
from itertools import product

import numpy as np
import pytest

from qmppi_compile import Hardware, Problem, compile_problem, estimate_resources, load_problem
from qmppi_compile.classical.choice import best_method
from qmppi_compile.classical.forecast import exact_rollouts
from qmppi_compile.reporting.plain_sampling import log10_variance
from qmppi_compile.reporting.resources import reports_on

QUICK = {"horizons": False, "break_even": False, "schedules": 1}
CUBE = Problem(
    state="x y z", inputs="u w a", x0=[0, 0, 0], steps=14, temperature=1, input_std=[1, 1, 1],
    cost_at="next", next=["x + u", "y + w", "z + a"], q="0.05*((x-3)**2+(y-2)**2+z**2)",
)  # fmt: skip
DRIFT = Problem(
    state="x", inputs="u", x0=0, steps=60, temperature=1, input_std=1,
    next="0.99 * x + 0.1 * u", q=0, phi="2 * (x - 3)**2",
)  # fmt: skip


def raced(oracles, cycles, **keywords):
    machines = [Hardware(cycle_seconds=each) for each in cycles]
    asked = {"epsilon": 0.05, "delta": 0.05, "schedules": 1, "race": True, "seed": 0}
    return reports_on(machines, oracles, **asked | keywords)


@pytest.fixture(scope="module")
def drift():
    return compile_problem(DRIFT)


@pytest.mark.parametrize("epsilon", [0.5, 1e-8, 1e-30])
@pytest.mark.parametrize("is_run", [True, False])
def test_a_problem_that_a_recursion_solves_gets_no(epsilon, is_run, monkeypatch):
    if not is_run:
        monkeypatch.setattr("qmppi_compile.classical.choice.solve_exactly", lambda *_: None)
    # The paper's model has no proposal, whose shift could not be certified from a sampler's draws.
    oracles = compile_problem(CUBE, optimize=is_run or epsilon > 0.1)
    report = estimate_resources(oracles, epsilon=epsilon, **QUICK)
    classical = report.race.classical
    assert report.verdict.answer == "No" and report.race.time_ratio > 1e4
    assert (classical.method, classical.extrapolated) == ("recursion", not is_run)
    assert classical.rollouts == math.ceil(8 * sum(k**3 for k in range(1, 15)) / 14)


def test_the_forecast_of_an_exact_method_counts_a_lattice_and_no_other():
    assert exact_rollouts(CUBE.replace(steps=2000))[0] == "recursion"
    assert exact_rollouts(DRIFT) == ("enumeration", -(-(2**61 - 2) // 60))
    cart = DRIFT.replace(state="x v", x0=[0, 0], next=["x + v / 10", "v + u / 3"], steps=40)
    states, steps = {(0, 0)}, 0
    for _ in range(cart.steps):
        steps += 2 * len(states)
        states = {(x + v, v + u) for (x, v), u in product(states, (-1, 1))}
    method, rollouts = exact_rollouts(cart)
    assert method == "recursion" and 1 <= rollouts * cart.steps / steps < 3.1


def exact_variance(problem, cost):
    """For x += 0.2·u, by sums over the lattice with the weights and with their squares."""
    values, chances = problem.noise_values, problem.noise_probabilities

    def by_first_draw(power):
        sums = np.diag(chances)
        for k in range(1, problem.steps + 1):
            x = 0.2 * np.linspace(k * values[0], k * values[-1], sums.shape[1])
            sums = sums * np.exp(-power * cost(x) / problem.temperature)
            if k < problem.steps:
                sums = np.array([np.convolve(row, chances) for row in sums])
        return sums.sum(axis=1)

    once, twice = by_first_draw(1), by_first_draw(2)
    return twice @ (values - once @ values / once.sum()) ** 2 / once.sum() ** 2


FAR = DRIFT.replace(
    steps=12, noise_levels=16, temperature=2, cost_at="next", next="x + 0.2 * u", phi=0,
    q="abs(x - 3)",
)  # fmt: skip


@pytest.mark.parametrize("is_sampled", [False, True])
@pytest.mark.parametrize(
    "changes", [{}, {"temperature": 0.7}, {"noise_levels": 2, "steps": 40, "temperature": 8}]
)
def test_the_variance_of_plain_sampling_is_the_exact_one(changes, is_sampled, monkeypatch):
    if is_sampled:
        monkeypatch.setattr("qmppi_compile.classical.choice.solve_exactly", lambda *_: None)
    problem = FAR.replace(**changes)
    found = 10 ** log10_variance(best_method(problem, np.random.default_rng(0)), 1.0)
    assert 1 / 1.5 < found / exact_variance(problem, lambda x: np.abs(x - 3)) < 1.5


@pytest.mark.parametrize("race", [True, False])
def test_plain_sampling_is_priced_by_its_variance(race):
    real = estimate_resources(compile_problem(FAR), race=race, **QUICK).crossover.real_constants
    assert real.classical_cost == pytest.approx(9.7e5, rel=0.2) and not real.holds


def test_the_quantum_side_takes_the_quickest_fit(drift):
    cycles = 1e-6, 1e-11, 1e-15
    chosen = [report.race.quantum for report in raced(drift, cycles)]
    forced = {
        fit: [report.race.quantum for report in raced(drift, cycles, fit=fit)]
        for fit in ("none", "short", "full")
    }
    assert chosen[0].fit != "none" == chosen[-1].fit and chosen[1].fit != "full"
    for place, side in enumerate(chosen):
        assert side == forced[side.fit][place]
        assert side.seconds <= 1.05 * min(each[place].seconds for each in forced.values())
    none, short, full = (each[0] for each in forced.values())
    assert none.fit_rollouts < short.fit_rollouts < full.fit_rollouts / 10
    assert none.proposal is None and short.desirability > none.desirability / 2
    assert max(none.eta, short.eta, full.eta) <= 0.0175


def test_a_proposal_or_an_accuracy_is_raced_as_given():
    problem = DRIFT.replace(steps=8)
    chances = np.tile([0.3, 0.7], (8, 1, 1))
    (report,) = raced(compile_problem(problem, proposal=chances), [1e-15])
    assert report.race.quantum.proposal == "given"
    oracles = compile_problem(problem, accuracy=0.01)
    (report,) = raced(oracles, [1e-6], epsilon=1e-3)
    assert report.verdict.answer == "Unclear" and not report.race.quantum.recompiled
    assert "Leave out the accuracy" in report.verdict.reason
    (report,) = raced(compile_problem(problem), [1e-6], epsilon=1e-3)
    assert report.verdict.answer == "No" and report.race.quantum.recompiled


def test_the_threshold_holds_still_over_seeds(drift):
    races = [estimate_resources(drift, seed=seed, **QUICK).race for seed in range(3)]
    for figures in zip(*((x.time_ratio, x.break_even.desirability) for x in races)):
        assert max(figures) < 3 * min(figures)


def test_the_edge_is_lost_today_and_won_on_a_quicker_machine():
    oracles = compile_problem(load_problem("edge"))
    today, quicker = raced(oracles, (1e-6, 1e-10), schedules=2)
    race = today.race
    assert (today.verdict.answer, quicker.verdict.answer) == ("No", "Yes")
    assert quicker.race.time_ratio == pytest.approx(race.time_ratio / 1e4) and race.time_ratio < 1e4
    assert race.best.method == "enumeration" and race.ordinary.epsilon > 0.5
    assert (race.quantum.fit, race.quantum.fit_rollouts) == ("none", 0)
    # Sampling would need z²/(ε²a) rollouts, and the queries grow only as its root.
    sampling = (1.96 / 0.05) ** 2 / race.quantum.desirability * today.timing.rollout_seconds
    even = race.quantum.desirability * (sampling / race.quantum.seconds) ** 2
    assert 1 / 2 < race.break_even.desirability / even < 2
    # The gates are right on the few rollouts that have weight.
    good = best_method(oracles.problem, np.random.default_rng(0)).cheapest
    assert oracles.costs(good) == pytest.approx(np.zeros(len(good)), abs=0.005)


def test_a_quicker_machine_that_misses_the_period_does_not_help(drift):
    fast, late = (
        raced(drift, [1e-6], classical_rate=1e-3, control_period=period)[0] for period in (1e9, 1)
    )
    assert (fast.verdict.answer, late.verdict.answer) == ("Yes", "Not in practice")
    assert late.race.time_ratio < 1 and "control period" in late.verdict.reason
    head, blank = str(fast).splitlines()[:4], str(fast).splitlines()[4]
    assert head[0].endswith("Yes.") and not blank and max(map(len, head)) < 100
