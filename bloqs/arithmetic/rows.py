"""Sums of shifted rows: the form that sums, constant multiples, products and squares all take.

Read an n-bit register about its midpoint: x − (2^n − 1)/2 = Σ ±2^i/2, one sign for each bit.
Negation is then a complement, and costs nothing. A product is one add-or-subtract row for each bit
of one factor (after Litinski, arXiv:2410.00899), and needs no sign extension and no correction.
Dropping a row's low bits truncates it without bias.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import attrs
from qualtran import Side

from bloqs.arithmetic.adder import Adder, ConstantAdder, negate
from bloqs.core.recording import Circuit, Ports
from bloqs.interop.circuit_bloq import CircuitBloq, Registers, register

# One object for all equal adders, so that its recording and its adjoint are found at once.
_shared_adder = lru_cache(maxsize=1 << 14)(Adder)


class BitRow(NamedTuple):
    """The operand bits `source`, times 2^column.

    They are complemented if `complement`, and again if the operand bit `flip` is set.
    """

    source: tuple[int, ...]
    column: int
    complement: bool = False
    flip: int | None = None

    @property
    def largest(self) -> int:
        return ((1 << len(self.source)) - 1) << self.column


def placed(rows: Sequence[BitRow], bits: int, fresh: bool) -> Iterator[tuple[BitRow, int | None]]:
    """Each row, with the column below which its carries end; None if it lands on zeros.

    Into a fresh register the rows go smallest first, so that no carry travels far.
    """
    total = 0 if fresh else 1 << bits
    for row in sorted(rows, key=lambda row: row.largest):
        if row.column < bits:
            overlaps = total >> row.column
            total += row.largest
            yield row, min(bits, total.bit_length()) if overlaps else None


@attrs.frozen(cache_hash=True)
class AddRows(CircuitBloq):
    """Add rows of operand bits, and a constant, to `target` modulo 2^target_bits.

    Attributes:
        fresh: The target is a new register.
        keep: Keep up to this many carries as garbage. Each saves the adjoint one Toffoli.
        few_qubits: Use the adders that need the fewest work qubits.

    Registers:
        operands: The bits that the rows refer to, by place from the least significant.
        target: The total.
    """

    operand_bits: int
    target_bits: int
    rows: tuple[BitRow, ...]
    constant: int = 0
    fresh: bool = True
    keep: int = 0
    few_qubits: bool = False

    def registers(self) -> Registers:
        side = Side.RIGHT if self.fresh else Side.THRU
        return [register("operands", self.operand_bits), register("target", self.target_bits, side)]

    def build(
        self, circuit: Circuit, operands: Sequence[int] = (), target: Sequence[int] = ()
    ) -> Ports:
        # A fresh total grows only as far as the rows so far can carry.
        total = list(target)
        keepable = self.keep  # The carries that may still stay as garbage.
        for row, end in placed(self.rows, self.target_bits, self.fresh):
            source = [operands[i] for i in row.source[: self.target_bits - row.column]]
            flip = [] if row.flip is None else [operands[row.flip]]
            top = row.column + len(source) if end is None else end
            total += circuit.allocate(max(0, top - len(total)))
            span = total[row.column : top]
            if end is None:
                circuit.copy(source, span)
                negate(circuit, span, row.complement, flip)
                continue
            keep = 0 < len(span) - 1 <= keepable
            if keep:
                keepable -= len(span) - 1
            style = row.complement, bool(flip), keep, self.few_qubits
            adder = _shared_adder(len(source), len(span), *style)
            circuit.call(adder, source=source, flip=flip, target=span)
        untouched = not total
        total += circuit.allocate(self.target_bits - len(total))
        if untouched:
            circuit.xor_constant(total, self.constant)
        elif self.constant % (1 << self.target_bits):
            constant = ConstantAdder(self.target_bits, self.constant)
            keep = 0 < constant.toffolis <= keepable
            circuit.call(attrs.evolve(constant, keep=keep), target=total)
        return {"target": total}
