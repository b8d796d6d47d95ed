import cirq
import numpy as np
import pytest
import sympy

from bloqs.amplification.phase_estimation import InverseFourier
from bloqs.amplification.reflection import FlipZero
from qmppi_compile.errors import QmppiError, TooLargeError
from qmppi_compile.simulation.sparse import SparseSimulator
from qmppi_compile.simulation.sparse_nesting import to_nested_cirq

GATES = {
    cirq.X: 1,
    cirq.Y: 1,
    cirq.Z: 1,
    cirq.H: 1,
    cirq.T: 1,
    cirq.ry(0.7): 1,
    cirq.rz(1.9): 1,
    cirq.CNOT: 2,
    cirq.CZ: 2,
    cirq.CZ**0.3: 2,
    cirq.SWAP: 2,
    cirq.ISWAP**0.4: 2,
    cirq.ry(2.1).controlled(): 2,
    cirq.H.controlled(control_values=[0]): 2,
    cirq.TOFFOLI: 3,
    cirq.CCZ: 3,
    cirq.CSWAP: 3,
    cirq.rx(0.4).controlled(2): 3,
    cirq.X.controlled(3): 4,
}


def dense(amplitudes, qubits):
    vector = np.zeros(2**qubits, complex)
    vector[list(amplitudes)] = list(amplitudes.values())
    return vector


@pytest.mark.parametrize("seed", range(8))
def test_random_circuits_match_cirq(seed):
    qubits = cirq.LineQubit.range(9)
    circuit = cirq.testing.random_circuit(qubits, 30, 0.9, GATES, seed)
    expected = circuit.final_state_vector(qubit_order=qubits, dtype=np.complex128)
    actual = dense(SparseSimulator().amplitudes(circuit, qubits), 9)
    cirq.testing.assert_allclose_up_to_global_phase(actual, expected, atol=1e-10)


POWERS = [cirq.XPowGate, cirq.ZPowGate, cirq.HPowGate, cirq.CZPowGate, cirq.CXPowGate]
POWERS += [cirq.CCZPowGate, cirq.CCXPowGate, cirq.SwapPowGate, cirq.ISwapPowGate]
POWERS += [cirq.XXPowGate, cirq.YYPowGate, cirq.ZZPowGate]


@pytest.mark.parametrize(
    "gate",
    [
        *(kind(exponent=power, global_shift=0.37) for kind in POWERS for power in (1, 0.3)),
        cirq.ms(0.3),
        cirq.FSimGate(0.1, 0.2),
        cirq.MatrixGate(cirq.testing.random_unitary(16, random_state=1), name="U"),
    ],
    ids=lambda gate: type(gate).__name__,
)
def test_gates_with_a_global_shift_or_only_a_matrix(gate):
    # Under a control, the shift is no longer global.
    for each in gate, cirq.ControlledGate(gate):
        qubits = cirq.LineQubit.range(cirq.num_qubits(each))
        circuit = cirq.Circuit([cirq.ry(0.4 + 0.3 * q.x)(q) for q in qubits], each(*qubits))
        expected = circuit.final_state_vector(dtype=np.complex128)
        actual = dense(SparseSimulator().amplitudes(circuit), len(qubits))
        cirq.testing.assert_allclose_up_to_global_phase(actual, expected, atol=1e-9)


@pytest.mark.parametrize("kind", [cirq.CXPowGate, cirq.SwapPowGate, cirq.XXPowGate, cirq.ZZPowGate])
def test_a_shifted_classical_gate_leaves_one_term(kind):
    a, b = cirq.LineQubit.range(2)
    circuit = cirq.Circuit(cirq.X(a), kind(global_shift=0.37)(a, b))
    assert len(SparseSimulator().amplitudes(circuit)) == 1


