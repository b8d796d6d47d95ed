import math
import pickle

import cirq
import numpy as np
import pytest
import sympy

import qmppi_compile as qmppi
from bloqs import census
from qmppi_compile import CompileError, Problem, compile_problem, load_problem, solve, verify

TINY = Problem(
    state=["x"], inputs=["u"], x0=[0], steps=2, temperature=4, input_std=1,
    next=["x + u"], q=0, phi="(x - 1)**2",
)  # fmt: skip
LOPSIDED = np.array([[[0.8, 0.2]], [[0.2, 0.8]]])
# The four codewords end at −2, 0, 0 and 2.
WEIGHTS = np.exp(-np.array([9, 1, 1, 1]) / 4)


def chances(oracles):
    """p for every codeword, straight from the array."""
    pairs = oracles.proposal.reshape(-1, 2)
    bits = oracles.problem.noise.all().astype(int)
    return pairs[np.arange(len(pairs)), bits].prod(axis=1)


def success(bloq):
    circuit, registers = qmppi.to_cirq(bloq)
    qubits = sorted(circuit.all_qubits())
    assert len(qubits) <= 22
    state = cirq.Simulator().simulate(circuit, qubit_order=qubits).final_state_vector
    squares = np.abs(state.reshape([2] * len(qubits))) ** 2
    return float(squares.take(1, axis=qubits.index(registers["success"][0])).sum(dtype=float))


def test_on_cirqs_own_simulator_the_ratio_is_kept_and_iterates_rotate():
    oracles = compile_problem(TINY, proposal=LOPSIDED, max_qubits=18)
    a, b = success(oracles.preparation()), success(oracles.preparation(0))
    assert a == pytest.approx(chances(oracles) @ oracles.weights(range(4)), abs=1e-4)
    assert b / a == pytest.approx(WEIGHTS[2:].sum() / WEIGHTS.sum(), abs=oracles.certificate.eta)
    for iterates in (1, 2):
        turned = math.sin((2 * iterates + 1) * math.asin(math.sqrt(a))) ** 2
        assert success(oracles.amplified(iterates)) == pytest.approx(turned, abs=1e-3)


@pytest.mark.parametrize("encoding", ["product", "comparison", "angle"])
def test_in_every_encoding_the_gates_give_the_same_update(encoding):
    oracles = compile_problem(TINY, proposal=LOPSIDED, accuracy=0.05, weight_encoding=encoding)
    assert oracles.proposal == pytest.approx(LOPSIDED) and verify(oracles).passed
    a = chances(oracles) @ oracles.weights(range(4))
    ratios = WEIGHTS / chances(oracles)
    assert oracles.weights(range(4)) == pytest.approx(ratios / ratios.max(), abs=0.05 * a * 4)
    for iterates in range(3):
        circuit, qubits = qmppi.to_cirq(oracles.amplified(iterates))
        circuit.append(cirq.Moment(cirq.measure(*qubits["success"], key="s")))
        seen = qmppi.SparseSimulator(seed=0).run(circuit, repetitions=40_000).data["s"].mean()
        wanted = math.sin((2 * iterates + 1) * math.asin(math.sqrt(a))) ** 2
        assert seen == pytest.approx(wanted, abs=0.01)


@pytest.mark.parametrize("proposal", ["fitted", "random", "extreme"])
@pytest.mark.parametrize(
    ("name", "encoding"), [("guidance", "product"), ("guidance", "angle"), ("swing", "product")]
)
def test_the_certificate_holds_on_every_codeword(name, encoding, proposal):
    problem, given = load_problem(name), proposal
    if proposal != "fitted":
        ones = np.random.default_rng(0).random((problem.steps, problem.input_count, 1))
        ones = ones if proposal == "random" else np.where(ones < 0.8, 0.5, 1e-9)
        given = np.concatenate([1 - ones, ones], axis=2)
    oracles = compile_problem(problem, proposal=given, weight_encoding=encoding)
    p, words = chances(oracles), range(problem.noise.size)
    true = np.exp((oracles.shift - problem.costs(words)) / problem.temperature) / (p * len(p))
    assert true.max() == pytest.approx(1)
    assert p @ np.abs(oracles.weights(words) - true) <= oracles.certificate.eta * (p @ true)
    assert oracles.certificate.eta <= 0.01 and oracles.certificate.grade == "proved"
    result, update = solve(oracles, seed=0), solve(problem, method="enumeration").update
    assert np.all(np.abs(result.update - update) <= 0.05 * np.diag(problem.std))


