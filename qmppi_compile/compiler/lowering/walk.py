"""The walk that lowers a graph node by node, and keeps the account of each one's error.

Its subclasses choose the formats and the bloqs.
"""

import abc
from collections.abc import Iterable, Mapping
from operator import ge, gt
from typing import NamedTuple

from flint import fmpq

from bloqs.arithmetic.comparison import AtLeast
from qmppi_compile import progress
from qmppi_compile.compiler.errors import LooseBoundsError, NarrowWidthError
from qmppi_compile.compiler.ir import enclosures
from qmppi_compile.compiler.ir.enclosures import Enclosure
from qmppi_compile.compiler.ir.expressions import Formula
from qmppi_compile.compiler.ir.graph import (
    Beyond,
    ClipTerm,
    ComparisonTerm,
    FloorTerm,
    FractionTerm,
    Given,
    GuardTerm,
    Node,
)
from qmppi_compile.compiler.ir.lowered import OUTWARD, Account, Lowered
from qmppi_compile.compiler.ir.program import Bits, Program, Word
from qmppi_compile.compiler.lowering.emitter import Emitter
from qmppi_compile.compiler.numbers.intervals import Interval
from qmppi_compile.compiler.numbers.rationals import (
    LARGEST,
    ONE,
    ZERO,
    as_float,
    ceil,
    floor,
    rational,
    simplest,
)
from qmppi_compile.compiler.precision.allocation import Allocation
from qmppi_compile.compiler.precision.gains import is_tied, proved_gains
from qmppi_compile.compiler.precision.slopes import (
    Curves,
    curves_over,
    node_slopes,
    root_error,
    rounded_range,
    term_slopes,
)

# The proof needs this: no register holds more, so no error is larger.
_MOST_DEVIATION = 4 * float(LARGEST)
# These only tune. A proof is given up once a register may be off by this many times its range,
_LOOSE_DEVIATION = 64
# and a jump gives way by at most this many times the band that the budget allows for flips.
_WIDEST_GIVE = 4


class Made(NamedTuple):
    """A node's word and its local error, as in `Account`.

    Attributes:
        lift: For a node on the grid, how far its register was raised so that ties hold. The word
            allows for it.
    """

    word: Word
    error: float = 0.0
    approximation: float = 0.0
    lift: fmpq = ZERO


