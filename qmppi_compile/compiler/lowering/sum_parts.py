"""The parts of a sum, each with the term of the graph that is its `source`, and where it goes."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from flint import fmpq, fmpz

from bloqs.lookup import trees
from qmppi_compile.compiler.ir.graph import Term
from qmppi_compile.compiler.ir.program import Bits, Word
from qmppi_compile.compiler.lowering.layout import Alignment
from qmppi_compile.compiler.numbers.intervals import Interval
from qmppi_compile.compiler.numbers.rationals import HALF, ONE, over_one_denominator


@dataclass
class Multiple:
    """coefficient times one word, or two, each read about its register's midpoint."""

    coefficient: fmpq
    words: tuple[Word, ...]
    tolerance: float
    source: Term

    @property
    def factor(self) -> fmpq:
        """The coefficient on the words' integers."""
        return self.coefficient * math.prod(word.unit for word in self.words)

    @property
    def is_linear(self) -> bool:
        """Whether it is a multiple of one word, perhaps with a sign that one bit chooses."""
        return len(self.words) == 1 or min(len(word.bits) for word in self.words) == 1

    @property
    def bounds(self) -> Interval:
        x, y = (self.words[i].range.mapped(ONE, -self.words[i].centre) for i in (0, -1))
        if len(self.words) > 1:
            x = x.squared() if self.words[0] == self.words[1] else x.times(y)
        return x.mapped(self.coefficient)


@dataclass
class Entries:
    """`values[i]`, where i is the value of `tree` at the address.

    Entries of one `family` on one address share a lookup.
    """

    address: Bits
    tree: trees.Tree
    values: Sequence[fmpq]
    tolerance: float
    source: Term
    family: Hashable = None

    @cached_property
    def fractions(self) -> tuple[list[fmpz], fmpz]:
        """The values as whole numbers, which are far quicker to work on, over a denominator."""
        return over_one_denominator(self.values)

    @cached_property
    def bounds(self) -> Interval:
        numerators, denominator = self.fractions
        return Interval(fmpq(min(numerators), denominator), fmpq(max(numerators), denominator))

    def rounded(self, step: fmpq, shift: fmpq) -> tuple[list[int], Interval]:
        """The nearest whole number to (value + shift) / step for each, and what those miss by."""
        numerators, denominator = self.fractions
        (factor, start), whole = over_one_denominator(
            [1 / (step * denominator), shift / step + HALF]
        )
        integers, rests = zip(*(divmod(each * factor + start, whole) for each in numerators))
        misses = ((fmpq(end, whole) - HALF) * step for end in (min(rests), max(rests)))
        return list(map(int, integers)), Interval(*misses)


class Target(NamedTuple):
    """Where a sum goes.

    Attributes:
        into: A word and its coefficient: a term of the sum whose register is updated in place.
        stored: The result outlasts the stage; `accumulator` as in `Node`.
        inherited: If set, the error of the sum's operands. The register is then lifted by that and
            by its own error, so that it is never below the exact value.
        origin: If set, products read the register about this value, so its midpoint should be that
            or a simple step away.
        is_reused: Other steps are to have the same format, so it is laid out for all of its bounds.
        unit: If set, its unit is this.
        most_bits: If set, it takes no bit past these to make its constant cheaper.
    """

    alignment: Alignment = Alignment.FREE
    into: tuple[Word, fmpq] | None = None
    stored: bool = False
    accumulator: bool = False
    inherited: float | None = None
    origin: fmpq | None = None
    is_reused: bool = False
    unit: fmpq | None = None
    most_bits: int | None = None
