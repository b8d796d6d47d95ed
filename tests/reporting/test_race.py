import json
import re
from dataclasses import replace

import numpy as np
import pytest

from bloqs import census
from qmppi_compile import (
    AccuracyError,
    Hardware,
    Problem,
    compile_problem,
    estimate_resources,
    load_problem,
    load_report,
    solve,
)
from qmppi_compile.classical.choice import best_method
from qmppi_compile.compiler.pipeline import compile_instance
from qmppi_compile.oracles import scaling
from qmppi_compile.reporting import sizes
from qmppi_compile.reporting.race.break_even import log10_work
from qmppi_compile.reporting.race.classical import Baseline
from qmppi_compile.reporting.race.task import Task

QUICK = {"horizons": False, "break_even": False, "schedules": 1}
# No lattice, and an update that is far from both ends of its range.
DRIFT = Problem(
    state=["x"], inputs=["u"], x0=[0], steps=60, temperature=1, input_std=1,
    next=["0.99 * x + 0.1 * u"], q=0, phi="4 * (x - 1.5)**2",
)  # fmt: skip
SHORT = DRIFT.replace(steps=10, next=["0.99 * x + 0.3 * u"], phi="4 * (x - 0.7)**2")


def exact_update():
    """That of DRIFT. Its weight is a Gaussian in a sum of signs, whose transform is a product."""
    gains, t = 0.1 * 0.99 ** np.arange(59, -1, -1), np.linspace(-30, 30, 6001)
    rest = np.exp(-(t**2) / 16 - 1.5j * t) * np.cos(np.outer(t, gains[1:])).prod(axis=1)
    return ((rest @ (1j * np.sin(gains[0] * t))) / (rest @ np.cos(gains[0] * t))).real


def toffolis_an_iterate(oracles):
    return census(oracles.amplified(2)).toffoli - census(oracles.amplified(1)).toffoli


@pytest.fixture(scope="module")
def oracles():
    return compile_problem(DRIFT)


@pytest.fixture(scope="module")
def report(oracles):
    """With one schedule, the race prices the circuits that `compile_problem` gives."""
    return estimate_resources(oracles, horizons=False, schedules=1)


def test_a_lattice_is_raced_by_the_recursion_which_nothing_catches():
    report = estimate_resources(compile_problem(load_problem("hill")), horizons=False, schedules=1)
    race = report.to_dict()["race"]
    assert race["classical"]["method"] == "recursion" and report.verdict.answer == "No"
    assert race["classical"]["update"] == pytest.approx([-1, -1])
    assert race["quantum"]["desirability"] > 3e-4 and race["quantum"]["queries"] < 1e5
    assert race["break_even"]["epsilon"] is None is race["break_even"]["toffoli_seconds_with_fit"]
    assert report.physical.control_period is None and "unknown" in str(report)


def test_a_small_ensemble_is_enumerated_and_its_fit_is_already_exact(guidance_report):
    race = guidance_report.race
    assert (race.classical.method, race.classical.rollouts) == ("enumeration", 256)
    assert (race.quantum.fit_rollouts, race.quantum.fit_epsilon) == (256, 0)
    assert guidance_report.physical.control_period == 0.25


def test_the_classical_side_gets_the_update_for_what_solve_spends(report):
    classical = report.race.classical
    ((low, high),) = classical.interval
    assert classical.method == "adaptive" and not classical.extrapolated
    assert low <= exact_update() <= high and classical.epsilon <= 0.05
    spent, finer = (
        solve(DRIFT, method="adaptive", epsilon=e, seed=5).queries for e in (0.05, 0.01)
    )
    assert classical.rollouts == pytest.approx(spent, rel=0.3)
    # Most of that is the fit, so the forecast is held to what the finer ε adds. The forecast is
    # the central limit theorem's, and the sampler's own interval also allows for unseen weight.
    sampler = best_method(DRIFT, np.random.default_rng(0))
    baseline = Baseline.of(Task(DRIFT, 0.05, 0.05, None, 1), sampler, sampler)
    forecast = baseline.work_for(0.01)[1] - baseline.rollouts + classical.rollouts
    assert 1 / 2 < (forecast - classical.rollouts) / (finer - spent) < 1.2


def test_the_queries_do_not_depend_on_the_batch_at_which_the_classical_side_stops(monkeypatch):
    """Nearly all the weight is on u = 1, so the queries rest on how closely that is known."""
    saturated = DRIFT.replace(next=["x + u * 0.8**k"], phi="-3 * x + sin(x) / 10")
    monkeypatch.setattr("qmppi_compile.classical.choice.solve_exactly", lambda *_: None)
    sampler = best_method(saturated, np.random.default_rng(0))
    sampler.refine(lambda tally: tally.effective > 20_000)
    early, late = (
        Baseline.of(Task(saturated, epsilon, 0.05, None, 1), sampler, sampler)
        for epsilon in (1, 0.002)
    )
    assert early.rollouts < late.rollouts
    assert log10_work(early, -3, 0.001) == log10_work(late, -3, 0.001)


