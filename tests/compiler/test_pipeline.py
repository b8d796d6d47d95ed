"""Each reason for another attempt, on a problem that gives it."""

import json
import logging
import re
import subprocess
import sys

import numpy as np
import pytest

from bloqs import census
from qmppi_compile import CompileError, Problem, compile_problem, load_problem, verify
from qmppi_compile.classical.search import LowCost
from qmppi_compile.compiler import pipeline
from qmppi_compile.compiler.settings import Settings
from qmppi_compile.compiler.tuning import Tuning
from qmppi_compile.problem.evaluation.growth import growth_bits

# The two terms nearly cancel, which intervals cannot see.
CANCELLING = {"next": ["2 * x - 1.9 * sin(x) + u / 1000"], "steps": 12, "phi": "100 * x"}


def attempts(oracles):
    """The rows, after a check that each but the last has a reason, and that one is kept."""
    explanation = oracles.explain()
    rows = explanation.attempts
    assert [bool(row.followed_because) for row in rows] == [True] * (len(rows) - 1) + [False]
    assert sum(row.kept for row in rows) == 1
    assert all(row.tried in explanation for row in rows)
    assert all(reason in explanation for reason in explanation.retries)
    assert len(json.loads(json.dumps(explanation.to_dict()))["attempts"]) == len(rows)
    return rows


def least_qubits(problem, **settings):
    with pytest.raises(CompileError, match="too few") as refusal:
        compile_problem(problem, max_qubits=2, **settings)
    return int(re.search(r"takes (\d+) qubits", str(refusal.value))[1])


def test_a_proved_problem_takes_one_attempt_and_runs_each_pass_in_order():
    passes = []
    problem = load_problem("guidance")
    instance = pipeline.compile_instance(
        problem, Settings(width=24), lambda *p: passes.append(p[0])
    )
    assert " ".join(passes) == "search trace cover order allocate lower weigh schedule certify"
    assert instance.journal.attempts == [("proved ranges, product encoding", None, True)]


def test_loose_proved_ranges_give_way_to_sampled_ones(forms, caplog):
    with caplog.at_level(logging.DEBUG, "qmppi_compile"):
        oracles = compile_problem(forms(**CANCELLING).problem)
    first, *later = attempts(oracles)
    reason = "the proved range of x at step"
    assert reason in first.followed_because and reason in oracles.explain().why_not_proved
    assert all(row.tried.startswith("sampled ranges") for row in later)
    levels = {record.levelname for record in caplog.records if reason in record.message}
    assert levels == {"INFO"} and "lower took" in caplog.text


def test_the_library_prints_nothing(forms, capsys):
    compile_problem(forms(**CANCELLING).problem)
    assert capsys.readouterr() == ("", "")


def test_a_cost_below_the_shift_lowers_it_and_keeps_the_rollout(forms, monkeypatch):
    problem = forms(steps=6, q="(x - 1.3)**2").problem
    costs = problem.costs(range(64))
    worse = np.argsort(costs)[8:]
    missed = LowCost(problem.noise.rows(worse), costs[worse], False)
    monkeypatch.setattr(LowCost, "of", lambda *_: missed)
    passes = []
    instance = pipeline.compile_instance(problem, Settings(), lambda *p: passes.append(p[0]))
    assert instance.weighing.shift.value == pytest.approx(costs.min(), abs=1e-12)
    assert "met a cost below" in instance.journal.attempts[0].followed_because
    assert (passes.count("trace"), passes.count("weigh")) == (1, 2)


def test_a_missed_accuracy_is_corrected():
    oracles = compile_problem(load_problem("ring"))
    assert "was not reached" in attempts(oracles)[0].followed_because
    assert oracles.shortfall is None and oracles.certificate.eta <= 0.01


def test_spare_accuracy_is_spent_as_far_as_the_tuning_allows():
    problem = load_problem("pendulum")
    once, refined = (
        compile_problem(problem, tuning=Tuning(refinement_bits=bits)) for bits in (100, 100_000)
    )
    assert len(attempts(once)) == 1
    assert "as accurate as they need to be" in attempts(refined)[0].followed_because
    assert census(refined.preparation()).toffoli < 0.97 * census(once.preparation()).toffoli
    assert verify(refined).passed


