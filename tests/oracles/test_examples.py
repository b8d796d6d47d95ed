"""The shipped problems, from the gates, against the independent float64 answers."""

import numpy as np
import pytest

from bloqs import census
from qmppi_compile import compile_problem, load_problem, verify

ETA = 1e-2
# One preparation at the default settings: Toffolis and qubits. A change may only lower them.
COUNTS = {
    "guidance": (194, 127),
    "swing": (9_059, 462),
    "pendulum": (9_054, 288),
    "hill": (4_367, 188),
    "slalom": (15_891, 413),
    "unicycle": (75_164, 439),
    "ring": (27_759, 318),
    "cartpole": (520_694, 4_363),
    "quadrotor": (2_661_246, 18_004),
    "navigate": (79_236, 1_782),
    "track": (25_527, 469),
    "learned": (1_123_196, 5_851),
    "edge": (39_647, 8_406),
}


@pytest.mark.parametrize("name", COUNTS)
def test_full_horizon(name, example, answers):
    oracles = example(name)
    tolerance = oracles.problem.temperature * ETA
    codewords = [int(word, 2) for word in answers[name]["costs"]]
    wanted = list(answers[name]["costs"].values())
    assert oracles.costs(codewords) == pytest.approx(wanted, rel=0, abs=tolerance)
    assert oracles.certificate.eta <= ETA
    assert oracles.certificate.cost_error <= tolerance
    assert sum(oracles.certificate.breakdown.values()) == pytest.approx(oracles.certificate.eta)

    query, iterate = census(oracles.preparation()), census(oracles.grover_iterate())
    assert query.toffoli <= COUNTS[name][0] and query.qubits <= COUNTS[name][1]
    reflected = sum(each.total_bits() for each in oracles.preparation().signature)
    assert iterate.toffoli <= 1.15 * query.toffoli + reflected
    splits = vars(oracles.breakdown()).values()
    assert [sum(parts.values()) for parts in splits] == [query.toffoli] * 5


def test_a_third_of_the_qubits_gives_the_same_costs(example):
    oracles = example("cartpole")
    problem, query = oracles.problem, census(oracles.preparation())
    small = compile_problem(problem, max_qubits=query.qubits // 3)
    assert census(small.preparation()).qubits <= query.qubits // 3
    assert census(small.preparation()).toffoli <= 2 * query.toffoli
    codewords = problem.noise.random(64, np.random.default_rng(0))
    assert np.array_equal(small.costs(codewords), oracles.costs(codewords))


@pytest.mark.parametrize("name", COUNTS)
def test_enumerated(name, answers):
    wanted = answers[name]["enumerated"]
    problem = load_problem(name).replace(steps=wanted["steps"])
    result = verify(compile_problem(problem))
    assert result.passed and result.exhaustive, str(result)
    found = result.ensemble
    assert found["min_cost"] == pytest.approx(wanted["min_cost"], abs=problem.temperature * ETA)
    assert found["desirability"] == pytest.approx(wanted["normalized_desirability"], rel=ETA)
    assert found["update"] == pytest.approx(wanted["update"], abs=4 * ETA * problem.std.max())


@pytest.mark.parametrize("name", ["guidance", "swing", "hill"])
def test_proved_bounds_are_tight(name, example):
    result = verify(example(name))
    assert result.passed and example(name).certificate.grade == "proved"
    assert result.cost_error_bound <= 64 * result.max_cost_error


@pytest.mark.parametrize("name", ["unicycle", "ring"])
def test_jumps_are_measured_and_named(name, example):
    certificate = example(name).certificate
    assert certificate.grade == "sampled" and certificate.codewords > 3000
    assert "confidence" in certificate.evidence
    assert any("flip a jump" in line for line in certificate.assumptions)
    assert verify(example(name), samples=2048).passed


def test_the_papers_numbers_come_from_the_gates(example):
    result = verify(example("guidance", width=24))
    found = result.ensemble
    assert result.passed and result.codewords == 256 and result.max_cost_error < 1e-3
    assert (round(found["min_cost"], 3), round(found["gap"], 3)) == (3.058, 0.035)
    assert found["minimizers"] == 2
    assert round(found["normalized_desirability"], 4) == 0.0141
    assert [round(ratio, 5) for ratio in found["ratios"]] == [0.99999, 0.5]
    assert found["update"] == pytest.approx([0.8, 0], abs=5e-4)
    counts = census(example("guidance", width=24).preparation())
    assert counts.toffoli <= 281 and counts.qubits <= 135


def test_swing_at_the_papers_width(example):
    result = verify(example("swing", width=24))
    assert result.passed and result.codewords == 4096 and result.max_cost_error < 1e-3


def test_raw_weights(example):
    weights = example("guidance", shift=0).weights(range(256))
    assert weights.mean() == pytest.approx(7.1e-11, rel=0.02)


@pytest.mark.parametrize(("name", "qubits"), [("guidance", 66), ("swing", 278)])
def test_the_least_qubits_of_the_first_release_still_suffice(name, qubits):
    oracles = compile_problem(load_problem(name), max_qubits=qubits)
    assert census(oracles.preparation(0)).qubits <= qubits and verify(oracles).passed