@pytest.mark.parametrize("middle", ["nothing", "reset", "feedback", "repeats"])
def test_no_repetitions_keep_the_keys_and_shapes(middle):
    a, b = cirq.LineQubit.range(2)
    early = cirq.measure(a, key="early")
    between = {
        "nothing": [],
        "reset": [cirq.reset(a)],
        "feedback": [early, cirq.X(b).with_classical_controls("early")],
        "repeats": [cirq.CircuitOperation(cirq.FrozenCircuit(early, cirq.H(a)), repetitions=3)],
    }[middle]
    circuit = cirq.Circuit(cirq.H(a), between, cirq.measure(a, b, key="end"))
    once = cirq.Simulator().run(circuit).records
    none = SparseSimulator().run(circuit, repetitions=0).records
    assert {key: bits.shape for key, bits in none.items()} == {
        key: (0, *bits.shape[1:]) for key, bits in once.items()
    }
    with pytest.raises(QmppiError, match="repetitions"):
        SparseSimulator().run(circuit, repetitions=-1)


def test_wide_states_interfere_back_to_one_term():
    qubits = cirq.LineQubit.range(300)
    rng = np.random.default_rng(0)
    circuit = cirq.Circuit(cirq.H.on_each(qubits[:7]))
    for target in range(7, 300):
        a, b = rng.choice(target, 2, replace=False)
        circuit += [cirq.X(qubits[target]), cirq.TOFFOLI(qubits[a], qubits[b], qubits[target])]
    circuit += cirq.ry(0.3).controlled().on(qubits[299], qubits[150])
    simulator = SparseSimulator()
    assert len(simulator.amplitudes(circuit)) > 128
    assert simulator.amplitudes(circuit + cirq.inverse(circuit)) == {0: pytest.approx(1)}


def test_states_that_differ_only_in_a_far_qubit_do_not_interfere():
    qubits = cirq.LineQubit.range(200)
    circuit = cirq.Circuit(
        cirq.X.on_each(qubits[1:199]),
        cirq.H(qubits[0]),
        cirq.CNOT(qubits[0], qubits[199]),
        cirq.H(qubits[0]),
    )
    assert len(SparseSimulator().amplitudes(circuit)) == 4


def test_a_tiny_amplitude_is_kept():
    circuit = cirq.Circuit(cirq.ry(2e-14).on(cirq.LineQubit(0)))
    assert abs(SparseSimulator().amplitudes(circuit)[1]) == pytest.approx(1e-14, rel=1e-2, abs=0)


def test_nested_repeated_and_inverted_subcircuits():
    a, b, c = qubits = cirq.LineQubit.range(3)
    inner = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.ry(0.3)(a), cirq.CNOT(a, b)))
    outer = cirq.FrozenCircuit(inner.repeat(3), cirq.T(b), inner.with_qubits(c, a))
    swapped = cirq.CircuitOperation(outer, repetitions=2, qubit_map={a: b, b: a})
    circuit = cirq.Circuit(swapped, inner**-1, inner.repeat(0))
    actual = dense(SparseSimulator().amplitudes(circuit, qubits), 3)
    cirq.testing.assert_allclose_up_to_global_phase(actual, cirq.unitary(circuit)[:, 0], atol=1e-10)


def test_samples_follow_the_born_rule_and_the_seed():
    a, b = cirq.LineQubit.range(2)
    circuit = cirq.Circuit(
        cirq.ry(1.0)(a),
        cirq.CNOT(a, b),
        cirq.measure(a, key="a"),
        cirq.measure(b, key="not b", invert_mask=(True,)),
    )
    result = SparseSimulator(1).run(circuit, repetitions=20_000)
    assert result.measurements["a"].mean() == pytest.approx(np.sin(0.5) ** 2, abs=0.01)
    assert (result.measurements["a"] != result.measurements["not b"]).all()
    assert result == SparseSimulator(1).run(circuit, repetitions=20_000)


def test_measured_uncomputation_restores_the_phase():
    a, b, work = cirq.LineQubit.range(3)

    def outcomes(repair):
        circuit = cirq.Circuit(
            cirq.H.on_each(a, b),
            cirq.TOFFOLI(a, b, work),
            cirq.H(work),
            cirq.measure(work, key="m"),
            [cirq.CZ(a, b).with_classical_controls("m")] if repair else [],
            cirq.reset(work),
            cirq.H.on_each(a, b),
            cirq.measure(a, b, work, key="end"),
        )
        return SparseSimulator(0).run(circuit, repetitions=40)

    assert set(outcomes(True).histogram(key="m")) == {0, 1}
    assert outcomes(True).histogram(key="end") == {0: 40}
    assert len(outcomes(False).histogram(key="end")) > 1