def test_too_few_qubits_lead_through_the_encodings_to_narrow_lookups():
    problem = load_problem("cartpole").replace(steps=6)
    least = least_qubits(problem)
    oracles = compile_problem(problem, max_qubits=least)
    rows = attempts(oracles)
    assert int(re.search(r"needs (\d+) qubits", rows[0].followed_because)[1]) > least
    assert "no ramp" in rows[1].tried
    assert any(row.kept and "narrow lookups" in row.tried for row in rows)
    assert census(oracles.preparation(0)).qubits == least and verify(oracles).passed


def test_a_limit_meets_the_rollout_that_no_limit_does():
    """The first rollout does not fit, and is run only to find the shorter words of the second."""
    problem = load_problem("pendulum")
    point = compile_problem(problem).frontier()[0]
    oracles = compile_problem(problem, max_qubits=point.qubits)
    rows = attempts(oracles)
    assert any("no limit on qubits" in row.tried and not row.kept for row in rows)
    assert census(oracles.preparation(0)).qubits <= point.qubits


def test_a_rollout_with_no_cost_that_the_samples_miss_is_refused(forms):
    """One codeword in 4,096 takes the root of a negative number, and it is not a cheap one."""
    problem = forms(
        next=["2 * x + u"], steps=12, q="0", phi="x / 1000 + sqrt((x - 1365)**2 - 1) / 1000"
    ).problem
    with pytest.raises(CompileError, match=r"sqrt.* needs"):
        compile_problem(problem)


def test_the_hook_ends_on_the_forms_that_are_kept(monkeypatch):
    """A refinement that goes too far leaves the attempt before it standing."""
    monkeypatch.setattr("qmppi_compile.compiler.attempts._spare_accuracy", lambda _: 16.0)
    forms = {}
    instance = pipeline.compile_instance(load_problem("pendulum"), Settings(), forms.__setitem__)
    assert [row.kept for row in instance.journal.attempts] == [True, False]
    assert instance.shortfall is None and forms["certify"] is instance
    assert forms["lower"] is instance.compilation.compiled.lowered


def test_another_shift_is_one_more_attempt_that_runs_no_rollout_again():
    oracles = compile_problem(load_problem("guidance"))
    shifted = oracles.with_shift(0)
    assert [row.kept for row in attempts(shifted)] == [False, True]
    assert shifted.instance.evidence is oracles.instance.evidence
    assert len(attempts(oracles)) == 1


@pytest.mark.parametrize("settings", [{}, {"width": 32}])
def test_a_long_chaotic_horizon_is_refused_before_any_search(monkeypatch, settings):
    rotor = Problem(
        state="t p", inputs="u", x0=[1, 0.5], steps=300, temperature=1, input_std=0.3, q=0,
        let={"kicked": "p + 4 * sin(t) + u"}, next=["wrap(t + kicked)", "wrap(kicked)"], phi="t**2",
    )  # fmt: skip
    with monkeypatch.context() as patch, pytest.raises(CompileError, match="chaotic") as refusal:
        patch.setattr(LowCost, "of", None)
        compile_problem(rotor, **settings)
    assert 12 <= int(re.search(r"at most (\d+) steps", str(refusal.value))[1]) < 150


def test_growth_is_the_lyapunov_exponent_times_the_horizon():
    """The logistic map at 4 is conjugate to the tent map, which gains one bit a step."""
    keys = {"state": "x", "inputs": "u", "x0": [0.3], "steps": 400, "temperature": 1, "q": "x"}
    chaotic = Problem(**keys, input_std=1e-30, next=["4 * x * (1 - x) + u"])
    assert growth_bits(chaotic) == pytest.approx(400, rel=0.05)
    assert growth_bits(Problem(**keys, input_std=1, next=["0.9 * x + u"])) == 0


def test_a_jump_that_the_gates_never_compute_needs_no_reading():
    oracles = compile_problem(load_problem("track"), width=9)
    assert verify(oracles, samples=256).passed


FREEING = """
import gc, weakref
from qmppi_compile import compile_problem, load_problem
from qmppi_compile.compiler import pipeline

pipeline._MANY_OBJECTS = 0
gc.set_threshold(10**9)
def circuits():
    return weakref.ref(compile_problem(load_problem("guidance"), width=8).forward)
first, second = circuits(), circuits()
assert first() is None
"""


def test_a_loop_of_large_compilations_frees_the_earlier_ones():
    subprocess.run([sys.executable, "-c", FREEING], check=True)
