"""Arithmetic on w-bit words with a binary point, with a bound on the error of each result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from flint import fmpq

from bloqs import CircuitBloq
from bloqs.arithmetic.fixed_point import FixedAdd
from bloqs.arithmetic.products import FixedConstantMultiply, FixedMultiply, FixedSquare
from bloqs.arithmetic.rows import AddRows
from qmppi_compile.compiler.errors import NarrowWidthError
from qmppi_compile.compiler.ir.program import Bits, Instruction, Word
from qmppi_compile.compiler.lowering.emitter import Emitter
from qmppi_compile.compiler.numbers.intervals import Interval
from qmppi_compile.compiler.numbers.rationals import (
    HALF,
    ONE,
    ZERO,
    exponent_of,
    mantissa_of,
    nearest,
    power_of_two,
    rational,
)

# If a unit that is doubled this often still does not hold a value, its error grows with the unit.
_MOST_DOUBLINGS = 6


class Entry(NamedTuple):
    """An instruction, its stage, and whether its size follows the word width."""

    instruction: Instruction
    stage: int
    on_words: bool


@dataclass
class KeepingEmitter(Emitter):
    """Stores every result, so that each is computed once and uncomputed once.

    Attributes:
        on_words: Whether the instructions now being emitted act on w-bit words.
    """

    adder: type[AddRows] = AddRows
    on_words: bool = True
    entries: list[Entry] = field(default_factory=list)

    def emit(
        self, bloq: CircuitBloq, label: str, reads: Mapping[str, Bits], **sizes: int
    ) -> Instruction:
        instruction = self.temporary(bloq, label, reads, **sizes)
        self.store(instruction, False, () if sizes else reads["target"])
        return instruction

    def temporary(
        self, bloq: CircuitBloq, label: str, reads: Mapping[str, Bits], **sizes: int
    ) -> Instruction:
        instruction = super().emit(bloq, label, reads, **sizes)
        self.entries.append(Entry(instruction, len(self.stages) - 1, self.on_words))
        return instruction

    def store(self, instruction: Instruction, accumulator: bool, updates: Bits = ()) -> None:
        if instruction.register is None:
            super().store(instruction, accumulator, updates)


class Part(NamedTuple):
    """coefficient · word, which is within `error` of what it stands for."""

    coefficient: fmpq
    word: Word
    error: fmpq
    label: str


class Words:
    """Emits arithmetic on words of one width.

    A word's unit is a power of two, and its register is biased: two's complement with the sign bit
    complemented, so that comparisons and tables read it as an unsigned integer.
    """

    def __init__(self, emitter: KeepingEmitter, width: int) -> None:
        self.emitter, self.width = emitter, width
        self.bias = 1 << width - 1
        self._products: dict[tuple[frozenset[Bits], CircuitBloq], Bits] = {}
        self._widened: dict[tuple[Bits, int, int], tuple[Word, fmpq]] = {}

    def word(self, bits: Bits, unit: fmpq, bounds: Interval) -> Word:
        return Word(bits, unit, -unit * self.bias, 0, 2 * self.bias - 1).within(bounds)

    def is_word(self, x: Word) -> bool:
        binary = mantissa_of(x.unit) == 1 and x.offset == -x.unit * self.bias
        return len(x.bits) == self.width and binary

    def unit_for(
        self, bounds: Interval, error: Callable[[fmpq], fmpq], label: str, least: fmpq = ZERO
    ) -> fmpq:
        """The finest unit at which a word holds `bounds`, widened by the error at that unit."""
        size = max(bounds.magnitude, error(ZERO)) or ONE
        unit = max(power_of_two(exponent_of(size)) / self.bias, least)
        for _ in range(_MOST_DOUBLINGS):
            low, high = bounds.widened(error(unit))
            if -unit * self.bias <= low and high <= unit * (self.bias - 1):
                return unit
            unit *= 2
        raise NarrowWidthError(
            f"width {self.width} is too small for {label}: its rounding errors alone overflow a "
            f"word. Use a width of at least {self.width + 4}, or give an accuracy instead."
        )

    def widened(self, x: Word, label: str) -> tuple[Word, fmpq]:
        """Any register as a word, with the error of that."""
        if self.is_word(x):
            return x, ZERO
        key = x.bits, x.low, x.high
        if key not in self._widened:
            self._widened[key] = self.total([Part(ONE, x, ZERO, label)], ZERO, x.range, label)
        return self._widened[key]

    def product(self, coefficient: fmpq, x: Word, y: Word, label: str) -> Part:
        (a, a_error), (b, b_error) = self.widened(x, label), self.widened(y, label)
        unit, reads = a.unit * b.unit * 2 * self.bias, {"x": a.bits, "y": b.bits}
        bounds = a.range.squared() if a == b else a.range.times(b.range)
        bloq: FixedMultiply | FixedSquare = FixedMultiply(self.width, biased=True)
        if a.bits == b.bits:
            bloq, reads = FixedSquare(self.width, 1, biased=True), {"x": a.bits}
            if 2 * bounds.magnitude / unit + rational(bloq.error) < self.bias - 1:
                unit /= 2
            else:
                bloq = FixedSquare(self.width, biased=True)
        key = frozenset((a.bits, b.bits)), bloq
        if key not in self._products:
            made = self.emitter.emit(bloq, label, reads, result=self.width)
            self._products[key] = made.makes["result"]
        error = unit * rational(bloq.error)
        word = self.word(self._products[key], unit, bounds.widened(error))
        error += a_error * b.range.magnitude + b_error * x.range.magnitude
        return Part(coefficient, word, abs(coefficient) * error, label)

    def _scaled(self, part: Part) -> tuple[Part, fmpq]:
        """The part as ± a power of two times a word, and a constant."""
        coefficient, x, error, label = part
        if self.is_word(x) and mantissa_of(coefficient) == 1:
            return part, ZERO
        x, lost = x.coarsened(len(x.bits) - self.width)
        bits = len(x.bits)
        zero = x.value(1 << bits - 1)
        bounds = x.range.mapped(coefficient, -coefficient * zero)
        ulps = rational(FixedConstantMultiply(self.width, Fraction(0), bits).error)
        factor = coefficient * x.unit / (1 << self.width - bits)
        least = power_of_two(-exponent_of(1 / factor))
        unit = self.unit_for(bounds, lambda unit: unit * ulps, label, least)
        constant = Fraction(int((factor / unit).p), int((factor / unit).q))
        bloq = FixedConstantMultiply(self.width, constant, bits, biased=True)
        made = self.emitter.emit(bloq, label, {"x": x.bits}, result=self.width)
        word = self.word(made.makes["result"], unit, bounds.widened(unit * ulps))
        error += abs(coefficient) * lost + unit * ulps
        return Part(ONE, word, error, label), coefficient * zero

    def total(
        self,
        parts: Sequence[Part],
        constant: fmpq,
        bounds: Interval,
        label: str,
        least_unit: fmpq = ZERO,
        above: fmpq | None = None,
    ) -> tuple[Word, fmpq]:
        """A new word that holds the constant plus the parts, and its error.

        Partial sums may wrap around: only the total must fit.

        Args:
            bounds: Holds the sum that the parts stand for.
            above: If given, the word errs upward: it is at least that sum plus this much.
        """
        addends, own = [], Interval(ZERO, ZERO)
        for part in parts:
            addend, offset = self._scaled(part)
            addends.append(addend)
            constant += offset
            own = own.plus(addend.word.range.mapped(addend.coefficient))
        inherited = sum((addend.error for addend in addends), ZERO)
        bounds = bounds.widened(inherited).within(own.mapped(ONE, constant))
        steps = [addend.coefficient * addend.word.unit for addend in addends]

        def losses(unit: fmpq) -> list[fmpq]:
            """Half of what each shift can drop. The constant makes that up."""
            return [max(unit - abs(step), ZERO) * (HALF if step > 0 else -HALF) for step in steps]

        def rounding(unit: fmpq) -> fmpq:
            return sum(map(abs, losses(unit)), unit / 2)

        def lift(unit: fmpq) -> fmpq:
            return ZERO if above is None else above + inherited + rounding(unit)

        unit = self.unit_for(bounds, lambda unit: rounding(unit) + lift(unit), label, least_unit)
        start = sum(losses(unit), constant + lift(unit))
        loaded = (nearest(start / unit) + self.bias) % (2 * self.bias)
        bits = self.emitter.add_rows([], loaded, self.width, label).makes["target"]
        for addend, step in zip(addends, steps):
            bloq = FixedAdd(self.width, exponent_of(step / unit), bool(step < 0), biased=True)
            self.emitter.emit(bloq, addend.label, {"x": addend.word.bits, "target": bits})
        error = sum(map(abs, losses(unit)), lift(unit)) + abs(nearest(start / unit) * unit - start)
        return self.word(bits, unit, bounds.widened(error)), inherited + error
