"""Bloqs as Cirq circuits of stock gates."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain

import cirq
from qualtran import Bloq

from bloqs.core.gates import MINUS_ONE, Gate, Op
from bloqs.core.recording import Recording
from bloqs.core.stream import gate_stream
from bloqs.interop.foreign import recorded
from qmppi_compile.errors import QmppiError, TooLargeError

#: Cirq needs some hundred bytes a gate.
MAX_GATES = 20_000_000

_STOCK: dict[Op, cirq.Gate] = {
    Op.X: cirq.X,
    Op.CNOT: cirq.CNOT,
    Op.TOFFOLI: cirq.TOFFOLI,
    Op.AND: cirq.TOFFOLI,
    Op.UNAND: cirq.TOFFOLI,
    Op.Z: cirq.Z,
    Op.CZ: cirq.CZ,
    Op.CCZ: cirq.CCZ,
    Op.H: cirq.H,
}


def stock_gate(gate: Gate) -> cirq.Gate:
    """Cirq's own gate for a unitary one. An And and its undoing are both a Toffoli."""
    if gate.op == Op.RY:
        return cirq.ry(gate.value)
    return cirq.Z**gate.value if gate.op == Op.PHASE else _STOCK[gate.op]


def to_cirq(bloq: Bloq, *, unitary: bool = True) -> tuple[cirq.Circuit, dict[str, list[cirq.Qid]]]:
    """The gates of a bloq as a Cirq circuit on line qubits, with work qubits reused.

    The circuit has the bloq's global phase too, so it may be controlled in Cirq.

    Args:
        bloq: Any bloq that has real gates. That includes flattened bloqs, Qualtran's one-qubit
            gates, states and effects, and any control, power or adjoint of those. An effect is
            taken as a promise that the qubit is in that state.
        unitary: Uncompute with Toffolis, so that every Cirq tool accepts the circuit. If false,
            uncompute by measurement and classically controlled Cliffords: the circuit that
            resource counts describe.

    Returns:
        The circuit, and the qubits of each register, most significant first.

    Raises:
        TooLargeError: The circuit has over `MAX_GATES` gates.
        QmppiError: `bloq` is not a bloq.
    """
    if not isinstance(bloq, Bloq):
        kind = type(bloq).__name__
        raise QmppiError(f"to_cirq takes a bloq, such as oracles.preparation(), not {kind}.")
    return rewritten_circuit(bloq, unitary, None)


def rewritten_circuit(
    bloq: Bloq, unitary: bool, rewrite: Callable[[Gate], Iterable[Gate]] | None
) -> tuple[cirq.Circuit, dict[str, list[cirq.Qid]]]:
    """`to_cirq`, with each gate replaced by those that `rewrite` gives for it."""
    bloq = recorded(bloq)
    recording = bloq.recording
    if recording.forward.gates > MAX_GATES:
        raise TooLargeError(
            f"{bloq} has {recording.forward.gates:,} gates, and a Cirq circuit may have "
            f"{MAX_GATES:,}. Shorten the horizon, or export the counts as QREF."
        )
    qubits: list[cirq.Qid] = [cirq.LineQubit(int(n)) for n in recording.qubit_numbers]
    moments: list[list[cirq.Operation]] = []
    # The first moment in which each wire is free. Past the wires come the classical bits.
    ready: dict[int, int] = {}
    for operation, touched in cirq_operations(recording, qubits, unitary, rewrite):
        moment = max([ready.get(wire, 0) for wire in touched])
        if moment == len(moments):
            moments.append([])
        moments[moment].append(operation)
        for wire in touched:
            ready[wire] = moment + 1
    # A circuit knows only the qubits that it acts on, so an idle one gets X twice.
    if idle := [cirq.X(qubit) for wire, qubit in enumerate(qubits) if wire not in ready]:
        moments += [idle, idle]
    moments += ([operation] for operation in _global_phase(bloq.global_phase, qubits))
    circuit = cirq.Circuit.from_moments(*(cirq.Moment.from_ops(*each) for each in moments))
    ports = {**recording.input_wires, **recording.output_wires}
    return circuit, {name: [qubits[w] for w in reversed(wires)] for name, wires in ports.items()}


def _global_phase(exponent: float, qubits: list[cirq.Qid]) -> list[cirq.Operation]:
    """exp(iπ·exponent), in Paulis if it is a sign."""
    if exponent == 1 and qubits:
        return [_STOCK[op].on(qubits[0]) for op in MINUS_ONE]
    return [cirq.global_phase_operation(1j ** (2 * exponent))] if exponent else []


def cirq_operations(
    recording: Recording,
    qubits: Sequence[cirq.Qid],
    unitary: bool,
    rewrite: Callable[[Gate], Iterable[Gate]] | None,
) -> Iterator[tuple[cirq.Operation, tuple[int, ...]]]:
    """Each operation, with the wires and classical bits that order it among the others.

    MEASURE reads a qubit in the X basis and resets it, CZ_IF repairs a sign by that outcome, and a
    measured UNAND does both. Classical bits are numbered on from the wires: one for each wire that
    an UNAND may clear, and then those that MEASURE names.
    """

    @lru_cache(maxsize=1 << 18)
    def stock(gate: Gate) -> tuple[cirq.Operation, tuple[int, ...]]:
        return stock_gate(gate).on(*(qubits[wire] for wire in gate.wires)), gate.wires

    keys: dict[int, str] = {}
    measured = 0
    feedback = (Op.CZ_IF, Op.MEASURE, Op.UNAND) if not unitary else ()
    for chunk in gate_stream(recording, unitary):
        for gate in chain.from_iterable(map(rewrite, chunk.each())) if rewrite else chunk.each():
            if gate.op not in feedback:
                if gate.op not in (Op.ALLOCATE, Op.FREE):
                    yield stock(gate)
                continue
            place = gate.c if gate.op == Op.UNAND else recording.wire_count + int(gate.value)
            bit = recording.wire_count + place
            if gate.op != Op.CZ_IF:
                keys[bit], measured = f"m{measured}", measured + 1
                qubit = qubits[gate.c]
                yield cirq.H(qubit), (gate.c,)
                yield cirq.measure(qubit, key=keys[bit]), (gate.c, bit)
                yield cirq.X(qubit).with_classical_controls(keys[bit]), (gate.c, bit)
            if gate.op != Op.MEASURE:
                repair = stock(Gate(Op.Z if gate.a == gate.b else Op.CZ, gate.a, gate.b, gate.a))[0]
                yield repair.with_classical_controls(keys[bit]), (gate.a, gate.b, bit)