def test_a_fit_lifts_a_and_counts_what_it_clamps():
    problem = load_problem("hill")
    oracles, uniform = compile_problem(problem, proposal="fitted"), compile_problem(problem)
    bits = np.random.default_rng(1).random((400_000, 40)) < oracles.proposal.reshape(-1, 2)[:, 1]
    unclamped = 9.811e-12 * math.exp(oracles.shift - 576.66788)
    a, certificate = oracles.weights(bits).mean(), oracles.certificate
    assert a > 5e-3 and a == pytest.approx(unclamped, rel=0.04)
    assert (
        certificate.grade == "sampled" and 0 < certificate.clamped_weight < certificate.eta <= 0.01
    )
    assert "clamp" in oracles.explain().why_not_proved and verify(oracles).passed
    sizes = [census(each.preparation()) for each in (uniform, oracles)]
    assert sizes[0].toffoli < sizes[1].toffoli < 1.2 * sizes[0].toffoli
    assert sizes[1].rotations >= 40
    copy = pickle.loads(pickle.dumps(oracles))
    assert np.array_equal(copy.weights(bits[:99]), oracles.weights(bits[:99]))


def test_the_default_is_the_papers_and_a_layout_names_any_other(tmp_path):
    plain, tilted = compile_problem(TINY), compile_problem(TINY, proposal=LOPSIDED)
    assert np.array_equal(plain.proposal, np.full((2, 1, 2), 0.5))
    layouts = [qmppi.export_circuit(each, tmp_path / "a.qasm") for each in (plain, tilted)]
    assert layouts[0]["weight"]["proposal"] is None
    assert layouts[1]["weight"]["proposal"] == LOPSIDED.tolist()
    assert "proposal(z)" in layouts[1]["weight"]["formula"]


def test_a_box_fits_again_at_each_start():
    boxed = compile_problem(TINY.replace(x0_bounds={"x": [-9, 9]}), proposal="fitted")
    left, right = boxed.at([-8]), boxed.at([8])
    assert left.proposal[0, 0, 1] > 0.9 > 0.1 > right.proposal[0, 0, 1]
    assert verify(left).passed and verify(right).passed


@pytest.mark.parametrize(
    ("proposal", "cause"),
    [
        (np.full((2, 2), 0.5), r"shape \(2, 2\), but needs \(2, 1, 2\)"),
        ([[[0.5, 0.5]], [[0, 1]]], r"proposal\[1, 0, 0\] is 0, a zero where the noise has weight"),
        ([[[0.5, 0.6]], [[0.5, 0.5]]], "must sum to 1, but sums to 1.1"),
        ([[[math.nan, 0.5]], [[0.5, 0.5]]], "not a probability"),
        ([[[-0.5, 1.5]], [[0.5, 0.5]]], "not a probability"),
        ([[[0.5, 0.5]], [0.5]], "array of probabilities"),
        ("best", '"fitted"'),
    ],
)
def test_a_bad_proposal_is_refused_with_the_cause(proposal, cause):
    with pytest.raises(CompileError, match=cause):
        compile_problem(TINY, proposal=proposal)


def test_the_papers_model_refuses_a_proposal_by_name():
    with pytest.raises(CompileError, match="proposal"):
        compile_problem(TINY, proposal="fitted", optimize=False)
    oracles = compile_problem(TINY, proposal="fitted")
    with pytest.raises(qmppi.QmppiError, match="no proposal.*optimize=True"):
        qmppi.symbolic_crossover(oracles)
    assert sympy.Symbol("w") in qmppi.symbolic_crossover(oracles, optimize=True).free_symbols
