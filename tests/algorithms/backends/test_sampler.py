"""Whole algorithms on samplers that are not ours, and the circuits that a result lists."""

import itertools
import pickle
from collections import Counter

import cirq
import numpy as np
import pytest
from qualtran.resource_counting import QECGatesCost, get_cost_value

from bloqs import census
from qmppi_compile import (
    Controller,
    Problem,
    QmppiError,
    SparseSimulator,
    TooLargeError,
    compile_problem,
    find_minimum,
    load_problem,
    solve,
    to_cirq,
)

TINY = Problem(
    state="x", inputs="u", x0=[0], steps=2, temperature=1, input_std=0.5,
    next=["x + u"], q=0, phi="(x - 1)**2",
)  # fmt: skip
INPUTS = np.array(list(itertools.product([-0.5, 0.5], repeat=2)))
COSTS = (INPUTS.sum(axis=1) - 1) ** 2
UPDATE = np.average(INPUTS[:, 0], weights=np.exp(-COSTS))


class Recording(cirq.Sampler):
    """Keeps what another sampler is given."""

    def __init__(self, sampler):
        self.sampler, self.runs = sampler, []

    def run_sweep(self, program, params, repetitions=1):
        self.runs.append((program, repetitions))
        return self.sampler.run_sweep(program, params, repetitions)


@pytest.fixture(scope="module")
def tiny():
    oracles = compile_problem(TINY, accuracy=0.05, max_qubits=14)
    assert census(oracles.preparation(0)).qubits <= 14
    return oracles


def test_a_whole_update_runs_on_the_stock_simulator(tiny):
    result = solve(tiny, epsilon=0.3, backend=cirq.Simulator(seed=1), seed=0)
    ((low, high),) = result.interval
    assert low <= UPDATE <= high and result.epsilon <= 0.3 + 1e-9
    assert result.backend == "sampler" and not result.notes
    assert any("phase" in [each.name for each in bloq.signature] for bloq, _ in result.circuits)


def test_minimum_finding_runs_on_the_stock_simulator(tiny):
    found = find_minimum(tiny, backend=cirq.Simulator(seed=0), seed=0)
    assert found.settled and found.codeword == COSTS.argmin()
    assert found.cost == pytest.approx(COSTS.min(), abs=0.05)


def test_a_sampler_gets_just_the_listed_circuits_in_stock_gates(tiny):
    sampler = Recording(SparseSimulator(0))
    result = solve(tiny, epsilon=0.3, backend=sampler, seed=0)
    given, listed = Counter(), Counter()
    for circuit, shots in sampler.runs:
        operations = tuple(op for op in circuit.all_operations() if not cirq.is_measurement(op))
        assert all(type(op.gate).__module__.startswith("cirq.") for op in operations)
        given[operations] += shots
    for bloq, shots in result.circuits:
        listed[tuple(to_cirq(bloq)[0].all_operations())] += shots
    assert given == listed


def test_a_controller_takes_a_sampler():
    controller = Controller(TINY, epsilon=0.3, specialize=True, backend=SparseSimulator(0), seed=0)
    run = controller.run(1)
    assert run.backend == "sampler" and run.inputs[0, 0] == pytest.approx(UPDATE, abs=0.15)


@pytest.mark.parametrize("algorithm", [solve, find_minimum])
@pytest.mark.parametrize("simulator", [cirq.Simulator, cirq.DensityMatrixSimulator])
def test_too_many_qubits_are_refused_before_any_circuit_runs(algorithm, simulator, monkeypatch):
    oracles = compile_problem(load_problem("guidance"))
    needed = census(oracles.preparation() if algorithm is solve else oracles.cost).qubits
    monkeypatch.setattr(simulator, "run", None)
    with pytest.raises(TooLargeError, match=f"{needed} qubits, and cirq.{simulator.__name__}"):
        algorithm(oracles, backend=simulator())
    assert algorithm(oracles, seed=0).queries


@pytest.mark.parametrize("asked", [{"epsilon": 1e-4}, {"method": "theorem1", "epsilon": 0.5}])
def test_a_long_phase_register_is_refused_before_any_circuit_runs(asked, monkeypatch):
    oracles = compile_problem(TINY, accuracy=1e-6, weight_encoding="angle")
    monkeypatch.setattr(cirq.Simulator, "run", None)
    with pytest.raises(TooLargeError, match=r"need (at least )?\d+ qubits"):
        solve(oracles, **asked, backend=cirq.Simulator())


def test_a_large_problem_is_refused_before_it_is_compiled(monkeypatch):
    monkeypatch.setattr("qmppi_compile.algorithms.solve.compile_problem", None)
    with pytest.raises(TooLargeError, match="at least 101 qubits"):
        solve(load_problem("cartpole"), backend=cirq.Simulator())


@pytest.mark.parametrize(
    "backend, message", [(cirq.Simulator, r"Call it: Simulator\(\)"), (3, "or in Python a cirq")]
)
def test_what_is_no_back_end_is_named(tiny, backend, message):
    with pytest.raises(QmppiError, match=message):
        solve(tiny, backend=backend)


@pytest.mark.parametrize("levels", [2, 4])
@pytest.mark.parametrize(
    "asked",
    [{}, {"epsilon": 0.01}, {"method": "gibbs"}, {"method": "mlae"}, {"pipeline": "normalized"}],
)
def test_the_listed_circuits_have_the_toffolis_that_were_spent(asked, levels):
    problem = TINY.replace(steps=3, noise_levels=levels, phi="3 * (x - 1.2)**2")
    result = solve(compile_problem(problem, accuracy=1e-3), **asked, seed=0)
    assert sum(shots * census(bloq).toffoli for bloq, shots in result.circuits) == result.toffolis
    assert "circuits" not in result.to_dict()


def test_qualtran_and_cirq_count_the_same_toffolis(tiny):
    for result in solve(tiny, epsilon=0.2, seed=0), find_minimum(tiny, seed=0):
        by_qualtran = by_cirq = 0
        for bloq, shots in pickle.loads(pickle.dumps(result)).circuits:
            counts = get_cost_value(bloq, QECGatesCost())
            by_qualtran += shots * (counts.toffoli + counts.and_bloq + counts.cswap)
            operations = to_cirq(bloq, unitary=False)[0].all_operations()
            by_cirq += shots * sum(op.gate in (cirq.CCX, cirq.CCZ) for op in operations)
        assert by_qualtran == by_cirq == result.toffolis > 0


def test_a_classical_method_runs_no_circuit():
    assert solve(TINY, method="enumeration").circuits == ()
