"""Ripple-carry addition of unsigned integers.

A carry costs one Toffoli on a new qubit (Gidney, arXiv:1709.06648) or two in place (Cuccaro et al.,
arXiv:quant-ph/0410184). One that is kept is undone for nothing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import attrs

from bloqs.core.recording import Circuit, Wires
from bloqs.interop.circuit_bloq import CircuitBloq, Registers, register


@attrs.frozen(cache_hash=True)
class Adder(CircuitBloq):
    """Add `source`, or its complement, to `target` modulo 2^target_bits.

    It costs target_bits − 1 Toffolis, and as many work qubits. With `keep` the carries stay as
    garbage, and the adjoint costs no Toffoli. With `few_qubits` they are made in place, as far
    as the source goes: twice the Toffolis there, and one work qubit.

    Registers:
        source: No wider than the target.
        flip: Only if `switched`. The source is complemented when this is set, so that about its
            midpoint the source is added or subtracted.
        target: The running total.
    """

    source_bits: int
    target_bits: int
    complement: bool = False
    switched: bool = False
    keep: bool = False
    few_qubits: bool = False
    common = True

    def __attrs_post_init__(self) -> None:
        if not 0 < self.source_bits <= self.target_bits:
            raise ValueError(f"cannot add {self.source_bits} bits into {self.target_bits}")

    def registers(self) -> Registers:
        return [
            register("source", self.source_bits),
            register("flip", int(self.switched)),
            register("target", self.target_bits),
        ]

    def build(
        self, circuit: Circuit, source: Wires, target: Wires, flip: Sequence[int] = ()
    ) -> None:
        negate(circuit, source, self.complement, flip)
        count = len(target) - 1
        is_in_place = self.few_qubits and not self.keep and len(source) > 2
        in_place = min(len(source), count) - 1 if is_in_place else 0
        add(circuit, source, target, Carries(count, in_place, count if self.keep else 0))
        negate(circuit, source, self.complement, flip)


def negate(circuit: Circuit, wires: Wires, always: bool, controls: Sequence[int]) -> None:
    """Complement the wires if `always`, and again for each control that is set."""
    if always:
        circuit.complement(wires)
    for control in controls:
        circuit.complement(wires, control)


def lowest_set_bit(value: int) -> int:
    return (value & -value).bit_length() - 1


def carry_of(circuit: Circuit, a: int, b: int, c: int | None = None) -> int:
    """A new wire with the carry of a + b + c: c ^ ((a ^ c) & (b ^ c)). a and b stay XORed by c."""
    if c is None:
        return circuit.and_(a, b)
    circuit.copy((c, c), (a, b))
    carry = circuit.and_(a, b)
    circuit.cnot(c, carry)
    return carry


class Carries(NamedTuple):
    """The carries of one addition: how many, and how many are made in place or are kept."""

    number: int
    in_place: int = 0
    kept: int = 0


def add(circuit: Circuit, source: Wires, target: Wires, carries: Carries) -> Wires:
    """Add the source to the target, and return the target with its carry out, if that is counted.

    The carries in place are those just above the first, and the kept ones are the highest.
    """
    chain: Wires = []
    for i, bit in enumerate(target[: carries.number]):
        if not 0 < i < len(source):
            chain.append(circuit.and_(chain[-1] if i else source[0], bit))
        elif i <= carries.in_place:
            circuit.copy((chain[-1], chain[-1]), (source[i], bit))
            circuit.toffoli(source[i], bit, chain[-1])
            chain.append(chain[-1])
        else:
            chain.append(carry_of(circuit, source[i], bit, chain[-1]))
    grows = carries.number == len(target)
    if not grows:
        for addend in (*chain[-1:], *source[carries.number : len(target)]):
            circuit.cnot(addend, target[-1])
    for i in reversed(range(carries.number)):
        has_both = 0 < i < len(source)
        addend = source[i] if i < len(source) else chain[i - 1]
        if 0 < i <= carries.in_place:
            circuit.toffoli(addend, target[i], chain[i])
        elif i < carries.number - grows - carries.kept:
            if has_both:
                circuit.cnot(chain[i - 1], chain[i])
            circuit.unand(addend, target[i], chain[i])
        if has_both:
            circuit.cnot(chain[i - 1], addend)
        circuit.cnot(addend, target[i])
    return target + chain[-1:] if grows else target


@attrs.frozen(cache_hash=True)
class ConstantAdder(CircuitBloq):
    """Add a classical constant to `target` modulo 2^bits, for at most bits − 2 Toffolis.

    With `keep` the carries stay as garbage, and the adjoint costs no Toffoli.
    """

    bits: int
    constant: int
    keep: bool = False

    @property
    def toffolis(self) -> int:
        constant = self.constant % (1 << self.bits)
        return max(self.bits - lowest_set_bit(constant) - 2, 0) if constant else 0

    def registers(self) -> Registers:
        return [register("target", self.bits)]

    def build(self, circuit: Circuit, target: Wires) -> None:
        constant = self.constant % (1 << self.bits)
        if not constant:
            return
        # Nothing changes below the lowest 1, and that bit of the target is its own carry out.
        start = lowest_set_bit(constant)
        carries = {start + 1: target[start]}
        for i in range(start + 1, self.bits - 1):
            gate = either if constant >> i & 1 else Circuit.and_
            carries[i + 1] = gate(circuit, carries[i], target[i])
        for i in reversed(range(start + 1, self.bits)):
            if i + 1 in carries and not self.keep:
                undo = _undo_either if constant >> i & 1 else Circuit.unand
                undo(circuit, carries[i], target[i], carries[i + 1])
            circuit.cnot(carries[i], target[i])
            circuit.xor_constant([target[i]], constant >> i)
        circuit.x(target[start])


def either(circuit: Circuit, a: int, b: int) -> int:
    """A new wire that holds a OR b."""
    circuit.x(a, b)
    result = circuit.and_(a, b)
    circuit.x(a, b, result)
    return result


def _undo_either(circuit: Circuit, a: int, b: int, target: int) -> None:
    circuit.x(a, b, target)
    circuit.unand(a, b, target)
    circuit.x(a, b)
