"""The leaf gates of every circuit, and their counts."""

from collections.abc import Sequence
from enum import IntEnum
from operator import mul
from typing import NamedTuple, TypeAlias


class Op(IntEnum):
    """A leaf gate. Controls come first and the target last.

    `AND` needs a target that is zero. `UNAND` needs one that holds the product of its controls,
    and clears it by measurement. `ALLOCATE` and `FREE` are no gates: they mark a wire that is zero.
    `MEASURE` reads a wire in the X basis into a classical bit and resets it, and `CZ_IF` applies CZ
    if that bit is set (Z, if both its wires are the same). `RY` has an angle and `PHASE` is Z to a
    power.
    """

    X = 0
    CNOT = 1
    TOFFOLI = 2
    AND = 3
    UNAND = 4
    Z = 5
    CZ = 6
    CCZ = 7
    ALLOCATE = 8
    FREE = 9
    MEASURE = 10
    CZ_IF = 11
    H = 12
    RY = 13
    PHASE = 14


ARITY = dict.fromkeys(Op, 1) | {
    **dict.fromkeys((Op.CNOT, Op.CZ, Op.CZ_IF), 2),
    **dict.fromkeys((Op.TOFFOLI, Op.AND, Op.UNAND, Op.CCZ), 3),
}
UNDONE_BY = {Op.AND: Op.UNAND, Op.UNAND: Op.AND, Op.ALLOCATE: Op.FREE, Op.FREE: Op.ALLOCATE}
#: On any one qubit, the product of these gates is −1. Every tool accepts them, unlike a phase.
MINUS_ONE = (Op.X, Op.Z) * 2


class Gate(NamedTuple):
    """One gate. Unused wires repeat the first; `value` is an angle, a power or a classical bit."""

    op: Op
    a: int
    b: int
    c: int
    value: float = 0.0

    @property
    def wires(self) -> tuple[int, ...]:
        return (self.a, self.b, self.c)[: ARITY[self.op]]

    def inverse(self) -> "Gate":
        if self.op in (Op.MEASURE, Op.CZ_IF):
            raise ValueError("a measurement has no mirror image; take the adjoint of its bloq")
        return Gate(UNDONE_BY.get(self.op, self.op), self.a, self.b, self.c, -self.value)


#: A gate without its wires: its `op` and its `value`. The bit that a CZ_IF reads is left out too.
Kind: TypeAlias = tuple[Op, float]


class Tally(NamedTuple):
    """Gate counts. `toffoli` counts And, Toffoli and CCZ; a measured un-And is a measurement.

    `signs` counts those gates, Clifford or not, that give a basis state a sign of its own.
    `marks` counts `ALLOCATE` and `FREE`, which are no gates but take a place in a stream.
    """

    toffoli: int = 0
    rotations: int = 0
    t_gates: int = 0
    measurements: int = 0
    cliffords: int = 0
    signs: int = 0
    marks: int = 0

    @property
    def gates(self) -> int:
        return sum(self) - self.signs - self.marks


class Census(NamedTuple):
    """The gate counts of a bloq, and its true peak of qubits, work qubits included."""

    toffoli: int
    rotations: int
    t_gates: int
    measurements: int
    cliffords: int
    qubits: int

    @property
    def gates(self) -> int:
        return sum(self) - self.qubits


_TALLIES = dict.fromkeys(Op, Tally(cliffords=1)) | {
    Op.TOFFOLI: Tally(toffoli=1),
    Op.AND: Tally(toffoli=1),
    Op.CCZ: Tally(toffoli=1, signs=1),
    Op.Z: Tally(cliffords=1, signs=1),
    Op.CZ: Tally(cliffords=1, signs=1),
    Op.UNAND: Tally(measurements=1),
    Op.MEASURE: Tally(measurements=1),
    Op.RY: Tally(rotations=1),
    Op.ALLOCATE: Tally(marks=1),
    Op.FREE: Tally(marks=1),
}


def tally_of(op: Op, value: float = 0.0) -> Tally:
    """The counts of one gate. A power of Z is a Clifford, a T gate or a rotation."""
    if op != Op.PHASE or (2 * value) % 1 == 0:
        return _TALLIES[op]
    return Tally(t_gates=1) if (4 * value) % 1 == 0 else Tally(rotations=1)


def total(parts: Sequence[tuple[Tally, int]]) -> Tally:
    """The sum of these counts, each taken so many times."""
    repeats = [times for _, times in parts]
    columns = zip(*(tally for tally, _ in parts))
    return Tally(*(sum(map(mul, column, repeats)) for column in columns))
