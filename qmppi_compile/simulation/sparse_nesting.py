"""A deep circuit as one Cirq gate, which keeps the nested calls of its recording."""

from collections.abc import Iterator, Sequence

import cirq

from bloqs import CircuitBloq
from bloqs.core.recording import Recording
from qmppi_compile.simulation.cirq_export import cirq_operations


class RecordedGate(cirq.Gate):
    """A recording, with a qubit for each wire. Any sampler can decompose it into stock gates."""

    def __init__(self, recording: Recording) -> None:
        self.recording = recording

    def _num_qubits_(self) -> int:
        return self.recording.wire_count

    def _has_unitary_(self) -> bool:
        return True

    def _is_measurement_(self) -> bool:
        return False

    def _decompose_(self, qubits: Sequence[cirq.Qid]) -> Iterator[cirq.Operation]:
        for operation, _ in cirq_operations(self.recording, qubits, unitary=True, rewrite=None):
            yield operation


def to_nested_cirq(bloq: CircuitBloq) -> tuple[cirq.Circuit, dict[str, list[cirq.Qid]]]:
    """Like `to_cirq` but for the global phase, and it makes no object for each gate.

    Its size is that of the distinct parts, so a thousand iterates take little more than one.
    """
    recording, gate = bloq.recording, RecordedGate(bloq.recording)
    registers: dict[str, list[cirq.Qid]] = {
        name: [cirq.LineQubit(wire) for wire in reversed(wires)]
        for name, wires in {**recording.input_wires, **recording.output_wires}.items()
    }
    return cirq.Circuit(gate.on(*cirq.LineQubit.range(gate.num_qubits()))), registers
