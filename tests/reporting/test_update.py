"""The report's price of an update, against what `solve` spends."""

import math
import re

import numpy as np
import pytest

from bloqs import census
from qmppi_compile import Problem, QmppiError, compile_problem, estimate_resources, solve
from qmppi_compile.reporting.race import update

QUICK = {"horizons": False, "break_even": False}
SHORT = Problem(
    state="x", inputs="u", x0=[0], steps=8, temperature=1, input_std=1,
    next=["0.99 * x + 0.3 * u"], q=0, phi="4 * (x - 0.7)**2",
)  # fmt: skip
CASES = {
    "two levels": (SHORT, 0.05, "amplified"),
    "a fine ε": (SHORT, 0.005, "amplified"),
    "a coarse ε": (SHORT, 0.3, "amplified"),
    "saturated": (SHORT.replace(phi="-30 * x"), 0.05, "amplified"),
    "eight levels": (SHORT.replace(steps=3, noise_levels=8), 0.05, "amplified"),
    "sampled": (SHORT.replace(steps=40, next=["x + u / 4"]), 0.05, "amplified"),
    "gibbs": (SHORT, 0.05, "gibbs"),
    "mlae": (SHORT, 0.05, "mlae"),
    "theorem1": (SHORT, 0.1, "theorem1"),
}


@pytest.mark.parametrize("case", CASES)
def test_an_update_costs_what_solve_spends_on_the_same_oracles(case):
    problem, epsilon, method = CASES[case]
    oracles = compile_problem(problem, accuracy=epsilon / 12, proposal="fitted")
    asked = {"epsilon": epsilon, "method": method}
    quantum = estimate_resources(oracles, **asked, **QUICK).race.quantum
    runs = [solve(oracles, **asked, seed=seed) for seed in range(20)]
    queries, toffolis = np.mean([(run.queries, run.toffolis) for run in runs], axis=0)
    assert quantum.method == method and not quantum.recompiled
    assert 0.8 <= quantum.toffolis / toffolis <= 1.25
    # Gibbs sampling takes one of two depths, whose Toffolis are alike and whose queries are not.
    assert method == "gibbs" or 0.8 <= quantum.queries / queries <= 1.25
    iterate = census(oracles.amplified(2)).toffoli - census(oracles.amplified(1)).toffoli
    assert (
        quantum.compiled_iterate.toffoli == iterate and quantum.fit_rollouts == runs[0].fit_rollouts
    )


def test_every_total_can_be_worked_out_from_the_page(guidance_report):
    text, quantum = str(guidance_report), guidance_report.race.quantum
    table = text.partition("The circuits of one update")[2].partition("\n\n")[0].splitlines()[2:]
    *rows, total = [[int(n.replace(",", "")) for n in line.split()[-7:]] for line in table]
    assert len(rows) > 2 and "phase" in "".join(table)
    assert total == [*np.sum(rows, axis=0)[:-1], max(row[-1] for row in rows)]
    _, queries, passes, toffolis, rotations, t, qubits = total
    assert (queries, toffolis) == (quantum.queries, quantum.toffolis)
    assert toffolis == pytest.approx(passes * quantum.compiled_iterate.toffoli, rel=0.1)
    assert qubits > quantum.compiled_iterate.qubits and t > 4 * toffolis + 10 * rotations
    reactions = float(re.search(r"chain of\s+([\d,.e]+)", text)[1].replace(",", ""))
    assert guidance_report.physical.seconds == pytest.approx(reactions * 10e-6, rel=0.05)


def test_the_machine_runs_the_whole_update_with_its_phase_register(guidance_oracles):
    report = estimate_resources(guidance_oracles, schedules=1, **QUICK)
    rows = report.race.quantum.circuits
    assert report.physical.toffolis == sum(row.toffoli for row in rows)
    assert report.physical.frontier[-1].logical_qubits == max(row.qubits for row in rows)


def test_theorem_1_is_raced_on_circuits_that_it_admits(guidance_oracles):
    oracles = compile_problem(guidance_oracles.problem)
    default, paper = (
        estimate_resources(oracles, method=method, **QUICK).race.quantum
        for method in ("default", "theorem1")
    )
    assert paper.recompiled and paper.eta <= 0.05 / 11 < default.eta
    assert paper.toffolis > 1e6 * default.toffolis


def test_a_run_that_is_scaled_costs_what_the_real_one_does(monkeypatch):
    oracles = compile_problem(SHORT.replace(steps=14, phi="-15 * x"), optimize=False)
    real = estimate_resources(oracles, **QUICK).race.quantum
    monkeypatch.setattr(update, "_LOG_LEAST_DESIRABILITY", -2.0)
    report = estimate_resources(oracles, **QUICK)
    scaled = report.race.quantum
    assert real.log10_scale == 0 and scaled.log10_scale > 1 and "for this a and ε" in str(report)
    assert scaled.log10_toffolis == pytest.approx(real.log10_toffolis, abs=math.log10(1.25))


@pytest.mark.parametrize("method", ["adaptive", "minimum", None])
def test_only_a_quantum_method_is_priced(guidance_oracles, method):
    with pytest.raises(QmppiError, match="one of: amplified, gibbs, theorem1, mlae"):
        estimate_resources(guidance_oracles, method=method)
