"""The optimising lowering: each value gets only the bits, the unit and the offset that suit it."""

from collections import Counter
from functools import cached_property

import numpy as np
from flint import fmpq

from bloqs.arithmetic.comparison import Clamp
from bloqs.arithmetic.rows import BitRow
from qmppi_compile.compiler.ir.graph import (
    ClipTerm,
    FunctionTerm,
    Given,
    GuardTerm,
    Linear,
    Node,
    Product,
    TableTerm,
)
from qmppi_compile.compiler.ir.program import Word
from qmppi_compile.compiler.lowering.layout import Alignment, aligned_layout, free_layout
from qmppi_compile.compiler.lowering.sum_parts import Target
from qmppi_compile.compiler.lowering.summation import Summation
from qmppi_compile.compiler.lowering.tables import Style, add_function, table_entries
from qmppi_compile.compiler.lowering.walk import Lowering, Made
from qmppi_compile.compiler.numbers.intervals import Interval
from qmppi_compile.compiler.numbers.rationals import (
    HUGE,
    ONE,
    ZERO,
    as_float,
    dyadic,
    exponent_of,
    mantissa_of,
    nearest,
    power_of_two,
    rational,
    shortened,
)
from qmppi_compile.compiler.precision.slopes import Curves
from qmppi_compile.compiler.selection.ordering import storage_of


def _busier_limit(term: ClipTerm) -> fmpq:
    """The limit that holds more of the samples."""
    x, (low, high) = term.operands[0].expr, term.limits
    below, above = np.sum(x.samples < as_float(low)), np.sum(x.samples > as_float(high))
    return low if high >= HUGE or (low > -HUGE and below >= above) else high


