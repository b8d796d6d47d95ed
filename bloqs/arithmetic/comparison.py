"""Comparing an unsigned register with constants, and clamping it between them."""

from collections.abc import Sequence

import attrs
from qualtran import Side

from bloqs.arithmetic.adder import ConstantAdder, either, lowest_set_bit
from bloqs.core.recording import Circuit, Ports, Wires
from bloqs.interop.circuit_bloq import CircuitBloq, Registers, register


def at_least(circuit: Circuit, x: Sequence[int], constant: int) -> int:
    """A new wire that holds x ≥ constant. The Ands on the way to it stay in use."""
    if not 0 < constant < 1 << len(x):
        (result,) = circuit.allocate(1)
        if constant <= 0:
            circuit.x(result)
        return result
    start = lowest_set_bit(constant)
    if start == len(x) - 1:
        (result,) = circuit.allocate(1)
        circuit.cnot(x[start], result)
        return result
    result = x[start]
    for i in range(start + 1, len(x)):
        result = circuit.and_(result, x[i]) if constant >> i & 1 else either(circuit, result, x[i])
    return result


@attrs.frozen(cache_hash=True)
class AtLeast(CircuitBloq):
    """Write x ≥ constant into the new qubit `result`, for at most bits − 1 Toffolis.

    With `keep` the Ands stay as garbage, and the adjoint costs no Toffoli.
    """

    bits: int
    constant: int
    keep: bool = False

    def registers(self) -> Registers:
        return [register("x", self.bits), register("result", 1, Side.RIGHT)]

    def build(self, circuit: Circuit, x: Wires) -> Ports:
        if self.keep:
            return {"result": [at_least(circuit, x, self.constant)]}
        result = circuit.allocate(1)
        with circuit.undoable() as chain:
            outcome = at_least(circuit, x, self.constant)
        circuit.cnot(outcome, result[0])
        circuit.undo(chain)
        return {"result": result}


@attrs.frozen(cache_hash=True)
class Clamp(CircuitBloq):
    """Write min(max(x, low), high) − base, modulo 2^result_bits, into the new register `result`.

    It costs a comparison for each limit that can bind, and one And for each bit of the result.
    With `keep` the comparisons stay as garbage, and the adjoint costs no Toffoli.
    """

    bits: int
    low: int
    high: int
    result_bits: int
    base: int = 0
    keep: bool = False

    def __attrs_post_init__(self) -> None:
        if not 0 <= self.low <= self.high < 1 << self.bits:
            raise ValueError(f"[{self.low}, {self.high}] is no range of {self.bits} unsigned bits")

    def registers(self) -> Registers:
        return [register("x", self.bits), register("result", self.result_bits, Side.RIGHT)]

    def build(self, circuit: Circuit, x: Wires) -> Ports:
        lower = AtLeast(self.bits, self.low, self.keep)
        upper = AtLeast(self.bits, self.high + 1, self.keep)
        (inside,) = circuit.call(lower, x=x)["result"]
        (above,) = circuit.call(upper, x=x)["result"]
        circuit.cnot(above, inside)
        # The result starts as `low`, and each flag switches it to its own case.
        circuit.xor_constant(x, self.low)
        result = [circuit.and_(inside, bit) for bit in x[: self.result_bits]]
        circuit.xor_constant(x, self.low)
        result += circuit.allocate(self.result_bits - len(result))
        circuit.xor_constant(result, self.low)
        circuit.xor_constant(result, self.low ^ self.high, above)
        circuit.call(ConstantAdder(self.result_bits, -self.base, self.keep), target=result)
        if not self.keep:
            circuit.cnot(above, inside)
            circuit.call(upper.adjoint(), x=x, result=[above])
            circuit.call(lower.adjoint(), x=x, result=[inside])
        return {"result": result}