@pytest.mark.parametrize("rate", [None, 4.2e7])
def test_one_rate_prices_all_classical_work(oracles, report, rate):
    if rate:
        report = estimate_resources(oracles, classical_rate=rate, **QUICK)
    race, plain = report.race, report.crossover.real_constants.classical_cost
    rates = (
        *(side.seconds / side.rollouts for side in (race.classical, race.ordinary, race.best)),
        race.quantum.fit_seconds / race.quantum.fit_rollouts,
        (race.quantum.seconds - report.physical.seconds) / race.quantum.fit_rollouts,
        report.timing.classical_seconds / plain,
    )
    assert rates == pytest.approx([1 / rate if rate else report.timing.rollout_seconds] * 6, 1e-5)
    assert ("4.2e7 rollouts a second, as given" in str(report)) == bool(rate)
    assert race.time_ratio == pytest.approx(race.quantum.seconds / race.ordinary.seconds)


def words(report):
    return " ".join(str(report).split())


def test_the_text_gives_the_figures_that_the_queries_and_toffolis_rest_on(report):
    quantum = report.race.quantum
    assert quantum.epsilon_left == pytest.approx(0.05 - 2 * quantum.eta)
    assert f"ε = {quantum.epsilon_left:.3g} that is left" in words(report)
    assert f"one pass through the rollout: {quantum.compiled_iterate.toffoli:,} Toffolis" in words(
        report
    )


def test_ordinary_mppi_has_the_error_that_it_is_said_to_have(report):
    ordinary = report.race.ordinary
    asked = {"method": "mppi", "samples": ordinary.samples, "iterations": ordinary.iterations}
    runs = [solve(DRIFT, **asked, seed=seed) for seed in range(200)]
    error = np.quantile([abs(run.update[0] - exact_update()) for run in runs], 0.95)
    assert runs[0].queries == ordinary.rollouts < report.race.classical.rollouts / 10
    assert ordinary.epsilon <= 0.05 and error == pytest.approx(ordinary.epsilon, rel=0.35)


@pytest.mark.parametrize(
    ("changes", "is_told"),
    [
        ({}, False),
        ({"nominal": "pi"}, True),
        ({"steps": 2, "nominal": [[0], [6.2]]}, True),
        ({"nominal": 6.2, "control_cost": 0}, False),
    ],
)
def test_the_pull_of_a_nominal_towards_zero_is_told(report, changes, is_told):
    changed = replace(report, problem=DRIFT.replace(**changes).to_dict())
    assert ("set control_cost = 0" in words(changed)) == is_told


def test_there_is_no_break_even_where_each_side_takes_years(report):
    even = report.race.break_even
    assert report.race.saturated == (False,)
    assert (
        even.epsilon is None is even.seconds and "years" in even.note and even.note in words(report)
    )


def test_there_is_no_break_even_for_a_saturated_update():
    problem = DRIFT.replace(steps=30, next=["x + u * 0.8**k"], phi="-3 * x + sin(x) / 10")
    race = estimate_resources(compile_problem(problem), horizons=False, schedules=1).race
    assert race.saturated == (True,) and race.break_even.epsilon is None
    assert "saturated" in race.break_even.note and race.break_even.desirability < 1e-6


def test_a_query_at_the_break_even_is_as_large_as_one_that_is_compiled_for_it(oracles):
    hardware = Hardware(cycle_seconds=1e-8)
    report = estimate_resources(oracles, hardware=hardware, horizons=False, schedules=1)
    even = report.race.break_even
    finer = compile_problem(DRIFT, accuracy=even.accuracy, proposal="fitted", warn=False)
    built = toffolis_an_iterate(finer) / 2
    assert 1e-12 < even.epsilon < 1e-5
    assert even.query_toffolis == pytest.approx(built, rel=0.3)
    assert built > 1.3 * report.race.quantum.iterate.toffoli / 2


def test_at_the_break_even_epsilon_both_sides_take_as_long(oracles):
    # On slower hardware it is so small that no sample can certify a proposal's shift for it.
    hardware = Hardware(cycle_seconds=1e-10)
    report = estimate_resources(oracles, hardware=hardware, horizons=False, schedules=1)
    even = report.race.break_even
    there = estimate_resources(oracles, epsilon=even.epsilon, hardware=hardware, **QUICK).race
    assert there.classical.extrapolated and there.quantum.recompiled and there.quantum.epsilon_left
    for side in there.best, there.quantum:
        assert 1 / 2 < side.seconds / even.seconds < 2