class OptimizingLowering(Lowering):
    """Lowers to rows, lookups and comparisons on words of any size."""

    #: How functions are lowered.
    style = Style()
    #: If set, the result is added onto this register, and wraps around in it.
    onto: Word | None = None

    @cached_property
    def _functions_of(self) -> Counter[Node]:
        """How many functions each node is the argument of. They share a lookup."""
        terms = (term for node in self.graph.nodes for term in node.terms)
        return Counter(term.operands[0] for term in terms if isinstance(term, FunctionTerm))

    @cached_property
    def _entries_each(self) -> float:
        return self.budget.tuning.table_entries / self._functions_of.total()

    def sum(self, node: Node, bounds: Interval, curves: Curves) -> Made:
        target = self.target(node)
        in_place = self.allocation.ordering.in_place.get(node) if target.into else None
        if node.on_grid and (jumps := self.tied_users(node)):
            inherited = float(bounds.high - node.expr.range.high)
            target = target._replace(inherited=max(self.tie_allowance(j, inherited) for j in jumps))
        scale = self.allocation.scales.of_node[node]
        if target.into and not (node.exact and node.expr.lattice):
            scale = shortened(mantissa_of(target.into[0].unit * target.into[1]))
        elif node.exact and node.expr.lattice:
            scale = node.expr.lattice.step
        max_bits = None if node.exact else self.width
        total = Summation(self.emitter, node.expr.label, scale, max_bits)
        total.constant, approximation = node.constant, 0.0
        for term in node.terms:
            words = [self.word(operand) for operand in term.operands]
            tolerance = self.allocation.tolerances[term]
            match term:
                case Linear() if term is not in_place:
                    total.add_linear(term.coefficient, words[0], tolerance, term)
                case Product():
                    x, y = map(Word.less, words, term.origins)
                    total.add_product(term.coefficient, x, y, tolerance, term)
                case TableTerm():
                    total.add_entries(table_entries(term, words, tolerance))
                case FunctionTerm():
                    sharers = self._functions_of[term.operands[0]]
                    style = self.style._replace(sharers=sharers, entries=self._entries_each)
                    is_clipped = isinstance(storage_of(term.operands[0]).sole_term, ClipTerm)
                    approximation += add_function(
                        total, curves[term], words, tolerance, term, style, is_clipped
                    )
        word = total.finish(bounds, target, self.allocation.spans[node])
        return Made(word, total.error, approximation, total.lift)

    def target(self, node: Node) -> Target:
        if self.onto and node is self.graph.result:
            return Target(Alignment.MODULAR, (self.onto, ONE), stored=True)
        origin = None if node.on_grid else self._origin(node)
        alignment = Alignment.GRID if node.on_grid else Alignment.FREE
        if origin is not None and not node.exact:
            alignment = Alignment.CENTRED
        target = Target(alignment, self._updated(node), node.stored, node.accumulator)
        return target._replace(origin=origin, most_bits=self.width if node.exact else None)

    def _updated(self, node: Node) -> tuple[Word, fmpq] | None:
        """The word that is updated in place to become the node's, and its coefficient."""
        term = self.allocation.ordering.in_place.get(node)
        if term is None:
            return None
        word, lattice = self.word(term.operands[0]), node.expr.lattice
        if node.exact and lattice and mantissa_of(word.unit * term.coefficient / lattice.step) != 1:
            return None
        return word, term.coefficient

    def _origin(self, node: Node) -> fmpq | None:
        """The value about which a long product reads the node, perhaps through a guard."""
        for user in self.graph.users[node]:
            for term in user.terms:
                if isinstance(term, GuardTerm) and (origin := self._origin(user)) is not None:
                    return origin
                if isinstance(term, Product) and node in term.operands and not term.is_short:
                    return term.origins[term.operands.index(node)]
        return None

    def clip(self, node: Node, term: ClipTerm, x: Word) -> Made:
        error = ZERO
        # A word that is too coarse to hold a limit gains bits. Even an exact one can be so.
        between = any(x.place(end).q != 1 for end in x.range.within(term.limits))
        if not node.exact:
            tolerance = rational(self.allocation.tolerances[term])
            dropped = exponent_of(2 * tolerance / x.unit) + (2 if self.width else 0)
            if between:
                extra = min(-dropped, self.width - len(x.bits)) if self.width else -dropped
                x = self._refined(x, extra, term.label)
            x, error = x.coarsened(dropped)
            if self.width:
                # What follows may be very steep at the limit that most rollouts sit on.
                limit = _busier_limit(term)
                move = limit - x.value(nearest(x.place(limit)))
                x, error = x._replace(offset=x.offset + move), error + abs(move)
        elif between and node.expr.lattice:
            x = self._refined(x, exponent_of(dyadic(x.unit / node.expr.lattice.step)), term.label)
        held = x.range.within(term.limits)
        low, high = (nearest(x.place(end)) for end in held)
        if x.low <= low and high <= x.high:
            error = max(error, abs(x.value(low) - held.low), abs(x.value(high) - held.high))
        else:
            # Rounding has left the whole word beyond one limit.
            x, low, high = x._replace(offset=held.low, low=0, high=0), 0, 0
        word = self._clamped(x, low, high, term.label, self.target(node))
        return Made(word, float(error))

    def _refined(self, x: Word, extra: int, label: str) -> Word:
        if extra <= 0:
            return x
        made = self.emitter.add_rows([BitRow(x.bits, extra)], 0, len(x.bits) + extra, label)
        return Word(
            made.makes["target"], x.unit / (1 << extra), x.offset, x.low << extra, x.high << extra
        )

    def _clamped(
        self, x: Word, low: int, high: int, label: str, target: Target | None = None
    ) -> Word:
        bits, constant = free_layout(low, high, 1, self.width)
        base = -constant
        if target and target.alignment == Alignment.CENTRED and not self.width:
            held = Interval(x.value(low), x.value(high)).widened(x.unit)
            bits, offset = aligned_layout(held, x.unit, target.alignment, 1, target.origin)
            base = nearest(x.place(offset))
        top = (1 << len(x.bits)) - 1
        ends = (
            low if low > x.low or low == high else 0,
            high if high < x.high or low == high else top,
        )
        bloq = Clamp(len(x.bits), *ends, bits, base)
        made = self.emitter.emit(bloq, label, {"x": x.bits}, result=bits)
        return Word(made.makes["result"], x.unit, x.value(base), low - base, high - base)

    def floor(self, node: Node, x: Word, lift: fmpq) -> Word:
        places = -exponent_of(x.unit)
        whole = Word(x.bits[places:], ONE, x.offset + lift, x.low >> places, x.high >> places)
        inside = whole.within(node.expr.range)
        return (
            whole
            if inside == whole
            else self._clamped(whole, inside.low, inside.high, node.expr.label)
        )

    def fraction(self, node: Node, x: Word, lift: fmpq) -> Word:
        places = -exponent_of(x.unit)
        return Word(x.bits[:places], x.unit, -lift, 0, (1 << places) - 1)

    def parameter(self, node: Node, term: Given) -> Made:
        bounds = node.expr.range
        scale, tolerance = (
            self.allocation.scales.of_node[node],
            rational(self.allocation.tolerances[term]),
        )
        unit = scale * power_of_two(exponent_of(2 * tolerance / scale))
        while True:
            bits, offset = aligned_layout(bounds.widened(unit / 2), unit, Alignment.CENTRED, 1)
            if self.width is None or bits <= max(self.width, 3):
                break
            unit *= 2
        made = self.emitter.add_rows([], 0, bits, term.label)
        word = Word(made.makes["target"], unit, offset, 0, (1 << bits) - 1).within(
            bounds.widened(unit / 2)
        )
        made.parameter = term.variable.index, word.scaled(term.variable.unit)
        return Made(word, float(unit / 2))
