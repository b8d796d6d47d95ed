"""What lowering produces: number formats on numbered bits, and the bloqs that act on them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from flint import fmpq

from bloqs import CircuitBloq
from qmppi_compile.compiler.numbers.intervals import Interval
from qmppi_compile.compiler.numbers.rationals import added, nearest

Bits: TypeAlias = tuple[int, ...]


def bits_text(bits: Bits) -> str:
    """Numbered bits with their runs shortened, as b4..7+b12."""
    runs: list[list[int]] = []
    for bit in bits:
        if runs and bit == runs[-1][-1] + 1:
            runs[-1][1:] = [bit]
        else:
            runs.append([bit])
    return "+".join("b" + "..".join(map(str, run)) for run in runs)


class Word(NamedTuple):
    """A number in a register: offset + unit · X, where X is `bits` as an unsigned integer.

    Bits are least significant first. X stays in [low, high] unless a guard has tripped.
    """

    bits: Bits
    unit: fmpq
    offset: fmpq
    low: int
    high: int

    def value(self, integer: int) -> fmpq:
        return self.offset + self.unit * integer

    def place(self, value: fmpq) -> fmpq:
        """The X, whole or not, that stands for a value."""
        place = (value - self.offset) / self.unit
        whole = fmpq(nearest(place))
        return whole if added(self.unit * whole, added(self.offset, -value)) == 0 else place

    @property
    def range(self) -> Interval:
        return Interval(self.value(self.low), self.value(self.high))

    @property
    def centre(self) -> fmpq:
        return self.offset + self.unit * ((1 << len(self.bits)) - 1) / 2

    def within(self, bounds: Interval) -> "Word":
        """The same word, known to lie in `bounds`."""
        first, last = Interval(*map(self.place, bounds)).whole_numbers()
        low = min(max(self.low, first), self.high)
        return self._replace(low=low, high=max(low, min(self.high, last)))

    def scaled(self, factor: fmpq) -> "Word":
        """The same register, read as a positive multiple of its value."""
        return self._replace(unit=self.unit * factor, offset=self.offset * factor)

    def less(self, amount: fmpq) -> "Word":
        """The same register, read as its value less a constant."""
        return self._replace(offset=added(self.offset, -amount)) if amount else self

    def coarsened(self, dropped: int) -> tuple["Word", fmpq]:
        """The word without its lowest bits, which count as half set, and the error of that."""
        dropped = max(0, min(dropped, len(self.bits) - 1))
        error = self.unit * ((1 << dropped) - 1) / 2
        unit, ends = self.unit * (1 << dropped), (self.low >> dropped, self.high >> dropped)
        return Word(self.bits[dropped:], unit, self.offset + error, *ends), error


class Share(NamedTuple):
    """A term that an instruction works for: its node's number, its label, and its part's size."""

    node: int
    label: str
    bits: int = 1


@dataclass(eq=False, repr=False)
class Instruction:
    """One bloq on numbered bits.

    Attributes:
        reads, makes: The bits of its THRU registers, and of its RIGHT registers.
        needs: The instructions that last wrote what it reads.
        register: For a stored value, the number of its register, which updates in place keep.
            None for a temporary, which is uncomputed once it has been used.
        parameter: Set if it loads a classical constant that is bound later: its key and format.
        shares: Those to which its Toffolis are billed.
    """

    bloq: CircuitBloq
    reads: Mapping[str, Bits]
    makes: Mapping[str, Bits]
    label: str
    needs: Sequence["Instruction"]
    register: int | None = None
    accumulator: bool = False
    parameter: tuple[Hashable, Word] | None = None
    shares: tuple[Share, ...] = ()

    @property
    def made_bits(self) -> Bits:
        return tuple(bit for bits in self.makes.values() for bit in bits)

    @property
    def size(self) -> int:
        return sum(map(len, self.makes.values()))

    def __repr__(self) -> str:
        def listed(ports: Mapping[str, Bits]) -> str:
            return ", ".join(f"{name}={bits_text(bits)}" for name, bits in ports.items() if bits)

        call = f"{type(self.bloq).__name__}({listed(self.reads)})"
        return f"{listed(self.makes)} <- {call}" if self.makes else call

    def loaded(self, values: Mapping[Hashable, fmpq]) -> int:
        """The integer that a parameter's instruction loads."""
        assert self.parameter is not None
        key, word = self.parameter
        return min(max(nearest(word.place(values[key])), word.low), word.high)


@dataclass(frozen=True)
class Program:
    """The forward computation.

    Attributes:
        inputs: The bits that exist at the start, least significant first.
        stages: The instructions that store values, stage by stage. They lead to the temporaries.
        veto: A bit that is set if a guard tripped, or nothing.
        paper_model: The default schedule then spends no qubits on saving Toffolis.
        measured: Its words are as short as a measurement allows, and not as a proof needs.
    """

    inputs: Bits
    stages: Sequence[Sequence[Instruction]]
    result: Word
    veto: Bits = ()
    paper_model: bool = False
    measured: bool = False
