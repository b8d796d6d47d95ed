"""Each kind of gate in a circuit, spelled in Clifford+T."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import attrs

from bloqs.core.gates import Gate, Kind, Op, Tally, tally_of, total
from bloqs.core.recording import Circuit, Wires
from bloqs.interop.circuit_bloq import CircuitBloq, Registers
from qmppi_compile.export.rotations import Synthesised, on_one_wire, synthesised
from qmppi_compile.export.size import operations_in


def _h(wire: int) -> Gate:
    return Gate(Op.H, wire, wire, wire)


def _t(wire: int, count: int = 1) -> Gate:
    return Gate(Op.PHASE, wire, wire, wire, count / 4)


def _cnot(control: int, target: int) -> Gate:
    return Gate(Op.CNOT, control, target, control)


def _moved(gate: Gate, wires: Sequence[int]) -> Gate:
    return Gate(gate.op, wires[gate.a], wires[gate.b], wires[gate.c], gate.value)


# T on each parity of a, b and c that has c in it. Wire 2 is left holding b XOR c.
_PARITIES = (_t(2), _cnot(0, 2), _t(2, -1), _cnot(1, 2), _t(2), _cnot(0, 2), _t(2, -1))
_CCZ = (*_PARITIES, _cnot(1, 2), _t(0), _t(1), _cnot(0, 1), _t(1, -1), _cnot(0, 1))
# With a target of zero, the other three parities only give the phase that S† takes off here
# (Gidney, arXiv:1709.06648).
_AND = (_h(2), *_PARITIES, _h(2), _t(2, -2))
_EXACT = {Op.AND: _AND, Op.CCZ: _CCZ, Op.TOFFOLI: (_h(2), *_CCZ, _h(2))}
_UNAND = tuple(gate.inverse() for gate in reversed(_AND))
# With a spare wire 3, a Toffoli is an And, a Clifford and a measurement (Jones, arXiv:1212.5069).
_SPARE_AND = tuple(_moved(gate, (0, 1, 3)) for gate in _AND)
_BY_MEASUREMENT = {
    Op.TOFFOLI: (*_SPARE_AND, _cnot(3, 2), Gate(Op.UNAND, 0, 1, 3)),
    Op.CCZ: (*_SPARE_AND, Gate(Op.CZ, 3, 2, 3), Gate(Op.UNAND, 0, 1, 3)),
}
# Ry is Rz between these and their inverses.
_Y_TO_Z = (on_one_wire(Op.PHASE, -0.5), on_one_wire(Op.H))
_Z_TO_Y = tuple(gate.inverse() for gate in reversed(_Y_TO_Z))


@attrs.frozen
class WithSpare(CircuitBloq):
    """`body` beside one more work qubit, the wire `spare`, which it never touches."""

    body: CircuitBloq

    @property
    def spare(self) -> int:
        return self.body.signature.n_qubits()

    def registers(self) -> Registers:
        return self.body.signature

    def build(self, circuit: Circuit, **wires: Wires) -> None:
        spare = circuit.allocate(1)
        circuit.call(self.body, **wires)
        circuit.free(spare)


def has_toffolis(kinds: Iterable[Kind]) -> bool:
    """Whether any gate would take fewer T gates with a spare qubit."""
    return any(op in _BY_MEASUREMENT for op, _ in kinds)


class CliffordT:
    """The spellings for one circuit. Every distinct angle is synthesised once, here.

    A negative angle gets the mirror image of the positive one's gates, so that the two cancel
    exactly. No rotation is controlled, since the bloqs build those from CNOTs and plain rotations.
    The phase of each spelling is therefore a phase of the whole circuit.

    Args:
        kinds: The circuit's gates, from `gate_kinds`.
        error: The operator-norm error that each rotation may have.
        unitary: Undo an And by its mirror image, for 4 T, and not by measurement, for none.
        spare: A wire that is always zero, if not `unitary`. A Toffoli then takes 4 T and not 7.

    Attributes:
        spellings: The gates for each kind that is replaced, on its wires 0 to 2 and the spare, 3.
        kinds: The gates of the circuit once it is spelled out.
    """

    def __init__(
        self, kinds: Mapping[Kind, int], error: float, unitary: bool, spare: int | None = None
    ) -> None:
        self.spare = spare
        exact = _EXACT | {Op.UNAND: _UNAND} if unitary else _EXACT
        if spare is not None:
            exact = exact | _BY_MEASUREMENT
        self.spellings = {(op, value): exact[op] for op, value in kinds if op in exact}
        self._turns = _turns([kind for kind in kinds if kind[0] in (Op.RY, Op.PHASE)], error)
        self.spellings |= {kind: turn.gates for kind, turn in self._turns.items()}
        self._before, self._unitary = kinds, unitary
        self.kinds = self._spelled(kinds)

    def rewritten(self, gate: Gate) -> Iterable[Gate]:
        """The gates that take this one's place."""
        if (spelling := self.spellings.get((gate.op, gate.value))) is None:
            return (gate,)
        wires = [gate.a, gate.b, gate.c, *([] if self.spare is None else [self.spare])]
        return (_moved(each, wires) for each in spelling)

    def tally(self) -> Tally:
        """The counts of the file. A measurement includes its reset, and no Clifford is hidden."""
        tally = _tally(self.kinds)
        others = tally.t_gates + 2 * tally.measurements
        return tally._replace(cliffords=operations_in(self.kinds, self._unitary) - others)

    def summary(self) -> dict[str, Any]:
        """What was replaced and for how many T gates, and how the result differs from it."""
        groups = {
            "ands": (Op.AND, Op.UNAND),
            "toffolis": (Op.TOFFOLI, Op.CCZ),
            "rotations": (Op.RY, Op.PHASE),
        }
        summary: dict[str, Any] = {}
        for name, ops in groups.items():
            replaced = {kind: self._before[kind] for kind in self.spellings if kind[0] in ops}
            t_gates = _tally(self._spelled(replaced)).t_gates
            summary[name] = {"count": sum(replaced.values()), "t": t_gates}
        phase = sum(Fraction(turn.phase) * self._before[kind] for kind, turn in self._turns.items())
        return summary | {
            "worst_error": max((turn.error for turn in self._turns.values()), default=0.0),
            "global_phase": math.pi * float(phase % 2),
        }

    def _spelled(self, kinds: Mapping[Kind, int]) -> Counter[Kind]:
        spelled: Counter[Kind] = Counter()
        for kind, times in kinds.items():
            if kind not in self.spellings:
                spelled[kind] += times
            for gate in self.spellings.get(kind, ()):
                spelled[gate.op, gate.value] += times
        return spelled


def _turns(kinds: Iterable[Kind], error: float) -> dict[Kind, Synthesised]:
    """As `synthesised`, but for each Ry and power of Z in place of Rz."""
    angles = {
        (op, value): float(abs(value * (1 if op == Op.RY else math.pi))) for op, value in kinds
    }
    about_z, turns = synthesised(frozenset(angles.values()), error), {}
    for (op, value), angle in angles.items():
        turn = about_z[angle]
        if op == Op.PHASE:
            turn = turn._replace(phase=turn.phase - abs(value) / 2)
        elif turn.gates:
            turn = turn._replace(gates=(*_Y_TO_Z, *turn.gates, *_Z_TO_Y))
        turns[op, value] = turn.inverse() if value < 0 else turn
    return turns


def _tally(kinds: Mapping[Kind, int]) -> Tally:
    return total([(tally_of(*kind), times) for kind, times in kinds.items()])
