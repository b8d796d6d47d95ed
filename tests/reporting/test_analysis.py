"""The paper's analysis, in a report, a sweep and a formula in N."""

import csv
import io
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy

from bloqs import census
from estimates.crossover.horizon import at_horizon
from qmppi_compile import (
    CompileError,
    Problem,
    compile_problem,
    estimate_ensemble,
    estimate_resources,
    load_problem,
    load_report,
    sweep,
    symbolic_counts,
)
from qmppi_compile.reporting.crossover import scale_of

N = sympy.Symbol("N")
WALK = Problem(state="x", x0=1, f=0, G=1, q="x**2", steps=4, T=1, sigma=0.8, R=1.5)
CRANE = Problem(
    state="x v theta omega",
    x0=[0, 0, 0.3, 0],
    f=["v", 0, "omega", "-2 * sin(theta) - omega / 5"],
    G=[0, 1, 0, "-cos(theta)"],
    q="(x - 0.25)**2 + 2 * (1 - cos(theta))",
    phi="2 * (x - 0.25)**2 + theta**2 + omega**2 / 2",
    steps=2,
    dt=0.25,
    sigma=0.5,
    R=1,
)


def counts_of(problem, **settings):
    return estimate_resources(compile_problem(problem, **settings), race=False)


def test_the_report_says_what_is_held_and_whether_it_is_matched():
    texts = [
        " ".join(str(counts_of(WALK.replace(**changes))).split())
        for changes in ({}, {"dt": 0.5, "temperature": 2})
    ]
    assert "T = 1, so more steps are shorter" in texts[0]
    assert "0.96, the matched point" in texts[0]
    assert "dt = 0.5, so more steps end later than T = 2" in texts[1]
    assert "off the matched point of R, which is 0.96" in texts[1]


def test_a_saved_report_has_the_table_and_the_picture():
    report = load_report(counts_of(WALK).to_dict())
    dynamics = report.breakdown.by_role["dynamics"]
    assert f"by role & dynamics & {dynamics}" in report.to_latex()
    rows = list(csv.DictReader(io.StringIO(report.to_csv())))
    for table in "role", "operation", "direction":
        total = sum(int(row["toffoli"]) for row in rows if row["table"] == table)
        assert total == report.oracles["preparation"].toffoli
    picture = report.to_html().partition('id="chart-diagram"')[2].partition("</svg>")[0]
    assert "uncompute" in picture


def test_the_reduced_form_is_tested_at_its_own_threshold():
    report = counts_of(CRANE.replace(steps=12, T=1), width=24)
    reduced, normalized = report.crossover.reduced, report.ensemble.normalized_desirability
    assert 1 / (0.05**2 * normalized) < 4096 < 1 / (reduced.threshold**2 * normalized)
    assert not reduced.applies


def test_at_a_fixed_final_time_the_ensemble_levels_off():
    *measured, true = (
        scale_of(problem, estimate_ensemble(problem))
        for problem in (WALK.replace(steps=steps) for steps in (8, 16, 32, 256))
    )
    guess = at_horizon(measured, 256)
    assert guess.log10_raw == pytest.approx(true.log10_raw, abs=1e-3)
    assert guess.log10_normalized == pytest.approx(true.log10_normalized, abs=0.02)


def swept(problem, **axes):
    with ThreadPoolExecutor(1) as executor:
        return sweep(problem, race=False, executor=executor, **axes)


def test_a_sweep_has_lemma_2():
    problem = load_problem("guidance")
    result, costs = swept(problem, temperatures=[0.005, 0.16, 4]), problem.costs(range(256))
    is_least = costs < costs.min() + 1e-9
    gap = costs[~is_least].min() - costs.min()
    for row in result.rows:
        weights = np.exp(-(costs - costs.min()) / row.temperature)
        shares = weights / weights.sum()
        raw = math.log10(weights.mean()) - costs.min() / row.temperature / math.log(10)
        distance = np.abs(shares - is_least / 2).sum() / 2
        wanted = raw, 1 / (shares @ shares), gap, distance, 127 * math.exp(-gap / row.temperature)
        found = row.log10_desirability, row.effective_sample_size, row.gap, row.total_variation
        assert (*found, row.concentration_bound) == pytest.approx(wanted, rel=1e-6)
        assert row.update == pytest.approx(shares @ problem.first_inputs(range(256)), abs=1e-9)
        assert row.verdict is row.error is None
    assert "Bound" in str(result)
    assert next(csv.DictReader(io.StringIO(result.to_csv())))["update"].startswith("[0.8")


def test_a_sweep_over_steps_says_what_it_holds():
    refined, longer = (swept(each, steps=[2, 40]) for each in (WALK, WALK.replace(dt=0.25)))
    assert [[row.dt for row in each.rows] for each in (refined, longer)] == [
        [0.5, 0.025],
        [0.25] * 2,
    ]
    assert "T is held" in refined.to_latex()
    assert "dt is held" in str(longer)
    assert refined.rows[1].gap is None
    assert refined.rows[1].update[0] < 0


@pytest.mark.parametrize(
    ("problem", "horizons"),
    [
        (CRANE, [1, 3, 32]),
        (CRANE.replace(T=1), [3, 12, 70]),
        # The wall is first reached at step 80, which is past the long horizon.
        (WALK.replace(dt=0.25, sigma=0.5, steps=1, q="sin(max(x - 21, 0))", phi="x**2"), [2, 150]),
    ],
)
def test_a_formula_in_n_holds_at_other_horizons(problem, horizons):
    counts = symbolic_counts(problem, width=24, steps=N)
    for steps in horizons:
        oracles = compile_problem(problem.replace(steps=steps), width=24, optimize=False)
        built = census(oracles.preparation())
        assert counts.toffoli.subs(N, steps) >= built.toffoli
        assert counts.qubits.subs(N, steps) >= built.qubits
    assert counts.toffoli.subs(N, steps) < 2.5 * built.toffoli


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"q": "where(k > 99, sin(x), 0)"}, "q uses the step index k"),
        ({"f": "x**4", "dt": 1, "steps": 1}, "needs a horizon of 7 steps"),
    ],
)
def test_a_formula_in_n_that_might_not_hold_is_refused(changes, cause):
    with pytest.raises(CompileError, match=cause):
        symbolic_counts(WALK.replace(**changes), steps=N)
