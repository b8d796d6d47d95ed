"""The paper's model: w-bit words with a binary point, and general arithmetic on them throughout.

The same bloqs are emitted at every w, in another size. `oracles.symbolic` rests on that.
Values that are whole numbers by nature (noise bits, tests, table cells) stay short exact integers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from flint import fmpq

from bloqs.arithmetic.comparison import Clamp
from bloqs.arithmetic.rows import AddRows, BitRow
from bloqs.lookup import trees
from qmppi_compile.compiler.approximation.curves import Curve
from qmppi_compile.compiler.errors import NarrowWidthError
from qmppi_compile.compiler.ir.graph import (
    ClipTerm,
    FunctionTerm,
    Given,
    Linear,
    Node,
    Ordering,
    Product,
    TableTerm,
)
from qmppi_compile.compiler.ir.lowered import OUTWARD, Lowered
from qmppi_compile.compiler.ir.program import Word
from qmppi_compile.compiler.lowering.optimizing import OptimizingLowering
from qmppi_compile.compiler.lowering.tables import table_entries
from qmppi_compile.compiler.lowering.walk import Made
from qmppi_compile.compiler.numbers.intervals import Interval
from qmppi_compile.compiler.numbers.rationals import (
    ONE,
    ZERO,
    as_float,
    ceil,
    exponent_of,
    floor,
    nearest,
    rational,
    shown,
)
from qmppi_compile.compiler.paper_model.functions import evaluate
from qmppi_compile.compiler.paper_model.words import Entry, KeepingEmitter, Part, Words
from qmppi_compile.compiler.precision.allocation import Allocation, Allocator
from qmppi_compile.compiler.precision.budget import Budget
from qmppi_compile.compiler.precision.slopes import Curves

# At an infinite slope, this many units of a word are cut from the end of a function's range.
_TRIMMED_UNITS = 256


@dataclass(frozen=True)
class PaperLowered(Lowered):
    """A program in the paper's model.

    Attributes:
        entries: Every instruction.
        flips: An estimate of the share of rollouts that come within rounding of a jump.
    """

    entries: Sequence[Entry]
    flips: float


def allocate_words(ordering: Ordering, budget: Budget, curves: Curves) -> Allocation:
    """As usual, but a function that is undefined somewhere always has its variable clamped."""
    assert budget.width is not None
    units = 1 << budget.width

    def trim_tolerance(term: FunctionTerm) -> float:
        """At an infinite slope, give up a few units of the range: a word resolves no less."""
        low, high = whole = term.operands[0].expr.range
        cut = min(whole.magnitude * fmpq(_TRIMMED_UNITS, units), whole.length / 4)
        ends = Interval(low, low + cut), Interval(high - cut, high)
        return max(as_float(term.formula.bounds(each).length) for each in ends)

    allocation = Allocator(ordering, budget, curves, {}, trim_tolerance).allocate(None)
    clamped = {
        term: replace(curve, clamped=True) if curve.formula.is_partial else curve
        for term, curve in allocation.curves.items()
    }
    return replace(allocation, curves=clamped)


class PaperLowering(OptimizingLowering):
    """Lowers to the fixed-point bloqs. Exact integers are lowered as the optimiser lowers them."""

    emitter: KeepingEmitter
    emitter_type = KeepingEmitter

    def __init__(self, allocation: Allocation, input_bits: int) -> None:
        super().__init__(allocation, input_bits)
        self.emitter.shares_lookups = False
        assert self.width is not None
        self.words = Words(self.emitter, self.width)

    def run(self) -> PaperLowered:
        found = super().run()
        flips = sum(
            density * self.ledger[node.operands[0]].deviation
            for node, density in self.allocation.densities.items()
        )
        return PaperLowered(
            replace(found.program, paper_model=True),
            found.ledger,
            found.jumps,
            found.proved_for,
            self.emitter.entries,
            flips * self.graph.stages if self.budget.sampled else flips,
        )

    def lower(self, node: Node) -> None:
        size = node.expr.range.magnitude * abs(node.holds.scale) if node.holds else ZERO
        if size >= self.words.bias:
            raise self._too_narrow(node, node.name, size)
        self.emitter.on_words = not all(each.exact for each in (node, *node.operands))
        super().lower(node)
        if node.accumulator:
            self.emitter.writer(self.word(node).bits).accumulator = True

    def _too_narrow(self, node: Node, name: str, size: fmpq) -> NarrowWidthError:
        needed = ceil(size).bit_length() + 1
        return NarrowWidthError(
            f"width {self.width} is too small for {name}: at step {node.stage} it reaches "
            f"{shown(size)}, which needs {needed} integer bits with the sign. "
            f"Use a width of at least {needed + 8}, or give an accuracy instead."
        )

    def sum(self, node: Node, bounds: Interval, curves: Curves) -> Made:
        if node.exact:
            return super().sum(node, bounds, curves)
        parts, approximation = [], ZERO
        for term in node.terms:
            words = [self.word(operand) for operand in term.operands]
            if isinstance(term, Linear):
                parts.append(Part(term.coefficient, words[0], ZERO, term.label))
            elif isinstance(term, Product):
                parts.append(self.words.product(term.coefficient, words[0], words[1], term.label))
            elif isinstance(term, TableTerm):
                parts.append(self._table(term, words))
            else:
                assert isinstance(term, FunctionTerm)
                part, misfit = self._function(term, curves[term], words[0])
                parts.append(part)
                approximation += misfit
        least, above = ZERO, None
        if node.on_grid:
            # The sign bit must be a whole number's, and a tie must not fall below its jump.
            least = fmpq(1, self.words.bias)
            above = bounds.high - node.expr.range.high if self.tied_users(node) else None
        label = node.expr.label
        word, error = self.words.total(parts, node.constant, bounds, label, least, above)
        if node.on_grid and word.unit >= 1:
            raise self._too_narrow(node, node.terms[0].label, word.range.magnitude)
        return Made(word, float(error) * OUTWARD, float(approximation))

    def _table(self, term: TableTerm, cells: Sequence[Word]) -> Part:
        entries = table_entries(term, cells, 0.0)
        bounds, words = Interval.around(entries.values), self.words
        unit = words.unit_for(bounds, lambda unit: unit / 2, term.label)
        tree = _relabelled(entries.tree, [nearest(v / unit) + words.bias for v in entries.values])
        bits = self.emitter.lookup(entries.address, tree, words.width, term.label, None)
        return Part(ONE, words.word(bits, unit, bounds.widened(unit / 2)), unit / 2, term.label)

    def _function(self, term: FunctionTerm, curve: Curve, given: Word) -> tuple[Part, fmpq]:
        """The function's value, and how much of its error is approximation."""
        x, moved = self.words.widened(given, term.label)
        curve = curve.over(x.range.hull(given.range))
        assert curve.slope is not None
        error = moved * curve.slope.magnitude
        if curve.formula.is_partial:
            inside = x.within(curve.domain)
            if inside.range.within(curve.domain) != inside.range:
                raise NarrowWidthError(
                    f"width {self.width} is too small for {term.label}: no word lies in "
                    f"{curve.domain}, the range of its argument. Use more bits, or an accuracy."
                )
            gaps = map(Interval.around, zip(inside.range, x.range.within(curve.domain)))
            error += max(curve.values(gap, ()).length for gap in gaps)
            x = self._held(x, inside.low, inside.high, term.label)
        value, approximation = evaluate(self.words, curve, x, term.label)
        trimmed = rational(curve.trim_error)
        return value._replace(error=value.error + error + trimmed), approximation + trimmed

    def _held(self, x: Word, low: int, high: int, label: str) -> Word:
        size = len(x.bits)
        ends = (low if low > x.low else 0), (high if high < x.high else (1 << size) - 1)
        made = self.emitter.emit(Clamp(size, *ends, size), label, {"x": x.bits}, result=size)
        return x._replace(bits=made.makes["result"], low=low, high=high)

    def clip(self, node: Node, term: ClipTerm, x: Word) -> Made:
        if node.exact:
            return super().clip(node, term, x)
        x, error = self.words.widened(x, term.label)
        held = x.range.within(term.limits)
        low, high = (nearest(x.place(end)) for end in held)
        if low < 0 or high >> len(x.bits):
            # The whole word is beyond a limit that its register cannot hold.
            constant, rounding = self.words.total([], held.low, held, term.label)
            return Made(constant, float(error + rounding) * OUTWARD)
        error += max(abs(x.value(low) - held.low), abs(x.value(high) - held.high))
        return Made(self._held(x, low, high, term.label), float(error) * OUTWARD)

    def floor(self, node: Node, x: Word, lift: fmpq) -> Word:
        """The format comes from the exact range alone, so it is the same at every width."""
        whole = x.bits[-exponent_of(x.unit) :]
        low, high = (floor(end - x.offset) for end in node.expr.range)
        size, label = max((high - low).bit_length(), 1), node.expr.label
        ends = (min(max(end, 0), (1 << len(whole)) - 1) for end in (low, high))
        bloq = Clamp(len(whole), next(ends), next(ends), size, low)
        made = self.emitter.emit(bloq, label, {"x": whole}, result=size)
        return Word(made.makes["result"], ONE, x.offset + low, 0, high - low)

    def fraction(self, node: Node, x: Word, lift: fmpq) -> Word:
        places, words = -exponent_of(x.unit), self.words
        row = BitRow(x.bits[:places], words.width - 1 - places)
        made = self.emitter.add_rows([row], words.bias, words.width, node.expr.label)
        return words.word(made.makes["target"], fmpq(1, words.bias), Interval(ZERO, 1 - x.unit))

    def parameter(self, node: Node, term: Given) -> Made:
        bounds, words = node.expr.range, self.words
        unit = words.unit_for(bounds, lambda unit: unit / 2, term.label)
        load = AddRows(0, words.width, ())
        made = self.emitter.temporary(load, term.label, {}, target=words.width)
        word = words.word(made.makes["target"], unit, bounds.widened(unit / 2))
        made.parameter = term.variable.index, word.scaled(term.variable.unit)
        return Made(word, float(unit / 2))


def _relabelled(tree: trees.Tree, values: Sequence[int]) -> trees.Tree:
    """Entries that round alike are not merged, so the lookup has one shape at every width."""
    if isinstance(tree, tuple):
        return tuple(_relabelled(child, values) for child in tree)
    return values[tree]