class Lowering(abc.ABC):
    """One lowering of a graph.

    Args:
        input_bits: How many bits exist at the start. A noise bit's index counts from the top.
        argument: For a function on its own, the format of its argument on those bits.
    """

    emitter_type = Emitter

    def __init__(
        self, allocation: Allocation, input_bits: int, argument: Word | None = None
    ) -> None:
        self.allocation, self.graph = allocation, allocation.ordering.graph
        self.budget, self.width = allocation.budget, allocation.budget.width
        self.emitter = self.emitter_type(shares_lookups=not self.budget.narrow)
        self.ledger: dict[Node, Account] = {}
        self._inputs, self._argument = self.emitter.new_bits(input_bits), argument
        self._margins: dict[Node, Enclosure] = {}
        self.margins = self._margins.__getitem__
        # The jumps on which rollouts may land exactly.
        jumps = ((node, term) for node, term in self.graph.jumps if term.keeps_ties)
        self._tied = {node for node, term in jumps if self.budget.boxed or is_tied(term)}
        self._lifts: dict[Node, fmpq] = {}
        # For each guard the integers that pass, and for each jump how far it was moved.
        self._passing: dict[Node, tuple[int, int]] = {}
        self._jump_moved: dict[Node, float] = {}

    @abc.abstractmethod
    def sum(self, node: Node, bounds: Interval, curves: Curves) -> Made:
        """Lower a sum. `bounds` holds its exact value on the operands' words."""

    @abc.abstractmethod
    def clip(self, node: Node, term: ClipTerm, x: Word) -> Made: ...

    @abc.abstractmethod
    def floor(self, node: Node, x: Word, lift: fmpq) -> Word:
        """The whole part of a word that is on the grid, within the node's range."""

    @abc.abstractmethod
    def fraction(self, node: Node, x: Word, lift: fmpq) -> Word: ...

    @abc.abstractmethod
    def parameter(self, node: Node, term: Given) -> Made: ...

    def run(self) -> Lowered:
        """Lower the stored nodes in order, and each temporary when it is first needed."""
        graph = self.graph
        for stored in progress.counted("lowering", self.allocation.ordering.stages):
            self.emitter.stages.append([])
            for node in stored:
                self.word(node)
        result = self.word(graph.result) if graph.result else self._zero()
        result = result._replace(offset=result.offset + graph.offset)
        veto = self.word(graph.veto).bits if graph.veto else ()
        gains = self.allocation.gains
        if not self.budget.sampled:
            gains = proved_gains(graph, lambda node, gain: self.ledger[node].slopes)
        return Lowered(
            Program(
                self._inputs, self.emitter.stages, result, veto, measured=bool(self.budget.scatter)
            ),
            [self._entry(line, gains[node]) for node, line in self.ledger.items()],
            [(term, self._flipping_margin(node)) for node, term in graph.jumps],
            None if self.budget.sampled else graph.result,
        )

    def _entry(self, line: Account, gain: float) -> Account:
        """An estimate from samples leaves out what a trim adds only where no sample goes."""
        unseen = self.allocation.unseen.get(line.node, 0.0)
        return line._replace(
            gain=gain, error=line.error - unseen, approximation=max(line.approximation - unseen, 0)
        )

    def _zero(self) -> Word:
        made = self.emitter.add_rows([], 0, 1, "cost sum")
        self.emitter.store(made, accumulator=True)
        return Word(made.makes["target"], ONE, ZERO, 0, 0)

    def word(self, node: Node) -> Word:
        """The node's word, after lowering whatever it still needs."""
        pending = [node]
        while pending:
            if pending[-1] in self.ledger:
                pending.pop()
            elif waiting := [each for each in pending[-1].operands if each not in self.ledger]:
                pending += reversed(waiting)
            else:
                self.lower(pending.pop())
        return self.ledger[node].word

    def widened(self, node: Node, deviation: float) -> Interval:
        """Holds every value that is within the deviation of the node's exact value."""
        return node.expr.range.widened(deviation)

    def narrowed(self, node: Node, word: Word, deviation: float) -> Word:
        """The node's word, with the range that its readers are to allow for."""
        return word.within(self.widened(node, deviation))

    def lower(self, node: Node) -> None:
        """Lower a node whose operands are done, and enter it in the ledger.

        Its deviation from the exact value has two parts. It inherits its operands' deviations
        through its slopes, and adds its own local error. The deviation widens the range that its
        register must hold, and over which its users' slopes are taken.
        """
        curves = curves_over(node, self.margins, self.allocation.curves)
        slopes = node_slopes(node, self.margins, curves)
        inherited = self._inherited(node, slopes, curves)
        self._check_deviation(node, inherited)

        first, self.emitter.node = len(self.emitter.emitted), node.number
        made = self._made(node, inherited, curves)
        self._check_bits(node, made.word)
        self._lifts[node] = made.lift
        deviation = min(inherited + made.error, _MOST_DEVIATION) * OUTWARD
        word, term = made.word, node.sole_term
        if isinstance(term, FractionTerm):
            deviation = max(deviation, self._jump_moved[node] * OUTWARD)
        if isinstance(term, GuardTerm | ClipTerm | FractionTerm):
            deviation = self._confined(node, word, deviation)
        word = self.narrowed(node, word, deviation)
        self._margins[node] = self._margins_of(node, word, deviation)

        instructions = self.emitter.emitted[first:]
        self.ledger[node] = Account(
            node, word, made.error, made.approximation, slopes, 0.0, deviation, instructions
        )
        if node.stored and self.emitter.is_temporary(word.bits):
            self.emitter.store(self.emitter.writer(word.bits), node.accumulator)

    def _margins_of(self, node: Node, word: Word, deviation: float) -> Enclosure:
        if not (self.budget.sampled and deviation):
            return -deviation, deviation
        # A bound on the deviation compounds through a deep formula, but no word leaves its range.
        exact, held = node.expr.range, word.range
        held = held.hull(exact)
        below, above = enclosures.of(held.low - exact.low, held.high - exact.high)
        return max(below, -deviation), min(above, deviation)

    def _inherited(self, node: Node, slopes: Mapping[Node, Enclosure], curves: Curves) -> float:
        """How far the deviations of its operands can move a node."""
        moved = self._through(slopes.items())
        is_wide = self.budget.sampled and moved > node.span
        if any(curve.clamped or is_wide for curve in curves.values()):
            # However steep it is, a function stays in its range.
            term_by_term = 0.0
            for term in node.terms:
                own = self._through(zip(term.operands, term_slopes(term, self.margins, curves)))
                if term in curves and curves[term].clamped:
                    own = min(own, as_float(curves[term].range.length))
                elif term in curves and is_wide:
                    formula = curves[term].formula
                    anywhere = Formula(formula.expr, formula.variables, anywhere=True)
                    values = anywhere.bounds(
                        *(rounded_range(x, self.margins) for x in term.operands)
                    )
                    own = min(own, as_float(values.length))
                term_by_term += own
            moved = min(moved, term_by_term)
        return min(OUTWARD * moved, _MOST_DEVIATION)

    def _through(self, slopes: Iterable[tuple[Node, Enclosure]]) -> float:
        total = 0.0
        for operand, slope in slopes:
            if deviation := self.ledger[operand].deviation:
                total += enclosures.magnitude(slope) * deviation
        return total

    def _confined(self, node: Node, word: Word, deviation: float) -> float:
        """The deviation of a word that is in the node's own range, whatever came before."""
        exact = node.expr.range
        low, high = word.within(exact.widened(deviation)).range
        beyond = OUTWARD * float(max(ZERO, exact.low - low, high - exact.high))
        # Beside guarded states, a wrapped one starts anew too, or its bound alone would compound.
        is_wrapped = isinstance(node.sole_term, FractionTerm) and node.holds and self.graph.guards
        if (isinstance(node.sole_term, GuardTerm) or is_wrapped) and self.budget.sampled:
            return beyond
        return min(deviation, float(exact.length) + beyond)

    def _check_deviation(self, node: Node, inherited: float) -> None:
        if not self.budget.sampled and inherited > _LOOSE_DEVIATION * node.span > 0:
            raise LooseBoundsError(
                f"the proved error of {node.name} at step {node.stage} is far past its range"
            )

    def _check_bits(self, node: Node, word: Word) -> None:
        """Most values are rounded to fit a width. Whole numbers, as under a floor, cannot be."""
        if self.width is not None and len(word.bits) > self.width:
            raise NarrowWidthError(
                f"width {self.width} is too small for {node.name}: at step {node.stage} it needs "
                f"{len(word.bits)} bits. Use a width well above that, or give an accuracy instead."
            )

    def _made(self, node: Node, inherited: float, curves: Curves) -> Made:
        term = node.sole_term
        if term is None:
            return self.sum(node, self.widened(node, inherited), curves)
        if isinstance(term, Given):
            return self._given(node, term)
        operand = term.operands[0]
        x = self.ledger[operand].word
        match term:
            case ClipTerm():
                return self.clip(node, term, x)
            case GuardTerm():
                return Made(self._guard(node, term, x))
            case Beyond():
                low, high = self._passing[operand]
                return Made(self._at_least(x.bits, high + 1 if term.upper else low, term.label))
            case ComparisonTerm():
                return Made(self._comparison(node, term, x))
        lift = self._lifts[operand]
        self._jump_moved[node] = float(lift)
        part = self.floor if isinstance(term, FloorTerm) else self.fraction
        return Made(part(node, x, lift))

    def _given(self, node: Node, term: Given) -> Made:
        if term.variable.kind == "noise":
            end = len(self._inputs) - term.variable.index
            bits = self._inputs[end - term.variable.bits : end]
            return Made(Word(bits, ONE, ZERO, 0, (1 << len(bits)) - 1))
        return Made(self._argument) if self._argument else self.parameter(node, term)

    def _at_least(self, bits: Bits, constant: int, label: str) -> Word:
        made = self.emitter.emit(AtLeast(len(bits), constant), label, {"x": bits}, result=1)
        return Word(made.makes["result"], ONE, ZERO, 0, 1)

    def tied_users(self, node: Node) -> list[Node]:
        """The jumps that read this inexact node, and on which rollouts may land exactly."""
        return [user for user in self.graph.users[node] if user in self._tied]

    def _error_at_jump(self, jump: Node, deviation: float) -> float:
        """The error of a jump's argument over a whole rollout, given its deviation."""
        if not self.budget.sampled:
            return deviation
        # Deviations start anew at each guard, so they say too little about a whole rollout.
        return max(
            deviation * self.graph.stages, self.budget.flips / self.allocation.densities[jump]
        )

    def tie_allowance(self, jump: Node, deviation: float) -> float:
        """How far a jump gives way so that exact ties keep their side.

        That is its argument's error. But a proved error can be far above the real one, as after a
        square root, and giving way by so much would flip more rollouts than it saves.
        """
        error = self._error_at_jump(jump, deviation)
        if not self.budget.flips:
            share = float(root_error(self.width)) if self.width else 1.0
            return min(error, share * self.allocation.spans[jump.operands[0]])
        return min(error, _WIDEST_GIVE * self.budget.flips / self.allocation.densities[jump])

    def _comparison(self, node: Node, term: ComparisonTerm, x: Word) -> Word:
        # A threshold with trailing zeros is cheaper, and may be off by the jump's tolerance.
        below = above = 0
        if not self.width:
            below = above = floor(rational(self.allocation.tolerances[term]) / x.unit)
        give = ZERO
        if node in self._tied:
            give = rational(self.tie_allowance(node, self.ledger[term.operands[0]].deviation))
            below, above = (0, above) if term.strict else (below, 0)
        if term.strict:
            first = floor(x.place(term.threshold + give)) + 1
        else:
            first = ceil(x.place(term.threshold - give))
        constant = _sparing_limits(term, x, simplest(first - below, first + above))
        moved = max(below, above, abs(constant - first))
        self._jump_moved[node] = float(give + x.unit * moved)
        return self._at_least(x.bits, constant, term.label)

    def _guard(self, node: Node, term: GuardTerm, x: Word) -> Word:
        """The integers that pass. Limits that rollouts may touch give way by the rounding error."""
        operand = term.operands[0]
        span = node.expr.range.length or operand.expr.range.length
        give = min(rational(self.ledger[operand].deviation), span / 64) if term.tight else ZERO
        low, high = (x.place(end) for end in term.limits.widened(give))
        first, last = max(ceil(low), x.low), min(floor(high), x.high)
        # A limit that no rollout should touch moves in a little, to where it is cheap to test.
        room = 0 if term.tight else floor(span / x.unit) // 64
        first = simplest(first, first + room) if first > x.low else 0
        last = simplest(last + 1 - room, last + 1) - 1 if last < x.high else (1 << len(x.bits)) - 1
        self._passing[node] = first, last
        return x.within(Interval(x.value(first), x.value(last)))

    def _flipping_margin(self, jump: Node) -> float:
        """How close to a jump its argument must be for rounding to flip it."""
        deviation = self.ledger[jump.operands[0]].deviation
        return self._error_at_jump(jump, deviation) + self._jump_moved[jump]


def _sparing_limits(term: ComparisonTerm, x: Word, constant: int) -> int:
    """The nearest constant that leaves each limit of a clipped argument on its true side.

    Many rollouts sit on such a limit, so rounding must not move the comparison past it.
    """
    clip, (low, high) = term.operands[0].sole_term, term.operands[0].expr.range
    if not isinstance(clip, ClipTerm) or x.low == x.high:
        return constant
    passes = gt if term.strict else ge
    if low == clip.limits.low and not passes(low, term.threshold):
        constant = max(constant, x.low + 1)
    if high == clip.limits.high and passes(high, term.threshold):
        constant = min(constant, x.high)
    return constant
