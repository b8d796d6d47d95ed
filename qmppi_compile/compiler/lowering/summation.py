"""A sum of multiples, products and table entries: collected, planned, and then written."""

from dataclasses import replace

from flint import fmpq

from qmppi_compile.compiler.ir.graph import Term
from qmppi_compile.compiler.ir.program import Bits, Word
from qmppi_compile.compiler.lowering.emitter import Emitter
from qmppi_compile.compiler.lowering.layout import Alignment
from qmppi_compile.compiler.lowering.sum_parts import Entries, Multiple, Target
from qmppi_compile.compiler.lowering.sum_planner import SumPlan, old_column
from qmppi_compile.compiler.lowering.sum_writer import write_sum
from qmppi_compile.compiler.numbers.intervals import Interval
from qmppi_compile.compiler.numbers.rationals import (
    ONE,
    ZERO,
    dyadic,
    exponent_of,
    key_of,
    mantissa_of,
    rational,
)


class Summation:
    """Collects the terms of a sum, and then emits it.

    Attributes:
        scale: The register's unit is this times a power of two. A term whose own scale differs
            costs a constant multiplication.
        error: A bound on the error so far; after `finish`, of the whole sum.
        lift: What `finish` added to the register for `Target.inherited`. The word allows for it.
    """

    def __init__(self, emitter: Emitter, label: str, scale: fmpq, max_bits: int | None) -> None:
        self.emitter, self.label, self.scale, self.max_bits = emitter, label, scale, max_bits
        self.constant, self.error, self.lift = ZERO, 0.0, ZERO
        self._linear: dict[Bits, Multiple] = {}
        self._products: list[Multiple] = []
        self._entries: list[Entries] = []

    def inner(self, label: str, scale: fmpq | None = None) -> "Summation":
        return Summation(self.emitter, label, scale or self.scale, self.max_bits)

    def add_linear(self, coefficient: fmpq, word: Word, tolerance: float, source: Term) -> None:
        self.constant += coefficient * word.centre
        known = self._linear.setdefault(word.bits, Multiple(ZERO, (word,), 0.0, source))
        known.coefficient += coefficient * word.unit / known.words[0].unit
        known.tolerance += tolerance

    def add_product(
        self, coefficient: fmpq, x: Word, y: Word, tolerance: float, source: Term
    ) -> None:
        """A product is formed about the midpoints, so one that is not zero leaves a linear term."""
        self.constant -= coefficient * x.centre * y.centre
        left = tolerance
        for word, other in ((x, y), (y, x)):
            if other.centre != 0:
                self.add_linear(coefficient * other.centre, word, tolerance / 8, source)
                left -= tolerance / 8
        self._products.append(Multiple(coefficient, (x, y), left, source))

    def add_entries(self, entries: Entries) -> None:
        self._entries.append(entries)

    def finish(self, bounds: Interval, target: Target, span: float = 0.0) -> Word:
        """Emit the sum.

        Args:
            bounds: Holds the sum that the terms stand for, before any error counted here.
            span: With `max_bits`, the width of the range that the register must be able to hold.
        """
        self._regroup_products()
        bounds = bounds.widened(self.error)
        bounds = bounds if target.is_reused else bounds.within(self._own_bounds(target))
        plan = self._fitting_plan(bounds, target, span)
        if target.inherited is not None:
            self.lift = rational(target.inherited + self.error + 2 * plan.error) + plan.unit
            self.constant += self.lift
            plan = self._fitting_plan(bounds.mapped(ONE, self.lift), plan.target, span)
        self.error += plan.error
        bits = write_sum(self.emitter, plan, self.label)
        word = Word(bits, plan.unit, plan.offset - self.lift, 0, (1 << plan.bits) - 1)
        return word.within(bounds.widened(plan.error))

    def _fitting_plan(self, bounds: Interval, target: Target, span: float) -> SumPlan:
        """The finest plan within `max_bits`. It may give up updating a register in place."""
        finest = old_column(target, self.scale) if target.alignment == Alignment.MODULAR else None
        if target.unit is not None:
            finest = exponent_of(dyadic(target.unit / self.scale))
        if self.max_bits is not None:
            size = max(rational(span), bounds.length) or self.scale
            finest = exponent_of(size / self.scale) + 1 - self.max_bits
            finest = min(finest, -1) if target.alignment == Alignment.GRID else finest
        for _ in range(16):
            plan = SumPlan(self.scale, bounds, target, finest, self.constant)
            plan.add([*self._linear.values(), *self._products], self._entries)
            if finest is None or self.max_bits is None or plan.bits <= self.max_bits:
                break
            if target.into and plan.column == plan.old_column:
                self.add_linear(target.into[1], target.into[0], 0.0, Term((), self.label))
                target = target._replace(into=None)
            elif target.alignment == Alignment.GRID and finest == -1:
                break
            else:
                finest = max(finest, plan.column) + 1
        return plan

    def _regroup_products(self) -> None:
        """A product cannot be scaled as it is formed, so those of another scale go first."""
        groups: dict[tuple[int, int], list[Multiple]] = {}
        for term in self._products:
            ratio = ONE if term.is_linear else mantissa_of(dyadic(term.factor / self.scale))
            groups.setdefault(key_of(ratio), []).append(term)
        self._products = groups.pop(key_of(ONE), [])
        for terms in groups.values():
            source, tolerance = terms[0].source, sum(term.tolerance for term in terms)
            inner = self.inner(source.label, mantissa_of(terms[0].factor))
            inner._products = [replace(term, tolerance=0.7 * term.tolerance) for term in terms]
            word = inner.finish(inner._own_bounds(Target()), Target())
            self.error += inner.error
            self.add_linear(ONE, word, max(tolerance - inner.error, 0.1 * tolerance), source)

    def _own_bounds(self, target: Target) -> Interval:
        total = Interval(self.constant, self.constant)
        for term in (*self._linear.values(), *self._products):
            total = total.plus(term.bounds)
        for entries in self._entries:
            total = total.plus(entries.bounds)
        return total.plus(target.into[0].range.mapped(target.into[1])) if target.into else total
