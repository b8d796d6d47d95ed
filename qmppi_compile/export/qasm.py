"""OpenQASM 2.0, streamed a gate at a time."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from bloqs.core.gates import Gate, Op
from bloqs.core.recording import Recording
from bloqs.core.stream import gate_stream
from qmppi_compile.export.clifford_t import CliffordT
from qmppi_compile.export.layout import KEY

MARK: str = f"// {KEY}: "

# Each takes the gate's three qubits, its angle and its classical bit.
_UNITARY = {
    Op.X: "x {0};\n",
    Op.CNOT: "cx {0},{1};\n",
    Op.TOFFOLI: "ccx {0},{1},{2};\n",
    Op.AND: "ccx {0},{1},{2};\n",
    Op.UNAND: "ccx {0},{1},{2};\n",
    Op.Z: "z {0};\n",
    Op.CZ: "cz {0},{1};\n",
    Op.CCZ: "h {2};\nccx {0},{1},{2};\nh {2};\n",
    Op.H: "h {0};\n",
    Op.RY: "ry({3}) {0};\n",
    Op.PHASE: "u1({3}) {0};\n",
    Op.ALLOCATE: "",
    Op.FREE: "",
}
# `if` tests a whole register, so every classical bit is a register of its own.
_MEASURED = _UNITARY | {
    Op.UNAND: "h {2};\nmeasure {2} -> m[0];\nreset {2};\nif(m==1) cz {0},{1};\n",
    Op.MEASURE: "h {0};\nmeasure {0} -> m{4}[0];\nreset {0};\n",
    Op.CZ_IF: "if(m{4}==1) cz {0},{1};\n",
}
_Z_IF = "if(m{4}==1) z {0};\n"
_POWERS_OF_Z = {0.25: "t", -0.25: "tdg", 0.5: "s", -0.5: "sdg", 1.0: "z", -1.0: "z"}


def qasm_text(
    recording: Recording,
    layout: Mapping[str, Any],
    unitary: bool,
    classical_bits: int,
    spelled: CliffordT | None,
    sign: Sequence[Op] = (),
) -> Iterator[str]:
    """The file in pieces. It uses one register, `q`, and only the gates of qelib1.inc.

    Args:
        sign: Gates on the first qubit that end the file, since the language has no global phase.
    """
    yield 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'
    yield from _comments(layout)
    yield f"qreg q[{recording.wire_count}];\n"
    if not unitary:
        yield "".join(f"creg m{bit}[1];\n" for bit in ["", *range(classical_bits)])
    names = [f"q[{number}]" for number in recording.qubit_numbers]
    texts = _UNITARY if unitary else _MEASURED
    spare = [] if spelled is None or spelled.spare is None else [names[spelled.spare]]
    slots = ["{0}", "{1}", "{2}", *spare]

    def line(gate: Gate) -> str:
        if spelled and gate.op == Op.PHASE:
            return f"{_POWERS_OF_Z[gate.value]} {slots[gate.a]};\n"
        text = _Z_IF if gate.op == Op.CZ_IF and gate.a == gate.b else texts[gate.op]
        value = _real(math.pi * gate.value if gate.op == Op.PHASE else gate.value)
        return text.format(slots[gate.a], slots[gate.b], slots[gate.c], value, int(gate.value))

    @cache
    def template(op: int, value: float, has_one_wire: bool) -> str:
        """The lines of any gate of this kind, with a slot for each of its qubits."""
        gate = Gate(Op(op), 0, 0 if has_one_wire else 1, 2, value)
        gates = spelled.spellings.get((gate.op, value), [gate]) if spelled else [gate]
        return "".join(map(line, gates))

    for chunk in gate_stream(recording, unitary):
        for op, (a, b, c), value in zip(*(column.tolist() for column in chunk)):
            yield template(op, value, a == b).format(names[a], names[b], names[c])
    yield from (_UNITARY[op].format("q[0]") for op in sign)


def _comments(layout: Mapping[str, Any]) -> Iterator[str]:
    yield f"// The {layout['oracle']} oracle of {json.dumps(layout['problem'])}.\n"
    yield "// Registers, most significant qubit first:\n"
    for name, register in layout["registers"].items():
        first, last = register["qubits"][0], register["qubits"][-1]
        span = f"q[{first}]" if first == last else f"q[{first}] to q[{last}]"
        yield f"//   {name} is {span}; {register['meaning']}\n"
        if "unit" in register:
            yield f"//     offset = {register['offset']!r}, unit = {register['unit']!r}\n"
    yield "// All other qubits are zero before and after.\n"
    yield f"{MARK}{json.dumps(layout, allow_nan=False)}\n"


def _real(value: float) -> str:
    """A float to its last bit. The grammar wants a decimal point, and PyZX reads no exponent."""
    return np.format_float_positional(value, trim="0")
