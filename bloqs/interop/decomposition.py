"""A recording as Qualtran sees it: a composite bloq, and a list of callees."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from qualtran import Bloq, BloqBuilder, QBit, Register, Signature
from qualtran.bloqs import basic_gates as gates
from qualtran.bloqs.mcmt import And

from bloqs.core.gates import Gate, Op
from bloqs.core.recording import Call, Fan, Packed, Ports, Recording, Wires
from bloqs.core.stream import body_of
from bloqs.interop.outcomes import ConditionalZ, FreeOutcome, MeasureInX

LEAVES: dict[Op, Bloq] = {
    Op.X: gates.XGate(),
    Op.Z: gates.ZGate(),
    Op.H: gates.Hadamard(),
    Op.CNOT: gates.CNOT(),
    Op.CZ: gates.CZ(),
    Op.TOFFOLI: gates.Toffoli(),
    Op.AND: And(),
    Op.UNAND: And(uncompute=True),
    Op.MEASURE: MeasureInX(),
}


def _leaf(gate: Gate) -> Bloq:
    if gate.op == Op.RY:
        return gates.Ry(gate.value)
    if gate.op == Op.PHASE:
        return gates.ZPowGate(exponent=gate.value)
    if gate.op == Op.CZ_IF:
        return ConditionalZ(len(set(gate.wires)))
    return LEAVES[gate.op]


def _spelled_out(recording: Recording) -> Iterator[Gate | Call]:
    """The statements, without the fans, packed sums and CCZ that Qualtran has no bloq for."""
    for each in recording.statements:
        if isinstance(each, Fan):
            yield from body_of([each]).gates.each()
        elif isinstance(each, Packed):
            yield from each.gates()
        elif isinstance(each, Gate) and each.op == Op.CCZ:
            turn = Gate(Op.H, each.c, each.c, each.c)
            yield from (turn, each._replace(op=Op.TOFFOLI), turn)
        else:
            yield each


def callees(recording: Recording) -> Iterator[Bloq]:
    """Each bloq that a recording applies, as often as it does."""
    for each in _spelled_out(recording):
        if isinstance(each, Call):
            yield each.bloq
        elif each.op not in (Op.ALLOCATE, Op.FREE):
            yield _leaf(each)


class _Replay:
    """The soquet of each wire. A wire without one is zero, and is allocated when first touched.

    The qubit that holds classical bit j is the wire −1 − j. A register stays whole until some of
    its qubits are wanted without the others.
    """

    def __init__(self, builder: BloqBuilder) -> None:
        self.builder = builder
        self.soquets: dict[int, Any] = {}
        # For each wire of a whole register: its wires, its soquet and its type.
        self.whole: dict[int, tuple[list[int], Any, Any]] = {}

    def take(self, wire: int) -> Any:
        if wire in self.whole:
            wires, soquet, _ = self._released(wire)
            self.soquets.update(zip(reversed(wires), self.builder.split(soquet)))
        return self.soquets.pop(wire) if wire in self.soquets else self.builder.allocate(1, QBit())

    def _released(self, wire: int) -> tuple[list[int], Any, Any]:
        return [self.whole.pop(each) for each in self.whole[wire][0]][0]

    def gather(self, register: Register, wires: Sequence[int]) -> Any:
        held, _, dtype = self.whole.get(wires[0], (None, None, None))
        if held == list(wires) and dtype == register.dtype:
            return self._released(wires[0])[1]
        qubits = np.array([self.take(wire) for wire in reversed(wires)], dtype=object)
        if register.dtype == QBit():
            return qubits.reshape(register.shape) if register.shape else qubits[0]
        rows = qubits.reshape(-1, register.bitsize)
        joined = [self.builder.join(row, register.dtype) for row in rows]
        return np.array(joined).reshape(register.shape) if register.shape else joined[0]

    def scatter(self, register: Register, wires: Sequence[int], soquet: Any) -> None:
        if register.dtype != QBit() and not register.shape:
            self.whole.update(dict.fromkeys(wires, (list(wires), soquet, register.dtype)))
            return
        parts = list(soquet.flat) if register.shape else [soquet]
        if register.dtype != QBit():
            parts = [qubit for part in parts for qubit in self.builder.split(part)]
        self.soquets.update(zip(reversed(wires), parts))

    def apply(self, bloq: Bloq, before: Ports, after: Ports) -> None:
        """Add a bloq, given the wires of its registers before and after it."""
        given = {each.name: self.gather(each, before[each.name]) for each in bloq.signature.lefts()}
        made = self.builder.add_d(bloq, **given)
        for each in bloq.signature.rights():
            self.scatter(each, after[each.name], made[each.name])

    def call(self, call: Call) -> None:
        def outer(ports: Ports) -> Ports:
            return {name: call.wires[wires].tolist() for name, wires in ports.items()}

        inner = call.bloq.recording
        self.apply(call.bloq, outer(inner.input_wires), outer(inner.output_wires))

    def gate(self, gate: Gate) -> None:
        bit = -1 - int(gate.value)
        if gate.op == Op.FREE and (gate.a in self.soquets or gate.a in self.whole):
            self.builder.free(self.take(gate.a))
        elif gate.op == Op.MEASURE:
            if bit in self.soquets:
                self.builder.add(FreeOutcome(), reg=self.take(bit))
            self.apply(_leaf(gate), {"q": [gate.a]}, {"q": [bit]})
        elif gate.op not in (Op.ALLOCATE, Op.FREE):
            bloq = _leaf(gate)
            wires = (bit, *sorted(set(gate.wires))) if gate.op == Op.CZ_IF else gate.wires
            ports = shared_out(wires, bloq.signature)
            self.apply(bloq, ports, ports)


def shared_out(wires: Sequence[int], registers: Iterable[Register]) -> dict[str, Wires]:
    """Wires in Qualtran's order, most significant first, as those of each register in ours."""
    ports = {}
    for each in registers:
        ports[each.name], wires = list(wires[: each.total_bits()])[::-1], wires[each.total_bits() :]
    return ports


def replay(
    recording: Recording, signature: Signature, builder: BloqBuilder, soquets: Mapping[str, Any]
) -> dict[str, Any]:
    """Add a recording's statements to a Qualtran builder, and return the final soquets."""
    state = _Replay(builder)
    for each in signature.lefts():
        state.scatter(each, recording.input_wires[each.name], soquets[each.name])
    for each in _spelled_out(recording):
        if isinstance(each, Call):
            state.call(each)
        else:
            state.gate(each)
    for bit in sorted((wire for wire in state.soquets if wire < 0), reverse=True):
        builder.add(FreeOutcome(), reg=state.take(bit))
    return {r.name: state.gather(r, recording.output_wires[r.name]) for r in signature.rights()}