def test_sweeps_resolve_parameters():
    qubit = cirq.LineQubit(0)
    circuit = cirq.Circuit(cirq.X(qubit) ** sympy.Symbol("t"), cirq.measure(qubit, key="m"))
    results = SparseSimulator().run_sweep(circuit, cirq.Points("t", [0, 1]), 5)
    assert [result.histogram(key="m") for result in results] == [{0: 5}, {1: 5}]


def test_refusals():
    qubits = cirq.LineQubit.range(40)
    with pytest.raises(TooLargeError, match="1,000 basis states"):
        SparseSimulator(max_terms=1000).amplitudes(cirq.Circuit(cirq.H.on_each(qubits)))
    with pytest.raises(QmppiError, match="depolarize|D\\("):
        SparseSimulator().amplitudes(cirq.Circuit(cirq.depolarize(0.1)(qubits[0])))


A, B, C = cirq.LineQubit.range(3)


def inside(*operations, **keywords):
    return cirq.CircuitOperation(cirq.FrozenCircuit(*operations), **keywords)


@pytest.mark.parametrize(
    "moments",
    [
        [cirq.X(A), cirq.measure(A, key="m"), inside(cirq.measure(B, key="m"))],
        [cirq.X(A), inside(cirq.measure(A, key="m")), cirq.measure(B, key="m"), cirq.X(C)],
        [
            inside(cirq.H(B), cirq.measure(A, key="m")),
            cirq.Z(B),
            cirq.H(B),
            cirq.measure(B, key="m"),
        ],
        [inside(cirq.X(A), cirq.measure(A, key="m"), repetitions=3, use_repetition_ids=False)],
        [cirq.measure(A, key="m"), cirq.X(A), cirq.measure(A, key="m"), cirq.reset(A)],
        [
            inside(
                cirq.CNOT(A, B),
                cirq.X(A),
                cirq.measure(B, key="m"),
                repeat_until=cirq.KeyCondition(cirq.MeasurementKey("m")),
                measurement_key_map={"m": "n"},
            ),
            cirq.measure(A, key="n"),
        ],
    ],
)
def test_a_repeated_key_is_recorded_in_cirqs_order(moments):
    circuit = cirq.Circuit(cirq.Moment(each) for each in moments)
    ours, theirs = (
        each.run(circuit, repetitions=2) for each in (SparseSimulator(), cirq.Simulator())
    )
    assert {key: each.tolist() for key, each in ours.records.items()} == {
        key: each.tolist() for key, each in theirs.records.items()
    }


def test_repeating_until_success_pads_the_shorter_runs():
    condition = cirq.KeyCondition(cirq.MeasurementKey("m"))
    loop = inside(cirq.H(A), cirq.measure(A, key="m"), repeat_until=condition)
    tries = SparseSimulator(seed=0).run(cirq.Circuit(loop), repetitions=400).records["m"][:, :, 0]
    assert tries.sum(axis=1).tolist() == [1] * 400
    assert (tries.argmax(axis=1) + 1).mean() == pytest.approx(2, abs=0.25)


def test_a_circuit_with_no_measurement_is_refused():
    circuit = cirq.Circuit(cirq.X(A))
    with pytest.raises(QmppiError, match="no measurement.*amplitudes"):
        SparseSimulator().run(circuit)
    assert SparseSimulator().amplitudes(circuit) == {1: 1}


@pytest.mark.parametrize("bloq", [FlipZero(4), InverseFourier(3)], ids=str)
def test_a_recording_acts_as_its_stock_gates_on_any_qubits_in_any_state(bloq):
    (recorded,) = to_nested_cirq(bloq)[0].all_operations()
    qubits = cirq.LineQubit.range(cirq.num_qubits(recorded) + 1)
    moved = recorded.with_qubits(*qubits[:0:-1])
    spread = [cirq.ry(0.4 + 0.3 * qubit.x)(qubit) for qubit in qubits]
    stock = cirq.Circuit(spread, cirq.decompose_once(moved))
    actual = dense(SparseSimulator().amplitudes(cirq.Circuit(spread, moved)), len(qubits))
    np.testing.assert_allclose(actual, stock.final_state_vector(dtype=np.complex128), atol=1e-10)
