"""Gates that act only if a control qubit is set, and the control of any recording."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from bloqs.core.gates import Gate, Op
from bloqs.core.recording import Call, Circuit, Fan, Packed, Ports, RecordedBloq, Recording, Wires
from bloqs.interop import classical

# A circuit with more gates is not run on zeros, which would take a minute. It is controlled gate by
# gate instead.
_MOST_GATES_RUN = 20_000_000


@contextmanager
def conjunction(circuit: Circuit, wires: Sequence[int]) -> Iterator[int]:
    """A wire that holds the AND of the wires while a `with` body runs, which must not change it."""
    chain = circuit.and_chain(wires)
    yield chain[-1]
    for place in reversed(range(1, len(wires))):
        circuit.unand(chain[place - 1], wires[place], chain[place])


def call_if(circuit: Circuit, controls: Sequence[int], bloq: RecordedBloq, wires: Ports) -> Ports:
    """Apply a bloq if all the controls are set, of which there may be none."""
    if not controls:
        return circuit.call(bloq, **wires)
    controlled = bloq.controlled()
    with conjunction(circuit, controls) as control:
        return circuit.call(controlled, **{**wires, controlled.signature[0].name: [control]})


def call_switched(
    circuit: Circuit, control: int, bloq: RecordedBloq, switch: str, wires: Ports
) -> None:
    """Control a bloq that does nothing unless its own qubit `switch` is set.

    If `wires` has that qubit too, both must be set.
    """
    with conjunction(circuit, [control, *wires.get(switch, ())]) as both:
        circuit.call(bloq, **{**wires, switch: [both]})


def h_if(circuit: Circuit, controls: Sequence[int], wires: Sequence[int]) -> None:
    """H on each wire if all the controls are set. Under control it takes two T gates."""
    if not controls:
        return circuit.h(*wires)
    with conjunction(circuit, controls) as control:
        for wire in wires:
            with circuit.undoable() as turn:
                circuit.phase(wire, -0.5)
                circuit.h(wire)
                circuit.phase(wire, -0.25)
            circuit.cnot(control, wire)
            circuit.undo(turn)


def z_if(circuit: Circuit, controls: Sequence[int], wire: int) -> None:
    """Z on a wire if all the controls are set."""
    if not controls:
        return circuit.z(wire)
    with conjunction(circuit, controls) as control:
        circuit.cz(control, wire)


def write_controlled(circuit: Circuit, control: int, bloq: Any, wires: Ports) -> Ports:
    """Apply any `CircuitBloq` if `control` is set, knowing nothing but its gates.

    When it is not, the registers that the bloq makes are zero, and those it consumes must be.
    """
    recording = bloq.recording
    size = sum(map(len, wires.values()))
    if _keeps_its_registers(recording) and (found := _on_zeros(recording, size)):
        _divert(circuit, control, bloq, wires, *found)
        return {}
    return _GateByGate(circuit, control).run(bloq, wires)


def _keeps_its_registers(recording: Recording) -> bool:
    return recording.input_wires.keys() == recording.output_wires.keys()


def _on_zeros(recording: Recording, size: int) -> tuple[list[int], int] | None:
    """The bits and sign that a classical circuit makes of zeros, if `_divert` would pay."""
    counts = recording.forward
    if counts.rotations or counts.t_gates or not size < counts.gates <= _MOST_GATES_RUN:
        return None
    bits = [0] * recording.wire_count
    try:
        return bits, classical.run_bits(recording, bits)
    except ValueError:
        return None


def _divert(
    circuit: Circuit, control: int, bloq: Any, wires: Ports, bits: list[int], sign: int
) -> None:
    """Move the registers into a copy if `control` is set, run the bloq on that, and move back.

    Otherwise the bloq sees zeros, and what it makes of them is known and can be cleared. That
    takes one And and one work qubit for each qubit of the registers, whatever the bloq's size.
    """
    copies = {name: [circuit.and_(control, wire) for wire in own] for name, own in wires.items()}
    for name, own in wires.items():
        circuit.copy(copies[name], own)
    circuit.call(bloq, **copies)
    circuit.x(control)
    for name, inner in bloq.recording.output_wires.items():
        made = sum(bits[wire] << place for place, wire in enumerate(inner))
        circuit.xor_constant(copies[name], made, control)
    _phase(circuit, control, (sign < 0) - bloq.global_phase)
    circuit.x(control)
    for name, own in wires.items():
        circuit.copy(copies[name], own)
        for wire, copy in zip(own, copies[name]):
            circuit.unand(control, wire, copy)


def _phase(circuit: Circuit, wire: int, exponent: float) -> None:
    if exponent % 2 == 1:
        circuit.z(wire)
    elif exponent % 2:
        circuit.phase(wire, exponent)


class _GateByGate:
    """Controls each statement of a recording's unitary form, so that none acts unless all do.

    A callee that keeps its registers is controlled in its own way. Any other is spelled out. Work
    wires are held to the end, since one that the recording gives back may still hold an input.
    """

    def __init__(self, circuit: Circuit, control: int) -> None:
        self._circuit, self._control = circuit, control
        self._homes: dict[int, int] = {}

    def run(self, bloq: Any, wires: Ports) -> Ports:
        recording = bloq.recording
        for name, inner in recording.input_wires.items():
            self._homes.update(zip(inner, wires[name]))
        self._spell_out(bloq, range(recording.wire_count))
        made = {name: self._outer(inner) for name, inner in recording.output_wires.items()}
        kept = {wire for own in made.values() for wire in own}
        self._circuit.free([wire for wire in self._homes.values() if wire not in kept])
        return made

    def _outer(self, wires: Sequence[int]) -> Wires:
        for wire in wires:
            if wire not in self._homes:
                (self._homes[wire],) = self._circuit.allocate(1)
        return [self._homes[wire] for wire in wires]

    def _spell_out(self, bloq: Any, names: Sequence[int]) -> None:
        """Wire i of this bloq is wire `names[i]` of the one that is being controlled."""
        _phase(self._circuit, self._control, bloq.own_phase)
        for each in bloq.recording.unitary.statements:
            if isinstance(each, Call):
                self._call(each.bloq, [names[wire] for wire in each.wires])
            elif not isinstance(each, Packed) and each.op in (Op.MEASURE, Op.CZ_IF):
                raise ValueError(f"{bloq} measures, and has no unitary form to control")
            elif isinstance(each, Fan):
                source, *targets = self._outer([names[wire] for wire in (each.a, *each.targets)])
                with conjunction(self._circuit, [self._control, source]) as both:
                    self._circuit.xor_constant(targets, each.mask, both)
            else:
                for gate in each.gates() if isinstance(each, Packed) else [each]:
                    if gate.op not in (Op.ALLOCATE, Op.FREE):
                        self._gate(gate, self._outer([names[wire] for wire in gate.wires]))

    def _call(self, bloq: RecordedBloq, names: Wires) -> None:
        if not _keeps_its_registers(bloq.recording):
            return self._spell_out(bloq, names)
        ports = bloq.recording.input_wires.items()
        wires = {name: self._outer([names[wire] for wire in inner]) for name, inner in ports}
        call_if(self._circuit, [self._control], bloq, wires)

    def _gate(self, gate: Gate, wires: Wires) -> None:
        circuit, control, target = self._circuit, self._control, wires[-1]
        if gate.op == Op.X:
            circuit.cnot(control, target)
        elif gate.op == Op.Z:
            circuit.cz(control, target)
        elif gate.op == Op.H:
            h_if(circuit, [control], wires)
        elif gate.op == Op.RY:
            for half in gate.value / 2, -gate.value / 2:
                circuit.ry(target, half)
                circuit.cnot(control, target)
        elif gate.op == Op.PHASE:
            with conjunction(circuit, [control, target]) as both:
                circuit.phase(both, gate.value)
        else:
            write = circuit.ccz if gate.op in (Op.CZ, Op.CCZ) else circuit.toffoli
            with conjunction(circuit, [control, *wires[:-2]]) as first:
                write(first, wires[-2], target)