def test_at_the_break_even_gate_the_circuits_take_as_long_as_the_classical_side(oracles, report):
    race = report.race
    speedup = report.physical.seconds / race.quantum.toffolis / race.break_even.toffoli_seconds
    hardware = Hardware(cycle_seconds=1e-6 / speedup)
    quick = estimate_resources(oracles, hardware=hardware, fit="full", **QUICK)
    assert quick.physical.seconds == pytest.approx(race.best.seconds)


def test_circuits_that_are_compiled_for_epsilon_get_a_fit_for_that_accuracy(oracles):
    """A fit for the coarser oracles has too few draws to place a shift that clamps so little."""
    raced = estimate_resources(oracles, epsilon=0.02, **QUICK).race.quantum
    finer = compile_problem(DRIFT, accuracy=0.002, proposal="fitted")
    assert raced.recompiled and raced.fit_rollouts == finer.instance.proposal.rollouts
    assert raced.eta == finer.certificate.eta and finer.certificate.clamped_weight > 0


def test_every_compilation_of_a_report_keeps_the_users_settings(monkeypatch):
    asked = {"tuning": "quick", "weight_encoding": "product", "max_qubits": 5000, "seed": 3}
    oracles, seen = compile_problem(DRIFT.replace(steps=3), **asked), []

    def noted(problem, settings, **found):
        seen.append(settings.to_dict())
        return compile_instance(problem, settings, **found)

    for module in sizes, scaling:
        monkeypatch.setattr(module, "compile_instance", noted)
    report = estimate_resources(oracles, epsilon=1e-5, **QUICK).with_curves()
    sizes.Growth.fitted(oracles, 1e-7)
    assert report.race.quantum.recompiled and report.race.quantum.eta <= 1e-6
    at_widths = [keywords for keywords in seen if keywords["width"]]
    assert len(seen) - len(at_widths) == 3 and len(at_widths) >= len(report.curves.widths) > 0
    for keywords in seen:
        assert (
            asked | {"max_qubits": None} if keywords["width"] else asked
        ).items() <= keywords.items()


def test_the_papers_inequality_does_not_depend_on_a_proposal():
    report, tilted = (
        estimate_resources(compile_problem(SHORT, proposal=proposal), **QUICK)
        for proposal in (None, "fitted")
    )
    assert tilted.warnings == () and tilted.race.quantum.proposal == "fitted"
    queries = [each.crossover.real_constants.log10_queries for each in (report, tilted)]
    assert queries[0] == pytest.approx(queries[1], abs=0.05)


def test_weight_that_only_the_race_finds_under_the_shift_is_refused():
    problem = DRIFT.replace(steps=4, next=["x + u + 0.1 * sin(x)"], phi="(x - 3)**2")
    oracles, costs = compile_problem(problem), problem.costs(range(16))
    # As when a search misses the cheapest codewords, the certificate knows nothing of them.
    misled = oracles.with_shift(costs.min() + 1, warn=False)
    for name in "certificate", "shortfall":
        vars(misled.instance)[name] = getattr(oracles, name)
    misled.certificate = replace(oracles.certificate, grade="sampled")
    with pytest.raises(AccuracyError, match="clamps about") as caught:
        estimate_resources(misled, **QUICK)
    weights = np.exp(costs.min() - costs)
    share = float(re.search(r"about (\S+)", str(caught.value))[1])
    assert share == pytest.approx(1 - np.minimum(weights, 1 / np.e).sum() / weights.sum(), abs=0.02)
    advised = oracles.with_shift(float(re.search(r"shift=(\S+)", str(caught.value))[1]))
    assert advised.shift == pytest.approx(costs.min())
    assert estimate_resources(advised, **QUICK).warnings == ()


def test_the_page_shows_the_race_and_the_trajectories_also_when_reloaded(report, monkeypatch):
    monkeypatch.setattr("qmppi_compile.reporting.curves._MOST_TOFFOLIS", 0)
    saved = report.with_curves()
    loaded = load_report(json.loads(json.dumps(saved.to_dict(), allow_nan=False)))
    assert loaded == saved
    page = loaded.to_html()
    assert 'id="chart-race"' in page and 'id="chart-paths"' in page
    (path,) = saved.curves.paths
    assert path.mean[-1] > 0.9 > 0.4 > abs(np.mean(path.unweighted, axis=0)[-1])


@pytest.mark.parametrize(
    ("keywords", "period"), [({}, None), ({"dt": 0.1}, 0.1), ({"dt": 0.1, "period": "1/50"}, 0.02)]
)
def test_no_control_period_is_invented(keywords, period):
    problem = DRIFT.replace(steps=3, **keywords)
    assert Problem(**problem.to_dict()).period == period
    found = estimate_resources(compile_problem(problem), **QUICK)
    assert found.physical.control_period == period
