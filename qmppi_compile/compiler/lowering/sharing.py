"""The optimising lowering, with the like sums of a run of steps lowered once."""

from collections.abc import Hashable
from itertools import chain
from typing import Any

from flint import fmpq

from qmppi_compile.compiler.ir.graph import ClipTerm, Node
from qmppi_compile.compiler.ir.program import Bits, Word
from qmppi_compile.compiler.lowering.layout import Alignment
from qmppi_compile.compiler.lowering.optimizing import OptimizingLowering
from qmppi_compile.compiler.lowering.sum_parts import Target
from qmppi_compile.compiler.lowering.tables import format_of
from qmppi_compile.compiler.lowering.walk import Made
from qmppi_compile.compiler.numbers.intervals import Interval
from qmppi_compile.compiler.numbers.rationals import key_of, mantissa_of
from qmppi_compile.compiler.precision.allocation import Allocation
from qmppi_compile.compiler.precision.runs import DENSE, Group
from qmppi_compile.compiler.precision.slopes import Curves


class SharingLowering(OptimizingLowering):
    """The nodes of a group have the range of the whole group, and if they can its format too.

    So their readers are given the same task step after step. A sum is lowered the first time, and
    its calls to the emitter are repeated wherever all that it depends on is the same.
    """

    def __init__(self, allocation: Allocation, input_bits: int) -> None:
        super().__init__(allocation, input_bits)
        # A sum on the grid is lifted by what its own bounds allow for, so it shares nothing.
        self._groups = {node: each for node, each in allocation.groups.items() if not node.on_grid}
        self._templates: dict[Hashable, tuple[Bits, list[Any], Made]] = {}
        self._units: dict[Group, fmpq] = {}
        self._narrowed: dict[Hashable, Word] = {}
        self._word_formats: dict[Node, Hashable] = {}

    def sum(self, node: Node, bounds: Interval, curves: Curves) -> Made:
        if (group := self._groups.get(node)) is None:
            return super().sum(node, bounds, curves)
        operands = [operand for term in node.terms for operand in term.operands]
        bits = tuple(chain.from_iterable(self.ledger[x].word.bits for x in operands))
        # A group's bounds differ only in their margin, so one end tells them apart.
        task = group, key_of(bounds.high), group.variants[node], *curves.values()
        key = *task, *self._inputs_of(operands, bits)
        if key in self._templates:
            old_bits, calls, made = self._templates[key]
            self.emitter.repeat(calls, new_bits := dict(zip(old_bits, bits)))
            word = made.word._replace(bits=tuple(new_bits[bit] for bit in made.word.bits))
            return made._replace(word=word)
        first_call = len(self.emitter.calls)
        made = super().sum(node, bounds, curves)
        self._units.setdefault(group, made.word.unit)
        self._templates[key] = bits, self.emitter.calls[first_call:], made
        return made

    def _inputs_of(self, operands: list[Node], bits: Bits) -> list[Hashable]:
        """All that the gates of a sum depend on in its operands."""
        found: list[Hashable] = []
        for x in operands:
            if x not in self._word_formats:
                word = self.ledger[x].word
                self._word_formats[x] = format_of(word), self.emitter.is_temporary(word.bits[-1:])
            found.append(self._word_formats[x])
        # Two operands can be views of one register.
        if len(set(bits)) < len(bits):
            places = dict(zip(bits, range(len(bits))))
            found.append(tuple(map(places.__getitem__, bits)))
        return found

    def widened(self, node: Node, deviation: float) -> Interval:
        if (group := self._groups.get(node)) is None:
            return super().widened(node, deviation)
        return group.range.widened(group.margin(deviation))

    def narrowed(self, node: Node, word: Word, deviation: float) -> Word:
        if (group := self._groups.get(node)) is None:
            return super().narrowed(node, word, deviation)
        if not isinstance(node.sole_term, ClipTerm):
            # The ends of a clip are its limits. Others differ a little from step to step.
            word = Word(word.bits, word.unit, word.offset, 0, (1 << len(word.bits)) - 1)
        key = group, group.margin(deviation), format_of(word)
        if key not in self._narrowed:
            self._narrowed[key] = super().narrowed(node, word, deviation)
        return Word(word.bits, *self._narrowed[key][1:])

    def target(self, node: Node) -> Target:
        """A free offset would move with every step, and its readers' gates with it."""
        target = super().target(node)
        group = self._groups.get(node)
        is_widely_read = node.stored or len(self.graph.users[node]) >= DENSE
        is_free = target.alignment == Alignment.FREE and not is_widely_read
        # The unit of a state that decays in place changes at every step in any case.
        drifts = target.into and mantissa_of(target.into[1]) != 1
        if group is None or is_free or drifts:
            return target
        unit = self._units.get(group)
        return target._replace(alignment=Alignment.CENTRED, is_reused=True, unit=unit)
